"""Generate a NumPy expression that applies an alignment to an array of matrices."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.formatting import format_number
from .alignment import Alignment

_INVERSE_TEMPLATES = {
    (3, 3): "np.swapaxes({0}, -1, -2)",
    (3, 4): "np.concatenate([(R := np.swapaxes({0}[..., :3], -1, -2)), -R @ {0}[..., 3:]], axis=-1)",
    (4, 4): "np.linalg.inv({0})",
}


class Operand(NamedTuple):
    """The array that a generated expression converts.

    Attributes:
        shape: The shape of one matrix: (3, 3), (3, 4) or (4, 4).
        expression: The Python expression for the array.
        accepts_rotations: True if the code must also work on 3×3 matrices, regardless of `shape`.
    """

    shape: tuple[int, int] = (3, 3)
    expression: str = "other"
    accepts_rotations: bool = False


def _format_matrix_literal(matrix: Array, size: int) -> str:
    """Return an `np.array` call for the 3×3 `matrix`, embedded in an identity matrix of `size`."""
    padded_matrix = np.eye(size)
    padded_matrix[:3, :3] = matrix
    rows = (", ".join(format_number(value, 12) for value in row) for row in padded_matrix)
    return f"np.array([[{'], ['.join(rows)}]])"


def format_numpy_expression(alignment: Alignment, operand: Operand, is_mirrored: bool = False) -> str:
    """Return an expression that applies `alignment` to `operand`, including the positions of full poses.

    `is_mirrored` negates both axis mappings, which changes only the positions.
    """
    factors = []
    for matrix, size, axis in zip((alignment.world, alignment.local.T), operand.shape, (-2, -1), strict=True):
        matrix = -matrix if is_mirrored else matrix
        length = f"{operand.expression}.shape[{axis}]"
        subscript = f"[:{length}, :{length}]" if operand.accepts_rotations and size == 4 else ""
        is_identity = np.array_equal(matrix, np.eye(3))
        factors.append("" if is_identity else _format_matrix_literal(matrix, size) + subscript)
    left_factor, right_factor = factors
    if not (alignment.inverted or left_factor or right_factor):
        return "other"
    middle_factor = operand.expression
    if alignment.inverted:
        middle_factor = _INVERSE_TEMPLATES[operand.shape].format(middle_factor)
    return " @ ".join(filter(None, (left_factor, middle_factor, right_factor)))
