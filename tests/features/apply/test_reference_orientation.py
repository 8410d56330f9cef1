"""Turn Original is one rigid rotation about one pivot, whatever the frame and the active object."""

import math

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from support.actions import get_all_keyframes, sample_vertices_per_action, store_action
from support.cases import (
    add_armature,
    add_box,
    adopt_orientation,
    get_world_vertices,
    insert_keyframes,
    sample_world_matrices,
    select_objects,
    set_frame,
)

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector
ROTATION_Z_180 = np.diag([-1, -1, 1])  # "leftUp"


def sample_vertices(objects):
    return np.array([[get_world_vertices(obj, frame) for obj in objects] for frame in (1, 6, 11, 21)])


def add_walk_animation():
    hips = add_box("Hips")
    sway = math.radians(8)
    insert_keyframes(hips, "rotation_euler", {1: (sway, 0, 0), 11: (-sway, 0, 0), 21: (sway, 0, 0)})
    insert_keyframes(hips, "location", {1: (0, 0, 0), 21: (0, 10, 0)})
    return hips


@pytest.mark.parametrize("frame", [1, 9])
@pytest.mark.parametrize("has_prop", [False, True])
def test_adopt_orientation_keeps_animated_root_level(frame, has_prop):
    model = [add_walk_animation(), *([add_box("Prop", size=(1, 1, 1))] if has_prop else [])]
    expected = sample_vertices(model) @ ROTATION_Z_180
    set_frame(frame)
    adopt_orientation(model, "leftUp")
    assert_allclose(sample_vertices(model), expected, atol=1e-4)


@pytest.mark.parametrize("frame", [1, 9])
def test_adopt_orientation_rotates_animated_wrapper(frame):
    prop = add_box("Prop", degrees=(0, 0, 90))
    wrapper = bpy.data.objects.new("Wrapper", None)
    bpy.context.scene.collection.objects.link(wrapper)
    prop.parent = wrapper
    insert_keyframes(wrapper, "rotation_euler", {1: (0.1, 0, 0), 21: (-0.3, 0, 0)})
    insert_keyframes(wrapper, "location", {1: (0, 0, 0), 21: (0, 10, 0)})
    expected = sample_vertices([prop]) @ Rotation.from_euler("z", 90, True).as_matrix().T
    set_frame(frame)
    adopt_orientation([prop], "leftUp")
    assert_allclose(sample_vertices([prop]), expected, atol=1e-4)


def test_adopt_orientation_rejects_animated_parent():
    prop = add_box("Prop")
    prop.parent = add_walk_animation()
    with pytest.raises(RuntimeError, match='depends on "Hips"'):
        adopt_orientation([prop], "leftUp")
    assert_allclose(prop.matrix_basis, np.eye(4))


@pytest.mark.parametrize("frame", [1, 9])
def test_adopt_orientation_ignores_pose_of_animated_constraint(frame):
    root = add_box("Root")
    constraint = root.constraints.new("COPY_ROTATION")
    constraint.target, constraint.mix_mode = add_walk_animation(), "AFTER"
    expected = sample_vertices([root]) @ ROTATION_Z_180
    set_frame(frame)
    adopt_orientation([root], "leftUp")
    assert_allclose(sample_vertices([root]), expected, atol=1e-4)


def test_adopt_orientation_keeps_level_in_gallery_without_stored_reference():
    sway = math.radians(8)
    hips = add_box("Hips", degrees=(8, 0, 0))
    select_objects(hips)
    ops.add_gallery(use_model=True, labels=False, axes=False)  # This removes the pose, as 0.4.0 did.
    insert_keyframes(hips, "rotation_euler", {1: (sway, 0, 0), 11: (-sway, 0, 0), 21: (sway, 0, 0)})
    insert_keyframes(hips, "location", {1: (0, 0, 0), 21: (0, 10, 0)})
    set_frame(1)
    select_objects(cell := bpy.data.objects["leftUp"])
    del cell.instance_collection["reference_rotation"]
    ops.adopt_orientation()
    assert_allclose(sample_world_matrices(hips, [21])[0, :3, 3], (0, -10, 0), atol=1e-4)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("tilt", [0, 10])
