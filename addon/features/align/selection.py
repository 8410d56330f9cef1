"""The rotation that aligns the faces, vertices or edge selected in Edit Mode with the world."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import bmesh
import numpy as np
from bpy.types import Object

from ...blender.geometry import transform_points
from ...core.arrays import Array
from ...core.conversions import matrix_from_rotation_vector
from ...core.diagnostics import RotationError

_DOWN = np.array([0.0, 0.0, -1.0])
_MIN_RESULTANT_FRACTION = 0.6  # Rejects a hemisphere, whose summed area vectors are 0.5 of its area.
_MIN_WIDTH_RATIO = 1e-3
_MAX_THICKNESS_RATIO = 0.3


class SelectionAlignment(NamedTuple):
    rotation: Array  # (3, 3), in world space
    evidence: str  # what was aligned, as a phrase for a message


def _compute_shortest_rotation(start: Array, end: Array) -> Array:
    """Return the smallest rotation that takes the unit vector `start` to `end`."""
    axis = np.cross(start, end)
    sine = float(np.linalg.norm(axis))
    if sine < 1e-7:  # At 0° or 180°, any axis perpendicular to `start` is valid.
        axis = np.cross(start, np.eye(3)[np.abs(start).argmin()])
    angle = np.arctan2(sine, start @ end)
    return matrix_from_rotation_vector(axis * (angle / np.linalg.norm(axis)))


def _read_selection(obj: Any) -> tuple[Array, Array]:
    """Return the selected vertex positions and face area vectors of `obj`, both in world space.

    The area vector of a face is its unit normal multiplied by its area.
    """
    edit_mesh = bmesh.from_edit_mesh(obj.data)  # Unlike the mesh, it has the active shape key's positions.
    edit_mesh.normal_update()
    positions = np.reshape([vertex.co[:] for vertex in edit_mesh.verts if vertex.select], (-1, 3))
    faces = [face for face in edit_mesh.faces if face.select]
    area_vectors = np.reshape([(face.normal * face.calc_area())[:] for face in faces], (-1, 3))
    linear = np.array(obj.matrix_world, float)[:3, :3]
    # The inverse transpose keeps a normal pointing outward when the transform is mirrored.
    world_area_vectors = area_vectors @ np.linalg.pinv(linear) * abs(np.linalg.det(linear))
    return transform_points(positions, obj.matrix_world), world_area_vectors


def _align_faces(area_vectors: Array) -> SelectionAlignment:
    resultant = area_vectors.sum(axis=0)
    length = np.linalg.norm(resultant)
    if not length > _MIN_RESULTANT_FRACTION * np.linalg.norm(area_vectors, axis=1).sum():
        raise RotationError(
            f"The {len(area_vectors)} selected faces have no common direction. "
            "Select only the faces that should lie on the floor"
        )
    return SelectionAlignment(_compute_shortest_rotation(resultant / length, _DOWN), "the selected faces")


def _align_edge(direction: Array) -> SelectionAlignment:
    if not direction.any():
        raise RotationError("The 2 selected vertices coincide, so they define no direction")
    index = int(np.abs(direction).argmax())
    axis = np.eye(3)[index] * np.sign(direction[index])
    rotation = _compute_shortest_rotation(direction / np.linalg.norm(direction), axis)
    return SelectionAlignment(rotation, "the selected edge")


def _align_plane(positions: Array) -> SelectionAlignment:
    _, spreads, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    if not spreads[1] > _MIN_WIDTH_RATIO * spreads[0]:
        raise RotationError(
            f"The {len(positions)} selected vertices are collinear. Add one off the line, or select one edge"
        )
    if spreads[2] > _MAX_THICKNESS_RATIO * spreads[1]:
        raise RotationError(f"The {len(positions)} selected vertices do not lie near one plane")
    normal = axes[2] if axes[2] @ _DOWN >= 0 else -axes[2]
    return SelectionAlignment(_compute_shortest_rotation(normal, _DOWN), "the plane of the selected vertices")


def compute_selection_alignment(objects: Sequence[Object]) -> SelectionAlignment:
    """Return the smallest world rotation that aligns the selection in the meshes of `objects`.

    Raises:
        RotationError: If the selection defines no direction.
    """
    selections = [_read_selection(obj) for obj in objects]
    positions = np.concatenate([positions for positions, _ in selections])
    area_vectors = np.concatenate([area_vectors for _, area_vectors in selections])
    if len(area_vectors):
        return _align_faces(area_vectors)
    if len(positions) < 2:
        raise RotationError(
            f"Expected faces, an edge, or 3 or more vertices, got {'1 vertex' if len(positions) else 'none'}"
        )
    if len(positions) == 2:
        return _align_edge(positions[1] - positions[0])
    return _align_plane(positions)
