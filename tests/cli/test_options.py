"""Output options: commands never overwrite their inputs, including through links and shell redirection."""

import os
import re
import subprocess
import sys

import bpy
import pytest

from support import ROOT
from support.scenes import add_object, select_objects

TRAJECTORY_CSV = "qw,qx,qy,qz\n1,0,0,0\n"
requires_posix_shell = pytest.mark.skipif(
    bool(bpy.app.binary_path) or os.name == "nt", reason="runs Python from sh"
)


def save_blend_file(path):
    add_object()
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    return path.read_bytes()


def run_in_shell(command_line, directory):
    command_line = f'"{sys.executable}" -m addon {command_line}'
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(
        command_line, shell=True, cwd=directory, env=env, capture_output=True, encoding="utf-8", timeout=60
    )


@pytest.mark.parametrize("name", ["report", "motion"])
def test_out_option_rejects_model_path(command, empty_scene, tmp_path, name):
    original_content = save_blend_file(tmp_path / "a.blend")
    save_blend_file(tmp_path / "b.blend")
    status, _, stderr = command(name, "--out", tmp_path / "a.blend", tmp_path / "b.blend")
    assert status == 2
    assert "a .blend file is a model" in stderr
    assert (tmp_path / "a.blend").read_bytes() == original_content


def test_out_option_rejects_hard_link_to_open_file(command, empty_scene, tmp_path):
    original_content = save_blend_file(tmp_path / "a.blend")
    os.link(tmp_path / "a.blend", tmp_path / "a.csv")
    status, _, stderr = command("report", "--current", "--out", tmp_path / "a.csv")
    assert status == 2
    assert "the file is an input" in stderr
    assert (tmp_path / "a.csv").read_bytes() == original_content


def test_motion_rejects_same_path_for_out_and_plot(command, empty_scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, stderr = command("motion", "--current", "--out", "a.svg", "--plot", tmp_path / "a.svg")
    assert status == 2
    assert "is the same file" in stderr
    assert list(tmp_path.iterdir()) == []


@requires_posix_shell
@pytest.mark.parametrize(
    "command_line", ["- --out a.csv < a.csv", "a.csv >> a.csv", "a.csv --out /dev/stdout >> a.csv"]
)
def test_convert_rejects_overwriting_input_via_redirection(tmp_path, command_line):
    (tmp_path / "a.csv").write_text(TRAJECTORY_CSV, encoding="utf-8")
    result = run_in_shell(f"convert {command_line}", tmp_path)
    assert "the file is an input" in result.stderr
    assert result.returncode == 2
    assert (tmp_path / "a.csv").read_text(encoding="utf-8") == TRAJECTORY_CSV


@requires_posix_shell
def test_out_option_appends_to_redirected_stdout(tmp_path):
    (tmp_path / "a.csv").write_text(TRAJECTORY_CSV, encoding="utf-8")
    (tmp_path / "all.csv").write_text("earlier\n", encoding="utf-8")
    assert run_in_shell("convert a.csv --out /dev/stdout >> all.csv", tmp_path).returncode == 0
    assert (tmp_path / "all.csv").read_text(encoding="utf-8").startswith("earlier\nangle_deg")


@pytest.fixture
def project_directory(empty_scene, tmp_path, monkeypatch):
    """A directory with a .blend file, its library and texts, an unrelated model, and read-only files."""
    monkeypatch.chdir(tmp_path)
    save_blend_file(tmp_path / "other.blend")
    bpy.data.libraries.write(str(tmp_path / "library.dat"), {add_object("Linked")}, compress=True)
    with bpy.data.libraries.load(str(tmp_path / "library.dat"), link=True) as (_, data_to):
        data_to.objects = ["Linked"]
    bpy.context.scene.collection.objects.link(data_to.objects[0])
    for suffix in (".csv", ".svg"):
        for name in ("used", "locked"):
            (tmp_path / f"{name}{suffix}").write_text(TRAJECTORY_CSV, encoding="utf-8")
        (tmp_path / f"locked{suffix}").chmod(0o444)
        bpy.data.texts.load(str(tmp_path / f"used{suffix}"))
    save_blend_file(tmp_path / "a.blend")
    select_objects(bpy.data.objects["Thing"])
    return tmp_path


@pytest.mark.skipif(os.name == "nt", reason="makes symbolic links")
@pytest.mark.parametrize("writer", ["report", "motion", "plot", "operator"])
def test_writers_reject_every_alias_of_protected_file(command, enabled, project_directory, writer):
    suffix = ".svg" if writer == "plot" else ".csv"
    causes = {"a.blend": "input", f"used{suffix}": "input", f"locked{suffix}": "read-only"}
    causes |= {"other.blend": "model", "library.dat": "input|binary data"}
    (project_directory / "sub").mkdir()
    aliases = {f"sub/../used{suffix}": "input"}
    for name, cause in causes.items():
        os.link(name, f"hard-{name}{suffix}")
        os.symlink(name, f"soft-{name}{suffix}")
        aliases |= {f"hard-{name}{suffix}": cause, f"soft-{name}{suffix}": cause}
    before = {path: path.read_bytes() for path in project_directory.glob("*.*")}
    for alias, cause in aliases.items():
        if writer == "operator":
            with pytest.raises(RuntimeError, match=cause):
                bpy.ops.rotation_inspector.export_report(filepath=f"//{alias}")
            continue
        options = ["motion", "--out", "new.csv", "--plot"] if writer == "plot" else [writer, "--out"]
        status, _, stderr = command(*options, alias, "a.blend")
        assert status == 2
        assert re.search(f"Cannot write {alias}: .*({cause})", stderr)
    assert {path: path.read_bytes() for path in project_directory.glob("*.*")} == before


@requires_posix_shell
def test_convert_rejects_appending_to_model_via_redirection(empty_scene, tmp_path):
    original_content = save_blend_file(tmp_path / "a.blend")
    (tmp_path / "log.csv").write_text(TRAJECTORY_CSV, encoding="utf-8")
    assert "a .blend file is a model" in run_in_shell("convert log.csv >> a.blend", tmp_path).stderr
    assert (tmp_path / "a.blend").read_bytes() == original_content
