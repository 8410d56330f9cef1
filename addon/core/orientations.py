"""The 24 orientations of a cube, named for the directions of an airplane's nose (X) and roof (Z)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Array, to_matrix_array
from .conventions import AxisMapping, get_convention
from .conversions import axis_angle_from_matrix
from .diagnostics import RotationError
from .euler import matrix_from_attitude
from .polar import iter_rotation_blocks

HEADINGS = (0, 90, 180, 270)
"""The heading of each column of the orientation table, in degrees."""

ATTITUDE_BANK_ROWS = ((0, 0), (90, 0), (-90, 0), (0, 90), (0, 180), (0, -90))
"""The (attitude, bank) of each row of the orientation table, in degrees."""

_DIRECTION_NAMES = {
    (1, 0, 0): "right",
    (-1, 0, 0): "left",
    (0, 0, 1): "up",
    (0, 0, -1): "down",
    (0, -1, 0): "forward",
    (0, 1, 0): "back",
}

_MATRICES = np.rint(
    [
        matrix_from_attitude(*np.radians([heading, attitude, bank]))
        for attitude, bank in ATTITUDE_BANK_ROWS
        for heading in HEADINGS
    ]
)

ORIENTATION_NAMES = tuple(
    _DIRECTION_NAMES[tuple(matrix[:, 0])] + _DIRECTION_NAMES[tuple(matrix[:, 2])].title()
    for matrix in _MATRICES
)

_MAX_MATMUL_COLUMNS = 256
_REVERSED_INDICES = np.arange(23, -1, -1, dtype=np.uint8)[:, np.newaxis]


@dataclass(frozen=True, eq=False)
class Orientation:
    """One of the 24 cube orientations, expressed in a convention.

    Attributes:
        name: The directions of local X and Z, such as "upForward". The same in every convention.
        matrix: The rotation matrix, of shape (3, 3).
        axis: The unit rotation axis, of shape (3,).
        angle: The rotation angle in radians.
    """

    name: str
    matrix: Array
    axis: Array
    angle: float


def cube_orientations(convention: str = "blender") -> tuple[Orientation, ...]:
    """Return the 24 orientations of a cube.

    Args:
        convention: The identifier of the axis convention of the result, such as "y_up".

    Returns:
        24 `Orientation` records in table order: six rows of four.

    Raises:
        RotationError: `convention` is unknown.
    """
    matrices = get_convention(convention).from_blender(_MATRICES)
    axes, angles = axis_angle_from_matrix(matrices)
    return tuple(map(Orientation, ORIENTATION_NAMES, matrices, axes, angles.tolist()))


def nearest_orientation(matrix: ArrayLike, convention: str = "blender") -> tuple[Any, Any]:
    """Find the cube orientation nearest to each rotation.

    Args:
        matrix: Shape (..., 3, 3), (..., 3, 4) or (..., 4, 4), or a `mathutils.Matrix`. A rounded, scaled or
            sheared matrix is replaced by its nearest rotation.
        convention: The identifier of the axis convention of `matrix`.

    Returns:
        Indices into `cube_orientations()`, and the angles to those orientations in radians. Both have shape
        (...). No angle exceeds 62.8°.

    Raises:
        RotationError: `convention` is unknown, or `matrix` has another shape, or is mirrored, singular or
            not finite.
    """
    mapping = get_convention(convention)
    matrices = to_matrix_array(matrix)
    indices = np.empty(matrices.shape[:-2], dtype=np.intp)
    offsets = np.empty(matrices.shape[:-2])
    for rows, block in iter_rotation_blocks(matrices):
        indices.reshape(-1)[rows], offsets.reshape(-1)[rows] = find_nearest_orientations(block, mapping)
    return indices[()], offsets[()]


def get_orientation_matrix(name: str, convention: str = "blender") -> Array:
    """Return the (3, 3) matrix of the orientation `name` in `convention`, or raise `RotationError`."""
    if name not in ORIENTATION_NAMES:
        raise RotationError(f"Expected one of the 24 orientations, such as 'upForward', got {name!r}")
    return get_convention(convention).from_blender(_MATRICES[ORIENTATION_NAMES.index(name)])


def interpolate_euler_steps(name: str, progress: Array) -> Array:
    """Return (n, 3, 3) rotations between the identity and the orientation `name`, in Blender's axes.

    `progress` has shape (n, 3), and holds the fractions of the orientation's heading, attitude and bank.
    """
    row, column = divmod(ORIENTATION_NAMES.index(name), len(HEADINGS))
    angle_rows = progress * np.radians([HEADINGS[column], *ATTITUDE_BANK_ROWS[row]])
    return np.array([matrix_from_attitude(*angles) for angles in angle_rows])


def find_nearest_orientations(block: Array, mapping: AxisMapping) -> tuple[NDArray[np.intp], Array]:
    """Return the index of the nearest cube orientation, and the angle to it in radians, for each rotation.

    `block` has shape (3, 3, n) and uses the axes of `mapping`. Both results have shape (n,).
    """
    table = _get_flattened_table(mapping)
    entries = block.reshape(9, -1)
    traces = _compute_traces(table, entries)  # The largest trace(Tᵀ·R) has the smallest angle.
    # Equivalent to argmax, including the choice of the first maximum, and twice as fast.
    indices = (23 - ((traces == traces.max(axis=0)) * _REVERSED_INDICES).max(axis=0)).astype(np.intp)
    difference = table.T.take(indices, axis=1)
    difference -= entries
    # ‖R − T‖ = √8·sin(angle / 2). Unlike the trace, this is accurate for small angles.
    return indices, 2 * np.arcsin(np.sqrt(np.einsum("in,in->n", difference, difference) / 8))


@cache
def _get_flattened_table(mapping: AxisMapping) -> Array:
    return mapping.from_blender(_MATRICES).reshape(24, 9)


def _compute_traces(table: Array, entries: Array) -> Array:
    """Return the matrix product `table @ entries`.

    A large product is computed without BLAS, whose threads are slow when other processes use the CPU.
    """
    if entries.shape[1] <= _MAX_MATMUL_COLUMNS:
        product: Array = table @ entries
        return product
    signed_entries = [*entries, *-entries]
    traces = np.empty((24, entries.shape[1]))
    # Each row of `table` has three nonzero entries, all ±1.
    term_indices = np.nonzero(np.hstack([table, -table]) > 0)[1].reshape(24, 3)
    for trace, (first, second, third) in zip(traces, term_indices.tolist(), strict=True):
        np.add(signed_entries[first], signed_entries[second], out=trace)
        trace += signed_entries[third]
    return traces
