"""Loading of a whole file: rotations, positions, timestamps and frame numbers."""

import io
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError
from rotation_inspector.core.diagnostics import AmbiguousFileError, Severity, filter_by_severity
from support import assert_close, get_shared_file
from support.pose_files import (
    MATRICES,
    POSES,
    POSITIONS,
    RPY,
    TIMES,
    WXYZ,
    XYZW,
    encode_npy,
    format_colmap_images,
    format_stacked_matrices,
    format_table,
)
from support.trajectories import get_line_numbers, read_trajectory

OTHER_VECTORS = POSITIONS[::-1] + 3


@pytest.fixture
def read_content(tmp_path):
    def run(content, form=None, columns="", **options):
        (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trajectory(tmp_path / "in", form, columns, **options)

    return run


def format_header(*stems):
    """Return a header with a quaternion's or a vector's columns for each of `stems`."""
    return ",".join(
        f"{stem}{component}" for stem in stems for component in ("wxyz" if "q" in stem else "xyz")
    )


def format_json_records(**arrays):
    rows = zip(*(array.tolist() for array in arrays.values()), strict=True)
    return json.dumps([dict(zip(arrays, row, strict=True)) for row in rows])


POSITION_CASES = {
    "tum": [format_table("", TIMES, POSITIONS, XYZW, separator=" ")],
    "tum with a form": [format_table("", TIMES, POSITIONS, WXYZ), "quaternion_wxyz"],
    "tum with columns": [format_table("", TIMES, POSITIONS, WXYZ), "quaternion_wxyz", "5-8"],
    "kitti": [format_table("", POSES[:, :3])],
    "kitti with columns": [format_table("", TIMES, POSES[:, :3]), None, "2-13"],
    "4×4": [format_table("", POSES)],
    "4×4 column-major": [format_table("", POSES.swapaxes(1, 2))],
    "R, then t": [format_table("", MATRICES, POSITIONS)],
    "stacked": [format_stacked_matrices(POSES)],
    "stacked 3×4": [format_stacked_matrices(POSES[:, :3], "camera {}")],
    "colmap": [format_colmap_images()],
    "npy": [encode_npy(POSES)],
    "npy rows": [encode_npy(np.column_stack([TIMES, POSITIONS, XYZW]))],
    "euroc": [
        format_table(
            "#timestamp," + format_header("p_RS_R_", "q_RS_", "v_RS_R_", "b_a_RS_S_"),
            TIMES,
            POSITIONS,
            WXYZ,
            OTHER_VECTORS,
            OTHER_VECTORS,
        )
    ],
    "ros": [
        format_table(
            format_header("twist.linear.", "pose.position.", "pose.q."), OTHER_VECTORS, POSITIONS, WXYZ
        )
    ],
    "tx, with columns": [format_table("a,b,c,d,tx,ty,tz", WXYZ, POSITIONS), "quaternion_wxyz", "a,b,c,d"],
    "header comment": [
        format_table("# t x y z qw qx qy qz (frame: map)", TIMES, POSITIONS, WXYZ, separator=" ")
    ],
    "second body": [
        format_table(format_header("a_pos_", "a_q", "b_q", "b_pos_"), OTHER_VECTORS, XYZW, WXYZ, POSITIONS),
        None,
        "b",
    ],
    "named 3×4": [format_table(",".join(f"m{i}{j}" for i in "012" for j in "0123"), POSES[:, :3])],
    "angles": [format_table("x,y,z,roll,pitch,yaw", POSITIONS, RPY), "euler_xyz_radians"],
    "json, position": [format_json_records(position=POSITIONS, scale=OTHER_VECTORS, rotation=MATRICES)],
    "json, R and T": [format_json_records(R=MATRICES, T=POSITIONS)],
    "json, 4×4 column-major": [format_json_records(extrinsic=POSES.swapaxes(1, 2).reshape(-1, 16))],
}


@pytest.mark.parametrize("name", POSITION_CASES)
def test_load_trajectory_reads_and_inverts_positions(read_content, name):
    for invert, expected in ((False, POSES), (True, np.linalg.inv(POSES))):
        trajectory = read_content(*POSITION_CASES[name], invert=invert)
        assert_close(trajectory.rotations, expected[:, :3, :3])
        assert_close(trajectory.positions, expected[:, :3, 3])


@pytest.mark.parametrize(
    "names",
    [
        "acc_x,acc_y,acc_z",
        "ax,ay,az",
        "x (m/s^2),y (m/s^2),z (m/s^2)",
        "linear_acceleration.x,linear_acceleration.y,linear_acceleration.z",
        "MagX,MagY,MagZ",
        "pos_err_x,pos_err_y,pos_err_z",
        "rot_x,rot_y,rot_z",
    ],
)
def test_load_trajectory_ignores_non_position_vectors(read_content, names):
    assert read_content(format_table(f"{names},qw,qx,qy,qz", POSITIONS, WXYZ)).positions is None


def format_time_table(names, times):
    return f"{names},qw,qx,qy,qz\n" + "".join(f"{time},1,0,0,0\n" for time in times)


@pytest.mark.parametrize(
    ("names", "times", "unit", "step"),
    [
        ("time", ["0.5", "0.52", "0.54"], "seconds", 0.02),
        ("time", ["1403715524.907143168", "1403715524.907143169", "1403715524.907143170"], "seconds", 1e-9),
        ("time", [1403715524907143168 + 5_000_001 * i for i in range(3)], "nanoseconds", 0.005000001),
        ("time", [1403715524907143 + 5000 * i for i in range(3)], "microseconds", 0.005),
        ("time", [1403715524907 + 1000 * i for i in range(3)], "milliseconds", 1),
        ("time", [1403715524 + 2 * i for i in range(3)], "seconds", 2),
        ("time", [1403715524 + 4000 * i for i in range(3)], "microseconds", 0.004),
        ("time", [5120, 5130, 5140], "milliseconds", 0.01),
        ("time", [0, 16.7, 33.4], "milliseconds", 0.0167),
        ("time", [0, 10**7, 2 * 10**7], "nanoseconds", 0.01),
        ("Time (s)", [0, 10, 20], "seconds", 10),
        ("time_boot_ms", [0, 2000, 4000], "milliseconds", 2),
        ("TimeUS", [0, 500, 1000], "microseconds", 0.0005),
        (
            "stamp.sec,stamp.nanosec",
            ["1700000000,900000000", "1700000001,1", "1700000001,100000002"],
            "seconds",
            0.100000001,
        ),
        ("nsecs,secs", ["800000000,7", "0,8", "200000000,8"], "seconds", 0.2),
        ("time", [f"2024-05-01T23:59:5{i}.250Z" for i in range(3)], "seconds", 1),
        ("time", ["9:59:59.9", "10:00:00.0", "10:00:00.1"], "seconds", 0.1),
    ],
)
def test_load_trajectory_infers_time_unit(read_content, names, times, unit, step):
    trajectory = read_content(format_time_table(names, times))
    assert trajectory.time_axis.unit == unit
    assert_close(trajectory.time_axis.seconds, np.arange(3) * step, 1e-12)


def test_load_trajectory_applies_time_unit_option(read_content):
    trajectory = read_content(format_time_table("Time (s)", [0, 10, 20]), time_unit="microseconds")
    assert (trajectory.time_axis.unit, trajectory.time_axis.column_name, trajectory.time_axis.seconds[2]) == (
        "microseconds",
        "Time (s)",
        2e-5,
    )
    with pytest.raises(RotationError, match=r"Expected time_unit to be one of .* got 'hours'"):
        read_content(format_time_table("t", [0]), time_unit="hours")


def test_load_trajectory_reads_frame_or_counter_column(read_content):
    for content in (
        format_time_table("Frame", [4, 5, 7]),
        format_time_table("seq", [4, 5, 7]),
        format_table("", [4, 5, 7], POSES[:3]),
    ):
        trajectory = read_content(content)
        assert (trajectory.time_axis, trajectory.frame_numbers.tolist()) == (None, [4, 5, 7])
    assert read_content(format_time_table("frame_id", ["map", "map"])).frame_numbers is None


def test_load_trajectory_ignores_trailing_header_comment(read_content):
    def read_with_header(first_name, *columns):
        return read_content(
            format_table(
                f"# {first_name} x y z qw qx qy qz (ground truth)", *columns, POSITIONS, WXYZ, separator=" "
            )
        )

    assert (read_with_header("").time_axis, read_with_header("frame", np.arange(7)).frame_numbers[-1]) == (
        None,
        6,
    )
    assert read_with_header("time_us", np.arange(7) * 10).time_axis.unit == "microseconds"
    assert_close(read_content("# t x y z qw qx qy qz (at rest)\n0 0 0 0 1 0 0 0\n").rotations, [np.eye(3)])


def test_load_trajectory_drops_empty_row_and_rejects_malformed_row(read_content):
    text = "# a log\nt,qw,qx,qy,qz,x,y,z\n0,1,0,0,0,2,2,2\n1,,,,,,,\n\n2,1,0,0,0,,,\n3,1,0,0,0,4,4,4\n"
    trajectory = read_content(text)
    assert (get_line_numbers(trajectory), trajectory.positions[:, 0].tolist()) == ([3, 6, 7], [2, 3, 4])
    gap_message, interpolation_message = (
        diagnostic.message for diagnostic in filter_by_severity(trajectory.diagnostics, Severity.INFO)
    )
    assert "line 4" in gap_message
    assert "line 6" in interpolation_message
    with pytest.raises(RotationError, match=r"^line 8: expected a number in column 3, got 'x'$"):
        read_content(text + "4,1,x,0,0,0,0,0\n")


def test_load_trajectory_offers_choices_that_resolve_ambiguity(read_content):
    with pytest.raises(AmbiguousFileError) as error_info:
        read_content(format_table(format_header("crate_q", "hand_q"), XYZW, WXYZ))
    assert [choice.label for choice in error_info.value.choices] == ["crate", "hand"]
    assert "--" not in str(error_info.value)
    form, columns = (error_info.value.choices[1].options[name] for name in ("form", "columns"))
    assert_close(
        read_content(format_table(format_header("crate_q", "hand_q"), XYZW, WXYZ), form, columns).rotations,
        MATRICES,
    )


@pytest.mark.parametrize(
    "content", [format_table("", POSES) * 3, format_table("", POSES) * 300, encode_npy(POSES)], ids=range(3)
)
def test_load_trajectory_rejects_too_many_rows(read_content, content):
    with pytest.raises(RotationError, match="more than 6 rows"):
        read_content(content, max_rows=6)


def test_load_trajectory_excludes_blank_lines_and_comments_from_row_limit(read_content):
    content = format_table("", POSES).replace("\n", "\r\n\r\n# a comment\r\n,,\r\n")
    assert len(read_content(content.encode("utf-16"), max_rows=7).rotations) == 7


def test_load_trajectory_reports_monotonic_progress(read_content):
    fractions = []
    trajectory = read_content(format_table("", MATRICES) * 3000, progress=fractions.append, max_rows=21000)
    assert len(trajectory.rotations) == 21000
    assert len(fractions) > 2
    assert (sorted(fractions), fractions[-1]) == (fractions, 1)


def test_load_trajectory_detects_flight_log_from_header(read_content):
    trajectory = read_content(format_table("timestamp,TimeUS,Q1,Q2,Q3,Q4", TIMES, TIMES * 1e6, WXYZ))
    assert trajectory.source_info.schema.source.id == "ardupilot"
    assert read_content(format_table("t,qw,qx,qy,qz", TIMES, WXYZ)).source_info.schema.source is None
    assert_close(trajectory.rotations, MATRICES)
    assert_close(trajectory.time_axis.seconds, TIMES)


def test_load_trajectory_reads_px4_sample():
    path = get_shared_file("samples/poses/px4_attitude.csv")
    trajectory = read_trajectory(path)
    rows = np.loadtxt(io.BytesIO(path.read_bytes()), delimiter=",", skiprows=1)
    assert (trajectory.source_info.schema.source.id, trajectory.time_axis.unit) == ("px4", "microseconds")
    assert (trajectory.positions, filter_by_severity(trajectory.diagnostics, Severity.WARNING)) == (None, [])
    assert_close(trajectory.time_axis.seconds, (rows[:, 0] - rows[0, 0]) / 1e6, 1e-12)
    assert_close(trajectory.rotations, Rotation.from_quat(rows[:, [5, 6, 7, 4]]).as_matrix())


def test_load_trajectory_distinguishes_interleaved_bodies_from_state_column(read_content):
    def read_interleaved(second_quaternion):
        rows = (
            f"{i / 10},{'ab'[i % 2]}," + ",".join(map(str, second_quaternion if i % 2 else WXYZ[0]))
            for i in range(8)
        )
        return read_content("\n".join(["time,Address,qw,qx,qy,qz", *rows]))

    assert (len(read_interleaved(WXYZ[1]).rotations), len(read_interleaved(WXYZ[0]).rotations)) == (4, 8)


def test_load_trajectory_selects_first_body_and_suggests_others(read_content):
    rows = [
        f"{time},{name}," + ",".join(map(str, quaternion))
        for time, *quaternions in zip(TIMES, WXYZ, XYZW, strict=True)
        for name, quaternion in zip(("left", "right"), quaternions, strict=True)
    ]
    content = "\n".join(["time,name,qw,qx,qy,qz", *rows])
    trajectory = read_content(content)
    assert_close(trajectory.rotations, MATRICES)
    assert_close(trajectory.time_axis.seconds, TIMES)
    assert filter_by_severity(trajectory.diagnostics, Severity.WARNING)[0].suggestions[0].options == {
        "columns": "name=right"
    }
    assert get_line_numbers(read_content(content, None, "name=right")) == list(range(3, 16, 2))


def test_load_trajectory_reads_planar_and_grouped_positions(read_content):
    planar = read_content(format_table("position_x,position_y,qw,qx,qy,qz", POSITIONS[:, :2], WXYZ))
    assert_close(planar.positions, POSITIONS * (1, 1, 0))
    header = "position,x,y,z,orientation,x,y,z,w,linear,x,y,z"
    group_column = np.zeros(len(POSITIONS))
    assert_close(
        read_content(
            format_table(header, group_column, POSITIONS, group_column, XYZW, group_column, OTHER_VECTORS)
        ).positions,
        POSITIONS,
    )


def test_load_trajectory_rejects_invalid_timestamp(read_content):
    rows = [f"{'x' if row == 4 else row / 10},1,0,0,0" for row in range(9)]
    with pytest.raises(RotationError, match="line 6: the time is 'x'"):
        read_content("\n".join(["time,qw,qx,qy,qz", *rows]))


def test_load_trajectory_rejects_ardupilot_binary_log(read_content):
    with pytest.raises(RotationError, match="mavlogdump"):
        read_content(b"\xa3\x95\x80\x80YFMT\0BBnNZ" + bytes(80))
