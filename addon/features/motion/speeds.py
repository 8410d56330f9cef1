"""Angular speed over time, as a step function."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

_AXIS_LIMITS = (1, 4, 12, 20, 40, 100, 180, 360)  # degrees per frame


class SpeedProfile(NamedTuple):
    """A speed that is constant between consecutive `times`, and zero outside them."""

    times: Array  # (n,), increasing, in frames
    rates: Array  # (n - 1,), in radians per frame

    @property
    def travel(self) -> float:
        """The total angle traveled, in radians."""
        return float((self.rates * np.diff(self.times)).sum())

    def sample_intervals(self, times: Array) -> Array:
        """Return the speed at the midpoint of each interval between consecutive `times`."""
        midpoints = (times[:-1] + times[1:]) / 2
        rates: Array = np.pad(self.rates, 1)[np.searchsorted(self.times, midpoints)]
        return rates

    def merge(self, override: "SpeedProfile") -> "SpeedProfile":
        """Return this profile, with the speeds of `override` within the time range of `override`."""
        times = np.union1d(self.times, override.times)
        is_overridden = (times[:-1] >= override.times[0]) & (times[1:] <= override.times[-1])
        rates = np.where(is_overridden, override.sample_intervals(times), self.sample_intervals(times))
        return SpeedProfile(times, rates)

    def compute_maxima(self, bin_edges: Array) -> Array:
        """Return the maximum speed in each bin between the increasing `bin_edges`."""
        times = np.union1d(bin_edges, np.clip(self.times, bin_edges[0], bin_edges[-1]))
        bin_starts = np.searchsorted(times, bin_edges[:-1])
        maxima: Array = np.maximum.reduceat(self.sample_intervals(times), bin_starts)
        return maxima


def compute_polyline(speeds: SpeedProfile, frames: range, column_count: int) -> tuple[Array, float]:
    """Return the plot of `speeds` as (n, 2) points in [0, 1], and the y-axis limit in degrees per frame.

    The y-axis has a square-root scale, so that low speeds remain visible next to the peak of a flip. If there
    are more `frames` than `column_count`, each pixel column shows the maximum speed of its frames.
    """
    interval_count = max(1, len(frames) - 1)
    bin_count = min(interval_count, max(column_count, 1))
    bin_edges = np.linspace(0, interval_count, bin_count + 1).round()
    degrees = np.degrees(speeds.compute_maxima(frames[0] + bin_edges))
    max_degrees = float(degrees.max())
    y_limit = next((limit for limit in _AXIS_LIMITS if limit >= max_degrees - 1e-3), math.ceil(max_degrees))
    x = np.repeat(bin_edges / interval_count, 2)[1:-1]
    y = np.repeat(np.sqrt(degrees / y_limit), 2)
    return np.column_stack([x, y]), y_limit
