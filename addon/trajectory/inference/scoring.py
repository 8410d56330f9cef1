"""Validation of rotation candidates against sampled values, and selection of the best one.

Each `sample` parameter is an array of shape (n, width), with NaN for non-numeric cells. A residual is the
deviation of a row's values from a unit quaternion or a rotation matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.arrays import Array
from ...core.diagnostics import (
    AmbiguousFileError,
    Diagnostic,
    RotationError,
    Suggestion,
    create_error,
    create_warning,
    suggest_options,
)
from ...core.formatting import join_words
from ...core.polar import compute_skew
from ...core.representations import exceeds_full_revolution
from ...core.statistics import measure_spread
from ..column_names import Header
from ..table import (
    MATRIX_ORDER_WARNING,
    MATRIX_REPRESENTATIONS,
    QUATERNION_REPRESENTATIONS,
    CandidateTiers,
    ColumnCandidate,
    is_invalid_pose,
)
from .named_columns import find_angle_names

_MAX_RESIDUAL = 0.025  # the largest residual that rounding to two decimals can cause
_MAX_SEARCHED_RESIDUAL = 5e-4  # Stricter, because a static accelerometer in g also has a norm near 1.
_NEGLIGIBLE_RESIDUAL = 1e-5
_MAX_RESIDUAL_RATIO = 30  # A candidate this many times worse than the best is a chance match.
_FIXED_POINT_SCALES = np.array([*2.0 ** np.arange(7, 32), *10.0 ** np.arange(2, 10)])


def _get_valid_values(candidate: ColumnCandidate, sample: Array) -> Array:
    """Return the columns of `candidate`, for the rows of `sample` where they are finite and not all zero."""
    values = sample[:, candidate.columns]
    return values[np.isfinite(values).all(axis=1) & values.any(axis=1)]


@np.errstate(all="ignore")
def _estimate_rounding_step(values: Array) -> float:
    """Return the unit of the last decimal if `values` are rounded to 2 to 5 decimals, and otherwise 0."""
    for decimals in range(6):
        if (np.abs(values - values.round(decimals)) < 1e-9).all():
            return 0 if decimals < 2 and len(values) > 1 else 10.0 ** -max(decimals, 2)
    return 0


@np.errstate(all="ignore")
def _estimate_quaternion_norm(candidate: ColumnCandidate, quaternions: Array) -> float:
    """Return the expected norm of `quaternions`.

    It is 1, unless the values consistently have another norm, as fixed-point data does.
    """
    norms = np.linalg.norm(quaternions, axis=1)
    median_norm = float(np.median(norms))
    if abs(median_norm - 1) <= _MAX_RESIDUAL or not np.isfinite(median_norm):
        return 1
    # Any four nearly constant numbers have a constant norm, so the values must vary more than the norm.
    variation = np.linalg.norm(quaternions - np.median(quaternions, axis=0), axis=1).mean()
    is_norm_constant = variation >= 20 * np.median(np.abs(norms - median_norm))
    if candidate.allows_any_norm and is_norm_constant:
        return median_norm
    is_integer = median_norm > 1e6 or (quaternions == quaternions.round()).all()
    if median_norm < 99 or not is_integer:
        return 1
    evidence = (
        (np.abs(median_norm / _FIXED_POINT_SCALES - 1) < 0.01).any(),
        is_norm_constant and variation > 0 and median_norm > 999,
    )
    is_fixed_point = all(evidence) if candidate.is_searched else any(evidence)
    return median_norm if is_fixed_point else 1


@np.errstate(all="ignore")
def _compute_row_residuals(candidate: ColumnCandidate, values: Array) -> Array:
    """Return the deviation of each row of `values` from a unit quaternion or an orthogonal basis."""
    residuals: Array = np.zeros(len(values))
    if candidate.kind == "matrix":
        representation = candidate.representations[0]
        matrices = representation.to_matrices(values)
        if not candidate.has_rotation_names:
            residuals += compute_skew(matrices)
        # A scaled or constant matrix that the sliding-window search finds is probably a covariance.
        if candidate.is_searched:
            residuals += np.abs(np.linalg.norm(matrices, axis=1) - 1).max(axis=1)
            residuals += len(values) > 1 and not np.ptp(values, axis=0).any()
        residuals += is_invalid_pose(representation, values)
    elif candidate.kind == "quaternion":
        residuals += np.abs(np.linalg.norm(values, axis=1) / _estimate_quaternion_norm(candidate, values) - 1)
    return residuals


def compute_residual(candidate: ColumnCandidate, sample: Array) -> float:
    """Return the median row residual of `candidate` in `sample`, or infinity if it exceeds the tolerance."""
    values = _get_valid_values(candidate, sample)
    if not len(values):
        return (
            _MAX_RESIDUAL
            if candidate.has_rotation_names or candidate.kind not in ("matrix", "quaternion")
            else np.inf
        )
    residual = float(np.sort(_compute_row_residuals(candidate, values))[(len(values) - 1) // 2])
    if residual > _MAX_RESIDUAL or np.isnan(residual):
        return np.inf
    rounding_error = _estimate_rounding_step(values) * (2 if candidate.kind == "matrix" else 1)
    if candidate.is_searched and residual > max(_MAX_SEARCHED_RESIDUAL, rounding_error):
        return np.inf
    return residual


def _compute_column_ranges(candidate: ColumnCandidate, sample: Array) -> Array:
    """Return the maximum minus the minimum of each column of `candidate` in `sample`."""
    ranges: Array = np.ptp(_get_valid_values(candidate, sample), axis=0)
    return ranges


def filter_valid_candidates(candidates: Sequence[ColumnCandidate], sample: Array) -> list[ColumnCandidate]:
    """Return the `candidates` that `sample` confirms, without probable chance matches."""
    all_scores = ((candidate, compute_residual(candidate, sample)) for candidate in candidates)
    finite_scores = [(candidate, residual) for candidate, residual in all_scores if residual < np.inf]
    # Prefer varying columns, because a row of a covariance matrix may be a constant 1 0 0 0.
    scores = [
        (candidate, residual)
        for candidate, residual in finite_scores
        if not candidate.is_searched or _compute_column_ranges(candidate, sample).any()
    ]
    if not scores:
        scores = [
            (candidate, residual)
            for candidate, residual in finite_scores
            if candidate.representations != QUATERNION_REPRESENTATIONS or len(sample) < 3
        ]
    best_residual = min((residual for _, residual in scores), default=0)
    tolerance = max(_MAX_RESIDUAL_RATIO * best_residual, _NEGLIGIBLE_RESIDUAL)

    expected_candidates = [
        candidate
        for candidate, residual in scores
        if not candidate.is_searched
        and (
            candidate.has_rotation_names
            or residual <= max(tolerance, _estimate_rounding_step(_get_valid_values(candidate, sample)))
        )
    ]
    searched_scores = [
        (candidate, residual)
        for candidate, residual in scores
        if candidate.is_searched and residual <= tolerance
    ]
    if not expected_candidates:
        return [candidate for candidate, _ in searched_scores]
    used_columns = {column for candidate in expected_candidates for column in candidate.columns}
    return expected_candidates + [
        candidate
        for candidate, residual in searched_scores
        if residual <= _MAX_SEARCHED_RESIDUAL
        and used_columns.isdisjoint(candidate.columns)
        and _compute_column_ranges(candidate, sample).all()
    ]


def _format_columns_option(columns: list[int]) -> str:
    """Return the value of the `columns` option for the 0-based `columns`, such as "2-5" or "5,2,3,4"."""
    start = columns[0]
    if columns == list(range(start, start + len(columns))):
        return f"{start + 1}-{start + len(columns)}"
    return ",".join(str(column + 1) for column in columns)


def _iter_choices(candidates: Sequence[ColumnCandidate]) -> Iterator[Suggestion]:
    """Yield a suggestion with the options that select each of `candidates`, once per representation."""
    body_names = [candidate.body_name for candidate in candidates]
    descriptions = [candidate.description for candidate in candidates]
    for candidate in candidates:
        has_unique_body = candidate.body_name and body_names.count(candidate.body_name) == 1
        name = candidate.body_name if has_unique_body else candidate.description
        if descriptions.count(name) > 1:
            name += f" from column {min(candidate.columns) + 1}"
        is_order_ambiguous = candidate.ambiguity_warning is MATRIX_ORDER_WARNING
        representations = MATRIX_REPRESENTATIONS if is_order_ambiguous else candidate.representations
        for representation in representations:
            label = f"{name}, as {representation.label}" if len(representations) > 1 else name
            yield suggest_options(
                label, columns=_format_columns_option(candidate.columns), form=representation.id
            )


def _create_multiple_rotations_error(candidates: Sequence[ColumnCandidate]) -> AmbiguousFileError:
    kind = candidates[0].kind if candidates[0].kind in ("matrix", "quaternion") else "rotation"
    body_names = [candidate.body_name for candidate in candidates]
    has_unique_bodies = all(body_names) and len(set(body_names)) == len(body_names)
    message = f"The file is ambiguous: it has more than one {kind}"
    if has_unique_bodies and len(body_names) < 7:
        message += f", for {join_words(body_names)}"
    suggestions: tuple[Suggestion, ...] = ()
    if has_unique_bodies and candidates[0].representation:
        suggestions = (suggest_options("To select a body by name", columns=body_names[0]),)
    return AmbiguousFileError(message, tuple(_iter_choices(candidates)), suggestions)


def _create_representation_error(
    candidate: ColumnCandidate, sample: Array, columns_option: str
) -> AmbiguousFileError:
    """Return the error for a `candidate` that has several possible representations.

    The error has one choice per representation, and each includes the user's `columns_option` text.
    """
    representations = candidate.representations
    if candidate.kind == "quaternion":
        if candidate.stem:
            subject = f"The values of the {candidate.description} are"
        else:
            subject = f"Columns {min(candidate.columns) + 1} to {max(candidate.columns) + 1} hold"
        message = f"{subject} unit quaternions, but their order is ambiguous"
    else:
        problem = (
            "do not state one unit"
            if candidate.has_rotation_names
            else "could be a rotation vector or Euler angles"
        )
        message = f"The {candidate.description} {problem}"
        if exceeds_full_revolution(_get_valid_values(candidate, sample)):  # List degrees first.
            representations = tuple(
                sorted(representations, key=lambda representation: representation.unit == "radians")
            )
    column_options = {"columns": columns_option} if columns_option else {}
    choices = (
        suggest_options(representation.label, **column_options, form=representation.id)
        for representation in representations
    )
    return AmbiguousFileError(message, tuple(choices))


def _is_absolute_orientation(candidate: ColumnCandidate, sample: Array) -> bool:
    """Return True if `candidate`'s quaternions vary and, unlike increments, are far from the identity."""
    values = _get_valid_values(candidate, sample)
    return bool(len(values) and np.ptp(values, axis=0).all() and np.median(np.abs(values).max(axis=1)) < 0.98)


