"""Interpretation of number groups by tool-specific labels, generic labels and the count of numbers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from ..core.diagnostics import RotationError
from ..core.representations import (
    ROTATION_VECTOR,
    Representation,
    exceeds_full_revolution,
    filter_by_kind,
    filter_by_value_count,
)
from .arithmetic import Number, has_unit_length
from .candidates import (
    QUATERNION_REPRESENTATIONS,
    AmbiguousRotationError,
    RobotAnglesError,
    RotationCandidate,
    RotationNotFoundError,
    candidate_from_axis_angle,
    candidate_from_labeled_quaternion,
    candidate_from_quaternion,
    candidate_from_representation,
    candidate_from_rotation_vector,
    get_finite_values,
)
from .components import apply_header
from .diagnostics import collect_findings
from .dialects.base import CallArguments, ParseContext, SignatureMismatchError
from .disambiguation import apply_user_options, find_commented_order
from .euler_angles import read_euler, read_heading_attitude_bank, read_roll_pitch_yaw
from .evaluator import Evaluator
from .matrices import is_camera_matrix, is_rigid_transform, read_matrix
from .number_groups import NumberGroup

# The name of the group that matches last in a label is the role of its numbers.
_ROLE_KEYWORD = re.compile(
    r"""\b(?:(?P<rotation_vector>rotation\ vector|rot\ ?vec|r\ ?vec|rodrigues)
    |(?P<axis_angle>axis\ angle|angle\ axis)|(?P<euler>euler(?:\ angles)?)
    |(?P<quaternion>quat(?:ernion[df]?)?|qvec|q(?:\ [wxyz]|1)?$)
    |(?P<axis>axis|about|around)|(?P<angle>angle|theta)
    |(?P<other>translat(?:ion|e)|trans$|position|pos|location|loc|origin|t\ ?vec|scale(?:3\ ?d)?|covariance
        |velocity|linear|angular|acceleration|color|hint|intrinsics?|(?:camera|orient)\ matrix|distortion
        |^t$|(?:pivot|size|cent(?:er|re)|point|extents?|dimensions|rgba?|gyro|accel|force|eye)(?:\ x)?$)
    |(?P<rotation>rot|rotation|rotate|orientation|angles|attitude|rpy)|(?P<pose>pose|transform|matrix))\b""",
    re.VERBOSE,
)
_NON_ROTATION_MATRIX = re.compile(r"covariance|intrinsics?|(?:camera|orient) matrix")
_LABEL_VALUE_SEPARATOR = (
    r"""(?:\[\d{0,3}\]){0,2}[\s"':=(\[{$]{0,80}(?:(?:data|values?)[\s"':=(\[{]{1,80})?"""
    r"""(?:(?:new )?[\w.:]{1,40}\([\s(\[]{0,40}){0,2}"""
    r"(?:[xX] ?[:=]? ?)?\Z"
)
# Matches after a list if the next item is labeled as an angle, or is unlabeled.
_TRAILING_ANGLE = re.compile(
    r"""[)\]}\s,"']{1,80}(?i:angle|theta)["']? ?[=:]"""
    r"""|[)\]} ]{1,8},\s{0,80}(?!["']?[\w .-]{1,60}["']? ?[=:])[^\s)\]}#/]"""
)


def _infer_role(group: NumberGroup) -> str:
    """Return the role of `group`, which is a group name of `_ROLE_KEYWORD`, or ""."""
    count = len(group.numbers)
    # For three numbers, "intrinsic" refers to Euler angles and not to a camera matrix.
    label = " ".join(word for word in group.words if word != "intrinsic" or count != 3)
    matches = list(_ROLE_KEYWORD.finditer(label))
    if count in (3, 4) and len(matches) > 1 and matches[-1][0] == "matrix":
        matches.pop()  # With so few numbers, "matrix" is only the container type.
    role = str(matches[-1].lastgroup) if matches else ""
    if role in ("axis", "other") and not _NON_ROTATION_MATRIX.search(label) and is_rigid_transform(group):
        role = "pose"  # A vector keyword, as in axisAlignment or colorToDepth, cannot describe a matrix.
    is_position = role in ("", "pose") and count == 3 and group.raw_words[-1:] == ["xyz"] and not group.unit
    return "other" if group.is_length or is_position or is_camera_matrix(group) else role


