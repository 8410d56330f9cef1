"""The nearest rotation of a matrix: the orthogonal factor of its polar decomposition.

It is computed by Newton's iteration on cofactors, which is faster than an SVD and supports rank 2.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import FLOAT32_NOISE, Array, format_batch_index, iter_blocks, to_matrix_array
from .diagnostics import RotationError

MAX_SKEW = 0.35
"""The largest result of `compute_skew` for which a matrix is accepted as a sheared rotation."""

_ORTHONORMAL_TOLERANCE = 4e-15  # The float64 rounding error of a rotation matrix.
_MAX_ITERATIONS = 40  # The worst-conditioned float64 matrix needs about ten.


class MatrixClassification(NamedTuple):
    """How each matrix of a block deviates from a rotation, ignoring scale along its local axes."""

    is_finite: NDArray[np.bool_]
    rank: NDArray[np.int_]  # 3, 2 or 1. Rank 0 is reported as 1.
    is_mirrored: NDArray[np.bool_]
    shear: Array  # The largest absolute cosine between two columns.

    @property
    def is_invalid(self) -> NDArray[np.bool_]:
        """True for each matrix without a nearest rotation. `describe_defect` gives the cause."""
        return self.is_mirrored | (self.rank < 3)


def nearest_rotation(matrix: ArrayLike) -> Array:
    """Return the rotation nearest to a rounded, scaled or sheared matrix, in the Frobenius norm.

    Args:
        matrix: Shape (..., 3, 3), (..., 3, 4) or (..., 4, 4), or a `mathutils.Matrix`.

    Returns:
        The orthogonal factors of the polar decompositions, of shape (..., 3, 3).

    Raises:
        RotationError: `matrix` has another shape, or is mirrored, singular or not finite.
    """
    matrices = to_matrix_array(matrix)
    rotations = np.empty(matrices.shape)
    for rows, block in iter_rotation_blocks(matrices):
        rotations.reshape(-1, 3, 3)[rows] = block.transpose(2, 0, 1)
    return rotations


def iter_rotation_blocks(matrices: NDArray[Any]) -> Iterator[tuple[slice, Array]]:
    """Like `iter_blocks`, but yield nearest rotations. Raise `RotationError` for a matrix that has none."""
    for rows, block in iter_blocks(matrices):
        if not _is_rotation_block(block):
            classification = classify_matrices(block)
            is_invalid = classification.is_invalid
            if is_invalid.any():
                index = int(is_invalid.argmax())
                location = format_batch_index(rows.start + index, matrices.shape[:-2])
                raise RotationError(f"The matrix{location} {describe_defect(classification, index)}")
            block = orthogonalize_block(block)
        yield rows, block


def classify_matrices(block: Array) -> MatrixClassification:
    """Classify the matrices of a (3, 3, n) `block`.

    Modifies `block`: each matrix is scaled to a largest absolute entry of 1, or zeroed if it is not finite.
    """
    max_entries = np.abs(block).max(axis=(0, 1))
    is_finite = np.isfinite(max_entries)
    if not is_finite.all():
        block[..., ~is_finite] = max_entries[~is_finite] = 0
    block /= np.maximum(max_entries, 1e-300)

    unit_axes = block / np.maximum(np.sqrt(np.einsum("ijn,ijn->jn", block, block)), 1e-150)
    cofactors = _compute_cofactors(unit_axes)
    volume = np.einsum("jn,jn->n", unit_axes[0], cofactors[0])
    area = np.sqrt(_compute_squared_norms(cofactors))
    spans_plane = area > FLOAT32_NOISE
    spans_space = spans_plane & (np.abs(volume) > FLOAT32_NOISE * area)
    return MatrixClassification(
        is_finite=is_finite,
        rank=1 + spans_plane + spans_space,
        is_mirrored=spans_space & (volume < 0),
        shear=np.abs(np.einsum("ijn,ijn->jn", unit_axes, unit_axes[:, (1, 2, 0)])).max(axis=0),
    )


def describe_defect(classification: MatrixClassification, index: int) -> str:
    """Return the reason why the matrix at `index` of `classification` has no nearest rotation.

    The text completes a sentence that starts with "The matrix", for example "is singular: ...".
    """
    if not classification.is_finite[index]:
        return "contains a value that is not finite"
    if classification.is_mirrored[index]:
        return "is mirrored: its determinant is negative, so it is not a rotation"
    return "is singular: no rotation can be recovered from it"


def orthogonalize_block(block: Array, tolerance: float = 1e-8) -> Array:
    """Return the nearest rotations for a `block` of matrices that have rank 2 or 3 and are not mirrored.

    This is Newton's polar iteration with Frobenius scaling: average M and M⁻ᵀ, both scaled to the norm of a
    rotation. Using cofactors instead of the inverse avoids division by the determinant, and the first
    iteration reconstructs the missing axis of a rank-2 matrix. It stops at a step below `tolerance`.
    """
    for _ in range(_MAX_ITERATIONS):
        block = block * np.sqrt(0.75 / _compute_squared_norms(block))
        cofactors = _compute_cofactors(block)
        cofactors *= np.sqrt(0.75 / _compute_squared_norms(cofactors))
        step_size = np.abs(block - cofactors).max()
        block += cofactors
        if step_size < tolerance:  # Convergence is quadratic, so the remaining error is step_size².
            break
    return block


@np.errstate(all="ignore")
def solve_basis_rotation(parent_transform: Array, scale: Array, target_rotation: Array) -> Array:
    """Return B such that the nearest rotation of `parent_transform` · B · diag(`scale`) is `target_rotation`.

    The arguments have shapes (n, 3, 3), (n, 3) and (n, 3, 3). B is NaN where no solution exists.

    With P = `parent_transform`, G = diag(`scale`) and R = `target_rotation`, B is the orthogonal factor of
    Pᵀ · R · G⁻¹ = B · K. Then Rᵀ · P · B · G = G · K · G is symmetric positive definite, as the second
    factor of a polar decomposition must be.
    """
    is_zero = scale == 0
    if is_zero.any():  # Approach zero scale from the side on which the product is not mirrored.
        parent_signs = np.where(np.linalg.det(parent_transform) < 0, -1, 1)
        signs = np.sign(np.where(is_zero, 1, scale).prod(axis=1)) * parent_signs
        epsilon = signs * 1e-9 * np.where(is_zero, np.inf, np.abs(scale)).min(axis=1)
        scale = np.where(is_zero, epsilon[:, np.newaxis], scale)
    products = parent_transform.swapaxes(1, 2) @ target_rotation / scale[:, np.newaxis]
    block = products.transpose(1, 2, 0).copy()
    classification = classify_matrices(block)
    is_unsolvable = (classification.rank < 2) | classification.is_mirrored | (is_zero.sum(axis=1) > 1)
    block[..., is_unsolvable] = np.eye(3)[..., np.newaxis]
    return np.where(is_unsolvable, np.nan, orthogonalize_block(block)).transpose(2, 0, 1)


@np.errstate(all="ignore")
def compute_skew(matrices: Array) -> Array:
    """Return the largest absolute cosine between two axes of each of the (n, 3, 3) `matrices`.

    The value is computed for the columns and for the rows, and the smaller one is returned. A rotation that
    is multiplied by a scale matrix on the left or on the right therefore gives 0.
    """
    axes = np.array([matrices, matrices.swapaxes(1, 2)])
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    max_cosines = np.abs(axes.swapaxes(2, 3) @ axes - np.eye(3)).max(axis=(2, 3))
    skew: Array = np.nan_to_num(max_cosines, nan=1).min(axis=0)
    return skew


def _compute_cofactors(block: Array) -> Array:
    """Return det(M)·M⁻ᵀ for each matrix M of `block`. Each row is the cross product of M's other two rows."""
    cofactors = np.empty_like(block)
    for i in range(3):
        a, b = block[i - 2], block[i - 1]
        for j in range(3):
            np.subtract(a[j - 2] * b[j - 1], a[j - 1] * b[j - 2], out=cofactors[i, j])
    return cofactors


def _compute_squared_norms(block: Array) -> Array:
    squared_norms: Array = np.einsum("ijn,ijn->n", block, block)
    return squared_norms


def _is_rotation_block(block: Array) -> bool:
    """Return True if every matrix of `block` is a rotation, within float64 rounding error.

    The first two rows must be orthonormal, and the third row must be their cross product.
    """
    x, y, z = block
    residuals = np.empty((6, block.shape[-1]))
    with np.errstate(all="ignore"):
        np.einsum("ijn,ijn->in", block[:2], block[:2], out=residuals[:2])
        residuals[:2] -= 1
        np.einsum("jn,jn->n", x, y, out=residuals[2])
        for i in range(3):
            np.subtract(x[i - 2] * y[i - 1], x[i - 1] * y[i - 2], out=residuals[3 + i])
        residuals[3:] -= z
    return bool(residuals.max() <= _ORTHONORMAL_TOLERANCE and residuals.min() >= -_ORTHONORMAL_TOLERANCE)