def _finalize_candidate(candidate: ColumnCandidate, sample: Array, columns_option: str) -> ColumnCandidate:
    """Return `candidate` with its quaternion norm set. Raise `AmbiguousFileError` if it is ambiguous."""
    if candidate.is_differential:
        if not _is_absolute_orientation(candidate, sample):
            raise AmbiguousFileError(
                f"No orientation found: the names of the {candidate.description} "
                "indicate increments, rates or errors",
                tuple(_iter_choices([candidate])),
            )
        warning = create_warning(f"The names of the {candidate.description} suggest increments or errors")
        candidate = replace(candidate, ambiguity_warning=warning)
    if not candidate.representation:
        raise _create_representation_error(candidate, sample, columns_option)
    values = _get_valid_values(candidate, sample)
    if candidate.kind == "quaternion" and len(values):
        return replace(candidate, quaternion_norm=_estimate_quaternion_norm(candidate, values))
    return candidate


def _compute_angular_spread(candidate: ColumnCandidate, sample: Array) -> float:
    """Return the spread of the rotations in radians, minimized over the representations of `candidate`.

    The spread about the mean rotation does not depend on the coordinate frame.
    """
    values = _get_valid_values(candidate, sample)
    spreads = []
    for representation in candidate.representations:
        matrices = representation.to_matrices(values, "blender")
        spreads.append(
            measure_spread(matrices)[0] if len(matrices) and np.isfinite(matrices).all() else np.nan
        )
    return min(spreads)


