"""Read a model's evaluated geometry in its rest pose, and estimate its axes."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Collection, Object
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.axes.estimation import AxisEstimate, estimate_shape_axes
from ..core.diagnostics import RotationError
from . import transaction
from .depsgraph import read_property_array
from .geometry import get_source_object, read_mesh_vertices, transform_points
from .read import read
from .reference_orientation import get_rest_rotation
from .spaces import get_origin
from .targets import find_roots, include_descendants, validate_targets


class Shape(NamedTuple):
    """The arguments of `estimate_shape_axes`."""

    vertices: Array
    triangles: NDArray[np.int32]
    points: Array


def _read_triangles(evaluated_object: Any) -> NDArray[np.int32]:
    """Return the (m, 3) vertex indices of the triangles of `evaluated_object`. A point cloud has m = 0."""
    triangles = getattr(evaluated_object.data, "loop_triangles", ())
    return read_property_array(triangles, "vertices", np.int32, 3).reshape(-1, 3)


def _get_rest_correction(root: Object) -> Array:
    """Return the 4×4 world transform that removes the animated rotation of `root`, about its origin."""
    correction = np.eye(4)
    if root.animation_data or root.constraints or root.parent:
        rotation = get_rest_rotation(root) @ read(root).matrix.T
        origin = get_origin(root)
        correction[:3, :3] = rotation
        correction[:3, 3] = origin - rotation @ origin
    return correction


def _read_shape(roots: Sequence[Object], frame: Array) -> Shape:
    """Return the visible geometry below `roots` in the coordinate frame whose axes are `frame`'s columns."""
    to_frame = np.eye(4)
    to_frame[:3, :3] = frame.T
    corrections = {root: to_frame @ _get_rest_correction(root) for root in roots}
    for obj in include_descendants(roots):
        corrections.setdefault(obj, corrections.get(obj.parent, to_frame))
        if isinstance(obj.data, bpy.types.Armature) and obj.data.pose_position != "REST":
            transaction.set_properties(obj.data, pose_position="REST")

    vertices = [np.empty((0, 3))]
    triangles = [np.empty((0, 3), np.int32)]
    points = [np.empty((0, 3))]
    vertex_count = 0
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        correction = corrections.get(get_source_object(instance))
        # The depsgraph yields curves, text and metaballs a second time, as meshes.
        if correction is None or instance.object.type not in ("MESH", "POINTCLOUD"):
            continue
        local_positions = read_mesh_vertices(instance.object)
        local_triangles = _read_triangles(instance.object)
        positions = transform_points(local_positions, correction @ np.array(instance.matrix_world))
        if len(local_triangles):
            vertices.append(positions)
            triangles.append(local_triangles + vertex_count)
            vertex_count += len(positions)
        else:
            points.append(positions)
    return Shape(np.concatenate(vertices), np.concatenate(triangles), np.concatenate(points))


def read_rest_shape(roots: Sequence[Object], frame: Array) -> Shape:
    """Return the geometry below `roots` in rest pose, in the coordinate frame of the 3×3 rotation `frame`."""
    return transaction.dry_run(partial(_read_shape, roots, frame))


def estimate_axes(objects: Object | Iterable[Object] | Collection) -> AxisEstimate:
    """Estimate a model's own axes from its geometry.

    The model is the visible evaluated geometry of `objects` and their descendants: meshes, instances and
    point clouds. Armatures are in rest pose, and the animated rotation of each root is removed.

    Args:
        objects: An object, a list of objects, or a collection.

    Returns:
        An estimate whose `matrix` is a (3, 3) rotation with the geometry's axes in world space as its
        columns. Of the 24 equivalent rotations, it is that nearest the identity. `is_reliable` is False if
        the geometry does not clearly determine it.

    Raises:
        RotationError: If `objects` are not objects, or have no visible geometry.
    """
    targets = validate_targets([objects] if isinstance(objects, Object) else objects)
    model = [target for target in targets if isinstance(target, Object)]
    if len(model) < len(targets):
        raise RotationError("Expected objects to contain only objects, got a pose bone")
    return estimate_shape_axes(*read_rest_shape(find_roots(model), np.eye(3)))
