import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import cube_orientations, nearest_orientation
from rotation_inspector.core.conventions import CONVENTIONS, get_axis_mapping
from support import assert_close, make_random_rotations

NED = CONVENTIONS["ned"]


def matrix_from_yaw_pitch_roll(yaw, pitch=0, roll=0):
    return Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).as_matrix()


@pytest.mark.parametrize(
    ("attitude", "name"),
    [((0,), "backUp"), ((90,), "rightUp"), ((0, 90), "upForward"), ((0, 0, 90), "backRight")],
)
def test_ned_maps_north_to_blender_y(attitude, name):
    assert (
        cube_orientations()[nearest_orientation(matrix_from_yaw_pitch_roll(*attitude), "ned")[0]].name == name
    )


def test_ned_camera_looks_along_body_x_with_body_z_up():
    attitude = matrix_from_yaw_pitch_roll(40, 20, -65)
    body = NED.to_blender(attitude)
    camera = get_axis_mapping(NED, "camera", None).to_blender(attitude)
    assert_close(-camera[:, 2], body[:, 0])
    assert_close(camera[:, 1], body[:, 2])


@pytest.mark.parametrize("name", CONVENTIONS)
@pytest.mark.parametrize("kind", ["object", "camera", "bone"])
def test_axis_mapping_round_trip_preserves_rotations(name, kind):
    mapping = get_axis_mapping(CONVENTIONS[name], kind, None)
    rotations = make_random_rotations(5, 0).as_matrix()
    converted = mapping.from_blender(rotations)
    assert_close(Rotation.from_matrix(converted).as_matrix(), converted)
    assert_close(mapping.to_blender(converted), rotations)
