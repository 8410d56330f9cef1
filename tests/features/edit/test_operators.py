import math

import bpy
import numpy as np
import pytest

from support import assert_close, make_rotation
from support.scenes import (
    add_armature,
    add_cube,
    add_object,
    enter_pose_mode,
    get_channel_values,
    get_evaluated_vertices,
    get_keyframes,
    get_world_matrix,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def test_set_rotation_accepts_axis_angle_or_orientation(selected_object, enabled):
    enabled.convention = "y_up"
    ops.set_rotation(axis=(0, 2, 0), angle=1)
    assert_close(get_world_matrix(selected_object), make_rotation("z", math.degrees(1)))
    ops.set_rotation(axis=(0, 2, 0), angle=1, convention="blender")
    assert_close(get_world_matrix(selected_object), make_rotation("y", math.degrees(1)))
    ops.set_rotation(orientation="upForward")
    assert_close(get_world_matrix(selected_object)[:, ::2].T, [[0, 0, 1], [0, -1, 0]])


@pytest.mark.parametrize(
    "options", [{"axis": (0, 0, 0)}, {"angle": math.inf}, {"angle": math.nan}, {"axis": (1, -math.inf, 0)}]
)
def test_set_rotation_rejects_zero_axis_and_non_finite_values(selected_object, options):
    selected_object.rotation_euler = (1, 2, 3)
    with pytest.raises(RuntimeError, match=r"zero|not finite") as exc_info:
        ops.set_rotation(**options)
    assert "Traceback" not in str(exc_info.value)
    assert selected_object.rotation_euler[:] == (1, 2, 3)


def test_snap_sets_exact_multiples_of_90_degrees():
    first, second = add_object(degrees=(88, 3, 355)), add_object(degrees=(0, 1, -93), scale=(-1, 2, 1))
    select_objects(first, second)
    ops.snap()
    assert first.rotation_euler[:] == tuple(np.float32([np.pi / 2, 0, 2 * np.pi]))
    assert second.rotation_euler[:] == tuple(np.float32([0, 0, -np.pi / 2]))


def test_snap_reports_aligned_target_without_keying(empty_scene, capfd):
    select_objects(obj := add_object(degrees=(90, 0, 180)))
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    ops.snap()
    assert "Nothing to snap" in capfd.readouterr().out
    assert obj.animation_data is None


@pytest.mark.parametrize("seed", range(8))
def test_turn_together_rotates_objects_rigidly(seed):
    rng = np.random.default_rng(seed)
    parent = add_object(degrees=rng.uniform(-90, 90, 3), scale=(2, 2, 2))
    parts = [
        add_cube(
            degrees=rng.uniform(-180, 180, 3), location=rng.normal(size=3), scale=rng.normal(size=3) + 0.1
        )
        for _ in range(4)
    ]
    parts[1].parent, parts[3].parent, parts[2].delta_location = parent, parts[0], (1, 2, 3)
    select_objects(*parts)
    before = get_evaluated_vertices(*parts)
    pivot = np.mean([part.matrix_world.translation for part in parts[:3]], axis=0)
    ops.turn(axis="Y", angle=0.7, together=True, convention="y_up")
    assert_close(
        get_evaluated_vertices(*parts),
        (before - pivot) @ make_rotation("z", math.degrees(0.7)).T + pivot,
        1e-4,
    )


def test_turn_together_rotates_bones_rigidly():
    rig = add_armature(3)
    enter_pose_mode(rig, "Bone1", "Bone2")
    before = [np.array(bone.matrix) for bone in rig.pose.bones]
    ops.turn(axis="X", together=True)
    assert_close(
        np.linalg.inv(rig.pose.bones[1].matrix) @ rig.pose.bones[2].matrix,
        np.linalg.inv(before[1]) @ before[2],
        1e-5,
    )
    assert_close(get_world_matrix(rig.pose.bones[2]), make_rotation("x", 90) @ before[2][:3, :3], 1e-5)


def test_turn_together_rejects_non_rigid_result():
    parts = add_cube("Top"), add_cube("Leg", location=(0, 1, 1), lock_location=(False, True, True))
    select_objects(*parts)
    before = get_channel_values(*parts)
    with pytest.raises(RuntimeError, match=r'"Leg" cannot be rotated: its location is locked on Y and Z'):
        ops.turn(axis="X", together=True)
    parts[1].lock_location, parts[1].parent = (False,) * 3, add_object(scale=(1, 3, 1))
    with pytest.raises(RuntimeError, match="non-uniform scale would deform it"):
        ops.turn(axis="X", together=True)
    assert get_channel_values(*parts) == before


def test_turn_together_auto_keys_location(empty_scene):
    select_objects(first := add_object(), add_object(location=(0, 2, 0)))
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    ops.turn(together=True)
    assert {path for path, _ in get_keyframes(first)} == {"location", "rotation_euler"}


def test_turn_rotates_parent_and_child_once_each():
    parent = add_object(degrees=(0, 0, 20))
    child = add_object(degrees=(0, 0, 10), parent=parent)
    select_objects(child, parent)
    ops.turn(axis="X", angle=-math.pi / 2)
    assert_close(get_world_matrix(parent), make_rotation("x", -90) @ make_rotation("z", 20))
    assert_close(get_world_matrix(child), make_rotation("x", -90) @ make_rotation("z", 30))


def test_turn_targets_selected_bones_in_pose_mode():
    rig = add_armature()
    enter_pose_mode(rig, "Bone1")
    ops.turn(axis="Y", space="basis")
    assert_close(
        [bone.rotation_quaternion for bone in rig.pose.bones], [[1, 0, 0, 0], [0.5**0.5, 0, 0.5**0.5, 0]]
    )
    assert rig.rotation_euler[:] == (0, 0, 0)


def test_snap_requires_selection():
    with pytest.raises(RuntimeError, match="Select an object"):
        ops.snap()
