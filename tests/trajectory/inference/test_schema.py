"""Tests for the inference of rotation columns from header names and sampled values."""

import json
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import ROOT, assert_close, get_shared_file, parse_csv_rows, parse_rotation_columns
from support.pose_files import (
    INTRINSICS,
    MATRICES,
    POSES,
    POSITIONS,
    ROTATIONS,
    RPY,
    TIMES,
    WXYZ,
    XYZW,
    format_colmap_images,
    format_stacked_matrices,
    format_table,
)

CASES = json.loads(
    (ROOT / "tests" / "trajectory" / "inference" / "schema_cases.json").read_text(encoding="utf-8")
)
NERF = {
    "frames": [
        {"file_path": f"./{index}", "transform_matrix": pose.tolist()} for index, pose in enumerate(POSES)
    ]
}
FILES = {
    "px4": [
        format_table(
            "timestamp,q[0],q[1],q[2],q[3]," + ",".join(f"delta_q_reset[{index}]" for index in range(4)),
            TIMES,
            WXYZ,
            np.eye(4)[[0] * 7],
        )
    ],
    "ndi": [format_table("Frame,Q0,Qx,Qy,Qz,Tx,Ty,Tz", TIMES, WXYZ, POSITIONS)],
    "beside a covariance named P": [
        format_table(
            "qw,qx,qy,qz," + ",".join(f"P{row}{column}" for row in "123" for column in "123"),
            WXYZ,
            [np.eye(3) / 9] * 7,
        )
    ],
    "beside intrinsics": [
        format_table(
            ",".join(f"{prefix}{row}{column}" for prefix in "KR" for row in "123" for column in "123"),
            [INTRINSICS] * 7,
            MATRICES,
        )
    ],
    "3×4 after intrinsics and zeros": [
        format_table("", TIMES, [(0.5, 0.9, 0.5, 0.5, 0, 0)] * 7, POSES[:, :3])
    ],
    "4×4 after two columns": [format_table("", np.arange(7), TIMES, POSES)],
    "a data frame without names": [format_table("Run 3\n,0,1,2,3,4,5,6,7,8", np.arange(7), MATRICES)],
    "bno08x": [format_table("time,quat_i,quat_j,quat_k,quat_real", TIMES, XYZW)],
    "fixed-point quaternion": [format_table("qw,qx,qy,qz", WXYZ * 2**30)],
    "position first, duplicate names": [format_table("X,Y,Z,W,X,Y,Z", POSITIONS, WXYZ)],
    "quaternion and angles": [format_table("roll,pitch,yaw,qx,qy,qz,qw", RPY, XYZW)],
    "comment with more words": [
        format_table(
            "# time (s), position x y z, orientation qw qx qy qz", TIMES, POSITIONS, WXYZ, separator=" "
        )
    ],
    "t, then R": [format_table("", POSITIONS, MATRICES)],
    "scaled": [format_table("", MATRICES * (1, 20, 0.3))],
    "sheared under a header": [
        format_table(
            ",".join(f"m{row}{column}" for row in "012" for column in "012"),
            MATRICES @ [[2, 1, 0], [1, 2, 0], [0, 0, 1]],
        )
    ],
    "yaw first, in radians": [
        format_table("t;Yaw [rad];Pitch [rad];Roll [rad]", TIMES, RPY[:, ::-1], separator=";")
    ],
    "angles beside their rates": [
        format_table(
            "roll (°),pitch (°),yaw (°),roll (°/s),pitch (°/s),yaw (°/s)", np.degrees(RPY), POSITIONS
        )
    ],
    "unit row": [format_table("time,roll,pitch,yaw\ns,deg,deg,deg", TIMES, np.degrees(RPY))],
    "unit suffix without separator": [format_table("RollRad,PitchRad,YawRad", RPY)],
    "named cells, for row vectors": [
        format_table(",".join(f"M{row}{column}" for row in "1234" for column in "1234"), POSES.swapaxes(1, 2))
    ],
    "angles with --form": [format_table("roll,pitch,yaw", RPY), "--form", "euler_radians"],
    "quaternion first": [format_table("", TIMES, WXYZ, POSITIONS), "--form", "quaternion_wxyz"],
    "numbered columns": [
        format_table("", POSITIONS, ROTATIONS.as_euler("ZXZ")),
        "--columns",
        "4-6",
        "--form",
        "moving_zxz_radians",
    ],
    "named columns": [
        format_table("Run 3\n\nrz,ry,rx,v", ROTATIONS.as_rotvec()[:, ::-1], TIMES),
        "--columns",
        "RX,ry,rz",
        "--form",
        "rotation_vector",
    ],
    "column-major": [format_table("", MATRICES.swapaxes(1, 2)), "--form", "matrix_columns"],
    "inverted": [format_table("", MATRICES.swapaxes(1, 2) * (1, 2, 3)), "--invert"],
    "stacked 4×4": [format_stacked_matrices(POSES)],
    "stacked, for row vectors": [format_stacked_matrices(POSES.swapaxes(1, 2))],
    "stacked 3×4, named": [format_stacked_matrices(POSES[:, :3], "camera {}", "\t")],
    "stacked 3×3, decimal commas": [
        ("Poses\n\n" + format_stacked_matrices(MATRICES, separator=";").replace(".", ",")).encode("utf-16")
    ],
    "open3d": [format_stacked_matrices(POSES, "{0} {0} 7")],
    "printed NumPy array": [str(POSES)],
    "colmap": [format_colmap_images(), "--no-invert"],
    "colmap with long lines": [
        format_colmap_images(points="1.5 2.5 -1 " * 30_000).replace("\n", "\r\n").encode("utf-16"),
        "--no-invert",
    ],
    "nerf": [json.dumps(NERF, indent=4).encode("utf-8-sig")],
    "nerf on a long line": [json.dumps(NERF | {"notes": "x" * 100_000})],
}


