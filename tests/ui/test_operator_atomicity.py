"""An edit that is interrupted at a random line, or that fails its dry run, leaves the file unchanged."""

import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from rotation_inspector.features.gallery.meshes import enable_nodes
from support import make_rotation
from support.actions import store_action
from support.models import add_asymmetric_mesh, add_skinned_rig
from support.scene_state import assert_atomic, assert_unchanged, capture_state
from support.scenes import add_armature, add_object, add_spin_keyframes, enter_pose_mode, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def add_hierarchy():
    """Add and select an animated parent with an unkeyed change, its child, and an unanimated object."""
    parent = add_object("Parent", location=(1, 2, 3))
    add_spin_keyframes(parent)
    child = add_object("Child", (10, 20, 30), parent=parent, location=(1, 0, 0))
    select_objects(parent, child, add_object("Unanimated", (5, 0, 0), rotation_mode="ZYX"))
    parent.rotation_euler.x = 0.3


EDITS = {
    "set": lambda: ops.set_rotation(orientation="upLeft"),
    "snap": lambda: ops.snap(),
    "turn": lambda: ops.turn(axis="X"),
    "turn_together": lambda: ops.turn(axis="Y", together=True),
    "paste": lambda: ops.paste(text="Quaternion((0.5, 0.5, 0.5, 0.5))"),
    "write": lambda: scene.write(bpy.data.objects["Child"], make_rotation("x", 50)),
    "write_many": lambda: scene.write_many(list(bpy.data.objects), make_rotation("x", 50)),
}


@pytest.mark.parametrize("auto_key", [False, True])
@pytest.mark.parametrize("name", EDITS)
def test_object_edit_is_atomic(name, auto_key):
    def set_up_edit():
        add_hierarchy()
        bpy.context.scene.tool_settings.use_keyframe_insert_auto = auto_key
        return EDITS[name]

    assert_atomic(set_up_edit, points=15, seed=auto_key)


def test_bone_edit_is_atomic():
    def set_up_edit():
        add_spin_keyframes((rig := add_armature(3)).pose.bones[0])
        enter_pose_mode(rig, "Bone0", "Bone2")
        bpy.context.scene.tool_settings.use_keyframe_insert_auto = True
        return EDITS["turn"]

    assert_atomic(set_up_edit)


def add_unrelated_data_blocks():
    """Add data-blocks whose values differ from their keyframes. Return a function that reads those values."""
    material = bpy.data.materials.new("Unrelated")
    world = bpy.data.worlds.new("Unrelated")
    add_asymmetric_mesh("Unrelated", location=(9, 0, 0)).data.materials.append(material)
    bpy.context.scene.world = world
    light = add_object("Lamp", data=bpy.data.lights.new("Lamp", "POINT")).data
    roughness = enable_nodes(material).nodes["Principled BSDF"].inputs["Roughness"]
    channels = (roughness, "default_value"), (material, "metallic"), (world.mist_settings, "start")
    channels += (light, "energy"), (bpy.context.scene.render, "motion_blur_shutter")
    for owner, name in channels:
        owner.keyframe_insert(name, frame=1)
    bpy.context.scene.frame_set(3)
    for owner, name in channels:
        setattr(owner, name, 0.123)
    return lambda: [round(getattr(owner, name), 5) for owner, name in channels]


def add_model():
    """Add a model with meshes, shape keys, normals, a curve, bones, modifiers and a stashed action."""
    root = add_asymmetric_mesh("Root", degrees=(90, 0, 0))
    root.keyframe_insert("rotation_euler")
    store_action(root, "stashed")
    add_skinned_rig(np.random.default_rng(0), parent=root)
    with_shape_keys = add_asymmetric_mesh("Shaped", parent=root)
    with_shape_keys.shape_key_add()
    with_shape_keys.shape_key_add().data[0].co = (1, 2, 3)
    with_shape_keys.modifiers.new("Mirror", "MIRROR").use_axis = (False, True, False)
    shared = add_asymmetric_mesh("Shared", parent=root)
    shared.data.normals_split_custom_set_from_vertices([(0, 0.6, 0.8)] * 8)
    add_object("Twin", (0, 90, 0), data=shared.data, parent=root)
    curve = bpy.data.curves.new("Wire", "CURVE")
    curve.dimensions = "3D"
    curve.splines.new("BEZIER").bezier_points[0].co = (1, 2, 3)
    add_object("Wire", data=curve, parent=root)
    hidden = add_asymmetric_mesh("Hidden", parent=root)
    select_objects(root)
    hidden.hide_viewport = True
    return root


@pytest.mark.parametrize("use_operator", [False, True])
def test_apply_rotation_is_atomic(use_operator):
    def set_up_edit():
        add_unrelated_data_blocks()
        root = add_model()
        return ops.apply_rotation if use_operator else lambda: scene.apply_rotation(root, for_fbx=True)

    assert_atomic(set_up_edit, points=25, seed=use_operator)


def test_apply_rotation_preserves_unkeyed_values_of_other_data_blocks():
    get_values = add_unrelated_data_blocks()
    scene.apply_rotation(add_model())
    assert get_values() == [0.123] * 5


@pytest.mark.parametrize(
    "operation",
    [
        scene.read,
        lambda obj: scene.add_gallery(model=obj.parent),
        lambda obj: scene.apply_rotation(obj.parent),
    ],
    ids=["read", "gallery", "apply"],
)
def test_evaluation_preserves_unkeyed_pose_of_hidden_object(operation):
    add_spin_keyframes(obj := add_asymmetric_mesh(parent=add_asymmetric_mesh("Root", degrees=(90, 0, 0))))
    bpy.context.view_layer.update()
    obj.rotation_euler.z = 1
    obj.hide_viewport = True
    operation(obj)
    assert obj.rotation_euler.z == 1


def test_apply_rotation_leaves_file_unchanged_after_failed_dry_run():
    add_unrelated_data_blocks()
    root = add_model()
    root.modifiers.new("Twist", "SIMPLE_DEFORM").deform_axis = "Z"
    before = capture_state()
    with pytest.raises(RotationError, match='modifier "Twist"'):
        scene.apply_rotation(root)
    assert_unchanged(before)
