"""A static copy of a user's model, which each cell of a gallery instances."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Mesh, Object
from mathutils import Matrix

from ...blender.custom_properties import (
    GALLERY_ROLE_KEY,
    GEOMETRY_AXES_KEY,
    ORIENTATION_KEY,
    ORIGINAL_KEY,
    OTHER_ROOTS_KEY,
    REFERENCE_ROTATION_KEY,
    SNAPSHOT_FRAME_KEY,
)
from ...blender.depsgraph import find_unevaluated
from ...blender.geometry import GEOMETRY_TYPES, iter_world_vertices, transform_points
from ...blender.model_axes import read_rest_shape
from ...blender.ownership import register_owned
from ...blender.reference_orientation import get_reference, get_rest_rotation, select_reference_root
from ...blender.targets import include_descendants
from ...blender.timeline import get_current_frame
from ...blender.unkeyed_values import evaluate_for_read
from ...core.arrays import Array
from ...core.axes.estimation import estimate_shape_axes
from ...core.diagnostics import RotationError
from .mesh_merging import merge_parts, select_mergeable_parts
from .model_selection import find_model_roots, reject_gallery_decorations
from .proxy_meshes import create_bone_mesh, create_splat_mesh, read_point_clouds


def _compute_bounds(points: Array) -> Array:
    """Return the minimum and maximum of `points`, shape (n, 3), with shape (2, 3)."""
    coordinates = np.ascontiguousarray(points.T)  # NumPy reduces contiguous rows several times faster.
    return np.array([coordinates.min(axis=1), coordinates.max(axis=1)])


def _get_bone_endpoints(armature: Object) -> Array:
    """Return the world positions of the heads and tails of the pose bones of `armature`, shape (2n, 3)."""
    endpoints = [point[:] for bone in armature.pose.bones for point in (bone.head, bone.tail)]
    return transform_points(np.reshape(endpoints, (-1, 3)), armature.matrix_world)


def _iter_object_pointers(obj: Object) -> Iterator[tuple[Any, str, Object]]:
    """Yield (struct, property name, target) for each object pointer in modifiers and bone constraints."""
    bones = obj.pose.bones if obj.pose else ()
    for struct in (*obj.modifiers, *(constraint for bone in bones for constraint in bone.constraints)):
        for field in struct.bl_rna.properties:
            if field.type == "POINTER" and not field.is_readonly:
                target = getattr(struct, field.identifier)
                if isinstance(target, Object):
                    yield struct, field.identifier, target


def _set_object_pointer(struct: Any, property_name: str, target: Object) -> None:
    """Assign `target` to a property of `struct`. Keep a Hook modifier's offset, which Blender resets."""
    hook_offset = struct.matrix_inverse.copy() if struct.type == "HOOK" else None
    setattr(struct, property_name, target)
    if hook_offset is not None:
        struct.matrix_inverse = hook_offset


def _include_dependencies(hierarchy: Sequence[Object]) -> list[Object]:
    """Return `hierarchy` without lights and cameras, plus the objects that deform it, such as IK targets."""
    objects = [obj for obj in hierarchy if obj.type not in ("LIGHT", "CAMERA")]
    visited = set(objects)
    for obj in objects:
        for _, _, target in _iter_object_pointers(obj):
            if target not in visited:
                visited.add(target)
                objects.append(target)
    return objects


def _create_mesh_object(name: str, mesh: Mesh) -> Object:
    """Create a snapshot object for the generated `mesh`, which is deleted with the gallery."""
    obj = bpy.data.objects.new(name, mesh)
    obj[GALLERY_ROLE_KEY] = "bones"
    return obj


def _create_static_copy(source: Object) -> Object:
    """Create a linked duplicate of `source` with an identity transform, and no animation or constraints."""
    if source.type == "META":  # Instances of a metaball would merge into one surface.
        evaluated_object = source.evaluated_get(bpy.context.evaluated_depsgraph_get())
        return _create_mesh_object(source.name, bpy.data.meshes.new_from_object(evaluated_object))
    copy = source.copy()
    if copy.rigid_body or copy.rigid_body_constraint:  # Blender linked it to the rigid body world.
        for collection in copy.users_collection:
            collection.objects.unlink(copy)
    if copy.animation_data:
        copy.animation_data_clear()
    if copy.constraints:
        copy.constraints.clear()
    for key in (ORIENTATION_KEY, ORIGINAL_KEY, OTHER_ROOTS_KEY):
        copy.pop(key, None)
    copy[GALLERY_ROLE_KEY] = "copy"
    copy.delta_location = copy.delta_rotation_euler = (0, 0, 0)
    copy.delta_rotation_quaternion = (1, 0, 0, 0)
    copy.delta_scale = (1, 1, 1)
    copy.matrix_basis = Matrix()
    return copy


def _estimate_geometry_axes(roots: Sequence[Object], reference_root: Object) -> Array:
    """Return the axes of the model's geometry relative to `reference_root`, or the identity if unreliable."""
    with suppress(RotationError):  # An armature without meshes has no geometry.
        estimate = estimate_shape_axes(*read_rest_shape(roots, get_rest_rotation(reference_root)))
        if estimate.is_reliable:
            return estimate.matrix
    return np.eye(3)


