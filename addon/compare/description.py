"""Describe an alignment as a one-line summary, followed by a line for each coordinate frame that differs.

In this module, `subject` is the input that a sentence describes, and `baseline` is the one it is compared to.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS, TargetKind
from ..core.conversions import axis_angle_from_matrix, matrix_from_quaternion
from ..core.formatting import format_angle, format_vector, join_words
from ..core.orientations import nearest_orientation
from . import costs
from .alignment import AXIS_PERMUTATIONS, Alignment, find_alignments, is_identity
from .convention_pairs import ConventionPair, find_convention_pairs, has_yz_flip

_KIND_SUFFIXES: dict[TargetKind, str] = {"object": "", "camera": " for a camera", "bone": " for a bone"}
_QUATERNION_ORDER_LABELS = {"quaternion_wxyz": "w first", "quaternion_xyzw": "w last"}


class InputMetadata(NamedTuple):
    """What is known about one input before the comparison.

    Attributes:
        name: The name used in descriptions, such as "reference" or "other".
        convention: The name of the input's convention, or "" if it is unknown.
        is_world_to_camera: The pose direction, or None if it is unknown.
        quaternion_order: The ID of the representation used to read its quaternions, "" if it has no
            quaternions, or None if that is unknown.
        is_order_declared: True if the file's header specifies `quaternion_order`.
    """

    name: str
    is_reference: bool = False
    convention: str = ""
    is_world_to_camera: bool | None = None
    quaternion_order: str | None = None
    is_order_declared: bool = False


DEFAULT_METADATA = InputMetadata("reference", is_reference=True, quaternion_order=""), InputMetadata("other")


class DescriptionOptions(NamedTuple):
    """Controls the wording of a description.

    Attributes:
        prefix: The start of the summary: "The", or a phrase that ends in "the".
        is_approximate: True if the alignment has a large error.
        can_name_convention: True if the data identifies the alignment well enough to name a tool.
        can_invert_reference: True if an inversion can be attributed to the reference.
    """

    prefix: str
    is_approximate: bool
    can_name_convention: bool
    can_invert_reference: bool


class Description(NamedTuple):
    cost: float  # as defined in `costs`
    lines: list[str]


def _format_permutation(matrix: Array) -> str:
    """Return text such as "(x, −z, y)" for the signed permutation `matrix`."""
    axis_names = (("−" if row.sum() < 0 else "") + "xyz"[int(np.abs(row).argmax())] for row in matrix)
    return f"({', '.join(axis_names)})"


def _format_frame_change(matrix: Array, is_free: bool, baseline: InputMetadata) -> str:
    if not is_free:
        return f"the {baseline.name}'s (x, y, z) are its {_format_permutation(matrix)}"
    axis, angle = axis_angle_from_matrix(matrix)
    index, offset = nearest_orientation(matrix)
    return (
        f"rotated by {format_angle(angle, decimals=1)} about {format_vector(axis, 2)}, "
        f"{format_angle(offset, decimals=1)} from the nearest axis permutation, "
        f"{_format_permutation(AXIS_PERMUTATIONS[index])}"
    )


def _format_frame_lines(
    alignment: Alignment, mappings: Alignment | ConventionPair, baseline: InputMetadata
) -> list[str]:
    """Return a line of text for each coordinate frame that `alignment` changes.

    The printed matrices come from `mappings`. They equal those of `alignment`, or are both negated.
    """
    frames = (
        ("World frame", mappings.world, alignment.free_world),
        ("Body frame", mappings.local, alignment.free_local),
    )
    return [
        f"{label}: {_format_frame_change(matrix, is_free, baseline)}"
        for label, matrix, is_free in frames
        if is_free or not is_identity(matrix)
    ]


def _summarize_conventions(pairs: list[ConventionPair], baseline: InputMetadata) -> str:
    """Return text such as "in Unity's axes for a camera or a bone, where the reference is in …"."""
    first, last = pairs[0], pairs[-1]
    names = [CONVENTIONS[pair.source].axes_name + _KIND_SUFFIXES[pair.kind] for pair in pairs]
    if len(pairs) > 1 and last.source == first.source and last.kind != "object":
        names[-1] = f"a {last.kind}"
    alternatives = join_words(names, "or")
    if first.target == "blender" and not first.explains_world:
        return f"in {alternatives}, in another world frame"
    return f"in {alternatives}, where the {baseline.name} is in {CONVENTIONS[first.target].axes_name}"


def _summarize_frames(alignment: Alignment, baseline: InputMetadata) -> str:
    frames = {"the world frame": alignment.changes_world, "the body frame": alignment.changes_local}
    changed_frames = [name for name, is_changed in frames.items() if is_changed]
    return (
        f"rotated in {join_words(changed_frames)}" if changed_frames else f"the same as the {baseline.name}"
    )


def _add_inversion(
    summary: str, has_frame_changes: bool, pairs: list[ConventionPair], subject: InputMetadata
) -> str:
    """Return `summary`, extended to state that `subject` is also inverted."""
    is_camera = any("opencv" in (pair.source, pair.target) or pair.kind == "camera" for pair in pairs)
    if subject.is_world_to_camera or is_camera:
        inversion = "world-to-camera"
    else:
        inversion = "inverted" if has_frame_changes else "inverted, as world-to-camera is to camera-to-world"
    if not has_frame_changes:
        return inversion
    return f"{inversion}, {summary}" if pairs else f"{inversion}, and {summary}"


def _describe_frame_changes(
    alignment: Alignment, subject: InputMetadata, baseline: InputMetadata, can_name_convention: bool
) -> Description:
    """Return a description of `alignment` as changes to the coordinate frames of `subject`.

    The first line is a sentence fragment, which the caller prefixes with text such as "The other is".
    """
    pairs = find_convention_pairs(alignment, subject.convention, baseline.convention)
    is_unnamed = not (can_name_convention or subject.convention or baseline.convention)
    cost = costs.compute_alignment_cost(alignment, pairs[0] if pairs else None, is_unnamed)
    if is_unnamed:
        pairs = []
    if pairs:
        summary = _summarize_conventions(pairs, baseline)
        frame_lines = _format_frame_lines(alignment, pairs[0], baseline)
    else:
        summary = _summarize_frames(alignment, baseline)
        frame_lines = _format_frame_lines(alignment, alignment, baseline)
        if can_name_convention and has_yz_flip(alignment):
            frame_lines[-1] += ", as with OpenCV's camera axes or a forward-right-down body"
    if alignment.inverted:
        summary = _add_inversion(summary, bool(frame_lines), pairs, subject)
    return Description(cost, [f"{line}." for line in (summary, *frame_lines)])


@cache
def _compute_order_corrections() -> dict[str, Alignment]:
    """Return a mapping from each quaternion order to the alignment that corrects its mistaken use.

    The alignment applies to quaternions that were read in that order but stored in the opposite order.
    """
    quaternions = np.random.default_rng(0).normal(size=(3, 4))
    correct = matrix_from_quaternion(quaternions)
    return {
        order: find_alignments(correct, matrix_from_quaternion(np.roll(quaternions, shift, axis=1)))[0]
        for order, shift in (("quaternion_xyzw", 1), ("quaternion_wxyz", -1))
    }


def _describe_quaternion_order(
    alignment: Alignment,
    wrong_order: str,
    subject: InputMetadata,
    baseline: InputMetadata,
    can_name_convention: bool,
) -> Description | None:
    """Describe `alignment` as the result of reading the quaternions of `subject` in `wrong_order`.

    The caller prefixes the first line with "The". Returns None unless the wrong order explains most of the
    difference.
    """
    if alignment.free_local or subject.quaternion_order not in (None, wrong_order):
        return None
    correction = _compute_order_corrections()[wrong_order]
    world, local = correction.world, correction.local
    if not alignment.inverted:
        world, local = local, world
    remainder = Alignment(
        world=alignment.world @ world.T,
        local=alignment.local @ local.T,
        inverted=not alignment.inverted,
        free_world=alignment.free_world,
    )
    remainder_cost, (summary, *frame_lines) = _describe_frame_changes(
        remainder, subject, baseline, can_name_convention
    )
    is_sole_cause = not remainder.changes_local and (
        not frame_lines or (alignment.free_world and alignment.inverted)
    )
    is_convention_left = not remainder.inverted and costs.is_single_convention_cost(remainder_cost)
    if not (is_sole_cause or (is_convention_left and not subject.is_reference)):
        return None

    (correct_order,) = set(_QUATERNION_ORDER_LABELS) - {wrong_order}
    lines = [
        f"{subject.name}'s quaternions have {_QUATERNION_ORDER_LABELS[correct_order]}, "
        f"but were read as {_QUATERNION_ORDER_LABELS[wrong_order]}."
    ]
    if subject.quaternion_order:
        lines.append(f"To correct this, pass --{subject.name}-form {correct_order}")
    if frame_lines or remainder.inverted:
        lines += [f"With that order, the {subject.name} is {summary}", *frame_lines]
    cost = costs.compute_quaternion_order_cost(
        remainder, remainder_cost, subject.is_order_declared, subject.is_reference
    )
    return Description(cost, lines)


def _choose_subject(
    alignment: Alignment, reference: InputMetadata, other: InputMetadata, options: DescriptionOptions
) -> tuple[InputMetadata, Description]:
    """Return the metadata of the input to describe, and the description of `alignment` for that input.

    The input is `other`, unless the inversion in `alignment` is attributed to `reference`.
    """
    other_description = _describe_frame_changes(alignment, other, reference, options.can_name_convention)
    if not alignment.inverted:
        return other, other_description
    reference_description = _describe_frame_changes(
        alignment.swap_inputs(), reference, other, options.can_name_convention
    )
    if reference.is_world_to_camera == other.is_world_to_camera:
        is_simpler = reference_description.cost < other_description.cost - costs.SIGNIFICANT_COST_DIFFERENCE
        is_reference_inverted = options.can_invert_reference and is_simpler
    else:
        is_reference_inverted = bool(reference.is_world_to_camera) or other.is_world_to_camera is False
    return (reference, reference_description) if is_reference_inverted else (other, other_description)


def describe_alignment(
    alignment: Alignment, metadata: tuple[InputMetadata, InputMetadata], options: DescriptionOptions
) -> Description:
    """Return a description of `alignment` as a change of coordinate frames.

    If a wrong quaternion order has the same effect, the description includes both causes, simplest first.
    """
    reference, other = metadata
    known_directions = {reference.is_world_to_camera, other.is_world_to_camera} - {None}
    if not alignment.inverted and known_directions == {True}:
        # In world-to-camera poses, the world frame and the body frame exchange roles.
        alignment = Alignment(
            world=alignment.local,
            local=alignment.world,
            inverted=False,
            free_world=alignment.free_local,
            free_local=alignment.free_world,
        )
    subject, (frame_cost, (summary, *frame_lines)) = _choose_subject(alignment, reference, other, options)
    verb = "is approximately" if options.is_approximate else "is"
    lines = [f"{options.prefix} {subject.name} {verb} {summary}", *frame_lines]

    perspectives = ((alignment, other, reference), (alignment.swap_inputs(), reference, other))
    candidates = [
        _describe_quaternion_order(candidate_alignment, order, misread, baseline, options.can_name_convention)
        for candidate_alignment, misread, baseline in perspectives
        for order in _QUATERNION_ORDER_LABELS
    ]
    order_descriptions = sorted(filter(None, candidates))
    if not order_descriptions:
        return Description(frame_cost, lines)
    order_cost, (order_summary, *order_lines) = order_descriptions[0]
    if frame_cost <= order_cost:
        return Description(frame_cost, [*lines, f"Equivalently, the {order_summary}", *order_lines])
    tie_lines = [
        f"Equivalently, the {description.lines[0]}"
        for description in order_descriptions[1:2]
        if description.cost < order_cost + costs.COST_TIE_TOLERANCE
    ]
    return Description(
        order_cost,
        [
            f"{options.prefix} {order_summary}",
            *order_lines,
            *tie_lines,
            f"Equivalently, the {subject.name} is {summary}",
            *frame_lines,
        ],
    )
