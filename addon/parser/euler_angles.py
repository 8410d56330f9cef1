"""Interpretation of three angles without a tool-specific label, with warnings for an ambiguous order."""

import re

import numpy as np

from ..core.conventions import CONVENTIONS
from ..core.euler import (
    ORDERS,
    ROLL_PITCH_YAW,
    EulerSequence,
    create_extrinsic_xyz_sequence,
    create_intrinsic_xyz_sequence,
)
from ..core.formatting import join_words
from ..core.representations import ROTATION_VECTOR, Representation, filter_by_kind
from .candidates import (
    AmbiguousRotationError,
    RotationCandidate,
    candidate_from_euler,
    candidate_from_representation,
    candidate_from_rotation_vector,
    check_angle_magnitudes,
)
from .dialects import DIALECTS, get_primary_dialect
from .dialects.base import ParseContext
from .number_groups import NumberGroup

_HEADING_ATTITUDE_BANK = EulerSequence("XZY", (2, 1, 0), "heading, attitude and bank in {}")


def _is_same_rotation(first: RotationCandidate, second: RotationCandidate) -> bool:
    return np.allclose(first.matrix, second.matrix, atol=1e-6)


def _list_euler_representations(group: NumberGroup) -> list[Representation]:
    """Return the Euler representations that are compatible with the unit of `group`."""
    return [
        representation
        for representation in filter_by_kind("euler")
        if group.unit in ("", representation.unit)
    ]


def _check_order_ambiguity(
    candidate: RotationCandidate, group: NumberGroup, context: ParseContext
) -> RotationCandidate:
    """Return `candidate`, with a warning if another tool's default order gives a different rotation."""
    if context.convention in (None, "blender", "opencv"):
        dialects = [dialect for dialect in DIALECTS if not dialect.roll_pitch_yaw]
    else:
        dialects = [dialect for dialect in DIALECTS if dialect.supports_convention(context.convention)]
    unit = group.unit or context.unit
    conflicting_tools = [
        dialect.name
        for dialect in dialects
        if dialect.euler_sequence
        and not _is_same_rotation(
            candidate_from_euler(group.numbers, unit, dialect.euler_sequence), candidate
        )
    ]
    if not conflicting_tools:
        return candidate
    return candidate.with_alternatives(
        _list_euler_representations(group),
        f"The text specifies no Euler order. "
        f"If the angles are from {join_words(conflicting_tools[-3:], 'or')}, "
        "choose that tool's order as the form.",
    )


def _find_order(group: NumberGroup, adjacent_text: str) -> str:
    """Return the order, such as "ZXY", that `adjacent_text` specifies for `group`, or "".

    Raises:
        AmbiguousRotationError: If tools interpret that order differently.
    """
    match = re.search(r"\b(?i:([xyz])(?!\1)([xyz])(?!\2)[xyz])\b", adjacent_text)
    order = match[0].upper() if match else ""
    if order and (order not in ORDERS or not (group.record_kind or order == "XYZ")):
        subject = f"Tools differ in how they list and apply Euler angles {order}, so the angles are"
        raise AmbiguousRotationError(subject, _list_euler_representations(group), group.numbers)
    return order


def _read_extrinsic(group: NumberGroup, unit: str, order: str, adjacent_text: str) -> RotationCandidate:
    """Read `group` as extrinsic Euler angles in `order` and `unit`.

    Add a warning if `adjacent_text` has an "order" attribute, because some tools define that as intrinsic.
    """
    candidate = candidate_from_euler(group.numbers, unit, create_extrinsic_xyz_sequence(order))
    if not re.search(r"\border\b", adjacent_text) or re.search("(?i)extrinsic|fixed", adjacent_text):
        return candidate
    if _is_same_rotation(
        candidate, candidate_from_euler(group.numbers, unit, create_intrinsic_xyz_sequence(order))
    ):
        return candidate
    return candidate.with_alternatives(
        _list_euler_representations(group),
        f"The order {order} was parsed as extrinsic, as in Blender. "
        f"If it is intrinsic, as in three.js and Godot, choose the form Euler {order[::-1]}.",
    )


