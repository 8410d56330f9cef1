"""Conversions between rotation matrices, axis-angle, quaternions and rotation vectors.

Axis-angle is a unit axis and an angle in [0, π] by the right-hand rule. It is computed with `atan2` from
the result of `compute_unnormalized_quaternions`, so it is accurate at 0° and 180°.
Quaternions are scalar-first: (w, x, y, z).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import (
    FLOAT32_NOISE,
    FLOAT64_NOISE,
    Array,
    format_batch_index,
    iter_blocks,
    to_matrix_array,
    to_numeric_array,
)
from .diagnostics import RotationError
from .polar import iter_rotation_blocks

NoiseEstimator = Callable[[NDArray[np.intp]], Array | float]
"""Maps indices into a block to the rounding error of those matrices, which is at most `FLOAT32_NOISE`."""

_PRODUCT_INDICES = np.array([[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]])
"""The row of `products` in `compute_unnormalized_quaternions` for each entry of the symmetric 4·q·qᵀ."""


def axis_angle_from_matrix(matrix: ArrayLike) -> tuple[Array, Any]:
    """Convert rotation matrices to axes and angles.

    The identity gives angle 0 about (1, 0, 0). At 180°, the largest component of the axis is positive, and
    ties are resolved in the order y, x, z. If all values of a matrix are representable in float32, an angle
    within 1e-6 of π is returned as exactly π.

    Args:
        matrix: Shape (..., 3, 3), (..., 3, 4) or (..., 4, 4), or a `mathutils.Matrix`. A rounded, scaled or
            sheared matrix is replaced by its nearest rotation.

    Returns:
        Unit axes of shape (..., 3), and angles of shape (...) in radians, in [0, π].

    Raises:
        RotationError: `matrix` has another shape, or is mirrored, singular or not finite.
    """
    matrices = to_matrix_array(matrix)
    axes = np.empty(matrices.shape[:-1])
    angles = np.empty(matrices.shape[:-2])
    for rows, block in iter_rotation_blocks(matrices):
        block_axes, block_angles = axis_angle_from_block(block, _create_noise_estimator(matrices, rows.start))
        angles.reshape(-1)[rows] = block_angles
        for i in range(3):  # Three copies of length n are faster than n copies of length 3.
            axes.reshape(-1, 3)[rows, i] = block_axes[i]
    return axes, angles[()]


def matrix_from_axis_angle(axis: ArrayLike, angle: ArrayLike) -> Array:
    """Convert axes and angles to rotation matrices.

    Args:
        axis: Shape (..., 3), of any nonzero length.
        angle: Shape (...), in radians, by the right-hand rule. It broadcasts against the batch of `axis`.

    Returns:
        Rotation matrices of shape (..., 3, 3).

    Raises:
        RotationError: The shapes do not broadcast, an axis is zero, or a value is not finite.
    """
    axes = to_numeric_array(axis, "axis")
    angles = to_numeric_array(angle, "angle")
    if axes.shape[-1:] != (3,):
        raise RotationError(f"The axis must have three components, got shape {axes.shape}")
    try:
        batch_shape = np.broadcast_shapes(axes.shape[:-1], angles.shape)
    except ValueError:
        raise RotationError(
            f"Cannot broadcast axes of shape {axes.shape} with angles of shape {angles.shape}"
        ) from None

    matrices = np.empty((*batch_shape, 3, 3))
    axis_blocks = iter_blocks(np.broadcast_to(axes, (*batch_shape, 3)), item_ndim=1)
    angle_blocks = iter_blocks(np.broadcast_to(angles, batch_shape), item_ndim=0)
    for (rows, vectors), (_, block_angles) in zip(axis_blocks, angle_blocks, strict=True):
        max_components = np.abs(vectors).max(axis=0)
        for is_invalid, template in (
            (~np.isfinite(block_angles), "The angle{} is not finite"),
            (~np.isfinite(max_components), "The axis{} is not finite"),
            (max_components == 0, "The axis{} is zero: expected a nonzero vector"),
        ):
            if is_invalid.any():
                location = format_batch_index(rows.start + int(is_invalid.argmax()), batch_shape)
                raise RotationError(template.format(location))
        vectors /= max_components
        vectors *= np.sin(block_angles / 2) / np.sqrt(np.einsum("in,in->n", vectors, vectors))
        quaternions = np.vstack([np.cos(block_angles / 2), vectors]).T
        matrices.reshape(-1, 3, 3)[rows] = matrix_from_quaternion(quaternions)
    return matrices


def quaternion_from_axis_angle(axis: Array, angle: Array | float) -> Array:
    """Return (..., 4) unit quaternions for a unit `axis` (..., 3) and an `angle` (...) in radians."""
    angles = np.asarray(angle)[..., np.newaxis]
    return np.concatenate([np.sin((np.pi - angles) / 2), axis * np.sin(angles / 2)], axis=-1)


def matrix_from_quaternion(quaternion: ArrayLike) -> Array:
    """Return (..., 3, 3) rotation matrices for a `quaternion` of shape (..., 4) and any nonzero length."""
    w, x, y, z = np.moveaxis(np.asarray(quaternion, dtype=np.float64), -1, 0)
    ww, xx, yy, zz = w * w, x * x, y * y, z * z
    rows = np.array(
        [
            [(ww - yy) + (xx - zz), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), (ww - xx) + (yy - zz), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), (ww - xx) + (zz - yy)],
        ]
    )
    matrices: Array = np.moveaxis(rows / (ww + xx + yy + zz), (0, 1), (-2, -1))
    return matrices


def matrix_from_rotation_vector(vector: ArrayLike) -> Array:
    """Return the (3, 3) rotation matrix of one rotation `vector`, whose length is the angle in radians."""
    x, y, z = np.asarray(vector, dtype=np.float64)
    angle = np.hypot(np.hypot(x, y), z)
    return matrix_from_axis_angle(vector, angle) if angle else np.eye(3)


def compute_angular_distance(first: Array, second: Array) -> Any:
    """Return the angles, in radians, between the (..., 3, 3) rotations `first` and `second`.

    The chordal distance is used, since the trace formula is inaccurate for small angles.
    """
    difference = first - second
    return 2 * np.arcsin(np.minimum(1, np.sqrt(np.einsum("...ij,...ij->...", difference, difference) / 8)))


def compute_unnormalized_quaternions(block: Array) -> Array:
    """Return (4, n) quaternions, of either sign and of length 2 to 4, for a (3, 3, n) `block` of rotations.

    Each row of 4·q·qᵀ is a multiple of q, and its entries are sums of matrix entries. The row with the
    largest diagonal entry is free of cancellation at every angle.
    """
    (m00, m01, m02), (m10, m11, m12), (m20, m21, m22) = block
    count = block.shape[-1]
    products = np.empty((10, count))
    ww, xx, yy, zz, wx, wy, wz, xy, xz, yz = products
    one_plus_m22 = 1 + m22
    one_minus_m22 = 1 - m22
    m00_plus_m11 = m00 + m11
    m00_minus_m11 = m00 - m11
    np.add(one_plus_m22, m00_plus_m11, out=ww)
    np.add(one_minus_m22, m00_minus_m11, out=xx)
    np.subtract(one_minus_m22, m00_minus_m11, out=yy)
    np.subtract(one_plus_m22, m00_plus_m11, out=zz)
    np.subtract(m21, m12, out=wx)
    np.subtract(m02, m20, out=wy)
    np.subtract(m10, m01, out=wz)
    np.add(m01, m10, out=xy)
    np.add(m02, m20, out=xz)
    np.add(m12, m21, out=yz)

    # Equivalent to argmax over the first four rows, and several times faster.
    high_bit = np.maximum(yy, zz) > np.maximum(ww, xx)
    low_bit = (high_bit & (zz > yy)) | (~high_bit & (xx > ww))
    pivot = high_bit.view(np.uint8) * 2 + low_bit.view(np.uint8)
    flat_indices = (_PRODUCT_INDICES * count).take(pivot, axis=1, mode="wrap")
    flat_indices += np.arange(count)
    quaternions: Array = products.take(flat_indices, mode="wrap")
    return quaternions


def find_largest_component(axes: Array, tolerance: Array | float) -> NDArray[np.intp]:
    """Return the index of the largest absolute component of `axes`, which has shape (3, ...).

    Components within `tolerance` of the largest are tied, and ties are resolved in the order y, x, z.
    """
    magnitudes = np.abs(axes)
    is_tied = magnitudes >= magnitudes.max(axis=0) - tolerance
    indices: NDArray[np.intp] = np.where(is_tied[1], 1, np.where(is_tied[0], 0, 2))
    return indices


def axis_angle_from_block(block: Array, estimate_noise: NoiseEstimator) -> tuple[Array, Array]:
    """Return (3, n) unit axes and (n,) angles in radians for a (3, 3, n) `block` of rotations.

    An angle is set to exactly π if it is within the rounding error that `estimate_noise` returns for it.
    """
    quaternions = compute_unnormalized_quaternions(block)
    w, axes = quaternions[0], quaternions[1:]
    lengths = np.sqrt(np.einsum("in,in->n", axes, axes))
    angles = np.arctan2(lengths, np.abs(w))
    angles *= 2

    if lengths.min() < 1e-140:  # The identity, or an angle whose square underflows.
        tiny_indices = np.flatnonzero(lengths < 1e-140)
        x, y, z = axes[:, tiny_indices]
        exact_lengths = np.hypot(np.hypot(x, y), z)
        angles[tiny_indices] = 2 * exact_lengths / w[tiny_indices]
        axes[0, tiny_indices[exact_lengths == 0]] = 1
        lengths[tiny_indices] = np.where(exact_lengths == 0, 1, exact_lengths)
    axes /= np.copysign(lengths, w)

    if angles.max() >= np.pi - FLOAT32_NOISE:
        near_pi_indices = np.flatnonzero(angles >= np.pi - FLOAT32_NOISE)
        tolerance = estimate_noise(near_pi_indices)
        is_pi = angles[near_pi_indices] >= np.pi - tolerance
        largest = axes[find_largest_component(axes[:, near_pi_indices], tolerance), near_pi_indices]
        axes[:, near_pi_indices[is_pi & (largest < 0)]] *= -1
        angles[near_pi_indices[is_pi]] = np.pi
    axes += 0.0  # Replaces -0.0 with 0.0.
    return axes, angles


def _create_noise_estimator(matrices: NDArray[Any], block_start: int) -> NoiseEstimator:
    """Return a `NoiseEstimator` for the block of `matrices` that starts at the flat index `block_start`.

    The estimator detects float32 precision from the values instead of the dtype, because Blender's float32
    values have often been converted to float64.
    """

    def estimate_noise(indices: NDArray[np.intp]) -> Array:
        batch = matrices if matrices.ndim > 2 else matrices[np.newaxis]
        sampled_matrices = batch[np.unravel_index(block_start + indices, batch.shape[:-2])]
        with np.errstate(over="ignore"):
            is_float32 = (sampled_matrices.astype(np.float32) == sampled_matrices).all(axis=(1, 2))
        noise: Array = np.where(is_float32, FLOAT32_NOISE, FLOAT64_NOISE)
        return noise

    return estimate_noise
