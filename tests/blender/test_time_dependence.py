"""The static analysis is compared with Blender's evaluation of the same scene."""

import bpy
import numpy as np
import pytest

from rotation_inspector.blender.time_dependence import can_transform_vary
from support.cases import add_armature, add_box, insert_keyframes, sample_world_matrices

pytestmark = pytest.mark.usefixtures("empty_scene")
KEYFRAMES = {3: (0, 0, 0), 4: (1, 0, 0), 5: (0, 0, 0)}


def animate_grandparent(obj):
    obj.parent = add_box("Parent")
    obj.parent.parent = add_box("Grandparent")
    insert_keyframes(obj.parent.parent, "rotation_euler", KEYFRAMES)


def animate_delta(obj):
    insert_keyframes(obj, "delta_rotation_euler", KEYFRAMES)


def animate_constraint_influence(obj):
    constraint = obj.constraints.new("COPY_ROTATION")
    constraint.target = add_box("Target", degrees=(70, 0, 0))
    insert_keyframes(constraint, "influence", {3: 0, 4: 1, 5: 0})


def drive_scale(obj):
    obj.driver_add("scale", 0).driver.expression = "frame"


def animate_in_nla_strip(obj):
    insert_keyframes(obj, "rotation_euler", KEYFRAMES)
    animation_data = obj.animation_data
    animation_data.nla_tracks.new().strips.new("Strip", 3, animation_data.action)
    animation_data.action = None


def animate_parent_vertex(obj):
    obj.parent, obj.parent_type = add_box("Parent"), "VERTEX"
    obj.parent.shape_key_add()
    shape_key = obj.parent.shape_key_add()
    shape_key.data[0].co.z += 1
    insert_keyframes(shape_key, "value", {3: 0, 4: 1, 5: 0})


def animate_ik_target_of_child_bone(obj):
    armature = add_armature("Rig", ["Upper", "Lower"])
    bpy.ops.object.mode_set(mode="EDIT")
    armature.data.edit_bones["Lower"].parent = armature.data.edit_bones["Upper"]
    bpy.ops.object.mode_set(mode="OBJECT")
    constraint = armature.pose.bones["Lower"].constraints.new("IK")
    constraint.target = add_box("Target")
    insert_keyframes(constraint.target, "location", KEYFRAMES)
    obj.parent, obj.parent_type, obj.parent_bone = armature, "BONE", "Upper"


@pytest.mark.parametrize(
    "animate",
    [
        animate_grandparent,
        animate_delta,
        animate_constraint_influence,
        drive_scale,
        animate_in_nla_strip,
        animate_parent_vertex,
        animate_ik_target_of_child_bone,
    ],
)
def test_can_transform_vary_detects_indirect_animation(animate):
    obj = add_box("Box")
    animate(obj)
    assert np.ptp(sample_world_matrices(obj, range(1, 7)), axis=0).max() > 0.1
    assert can_transform_vary(obj, ["rotation_euler"])


def test_can_transform_vary_skips_ignored_paths_and_unrelated_animation():
    armature = add_armature("Rig", ["Left", "Right"])
    left, right = armature.pose.bones
    insert_keyframes(left, "location", KEYFRAMES)
    assert can_transform_vary(left)
    assert not can_transform_vary(left, [left.path_from_id("location")])
    assert not can_transform_vary(right)
    assert not can_transform_vary(armature)


def test_can_transform_vary_detects_frame_handler():
    obj = add_box("Box")

    def move_object(scene, depsgraph):
        obj.location.x = scene.frame_current

    bpy.app.handlers.frame_change_pre.append(move_object)
    try:
        assert can_transform_vary(obj)
    finally:
        bpy.app.handlers.frame_change_pre.remove(move_object)
