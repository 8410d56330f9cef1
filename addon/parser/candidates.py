"""Construction and validation of rotation candidates from numbers, and the parser's exception types."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conversions import matrix_from_axis_angle, matrix_from_quaternion, matrix_from_rotation_vector
from ..core.diagnostics import Diagnostic, RotationError, create_warning
from ..core.euler import EulerSequence
from ..core.polar import nearest_rotation
from ..core.representations import (
    REPRESENTATIONS,
    SCALAR_FIRST,
    SCALAR_LAST,
    Representation,
    RepresentationKind,
    exceeds_full_revolution,
    summarize_representations,
)
from .arithmetic import Number
from .nodes import Node

QUATERNION_REPRESENTATIONS = {"wxyz": SCALAR_FIRST, "xyzw": SCALAR_LAST}
MAX_MAGNITUDE = 1e100
_FLOAT32_RESOLUTION = 2e-6
_MAX_ROUNDING_ERROR = 0.08
_UNIT_SYMBOLS = {"degrees": "°", "radians": " rad"}


class RotationNotFoundError(RotationError):
    """The text, or one of its number groups, contains no rotation."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(f"No rotation found: {reason}" if reason else "No rotation found in the text")


class AmbiguousRotationError(RotationError):
    """The numbers are valid in several representations.

    Attributes:
        options: The possible representations.
        forms: Their identifiers, each a valid `form` argument of `parse_rotation`.
        numbers: The ambiguous numbers.
    """

    def __init__(self, subject: str, options: Sequence[Representation], numbers: Sequence[Number]) -> None:
        """Build the message from `subject`, which ends with a verb, as in "Three unlabeled numbers are"."""
        super().__init__(f"{subject} ambiguous. Choose a form: {summarize_representations(options)}")
        self.options = tuple(options)
        self.forms = tuple(representation.id for representation in options)
        self.numbers = tuple(numbers)

    def extend_message(self, sentence: str) -> None:
        self.args = (f"{self}. {sentence}",)


class RobotAnglesError(AmbiguousRotationError):
    """Three angles have the labels of a robot pose, whose Euler sequence depends on the vendor."""

    VENDOR_REPRESENTATIONS = (
        ("KUKA (A, B, C)", REPRESENTATIONS["moving_zyx_degrees"]),
        ("Fanuc (W, P, R)", REPRESENTATIONS["euler_xyz_degrees"]),
    )

    def __init__(self, options: Sequence[Representation], numbers: Sequence[Number]) -> None:
        super().__init__("The three angles of a robot pose are", options, numbers)
        for vendor, representation in self.VENDOR_REPRESENTATIONS:
            self.extend_message(f'{vendor} is "{representation.id}"')


class RotationCandidate(NamedTuple):
    """A rotation found in a text, and how its numbers were interpreted.

    Attributes:
        matrix: The rotation matrix, shape (3, 3).
        description: The interpretation, for display. Code uses the next four fields instead.
        kind: The kind of representation, or "" if the numbers are in no standard one.
        unit: The angle unit.
        quaternion_order: "wxyz" or "xyzw", for a quaternion with unlabeled components.
        euler_sequence: The sequence, for Euler angles.
        diagnostics: Warnings about the interpretation.
        resolution: The precision of the printed numbers, in radians or in matrix entries.
        numbers: The numbers, in the order of the representation.
        display_lines: The numbers with their component names, for display.
        call_nodes: The calls and variables that the rotation passed through.
        label_end: The end offset of its tool-specific label in the text, or 0.
        tool: The name of the dialect that was applied, or "".
        alternatives: The representations that resolve a remaining ambiguity.
        is_pose: True if `matrix` is in Blender's coordinate frame regardless of the convention, as it is
            for an orientation name.
    """

    matrix: Array
    description: str
    kind: RepresentationKind | Literal["translation", ""] = ""
    unit: str = ""
    quaternion_order: str = ""
    euler_sequence: EulerSequence | None = None
    diagnostics: tuple[Diagnostic, ...] = ()
    resolution: float = 0
    numbers: tuple[Number, ...] = ()
    display_lines: tuple[str, ...] = ()
    call_nodes: frozenset[Node] = frozenset()
    label_end: int = 0
    tool: str = ""
    alternatives: tuple[Representation, ...] = ()
    is_pose: bool = False

    @property
    def sources(self) -> list[Node]:
        """The nodes that the rotation was computed from, in text order."""
        nodes = self.call_nodes.union(*(number.sources for number in self.numbers))
        return sorted(nodes, key=lambda node: node.start)

    @property
    def literal_nodes(self) -> list[Node]:
        """The numeric literals among `sources`."""
        return [node for node in self.sources if node.kind == "number"]

    @property
    def is_single_axis(self) -> bool:
        """True if at most one angle is nonzero, so that the Euler order has no effect."""
        return sum(number.value != 0 for number in self.numbers) < 2

    def with_diagnostics(self, *diagnostics: Diagnostic) -> "RotationCandidate":
        """Return a copy with `diagnostics` appended, without duplicates."""
        return self._replace(diagnostics=tuple(dict.fromkeys((*self.diagnostics, *diagnostics))))

    def with_warnings(self, *messages: str) -> "RotationCandidate":
        """Return a copy with a warning for each of `messages`."""
        return self.with_diagnostics(*map(create_warning, messages))

    def with_alternatives(self, alternatives: Iterable[Representation], message: str) -> "RotationCandidate":
        """Return a copy with the ambiguity warning `message`, and the `alternatives` that resolve it."""
        return self._replace(alternatives=tuple(alternatives)).with_warnings(message)

    def as_derived(self, description: str, numbers: Sequence[Number]) -> "RotationCandidate":
        """Return a copy with `description` and `numbers` replaced, and the representation fields cleared.

        Use it for a rotation that was computed from `numbers` that are not in a standard representation.
        """
        return self._replace(
            description=description,
            numbers=tuple(numbers),
            kind="",
            unit="",
            quaternion_order="",
            euler_sequence=None,
        )


