"""Timestamps and frame numbers of rows, from a file's columns, a sidecar file or a declared sample rate."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, RotationError, create_warning
from ..core.time_offset import estimate_sample_interval
from .model import Indices
from .row_validation import RowBatch
from .stream import TrajectoryReader
from .table import TimeColumn
from .text import parse_numbers
from .timestamps import (
    MIN_EPOCH_SECONDS,
    TIME_UNITS,
    TimeAxis,
    TimeValues,
    create_time_axis,
    is_datetime,
    parse_time_values,
    parse_unit_from_name,
    resolve_time_unit,
    unwrap_counter,
)

_MAX_TIMES_FILE_SIZE = 2**26  # in bytes
_THOUSANDS_GROUPED_NUMBER = re.compile(r"\s*\d{1,3}[.,]\d{3}\s*")


class RowTimes(NamedTuple):
    """The rows' timestamps and frame numbers, each None if absent, and the diagnostics from reading them."""

    time_axis: TimeAxis | None
    frame_numbers: Array | None
    diagnostics: list[Diagnostic]


def _read_frame_numbers(reader: TrajectoryReader, rows: RowBatch) -> Array | None:
    """Return the values of the first frame column of `rows` that is numeric and not constant."""
    for column in reader.schema.roles.frame_columns:
        frame_numbers = parse_numbers(rows.cells[column])
        if np.isfinite(frame_numbers).all() and (np.ptp(frame_numbers) or len(frame_numbers) == 1):
            return unwrap_counter(frame_numbers)
    return None


def _read_time_values(reader: TrajectoryReader, rows: RowBatch, time_column: TimeColumn) -> TimeValues:
    """Return the values of `time_column`, including those of its fractional-second column."""
    base, offsets = parse_time_values(rows.cells[time_column.column])
    fraction_column = time_column.fraction_column
    if fraction_column is None:
        return TimeValues(base, unwrap_counter(offsets, base))
    unit = parse_unit_from_name(reader.schema.roles.column_names[fraction_column]) or "nanoseconds"
    return TimeValues(base, offsets + parse_numbers(rows.cells[fraction_column]) / TIME_UNITS[unit])


def _check_thousands_separator(
    cells: list[str], column_name: str, unit: str, step: float
) -> Diagnostic | None:
    """Return a warning if `cells` may contain thousands separators: "5,000" and "5.000" can mean 5000."""
    if unit == "seconds" or step >= 1 or not all(map(_THOUSANDS_GROUPED_NUMBER.fullmatch, cells)):
        return None
    return create_warning(
        f'Column "{column_name}" has values such as {cells[-1].strip()}, '
        "whose separator was read as a decimal separator"
    )


def _read_time_column(
    reader: TrajectoryReader, rows: RowBatch, time_column: TimeColumn, frame_numbers: Array | None
) -> RowTimes:
    """Interpret `time_column` as timestamps, or as frame numbers if it is an unnamed counter."""
    name = time_column.name
    cells = rows.cells[time_column.column]
    values = _read_time_values(reader, rows, time_column)
    if not np.ptp(values.offsets) and len(values.offsets) > 1:
        source = reader.schema.source
        if source and source.is_image_collection:
            return RowTimes(None, frame_numbers, [])
        return RowTimes(None, frame_numbers, [create_warning(f'Ignored the constant time column "{name}"')])
    if explicit_unit := "seconds" if is_datetime(cells[0]) else reader.options.time_unit:
        return RowTimes(create_time_axis(values, name, explicit_unit), frame_numbers, [])

    step = estimate_sample_interval(values.offsets)
    source_unit = time_column.unit(step) if callable(time_column.unit) else time_column.unit
    unit, is_inferred, warning = resolve_time_unit(values, name, source_unit)
    may_be_counter = not time_column.is_named and values.is_integral and values.base <= MIN_EPOCH_SECONDS
    if may_be_counter and (step == 1 or (is_inferred and unit == "seconds")):
        return RowTimes(None, values.base + values.offsets, [])
    warning = warning or _check_thousands_separator(cells, name, unit, step)
    time_axis = create_time_axis(values, name, unit, is_inferred)
    return RowTimes(time_axis, frame_numbers, [warning] if warning else [])


def _read_times_file(path: Path, row_count: int) -> TimeAxis | None:
    """Return the timestamps in `path`, or None unless it contains exactly `row_count` numbers."""
    if not path.is_file() or path.stat().st_size > _MAX_TIMES_FILE_SIZE:
        return None
    cells = path.read_text(encoding="utf-8-sig", errors="replace").split()
    if len(cells) != row_count or np.isnan(parse_numbers(cells)).any():
        return None
    return create_time_axis(parse_time_values(cells), path.name, "seconds")


def read_row_times(reader: TrajectoryReader, rows: RowBatch, row_indices: Indices) -> RowTimes:
    """Return the timestamps and frame numbers of `rows`.

    `row_indices` holds the index of each row in the file, counting dropped rows.
    """
    schema = reader.schema
    time_unit = reader.options.time_unit
    if time_unit and time_unit not in TIME_UNITS:
        raise RotationError(f"Expected time_unit to be one of {', '.join(TIME_UNITS)}, got {time_unit!r}")
    times = RowTimes(None, _read_frame_numbers(reader, rows), [])
    if schema.roles.time_column:
        times = _read_time_column(reader, rows, schema.roles.time_column, times.frame_numbers)
    elif schema.roles.rejected_time_name:
        message = (
            f'Ignored column "{schema.roles.rejected_time_name}", which lacks a valid timestamp in some rows'
        )
        times.diagnostics.append(create_warning(message))
    if times.time_axis:
        return times
    if schema.source and schema.source.times_file and reader.path:
        times_path = reader.path.with_name(schema.source.times_file)
        if time_axis := _read_times_file(times_path, len(row_indices)):
            reader.table.side_files.append(times_path)
            return times._replace(time_axis=time_axis)
    if not schema.rate:
        return times
    sample_numbers = row_indices if times.frame_numbers is None else times.frame_numbers
    return RowTimes(TimeAxis.from_seconds(sample_numbers / schema.rate), times.frame_numbers, [])
