"""The reference content with which `migrations` compares a gallery that has no recorded state."""

from typing import Any

from bpy.types import Mesh

from ...blender.migrations import GalleryReferences
from ...blender.roles import get_role
from . import meshes
from .animation import has_generated_keyframes
from .labels import is_generated_text

# The extents of the meshes at size 1.
_ARROW_LENGTH = 1.28
_FLOOR_WIDTH = 0.84


def _create_reference_mesh(obj: Any, extent: list[float]) -> Mesh | None:
    """Recreate the mesh of `obj`, whose local size is `extent`. Return None if it derives from a model."""
    width, depth, height = extent
    match get_role(obj):
        case "cell":
            return meshes.create_aeroplane_mesh(10 * obj.empty_display_size)
        case "arrow":
            return meshes.create_arrow_mesh(height / _ARROW_LENGTH)
        case "floor" if len(obj.data.materials) == 2:
            return meshes.create_floor_mesh(width / _FLOOR_WIDTH)
        case "floor":  # The world axes of Two Turns have the same role.
            return meshes.create_axes_mesh(2)
        case "stage":
            return meshes.create_backdrop_mesh(width, max(depth, height))
    return None


GALLERY_REFERENCES = GalleryReferences(
    colors=meshes.COLORS,
    create_material=meshes.create_material,
    create_mesh=_create_reference_mesh,
    is_generated_text=is_generated_text,
    has_generated_keyframes=has_generated_keyframes,
)
