"""The dialect of MuJoCo model files (MJCF)."""

import math

import numpy as np

from ...core.euler import EulerSequence, create_intrinsic_sequence
from ...core.representations import exceeds_full_revolution
from ..arithmetic import Number
from ..candidates import (
    RotationCandidate,
    candidate_from_axis_angle,
    candidate_from_euler,
    candidate_from_matrix,
    get_finite_values,
)
from . import readers
from .base import CallArguments, Dialect


def _infer_unit(call: CallArguments, numbers: list[Number]) -> str:
    """Return the unit of the angles `numbers`, or "" if it is undetermined.

    The default is degrees, but most models select radians in a compiler element that is rarely pasted.
    """
    if unit := call.context.find_setting(r"""\bangle ?= ?['"](degree|radian)"""):
        return f"{unit}s"
    angles = [number.value for number in numbers]
    may_be_radians = any(angles) and not exceeds_full_revolution(angles)
    return call.context.unit if may_be_radians else "degrees"


def _read_euler(call: CallArguments) -> RotationCandidate:
    """Read an `euler` attribute. In `eulerseq`, lower case is intrinsic and upper case is extrinsic."""
    numbers = call.get_all_numbers(3)
    sequence = call.context.find_setting(r"""eulerseq ?= ?['"]([xyzXYZ]{3})['"]""") or "xyz"
    indices: list[int] = []
    for index, letter in enumerate(sequence):
        indices.insert(0 if letter.islower() else index, index)
    axes = "".join(sequence[index] for index in indices).upper()
    return candidate_from_euler(
        numbers,
        _infer_unit(call, numbers),
        EulerSequence(axes, tuple(indices), f"Euler angles {sequence} in {{}}"),
    )


def _read_axis_angle(call: CallArguments) -> RotationCandidate:
    *axis, angle = call.get_all_numbers(4)
    return candidate_from_axis_angle(axis, angle, _infer_unit(call, [angle]))


def _read_xy_axes(call: CallArguments) -> RotationCandidate:
    numbers = call.get_all_numbers(6)
    x, y = get_finite_values(numbers, "xyaxes").reshape(2, 3)
    with np.errstate(all="ignore"):
        axes = np.array([x, np.cross(np.cross(x, y), x), np.cross(x, y)])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    columns = [[Number(value) for value in axis] for axis in axes]
    return candidate_from_matrix(columns, is_column_major=True).as_derived("X and Y axes", numbers)


def _read_z_axis(call: CallArguments) -> RotationCandidate:
    """Read a `zaxis` attribute as the minimal rotation from +Z to that direction."""
    numbers = call.get_all_numbers(3)
    x, y, z = get_finite_values(numbers, "zaxis")
    axis = [Number(value) for value in ((-y, x, 0) if x or y else (1, 0, 0))]
    angle = Number(math.atan2(math.hypot(x, y), z))
    return candidate_from_axis_angle(axis, angle, "radians").as_derived("Z axis", numbers)


def _read_quaternion(call: CallArguments) -> RotationCandidate:
    """Read a `quat` attribute without a length warning, because MuJoCo normalizes it."""
    return readers.read_quaternion(call)._replace(diagnostics=())


MUJOCO = Dialect(
    name="MuJoCo",
    reference="https://mujoco.readthedocs.io/en/stable/modeling.html#frame-orientations",
    signatures=(
        "(?i:mujoco)",
        r"""\s(quat|euler|axisangle|xyaxes|zaxis) ?= ?['"][-\d. ]""",
        r"\.x(quat|mat)\b",
        r"\bbody_quat\b",
    ),
    convention="blender",
    quaternion_order="wxyz",
    matrix_order="rows",
    euler_sequence=create_intrinsic_sequence("XYZ"),
    unit="degrees",
    rewrites={r"(?:(?<=xquat)|(?<=xmat)|(?<=body_quat))\[\w{1,40}\]": " "},
    labels={
        r"\b(x|body_)?quat": _read_quaternion,
        r"\beuler": _read_euler,
        "axisangle": _read_axis_angle,
        "xyaxes": _read_xy_axes,
        "zaxis": _read_z_axis,
    },
)
