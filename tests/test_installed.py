"""The zip in a clean profile, the wheel outside the checkout, and the example scripts."""

import json
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import bpy
import numpy as np
import pytest

from support import ROOT, assert_close, make_rotation, parse_csv_rows, parse_rotation_columns, read_pixels
from support.scenes import add_cube, add_object, get_evaluated_vertices, get_world_matrix, select_objects
from support.shapes import add_mesh_object, make_chair
from support.synthetic_paths import CAMERA_IN_VEHICLE, TO_OPENCV, make_vehicle_path
from support.ulog import LEVEL_FLIGHT

VERSION = tomllib.loads((ROOT / "blender_manifest.toml").read_text(encoding="utf-8"))["version"]


def test_zip_runs_gallery_command(installed, run_script, tmp_path, empty_scene):
    arguments = ["gallery", "--out", str(tmp_path)]
    if bpy.app.binary_path:
        command = [bpy.app.binary_path, "-c", "rotation_inspector", *arguments]
        assert subprocess.check_output(command, env=installed, timeout=600) == b""
    else:
        script = tmp_path / "run.py"
        script.write_text(
            f"from bl_ext.user_default.rotation_inspector import cli\nassert not cli.main({arguments})",
            encoding="utf-8",
        )
        assert run_script(script).status == 0
    image = read_pixels(tmp_path / "gallery.png")[..., :3]
    drawn = np.abs(image - image[0, 0]).max(axis=2) > 0.1
    assert 0.03 < drawn.mean() < 0.3
    assert drawn[10:-10, 10:-10].sum() == drawn.sum()  # Nothing touches the border.
    assert (tmp_path / "gallery.blend").exists()


@pytest.mark.parametrize("package", ["pyulog", "charset_normalizer"])
def test_zip_bundles_dependency(package, extension_zip, installed):
    with zipfile.ZipFile(extension_zip) as archive:
        manifest = tomllib.loads(archive.read("blender_manifest.toml").decode())
        (wheel,) = (entry for entry in manifest["wheels"] if package in entry)
        assert wheel.removeprefix("./") in archive.namelist()
    assert any(package.replace("_", "-") in holder for holder in manifest["copyright"])
    assert list(Path(installed["BLENDER_USER_RESOURCES"]).rglob(f"{package}/__init__.py"))


def test_zip_imports_bundled_pyulog(installed, run_script, tmp_path):
    (tmp_path / "script.py").write_text("import pyulog\nprint(pyulog.__file__)", encoding="utf-8")
    status, out, err = run_script(tmp_path / "script.py")
    assert status == 0, err
    assert installed["BLENDER_USER_RESOURCES"] in out


@pytest.fixture(scope="module")
def program(request, tmp_path_factory):
    """Runs the commands in a new process: Blender's with the zip, or Python's with the wheel."""
    directory = tmp_path_factory.mktemp("wheel")
    env = request.getfixturevalue("installed")
    if bpy.app.binary_path:
        launcher = [bpy.app.binary_path, "-c", "rotation_inspector"]
    else:
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.check_call(
            [*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", directory, ROOT]
        )
        (wheel,) = directory.glob("*.whl")
        metadata = zipfile.ZipFile(wheel).read(f"rotation_inspector-{VERSION}.dist-info/METADATA").decode()
        assert re.search(r"Requires-Dist: bpy.*extra == .blender.", metadata)
        assert re.search(r"(?m)^Requires-Dist: pyulog[^;]*$", metadata)
        subprocess.check_call(
            [*pip, "install", "--no-deps", "--no-index", "--target", directory / "site", wheel]
        )
        launcher, env = (
            [next(directory.glob("site/*/rotation-inspector*"))],
            {**env, "PYTHONPATH": str(directory / "site")},
        )

    def run(*arguments, launcher=launcher, **options):
        return subprocess.run(
            [*launcher, *arguments],
            env=env,
            cwd=directory,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
            **options,
        )

    return run


def test_stdout_contains_only_data(program, tmp_path, empty_scene):
    add_cube("Würfel", degrees=(0, 0, 40))
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "a.glb"))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), copy=True)
    result = program("report", tmp_path / "a.glb", tmp_path / "a.blend", "--fail-on", "off-grid")
    assert result.returncode == 1
    assert [row["object"] for row in parse_csv_rows(result.stdout)] == ["Würfel"] * 2
    result = program("convert", "-", input=result.stdout)
    assert_close(parse_rotation_columns(parse_csv_rows(result.stdout)), [make_rotation("z", 40)] * 2)


def test_report_exits_cleanly_with_blocked_driver(program, tmp_path, empty_scene):
    add_object().driver_add("rotation_euler", 2).driver.expression = "len(str(frame))"
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), copy=True)
    result = program("report", tmp_path / "a.blend", "--frames", "1:3")
    assert result.returncode == 0, result.stderr
    assert len(parse_csv_rows(result.stdout)) == 3
    assert "driver was blocked" in result.stderr
    assert "Traceback" not in result.stderr


