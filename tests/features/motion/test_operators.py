"""The Motion panel's operators, its list of findings, and the viewport plot."""

import bpy
import numpy as np
import pytest

from rotation_inspector.blender.fcurves import get_fcurves
from rotation_inspector.features.motion import overlay
from rotation_inspector.features.motion.messages import format_row_label
from rotation_inspector.features.motion.panel import compute_line_visibility
from rotation_inspector.features.motion.state import clear_findings, is_result_stale, state
from support import get_shared_file
from support.actions import store_action
from support.animation import (
    add_follower,
    add_object_with_pop,
    add_rotation_keyframes,
    make_z_quaternions,
    measure_travel,
)
from support.scene_state import assert_atomic
from support.scenes import add_armature, enter_pose_mode, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


@pytest.fixture
def rig(enabled):
    rig = add_armature()
    add_rotation_keyframes("XYZ", [1, 25], [(0, 0, 0), (0, 0, 350)], rig.pose.bones[0])
    add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]), rig.pose.bones[1])
    ops.find_flips()
    return rig


def test_show_finding_selects_bone_and_sets_frame(rig, empty_scene):
    select_objects()
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    assert bpy.context.selected_pose_bones == [rig.pose.bones[1]]
    assert bpy.context.active_pose_bone == rig.pose.bones[1]
    assert empty_scene.frame_current == 7
    assert not is_result_stale()


def test_repair_flips_repairs_uncertain_row_only_by_index(rig):
    ops.repair_flips()
    assert [finding.certain for finding in state.findings] == [False]
    assert measure_travel(rig.pose.bones[0], 1, 25) > 349
    ops.repair_flips(index=0)
    assert measure_travel(rig.pose.bones[0], 1, 25) < 11
    assert state.rows == []


def test_is_result_stale_detects_rotation_edit_only(rig):
    rig.location.x = 3
    bpy.context.view_layer.update()
    assert not is_result_stale()
    get_fcurves(rig)[2].keyframe_points[1].co.y = 1
    bpy.context.view_layer.update()
    assert is_result_stale()
    with pytest.raises(RuntimeError, match="out of date"):
        ops.repair_flips(index=1)


def get_plot():
    return overlay.get_active_plot(500)


def test_get_active_plot_shows_flip_and_is_cached(rig, empty_scene, monkeypatch):
    enter_pose_mode(rig, "Bone1")
    assert (get_plot().y_limit, get_plot().points[:, 1].max() ** 2 * 360) == (
        360,
        pytest.approx(358, abs=0.01),
    )
    monkeypatch.setattr(overlay, "compute_speeds", None)
    empty_scene.frame_set(3)
    rig.location.x = 3
    bpy.context.view_layer.update()
    assert np.count_nonzero(get_plot().points[:, 1]) == 2


def test_get_active_plot_follows_keyframes_without_search(rig):
    """Negating the keyframes simulates undoing a repair."""
    enter_pose_mode(rig, "Bone1")
    ops.repair_flips()
    assert get_plot().findings == []
    for fcurve in get_fcurves(rig)[3:]:
        fcurve.keyframe_points[1].co.y *= -1
    bpy.context.view_layer.update()
    assert [finding.kind for finding in get_plot().findings] == ["sign-flip"]


@pytest.mark.parametrize("whole_rig", [False, True])
def test_find_flips_repeats_search_after_rename(rig, whole_rig):
    if not whole_rig:
        enter_pose_mode(rig, "Bone1")
        ops.find_flips()
    rig.name = "Skeleton"
    rig.data.bones["Bone1"].name = "Arm"
    bpy.context.view_layer.update()
    assert is_result_stale()
    ops.find_flips(listed=True)
    assert state.findings[0].name == "Arm"