def test_adopt_orientation_is_independent_of_active_object(step, tilt):
    chest = add_box("Chest", size=(4, 1, 2), degrees=(90 + tilt, 0, 0))
    lids = [add_box("A Lid", size=(1, 0.1, 1), location=(x, 0, 1), degrees=(115, 0, 0)) for x in (-1, 1)]
    adopt_orientation([*lids, chest][::step], "rightUp", apply=True)
    assert_allclose(np.ptp(get_world_vertices(chest), axis=0), (4, 1, 2), atol=1e-4)


@pytest.mark.parametrize("apply", [False, True])
def test_adopt_orientation_rotates_all_actions_about_one_pivot(apply):
    cart = add_box("Cart")
    takes = []
    for name, start, end, storage in (
        ("Cart|Idle", (5, 5, 0), (5, 5, 0), "loose"),
        ("Cart|B", (5, 0, 0), (5, 5, 0), "stashed"),
        ("Cart|A", (0, 0, 0), (5, 0, 0), "assigned"),
    ):
        insert_keyframes(cart, "location", {1: start, 11: end})
        takes.append(store_action(cart, storage, name))
    set_frame(7)
    expected = sample_vertices_per_action(takes, [cart]) @ ROTATION_Z_180
    adopt_orientation([cart], "leftUp", apply=apply)
    assert_allclose(sample_vertices_per_action(takes, [cart]), expected, atol=1e-4)


def test_adopt_orientation_names_only_the_constraint_that_does_not_follow():
    armature = add_armature("Rig", ["Arm", "Head", "Target"])
    bones = armature.pose.bones
    for name, kind in (("Arm", "IK"), ("Arm", "LIMIT_LOCATION"), ("Head", "TRACK_TO")):
        constraint = bones[name].constraints.new(kind)
        if kind != "LIMIT_LOCATION":
            constraint.target, constraint.subtarget = armature, "Target"
    with pytest.raises(RuntimeError, match='rotated: the constraint "Track To" of "Head" would not'):
        adopt_orientation([armature], "rightForward")


def test_apply_rotation_for_fbx_rejects_rotating_collection_instance():
    root, wheel = add_box("Root"), add_box("Wheel")
    instance = bpy.data.objects.new("Instance", None)
    instance.instance_type, instance.instance_collection = "COLLECTION", bpy.data.collections.new("Wheels")
    instance.instance_collection.objects.link(wheel)
    instance.parent = root
    bpy.context.scene.collection.objects.link(instance)
    select_objects(root)
    with pytest.raises(RuntimeError, match=r'"Instance".*"Wheels".*Make Instances Real'):
        ops.apply_rotation(for_fbx=True)
    assert_allclose(instance.matrix_local, np.eye(4))
    select_objects(instance)
    bpy.ops.object.duplicates_make_real(use_base_parent=True)
    select_objects(*instance.children)
    bpy.ops.object.make_single_user(object=True, obdata=True)
    select_objects(root)
    ops.apply_rotation(for_fbx=True)
    bpy.context.view_layer.update()
    assert_allclose(root.matrix_world.to_3x3(), Rotation.from_euler("x", 90, True).as_matrix(), atol=1e-6)
    for child in root.children_recursive:
        assert_allclose(child.matrix_local, np.eye(4), atol=1e-6)


def test_apply_rotation_keeps_action_with_ambiguous_owner():
    chair, table = (add_box(name, degrees=(90, 0, 0)) for name in ("Chair", "Table"))
    for obj in (chair, table):
        obj.keyframe_insert("rotation_euler")
        _, action, slot = store_action(obj, "loose", "Rest")
        if slot:
            slot.name_display = "Unknown"
    bpy.data.actions.remove(action)
    expected = get_all_keyframes()
    select_objects(chair)
    with pytest.raises(RuntimeError, match='may belong to this object or to "Table"'):
        ops.apply_rotation()
    assert get_all_keyframes() == expected
