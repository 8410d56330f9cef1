"""Euler angles in radians, for one rotation or a batch, and the conventions for ordering them.

An `order` such as "XYZ" is extrinsic, as in Blender: a rotation about the fixed X axis, then Y, then Z.
`EulerSequence` describes the other conventions.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import FLOAT32_NOISE, Array
from .diagnostics import RotationError

ORDERS = ("XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX")


def get_axis_indices(order: str) -> list[int]:
    """Return the index of each axis in `order`: [2, 0, 1] for "ZXY"."""
    return ["XYZ".index(letter) for letter in order]


def _create_elemental_rotation(axis: int, angle: Array) -> Array:
    """Return (..., 3, 3) rotations by `angle` about the coordinate axis with index `axis`."""
    matrix = np.zeros((*angle.shape, 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., axis - 2, axis - 2] = matrix[..., axis - 1, axis - 1] = np.cos(angle)
    matrix[..., axis - 1, axis - 2] = np.sin(angle)
    matrix[..., axis - 2, axis - 1] = -np.sin(angle)
    return matrix


def matrix_from_extrinsic_angles(axes: str, angles: ArrayLike) -> Array:
    """Compose extrinsic rotations about `axes`, such as "ZXZ", by `angles` of shape (..., len(axes))."""
    angles_by_axis = np.moveaxis(np.asarray(angles, float), -1, 0)
    matrix = np.eye(3)
    for axis, angle in zip(get_axis_indices(axes), angles_by_axis, strict=True):
        matrix = _create_elemental_rotation(axis, angle) @ matrix
    return matrix


def matrix_from_euler(angles: ArrayLike, order: str) -> Array:
    """Return (..., 3, 3) rotations for (..., 3) `angles`, whose components are (x, y, z) in every `order`."""
    return matrix_from_extrinsic_angles(order, np.asarray(angles)[..., get_axis_indices(order)])


def compute_gimbal_clearance(matrix: Array, order: str) -> Any:
    """Return the angle between the first and last rotation axes of `order`: 0 in gimbal lock, at most π/2."""
    i, j, k = get_axis_indices(order)
    return np.arctan2(np.hypot(matrix[..., k, j], matrix[..., k, k]), np.abs(matrix[..., k, i]))


def is_gimbal_locked(matrix: Array, order: str) -> Any:
    """Return a boolean of shape (...): True where `matrix` is within rounding error of gimbal lock."""
    return compute_gimbal_clearance(matrix, order) < FLOAT32_NOISE


def euler_from_matrix(matrix: Array, order: str, first_angle: Array | float = 0.0) -> Array:
    """Return the (..., 3) angles (x, y, z) of `matrix`. The second angle of `order` is in [−π/2, π/2].

    In gimbal lock, the first angle of `order` is arbitrary, and is set to `first_angle`.
    """
    i, j, k = get_axis_indices(order)
    parity = 1 if (j - i) % 3 == 1 else -1
    row = matrix[..., k, :]
    is_locked = is_gimbal_locked(matrix, order)
    angles = np.empty(matrix.shape[:-1])
    angles[..., i] = np.where(is_locked, first_angle, np.arctan2(parity * row[..., j], row[..., k]))
    second_cosine = np.where(is_locked, 0, np.hypot(row[..., j], row[..., k]))
    angles[..., j] = np.arctan2(-parity * row[..., i], second_cosine)
    # Derive the last angle from the residual of the first, so that their errors cancel near gimbal lock.
    residual = matrix @ _create_elemental_rotation(i, -angles[..., i])
    angles[..., k] = np.arctan2(-parity * residual[..., i, j], residual[..., j, j])
    return angles + 0.0


def compute_alternate_euler(angles: Array, order: str) -> Array:
    """Return the second set of Euler angles in `order` that encodes the same rotation as `angles`.

    Outside gimbal lock, a rotation has exactly two such sets, apart from multiples of 2π.
    """
    second_axis = get_axis_indices(order)[1]
    alternate = angles + math.pi
    alternate[..., second_axis] = math.pi - angles[..., second_axis]
    return alternate


class Attitude(NamedTuple):
    """Aircraft angles in radians. With Y up, R = Ry(heading) · Rz(attitude) · Rx(bank).

    In Blender's axes, R = Rz(heading) · Ry(−attitude) · Rx(bank).
    """

    heading: float  # In [0, 2π).
    attitude: float  # In [−π/2, π/2].
    bank: float  # In (−π, π], and 0 at the singularity.
    is_singular: bool  # True at attitude ±π/2, where the heading and bank axes coincide.


def attitude_from_matrix(matrix: Array) -> Attitude:
    """Return the heading, attitude and bank of a (3, 3) rotation `matrix` in Blender's axes."""
    bank, y_angle, heading = euler_from_matrix(matrix + 0.0, "XYZ").tolist()
    return Attitude(
        heading=heading + math.tau if heading < -FLOAT32_NOISE else max(heading, 0.0),
        attitude=0.0 - y_angle,
        bank=math.pi if bank < FLOAT32_NOISE - math.pi else bank,
        is_singular=bool(is_gimbal_locked(matrix, "XYZ")),
    )


