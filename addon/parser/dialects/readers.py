"""Readers and reader factories that dialect declarations share.

An omitted unit, component order or Euler sequence defaults to that of the call's dialect.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from ...core.euler import EulerSequence, create_extrinsic_sequence, create_extrinsic_xyz_sequence
from ..arithmetic import Number
from ..candidates import (
    RotationCandidate,
    candidate_from_axis_angle,
    candidate_from_euler,
    candidate_from_matrix,
    candidate_from_quaternion,
    candidate_from_rotation_vector,
    check_angle_magnitudes,
    split_into_rows,
)
from .base import CallArguments, Reader, SignatureMismatchError, Value, create_conflict_error

_ORDER_ASSIGNMENT = r"""\.order ?= ?['"]([XYZ]{3})"""


def _clear_implied_radians(call: CallArguments, numbers: Sequence[Number]) -> list[Number]:
    """Return `numbers` without the unit "radians" if a signature in the text identifies `call.dialect`.

    An expression that contains pi is marked as radians, but the tool interprets it in its own angle unit.
    """
    if call.dialect not in call.context.signature_dialects:
        return list(numbers)
    return [number._replace(unit="") if number.unit == "radians" else number for number in numbers]


def interpret_euler(
    call: CallArguments, numbers: Sequence[Number], sequence: EulerSequence | None = None, unit: str = ""
) -> RotationCandidate:
    """Interpret `numbers` as the angles of `sequence`. A unit in the text overrides `unit`."""
    numbers = _clear_implied_radians(call, numbers)
    explicit_units = {number.unit for number in numbers if number.value}
    explicit_unit = explicit_units.pop() if len(explicit_units) == 1 else ""
    unit = explicit_unit or unit or call.dialect.unit or call.context.unit
    sequence = sequence or call.dialect.euler_sequence or create_extrinsic_xyz_sequence("XYZ")
    return check_angle_magnitudes(candidate_from_euler(numbers, unit, sequence))


def interpret_ordered_euler(
    call: CallArguments, numbers: Sequence[Number], order_argument: Value = None, unit: str = ""
) -> RotationCandidate:
    """Interpret `numbers` as (x, y, z) Euler angles in `unit`.

    The order is `order_argument` if it is given, otherwise the order that the text sets, otherwise the
    default of `call.dialect`.
    """
    dialect = call.dialect
    if order_argument is None:
        order = call.context.find_euler_order(dialect.order_pattern)
    else:
        order = call.get_string(order_argument)
    if not order:
        return interpret_euler(call, numbers, unit=unit)
    assigned_order = call.context.find_setting(_ORDER_ASSIGNMENT)
    if assigned_order is not None and assigned_order != order:
        raise create_conflict_error(order, assigned_order)
    orders_by_number = {str(number): name for number, name in enumerate(dialect.numbered_orders)}
    suffix = re.search(r"(?i)[xyz]{3}\Z", order)  # An enumeration member, such as EULER_ORDER_XYZ.
    axes = suffix[0] if suffix else orders_by_number.get(order, order)
    return interpret_euler(call, numbers, dialect.create_sequence(axes), unit)


def interpret_axis_angle(call: CallArguments, axis: Value, angle: Value, unit: str = "") -> RotationCandidate:
    """Interpret `axis` as three numbers, and `angle` as one number in `unit`."""
    (angle_number,) = _clear_implied_radians(call, call.get_numbers(angle, 1))
    candidate = candidate_from_axis_angle(call.get_numbers(axis, 3), angle_number, unit or call.dialect.unit)
    return check_angle_magnitudes(candidate)


def create_quaternion_reader(order: str = "", shape: tuple[int, ...] | None = None) -> Reader:
    """Return a reader for four components in `order`. If `shape` is set, the arguments must have it."""

    def read_quaternion(call: CallArguments) -> RotationCandidate:
        if shape and call.shape != shape:
            raise SignatureMismatchError
        return candidate_from_quaternion(call.get_all_numbers(4), order or call.dialect.quaternion_order)

    return read_quaternion


def create_matrix_reader(order: str = "") -> Reader:
    """Return a reader for 9 or 16 entries. `order` is "rows" or "columns"."""

    def read_matrix(call: CallArguments) -> RotationCandidate:
        return candidate_from_matrix(
            split_into_rows(call.get_all_numbers(9, 16)),
            is_column_major=(order or call.dialect.matrix_order) == "columns",
            allow_scale=call.dialect.has_scale,
        )

    return read_matrix


def create_euler_reader(sequence: EulerSequence | None = None, unit: str = "") -> Reader:
    """Return a reader for the angles of `sequence` in `unit`."""
    angle_count = len(sequence.extrinsic_axes) if sequence else 3
    return lambda call: interpret_euler(call, call.get_all_numbers(angle_count), sequence, unit)


def create_euler_property_reader(unit: str = "") -> Reader:
    """Return a reader for (x, y, z) angles in `unit`, whose order another statement may set."""
    return lambda call: interpret_ordered_euler(call, call.get_all_numbers(3), unit=unit)


def create_euler_call_reader(unit: str = "", *, separate_angles: bool | None = None) -> Reader:
    """Return a reader for a call with three angles in `unit` and an optional order.

    `separate_angles` is True to require three arguments, False to require one list, or None for either.
    """

    def read_euler_call(call: CallArguments) -> RotationCandidate:
        are_separate = len(call.shape) > 2
        if separate_angles not in (None, are_separate):
            raise SignatureMismatchError
        if not (are_separate or call.shape[0] == 3 or call.shape[1:] == (0,)):
            raise SignatureMismatchError
        names = ("x", "y", "z") if are_separate else ("angles",)
        *angles, order = call.bind_parameters(*names, order=None)
        return interpret_ordered_euler(call, call.get_numbers(angles, 3), order, unit)

    return read_euler_call


def create_axis_angle_reader(first_parameter: str = "axis", unit: str = "") -> Reader:
    """Return a reader for a call with an axis and an angle. `first_parameter` is "axis" or "angle"."""
    names = ("axis", "angle") if first_parameter == "axis" else ("angle", "axis")
    shape = (3, 1) if first_parameter == "axis" else (1, 3)

    def read_axis_angle(call: CallArguments) -> RotationCandidate:
        # Accept one non-numeric argument, so that the error message can name it.
        is_valid_shape = call.shape in (shape, (0, shape[1]), (shape[0], 0))
        if call.keywords != set(names) and (call.keywords or not is_valid_shape):
            raise SignatureMismatchError
        values = dict(zip(names, call.bind_parameters(*names), strict=True))
        return interpret_axis_angle(call, values["axis"], values["angle"], unit)

    return read_axis_angle


def create_flat_axis_angle_reader(angle_index: int) -> Reader:
    """Return a reader for four numbers: an axis, with the angle inserted at `angle_index`."""

    def read_flat_axis_angle(call: CallArguments) -> RotationCandidate:
        numbers = call.get_all_numbers(4)
        axis = numbers[:angle_index] + numbers[angle_index + 1 :]
        return interpret_axis_angle(call, axis, numbers[angle_index])

    return read_flat_axis_angle


def create_argument_reader(index: int, argument_count: int | None = None) -> Reader:
    """Return a reader for a type conversion or transform constructor with a rotation argument at `index`.

    If `argument_count` is set, the call must have that many arguments.
    """

    def read_argument(call: CallArguments) -> RotationCandidate:
        if argument_count not in (None, len(call.arguments)):
            raise SignatureMismatchError
        _, value = call.arguments[index]
        if not isinstance(value, RotationCandidate):
            raise SignatureMismatchError
        return value

    return read_argument


def combine_overloads(*readers: Reader) -> Reader:
    """Return a reader that applies the first of `readers` whose signature matches."""

    def read_overloaded_call(call: CallArguments) -> RotationCandidate:
        for reader in readers[:-1]:
            with suppress(SignatureMismatchError):
                return reader(call)
        return readers[-1](call)

    return read_overloaded_call


read_quaternion = create_quaternion_reader()
read_matrix = create_matrix_reader()
read_euler = create_euler_reader()
read_axis_angle = create_axis_angle_reader("axis")
read_angle_axis = create_axis_angle_reader("angle")
read_conversion = create_argument_reader(0, argument_count=1)


def read_ambiguous_quaternion(call: CallArguments) -> RotationCandidate:
    """Read a quaternion `call` whose name other libraries use with the opposite component order."""
    candidate = read_quaternion(call)
    if call.dialect in call.context.signature_dialects:
        return candidate
    return candidate.with_warnings(
        f'"{call.name}" was parsed as in {call.dialect.name}: {candidate.description}. '
        "Other libraries differ: for those, choose the form."
    )


def read_rotation_vector(call: CallArguments) -> RotationCandidate:
    """Read the three numbers of `call` as a rotation vector in radians."""
    return candidate_from_rotation_vector(call.get_all_numbers(3), "radians")


def read_elementary_rotation(call: CallArguments) -> RotationCandidate:
    """Read one angle about the axis that group 1 of `call.match` names."""
    return interpret_euler(call, call.get_all_numbers(1), create_extrinsic_sequence(call.match[1]))