def _is_other_body(candidate: ColumnCandidate, selected_candidate: ColumnCandidate, sample: Array) -> bool:
    """Return True if `candidate` appears to describe a different rigid body than `selected_candidate`.

    Another representation of the selected rotation, or its increment between rows, is the same body.
    """
    if candidate.is_differential:
        return _is_absolute_orientation(candidate, sample)
    if not candidate.has_rotation_names or not set(candidate.columns).isdisjoint(selected_candidate.columns):
        return False
    body_names = {candidate.body_name.lower(), selected_candidate.body_name.lower()} - {"", "body", "d"}
    if len(body_names) == 2:
        return True
    max_spread = 3 * _compute_angular_spread(selected_candidate, sample) + np.radians(3)
    return bool(_compute_angular_spread(candidate, sample) > max_spread)


def _check_ignored_rotations(
    selected_candidate: ColumnCandidate, other_tiers: CandidateTiers, sample: Array
) -> Diagnostic | None:
    """Return a warning if `other_tiers` has a valid rotation of a second rigid body, or else None.

    The first rigid body is the one that `selected_candidate` describes.
    """
    for candidate in chain.from_iterable(other_tiers):
        if (
            _is_other_body(candidate, selected_candidate, sample)
            and compute_residual(candidate, sample) < np.inf
        ):
            suggestion = Suggestion("To read them", next(_iter_choices([candidate])).options)
            return create_warning(
                f"The file also has the {candidate.description}, which were ignored", suggestion
            )
    return None


