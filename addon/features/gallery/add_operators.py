"""The operators that add a gallery, Two Turns or an aeroplane."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from bpy.props import BoolProperty, EnumProperty, FloatProperty, FloatVectorProperty
from bpy.types import Collection, Context, Event, Object
from mathutils import Vector

from ...blender import transaction
from ...blender.settings import create_convention_property
from ...core.diagnostics import RotationError, create_warning
from ...core.formatting import format_name_list
from ...ui.base import ObjectModeOperator, OperatorResult
from .board import get_gallery_corners
from .builder import (
    TWO_TURNS_CELL_SIZE,
    AxisRotation,
    add_aeroplane,
    add_gallery,
    add_picker,
    add_two_turns_at,
    resolve_location,
)
from .layout import GridLayout, find_free_center, find_free_position
from .members import find_gallery, get_galleries, get_gallery_kind, is_model_gallery
from .model_selection import (
    find_hierarchy_roots,
    find_omitted_part_names,
    find_remaining_parts,
    get_selected_roots,
)
from .viewport import ensure_in_view, enter_gallery, select_only, show_gallery

_TABLE_OPTIONS = ("size", "spacing", "labels", "matrices", "axes", "animate", "in_steps", "location")
_TWO_TURNS_OPTIONS = ("first_axis", "first_angle", "second_axis", "second_angle")


def _create_size_property(default: float) -> Any:
    description = "The length of an aeroplane"
    return FloatProperty(
        name="Size", description=description, unit="LENGTH", default=default, min=0.001, max=1e4
    )


def _create_axis_property(name: str, default: str) -> Any:
    items = [(axis, axis, f"The world {axis} axis") for axis in "XYZ"]
    return EnumProperty(name=name, description="The rotation axis", items=items, default=default)


def _create_angle_property(name: str) -> Any:
    description = "The rotation angle, counterclockwise as seen from the positive end of the axis"
    return FloatProperty(name=name, description=description, subtype="ANGLE", default=math.pi / 2, step=1500)


def _has_visible_content(gallery: Collection) -> bool:
    return bool(gallery.objects and get_gallery_corners(gallery))


class _AddOperator(ObjectModeOperator):
    """The base class of the add operators.

    When invoked from the UI, an operator adds its objects at an unoccupied position and frames them. When
    called from a script, it adds them at the requested position and does not change the view.
    """

    @property
    def is_interactive(self) -> bool:
        return self.options.is_invoke or self.options.is_repeat

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        return self.execute(context)

    def show_on_commit(self, context: Context, gallery: Collection, previous_frame: int) -> None:
        if self.is_interactive:
            selection = context.selected_objects
            transaction.on_commit(partial(enter_gallery, context, gallery, selection, previous_frame))


class ROTATION_INSPECTOR_OT_add_gallery(_AddOperator):
    bl_idname = "rotation_inspector.add_gallery"
    bl_label = "Add Orientation Gallery"
    bl_description = (
        "Add a grid of aeroplanes in the 24 axis-aligned orientations of a cube, or frame the existing grid"
    )

    size: _create_size_property(1)
    spacing: FloatProperty(
        name="Spacing",
        description="The factor on the distance between aeroplanes",
        default=1,
        min=0.1,
        soft_max=4,
        max=1e4,
    )
    labels: BoolProperty(name="Labels", description="Add the names, angles, axes and headings", default=True)
    matrices: BoolProperty(name="Matrices", description="Add the rotation matrix to each label")
    axes: BoolProperty(
        name="Axes", description="Add an arrow along each rotation axis", default=True, options={"SKIP_SAVE"}
    )
    animate: BoolProperty(
        name="Animate",
        description="Keyframe each rotation from the identity, about its rotation axis",
        options={"SKIP_SAVE"},
    )
    in_steps: BoolProperty(
        name="In Steps",
        description="With Animate, keyframe heading, attitude and bank in sequence instead of one rotation",
        options={"SKIP_SAVE"},
    )
    use_model: BoolProperty(
        name="Use Selected Model",
        description="Show the selected objects and their children instead of the aeroplane",
        options={"SKIP_SAVE"},
    )
    align: BoolProperty(
        name="Align to Geometry",
        description="Remove the model's tilt from the copies, if it can be estimated reliably",
        default=True,
        options={"SKIP_SAVE"},
    )
    convention: create_convention_property(options={"SKIP_SAVE"})
    location: FloatVectorProperty(
        name="Location", description="The center of the gallery", subtype="TRANSLATION", options={"SKIP_SAVE"}
    )

    room: FloatVectorProperty(options={"HIDDEN", "SKIP_SAVE"})  # the last automatically chosen `location`
    whole: BoolProperty(options={"HIDDEN", "SKIP_SAVE"})  # the choice in `prompt_for_whole_model`

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        if not properties.use_model:
            return cls.bl_description
        requirement = "" if context.active_object else ".\nSelect a model first"
        return (
            f"Show the selected model in 24 orientations, so that you can pick the correct one{requirement}"
        )

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if gallery := self.find_existing_gallery(context):
            show_gallery(context, gallery)
            self.report({"INFO"}, "The gallery already exists")
            return {"CANCELLED"}
        if self.use_model and not self.properties.is_property_set("whole"):
            with suppress(RotationError):  # `run` reports the error.
                parts = get_selected_roots(context.selected_objects, context.active_object)
                if remaining_parts := find_remaining_parts(parts):
                    self.prompt_for_whole_model(context, parts[0], remaining_parts)
                    return {"CANCELLED"}
        return self.execute(context)

    def draw(self, context: Context) -> None:
        if self.use_model:  # The picker fills the view, and a redo panel would cover some of its cells.
            return
        self.layout.use_property_split = True
        for name in _TABLE_OPTIONS:
            column = self.layout.column()
            column.active = self.animate or name != "in_steps"
            column.prop(self, name)

    def run(self, context: Context) -> None:
        parts = self.get_model_parts(context) if self.use_model else []
        previous_frame = context.scene.frame_current
        self.update_location(context)
        if parts and self.is_interactive:
            self.report_omitted_parts(parts)
            gallery = add_picker(parts, self.create_grid_layout(), self.align)
        else:
            options = {name: getattr(self, name) for name in _TABLE_OPTIONS}
            gallery = add_gallery(model=parts, convention=self.convention, align=self.align, **options)
        self.show_on_commit(context, gallery, previous_frame)
        if parts and not self.is_interactive:
            select_only(context, [])

    def find_existing_gallery(self, context: Context) -> Collection | None:
        """Return the newest visible gallery that this call would duplicate, or None.

        The result is always None if the caller set a layout, animation or convention option other than
        `axes`.
        """
        if any(map(self.properties.is_property_set, {*_TABLE_OPTIONS, "convention"} - {"axes"})):
            return None
        galleries = get_galleries(context.scene)
        if self.use_model and context.active_object:
            active_gallery = find_gallery(context.scene, context.active_object)
            galleries = [gallery for gallery in galleries if gallery == active_gallery]
        for gallery in reversed(galleries):
            is_equivalent = (
                get_gallery_kind(gallery) != "two_turns" and is_model_gallery(gallery) == self.use_model
            )
            if is_equivalent and _has_visible_content(gallery):
                return gallery
        return None

    def prompt_for_whole_model(self, context: Context, part: Object, remaining_parts: list[Object]) -> None:
        """Open a menu that reruns the operator for `part`, with or without `remaining_parts`."""
        labels_by_choice = {
            True: f"The Whole Model, with {format_name_list([obj.name for obj in remaining_parts])}",
            False: f'Only "{part.name}"',
        }

        def draw_menu(menu: Any, context: Context) -> None:
            menu.layout.operator_context = "INVOKE_DEFAULT"
            for use_whole_model, text in labels_by_choice.items():
                button = menu.layout.operator("rotation_inspector.add_gallery", text=text, translate=False)
                button.use_model = True
                button.whole = use_whole_model

        context.window_manager.popup_menu(draw_menu, title=f'Is "{part.name}" part of a larger model?')

    def get_model_parts(self, context: Context) -> list[Object]:
        parts = get_selected_roots(context.selected_objects, context.active_object)
        if not parts:
            raise RotationError("Expected a model, but no object is active or selected")
        return find_hierarchy_roots([*parts, *find_remaining_parts(parts)]) if self.whole else parts

    def report_omitted_parts(self, parts: list[Object]) -> None:
        """Warn about unselected objects that overlap `parts`, unless the user already chose in the menu."""
        if not self.properties.is_property_set("whole") and (names := find_omitted_part_names(parts)):
            message = (
                f"Omitted unselected objects that overlap the model: {format_name_list(names)}. "
                "To include them, press Remove and select them too"
            )
            self.report_diagnostics([create_warning(message)])

    def create_grid_layout(self) -> GridLayout:
        if self.use_model and self.is_interactive:
            return GridLayout(resolve_location(self.location[:]), self.size, self.spacing, kind="picker")
        return GridLayout(Vector(self.location), self.size, self.spacing, has_labels=self.labels)

    def update_location(self, context: Context) -> None:
        """Set `location` unless the user specified it. A redo recomputes it, because `size` can change."""
        is_set = self.properties.is_property_set
        is_automatic = is_set("room") and self.room[:] == self.location[:]
        if is_set("location") and not is_automatic:
            return
        if self.is_interactive:
            self.location = self.room = find_free_center(self.create_grid_layout())
        else:
            self.location = context.scene.cursor.location


class ROTATION_INSPECTOR_OT_add_two_turns(_AddOperator):
    bl_idname = "rotation_inspector.add_two_turns"
    bl_label = "Add Two Turns"
    bl_description = (
        "Add two aeroplanes that perform two rotations in opposite orders, or frame the existing pair"
    )

    first_axis: _create_axis_property("First Axis", "X")
    first_angle: _create_angle_property("First Angle")
    second_axis: _create_axis_property("Second Axis", "Z")
    second_angle: _create_angle_property("Second Angle")

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if not any(map(self.properties.is_property_set, _TWO_TURNS_OPTIONS)):
            for gallery in reversed(get_galleries(context.scene)):
                if get_gallery_kind(gallery) == "two_turns" and _has_visible_content(gallery):
                    show_gallery(context, gallery)
                    self.report(
                        {"INFO"}, "Two Turns already exists. To use other rotations, press Remove first"
                    )
                    return {"CANCELLED"}
        return self.execute(context)

    def run(self, context: Context) -> None:
        previous_frame = context.scene.frame_current
        center = resolve_location(None)
        if self.is_interactive:
            center = find_free_center(GridLayout(center, TWO_TURNS_CELL_SIZE, kind="two_turns"))
        first = AxisRotation(self.first_axis, self.first_angle)
        second = AxisRotation(self.second_axis, self.second_angle)
        self.show_on_commit(context, add_two_turns_at(center, first, second), previous_frame)


class ROTATION_INSPECTOR_OT_add_aeroplane(_AddOperator):
    bl_idname = "rotation_inspector.add_aeroplane"
    bl_label = "Add Aeroplane"
    bl_description = "Add one aeroplane at the 3D cursor, or at the next unoccupied position along +X"

    size: _create_size_property(2)

    def run(self, context: Context) -> None:
        position = find_free_position(self.size) if self.is_interactive else context.scene.cursor.location
        aeroplane = add_aeroplane(self.size, position)
        select_only(context, [aeroplane])
        if self.is_interactive:
            transaction.on_commit(partial(ensure_in_view, context, aeroplane))
