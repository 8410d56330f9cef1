"""Validation of array arguments, rounding, and splitting of batches into blocks.

A *block* stores n matrices with shape (3, 3, n), so that each matrix entry is contiguous across the batch.
A block fits in the CPU cache, which makes the conversions fast and bounds their working memory.
"""

import math
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .diagnostics import RotationError

Array = NDArray[np.float64]

BLOCK_SIZE = 8192

FLOAT32_NOISE = 1e-6
"""The float32 rounding error of a matrix entry, or of an angle in radians, after a few matrix products."""

FLOAT64_NOISE = 1e-15


def round_to_noise(values: Array | float, noise: Array | float) -> Array:
    """Round `values` to the smallest power of ten that is at least `noise`. The arguments broadcast."""
    with np.errstate(all="ignore"):
        step = 10.0 ** np.ceil(np.log10(noise) - 1e-9)
        return np.where(step > 1e-300, np.rint(values / step) * step, values)


def round_angle(angle: float, noise: float = FLOAT32_NOISE) -> float:
    """Return `angle` rounded to the precision `noise`. Both arguments and the result are in radians.

    The value is rounded in degrees, so that it matches the value in a report.
    """
    return math.radians(round_to_noise(math.degrees(angle), math.degrees(noise))) + 0.0


def to_numeric_array(value: ArrayLike, parameter_name: str) -> NDArray[Any]:
    """Convert `value` to an integer or float array, without a copy if it is one already.

    Raises `RotationError`, naming `parameter_name`, if `value` is ragged or not real.
    """
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise RotationError(
            f"The {parameter_name} must be a rectangular array of real numbers, got {reprlib.repr(value)}"
        ) from None
    if array.dtype.kind not in "fiu":
        raise RotationError(f"The {parameter_name} must contain real numbers, got dtype {array.dtype.name}")
    return array


def to_matrix_array(value: ArrayLike) -> NDArray[Any]:
    """Return a (..., 3, 3) view of `value`, which has shape (..., 3, 3), (..., 3, 4) or (..., 4, 4)."""
    array = to_numeric_array(value, "matrix")
    if array.shape[-2:] not in ((3, 3), (3, 4), (4, 4)):
        raise RotationError(f"The matrix must be 3×3, 3×4 or 4×4, got shape {array.shape}")
    return array[..., :3, :3]


def iter_blocks(array: NDArray[Any], item_ndim: int = 2) -> Iterator[tuple[slice, Array]]:
    """Split `array` into float64 blocks, and yield a (rows, block) pair for each.

    `rows` is the slice of the flattened batch that the block contains. The last axis of a block indexes its
    items. The last `item_ndim` axes of `array` form one item: 2 for matrices, 1 for vectors, 0 for scalars.
    """
    batch_shape = array.shape[: array.ndim - item_ndim]
    item_count = math.prod(batch_shape)
    for start in range(0, item_count, BLOCK_SIZE):
        rows = slice(start, min(start + BLOCK_SIZE, item_count))
        if len(batch_shape) > 1:  # Reshaping a strided or broadcast batch would copy all of it.
            items = array[np.unravel_index(np.arange(rows.start, rows.stop), batch_shape)]
        else:
            items = array[rows] if batch_shape else array[np.newaxis]
        yield rows, items.transpose(*range(1, items.ndim), 0).astype(np.float64, order="C")


def format_batch_index(flat_index: int, batch_shape: tuple[int, ...]) -> str:
    """Format `flat_index` for an error message, as " at index 7". Return "" if `batch_shape` is empty."""
    if not batch_shape:
        return ""
    index = tuple(int(i) for i in np.unravel_index(flat_index, batch_shape))
    return f" at index {index[0] if len(index) == 1 else index}"
