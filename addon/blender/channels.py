"""Read and solve for the rotation channels of a target, subject to its rotation mode, locks and drivers.

Channel values are 3 Euler angles in radians, a (w, x, y, z) quaternion, or (angle, x, y, z).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import FLOAT32_NOISE, Array
from ..core.continuity import (
    compute_continuous_axis_angles,
    compute_continuous_eulers,
    compute_continuous_quaternions,
    find_nearest_axis_angle,
    find_nearest_euler,
    find_nearest_quaternion,
)
from ..core.conversions import matrix_from_quaternion
from ..core.euler import euler_from_matrix, matrix_from_euler
from .targets import Target, get_owner_object

_NON_EULER_PROPERTIES = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}


def get_rotation_property(target: Target) -> str:
    """Return the name of the property that the rotation mode of `target` uses."""
    return _NON_EULER_PROPERTIES.get(target.rotation_mode, "rotation_euler")


def get_channels(target: Target) -> Array:
    return np.array(getattr(target, get_rotation_property(target))[:])


def set_channels(target: Target, values: Array) -> None:
    setattr(target, get_rotation_property(target), values.tolist())


def _get_xyz_locks(target: Any) -> list[bool]:
    return list(target.lock_rotation[:])


def get_locked_axes(target: Target) -> list[str]:
    """Return the letters, out of W, X, Y and Z, of the rotation locks that affect `target`."""
    has_w_lock = target.rotation_mode in _NON_EULER_PROPERTIES and target.lock_rotations_4d
    locks = [has_w_lock and target.lock_rotation_w, *_get_xyz_locks(target)]
    return [axis for axis, is_locked in zip("WXYZ", locks, strict=True) if is_locked]


def get_driven_indices(target: Target) -> list[int]:
    """Return the indices of the rotation channels of `target` that have an unmuted driver."""
    animation_data = get_owner_object(target).animation_data
    if not animation_data:
        return []
    path = target.path_from_id(get_rotation_property(target))
    drivers = (animation_data.drivers.find(path, index=index) for index in range(4))
    return [index for index, driver in enumerate(drivers) if driver and not driver.mute]


def get_fixed_channels(target: Target) -> list[bool]:
    """Return a mask of the rotation channels of `target` that are locked or driven."""
    fixed_mask = _get_xyz_locks(target)
    if target.rotation_mode in _NON_EULER_PROPERTIES:
        fixed_mask = [target.lock_rotation_w, *fixed_mask] if target.lock_rotations_4d else [False] * 4
    for index in get_driven_indices(target):
        fixed_mask[index] = True
    return fixed_mask


def matrices_from_channels(mode: str, values: Array) -> Array:
    """Convert channel `values`, (..., 3) or (..., 4), in the rotation mode `mode` to (..., 3, 3) matrices.

    As in Blender, a zero quaternion or a zero axis is the identity.
    """
    if mode not in _NON_EULER_PROPERTIES:
        return matrix_from_euler(values, mode)
    quaternions = values
    if mode == "AXIS_ANGLE":
        half_angles = values[..., :1] / 2
        axes = values[..., 1:]
        lengths = np.linalg.norm(axes, axis=-1, keepdims=True)
        quaternions = np.concatenate([lengths * np.cos(half_angles), axes * np.sin(half_angles)], axis=-1)
    is_nonzero = quaternions.any(axis=-1, keepdims=True)
    return matrix_from_quaternion(np.where(is_nonzero, quaternions, (1, 0, 0, 0)))


def _get_delta_rotations(targets: Sequence[Target], mode: str) -> Array:
    """Return the (n, 3, 3) delta rotations of `targets`, or one (3, 3) identity if none has any."""
    if mode == "AXIS_ANGLE":  # Blender exposes no axis-angle delta.
        return np.eye(3)
    property_name = f"delta_{get_rotation_property(targets[0])}"
    identity = (1, 0, 0, 0) if mode == "QUATERNION" else (0, 0, 0)
    values = np.array([getattr(target, property_name, identity)[:] for target in targets], float)
    return np.eye(3) if (values == identity).all() else matrices_from_channels(mode, values)


def get_delta_rotation(target: Target) -> Array:
    """Return the (3, 3) delta rotation of `target`. The basis rotation is delta · channels."""
    return _get_delta_rotations([target], target.rotation_mode).reshape(3, 3)


def compute_basis_rotation(target: Target, values: Array | None = None) -> Array:
    """Return the basis rotation of `target` for the channel `values`, by default the current ones."""
    values = get_channels(target) if values is None else values
    rotation: Array = get_delta_rotation(target) @ matrices_from_channels(target.rotation_mode, values)
    return rotation


def _find_euler_channels(
    rotations: Array,
    mode: str,
    reference: Array,
    fixed_mask: NDArray[np.bool_],
    is_axis_aligned: NDArray[np.bool_],
) -> Array:
    """Return the Euler angles in the order `mode` that represent `rotations` and are nearest to `reference`.

    In the rows where `is_axis_aligned` is True, the angles are multiples of 90°.
    """
    angles = find_nearest_euler(rotations, mode, reference, fixed_mask)
    # In gimbal lock one angle is free, and takes an arbitrary value from `reference`.
    needs_rounding = is_axis_aligned & (np.abs(np.sin(2 * angles)).max(axis=1) > 1e-12)
    if needs_rounding.any():
        rounded_angles = np.where(fixed_mask, reference, np.round(reference / (math.pi / 2)) * (math.pi / 2))
        angles[needs_rounding] = find_nearest_euler(rotations, mode, rounded_angles, fixed_mask)[
            needs_rounding
        ]
    return angles


def _apply_euler_locks(targets: Sequence[Target], rotations: Array, current_values: Array) -> Array:
    """Restrict `rotations` to those that the locks of quaternion or axis-angle `targets` allow.

    Unless `lock_rotations_4d` is set, Blender applies the locks to XYZ Euler angles.
    """
    locks = np.array(
        [[False] * 3 if target.lock_rotations_4d else _get_xyz_locks(target) for target in targets]
    )
    if not locks.any():
        return rotations
    current_rotations = matrices_from_channels(targets[0].rotation_mode, current_values)
    current_angles = euler_from_matrix(current_rotations, "XYZ")
    new_angles = find_nearest_euler(rotations, "XYZ", current_angles, locks)
    locked_rotation = matrix_from_euler(np.where(locks, current_angles, new_angles), "XYZ")
    return np.where(np.reshape(locks.any(axis=1), (-1, 1, 1)), locked_rotation, rotations)


def find_nearest_channels(
    mode: str, rotations: Array, reference: Array, fixed_mask: ArrayLike = False
) -> Array:
    """Return the channel values nearest to `reference` that represent the (n, 3, 3) `rotations`.

    Channels in `fixed_mask` keep their `reference` values. A rotation within `FLOAT32_NOISE` of an
    axis-aligned one is snapped to it.
    """
    rounded_rotations = np.rint(rotations)
    is_axis_aligned = np.asarray(np.abs(rotations - rounded_rotations).max(axis=(1, 2)) < FLOAT32_NOISE)
    rotations = np.where(is_axis_aligned[:, np.newaxis, np.newaxis], rounded_rotations, rotations)
    if mode == "QUATERNION":
        values = find_nearest_quaternion(rotations, reference)
    elif mode == "AXIS_ANGLE":
        values = find_nearest_axis_angle(rotations, reference)
    else:
        values = _find_euler_channels(rotations, mode, reference, np.asarray(fixed_mask), is_axis_aligned)
    return np.where(fixed_mask, reference, np.where(np.abs(values) < 1e-14, 0.0, values))


def solve_channels(targets: Sequence[Target], basis_rotations: Array, current_values: Array) -> Array:
    """Return the channel values nearest to `current_values` that give `targets` the `basis_rotations`.

    All `targets` must have the same rotation mode. Locked and driven channels keep their values.
    """
    mode = targets[0].rotation_mode
    fixed_mask = np.array([get_fixed_channels(target) for target in targets])
    rotations = _get_delta_rotations(targets, mode).swapaxes(-1, -2) @ basis_rotations
    if mode in _NON_EULER_PROPERTIES:
        rotations = _apply_euler_locks(targets, rotations, current_values)
    return find_nearest_channels(mode, rotations, current_values, fixed_mask)


def compute_continuous_channels(target: Target, rotations: Array, start_values: Array) -> Array:
    """Return channel values for the (n, 3, 3) `rotations`, each row nearest to the previous row.

    The first row is nearest to `start_values`. Locked and driven channels of `target` keep their current
    values, so the result can represent different rotations.
    """
    mode = target.rotation_mode
    current_values = get_channels(target)
    fixed_mask = get_fixed_channels(target)
    if mode in _NON_EULER_PROPERTIES:
        current_rows = np.broadcast_to(current_values, (len(rotations), 4))
        rotations = _apply_euler_locks([target], rotations, current_rows)
        if mode == "QUATERNION":
            values = compute_continuous_quaternions(rotations, start_values)
        else:
            values = compute_continuous_axis_angles(rotations, start_values)
        return np.where(fixed_mask, current_values, values)
    if not any(fixed_mask):
        return compute_continuous_eulers(rotations, mode, start_values)
    shape = len(rotations), 3
    values = find_nearest_channels(
        mode, rotations, np.broadcast_to(current_values, shape), np.broadcast_to(fixed_mask, shape)
    )
    return np.where(fixed_mask, current_values, np.unwrap(np.vstack([start_values, values]), axis=0)[1:])