def matrix_from_attitude(heading: float, attitude: float, bank: float) -> Array:
    """Return the (3, 3) rotation in Blender's axes for `heading`, `attitude` and `bank`, in radians."""
    return matrix_from_extrinsic_angles("XYZ", [bank, -attitude, heading]) + 0.0


@dataclass(frozen=True)
class EulerSequence:
    """The axis sequence and component order of Euler or Tait-Bryan angles.

    Attributes:
        extrinsic_axes: The axes of the equivalent extrinsic rotations, in order of application.
        indices: The component index of each rotation's angle.
        name: A display name, with "{}" as the placeholder for the unit.
        signs: The sign of each rotation's angle.
        tool: The application that `name` mentions, if any.
    """

    extrinsic_axes: str
    indices: tuple[int, ...]
    name: str
    signs: tuple[int, ...] = (1, 1, 1)
    tool: str = ""

    @property
    def component_axes(self) -> str:
        """The axis of each angle, in component order."""
        return "".join(
            self.extrinsic_axes[self.indices.index(index)] for index in range(len(self.extrinsic_axes))
        )

    def has_same_axes(self, other: "EulerSequence") -> bool:
        """Return True if `other` maps every set of angles to the same rotation."""
        return (
            self.extrinsic_axes == other.extrinsic_axes
            and self.indices == other.indices
            and self.signs == other.signs
        )

    def to_matrix(self, angles: ArrayLike) -> Array:
        """Return (..., 3, 3) rotations for (..., 3) `angles` in radians, in component order."""
        signs = self.signs[: len(self.extrinsic_axes)]
        extrinsic_angles = np.asarray(angles)[..., list(self.indices)] * signs
        return matrix_from_extrinsic_angles(self.extrinsic_axes, extrinsic_angles)

    def from_matrix(self, matrix: Array) -> Array:
        """Return the angles of a (3, 3) `matrix` in component order. The three axes must be distinct."""
        order = self.extrinsic_axes
        extrinsic_angles = euler_from_matrix(matrix, order)[get_axis_indices(order)]
        components = np.empty(3)
        components[list(self.indices)] = extrinsic_angles * self.signs
        return components + 0.0


def _parse_axis_sequence(axes: object, require_permutation: bool = False) -> str:
    """Return `axes` in uppercase. Raise `RotationError` unless it has one to three of X, Y and Z."""
    letters = axes.upper() if isinstance(axes, str) else ""
    is_valid = 1 <= len(letters) <= 3 and set(letters) <= set("XYZ")
    if not is_valid or (require_permutation and len(set(letters)) != 3):
        raise RotationError(f"Expected an axis order such as XYZ, got {axes!r}")
    return letters


def create_extrinsic_xyz_sequence(order: object) -> EulerSequence:
    """Return extrinsic rotations in `order` with components (x, y, z), as Blender uses them."""
    letters = _parse_axis_sequence(order, require_permutation=True)
    name = f"Euler angles in {{}}, about fixed {', then '.join(letters)}"
    return EulerSequence(letters, tuple(get_axis_indices(letters)), name)


def create_intrinsic_xyz_sequence(order: object) -> EulerSequence:
    """Return intrinsic rotations in `order` with components (x, y, z)."""
    return create_extrinsic_xyz_sequence(_parse_axis_sequence(order, require_permutation=True)[::-1])


def create_extrinsic_sequence(axes: object) -> EulerSequence:
    """Return extrinsic rotations about `axes`, with components in order of application."""
    letters = _parse_axis_sequence(axes)
    name = f"turns in {{}}, about fixed {', then '.join(letters)}"
    return EulerSequence(letters, tuple(range(len(letters))), name)


def create_intrinsic_sequence(axes: object) -> EulerSequence:
    """Return intrinsic rotations about `axes`, with components in order of application."""
    letters = _parse_axis_sequence(axes)
    name = f"turns in {{}}, about moving {', then '.join(letters)}"
    return EulerSequence(letters[::-1], tuple(reversed(range(len(letters)))), name)


ROLL_PITCH_YAW = EulerSequence("XYZ", (0, 1, 2), "roll, pitch and yaw about X, Y and Z in {}")

# Relative to Unreal's quaternions, the roll and pitch of a rotator are negated, and its yaw is not.
ROTATOR_ROLL_FIRST = EulerSequence(
    "XYZ", (0, 1, 2), "Unreal roll, pitch and yaw in {}", signs=(-1, -1, 1), tool="Unreal"
)
ROTATOR_PITCH_FIRST = EulerSequence(
    "XYZ", (2, 0, 1), "Unreal pitch, yaw and roll in {}", signs=(-1, -1, 1), tool="Unreal"
)
