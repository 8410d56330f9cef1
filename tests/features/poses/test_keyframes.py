"""`write_keys` and `key_poses`, with Blender's evaluated poses compared against SciPy."""

import bpy
import numpy as np
import pytest
from mathutils import Euler, Matrix
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.fcurves import get_fcurves
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.features.poses import keyframes
from rotation_inspector.features.poses.keyframes import key_poses
from support import assert_close, make_random_rotations, make_rotation
from support.actions import assign_action
from support.animation import add_rotation_keyframes, make_z_quaternions, measure_travel
from support.cases import insert_keyframes
from support.scene_state import assert_atomic, assert_unchanged, capture_state
from support.scenes import (
    MODES,
    add_armature,
    add_object,
    add_spin_keyframes,
    get_keyframes,
    get_world_rotation,
)

pytestmark = pytest.mark.usefixtures("empty_scene")


def make_random_walk(count, seed, degrees=25):
    """Return `count` matrices of a random walk with momentum, in steps of `degrees`."""
    rng = np.random.default_rng(seed)
    velocities = rng.normal(size=3) + rng.normal(0, 0.3, (count, 3)).cumsum(axis=0)
    rotation = Rotation.identity()
    rotations = []
    for velocity in velocities:
        rotation = rotation * Rotation.from_rotvec(
            degrees * velocity / np.linalg.norm(velocity), degrees=True
        )
        rotations.append(rotation)
    return Rotation.concatenate(rotations).as_matrix()


def sample_frames(target, frames, read_value=get_world_rotation):
    values = []
    for frame in frames:
        bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)
        values.append(read_value(target))
    return values


def find_repairable_flips(target):
    findings = scene.find_flips([target])
    return [finding.description for finding in findings if finding.kind in ("sign-flip", "euler-jump")]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(4))
def test_write_keys_plays_back_without_flips(seed, mode):
    target = add_armature().pose.bones[1] if seed % 2 else add_object(delta_rotation_euler=(0.3, 0.2, 0))
    target.rotation_mode = mode
    frames = -3 + np.arange(200) * [1, 0.25, 4, 1][seed]
    rotations = make_random_walk(200, seed)
    scene.write_keys(target, frames, rotations)
    assert_close(sample_frames(target, frames[::7]), rotations[::7], 2e-5)
    assert target.rotation_mode == mode
    assert find_repairable_flips(target) == []
    assert {
        point.interpolation for fcurve in get_fcurves(target.id_data) for point in fcurve.keyframe_points
    } == {"LINEAR"}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axis", "xyz")
def test_write_keys_is_continuous_through_gimbal_lock(axis, mode):
    obj = add_object(rotation_mode=mode)
    scene.write_keys(obj, range(25), [make_rotation(axis, 30 * step) for step in range(25)])
    assert measure_travel(obj, 0, 24, 97) == pytest.approx(720, abs=0.1)


@pytest.mark.parametrize("parenting", ["object", "bone", "bone parent", "child of", "hidden", "mirrored"])
def test_write_keys_compensates_animated_parent(parenting):
    rig = add_armature()
    add_spin_keyframes(rig, 30, 200)
    add_spin_keyframes(rig.pose.bones[0], 30, -90)
    rig.scale = (-1, 2, 3) if parenting == "mirrored" else (1, 2, 3) if parenting == "object" else (2, 2, 2)
    target = (
        rig.pose.bones[1]
        if parenting == "bone"
        else add_object(parent=None if parenting == "child of" else rig)
    )
    if parenting == "bone parent":
        target.parent_type, target.parent_bone = "BONE", "Bone1"
    if parenting == "child of":
        target.constraints.new("CHILD_OF").target = rig
    rig.hide_viewport = target.id_data.hide_viewport = parenting == "hidden"
    frames = 1 + np.arange(20) * 1.3
    rotations = make_random_walk(20, 0)
    scene.write_keys(target, frames, rotations)
    rig.hide_viewport = target.id_data.hide_viewport = False
    assert_close(
        sample_frames(
            target,
            frames,
            (lambda item: scene.read(item).matrix) if parenting == "mirrored" else get_world_rotation,
        ),
        rotations,
        2e-5,
    )


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_write_keys_round_trips_in_each_space_and_convention(space, convention):
    camera = add_object(data=bpy.data.cameras.new("Camera"), parent=add_object(degrees=(10, 20, 30)))
    rotations = make_random_rotations(3, 0).as_matrix()
    scene.write_keys(camera, [7, 2, 4], rotations, space, convention)
    assert_close(
        sample_frames(camera, [7, 2, 4], lambda item: scene.read(item, space, convention).matrix),
        rotations,
        1e-5,
    )


