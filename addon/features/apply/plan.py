"""The plan phase of Apply Rotation: the new transform of each object in a hierarchy.

An object's data is multiplied by a linear map C, its data transform, and its matrix M becomes M · C⁻¹. The
parent inverse matrices of its children are multiplied by C too, so their keyframes and constraints remain
valid. The rotation of each root is cleared (set to zero), and so is that of each descendant that is static
and axis-aligned with its root.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Object

from ...blender.channels import compute_basis_rotation
from ...blender.constant_fcurves import get_component_fcurves
from ...blender.reference_orientation import get_rest_local_rotation
from ...blender.spaces import get_local_scale
from ...blender.targets import get_active_constraints, get_owner_object, iter_ancestry
from ...core.arrays import Array
from ...core.euler import matrix_from_extrinsic_angles
from ...core.polar import nearest_rotation
from .keyframes import AnimationLookup, TransformAnimation
from .linear_maps import (
    ALIGNMENT_TOLERANCE,
    IDENTITY,
    affine_from_linear,
    invert_matrix,
    is_axis_aligned,
    is_close,
    is_identity,
    is_orthogonal,
    normalize_columns,
    round_if_near_integer,
)

# The FBX exporter multiplies a root by the inverse of this rotation.
_FBX_ROOT_ROTATION = np.rint(matrix_from_extrinsic_angles("X", [np.pi / 2]))


@dataclass
class ObjectChange:
    """The planned values for one object. A field that is None is left unchanged."""

    obj: Object
    data_transform: Array | None = None  # (3, 3): the map C that multiplies the object's data
    parent_inverse: Array | None = None  # (4, 4)
    rotation: Array | None = None  # (3, 3). Setting it clears the delta rotation.
    scale: Array | None = None  # (3,), including the delta scale
    location: Array | None = None  # (3,), including the delta location
    basis: Array | None = None  # (4, 4)
    euler_offset: Array | None = None  # (3,) radians, added to `rotation_euler` and all its keyframes


def check_data_rotatable(obj: Any) -> str | None:
    """Return why the rotation of `obj` cannot be moved into its data, or None if it can."""
    if obj.instance_type != "NONE" and (obj.type != "EMPTY" or obj.instance_collection):
        return "it is an instancer, and instances have no geometry of their own"
    if obj.field and obj.field.type != "NONE":
        return "it is a force field, which acts along its local axes"
    if obj.type == "EMPTY":
        return "it is an image Empty" if obj.empty_display_type == "IMAGE" else None
    if obj.type == "CURVE" and obj.data.dimensions == "2D":
        return "it is a 2D curve, which must lie in its local XY plane"
    if obj.type not in ("MESH", "CURVE", "SURFACE", "ARMATURE"):
        type_name = obj.bl_rna.properties["type"].enum_items[obj.type].name.lower()
        return f"a {type_name} object has no geometry that can be rotated"
    return None


def find_instancer(obj: Object) -> Object | None:
    """Return the ancestor that instances `obj` on its vertices or faces, or None."""
    ancestors = (get_owner_object(ancestor) for ancestor in iter_ancestry(obj.parent))
    return next((ancestor for ancestor in ancestors if ancestor.instance_type in ("VERTS", "FACES")), None)


def is_exported_unrotated(child: Object, animation: TransformAnimation) -> bool:
    """Return True if the FBX exporter writes a zero rest rotation for `child`.

    The exporter adds an axis correction to cameras and lights, and bakes constraints and simulations.
    """
    if child.type in ("CAMERA", "LIGHT") or child.parent_type not in ("OBJECT", "ARMATURE"):
        return False
    if get_active_constraints(child) or child.rigid_body:
        return False
    return is_identity(get_rest_local_rotation(child, animation.actions), ALIGNMENT_TOLERANCE)


def _is_static_child(child: Object, animation: TransformAnimation) -> bool:
    """Return True if the transform of `child` relative to its parent object is the same on every frame."""
    is_overridden = (
        get_active_constraints(child)
        or child.rigid_body
        or getattr(child.parent.data, "use_path_follow", False)
    )
    return child.parent_type in ("OBJECT", "ARMATURE") and not is_overridden and animation.is_static


def _get_fbx_zero_rotation(root: Object) -> Array:
    """Return the basis rotation of `root` that Blender's default FBX export writes as zero."""
    return nearest_rotation(np.array(root.matrix_parent_inverse)).T if root.parent else _FBX_ROOT_ROTATION


