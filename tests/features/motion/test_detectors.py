"""The detectors for sign flips, Euler jumps, gimbal lock and pops, on arrays."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.core.euler import matrix_from_euler
from rotation_inspector.features.motion.detectors import (
    KeyframeSeries,
    Parameterization,
    accumulate_corrections,
    detect_euler_jumps,
    detect_gimbal_passes,
    detect_pops,
    detect_sign_flips,
    get_alternate_euler_map,
)
from support import assert_close

TIMES = np.arange(40.0)
EULER_XYZ = Parameterization(
    partial(matrix_from_euler, order="XYZ"), np.ones(3, dtype=bool), get_alternate_euler_map("XYZ")
)


def make_z_quaternions(degrees):
    """Return the wxyz quaternions of rotations by `degrees` about Z."""
    return np.roll(Rotation.from_rotvec(np.outer(degrees, (0, 0, 1)), degrees=True).as_quat(), 1, axis=1)


def make_keyframes(values):
    return KeyframeSeries(np.arange(len(values), dtype=float), values, np.ones_like(values[1:], dtype=bool))


def apply_corrections(keyframes, anomalies):
    factors, offsets = accumulate_corrections(keyframes.times, anomalies, keyframes.values.shape[1])
    return keyframes.values * factors + offsets


@pytest.mark.parametrize("seed", range(5))
def test_detect_sign_flips_corrects_random_signs(seed):
    expected = make_z_quaternions(7 * np.arange(30))
    keyframes = make_keyframes(expected * np.c_[[1, *np.random.default_rng(seed).choice([-1, 1], 29)]])
    assert_close(apply_corrections(keyframes, detect_sign_flips(keyframes)), expected)


def test_detect_euler_jumps_unwraps_angles():
    expected = np.radians(np.outer(np.arange(60), (11, 1, -17)))
    keyframes = make_keyframes((expected + np.pi) % (2 * np.pi) - np.pi)
    assert_close(apply_corrections(keyframes, detect_euler_jumps(keyframes, EULER_XYZ)), expected)


def test_detect_gimbal_passes_returns_clearance():
    steps = np.arange(21)
    angles = np.radians(np.column_stack([4 * steps, 87 - (steps - 10) ** 2, -4 * steps]))
    ((anomaly, clearance),), _ = detect_gimbal_passes(make_keyframes(angles), "XYZ")
    assert anomaly.start < 10 < anomaly.end
    assert np.degrees(clearance) == pytest.approx(3)


def make_smooth_motion(seed):
    """Return a slow oscillation at `TIMES`, and a random axis."""
    rng = np.random.default_rng(seed)
    waves = np.sin(TIMES[:, None] * rng.uniform(0.05, 0.15, 3) + rng.uniform(0, 6, 3))
    return Rotation.from_rotvec(waves * rng.uniform(5, 20, 3), degrees=True), rng.normal(size=3)


def detect_added_pops(seed, degrees):
    """Add `degrees` per frame about a random axis to a smooth motion. Return certainty by frame."""
    motion, axis = make_smooth_motion(seed)
    added_rotations = Rotation.from_rotvec(np.outer(degrees, axis / np.linalg.norm(axis)), degrees=True)
    return {
        anomaly.start: anomaly.certain
        for anomaly in detect_pops(TIMES, (added_rotations * motion).as_matrix())
    }


@pytest.mark.parametrize("seed", range(10))
class TestPopsInSmoothMotion:
    @pytest.mark.parametrize("frame_count", [1, 2, 3])
    @pytest.mark.parametrize("degrees", [30, 90, 180])
    def test_detect_pops_marks_spike_certain(self, seed, degrees, frame_count):
        assert detect_added_pops(seed, degrees * ((TIMES >= 20) & (20 + frame_count > TIMES))) == {
            19: True,
            19 + frame_count: True,
        }

    @pytest.mark.parametrize("degrees", [140, 165, 180])
    def test_detect_pops_marks_near_half_revolution_certain(self, seed, degrees):
        assert detect_added_pops(seed, degrees * (TIMES >= 20)) == {19: True}

    @pytest.mark.parametrize(
        "steps", [[70], [20, 120, 15], [12, 54], [40, 20, -19], [30, 35, -30, -35]], ids=str
    )
    def test_detect_pops_marks_strike_uncertain(self, seed, steps):
        certainty_by_frame = detect_added_pops(seed, np.cumsum(np.pad(steps, (20, 20 - len(steps)))))
        assert set(certainty_by_frame.values()) == {False}

    @pytest.mark.parametrize("hold_length", [1, 3])
    def test_detect_pops_marks_departure_from_rest_pose_uncertain(self, seed, hold_length):
        motion, _ = make_smooth_motion(seed)
        matrices = (Rotation.from_euler("x", 175, degrees=True) * motion).as_matrix()
        matrices[:hold_length] = np.eye(3)
        assert [(anomaly.start, anomaly.certain) for anomaly in detect_pops(TIMES, matrices)] == [
            (hold_length - 1, False)
        ]


def test_detect_pops_marks_cut_between_holds_uncertain():
    matrices = Rotation.from_rotvec(np.outer(TIMES >= 20, (0, 0, np.pi))).as_matrix()
    assert [anomaly.certain for anomaly in detect_pops(TIMES, matrices)] == [False]


@pytest.mark.parametrize("degrees", [[0, 0, 60, 60, 0, 0], [0, 10, 170, 175, 15, 0]])
def test_detect_pops_marks_cuts_between_sparse_keyframes_uncertain(degrees):
    matrices = Rotation.from_rotvec(np.outer(degrees, (1, 0, 0)), degrees=True).as_matrix()
    assert [anomaly.certain for anomaly in detect_pops(np.array([1.0, 20, 21, 71, 72, 100]), matrices)] == [
        False,
        False,
    ]
