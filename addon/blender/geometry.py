"""Read the vertices and bounding boxes of evaluated objects."""

from collections.abc import Iterable, Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from ..core.arrays import Array
from .depsgraph import read_property_array

GEOMETRY_TYPES = {
    "MESH",
    "CURVE",
    "SURFACE",
    "META",
    "FONT",
    "CURVES",
    "POINTCLOUD",
    "VOLUME",
    "GPENCIL",
    "GREASEPENCIL",
}


def transform_points(points: Array, matrix: Any) -> Array:
    """Apply the 4×4 affine `matrix` to (n, 3) `points`."""
    affine = np.array(matrix, float)
    transformed_points: Array = points @ affine[:3, :3].T + affine[:3, 3]
    return transformed_points


def read_mesh_vertices(evaluated_object: Object) -> Array:
    """Return the (n, 3) local vertex positions of `evaluated_object`. The array can be empty."""
    if evaluated_object.type == "POINTCLOUD":
        point_cloud: Any = evaluated_object.data
        return read_property_array(point_cloud.points, "co", np.float32, 3).reshape(-1, 3)
    if evaluated_object.type not in ("MESH", "CURVE", "SURFACE", "FONT"):
        return np.empty((0, 3))
    data = evaluated_object.data
    mesh = data if isinstance(data, bpy.types.Mesh) else evaluated_object.to_mesh()
    vertices = read_property_array(mesh.vertices if mesh else (), "co", np.float32, 3).reshape(-1, 3)
    evaluated_object.to_mesh_clear()
    return vertices


def get_source_object(instance: Any) -> Object:
    """Return the original object that generates the depsgraph `instance`."""
    source: Object = (instance.parent if instance.is_instance else instance.object).original
    return source


def iter_world_vertices(objects: Iterable[Object]) -> Iterator[tuple[Object, Array]]:
    """Yield (object, (n, 3) world positions) for each visible object in `objects` and each of its instances.

    Geometry other than meshes, curves and point clouds is represented by the corners of its bounding box.
    """
    included_objects = set(objects)
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        evaluated_object = instance.object
        source = get_source_object(instance)
        # The depsgraph yields surfaces, metaballs and text a second time, as meshes.
        if source in included_objects and evaluated_object.type in GEOMETRY_TYPES - {
            "SURFACE",
            "META",
            "FONT",
        }:
            if evaluated_object.type in ("MESH", "CURVE", "POINTCLOUD"):
                vertices = read_mesh_vertices(evaluated_object)
            else:
                vertices = np.array(evaluated_object.bound_box)
            if len(vertices):
                yield source, transform_points(vertices, instance.matrix_world)


def get_visible_bounds(objects: Iterable[Object] | None = None) -> Array:
    """Return the (n, 2, 3) minimum and maximum world corners of the visible instances of `objects`.

    If `objects` is None, every visible instance is included.
    """
    included_objects = None if objects is None else set(objects)
    boxes = []
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        if included_objects is None or get_source_object(instance) in included_objects:
            # The depsgraph also yields these types as meshes, and only the meshes have accurate bounds.
            if instance.object.type in ("FONT", "CURVE", "SURFACE"):
                local_corners = np.zeros((8, 3))
            else:
                local_corners = np.array(instance.object.bound_box)
            boxes.append(transform_points(local_corners, instance.matrix_world))
    corners = np.reshape(boxes, (-1, 8, 3))
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    return np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)
