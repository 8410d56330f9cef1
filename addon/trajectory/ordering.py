"""Ordering algorithms for names and timestamps. `loader` applies them to trajectories."""

import re
from bisect import bisect_right

import numpy as np

from ..core.arrays import Array
from .model import Indices


def get_natural_sort_key(name: str) -> list[str | int]:
    """Return a case-insensitive sort key for `name` that compares digit sequences numerically."""
    parts = re.split(r"(\d{1,50})", name)
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(parts)]


def find_longest_sorted_subsequence(times: Array) -> Indices:
    """Return the indices of the longest non-decreasing subsequence of `times`."""
    if (np.diff(times) >= 0).all():
        return np.arange(len(times))
    tails: list[float] = []  # tails[k] is the smallest last value of a subsequence of length k + 1.
    ranks: list[int] = []  # For each time, the index in `tails` that it was stored at.
    for time in times.tolist():
        rank = bisect_right(tails, time)
        tails[rank : rank + 1] = [time]
        ranks.append(rank)
    indices: list[int] = []
    for index in reversed(range(len(times))):
        if ranks[index] == len(tails) - 1 - len(indices):
            indices.append(index)
    return np.array(indices[::-1])


def is_coarse(seconds: Array) -> bool:
    """True if most values in `seconds` equal the previous value, which indicates a low-resolution clock."""
    return bool(2 * np.count_nonzero(np.diff(seconds)) < len(seconds) - 1)


def interpolate_coarse_times(seconds: Array) -> Array | None:
    """Return the sorted `seconds` with each run of equal values spaced evenly up to the next value.

    Returns None if there are fewer than three distinct values, which is too few to estimate the resolution.
    """
    ticks, first_indices, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(ticks) < 3:
        return None
    steps = np.median(np.diff(ticks)) / np.maximum(counts, np.median(counts))
    steps[:-1] = np.minimum(steps[:-1], np.diff(ticks) / counts[:-1])
    indices_in_run = np.arange(len(seconds)) - first_indices.repeat(counts)
    interpolated: Array = seconds + indices_in_run * steps.repeat(counts)
    return interpolated
