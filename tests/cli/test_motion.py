import json
from xml.etree import ElementTree

import bpy
import pytest

from support import get_shared_file, parse_csv_rows
from support.actions import store_action
from support.animation import add_object_with_pop, add_rotation_keyframes, make_z_quaternions
from support.scenes import add_armature

NAME_WITH_MARKUP = "=<b>&"


@pytest.fixture
def blend_path(empty_scene, tmp_path):
    add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372])).name = NAME_WITH_MARKUP
    add_rotation_keyframes("XYZ", [1, 25], [(0, 0, 0), (0, 0, 350)])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    return tmp_path / "a.blend"


def test_motion_writes_findings_as_csv_and_json(command, blend_path):
    original_content = blend_path.read_bytes()
    status, stdout, _ = command("motion", blend_path)
    assert [list(row.values())[1:9] for row in parse_csv_rows(stdout)] == [
        [f"'{NAME_WITH_MARKUP}", "", "7", "8", "sign-flip", "true", "358", "2"],
        ["Thing", "", "1", "25", "euler-jump", "false", "350", "10"],
    ]
    (row,) = json.loads(command("motion", blend_path, "--format", "json", "--frames", "20:30").out)
    assert (status, row["frame"]) == (0, 1)
    assert row["certain"] is False
    assert blend_path.read_bytes() == original_content


@pytest.mark.parametrize(
    ("kinds", "status"), [("sign-flip,pop", 1), ("pop", 0), ("euler-jump", 0), ("unknown", 2)]
)
def test_motion_fail_on_counts_only_certain_findings(command, blend_path, kinds, status):
    assert command("motion", blend_path, "--fail-on", kinds).status == status


def test_motion_plot_escapes_names(command, blend_path, tmp_path):
    assert command("motion", blend_path, tmp_path / "missing.blend", "--plot", tmp_path / "a.svg").status == 2
    svg = ElementTree.parse(tmp_path / "a.svg")
    assert f'a.blend, "{NAME_WITH_MARKUP}"' in [element.text for element in svg.iterfind(".//{*}text")]
    assert len(svg.findall(".//{*}polyline")) == 2
    assert command("motion", blend_path, "--plot", blend_path).status == 2


def test_motion_finds_no_flips_in_robot_sample(command):
    path = get_shared_file("samples/motion/RobotExpressive.glb")
    status, stdout, _ = command("motion", path, "--animation", "all", "--fail-on", "sign-flip,euler-jump")
    assert status == 0
    assert stdout.startswith("file,object,bone,animation,")
    assert "not evaluated" in command("motion", path).err


def test_repair_flips_example_writes_copy(command, run_script, blend_path, tmp_path):
    original_content = blend_path.read_bytes()
    assert run_script("scripts/examples/repair_flips.py", tmp_path / "out", blend_path).status == 0
    assert command("motion", tmp_path / "out" / "a.blend", "--fail-on", "sign-flip").status == 0
    assert run_script("scripts/examples/repair_flips.py", tmp_path, blend_path).status != 0
    assert blend_path.read_bytes() == original_content


def test_motion_rarely_reports_certain_pops_in_samples(command):
    paths = [
        get_shared_file(f"samples/motion/{name}") for name in ("Knight.glb", "RobotExpressive.glb", "Cow.fbx")
    ]
    rows = parse_csv_rows(command("motion", *paths, "--animation", "all").out)
    pops = [row["certain"] for row in rows if row["kind"] == "pop"]
    assert len(pops) > 100
    assert pops.count("true") <= 3


def test_motion_warns_about_skipped_actions_and_bones(command, empty_scene):
    rig = add_armature(3)
    for bone in rig.pose.bones:
        add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]), bone)
    store_action(rig, "loose", "Walk")
    other = add_armature(1)
    other.data.bones[0].name = "Fin"
    add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372]), other.pose.bones[0])
    store_action(other, "loose", "Swim")
    bpy.data.objects.remove(other)
    rig.data.bones["Bone2"].name = "Tail"
    rig.name = "Renamed"
    status, stdout, stderr = command("motion", "--current", "--animation", "all", "--fail-on", "sign-flip")
    assert (status, [(row["animation"], row["bone"]) for row in parse_csv_rows(stdout)]) == (
        1,
        [("Walk", "Bone0"), ("Walk", "Bone1")],
    )
    assert 'skipped "Swim"' in stderr
    assert 'skipped the keyframes of "Bone2"' in stderr


def test_motion_warns_about_inferred_action_owner(command, empty_scene):
    add_rotation_keyframes("XYZ", [1, 9], [(0, 0, 0), (0, 0, 9)]).name = "Other"
    store_action(
        door := add_rotation_keyframes("QUATERNION", [7, 8], make_z_quaternions([10, 372])), "loose", "Open"
    )
    door.name = "Door"
    status, _, stderr = command("motion", "--current", "--animation", "all", "--fail-on", "sign-flip")
    assert status == 1
    assert 'the action "Open" is unassigned, so it was evaluated on "Door"' in stderr


def test_motion_plot_spans_keyframes_not_scene_range(command, empty_scene, tmp_path):
    add_object_with_pop(601)
    assert command("motion", "--current", "--plot", tmp_path / "a.svg").status == 0
    svg = ElementTree.parse(tmp_path / "a.svg")
    assert {"601", "640", "100°"} <= {text.text for text in svg.iterfind(".//{*}text")}
    assert svg.find(".//{*}title").text.startswith("Thing, 619 to 621: jumps 71°")