@pytest.mark.parametrize("preserved_frames", [[1], [30], [1, 30]])
@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION"])
def test_write_keys_preserves_and_joins_keyframes_outside_range(mode, preserved_frames, empty_scene):
    degrees = np.full(len(preserved_frames) + 2, 400)
    obj = add_rotation_keyframes(
        mode,
        [*preserved_frames, 10, 15.5],
        make_z_quaternions(degrees) if mode == "QUATERNION" else np.outer(degrees, (0, 0, 1)),
    )
    obj.keyframe_insert("location", frame=12)
    other = add_rotation_keyframes("XYZ", [1, 9], [(0, 0, 0), (0, 0, 50)])
    empty_scene.frame_set(12)
    other.rotation_euler.x = 1
    before = get_keyframes(obj)
    scene.write_keys(obj, range(10, 21), [make_rotation("z", 30 + step) for step in range(11)])
    assert empty_scene.frame_current == 12
    assert other.rotation_euler.x == 1
    assert_close(get_world_rotation(obj), make_rotation("z", 32))
    for channel, points in get_keyframes(obj).items():
        expected_frames = [12] if channel[0] == "location" else sorted([*preserved_frames, *range(10, 21)])
        assert [point[0][0] for point in points] == expected_frames
        assert [point[0] for point in points if point[0][0] in preserved_frames] == [
            point[0] for point in before[channel] if point[0][0] in preserved_frames
        ]
    assert measure_travel(obj, 1, 30) < 21


@pytest.mark.parametrize("mode", ["XYZ", "ZXY", "QUATERNION"])
def test_write_keys_rotates_hinge_within_locks(mode):
    obj = add_object(rotation_mode=mode, lock_rotation=(True, False, True))
    obj.lock_rotations_4d = False
    rotations = [make_rotation("y", 40 * step) for step in range(12)]
    scene.write_keys(obj, range(12), rotations)
    assert_close(sample_frames(obj, range(12)), rotations, 1e-5)
    assert measure_travel(obj, 0, 11, 45) == pytest.approx(440, abs=0.1)


def lock_axis(obj):
    obj.lock_rotation[0] = True
    return "on frame 6: its rotation is locked on X"


def add_limit_constraint(obj):
    obj.constraints.new("LIMIT_ROTATION").use_limit_x = True
    return 'constraint "Limit Rotation"'


def add_driver(obj):
    obj.driver_add("rotation_euler", 0).driver.expression = "0"
    return "a driver sets its rotation"


def lock_fcurve(obj):
    add_spin_keyframes(obj)
    get_fcurves(obj)[1].lock = True
    return "curves are locked"


def mute_fcurve(obj):
    add_spin_keyframes(obj)
    get_fcurves(obj)[2].mute = True
    return "overrides the keyframes"


def share_action(obj):
    add_spin_keyframes(obj)
    obj.copy().name = "Twin"
    return '"Twin" also uses the action'


def add_degenerate_parent(obj):
    obj.parent = add_object(scale=(0, 0, 1))
    return "too flat"


@pytest.mark.parametrize(
    "add_restriction",
    [
        lock_axis,
        add_limit_constraint,
        add_driver,
        lock_fcurve,
        mute_fcurve,
        share_action,
        add_degenerate_parent,
    ],
)
def test_write_keys_rejects_restricted_target(add_restriction, empty_scene):
    message = add_restriction(obj := add_object())
    empty_scene.frame_set(3)
    rotations = [make_rotation("z", 10 * step) @ make_rotation("x", 20 * (step == 6)) for step in range(20)]
    before = capture_state()
    with pytest.raises(RotationError, match=message):
        scene.write_keys(obj, range(20), rotations)
    assert_unchanged(before)