def get_finite_values(numbers: Sequence[Number], subject: str) -> Array:
    """Return the values of `numbers`. `subject` names them in the error message.

    Raises:
        RotationError: If a number is unresolved, not finite, or at least `MAX_MAGNITUDE` in magnitude.
    """
    for number in numbers:
        if number.unresolved:
            raise RotationError(f"Cannot evaluate {number.unresolved}. Replace it with a number")
    for number in numbers:
        if not abs(number.value) < MAX_MAGNITUDE:
            raise RotationError(
                f"Expected finite values below {MAX_MAGNITUDE:g} in {subject}, got {number.value:g}"
            )
    return np.array([number.value for number in numbers])


def infer_angle_unit(values: Iterable[float]) -> str:
    """Return "degrees" if `values` are all integers or any exceeds a revolution, otherwise "radians"."""
    angles = np.array(list(values))
    are_integers = not (angles % 1).any()
    return "degrees" if are_integers or exceeds_full_revolution(angles) else "radians"


def _is_implausible_in_degrees(magnitude: float) -> bool:
    return magnitude > 1080 or (magnitude > 360 and magnitude % 5 != 0)


def check_angle_magnitudes(candidate: RotationCandidate) -> RotationCandidate:
    """Return `candidate`, with a warning if its unitless angles are too large for the assumed unit."""
    angles = candidate.numbers[-1:] if candidate.kind == "axis_angle" else candidate.numbers
    magnitudes = [abs(angle.value) for angle in angles if not angle.unit]
    integers = [magnitude for magnitude in magnitudes if magnitude % 1 == 0]
    if candidate.unit == "radians" and max(integers, default=0) >= 10:
        return candidate.with_warnings(
            "The angles look like degrees, but were parsed as radians, which the source tool expects."
        )
    if integers == magnitudes and any(map(_is_implausible_in_degrees, magnitudes)):
        return candidate.with_warnings(
            "The angles are too large for degrees. If they use 65,536 units per revolution, "
            "divide each by 182.044."
        )
    return candidate


def _format_numbers(numbers: Sequence[Number], names: Sequence[str] = ("",) * 4, unit: str = "") -> str:
    """Format `numbers` with their `names`. If `unit` is set, it is the default unit of each number."""
    components = []
    for name, number in zip(names, numbers, strict=False):
        symbol = _UNIT_SYMBOLS[number.unit or unit] if unit else ""
        components.append(f"{name} {number.value + 0.0:.5g}{symbol}".lstrip())
    return ", ".join(components)


def _estimate_resolution(numbers: Sequence[Number], scale: float = 1) -> float:
    """Return the place value of the last printed digit of `numbers`, divided by `scale`.

    Small numbers are ignored, because some formats print them with more decimals. The minimum is used,
    because some formats omit trailing zeros.
    """
    large_numbers = [number for number in numbers if abs(number.value) >= 0.1 * scale]
    resolution = min((number.resolution for number in large_numbers if number.resolution), default=0)
    return max(resolution / scale, _FLOAT32_RESOLUTION)


class _Angles(NamedTuple):
    """Angles after conversion to radians."""

    radians: list[float]
    source_unit: str
    resolution: float  # In radians.
    diagnostics: tuple[Diagnostic, ...]


