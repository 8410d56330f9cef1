"""Teaching text: the textbook derivation of axis and angle from a matrix, and captions for the gallery.

The textbook formula is inaccurate near 0° and 180°, so it is only displayed. See `conversions` for the
algorithm that the add-on uses.
"""

import math

import numpy as np

from .arrays import FLOAT32_NOISE, Array
from .conversions import axis_angle_from_matrix, find_largest_component
from .decomposition import Decomposition
from .formatting import format_angle, format_number, format_vector

DerivationStep = tuple[str, list[str]]
"""A heading and its lines of text."""

MATRIX_ENTRY_LEGEND = (
    "m00 to m22 are the matrix entries, indexed from 0: m21 is in the last row and the middle column."
)

_SYMMETRY_AXIS_DESCRIPTIONS = {
    1: "two face centers, and a face has four sides",
    2: "two edge midpoints, and an edge has two ends",
    3: "two corners, and three edges meet at a corner",
}
"""What a symmetry axis of the cube passes through, by the number of its nonzero components."""

_REVOLUTION_FRACTIONS = {90: "1/4", 120: "1/3", 180: "1/2"}
_DIFFERENCE_FORMULAS = ("x = m21 − m12", "y = m02 − m20", "z = m10 − m01")


def format_derivation(decomposition: Decomposition, in_degrees: bool) -> list[DerivationStep]:
    """Return the steps that lead from the matrix of `decomposition` to its angle and axis."""
    matrix = decomposition.matrix
    trace = float(matrix.trace())
    differences = np.array(
        [matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]]
    )
    if decomposition.angle in (0, math.pi):
        angle = decomposition.angle
        extra_decimals = 0
    else:
        angle = 2 * math.acos(min(1, math.sqrt(max(0, 1 + trace)) / 2))
        # Small differences need more decimals for the displayed values to reproduce the result.
        leading_zeros = -math.floor(math.log10(max(math.hypot(*differences), 1e-9)))
        extra_decimals = min(6, max(0, leading_zeros))
    decimals = 4 + extra_decimals

    difference_lines = [
        f"{formula} = {format_number(difference, decimals)}"
        for formula, difference in zip(_DIFFERENCE_FORMULAS, differences, strict=True)
    ]
    negated_lines = [
        f"{format_angle(-decomposition.angle, in_degrees)} about",
        format_vector(-decomposition.axis),
    ]
    steps = [
        ("The matrix", [MATRIX_ENTRY_LEGEND, "Its columns are the rotated X, Y and Z axes."]),
        ("Trace", ["t = m00 + m11 + m22", f"= {format_number(trace, 5 + 2 * extra_decimals)}"]),
        ("Angle", ["angle = 2·acos(√(1 + t) / 2)", f"= {format_angle(angle, in_degrees)}"]),
        ("Differences", difference_lines),
        ("Axis", _format_axis_step(decomposition, differences, decimals)),
        ("The same rotation", negated_lines),
    ]
    if decomposition.offset <= FLOAT32_NOISE:
        question, answer = explain_cube_angle(decomposition, in_degrees)
        steps.append((question, [answer]))
    return steps


def format_brief_derivation(decomposition: Decomposition, in_degrees: bool) -> list[list[str]]:
    """Return a compact derivation of the angle and axis of `decomposition`, as columns of three lines.

    It covers the steps of `format_derivation` from "Trace" to "Axis", without their headings.
    """
    steps = dict(format_derivation(decomposition, in_degrees))
    axis_lines = steps["Axis"]
    columns = [[" ".join(steps["Trace"]), *steps["Angle"]]]
    if decomposition.angle == math.pi:
        columns.append(["At 180° the differences", "vanish, so the axis comes", "from the diagonal:"])
        columns.append(axis_lines[1:4])
    elif decomposition.angle == 0:
        columns.append(["At 0° the differences vanish.", "The axis is arbitrary:", axis_lines[1]])
    else:
        columns += [steps["Differences"], axis_lines]
    return [[_use_unicode_minus(line) for line in column] for column in columns]


