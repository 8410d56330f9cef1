"""`find_flips`: the findings in one action, and which unassigned actions it searches."""

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.blender.actions import ActionIndex
from support import assert_close, get_shared_file
from support.animation import add_rotation_keyframes, make_z_quaternions
from support.cases import add_armature, insert_keyframes
from support.scenes import MODES, add_object, get_keyframes

pytestmark = pytest.mark.usefixtures("empty_scene")


def add_orphaned_action(rig_name, bone_names, keyed_count):
    """Key a sign flip on the first `keyed_count` bones of a new rig, and delete the rig."""
    rig = add_armature(rig_name, bone_names)
    for name in bone_names[:keyed_count]:
        insert_keyframes(rig.pose.bones[name], "rotation_quaternion", {1: (1, 0, 0, 0), 2: (-1, 0.01, 0, 0)})
    action = rig.animation_data.action
    action.use_fake_user = True
    bpy.data.objects.remove(rig)
    return action


def list_bone_names(prefix, shared_count):
    return [f"{'Shared' if index < shared_count else prefix}{index}" for index in range(20)]


@pytest.mark.parametrize(
    ("old_name", "shared_count", "keyed_count"),
    [("Cow", 2, 20), ("Cow", 14, 20), ("Cow", 2, 2), ("Dancer", 2, 20)],
)
def test_find_flips_ignores_action_of_unrelated_armature(old_name, shared_count, keyed_count):
    action = add_orphaned_action(old_name, list_bone_names("Leg", shared_count), keyed_count)
    dancer = add_armature("Dancer", list_bone_names("Arm", shared_count))
    assert scene.find_flips([dancer], animation="all") == []
    assert ActionIndex().find_orphans() == [action.name]


def test_find_flips_uses_action_of_identical_skeleton():
    add_orphaned_action("Import", list_bone_names("Arm", 0), 20)
    dancer = add_armature("Dancer", list_bone_names("Arm", 0))
    assert len(scene.find_flips([dancer], animation="all")) == 20


def summarize_findings(*targets):
    return [(finding.kind, finding.frame, finding.certain) for finding in scene.find_flips(targets)]


def make_z_eulers(degrees):
    return [(0, 0, angle) for angle in degrees]


@pytest.mark.parametrize("mode", MODES[:6])
@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    ("interval", "degrees"),
    [
        (24, [0, 360, 720]),
        (3, [0, 360, 720]),
        (100, [0, 360]),
        (20, [0, 0, -360, -360]),
        (12, [0, 270]),
        (30, [0, 400, 800]),
        (1, 200 * np.arange(12)),
        (1, 360 * np.arange(9)),
        (1, 12 * np.arange(24) ** 2),
    ],
    ids=lambda value: str(value)[:12],
)
def test_find_flips_ignores_euler_spin(interval, degrees, axis, mode):
    assert (
        summarize_findings(
            add_rotation_keyframes(
                mode, 1 + interval * np.arange(len(degrees)), np.outer(degrees, np.eye(3)[axis])
            )
        )
        == []
    )


@pytest.mark.parametrize("step", [90, 120, 179, 180, 240])
def test_find_flips_ignores_quaternion_spin(step):
    assert (
        summarize_findings(
            add_rotation_keyframes("QUATERNION", range(1, 70, 10), make_z_quaternions(step * np.arange(7)))
        )
        == []
    )


def test_find_flips_ignores_baked_quaternion_spin():
    assert (
        summarize_findings(
            add_rotation_keyframes("QUATERNION", range(20), make_z_quaternions(300 * np.arange(20)))
        )
        == []
    )


def test_find_flips_marks_single_axis_gimbal_and_cut_uncertain():
    cut, spike = (
        add_rotation_keyframes("XYZ", range(30), make_z_eulers(90 * mask))
        for mask in (np.arange(30) > 9, np.arange(30) == 20)
    )
    near_gimbal_lock = add_rotation_keyframes("XYZ", [1, 2], [(20, 82, 40), (20, 88, 40)])
    assert summarize_findings(near_gimbal_lock, cut, spike) == [
        ("gimbal", 1, False),
        ("pop", 19, True),
        ("pop", 9, False),
    ]


def test_find_flips_ignores_constant_interpolation():
    signs = np.array([1, -1, 1, 1, -1] * 4)[:, None]
    quaternions = add_rotation_keyframes(
        "QUATERNION", range(20), make_z_quaternions([0] * 10 + [140] * 10) * signs, interpolation="CONSTANT"
    )
    angles = add_rotation_keyframes(
        "XYZ", range(3), [(0, 0, 170), (0, 90, -170), (50, 0, 0)], interpolation="CONSTANT"
    )
    assert summarize_findings(quaternions, angles) == []


def test_find_flips_ranks_euler_orders_by_clearance():
    frames = np.arange(1, 42)
    rotations = Rotation.from_euler(
        "zyx", np.column_stack([0 * frames + 3, 48.5 + 2 * frames, frames / 9]), True
    )
    obj = add_rotation_keyframes("XYZ", frames, np.degrees(np.unwrap(rotations.as_euler("xyz"), axis=0)))
    (finding,) = scene.find_flips([obj])
    clearance = {
        order: 90 - np.abs(rotations.as_euler(order.lower(), True)[:, 1]).max() for order in MODES[:6]
    }
    assert (finding.kind, finding.certain) == ("gimbal", True)
    assert_close(
        [np.degrees(angle) for _, angle in finding.orders],
        [clearance[order] for order, _ in finding.orders],
        0.5,
    )
    assert finding.orders[0][1] == max(angle for _, angle in finding.orders)


def test_find_flips_reports_pop_only_at_its_source(empty_scene):
    degrees = np.arange(40.0) + 70 * (np.arange(40) == 19)
    source = add_rotation_keyframes("XYZ", range(1, 41), make_z_eulers(degrees))
    follower = add_object("Follower")
    empty_scene.frame_end = 40
    follower.constraints.new("COPY_ROTATION").target = source
    child = add_object(parent=follower)
    child.constraints.new("LIMIT_SCALE")
    empty_scene.frame_set(7)
    source.rotation_euler.x = 1
    keyframes = get_keyframes(source)
    assert [
        (finding.target, finding.kind, finding.frame, finding.end)
        for finding in scene.find_flips([source, follower, child])
    ] == [
        (source, "pop", 19, 21),
        (follower, "pop", 19, 21),
    ]
    assert (scene.repair_flips([source]), get_keyframes(source)) == ([], keyframes)
    assert (empty_scene.frame_current, source.rotation_euler.x) == (7, 1)


def test_find_flips_reports_keyframes_of_other_rotation_mode():
    obj = add_rotation_keyframes("XYZ", [3, 11], make_z_eulers([170, -170]))
    obj.rotation_mode = "QUATERNION"
    assert summarize_findings(obj) == [("unused-keys", 3, True)]


def test_find_flips_reports_only_gimbal_in_walk_capture():
    bpy.ops.import_anim.bvh(filepath=str(get_shared_file("samples/motion/AV_8Walk_Meredith_HVHA_Rep1.bvh")))
    assert {(finding.target.name, finding.kind) for finding in scene.find_flips([bpy.context.object])} == {
        ("Hips", "gimbal")
    }
