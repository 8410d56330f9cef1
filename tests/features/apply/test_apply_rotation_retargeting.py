"""The manual's procedure for retargeting animation between rigs with different bone axes."""

import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from support.scenes import add_armature, get_world_rotation

pytestmark = pytest.mark.usefixtures("empty_scene")


def compute_max_difference(source, follower):
    """Return the largest difference between the rigs' world-space bone rotations from the rest pose."""
    rotations = []
    for rig in (source, follower):
        rest_rotations = [
            get_world_rotation(rig) @ np.array(bone.matrix_local)[:3, :3] for bone in rig.data.bones
        ]
        rotations.append(
            [
                get_world_rotation(bone) @ rest_rotation.T
                for bone, rest_rotation in zip(rig.pose.bones, rest_rotations, strict=True)
            ]
        )
    return np.abs(np.subtract(*rotations)).max()


@pytest.mark.parametrize(("target_space", "is_retargeted"), [("LOCAL_OWNER_ORIENT", True), ("LOCAL", False)])
def test_apply_rotation_enables_retargeting_in_owner_orientation_space(target_space, is_retargeted):
    source = add_armature(3, seed=1)
    follower = add_armature(3, seed=2)
    rng = np.random.default_rng(0)
    source.rotation_euler.x = np.pi / 2  # as after an FBX import
    for bone, follower_bone in zip(source.pose.bones, follower.pose.bones, strict=True):
        for frame in (1, 11):
            bone.rotation_quaternion = rng.normal(size=4)
            bone.keyframe_insert("rotation_quaternion", frame=frame)
        constraint = follower_bone.constraints.new("COPY_ROTATION")
        constraint.target, constraint.subtarget = source, bone.name
        constraint.target_space, constraint.owner_space = target_space, "LOCAL"
    assert compute_max_difference(source, follower) > 0.5
    for bone in follower.pose.bones:
        bone.constraints[0].target = None
    scene.apply_rotation(source)
    for bone in follower.pose.bones:
        bone.constraints[0].target, bone.constraints[0].subtarget = source, bone.name
    for frame in (1, 6, 11):
        bpy.context.scene.frame_set(frame)
        assert (compute_max_difference(source, follower) < 1e-4) == is_retargeted


@pytest.mark.parametrize("rotated_rig", ["source", "follower"])
def test_apply_rotation_rejects_either_rig_of_owner_orientation_constraint(rotated_rig):
    rigs = {"source": add_armature(seed=1), "follower": add_armature(seed=2)}
    constraint = rigs["follower"].pose.bones[0].constraints.new("COPY_ROTATION")
    constraint.target, constraint.subtarget = rigs["source"], "Bone0"
    constraint.target_space, constraint.owner_space = "LOCAL_OWNER_ORIENT", "LOCAL"
    rigs[rotated_rig].rotation_euler.x = np.pi / 2
    with pytest.raises(RotationError, match='constraint "Copy Rotation"'):
        scene.apply_rotation(rigs[rotated_rig])