def _score_group(group: NumberGroup) -> int:
    """Return a score from -1 to 3. A higher score means that `group` is more likely to be the rotation."""
    count = len(group.numbers)
    role = _infer_role(group)
    if role == "quaternion" and count == 4:
        return 3
    if role not in ("", "pose") or group.record_kind == "robot_angles":
        return 2
    is_unit_quaternion = count == 4 and has_unit_length(group.numbers)
    if count in (6, 7, 8) or is_unit_quaternion or group.record_kind == "rxyz" or group.unit:
        return 1
    return -1 if group.record_kind == "xyz" else 0


def _read_by_dialect_label(group: NumberGroup, context: ParseContext) -> RotationCandidate | None:
    """Read `group` if one of `context.label_dialects` declares its label. Otherwise return None."""
    if group.record_kind not in ("", "xyz", "indexed") or not group.is_complete:
        return None
    for dialect in context.label_dialects:
        # A unit word overrides the unit of an identified tool only if the values are too large for radians.
        are_degrees = group.unit == "degrees" and exceeds_full_revolution(
            [number.value for number in group.numbers]
        )
        unit = group.unit if are_degrees or dialect not in context.signature_dialects else ""
        numbers = [number._replace(unit=number.unit or unit) for number in group.numbers]
        for label, reader in dialect.labels.items():
            if match := re.search(f"(?P<label>{label}){_LABEL_VALUE_SEPARATOR}", group.prefix):
                with suppress(SignatureMismatchError):
                    candidate = reader(CallArguments(match[0], [("", numbers)], dialect, context, match))
                    candidate = apply_user_options(candidate._replace(tool=dialect.name), dialect, context)
                    return candidate._replace(label_end=group.start - len(group.prefix) + match.end("label"))
    return None


def _read_if_unambiguous(
    numbers: Sequence[Number], options: Sequence[Representation], subject: str, context: ParseContext
) -> RotationCandidate:
    """Read `numbers` in the only representation in `options`.

    Raises:
        AmbiguousRotationError: If there are several `options`, or the user selected a representation.
            `GroupReader.resolve_ambiguity` handles it. `subject` starts its message.
    """
    if len(options) == 1 and not context.get_representation(len(numbers)):
        return candidate_from_representation(numbers, options[0], context.convention)
    raise AmbiguousRotationError(subject, options, numbers)


def _is_euler_group(group: NumberGroup, role: str) -> bool:
    # A transform panel has a label and a unit for each angle: "X 90°, Y 0°, Z 0°".
    is_panel = group.record_kind not in ("", "robot_angles") and any(number.unit for number in group.numbers)
    return role == "euler" or is_panel or bool(re.search(r"\border\b", group.suffix + group.prefix))


def _read_three_numbers(group: NumberGroup, role: str, evaluator: Evaluator) -> RotationCandidate:
    """Read `group` as a rotation vector or Euler angles, depending on its `role`."""
    context = evaluator.context
    if role == "axis_angle" and _TRAILING_ANGLE.match(evaluator.tree.text, group.end):
        raise RotationError('Cannot parse the angle after the axis. Use the format "90° about (0, 0, 1)"')
    is_vector_selected = context.representation is ROTATION_VECTOR and role != "euler" and group.unit
    if role in ("rotation_vector", "axis_angle") or is_vector_selected:
        return candidate_from_rotation_vector(group.numbers, group.unit)
    if role == "quaternion" and not (
        group.unit or context.representation or {"euler", "q"} & set(group.words)
    ):
        raise RotationNotFoundError("expected 4 numbers for a quaternion, got 3")
    if _is_euler_group(group, role):
        return read_euler(group, context)
    options = [option for option in filter_by_value_count(3) if group.unit in ("", option.unit)]
    if group.record_kind == "robot_angles":
        raise RobotAnglesError(options, group.numbers)
    return _read_if_unambiguous(group.numbers, options, "Three unlabeled numbers are", context)


def _list_four_value_options(
    group: NumberGroup, numbers: list[Number], role: str
) -> Sequence[Representation]:
    """Return the representations of four `numbers` that match `role` and the units in `group`."""
    if role == "quaternion":
        return filter_by_kind("quaternion")
    axis_angle_options = [
        option for option in filter_by_kind("axis_angle") if group.unit in ("", option.unit)
    ]
    angle_indices = [index for index, number in enumerate(numbers) if number.unit]
    if angle_indices in ([0], [3]):
        return [option for option in axis_angle_options if option.indices[-1] == angle_indices[0]]
    return axis_angle_options if role == "axis_angle" else filter_by_value_count(4)


