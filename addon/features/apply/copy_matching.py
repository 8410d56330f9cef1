"""Comparison of a gallery copy with its original model, which may have been edited since it was copied."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from bpy.types import Object

from ...blender.custom_properties import GEOMETRY_AXES_KEY, REFERENCE_ROTATION_KEY, SNAPSHOT_FRAME_KEY
from ...blender.geometry import iter_world_vertices
from ...blender.read import read
from ...blender.reference_orientation import get_reference, snap_rotation
from ...blender.targets import include_descendants
from ...blender.timeline import get_current_frame, set_frame
from ...blender.unkeyed_values import preserve_frame
from ...core.arrays import Array
from ...core.orientations import get_orientation_matrix
from .snapshot import compute_sorted_projections

_SHAPE_TOLERANCE = 0.01  # a fraction of the model's largest dimension


class CopyMatch(NamedTuple):
    target_rotation: Array  # (3, 3): the reference orientation at which the model looks like the copy
    has_same_shape: bool


def _compute_shape_descriptor(objects: Iterable[Object], axes: Array) -> Array | None:
    """Return the sorted projections of the vertices of `objects`, or None if they have no geometry.

    The vertices are expressed in the 3×3 basis `axes`, and normalized for position and size.
    """
    vertex_arrays = [vertices for _, vertices in iter_world_vertices(objects)]
    if not vertex_arrays:
        return None
    coordinates = np.linalg.pinv(axes) @ np.vstack(vertex_arrays).T
    coordinates -= coordinates.min(axis=1, keepdims=True)
    coordinates /= coordinates.max() or 1
    return compute_sorted_projections(coordinates.T)


def _has_same_shape(cell: Object, hierarchy: Sequence[Object], rotation: Array) -> bool:
    """Return True if `hierarchy`, with the world `rotation` removed, has the shape that `cell` instances."""
    if not cell.instance_collection:
        return True
    expected = _compute_shape_descriptor([cell], np.array(cell.matrix_world.to_3x3()))
    actual = _compute_shape_descriptor(hierarchy, rotation)
    if expected is None or actual is None:
        return True
    if len(expected) != len(actual):  # Rounding can change the topology that a modifier generates.
        expected = expected[[0, -1]]
        actual = actual[[0, -1]]
    return bool(np.abs(expected - actual).max() <= _SHAPE_TOLERANCE)


def match_copy(cell: Object, roots: Sequence[Object]) -> CopyMatch:
    """Compare the model below `roots` with the gallery copy `cell`, on the frame when it was copied."""
    properties: Any = cell.instance_collection or {}
    orientation = get_orientation_matrix(cell["orientation"])
    snapshot_frame = properties.get(SNAPSHOT_FRAME_KEY, get_current_frame())
    stored_reference = properties.get(REFERENCE_ROTATION_KEY)
    hierarchy = include_descendants(roots)
    is_other_frame = snapshot_frame != get_current_frame()
    with preserve_frame() if is_other_frame else nullcontext():
        if is_other_frame:
            set_frame(snapshot_frame)
        reference = get_reference(roots[0]).rotation
        if not np.isfinite(reference).all():
            return CopyMatch(orientation, has_same_shape=True)  # `rotate_roots` reports this error.
        if stored_reference is None:
            pose = read(roots[0]).matrix
            target_rotation = orientation @ snap_rotation(pose.T @ reference)
            return CopyMatch(target_rotation, _has_same_shape(cell, hierarchy, pose))
        geometry_axes = np.reshape(properties.get(GEOMETRY_AXES_KEY, np.eye(3)), (3, 3))
        if _has_same_shape(cell, hierarchy, reference @ geometry_axes):
            return CopyMatch(orientation @ geometry_axes.T, has_same_shape=True)
        # Object > Apply > Rotation changes the root's axes without moving the geometry.
        stored_reference = np.reshape(stored_reference, (3, 3))
        if _has_same_shape(cell, hierarchy, stored_reference):
            return CopyMatch(orientation @ stored_reference.T @ reference, has_same_shape=True)
        return CopyMatch(orientation, has_same_shape=False)