def _convert_to_radians(numbers: Sequence[Number], unit: str) -> _Angles:
    """Return the angles `numbers` in radians. `unit` applies to each number that has no unit of its own.

    If `unit` is "" and the text specifies none, the unit is inferred and the result includes a warning.
    """
    values = get_finite_values(numbers, "the angles")
    diagnostics: tuple[Diagnostic, ...] = ()
    if not unit and not any(number.unit for number in numbers[:-1]):
        unit = numbers[-1].unit  # A unit after the last number applies to all numbers.
    if not unit:
        unit = infer_angle_unit(values)
        if values.any():
            message = f'The text specifies no unit, so {unit} were assumed. Add "deg" or "rad" to specify it.'
            diagnostics = (create_warning(message),)
    factors = [math.pi / 180 if (number.unit or unit) == "degrees" else 1 for number in numbers]
    resolution = _estimate_resolution(numbers) * max(factors)
    return _Angles((values * factors).tolist(), unit, resolution, diagnostics)


def _is_column_major(values: Array, default: bool) -> bool:
    """Return True if the matrix `values` is column-major, based on the position of its translation.

    Return `default` if `values` is not a 4×4 matrix or its translation is zero.
    """
    if len(values) < 4:
        return default
    is_last_row_zero = np.abs(values[3, :3]).max() < 1e-4
    is_last_column_zero = np.abs(values[:3, 3]).max() < 1e-4
    if not is_last_row_zero and not is_last_column_zero:
        raise RotationError(
            "Expected the last row or the last column of a 4×4 matrix to be 0 0 0 1, "
            f"got row {values[3].tolist()} and column {values[:, 3].tolist()}"
        )
    return default if is_last_row_zero == is_last_column_zero else bool(is_last_column_zero)


def _check_orthonormality(
    linear: Array, axis_lengths: Array, scales: Array, resolution: float
) -> tuple[Diagnostic, ...]:
    """Return a warning if `linear / scales`, shape (3, 3), is not a rotation within rounding error."""
    # Rounding to `resolution` moves no entry further than `resolution` from the nearest rotation.
    tolerance = min(resolution, _MAX_ROUNDING_ERROR) * (1 if np.ptp(scales) < resolution else 2)
    correction = np.abs(linear / scales - nearest_rotation(linear / scales)).max()
    if correction <= tolerance:
        return ()
    axes = linear / axis_lengths
    skew_degrees = math.degrees(math.asin(min(1, np.abs(axes.T @ axes - np.eye(3)).max())))
    skew_text = f" and are up to {skew_degrees:.3g}° from orthogonal" if skew_degrees > 0.01 else ""
    message = (
        f"The nearest rotation changes an entry by {correction:.3g}, which exceeds rounding error: "
        f"the axes have lengths {', '.join(f'{length:.4g}' for length in axis_lengths)}{skew_text}."
    )
    return (create_warning(message),)


def candidate_from_matrix(
    rows: list[list[Number]], *, is_column_major: bool, allow_scale: bool = False
) -> RotationCandidate:
    """Create a candidate from a 3×3, 3×4 or 4×4 matrix.

    Args:
        rows: The numbers, grouped as in the text.
        is_column_major: The order to use unless the translation of a 4×4 determines it.
        allow_scale: Accept a per-axis scale in a 3×3 without a warning. Larger matrices always may have one.
    """
    values = np.array([get_finite_values(row, f"row {row_number}") for row_number, row in enumerate(rows, 1)])
    is_column_major = _is_column_major(values, default=is_column_major)
    linear = values[:3, :3].T if is_column_major else values[:3, :3]
    rotation = nearest_rotation(linear)
    axis_lengths = np.array([math.hypot(*axis) for axis in linear.T])
    scales = axis_lengths if allow_scale or values.size > 9 else np.ones(3)
    resolution = _estimate_resolution(
        [number for row in rows[:3] for number in row[:3]], min(1, scales.min())
    )
    return RotationCandidate(
        matrix=rotation,
        description="{}×{} matrix, by {}".format(*values.shape, "columns" if is_column_major else "rows"),
        kind="matrix",
        diagnostics=_check_orthonormality(linear, axis_lengths, scales, resolution),
        resolution=resolution,
        numbers=tuple(number for row in rows for number in row),
        display_lines=tuple(_format_numbers(row[:3]) for row in rows[:3]),
    )


