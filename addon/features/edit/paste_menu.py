"""The popup menu that resolves an ambiguous paste.

Users usually know which tool produced the numbers, so the top-level items are tools. Submenus list the
representations.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar, Literal, NamedTuple

from bpy.types import Context, Menu, UILayout, UIPopupMenu

from ...core.conventions import CONVENTIONS
from ...core.conversions import axis_angle_from_matrix
from ...core.diagnostics import RotationError
from ...core.euler import ROTATOR_PITCH_FIRST, EulerSequence
from ...core.formatting import format_angle, format_vector
from ...core.representations import ANGLE_UNITS, ROTATION_VECTOR, Representation, filter_by_kind
from ...parser.api import find_rotation
from ...parser.candidates import (
    QUATERNION_REPRESENTATIONS,
    AmbiguousRotationError,
    RobotAnglesError,
    infer_angle_unit,
)
from ...parser.dialects import AEROSPACE
from ...parser.dialects.base import Dialect
from ...parser.dialects.blender import BLENDER
from ...parser.dialects.godot import GODOT
from ...parser.dialects.maya import MAYA
from ...parser.dialects.ros import ROS
from ...parser.dialects.unity import UNITY
from ...parser.dialects.unreal import UNREAL
from ...parser.dialects.vision import OPENCV
from ...parser.dialects.web import GLTF, THREE_JS
from ...ui.widgets import uses_degrees

SubmenuKey = Literal["tools", "representations", "euler_orders", "extrinsic", "intrinsic"]


class _Tool(NamedTuple):
    """A tool in the menu for three numbers. Its dialect determines their representation."""

    name: str
    dialect: Dialect
    has_both_units: bool = False  # for example, degrees in the UI and radians in scripts
    euler_sequence: EulerSequence | None = None  # overrides the dialect's default

    @property
    def representations(self) -> list[Representation]:
        """The tool's representation of three numbers, once for each of its angle units."""
        sequence = self.euler_sequence or self.dialect.euler_sequence
        if sequence is None:
            return [ROTATION_VECTOR]
        # Prefer a representation with an explicit sequence to one that depends on the convention.
        candidates = sorted(filter_by_kind("euler"), key=lambda candidate: candidate.euler_sequence is None)
        representation = next(
            candidate
            for candidate in candidates
            if candidate.get_euler_sequence(self.dialect.convention).has_same_axes(sequence)
        )
        units = ANGLE_UNITS if self.has_both_units else [self.dialect.unit]
        return [representation.with_unit(unit) for unit in units]


_THREE_NUMBER_TOOLS = (
    _Tool("Blender", BLENDER, has_both_units=True),
    _Tool("Unity", UNITY),
    _Tool("Unreal (X, Y, Z)", UNREAL),
    _Tool("ROS (roll, pitch, yaw)", ROS, has_both_units=True),
    _Tool("Maya, Houdini", MAYA),
    _Tool("three.js", THREE_JS),
    _Tool("Godot", GODOT, has_both_units=True),
    _Tool("OpenCV (rotation vector)", OPENCV),
    _Tool("Unreal (pitch, yaw, roll)", UNREAL, euler_sequence=ROTATOR_PITCH_FIRST),
    _Tool("PX4, ArduPilot (roll, pitch, yaw)", AEROSPACE, has_both_units=True),
)
_QUATERNION_TOOLS = {
    "Blender, MuJoCo, Eigen": BLENDER,
    "ROS, SciPy": ROS,
    "Unity": UNITY,
    "Unreal": UNREAL,
    "glTF, three.js, Godot": GLTF,
    "PX4, ArduPilot": AEROSPACE,
    "OpenCV, COLMAP": OPENCV,
}
_MAX_TOP_LEVEL_TOOLS = 6


class MenuItem(NamedTuple):
    """One interpretation of the pasted numbers."""

    label: str
    representation: Representation
    convention: str


class MenuItems(NamedTuple):
    top_level: list[MenuItem]
    submenus: dict[SubmenuKey, list[MenuItem]]


@dataclass
class _MenuState:
    """The content of the open menu. Blender passes no arguments to a menu's `draw` method."""

    items: MenuItems = field(default_factory=lambda: MenuItems([], {}))
    previews: dict[MenuItem, str] = field(default_factory=dict)  # the rotation of each valid item, as text
    paste_options: dict[str, Any] = field(default_factory=dict)  # the other properties of the Paste operator


