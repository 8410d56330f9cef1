"""Parsing of timestamp columns without loss of precision, and inference of their unit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, create_warning, suggest_options
from ..core.time_offset import estimate_sample_interval
from .column_names import split_words
from .text import parse_numbers

TIME_UNITS = {
    "seconds": 1,
    "milliseconds": 10**3,
    "microseconds": 10**6,
    "nanoseconds": 10**9,
    "ticks": 10**7,  # as in .NET
    "tenths of a millisecond": 10**4,
}
"""The number of each unit per second."""

MIN_EPOCH_SECONDS = 9e8  # the Unix time of a date in 1998
_MAX_EPOCH_SECONDS = 4.2e9  # the Unix time of a date in 2103
_UNIX_EPOCH_TICKS = 621_355_968_000_000_000  # .NET ticks count from the year 1.
_NANOSECONDS_PER_SECOND = 10**9
_NANOSECONDS_PER_DAY = 86_400 * _NANOSECONDS_PER_SECOND

_UNIT_PATTERNS = {
    "nanoseconds": r"ns|nsecs?|nanos?(ec(ond)?s?)?",
    "microseconds": r"[uµμ]s(ecs?)?|micros?(ec(ond)?s?)?",
    "milliseconds": r"ms(ecs?)?|millis?(ec(ond)?s?)?",
    "seconds": r"s|secs?|seconds?",
}
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d:\d\d([.,:]\d+)?\s*")
_DATE = re.compile(r"\s*\d{4}[-/]\d\d[-/]\d\d")
_ISO_DATETIME_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d[T ][\d:.]{8,18}Z?(?:\n|$))+")


class TimeAxis(NamedTuple):
    """Timestamps as an exact start time and an offset for each row."""

    start_ns: int  # an integer, because float64 cannot represent a date to the nanosecond
    seconds: Array  # (n,), since `start_ns`
    column_name: str = ""  # empty if the times were computed from a sample rate
    unit: str = "seconds"  # the unit of the file's values
    is_unit_inferred: bool = False  # True if only the step size determined `unit`

    @classmethod
    def from_seconds(cls, seconds: Array) -> "TimeAxis":
        """Return the time axis of the absolute (n,) `seconds`."""
        return cls(round(seconds[0] * 1e9), seconds - seconds[0])

    @property
    def start_seconds(self) -> float:
        return self.start_ns / _NANOSECONDS_PER_SECOND


class TimeValues(NamedTuple):
    """The values of a time column in its original unit, split to preserve the digits of large numbers."""

    base: int  # the integer part of the first value
    offsets: Array  # (n,), each value minus `base`

    @property
    def is_integral(self) -> bool:
        """True if every value is an integer."""
        return bool((self.offsets == self.offsets.round()).all())


# Parsing


def is_datetime(cell: str) -> bool:
    """True if `cell` is a time of day, or starts with a date."""
    return bool(_TIME_OF_DAY.fullmatch(cell) or _DATE.match(cell))


def _parse_datetime(cell: str) -> np.datetime64:
    """Parse a `cell` such as "2024-05-01 12:00:03.25" or "12:00:03.25", or return NaT.

    A time zone suffix is ignored, on the assumption that it is constant.
    """
    text = cell.strip()
    if _TIME_OF_DAY.fullmatch(text):
        hours, _, remainder = text.partition(":")
        text = f"1970-01-01T{hours:0>2}:{remainder}"
    text = re.sub(r"\s*(Z|UTC|[-+]\d\d:?\d\d)$", "", text)
    text = re.sub(r"(:\d\d:\d\d)[:,]", r"\1.", text)
    with suppress(ValueError):
        if _DATE.match(text):
            return np.datetime64(re.sub(r"^(.{10})[-_]", r"\1T", text.replace("/", "-")), "ns")
    return np.datetime64("NaT", "ns")


def _parse_datetimes(cells: Sequence[str]) -> NDArray[np.datetime64]:
    if _ISO_DATETIME_LINES.fullmatch("\n".join(cells)):  # Fast path: NumPy parses ISO 8601 directly.
        with suppress(ValueError):
            return np.array([cell.removesuffix("Z") for cell in cells], dtype="datetime64[ns]")
    return np.array(list(map(_parse_datetime, cells)), dtype="datetime64[ns]")


def parse_approximate_times(cells: Sequence[str]) -> Array:
    """Return `cells` as floats in the column's unit (seconds for dates), with NaN for invalid cells."""
    if not any(map(is_datetime, cells[:3])):
        return parse_numbers(cells)
    datetimes = _parse_datetimes(cells)
    return np.where(np.isnat(datetimes), np.nan, datetimes.astype(np.int64) / _NANOSECONDS_PER_SECOND)