def _factor_out_scale(matrix: Array, mirror_signs: Array) -> tuple[Array, Array]:
    """Return (scale, C) such that `matrix` = diag(scale) · C.

    If the determinant of `matrix` is negative, the scale has the signs `mirror_signs`.
    """
    scale = np.linalg.norm(matrix, axis=1) * (mirror_signs if np.linalg.det(matrix) < 0 else 1)
    return scale, round_if_near_integer(matrix / scale[:, np.newaxis])


def _get_local_matrix(obj: Object) -> Array:
    local_matrix: Array = np.array(obj.matrix_parent_inverse, float) @ np.array(obj.matrix_basis, float)
    return local_matrix


def _find_euler_offset(animation: TransformAnimation, rotation: Array) -> Array | None:
    """Return an offset for the Euler keyframes of `animation` that right-multiplies them by `rotation`.

    Return None if there is no such offset. It exists only if `rotation` is about the first axis of the
    rotation order.
    """
    mode = animation.obj.rotation_mode
    if mode in ("QUATERNION", "AXIS_ANGLE"):
        return None
    if animation.is_driven("rotation_") or not animation.has_uniform_scale:
        return None
    first_axis = "XYZ".index(mode[0])
    if not is_close(rotation[:, first_axis], IDENTITY[first_axis]):
        return None
    for binding in animation.get_bindings("rotation_euler"):
        for fcurve in get_component_fcurves(binding, "rotation_euler").values():
            if fcurve.sampled_points or any(modifier.type != "CYCLES" for modifier in fcurve.modifiers):
                return None
    second_axis = (first_axis + 1) % 3
    third_axis = (first_axis + 2) % 3
    angle = np.arctan2(rotation[third_axis, second_axis], rotation[second_axis, second_axis])
    offset: Array = IDENTITY[first_axis] * angle
    return offset


