"""The reference orientation of a model: the rotation that a gallery removes and Turn Original replaces.

It depends on neither the current frame nor the order of the selection.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from bpy.types import Object, PoseBone

from ..core.arrays import Array
from ..core.orientations import ORIENTATION_NAMES, get_orientation_matrix, nearest_orientation
from ..core.polar import nearest_rotation
from .actions import ActionBinding, ActionIndex
from .channels import (
    compute_basis_rotation,
    get_delta_rotation,
    get_rotation_property,
    matrices_from_channels,
)
from .constant_fcurves import (
    are_values_close,
    evaluate_start_values,
    get_component_fcurves,
    get_constant_values,
)
from .depsgraph import read_property_array
from .fcurves import get_drivers, get_playing_fcurves
from .geometry import GEOMETRY_TYPES
from .read import read, read_many
from .targets import Target, get_owner_object, get_parent, include_descendants
from .time_dependence import can_transform_vary, collect_dependencies, is_frame_dependent

_NON_ROTATING_CONSTRAINTS = {"COPY_LOCATION", "COPY_SCALE", "FLOOR", "LIMIT_DISTANCE", "LIMIT_LOCATION"}
_MAX_CANDIDATES = 200  # the largest roots, which can become the reference root
_MAX_VOTERS = 1000  # the largest roots, which contribute to the score of each candidate
_ALIGNMENT_TOLERANCE = 1e-4  # radians
_WORLD_ALIGNED_WEIGHT = 4  # Alignment with the world axes is usually intentional.


class Reference(NamedTuple):
    """World rotations of a root on the current frame, each with shape (3, 3)."""

    rotation: Array  # the root's rotation without its own animation
    parent_motion: Array  # the rotation from its parent's rest rotation to the animated one


def snap_rotation(rotation: Array) -> Array:
    """Return the cube orientation nearest to `rotation`."""
    return get_orientation_matrix(ORIENTATION_NAMES[nearest_orientation(rotation)[0]])


def _get_likely_bindings(obj: Object, actions: ActionIndex, data_path: str) -> list[ActionBinding]:
    """Return the bindings that animate `data_path` of `obj`, playing ones first, then sorted by name."""
    bindings = [
        binding for binding in actions.get_bindings(obj) if not binding.owners or obj in binding.owners.likely
    ]
    bindings = [
        binding
        for binding in bindings
        if data_path in binding.fcurves_by_path and get_component_fcurves(binding, data_path)
    ]
    return sorted(bindings, key=lambda binding: (not binding.is_playing, binding.action.name))


def _get_animated_start(obj: Object, actions: ActionIndex, data_path: str) -> Array | None:
    """Return the initial value of `data_path` on `obj` if keyframes or a driver vary it, otherwise None."""
    bindings = _get_likely_bindings(obj, actions, data_path)
    driven_indices = [fcurve.array_index for fcurve in get_drivers(obj) if fcurve.data_path == data_path]
    constants: list[Any] = [get_constant_values(binding, data_path) for binding in bindings]
    if not driven_indices and all(
        value is not None and are_values_close(value, constants[0]) for value in constants
    ):
        return None
    start_value = (
        evaluate_start_values(bindings[0], data_path) if bindings else np.array(getattr(obj, data_path)[:])
    )
    start_value[driven_indices] = np.take(obj.bl_rna.properties[data_path].default_array[:], driven_indices)  # type: ignore[attr-defined]
    return start_value


def _get_rest_basis(obj: Object, actions: ActionIndex) -> Array | None:
    """Return the basis rotation of `obj` without its animation, or None if the rotation is static.

    A single pose cannot distinguish a static tilt from animation, so the first pose is snapped to a cube
    orientation. The parent's axes, in which the animation was authored, then stay level.
    """
    data_path = get_rotation_property(obj)
    mode = obj.rotation_mode
    channels = _get_animated_start(obj, actions, data_path)
    delta_path = f"delta_{data_path}"
    deltas = _get_animated_start(obj, actions, delta_path) if hasattr(obj, delta_path) else None
    if channels is None and deltas is None:
        return None
    delta = get_delta_rotation(obj) if deltas is None else snap_rotation(matrices_from_channels(mode, deltas))
    if channels is None:
        rest_basis: Array = delta @ get_delta_rotation(obj).T @ compute_basis_rotation(obj)
    else:
        rest_basis = delta @ snap_rotation(matrices_from_channels(mode, channels))
    return rest_basis


def get_rest_local_rotation(obj: Object, actions: ActionIndex) -> Array:
    """Return the rotation of `obj` relative to its parent, without its animation or constraints."""
    rest_basis = _get_rest_basis(obj, actions)
    parent_inverse = nearest_rotation(np.array(obj.matrix_parent_inverse))
    rotation: Array = parent_inverse @ (compute_basis_rotation(obj) if rest_basis is None else rest_basis)
    return rotation


def _has_animated_constraint(obj: Object) -> bool:
    """Return True if a constraint can rotate `obj` differently on different frames."""
    if all(constraint.type in _NON_ROTATING_CONSTRAINTS for constraint in obj.constraints):
        return False
    return any(
        is_frame_dependent(data_block)
        or (getattr(data_block, "animation_data", None) and get_playing_fcurves(data_block))
        for data_block in collect_dependencies([obj])
    )


def _get_unconstrained_rotation(obj: Object) -> Array:
    """Return the world rotation that `obj` has from its parent and its channels alone."""
    parent = get_parent(obj)
    if parent is None:
        return compute_basis_rotation(obj)
    parent_rotation = np.eye(3) if obj.parent_type == "VERTEX" else read(parent).matrix
    parent_inverse = nearest_rotation(np.array(obj.matrix_parent_inverse))
    rotation: Array = parent_rotation @ parent_inverse @ compute_basis_rotation(obj)
    return rotation


def _remove_animation(obj: Object, rotation: Array, actions: ActionIndex) -> Array:
    """Return the world `rotation` of `obj`, with its animated basis rotation replaced by the rest rotation.

    Animated constraints count as animation, and are removed too.
    """
    if _has_animated_constraint(obj):
        rotation = _get_unconstrained_rotation(obj)
    rest_basis = _get_rest_basis(obj, actions)
    return rotation if rest_basis is None else rotation @ compute_basis_rotation(obj).T @ rest_basis


def _get_animated_rotation(target: Target | None, actions: ActionIndex) -> Array:
    """Return the world rotation from the rest rotation of `target` to its rotation on the current frame."""
    if target is None or not can_transform_vary(target):
        return np.eye(3)
    obj = get_owner_object(target)
    rotation = read(target).matrix
    obj_rotation = read(obj).matrix
    if not (np.isfinite(rotation).all() and np.isfinite(obj_rotation).all()):
        return np.eye(3)
    rest_rotation = _get_parent_motion(obj, actions).T @ _remove_animation(obj, obj_rotation, actions)
    if isinstance(target, PoseBone):
        rest_rotation = rest_rotation @ nearest_rotation(np.array(target.bone.matrix_local))
    animated_rotation: Array = rotation @ rest_rotation.T
    return animated_rotation


def _get_parent_motion(obj: Object, actions: ActionIndex) -> Array:
    return _get_animated_rotation(None if obj.parent_type == "VERTEX" else get_parent(obj), actions)


def get_reference(root: Object) -> Reference:
    """Return the reference orientation of the model whose reference root is `root`."""
    actions = ActionIndex()
    return Reference(_remove_animation(root, read(root).matrix, actions), _get_parent_motion(root, actions))


def get_rest_rotation(root: Object) -> Array:
    """Return the world rotation of `root` without its own or its ancestors' animation."""
    reference = get_reference(root)
    rest_rotation: Array = reference.parent_motion.T @ reference.rotation
    return rest_rotation


