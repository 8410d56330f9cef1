"""The Rotation Inspector menu, under Object and Pose and in their right-click menus.

Blender's F3 search finds only what a menu holds, so the entries use the words that people search for.
"""

import time

import bpy
from bpy.types import Context, Menu, Operator, Region

from .features.apply.panel import draw_adopt_orientation
from .features.edit.panel import draw_rotate_button
from .features.inspector.preview import PREVIEW_OPERATOR
from .ui.base import TAB_NAME, OperatorResult
from .ui.drawing import get_view_3d


def _find_sidebar(address: int) -> Region | None:
    """Return the sidebar of the area at `address`, or None if that area has been closed."""
    for screen in bpy.data.screens:
        for area in screen.areas:
            if area.as_pointer() == address:
                return next((region for region in area.regions if region.type == "UI"), None)
    return None


class ROTATION_INSPECTOR_UI_OT_open_tab(Operator):
    bl_idname = "rotation_inspector_ui.open_tab"
    bl_label = "Read Axis, Angle and Matrix"
    bl_description = "Open the sidebar's Rotation tab, which shows the rotation of the active object or bone"

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Requires a 3D Viewport under the pointer")
        return bool(context.area) and context.area.type == "VIEW_3D"

    def execute(self, context: Context) -> OperatorResult:
        get_view_3d(context).show_region_ui = True
        address, deadline = context.area.as_pointer(), time.monotonic() + 5

        def activate_tab() -> float | None:
            """Retry until the sidebar has been drawn, because it has no tabs before that."""
            sidebar = _find_sidebar(address)
            if sidebar is None or time.monotonic() > deadline:
                return None
            if sidebar.is_property_readonly("active_panel_category"):
                return 0.05
            sidebar.active_panel_category = TAB_NAME
            sidebar.tag_redraw()
            return None

        bpy.app.timers.register(activate_tab)
        return {"FINISHED"}


class ROTATION_INSPECTOR_UI_OT_read_forms(Operator):
    bl_idname = "rotation_inspector_ui.read_forms"
    bl_label = "Read as Quaternion and Euler Angles"
    bl_description = "Show the active object's or bone's quaternion, rotation vector and Euler angles"

    def execute(self, context: Context) -> OperatorResult:
        bpy.ops.wm.call_panel(name="ROTATION_INSPECTOR_PT_other_forms")
        return {"FINISHED"}


class ROTATION_INSPECTOR_MT_quarter_turns(Menu):
    bl_label = "Rotate by a Quarter Turn"
    bl_description = "Rotate the selection by 90° about X, Y or Z"

    def draw(self, context: Context) -> None:
        for axis in "XYZ":
            for sign in (1, -1):
                draw_rotate_button(self.layout, context, axis, sign)


class ROTATION_INSPECTOR_MT_gallery(Menu):
    bl_label = "The 24 Orientations"
    bl_description = "Add aeroplanes that illustrate rotations"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator("rotation_inspector.add_gallery", text="Add a Gallery of 24 Aeroplanes")
        layout.operator("rotation_inspector.add_aeroplane", text="Add One Aeroplane")
        layout.operator("rotation_inspector.add_two_turns", text="Add Two Turns, in Both Orders")
        layout.separator()
        play = "rotation_inspector_ui.play_gallery"
        layout.operator(play, text="Play the Turns", icon="PLAY")
        layout.operator(play, text="Play in Steps").in_steps = True
        layout.operator("rotation_inspector_ui.show_gallery")
        layout.operator("rotation_inspector.remove_gallery")


class ROTATION_INSPECTOR_MT_main(Menu):
    bl_label = "Rotation Inspector"
    bl_description = "Inspect and correct the rotations of objects and bones"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_REGION_WIN"
        layout.operator(
            "rotation_inspector_ui.open_tab",
            text="Read Axis, Angle and Matrix, or the Angle Between Two",
            icon="MENU_PANEL",
        )
        layout.operator("rotation_inspector_ui.read_forms")
        layout.operator(PREVIEW_OPERATOR, icon="PLAY")
        layout.operator(PREVIEW_OPERATOR, text="Show Euler Rings and Gimbal Lock").in_rings = True

        layout.separator()
        layout.operator("rotation_inspector.set_rotation", text="Set Axis and Angle…")
        layout.menu("ROTATION_INSPECTOR_MT_orientations")
        layout.menu("ROTATION_INSPECTOR_MT_quarter_turns")
        layout.operator(
            "rotation_inspector.snap", text="Straighten: Snap Rotation to the 90° Grid", icon="SNAP_ON"
        )

        layout.separator()
        paste = "Paste Matrix, Quaternion or Roll, Pitch, Yaw"
        layout.operator("rotation_inspector.paste", text=paste, icon="PASTEDOWN")
        copy = "Copy or Convert Rotation"
        layout.operator_menu_enum("rotation_inspector.copy", "form", text=copy, icon="COPYDOWN")
        layout.operator("rotation_inspector.explain", text="Compare with Clipboard and Explain")

        if context.mode == "OBJECT":
            layout.separator()
            layout.menu("ROTATION_INSPECTOR_MT_gallery")
            upright = "Fix a Sideways or Upside-Down Model: Stand It Upright"
            layout.operator("rotation_inspector.add_gallery", text=upright, icon="MONKEY").use_model = True
            draw_adopt_orientation(layout, context)
            layout.operator("rotation_inspector.align_to_geometry")
            layout.operator("rotation_inspector.apply_rotation", text="Apply Rotation: Zero It for Export")

        layout.separator()
        find = "Find Flips, Pops and Gimbal Lock in Animation"
        layout.operator("rotation_inspector.find_flips", text=find, icon="VIEWZOOM").pop_up = True
        repair = "Repair Flips, Where Animation Spins the Long Way"  # F3 puts the shorter entry first.
        layout.operator("rotation_inspector.repair_flips", text=repair)

        layout.separator()
        logs = "Import Poses: IMU Log, Trajectory, COLMAP…"
        layout.operator("rotation_inspector.import_poses", text=logs, icon="IMPORT")
        poses = "Export Poses: Camera Path as TUM, COLMAP, NeRF…"
        layout.operator("rotation_inspector.export_poses", text=poses, icon="EXPORT")
        layout.operator("rotation_inspector.export_report", text="Export Rotation Report as CSV…")


def _draw_entry(menu: Menu, context: Context) -> None:
    menu.layout.separator()
    menu.layout.menu("ROTATION_INSPECTOR_MT_main", icon="ORIENTATION_GIMBAL")


def _draw_edit_mesh_entry(menu: Menu, context: Context) -> None:
    menu.layout.separator()
    menu.layout.operator("rotation_inspector.align_to_selection")


MENU_ENTRIES = {"VIEW3D_MT_edit_mesh": _draw_edit_mesh_entry} | dict.fromkeys(
    ("VIEW3D_MT_object", "VIEW3D_MT_pose", "VIEW3D_MT_object_context_menu", "VIEW3D_MT_pose_context_menu"),
    _draw_entry,
)
