"""The Turn, Paste, Copy panel and its menu of the 24 cube orientations."""

import math

from bpy.types import Context, Menu, UILayout

from ...blender.settings import get_settings
from ...core.formatting import split_orientation_name
from ...core.orientations import ORIENTATION_NAMES
from ...ui.base import CollapsedPanel, draw_selection_summary
from ...ui.widgets import is_narrow
from ..apply.panel import draw_apply_button
from .clipboard import draw_explanation


class ROTATION_INSPECTOR_MT_orientations(Menu):
    bl_label = "Set to One of the 24"
    bl_description = "Set the rotation of the selection to one of the 24 named orientations"

    def draw(self, context: Context) -> None:
        row = self.layout.row()
        for nose in ("right", "left", "forward", "back", "up", "down"):
            column = row.column()
            column.label(text=f"Nose {nose}")
            column.separator()
            for name in ORIENTATION_NAMES:
                orientation_nose, roof = split_orientation_name(name)
                if orientation_nose == nose:
                    # The parentheses keep "upRight" from ranking first in a menu search for "upright".
                    text = f"Roof {roof} ({name})"
                    column.operator("rotation_inspector.set_rotation", text=text).orientation = name


def draw_rotate_button(layout: UILayout, context: Context, axis: str, sign: int) -> None:
    """Draw a button that rotates the selection by `sign` × 90° about `axis`."""
    button = layout.operator("rotation_inspector.turn", text=f"{axis} {'+' if sign > 0 else '−'}90°")
    button.axis = axis
    button.angle = sign * math.pi / 2
    button.together = get_settings(context).together


class ROTATION_INSPECTOR_PT_edit(CollapsedPanel):
    bl_label = "Turn, Paste, Copy"

    def draw(self, context: Context) -> None:
        layout = self.layout
        is_compact = is_narrow(context)
        draw_selection_summary(layout, context)
        button_grid = layout.column(align=True) if is_compact else layout.row(align=True)
        for axis in "XYZ":
            axis_buttons = button_grid.row(align=True) if is_compact else button_grid.column(align=True)
            for sign in (1, -1):
                draw_rotate_button(axis_buttons, context, axis, sign)
        layout.prop(get_settings(context), "together")

        column = layout.column(align=True)
        column.operator("rotation_inspector.snap", icon="SNAP_ON")
        column.operator(
            "rotation_inspector.set_rotation", text="Axis and Angle…", icon="DRIVER_ROTATIONAL_DIFFERENCE"
        )
        column.menu("ROTATION_INSPECTOR_MT_orientations", icon="MESH_CUBE")
        draw_apply_button(layout, context)

        column = layout.column(align=True)
        column.operator("rotation_inspector.paste", icon="PASTEDOWN")
        column.operator_menu_enum("rotation_inspector.copy", "form", text="Copy As", icon="COPYDOWN")
        column.operator("rotation_inspector.explain", icon="QUESTION")
        draw_explanation(layout, context)  # Drawn last, so that showing it moves no button.
