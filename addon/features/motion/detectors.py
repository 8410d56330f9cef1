"""Detecting sign flips, Euler jumps, gimbal lock and pops in arrays of keyframes, without `bpy`.

Angles are in radians and times in frames. Interval `i` runs from keyframe `i` to keyframe `i + 1`.
The long path between two poses is the rotation by more than 180°. A pop is an abrupt one-frame rotation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array
from ...core.conversions import compute_angular_distance
from ...core.euler import (
    ORDERS,
    compute_alternate_euler,
    compute_gimbal_clearance,
    get_axis_indices,
    matrix_from_euler,
)

FINDING_KINDS = ("sign-flip", "euler-jump", "gimbal", "pop", "unused-keys")
REPAIRABLE_KINDS = FINDING_KINDS[:2]

_MAX_DENSE_INTERVAL = 2.001
"""Keyframes up to this many frames apart are assumed to be baked or captured.

A full revolution between two such keyframes is treated as unintentional.
"""

_MAX_PLAUSIBLE_SPEED = math.radians(60)  # per frame: four revolutions per second at 24 fps
_LOOP_TOLERANCE = 0.02
_CONTINUITY_TOLERANCE = 0.7
_MAX_NEIGHBOR_DISTANCE = 3  # intervals

_MAX_FLIP_NET_ANGLE = math.radians(89)
"""Below this net angle, the long path between two keyframes exceeds three quarters of a revolution."""


@dataclass(frozen=True)
class KeyframeSeries:
    """The values of all channels of one rotation property at common times."""

    times: Array  # (n,)
    values: Array  # (n, channel_count)
    is_interpolated: NDArray[np.bool_]  # (n - 1, channel_count), False for constant interpolation

    @property
    def is_moving(self) -> NDArray[np.bool_]:
        """A mask of the n - 1 intervals in which an interpolated channel changes."""
        is_changing = self.values[1:] != self.values[:-1]
        mask: NDArray[np.bool_] = np.any(self.is_interpolated & is_changing, axis=1)
        return mask

    @property
    def deltas(self) -> Array:
        """The interpolated change of each channel in each interval, with shape (n - 1, channel_count)."""
        deltas: Array = np.diff(self.values, axis=0) * self.is_interpolated
        return deltas


class ChannelMap(NamedTuple):
    """An affine map, `values * factors + offsets`, between channel values of the same rotation."""

    factors: Array
    offsets: Array


NEGATION = ChannelMap(-np.ones(4), np.zeros(4))
"""Negating a quaternion, or both an axis and its angle, preserves the rotation."""


@dataclass(frozen=True)
class Anomaly:
    """A detector's result for the time range from `start` to `end`."""

    start: float
    end: float
    certain: bool  # False if the motion may be intentional
    travel: float  # the angle integrated along the interpolated path
    net_angle: float  # the angle between the first and the last pose
    correction: ChannelMap | None = None  # applies to the keyframes from `end` on


def compute_step_angles(matrices: NDArray[Any]) -> Array:
    """Return the angles between consecutive `matrices`, which have shape (n, ..., 3, 3)."""
    angles: Array = compute_angular_distance(matrices[1:], matrices[:-1])
    return angles


def accumulate_corrections(times: Array, anomalies: Sequence[Anomaly], channel_count: int) -> ChannelMap:
    """Return the cumulative correction for each keyframe in `times`, from the chronological `anomalies`.

    The resulting factors and offsets have shape (len(times), channel_count).
    """
    factors = [np.ones(channel_count)]
    offsets = [np.zeros(channel_count)]
    for anomaly in anomalies:
        factor, offset = anomaly.correction or (1, 0)
        offsets.append(offsets[-1] + factors[-1] * offset)
        factors.append(factors[-1] * factor)
    preceding_counts = np.searchsorted([anomaly.end for anomaly in anomalies], times + 1e-4, side="right")
    return ChannelMap(np.array(factors)[preceding_counts], np.array(offsets)[preceding_counts])


