"""Import metadata: its stored keys, and which keyframes it applies to."""

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rotation_inspector.features.poses.metadata import get_import_metadata
from support import ROOT
from support.cases import (
    add_armature,
    add_box,
    get_fcurves,
    insert_keyframes,
    ops,
    select_objects,
    write_tum_file,
)

pytestmark = pytest.mark.usefixtures("enabled")

PROPERTY_NAME = "rotation_inspector_logs"
KEYS_OF_0_4_0 = {
    *("source", "convention", "metres", "is_in_parent", "is_timed", "start_frame", "rate"),
    *("world", "local", "shift", "start_ns", "seconds"),
}
UTM_ORIGIN = (5e5, 4e6, 0)


@pytest.fixture
def export_rows(tmp_path):
    """Return a function that exports the selection's keyframes, and returns timestamps and positions."""

    def export():
        ops.export_poses(filepath=str(tmp_path / "output.txt"), format="tum", space="parent", at_keys=True)
        return np.loadtxt(tmp_path / "output.txt")[:, :4]

    return export


@pytest.fixture
def utm_rows(tmp_path, enabled):
    """Import a trajectory that is far from the origin, and return its timestamps and positions."""
    path = write_tum_file(tmp_path / "utm.txt", origin=UTM_ORIGIN)
    ops.import_poses(filepath=path)
    return np.loadtxt(path)[:, :4]


def open_stored_trajectory():
    bpy.ops.wm.open_mainfile(filepath=str(ROOT / "tests" / "stored" / "gallery-0.4.0.blend"))
    select_objects(flight := bpy.data.objects["flight"])
    return flight


