"""The public functions that read and modify Blender data. Requires bpy.

A `target` is an Object or a PoseBone. Each function either completes or leaves the scene unchanged.
"""

from .blender.model_axes import estimate_axes
from .blender.read import read, read_many
from .blender.write import write, write_many
from .features.apply.apply_rotation import apply_rotation
from .features.gallery.builder import add_gallery, add_two_turns
from .features.motion.repair import repair_flips
from .features.motion.search import find_flips
from .features.poses.keyframes import write_keys

__all__ = [
    "add_gallery",
    "add_two_turns",
    "apply_rotation",
    "estimate_axes",
    "find_flips",
    "read",
    "read_many",
    "repair_flips",
    "write",
    "write_keys",
    "write_many",
]
