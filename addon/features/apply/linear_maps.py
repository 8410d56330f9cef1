"""Predicates and helpers for the 3×3 linear maps that Apply Rotation moves into object data."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array

ALIGNMENT_TOLERANCE = 2e-5
"""The largest error in a matrix element that importers leave in a 90° rotation."""

IDENTITY = np.eye(3)


def normalize_columns(matrix: Array) -> Array:
    """Return `matrix` with its non-zero columns scaled to unit length."""
    normalized: Array = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-30)
    return normalized


def is_close(first: Array, second: Array, tolerance: float = ALIGNMENT_TOLERANCE) -> bool:
    """Return True if no element of `first` differs from that of `second` by more than `tolerance`."""
    return bool(np.abs(first - second).max() <= tolerance)


def is_identity(matrix: Array, tolerance: float = 1e-9) -> bool:
    return is_close(matrix, IDENTITY, tolerance)


def is_axis_aligned(matrix: Array) -> bool:
    """Return True if `matrix` is invertible and maps each coordinate axis onto a coordinate axis."""
    directions = normalize_columns(matrix)
    return is_close(directions, np.rint(directions)) and bool(np.linalg.det(np.rint(directions)))


def is_orthogonal(matrix: Array) -> bool:
    """Return True if `matrix` is a rotation or a reflection, without scale or shear."""
    return is_close(matrix @ matrix.T, IDENTITY)


def round_if_near_integer(matrix: Array) -> Array:
    """Round `matrix` if all its elements are nearly integers, so that 90° rotations are exact."""
    rounded: Array = np.rint(matrix) + 0.0  # Adding 0.0 converts -0.0 to 0.0.
    return rounded if is_close(matrix, rounded, 1e-6) else matrix


def invert_matrix(matrix: Array) -> Array:
    """Return the inverse of `matrix`. An exact 90° rotation, the common case, is transposed for speed."""
    return matrix.T if np.array_equal(matrix @ matrix.T, IDENTITY) else np.linalg.inv(matrix).astype(float)


def affine_from_linear(matrix: ArrayLike, pivot: Array | None = None) -> Array:
    """Return the 4×4 transform that applies the 3×3 `matrix` about `pivot`, by default the origin."""
    affine = np.eye(4)
    affine[:3, :3] = matrix
    if pivot is not None:
        affine[:3, 3] = pivot - affine[:3, :3] @ pivot
    return affine
