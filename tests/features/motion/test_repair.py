"""`repair_flips`: what it repairs, what it leaves unchanged, and what it rejects."""

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import assert_close, get_shared_file
from support.animation import add_rotation_keyframes, make_z_quaternions, measure_travel, sample_rotations
from support.cases import measure_travel_degrees
from support.scenes import MODES, add_armature, get_keyframes

pytestmark = pytest.mark.usefixtures("empty_scene")


def summarize_findings(*targets):
    return [(finding.kind, finding.frame, finding.certain) for finding in scene.find_flips(targets)]


def make_z_eulers(degrees):
    return [(0, 0, angle) for angle in degrees]


def make_smooth_motion(rng, mode, count):
    waves = np.sin(np.arange(count)[:, None] * rng.uniform(0.1, 0.3, 3) + rng.uniform(0, 6, 3))
    angles = waves * rng.uniform(20, 50, 3)
    rotations = Rotation.from_euler("xyz", np.add(angles, (0, 0, 110)), degrees=True)
    if mode == "QUATERNION":
        return rotations.as_quat(canonical=True)[:, [3, 0, 1, 2]]
    if mode == "AXIS_ANGLE":
        return np.column_stack(
            [rotations.magnitude(), rotations.as_rotvec() / rotations.magnitude()[:, None]]
        )
    return angles


def inject_flip(rng, mode, values, start):
    """Replace `values` from index `start` on with equivalent values for the same poses."""
    tail = values[start:]
    use_alternate_solution = rng.integers(2)
    if mode == "QUATERNION" or (mode == "AXIS_ANGLE" and use_alternate_solution):
        tail *= -1
    elif mode == "AXIS_ANGLE":
        tail[:, 0] += rng.choice([-2, 2]) * np.pi
    elif use_alternate_solution:
        tail[:, "XYZ".index(mode[1])] *= -1
        tail += rng.choice([-180, 180], 3)
    else:
        tail[:, rng.integers(3)] += rng.choice([-360, 360, 720])


@pytest.mark.parametrize("interval", [1, 4])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(4))
def test_repair_flips_restores_motion_with_injected_flips(seed, mode, interval):
    rng = np.random.default_rng([seed, MODES.index(mode)])
    frames = 1 + interval * np.arange(24)
    values = make_smooth_motion(rng, mode, 24)
    interpolation = ["BEZIER", "LINEAR"][seed % 2]
    reference = add_rotation_keyframes(mode, frames, values, interpolation=interpolation)
    starts = sorted(rng.choice(range(1, 24, 3), 3, replace=False))
    for start in starts:
        inject_flip(rng, mode, values, start)
    target = add_rotation_keyframes(
        mode, frames, values, add_armature().pose.bones[1] if seed > 1 else None, interpolation
    )
    before = sample_rotations(target, frames)
    kind = "sign-flip" if mode == "QUATERNION" else "euler-jump"
    assert summarize_findings(reference) == []
    assert summarize_findings(target) == [(kind, frames[start - 1], True) for start in starts]

    assert len(scene.repair_flips([target])) == 3
    assert_close(sample_rotations(target, frames), before, 1e-5)
    subframes = frames[:-1] + 0.4 * interval
    assert_close(sample_rotations(target, subframes), sample_rotations(reference, subframes), 1e-4)
    keyframes = get_keyframes(target.id_data)
    assert (scene.repair_flips([target]), get_keyframes(target.id_data)) == ([], keyframes)


def test_repair_flips_skips_uncertain_findings():
    targets = (
        add_rotation_keyframes("XYZ", [1, 25], make_z_eulers([0, 350])),
        add_rotation_keyframes("QUATERNION", [1, 25], make_z_quaternions([0, 240])),
    )
    keyframes = list(map(get_keyframes, targets))
    assert summarize_findings(*targets) == [("sign-flip", 1, False), ("euler-jump", 1, False)]
    assert (scene.repair_flips(targets), list(map(get_keyframes, targets))) == ([], keyframes)


def test_repair_flips_unwraps_angle_at_180_degrees():
    obj = add_rotation_keyframes("XYZ", [1, 5], make_z_eulers([170, -170]))
    assert scene.find_flips(obj)[0].description == "Thing, 1 to 5: travels 340° for a net rotation of 20°"
    scene.repair_flips(obj)
    assert measure_travel(obj, 1, 5) == pytest.approx(20, abs=0.01)


def test_repair_flips_repairs_consecutive_flips_as_one_finding():
    obj = add_rotation_keyframes(
        "QUATERNION", range(1, 9), make_z_quaternions(5 * np.arange(8)) * np.c_[[1, 1, -1, 1, -1, 1, 1, 1]]
    )
    assert [(finding.frame, finding.end) for finding in scene.find_flips([obj])] == [(2, 6)]
    scene.repair_flips([obj])
    assert measure_travel(obj, 1, 8) == pytest.approx(35, abs=0.01)