def _find_runs(mask: NDArray[np.bool_]) -> list[range]:
    """Return the index range of each run of True in `mask`."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def _find_valid_neighbors(index: int, is_valid: NDArray[np.bool_]) -> list[int]:
    """Return the nearest valid index on each side of `index`, if it is within `_MAX_NEIGHBOR_DISTANCE`."""
    start = max(0, index - _MAX_NEIGHBOR_DISTANCE)
    stop = min(len(is_valid), index + 1 + _MAX_NEIGHBOR_DISTANCE)
    preceding = [neighbor for neighbor in range(start, index) if is_valid[neighbor]]
    following = [neighbor for neighbor in range(index + 1, stop) if is_valid[neighbor]]
    return preceding[-1:] + following[:1]


def _get_adjacent_indices(index: int, length: int) -> list[int]:
    return [neighbor for neighbor in (index - 1, index + 1) if 0 <= neighbor < length]


def _is_similar_velocity(reference: Array, velocity: Array, tolerance: float = _CONTINUITY_TOLERANCE) -> bool:
    """Return True if `velocity` differs from `reference` by less than the relative `tolerance`."""
    return bool(np.linalg.norm(reference - velocity) < tolerance * np.linalg.norm(reference))


def _matches_both_neighbors(velocity: Array, neighbor_velocities: Array) -> bool:
    """Return True if there is a neighboring interval on each side, and `velocity` is similar to both."""
    return len(neighbor_velocities) == 2 and all(
        _is_similar_velocity(neighbor_velocity, velocity) for neighbor_velocity in neighbor_velocities
    )


def _is_plausible_revolution(travel: float, net_angle: float, frame_count: float) -> bool:
    """Return True if a rotation by the angle `travel` in `frame_count` frames may be intentional.

    This is the case if the speed is below `_MAX_PLAUSIBLE_SPEED`, or if the motion is a seamless loop: one
    more frame at the same speed would cover `net_angle`, the angle between the first and the last pose.
    """
    speed = travel / frame_count
    return speed < _MAX_PLAUSIBLE_SPEED or abs(speed - net_angle) < _LOOP_TOLERANCE * speed


# Sign flips

_MIN_BAKED_SPIN_NET_ANGLE = math.radians(30)  # for a long track whose every interval takes the long path
_SPIN_VELOCITY_TOLERANCE = 0.4
_DOT_PRODUCT_TOLERANCE = 1e-4  # At exactly 180°, both paths have the same length.
_SAME_POSE_TOLERANCE = math.radians(0.1)  # From q to -q, the interpolation crosses zero and has no axis.


def _compute_rotation_vectors(quaternions: Array) -> Array:
    """Return the rotation vectors between consecutive unit `quaternions`, with angles up to 2π."""
    w0, v0 = quaternions[:-1, :1], quaternions[:-1, 1:]
    w1, v1 = quaternions[1:, :1], quaternions[1:, 1:]
    vector_parts: Array = w0 * v1 - w1 * v0 - np.cross(v1, v0)
    scalar_parts: Array = (quaternions[:-1] * quaternions[1:]).sum(axis=1, keepdims=True)
    norms: Array = np.linalg.norm(vector_parts, axis=1, keepdims=True)
    angles: Array = 2 * np.arctan2(norms, scalar_parts)
    rotation_vectors: Array = vector_parts / np.maximum(norms, 1e-30) * angles
    return rotation_vectors


def detect_sign_flips(keyframes: KeyframeSeries) -> list[Anomaly]:
    """Return an anomaly for each interval in which the quaternion `keyframes` rotate by more than 180°.

    Intervals that are part of a rotation at a steady velocity are not reported.
    """
    norms = np.linalg.norm(keyframes.values, axis=1, keepdims=True)
    quaternions = keyframes.values / np.maximum(norms, 1e-30)
    dot_products = np.einsum("ij,ij->i", quaternions[:-1], quaternions[1:])
    is_flipped = (dot_products < -_DOT_PRODUCT_TOLERANCE) & keyframes.is_moving
    if not is_flipped.any():
        return []
    is_valid = ~is_flipped
    durations = np.diff(keyframes.times)
    velocities = _compute_rotation_vectors(quaternions) / durations[:, np.newaxis]
    is_baked_spin = len(velocities) > 3 and is_flipped.all()
    min_spin_net_angle = _MIN_BAKED_SPIN_NET_ANGLE if is_baked_spin else _MAX_FLIP_NET_ANGLE
    anomalies = []
    for index in np.flatnonzero(is_flipped).tolist():
        travel = 2 * math.acos(max(-1, dot_products[index]))
        net_angle = math.tau - travel
        short_velocity = -velocities[index] * net_angle / travel
        neighbor_velocities = velocities[_find_valid_neighbors(index, is_valid)]
        is_spin = net_angle > min_spin_net_angle and any(
            _is_similar_velocity(velocities[index], velocity, _SPIN_VELOCITY_TOLERANCE)
            for velocity in velocities[_get_adjacent_indices(index, len(velocities))]
        )
        if is_spin and not any(
            _is_similar_velocity(velocity, short_velocity) for velocity in neighbor_velocities
        ):
            continue
        is_too_fast = not _is_plausible_revolution(travel, net_angle, durations[index])
        is_certain = (
            durations[index] < _MAX_DENSE_INTERVAL
            or net_angle < _SAME_POSE_TOLERANCE
            or (net_angle < _MAX_FLIP_NET_ANGLE and is_too_fast)
            or _matches_both_neighbors(short_velocity, neighbor_velocities)
        )
        start, end = keyframes.times[index : index + 2].tolist()
        anomalies.append(Anomaly(start, end, bool(is_certain), travel, net_angle, NEGATION))
    return anomalies


# Euler jumps

_MAX_WRAP_NET_ANGLE = math.radians(45)
_FULL_REVOLUTION_TOLERANCE = math.radians(0.01)
_MIN_ABRUPT_SPEED = math.radians(25)  # per frame
_MAX_CERTAIN_SWITCH_INTERVAL = 8  # frames
_PATH_SAMPLE_COUNT = 49


@dataclass(frozen=True)
class Parameterization:
    """How the channels of an Euler or axis-angle rotation mode represent rotations."""

    to_matrices: Callable[[Array], Array]
    is_angle: NDArray[np.bool_]  # a mask of the channels that have a period of 2π
    alternate_solution: ChannelMap


def get_alternate_euler_map(order: str) -> ChannelMap:
    """Return the map from Euler angles in `order` to the alternate solution for the same rotation."""
    offsets = compute_alternate_euler(np.zeros(3), order)
    factors = np.rint(compute_alternate_euler(np.ones(3), order) - offsets)
    return ChannelMap(factors, offsets)


class _JumpClassifier:
    """Classifies keyframe intervals as Euler jumps or as intentional motion.

    For each interval, it computes the correction (multiples of 2π, or the alternate solution) that minimizes
    the change of the channel values. An interval that needs a correction is a candidate.
    """

    def __init__(self, keyframes: KeyframeSeries, parameterization: Parameterization) -> None:
        self.keyframes = keyframes
        self.durations = np.diff(keyframes.times)
        self.keyed_deltas = keyframes.deltas
        start_values, end_values = keyframes.values[:-1], keyframes.values[1:]

        def unwrap_solution(factors: Array, offsets: Array) -> tuple[Array, Array, Array]:
            """Map each interval's end values by `factors` and `offsets`, and unwrap them by multiples of 2π.

            Return the factors, the offsets including those multiples, and the resulting channel deltas.
            """
            deltas: Array = (end_values * factors + offsets - start_values) * keyframes.is_interpolated
            revolution_counts: Array = np.round(deltas / math.tau * (1 - 1e-4))
            shifts: Array = -math.tau * revolution_counts * parameterization.is_angle
            return np.broadcast_to(factors, end_values.shape), offsets + shifts, deltas + shifts

        # In axis-angle mode, a change of the axis is weighted by its effect, which depends on the angle.
        weights = np.where(parameterization.is_angle, 1, 2 * np.abs(np.sin(start_values[:, :1] / 2)))
        current = unwrap_solution(np.ones(1), np.zeros(1))
        alternate = unwrap_solution(*parameterization.alternate_solution)
        current_cost, alternate_cost = (
            np.abs(deltas * weights).sum(axis=1) for _, _, deltas in (current, alternate)
        )
        is_continuous = (keyframes.is_interpolated | (end_values == start_values)).all(axis=1)
        self.switches_solution = (
            (alternate_cost < current_cost / 2) & (current_cost > _MAX_FLIP_NET_ANGLE) & is_continuous
        )
        self.factors, self.offsets, self.corrected_deltas = (
            np.where(self.switches_solution[:, np.newaxis], alternate_array, current_array)
            for alternate_array, current_array in zip(alternate, current, strict=True)
        )
        self.is_candidate = self.switches_solution | self.offsets.any(axis=1)
        self.is_valid = ~self.is_candidate

    def find_steady_spins(self) -> NDArray[np.bool_]:
        """Return a mask of the intervals that match their neighbors' velocity, as in 0°, 360°, 720°."""
        velocities: Array = self.keyed_deltas / self.durations[:, np.newaxis]
        speeds: Array = np.linalg.norm(velocities, axis=1)
        lower_speeds: Array = np.minimum(speeds[:-1], speeds[1:])
        higher_speeds: Array = np.maximum(speeds[:-1], speeds[1:])
        dot_products: Array = (velocities[:-1] * velocities[1:]).sum(axis=1)
        is_parallel = dot_products > 0.9 * lower_speeds * higher_speeds
        matches_next = is_parallel & (lower_speeds > 0.4 * higher_speeds)
        is_spin = np.zeros(len(velocities), dtype=bool)
        for run in _find_runs(matches_next):  # In slow motion, two or three jumps can match by chance.
            intervals = slice(run.start, run.stop + 1)
            is_spin[intervals] = (
                len(run) >= 4
                or len(run) == len(matches_next)
                or speeds[intervals].max() < _MIN_ABRUPT_SPEED
                or self.is_valid[intervals].any()
            )
        is_spin[self.switches_solution] = False
        return is_spin

    def classify_interval(self, index: int, net_angle: float) -> bool | None:
        """Return True if interval `index` matches a known error pattern, and False if it is ambiguous.

        Return None if it is clearly intentional. `net_angle` is the angle between its first and last pose.
        """
        if self.durations[index] < _MAX_DENSE_INTERVAL:
            return net_angle < _MAX_FLIP_NET_ANGLE
        if net_angle >= _MAX_FLIP_NET_ANGLE:
            return None
        if self.switches_solution[index]:
            return True
        is_wrapped = self.offsets[index] != 0
        delta = self.corrected_deltas[index]
        speed = np.abs(self.keyed_deltas[index]).max() / self.durations[index]
        has_several_intervals = len(self.durations) > 2
        if np.abs(delta[is_wrapped]).max() < _FULL_REVOLUTION_TOLERANCE:  # usually an intentional revolution
            return False if speed > 2 * _MIN_ABRUPT_SPEED and has_several_intervals else None
        adjacent_deltas = self.corrected_deltas[_get_adjacent_indices(index, len(self.durations))]
        keeps_direction = any(
            (adjacent_delta[is_wrapped] * delta[is_wrapped] > 0).all() for adjacent_delta in adjacent_deltas
        )
        is_in_principal_range = (
            np.abs(self.keyframes.values[index : index + 2, is_wrapped]).max() <= math.pi + 1e-6
        )
        if is_in_principal_range:
            return net_angle < _MAX_WRAP_NET_ANGLE or keeps_direction
        has_typical_size = has_several_intervals and np.abs(adjacent_deltas).max() > np.abs(delta).max() / 4
        return bool(has_typical_size and (speed > _MIN_ABRUPT_SPEED or keeps_direction))

    def has_decisive_evidence(self, index: int, travel: float, net_angle: float) -> bool:
        """Return True if interval `index` is certainly an error, and False if it may be intentional.

        `travel` is the angle along its interpolated path, and `net_angle` the angle between its end poses.
        """
        duration = self.durations[index]
        if duration < _MAX_DENSE_INTERVAL:
            return True
        neighbors = _find_valid_neighbors(index, self.is_valid)
        neighbor_velocities = self.keyed_deltas[neighbors] / self.durations[neighbors, np.newaxis]
        is_corrected = self.switches_solution[index] | (self.offsets[index] != 0)
        velocity = self.corrected_deltas[index, is_corrected] / duration
        if _matches_both_neighbors(velocity, neighbor_velocities[:, is_corrected]):
            return True
        if self.switches_solution[index]:
            return bool(duration <= _MAX_CERTAIN_SWITCH_INTERVAL)
        return not _is_plausible_revolution(travel, net_angle, duration)


