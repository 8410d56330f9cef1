"""Compare two trajectories: choose the association and the time offset that best explain their difference.

`match_mode` is "name", "time", "order", or "auto" for the first of those that the inputs support.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, RotationError, create_error, create_warning, suggest_options
from ..core.time_offset import RotationSignal, estimate_sample_interval, estimate_time_offsets
from ..trajectory.loader import LoadedTrajectory, select_body
from .alignment import is_significant_after_offset_search
from .association import (
    associate_by_frame_number,
    associate_by_id,
    associate_by_name,
    associate_by_order,
    associate_by_shared_ids,
    associate_by_time,
    convert_to_seconds,
    has_unique_names,
    have_equal_length,
)
from .causes import AS_LOADED, NEGLIGIBLE_ERROR, Cause, Interpretations, find_cause
from .inputs import ComparisonInput, Interpretation, create_input, get_euler_representations

_SUFFICIENT_RESIDUAL = 2 * NEGLIGIBLE_ERROR  # The time offset search stops below this residual.
_MIN_PAIRED_FRACTION = 0.3  # Fewer pairs, at one end of a trajectory, can match by chance.


class Diagnosis(NamedTuple):
    cause: Cause
    time_offset: float = 0  # the seconds added to the other's timestamps
    warning: Diagnostic | None = None


def _get_body_keys(input_: ComparisonInput) -> list[str]:
    """Return the keys of the bodies in `input_` or, for a single body, each label that can identify it."""
    if input_.trajectory.bodies:
        return input_.trajectory.bodies.keys
    return [f"{column_name}={cells[0].strip()}" for column_name, cells in input_.labels.items()]


def prepare_inputs(trajectories: dict[str, LoadedTrajectory], match_mode: str) -> list[ComparisonInput]:
    """Return a `ComparisonInput` for each of `trajectories`.

    A trajectory with several bodies (tracked objects) is reduced to one body, unless `match_mode` can
    associate the rows of all bodies.
    """
    inputs = [create_input(name, trajectory) for name, trajectory in trajectories.items()]
    has_bodies = [bool(trajectory.bodies) for trajectory in trajectories.values()]
    if not any(has_bodies) or (match_mode == "order" and all(has_bodies)):
        return inputs
    if match_mode in ("auto", "name") and (
        associate_by_name(inputs) or associate_by_shared_ids(inputs, min_column_count=2)
    ):
        return inputs
    reference_keys, other_keys = map(_get_body_keys, inputs)
    shared_key = next((key for key in reference_keys if key in other_keys), None)
    return [
        create_input(name, select_body(trajectory, shared_key) if trajectory.bodies else trajectory)
        for name, trajectory in trajectories.items()
    ]


def _find_best_offset(
    inputs: Sequence[ComparisonInput],
    timestamps: list[Array],
    interpretations: Interpretations,
    are_related: bool,
) -> Diagnosis | None:
    """Return the most accurate diagnosis among the time offsets estimated under `interpretations`.

    `are_related` means that the inputs are already known to match, which skips the significance test.
    """
    min_interval = min(map(estimate_sample_interval, timestamps))
    decimals = max(2, math.ceil(-math.log10(min_interval / 20)))
    reference_signal, other_signal = (
        RotationSignal(times, input_.get_rotations(interpretation))
        for input_, times, interpretation in zip(inputs, timestamps, interpretations, strict=True)
    )
    best = None
    for estimate in estimate_time_offsets(reference_signal, other_signal):
        offset = round(estimate.seconds, decimals) + 0.0
        association = associate_by_time(timestamps, offset, max_gap=None)
        if not association:
            continue
        cause = find_cause(inputs, association)
        reference_rotations = inputs[0].get_rotations(cause.interpretations[0], association.rows[0])
        is_valid = cause.explanations and (
            are_related or is_significant_after_offset_search(cause.residual, reference_rotations)
        )
        if is_valid and (not best or cause.is_more_accurate_than(best.cause)):
            best = Diagnosis(cause, offset)
        if best and best.cause.residual < _SUFFICIENT_RESIDUAL:
            break
    return best


def _search_time_offset(
    inputs: Sequence[ComparisonInput], timestamps: list[Array], are_related: bool
) -> Diagnosis | None:
    """Search for a time offset, first with `inputs` as loaded and then with each other Euler order.

    A wrong representation distorts the angular speed, so the search is repeated with the correct one.
    """
    if not all(math.isfinite(estimate_sample_interval(times)) for times in timestamps):
        return None
    candidates = [AS_LOADED]
    for index in (1, 0):
        input_ = inputs[index]
        if not input_.has_angles:
            continue
        for representation in get_euler_representations(input_.likely_unit):
            if representation != input_.schema.representation:
                interpretation = Interpretation(representation)
                candidates.append((None, interpretation) if index else (interpretation, None))
    for interpretations in candidates:
        diagnosis = _find_best_offset(inputs, timestamps, interpretations, are_related)
        if not diagnosis:
            continue
        if diagnosis.cause.interpretations != interpretations:
            refined = _find_best_offset(inputs, timestamps, diagnosis.cause.interpretations, are_related=True)
            if refined and refined.cause.residual < diagnosis.cause.residual:
                return refined
        return diagnosis
    return None


def _diagnose_at_offset(
    inputs: Sequence[ComparisonInput], timestamps: list[Array], offset: float, max_gap: float | None
) -> Diagnosis | None:
    association = associate_by_time(timestamps, offset, max_gap)
    return Diagnosis(find_cause(inputs, association), offset) if association else None


def _diagnose_with_unknown_offset(
    inputs: Sequence[ComparisonInput], timestamps: list[Array]
) -> Diagnosis | None:
    """Return the diagnosis for a zero offset, unless a search finds a clearly better offset."""
    unshifted_diagnosis = _diagnose_at_offset(inputs, timestamps, offset=0, max_gap=None)
    if not unshifted_diagnosis:
        return _search_time_offset(inputs, timestamps, are_related=False)
    pair_count = unshifted_diagnosis.cause.association.pair_count
    has_few_pairs = pair_count < _MIN_PAIRED_FRACTION * min(map(len, timestamps))
    is_inexact = unshifted_diagnosis.cause.residual > _SUFFICIENT_RESIDUAL
    if not (has_few_pairs or is_inexact):
        return unshifted_diagnosis
    are_related = bool(unshifted_diagnosis.cause.explanations) and not has_few_pairs
    shifted = _search_time_offset(inputs, timestamps, are_related)
    if not shifted:
        return unshifted_diagnosis
    has_more_pairs = has_few_pairs and shifted.cause.association.pair_count > 3 * pair_count
    is_better = shifted.cause.is_more_accurate_than(unshifted_diagnosis.cause) or (
        has_more_pairs and is_inexact
    )
    return shifted if is_better else unshifted_diagnosis


def _diagnose_by_time(
    inputs: Sequence[ComparisonInput], max_gap: float | None, time_offset: float | None
) -> Diagnosis | None:
    time_axes = [input_.time_axis for input_ in inputs if input_.time_axis]
    if len(time_axes) < 2:
        return None
    timestamps = convert_to_seconds(time_axes)
    if time_offset is None:
        diagnosis = _diagnose_with_unknown_offset(inputs, timestamps)
        if not diagnosis or max_gap is None:
            return diagnosis
        time_offset = diagnosis.time_offset
    return _diagnose_at_offset(inputs, timestamps, time_offset, max_gap)


def _is_better_association(cause: Cause, other: Cause) -> bool:
    """Return True if `cause` has a significantly lower rotation error than `other`.

    If their rotation errors are similar and both have positions, the position errors are compared instead.
    """
    if not (cause.explanations and other.explanations):
        return bool(cause.explanations)
    position_fit = cause.explanations[0].position_fit
    other_position_fit = other.explanations[0].position_fit
    is_rotation_tied = not (cause.is_more_accurate_than(other) or other.is_more_accurate_than(cause))
    if position_fit and other_position_fit and is_rotation_tied:
        return position_fit.aligned_rmse < 0.7 * other_position_fit.aligned_rmse - 1e-9
    return cause.residual < 0.7 * other.residual - 1e-6


def _find_cause_by_index(inputs: Sequence[ComparisonInput], match_mode: str) -> Cause | None:
    """Return the best cause among the associations by ID, order and frame number that `match_mode` allows."""
    id_association = associate_by_id(inputs) if match_mode in ("auto", "name") else None
    candidates = [id_association]
    if match_mode == "order" or (match_mode == "auto" and have_equal_length(inputs)):
        candidates.append(associate_by_order(inputs))  # Two tools can count from different numbers.
    if match_mode in ("auto", "name") and not id_association:
        # Files with timestamps can have different sample rates, so an association by frame number is
        # accepted only if it has an explanation.
        requires_explanation = match_mode == "auto" and all(input_.has_timestamps for input_ in inputs)
        candidates += [
            association
            for association in associate_by_frame_number(inputs)
            if not requires_explanation or find_cause(inputs, association).explanations
        ]
    best = None
    for association in filter(None, candidates):
        if best and all(map(np.array_equal, association.rows, best.association.rows)):
            continue
        cause = find_cause(inputs, association)
        if not best or _is_better_association(cause, best):
            best = cause
    return best


def _create_no_match_error(
    inputs: Sequence[ComparisonInput], match_mode: str, time_offset: float | None
) -> RotationError:
    if match_mode not in ("auto", "time"):
        return RotationError(
            f"No rows match by {match_mode}: the keys are missing from a file, duplicated or disjoint"
        )
    if match_mode == "time":
        problem = "No rows match by time"
    else:
        reference_count, other_count = (len(input_.trajectory) for input_ in inputs)
        problem = f"The files share no names or timestamps, and have {reference_count} and {other_count} rows"
    use_order = suggest_options("To associate the rows by index", match="order")
    if untimed_names := [input_.name for input_ in inputs if not input_.time_axis]:
        return create_error(
            f"{problem}. No timestamp column was found in the {' or the '.join(untimed_names)}", use_order
        )
    if time_offset is None:
        use_offset = suggest_options("If the offset is known", time_offset=None)
        return create_error(f"{problem}. No time offset was found that aligns them", use_offset, use_order)
    return create_error(
        f"{problem}. With an offset of {time_offset:g} s, no timestamps are within the maximum gap", use_order
    )


def _can_timestamps_be_frames(inputs: Sequence[ComparisonInput], time_diagnosis: Diagnosis) -> bool:
    """Return True if `time_diagnosis` has no explanations and `inputs` can be associated by frame number."""
    return not time_diagnosis.cause.explanations and bool(associate_by_frame_number(inputs))


def diagnose_difference(
    inputs: Sequence[ComparisonInput], match_mode: str, max_gap: float | None, time_offset: float | None
) -> Diagnosis:
    """Associate the rows of `inputs`, the reference and the other, and explain their difference.

    `max_gap` is the maximum time difference in a pair, and `time_offset` is added to the other's timestamps.
    Both are in seconds, and are estimated if None. Raises RotationError if no rows can be associated.
    """
    if match_mode in ("auto", "name") and (association := associate_by_name(inputs)):
        return Diagnosis(find_cause(inputs, association))

    has_bodies = any(input_.trajectory.bodies for input_ in inputs)
    have_timestamps = all(input_.has_timestamps for input_ in inputs)
    time_diagnosis = None
    if match_mode == "time" or (match_mode == "auto" and not has_bodies):
        time_diagnosis = _diagnose_by_time(inputs, max_gap, time_offset)
    if time_diagnosis:
        is_synchronized = have_timestamps and not time_diagnosis.time_offset
        if match_mode == "time" or (
            is_synchronized and not _can_timestamps_be_frames(inputs, time_diagnosis)
        ):
            return time_diagnosis

    cause = _find_cause_by_index(inputs, match_mode)
    if not cause:
        if time_diagnosis:
            return time_diagnosis
        raise _create_no_match_error(inputs, match_mode, time_offset)
    if time_diagnosis:
        # On a tie, real timestamps take precedence over indices, and inferred ones do not.
        wins_tie = have_timestamps and not cause.is_more_accurate_than(time_diagnosis.cause)
        if wins_tie or time_diagnosis.cause.is_more_accurate_than(cause):
            return time_diagnosis

    if match_mode == "auto" and all(map(has_unique_names, inputs)):
        method = cause.association.method
        if not cause.explanations:
            raise create_error(
                f"The files have no name in common, and their rotations do not match by {method}",
                suggest_options("To associate the rows by index", match="order"),
            )
        warning = create_warning(f"The files have no name in common, so the rows were associated by {method}")
        return Diagnosis(cause, warning=warning)
    return Diagnosis(cause)
