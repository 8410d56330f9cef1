"""`cli.main` in a script that has its own scene, and the conversion of exceptions to an exit status."""

import io
from contextlib import redirect_stderr, redirect_stdout

import bpy
import pytest

from rotation_inspector import cli
from rotation_inspector.output.tables import DecompositionWriter
from support import parse_csv_rows
from support.cases import add_box, select_objects
from support.scene_state import assert_unchanged, capture_state

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.fixture
def blend_path(empty_scene, tmp_path):
    add_box("Würfel", degrees=(0, 0, 30))
    bpy.ops.wm.save_as_mainfile(filepath=str(path := tmp_path / "saved.blend"))
    return path


def test_main_keeps_callers_scene_and_references(blend_path, capfd):
    unsaved_object = add_box("Unsaved")
    before = capture_state()
    cli.console.flush_streams()
    capfd.readouterr()
    assert cli.main(["report", blend_path, "--fail-on", "off-grid"]) == 1
    assert [(row["object"], row["angle_deg"]) for row in parse_csv_rows(capfd.readouterr().out)] == [
        ("Würfel", "30")
    ]
    assert (unsaved_object.name, bpy.data.filepath) == ("Unsaved", str(blend_path))
    assert_unchanged(before)


def test_main_forwards_output_to_in_memory_streams(blend_path):
    unsaved_object = add_box("Unsaved")
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        assert cli.main(["motion", blend_path, "--format", "json"]) == 0
    assert "".join(stdout.getvalue().split()) == "[]"
    assert "0 findings" in stderr.getvalue()
    assert unsaved_object.name == "Unsaved"


def test_main_keeps_callers_scene_when_gallery_fails(tmp_path, capfd):
    unsaved_object = add_box("Unsaved")
    (model_path := tmp_path / "model.glb").write_text("not glTF", encoding="utf-8")
    assert cli.main(["gallery", "--model", model_path, "--out", tmp_path / "output"]) == 2
    assert "cannot read" in capfd.readouterr().err
    assert unsaved_object.name == "Unsaved"


@pytest.fixture
def exhausted_memory(monkeypatch):
    def raise_memory_error(*_):
        raise MemoryError

    monkeypatch.setattr(DecompositionWriter, "write_batch", raise_memory_error)


def test_command_reports_memory_error(command, blend_path, exhausted_memory):
    status, _, stderr = command("report", "--current", "--out", blend_path.with_suffix(".csv"))
    assert status == 2
    assert stderr.startswith("error: Out of memory")
    assert not blend_path.with_suffix(".csv").exists()


def test_operator_reports_memory_error(enabled, tmp_path, exhausted_memory):
    select_objects(add_box("Box"))
    with pytest.raises(RuntimeError, match=r"^Error: Out of memory"):
        bpy.ops.rotation_inspector.export_report(filepath=str(tmp_path / "report.csv"))
    assert not list(tmp_path.iterdir())