def get_matrix_in_space(target, space):
    """Return the 4×4 transform of `target` in `space`, computed from Blender's matrices."""
    if space == "basis":
        return np.array(target.matrix_basis)

    def get_world_transform(item):
        return item.id_data.matrix_world @ item.matrix if hasattr(item, "bone") else item.matrix_world

    return np.array(
        get_world_transform(target)
        if space == "world"
        else get_world_transform(target.parent).inverted() @ get_world_transform(target)
    )


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("kind", ["object", "bone"])
@pytest.mark.parametrize("parent_moves", [False, True])
def test_key_poses_keys_positions_in_same_space(kind, space, parent_moves):
    if kind == "bone":
        target = add_armature().pose.bones[1]
        target.id_data.matrix_basis = Matrix.LocRotScale((1, 2, 3), Euler((1, 0.5, 0)), (2, 2, 2))
    else:
        parent = add_object("Parent", (-90, 0, 20), location=(1, 2, 3), scale=(2, 2, 2))
        target = add_object(parent=parent, delta_location=(0, 1, 0))
        target.matrix_parent_inverse = Matrix.LocRotScale((0, 0, 4), Euler((0, 1, 0)), None)
    if parent_moves:
        add_spin_keyframes(target.parent)
    frames = np.arange(1.0, 13)
    rotations = make_random_walk(12, 0)
    positions = np.random.default_rng(0).normal(0, 5, (12, 3))
    key_poses(target, frames, rotations, space, positions)
    actual = np.array(sample_frames(target, frames, lambda item: get_matrix_in_space(item, space)))
    assert_close(actual[:, :3, 3], positions, 1e-4)
    assert_close(
        actual[:, :3, :3] / np.linalg.norm(actual[:, :3, :1], axis=1, keepdims=True), rotations, 1e-4
    )


def test_key_poses_rejects_locked_location_with_suggestion():
    obj = add_object(lock_location=(False, True, False))
    with pytest.raises(RotationError, match="frame 2: its location is locked on Y") as exc_info:
        key_poses(
            obj, np.array([1.0, 2]), make_random_walk(2, 0), "world", np.array([[1.0, 0, 0], [1, 1, 0]])
        )
    assert [suggestion.options for suggestion in exc_info.value.suggestions] == [{"location": False}]


def test_write_keys_preserves_scene_camera_despite_markers(empty_scene):
    first, second = (add_object(name, data=bpy.data.cameras.new(name)) for name in ("First", "Second"))
    empty_scene.timeline_markers.new("Cut", frame=3).camera = second
    empty_scene.camera = first
    scene.write_keys(add_object(), range(1, 6), make_random_walk(5, 0))
    assert empty_scene.camera == first


@pytest.mark.parametrize("kind", ["new", "keyed", "hidden bone"])
def test_key_poses_is_atomic_on_interrupt(kind):
    def set_up():
        target = add_armature().pose.bones[1] if kind == "hidden bone" else add_object(parent=add_object())
        add_spin_keyframes(target.parent)
        if kind == "keyed":
            add_spin_keyframes(target)
        bpy.context.view_layer.update()
        target.parent.rotation_euler.x = 0.5  # unkeyed
        bpy.context.view_layer.update()
        target.id_data.hide_viewport = kind == "hidden bone"
        return lambda: key_poses(target, np.arange(3.0, 9), make_random_walk(6, 0), "world", np.eye(6, 3))

    assert_atomic(set_up, points=40)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([1, 2], "each of the 2 frames"),
        ([1, 2, 2.005], "would merge"),
        ([1, 1e6, 1e6 + 0.02], "would merge"),
        ([1, 2, 1.7e9], "index 2.*subtract the first"),
        ([1, np.nan, 3], "index 1"),
        ([[1, 2, 3]], "shape \\(n,\\), got \\(1, 3\\)"),
        ("abc", "real numbers"),
    ],
)
def test_write_keys_rejects_invalid_frames(frames, message):
    with pytest.raises(RotationError, match=message):
        scene.write_keys(add_object(), frames, [np.eye(3)] * 3)
    assert not bpy.data.actions


def test_write_keys_accepts_empty_frames():
    scene.write_keys(obj := add_object(), [], [])
    assert obj.animation_data is None


def add_intermittent_constraint(obj):
    constraint = obj.constraints.new("COPY_ROTATION")
    constraint.target = add_object("Target", (70, 0, 0))
    insert_keyframes(constraint, "influence", {30: 0, 31: 1, 45: 1, 46: 0})


def add_driven_constraint(obj):
    constraint = obj.constraints.new("COPY_ROTATION")
    constraint.target = add_object("Target", (70, 0, 0))
    constraint.driver_add("influence").driver.expression = "30 < frame < 46"


def add_restricted_modifier(obj):
    obj.keyframe_insert("rotation_euler", frame=1)
    modifier = get_fcurves(obj)[0].modifiers.new("GENERATOR")
    modifier.use_restricted_range, modifier.frame_end, modifier.frame_start = True, 45, 31


def add_locked_keyed_channel(obj):
    insert_keyframes(obj, "rotation_euler", {30: (0, 0, 0), 31: (1, 0, 0), 45: (1, 0, 0), 46: (0, 0, 0)})
    obj.lock_rotation[0] = True


