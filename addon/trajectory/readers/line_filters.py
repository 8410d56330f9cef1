"""Streaming filters that reduce a tool's text output to one pose per line. Line numbers are preserved."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..options import ReadOptions
from ..text import SAMPLE_LINE_COUNT, LineReader

_BLANK_LINE = "\n"
_ROS2_START = re.compile(r"\d+,\d+,|A message was lost!!!|WARNING: topic \[|.*header\.stamp\.nanosec")
_ROS2_DIAGNOSTICS = ("A message was lost!!!", "\ttotal count change:", "\ttotal count:", "WARNING: topic [")

_MAVLINK_HEADER = re.compile(r"timestamp([,;\t])[A-Z\d_]+\.\w+(\1[A-Z\d_]+\.\w+)+\s*")
_ATTITUDE_MESSAGES = ("ATTITUDE_QUATERNION", "ATTITUDE")
_POSITION_FIELDS = {"LOCAL_POSITION_NED": ("x", "y", "z"), "GLOBAL_POSITION_INT": ("lat", "lon", "alt")}
_TIME_FIELD = "time_boot_ms"


class _PositionSample(NamedTuple):
    time: float
    values: list[float]


def _parse_sample(cells: Sequence[str], columns: Sequence[int]) -> _PositionSample | None:
    """Return the time and position in `columns`, or None if they are absent or not finite."""
    try:
        time, *values = (float(cells[column]) for column in columns)
    except ValueError:
        return None
    return _PositionSample(time, values) if math.isfinite(time + sum(values)) else None


def _interpolate_position(time_cell: str, before: _PositionSample, after: _PositionSample) -> list[float]:
    """Return the position at the time in `time_cell`, interpolated linearly between `before` and `after`.

    A time outside their interval is clamped to it.
    """
    try:
        fraction = min(1, max(0, (float(time_cell) - before.time) / (after.time - before.time)))
    except (ValueError, ZeroDivisionError):
        fraction = 1
    return [start + fraction * (end - start) for start, end in zip(before.values, after.values, strict=True)]


def _join_messages(
    lines: Iterator[str], delimiter: str, names: list[str], attitude_message: str, position_message: str
) -> Iterator[str]:
    """Yield the rows of `attitude_message` with interpolated positions, and a blank line for each other row.

    A row with the wrong number of cells is passed through, so that the reader reports it.
    """
    time_column = names.index(f"{attitude_message}.{_TIME_FIELD}")
    fields = (_TIME_FIELD, *_POSITION_FIELDS[position_message]) if position_message else ()
    sample_columns = [names.index(f"{position_message}.{field}") for field in fields]
    pending_rows: list[list[str] | str] = []  # The rows since the previous position sample.

    def flush_rows(before: _PositionSample | None, after: _PositionSample | None) -> Iterator[str]:
        for row in pending_rows:
            if isinstance(row, list) and before and after:
                position = _interpolate_position(row[time_column], before, after)
                for column, value in zip(sample_columns[1:], position, strict=True):
                    row[column] = repr(value)
            yield row if isinstance(row, str) else delimiter.join(row) + "\n"
        pending_rows.clear()

    yield next(lines)
    previous_sample = None
    for line in lines:
        cells = line.rstrip("\r\n").split(delimiter)
        if len(cells) != len(names):
            pending_rows.append(line)
            continue
        pending_rows.append(cells if cells[time_column] else _BLANK_LINE)
        if not position_message:
            yield from flush_rows(None, None)
        elif sample := _parse_sample(cells, sample_columns):
            if position_message == "GLOBAL_POSITION_INT" and not any(sample.values[:2]):
                continue  # The GPS receiver has no position fix.
            yield from flush_rows(previous_sample or sample, sample)
            previous_sample = sample
    yield from flush_rows(previous_sample, previous_sample)


def _find_selected_message(names: list[str], options: ReadOptions) -> str:
    """Return the message type of the first column in `options.columns`, given by name or by number."""
    selector = options.columns[0].strip().partition("-")[0] if options.columns else ""
    name = names[int(selector) - 1] if selector.isdecimal() and 0 < int(selector) <= len(names) else selector
    return name.partition(".")[0].upper()


def _filter_mavlink(reader: LineReader, header: str, delimiter: str, options: ReadOptions) -> None:
    """Replace `reader.lines` with lines that each hold an attitude and its interpolated position.

    The input is from `mavlogdump.py`, which writes each message type on a separate row.
    """
    names = header.strip().split(delimiter)
    rows = [line.rstrip("\r\n").split(delimiter) for line in reader.peek(SAMPLE_LINE_COUNT)[1:]]
    filled_names = {name for cells in rows for name, cell in zip(names, cells, strict=False) if cell}

    def find_message(messages: Sequence[str]) -> str:
        declared_messages = [message for message in messages if f"{message}.{_TIME_FIELD}" in names]
        sampled_messages = [
            message for message in declared_messages if f"{message}.{_TIME_FIELD}" in filled_names
        ]
        return next(iter(sampled_messages or declared_messages), "")

    attitude_message = find_message([_find_selected_message(names, options), *_ATTITUDE_MESSAGES])
    position_messages = [
        message
        for message, fields in _POSITION_FIELDS.items()
        if all(f"{message}.{field}" in names for field in fields)
    ]
    if attitude_message and len({name.partition(".")[0] for name in names[1:]}) > 1:
        reader.lines = _join_messages(
            reader.lines, delimiter, names, attitude_message, find_message(position_messages)
        )


def apply_line_filters(reader: LineReader, options: ReadOptions) -> None:
    """Filter `reader.lines` if the first line is output of `mavlogdump.py` or `ros2 topic echo`."""
    first_line = next(iter(reader.peek(1)), "")
    if header := _MAVLINK_HEADER.fullmatch(first_line):
        _filter_mavlink(reader, first_line, header[1], options)
    elif _ROS2_START.match(first_line):
        reader.lines = (_BLANK_LINE if line.startswith(_ROS2_DIAGNOSTICS) else line for line in reader.lines)