def _read_four_numbers(
    group: NumberGroup, numbers: list[Number], role: str, evaluator: Evaluator
) -> RotationCandidate:
    """Read four `numbers` of `group` as a quaternion, or as an axis and an angle."""
    context = evaluator.context
    options = _list_four_value_options(group, numbers, role)
    order = find_commented_order(evaluator.tree, group.start, group.end)
    is_quaternion_record = role == "quaternion" and group.record_kind
    if not order and is_quaternion_record and context.convention_dialect and not context.representation:
        order = context.convention_dialect.quaternion_order
    if order and QUATERNION_REPRESENTATIONS[order] in options:
        return candidate_from_quaternion(numbers, order)
    subject = (
        "Four unlabeled numbers are" if len(group.numbers) == 4 else "The quaternion order of the pose is"
    )
    return _read_if_unambiguous(numbers, options, subject, context)


def _read_wxyz_record(group: NumberGroup, context: ParseContext) -> RotationCandidate:
    """Read a (w, x, y, z) `group`. Blender and SceneKit also use these labels for an axis and an angle."""
    w, *xyz = group.numbers
    role = _infer_role(group)
    is_w_angle = w.unit and role != "quaternion" and not has_unit_length(group.numbers)
    if role == "axis_angle" or is_w_angle:
        return candidate_from_axis_angle(xyz, w, w.unit or context.unit)
    return candidate_from_labeled_quaternion(group.numbers)


def _find_pose_quaternion(group: NumberGroup) -> list[Number] | None:
    """Return the unit quaternion in a pose `group`, or None.

    It may precede or follow a position, after an optional timestamp, or be the second of several lists.
    """
    numbers = group.numbers
    rows = group.rows
    slices = []
    if len(numbers) in (7, 8) and len(rows) < 3:
        slices = [numbers[-4:], numbers[-7:-3]]
    elif len(numbers) > 16 and len(rows[0]) == 3:
        slices = rows[1:2]
    return next((values for values in slices if len(values) == 4 and has_unit_length(values)), None)


def _read_generic_group(group: NumberGroup, evaluator: Evaluator) -> RotationCandidate:
    """Read `group` by its record kind, its count of numbers and its generic label."""
    context = evaluator.context
    count = len(group.numbers)
    if not group.is_complete:
        get_finite_values(group.numbers, "the text")
        raise RotationNotFoundError(f"expected {count} components, got {count - group.missing_count}")
    if group.record_kind == "quaternion":
        return _read_wxyz_record(group, context)
    if group.record_kind == "rpy":
        return read_roll_pitch_yaw(group, context)
    if group.record_kind == "attitude":
        return read_heading_attitude_bank(group, context)
    if count == 3:
        return _read_three_numbers(group, _infer_role(group), evaluator)
    if count == 4:
        return _read_four_numbers(group, group.numbers, _infer_role(group), evaluator)
    if quaternion := _find_pose_quaternion(group):
        return _read_four_numbers(group, quaternion, "quaternion", evaluator)
    row_count = len(group.rows)
    if count in (9, 12, 16) or row_count in (3, 4) or (row_count > 1 and count > 9):
        return read_matrix(group, context)
    suggestion = ". If they are a position and three angles, provide only the angles" if count == 6 else ""
    raise RotationNotFoundError(f"expected 3, 4, 9, 12 or 16 numbers, got {count}{suggestion}")