@pytest.mark.parametrize(
    ("add_override", "message"),
    [
        (add_intermittent_constraint, "Copy Rotation"),
        (add_driven_constraint, "Copy Rotation"),
        (add_restricted_modifier, "overrides the keyframes"),
        (add_locked_keyed_channel, "locked on X"),
    ],
)
def test_write_keys_rejects_override_on_some_frames(add_override, message, empty_scene):
    add_override(obj := add_object())
    empty_scene.frame_set(1)
    before = capture_state()
    with pytest.raises(RotationError, match=f"frame 31: .*{message}"):
        scene.write_keys(obj, range(1, 102), [make_rotation("z", frame) for frame in range(101)])
    assert_unchanged(before)


def test_write_keys_compensates_intermittent_constraint_on_parent(empty_scene):
    obj = add_object(parent=add_object("Parent"))
    add_intermittent_constraint(obj.parent)
    empty_scene.frame_set(1)
    rotations = [make_rotation("z", frame) for frame in range(101)]
    scene.write_keys(obj, range(1, 102), rotations)
    assert_close(sample_frames(obj, range(1, 102)), rotations, 2e-5)


def test_write_keys_evaluates_few_frames_of_static_scene(monkeypatch):
    frame_counts = []
    sample_transforms = keyframes.sample_transforms

    def count_frames(targets, frames, *args, **kwargs):
        frame_counts.append(len(frames))
        return sample_transforms(targets, frames, *args, **kwargs)

    monkeypatch.setattr(keyframes, "sample_transforms", count_frames)
    scene.write_keys(
        add_object(parent=add_object("Parent", (10, 20, 30))), range(500), make_random_walk(500, 0)
    )
    assert sum(frame_counts) == 5


@pytest.mark.parametrize("blend_type", ["ADD", "REPLACE"])
def test_write_keys_accepts_frames_outside_nla_strip(blend_type):
    obj = add_rotation_keyframes("XYZ", [1, 7], [(0, 0, 0), (50, 0, 0)])
    animation_data = obj.animation_data
    animation_data.nla_tracks.new().strips.new("Strip", 33, animation_data.action).extrapolation = "NOTHING"
    animation_data.action, animation_data.action_blend_type = None, blend_type
    rotations = [make_rotation("z", 10), make_rotation("z", 30)]
    scene.write_keys(obj, [1, 5], rotations)
    assert_close(sample_frames(obj, [1, 5]), rotations, 2e-5)


def test_write_keys_uses_action_frames_under_time_stretching(empty_scene):
    empty_scene.render.frame_map_new = 200
    add_spin_keyframes(parent := add_object("Parent"), 30)
    obj, rotations = add_object(parent=parent), make_random_walk(3, 0)
    scene.write_keys(obj, [2, 10, 20], rotations)
    assert_close(sample_frames(obj, [4, 20, 40]), rotations, 2e-5)


def get_backup_names():
    return [action.name for action in bpy.data.actions if action.use_fake_user]


def test_write_keys_backs_up_replaced_user_keyframes():
    obj = add_rotation_keyframes("XYZ", [1, 20, 40], [(0, 0, 0), (44, 0, 0), (0, 0, 0)])
    action, expected = obj.animation_data.action, get_keyframes(obj)
    for seed in range(3):
        scene.write_keys(obj, [1, 30], make_random_walk(2, seed))
    assert obj.animation_data.action == action
    assert get_backup_names() == [f"{action.name} Backup"]
    assign_action(obj, bpy.data.actions[f"{action.name} Backup"])
    assert get_keyframes(obj) == expected


def test_write_keys_backs_up_own_keyframes_only_after_user_edit():
    obj = add_object()
    for seed in range(3):
        scene.write_keys(obj, range(seed, 10), make_random_walk(10 - seed, seed))
    assert get_backup_names() == []
    get_fcurves(obj)[0].keyframe_points[5].interpolation = "BEZIER"
    scene.write_keys(obj, range(10), make_random_walk(10, 0))
    assert len(get_backup_names()) == 1


def test_write_keys_backs_up_user_keyframes_outside_previous_call():
    obj = add_rotation_keyframes("XYZ", [40], [(44, 0, 0)])
    scene.write_keys(obj, [1, 30], make_random_walk(2, 0))
    assert get_backup_names() == []
    scene.write_keys(obj, [1, 50], make_random_walk(2, 0))
    assert len(get_backup_names()) == 1


def test_write_keys_backs_up_armature_once_for_all_bones():
    rig = add_armature(4)
    for bone in rig.pose.bones:
        add_spin_keyframes(bone)
    for bone in rig.pose.bones:
        scene.write_keys(bone, range(10), make_random_walk(10, 0))
    assert len(get_backup_names()) == 1