def _measure_sizes(roots: Sequence[Object], actions: ActionIndex) -> Array:
    """Return, for each root, the total area of the undeformed bounding boxes in its hierarchy."""

    @cache
    def measure_mesh(mesh: Any) -> Array:
        points = read_property_array(mesh.vertices, "co", np.float32, 3).reshape(-1, 3)
        return np.ptp(points, axis=0) if len(points) else np.zeros(3)

    root_indices: dict[Any, int] = {root: index for index, root in enumerate(roots)}
    scales: dict[Any, Array] = {}
    sizes = np.zeros(len(roots))
    for obj in include_descendants(roots):
        start_scale = _get_animated_start(obj, actions, "scale") if obj.animation_data else None
        scale = np.abs(obj.scale[:] if start_scale is None else start_scale)
        scales[obj] = scale * (np.cbrt(scales[obj.parent].prod()) if obj.parent in scales else 1)
        if obj not in root_indices:
            root_indices[obj] = root_indices[obj.parent]
        if obj.type in GEOMETRY_TYPES:
            extent = measure_mesh(obj.data) if obj.type == "MESH" else np.ptp(np.array(obj.bound_box), axis=0)
            x, y, z = extent * scales[obj]
            sizes[root_indices[obj]] += x * y + y * z + z * x
    return sizes


def select_reference_root(roots: Sequence[Object]) -> Object:
    """Return the root whose axes are aligned with the largest share of the model's surface area.

    A small rotated part, such as an open lid, therefore does not define the reference orientation. Ties go
    to the largest root. The result does not depend on the order of `roots`.
    """
    if len(roots) == 1:
        return roots[0]
    roots = sorted(roots, key=lambda root: root.name_full)
    actions = ActionIndex()
    rotations = np.nan_to_num(read_many(roots).matrix)
    rotations[~rotations.any(axis=(1, 2))] = np.eye(3)
    is_static = np.array(
        [_get_rest_basis(root, actions) is None and not _has_animated_constraint(root) for root in roots]
    )
    for index in np.flatnonzero(~is_static).tolist():
        rotations[index] = _remove_animation(roots[index], rotations[index], actions)
    sizes = _measure_sizes(roots, actions)
    sizes = (sizes / (sizes.max() or 1)).round(5) + 1e-6
    is_world_aligned = is_static & (nearest_orientation(rotations)[1] < _ALIGNMENT_TOLERANCE)
    weights = sizes * np.where(is_world_aligned, _WORLD_ALIGNED_WEIGHT, 1)
    size_order = np.argsort(-sizes, kind="stable")
    candidates = size_order[:_MAX_CANDIDATES]
    voters = size_order[:_MAX_VOTERS]
    offsets = nearest_orientation(np.einsum("aji,bjk->abik", rotations[candidates], rotations[voters]))[1]
    scores = ((offsets < _ALIGNMENT_TOLERANCE) @ weights[voters]).round(9)
    return roots[int(candidates[scores.argmax()])]