class GroupReader:
    """Reads number groups as rotations, and stores ambiguous or incomplete groups as fallbacks."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._context = evaluator.context
        self._failures: list[tuple[NumberGroup, RotationError]] = []
        self._partial_records: list[NumberGroup] = []  # For example, a yaw without roll and pitch.
        self._scalars: list[NumberGroup] = []
        self._axes: list[NumberGroup] = []

    def read_groups(self, groups: list[NumberGroup], *, has_candidates: bool) -> Iterator[RotationCandidate]:
        """Yield the unambiguous rotations in `groups`.

        If `has_candidates` is True, an earlier stage found a rotation, so invalid groups are ignored.
        """
        for group in groups:
            if candidate := _read_by_dialect_label(group, self._context):
                yield candidate
                continue
            for subgroup in apply_header(group):
                yield from self._read_or_defer(subgroup, ignore_errors=has_candidates)
        yield from self._read_axis_angle_pair(ignore_errors=has_candidates)

    def read_partial_records(self) -> Iterator[RotationCandidate]:
        """Yield the rotations with missing components, unless a complete group has a rotation label."""
        if any(_score_group(group) >= 2 for group, _ in self._failures):
            return
        for group in self._partial_records:
            has_rotation_label = {"rotation", "rot", "euler"} & set(group.words[-3:])
            is_nonzero_rotation = has_rotation_label and any(number.value for number in group.numbers)
            if group.record_kind in ("xyz", "indexed") and not is_nonzero_rotation:
                continue
            for candidate in self._try_group(group):
                if candidate.tool or len(group.numbers) == 4:
                    yield candidate
                else:
                    yield candidate.with_warnings("Missing angles were set to 0.")

    def resolve_ambiguity(self) -> list[RotationCandidate]:
        """Read the highest-scoring ambiguous groups in the user's representation.

        Raises:
            RotationError: If groups failed to parse and the representation does not apply to them.
        """
        if not self._failures:
            return []
        max_score = max(_score_group(group) for group, _ in self._failures)
        if max_score < 0 and len(self._scalars) > 1:
            raise RotationNotFoundError(
                "x, y and z may be a position, since the text has other numbers. Provide only the angles"
            )
        errors = [error for group, error in self._failures if _score_group(group) == max_score]
        number_lists = [
            error.numbers if isinstance(error, AmbiguousRotationError) else () for error in errors
        ]
        candidates = [
            candidate_from_representation(numbers, representation, self._context.convention)
            for numbers in number_lists
            if (representation := self._context.get_representation(len(numbers)))
        ]
        if candidates:
            return candidates
        if len({tuple(number.value for number in numbers) for numbers in number_lists}) > 1:
            raise RotationNotFoundError(
                "the text has several groups of numbers separated by words. Provide only the rotation"
            )
        self._raise_with_finding(errors[0])

    def _try_group(self, group: NumberGroup, *, ignore_errors: bool = False) -> Iterator[RotationCandidate]:
        """Yield the rotation in `group`, or record why it is ambiguous or not a rotation."""
        try:
            yield _read_generic_group(group, self._evaluator)
        except (RotationNotFoundError, AmbiguousRotationError) as error:
            self._failures.append((group, error))
        except RotationError:
            if not ignore_errors:
                raise

    def _read_or_defer(self, group: NumberGroup, *, ignore_errors: bool) -> Iterator[RotationCandidate]:
        """Yield the rotation in `group`, or store an axis, a scalar or a partial record for later use."""
        role = _infer_role(group)
        count = len(group.numbers)
        if role == "other" or count == 2:
            return
        if role == "axis" and count > 1:
            self._axes.append(group)
        elif group.missing_count:
            self._partial_records.append(group)
        elif count == 1:
            self._scalars.append(group)
        elif not all(number.unresolved for number in group.numbers):
            yield from self._try_group(group, ignore_errors=ignore_errors)

    def _is_angle_for_axis(self, scalar: NumberGroup, axis: NumberGroup) -> bool:
        """Return True if `scalar` is labeled as an angle, or has an angle unit and is close to `axis`."""
        is_label_consumed = re.search(r"(?i)(angle|theta) ?[=:] ?\w.*[\n,;]", scalar.prefix)
        if _infer_role(scalar) == "angle" and not is_label_consumed:
            return True
        separator = self._evaluator.tree.text[min(scalar.end, axis.end) : max(scalar.start, axis.start)]
        return bool(scalar.numbers[0].unit) and len(separator) < 80 and len(re.findall("[=:]", separator)) < 2

    def _read_axis_angle_pair(self, *, ignore_errors: bool) -> Iterator[RotationCandidate]:
        """Yield the rotation from a stored axis and its angle, if there is exactly one of each."""
        axes = self._axes
        angles = [
            scalar
            for scalar in self._scalars
            if any(self._is_angle_for_axis(scalar, axis) for axis in axes[:9])
        ]
        if len(axes) == len(angles) == 1 and len(axes[0].numbers) == 3:
            unit = angles[0].unit or self._context.unit
            yield candidate_from_axis_angle(axes[0].numbers, angles[0].numbers[0], unit)
        elif axes and angles and not ignore_errors:
            raise RotationError("The text has more than one axis or angle. Provide one rotation")

    def _raise_with_finding(self, error: RotationError) -> NoReturn:
        """Raise `error`. For an ambiguity, append the first unevaluated construct next to its numbers."""
        if isinstance(error, AmbiguousRotationError):
            get_finite_values(error.numbers, "the text")
            placeholder = RotationCandidate(np.eye(3), description="", numbers=error.numbers)
            if findings := collect_findings(placeholder, self._evaluator):
                error.extend_message(findings[0].cause)
        raise error