def select_candidate(
    tiers: CandidateTiers, sample: Array, columns_option: str = ""
) -> ColumnCandidate | None:
    """Return the valid candidate of the first tier that has one, or None.

    Raise `AmbiguousFileError` if that tier has several, or if the candidate has several representations.
    `columns_option` is the user's `columns` text, which the suggestions of that error repeat.
    """
    for index, tier in enumerate(tiers):
        valid_candidates = filter_valid_candidates(tier, sample)
        if len(valid_candidates) > 1:
            valid_candidates.sort(key=lambda candidate: min(candidate.columns))
            raise _create_multiple_rotations_error(valid_candidates)
        if valid_candidates:
            selected_candidate = _finalize_candidate(valid_candidates[0], sample, columns_option)
            if selected_candidate.ambiguity_warning or selected_candidate.is_declared:
                return selected_candidate
            warning = _check_ignored_rotations(selected_candidate, tiers[index + 1 :], sample)
            return replace(selected_candidate, ambiguity_warning=warning)
    return None


def create_no_rotation_error(
    rejected_tiers: CandidateTiers, width: int, names: Sequence[str] = (), has_named_candidates: bool = False
) -> RotationError:
    """Return the error for rows of `width` values in which no candidate of `rejected_tiers` is valid.

    `has_named_candidates` is True if any of the candidates came from the column `names`.
    """
    angle_names = [] if has_named_candidates else find_angle_names(Header(list(names)))
    if 3 <= len(angle_names) <= 6:
        return create_error(
            f"No rotations found: {join_words(angle_names)} may be angles, but their names specify no axes",
            suggest_options("If three of them are angles about X, Y and Z", columns=None, form=None),
        )
    message = "No rotations found: "
    if names and not has_named_candidates:
        message += "the header names no rotation, and "
    message += f"the rows of {width} values match no known representation"
    summaries = list(dict.fromkeys(candidate.summary for tier in rejected_tiers for candidate in tier))
    if summaries:
        message += f". Considered: {join_words(summaries)}, but found no unit quaternion or rotation matrix"
    return create_error(message, suggest_options("If some columns hold a rotation", columns=None, form=None))
