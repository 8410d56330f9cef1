"""The Angle and Axis fields. A drag is cancelled as Blender cancels it: by setting the original value."""

import math

import bpy
import numpy as np
import pytest

from rotation_inspector.features.inspector.fields import get_field_values
from rotation_inspector.ui.subject import get_subject
from support import assert_close, make_rotation
from support.scenes import (
    MODES,
    add_armature,
    add_cube,
    add_object,
    add_spin_keyframes,
    count_data_blocks,
    enter_pose_mode,
    get_channel_values,
    get_keyframes,
    get_world_matrix,
    get_world_rotation,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("keyed_at", ["none", "other_frames", "current_frame", "other_bone"])
@pytest.mark.parametrize("field", ["angle", "axis"])
def test_cancelled_drag_restores_channels_and_keyframes(field, keyed_at, mode, enabled, empty_scene):
    rng = np.random.default_rng(len(keyed_at))
    rig = add_armature(3)
    bones = rig.pose.bones
    enter_pose_mode(rig, "Bone1", "Bone0", "Bone2")
    name = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}.get(
        mode, "rotation_euler"
    )
    for frame in (1, 9, 5):
        empty_scene.frame_set(frame)
        for bone in bones:
            bone.rotation_mode = mode
            setattr(bone, name, rng.uniform(-7, 7, len(getattr(bone, name))))
            is_keyed = {
                "other_frames": frame != 5,
                "current_frame": True,
                "other_bone": bone.name == "Bone0" and frame != 5,
            }
            if is_keyed.get(keyed_at):
                bone.keyframe_insert(name, keytype="BREAKDOWN")
    bpy.context.view_layer.update()
    empty_scene.tool_settings.use_keyframe_insert_auto = True

    def capture_pose_state():
        return get_channel_values(*bones), get_keyframes(rig), count_data_blocks(), bool(rig.animation_data)

    before = capture_pose_state()
    original_value = np.array(getattr(enabled, field))
    for step in range(1, 40):
        setattr(enabled, field, (original_value + 0.2 * step).tolist())
    assert get_channel_values(bones[0], bones[2]) == before[0][::2]
    changed_paths = {
        channel[0] for channel, points in get_keyframes(rig).items() if points != before[1].get(channel)
    }
    assert changed_paths == {bones[1].path_from_id(name)}
    setattr(enabled, field, original_value.tolist())
    assert capture_pose_state() == before
    empty_scene.frame_set(5)  # Verifies that the evaluated copy of the action was restored too.
    assert keyed_at != "current_frame" or get_channel_values(*bones) == before[0]


def test_cancelled_drag_removes_new_slot_from_mesh_action(enabled, empty_scene):
    select_objects(cube := add_cube(degrees=(10, 20, 30)))
    cube.data.keyframe_insert("vertices[0].co", index=0)
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    before = count_data_blocks()
    original_value = enabled.angle
    enabled.angle = 2
    assert get_keyframes(cube)
    enabled.angle = original_value
    assert count_data_blocks() == before
    assert cube.animation_data is None
    assert len(get_keyframes(cube.data)) == 1
    assert len(getattr(cube.data.animation_data.action, "slots", [1])) == 1


def test_fields_ignore_reentered_rounded_value(enabled, empty_scene):
    select_objects(obj := add_object(degrees=(100, 200, 300)))
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    before = get_channel_values(obj)
    enabled.angle = math.radians(float(f"{math.degrees(enabled.angle):.6g}"))
    enabled.axis[1] = round(enabled.axis[1], 6)
    assert get_channel_values(obj) == before
    assert obj.animation_data is None


def test_angle_field_accepts_change_in_last_digit(enabled):
    select_objects(obj := add_object(degrees=(0, 0, 90.0004)))
    enabled.angle = math.pi / 2
    assert obj.rotation_euler.z == np.float32(math.pi / 2)


def test_angle_field_warns_about_unkeyed_edit(enabled):
    select_objects(obj := add_object())
    add_spin_keyframes(obj)
    enabled.angle = 1
    assert "lost when the frame changes" in get_field_values(enabled).warning


@pytest.mark.parametrize("mode", ["EDIT", "SCULPT", "VERTEX_PAINT", "WEIGHT_PAINT", "TEXTURE_PAINT"])
def test_edits_are_rejected_in_modes_without_object_undo(mode, enabled):
    select_objects(cube := add_cube())
    bpy.ops.object.mode_set(mode=mode)
    enabled.angle = 1
    for name in ("turn", "snap", "set_rotation", "paste"):
        with pytest.raises(RuntimeError, match="cannot be undone"):
            getattr(bpy.ops.rotation_inspector, name)()
    assert_close(get_world_matrix(cube), np.eye(3))
    assert bpy.ops.rotation_inspector.copy() == {"FINISHED"}


def test_fields_show_rest_orientation_of_edit_bone(enabled):
    rig = add_armature()
    rig.rotation_euler = (0.3, 0.2, 0.1)
    parent, child = (get_world_rotation(bone) for bone in rig.pose.bones)
    rig.pose.bones[1].rotation_quaternion = (1, 1, 0, 0)
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones.active = rig.data.edit_bones["Bone1"]
    assert_close(make_rotation(enabled.axis, math.degrees(enabled.angle)), child, 1e-4)
    rig.data.edit_bones.active.roll += 1
    enabled.space = "parent"
    assert_close(
        get_subject(bpy.context).decomposition.matrix,
        parent.T @ child @ make_rotation("y", math.degrees(1)),
        1e-5,
    )


def test_angle_drag_keeps_axis_through_0_and_180_degrees(selected_object, enabled):
    enabled.axis = (0, -1, 0)
    for degrees in (170, 180, 190, 359, 360, 400, 1, 0, -20):
        enabled.angle = math.radians(degrees)
        assert enabled.axis[:] == (0, -1, 0)
        assert round(math.degrees(enabled.angle), 3) == degrees
        assert_close(get_world_matrix(selected_object), make_rotation("y", -degrees))
    selected_object.rotation_euler = (0.5, 0, 0)
    bpy.context.view_layer.update()
    assert_close([*enabled.axis, enabled.angle], [1, 0, 0, 0.5])


def test_fields_allow_zero_axis_and_report_locked_channel(selected_object, enabled):
    enabled.angle = 1
    enabled.axis[0] = 0
    assert "zero" in get_field_values(enabled).warning
    assert_close(selected_object.rotation_euler, [1, 0, 0])
    enabled.axis[2] = 1
    assert_close(selected_object.rotation_euler, [0, 0, 1])
    selected_object.lock_rotation[2] = True
    enabled.angle = 2
    assert "locked" in get_field_values(enabled).warning
    assert enabled.angle == 1