def _read_with_default_order(
    group: NumberGroup, unit: str, order: str, context: ParseContext
) -> RotationCandidate:
    """Read `group` in `order` if set, or else in the order of the most likely dialect or the convention."""
    dialect = next((dialect for dialect in context.label_dialects if dialect.euler_sequence), None)
    if order:
        sequence = create_extrinsic_xyz_sequence(order)
    elif dialect and dialect.euler_sequence:
        sequence = dialect.euler_sequence
    else:
        sequence = CONVENTIONS[context.convention or "blender"].euler_sequence
    candidate = candidate_from_euler(group.numbers, unit, sequence)

    can_be_vector = group.record_kind == "rxyz" and candidate.unit == "radians"
    if can_be_vector and not _is_same_rotation(
        candidate, candidate_from_rotation_vector(group.numbers, unit)
    ):
        return candidate.with_alternatives(
            [ROTATION_VECTOR, *_list_euler_representations(group)],
            "rx, ry and rz were parsed as Euler angles. If they are a rotation vector, choose that form.",
        )
    if dialect in context.detected_dialects:
        return candidate._replace(tool=dialect.name)
    is_blender_panel = group.record_kind and context.convention in (None, "blender")
    return candidate if is_blender_panel else _check_order_ambiguity(candidate, group, context)


def read_euler(group: NumberGroup, context: ParseContext) -> RotationCandidate:
    """Read `group` as Euler angles, in the order from the user's representation, the text or a dialect."""
    unit = group.unit or context.unit
    adjacent_text = f"{group.prefix} {group.suffix}"
    if order_setting := context.find_order_setting(r"(?i)order\W{1,6}([xyz]{3})\b"):
        adjacent_text = f"order {order_setting} {adjacent_text}"
    representation = context.representation
    if representation and representation in _list_euler_representations(group):
        has_explicit_order = re.search("(?i)[xyz]{3}|trinsic", adjacent_text)
        if representation.euler_sequence or not has_explicit_order:
            return candidate_from_representation(group.numbers, representation, context.convention)
    order = _find_order(group, adjacent_text)
    if re.search(r"(?i)intrinsic", adjacent_text):
        return candidate_from_euler(group.numbers, unit, create_intrinsic_xyz_sequence(order or "XYZ"))
    if order and (group.record_kind or re.search(r"(?i)extrinsic", adjacent_text)):
        return _read_extrinsic(group, unit, order, adjacent_text)
    return _read_with_default_order(group, unit, order, context)


def read_roll_pitch_yaw(group: NumberGroup, context: ParseContext) -> RotationCandidate:
    """Read `group` as (roll, pitch, yaw).

    The Euler sequence is that of the most likely dialect that defines one, and otherwise extrinsic XYZ.
    """
    if context.convention is None:
        dialects = context.label_dialects
    else:
        dialects = [*context.signature_dialects, get_primary_dialect(context.convention)]
    dialect = next((dialect for dialect in dialects if dialect.roll_pitch_yaw), None)
    explicit_unit = group.unit or context.unit
    if dialect and dialect.roll_pitch_yaw:
        candidate = candidate_from_euler(group.numbers, explicit_unit or dialect.unit, dialect.roll_pitch_yaw)
    else:
        candidate = candidate_from_euler(group.numbers, explicit_unit, ROLL_PITCH_YAW)
    if not explicit_unit:
        candidate = check_angle_magnitudes(candidate)
    if dialect in context.detected_dialects:
        return candidate._replace(tool=dialect.name)
    is_y_up = CONVENTIONS[context.convention or "blender"].world[1, 2] != 0
    if not is_y_up:
        return candidate
    return candidate.with_warnings(
        "Roll, pitch and yaw were parsed as rotations about X, Y and Z. "
        "Y-up tools usually mean other axes: in that case, label the angles x, y and z."
    )


def read_heading_attitude_bank(group: NumberGroup, context: ParseContext) -> RotationCandidate:
    """Read `group` as (heading, attitude, bank), as the table of axis-aligned orientations defines them."""
    candidate = candidate_from_euler(group.numbers, group.unit or context.unit, _HEADING_ATTITUDE_BANK)
    candidate = candidate._replace(matrix=CONVENTIONS["y_up"].to_blender(candidate.matrix), is_pose=True)
    if context.convention != "ned":
        return candidate
    return candidate.with_warnings(
        "Heading was parsed as counterclockwise from +X, as in the orientation table. "
        "For a compass heading, label the angles yaw, pitch and roll."
    )
