"""Compute the 3×3 linear transform of a target in world, parent or basis space."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix

from ..core.arrays import Array
from ..core.conventions import AxisMapping, Convention, get_axis_mapping
from ..core.diagnostics import RotationError
from ..core.formatting import SPACES
from .targets import (
    Target,
    get_active_constraints,
    get_owner_object,
    get_parent,
    get_target_kind,
    iter_ancestry,
)


def check_space(space: str) -> None:
    """Raise RotationError unless `space` is one of `SPACES`."""
    if not isinstance(space, str) or space not in SPACES:
        raise RotationError(f"Unknown space {space!r}: expected one of {', '.join(SPACES)}")


def get_target_axes(target: Target, space: str, convention: Convention) -> AxisMapping:
    """Return the axis mapping of `convention` for `target` and for its reference frame in `space`."""
    if convention.local_by_kind is None:
        return convention
    reference = {"world": None, "parent": get_parent(target), "basis": target}[space]
    reference_kind = get_target_kind(reference) if reference else None
    return get_axis_mapping(convention, get_target_kind(target), reference_kind)


def group_by_axis_mapping(
    targets: Iterable[Target], space: str, convention: Convention
) -> dict[AxisMapping, list[int]]:
    """Return the indices of `targets`, grouped by the result of `get_target_axes`."""
    groups = defaultdict(list)
    for index, target in enumerate(targets):
        groups[get_target_axes(target, space, convention)].append(index)
    return groups


def _get_linear_part(matrix: Matrix) -> Array:
    return np.array([matrix[0][:3], matrix[1][:3], matrix[2][:3]])


def _compute_pseudoinverse(matrix: Array) -> Array:
    """Return the pseudoinverse of `matrix`, since a flattened parent still determines its child's rotation.

    A matrix with non-finite entries is returned unchanged.
    """
    return np.linalg.pinv(matrix, 1e-7).astype(float) if np.isfinite(matrix).all() else matrix


def _get_pose_to_space_matrix(bone: PoseBone, space: str) -> Array:
    if space == "world":
        return _get_linear_part(get_owner_object(bone).matrix_world)
    return _compute_pseudoinverse(_get_linear_part(bone.parent.matrix)) if bone.parent else np.eye(3)


def has_simple_parenting(obj: Object) -> bool:
    """Return True if the world matrix of the child `obj` is exactly parent · parent inverse · basis."""
    return obj.parent_type == "OBJECT" and not (
        get_active_constraints(obj) or obj.rigid_body or getattr(obj.parent.data, "use_path_follow", False)
    )


@np.errstate(all="ignore")
def get_matrix(target: Target, space: str) -> Array:
    """Return the last evaluated (3, 3) transform of `target` in `space`, including scale and shear."""
    if space == "basis":
        return _get_linear_part(target.matrix_basis)
    parent = get_parent(target)
    matrix: Array
    if isinstance(target, PoseBone):
        matrix = _get_pose_to_space_matrix(target, space) @ _get_linear_part(target.matrix)
    elif space == "world" or parent is None:
        matrix = _get_linear_part(target.matrix_world)
    elif has_simple_parenting(target):
        matrix = _get_linear_part(target.matrix_parent_inverse) @ _get_linear_part(target.matrix_basis)
    else:
        matrix = _compute_pseudoinverse(get_matrix(parent, "world")) @ _get_linear_part(target.matrix_world)
    return matrix


@np.errstate(all="ignore")
def matrix_from_channels(target: Target, space: str) -> Array:
    """Compose the (3, 3) transform of `target` in `space` without the depsgraph, ignoring constraints."""
    parent = get_parent(target)
    parent_matrix, inherited_scale = get_parent_transform(target, "parent" if space == "world" else space)
    matrix: Array = parent_matrix @ _get_linear_part(target.matrix_basis) * inherited_scale
    if parent and space == "world":
        matrix = matrix_from_channels(parent, space) @ matrix
    return matrix


def get_parent_transform(target: Target, space: str) -> tuple[Array, Array]:
    """Return a (3, 3) matrix P and a (3,) scale s such that `target`'s transform is P · basis · diag(s).

    The transform is in `space`, and excludes constraints.
    """
    parent = get_parent(target)
    scale = np.ones(3)
    if space == "basis" or parent is None:
        return np.eye(3), scale
    if isinstance(target, Object):
        parent_inverse = _get_linear_part(target.matrix_parent_inverse)
        return get_matrix(parent, "world") @ parent_inverse if space == "world" else parent_inverse, scale

    bone = target.bone
    parent_arguments: dict[str, Any] = {}
    if target.parent:
        parent_arguments["parent_matrix"] = target.parent.matrix
        parent_arguments["parent_matrix_local"] = bone.parent.matrix_local
    rest_matrix = _get_linear_part(
        bone.convert_local_to_pose(Matrix(), bone.matrix_local, **parent_arguments)
    )
    if bone.inherit_scale == "ALIGNED":  # The parent's scale is applied along the child's local axes.
        scale = np.linalg.norm(rest_matrix, axis=0)
    return _get_pose_to_space_matrix(target, space) @ (rest_matrix / np.where(scale, scale, 1)), scale


def get_local_scale(target: Target) -> Array:
    """Return the (3,) scale of `target`, multiplied by its delta scale if it is an object."""
    return np.array((target.scale * target.delta_scale if isinstance(target, Object) else target.scale)[:])


def get_scale_properties(target: Target, space: str) -> list[tuple[Target, str]]:
    """Return (owner, property name) for each scale that affects the transform of `target` in `space`."""
    includes_ancestors = space == "world" or (
        space == "parent" and isinstance(target, Object) and target.matrix_parent_inverse.is_negative
    )
    owners = list(iter_ancestry(target)) if includes_ancestors else [target]
    scales = [(owner, "scale") for owner in owners]
    return scales + [(owner, "delta_scale") for owner in owners if isinstance(owner, Object)]


def get_scale_signs(target: Target, space: str) -> Array:
    """Return the (3,) per-axis product of the signs of all scales that affect `target` in `space`."""
    scales = [getattr(owner, name)[:] for owner, name in get_scale_properties(target, space)]
    signs: Array = np.where(np.less(scales, 0), -1.0, 1.0).prod(axis=0)
    return signs


def get_origin(target: Target) -> Array:
    """Return the (3,) world position of the origin of `target`, which is the head of a bone."""
    matrix_world = get_owner_object(target).matrix_world
    origin = matrix_world @ target.head if isinstance(target, PoseBone) else matrix_world.translation
    return np.array(origin[:])
