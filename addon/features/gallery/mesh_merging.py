"""Merges the small, undeformed parts of a large model into a few meshes.

Blender adds and deletes objects in quadratic time, and a gallery draws 24 instances of each. A merged part
keeps its shape, materials and UV maps, but not its Object or Generated texture coordinates.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import bmesh
import bpy
import numpy as np
from bpy.types import Material, Mesh, Object
from mathutils import Matrix

from ...blender.depsgraph import read_property_array
from ...blender.geometry import transform_points

_MAX_UNMERGED_PARTS = 200
_MAX_MERGED_VERTICES = 1_000_000
_MAX_PART_VERTICES = 1000  # Copying a larger part is faster than merging it.


def _get_mesh(part: Any) -> Mesh:
    mesh: Mesh = part.data
    return mesh


def _is_small_static_mesh(part: Object) -> bool:
    return (
        isinstance(part.data, Mesh)
        and len(part.data.vertices) <= _MAX_PART_VERTICES
        and not (part.modifiers or part.data.shape_keys or part.hide_render or part.instance_type != "NONE")
        and not (part.parent and part.parent.instance_type in ("VERTS", "FACES"))
    )


def select_mergeable_parts(parts: Sequence[Object]) -> list[Object]:
    """Return the `parts` to merge: small meshes that are not deformed and that no modifier depends on.

    The smallest are selected first, up to `_MAX_MERGED_VERTICES` in total. The result is empty if there are
    at most `_MAX_UNMERGED_PARTS` parts.
    """
    if len(parts) <= _MAX_UNMERGED_PARTS:
        return []
    candidates = [part for part in parts if _is_small_static_mesh(part)]
    users: Any = bpy.data.user_map(subset=candidates, value_types={"OBJECT"})
    mergeable = [part for part in candidates if not any(user.modifiers or user.pose for user in users[part])]
    mergeable.sort(key=lambda part: len(_get_mesh(part).vertices))
    cumulative_counts = np.cumsum([len(_get_mesh(part).vertices) for part in mergeable])
    return mergeable[: np.searchsorted(cumulative_counts, _MAX_MERGED_VERTICES, side="right")]


def _join_meshes(matrices: Mapping[Object, Matrix]) -> Mesh:
    """Create one mesh from the parts in `matrices`, each transformed by its matrix."""
    builder = bmesh.new()
    slot_indices: dict[Material | None, int] = {}
    positions = []
    material_indices = []
    for part, matrix in matrices.items():
        mesh = _get_mesh(part)
        builder.from_mesh(mesh)
        local_positions = read_property_array(mesh.vertices, "co", np.float32, 3).reshape(-1, 3)
        positions.append(transform_points(local_positions, matrix))
        materials = [slot.material for slot in part.material_slots] or [None]
        index_map = [slot_indices.setdefault(material, len(slot_indices)) for material in materials]
        local_indices = read_property_array(mesh.polygons, "material_index", np.int32)
        material_indices.append(np.take(index_map, local_indices, mode="clip"))
    merged_mesh = bpy.data.meshes.new("Gallery Parts")
    builder.to_mesh(merged_mesh)
    builder.free()
    for material in slot_indices:
        merged_mesh.materials.append(material)
    merged_mesh.vertices.foreach_set("co", np.vstack(positions).astype(np.float32).ravel())
    merged_mesh.polygons.foreach_set("material_index", np.concatenate(material_indices).astype(np.int32))
    merged_mesh.update()
    return merged_mesh


def merge_parts(matrices: Mapping[Object, Matrix]) -> list[Mesh]:
    """Merge the parts in `matrices`, which maps each to its transform, and return the new meshes.

    Parts share a mesh if they have the same handedness, active color attribute and UV map names.
    """
    groups = defaultdict[tuple[bool, str, tuple[str, ...]], dict[Object, Matrix]](dict)
    for part, matrix in matrices.items():
        mesh = _get_mesh(part)
        color_name = mesh.color_attributes.active_color_name
        groups[matrix.is_negative, color_name, tuple(mesh.uv_layers.keys())][part] = matrix
    meshes = []
    for (is_mirrored, color_name, _), group in groups.items():
        mesh = _join_meshes(group)
        if color_name:
            mesh.color_attributes.active_color_name = mesh.color_attributes.default_color_name = color_name
        if is_mirrored:
            mesh.flip_normals()
        meshes.append(mesh)
    return meshes
