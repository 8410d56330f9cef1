"""Read the rotations of targets, and estimate the rounding error of the results."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, EditBone, Object, PoseBone
from numpy.typing import NDArray

from ..core.arrays import FLOAT32_NOISE, Array
from ..core.conventions import AxisMapping, get_convention
from ..core.decomposition import (
    Decomposition,
    DecompositionBatch,
    decompose_matrices,
    estimate_float32_noise,
    merge_batches,
)
from ..core.diagnostics import RotationError
from .channels import get_rotation_property
from .depsgraph import find_unevaluated, is_unevaluated, read_property_array, read_session_uids
from .spaces import (
    check_space,
    get_matrix,
    get_scale_signs,
    get_target_axes,
    group_by_axis_mapping,
    matrix_from_channels,
)
from .targets import Target, describe_target, get_owner_object, iter_ancestry, validate_targets
from .unkeyed_values import evaluate_for_read

SMALL_ANGLE = 0.1
"""The angle, in radians, below which float32 noise can affect the six digits that a field displays."""

TRANSFORM_CHANNELS = (
    "rotation_euler",
    "rotation_quaternion",
    "rotation_axis_angle",
    "delta_rotation_euler",
    "delta_rotation_quaternion",
)
"""The properties that `estimate_noise` reads."""

ChannelGetter = Callable[[Target, str], Array]
"""Returns a target's values of one of `TRANSFORM_CHANNELS`: one row per frame, or one row if constant."""

_REST_ORIENTATION_NOISE = 8e-6
"""The error, in radians, of a bone's rest orientation, which Blender computes from head, tail and roll."""

_MATRIX_PROPERTIES = {"world": "matrix_world", "basis": "matrix_basis"}

_BULK_READ_SPEEDUP = 20
"""The approximate cost of reading one object's matrix individually, relative to `foreach_get`."""


def _is_bpy_object_collection(targets: Any) -> bool:
    """Return True if `targets` is a non-empty `bpy_prop_collection` of objects."""
    return hasattr(targets, "foreach_get") and isinstance(next(iter(targets), None), Object)


def _read_matrices_in_bulk(objects: Any, space: str) -> NDArray[Any]:
    column_major = read_property_array(objects, _MATRIX_PROPERTIES[space], np.float32, 16).reshape(-1, 4, 4)
    return column_major[:, :3, :3].transpose(0, 2, 1)


def _read_matrices(targets: Sequence[Target], space: str) -> NDArray[Any]:
    """Return the (n, 3, 3) transforms of `targets` in `space`, using `foreach_get` where it is faster."""
    if space in _MATRIX_PROPERTIES:
        if _is_bpy_object_collection(targets):
            return _read_matrices_in_bulk(targets, space)
        count = len(targets)
        is_bulk_faster = count > _BULK_READ_SPEEDUP and count * _BULK_READ_SPEEDUP > len(bpy.data.objects)
        if is_bulk_faster and all(isinstance(target, Object) for target in targets):
            all_uids = read_session_uids(bpy.data.objects)
            order = all_uids.argsort()
            indices = order[all_uids.searchsorted(read_session_uids(targets), sorter=order)]
            matrices: NDArray[Any] = _read_matrices_in_bulk(bpy.data.objects, space)[indices]
            return matrices
    return np.array([get_matrix(target, space) for target in targets]).reshape(-1, 3, 3)


def decompose_in_convention(
    matrices: NDArray[Any],
    targets: Sequence[Target],
    space: str,
    convention_name: str,
    get_signs: Callable[[int], Array],
) -> DecompositionBatch:
    """Decompose the transforms of `targets` in a convention, whose axes can depend on the target's kind.

    `matrices` has shape (frames × targets, 3, 3), in frame-major order. `get_signs` returns the (3,) scale
    signs for a row index, as for `decompose_matrices`.
    """
    convention = get_convention(convention_name)
    if convention.local_by_kind is None or not len(matrices):
        return decompose_matrices(matrices, convention, get_signs)

    def decompose_group(axes: AxisMapping, target_indices: list[int]) -> tuple[list[int], DecompositionBatch]:
        frame_starts = np.arange(0, len(matrices), len(targets))
        rows = np.add.outer(frame_starts, target_indices).ravel().tolist()
        return rows, decompose_matrices(matrices[rows], axes, lambda index: get_signs(rows[index]))

    groups = group_by_axis_mapping(targets, space, convention)
    return merge_batches([decompose_group(axes, indices) for axes, indices in groups.items()])


def read_evaluated(targets: Sequence[Target], space: str, convention: str) -> DecompositionBatch:
    """Decompose the last evaluated transforms of `targets`, without updating the depsgraph."""
    get_target_list = cache(lambda: list(targets))  # Indexing a `bpy_prop_collection` takes linear time.

    def get_signs(row: int) -> Array:
        return get_scale_signs(get_target_list()[row], space)

    return decompose_in_convention(_read_matrices(targets, space), targets, space, convention, get_signs)


