"""Estimate the time offset between two sequences of rotations whose coordinate frames are unknown.

The angle between two poses of one device is invariant to its axes, its extrinsics and inversion, so the
angular speeds of two rigidly attached devices agree at the correct offset. Cross-correlation gives candidate
offsets, and each is refined on the angles between the poses of the lower-rate signal.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .conversions import compute_unnormalized_quaternions, matrix_from_quaternion

_MIN_POSE_COUNT = 12
_MIN_OVERLAP = 0.3  # fraction of the shorter signal
_MIN_OVERLAP_FOR_FEW_POSES = 0.6  # Short gestures resemble each other, so they need more overlap.
_MIN_CORRELATION = 0.8
_MAX_GRID_SIZE = 2**16
_REFINEMENT_PAIR_COUNT = 600
_MAX_PEAK_COUNT = 3
_STATIC_THRESHOLD = 0.1  # fraction of the largest angle from the first or last pose


def estimate_sample_interval(timestamps: Array) -> float:
    """Return the median interval between distinct `timestamps`, or infinity if they are all equal."""
    return float(np.median(np.diff(np.unique(timestamps)))) if np.ptp(timestamps) else np.inf


class RotationSignal:
    """The (n, 3, 3) rotations `matrices` as a function of time, interpolated between (n,) `timestamps`.

    Attributes:
        timestamps: The sorted, distinct timestamps of the finite rotations, in seconds.
        quaternions: The (4, n) unit quaternions, with continuous signs.
        sample_interval: The median interval between `timestamps`.
        start_time: The first timestamp that is not an outlier.
        end_time: The last timestamp that is not an outlier.
    """

    def __init__(self, timestamps: Array, matrices: Array) -> None:
        finite_rows = np.flatnonzero(np.isfinite(matrices[:, 0, 0]))
        self.timestamps, order = np.unique(timestamps[finite_rows], return_index=True)
        quaternions = compute_unnormalized_quaternions(matrices[finite_rows[order]].transpose(1, 2, 0))
        quaternions /= np.linalg.norm(quaternions, axis=0)
        has_sign_flip = (quaternions[:, 1:] * quaternions[:, :-1]).sum(axis=0) < 0
        quaternions[:, 1:] *= np.cumprod(np.where(has_sign_flip, -1, 1))
        self.quaternions = quaternions
        self.sample_interval = estimate_sample_interval(self.timestamps)
        # Exclude outliers, such as a zero that was logged before the device's clock was set.
        low, high = np.quantile(self.timestamps, (0.05, 0.95))
        inliers = self.timestamps[np.abs(self.timestamps - (low + high) / 2) <= 2 * (high - low)]
        self.start_time = float(inliers[0])
        self.end_time = float(inliers[-1])

    @property
    def duration(self) -> float:
        return self.end_time - self.start_time

    def trim_static_ends(self) -> "RotationSignal":
        """Return the signal without its static start and end, unless too few poses would remain."""
        half_angles = np.arccos(np.minimum(np.abs(self.quaternions[:, [0, -1]].T @ self.quaternions), 1))
        differs_from_first, differs_from_last = half_angles >= _STATIC_THRESHOLD * half_angles.max()
        rows = slice(differs_from_first.argmax(), len(differs_from_last) - differs_from_last[::-1].argmax())
        if len(self.timestamps[rows]) < _MIN_POSE_COUNT:
            return self
        return RotationSignal(self.timestamps[rows], matrix_from_quaternion(self.quaternions.T[rows]))

    def _interpolate_quaternions(self, times: Array) -> Array:
        """Return unit quaternions at `times`: NaN outside the signal and in gaps of over 10 samples."""
        upper = np.searchsorted(self.timestamps, times).clip(1, len(self.timestamps) - 1)
        lower = upper - 1
        intervals = self.timestamps[upper] - self.timestamps[lower]
        fractions = (times - self.timestamps[lower]) / intervals
        midpoint_distances = np.abs(fractions - 0.5)
        is_outside = midpoint_distances > 0.5001
        is_in_gap = (intervals > 10 * self.sample_interval) & (midpoint_distances < 0.4999)
        fractions[is_outside | is_in_gap] = np.nan
        blended_quaternions = (
            self.quaternions[:, lower] * (1 - fractions) + self.quaternions[:, upper] * fractions
        )
        quaternions: Array = blended_quaternions / np.linalg.norm(blended_quaternions, axis=0)
        return quaternions

    def compute_angles(self, start_times: Array, end_times: Array) -> Array:
        """Return the angles, in radians, between the rotations at `start_times` and at `end_times`."""
        products = self._interpolate_quaternions(start_times) * self._interpolate_quaternions(end_times)
        angles: Array = 2 * np.arccos(np.minimum(np.abs(products.sum(axis=0)), 1))
        return angles


class TimeOffset(NamedTuple):
    """An offset in `seconds` to add to the other signal's timestamps.

    `correlation` is the correlation of the two signals' angular speeds at that offset.
    """

    seconds: float
    correlation: float


@np.errstate(all="ignore")
def _cross_correlate_ranks(first: Array, second: Array) -> Array:
    """Return the rank correlation of the overlapping parts of `first` and `second` at each lag.

    At index 0, the last element of `second` aligns with the first of `first`. NaN values are ignored, and an
    insufficient overlap gives -1.
    """
    lag_count = len(first) + len(second) - 1
    fft_size = 1 << lag_count.bit_length()

    def compute_spectra(values: Array) -> list[Any]:
        is_finite = np.isfinite(values)
        # Ranks prevent one glitch or one fast rotation from dominating the result.
        ranks = np.where(is_finite, np.searchsorted(np.sort(values[is_finite]), values) / len(values), 0)
        return [np.fft.rfft(series, fft_size) for series in (is_finite, ranks, ranks**2)]

    first_spectra = compute_spectra(first)
    second_spectra = compute_spectra(second[::-1])
    counts, sum_x, sum_xx, sum_y, sum_yy, sum_xy = (
        np.fft.irfft(first_spectra[x_power] * second_spectra[y_power], fft_size)[:lag_count]
        for x_power, y_power in ((0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (1, 1))
    )
    covariances = sum_xy - sum_x * sum_y / counts
    variance_products = (sum_xx - sum_x * sum_x / counts) * (sum_yy - sum_y * sum_y / counts)
    shorter_length = min(np.isfinite(first).sum(), np.isfinite(second).sum())
    is_valid = (counts >= max(_MIN_OVERLAP * shorter_length, 4)) & (variance_products > 1e-9)
    overlap_weights = (counts / shorter_length) ** 0.1
    correlations: Array = np.where(is_valid, covariances / np.sqrt(variance_products) * overlap_weights, -1)
    return correlations


def _find_candidate_offsets(sparse: RotationSignal, dense: RotationSignal) -> list[tuple[float, float]]:
    """Return (offset, search radius) candidates, in seconds, to add to the timestamps of `sparse`."""
    step = max(sparse.sample_interval / 3, max(sparse.duration, dense.duration) / _MAX_GRID_SIZE)
    start_offset = dense.start_time - sparse.start_time
    candidates = [(0.0, 2 * step), (start_offset, 2 * step)]
    for window in (3 * step, 12 * step, 48 * step):  # Noise can dominate the speed in a short window.
        dense_grid = np.arange(dense.start_time, dense.end_time - window, step)
        sparse_grid = np.arange(sparse.start_time, sparse.end_time - window, step)
        if min(len(dense_grid), len(sparse_grid)) < _MIN_POSE_COUNT:
            break
        correlations = _cross_correlate_ranks(
            dense.compute_angles(dense_grid, dense_grid + window),
            sparse.compute_angles(sparse_grid, sparse_grid + window),
        )
        peak_radius = round(window / step)
        for _ in range(_MAX_PEAK_COUNT):
            peak = int(correlations.argmax())
            if correlations[peak] > 0.3:
                candidates.append((start_offset + (peak + 1 - len(sparse_grid)) * step, window / 2))
            correlations[max(0, peak - peak_radius) : peak + peak_radius + 1] = -1
    return candidates


def _refine_offset(
    sparse: RotationSignal, dense: RotationSignal, offset: float, radius: float
) -> TimeOffset | None:
    """Return the best offset for `sparse` within `radius` of `offset`, or None if the overlap is short."""
    shifted_times = sparse.timestamps + offset
    rows = np.flatnonzero((shifted_times >= dense.start_time) & (shifted_times <= dense.end_time))
    if len(rows) < _MIN_POSE_COUNT:
        return None
    overlap = sparse.timestamps[rows[-1]] - sparse.timestamps[rows[0]]
    min_overlap = _MIN_OVERLAP if len(rows) >= 100 else _MIN_OVERLAP_FOR_FEW_POSES
    if overlap < min_overlap * min(sparse.duration, dense.duration):
        return None
    lags = np.unique(np.geomspace(max(1, len(rows) // 2000), max(2, len(rows) // 20), 4).round().astype(int))
    pairs_per_lag = _REFINEMENT_PAIR_COUNT // len(lags)
    start_rows = np.array(
        [rows[np.linspace(0, len(rows) - lag - 1, pairs_per_lag).astype(int)] for lag in lags]
    )
    start_times = sparse.timestamps[start_rows]
    end_times = sparse.timestamps[start_rows + lags[:, np.newaxis]]
    sparse_angles = sparse.compute_angles(start_times, end_times)

    @np.errstate(all="ignore")
    def correlate_speeds(offsets: Array) -> Array:
        """Return, for each of `offsets`, the mean correlation of the angular speeds at the two best lags.

        Lags are correlated separately, since the angles of any two signals both grow with the lag.
        """
        shifts = offsets[:, np.newaxis, np.newaxis]
        dense_angles = dense.compute_angles(start_times + shifts, end_times + shifts)
        is_finite = np.isfinite(dense_angles + sparse_angles)
        norm_products = np.ones(dense_angles.shape[:2])
        centered = []
        for angles in (np.broadcast_to(sparse_angles, dense_angles.shape), dense_angles):
            speeds = np.where(is_finite, angles / (end_times - start_times), 0)
            speeds = np.minimum(speeds, np.quantile(speeds, 0.9, axis=2, keepdims=True))
            means = speeds.sum(2, keepdims=True) / is_finite.sum(2, keepdims=True)
            centered.append((speeds - means) * is_finite)
            norm_products *= np.linalg.norm(centered[-1], axis=2)
        per_lag = np.nan_to_num((centered[0] * centered[1]).sum(axis=2) / norm_products, nan=-1, posinf=-1)
        correlations: Array = np.sort(per_lag, axis=1)[:, -2:].mean(axis=1)
        return correlations

    while True:
        offsets = offset + radius * np.linspace(-1, 1, 9)
        correlations = correlate_speeds(offsets)
        offset = float(offsets[correlations.argmax()])
        radius /= 3
        if radius < dense.sample_interval / 50 or correlations.max() < _MIN_CORRELATION / 2:
            return TimeOffset(offset, float(correlations.max()))


def _search_offsets(reference: RotationSignal, other: RotationSignal) -> list[TimeOffset]:
    if min(len(reference.timestamps), len(other.timestamps)) < _MIN_POSE_COUNT:
        return []
    is_other_sparse = other.sample_interval >= reference.sample_interval
    sparse, dense = (other, reference) if is_other_sparse else (reference, other)
    sign = 1 if is_other_sparse else -1
    refined = (
        _refine_offset(sparse, dense, offset, radius)
        for offset, radius in _find_candidate_offsets(sparse, dense)
    )
    offsets: list[TimeOffset] = []
    for seconds, correlation in sorted(filter(None, refined), key=lambda offset: -offset.correlation):
        is_distinct = all(
            abs(sign * seconds - offset.seconds) > 2 * sparse.sample_interval for offset in offsets
        )
        if is_distinct and correlation >= _MIN_CORRELATION:
            offsets.append(TimeOffset(sign * seconds, correlation))
    return [
        offset for offset in offsets[:_MAX_PEAK_COUNT] if offset.correlation > offsets[0].correlation - 0.05
    ]


def estimate_time_offsets(reference: RotationSignal, other: RotationSignal) -> list[TimeOffset]:
    """Return the offsets that align `other` with `reference`, best first, or [] if they are unrelated."""
    if offsets := _search_offsets(reference, other):
        return offsets
    # If a device is mostly static, noise dominates the correlation. Retry on the moving parts.
    trimmed_reference = reference.trim_static_ends()
    trimmed_other = other.trim_static_ends()
    moving_fraction = min(
        len(trimmed_reference.timestamps) / len(reference.timestamps),
        len(trimmed_other.timestamps) / len(other.timestamps),
    )
    return _search_offsets(trimmed_reference, trimmed_other) if moving_fraction < 0.5 else []