def test_operators_find_show_and_repair_unassigned_animation(rig, capfd):
    _, flipping_action, _ = store_action(rig, "loose", "Flipping")
    add_rotation_keyframes("QUATERNION", [1, 9], make_z_quaternions([0, 20]), rig.pose.bones[1])
    _, clean_action, _ = store_action(rig, "assigned", "Clean")
    ops.find_flips()
    assert (
        '0 findings in "Clean", among 1 object and 2 bones. Not searched: 1 other animation.'
        in capfd.readouterr().out
    )
    ops.find_flips(listed=True, animation="all")
    ops.repair_flips(index=1)
    assert [(finding.animation, finding.kind) for finding in state.findings] == [("Flipping", "sign-flip")]
    assert rig.animation_data.action == clean_action
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    assert (rig.animation_data.action, clean_action.use_fake_user) == (clean_action, False)
    assert '"Flipping" is not playing' in capfd.readouterr().out
    bpy.ops.rotation_inspector_ui.assign_animation()
    bpy.context.view_layer.update()
    assert rig.animation_data.action == flipping_action
    assert clean_action.use_fake_user
    assert not is_result_stale()
    assert measure_travel(rig.pose.bones[1], 7, 8) > 100
    ops.repair_flips(listed=True)
    assert measure_travel(rig.pose.bones[1], 7, 8) < 3


def test_find_flips_groups_simultaneous_bones_in_one_row(enabled):
    rig = add_armature(4)
    for bone in rig.pose.bones:
        add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]), bone)
    ops.find_flips()
    assert list(map(len, state.rows)) == [4]
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    assert len(bpy.context.selected_pose_bones) == 4
    ops.repair_flips(index=0)
    assert state.rows == []


def test_find_flips_groups_rest_pose_departure_in_uncertain_row(enabled):
    bpy.ops.import_anim.bvh(filepath=str(get_shared_file("samples/motion/05_20-mb.bvh")))
    ops.find_flips()
    (row,) = (row for row in state.rows if (row[0].finding.kind, row[0].finding.frame) == ("pop", 1))
    assert len(row) == 18
    assert not row[0].finding.certain


def test_show_finding_does_not_narrow_next_search(rig):
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    for _ in range(2):
        ops.find_flips(animation="all")
        assert len(state.findings) == 2
    enter_pose_mode(rig, rig.pose.bones[0].name)
    ops.find_flips()
    assert [finding.kind for finding in state.findings] == ["euler-jump"]


@pytest.mark.parametrize("has_fake_user", [False, True])
def test_find_flips_lists_orphan_action_only_with_fake_user(rig, has_fake_user):
    rig.animation_data.action.name = "Old"
    rig.animation_data.action.use_fake_user = has_fake_user
    bpy.data.objects.remove(rig)
    select_objects(add_rotation_keyframes("XYZ", [1, 9], [(0, 0, 0), (0, 0, 20)]))
    ops.find_flips()
    assert state.orphan_action_names == (["Old"] if has_fake_user else [])


def find_plot_maximum():
    """Return the first frame of the plot's maximum, and that maximum in degrees per frame."""
    plot = get_plot()
    x, y = plot.points[plot.points[:, 1].argmax()]
    return plot.frames[0] + x * (len(plot.frames) - 1), y**2 * plot.y_limit


def test_get_active_plot_spans_action_instead_of_scene_range(enabled, empty_scene):
    bpy.ops.import_anim.bvh(filepath=str(get_shared_file("samples/motion/05_20-mb.bvh")))
    ops.find_flips()
    labels = [format_row_label(row) for row in state.rows]
    bpy.ops.rotation_inspector_ui.show_finding(index=labels.index("178° pop at 680"))
    assert (empty_scene.frame_end, get_plot().frames) == (250, range(1, 1097))
    assert find_plot_maximum() == (pytest.approx(680, abs=2), pytest.approx(178, abs=1))


@pytest.mark.parametrize(("start", "stretch"), [(-300, 1), (400, 2), (900_000, 1)])
def test_get_active_plot_shows_pop_at_any_frame(enabled, empty_scene, start, stretch):
    empty_scene.render.frame_map_new = 100 * stretch
    select_objects(obj := add_object_with_pop(start))
    obj.keyframe_insert("rotation_euler", frame=0)
    frame, degrees = find_plot_maximum()
    assert frame == pytest.approx((start + 18) * stretch, abs=len(get_plot().frames) / 500 + 0.01)
    assert degrees == pytest.approx(71 / stretch, abs=0.5)


def test_get_active_plot_shows_constraint_pop_in_other_animation(enabled):
    source = add_object_with_pop(300)
    store_action(source, "stashed", "Jolt")
    select_objects(add_follower(source), source)
    ops.find_flips(animation="all")
    names = [row[0].finding.name for row in state.rows]
    bpy.ops.rotation_inspector_ui.show_finding(index=names.index("Follower"))
    assert find_plot_maximum() == (pytest.approx(318), pytest.approx(71, abs=0.1))