@lru_cache(maxsize=8)
def decompose_cached(matrix: bytes, signs: bytes, axes: AxisMapping) -> Decomposition:
    """Decompose a (3, 3) `matrix` with (3,) scale `signs`, both passed as float64 bytes to be hashable."""
    return decompose_matrices(np.frombuffer(matrix).reshape(1, 3, 3), axes, lambda _: np.frombuffer(signs))[0]


def read_without_update(target: Target, space: str, convention: str) -> Decomposition:
    """Read the rotation of `target` without modifying any data, as draw callbacks require.

    An unevaluated target is read from its channels. Results are cached and must not be modified.
    """
    if is_unevaluated(get_owner_object(target)):
        matrix = matrix_from_channels(target, space)
    else:
        matrix = get_matrix(target, space)
    axes = get_target_axes(target, space, get_convention(convention))
    return decompose_cached(matrix.tobytes(), get_scale_signs(target, space).tobytes(), axes)


def read_rest_orientation(rig: Object, bone: EditBone, space: str, axes: AxisMapping) -> Decomposition:
    """Return the rest orientation of the edit bone `bone` of `rig`, in `space` and converted by `axes`.

    An edit bone has no rotation channels, so the space "basis" is treated as armature space.
    """
    matrix = np.array(bone.matrix, float)[:3, :3]
    signs = np.ones(3)
    if space == "world":
        matrix = get_matrix(rig, space) @ matrix
        signs = get_scale_signs(rig, space)
    elif space == "parent" and bone.parent:
        matrix = np.array(bone.parent.matrix, float)[:3, :3].T @ matrix
    return decompose_cached(matrix.tobytes(), signs.tobytes(), axes)


def require_rotation(target: Target, decomposition: Decomposition) -> Decomposition:
    """Return `decomposition`. Raise RotationError, naming `target`, if it is collapsed."""
    if "collapsed" in decomposition.flags:
        raise RotationError(
            f"{describe_target(target)} is collapsed, so it has no rotation: "
            "two or more of its axes have zero scale, or a value is not finite"
        )
    return decomposition


def read_many(
    targets: Iterable[Target] | Collection, space: str = "world", convention: str = "blender"
) -> DecompositionBatch:
    """Read the current rotations of several objects or pose bones.

    Args:
        targets: The n objects or pose bones, or a Collection for all of its objects, recursively.
        space: "world", "parent" or "basis".
        convention: The name of the axis convention of the result, such as "blender" or "y_up".

    Returns:
        The attributes that `read` returns, with one row per target: `matrix` has shape (n, 3, 3), `axis`
        has shape (n, 3), and `angle` and `offset` have shape (n,), in radians. The row of a collapsed
        target has NaN values, an empty `orientation` and the flag "collapsed".

    Raises:
        RotationError: A target is invalid or deleted, or `space` or `convention` is unknown.
    """
    check_space(space)
    get_convention(convention)
    collection = targets if isinstance(targets, Collection) else None
    resolved_targets: Any = targets
    if collection is not None:  # `objects` is faster to read than `all_objects`.
        resolved_targets = collection.all_objects if collection.children else collection.objects
    if _is_bpy_object_collection(resolved_targets):
        hidden_objects = find_unevaluated(resolved_targets, collection)
        if hidden_objects:  # Copy, since the temporary instancer can be linked to this collection.
            resolved_targets = list(resolved_targets)
    else:
        resolved_targets = validate_targets(resolved_targets)
        hidden_objects = find_unevaluated(list({get_owner_object(target) for target in resolved_targets}))
    with evaluate_for_read(hidden_objects):
        return read_evaluated(resolved_targets, space, convention)


def read(target: Target, space: str = "world", convention: str = "blender") -> Decomposition:
    """Read the current rotation of an object or pose bone, even if it is hidden or was just modified.

    Args:
        target: An Object or a PoseBone.
        space: "world", "parent" or "basis".
        convention: The name of the axis convention of the result, such as "blender" or "y_up".

    Returns:
        A decomposition with `matrix` (3, 3), `axis` (3,), `angle` in radians, `orientation` (the name of
        the nearest of the 24 axis-aligned orientations), `offset` (the angle to it, in radians) and
        `flags` (a set of "mirrored", "sheared" and "flattened").

    Raises:
        RotationError: `target` is invalid, deleted or collapsed, or `space` or `convention` is unknown.
    """
    return require_rotation(target, read_many([target], space, convention)[0])


def _get_current_values(target: Target, property_name: str) -> Array:
    return np.array([getattr(target, property_name)[:]])


