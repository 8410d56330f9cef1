"""Tests of auto-keying against Blender's Clear Rotation. Each `setup_` function returns the frame to test."""

import bpy
import pytest

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import make_rotation
from support.scenes import (
    add_armature,
    add_object,
    add_spin_keyframes,
    enter_pose_mode,
    get_channel_values,
    get_keyframes,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def get_tool_settings():
    return bpy.context.scene.tool_settings


def add_selected_target(is_bone):
    if is_bone:
        enter_pose_mode(rig := add_armature(), "Bone1")
        rig.pose.bones[1].rotation_mode = "XYZ"
        return rig.pose.bones[1]
    select_objects(obj := add_object())
    return obj


def setup_no_keyframes(target):
    return 5


def setup_only_z_available(target):
    target.keyframe_insert("rotation_euler", index=2, frame=1)
    bpy.context.preferences.edit.use_keyframe_insert_available = True
    return 5


def setup_location_available(target):
    target.keyframe_insert("location", index=0, frame=1)
    return setup_only_z_available(target)


def setup_replace_between_keyframes(target):
    add_spin_keyframes(target)
    get_tool_settings().auto_keying_mode = "REPLACE_KEYS"
    return 5


def setup_replace_on_location_keyframe(target):
    target.keyframe_insert("location", index=0, frame=5)
    return setup_replace_between_keyframes(target)


def setup_tweak_mode(target):
    add_spin_keyframes(target)
    animation_data = target.id_data.animation_data
    track = animation_data.nla_tracks.active = animation_data.nla_tracks.new()
    strip = track.strips.new("Late", 101, animation_data.action)
    animation_data.action = None
    track.select = strip.select = True
    animation_data.use_tweak_mode = True
    return 105


def setup_replace_on_tweaked_keyframe(target):
    get_tool_settings().auto_keying_mode = "REPLACE_KEYS"
    return setup_tweak_mode(target) + 6


def setup_replace_at_unmapped_time(target):
    return setup_replace_on_tweaked_keyframe(target) - 100


def setup_only_needed(target):
    add_spin_keyframes(target)
    bpy.context.preferences.edit.use_keyframe_insert_needed = True
    return 5


def setup_keying_set(target):
    keying_sets = bpy.context.scene.keying_sets_all
    keying_sets.active = keying_sets["Location & Rotation"]
    get_tool_settings().use_keyframe_insert_keyingset = True
    return 5


def get_rounded_keyframes(obj):
    return {
        name: [(key[0][0], round(key[0][1], 5)) for key in keys] for name, keys in get_keyframes(obj).items()
    }


@pytest.mark.parametrize("is_bone", [False, True])
@pytest.mark.parametrize(
    "prepare",
    [
        setup_no_keyframes,
        setup_only_z_available,
        setup_location_available,
        setup_replace_between_keyframes,
        setup_replace_on_location_keyframe,
        setup_tweak_mode,
        setup_replace_on_tweaked_keyframe,
        setup_replace_at_unmapped_time,
        setup_only_needed,
        setup_keying_set,
    ],
)
def test_auto_keying_matches_clear_rotation_operator(prepare, is_bone, empty_scene):
    def clear_rotation_with_blender():
        with bpy.context.temp_override(area=bpy.context.screen.areas[0]):
            (bpy.ops.pose.rot_clear if is_bone else bpy.ops.object.rotation_clear)()

    results = []
    for clear_rotation in (clear_rotation_with_blender, lambda: ops.set_rotation(angle=0, space="basis")):
        get_tool_settings().use_keyframe_insert_auto = False
        target = add_selected_target(is_bone)
        empty_scene.frame_set(prepare(target))
        target.rotation_euler.z = 1
        get_tool_settings().use_keyframe_insert_auto = True
        clear_rotation()
        results.append(get_rounded_keyframes(target.id_data))
        bpy.ops.object.mode_set(mode="OBJECT")
    assert results[1] == results[0]


@pytest.mark.parametrize("is_bone", [False, True])
@pytest.mark.parametrize("data_path", ["rotation_euler", "location"])
def test_auto_keying_rejects_locked_group(is_bone, data_path):
    target = add_selected_target(is_bone)
    target.keyframe_insert(data_path, frame=1, group="Bone1" if is_bone else "Object Transforms")
    get_fcurves(target.id_data)[0].group.lock = get_tool_settings().use_keyframe_insert_auto = True
    before = get_channel_values(target), get_keyframes(target.id_data)
    with pytest.raises(RotationError, match=r'channel group "[\w ]+" is locked'):
        scene.write(target, make_rotation("x", 30))
    assert (get_channel_values(target), get_keyframes(target.id_data)) == before


def push_action_to_nla(target):
    animation_data = target.id_data.animation_data
    animation_data.nla_tracks.new().strips.new("Strip", 1, animation_data.action)
    animation_data.action = None


def mute_fcurves(target):
    for fcurve in get_fcurves(target.id_data):
        fcurve.mute = True


def enable_auto_keying(target):
    get_tool_settings().use_keyframe_insert_auto = True


def enable_replace_mode(target):
    enable_auto_keying(target)
    get_tool_settings().auto_keying_mode = "REPLACE_KEYS"


@pytest.mark.parametrize(
    "prepare", [setup_no_keyframes, push_action_to_nla, mute_fcurves, enable_auto_keying, enable_replace_mode]
)
def test_turn_operator_warns_about_unkeyed_change(prepare, empty_scene, capfd):
    add_spin_keyframes(target := add_selected_target(is_bone=False))
    prepare(target)
    empty_scene.frame_set(5)
    ops.turn(axis="X")
    rotated_values = get_channel_values(target)
    has_warning = "lost when the frame changes" in "".join(capfd.readouterr())
    empty_scene.frame_set(6)
    empty_scene.frame_set(5)
    assert (
        has_warning
        == (get_channel_values(target) != rotated_values)
        == (prepare in (setup_no_keyframes, push_action_to_nla, enable_replace_mode))
    )
