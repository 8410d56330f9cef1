"""The `report` command: file formats, multiple animations and scenes, and numeric precision."""

import json
import struct

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from support import assert_close, get_shared_file, make_rotation, parse_csv_rows, parse_rotation_columns
from support.actions import store_action
from support.animation import add_rotation_keyframes
from support.orientation_table import TABLE
from support.scenes import BVH, add_armature, add_cube, add_object, add_spin_keyframes, get_channel_values

pytestmark = pytest.mark.usefixtures("empty_scene")

ASCII_FBX = """; FBX 7.4.0 project file
FBXHeaderExtension:  {
 FBXVersion: 7400
}
Objects:  {
 Model: 1, "Model::Thing", "Null" {
  Properties70:  {
   P: "Lcl Rotation", "Lcl Rotation", "", "A",0,30,0
  }
 }
}
Connections:  {
 C: "OO",1,0
}
"""


def test_report_evaluates_each_gltf_animation(command):
    path = get_shared_file("samples/motion/InterpolationTest.glb")
    assert "animations not evaluated" in command("report", path, "--frames", "0:40").err
    rows = parse_csv_rows(command("report", path, "--animation", "all").out)
    rotating = {
        (row["animation"], row["object"])
        for row in rows
        if row["object"].startswith("Cube") and float(row["angle_deg"] or 0)
    }
    assert sorted(obj for _, obj in rotating) == ["Cube.003", "Cube.004", "Cube.005"]
    for animation, obj in rotating:
        individual_rows = parse_csv_rows(command("report", path, "--animation", animation, "--name", obj).out)
        assert max(float(row["angle_deg"]) for row in individual_rows) == 180
        assert "animation" not in individual_rows[0]
    status, _, stderr = command("report", path, "--animation", "Nod")
    assert status == 2
    assert 'Unknown animation "Nod"' in stderr
    assert "Rotation" in stderr


def test_report_uses_rest_pose_for_unkeyed_bones(command):
    path = get_shared_file("samples/motion/RobotExpressive.glb")
    data = path.read_bytes()
    document = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    (wave,) = (animation for animation in document["animations"] if animation["name"] == "Wave")
    keyed = {
        channel["target"]["node"] for channel in wave["channels"] if channel["target"]["path"] == "rotation"
    }
    joints = set(document["skins"][0]["joints"]) - keyed
    options = "--animation", "Wave", "--bones", "--frames", "5", "--space", "parent", "--convention", "y_up"
    rows = {row["bone"]: row for row in parse_csv_rows(command("report", path, *options).out)}
    nodes = [document["nodes"][index] for index in joints if document["nodes"][index]["name"] in rows]
    assert len(nodes) > 5
    expected = Rotation.from_quat([node.get("rotation", [0, 0, 0, 1]) for node in nodes]).as_matrix()
    assert_close(parse_rotation_columns([rows[node["name"]] for node in nodes]), expected, 1e-3)


def test_report_evaluates_unassigned_action_and_restores_scene(command):
    rig = add_armature()
    add_spin_keyframes(bone := rig.pose.bones[1], degrees=70)
    rig.animation_data.action.name = "Unassigned"
    rig.animation_data.action = None
    add_spin_keyframes(rig.pose.bones[0])
    bone.rotation_euler.z = 0.2
    assigned_action = rig.animation_data.action
    bpy.context.view_layer.update()
    before = get_channel_values(*rig.pose.bones)
    rows = parse_csv_rows(
        command("report", "--current", "--bones", "--animation", "Unassigned", "--space", "basis").out
    )
    assert [row["angle_deg"] for row in rows[-2:]] == ["0", "70"]
    assert (get_channel_values(*rig.pose.bones), rig.animation_data.action) == (before, assigned_action)