def parse_time_values(cells: Sequence[str]) -> TimeValues:
    """Parse the valid time `cells` without rounding large values. Dates are converted to seconds."""
    if is_datetime(cells[0]):
        nanoseconds = _parse_datetimes(cells).astype(np.int64)
        if _TIME_OF_DAY.fullmatch(cells[0]):  # A time of day wraps at midnight.
            is_new_day = np.diff(nanoseconds, prepend=nanoseconds[0]) < -_NANOSECONDS_PER_DAY // 2
            nanoseconds += _NANOSECONDS_PER_DAY * np.cumsum(is_new_day)
        base = int(nanoseconds[0]) // _NANOSECONDS_PER_SECOND
        return TimeValues(base, (nanoseconds - base * _NANOSECONDS_PER_SECOND) / _NANOSECONDS_PER_SECOND)
    values = parse_numbers(cells)
    if values.min() > 1e6:
        with suppress(ValueError, OverflowError):
            integers = np.fromiter((int(cell.partition(".")[0]) for cell in cells), np.int64, len(cells))
            fractions = np.fromiter(
                (float("0." + cell.partition(".")[2]) for cell in cells), float, len(cells)
            )
            if np.allclose(integers + fractions, values, rtol=1e-12):  # False for scientific notation
                return TimeValues(int(integers[0]), (integers - integers[0]) + fractions)
    return TimeValues(int(values[0]), values - int(values[0]))


def unwrap_counter(values: Array, base: float = 0) -> Array:
    """Return `values` with the wraparounds of a 16-bit or 32-bit counter removed.

    The counter's stored values are `base + values`.
    """
    steps = np.diff(values, prepend=values[:1])
    maximum = base + values.max()
    for period in (2**16, 2**32):
        if maximum < period:
            unwrapped: Array = values + period * np.cumsum(steps < -0.9 * period)
            return unwrapped
    return values


# Units


def parse_unit_from_name(column_name: str) -> str | None:
    """Return the key of `TIME_UNITS` that `column_name` declares, such as "microseconds" for "t_us"."""
    words = [word for word in split_words(re.sub(r"[\[\]()]", " ", column_name)) if word != "times"]
    for unit, pattern in _UNIT_PATTERNS.items():
        if any(re.fullmatch(f"(time|timestamp|stamp)?({pattern})", word) for word in words):
            return unit
    return None


def infer_epoch_unit(value: float) -> str | None:
    """Return the unit in which `value` is a date between 1998 and 2103, or None."""
    if MIN_EPOCH_SECONDS < (value - _UNIX_EPOCH_TICKS) / TIME_UNITS["ticks"] < _MAX_EPOCH_SECONDS:
        return "ticks"
    for unit in _UNIT_PATTERNS:
        if MIN_EPOCH_SECONDS < value / TIME_UNITS[unit] < _MAX_EPOCH_SECONDS:
            return unit
    return None


def _infer_unit_from_step(step: float, is_integral: bool) -> str:
    """Return the unit in which `step` gives a rate of 1 to 1,000 Hz, or "seconds" if `step` is small."""
    if step < (2 if is_integral else 4) or step == np.inf:
        return "seconds"
    if step < 999:
        return "milliseconds"
    return "microseconds" if step < 999_000 else "nanoseconds"


def _infer_unit_from_values(values: TimeValues, step: float) -> tuple[str, bool]:
    """Return the unit of `values`, and whether it was inferred from the sample interval `step` alone."""
    unit = infer_epoch_unit(values.base)
    # Twenty minutes in microseconds have the magnitude of a date in seconds. Only `step` distinguishes them.
    if unit and (step / TIME_UNITS[unit] < 900 or step == np.inf or not values.is_integral):
        return unit, False
    unit = _infer_unit_from_step(step, values.is_integral)
    return unit, unit != "seconds" or step >= 1


def resolve_time_unit(
    values: TimeValues, column_name: str, source_unit: str | None
) -> tuple[str, bool, Diagnostic | None]:
    """Choose the unit of `values` from `column_name`, the source's `source_unit`, or the values themselves.

    Returns:
        A tuple of the unit, whether it was inferred from the sample interval alone, and a warning if it
        differs from the unit that `column_name` declares (otherwise None).
    """
    step = estimate_sample_interval(values.offsets)
    unit, is_inferred = _infer_unit_from_values(values, step)
    if named_unit := parse_unit_from_name(column_name):
        if 1e-6 < step / TIME_UNITS[named_unit] < 1e4 or step == np.inf or named_unit == unit:
            return named_unit, False, None
        warning = create_warning(
            f'Column "{column_name}" declares {named_unit}, but was read as {unit}, which fit its values',
            suggest_options("If the column name is correct", time_unit=named_unit),
        )
        return unit, is_inferred, warning
    is_subsecond_epoch = not is_inferred and unit != "seconds"
    can_use_source_unit = not is_subsecond_epoch and (values.is_integral or source_unit == "seconds")
    if source_unit and can_use_source_unit and (step / TIME_UNITS[source_unit] < 999 or step == np.inf):
        return source_unit, False, None
    return unit, is_inferred, None


def create_time_axis(
    values: TimeValues, column_name: str, unit: str, is_unit_inferred: bool = False
) -> TimeAxis:
    """Convert `values` from `unit` to a `TimeAxis`. Dates in .NET ticks are shifted to the Unix epoch."""
    base = values.base
    if infer_epoch_unit(base) == unit == "ticks":
        base -= _UNIX_EPOCH_TICKS
    units_per_second = TIME_UNITS[unit]
    start_ns = base * _NANOSECONDS_PER_SECOND // units_per_second
    start_ns += round(float(values.offsets[0]) / units_per_second * _NANOSECONDS_PER_SECOND)
    seconds = (values.offsets - values.offsets[0]) / units_per_second
    return TimeAxis(start_ns, seconds, column_name, unit, is_unit_inferred)
