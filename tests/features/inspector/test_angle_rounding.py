"""The panel and reports both display rounding error as zero, and preserve a small angle that a user set."""

import csv
import math

import bpy
import numpy as np
import pytest

from rotation_inspector.ui.subject import Subject
from support import ROOT
from support.scenes import MODES, add_object, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
RIG_SAMPLE_PATH = ROOT.parent / "shared" / "samples" / "motion" / "P90.fbx"


def get_displayed_angles(target, space="world"):
    """Return [angle, offset] of `target` as the panel and the overlay display them, in degrees."""
    bpy.context.view_layer.update()
    decomposition = Subject(target, None, space, "blender").decomposition
    return np.degrees([decomposition.angle, decomposition.offset]).tolist()


def get_reported_angles(obj, output_directory):
    """Return [angle, offset] in degrees from a report, for `obj` and then for each of its bones."""
    select_objects(obj)
    bpy.ops.rotation_inspector.export_report(filepath=str(output_directory / "report.csv"), bones=True)
    with (output_directory / "report.csv").open(encoding="utf-8-sig") as stream:
        return [[float(row["angle_deg"]), float(row["offset_deg"])] for row in csv.DictReader(stream)]


@pytest.mark.parametrize("radians", [1.3510e-7, 2**-52, -(2**-23), 8.742278e-8, math.tau])
def test_rounding_error_in_channel_displays_as_zero(radians, tmp_path):
    obj = add_object(rotation_euler=(radians, 0, 0))
    assert get_displayed_angles(obj) == [0, 0]
    assert get_reported_angles(obj, tmp_path) == [[0, 0]]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("degrees", [1e-9, 2.5e-6, 0.000123456, 0.02])
def test_small_explicit_angle_is_preserved(degrees, mode, tmp_path):
    obj = add_object()
    obj.rotation_mode = mode
    bpy.context.view_layer.update()
    angle = math.radians(degrees)
    obj.rotation_euler.z = obj.rotation_axis_angle[0] = angle
    obj.rotation_quaternion = (math.cos(angle / 2), 0, 0, math.sin(angle / 2))
    assert get_displayed_angles(obj)[0] == pytest.approx(degrees, rel=1e-5)
    assert get_reported_angles(obj, tmp_path)[0][0] == pytest.approx(degrees, rel=1e-5)


def test_rotation_cancelled_by_parent_displays_as_zero():
    for angles in np.random.default_rng(0).uniform(-180, 180, (40, 3)):
        child = add_object(degrees=-angles, parent=add_object(degrees=angles))
        child.rotation_mode, child.rotation_euler = "ZYX", np.radians(-angles)
        assert get_displayed_angles(child) == [0, 0], angles


@pytest.mark.skipif(not RIG_SAMPLE_PATH.exists(), reason="needs the sample files")
def test_imported_rig_has_no_spurious_offsets(tmp_path):
    bpy.ops.import_scene.fbx(filepath=str(RIG_SAMPLE_PATH))
    for obj in bpy.data.objects:
        targets = [obj, *(obj.pose.bones if obj.pose else [])]
        for target, row in zip(targets, get_reported_angles(obj, tmp_path), strict=True):
            assert get_displayed_angles(target) == pytest.approx(row, abs=1e-4), target.name
            assert not 0 < row[1] < 0.001, target.name
            assert not 0 < get_displayed_angles(target, "parent")[1] < 0.001, target.name
