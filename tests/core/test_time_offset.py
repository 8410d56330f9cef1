"""Tests of time offset estimation."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.core.time_offset import (
    RotationSignal,
    estimate_sample_interval,
    estimate_time_offsets,
)
from support import assert_close, make_random_rotations, make_rotation

WORLD, LOCAL = make_rotation((1, 2, 3), 40), make_rotation((3, -1, 2), 115)


def generate_rotations(seed, times):
    """Return the rotations of a smooth, non-repeating motion at `times`."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.2, 4, (2, 8, 3))
    return Rotation.from_rotvec(np.sin(times[:, None, None] * rates + phases).sum(axis=1) / 4).as_matrix()


def test_estimate_sample_interval_ignores_duplicates_and_gaps():
    assert estimate_sample_interval(np.array([3, 0, 0, 1, 2, 50.0])) == 1
    assert estimate_sample_interval(np.ones(3)) == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_estimate_time_offsets_is_invariant_to_frames_and_rates(seed):
    rng = np.random.default_rng(seed)
    reference_times = np.arange(0, 40, 0.01)
    delay = rng.uniform(-1e4, 1e4)
    other_times = np.sort(rng.uniform(15, 50, 60)) if seed % 3 == 0 else np.arange(15, 50, 1 / 30)
    other = (
        Rotation.from_rotvec(rng.normal(0, 0.002, (len(other_times), 3))).as_matrix()
        @ WORLD
        @ generate_rotations(seed, other_times)
        @ LOCAL
    )
    signals = (
        RotationSignal(reference_times, generate_rotations(seed, reference_times)),
        RotationSignal(other_times + delay, other.swapaxes(1, 2) if seed % 2 else other),
    )
    assert_close(
        [estimate_time_offsets(*signals)[0].seconds, estimate_time_offsets(*signals[::-1])[0].seconds],
        [-delay, delay],
        0.02,
    )


def test_estimate_time_offsets_tolerates_gaps_outliers_and_unsorted_rows():
    times = 1.7e9 + np.arange(0, 30, 0.02)
    poses = generate_rotations(0, times - times[0])
    rows = np.random.default_rng(0).permutation(np.r_[:500, 800:1500])
    shifted_times = times[rows] + 2.5
    shifted_times[0] = 0
    assert_close(
        estimate_time_offsets(RotationSignal(times, poses), RotationSignal(shifted_times, poses[rows]))[
            0
        ].seconds,
        -2.5,
        0.005,
    )


@pytest.mark.parametrize("seed", range(4))
def test_estimate_time_offsets_rejects_unrelated_static_and_short_signals(seed):
    times = np.arange(0, 60, 0.05)
    signal = RotationSignal(times, generate_rotations(seed, times))
    assert estimate_time_offsets(signal, RotationSignal(times, generate_rotations(seed + 10, times))) == []
    assert (
        estimate_time_offsets(
            signal, RotationSignal(times, make_random_rotations(20, seed=3).as_matrix()[[seed] * len(times)])
        )
        == []
    )
    assert estimate_time_offsets(signal, RotationSignal(times[:5], generate_rotations(seed, times[:5]))) == []
