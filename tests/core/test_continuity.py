import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.core import continuity
from rotation_inspector.core.euler import ORDERS
from support import assert_close, make_random_rotations


def make_smooth_angles(seed):
    """Return (300, 3) Euler angles that span several revolutions and pass through gimbal lock."""
    rng = np.random.default_rng(seed)
    initial = rng.uniform(-9, 9, 3)
    rates = rng.uniform(0.03, 0.1, 3) * rng.choice([-1, 1], 3)
    return initial + np.outer(np.arange(300), rates)


def matrices_from_euler(angles, order):
    indices = ["XYZ".index(letter) for letter in order]
    return Rotation.from_euler(order.lower(), angles[:, indices]).as_matrix()


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("seed", range(5))
def test_continuous_and_nearest_eulers_recover_smooth_angles(seed, order):
    angles = make_smooth_angles(seed)
    matrices = matrices_from_euler(angles, order)
    assert_close(continuity.compute_continuous_eulers(matrices, order, angles[0] + 0.1), angles, 1e-9)
    assert_close(continuity.find_nearest_euler(matrices, order, angles + 0.1), angles, 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_continuous_quaternions_have_no_sign_flips(seed):
    rotations = make_random_rotations(100, seed)
    initial = np.array([-1.0, 0, 0, 0])
    actual = continuity.compute_continuous_quaternions(rotations.as_matrix(), initial)
    assert_close(Rotation.from_quat(np.roll(actual, -1, axis=1)).as_matrix(), rotations.as_matrix(), 1e-12)
    assert ((np.vstack([initial, actual[:-1]]) * actual).sum(axis=1) >= 0).all()


def test_continuous_axis_angles_cross_zero_and_full_revolutions():
    angles = np.radians(np.arange(-60, 800, 20))
    axis = np.array([2, -1, 2]) / 3
    matrices = Rotation.from_rotvec(np.outer(angles, axis)).as_matrix()
    actual = continuity.compute_continuous_axis_angles(matrices, np.array([-1, *axis]))
    assert_close(actual, np.column_stack([angles, np.tile(axis, (len(angles), 1))]), 1e-9)