@pytest.mark.parametrize("name", FILES)
def test_inference_finds_rotation_columns(convert, name):
    status, stdout, stderr = convert(*FILES[name])
    assert status == 0, stderr
    assert_close(parse_rotation_columns(parse_csv_rows(stdout)), MATRICES)


@pytest.mark.parametrize("case", CASES["valid"], ids=lambda case: case["name"])
def test_inference_reads_regression_cases(convert, case):
    status, stdout, stderr = convert(case["text"], *case["args"], "--no-invert")
    assert status == 0, stderr
    assert_close(parse_rotation_columns(parse_csv_rows(stdout)), [case["matrix"]], 1e-5)


@pytest.mark.parametrize("case", CASES["invalid"], ids=lambda case: case["name"])
def test_inference_rejects_invalid_regression_cases(convert, case):
    status, stdout, stderr = convert(case["text"], *case["args"])
    assert (status, stdout) == (2, "")
    assert case["message"] in stderr


@pytest.mark.parametrize(
    ("content", "form"),
    [
        (format_table("xx,yx,zx,xy,yy,zy,xz,yz,zz", MATRICES.swapaxes(1, 2)), "matrix_columns"),
        (format_table("", POSES[:, :3].swapaxes(1, 2)), "matrix_columns"),
        (format_table("roll (rad),pitch (rad),yaw (rad)", np.degrees(RPY)), "euler_xyz_degrees"),
    ],
    ids=["unknown names", "3×4 column-major", "wrong unit"],
)
def test_form_option_resolves_ambiguity_warning(convert, content, form):
    assert f"pass --form {form}" in convert(content).err
    _, stdout, stderr = convert(content, "--form", form)
    assert "warning" not in stderr
    assert_close(parse_rotation_columns(parse_csv_rows(stdout)), MATRICES)


def test_inference_treats_short_index_sequence_as_data(convert):
    assert len(parse_csv_rows(convert("0,1,2,3\n1,4,5,6\n", "--form", "euler_degrees").out)) == 2


def test_colmap_reader_preserves_names_and_reports_direction(convert):
    _, stdout, stderr = convert(format_colmap_images())
    assert [(row["image_id"], row["name"]) for row in parse_csv_rows(stdout)] == [
        (str(index), f"photo {index}.jpg") for index in range(7)
    ]
    assert "world-to-camera" in stderr