def explain_cube_angle(decomposition: Decomposition, in_degrees: bool) -> tuple[str, str]:
    """Return a question such as "Why 120°?" and its answer. `decomposition` must be a cube orientation."""
    degrees = round(math.degrees(decomposition.angle))
    question = f"Why {format_angle(math.radians(degrees), in_degrees)}?"
    if not degrees:
        return question, "The cube is not rotated: X, Y and Z are unchanged."
    x, y, z = map(_format_signed_axis, np.rint(decomposition.matrix).T)
    symmetry_axis = _SYMMETRY_AXIS_DESCRIPTIONS[int((np.abs(decomposition.axis) > 0.1).sum())]
    return question, (
        f"The axis passes through {symmetry_axis}, so {_REVOLUTION_FRACTIONS[degrees]} revolution "
        f"is a symmetry: X maps to {x}, Y to {y} and Z to {z}."
    )


# The next three functions produce gallery labels, which are recognized in saved files by their exact text.


def format_axis_angle(axis: str, angle: float) -> str:
    """Format `angle`, in radians, and the text `axis` as "90° about X"."""
    return _use_unicode_minus(f"{format_angle(angle, decimals=2)} about {axis}")


def format_net_rotation(axis: Array, angle: float) -> str:
    """Format the result of composing rotations, as in "= 120° about (0.58, 0.58, 0.58)"."""
    if angle > FLOAT32_NOISE:
        return f"= {format_axis_angle(format_vector(axis, 2), angle)}"
    return "= no turn at all"


def describe_order_difference(first: Array, second: Array) -> str:
    """Return a sentence that states the angle between the rotation matrices `first` and `second`.

    The arguments are the products A·B and B·A of the same two rotations.
    """
    angle = float(axis_angle_from_matrix(first @ second.T)[1])
    if angle <= FLOAT32_NOISE:
        return "These two end the same in either order."
    return f"The order matters: they end {format_angle(angle, decimals=2)} apart."


def _format_axis_step(decomposition: Decomposition, differences: Array, decimals: int) -> list[str]:
    """Return the lines that derive the axis from `differences`, the antisymmetric part of the matrix."""
    if decomposition.angle == 0:
        return [
            "At 0° the matrix is symmetric, so the differences vanish. The diagonal is all 1: "
            "the axis is arbitrary, and X is used by convention.",
            f"axis = {format_vector(decomposition.axis)}",
        ]
    length = float(np.linalg.norm(differences))
    if decomposition.angle == math.pi or not length:
        return _format_axis_from_diagonal(decomposition.matrix)
    return [
        f"length = {format_number(length, decimals)}",
        "axis = (x, y, z) / length",
        f"= {format_vector(differences / length)}",
    ]


def _format_axis_from_diagonal(matrix: Array) -> list[str]:
    """Return the lines that derive the axis of a `matrix` that rotates by 180°."""
    magnitudes = np.sqrt(np.maximum(matrix.diagonal() + 1, 0) / 2)
    pivot = int(find_largest_component(magnitudes, FLOAT32_NOISE))
    pivot_name = "xyz"[pivot]
    axis = matrix[pivot] / (2 * magnitudes[pivot])
    axis[pivot] = magnitudes[pivot]
    lines = [
        "At 180° the matrix is symmetric, so the differences vanish. "
        "The axis comes from the diagonal instead, largest entry first:",
        f"{pivot_name} = √((m{pivot}{pivot} + 1) / 2) = {format_number(axis[pivot])}",
    ]
    for index, name in enumerate("xyz"):
        if index != pivot:
            lines.append(f"{name} = m{pivot}{index} / (2{pivot_name}) = {format_number(axis[index])}")
    return [*lines, f"axis = {format_vector(axis)}"]


def _format_signed_axis(vector: Array) -> str:
    """Return the name of the coordinate axis `vector`: "−Y" for (0, -1, 0)."""
    sign = "−" if vector.sum() < 0 else ""
    return sign + "XYZ"[int(np.abs(vector).argmax())]


def _use_unicode_minus(text: str) -> str:
    return text.replace("-", "−")
