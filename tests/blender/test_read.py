"""Tests of `scene.read` and `scene.read_many`."""

import bpy
import numpy as np
import pytest
from scipy.linalg import polar

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.read import read_without_update
from support import assert_close, make_random_rotations, make_rotation
from support.scenes import (
    add_armature,
    add_collection,
    add_object,
    add_spin_keyframes,
    count_data_blocks,
    get_world_matrix,
)

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.mark.parametrize(
    ("degrees", "scale", "flags"),
    [
        (0.05, (1, 1, 1), set()),
        (0.1, (1, 1, 1), set()),
        (1e-6, (1, 1, 1), set()),
        (30, (-1, 1, 1), {"mirrored"}),
        (30, (1, -2, 1), {"mirrored"}),
        (30, (-1, -1, -1), {"mirrored"}),
        (30, (1, 1, 0), {"flattened"}),
        (30, (0, 1, 1), {"flattened"}),
        (30, (-1, 1, 0), {"mirrored", "flattened"}),
        (30, (1e-4, 1, 1e4), set()),
    ],
)
@pytest.mark.parametrize("space", ["world", "parent", "basis"])
def test_read_handles_small_angles_and_degenerate_scales(degrees, scale, flags, space):
    decomposition = scene.read(add_object(degrees=(0, 0, degrees), scale=scale), space)
    assert np.degrees(decomposition.angle) == pytest.approx(degrees, rel=1e-6)
    assert_close(decomposition.axis, [0, 0, 1])
    assert decomposition.flags == flags


def test_read_flags_shear_under_nonuniform_parent_scale():
    child = add_object(degrees=(0, 0, 45), parent=add_object(scale=(3, 1, 1)))
    assert_close(scene.read(child).matrix, make_rotation("z", 45))
    assert scene.read(child).flags == {"sheared"}
    assert scene.read(child, "parent").flags == set()


def test_read_removes_ancestor_reflection():
    child = add_object(parent=add_object(degrees=(0, 0, 30), scale=(1, -1, 1)))
    assert_close(scene.read(child).matrix, make_rotation("z", 30))


def test_read_negates_x_for_reflection_without_negative_scale():
    child = add_object(parent=add_object())
    child.matrix_parent_inverse[1][1] = -1
    assert_close(scene.read(child).matrix, make_rotation("z", 180))
    assert scene.read(child).flags == {"mirrored"}


@pytest.mark.parametrize("degrees", [180, -180, 540])
@pytest.mark.parametrize("axis", range(3))
def test_read_returns_canonical_axis_at_180_degrees(axis, degrees):
    decomposition = scene.read(add_object(degrees=np.eye(3)[axis] * degrees))
    assert decomposition.angle == np.pi
    assert_close(decomposition.axis, np.eye(3)[axis])


@pytest.mark.parametrize("scale", [(0, 0, 1), (0, 0, 0), (1, float("nan"), 1)])
def test_read_reports_collapsed_target(scale):
    collapsed_object, regular_object = add_object("Collapsed", scale=scale), add_object(degrees=(90, 0, 0))
    with pytest.raises(RotationError, match=r'"Collapsed" is collapsed'):
        scene.read(collapsed_object)
    decompositions = scene.read_many([collapsed_object, regular_object])
    assert np.isnan(decompositions.angle[0])
    assert list(decompositions.orientation) == ["", "rightForward"]
    assert list(decompositions.flags) == [{"collapsed"}, set()]


def hide_object(obj, method):
    collection = add_collection("Hidden")
    collection.objects.link(obj)
    bpy.context.scene.collection.objects.unlink(obj)
    bpy.context.view_layer.update()
    if method == "disabled":
        obj.hide_viewport = True
    elif method == "excluded":
        bpy.context.view_layer.layer_collection.children[collection.name].exclude = True
    elif method == "collection":
        collection.hide_viewport = True
    elif method == "eye":
        obj.hide_set(True)
    else:
        collection.objects.unlink(obj)
    bpy.context.view_layer.update()


HIDE_METHODS = ["disabled", "excluded", "collection", "eye", "unlinked"]


@pytest.mark.parametrize("method", HIDE_METHODS)
def test_read_evaluates_object_rotated_while_hidden(method):
    obj = add_object(parent=add_object(degrees=(90, 0, 0)))
    hide_object(obj, method)
    obj.rotation_euler.z = np.radians(40)
    expected = make_rotation("x", 90) @ make_rotation("z", 40)
    before = count_data_blocks()
    bpy.context.view_layer.update()  # Blender updates the view layer before drawing.
    assert_close(read_without_update(obj, "world", "blender").matrix, expected)
    assert_close(scene.read(obj).matrix, expected)
    obj.rotation_euler.z = 0
    assert_close(
        scene.read_many(bpy.context.scene.collection).matrix,
        make_rotation("x", 90)[None].repeat(2 - (method == "unlinked"), 0),
    )
    assert not obj.visible_get()
    assert count_data_blocks() == before


