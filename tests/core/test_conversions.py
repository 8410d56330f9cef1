import mpmath
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rotation_inspector as ri
from rotation_inspector.core.conversions import (
    compute_unnormalized_quaternions,
    matrix_from_quaternion,
    quaternion_from_axis_angle,
)
from support import assert_close, make_random_rotations, make_rotation
from support.orientation_table import TABLE

ROTATIONS = make_random_rotations(200, 0)
SCALAR_FIRST_QUATERNIONS = np.roll(ROTATIONS.as_quat(canonical=True), 1, axis=1)

# Below about 1e-300, the off-diagonal matrix entries are subnormal, and the axis loses precision.
ANGLES = st.floats(-2 * np.pi, 2 * np.pi).map(lambda angle: angle if abs(angle) > 1e-290 else 0.0)


def get_round_trip_tolerance(matrix, angle):
    """Return the float64 tolerance, unless `matrix` has float32 values and `angle` was rounded to π."""
    is_float32 = (matrix.astype(np.float32) == matrix).all()
    return 1e-6 if is_float32 and angle == np.pi else 1e-14


def create_vector_strategy(size):
    """Return a strategy for arrays of `size` components in [-1, 1] that are safe to normalize."""
    components = st.lists(st.floats(-1, 1, allow_subnormal=False), min_size=size, max_size=size)
    return components.map(np.array).filter(lambda vector: np.linalg.norm(vector) > 1e-3)


@pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)
def test_axis_angle_from_matrix_matches_orientation_table(row):
    axis, angle = ri.axis_angle_from_matrix(row.matrix)
    assert_close(axis, row.axis, 5e-5)
    assert_close(np.degrees(angle), row.angle, 1e-12)
    assert not np.signbit(axis[axis == 0]).any()
    assert_close(ri.matrix_from_axis_angle(row.axis, np.radians(row.angle)), row.matrix, 1e-15)


def test_axis_angle_conversions_match_scipy_across_blocks():
    rotations = make_random_rotations(10_000, seed=1)
    axes, angles = ri.axis_angle_from_matrix(rotations.as_matrix())
    assert_close(axes * angles[:, None], rotations.as_rotvec(), 1e-14)
    assert_close(ri.matrix_from_axis_angle(axes * 7, angles), rotations.as_matrix(), 1e-14)


@pytest.mark.parametrize("angle", ["1e-200", "1e-12", "1e-6", "1", "pi - 1e-6", "pi - 1e-12"])
def test_axis_angle_from_matrix_matches_mpmath_to_full_precision(angle):
    with mpmath.workdps(50):
        theta = mpmath.pi - mpmath.mpf(angle[5:]) if "pi" in angle else mpmath.mpf(angle)
        x, y, z = (mpmath.mpf(n) / 7 for n in (2, 3, -6))
        cross = mpmath.matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        exact = mpmath.eye(3) + mpmath.sin(theta) * cross + 2 * mpmath.sin(theta / 2) ** 2 * cross * cross
        axis, actual_angle = ri.axis_angle_from_matrix(np.array(exact.tolist(), dtype=float))
        assert abs(actual_angle / theta - 1) < 5e-16
    assert_close(axis, np.array([2, 3, -6]) / 7, 5e-16)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "axis", [(0, 0, 1), (-1, 1, 0), (1, 0, -1), (0, 1, -1), (-1, 1, -1), (-2, -3, 6), (6, -3, 2)]
)
def test_axis_angle_from_matrix_has_canonical_sign_at_180_degrees(axis, dtype):
    rounded_180 = np.degrees(float(dtype(np.pi)))
    for sign in (1, -1):
        matrix = make_rotation(axis, sign * rounded_180).astype(dtype).tolist()
        actual_axis, angle = ri.axis_angle_from_matrix(matrix)
        assert angle == np.pi
        assert_close(actual_axis, axis / np.linalg.norm(axis))


def test_axis_angle_from_matrix_uses_polar_factor():
    rng = np.random.default_rng(2)
    matrices = rng.normal(size=(300, 3, 3)) * 10.0 ** rng.uniform(-1, 1, (300, 1, 3))
    matrices *= np.sign(np.linalg.det(matrices))[:, None, None]
    expected = [scipy.linalg.polar(matrix)[0] for matrix in matrices]
    for scale in (1, 1e-200, 1e200):
        assert_close(ri.matrix_from_axis_angle(*ri.axis_angle_from_matrix(matrices * scale)), expected, 1e-12)


def test_axis_angle_from_matrix_accepts_extreme_nonuniform_scale():
    axis, angle = ri.axis_angle_from_matrix(make_rotation((2, -3, 6), 50) * [1e6, 1e-6, 1e-6])
    assert_close([*axis, np.degrees(angle)], [2 / 7, -3 / 7, 6 / 7, 50], 1e-12)