@np.errstate(all="ignore")
def _is_round_angle(radians: Array) -> NDArray[np.bool_]:
    """Return a mask of the `radians` that have at most three significant digits, in radians or degrees."""
    magnitudes = np.abs([radians, np.degrees(radians)])
    steps = 10 ** (np.floor(np.log10(magnitudes)) - 2)
    rounding_errors = np.abs(np.rint(magnitudes / steps) * steps - magnitudes)
    is_round: NDArray[np.bool_] = (radians == 0) | (rounding_errors <= 3e-7 * magnitudes).any(axis=0)
    return is_round


def _get_angle_channels(target: Target, get_values: ChannelGetter) -> Array:
    """Return the rotation channels of `target` that are zero for the identity rotation."""
    values = get_values(target, get_rotation_property(target))
    return {"QUATERNION": values[:, 1:], "AXIS_ANGLE": values[:, :1]}.get(target.rotation_mode, values)


def _estimate_max_factor_angle(target: Target, space: str, get_values: ChannelGetter) -> Array | float:
    """Estimate, for each frame, the largest angle in radians among the rotations that compose `target`.

    These are its rotation channels, its delta rotation and its parent inverse matrix. Returns π if a bone's
    rest orientation or a constraint contributes to the transform in `space`.
    """
    if space != "basis" and (isinstance(target, PoseBone) or target.constraints):
        return math.pi
    max_angles: Array = np.abs(_get_angle_channels(target, get_values)).max(axis=1)
    if isinstance(target, PoseBone):
        return max_angles
    delta_eulers = get_values(target, "delta_rotation_euler")
    delta_quaternions = get_values(target, "delta_rotation_quaternion")
    max_angles = np.maximum(max_angles, np.abs(delta_eulers).max(axis=1))
    max_angles = np.maximum(max_angles, 2 * np.abs(delta_quaternions[:, 1:]).max(axis=1))
    parent_inverse_angle = 0.0 if space == "basis" else target.matrix_parent_inverse.to_quaternion().angle
    estimates: Array = np.maximum(max_angles, parent_inverse_angle)
    return estimates


def _is_significant_angle(
    target: Target, angles: Array, space: str, get_values: ChannelGetter
) -> NDArray[np.bool_]:
    """Return a mask of the small per-frame `angles` of `target` that are not caused by rounding error."""
    chain = list(iter_ancestry(target)) if space == "world" else [target]
    is_significant = np.ones(len(angles), bool)
    for member in chain:
        is_significant &= _estimate_max_factor_angle(member, space, get_values) <= SMALL_ANGLE
        if not is_significant.any():
            return is_significant
    is_above_noise = angles > FLOAT32_NOISE
    if is_above_noise.all():
        return is_significant
    has_nonzero_channel = np.zeros(len(angles), bool)
    has_round_channels = np.ones(len(angles), bool)
    for member in chain:
        values = _get_angle_channels(member, get_values)
        has_nonzero_channel |= values.any(axis=1)
        has_round_channels &= _is_round_angle(values).all(axis=1)
    is_significant &= is_above_noise | _is_round_angle(angles) | (has_nonzero_channel & has_round_channels)
    return is_significant


def estimate_noise(
    targets: Sequence[Target],
    decompositions: Decomposition | DecompositionBatch,
    space: str,
    get_values: ChannelGetter = _get_current_values,
) -> Array:
    """Return the rounding error, in radians, of each of `decompositions`. Smaller digits are not displayed.

    Blender stores float32, so a rotation is generally accurate to `FLOAT32_NOISE`. A small rotation whose
    factors are all small is more accurate, and keeps its leading digits. However, importers and edits leave
    rounding error in channels, so an angle below `FLOAT32_NOISE` counts only if it is a round number.

    `decompositions` has one row per target in `space` for each frame of `get_values`, in frame-major order.
    """
    angles = np.reshape(decompositions.angle, (-1, len(targets)))
    noise = np.where(angles == 0, FLOAT32_NOISE, estimate_float32_noise(angles))
    is_small = (angles > 0) & (angles < SMALL_ANGLE)
    for index in np.flatnonzero(is_small.any(axis=0)).tolist():
        is_significant = _is_significant_angle(targets[index], angles[:, index], space, get_values)
        noise[is_small[:, index] & ~is_significant, index] = FLOAT32_NOISE
    if space != "basis":
        offsets = np.reshape(decompositions.offset, angles.shape)
        is_bone = np.array([isinstance(target, PoseBone) for target in targets])
        is_rest_error = is_bone & (offsets > FLOAT32_NOISE / 2) & (offsets < _REST_ORIENTATION_NOISE)
        noise[is_rest_error] = _REST_ORIENTATION_NOISE
    return noise.ravel()