def test_find_flips_plays_keyframes_outside_scene_range(enabled):
    select_objects(obj := add_object_with_pop(300))
    obj.constraints.new("LIMIT_SCALE")
    ops.find_flips()
    assert [(finding.kind, finding.frame) for finding in state.findings] == [("pop", 318)]


def get_visible_labels(query=""):
    lines = zip(state.lines, compute_line_visibility(query), strict=True)
    return [
        line.text or format_row_label(state.rows[line.row_index]) for line, is_visible in lines if is_visible
    ]


def test_compute_line_visibility_groups_and_wraps_long_list(enabled):
    rig = add_armature()
    rig.pose.bones[1].name = "mixamorig:LeftHandMiddleFinger1"
    for frame, name in enumerate(["Walk", "Run", "Two_Handed_Melee_Attack_Spinning"], 1):
        add_rotation_keyframes(
            "QUATERNION", [frame, frame + 1], make_z_quaternions([10, 372]), rig.pose.bones[1]
        )
        store_action(rig, "stashed", name)
    ops.find_flips(animation="all")
    headings = ["Walk (1)", "Run (1)", "Two_Handed_Melee_Attack_", "Spinning (1)"]
    run_labels = ["mixamorig:", "LeftHandMiddleFinger1", "358° sign flip at 2"]
    assert get_visible_labels() == headings
    assert get_visible_labels("run") == ["Run (1)", *run_labels]
    bpy.ops.rotation_inspector_ui.fold_animation(index=1)
    assert get_visible_labels() == [*headings[:2], *run_labels, *headings[2:]]


def test_repair_buttons_explain_failed_poll(enabled):
    panel_ops = bpy.ops.rotation_inspector_ui
    select_objects(
        add_object_with_pop(1), obj := add_rotation_keyframes("XYZ", [1, 25], [(0, 0, 0), (0, 0, 350)])
    )
    with pytest.raises(RuntimeError, match="Press Find Flips first"):
        panel_ops.repair_listed()
    ops.find_flips()
    with pytest.raises(RuntimeError, match=r"No listed sign flip or Euler jump is certain"):
        panel_ops.repair_listed()
    with pytest.raises(RuntimeError, match="Click a sign flip"):
        panel_ops.repair_row()
    panel_ops.show_finding(index=1)
    with pytest.raises(RuntimeError, match="edited manually"):
        panel_ops.repair_row()
    panel_ops.show_finding(index=0)
    panel_ops.repair_row()
    assert measure_travel(obj, 1, 25) < 11


def test_repair_flips_is_atomic_on_interrupt(enabled):
    def set_up():
        clear_findings()
        obj = add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]))
        select_objects(obj, add_follower(obj))
        obj.rotation_quaternion.x = 0.5  # unkeyed
        return ops.repair_flips

    assert_atomic(set_up)


def test_get_active_plot_explains_armature_without_keyframes(rig):
    assert not len(get_plot().points)
    assert "click a finding" in get_plot().title
    add_rotation_keyframes("XYZ", [1, 9], [(0, 0, 0), (0, 0, 0)], rig)
    bpy.context.view_layer.update()
    assert "not its bones" in get_plot().title


def test_show_finding_enables_plot_unless_disabled(rig, empty_scene):
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    assert empty_scene.rotation_inspector.plot
    empty_scene.rotation_inspector.plot = False
    bpy.ops.rotation_inspector_ui.show_finding(index=1)
    assert not empty_scene.rotation_inspector.plot


def test_find_flips_keeps_list_height_with_fewer_findings(rig):
    height = state.visible_line_count
    select_objects(add_rotation_keyframes("XYZ", [1, 9], [(0, 0, 0), (0, 0, 20)]))
    ops.find_flips()
    assert (state.rows, state.visible_line_count) == ([], height)


def test_assign_animation_refreshes_plot(rig):
    store_action(rig, "loose", "Flipping")
    add_rotation_keyframes("QUATERNION", [1, 9], make_z_quaternions([0, 20]), rig.pose.bones[1])
    store_action(rig, "assigned", "Clean")
    ops.find_flips(animation="all")
    bpy.ops.rotation_inspector_ui.show_finding(index=0)
    bpy.context.view_layer.update()
    assert get_plot().findings == []
    bpy.ops.rotation_inspector_ui.assign_animation()
    assert [finding.kind for finding in get_plot().findings] == ["sign-flip"]
