"""Gallery playback, the animation in Euler steps, and Two Turns."""

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation, scene
from support import ROOT, assert_close, make_rotation
from support.actions import get_all_keyframes
from support.orientation_table import TABLE
from support.scenes import count_data_blocks, get_world_matrix

pytestmark = pytest.mark.usefixtures("enabled")
ops, ui_ops = bpy.ops.rotation_inspector, bpy.ops.rotation_inspector_ui


def read_matrices_at_frame(frame, cells, convention="y_up"):
    bpy.context.scene.frame_set(frame)
    return scene.read_many(cells, convention=convention).matrix


def assert_euler_steps(cells):
    angles = np.array([(row.heading, row.attitude, row.bank) for row in TABLE])
    fractions_by_frame = {
        1: (0, 0, 0),
        9: (0.5, 0, 0),
        17: (1, 0, 0),
        21: (1, 0.25, 0),
        33: (1, 1, 0),
        45: (1, 1, 0.75),
    }
    for frame, fractions in fractions_by_frame.items():
        expected = Rotation.from_euler("YZX", angles * fractions, degrees=True).as_matrix()
        assert_close(read_matrices_at_frame(frame, cells), expected, 1e-5)
    assert_close(read_matrices_at_frame(49, cells), [row.matrix for row in TABLE], 1e-5)


@pytest.mark.parametrize("convention", ["blender", "unreal"])
def test_add_gallery_euler_steps_are_independent_of_convention(convention, enabled):
    ops.add_gallery(animate=True, in_steps=True, convention=convention)
    assert_euler_steps(bpy.data.collections["Orientations"].objects)
    enabled.convention = "unity"
    assert_euler_steps(bpy.data.collections["Orientations"].objects)


def test_add_gallery_ignores_in_steps_without_animate():
    scene.add_gallery(in_steps=True)
    assert not bpy.data.actions


@pytest.mark.parametrize("release", [None, "0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_play_gallery_animates_existing_gallery(release, capfd):
    if release:
        bpy.ops.wm.open_mainfile(filepath=str(ROOT / "tests" / "stored" / f"gallery-{release}.blend"))
    else:
        scene.add_gallery(convention="y_up")
    cells = bpy.data.collections["Orientations"].objects
    bpy.context.view_layer.objects.active = cells[0]
    ui_ops.play_gallery(in_steps=True)
    assert_euler_steps(cells)
    counts = count_data_blocks()
    ui_ops.play_gallery()
    assert_close(
        read_matrices_at_frame(13, cells), [make_rotation(row.axis, row.angle / 4) for row in TABLE], 1e-4
    )
    assert count_data_blocks() == counts
    assert "Warning" not in capfd.readouterr().out


def test_play_gallery_and_convention_change_keep_edited_keyframes(enabled, capfd):
    cell = scene.add_gallery(animate=True).objects["leftUp"]
    cell.rotation_quaternion = (0.6, 0.8, 0, 0)
    cell.keyframe_insert("rotation_quaternion", frame=10)
    enabled.convention = "unity"
    ui_ops.play_gallery(in_steps=True)
    bpy.context.scene.frame_set(10)
    assert_close(cell.rotation_quaternion, (0.6, 0.8, 0, 0))
    assert 'Skipped objects with edited animation: "leftUp"' in capfd.readouterr().out


def test_play_gallery_preserves_duplicate_with_shared_action():
    gallery = scene.add_gallery(animate=True)
    duplicate = gallery.objects["upForward"].copy()
    gallery.objects.link(duplicate)
    before = read_matrices_at_frame(20, [duplicate])
    ui_ops.play_gallery(in_steps=True)
    assert_close(read_matrices_at_frame(20, [duplicate]), before)


@pytest.mark.parametrize("seed", range(6))
def test_add_two_turns_animates_extrinsic_rotations_and_labels_result(seed):
    rng = np.random.default_rng(seed)
    steps = list(zip(rng.choice(list("xyz"), 2).tolist(), rng.integers(-360, 360, 2).tolist(), strict=True))
    ops.add_two_turns(
        first_axis=steps[0][0].upper(),
        first_angle=np.radians(steps[0][1]),
        second_axis=steps[1][0].upper(),
        second_angle=np.radians(steps[1][1]),
    )
    keyframes = get_all_keyframes()
    ui_ops.play_gallery()
    assert get_all_keyframes() == keyframes
    cells = bpy.data.collections["Two Turns"].objects
    for cell, (first, second) in zip(cells, (steps, steps[::-1]), strict=True):
        result = make_rotation(*second) @ make_rotation(*first)
        halfway = make_rotation(second[0], second[1] / 2) @ make_rotation(*first)
        for frame, expected in ((1, np.eye(3)), (25, make_rotation(*first)), (37, halfway), (49, result)):
            bpy.context.scene.frame_set(frame)
            assert_close(get_world_matrix(cell), expected, 1e-5)
        label = bpy.data.objects[f"Label {cell.name}"].data.body.splitlines()[1]
        assert_close(parse_rotation(label.removeprefix("= ")).matrix, result, 0.02)
    ops.remove_gallery()
    assert not bpy.data.objects
    assert not bpy.data.actions


@pytest.mark.parametrize(
    ("second", "expected_text"), [("Y", "they end 120° apart"), ("X", "the same in either order")]
)
def test_add_two_turns_reports_whether_rotations_commute(second, expected_text):
    scene.add_two_turns("X", np.pi / 2, second, np.pi / 2)
    assert expected_text in bpy.data.objects["Verdict"].data.body


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_axis": "W"}, "Expected first_axis to be"),
        ({"second_angle": np.nan}, "Expected second_angle to be"),
    ],
)
def test_add_two_turns_rejects_invalid_rotation_without_changes(options, message):
    with pytest.raises(RotationError, match=message):
        scene.add_two_turns(**options)
    assert not bpy.data.collections