def detect_euler_jumps(keyframes: KeyframeSeries, parameterization: Parameterization) -> list[Anomaly]:
    """Return an anomaly for each jump in the Euler or axis-angle `keyframes`.

    In a jump, an angle wraps by a multiple of 2π, or the values switch to the alternate solution of
    `parameterization`.
    """
    weighted_deltas = np.abs(np.diff(keyframes.values, axis=0)) * np.where(parameterization.is_angle, 1, 2)
    if weighted_deltas.sum(axis=1).max(initial=0) <= _MAX_FLIP_NET_ANGLE:  # the fast path for most motion
        return []
    classifier = _JumpClassifier(keyframes, parameterization)
    if not classifier.is_candidate.any():
        return []
    anomalies = []
    for index in np.flatnonzero(classifier.is_candidate & ~classifier.find_steady_spins()).tolist():
        values = np.linspace(keyframes.values[index], keyframes.values[index + 1], _PATH_SAMPLE_COUNT)
        matrices = parameterization.to_matrices(values)
        net_angle = float(compute_step_angles(matrices[[0, -1]])[0])
        has_error_pattern = classifier.classify_interval(index, net_angle)
        if has_error_pattern is None:
            continue
        travel = float(compute_step_angles(matrices).sum())
        is_certain = bool(has_error_pattern and classifier.has_decisive_evidence(index, travel, net_angle))
        start, end = keyframes.times[index : index + 2].tolist()
        correction = ChannelMap(classifier.factors[index], classifier.offsets[index])
        anomalies.append(Anomaly(start, end, is_certain, travel, net_angle, correction))
    return anomalies