def test_convert_reads_ulog(program, tmp_path):
    (tmp_path / "flight.ulg").write_bytes(LEVEL_FLIGHT)
    result = program("convert", tmp_path / "flight.ulg", "--to", "csv")
    assert [row["x"] for row in parse_csv_rows(result.stdout)] == ["0", "2", "4", "6", "8"], result.stderr


def test_cli_reports_version_and_usage_errors(program):
    assert program("--version").stdout == f"Rotation Inspector {VERSION}\n"
    assert program("report").returncode == program("dance").returncode == 2


@pytest.mark.skipif(bool(bpy.app.binary_path), reason="the wheel is tested with the bpy package")
def test_wheel_runs_with_or_without_bpy(program):
    code = "import runpy, sys; sys.modules['bpy'] = None; "
    code += "runpy.run_module('rotation_inspector', run_name='__main__')"
    python = [sys.executable, "-c"]
    assert "backUp" in program(code, "convert", "-", launcher=python, input="0 -1 0 1 0 0 0 0 1").stdout
    result = program(code, "report", "a.blend", launcher=python)
    assert result.returncode == 2
    assert "needs Blender" in result.stderr
    assert program("import rotation_inspector as ri; ri.register()", launcher=python).returncode == 0


@pytest.fixture
def misaligned_blend(tmp_path, empty_scene):
    add_object("Near", (0, 0, 91))
    add_object("Far", (30, 0, 0), scale=(-1, 1, 1))
    add_object("Square")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "misaligned.blend"), copy=True)
    return tmp_path / "misaligned.blend"


def test_example_lists_misaligned_objects(run_script, misaligned_blend):
    out = run_script("scripts/examples/list_misaligned.py", blend=misaligned_blend).out
    assert "Near: 1.00 degrees from backUp\nFar: mirrored, 30.00 degrees from rightUp\n" in out
    assert "Square" not in out


def test_example_snaps_nearly_aligned_objects(run_script, misaligned_blend, tmp_path):
    assert (
        run_script(
            "scripts/examples/snap_nearly_aligned.py", tmp_path / "out.blend", blend=misaligned_blend
        ).status
        == 0
    )
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    angles = [bpy.data.objects[name].rotation_euler for name in ("Near", "Far")]
    assert_close(np.degrees(angles), [[0, 0, 90], [30, 0, 0]], 1e-4)


def test_example_straightens_files(run_script, tmp_path, empty_scene):
    vertices, triangles = make_chair()
    add_mesh_object(vertices, triangles, make_rotation((1, 2, 3), 25))
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "chair.glb"))
    status, _, err = run_script("scripts/examples/straighten_files.py", tmp_path, tmp_path / "aligned")
    assert status == 0, err
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "aligned" / "chair.glb"))
    actual = get_evaluated_vertices(*bpy.context.selected_objects)
    assert_close(np.ptp(actual, axis=0), np.ptp(vertices, axis=0), 1e-3)


def test_example_imports_kitti_cameras(run_script, tmp_path):
    rotations, positions = make_vehicle_path(0)
    cameras = rotations @ CAMERA_IN_VEHICLE
    y_down = make_rotation("x", 90)
    np.savetxt(
        tmp_path / "poses.txt",
        np.dstack([y_down @ cameras @ TO_OPENCV, positions @ y_down.T]).reshape(-1, 12),
    )
    status, _, err = run_script(
        "scripts/examples/cameras_from_kitti.py", tmp_path / "poses.txt", tmp_path / "out.blend"
    )
    assert status == 0, err
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    bpy.context.scene.frame_set(40)
    assert_close(get_world_matrix(camera := bpy.data.objects["poses"]), cameras[-1], 1e-5)
    assert_close(camera.matrix_world.translation, positions[-1], 1e-4)


def test_example_renders_nerf_dataset(run_script, tmp_path, empty_scene):
    empty_scene.camera = add_object("Camera", (90, 0, 0), data=bpy.data.cameras.new("Camera"))
    select_objects(add_cube())
    render, empty_scene.frame_end = empty_scene.render, 2
    render.engine, render.resolution_x, render.resolution_y = "CYCLES", 8, 6
    empty_scene.cycles.samples, empty_scene.cycles.use_denoising = 1, False
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), copy=True)
    status, _, err = run_script(
        "scripts/examples/render_for_nerf.py", tmp_path / "set", blend=tmp_path / "a.blend"
    )
    assert status == 0, err
    document = json.loads((tmp_path / "set" / "transforms.json").read_text(encoding="utf-8"))
    assert [read_pixels(tmp_path / "set" / frame["file_path"]).shape for frame in document["frames"]] == [
        (6, 8, 4)
    ] * 2
    assert_close(np.array(document["frames"][0]["transform_matrix"])[:3, :3], make_rotation("x", 90))
