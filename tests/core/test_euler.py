import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.core.euler import ORDERS, attitude_from_matrix, euler_from_matrix, matrix_from_euler
from support import assert_close, make_random_rotations
from support.orientation_table import TABLE

ANGLES = st.floats(-2 * np.pi, 2 * np.pi)
GIMBAL_LOCK_ANGLES = st.sampled_from([np.pi / 2, -np.pi / 2])


@pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)
def test_attitude_from_matrix_matches_orientation_table(row):
    attitude = attitude_from_matrix(CONVENTIONS["y_up"].to_blender(np.array(row.matrix)))
    assert_close(np.degrees(attitude[:3]), [row.heading, row.attitude, row.bank], 1e-12)
    assert attitude.is_singular == (abs(row.attitude) == 90)


@pytest.mark.parametrize("order", ["XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX"])
def test_euler_conversions_match_scipy(order):
    indices = ["XYZ".index(letter) for letter in order]
    for rotation in make_random_rotations(30, seed=4):
        angles = euler_from_matrix(rotation.as_matrix(), order)
        assert_close(angles[indices], rotation.as_euler(order.lower()), 1e-12)
        assert_close(matrix_from_euler(angles, order), rotation.as_matrix(), 1e-14)
    for second_angle in (np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-5):
        matrix = Rotation.from_euler(order.lower(), [0.3, second_angle, 1.1]).as_matrix()
        assert_close(
            euler_from_matrix(matrix, order, first_angle=0.3)[indices], [0.3, second_angle, 1.1], 1e-9
        )


@given(order=st.sampled_from(ORDERS), angles=st.tuples(ANGLES, ANGLES | GIMBAL_LOCK_ANGLES, ANGLES))
def test_euler_round_trip_preserves_rotation(order, angles):
    expected = Rotation.from_euler(order.lower(), angles).as_matrix()
    xyz_angles = [angles[order.index(letter)] for letter in "XYZ"]
    assert_close(matrix_from_euler(xyz_angles, order), expected, 1e-14)

    actual = euler_from_matrix(expected, order)
    assert abs(actual["XYZ".index(order[1])]) <= np.pi / 2
    # Within 1e-6 rad of gimbal lock, the second angle is rounded to ±π/2.
    clearance = abs(np.cos(angles[1]))
    tolerance = 1e-14 + (2 * clearance if clearance < 2e-6 else 0)
    assert_close(matrix_from_euler(actual, order), expected, tolerance)
