"""Selects a cell when the user clicks its label or floor tile.

Those objects are unselectable, so that no edit rotates them. An invisible gizmo handles the click instead.
"""

from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Event, Object

from ...blender.custom_properties import ORIENTATION_KEY
from ...ui.base import OperatorResult
from .overlay import DepthCanvas, iter_facing_galleries
from .viewport import select_only

_HIT_MARGIN = 4  # pixels


def _pick_cell(context: Context, pixel: Any) -> Object | None:
    """Return the cell whose label or floor tile is at `pixel` in the region's coordinates, or None."""
    for gallery, decorations in iter_facing_galleries(context):
        candidates = [*decorations["label"], *decorations.get("floor", ())]
        targets = [obj for obj in candidates if obj.name.startswith(("Label ", "Floor "))]
        cells = [obj for obj in gallery.objects if obj.visible_get() and not obj.hide_select]
        if not (targets and cells):
            continue
        local_corners = np.array([target.bound_box for target in targets])
        corners = DepthCanvas(context).project_points(targets, local_corners)[..., :2]
        is_inside = (corners.min(axis=1) - _HIT_MARGIN < pixel) & (corners.max(axis=1) + _HIT_MARGIN > pixel)
        for index in np.flatnonzero(is_inside.all(axis=1)):
            cell_name = targets[index].name.partition(" ")[2]
            for cell in cells:
                if cell_name == cell.name or cell_name.partition(".")[0] == cell.get(ORIENTATION_KEY):
                    return cell
    return None


class ROTATION_INSPECTOR_UI_OT_select_named(bpy.types.Operator):
    bl_idname = "rotation_inspector_ui.select_named"
    bl_label = "Select"
    bl_description = "Select the object of the label or floor tile under the cursor"
    bl_options = {"UNDO", "INTERNAL"}

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if not (cell := _pick_cell(context, (event.mouse_region_x, event.mouse_region_y))):
            return {"CANCELLED", "PASS_THROUGH"}
        select_only(context, [cell, *context.selected_objects] if event.shift else [cell])
        return {"FINISHED"}


class ROTATION_INSPECTOR_GT_names(bpy.types.Gizmo):
    def draw(self, context: Context) -> None:
        pass

    def test_select(self, context: Context, location: Any) -> int:
        return 0 if _pick_cell(context, location[:]) else -1


class ROTATION_INSPECTOR_GGT_names(bpy.types.GizmoGroup):
    bl_label = "Gallery Names"
    bl_space_type = "VIEW_3D"
    bl_region_type = "WINDOW"
    bl_options = {"PERSISTENT"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return context.mode == "OBJECT" and "Gallery Name" in bpy.data.materials

    def setup(self, context: Context) -> None:
        gizmo = self.gizmos.new("ROTATION_INSPECTOR_GT_names")
        gizmo.target_set_operator("rotation_inspector_ui.select_named")
        gizmo.use_tooltip = False

    @classmethod
    def setup_keymap(cls, keyconfig: Any) -> Any:
        """Handle only clicks, so that a drag from a label still starts the active tool's box selection."""
        keymap = keyconfig.keymaps.new(cls.bl_label, space_type="VIEW_3D")
        if not keymap.keymap_items:
            keymap.keymap_items.new("gizmogroup.gizmo_tweak", "LEFTMOUSE", "CLICK", any=True)
        return keymap
