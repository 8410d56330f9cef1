"""The Logs and Reports panel, and the entries in File > Import and File > Export."""

from typing import Any

from bpy.types import Context

from ...ui.base import CollapsedPanel
from ...ui.widgets import add_paragraph
from .export_operator import EXPORT_OPERATOR_ID
from .import_operator import IMPORT_OPERATOR_ID


class ROTATION_INSPECTOR_PT_poses(CollapsedPanel):
    bl_label = "Logs and Reports"

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        column.operator(IMPORT_OPERATOR_ID, text="Import Poses…", icon="IMPORT")
        column.operator(EXPORT_OPERATOR_ID, text="Export Poses…", icon="EXPORT")
        self.layout.operator("rotation_inspector.export_report", text="Export Report…", icon="SPREADSHEET")
        add_paragraph(self.layout, context, "Or drop a trajectory file on the viewport.")


def draw_import_menu(menu: Any, context: Context) -> None:
    menu.layout.operator(IMPORT_OPERATOR_ID, text="Poses (.csv, .txt, .json, .ulg, COLMAP)")


def draw_export_menu(menu: Any, context: Context) -> None:
    menu.layout.operator(EXPORT_OPERATOR_ID, text="Poses (CSV, TUM, KITTI, COLMAP, NeRF)")


MENU_ENTRIES = {"TOPBAR_MT_file_import": draw_import_menu, "TOPBAR_MT_file_export": draw_export_menu}
