"""Tests for source detection, and for the settings that a file states in its header or frame names."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector.core.diagnostics import RotationError, Severity, filter_by_severity
from rotation_inspector.trajectory.loader import load_trajectory, normalize_trajectory
from rotation_inspector.trajectory.options import ReadOptions
from rotation_inspector.trajectory.stream import open_reader
from rotation_inspector.trajectory.up_axis import get_body_axes
from support import ROOT
from support.synthetic_paths import (
    CAMERA_IN_VEHICLE,
    NED,
    TO_OPENCV,
    make_vehicle_path,
    write_rows,
    wxyz_from_matrix,
    xyzw_from_matrix,
)
from support.ulog import encode_ulog

DATA_DIRECTORY = ROOT / "tests" / "trajectory" / "data" / "synthetic"
ROTATIONS, POSITIONS = make_vehicle_path(4, 12)
INVERSE_ROTATIONS = ROTATIONS.swapaxes(1, 2)
TRANSLATIONS = -np.einsum("nij,nj->ni", INVERSE_ROTATIONS, POSITIONS)
INDICES = list(range(12))
KAPTURE_VERSION = "# kapture format: 1.1"
KAPTURE_COLUMNS = "# timestamp, device_id, qw, qx, qy, qz, tx, ty, tz"


def read_trajectory(path, **options):
    with open_reader(path, ReadOptions(**options)) as reader:
        return normalize_trajectory(load_trajectory(reader))


def get_source_id(path, **options):
    with open_reader(path, ReadOptions(**options)) as reader:
        return reader.schema.source and reader.schema.source.id


def assert_blender_poses(trajectory, rotations, positions=None):
    axes = get_body_axes(trajectory)
    assert_allclose(axes.to_blender(trajectory.rotations), rotations, atol=1e-6)
    if positions is not None:
        assert_allclose(trajectory.positions @ axes.world, positions, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("kapture_trajectories.txt", "kapture"),
        ("hloc_results.txt", "hloc"),
        ("realestate.txt", "realestate10k"),
    ],
)
@pytest.mark.parametrize("is_explicit", [False, True])
def test_localization_source_returns_camera_to_world_poses(name, source, is_explicit):
    expected = np.loadtxt(DATA_DIRECTORY / "gt.tum")
    trajectory = read_trajectory(DATA_DIRECTORY / name, source=source if is_explicit else "auto")
    assert (
        trajectory.source_info.schema.source.id,
        filter_by_severity(trajectory.diagnostics, Severity.WARNING),
    ) == (source, [])
    assert_allclose(trajectory.positions, expected[:, 1:4], atol=1e-5)
    assert_allclose(trajectory.rotations, Rotation.from_quat(expected[:, 4:]).as_matrix(), atol=1e-5)


@pytest.mark.parametrize("header", [KAPTURE_VERSION, KAPTURE_COLUMNS])
@pytest.mark.parametrize("device", ["cam0", "7"])
def test_kapture_is_detected_by_either_comment(tmp_path, header, device):
    columns = INDICES, [device] * 12, wxyz_from_matrix(INVERSE_ROTATIONS), TRANSLATIONS
    trajectory = read_trajectory(write_rows(tmp_path / "a.txt", header, *columns, separator=", "))
    assert_allclose(trajectory.positions, POSITIONS, atol=1e-6)


@pytest.mark.parametrize(("devices", "row_count"), [(["left", "right"] * 6, 6), (list("abcdefghijkl"), 12)])
def test_kapture_separates_only_repeated_devices(tmp_path, devices, row_count):
    timestamps = [index * row_count // 12 for index in INDICES]
    columns = timestamps, devices, wxyz_from_matrix(INVERSE_ROTATIONS), TRANSLATIONS
    trajectory = read_trajectory(write_rows(tmp_path / "a.txt", KAPTURE_COLUMNS, *columns, separator=", "))
    assert_allclose(trajectory.positions, POSITIONS[:: 12 // row_count], atol=1e-6)


def test_realestate_timestamps_are_microseconds():
    assert read_trajectory(DATA_DIRECTORY / "realestate.txt").time_axis.seconds[1] == pytest.approx(0.033367)


def test_hloc_does_not_match_position_first_rows(tmp_path):
    names = [f"{index}.png" for index in INDICES]
    path = write_rows(tmp_path / "a.txt", "", names, POSITIONS, wxyz_from_matrix(ROTATIONS), separator=" ")
    with pytest.raises(RotationError, match="order"):
        read_trajectory(path)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("# timestamp tx ty tz qx qy qz qw", "tum"),
        ("# timestamp(s) tx ty tz qx qy qz qw", "tum"),
        ("# timestamp tx ty tz qw qx qy qz", None),
        ("# timestamp tx ty tz qx qy qz qw score", None),
        ("TimeUS x y z qx qy qz qw", None),
        ("TimeUS PN PE PD Q1 Q2 Q3 Q4", "ardupilot"),
    ],
)
def test_source_requires_whole_header(tmp_path, header, expected):
    extra = [np.ones(12)] if "score" in header else []
    path = write_rows(
        tmp_path / "a.txt", header, INDICES, POSITIONS, xyzw_from_matrix(ROTATIONS), *extra, separator=" "
    )
    assert get_source_id(path) == expected


def write_ros_transforms(path, parent, child, rotations, positions):
    frames = [[parent, child]] * 12
    return write_rows(
        path,
        "",
        [1700000000 + index for index in INDICES],
        [0] * 12,
        frames,
        positions,
        xyzw_from_matrix(rotations),
    )


@pytest.mark.parametrize(("parent", "world"), [("map", np.eye(3)), ("map_ned", NED)])
@pytest.mark.parametrize(
    ("child", "body"), [("base_link_frd", np.eye(3)), ("front_optical_frame", CAMERA_IN_VEHICLE)]
)
def test_ros_applies_parent_and_child_frames_independently(tmp_path, parent, world, child, body):
    poses = world @ ROTATIONS @ body @ TO_OPENCV, POSITIONS @ world.T
    trajectory = read_trajectory(write_ros_transforms(tmp_path / "a.csv", parent, child, *poses))
    assert_blender_poses(trajectory, ROTATIONS @ body, POSITIONS)


@pytest.mark.parametrize("line_index", [0, 5, 12])
def test_ros2_skips_lost_message_diagnostics(tmp_path, line_index):
    path = write_ros_transforms(tmp_path / "a.csv", "map", "base_link", ROTATIONS, POSITIONS)
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
    lines.insert(line_index, "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n")
    path.write_text("".join(lines), encoding="utf-8")
    trajectory = read_trajectory(path)
    assert (
        trajectory.source_info.schema.source.id,
        filter_by_severity(trajectory.diagnostics, Severity.WARNING),
    ) == ("ros2", [])
    assert_blender_poses(trajectory, ROTATIONS, POSITIONS)


@pytest.mark.parametrize(
    ("system", "world", "body"),
    [
        ("ENU", np.eye(3), np.eye(3)),
        ("NED", NED, TO_OPENCV),
        ("NWU", np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.eye(3)),
    ],
)
def test_xsens_applies_coordinate_system(tmp_path, system, world, body):
    header = f"// Coordinate system: {system}\nPacketCounter\tQuat_q0\tQuat_q1\tQuat_q2\tQuat_q3"
    path = write_rows(
        tmp_path / "a.txt", header, INDICES, wxyz_from_matrix(world @ ROTATIONS @ body), separator="\t"
    )
    assert_blender_poses(read_trajectory(path), ROTATIONS)


@pytest.mark.parametrize("order", ["XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX"])
def test_motive_applies_euler_order(tmp_path, order):
    header = "\n".join(
        (DATA_DIRECTORY / "motive_yxz.csv").read_text(encoding="utf-8").splitlines()[:7]
    ).replace("YXZ", order)
    angles = Rotation.from_matrix(ROTATIONS).as_euler(order, degrees=True)[:, np.argsort(list(order))]
    path = write_rows(tmp_path / "a.csv", header, INDICES, np.arange(12) / 10, angles, POSITIONS, [0.2] * 12)
    assert_allclose(read_trajectory(path).rotations, ROTATIONS, atol=1e-6)


def test_motive_euler_export_matches_quaternion_export():
    actual, expected = (
        read_trajectory(DATA_DIRECTORY / f"motive_{form}.csv") for form in ("yxz", "quaternion")
    )
    assert_allclose(actual.rotations, expected.rotations, atol=1e-6)


def test_mavlink_reads_interleaved_file():
    trajectory = read_trajectory(DATA_DIRECTORY / "mavlink_interleaved.csv")
    assert (len(trajectory), filter_by_severity(trajectory.diagnostics, Severity.WARNING)) == (200, [])
    assert_allclose(trajectory.positions[0], (0, 0, -5))


def test_mavlink_interpolates_positions_at_attitude_timestamps(tmp_path):
    position_names = [f"LOCAL_POSITION_NED.{field}" for field in ("time_boot_ms", "x", "y", "z")]
    attitude_names = [f"ATTITUDE.{field}" for field in ("time_boot_ms", "roll", "pitch", "yaw")]
    lines = [",".join(["timestamp", *position_names, *attitude_names])]
    for time in range(0, 1050, 50):
        cells = f"{time},{time / 100},2,-3,,,," if time % 500 == 0 else f",,,,{time},0,0,{time / 1000}"
        lines.append(f"{1.7e9 + time / 1000},{cells}")
    (path := tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    trajectory = read_trajectory(path)
    times = np.array([time for time in range(0, 1050, 50) if time % 500])
    assert_allclose(trajectory.positions, [(time / 100, 2, -3) for time in times])
    assert_allclose(trajectory.time_axis.seconds, (times - 50) / 1000)
    assert_allclose(Rotation.from_matrix(trajectory.rotations).as_rotvec()[:, 2], times / 1000)


def test_ulog_reads_appended_data():
    assert len(read_trajectory(DATA_DIRECTORY / "px4_appended.ulg")) == 200


ULOG = encode_ulog([(1000 * index, 1, 0, 0, 0) for index in range(1, 11)], [])
ATTITUDE_MESSAGE_SIZE = 29
ATTITUDE_END = ULOG.rindex(b"\x19\x00A")


def test_ulog_drops_partial_message_before_appended_offset(tmp_path):
    split = ATTITUDE_END - 4 * ATTITUDE_MESSAGE_SIZE
    first_section = ULOG[16 : split + 7]
    flag_bits = struct.pack("<HB8xB7x3Q", 40, ord("B"), 1, 16 + 43 + len(first_section), 0, 0)
    (path := tmp_path / "a.ulg").write_bytes(ULOG[:16] + flag_bits + first_section + ULOG[split:])
    assert_allclose(read_trajectory(path).time_axis.seconds, np.arange(10) / 1000)


def test_ulog_rejects_corruption_unless_skip_bad(tmp_path):
    split = ATTITUDE_END - 4 * ATTITUDE_MESSAGE_SIZE
    (path := tmp_path / "a.ulg").write_bytes(ULOG[:split] + bytes(9) + ULOG[split:])
    with pytest.raises(RotationError, match="corrupt messages"):
        read_trajectory(path)
    assert (
        "corrupt messages"
        in filter_by_severity(read_trajectory(path, skip_bad=True).diagnostics, Severity.WARNING)[0].message
    )
