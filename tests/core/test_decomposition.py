import numpy as np
import pytest
from scipy.linalg import polar

from rotation_inspector.core.conventions import BLENDER
from rotation_inspector.core.decomposition import decompose_matrices
from support import assert_close, make_random_rotations

ROTATIONS = make_random_rotations(20, 0).as_matrix()


@pytest.mark.parametrize(
    ("scale", "flags"),
    [
        ((1, 2, 300), set()),
        ((1, -2, 3), {"mirrored"}),
        ((-1, -2, -3), {"mirrored"}),
        ((1, 0, 3), {"flattened"}),
        ((-1, 0, 3), {"mirrored", "flattened"}),
    ],
)
def test_decompose_matrices_removes_and_flags_scale(scale, flags):
    batch = decompose_matrices(ROTATIONS * scale, BLENDER, lambda _: np.where(np.less(scale, 0), -1.0, 1.0))
    assert_close(batch.matrix, ROTATIONS)
    assert set(batch.flags) == {frozenset(flags)}


def test_decompose_matrices_matches_scipy_polar_factor_under_shear():
    sheared = np.diag([3, 1, 1]) @ ROTATIONS
    batch = decompose_matrices(sheared, BLENDER)
    assert_close(batch.matrix, [polar(matrix)[0] for matrix in sheared])
    assert set(batch.flags) == {frozenset({"sheared"})}


@pytest.mark.parametrize("collapsed_matrix", [np.diag([1.0, 0, 0]), np.full((3, 3), np.nan)])
def test_decompose_matrices_isolates_collapsed_row(collapsed_matrix):
    batch = decompose_matrices(np.array([ROTATIONS[0], collapsed_matrix]), BLENDER)
    assert_close(batch.matrix[0], ROTATIONS[0])
    assert batch[1].flags == {"collapsed"}
    assert batch[1].orientation == ""
    assert np.isnan(batch[1].angle)
