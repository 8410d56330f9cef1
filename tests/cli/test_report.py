import json

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.output.tables import DecompositionWriter
from support import assert_close, get_shared_file, make_rotation, parse_csv_rows, parse_rotation_columns
from support.scene_state import assert_unchanged, capture_state
from support.scenes import add_armature, add_collection, add_cube, add_object, add_spin_keyframes

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.fixture
def save_scene(tmp_path):
    def save_copy():
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "scene.blend"), copy=True)
        return tmp_path / "scene.blend"

    return save_copy


def test_report_writes_columns_flags_and_escaped_names(command, save_scene):
    add_object("=A1", (0, 0, 180))
    add_object("Empty Scale", scale=(0, 0, 1))
    add_object('Würfel, "2"', (0, 0, 30), scale=(-1, 1, 1))
    path = save_scene()
    before = path.read_bytes()
    status, stdout, stderr = command("report", path, "--matrix")
    assert (status, stderr, path.read_bytes()) == (0, "", before)
    assert stdout.startswith(
        "file,object,bone,frame,angle_deg,axis_x,axis_y,axis_z,orientation,offset_deg,flags,m00,"
    )
    formula, collapsed_row, cube = parse_csv_rows(stdout)
    assert (formula["object"], formula["angle_deg"], formula["axis_z"]) == ("'=A1", "180", "1")
    assert list(collapsed_row.values())[4:] == [*[""] * 6, "collapsed", *[""] * 9]
    assert (cube["object"], cube["flags"]) == ('Würfel, "2"', "mirrored")
    assert_close([float(value) for value in list(cube.values())[-9:]], make_rotation("z", 30).ravel())

    assert command("report", path, "--out", path.with_suffix(".JSON")).out == ""
    formula, collapsed_row, _ = json.loads(path.with_suffix(".JSON").read_text(encoding="utf-8"))
    assert (formula["object"], formula["frame"], collapsed_row["angle_deg"], collapsed_row["flags"]) == (
        "=A1",
        1,
        None,
        ["collapsed"],
    )


def test_report_evaluates_hidden_and_excluded_objects(command, save_scene):
    rig = add_armature(1)
    excluded_collection = add_collection("Away")
    toggled_object = add_object("Blinking")
    for target in (rig.pose.bones[0], add_object("Excluded", collection=excluded_collection), toggled_object):
        add_spin_keyframes(target)
    for frame in (5, 1):
        toggled_object.hide_viewport = frame == 5
        toggled_object.keyframe_insert("hide_viewport", frame=frame)
    rig.hide_viewport = bpy.context.view_layer.layer_collection.children["Away"].exclude = True
    path = save_scene()
    rows = parse_csv_rows(
        command("report", path, "--frames", "1:11:5", "--bones", "--name", "[BE]*", "--space", "basis").out
    )
    assert [row["object"] + row["bone"] for row in rows] == ["Blinking", "Excluded", "RigBone0"] * 3
    assert_close([float(row["angle_deg"]) for row in rows], np.repeat([0, 50, 100], 3), 1e-4)
    rows = parse_csv_rows(command("report", path, "--frames", "11", "--name", "[BE]*").out)
    assert_close(parse_rotation_columns(rows), [make_rotation("z", 100)] * 2)
    assert [row["object"] for row in parse_csv_rows(command("report", path, "--collection", "Away").out)] == [
        "Excluded"
    ]
    assert command("report", path, "--collection", "Gone").status == 2


def test_report_does_not_run_embedded_scripts(command, save_scene, tmp_path):
    marker = tmp_path / "ran"
    text = bpy.data.texts.new("start.py")
    text.write(f"open({str(marker)!r}, 'w')")
    text.use_module = True
    add_object("Simple").driver_add("rotation_euler", 2).driver.expression = "0.5"
    assert "driver" not in command("report", save_scene()).err
    add_object("Python").driver_add(
        "rotation_euler", 2
    ).driver.expression = f"bool(open({str(marker)!r}, 'w'))"
    path = save_scene()
    paths = bpy.context.preferences.filepaths
    paths.use_scripts_auto_execute = True
    try:
        status, _, stderr = command("report", path)
    finally:
        paths.use_scripts_auto_execute = False
    assert status == 0
    assert not marker.exists()
    assert 'blocked because scripts are not run, so rotations may differ: "Python" rotation_euler\n' in stderr