# Gimbal lock

_WARNING_CLEARANCE = math.radians(15)  # reported if the Euler angles change much more than the pose
_CRITICAL_CLEARANCE = math.radians(10)  # always reported
_MIN_SPIN_ANGLE = math.radians(179)
_SUBDIVISION_ANGLE = math.radians(4)
_MAX_SUBDIVISION_COUNT = 200


class GimbalPass(NamedTuple):
    """A part of a motion that is close to gimbal lock."""

    anomaly: Anomaly
    clearance: float  # the minimum angle from gimbal lock


def _subdivide_intervals(keyframes: KeyframeSeries) -> tuple[Array, Array]:
    """Return times and linearly interpolated Euler angles, about `_SUBDIVISION_ANGLE` apart."""
    deltas = keyframes.deltas
    max_deltas: Array = np.abs(deltas).max(axis=1)
    counts = np.clip(np.ceil(max_deltas / _SUBDIVISION_ANGLE), 1, _MAX_SUBDIVISION_COUNT).astype(int)
    intervals = np.repeat(np.arange(len(counts)), counts)
    first_samples = np.cumsum(counts) - counts
    fractions: Array = (np.arange(len(intervals)) - first_samples[intervals]) / counts[intervals]
    times: Array = keyframes.times[intervals] + fractions * np.diff(keyframes.times)[intervals]
    angles: Array = keyframes.values[intervals] + fractions[:, np.newaxis] * deltas[intervals]
    return np.append(times, keyframes.times[-1]), np.vstack([angles, keyframes.values[-1:]])


