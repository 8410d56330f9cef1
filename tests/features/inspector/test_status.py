"""The status lines below the inspector's matrix."""

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.core.decomposition import compute_relative_rotation
from rotation_inspector.features.inspector.status import iter_status_lines
from rotation_inspector.ui.subject import get_subject
from support import assert_close, make_rotation
from support.scenes import MODES, add_object, select_objects

pytestmark = pytest.mark.usefixtures("enabled")


def get_status_texts():
    bpy.context.view_layer.update()
    return [line.text for line in iter_status_lines(bpy.context, get_subject(bpy.context))]


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_status_measures_relative_rotation_in_world_space(space, convention, enabled):
    enabled.space, enabled.convention = space, convention
    rotations = Rotation.random(4, random_state=5)
    angles = rotations.as_euler("xyz", degrees=True)
    camera = bpy.data.cameras.new("Camera")
    select_objects(
        *(
            add_object(degrees=angles[i + 1], data=camera, parent=add_object(degrees=angles[i]))
            for i in (0, 2)
        )
    )
    expected = (rotations[2] * rotations[3] * (rotations[0] * rotations[1]).inv()).as_rotvec(degrees=True)
    angle, axis = get_status_texts()[:2]
    assert angle == f"Angle between the two: {np.linalg.norm(expected):.3f}°"
    if convention == "blender":
        assert axis == "about ({:.3f}, {:.3f}, {:.3f})".format(*expected / np.linalg.norm(expected))


def test_status_shows_zero_angle_for_equal_world_rotations(enabled):
    enabled.space = "basis"
    select_objects(
        add_object(degrees=(-50, 0, 0), parent=add_object(degrees=(90, 0, 0))), add_object(degrees=(40, 0, 0))
    )
    assert get_status_texts()[:2] == ["Angle between the two: 0°", "40° off the 90° grid"]


def test_status_reports_collapsed_second_target():
    select_objects(add_object(), add_object(scale=(0, 0, 1)))
    assert get_status_texts()[0] == "A selected target is collapsed."


@pytest.mark.parametrize("order", MODES[:6])
@pytest.mark.parametrize(
    ("second_angle", "expected"),
    [
        (90, "In gimbal lock: {} and {} align."),
        (-270, "In gimbal lock: {} and {} align."),
        (-88, "2° from gimbal lock."),
    ],
)
def test_status_reports_gimbal_lock_in_euler_order_of_object(order, second_angle, expected, selected_object):
    selected_object.rotation_mode, selected_object.rotation_euler = order, (0.3, 0.3, 0.3)
    assert "gimbal" not in " ".join(get_status_texts())
    selected_object.rotation_euler["XYZ".index(order[1])] = np.radians(second_angle)
    assert get_status_texts()[0] == expected.format(order[0], order[2])


def test_status_reports_gimbal_lock_of_quaternion_as_derived(selected_object):
    selected_object.rotation_mode, selected_object.rotation_quaternion = (
        "QUATERNION",
        (0.5**0.5, 0, 0.5**0.5, 0),
    )
    assert get_status_texts()[0] == "As Euler XYZ, in gimbal lock."


def test_status_uses_nose_and_roof_only_for_gallery_cells(selected_object):
    selected_object.rotation_euler = (np.pi / 2, 0, 0)  # Maps Z to −Y, toward the viewer in the front view.
    bpy.context.view_layer.update()
    lines = list(iter_status_lines(bpy.context, get_subject(bpy.context)))
    assert lines[-1].text == "rightForward: its X right, Z forward"
    assert "forward is −Y" in lines[-1].tooltip
    bpy.ops.rotation_inspector.add_gallery()
    select_objects(bpy.data.objects["upForward"])
    assert get_status_texts() == ["Exactly on the 90° grid", "upForward: nose up, roof forward"]


def test_compute_relative_rotation_maps_start_to_end():
    start = scene.read(add_object(degrees=(40, 0, 0)))
    end = scene.read(add_object(degrees=(40, 0, 25)))
    assert_close(compute_relative_rotation(start, end).matrix, make_rotation("z", 25))
    assert compute_relative_rotation(end, end).angle == 0
