"""Base classes of the operators and panels, and shared properties and layout elements."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from bpy.props import EnumProperty
from bpy.types import Context, Operator, Panel, UILayout

from ..blender.settings import create_convention_property, create_space_property, get_settings
from ..blender.targets import count_selected, describe_target, get_selected_targets
from ..blender.transaction import atomic
from ..blender.write import WriteOutcome
from ..core.diagnostics import Diagnostic, RotationError, Severity, create_warning, filter_by_severity
from ..core.formatting import format_count
from ..core.representations import REPRESENTATIONS
from .subject import check_editable_mode
from .widgets import add_lines, is_narrow, wrap_text

OperatorResult = set[Any]

OUT_OF_MEMORY_MESSAGE = "Out of memory. Use a smaller input, or fewer frames or objects"


def check_unkeyed_edit(outcome: WriteOutcome) -> list[Diagnostic]:
    """Return a list with one warning if `outcome` has animated targets that were rotated without a keyframe.

    Otherwise, return an empty list.
    """
    if not outcome.unkeyed:
        return []
    subject_suffix = f" and {len(outcome.unkeyed) - 1} more are" if len(outcome.unkeyed) > 1 else " is"
    message = (
        f"{describe_target(outcome.unkeyed[0])}{subject_suffix} animated and the new rotation is not keyed, "
        "so it will be lost when the frame changes"
    )
    return [create_warning(message)]


class BaseOperator(Operator):
    """An operator whose `run` method executes as one transaction.

    If `run` raises `RotationError`, the error is reported and the operator is cancelled.
    """

    bl_options = {"REGISTER", "UNDO"}

    def run(self, context: Context) -> None:
        raise NotImplementedError

    def apply_scene_settings(self, context: Context) -> None:
        """Default `space` and `convention` to the scene's settings, unless the caller set them."""
        for name in ("space", "convention"):
            if hasattr(self.properties, name) and not self.properties.is_property_set(name):
                setattr(self, name, getattr(get_settings(context), name))

    def execute(self, context: Context) -> OperatorResult:
        self.apply_scene_settings(context)
        try:
            atomic(self.run)(context)
        except RotationError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        except MemoryError:
            self.report({"ERROR"}, OUT_OF_MEMORY_MESSAGE)
            return {"CANCELLED"}
        return {"FINISHED"}

    def report_diagnostics(
        self,
        diagnostics: Sequence[Diagnostic],
        format_diagnostic: Callable[[Diagnostic], str] = attrgetter("message"),
    ) -> None:
        """Report `diagnostics` as one message, in order, formatting each with `format_diagnostic`.

        The report level is WARNING if any diagnostic is a warning, and otherwise INFO.
        """
        if diagnostics:
            has_warning = bool(filter_by_severity(diagnostics, Severity.WARNING))
            self.report({"WARNING" if has_warning else "INFO"}, " ".join(map(format_diagnostic, diagnostics)))

    @classmethod
    def check_poll_condition(cls, condition: object, message: str) -> bool:
        """Return `condition` as a poll result. If false, `message` becomes the disabled button's tooltip."""
        if not condition:
            cls.poll_message_set(message)
        return bool(condition)


class SelectionOperator(BaseOperator):
    """An operator on the selected objects or pose bones, with `space` and `convention` properties."""

    space: create_space_property(options={"SKIP_SAVE"})
    convention: create_convention_property(options={"SKIP_SAVE"})

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(
            get_selected_targets(context, 1), "Select an object, or a bone in Pose Mode"
        )

    def draw_properties(self, *names: str) -> None:
        """Draw the properties in `names`, followed by `space` and `convention`."""
        self.layout.use_property_split = True
        for name in (*names, "space", "convention"):
            self.layout.prop(self, name)


class EditOperator(SelectionOperator):
    """A selection operator that modifies rotations, and so requires Object Mode or Pose Mode."""

    @classmethod
    def poll(cls, context: Context) -> bool:
        reason = check_editable_mode(context)
        return cls.check_poll_condition(not reason, reason) and super().poll(context)


class ObjectModeOperator(BaseOperator):
    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(context.mode == "OBJECT", "Switch to Object Mode")


TAB_NAME = "Rotation"

_PANEL_ORDER = ("reading", "apply", "gallery", "edit", "motion", "poses")
"""The order of the top-level panels.

A button must not resize a panel above it, or the layout would shift under the cursor.
For this reason the inspector has a fixed height, and the gallery tools follow the buttons that add a gallery.
"""


class SidebarPanel(Panel):
    """A panel in the Rotation tab. The suffix of the class name selects its index in `_PANEL_ORDER`."""

    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = TAB_NAME

    def __init_subclass__(cls) -> None:
        name = cls.__name__.removeprefix("ROTATION_INSPECTOR_PT_")
        if name in _PANEL_ORDER:
            cls.bl_order = _PANEL_ORDER.index(name)


class CollapsedPanel(SidebarPanel):
    bl_options = {"DEFAULT_CLOSED"}


def tag_redraw(context: Context, *region_types: str) -> None:
    """Tag the regions of `region_types` for redraw in every 3D Viewport."""
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions:
                if area.type == "VIEW_3D" and region.type in region_types:
                    region.tag_redraw()


def draw_selection_summary(layout: UILayout, context: Context) -> None:
    """Draw the number of selected targets, or the reason why the buttons are disabled."""
    count = count_selected(context)
    if check_editable_mode(context):
        lines = wrap_text(context, "Needs Object or Pose Mode", "LOCKED")
    elif count:
        selection = format_count(count, "selected bone" if context.mode == "POSE" else "selected object")
        lines = wrap_text(context, f"Acts on {selection}", "RESTRICT_SELECT_OFF")
    else:
        lines = wrap_text(context, "Nothing is selected", "INFO")
    add_lines(layout, lines, 2 if is_narrow(context) else len(lines))


AUTO = "auto"


def create_form_property(description: str, auto_description: str) -> Any:
    """Return the Form enum property, which selects a rotation representation and has tooltip `description`.

    Its first item is `AUTO`, with the tooltip `auto_description`. One item per representation follows.
    """
    items = [(AUTO, "Automatic", auto_description)]
    for representation in REPRESENTATIONS.values():
        label = representation.label
        items.append((representation.id, label[0].upper() + label[1:], f"Interpret the numbers as: {label}"))
    return EnumProperty(name="Form", description=description, items=items, options={"SKIP_SAVE"})