class _Planner:
    """Assigns data transforms to a hierarchy. Parents must be added before their children."""

    def __init__(
        self, get_animation: AnimationLookup, fixed_objects: Collection[Object], for_fbx: bool
    ) -> None:
        self.get_animation = get_animation
        self.fixed_objects = fixed_objects
        self.for_fbx = for_fbx
        self.root_rotations: dict[Object, Array] = {}  # the final basis rotation of each root
        self.data_transforms: dict[Object, Array] = {}
        self.euler_offsets: dict[Object, Array] = {}
        # The new scale of each object whose rotation is cleared, relative to its root. None means unchanged.
        self.cleared_scales: dict[Object, Array | None] = {}
        # The signs of each new scale, including the signs that are inherited from ancestors.
        self.scale_signs: dict[Object, Array] = {}
        # For each static object: its linear transform relative to its root, and that root.
        self.static_objects: dict[Object, tuple[Array, Object]] = {}

    def _get_mirror_signs(self, matrix: Array, scale: Array) -> Array:
        """Return the signs, shape (3,), of the new scale of a mirrored object.

        The negative sign is on the axis onto which `matrix` maps the negative axis of `scale`.

        With `for_fbx` all three are negative, since the exporter writes any other mirror with a rotation.
        """
        if self.for_fbx or (scale < 0).all():
            return -np.ones(3)
        mirrored_axis = np.abs(matrix[:, scale.argmin()]).argmax()
        signs: Array = 1 - 2 * IDENTITY[mirrored_axis]
        return signs

    def _can_transform_data(self, obj: Object) -> bool:
        # The twist of a swept curve depends on its local Z axis.
        is_swept = any(getattr(obj.data, name, None) for name in ("bevel_depth", "bevel_object", "extrude"))
        return not (obj in self.fixed_objects or check_data_rotatable(obj) or is_swept or find_instancer(obj))

    def _get_parent_data_transform(self, child: Any) -> Array:
        """Return the data transform of the parent of `child`.

        It is the identity for a bone or vertex parent, whose world transform does not change.
        """
        bone = child.parent_type == "BONE" and getattr(child.parent.data, "bones", {}).get(child.parent_bone)
        if child.parent_type.startswith("VERTEX") or (bone and not bone.use_relative_parent):
            return IDENTITY
        return self.data_transforms.get(child.parent, IDENTITY)

    def add_root(self, root: Object) -> None:
        self.root_rotations[root] = _get_fbx_zero_rotation(root) if self.for_fbx else IDENTITY
        rotation = self.root_rotations[root].T @ compute_basis_rotation(root)
        scale = get_local_scale(root)
        if self.get_animation(root).has_uniform_scale:
            self.data_transforms[root] = round_if_near_integer(rotation)
            self.cleared_scales[root] = None
        else:
            mirror_signs = self._get_mirror_signs(rotation, scale)
            scale, self.data_transforms[root] = _factor_out_scale(rotation * scale, mirror_signs)
            self.cleared_scales[root] = scale
        self.static_objects[root] = (IDENTITY, root)
        self.scale_signs[root] = np.where(scale < 0, -1.0, 1.0)

    def add_descendant(self, obj: Object) -> None:
        """Plan to clear the rotation of `obj` if it is static and axis-aligned with its root."""
        if obj.parent not in self.static_objects or not _is_static_child(obj, self.get_animation(obj)):
            return
        parent_to_root, root = self.static_objects[obj.parent]
        to_old_root = parent_to_root @ _get_local_matrix(obj)[:3, :3]
        self.static_objects[obj] = (to_old_root, root)
        to_new_root = self.data_transforms[root] @ to_old_root
        if not (is_axis_aligned(to_old_root) or is_axis_aligned(to_new_root)):
            return
        if not self._can_transform_data(obj):
            return
        inherited_signs = self.scale_signs.get(obj.parent, self.scale_signs[root])
        parent_signs = inherited_signs * self.scale_signs[root]  # relative to the root
        if inherited_signs.min() < 0:
            mirror_signs = inherited_signs  # Mirrors on two different axes would be a 180° rotation.
        else:
            mirror_signs = self._get_mirror_signs(to_new_root, get_local_scale(obj))
        scale, data_transform = _factor_out_scale(parent_signs[:, np.newaxis] * to_new_root, mirror_signs)
        if obj.type != "ARMATURE" or is_orthogonal(data_transform):
            self.data_transforms[obj] = data_transform
            self.cleared_scales[obj] = parent_signs * scale
            self.scale_signs[obj] = inherited_signs * np.sign(scale)

    def preserve_data_sharing(self) -> None:
        """Extend `data_transforms` to the static objects that share transformed data.

        An object is added only if its `matrix_basis` can compensate without shear or mirroring.
        """
        transforms_by_data = {
            obj.data: data_transform
            for obj, data_transform in reversed(self.data_transforms.items())
            if obj.data
        }
        for obj in self.static_objects:
            if obj in self.data_transforms or obj.data not in transforms_by_data:
                continue
            if obj.modifiers or not self._can_transform_data(obj):
                continue
            basis = np.array(obj.matrix_basis, float)[:3, :3]
            directions = normalize_columns(basis @ invert_matrix(transforms_by_data[obj.data]))
            if is_orthogonal(directions) and np.linalg.det(directions) > 0:
                self.data_transforms[obj] = transforms_by_data[obj.data]

    def preserve_exported_rotation(self, child: Object) -> None:
        """Assign the parent's data transform to an unrotated `child`, so that it is exported unrotated.

        This affects only a child whose own rotation is not applied.

        `preconditions.iter_fbx_failures` rejects the children for which this is impossible.
        """
        parent_transform = self._get_parent_data_transform(child)
        animation = self.get_animation(child)
        if (
            child in self.data_transforms
            or is_identity(parent_transform)
            or not is_orthogonal(parent_transform)
        ):
            return
        if not (is_exported_unrotated(child, animation) and self._can_transform_data(child)):
            return
        if animation.check_constant_rotation():
            if (offset := _find_euler_offset(animation, parent_transform.T)) is not None:
                self.data_transforms[child] = parent_transform
                self.euler_offsets[child] = offset
        elif animation.has_uniform_scale or animation.has_constant_scale:
            scale = get_local_scale(child)
            directions = normalize_columns(scale[:, np.newaxis] * parent_transform.T)
            if (scale > 0).all() and is_orthogonal(directions):
                self.data_transforms[child] = parent_transform

    def _create_clearing_change(self, child: Object, data_transform: Array, scale: Array) -> ObjectChange:
        """Return the change that sets the rotation of `child` to zero."""
        local_matrix = (
            affine_from_linear(self._get_parent_data_transform(child))
            @ _get_local_matrix(child)
            @ affine_from_linear(invert_matrix(data_transform))
        )
        linear_part = local_matrix[:3, :3]
        if is_close(np.abs(normalize_columns(linear_part)), IDENTITY):
            return ObjectChange(
                child,
                parent_inverse=np.eye(4),
                rotation=IDENTITY,
                scale=linear_part.diagonal(),
                location=local_matrix[:3, 3],
            )
        # The parent keeps its rotation, so the parent inverse matrix must compensate for it.
        basis = affine_from_linear(np.diag(scale))
        basis[:3, 3] = child.matrix_basis.translation[:]
        parent_inverse = local_matrix @ np.linalg.inv(basis)
        return ObjectChange(child, parent_inverse=parent_inverse, rotation=IDENTITY, scale=scale)

    def create_change(self, obj: Object) -> ObjectChange | None:
        """Return the change that `obj` needs, or None if it needs none."""
        is_root = obj in self.root_rotations
        data_transform = self.data_transforms.get(obj, IDENTITY)
        parent_transform = IDENTITY if is_root else self._get_parent_data_transform(obj)
        target_rotation = self.root_rotations.get(obj, IDENTITY)
        tolerance = 1e-9 if target_rotation is IDENTITY else 1e-6  # float32 stores 0° exactly, but not 90°.
        has_target_rotation = obj not in self.cleared_scales or is_identity(
            target_rotation.T @ compute_basis_rotation(obj), tolerance
        )
        if has_target_rotation and is_identity(data_transform) and is_identity(parent_transform):
            return None
        if is_root:
            change = ObjectChange(obj, rotation=target_rotation, scale=self.cleared_scales[obj])
        elif (scale := self.cleared_scales.get(obj)) is not None:
            change = self._create_clearing_change(obj, data_transform, scale)
        else:
            parent_inverse = affine_from_linear(parent_transform) @ np.array(obj.matrix_parent_inverse, float)
            change = ObjectChange(obj, parent_inverse=parent_inverse)
            if obj in self.euler_offsets:
                change.euler_offset = self.euler_offsets[obj]
            elif not is_identity(data_transform):
                inverse_transform = affine_from_linear(np.linalg.inv(data_transform))
                change.basis = np.array(obj.matrix_basis, float) @ inverse_transform
        change.data_transform = None if is_identity(data_transform) else data_transform
        return change


def plan_changes(
    hierarchy: Sequence[Object],
    roots: Iterable[Object],
    get_animation: AnimationLookup,
    fixed_objects: Collection[Object],
    for_fbx: bool,
) -> list[ObjectChange]:
    """Return the changes that apply the rotations of `roots`, without modifying the scene.

    Args:
        hierarchy: `roots` and their descendants, with parents before their children.
        roots: The objects whose rotation is applied.
        get_animation: Returns the animation of an object.
        fixed_objects: Descendants whose local axes must not change.
        for_fbx: Leave each root at the rotation that the FBX exporter writes as zero.
    """
    planner = _Planner(get_animation, fixed_objects, for_fbx)
    root_set = set(roots)
    for obj in hierarchy:
        if obj in root_set:
            planner.add_root(obj)
        else:
            planner.add_descendant(obj)
    if for_fbx:
        for obj in hierarchy:
            if obj not in root_set:
                planner.preserve_exported_rotation(obj)
    planner.preserve_data_sharing()
    return [change for obj in hierarchy if (change := planner.create_change(obj))]