def test_repair_flips_preserves_handles_and_other_fcurves(empty_scene):
    obj = add_rotation_keyframes(
        "XYZ", [1, 11, 21, 31], [(1, 2, 160), (3, 4, 175), (5, 6, -170), (7, 8, -155)]
    )
    for point in get_fcurves(obj)[2].keyframe_points:
        point.handle_left_type = point.handle_right_type = "FREE"
        point.handle_left, point.handle_right = np.add(point.co, (-2, 0.3)), np.add(point.co, (4, 0.1))
    empty_scene.frame_set(16)
    obj.location.x = 5
    before = get_keyframes(obj)
    scene.repair_flips([obj])
    after = get_keyframes(obj)
    assert [after["rotation_euler", axis] == before["rotation_euler", axis] for axis in range(3)] == [
        True,
        True,
        False,
    ]
    for co, left, right, _, kind, _ in after["rotation_euler", 2]:
        assert_close([np.subtract(left, co), np.subtract(right, co)], [(-2, 0.3), (4, 0.1)])
        assert kind == "FREE"
    assert 170 < np.degrees(obj.rotation_euler.z) < 190


def stagger_keyframes(obj, directory):
    obj.keyframe_insert("rotation_euler", index=0, frame=15)
    return "not all keyed on the same frames"


def lock_fcurve(obj, directory):
    get_fcurves(obj)[2].lock = True
    return "locked"


def link_action(obj, directory):
    action = obj.animation_data.action
    bpy.data.libraries.write(str(directory / "lib.blend"), {action})
    with bpy.data.libraries.load(str(directory / "lib.blend"), link=True) as (_, data_to):
        data_to.actions = [action.name]
    obj.animation_data.action = data_to.actions[0]
    return "linked from the library"


def blend_action(obj, directory):
    obj.animation_data.action_influence = 0.5
    return "blends"


def add_limits_modifier(obj, directory):
    limits = get_fcurves(obj)[2].modifiers.new("LIMITS")
    limits.use_max_y, limits.max_y = True, 3.1
    return "modifier"


@pytest.mark.parametrize(
    "add_restriction", [stagger_keyframes, lock_fcurve, link_action, blend_action, add_limits_modifier]
)
def test_repair_flips_rejects_unrepairable_track(add_restriction, tmp_path):
    targets = [
        add_rotation_keyframes("XYZ", [1, 11, 21, 31], make_z_eulers([160, 175, -170, -155]))
        for _ in range(2)
    ]
    message = add_restriction(targets[1], tmp_path)
    keyframes = list(map(get_keyframes, targets))
    with pytest.raises(RotationError, match=message):
        scene.repair_flips(targets)
    assert list(map(get_keyframes, targets)) == keyframes


def test_repair_flips_supports_staggered_keyframes_and_cycles():
    obj = add_rotation_keyframes("XYZ", [1, 11, 21, 31], make_z_eulers([160, 175, -170, -160]))
    obj.rotation_euler.x = 0.3
    obj.keyframe_insert("rotation_euler", index=0, frame=26)
    get_fcurves(obj)[2].modifiers.new("CYCLES").mode_after = "REPEAT_OFFSET"
    frames = [1, 11, 21, 26, 31, 41, 51]
    before = sample_rotations(obj, frames)
    assert len(scene.repair_flips([obj])) == 1
    assert_close(sample_rotations(obj, frames), before, 1e-5)


@pytest.mark.parametrize("mode", ["XYZ", "ZXY"])
def test_repair_flips_preserves_poses_of_other_action_user(mode):
    obj = add_rotation_keyframes("XYZ", [1, 2, 3], [(10, 20, 30), (12, 22, 32), (194, 156, 214)])
    bpy.context.scene.collection.objects.link(duplicate := obj.copy())
    duplicate.rotation_mode = mode
    before = sample_rotations(duplicate, [1, 2, 3])
    if mode == "XYZ":
        assert len(scene.repair_flips([obj])) == 1
    else:
        with pytest.raises(RotationError, match="shares its action"):
            scene.repair_flips([obj])
    assert_close(sample_rotations(duplicate, [1, 2, 3]), before, 1e-5)


def test_repair_flips_repairs_nla_strip_at_scene_frame():
    animation_data = (
        obj := add_rotation_keyframes("XYZ", [1, 11, 21, 31], make_z_eulers([150, 170, -170, -150]))
    ).animation_data
    animation_data.nla_tracks.new().strips.new("Late", 101, animation_data.action)
    animation_data.action = None
    assert summarize_findings(obj) == [("euler-jump", 111, True)]
    scene.repair_flips([obj])
    assert measure_travel(obj, 111, 121) == pytest.approx(20, abs=0.01)


