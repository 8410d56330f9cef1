import numpy as np
import pytest
from scipy.linalg import polar

from rotation_inspector.core.polar import compute_skew, solve_basis_rotation
from support import assert_close, make_random_rotations


@pytest.mark.parametrize("seed", range(5))
def test_solve_basis_rotation_reaches_target_under_sheared_parent(seed):
    rng = np.random.default_rng(seed)
    expected = make_random_rotations(20, seed).as_matrix()
    shear = np.eye(3) + rng.uniform(-0.3, 0.3, (20, 3, 3))
    parents = make_random_rotations(20, seed + 9).as_matrix() @ shear
    scale = rng.uniform(0.2, 5, (20, 3))
    transforms = parents @ solve_basis_rotation(parents, scale, expected) * scale[:, np.newaxis]
    assert_close([polar(transform)[0] for transform in transforms], expected, 1e-9)


def test_solve_basis_rotation_returns_nan_for_rank_one_parent():
    assert np.isnan(
        solve_basis_rotation(np.diag([1.0, 0, 0])[np.newaxis], np.ones((1, 3)), np.eye(3)[np.newaxis])
    ).all()


def test_compute_skew_ignores_scale_on_either_side():
    rotation = make_random_rotations(1, 0).as_matrix()[0]
    sheared = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1.0]])
    assert_close(
        compute_skew(np.array([rotation * (1, 5, 9), np.diag([1, 5, 9]) @ rotation, sheared])),
        [0, 0, 0.5**0.5],
    )