_state = _MenuState()


def _resolve_convention(dialect: Dialect, current_convention: str) -> str:
    """Return `current_convention` if `dialect` supports it or has no convention, else that of `dialect`.

    A dialect also supports the variants of its convention, such as "unity_fbx".
    """
    if dialect.supports_convention(current_convention):
        return current_convention
    return dialect.convention or current_convention


def _get_sort_key(
    tool: _Tool, representation: Representation, convention: str, inferred_unit: str
) -> tuple[bool, ...]:
    """Return a key that sorts the items that match `convention` and `inferred_unit` first."""
    # "blender" is the default and many tools share "y_up", so neither identifies a tool.
    matches_convention = tool.dialect.supports_convention(convention) and convention != "blender"
    is_identified = matches_convention and convention != "y_up"
    is_other_unit = representation.unit != inferred_unit
    return is_other_unit and tool.has_both_units, not is_identified, is_other_unit, not matches_convention


def _create_tool_items(error: AmbiguousRotationError, convention: str) -> list[MenuItem]:
    """Return the menu items of the tools that may have produced `error.numbers`, most likely first."""
    items = []
    if isinstance(error, RobotAnglesError):
        for vendor, representation in error.VENDOR_REPRESENTATIONS:
            items.append(MenuItem(f"{vendor}, {representation.unit}", representation, convention))
    inferred_unit = infer_angle_unit(number.value for number in error.numbers)
    pairs = [
        (tool, representation) for tool in _THREE_NUMBER_TOOLS for representation in tool.representations
    ]
    pairs.sort(key=lambda pair: _get_sort_key(pair[0], pair[1], convention, inferred_unit))
    for tool, representation in pairs:
        # Rotation vectors are used with every convention.
        is_rotation_vector = representation is ROTATION_VECTOR
        item_convention = convention if is_rotation_vector else _resolve_convention(tool.dialect, convention)
        items.append(MenuItem(f"{tool.name}, {representation.unit}", representation, item_convention))
    return [item for item in items if item.representation in error.options]


def _create_three_number_items(error: AmbiguousRotationError, convention: str) -> MenuItems:
    tool_items = _create_tool_items(error, convention)
    submenus: dict[SubmenuKey, list[MenuItem]] = {
        "tools": tool_items[_MAX_TOP_LEVEL_TOOLS:],
        "euler_orders": [],
        "extrinsic": [],
        "intrinsic": [],
    }
    for representation in error.options:
        sequence = representation.euler_sequence
        if representation.kind == "rotation_vector":
            submenus["euler_orders"].append(MenuItem("Rotation vector", representation, convention))
        elif sequence and representation.component_order == "xyz":
            submenus["euler_orders"].append(MenuItem(sequence.extrinsic_axes, representation, convention))
        elif sequence and representation.component_order == "fixed":
            submenus["extrinsic"].append(MenuItem(sequence.component_axes, representation, convention))
        elif sequence and representation.component_order == "moving":
            submenus["intrinsic"].append(MenuItem(sequence.component_axes, representation, convention))
    return MenuItems(
        tool_items[:_MAX_TOP_LEVEL_TOOLS], {key: items for key, items in submenus.items() if items}
    )


def _create_four_number_items(error: AmbiguousRotationError, convention: str) -> MenuItems:
    representation_items = [
        MenuItem(representation.label.capitalize(), representation, convention)
        for representation in error.options
    ]
    tool_items = []
    for name, dialect in _QUATERNION_TOOLS.items():
        representation = QUATERNION_REPRESENTATIONS[dialect.quaternion_order]
        if representation in error.options:
            label = f"{name} (w {'first' if dialect.quaternion_order == 'wxyz' else 'last'})"
            tool_items.append(MenuItem(label, representation, _resolve_convention(dialect, convention)))
    if not tool_items:
        return MenuItems(representation_items, {})
    tool_items.sort(key=lambda item: item.convention != convention)
    return MenuItems(tool_items, {"representations": representation_items})


def create_menu_items(error: AmbiguousRotationError, convention: str) -> MenuItems:
    """Return the items for the interpretations in `error`, with those that match `convention` first."""
    if len(error.numbers) == 4:
        return _create_four_number_items(error, convention)
    return _create_three_number_items(error, convention)


