"""The gallery's sidebar panel, and its entries in the Add menu."""

from typing import Any

from bpy.types import Collection, Context, UILayout

from ...blender.settings import get_settings
from ...ui.base import SidebarPanel
from ...ui.widgets import is_narrow
from .members import get_gallery_kind
from .operators import draw_close_up_button, get_active_gallery
from .update import get_label_convention

_OPERATORS_BY_LABEL = {
    "Show": "rotation_inspector_ui.show_gallery",
    "Move": "rotation_inspector_ui.select_handle",
    "Camera": "rotation_inspector_ui.gallery_camera",
    "Remove": "rotation_inspector.remove_gallery",
}


def _add_button_row(layout: UILayout, context: Context) -> UILayout:
    """Add a row to `layout`, or a column if the sidebar is narrow."""
    return layout.column(align=True) if is_narrow(context) else layout.row(align=True)


class ROTATION_INSPECTOR_PT_gallery(SidebarPanel):
    bl_label = "The 24 Orientations"

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        column.operator("rotation_inspector.add_gallery", text="Add 24 Aeroplanes", icon="LIGHTPROBE_VOLUME")
        add_row = _add_button_row(column, context)
        add_row.operator("rotation_inspector.add_aeroplane", text="Add One")
        add_row.operator("rotation_inspector.add_two_turns", text="Two Turns")
        if not (gallery := get_active_gallery(context)):
            return
        kind = get_gallery_kind(gallery)
        column.separator(factor=0.5)  # A larger gap would overflow a laptop screen.
        play_row = _add_button_row(column, context)
        play_row.operator("rotation_inspector_ui.play_gallery", text="Play", icon="PLAY")
        if kind != "two_turns":
            play_row.operator("rotation_inspector_ui.play_gallery", text="Play in Steps").in_steps = True
            view_row = _add_button_row(column, context)
            draw_close_up_button(view_row, context)
            if kind == "table":
                self.draw_convention(view_row.row(align=True), context, gallery)
        column_count = 2 if is_narrow(context) else 4
        grid = column.grid_flow(row_major=True, columns=column_count, even_columns=True, align=True)
        for label, operator in _OPERATORS_BY_LABEL.items():
            grid.operator(operator, text=label)

    def draw_convention(self, row: UILayout, context: Context, gallery: Collection) -> None:
        """Draw the Classic Table button in `row`.

        If the labels of `gallery` are not in the scene's convention, draw the Relabel button instead.
        """
        scene_convention = get_settings(context).convention
        operator = "rotation_inspector_ui.use_convention"
        if get_label_convention(gallery) not in (None, scene_convention):
            row.alert = True
            row.operator(operator, text="Relabel", icon="ERROR").convention = scene_convention
        else:
            is_classic = scene_convention == "y_up"
            button = row.operator(operator, text="Classic Table", depress=is_classic)
            button.convention = "blender" if is_classic else "y_up"


def draw_add_menu(menu: Any, context: Context) -> None:
    menu.layout.separator()
    menu.layout.operator_context = "INVOKE_REGION_WIN"
    menu.layout.operator(
        "rotation_inspector.add_gallery", text="Orientation Gallery", icon="LIGHTPROBE_VOLUME"
    )
    menu.layout.operator("rotation_inspector.add_aeroplane", text="Aeroplane", icon="ORIENTATION_GIMBAL")
    menu.layout.operator("rotation_inspector.add_two_turns", text="Two Turns", icon="CON_ROTLIKE")


MENU_ENTRIES = {"VIEW3D_MT_add": draw_add_menu}