def _classify_gimbal_pass(
    times: Array, angles: Array, matrices: Array, clearance: float, is_single_axis: bool
) -> Anomaly | None:
    """Return the anomaly for a motion segment near gimbal lock, or None if it need not be reported.

    `clearance` is the segment's minimum angle from gimbal lock.
    """
    travel = float(compute_step_angles(matrices).sum())
    is_ill_conditioned = bool(np.abs(np.diff(angles, axis=0)).sum() > 3 * travel)
    if clearance > _CRITICAL_CLEARANCE and not is_ill_conditioned:
        return None
    return Anomaly(
        start=math.floor(times[0]),
        end=math.ceil(times[-1]),
        certain=not is_single_axis and (is_ill_conditioned or clearance < _CRITICAL_CLEARANCE / 2),
        travel=travel,
        net_angle=float(compute_step_angles(matrices[[0, -1]])[0]),
    )


def detect_gimbal_passes(
    keyframes: KeyframeSeries, order: str
) -> tuple[list[GimbalPass], list[tuple[str, float]]]:
    """Return the segments of `keyframes` that are near gimbal lock in Euler `order`, and an order ranking.

    The ranking pairs each Euler order with its minimum angle from gimbal lock, largest angle first.
    """
    middle_axis = get_axis_indices(order)[1]
    if np.abs(keyframes.values[:, middle_axis]).max() <= math.pi / 2 - _WARNING_CLEARANCE:
        return [], []
    travel_per_axis = np.abs(keyframes.deltas).sum(axis=0)
    is_single_axis = bool((travel_per_axis > 1e-4).sum() < 2)
    if is_single_axis and not 1e-4 < travel_per_axis[middle_axis] < _MIN_SPIN_ANGLE:
        return [], []  # Gimbal lock does not affect a spin about one axis.
    times, angles = _subdivide_intervals(keyframes)
    clearances = np.abs(angles[:, middle_axis] % math.pi - math.pi / 2)
    if clearances.min() >= _WARNING_CLEARANCE:
        return [], []
    matrices = matrix_from_euler(angles, order)
    passes = []
    for run in _find_runs(clearances < 1.3 * _WARNING_CLEARANCE):  # Hysteresis avoids splitting a pass.
        indices = run.start + np.flatnonzero(clearances[run] < _WARNING_CLEARANCE)
        if not len(indices):
            continue
        segment = slice(indices[0], indices[-1] + 1)
        clearance = float(clearances[segment].min())
        anomaly = _classify_gimbal_pass(
            times[segment], angles[segment], matrices[segment], clearance, is_single_axis
        )
        if anomaly:
            passes.append(GimbalPass(anomaly, clearance))
    ranking = [
        (candidate, float(compute_gimbal_clearance(matrices, candidate).min())) for candidate in ORDERS
    ]
    return passes, sorted(ranking, key=lambda item: -item[1])


