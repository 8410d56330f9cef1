"""The arrow objects that show each cell's rotation axis."""

import bpy
from bpy.types import Collection, Mesh, Object
from mathutils import Vector

from ...blender.custom_properties import GALLERY_ROLE_KEY
from ...core.arrays import Array
from ...core.conventions import Convention


def align_arrow(arrow: Object, axis: Array, convention: Convention) -> None:
    """Point the +Z axis of `arrow` along `axis`, shape (3,), which is in the world axes of `convention`."""
    direction = Vector((convention.world.T @ axis).tolist())
    arrow.rotation_euler = direction.to_track_quat("Z", "Y").to_euler()


def add_arrow(
    collection: Collection, name: str, mesh: Mesh, cell: Object, axis: Array, convention: Convention
) -> None:
    """Add the unselectable object "Axis `name`" to `collection`, at `cell` and aligned with `axis`."""
    arrow = bpy.data.objects.new(f"Axis {name}", mesh)
    arrow.location = cell.location
    arrow.visible_shadow = False
    arrow.hide_select = True
    arrow[GALLERY_ROLE_KEY] = "arrow"
    align_arrow(arrow, axis, convention)
    collection.objects.link(arrow)