def _draw_items(layout: UILayout, items: Iterable[MenuItem]) -> None:
    for item in items:
        if item not in _state.previews:
            continue
        text = f"{item.label}:  {_state.previews[item]}"
        button = layout.operator("rotation_inspector.paste", text=text, translate=False)
        properties = {**_state.paste_options, "form": item.representation.id, "convention": item.convention}
        for name, value in properties.items():
            setattr(button, name, value)


class _Submenu(Menu):
    """Base class of the submenus. `submenu_key` selects the items in `MenuItems.submenus`."""

    submenu_key: ClassVar[SubmenuKey]

    def draw(self, context: Context) -> None:
        _draw_items(self.layout, _state.items.submenus[self.submenu_key])


class _UnitColumnsSubmenu(_Submenu):
    """A submenu with one column for each angle unit."""

    def draw(self, context: Context) -> None:
        items = _state.items.submenus[self.submenu_key]
        row = self.layout.row()
        for unit in ANGLE_UNITS:
            if unit_items := [item for item in items if item.representation.unit == unit]:
                column = row.column()
                column.label(text=f"In {unit}")
                _draw_items(column, unit_items)


class ROTATION_INSPECTOR_MT_tools(_Submenu):
    bl_label = "Other Tools and Units"
    submenu_key = "tools"


class ROTATION_INSPECTOR_MT_representations(_Submenu):
    bl_label = "By Form, in the Convention's Axes"
    submenu_key = "representations"


class ROTATION_INSPECTOR_MT_euler_orders(_UnitColumnsSubmenu):
    bl_label = "By Euler Order, Listed as X, Y, Z"
    submenu_key = "euler_orders"


class ROTATION_INSPECTOR_MT_extrinsic(_UnitColumnsSubmenu):
    bl_label = "Listed as They Turn, About Fixed Axes"
    submenu_key = "extrinsic"


class ROTATION_INSPECTOR_MT_intrinsic(_UnitColumnsSubmenu):
    bl_label = "Listed as They Turn, About Moving Axes"
    submenu_key = "intrinsic"


_SUBMENU_CLASSES = (
    ROTATION_INSPECTOR_MT_tools,
    ROTATION_INSPECTOR_MT_representations,
    ROTATION_INSPECTOR_MT_euler_orders,
    ROTATION_INSPECTOR_MT_extrinsic,
    ROTATION_INSPECTOR_MT_intrinsic,
)


def _draw_menu(menu: UIPopupMenu, context: Context) -> None:
    _draw_items(menu.layout, _state.items.top_level)
    if not _state.previews:
        menu.layout.label(text="No representation gives a valid rotation", icon="ERROR")
    elif _state.items.submenus:
        menu.layout.separator()
        for menu_class in _SUBMENU_CLASSES:
            if menu_class.submenu_key in _state.items.submenus:
                menu.layout.menu(menu_class.__name__)


def _format_preview(context: Context, item: MenuItem, text: str, invert: bool, convention: str) -> str:
    """Return the angle and axis, in `convention`, of `text` under the interpretation `item`."""
    matrix = find_rotation(text, item.representation.id, item.convention).matrix
    blender_matrix = CONVENTIONS[item.convention].to_blender(matrix.T if invert else matrix)
    axis, angle = axis_angle_from_matrix(CONVENTIONS[convention].from_blender(blender_matrix))
    return f"{format_angle(angle, uses_degrees(context), 1)} about {format_vector(axis, 2)}"


def open_paste_menu(
    context: Context, error: AmbiguousRotationError, convention: str, *, text: str, invert: bool, space: str
) -> None:
    """Open the menu for the ambiguous `text`. Each item previews its rotation in `convention`.

    `text`, `invert` and `space` are passed to the Paste operator when an item is chosen.
    """
    _state.items = create_menu_items(error, convention)
    _state.paste_options = {"text": text, "invert": invert, "space": space}
    _state.previews = {}
    for item in chain(_state.items.top_level, *_state.items.submenus.values()):
        with suppress(RotationError):
            _state.previews[item] = _format_preview(context, item, text, invert, convention)
    numbers = format_vector(number.value for number in error.numbers)
    title = f"Select the source of {numbers}" if _state.items.submenus else f"Select the form of {numbers}"
    context.window_manager.popup_menu(_draw_menu, title=title)