# Pops

MIN_POP_ANGLE = math.radians(15)

_MIN_POP_SPEED_RATIO = 4
_BASELINE_RADIUS = 12  # frames
_MAX_OUTLIER_COUNT = 3  # the number of nearby intervals that can be pops too
_MAX_SPIKE_DURATION = 3  # a limit on both the frame count and the interval count
_MIN_DISCONTINUITY_ANGLE = math.radians(100)
_MAX_STATIC_ANGLE = 1e-5


def _estimate_baseline_speed(times: Array, speeds: Array, index: int) -> float:
    """Return the reference speed with which the speed of interval `index` is compared.

    This is the maximum of the nearby `speeds` excluding outliers or, if it is higher, the speed that is
    sustained over the three intervals directly before or after `index`.
    """
    start, stop = np.searchsorted(
        times, [times[index] - _BASELINE_RADIUS, times[index + 1] + _BASELINE_RADIUS]
    )
    preceding = speeds[max(0, start - 1) : index]
    following = speeds[index + 1 : stop]
    nearby_speeds = np.sort(np.concatenate([preceding, following]))
    if not len(nearby_speeds):
        return math.inf
    outlier_count = min(_MAX_OUTLIER_COUNT, len(nearby_speeds) // 2)
    sustained_speeds = (side.min() for side in (preceding[-3:], following[:3]) if len(side) == 3)
    return float(max(nearby_speeds[-1 - outlier_count], *sustained_speeds, 0))


class _PopClassifier:
    """Decides whether each pop, an abrupt rotation within one frame, is certainly an error.

    Animators key fast movements intentionally, so angle and speed alone do not indicate an error. A pop is
    certain only if it is immediately reverted (a spike), or if it is an isolated rotation by more than
    `_MIN_DISCONTINUITY_ANGLE` (a discontinuity).
    """

    def __init__(self, times: Array, matrices: Array, step_angles: Array, pop_indices: list[int]) -> None:
        self.times = times
        self.matrices = matrices
        self.step_angles = step_angles
        self.pop_indices = set(pop_indices)

    def is_certain(self, index: int) -> bool:
        return self._is_discontinuity(index) or any(
            self._is_spike(index, index + offset) or self._is_spike(index - offset, index)
            for offset in range(1, _MAX_SPIKE_DURATION + 1)
        )

    def _is_reverted(self, first: int, last: int) -> bool:
        """Return True if intervals `first` and `last` are both pops, and `last` reverts `first`."""
        if not {first, last} <= self.pop_indices:
            return False
        if self.times[last] - self.times[first] > _MAX_SPIKE_DURATION + 0.001:
            return False
        net_angle = compute_angular_distance(self.matrices[first], self.matrices[last + 1])
        return bool(net_angle < self.step_angles[[first, last]].min() / 2)

    def _get_max_adjacent_angle(self, first: int, last: int) -> float:
        """Return the larger rotation angle of the interval before `first` and the interval after `last`.

        An adjacent pop is ignored if it and `first` or `last` revert each other.
        """
        has_preceding = first > 0 and not self._is_reverted(first - 1, first)
        has_following = last + 1 < len(self.step_angles) and not self._is_reverted(last, last + 1)
        preceding_angle = self.step_angles[first - 1] if has_preceding else 0
        following_angle = self.step_angles[last + 1] if has_following else 0
        return float(max(preceding_angle, following_angle))

    def _is_spike(self, first: int, last: int) -> bool:
        """Return True if interval `last` reverts `first`, and both are much faster than those around them."""
        if not self._is_reverted(first, last):
            return False
        max_inner_angle = self.step_angles[first + 1 : last].max(initial=0)
        baseline_angle = max(max_inner_angle, self._get_max_adjacent_angle(first, last))
        return bool(self.step_angles[[first, last]].min() > _MIN_POP_SPEED_RATIO * baseline_angle)

    def _is_discontinuity(self, index: int) -> bool:
        """Return True if interval `index` is an isolated large rotation within densely keyed, slow motion.

        Other cases may be intentional: a rotation between static poses or sparse keyframes can be a cut
        between shots, and one on the first frame can be the transition from a rest pose.
        """
        angle = self.step_angles[index]
        sides = self.step_angles[max(0, index - 3) : index], self.step_angles[index + 1 : index + 4]
        is_dense = np.diff(self.times[max(0, index - 1) : index + 3]).max() < _MAX_DENSE_INTERVAL
        is_in_motion = all(side.max(initial=0) > _MAX_STATIC_ANGLE for side in sides)
        # The closer `angle` is to 180°, the larger the adjacent steps may be.
        max_ratio = np.interp(angle, (_MIN_DISCONTINUITY_ANGLE, math.pi), (1 / 16, 1 / _MIN_POP_SPEED_RATIO))
        is_isolated = self._get_max_adjacent_angle(index, index) < angle * max_ratio
        return bool(angle > _MIN_DISCONTINUITY_ANGLE and is_dense and is_in_motion and is_isolated)


def detect_pops(times: Array, matrices: Array, is_moving: NDArray[np.bool_] | bool = True) -> list[Anomaly]:
    """Return an anomaly for each pop in the (n, 3, 3) `matrices`, which are the rotations at `times`.

    A pop is an interval of at most one frame in which the rotation is much faster than in nearby intervals.
    `is_moving` masks the intervals to check, so that steps from constant interpolation are not reported.
    """
    durations = np.diff(times)
    step_angles: Array = np.nan_to_num(compute_step_angles(matrices)) * is_moving
    speeds: Array = step_angles / np.maximum(durations, 1e-9)
    pop_indices = [
        index
        for index in np.flatnonzero((step_angles > MIN_POP_ANGLE) & (durations < 1.001)).tolist()
        if speeds[index] > _MIN_POP_SPEED_RATIO * _estimate_baseline_speed(times, speeds, index)
    ]
    classifier = _PopClassifier(times, matrices, step_angles, pop_indices)
    return [
        Anomaly(
            start=float(times[index]),
            end=float(times[index + 1]),
            certain=classifier.is_certain(index),
            travel=angle,
            net_angle=angle,
        )
        for index, angle in zip(pop_indices, step_angles[pop_indices].tolist(), strict=True)
    ]