def assert_is_stored_trajectory(metadata):
    assert (metadata.source, metadata.convention, metadata.meters_per_unit) == ("px4", "ned", 1)
    assert (metadata.is_in_parent_space, metadata.has_timestamps, metadata.start_frame, metadata.fps) == (
        True,
        True,
        1,
        24,
    )
    assert (metadata.time_axis.start_ns, metadata.time_axis.seconds.tolist()) == (5_000_000_000, [0, 1, 2])
    assert_allclose(metadata.axes.world, [[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    assert_allclose(metadata.axes.local, np.diag([1, -1, -1]))
    assert_allclose(metadata.origin_offset, 0)


@pytest.mark.usefixtures("utm_rows")
def test_store_import_metadata_uses_pinned_keys():
    entry = bpy.context.object.animation_data.action[PROPERTY_NAME][""]
    assert set(entry.keys()) == KEYS_OF_0_4_0 | {"value_checksums", "frame_checksum"}
    assert set(entry["value_checksums"].keys()) == {"rotation", "location"}


def test_get_import_metadata_reads_file_from_0_4_0():
    flight = open_stored_trajectory()
    assert set(flight[PROPERTY_NAME][""].keys()) == KEYS_OF_0_4_0
    assert_is_stored_trajectory(get_import_metadata(flight))


def test_get_import_metadata_ignores_0_4_0_metadata_of_deleted_animation():
    flight = open_stored_trajectory()
    flight.animation_data_clear()
    insert_keyframes(flight, "rotation_quaternion", {1: (1, 0, 0, 0), 25: (0, 1, 0, 0)})
    assert get_import_metadata(flight) is None


def test_import_poses_moves_0_4_0_metadata_to_previous_action(tmp_path):
    flight = open_stored_trajectory()
    previous_action = flight.animation_data.action
    ops.import_poses(filepath=write_tum_file(tmp_path / "poses.txt"), onto="ACTIVE")
    assert get_import_metadata(flight).source == "tum"
    flight.animation_data.action = previous_action
    assert_is_stored_trajectory(get_import_metadata(flight))


def test_export_poses_uses_metadata_of_assigned_action(tmp_path, export_rows):
    obj = add_box("Box")
    actions = []
    paths = write_tum_file(tmp_path / "a.txt", 100), write_tum_file(tmp_path / "b.txt", 30, 1.8e9, phase=2)
    for path in paths:
        ops.import_poses(filepath=path, onto="ACTIVE")
        actions.append(obj.animation_data.action)
    assert_allclose(export_rows(), np.loadtxt(paths[1])[:, :4], rtol=0, atol=1e-3)
    obj.animation_data.action = actions[0]
    assert_allclose(export_rows(), np.loadtxt(paths[0])[:, :4], rtol=0, atol=1e-3)


@pytest.mark.usefixtures("utm_rows")
@pytest.mark.parametrize("deleted", ["animation_data", "action", "keyframes"])
def test_export_poses_ignores_metadata_of_deleted_animation(export_rows, deleted):
    obj = bpy.context.object
    if deleted == "animation_data":
        obj.animation_data_clear()
    elif deleted == "action":
        obj.animation_data.action = None
    else:
        for fcurve in get_fcurves(obj):
            fcurve.keyframe_points.clear()
    insert_keyframes(obj, "location", {1: (0, 0, 0), 25: (1, 2, 3)})
    insert_keyframes(obj, "rotation_quaternion", {1: (1, 0, 0, 0), 25: (1, 0, 0, 0)})
    assert_allclose(export_rows(), [(0, 0, 0, 0), (1, 1, 2, 3)], atol=1e-4)


@pytest.mark.parametrize("edit", ["trim", "change_one_value", "change_all_values", "reassign"])
def test_export_poses_keeps_metadata_of_edited_keyframes(utm_rows, export_rows, edit):
    obj = bpy.context.object
    if edit == "reassign":
        other = add_box("Other")
        other.rotation_mode = "QUATERNION"
        other.animation_data_create().action = obj.animation_data.action
        if hasattr(obj.animation_data, "action_slot"):
            other.animation_data.action_slot = obj.animation_data.action_slot
    for fcurve in get_fcurves(obj):
        keyframes = fcurve.keyframe_points
        while edit == "trim" and len(keyframes) > 5:
            keyframes.remove(keyframes[-1])
        for keyframe in {"change_one_value": keyframes[:1], "change_all_values": keyframes}.get(edit, ()):
            keyframe.co.y += 1e-4
    assert_allclose(export_rows(), utm_rows[: 5 if edit == "trim" else None], rtol=0, atol=1e-3)


def test_get_import_metadata_follows_nla_strip(utm_rows):
    animation_data = bpy.context.object.animation_data
    animation_data.nla_tracks.new().strips.new("Take", 101, animation_data.action)
    animation_data.action = None
    metadata = get_import_metadata(bpy.context.object)
    assert_allclose(metadata.compute_frames()[[0, 10]], (101, 125))
    assert_allclose(metadata.origin_offset, utm_rows[0, 1:])


def test_get_import_metadata_follows_renamed_bone(tmp_path):
    armature = add_armature("Rig", ["Imported", "Other"])
    bpy.ops.object.mode_set(mode="POSE")
    armature.data.bones.active = armature.data.bones["Imported"]
    ops.import_poses(filepath=write_tum_file(tmp_path / "poses.txt"), onto="ACTIVE")
    armature.data.bones["Imported"].name = "Renamed"
    assert get_import_metadata(armature.pose.bones["Renamed"]).time_axis.start_ns == 1_700_000_000 * 10**9
    assert get_import_metadata(armature.pose.bones["Other"]) is None


@pytest.mark.usefixtures("utm_rows")
def test_import_poses_without_positions_replaces_imported_location(export_rows, tmp_path):
    (path := tmp_path / "imu.csv").write_text("time,qw,qx,qy,qz\n5,1,0,0,0\n6,0,1,0,0\n", encoding="utf-8")
    ops.import_poses(filepath=str(path), onto="ACTIVE")
    assert export_rows()[:, 0].tolist() == [5, 6]
    assert bpy.data.objects.keys() == ["utm"]
