import math

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

from support import assert_close, make_rotation
from support.scenes import add_object, get_world_matrix, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def test_paste_honors_invert_form_and_convention(selected_object):
    ops.paste(text="0 -1 0 1 0 0 0 0 1", invert=True)
    assert_close(get_world_matrix(selected_object), make_rotation("z", -90))
    with pytest.raises(RuntimeError, match=r"ambiguous.*quaternion_xyzw"):
        ops.paste(text="1 0 0 0")
    ops.paste(text="1 0 0 0", form="quaternion_xyzw")
    assert_close(get_world_matrix(selected_object), make_rotation("x", 180))
    ops.paste(text="backUp", convention="unity")
    assert_close(get_world_matrix(selected_object), make_rotation("z", 90))


@pytest.mark.parametrize(
    ("convention", "text", "expected_x_axis"),
    [
        ("unreal", "(Pitch=90,Yaw=0,Roll=0)", (0, 0, 1)),  # Positive pitch raises +X.
        ("unreal", "(Pitch=0,Yaw=90,Roll=0)", (0, -1, 0)),  # Positive yaw is clockwise from above.
        ("unity", "Quaternion.Euler(0, 90, 0)", (0, -1, 0)),  # Also clockwise from above.
    ],
)
def test_paste_follows_engine_rotation_direction(selected_object, convention, text, expected_x_axis):
    ops.paste(text=text, convention=convention)
    assert_close(get_world_matrix(selected_object)[:, 0], expected_x_axis)


@pytest.mark.parametrize("text", ["backUp", "heading=90° attitude=0° bank=0°"])
def test_paste_orients_camera_like_mesh_for_named_pose(text):
    select_objects(camera := add_object(data=bpy.data.cameras.new("Camera")))
    ops.paste(text=text, convention="y_up")
    assert_close(get_world_matrix(camera), make_rotation("z", 90))


def test_paste_matches_opencv_camera_projection(empty_scene):
    rotation = make_rotation((1, -2, 0.5), 115)
    translation = np.array([0.3, -0.2, 6])
    camera = add_object(data=bpy.data.cameras.new("Camera"), location=-rotation.T @ translation)
    select_objects(camera)
    ops.paste(text=repr(rotation), convention="opencv", invert=True)
    size = np.array([empty_scene.render.resolution_x, empty_scene.render.resolution_y])
    focal_length = camera.data.lens / camera.data.sensor_width * size[0]
    for point in np.random.default_rng(8).normal(size=(20, 3)):
        camera_point = rotation @ point + translation
        u, v, depth = world_to_camera_view(empty_scene, camera, Vector(point))
        assert_close(
            [u * size[0], (1 - v) * size[1], depth],
            [*(focal_length * camera_point[:2] / camera_point[2] + size / 2), camera_point[2]],
            0.01,
        )


def test_copy_reports_copied_text(selected_object, capfd):
    selected_object.rotation_euler.z = math.pi / 2
    assert ops.copy(form="axis_angle", convention="y_up") == {"FINISHED"}
    assert "angle = 90 degrees, axis = (0, 1, 0)" in capfd.readouterr().out


def test_copy_keeps_convention_when_executed_by_script(selected_object, capfd):
    selected_object.rotation_euler.z = math.pi / 2
    ops.copy(form="unreal")
    assert "Yaw=90" in capfd.readouterr().out
