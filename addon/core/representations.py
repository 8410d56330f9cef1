"""Rotation representations: encodings of a rotation as a row of numbers, such as a scalar-first quaternion.

The public API calls them "forms". Their identifiers and labels are both public.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .conventions import CONVENTIONS
from .conversions import matrix_from_axis_angle, matrix_from_quaternion
from .diagnostics import RotationError
from .euler import (
    ORDERS,
    ROTATOR_PITCH_FIRST,
    EulerSequence,
    create_extrinsic_sequence,
    create_extrinsic_xyz_sequence,
    create_intrinsic_sequence,
)

RepresentationKind = Literal["quaternion", "axis_angle", "rotation_vector", "euler", "matrix"]
EulerComponentOrder = Literal["", "xyz", "fixed", "moving", "rotator"]

ANGLE_UNITS = ("degrees", "radians")

MAX_RADIANS = 6.3
"""2π, rounded up. An angle of unknown unit that exceeds this is assumed to be in degrees."""

UNIT_LENGTH_TOLERANCE = 0.01
"""The largest length error of a unit vector or quaternion that was rounded to two decimals."""

_VALUE_COUNTS = {"quaternion": (4,), "axis_angle": (4,), "matrix": (9, 12, 16)}


@dataclass(frozen=True)
class Representation:
    """One encoding of a rotation as a row of numbers.

    Attributes:
        id: The identifier in scripts and commands.
        label: The display name.
        kind: The parameterization.
        unit: One of `ANGLE_UNITS`, or "" if there are no angles.
        indices: The component indices of (w, x, y, z) for a quaternion, or of (x, y, z, angle).
        is_column_major: True for a matrix that is flattened column by column.
        euler_sequence: The sequence of Euler angles. None selects the default of the convention.
        component_order: The family of `euler_sequence`: components in (x, y, z) order ("xyz"), in extrinsic
            ("fixed") or intrinsic ("moving") order of application, or as in an Unreal rotator ("rotator").
    """

    id: str
    label: str
    kind: RepresentationKind
    unit: str = ""
    indices: tuple[int, ...] = ()
    is_column_major: bool = False
    euler_sequence: EulerSequence | None = None
    component_order: EulerComponentOrder = ""

    @property
    def value_counts(self) -> tuple[int, ...]:
        """The valid lengths of a row."""
        return _VALUE_COUNTS.get(self.kind, (3,))

    def with_unit(self, unit: str) -> "Representation":
        """Return the variant with angles in `unit`, or `self` if it has no angles or `unit` is empty."""
        if not self.unit or not unit:
            return self
        return next(
            other
            for other in filter_by_kind(self.kind)
            if (other.unit, other.indices, other.euler_sequence) == (unit, self.indices, self.euler_sequence)
        )

    def get_euler_sequence(self, convention: str | None) -> EulerSequence:
        """Return `euler_sequence` if it is set, and otherwise the default sequence of `convention`."""
        return self.euler_sequence or CONVENTIONS[convention or "blender"].euler_sequence

    @np.errstate(all="ignore")
    def to_matrices(self, values: Array, convention: str | None = None) -> Array:
        """Return (n, 3, 3) matrices for the n rows of `values`. A row that encodes no rotation gives NaN.

        For a matrix representation, the linear part is returned unvalidated, and may not be a rotation.
        """
        radians_per_unit = np.pi / 180 if self.unit == "degrees" else 1
        if self.kind == "matrix":
            return _extract_linear_parts(values, self.is_column_major)
        if self.kind == "euler":
            return self.get_euler_sequence(convention).to_matrix(values * radians_per_unit)
        if self.kind == "rotation_vector":
            return _matrices_from_axis_angle_rows(values, np.linalg.norm(values, axis=1) * radians_per_unit)
        if self.indices != (0, 1, 2, 3):
            values = values[:, list(self.indices)]
        if self.kind == "quaternion":
            return matrix_from_quaternion(values)
        return _matrices_from_axis_angle_rows(values[:, :3], values[:, 3] * radians_per_unit)


def _extract_linear_parts(values: Array, is_column_major: bool) -> Array:
    """Return the (n, 3, 3) linear parts of `values`, whose rows have 9, 12 or 16 numbers.

    In a column-major row of 12 numbers, the last three are the translation.
    """
    count = values.shape[1]
    width = 3 if count == 9 or (count == 12 and is_column_major) else 4
    matrices = values.reshape(len(values), count // width, width)[:, :3, :3]
    return matrices.swapaxes(1, 2) if is_column_major else matrices


def _matrices_from_axis_angle_rows(axes: Array, angles: Array) -> Array:
    """Like `matrix_from_axis_angle` for (n, 3) `axes`, but return NaN for an invalid row."""
    axes = np.where((angles == 0)[:, np.newaxis], 1.0, axes)  # A zero angle is valid with any axis.
    is_valid = np.isfinite(angles) & np.isfinite(axes).all(axis=1) & axes.any(axis=1)
    matrices = np.full((len(axes), 3, 3), np.nan)
    matrices[is_valid] = matrix_from_axis_angle(axes[is_valid], angles[is_valid])
    return matrices


SCALAR_FIRST = Representation("quaternion_wxyz", "quaternion, w first", "quaternion", indices=(0, 1, 2, 3))
SCALAR_LAST = Representation("quaternion_xyzw", "quaternion, w last", "quaternion", indices=(3, 0, 1, 2))
ROTATION_VECTOR = Representation("rotation_vector", "rotation vector", "rotation_vector", "radians")
ROW_MAJOR = Representation("matrix_rows", "matrix, by rows", "matrix")
COLUMN_MAJOR = Representation("matrix_columns", "matrix, by columns", "matrix", is_column_major=True)


def _iter_euler_representations(
    id_prefix: str, component_order: EulerComponentOrder, sequence: EulerSequence
) -> Iterator[Representation]:
    for unit in ANGLE_UNITS:
        yield Representation(
            f"{id_prefix}_{unit}",
            sequence.name.format(unit),
            "euler",
            unit,
            euler_sequence=sequence,
            component_order=component_order,
        )


def _iter_representations() -> Iterator[Representation]:
    yield from (SCALAR_FIRST, SCALAR_LAST)
    for unit in ANGLE_UNITS:
        yield Representation(
            f"axis_angle_{unit}", f"axis and angle in {unit}", "axis_angle", unit, (0, 1, 2, 3)
        )
    for unit in ANGLE_UNITS:
        yield Representation(
            f"angle_axis_{unit}", f"angle in {unit}, then axis", "axis_angle", unit, (1, 2, 3, 0)
        )
    yield ROTATION_VECTOR
    for unit in ANGLE_UNITS:
        yield Representation(f"euler_{unit}", f"Euler angles in {unit}", "euler", unit)
    yield Representation(
        "rotation_vector_degrees", "rotation vector in degrees", "rotation_vector", "degrees"
    )
    for order in ORDERS:
        yield from _iter_euler_representations(
            f"euler_{order.lower()}", "xyz", create_extrinsic_xyz_sequence(order)
        )
    yield from _iter_euler_representations("rotator", "rotator", ROTATOR_PITCH_FIRST)
    axis_sequences = [a + b + c for a, b, c in product("xyz", repeat=3) if a != b != c]
    for axes in axis_sequences:
        yield from _iter_euler_representations(f"fixed_{axes}", "fixed", create_extrinsic_sequence(axes))
    for axes in axis_sequences:
        yield from _iter_euler_representations(f"moving_{axes}", "moving", create_intrinsic_sequence(axes))
    yield from (ROW_MAJOR, COLUMN_MAJOR)


REPRESENTATIONS = {representation.id: representation for representation in _iter_representations()}


def filter_by_kind(kind: RepresentationKind) -> tuple[Representation, ...]:
    return tuple(representation for representation in REPRESENTATIONS.values() if representation.kind == kind)


def filter_by_value_count(count: int) -> tuple[Representation, ...]:
    """Return the representations for which `count` is a valid row length."""
    return tuple(
        representation for representation in REPRESENTATIONS.values() if count in representation.value_counts
    )


def get_representation(id_or_label: str) -> Representation:
    """Return the representation that matches `id_or_label`, or raise `RotationError`."""
    for representation in REPRESENTATIONS.values():
        if id_or_label in (representation.id, representation.label):
            return representation
    raise RotationError(
        f"Unknown form {id_or_label!r}: expected {summarize_representations(REPRESENTATIONS.values())}"
    )


def summarize_representations(representations: Iterable[Representation]) -> str:
    """List `representations` for an error message. The Euler variants are abbreviated to two examples."""
    representations = list(representations)
    euler_variants = [representation for representation in representations if representation.euler_sequence]
    if len(euler_variants) <= 2:
        euler_variants = []
    text = "; ".join(
        f'{representation.label} ("{representation.id}")'
        for representation in representations
        if representation not in euler_variants
    )
    if euler_variants:
        text += f'; or an Euler order, such as "{euler_variants[2].id}" or "{euler_variants[-1].id}"'
    return text


def exceeds_full_revolution(angles: ArrayLike) -> bool:
    """Return True if any of `angles` exceeds `MAX_RADIANS` in magnitude, which suggests degrees."""
    return bool((np.abs(np.asarray(angles, float)) > MAX_RADIANS).any())


def is_unit_length(vector: ArrayLike) -> bool:
    """Return True if the length of `vector` is 1 within `UNIT_LENGTH_TOLERANCE`."""
    with np.errstate(all="ignore"):
        return bool(abs(np.linalg.norm(np.asarray(vector, float)) - 1) < UNIT_LENGTH_TOLERANCE)