@pytest.mark.parametrize("method", HIDE_METHODS)
def test_read_evaluates_hidden_animation_and_preserves_unkeyed_values(method, empty_scene):
    rig, other = add_armature(), add_object()
    for target in (rig, rig.pose.bones[0], other):
        add_spin_keyframes(target)
    hide_object(rig, method)
    empty_scene.frame_set(11)
    other.rotation_euler.z = 1
    assert_close(scene.read(rig).matrix, make_rotation("z", 100))
    assert_close(scene.read(rig.pose.bones[0], "basis").matrix, make_rotation("z", 100))
    assert scene.read(other).angle == pytest.approx(1)
    scene.write(rig, make_rotation("x", 20))
    assert_close(scene.read(rig).matrix, make_rotation("x", 20))
    empty_scene.frame_set(1)
    assert scene.read(rig).angle == 0


def test_read_evaluates_hidden_constraint_targets(empty_scene):
    constraint_target, rotation_follower, path_follower = (add_object(hide_viewport=True) for _ in range(3))
    add_spin_keyframes(constraint_target)
    rotation_follower.constraints.new("COPY_ROTATION").target = constraint_target

    path = bpy.data.curves.new("Path", "CURVE")
    spline = path.splines.new("POLY")
    spline.points.add(2)
    spline.points.foreach_set("co", [0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1])
    for frame, time in ((11, 100), (1, 0)):
        path.use_path, path.eval_time = True, time
        path.keyframe_insert("eval_time", frame=frame)
    constraint = path_follower.constraints.new("FOLLOW_PATH")
    constraint.target, constraint.use_curve_follow = add_object(data=path, hide_viewport=True), True
    constraint.forward_axis = "FORWARD_X"

    empty_scene.frame_set(11)
    assert_close(scene.read(rotation_follower).matrix, make_rotation("z", 100))
    assert_close(scene.read(path_follower).matrix[:, 0], [0, 1, 0])


def test_read_many_evaluates_newly_excluded_collection():
    collection = add_collection("Hidden")
    objects = [add_object(collection=collection), add_object()]
    bpy.context.view_layer.update()
    bpy.context.view_layer.layer_collection.children["Hidden"].exclude = True
    objects[0].rotation_euler.z = 1
    assert_close(scene.read_many(objects).angle, [1, 0])


def test_read_spaces_with_constraint_and_delta_rotation():
    obj = add_object(degrees=(10, 0, 0), parent=add_object(degrees=(0, 0, 90)))
    obj.delta_rotation_euler.y = np.radians(20)
    obj.constraints.new("COPY_ROTATION").target = add_object(degrees=(0, 0, 120))
    assert_close(scene.read(obj).matrix, make_rotation("z", 120))
    assert_close(scene.read(obj, "parent").matrix, make_rotation("z", 30))
    assert_close(scene.read(obj, "basis").matrix, make_rotation("y", 20) @ make_rotation("x", 10))


def test_read_spaces_of_bone_and_bone_child():
    rig = add_armature()
    rig.rotation_euler = (0.3, 0.2, 0.1)
    root, tip = rig.pose.bones
    root.rotation_quaternion, tip.rotation_quaternion = (1, 1, 0, 0), (1, 0, 1, 0)
    bone_child = add_object(degrees=(0, 0, 25), parent=rig, parent_type="BONE", parent_bone=tip.name)
    assert_close(scene.read(tip).matrix, polar(get_world_matrix(tip))[0])
    assert_close(
        scene.read(tip, "parent").matrix, np.linalg.solve(get_world_matrix(root), get_world_matrix(tip))
    )
    assert_close(scene.read(root, "parent").matrix, np.array(root.matrix)[:3, :3])
    assert_close(scene.read(tip, "basis").matrix, make_rotation("y", 90))
    assert_close(scene.read(bone_child, "parent").matrix, make_rotation("z", 25))


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("hidden", [False, True])
def test_read_many_accepts_any_container(space, hidden, empty_scene):
    collection = add_collection("Many")
    rotations = make_random_rotations(40, seed=1)
    objects = [add_object(collection=collection, hide_viewport=hidden) for _ in range(40)]
    for index, (obj, angles) in enumerate(zip(objects, rotations.as_euler("xyz"), strict=True)):
        obj.rotation_euler, obj.scale.y = angles, -2 if index % 3 else 1
    for targets in (collection, collection.objects, empty_scene.objects, objects, iter(objects)):
        assert_close(scene.read_many(targets, space).matrix, rotations.as_matrix())
    assert_close(scene.read_many(objects[::-1], space).matrix, rotations.as_matrix()[::-1])
    assert scene.read_many([], space).axis.shape == (0, 3)


def test_read_convention_changes_values_but_not_orientation_name():
    decomposition = scene.read(add_object(degrees=(0, 0, 100)), convention="y_up")
    assert_close(decomposition.axis, [0, 1, 0])
    assert (decomposition.orientation, round(np.degrees(decomposition.offset), 4)) == ("backUp", 10)


def test_read_rejects_invalid_arguments():
    obj = add_object()
    with pytest.raises(RotationError, match="world, parent, basis"):
        scene.read(obj, "local")
    with pytest.raises(RotationError, match="got NoneType"):
        scene.read(None)
    with pytest.raises(RotationError, match="list or a Collection"):
        scene.read_many(obj)
    bpy.data.objects.remove(obj)
    with pytest.raises(RotationError, match="deleted"):
        scene.read(obj)
