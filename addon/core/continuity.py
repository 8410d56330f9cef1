"""Selection of rotation channel values that are continuous with previous values.

Many quaternions, axis-angle pairs or Euler angles encode the same rotation, and these functions return the
one nearest to the previous value. The `find_nearest_*` functions take one rotation or a batch. The
`compute_continuous_*` functions take (n, 3, 3) matrices in chronological order, and keep each row of the
result nearest to the preceding row. Angles are in radians.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .conversions import axis_angle_from_matrix, quaternion_from_axis_angle
from .euler import compute_alternate_euler, euler_from_matrix, get_axis_indices, is_gimbal_locked


def unwrap_angles(angles: Array, previous: Array) -> Array:
    """Return `angles` plus the multiples of 2π that bring them nearest to `previous`.

    An angle that differs from `previous` by exactly ±π is returned unchanged.
    """
    unwrapped: Array = angles + math.tau * np.round((previous - angles) / math.tau * (1 - 1e-9))
    return unwrapped


def find_nearest_euler(matrix: Array, order: str, previous: Array, is_locked: ArrayLike = False) -> Array:
    """Return the (..., 3) Euler angles (x, y, z) of `matrix` that are nearest to `previous`.

    Prefer a solution that does not change the components where `is_locked` is True.
    """
    first_axis, _, last_axis = get_axis_indices(order)
    principal = euler_from_matrix(matrix, order, first_angle=previous[..., first_axis])
    alternate = compute_alternate_euler(principal, order)
    is_singular = is_gimbal_locked(matrix, order)
    if is_singular.any():  # In gimbal lock, either the first or the last angle can keep its value.
        inverse = matrix.swapaxes(-1, -2)
        with_last_angle = -euler_from_matrix(inverse, order[::-1], first_angle=-previous[..., last_axis])
        alternate = np.where(is_singular[..., np.newaxis], with_last_angle, alternate)
    candidates = unwrap_angles(np.array([principal, alternate]), previous)
    weights = np.where(is_locked, 1e6, 1)
    costs = (weights * (candidates - previous) ** 2).sum(axis=-1, keepdims=True).round(9)
    nearest: Array = np.where(costs[1] < costs[0], candidates[1], candidates[0])
    return nearest


def find_nearest_quaternion(matrix: Array, previous: Array) -> Array:
    """Return the (..., 4) quaternion (w, x, y, z) of `matrix` in the same hemisphere as `previous`."""
    quaternion = quaternion_from_axis_angle(*axis_angle_from_matrix(matrix))
    return quaternion * _compute_hemisphere_signs(quaternion, previous)


def find_nearest_axis_angle(matrix: Array, previous: Array) -> Array:
    """Return the (..., 4) values (angle, x, y, z) of `matrix` that are nearest to `previous`.

    The axis is in the same hemisphere as the previous axis, so the angle can be outside [0, π].
    """
    axis, angle = axis_angle_from_matrix(matrix)
    angle = angle[..., np.newaxis]
    previous_angle, previous_axis = previous[..., :1], previous[..., 1:]
    axis = np.where((angle < 1e-9) & previous_axis.any(axis=-1, keepdims=True), previous_axis, axis)
    signs = _compute_hemisphere_signs(axis, previous_axis)
    return np.concatenate([unwrap_angles(angle * signs, previous_angle), axis * signs], axis=-1)


def compute_continuous_quaternions(matrices: Array, initial: Array) -> Array:
    """Return (n, 4) quaternions (w, x, y, z) without sign flips, continuing from `initial`."""
    quaternions = quaternion_from_axis_angle(*axis_angle_from_matrix(matrices))
    return quaternions * _compute_cumulative_signs(quaternions, initial)


def compute_continuous_axis_angles(matrices: Array, initial: Array) -> Array:
    """Return (n, 4) rows (angle, x, y, z) without axis flips or 2π jumps, continuing from `initial`."""
    axes, angles = axis_angle_from_matrix(matrices)
    has_axis = angles > 1e-9  # The axis of the identity is undefined, so it is copied from a neighboring row.
    axes = _fill_forward(axes, has_axis, axes[has_axis.argmax()])
    signs = _compute_cumulative_signs(axes, initial[1:])
    return np.hstack([_unwrap_sequence(angles[:, np.newaxis] * signs, initial[:1]), axes * signs])


def compute_continuous_eulers(matrices: Array, order: str, initial: Array) -> Array:
    """Return (n, 3) Euler angles (x, y, z) in `order` without jumps, continuing from `initial`."""
    is_regular = ~is_gimbal_locked(matrices, order)
    angles = euler_from_matrix(matrices, order)
    principal = angles[is_regular]
    alternate = compute_alternate_euler(principal, order)
    previous = np.vstack([initial, principal])[:-1]
    principal_cost, alternate_cost = (
        np.abs(unwrap_angles(candidate, previous) - previous).sum(axis=1)
        for candidate in (principal, alternate)
    )
    uses_alternate = np.cumsum(alternate_cost < principal_cost - 1e-9) % 2 == 1
    angles[is_regular] = np.where(uses_alternate[:, np.newaxis], alternate, principal)

    # In gimbal lock, the first angle keeps its previous value.
    first_axis = get_axis_indices(order)[0]
    first_angles = _fill_forward(angles[:, first_axis], is_regular, initial[first_axis])
    angles[~is_regular] = euler_from_matrix(matrices[~is_regular], order, first_angles[~is_regular])
    return _unwrap_sequence(angles, initial)


def _compute_hemisphere_signs(vectors: Array, references: Array) -> Array:
    """Return (..., 1) signs: -1 where the dot product of `vectors` and `references` is negative, else 1."""
    return np.where((vectors * references).sum(axis=-1, keepdims=True) < 0, -1.0, 1.0)


def _compute_cumulative_signs(vectors: Array, initial: Array) -> Array:
    """Return (n, 1) signs that put each row of `vectors` in the hemisphere of the preceding row."""
    return _compute_hemisphere_signs(vectors, np.vstack([initial, vectors[:-1]])).cumprod(axis=0)


def _fill_forward(values: Array, is_valid: ArrayLike, initial: ArrayLike) -> Array:
    """Replace each invalid row of `values` with the last valid row, or with `initial` if there is none."""
    source_rows = np.maximum.accumulate(np.where(is_valid, np.arange(1, len(values) + 1), 0))
    filled: Array = np.concatenate([np.array([initial], dtype=np.float64), values])[source_rows]
    return filled


def _unwrap_sequence(angles: Array, initial: Array) -> Array:
    return np.unwrap(np.vstack([initial, angles]), axis=0)[1:]
