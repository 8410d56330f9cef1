"""The geometry and timing of the rotation preview. tests/window/use_show_turn.py tests the drawing."""

from operator import attrgetter

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.features.inspector.ghost import Ghost
from rotation_inspector.features.inspector.gimbal import compute_gimbal
from rotation_inspector.features.inspector.preview_animation import compute_step_progress
from rotation_inspector.ui.subject import Subject
from support import assert_close
from support.scenes import MODES, add_object, get_world_matrix

pytestmark = pytest.mark.usefixtures("enabled")


@pytest.mark.parametrize("order", MODES[:6])
def test_compute_gimbal_uses_euler_channels_and_parent_axes(order):
    parent = add_object(degrees=(10, 20, 30))
    child = add_object(parent=parent, rotation_mode=order, rotation_euler=(7, -2, 0.5))
    bpy.context.view_layer.update()
    gimbal = compute_gimbal(Subject(child, None, "world", "blender"))
    assert gimbal.order == order
    assert_close(gimbal.angles, (7, -2, 0.5))
    assert_close(gimbal.axes, get_world_matrix(parent))


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_compute_gimbal_reproduces_quaternion_rotation(convention):
    obj = add_object(rotation_mode="QUATERNION")
    for obj.rotation_quaternion in Rotation.random(10, random_state=1).as_quat():
        bpy.context.view_layer.update()
        subject = Subject(obj, None, "world", convention)
        gimbal = compute_gimbal(subject)
        ordered_angles = [gimbal.angles["XYZ".index(letter)] for letter in gimbal.order]
        assert_close(
            Rotation.from_euler(gimbal.order.lower(), ordered_angles).as_matrix(),
            subject.decomposition.matrix,
        )


def test_compute_step_progress_is_sequential_and_skips_zero_angles():
    samples = [compute_step_progress(seconds, np.array([1.0, 0, -2])) for seconds in np.arange(0, 4.9, 0.05)]
    first, _, last = np.transpose(samples)
    assert_close([first[0], last[0], first[-1], last[-1]], [0, 0, 1, 1])
    assert np.diff([first, last]).min() >= 0
    assert_close(first[last > 0], 1)
    assert compute_step_progress(5.1, np.array([1.0, 0, -2])) is None


@pytest.mark.parametrize("operator_name", ["mesh.primitive_circle_add", "curve.primitive_bezier_circle_add"])
def test_ghost_copies_wire_edges_in_local_axes(operator_name):
    attrgetter(operator_name)(bpy.ops)(radius=5, location=(1, 2, 3), rotation=(0.4, 0.5, 0.6))
    ghost = Ghost(
        Subject(bpy.context.object, None, "world", "blender"), bpy.context.evaluated_depsgraph_get()
    )
    assert len(ghost.edges) >= 64
    assert_close(np.linalg.norm(ghost.edges[:, :2], axis=1), 5, 0.01)
    assert_close(ghost.edges[:, 2], 0, 1e-5)
