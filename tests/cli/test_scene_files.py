"""Behavior common to `report` and `motion`: --fail-on after incomplete evaluation, labels and importers."""

import bpy
import pytest

from support import assert_close, make_rotation, parse_csv_rows, parse_rotation_columns
from support.actions import store_action
from support.animation import add_rotation_keyframes, make_z_quaternions
from support.cases import add_box, insert_keyframes, select_objects

pytestmark = pytest.mark.usefixtures("empty_scene")

CHECKS = [("report", "off-grid"), ("motion", "pop")]


def save_file(path):
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    return path


def add_driver(box, data_block_type):
    if data_block_type == "object":
        return box.driver_add("rotation_euler", 2)
    if data_block_type == "shape_key":
        box.shape_key_add()
        return box.shape_key_add().driver_add("value")
    if data_block_type == "mesh":
        return box.data.vertices[0].driver_add("co", 0)
    if data_block_type == "node_group":
        tree = bpy.data.node_groups.new("Nodes", "GeometryNodeTree")
        box.modifiers.new("Nodes", "NODES").node_group = tree
        return tree.nodes.new("ShaderNodeValue").outputs[0].driver_add("default_value")
    box.data.materials.append(material := bpy.data.materials.new("Material"))
    return material.driver_add("roughness")


@pytest.mark.parametrize(("name", "check"), CHECKS)
@pytest.mark.parametrize("data_block_type", ["object", "shape_key", "mesh", "node_group", "material"])
def test_fail_on_rejects_blocked_driver(command, tmp_path, name, check, data_block_type):
    driver = add_driver(add_box("Box"), data_block_type).driver
    driver.expression = "0 * frame"
    simple_path = save_file(tmp_path / "simple.blend")
    driver.expression = "custom_function(frame)"
    status, _, stderr = command(name, save_file(tmp_path / "python.blend"), "--fail-on", check)
    assert status == 2
    assert "--fail-on cannot pass: a driver was blocked" in stderr
    assert command(name, simple_path, "--fail-on", check).status == 0


@pytest.mark.parametrize(("name", "check"), CHECKS)
def test_fail_on_rejects_blocked_driver_on_hidden_object(command, tmp_path, name, check):
    box = add_box("Box")
    add_driver(box, "object").driver.expression = "custom_function(frame)"
    box.hide_viewport = True
    assert command(name, save_file(tmp_path / "hidden.blend"), "--fail-on", check).status == 2


@pytest.mark.parametrize(("name", "check"), CHECKS)
def test_fail_on_requires_matching_object_in_some_file(command, tmp_path, name, check):
    empty_path = save_file(tmp_path / "empty.blend")
    add_box("Box")
    paths = empty_path, save_file(tmp_path / "box.blend")
    assert command(name, *paths, "--name", "Box", "--fail-on", check).status == 0
    status, _, stderr = command(name, *paths, "--name", "Bxo", "--fail-on", check)
    assert status == 2
    assert "no object matches in any file" in stderr


def test_motion_fail_on_checks_animations_that_are_inactive(command):
    obj = add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]))
    store_action(obj, "stashed", "Flipping")
    add_rotation_keyframes("QUATERNION", [1, 9], make_z_quaternions([0, 20]), obj)
    store_action(obj, "assigned", "Clean")
    status, _, stderr = command("motion", "--current", "--fail-on", "sign-flip")
    assert status == 1
    assert 'in "Flipping"' in stderr
    assert "not evaluated" not in stderr
    assert command("motion", "--current", "--fail-on", "sign-flip", "--animation", "Clean").status == 0


def test_reports_of_open_file_omit_its_directory(enabled, command, tmp_path):
    select_objects(add_box("Box"))
    save_file(tmp_path / "scene.blend")
    bpy.ops.rotation_inspector.export_report(filepath=str(report_path := tmp_path / "report.csv"))
    for text in (report_path.read_text(encoding="utf-8-sig"), command("report", "--current").out):
        assert [row["file"] for row in parse_csv_rows(text)] == ["scene.blend"]


def test_report_falls_back_to_native_fbx_importer(command, tmp_path):
    add_box("Crate", degrees=(0, 0, 40))
    bpy.ops.export_scene.fbx(filepath=str(path := tmp_path / "crate.fbx"))
    content = path.read_bytes()
    offset = content.index(b"\x04Name", content.index(b"LayerElementNormal"))
    path.write_bytes(content[:offset] + b"\x04Note" + content[offset + 5 :])
    status, stdout, stderr = command("report", path)
    if bpy.app.version >= (4, 5):
        assert (status, stderr) == (0, "")
        assert_close(parse_rotation_columns(parse_csv_rows(stdout)), [make_rotation("z", 40)], 1e-5)
    else:
        assert status == 2
        assert "Blender cannot read the file" in stderr


@pytest.mark.parametrize(("frame_map_new", "frames"), [(50, range(1, 7)), (200, range(4, 25))])
def test_report_covers_animation_under_time_stretching(command, empty_scene, frame_map_new, frames):
    insert_keyframes(add_box("Box"), "rotation_euler", {2: (0, 0, 0), 12: (0, 0, 1)})
    empty_scene.render.frame_map_new = frame_map_new
    rows = parse_csv_rows(command("report", "--current", "--animation", "all").out)
    assert [int(row["frame"]) for row in rows] == list(frames)
    expected = [57.29578 * index / (len(frames) - 1) for index in range(len(frames))]
    assert_close([float(row["angle_deg"]) for row in rows], expected, 1e-3)