def candidate_from_quaternion(numbers: Sequence[Number], order: str) -> RotationCandidate:
    """Create a candidate from four `numbers` in the component `order` "wxyz" or "xyzw"."""
    values = get_finite_values([numbers[order.index(component)] for component in "wxyz"], "the quaternion")
    length = math.hypot(*values)
    if length == 0:
        raise RotationError("Expected a nonzero quaternion, got length 0")
    resolution = _estimate_resolution(numbers)
    diagnostics: tuple[Diagnostic, ...] = ()
    if abs(length - 1) > np.clip(resolution, 2e-4, _MAX_ROUNDING_ERROR):
        diagnostics = (
            create_warning(
                f"Expected a unit quaternion, got length {length:.6g}. The quaternion was normalized."
            ),
        )
    return RotationCandidate(
        matrix=matrix_from_quaternion(values / length),
        description=QUATERNION_REPRESENTATIONS[order].label,
        kind="quaternion",
        quaternion_order=order,
        diagnostics=diagnostics,
        resolution=resolution,
        numbers=tuple(numbers),
        display_lines=(_format_numbers(numbers, order),),
    )


def candidate_from_labeled_quaternion(wxyz: Sequence[Number]) -> RotationCandidate:
    """Create a candidate from the components `wxyz`, whose order the text's labels determined."""
    candidate = candidate_from_quaternion(wxyz, "wxyz")
    return candidate._replace(description="quaternion, labelled", quaternion_order="")


def candidate_from_axis_angle(axis: Sequence[Number], angle: Number, unit: str) -> RotationCandidate:
    """Create a candidate from an `axis` of any length and an `angle` whose default unit is `unit`."""
    angles = _convert_to_radians([angle], unit)
    return RotationCandidate(
        matrix=matrix_from_axis_angle(get_finite_values(axis, "the axis"), angles.radians[0]),
        description=f"axis and angle in {angles.source_unit}",
        kind="axis_angle",
        unit=angles.source_unit,
        diagnostics=angles.diagnostics,
        resolution=max(angles.resolution, _estimate_resolution(axis)),
        numbers=(*axis, angle),
        display_lines=(
            f"Axis {_format_numbers(axis)}",
            _format_numbers([angle], ["Angle"], angles.source_unit),
        ),
    )


def candidate_from_rotation_vector(numbers: Sequence[Number], unit: str) -> RotationCandidate:
    """Create a candidate from three `numbers` in `unit`, or in radians if `unit` is ""."""
    angles = _convert_to_radians(numbers, unit or "radians")
    return RotationCandidate(
        matrix=matrix_from_rotation_vector(angles.radians),
        description=f"rotation vector in {angles.source_unit}",
        kind="rotation_vector",
        unit=angles.source_unit,
        resolution=angles.resolution,
        numbers=tuple(numbers),
        display_lines=(_format_numbers(numbers, "XYZ", angles.source_unit),),
    )


def candidate_from_euler(numbers: Sequence[Number], unit: str, sequence: EulerSequence) -> RotationCandidate:
    """Create a candidate from the angles `numbers` of `sequence`, whose default unit is `unit`."""
    axes = sequence.extrinsic_axes
    if len(numbers) != len(axes):
        raise RotationError(f"Expected one angle per axis of the sequence {axes}, got {len(numbers)}")
    angles = _convert_to_radians(numbers, unit)
    return RotationCandidate(
        matrix=sequence.to_matrix(angles.radians),
        description=sequence.name.format(angles.source_unit),
        kind="euler",
        unit=angles.source_unit,
        euler_sequence=sequence,
        diagnostics=angles.diagnostics,
        resolution=angles.resolution,
        numbers=tuple(numbers),
        display_lines=(_format_numbers(numbers, sequence.component_axes, angles.source_unit),),
    )


def split_into_rows(numbers: Sequence[Number]) -> list[list[Number]]:
    """Split 9, 12 or 16 `numbers` into the rows of a 3×3, 3×4 or 4×4 matrix."""
    width = 3 if len(numbers) == 9 else 4
    return [list(numbers[start : start + width]) for start in range(0, len(numbers), width)]


def candidate_from_representation(
    numbers: Sequence[Number], representation: Representation, convention: str | None
) -> RotationCandidate:
    """Interpret `numbers` in `representation`. `convention` supplies the default Euler sequence."""
    if representation.kind == "matrix":
        ends_with_translation = representation.is_column_major and len(numbers) == 12
        rows = split_into_rows(numbers[:9] if ends_with_translation else numbers)
        return candidate_from_matrix(rows, is_column_major=representation.is_column_major)
    if representation.kind == "quaternion":
        return candidate_from_quaternion(numbers, "wxyz" if representation is SCALAR_FIRST else "xyzw")
    if representation.kind == "axis_angle":
        *axis, angle = (numbers[index] for index in representation.indices)
        candidate = candidate_from_axis_angle(axis, angle, representation.unit)
        return candidate._replace(description=representation.label)
    if representation.kind == "euler":
        return candidate_from_euler(
            numbers, representation.unit, representation.get_euler_sequence(convention)
        )
    return candidate_from_rotation_vector(numbers, representation.unit)
