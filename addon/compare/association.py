"""Associate the rows of two trajectories by name, ID, frame number, order or nearest timestamp.

`inputs` is always the reference followed by the other. A method that finds no pairs returns None.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.formatting import join_words
from ..core.time_offset import estimate_sample_interval
from ..trajectory.timestamps import TimeAxis
from .inputs import ComparisonInput

_ID_COLUMN_NAME = re.compile(r"(?i)^frame$|index|idx|^(.*[_ ])?id$")
_IMAGE_EXTENSION = re.compile(r"\.(jpe?g|png|tiff?|exr|bmp|webp|heic|dng)$")
_LAST_NUMBER = re.compile(r"(?<!\d)(\d{1,9})\D*$")
_REPORT_KEY_COLUMNS = ("object", "bone", "animation", "frame")
_UNIT_FACTORS = [1000.0**power for power in (0, 1, -1, 2, -2, 3, -3)]
_DEFAULT_MAX_GAP = 0.02  # seconds, if neither input has a sample interval


class Association(NamedTuple):
    """The paired row indices of the two inputs.

    `rows` contains the indices into the reference, then those into the other input. `method` names the
    pairing criterion, and is printed after "Matched N pairs by".
    """

    rows: tuple[NDArray[np.intp], NDArray[np.intp]]
    method: str

    @property
    def pair_count(self) -> int:
        return len(self.rows[0])


def _associate_by_keys(keys: Sequence[Sequence[Any] | None], method: str) -> Association | None:
    """Pair the rows with equal `keys`, if both inputs have keys and neither has duplicates."""
    reference_keys, other_keys = keys
    if not (reference_keys and other_keys):
        return None
    other_rows = {key: row for row, key in enumerate(other_keys)}
    if len(set(reference_keys)) < len(reference_keys) or len(other_rows) < len(other_keys):
        return None
    pairs = np.array([(row, other_rows[key]) for row, key in enumerate(reference_keys) if key in other_rows])
    return Association((pairs[:, 0], pairs[:, 1]), method) if len(pairs) else None


def _associate_by_columns(
    inputs: Sequence[ComparisonInput], column_names: Sequence[str], method: str
) -> Association | None:
    keys = [list(zip(*(input_.labels[name] for name in column_names), strict=True)) for input_ in inputs]
    return _associate_by_keys(keys, method)


def _get_row_names(input_: ComparisonInput) -> list[str] | None:
    """Return the bone, object or image name of each row of `input_`, or None if it has no names."""
    names = input_.labels.get("object") or input_.trajectory.names
    if names and "bone" in input_.labels:
        return [bone or name for name, bone in zip(names, input_.labels["bone"], strict=True)]
    return names


def _normalize_name(name: str) -> str:
    """Return `name` in lowercase without its directory and image extension, which only some tools keep."""
    return _IMAGE_EXTENSION.sub("", re.split(r"[/\\]", name.strip().strip("'").lower())[-1])


def has_unique_names(input_: ComparisonInput) -> bool:
    names = _get_row_names(input_)
    return bool(names and len(set(names)) == len(names))


def associate_by_name(inputs: Sequence[ComparisonInput]) -> Association | None:
    """Return the pairs of rows of `inputs` that have the same name, or None if there are none.

    Two outputs of the `report` command are paired by their `_REPORT_KEY_COLUMNS`. Otherwise, either the exact
    or the normalized names are used, whichever gives more pairs.
    """
    key_columns = [name for name in _REPORT_KEY_COLUMNS if all(name in input_.labels for input_ in inputs)]
    if "object" in key_columns and (association := _associate_by_columns(inputs, key_columns, "name")):
        return association
    exact_names = [_get_row_names(input_) or [] for input_ in inputs]
    normalized_names = [list(map(_normalize_name, names)) for names in exact_names]
    candidates = _associate_by_keys(exact_names, "name"), _associate_by_keys(normalized_names, "name")
    return max(filter(None, candidates), key=lambda candidate: candidate.pair_count, default=None)


def associate_by_shared_ids(
    inputs: Sequence[ComparisonInput], min_column_count: int = 1
) -> Association | None:
    """Pair the rows by all ID columns that both inputs have, such as a frame number and a body ID."""
    reference, other = inputs
    column_names = [
        name for name in reference.labels if name in other.labels and _ID_COLUMN_NAME.search(name)
    ]
    if len(column_names) < min_column_count:
        return None
    return _associate_by_columns(inputs, column_names, join_words(column_names))


def associate_by_id(inputs: Sequence[ComparisonInput]) -> Association | None:
    """Return the pairs of rows of `inputs` that have the same ID, or None if there are none.

    The keys are tried in this order: the first ID column of each input, all ID columns that both inputs have,
    and the trajectories' `frame_numbers`.
    """
    ids = [
        next((cells for name, cells in input_.labels.items() if _ID_COLUMN_NAME.search(name)), None)
        for input_ in inputs
    ]
    frame_numbers = (input_.trajectory.frame_numbers for input_ in inputs)
    counters = [None if numbers is None else numbers.tolist() for numbers in frame_numbers]
    return (
        _associate_by_keys(ids, "frame number or id")
        or associate_by_shared_ids(inputs)
        or _associate_by_keys(counters, "counter")
    )


def _infer_frame_numbers(input_: ComparisonInput) -> Array | None:
    """Return the frame numbers of `input_`: a frame column, integer timestamps, or digits in its names."""
    trajectory = input_.trajectory
    candidates = [trajectory.frame_numbers]
    if trajectory.time_axis and trajectory.time_axis.column_name:
        candidates.append(trajectory.time_axis.start_seconds + trajectory.time_axis.seconds)
    matches = [_LAST_NUMBER.search(_normalize_name(name)) for name in trajectory.names or ()]
    if matches and all(matches):
        candidates.append(np.array([float(match[1]) for match in filter(None, matches)]))
    for numbers in candidates:
        if numbers is None:
            continue
        if (numbers == numbers.round()).all() and len(np.unique(numbers)) == len(trajectory):
            return numbers
    return None


def associate_by_frame_number(inputs: Sequence[ComparisonInput]) -> list[Association]:
    """Return the associations by frame number that cover most of the shorter input, the largest first.

    If only one input has frame numbers, the other's are its row indices, counted from 0 or from 1.
    """
    frame_numbers = [_infer_frame_numbers(input_) for input_ in inputs]
    unnumbered_count = sum(numbers is None for numbers in frame_numbers)
    if unnumbered_count == 2:
        return []
    candidates = []
    for first_index in range(1 + unnumbered_count):
        reference, other = (
            input_.trajectory.row_indices + first_index if numbers is None else numbers
            for input_, numbers in zip(inputs, frame_numbers, strict=True)
        )
        _, reference_rows, other_rows = np.intersect1d(
            reference, other, assume_unique=True, return_indices=True
        )
        if 2 * len(reference_rows) > min(len(reference), len(other)):
            suffix = f" and row index, counted from {first_index}" if unnumbered_count else ""
            candidates.append(Association((reference_rows, other_rows), f"frame number{suffix}"))
    return sorted(candidates, key=lambda candidate: -candidate.pair_count)


def have_equal_length(inputs: Sequence[ComparisonInput]) -> bool:
    """Return True if `inputs` have the same number of rows, with or without those that have no rotation."""
    reference, other = (input_.trajectory for input_ in inputs)
    return len(reference) == len(other) or reference.row_count == other.row_count


def associate_by_order(inputs: Sequence[ComparisonInput]) -> Association | None:
    """Return the pairs of rows of `inputs` that have the same index, or None if there are none.

    Indices include the rows that have no rotation, unless the files have different row counts but the same
    number of rotations. In that case, the rotations are paired in order.
    """
    reference, other = (input_.trajectory for input_ in inputs)
    if len(reference) == len(other) and reference.row_count != other.row_count:
        return Association((np.arange(len(reference)), np.arange(len(other))), "order")
    _, reference_rows, other_rows = np.intersect1d(
        reference.row_indices, other.row_indices, assume_unique=True, return_indices=True
    )
    return Association((reference_rows, other_rows), "order") if len(reference_rows) else None


def _compute_overlap(first: Array, second: Array) -> float:
    """Return the intersection over union of the ranges of `first` and `second`, negative if disjoint."""
    starts = first.min(), second.min()
    ends = first.max(), second.max()
    return float((min(ends) - max(starts) + 1e-9) / (max(ends) - min(starts) + 1e-9))


def convert_to_seconds(time_axes: Sequence[TimeAxis]) -> list[Array]:
    """Return the timestamps of the two `time_axes` in seconds.

    If the unit of one axis was inferred, its timestamps are multiplied by the power of 1000 that best matches
    the time range of the other axis.
    """
    timestamps = [axis.start_seconds + axis.seconds for axis in time_axes]
    if not any(axis.is_unit_inferred for axis in time_axes):
        return timestamps
    inferred_index = int(time_axes[1].is_unit_inferred)
    known = timestamps[1 - inferred_index]
    candidates = [timestamps[inferred_index] * factor for factor in _UNIT_FACTORS]
    best = max(candidates, key=lambda candidate: _compute_overlap(known, candidate))
    if _compute_overlap(known, best) < 0.05:  # There is also a time offset, so compare only the durations.
        duration = np.ptp(known)
        plausible = (
            candidate for candidate in candidates if duration / 200 < np.ptp(candidate) < 200 * duration
        )
        best = next(plausible, candidates[0])
    timestamps[inferred_index] = best
    return timestamps


def associate_by_time(
    timestamps: Sequence[Array], offset: float, max_gap: float | None
) -> Association | None:
    """Pair each row of the lower-rate input with the nearest row of the higher-rate one.

    All values are in seconds. `offset` is added to the other's `timestamps`. `max_gap` limits the time
    difference in a pair, and defaults to the shorter sample interval.
    """
    intervals = list(map(estimate_sample_interval, timestamps))
    shifted_timestamps = timestamps[0], timestamps[1] + offset
    sparse_index = int(intervals[1] > 1.001 * intervals[0])
    sparse_times = shifted_timestamps[sparse_index]
    dense_order = shifted_timestamps[1 - sparse_index].argsort(kind="stable")
    dense_times = shifted_timestamps[1 - sparse_index][dense_order]
    nearest = np.searchsorted((dense_times[:-1] + dense_times[1:]) / 2, sparse_times)
    if max_gap is None:
        max_gap = min(intervals) if min(intervals) < np.inf else _DEFAULT_MAX_GAP
    sparse_rows = np.flatnonzero(np.abs(dense_times[nearest] - sparse_times) <= max_gap + 1e-6)
    if not len(sparse_rows):
        return None
    dense_rows = dense_order[nearest[sparse_rows]]
    rows = (dense_rows, sparse_rows) if sparse_index else (sparse_rows, dense_rows)
    return Association(rows, f"nearest time, within {max_gap:.3g} s")