def test_repair_flips_repairs_only_sign_flip_in_dance_capture():
    bpy.ops.import_anim.bvh(
        filepath=str(get_shared_file("samples/motion/05_20-mb.bvh")), rotate_mode="QUATERNION"
    )
    rig = bpy.context.object
    findings = scene.find_flips([rig])
    assert [finding.description for finding in findings if finding.kind != "pop"] == [
        "Hips, 780 to 781: travels 358° for a net rotation of 1.7°"
    ]
    large_pops = {
        (finding.target.name, finding.frame)
        for finding in findings
        if finding.turn > 1 and finding.frame > 1 and finding.certain
    }
    assert large_pops == {(name, frame) for name in ("LeftUpLeg", "LeftFoot") for frame in (677, 680)}
    scene.repair_flips([rig])
    assert measure_travel(rig.pose.bones["Hips"], 780, 781) < 2


def add_turntable(mode, degrees_by_frame):
    degrees = list(degrees_by_frame.values())
    if mode == "QUATERNION":
        values = make_z_quaternions(degrees)
    elif mode == "AXIS_ANGLE":
        values = [(np.radians(angle), 0, 0, 1) for angle in degrees]
    else:
        values = [(0, 0, angle) for angle in degrees]
    return add_rotation_keyframes(mode, list(degrees_by_frame), values, interpolation="LINEAR")


@pytest.mark.parametrize("mode", ["XYZ", "ZXY", "AXIS_ANGLE", "QUATERNION"])
@pytest.mark.parametrize(
    "degrees_by_frame",
    [
        {1: -180, 100: 176.4},
        {1: 175, 49: -170},
        {1: -170, 250: 170},
        {1: -172.5, 24: 172.5},  # a seamless loop of 24 frames
        {1: -178, 100: 178, 200: -178},
        {1: -165, 11: -175, 110: 178, 120: 178},  # with anticipation and a hold
    ],
    ids=str,
)
def test_repair_flips_keeps_plausible_revolution(mode, degrees_by_frame):
    turntable = add_turntable(mode, degrees_by_frame)
    expected = get_keyframes(turntable)
    assert scene.repair_flips([turntable]) == []
    assert get_keyframes(turntable) == expected


def test_repair_flips_keeps_revolution_keyed_from_exactly_180_degrees():
    turntable = add_turntable("XYZ", {1: -180, 25: 179})
    scene.repair_flips([turntable])
    assert measure_travel_degrees(turntable, 1, 25) == pytest.approx(359, abs=0.1)


def test_repair_flips_keeps_slow_tumble_to_other_euler_solution():
    assert scene.repair_flips([add_rotation_keyframes("XYZ", [1, 200], [(0, 0, 0), (180, 170, 180)])]) == []


@pytest.mark.parametrize("mode", ["XYZ", "AXIS_ANGLE", "QUATERNION"])
def test_repair_flips_repairs_slow_wrap_that_continues_motion(mode):
    turntable = add_turntable(mode, {1: 150, 101: 170, 201: -170, 301: -150})
    assert len(scene.repair_flips([turntable])) == 1
    assert measure_travel_degrees(turntable, 1, 301) == pytest.approx(60, abs=0.1)


def test_repair_flips_repairs_negated_quaternion_at_any_distance():
    assert len(scene.repair_flips([add_turntable("QUATERNION", {1: 30, 200: 390})])) == 1


@pytest.mark.parametrize("mode", ["XYZ", "AXIS_ANGLE", "QUATERNION"])
@pytest.mark.parametrize(
    "degrees_by_frame",
    [
        {1: 0, 10: -15, 22: 340, 30: 360},  # a backflip with anticipation
        {1: 0, 10: -15, 22: 375, 30: 360},  # the same with overshoot
        {1: 0, 10: -15, 22: 330},  # the short path continues the motion on one side only
        {1: -170, 25: 170},
        {1: 0, 24: 300},
    ],
    ids=str,
)
def test_repair_flips_keeps_sparsely_keyed_revolution(mode, degrees_by_frame):
    turntable = add_turntable(mode, degrees_by_frame)
    expected = get_keyframes(turntable)
    assert not any(finding.certain for finding in scene.find_flips([turntable]))
    assert scene.repair_flips([turntable]) == []
    assert get_keyframes(turntable) == expected


@pytest.mark.parametrize("mode", ["XYZ", "AXIS_ANGLE", "QUATERNION"])
@pytest.mark.parametrize(("frame_count", "is_certain"), [(1, True), (5, True), (6, False), (24, False)])
def test_find_flips_is_certain_only_above_plausible_speed(mode, frame_count, is_certain):
    turntable = add_turntable(mode, {1: 170, 1 + frame_count: -170})
    assert [finding.certain for finding in scene.find_flips([turntable])] == [is_certain]
