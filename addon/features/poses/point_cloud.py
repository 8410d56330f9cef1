"""Sampling the vertices of the meshes that are visible in a render."""

from collections.abc import Iterator

import bpy
import numpy as np
from bpy.types import DepsgraphObjectInstance, LayerCollection, Mesh, Object

from ...core.arrays import Array
from ...trajectory.dataset import MAX_POINT_COUNT


def _iter_renderable_objects(layer_collection: LayerCollection) -> Iterator[Object]:
    if not (layer_collection.exclude or layer_collection.collection.hide_render):
        yield from (
            obj for obj in layer_collection.collection.objects if not obj.hide_render and obj.visible_camera
        )
        for child in layer_collection.children:
            yield from _iter_renderable_objects(child)


def _iter_visible_meshes() -> Iterator[tuple[Mesh, DepsgraphObjectInstance]]:
    """Yield the evaluated meshes, instances included, that are visible in the viewport and in a render."""
    renderable = set(_iter_renderable_objects(bpy.context.view_layer.layer_collection))
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        obj = instance.object
        root = (instance.parent if instance.is_instance else obj).original
        is_visible = root in renderable and root.visible_get() and not obj.original.hide_render
        if is_visible and instance.show_self and isinstance(obj.data, Mesh):
            yield obj.data, instance


def sample_visible_vertices() -> Array:
    """Return up to `MAX_POINT_COUNT` world positions on the current frame, with shape (n, 3)."""
    vertex_count = sum(len(mesh.vertices) for mesh, _ in _iter_visible_meshes())
    generator = np.random.default_rng(0)
    indices = np.sort(generator.choice(vertex_count, min(vertex_count, MAX_POINT_COUNT), replace=False))
    blocks = [np.empty((0, 3))]
    start = 0
    for mesh, instance in _iter_visible_meshes():
        first, last = np.searchsorted(indices, (start, start + len(mesh.vertices)))
        if last > first:
            coordinates = np.empty(3 * len(mesh.vertices), np.float32)
            mesh.vertices.foreach_get("co", coordinates)
            matrix = np.array(instance.matrix_world, float)
            local_positions = coordinates.reshape(-1, 3)[indices[first:last] - start]
            blocks.append(local_positions @ matrix[:3, :3].T + matrix[:3, 3])
        start += len(mesh.vertices)
    positions = np.concatenate(blocks)
    return positions[np.isfinite(positions).all(axis=1)]