@pytest.mark.parametrize("name", ["bad.blend", "bad.glb", "bad.gltf", "bad.fbx", "bad.txt", None])
def test_report_continues_after_unreadable_file(command, save_scene, tmp_path, name):
    add_object(scale=(-1, 1, 1))
    valid_path = save_scene()
    invalid_path = tmp_path / (name or "missing.blend")
    if name:
        invalid_path.write_text("invalid content", encoding="utf-8")
    status, stdout, stderr = command("report", invalid_path, valid_path, "--fail-on", "mirrored")
    assert (status, len(parse_csv_rows(stdout))) == (2, 1)
    assert f"error: {invalid_path}: " in stderr
    assert "Traceback" not in stderr
    (existing_path := tmp_path / "kept.csv").write_text("old", encoding="utf-8")
    assert (
        command("report", invalid_path, "--out", existing_path).status,
        existing_path.read_text(encoding="utf-8"),
    ) == (2, "old")


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (["--fail-on", "mirrored,sheared"], 0),
        (["--fail-on", "mirrored,off-grid"], 1),
        (["--fail-on", "off-grid", "--tolerance", "1"], 0),
        (["--fail-on", "unknown"], 2),
        (["--frames", "9:1"], 2),
        (["--tolerance", "nan"], 2),
    ],
)
def test_report_exit_status_reflects_checks_and_usage(command, save_scene, options, status):
    add_object(degrees=(0, 90.5, 0))
    assert command("report", save_scene(), *options).status == status


def test_report_restores_current_scene_after_error(command, empty_scene, monkeypatch):
    add_spin_keyframes(obj := add_object())
    empty_scene.frame_set(7)
    obj.hide_viewport = True
    before = capture_state()

    def raise_disk_full(writer, *rows):
        assert empty_scene.frame_current == 5
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(DecompositionWriter, "write_batch", raise_disk_full)
    status, _, stderr = command("report", "--current", "--frames", "1:5")
    assert (status, stderr) == (2, "error: No space left on device\n")
    assert_unchanged(before)


def test_report_reads_fbx(command, tmp_path):
    add_cube(degrees=(0, 0, 40))
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    assert_close(
        parse_rotation_columns(parse_csv_rows(command("report", tmp_path / "a.fbx").out)),
        [make_rotation("z", 40)],
        1e-5,
    )


def test_report_matches_orientation_sample(command):
    path = get_shared_file("samples/OrientationTest.glb")
    rows = parse_csv_rows(command("report", path, "--convention", "y_up", "--name", "Arrow*").out)
    assert_close(parse_rotation_columns(rows), [*map(make_rotation, "xxyyzz", (-35, 5, -70, -12, 15, -17))])


def test_report_flags_mirrored_objects_in_negative_scale_sample(command):
    rows = parse_csv_rows(command("report", get_shared_file("samples/NegativeScaleTest.glb")).out)
    mirrored_names = [
        "Dark Parent",
        "Dark1",
        "NegativeScaleFront",
        "NotShinyMinus1",
        "Shiny Parent",
        "Shiny1",
    ]
    assert [row["object"] for row in rows if "mirrored" in row["flags"]] == mirrored_names


@pytest.mark.parametrize(("name", "count"), [("RiggedSimple.glb", 2), ("Fox/Fox.gltf", 24)])
def test_report_matches_bone_matrices_of_rigged_samples(command, name, count):
    rows = parse_csv_rows(
        command("report", get_shared_file(f"samples/{name}"), "--bones", "--frames", "1:21:20").out
    )
    actual = parse_rotation_columns([row for row in rows if row["bone"]]).reshape(2, count, 3, 3)
    assert np.abs(actual[0] - actual[1]).max() > 0.05
    bpy.context.scene.frame_set(21)
    (rig,) = (obj for obj in bpy.data.objects if obj.pose)
    expected = Rotation.from_matrix([(rig.matrix_world @ bone.matrix).to_3x3() for bone in rig.pose.bones])
    assert_close(actual[1], expected.as_matrix(), 1e-5)
