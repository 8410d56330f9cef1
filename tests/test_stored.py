"""Backward compatibility with the files that each release saved. Never regenerate tests/stored."""

import bpy
import numpy as np
import pytest

from rotation_inspector import scene
from support import ROOT, assert_close, make_rotation
from support.imported_poses import sample_poses
from support.orientation_table import TABLE
from support.scenes import select_objects

STORED_DIRECTORY = ROOT / "tests" / "stored"


def activate_model_cell():
    """Activate the model gallery's "backUp" cell, or its child object in a file from before 0.4.0."""
    objects = bpy.data.objects
    bpy.context.view_layer.objects.active = objects.get("backUp.001 Model") or objects["backUp.001"]


@pytest.mark.parametrize("path", sorted(STORED_DIRECTORY.glob("*.blend")), ids=lambda path: path.name)
def test_stored_gallery_loads_with_settings_and_animation(path, enabled):
    bpy.ops.wm.open_mainfile(filepath=str(path))
    settings = bpy.context.scene.rotation_inspector
    assert settings.space == "parent"
    assert settings.convention == "y_up"
    assert settings.overlay
    cells = bpy.data.collections["Orientations"].objects
    assert [obj["orientation"] for obj in cells] == [row.name for row in TABLE]
    assert_close(scene.read_many(cells, convention="y_up").matrix, [row.matrix for row in TABLE])
    assert bpy.data.objects["Label upForward"].data.body.startswith("upForward\n120°")

    activate_model_cell()
    bpy.ops.rotation_inspector.adopt_orientation()
    assert scene.read(bpy.data.objects["Model"]).orientation == "backUp"
    bpy.context.scene.frame_set(25)
    assert_close(scene.read_many(cells).angle, np.radians([row.angle / 2 for row in TABLE]), 1e-5)


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0", "0.4.0"])
def test_stored_gallery_keeps_other_roots_and_later_settings(enabled, version):
    bpy.ops.wm.open_mainfile(filepath=str(STORED_DIRECTORY / f"gallery-{version}.blend"))
    settings = bpy.context.scene.rotation_inspector
    assert settings.plot
    assert settings.together
    assert not settings.apply
    activate_model_cell()
    bpy.ops.rotation_inspector.adopt_orientation(remove_gallery=True)
    assert scene.read(bpy.data.objects["Wingman"]).orientation == "backUp"
    bpy.ops.rotation_inspector.remove_gallery()
    imported_names = [] if version == "0.2.0" else ["flight", "flight Path"]
    assert sorted(bpy.data.objects.keys()) == ["Model", "Wingman", *imported_names]


@pytest.mark.parametrize("version", ["0.3.0", "0.4.0"])
def test_stored_file_keeps_trajectory_and_for_fbx_setting(enabled, tmp_path, version):
    bpy.ops.wm.open_mainfile(filepath=str(STORED_DIRECTORY / f"gallery-{version}.blend"))
    assert bpy.context.scene.rotation_inspector.for_fbx
    bpy.context.scene.frame_set(25)
    flight = bpy.data.objects["flight"]
    assert scene.read(flight).orientation == "rightUp"  # The heading is east.
    path = tmp_path / "replacement.txt"
    path.write_text("0 0 0 0 0 0 0 1\n1 0 0 5 0 0 0 1", encoding="utf-8")
    bpy.context.view_layer.objects.active = flight
    bpy.ops.rotation_inspector.import_poses(filepath=str(path), onto="ACTIVE")
    (curve,) = (obj.data for obj in bpy.data.objects if obj.name.startswith("flight Path"))
    assert len(curve.splines[0].points) == 2  # The stored path had 3 points.


def test_stored_trajectory_keeps_timestamps_and_axes(enabled, tmp_path):
    bpy.ops.wm.open_mainfile(filepath=str(STORED_DIRECTORY / "gallery-0.4.0.blend"))
    select_objects(bpy.data.objects["flight"])
    bpy.ops.rotation_inspector.export_poses(filepath=str(tmp_path / "a.csv"), space="parent", at_keys=True)
    rows = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=range(8))
    assert_close(rows, [[5 + east, 0, east, 0, 0.5**0.5, 0, 0, 0.5**0.5] for east in range(3)])


@pytest.mark.parametrize("name", ["poses.csv", "tum.txt", "kitti.txt", "images.txt", "transforms.json"])
def test_stored_export_imports_with_same_poses(enabled, name):
    path = STORED_DIRECTORY / "poses-0.4.0" / name
    bpy.ops.rotation_inspector.import_poses(filepath=str(path), source="auto", onto="CAMERA")
    rotations, positions = sample_poses()
    assert_close(
        rotations, [make_rotation("z", 10 * frame) @ make_rotation("x", 80) for frame in (1, 2, 3)], 1e-5
    )
    assert_close(positions, [(frame, -4, 2) for frame in (1, 2, 3)], 1e-5)
    if name in ("images.txt", "transforms.json"):
        assert_close((bpy.context.object.data.lens, bpy.context.object.data.shift_x), (50, 0.1), 1e-4)
