"""Snapshots of the evaluated geometry of objects, and their comparison."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ...blender.depsgraph import read_property_array
from ...blender.geometry import read_mesh_vertices, transform_points
from ...core.arrays import Array
from .materials import NodeFinder, find_axis_dependent_node, has_uv_map
from .shading import Surface, are_surfaces_different, read_surface

# The origin and one point on each axis. The lengths differ, so that a permutation of the axes is detected.
_AXIS_POINTS = np.vstack([np.zeros(3), np.diag([0.6, 1, 0.8])])
_PROJECTION_DIRECTIONS = np.array([[0.81, 0.49, 0.32], [-0.37, 0.86, 0.35], [0.29, -0.44, 0.85]])


class ObjectSnapshot(NamedTuple):
    """The evaluated state of one object on one frame."""

    points: Array  # (n, 3), in world space: the origin, then axis points, bones, vertices and instances
    surfaces: list[Surface]


FrameSnapshot = dict[Object, ObjectSnapshot]


def can_generate_instances(obj: Object) -> bool:
    """Return True if evaluating `obj` can produce geometry besides its own mesh."""
    return obj.instance_type in ("VERTS", "FACES") or any(
        modifier.type == "NODES" for modifier in obj.modifiers
    )


def _read_local_points(evaluated_object: Object) -> Array:
    if evaluated_object.type in ("POINTCLOUD", "CURVES"):
        attribute = evaluated_object.data.attributes.get("position")  # type: ignore[union-attr]
        positions = read_property_array(attribute.data if attribute else (), "vector", np.float32, 3)
        return positions.reshape(-1, 3)
    if evaluated_object.type in ("VOLUME", "GPENCIL", "GREASEPENCIL"):
        return np.array(evaluated_object.bound_box)
    return read_mesh_vertices(evaluated_object)


def _is_appearance_axis_dependent(evaluated_object: Object, find_node: NodeFinder) -> bool:
    """Return True if `evaluated_object`, which may be an instance, renders differently with other axes."""
    if evaluated_object.type in ("LIGHT", "CAMERA", "VOLUME"):
        return True
    materials = {slot.material for slot in evaluated_object.material_slots}
    materials.update(getattr(evaluated_object.data, "materials", ()))
    has_uvs = has_uv_map(evaluated_object.data)
    return any(find_node(material.original, has_uvs, False) for material in materials if material)


def _iter_instance_snapshots(
    objects: Collection[Object], include_shading: bool, find_node: NodeFinder
) -> Iterator[tuple[Object, ObjectSnapshot]]:
    """Yield (original object, snapshot) for each depsgraph instance that `objects` generate."""
    points_by_data: dict[int, Array] = {}
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        evaluated_object = instance.object
        matrix_world = instance.matrix_world
        original = (instance.parent if instance.is_instance else evaluated_object).original
        if original not in objects or evaluated_object.data is None:
            continue
        data_pointer = evaluated_object.data.as_pointer()
        is_first_instance = data_pointer not in points_by_data
        if is_first_instance:
            points_by_data[data_pointer] = _read_local_points(evaluated_object)
        points = transform_points(points_by_data[data_pointer], matrix_world)
        surfaces = []
        # One instance of a mesh suffices to detect a change in its surface.
        if is_first_instance and include_shading and isinstance(evaluated_object.data, Mesh):
            surfaces.append(read_surface(evaluated_object.data, matrix_world, points))
        if _is_appearance_axis_dependent(evaluated_object, find_node):
            points = np.vstack([points, transform_points(_AXIS_POINTS, matrix_world)])
        yield original, ObjectSnapshot(points, surfaces)


def _capture_object(evaluated_object: Object, include_axes: bool, include_shading: bool) -> ObjectSnapshot:
    matrix_world = evaluated_object.matrix_world
    vertices = read_mesh_vertices(evaluated_object)
    local_points = [_AXIS_POINTS if include_axes else _AXIS_POINTS[:1]]
    if evaluated_object.pose:
        for bone in evaluated_object.pose.bones:
            local_points.append(transform_points(_AXIS_POINTS * bone.length, bone.matrix))
    surfaces = []
    if include_shading and isinstance(evaluated_object.data, Mesh):
        surfaces.append(
            read_surface(evaluated_object.data, matrix_world, transform_points(vertices, matrix_world))
        )
    return ObjectSnapshot(transform_points(np.vstack([*local_points, vertices]), matrix_world), surfaces)


def capture_frame(
    objects: Sequence[Object], reoriented_objects: Collection[Object], shaded_objects: Collection[Object]
) -> FrameSnapshot:
    """Return a snapshot of each of `objects` on the current frame.

    Args:
        objects: The objects to capture, with their instances.
        reoriented_objects: The objects whose local axes may change, and are therefore omitted.
        shaded_objects: The objects whose normals and attributes are captured too.
    """
    depsgraph = bpy.context.evaluated_depsgraph_get()
    find_node = cache(find_axis_dependent_node)
    snapshots = {}
    for obj in objects:
        evaluated_object = obj.evaluated_get(depsgraph)
        include_shading = obj in shaded_objects
        # A modifier can add a material that is not in the object's own slots.
        include_axes = obj not in reoriented_objects or (
            include_shading and _is_appearance_axis_dependent(evaluated_object, find_node)
        )
        snapshots[obj] = _capture_object(evaluated_object, include_axes, include_shading)

    parts_by_instancer = {obj: [snapshots[obj]] for obj in objects if can_generate_instances(obj)}
    if parts_by_instancer:
        for obj, snapshot in _iter_instance_snapshots(parts_by_instancer, bool(shaded_objects), find_node):
            parts_by_instancer[obj].append(snapshot)
    for obj, parts in parts_by_instancer.items():
        snapshots[obj] = ObjectSnapshot(
            points=np.vstack([part.points for part in parts]),
            surfaces=[surface for part in parts for surface in part.surfaces],
        )
    return snapshots


def compute_sorted_projections(points: Array) -> Array:
    """Return the sorted projections of `points` on three directions: an order-independent (n, 3) array."""
    projections: Array = np.sort(_PROJECTION_DIRECTIONS @ points.T).T
    return projections


def _are_points_different(before: Array, after: Array, tolerance: float) -> bool:
    if before.shape != after.shape:
        return True
    if np.abs(before - after).max() <= tolerance:
        return False
    # A modifier may generate the same points in another order. NaN counts as a difference.
    return (
        not np.abs(compute_sorted_projections(before) - compute_sorted_projections(after)).max() <= tolerance
    )


def _is_shading_different(before: ObjectSnapshot, after: ObjectSnapshot) -> bool:
    return len(before.surfaces) != len(after.surfaces) or any(
        map(are_surfaces_different, before.surfaces, after.surfaces)
    )


def find_changed_objects(
    before: FrameSnapshot, after: FrameSnapshot, tolerance_factor: float = 1
) -> list[Object]:
    """Return the objects that differ between the snapshots `before` and `after`."""
    changed_objects = []
    model_size = np.ptp([snapshot.points[0] for snapshot in before.values()], axis=0).max()
    for obj, old_snapshot in before.items():
        new_snapshot = after[obj]
        # Rounding errors accumulate along a hierarchy, but a modifier is checked at its object's size.
        size = max(np.ptp(old_snapshot.points, axis=0).max(), 0 if obj.modifiers else model_size)
        magnitude = max(np.abs(old_snapshot.points).max(), np.abs(new_snapshot.points[0]).max())
        tolerance = tolerance_factor * 1e-4 * size + 2e-5 * magnitude + 1e-6
        has_moved = _are_points_different(old_snapshot.points, new_snapshot.points, tolerance)
        if has_moved or _is_shading_different(old_snapshot, new_snapshot):
            changed_objects.append(obj)
    return changed_objects
