"""Formatting of numeric columns as lines of text, shared by the writers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.continuity import compute_continuous_quaternions
from ..timestamps import TimeAxis

_BLOCK_ROW_COUNT = 8192
_DECIMALS = 12


def compute_quaternions(rotations: Array) -> Array:
    """Return scalar-first quaternions, shape (n, 4), for `rotations`, shape (n, 3, 3).

    The first quaternion has w ≥ 0, and each later one has the sign that is closer to its predecessor.
    """
    return compute_continuous_quaternions(rotations, np.array([1.0, 0, 0, 0]))


def format_timestamps(time_axis: TimeAxis) -> list[str]:
    """Return the timestamps of `time_axis` as text, in seconds with nine decimals.

    Integer arithmetic is used, because a float cannot represent an epoch time to the nanosecond.
    """
    timestamps = []
    for offset_ns in np.rint(time_axis.seconds * 1e9).astype(np.int64).tolist():
        total_ns = time_axis.start_ns + offset_ns
        seconds, nanoseconds = divmod(abs(total_ns), 10**9)
        timestamps.append(f"{'-' if total_ns < 0 else ''}{seconds}.{nanoseconds:09d}")
    return timestamps


def format_lines(pattern: str, *columns: Sequence[Any] | Array) -> Iterator[str]:
    """Yield blocks of `pattern % row` for the rows of `columns`.

    A 2-D array provides several columns. It is rounded to 12 decimals, which removes floating-point noise.
    """
    for start in range(0, len(columns[0]), _BLOCK_ROW_COUNT):
        cells: list[Sequence[Any]] = []
        for column in columns:
            block = column[start : start + _BLOCK_ROW_COUNT]
            cells += (block.round(_DECIMALS) + 0.0).T.tolist() if isinstance(block, np.ndarray) else [block]
        yield "".join([pattern % row for row in zip(*cells, strict=True)])


def build_number_format(count: int, separator: str = " ") -> str:
    """Return a %-format for `count` numbers. 13 digits preserve micrometers in projected map coordinates."""
    return separator.join(["%.13g"] * count)