class ModelSnapshot:
    """A model in its current pose, with its reference rotation removed.

    With `align`, the estimated tilt of its geometry is removed too.

    The constructor only measures the model, and raises RotationError if it has no visible geometry.

    Attributes:
        proportions: The size of the bounding box relative to its longest side, shape (3,).
    """

    def __init__(self, parts: Sequence[Object], align: bool) -> None:
        self._roots = find_model_roots(parts)
        self._reference_root = select_reference_root(self._roots)
        hierarchy = include_descendants(self._roots)
        reject_gallery_decorations(hierarchy)
        self._geometry_axes = (
            _estimate_geometry_axes(self._roots, self._reference_root) if align else np.eye(3)
        )
        self._reference_rotation = get_reference(self._reference_root).rotation @ self._geometry_axes
        self._visible_objects = {obj for obj in hierarchy if obj.visible_get()}
        sources = _include_dependencies(hierarchy)
        with evaluate_for_read(find_unevaluated(sources)):
            self._world_matrices = {obj: obj.matrix_world.copy() for obj in sources}
            self._point_clouds = read_point_clouds(self._visible_objects)
            # Multiplying row vectors by the rotation applies its inverse.
            point_sets = [
                _compute_bounds(points @ self._reference_rotation)
                for _, points in iter_world_vertices(self._visible_objects)
            ]
            armatures = [
                obj for obj in hierarchy if obj in self._visible_objects and obj.pose and obj.pose.bones
            ]
            self._meshless_armatures = [] if point_sets else armatures
            for armature in self._meshless_armatures:
                point_sets.append(_get_bone_endpoints(armature) @ self._reference_rotation)
        lower, upper = _compute_bounds(np.vstack(point_sets)) if point_sets else np.zeros((2, 3))
        self._center = (lower + upper) / 2
        self._length = (upper - lower).max()
        if not 0 < self._length < np.inf:
            raise RotationError(f'"{self._reference_root.name}" and its children have no visible geometry')
        self.proportions: Array = (upper - lower) / self._length

    def instance_in_cells(self, gallery: Collection, length: float) -> None:
        """Copy the model with a longest side of `length`, and instance the copy in each cell of `gallery`."""
        collection = bpy.data.collections.new(f"{gallery.name} Model")
        objects = self._create_objects(length)
        for obj in objects:
            collection.objects.link(obj)
        other_roots = [root for root in self._roots if root != self._reference_root]
        collection[OTHER_ROOTS_KEY] = sorted(other_roots, key=lambda root: root.name_full)
        collection[SNAPSHOT_FRAME_KEY] = get_current_frame()
        collection[REFERENCE_ROTATION_KEY] = self._reference_rotation.ravel().tolist()
        collection[GEOMETRY_AXES_KEY] = self._geometry_axes.ravel().tolist()
        register_owned(collection, objects)
        register_owned(gallery, [collection])
        for cell in gallery.objects:
            cell[ORIGINAL_KEY] = self._reference_root
            cell.instance_type = "COLLECTION"
            cell.instance_collection = collection

    def _create_objects(self, length: float) -> list[Object]:
        """Create the snapshot's objects, centered on the origin and with a longest side of `length`."""
        normalization = Matrix.Scale(length / self._length, 4) @ Matrix.Translation(-self._center)
        normalization @= Matrix(self._reference_rotation.T.tolist()).to_4x4()
        matrices = {source: normalization @ matrix for source, matrix in self._world_matrices.items()}
        root = bpy.data.objects.new("Gallery Model", None)
        root[GALLERY_ROLE_KEY] = "copy"
        root.hide_viewport = True
        if self._meshless_armatures:
            mesh = create_bone_mesh(
                {armature: matrices[armature] for armature in self._meshless_armatures}, length
            )
            return [root, _create_mesh_object("Gallery Bones", mesh)]

        splat_meshes = [
            create_splat_mesh(transform_points(points, normalization), length)
            for points in self._point_clouds.values()
        ]
        matrices = {source: matrix for source, matrix in matrices.items() if source not in self._point_clouds}
        mergeable_parts = select_mergeable_parts([part for part in matrices if part in self._visible_objects])
        merged_matrices = {part: matrices[part] for part in mergeable_parts}
        generated_meshes = [*splat_meshes, *merge_parts(merged_matrices)]
        generated_objects = [_create_mesh_object(mesh.name, mesh) for mesh in generated_meshes]
        copies = {source: _create_static_copy(source) for source in matrices if source not in merged_matrices}
        for source, copy in copies.items():
            parent, matrix = root, matrices[source]
            if source.parent in copies and source.parent.instance_type in ("VERTS", "FACES"):
                parent = copies[source.parent]
                matrix = self._world_matrices[source.parent].inverted_safe() @ self._world_matrices[source]
            if copy.parent_type != "OBJECT":  # "BONE" is invalid once the parent is not an armature.
                copy.parent_type = "OBJECT"
            copy.parent = parent
            copy.matrix_parent_inverse = matrix  # Unlike the transform channels, this can represent shear.
            for struct, property_name, target in _iter_object_pointers(copy):
                if target in copies:
                    _set_object_pointer(struct, property_name, copies[target])
            has_geometry = source.type in GEOMETRY_TYPES or source.instance_type != "NONE"
            if source not in self._visible_objects or not has_geometry:
                copy.hide_viewport = copy.hide_render = True
        return [root, *generated_objects, *copies.values()]