def test_report_expands_wildcard_for_bvh_files(command, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.bvh").write_text(BVH.format(count=2, frames="0 0 0\n0 40 0"), encoding="utf-8")
    rows = parse_csv_rows(
        command(
            "report", tmp_path / "*.bvh", "--bones", "--name", "Hips", "--frames", "2", "--space", "basis"
        ).out
    )
    assert [(row["file"][-5:], row["angle_deg"]) for row in rows] == [("a.bvh", "40"), ("b.bvh", "40")]
    assert "no such file" in command("report", tmp_path / "*.blend").err


def test_report_reads_usd(command, tmp_path):
    (path := tmp_path / "a.usda").write_text(
        '#usda 1.0\n(upAxis = "Z")\ndef Xform "Thing" {\n'
        " float xformOp:rotateX.timeSamples = {1: 0, 11: 50}\n uniform token[] xformOpOrder = "
        '["xformOp:rotateX"]\n}\n',
        encoding="utf-8",
    )
    status, stdout, stderr = command("report", path, "--frames", "11")
    if bpy.app.build_options.usd:
        assert_close(parse_rotation_columns(parse_csv_rows(stdout)), [make_rotation("x", 50)], 1e-5)
    else:
        assert status == 2
        assert "without USD" in stderr


def test_report_reads_ascii_fbx(command, tmp_path):
    (path := tmp_path / "a.fbx").write_text(ASCII_FBX, encoding="utf-8")
    status, stdout, stderr = command("report", path)
    if bpy.app.version >= (4, 5):
        assert [row["object"] for row in parse_csv_rows(stdout)] == ["Thing"]
    else:
        assert status == 2
        assert "ASCII FBX" in stderr


def test_report_prints_gallery_without_rounding_error(command):
    scene.add_gallery(labels=False, axes=False)
    rows = {
        row["object"]: row
        for row in parse_csv_rows(command("report", "--current", "--convention", "y_up", "--matrix").out)
    }
    digits = {0: "0", 1: "1", 0.5774: "0.57735", 0.7071: "0.707107"}
    for row in TABLE:
        axis = ["-" * (value < 0) + digits[abs(value)] for value in row.axis]
        matrix = [str(value) for value in np.ravel(row.matrix)]
        assert list(rows[row.name].values())[4:] == [str(row.angle), *axis, row.name, "0", "", *matrix]


def test_report_keeps_small_angle_and_drops_rounding_error(command):
    add_cube("A", degrees=(0, 0, 1.5e-7))
    add_cube("B", degrees=(0, 360, 0))
    add_cube("C", degrees=(-33, 0, 0), parent=add_object("D", degrees=(33.002, 0, 0)))
    rows = parse_csv_rows(command("report", "--current").out)
    assert [row["angle_deg"] for row in rows] == ["1.5e-07", "0", "0.002", "33.002"]


def test_report_of_frame_range_equals_single_frame_reports(command, empty_scene):
    parent = add_rotation_keyframes("XYZ", [1, 2, 3, 4], [(0, 0, 0), (0, 0, 0), (33.002, 0, 0), (0, 0, 0)])
    child = add_rotation_keyframes(
        "XYZ", [1, 2, 3, 4], [(0, 0, 1.5e-7), (0, 360, 0), (-33, 0, 0), (7.74312e-6, 0, 0)]
    )
    child.name = "Child"
    child.parent = parent
    individual_rows = []
    for frame in range(1, 5):
        empty_scene.frame_set(frame)
        individual_rows += parse_csv_rows(command("report", "--current", "--matrix").out)
    assert (
        parse_csv_rows(command("report", "--current", "--matrix", "--frames", "1:4").out) == individual_rows
    )
    assert [row["angle_deg"] for row in individual_rows[::2]] == ["1.5e-07", "0", "0.002", "0"]


def test_report_uses_frame_and_time_stretching_of_each_scene(command, empty_scene, tmp_path):
    add_spin_keyframes(add_object("First"))
    add_spin_keyframes(second_object := add_object("Second"))
    other_scene = bpy.data.scenes.new("Other")
    other_scene.collection.objects.link(second_object)
    empty_scene.collection.objects.unlink(second_object)
    other_scene.render.frame_map_new = 200
    other_scene.frame_current = 12
    empty_scene.frame_set(11)
    bpy.ops.wm.save_as_mainfile(filepath=str(path := tmp_path / "a.blend"))

    def report_angles(*options):
        rows = parse_csv_rows(command("report", path, *options).out)
        return [(row["object"], int(row["frame"]), float(row["angle_deg"])) for row in rows]

    assert report_angles() == [("First", 11, 100), ("Second", 12, 50)]
    assert report_angles("--frames", "12") == [("First", 12, 100), ("Second", 12, 50)]
    all_frames = report_angles("--animation", "SecondAction", "--name", "Second")
    assert all_frames[::10] == [("Second", 2, 0), ("Second", 12, 50), ("Second", 22, 100)]


def test_report_rejects_excessive_row_count_before_writing(command):
    rig = add_armature(30)
    add_spin_keyframes(rig)
    store_action(rig, "stashed", "First")
    add_spin_keyframes(rig, 1_000_000)
    status, stdout, stderr = command("report", "--current", "--bones", "--animation", "all")
    assert (status, parse_csv_rows(stdout)) == (2, [])
    assert "31,000,000 poses, and the limit is 20,000,000" in stderr