@pytest.mark.parametrize("batch", [(), (0,), (5,), (2, 3), (2, 0)])
@pytest.mark.parametrize("shape", [(3, 3), (3, 4), (4, 4)])
def test_axis_angle_from_matrix_preserves_batch_shape_and_input(batch, shape):
    matrices = np.full(batch + shape, 9.0)
    matrices[..., :3, :3] = 2 * make_rotation("z", 180)
    original = matrices.copy()
    axes, angles = ri.axis_angle_from_matrix(matrices)
    assert axes.shape == (*batch, 3)
    assert np.shape(angles) == batch
    assert_close(axes, np.broadcast_to([0, 0, 1], axes.shape))
    assert (matrices == original).all()


def test_matrix_from_axis_angle_broadcasts():
    matrices = ri.matrix_from_axis_angle(np.eye(3)[:, None] * 1e-200, [0.1, 0.2])
    assert matrices.shape == (3, 2, 3, 3)
    assert_close(matrices[1, 1], Rotation.from_euler("y", 0.2).as_matrix(), 1e-15)


@pytest.mark.parametrize(
    ("invalid_matrix", "cause"),
    [
        (np.diag([1, 1, -1]), "mirror"),
        (np.diag([1, 1, 0]), "singular"),
        (np.arange(9).reshape(3, 3) / 10, "singular"),
        (np.zeros((3, 3)), "singular"),
        (np.diag([1, np.nan, 1]), "not finite"),
        (np.diag([1, 1, np.inf]), "not finite"),
    ],
)
@pytest.mark.parametrize("function", [ri.axis_angle_from_matrix, ri.nearest_orientation])
def test_invalid_matrix_error_names_cause_and_index(function, invalid_matrix, cause):
    with pytest.raises(ri.RotationError, match=cause):
        function(invalid_matrix)
    batch = np.tile(np.eye(3), (6000, 1, 1))
    batch[5001] = invalid_matrix
    with pytest.raises(ri.RotationError, match=f"index 5001 .*{cause}"):
        function(batch)
    with pytest.raises(ri.RotationError, match=r"index \(1, 2001\)"):
        function(batch.reshape(2, 3000, 3, 3))


@pytest.mark.parametrize(
    "invalid_matrix", [None, "text", [1, 2, 3], [[1, 0], [0]], np.eye(3) * 1j, np.eye(2), {}]
)
def test_axis_angle_from_matrix_rejects_non_matrix(invalid_matrix):
    with pytest.raises(ri.RotationError, match="matrix must"):
        ri.axis_angle_from_matrix(invalid_matrix)


@pytest.mark.parametrize(
    ("axis", "angle", "message"),
    [
        ([0, 0, 0], 1, "axis is zero"),
        ([[1, 0, 0], [0, np.nan, 0]], 1, "axis at index 1 is not finite"),
        ([1, 0, 0], np.inf, "angle is not finite"),
        ([1, 0], 1, "three components"),
        (np.eye(3), [1, 2], "Cannot broadcast"),
    ],
)
def test_matrix_from_axis_angle_rejects_invalid_arguments(axis, angle, message):
    with pytest.raises(ri.RotationError, match=message):
        ri.matrix_from_axis_angle(axis, angle)


def test_matrix_from_quaternion_ignores_length_and_sign():
    assert_close(matrix_from_quaternion(-37 * SCALAR_FIRST_QUATERNIONS), ROTATIONS.as_matrix(), 1e-14)


def test_compute_unnormalized_quaternions_matches_scipy_for_every_pivot():
    quaternions = compute_unnormalized_quaternions(ROTATIONS.as_matrix().transpose(1, 2, 0).copy()).T
    assert set(np.abs(quaternions).argmax(axis=1)) == {0, 1, 2, 3}
    normalized = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    assert_close(normalized * np.sign(quaternions[:, :1]), SCALAR_FIRST_QUATERNIONS, 1e-14)


def test_quaternion_from_axis_angle_matches_scipy():
    angles = ROTATIONS.magnitude()
    axes = ROTATIONS.as_rotvec() / angles[:, None]
    assert_close(quaternion_from_axis_angle(axes, angles), SCALAR_FIRST_QUATERNIONS, 1e-14)


@given(axis=create_vector_strategy(3), angle=ANGLES)
def test_axis_angle_round_trip_preserves_rotation(axis, angle):
    expected = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle).as_matrix()
    matrix = ri.matrix_from_axis_angle(axis, angle)
    assert_close(matrix, expected, 1e-14)

    actual_axis, actual_angle = ri.axis_angle_from_matrix(matrix)
    assert 0 <= actual_angle <= np.pi
    assert_close(np.linalg.norm(actual_axis), 1, 1e-15)
    tolerance = get_round_trip_tolerance(matrix, actual_angle)
    assert_close(ri.matrix_from_axis_angle(actual_axis, actual_angle), expected, tolerance)


@given(quaternion=create_vector_strategy(4))
def test_quaternion_round_trip_preserves_rotation(quaternion):
    matrix = matrix_from_quaternion(quaternion)
    assert_close(matrix, Rotation.from_quat(np.roll(quaternion, -1)).as_matrix(), 1e-14)

    axis, angle = ri.axis_angle_from_matrix(matrix)
    actual = quaternion_from_axis_angle(axis, angle)
    expected = quaternion / np.linalg.norm(quaternion)
    assert actual[0] >= 0
    assert_close(actual * np.sign(actual @ expected), expected, get_round_trip_tolerance(matrix, angle))
