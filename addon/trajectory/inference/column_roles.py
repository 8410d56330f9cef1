"""Inference of the columns that identify a row: its timestamp, frame number, name and rigid body."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from ...core.arrays import Array
from ..column_names import (
    COUNTER_PATTERN,
    ENTITY_PATTERN,
    LABEL_PATTERN,
    TIME_PATTERN,
    simplify_name,
    split_words,
)
from ..table import ColumnRoles, TimeColumn
from ..text import count_numbers
from ..timestamps import infer_epoch_unit, parse_approximate_times, parse_unit_from_name
from .header import MatchMethod, RotationMatch
from .source_matching import find_columns

_NON_TIMESTAMP_WORDS = {
    "delta",
    "diff",
    "dt",
    "zone",
    "offset",
    "exposure",
    "duration",
    "interval",
    "timeout",
    "timezone",
}
_WEAK_TIME_WORDS = {"t", "ts", "clock", "elapsed", "epoch", "unix", "utc"}
_FRAME_PATTERN = re.compile(r"(?!sub)(.*_)?frames?(_(n[a-z]*|id|index|idx|count))?")
_NAME_PATTERN = re.compile(r"(?i)name|file|label|image(?!_id)|path")
_SUBSECOND_UNITS = {"nanoseconds": 1e9, "microseconds": 1e6}  # units per second


def _is_increasing(values: Array) -> bool:
    """Return True if the finite `values` vary and at least 90% of their steps are non-negative."""
    steps = np.diff(values[np.isfinite(values)])
    is_constant = len(steps) > 0 and not steps.any()
    return bool(np.isfinite(values).any() and (steps >= 0).sum() >= 0.9 * len(steps) and not is_constant)


def _is_time_name(match: RotationMatch, name: str) -> bool:
    """Return True if the column `name` denotes a timestamp.

    Words shared with the rotation columns of `match` are ignored, so "t_rig" counts as "t" next to "qx_rig".
    """
    words = split_words(name)
    distinct_words = [word for word in words if word not in match.candidate.stem.split("_")]
    return (
        bool(TIME_PATTERN.search(name))
        or words[-1:] in (["sec"], ["secs"])
        or distinct_words in (["t"], ["ts"])
    )


def _is_time_column(match: RotationMatch, column: int, name: str) -> bool:
    """Return True if `column` of `match`, which is called `name`, holds timestamps.

    Either `name` clearly denotes a time, or the values increase and `name` or their magnitude suggests one. A
    word such as "t" is not sufficient, because it also abbreviates translation and temperature.
    """
    if _is_time_name(match, name):
        return True
    values = match.values[:, column]
    values = values[np.isfinite(values)]
    if not name or len(values) < 2 or not _is_increasing(values) or 2 * len(np.unique(values)) <= len(values):
        return False
    words = set(split_words(name))
    if words & _WEAK_TIME_WORDS:
        return words.isdisjoint("xyz")
    return (
        column == 0
        and infer_epoch_unit(values[0]) is not None
        and not LABEL_PATTERN.fullmatch(simplify_name(name))
    )


def _find_named_identifiers(match: RotationMatch, columns: list[int]) -> dict[int, str]:
    """Return {index: name} for the `columns` whose names denote a timestamp, counter, label or rigid body."""
    header = match.header
    declared_body_columns = (match.source and match.source.body_columns) or ()
    names = {
        column: header.names[column].strip(" #%") or header.group_names.get(column, "") for column in columns
    }
    return {
        column: name
        for column, name in names.items()
        if LABEL_PATTERN.fullmatch(simplify_name(name))
        or ENTITY_PATTERN.fullmatch(simplify_name(name))
        or COUNTER_PATTERN.fullmatch(header.normalized_names[column])
        or _is_time_column(match, column, name)
        or name in declared_body_columns
    }


def _find_unnamed_identifiers(match: RotationMatch, columns: list[int]) -> dict[int, str]:
    """Return generated names, by index, for the `columns` whose cells look like timestamps or names."""
    has_header = any(match.header.names)
    has_leading_label = match.candidate.has_leading_label or match.method in (
        MatchMethod.HEADER_WORDS,
        MatchMethod.EXPLICIT_COLUMNS,
    )
    names: dict[int, str] = {}
    for column in columns:
        cells = match.get_cells(column)
        if not cells or (has_header and column > 0):
            continue
        may_be_time = not has_header and (len(columns) <= 2 or column < min(2, *match.candidate.columns))
        if cells[0].strip() and not count_numbers(cells):
            name = "time" if re.search(r"\d:\d\d:\d\d", cells[0]) else "name"
        elif (has_leading_label and column == 0) or (may_be_time and _is_increasing(match.values[:, column])):
            name = "time"
        else:
            continue
        names[column] = f"{name}_{column + 1}" if name in names.values() else name
    return names


def _find_alternating_columns(match: RotationMatch, columns: list[int]) -> dict[int, str]:
    """Return names, by index, for the `columns` that alternate among a few values, as body ids do."""
    names = {}
    for column in columns:
        cells = match.get_cells(column)
        name = match.header.names[column].strip(" #%")
        has_few_values = 1 < len(set(cells)) <= len(cells) / 4
        is_categorical = has_few_values and all(re.fullmatch(r"[^.,]+", cell) for cell in cells)
        if is_categorical and name != "?" and 2 * sum(map(str.__ne__, cells, cells[1:])) > len(cells):
            names[column] = name or f"column_{column + 1}"
    return names


def _find_fraction_column(match: RotationMatch, names: dict[int, str], seconds_column: int) -> int | None:
    """Return the index of the column that holds the fractional part of `seconds_column`, or None.

    `seconds_column` must hold whole seconds, and the fraction must be in nanoseconds or microseconds.
    """
    is_seconds = parse_unit_from_name(names[seconds_column]) == "seconds"
    if not is_seconds or np.nanmax(match.values[:, seconds_column] % 1, initial=0):
        return None
    stem = split_words(names[seconds_column])[:-1]
    for column, name in names.items():
        units_per_second = _SUBSECOND_UNITS.get(parse_unit_from_name(name) or "")
        if units_per_second and split_words(name)[:-1] == stem:
            values = match.values[:, column]
            if np.nanmin(values, initial=0) >= 0 and np.nanmax(values, initial=0) < units_per_second:
                return column
    return None


def _iter_time_candidates(
    match: RotationMatch, named_identifiers: dict[int, str], unnamed_identifiers: dict[int, str]
) -> Iterator[TimeColumn]:
    """Yield the columns that may hold timestamps, the most likely first."""
    header = match.header
    excluded_columns: set[int] = set()
    if source := match.source:
        for name, unit in source.time_columns:
            for column, *_ in find_columns(header, name):
                yield TimeColumn(
                    column, header.names[column].strip(" #%"), unit, is_named=any(match.file_header.names)
                )
        excluded_columns = {
            columns[0] for name in source.non_time_columns for columns in find_columns(header, name)
        }

    def is_subsecond_column(column: int) -> bool:
        name = named_identifiers[column]
        return parse_unit_from_name(name) in _SUBSECOND_UNITS and "sec" in name.lower()

    for column in sorted(named_identifiers, key=is_subsecond_column):
        name = named_identifiers[column]
        if column in excluded_columns or not _NON_TIMESTAMP_WORDS.isdisjoint(split_words(name)):
            continue
        values = match.values[:, column]
        is_epoch_ticks = "tick" in name.lower() and len(values) and infer_epoch_unit(values[0]) == "ticks"
        if is_epoch_ticks or _is_time_column(match, column, name):
            yield TimeColumn(column, name)
    for column, name in unnamed_identifiers.items():
        if name.startswith("time"):
            yield TimeColumn(column, name, is_named=False)


def _select_time_column(
    match: RotationMatch, candidates: list[TimeColumn], names: dict[int, str]
) -> TimeColumn | None:
    """Return the item of `candidates` that most likely holds the timestamps, or None if none is valid.

    This is the first whose values vary and that either has a unit declared by the source or is not a row
    counter. If there is none, it is the valid candidate with the most distinct values.
    """
    distinct_counts: dict[TimeColumn, int] = {}
    for candidate in candidates:
        times = parse_approximate_times(match.get_cells(candidate.column))
        fraction_column = _find_fraction_column(
            match, names | {candidate.column: candidate.name}, candidate.column
        )
        candidate = candidate._replace(fraction_column=fraction_column)
        if fraction_column is not None and len(times) == len(match.values):
            times = times + match.values[:, fraction_column] / 1e9
        steps = np.diff(times[np.isfinite(times)])
        is_unordered = not candidate.is_named and np.count_nonzero(steps < 0) > 0.3 * len(times)
        if 4 * np.isfinite(times).sum() <= 3 * len(times) or is_unordered:
            continue
        is_row_counter = len(steps) and np.median(steps) == 1 and not parse_unit_from_name(candidate.name)
        if (candidate.unit and steps.any()) or (
            2 * np.count_nonzero(steps) > len(steps) and not is_row_counter
        ):
            return candidate
        distinct_counts[candidate] = len(np.unique(times))
    return max(distinct_counts, key=distinct_counts.__getitem__, default=None)


def _select_name_column(match: RotationMatch, names: dict[int, str]) -> int | None:
    """Return the index of the column in `names` that labels the rows, or None if there is none.

    Columns with unique values are preferred, then columns with varying values. The first such column is used.
    """
    distinct_counts = {
        column: len(set(match.get_cells(column)))
        for column, name in names.items()
        if _NAME_PATTERN.search(name) and any(match.get_cells(column))
    }
    unique_columns = [column for column, count in distinct_counts.items() if count == len(match.rows)]
    varying_columns = [column for column, count in distinct_counts.items() if count > 1]
    return next(iter(unique_columns or varying_columns or distinct_counts), None)


def infer_column_roles(match: RotationMatch, position_columns: Collection[int]) -> ColumnRoles:
    """Return the roles of the columns that are neither the rotation of `match` nor `position_columns`."""
    header = match.header
    declared_body_columns = match.source.body_columns if match.source else None
    used_columns = {*match.candidate.columns, *position_columns, *header.list_item_columns}
    free_columns = [column for column in range(len(header.names)) if column not in used_columns]

    named_identifiers = _find_named_identifiers(match, free_columns)
    remaining_columns = [column for column in free_columns if column not in named_identifiers]
    unnamed_identifiers = _find_unnamed_identifiers(match, remaining_columns)
    alternating_columns = (
        _find_alternating_columns(match, free_columns) if declared_body_columns is None else {}
    )
    names = dict(sorted((alternating_columns | named_identifiers | unnamed_identifiers).items()))

    time_candidates = [
        candidate
        for candidate in _iter_time_candidates(match, named_identifiers, unnamed_identifiers)
        if candidate.column not in used_columns
    ]
    time_column = _select_time_column(match, time_candidates, names)
    all_time_columns: set[int | None] = {candidate.column for candidate in time_candidates}
    rejected_time_name = ""
    if time_column:
        names[time_column.column] = time_column.name
        all_time_columns.add(time_column.fraction_column)
    else:
        rejected_names = (
            candidate.name
            for candidate in time_candidates
            if candidate.is_named and any(match.get_cells(candidate.column))
        )
        rejected_time_name = next(rejected_names, "")

    frame_columns = [
        column
        for pattern in (_FRAME_PATTERN, COUNTER_PATTERN)
        for column, name in named_identifiers.items()
        if column not in all_time_columns
        and np.isfinite(match.values[:, column]).any()
        and pattern.fullmatch("_".join(split_words(name)))
    ]
    body_columns = [
        column for column in names if column not in all_time_columns and column not in frame_columns
    ]
    if declared_body_columns is not None:
        body_columns = [column for column in body_columns if names[column] in declared_body_columns]
    return ColumnRoles(
        column_names=names,
        time_column=time_column,
        frame_columns=frame_columns,
        name_column=_select_name_column(match, names),
        body_columns=body_columns,
        rejected_time_name=rejected_time_name,
    )
