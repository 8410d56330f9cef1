"""Tests of `scene.write` and `scene.write_many`."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix
from scipy.linalg import polar

from rotation_inspector import RotationError, cube_orientations, scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import assert_close, make_random_rotations, make_rotation
from support.scenes import (
    MODES,
    add_armature,
    add_collection,
    add_object,
    add_spin_keyframes,
    get_world_matrix,
    get_world_rotation,
)

pytestmark = pytest.mark.usefixtures("empty_scene")

INHERIT_SCALE_MODES = ["FULL", "FIX_SHEAR", "ALIGNED", "AVERAGE", "NONE", "NONE_LEGACY"]


def build_random_hierarchy(rng):
    """Return {target: parent} for two objects, three bones, an object on a bone, and its child."""
    root, rig = add_object(), add_armature(3, rng.integers(1000))
    rig.parent = root
    bone_child = add_object(parent=rig, parent_type="BONE", parent_bone="Bone2")
    chain = [root, rig, *rig.pose.bones, bone_child, add_object(parent=bone_child)]
    for target in chain:
        target.rotation_mode = str(rng.choice(MODES))
        target.location, target.rotation_euler = rng.normal(size=3), rng.uniform(-7, 7, 3)
        target.rotation_quaternion, target.rotation_axis_angle = rng.normal(size=(2, 4))
        target.scale = rng.uniform(0.6, 1.7, 3) * rng.choice([1, 1, 1, -1], 3)
        if isinstance(target, bpy.types.PoseBone):
            target.bone.inherit_scale = str(rng.choice(INHERIT_SCALE_MODES))
            target.bone.use_inherit_rotation = bool(rng.integers(3))
        else:
            target.delta_rotation_euler = rng.normal(size=3)
            target.delta_rotation_quaternion = rng.normal(size=4)
            target.delta_scale = rng.uniform(0.8, 1.2, 3) * rng.choice([1, 1, 1, 1, -1], 3)
            parent_inverse = make_rotation(rng.normal(size=3), 70) * rng.uniform(0.7, 1.4, 3)
            target.matrix_parent_inverse = Matrix(parent_inverse).to_4x4()
    return dict(zip(chain, [None, *chain], strict=False))


def get_scale_signs(target):
    return np.sign(target.scale) * np.sign(getattr(target, "delta_scale", 1))


def compute_expected_rotation(target, parents, space):
    matrix, signs = get_world_matrix(target), get_scale_signs(target)
    if space == "basis":
        matrix = np.array(target.matrix_basis)[:3, :3]
    elif space == "parent" and parents[target]:
        matrix = np.linalg.inv(get_world_matrix(parents[target])) @ matrix
    while space == "world" and (target := parents[target]):
        signs = signs * get_scale_signs(target)
    if np.linalg.det(matrix) < 0:
        matrix = matrix * (signs if signs.prod() < 0 else [-1, 1, 1])
    return polar(matrix)[0]


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("seed", range(25))
def test_write_many_round_trips_random_hierarchies(seed, space):
    rng = np.random.default_rng(seed)
    parents = build_random_hierarchy(rng)
    targets = [list(parents)[index] for index in rng.permutation(7)[: rng.integers(1, 8)]]
    rotations = make_random_rotations(len(targets), seed).as_matrix()
    before = [(member.location[:], member.scale[:], member.rotation_mode) for member in parents]
    scene.write_many(targets, rotations, space, "blender")
    for target, rotation in zip(targets, rotations, strict=True):
        assert_close(compute_expected_rotation(target, parents, space), rotation, 1e-5)
        assert_close(scene.read(target, space).matrix, rotation, 1e-5)
    assert [(member.location[:], member.scale[:], member.rotation_mode) for member in parents] == before


@pytest.mark.parametrize("scale", [(1, 0, 2), (-1, 2, 0), (-1, -1, 1)])
@pytest.mark.parametrize("parent_scale", [(1, 1, 1), (2, -1, 0.5)])
def test_write_preserves_zero_and_negative_scales(scale, parent_scale):
    obj = add_object(scale=scale, parent=add_object(degrees=(10, 20, 30), scale=parent_scale))
    scene.write(obj, make_rotation((1, 2, 3), 100))
    assert_close(scene.read(obj).matrix, make_rotation((1, 2, 3), 100), 1e-5)
    assert obj.scale[:] == scale


def test_write_handles_flattened_parent():
    obj = add_object(parent=add_object(degrees=(10, 20, 30), scale=(1, 2, 0)))
    scene.write(obj, make_rotation((1, 2, 3), 100))
    assert_close(scene.read(obj).matrix, make_rotation((1, 2, 3), 100), 1e-5)


def test_write_many_accepts_any_container():
    collection = add_collection("Group")
    objects = [add_object(collection=collection, rotation_mode=mode) for mode in MODES]
    for degrees, targets in enumerate(
        (collection, collection.objects, iter(objects), [*objects, objects[0]])
    ):
        scene.write_many(targets, make_rotation("x", degrees + 1))
        assert_close([get_world_matrix(member) for member in objects], [make_rotation("x", degrees + 1)] * 8)
    scene.write_many([], [])
    with pytest.raises(RotationError, match="listed twice"):
        scene.write_many(objects[:1] * 2, [make_rotation("x", 1), make_rotation("x", 2)])
    with pytest.raises(RotationError, match="a list or a Collection"):
        scene.write_many(objects[0], np.eye(3))


def test_write_compensates_for_child_of_constraint():
    obj = add_object()
    constraint = obj.constraints.new("CHILD_OF")
    constraint.target, constraint.set_inverse_pending = add_object(degrees=(10, 50, 0)), False
    scene.write(obj, make_rotation("z", 70))
    assert_close(get_world_rotation(obj), make_rotation("z", 70), 1e-5)


def test_write_chooses_nearest_channel_values():
    obj = add_object(degrees=(0, 120, 340))
    scene.write(obj, make_rotation("z", -10) @ make_rotation("y", 125))
    assert_close(np.degrees(obj.rotation_euler), [0, 125, 350], 1e-4)
    obj.rotation_mode, obj.rotation_quaternion = "QUATERNION", (-1, 0, 0, 0)
    scene.write(obj, make_rotation("z", 60))
    assert_close(obj.rotation_quaternion, [-(3**0.5) / 2, 0, 0, -0.5])
    obj.rotation_mode, obj.rotation_axis_angle = "AXIS_ANGLE", (np.radians(340), 0, 0, 1)
    scene.write(obj, make_rotation("z", -10))
    assert_close(obj.rotation_axis_angle, [np.radians(350), 0, 0, 1])


@pytest.mark.parametrize("mode", MODES[:6])
def test_write_snaps_axis_aligned_rotations_to_right_angles(mode):
    obj = add_object(rotation_mode=mode)
    for index, orientation in enumerate(cube_orientations()):
        obj.rotation_euler = np.random.default_rng(index).uniform(-4, 4, 3)
        scene.write(obj, orientation.matrix)
        quarter_revolutions = np.rint(np.array(obj.rotation_euler) / (np.pi / 2))
        assert obj.rotation_euler[:] == tuple(np.float32(quarter_revolutions * np.pi / 2))
        assert_close(get_world_matrix(obj), orientation.matrix)


@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION", "AXIS_ANGLE"])
@pytest.mark.parametrize("use_4d_locks", [False, True])
def test_write_rejects_only_locked_axes(mode, use_4d_locks):
    obj = add_object(rotation_mode=mode, lock_rotation=(True, False, False), lock_rotations_4d=use_4d_locks)
    scene.write(obj, make_rotation("y", 150))
    with pytest.raises(RotationError, match=f'"{obj.name}" cannot be rotated: its rotation is locked on X'):
        scene.write(obj, make_rotation("x", 20))
    assert_close(get_world_rotation(obj), make_rotation("y", 150))


def test_write_uses_unlocked_channel_in_gimbal_lock():
    obj = add_object(degrees=(0, 0, 15), lock_rotation=(False, False, True))
    scene.write(obj, make_rotation("z", 40) @ make_rotation("y", 90))
    assert_close(np.degrees(obj.rotation_euler), [-25, 90, 15], 1e-4)


def add_constraint(obj, directory):
    obj.constraints.new("COPY_ROTATION").target = add_object()
    return obj, 'the constraint "Copy Rotation"'


def add_driver(obj, directory):
    obj.driver_add("rotation_euler", 2).driver.expression = "0.5"
    return obj, "a driver"


def link_from_library(obj, directory):
    bpy.data.libraries.write(str(directory / "lib.blend"), {obj})
    with bpy.data.libraries.load(str(directory / "lib.blend"), link=True) as (_, data_to):
        data_to.objects = [obj.name]
    return data_to.objects[0], "linked from the library lib.blend"


def add_rest_position_rig(obj, directory):
    rig = add_armature()
    rig.data.pose_position = "REST"
    return rig.pose.bones[1], "Rest Position"


@pytest.mark.parametrize(
    "add_blocker", [add_constraint, add_driver, link_from_library, add_rest_position_rig]
)
def test_write_many_names_failure_and_changes_nothing(add_blocker, tmp_path, empty_scene):
    editable = add_object("Editable", degrees=(1, 2, 3))
    blocked_target, reason = add_blocker(add_object("Blocked"), tmp_path)
    bpy.context.view_layer.update()
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    before = [member.matrix_basis.copy() for member in (editable, blocked_target)]
    with pytest.raises(RotationError, match=f"{blocked_target.name}.*{reason}"):
        scene.write_many([editable, blocked_target], make_rotation("z", 70), "world", "blender")
    assert [editable.matrix_basis, blocked_target.matrix_basis] == before
    assert editable.animation_data is None


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.diag([1, 1, -1]), "mirror"),
        (np.full((3, 3), np.nan), "finite"),
        (np.zeros((3, 3)), "singular"),
        ([np.eye(3)] * 2, "one per target"),
    ],
)
def test_write_rejects_invalid_matrix(matrix, message):
    obj = add_object(rotation_euler=(1, 2, 3))
    with pytest.raises(RotationError, match=message):
        scene.write(obj, matrix)
    assert obj.rotation_euler[:] == (1, 2, 3)


@pytest.mark.parametrize("is_bone", [False, True])
def test_write_follows_auto_keying_settings(is_bone, empty_scene):
    target = add_armature().pose.bones[1] if is_bone else add_object()
    add_spin_keyframes(target)

    def is_write_persistent(frame):
        empty_scene.frame_set(frame)
        scene.write(target, make_rotation("x", 30), "basis")
        empty_scene.frame_set(frame + 1)
        empty_scene.frame_set(frame)
        return np.allclose(scene.read(target, "basis").matrix, make_rotation("x", 30), atol=1e-6)

    assert not is_write_persistent(5)
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    empty_scene.tool_settings.auto_keying_mode = "REPLACE_KEYS"
    assert not is_write_persistent(5)
    assert is_write_persistent(11)
    empty_scene.tool_settings.auto_keying_mode = "ADD_REPLACE_KEYS"
    assert is_write_persistent(5)
    assert [len(fcurve.keyframe_points) for fcurve in get_fcurves(target.id_data)] == [3, 3, 3]