@pytest.mark.parametrize(
    ("content", "options", "expected_message"),
    [
        (format_table("# scalar first", TIMES, POSITIONS, WXYZ, separator=" "), [], "pass --form"),
        (format_table("q1,q2,q3,q4", WXYZ), [], "pass --form"),
        (format_table("roll,pitch,yaw", RPY), [], "do not state one unit"),
        (format_table("x,y,z,w", POSITIONS, TIMES + 2), [], "Considered: quaternion columns w, x, y, z"),
        (
            format_table("", POSITIONS, POSITIONS**2, POSITIONS**3),
            ["--skip-bad"],
            "Considered: 3×3 row-major matrices",
        ),
        (
            format_table("a_w,a_x,a_y,a_z,b_w,b_x,b_y,b_z", WXYZ, XYZW),
            [],
            "--columns 5-8 --form quaternion_wxyz",
        ),
        (
            format_table("", POSITIONS, XYZW),
            ["--columns", "1-4", "--form", "quaternion_wxyz"],
            "no unit quaternions",
        ),
        (
            format_table("a,b,c", RPY),
            ["--columns", "a,b,d", "--form", "euler_radians"],
            "No column is named 'd'",
        ),
        (
            format_table("", RPY),
            ["--columns", "0,1,2", "--form", "euler_radians"],
            "Expected column numbers from 1 to 3, got 0",
        ),
        (format_table("", RPY), ["--columns", "1-3"], "--columns 1-3 --form euler_xyz_degrees"),
        (format_table("", MATRICES) * 80 + "1 2\n" * 999, ["--skip-bad"], "Expected mostly valid rows"),
        (
            format_stacked_matrices(POSES).rpartition("\n0 0 0 1")[0],
            [],
            "line 32: expected 4 matrix rows of 4 numbers, got 3",
        ),
        (format_table("gyro_roll_deg,gyro_pitch_deg,gyro_yaw_deg", RPY), [], "names no rotation"),
        (
            format_table(",".join(f"k{row}{column}" for row in "012" for column in "012"), [INTRINSICS]),
            [],
            "Considered: matrix",
        ),
        (
            format_stacked_matrices(np.array([INTRINSICS, MATRICES[0]])),
            [],
            "line 2: the matrix is far from any rotation",
        ),
        ("m00,m01,m02,m10,m11,m12,m20,m21,m22\n1,0,0,0,1,0,0,0,x\n", [], "line 2"),
        ('<?xml version="1.0"?><document/>', [], "XML"),
        ("cam0:\n  T_cam_imu:\n  - [1, 0, 0, 0]\n  - [0, 1, 0, 0]\n", [], "YAML"),
        ('{"cameras": {"a": [1, 2, 3]}}', [], "No JSON record holds"),
        ('{"asset": {"version": "2.0"}}', [], "glTF. Use the report"),
        (struct.pack("<QI7d", 3, 1, *WXYZ[0], 1, 2, 3), [], "record 1: the file is truncated here"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_inference_error_reports_cause(convert, content, options, expected_message):
    status, _, stderr = convert(content, *options)
    assert status == 2
    assert expected_message in stderr


@pytest.mark.parametrize(
    ("name", "first_quaternion", "row_count"),
    [
        ("images.txt", [-0.0186376, 0.349606, -0.0516467, 0.935286], 3),
        ("CameraData.txt", [-0.0967698, 0.0759942, 0.0072757, 0.9923745], 106),
        ("repoIMU.csv", [0, 0, 0, 1], 200),
    ],
)
def test_inference_reads_real_quaternion_files(command, name, first_quaternion, row_count):
    rows = parse_csv_rows(command("convert", get_shared_file(f"samples/poses/{name}"), "--no-invert").out)
    assert len(rows) == row_count
    assert_close(parse_rotation_columns(rows)[0], Rotation.from_quat(first_quaternion).as_matrix())


@pytest.mark.parametrize("name", ["open3d.log", "frame-000000.pose.txt"])
def test_inference_reads_real_stacked_matrices(command, name):
    path = get_shared_file(f"samples/poses/{name}")
    poses = np.loadtxt(
        [line for line in path.read_text(encoding="utf-8").splitlines() if len(line.split()) == 4]
    ).reshape(-1, 4, 4)
    assert_close(parse_rotation_columns(parse_csv_rows(command("convert", path).out)), poses[:, :3, :3], 1e-3)


def test_inference_rejects_real_raw_sensor_data(command):
    status, stdout, stderr = command(
        "convert", get_shared_file("samples/poses/sensor_data.csv"), "--skip-bad"
    )
    assert status == 2
    assert stdout == ""
    assert "the header names no rotation" in stderr
