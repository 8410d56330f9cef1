"""Tests for the source declarations: the manual's table, and the formats that tests/trajectory/data lacks."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector.core.diagnostics import RotationError, Severity, filter_by_severity
from rotation_inspector.trajectory.sources import SOURCES
from support import ROOT, assert_close
from support.synthetic_paths import make_vehicle_path, write_rows, wxyz_from_matrix, xyzw_from_matrix
from support.trajectories import read_trajectory
from support.ulog import LEVEL_FLIGHT

ROTATIONS, POSITIONS = make_vehicle_path(4, 8)
INVERSE_ROTATIONS = ROTATIONS.swapaxes(1, 2)
TRANSLATIONS = -np.einsum("nij,nj->ni", INVERSE_ROTATIONS, POSITIONS)
INDICES = np.arange(8)
DIRECTION_LABELS = {
    "body_to_world": "body-to-world",
    "world_to_camera": "world-to-camera",
    "world_to_camera_rotation": "rotation world-to-camera",
}


def test_manual_table_matches_declarations():
    text = (ROOT / "docs" / "trajectories.md").read_text(encoding="utf-8")
    rows = [
        [cell.strip(" `") for cell in row.split("|")] for row in re.findall(r"(?m)^\| (`\w+` .*)\|$", text)
    ]
    assert [[name, *attributes] for name, _, *attributes in rows] == [
        [
            source.id,
            "estimated" if source.target_kind == "either" else source.target_kind,
            source.convention,
            DIRECTION_LABELS[source.direction],
            "declared" if source.has_fixed_up_axis else "estimated",
            {None: "", 1: "m", 0.001: "mm"}[source.meters_per_unit],
        ]
        for source in SOURCES.values()
    ]


def read_and_verify(source, path, time_step=None):
    """Read `path`, assert that it is detected as `source` with the expected poses, and return it."""
    trajectory = read_trajectory(path, source="auto")
    assert (
        trajectory.source_info.schema.source.id,
        filter_by_severity(trajectory.diagnostics, Severity.WARNING),
    ) == (
        source,
        [],
    )
    assert_close(trajectory.rotations, ROTATIONS)
    if trajectory.positions is not None:
        assert_close(trajectory.positions, POSITIONS)
    if time_step:
        assert_close(trajectory.time_axis.seconds, time_step * INDICES)
    return trajectory


def write_json(path, document):
    path.write_text(json.dumps(document, default=np.ndarray.tolist), encoding="utf-8")
    return path


def test_opensfm_reads_poses_names_and_intrinsics(tmp_path):
    vectors = Rotation.from_matrix(INVERSE_ROTATIONS).as_rotvec()
    shots = {
        f"{row}.jpg": {
            "rotation": vectors[row],
            "translation": TRANSLATIONS[row],
            "camera": "c",
            "capture_time": 0,
        }
        for row in reversed(range(8))
    }
    camera = {"projection_type": "perspective", "width": 800, "height": 600, "focal": 0.85}
    trajectory = read_and_verify(
        "opensfm", write_json(tmp_path / "a.json", [{"cameras": {"c": camera}, "shots": shots}])
    )
    assert trajectory.names == [f"{row}.jpg" for row in range(8)]
    assert trajectory.lenses[0][:6] == (680, 680, 400, 300, 800, 600)


def test_bop_reads_objects_and_cameras(tmp_path):
    objects = {
        row: [{"cam_R_m2c": ROTATIONS[row].ravel(), "cam_t_m2c": 1000 * POSITIONS[row], "obj_id": 5}]
        for row in range(8)
    }
    assert read_and_verify("bop", write_json(tmp_path / "a.json", objects)).positions is not None
    cameras = {
        row: {"cam_R_w2c": INVERSE_ROTATIONS[row].ravel(), "cam_t_w2c": 1000 * TRANSLATIONS[row]}
        for row in range(8)
    }
    assert read_and_verify("bop_cameras", write_json(tmp_path / "b.json", cameras)).positions is not None


def test_bop_reads_results_csv(tmp_path):
    def format_cell(array):
        return " ".join(map(str, array.ravel()))

    columns = (
        [2] * 8,
        INDICES,
        [5] * 8,
        list(map(format_cell, ROTATIONS)),
        list(map(format_cell, 1000 * POSITIONS)),
        1 + INDICES,
    )
    read_and_verify("bop", write_rows(tmp_path / "a.csv", "scene_id,im_id,obj_id,R,t,time", *columns))


def test_open3d_reads_legacy_trajectory(tmp_path):
    poses = np.tile(np.eye(4), (8, 1, 1))
    poses[:, :3] = np.dstack([INVERSE_ROTATIONS, TRANSLATIONS])
    camera = {"width": 640, "height": 480, "intrinsic_matrix": [500, 0, 0, 0, 510, 0, 319.5, 239.5, 1]}
    document = {"class_name": "PinholeCameraTrajectory", "intrinsic": camera}
    trajectory = read_and_verify(
        "open3d",
        write_json(tmp_path / "a.json", document | {"extrinsic": poses.swapaxes(1, 2).reshape(8, 16)}),
    )
    assert trajectory.lenses[0][:6] == (500, 510, 320, 240, 640, 480)


def test_inference_rejects_columns_commented_as_measurements(tmp_path):
    header = '# Format: "%int(Time),%float(CompassZ),%float(AccelX),%float(AccelY),%float(AccelZ)"'
    with pytest.raises(RotationError, match="No rotations found"):
        read_trajectory(write_rows(tmp_path / "a.txt", header, INDICES, xyzw_from_matrix(ROTATIONS)))


def test_mavlink_rejects_binary_telemetry_log(tmp_path):
    (tmp_path / "a.tlog").write_bytes((1_700_000_000_000_000).to_bytes(8, "big") + b"\xfd" + bytes(30))
    with pytest.raises(RotationError, match="MAVLink telemetry log"):
        read_trajectory(tmp_path / "a.tlog")


def test_xsens_uses_sample_time_or_update_rate(tmp_path):
    names = "Quat_q0\tQuat_q1\tQuat_q2\tQuat_q3"
    header = f"// Update Rate: 40.0Hz\nPacketCounter\t{names}"
    read_and_verify(
        "xsens",
        write_rows(tmp_path / "a.txt", header, 500 + INDICES, wxyz_from_matrix(ROTATIONS), separator="\t"),
        0.025,
    )
    header = f"PacketCounter\tSampleTimeFine\t{names}"
    for ticks, time_step in ((100, 0.01), (16667, 0.016667)):
        path = write_rows(
            tmp_path / "a.txt", header, INDICES, ticks * INDICES, wxyz_from_matrix(ROTATIONS), separator="\t"
        )
        read_and_verify("xsens", path, time_step)


@pytest.mark.parametrize(
    ("frames", "has_position", "extra_column_count"),
    [("map", True, 0), ("map,base", True, 0), ("map", True, 36), ("odom,base", True, 78), ("imu", False, 33)],
)
def test_ros2_reads_each_message_type(tmp_path, frames, has_position, extra_column_count):
    columns = [[1_700_000_000] * 8, 10**8 * INDICES, [frames] * 8, POSITIONS[:, : 3 * has_position]]
    trajectory = read_and_verify(
        "ros2",
        write_rows(
            tmp_path / "a.csv", "", *columns, xyzw_from_matrix(ROTATIONS), np.zeros((8, extra_column_count))
        ),
        0.1,
    )
    assert (trajectory.positions is not None) == has_position


def test_kitti_uses_times_file_only_if_row_counts_match(tmp_path):
    path = write_rows(tmp_path / "00.txt", "", np.dstack([ROTATIONS, POSITIONS]), separator=" ")
    write_rows(tmp_path / "times.txt", "", 0.1036 * INDICES)
    read_and_verify("kitti", path, 0.1036)
    write_rows(tmp_path / "times.txt", "", 0.1036 * np.arange(9))
    assert read_and_verify("kitti", path).time_axis is None


def test_ulog_interpolates_positions_and_reports_truncation(tmp_path):
    (path := tmp_path / "a.ulg").write_bytes(LEVEL_FLIGHT)
    trajectory = read_trajectory(path, source="auto")
    assert (trajectory.convention, trajectory.time_axis.seconds.tolist()) == ("ned", [0, 0.5, 1, 1.5, 2])
    assert_close(trajectory.positions, [(north, 0, -10) for north in (0, 2, 4, 6, 8)])
    assert not filter_by_severity(trajectory.diagnostics, Severity.INFO)
    path.write_bytes(LEVEL_FLIGHT[:-3])
    assert (
        "may be truncated" in filter_by_severity(read_trajectory(path).diagnostics, Severity.INFO)[0].message
    )
    path.write_bytes(LEVEL_FLIGHT[:60])
    with pytest.raises(RotationError, match=r"PX4 log (is corrupt|has no)"):
        read_trajectory(path)
