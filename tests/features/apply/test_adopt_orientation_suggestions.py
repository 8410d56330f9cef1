"""Turn Original's outcome is independent of the current frame, and the suggestions in its errors work."""

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rotation_inspector.blender.fcurves import get_fcurves
from support.cases import add_box, adopt_orientation, get_world_vertices, insert_keyframes, set_frame
from support.scene_state import assert_unchanged, capture_state
from support.scenes import add_object, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector
ROTATION_Z_180 = np.diag([-1, -1, 1])  # "leftUp"


def sample_vertices(objects):
    return np.vstack([get_world_vertices(obj, frame) for frame in range(1, 41, 3) for obj in objects])


def add_moving_box():
    box = add_box("Box")
    insert_keyframes(box, "location", {1: (0, 0, 0), 40: (4, 1, 0)})
    return box


def add_path_follower():
    bpy.ops.curve.primitive_bezier_circle_add(radius=4)
    curve = bpy.context.object
    curve.name = "Path"
    box = add_box("Box")
    constraint = box.constraints.new("FOLLOW_PATH")
    constraint.target = curve
    constraint.use_curve_follow = True
    insert_keyframes(constraint, "offset", {1: 0, 40: -60})
    return box, curve


def add_constraint_child():
    prop = add_box("Prop", size=(1, 1, 1), location=(0, 2, 0))
    box = add_moving_box()
    constraint = prop.constraints.new("CHILD_OF")
    constraint.target = box
    constraint.set_inverse_pending = False
    return prop, box


def assert_rejected(model, message):
    select_objects(*model)
    ops.add_gallery(use_model=True, labels=False, axes=False)
    select_objects(bpy.data.objects["leftUp"])
    expected_state = capture_state()
    with pytest.raises(RuntimeError, match=message):
        ops.adopt_orientation()
    assert_unchanged(expected_state)
    ops.remove_gallery()


def assert_rotates_about_origin(model, frame):
    meshes = [obj for obj in model if obj.type == "MESH"]
    expected = sample_vertices(meshes) @ ROTATION_Z_180
    set_frame(frame)
    adopt_orientation(model, "leftUp")
    assert_allclose(sample_vertices(meshes), expected, atol=1e-4)


def bake_action(obj):
    set_frame(1)
    select_objects(obj)
    bpy.ops.nla.bake(
        frame_start=1, frame_end=40, visual_keying=True, clear_constraints=True, bake_types={"OBJECT"}
    )


@pytest.mark.parametrize("frame", [1, 23])
@pytest.mark.parametrize("add_model", [add_path_follower, add_constraint_child])
def test_adopt_orientation_rotates_constraint_child_with_selected_target(add_model, frame):
    child, target = add_model()
    set_frame(frame)
    assert_rejected([child], f'depends on "{target.name}".*Select')
    assert_rotates_about_origin([child, target], frame)


@pytest.mark.parametrize("frame", [1, 35])
@pytest.mark.parametrize("is_target_selected", [False, True])
def test_adopt_orientation_advises_baking_child_of_with_animated_influence(is_target_selected, frame):
    prop, box = add_constraint_child()
    insert_keyframes(prop.constraints[0], "influence", {30: 0, 31: 1})
    set_frame(frame)
    assert_rejected([prop, box] if is_target_selected else [prop], '"Child Of" of "Prop".*bake it')
    bake_action(prop)
    expected = sample_vertices([prop, box]) @ ROTATION_Z_180
    set_frame(frame)
    adopt_orientation([prop, box], "leftUp")
    actual = sample_vertices([prop, box])
    assert_allclose(actual - actual[0], expected - expected[0], atol=1e-4)


@pytest.mark.parametrize("frame", [1, 23])
def test_adopt_orientation_names_noise_modifier(frame):
    box = add_moving_box()
    noisy_fcurve = get_fcurves(box)[0]
    noise = noisy_fcurve.modifiers.new("NOISE")
    set_frame(frame)
    assert_rejected([box], '"BoxAction" have a Noise modifier')
    noisy_fcurve.modifiers.remove(noise)
    assert_rotates_about_origin([box], frame)


@pytest.mark.parametrize("frame", [1, 23])
def test_adopt_orientation_advises_baking_location_driver(frame):
    box = add_box("Box")
    box.driver_add("location", 0).driver.expression = "(frame - 1) / 10"
    set_frame(frame)
    assert_rejected([box], 'a driver of "Box".*bake it to keyframes and remove it')
    bake_action(box)
    box.driver_remove("location", 0)
    assert_rotates_about_origin([box], frame)


@pytest.mark.parametrize("frame", [1, 23])
def test_adopt_orientation_advises_replacing_delta_location(frame):
    box = add_box("Box")
    insert_keyframes(box, "delta_location", {1: (0, 0, 0), 40: (4, 1, 0)})
    set_frame(frame)
    assert_rejected([box], 'Delta Location of "Box".*Animate Location instead')
    for fcurve in get_fcurves(box):
        fcurve.data_path = "location"
    box.delta_location = (0, 0, 0)
    assert_rotates_about_origin([box], frame)


@pytest.mark.parametrize("frame", [1, 23])
def test_adopt_orientation_advises_selecting_animated_parent(frame):
    parent = add_object("Parent")
    insert_keyframes(parent, "rotation_euler", {1: (0, 0, 0), 40: (0.3, 0, 1)})
    parts = [add_box("Part", location=location) for location in ((2, 0, 0), (0, 3, 0))]
    for part in parts:
        part.parent = parent
    set_frame(frame)
    assert_rejected(parts, 'depends on "Parent".*Select')
    assert_rotates_about_origin([*parts, parent], frame)


@pytest.mark.parametrize("frame", [1, 23])
def test_adopt_orientation_advises_baking_rigid_body_to_keyframes(frame):
    select_objects(box := add_box("Box"))
    bpy.ops.rigidbody.object_add()
    for simulated_frame in range(1, frame + 1):
        set_frame(simulated_frame)
    assert_rejected([box], 'rigid body simulation of "Box".*Bake to Keyframes')
    bake_action(box)  # This and the next step stand in for Bake to Keyframes.
    bpy.ops.rigidbody.object_remove()
    assert_rotates_about_origin([box], frame)
