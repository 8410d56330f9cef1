"""Tests of `compare` on rotations: association, time offsets, representations and output."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import (
    assert_close,
    get_shared_file,
    make_random_rotations,
    make_rotation,
    parse_csv_rows,
    parse_rotation_columns,
    pose_files,
)

ROTATIONS = make_random_rotations(30, seed=6).as_matrix()
OPENCV_INVERSES = (ROTATIONS @ np.diag([1, -1, -1])).swapaxes(1, 2)


def write_quaternions(path, matrices, header="", labels=None):
    rows = [",".join(map(str, quaternion)) for quaternion in Rotation.from_matrix(matrices).as_quat()]
    if header:
        rows = [
            f"{header},qx,qy,qz,qw",
            *(f"{label},{row}" for label, row in zip(labels, rows, strict=True)),
        ]
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


def test_compare_associates_seconds_with_nanoseconds(command, tmp_path):
    seconds = 1403715524 + np.arange(30) / 10
    reference = write_quaternions(tmp_path / "a", ROTATIONS, "time", seconds)
    other = write_quaternions(
        tmp_path / "b",
        OPENCV_INVERSES[3::2],
        "timestamp",
        [round(time * 1e9) + 7_000_000 for time in seconds[3::2]],
    )
    for files in ((reference, other), (other, reference)):
        status, out, _ = command("compare", *files)
        assert status == 0
        assert "14 pairs by nearest time, within 0.1 s" in out
    assert "world-to-camera, in OpenCV's camera axes" in command("compare", reference, other).out
    assert command("compare", reference, other, "--match", "time", "--max-gap", "0.001").status == 2


def test_compare_associates_report_by_name_and_writes_output(command, empty_scene, tmp_path):
    from support.scenes import add_object  # Imported here, since the other tests run without Blender.

    for index, angles in enumerate(Rotation.from_matrix(ROTATIONS).as_euler("xyz", degrees=True)):
        add_object(f"IMG_{index}", angles)
    add_object("IMG_30", scale=(0, 0, 0))
    command("report", "--current", "--out", tmp_path / "a.csv")
    other = write_quaternions(
        tmp_path / "b",
        OPENCV_INVERSES[::-1],
        "name",
        [f"images/IMG_{index}.JPG" for index in range(29, -1, -1)],
    )
    status, out, err = command(
        "compare", tmp_path / "a.csv", other, "--format", "json", "--out", tmp_path / "c.csv"
    )
    (explanation,) = json.loads(out)
    assert status == 0
    assert explanation["inverted"]
    assert explanation["error_deg"] < 1e-3
    assert "30 pairs by name" in err
    assert_close(
        parse_rotation_columns(parse_csv_rows((tmp_path / "c.csv").read_text(encoding="utf-8"))),
        ROTATIONS[::-1],
    )
    assert command("compare", tmp_path / "a.csv", other, "--out", other).status == 2


def test_compare_associates_by_order_with_per_file_options(command, tmp_path):
    reference, other = (
        write_quaternions(tmp_path / "a", ROTATIONS),
        write_quaternions(tmp_path / "b", make_rotation("x", 90) @ ROTATIONS[:20]),
    )
    assert "pass --reference-form" in command("compare", reference, other).err
    form_options = "--reference-form", "quaternion_xyzw", "--other-form", "quaternion_xyzw"
    assert "pass --match order" in command("compare", reference, other, *form_options).err
    assert "20 pairs by order" in command("compare", reference, other, *form_options, "--match", "order").out


def test_compare_returns_status_1_without_explanation(command, tmp_path):
    files = (
        write_quaternions(tmp_path / name, matrices, "id", range(30))
        for name, matrices in (("a", ROTATIONS), ("b", ROTATIONS[::-1]))
    )
    status, out, _ = command("compare", *files, "--format", "json", "--out", tmp_path / "c.csv")
    assert status == 1
    assert json.loads(out) == []
    assert not (tmp_path / "c.csv").exists()


@pytest.mark.parametrize(
    ("name", "initial_error", "expected_text"),
    [("rgbdslam", "0.7°", "rotations match"), ("ORB_kf_mono", "148.", "44")],
)
def test_compare_explains_real_slam_estimates(command, name, initial_error, expected_text):
    files = (
        get_shared_file(f"samples/{path}")
        for path in ("freiburg1_xyz-groundtruth.txt", f"poses/freiburg1_xyz-{name}.txt")
    )
    status, out, err = command("compare", *files, "--format", "json")
    (explanation,) = json.loads(out)
    assert status == 0
    assert round(explanation["error_deg"], 1) == 0.7
    assert expected_text in explanation["description"]
    assert f"Rotation error before conversion: {initial_error}" in err


def generate_random_walk(seed, count=400):
    """Return a smooth random walk of rotations, like a handheld device sampled at 20 Hz."""
    steps = np.random.default_rng(seed).normal(size=(count + 19, 3))
    return Rotation.from_rotvec(
        np.cumsum([np.convolve(component, np.hanning(20), "valid") for component in steps.T], axis=1).T / 150
    )


TIMES = 50 + np.arange(400) / 20
TRAJECTORY = make_rotation((1, 2, 3), 50) @ generate_random_walk(1).as_matrix()


def write_columns(path, values, header="time,roll_deg,pitch_deg,yaw_deg", times=TIMES):
    np.savetxt(path, np.column_stack([times, values]), "%.6f", ",", header=header, comments="")
    return path


def run_with_suggested_form(command, out, *files):
    """Run `compare` on `files` with the form option that `out` suggests, and return its output."""
    return command("compare", *files, *re.search(r"pass (--\w+-form \w+)", out)[1].split()).out


@pytest.mark.parametrize(("delay", "unit"), [(0.2, 1), (-7.5, 1), (1e6, 1), (300, 1000), (5, 1000)])
def test_compare_estimates_and_reports_time_offset(command, tmp_path, delay, unit):
    reference = write_quaternions(tmp_path / "a", TRAJECTORY, "time", TIMES)
    other = write_quaternions(
        tmp_path / "b",
        TRAJECTORY[40::2] @ make_rotation("x", 30),
        "millis" if delay == 5 else "time",
        (TIMES[40::2] + delay) * unit,
    )
    status, out, _ = command("compare", reference, other)
    offset = re.search(r"--time-offset (\S+)", out)[1]
    assert status == 0
    assert "180 pairs" in out
    assert "1. Residual 0°" in out
    assert_close(float(offset), -delay, 0.01)
    assert "1. Residual 0°" in command("compare", reference, other, "--time-offset", offset).out
    assert "1. Residual 0°" not in command("compare", reference, other, "--time-offset", "0").out


def test_compare_finds_no_offset_for_unrelated_motions(command, tmp_path):
    reference = write_quaternions(tmp_path / "a", TRAJECTORY, "time", TIMES)
    other = write_quaternions(
        tmp_path / "b", generate_random_walk(2).as_matrix()[:300], "time", TIMES[:300] + 100
    )
    status, _, err = command("compare", reference, other)
    assert status == 2
    assert "No time offset was found" in err
    assert command("compare", reference, other, "--time-offset", "nan").status == 2
    assert "no effect" in command("compare", reference, other, "--time-offset", "1", "--match", "order").err


def test_compare_estimates_offset_for_mostly_static_trajectories(command, tmp_path):
    rotations = np.concatenate([TRAJECTORY[[0] * 3000], TRAJECTORY[:200], TRAJECTORY[[199] * 3000]])
    noise = Rotation.from_rotvec(
        np.random.default_rng(3).normal(0, 0.01, (2 * len(rotations), 3))
    ).as_matrix()
    times = np.arange(len(rotations)) / 20
    reference = write_quaternions(tmp_path / "a", rotations @ noise[::2], "time", times)
    other = write_quaternions(tmp_path / "b", (rotations @ noise[1::2])[50:], "time", times[50:] + 1000)
    assert_close(
        float(re.search(r"--time-offset (\S+)", command("compare", reference, other).out)[1]), -1000, 0.05
    )


def test_compare_error_names_file_without_timestamps(command, tmp_path):
    timed_path = write_quaternions(tmp_path / "a", ROTATIONS, "time", TIMES[:30])
    untimed_path = write_quaternions(tmp_path / "b", ROTATIONS[:20], "frame", np.arange(20) // 2)
    status, _, err = command("compare", timed_path, untimed_path)
    assert status == 2
    assert "No timestamp column was found in the other." in err


def test_compare_ranks_inversion_before_tied_permutation(command, tmp_path):
    yaw_rotations = np.array([make_rotation("z", degrees) for degrees in range(0, 200, 5)])
    files = (
        write_quaternions(tmp_path / name, matrices, "id", range(40))
        for name, matrices in (("a", yaw_rotations), ("b", yaw_rotations.swapaxes(1, 2)))
    )
    assert "1. Residual 0°. The other is inverted" in command("compare", *files).out


def test_compare_aligns_two_real_devices_on_one_rig(command):
    status, out, _ = command(
        "compare", *(get_shared_file(f"samples/poses/tango_{device}.csv") for device in ("mars", "nero"))
    )
    summary, world, body_line, *_ = out.partition("\n1. ")[2].splitlines()
    assert status == 0
    assert "offset of 140.0" in out
    assert float(summary.removeprefix("Residual ").partition("°")[0]) < 2.5
    assert len(summary) < 80
    assert "World frame" in world
    assert "Body frame" in body_line


@pytest.mark.parametrize(
    ("values", "form", "delay"),
    [
        (Rotation.from_matrix(TRAJECTORY).as_euler("xyz"), "euler_xyz_radians", 0),
        (
            Rotation.from_matrix(TRAJECTORY).as_euler("zxy", degrees=True)[:, [1, 2, 0]],
            "euler_zxy_degrees",
            0,
        ),
        (Rotation.from_matrix(TRAJECTORY).as_euler("XYZ"), "euler_zyx_radians", 3),
        (Rotation.from_matrix(TRAJECTORY).as_euler("ZYX", degrees=True), "moving_zyx_degrees", 0),
        (Rotation.from_matrix(TRAJECTORY).as_rotvec(), "rotation_vector", 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_compare_suggests_correct_angle_representation(command, tmp_path, values, form, delay):
    files = (
        write_quaternions(tmp_path / "a", TRAJECTORY, "time", TIMES),
        write_columns(tmp_path / "b", values, times=TIMES + delay),
    )
    out = command("compare", *files, "--out", tmp_path / "c.csv").out
    assert f"pass --other-form {form}\n" in out
    assert not re.search("Unity|Unreal|quaternion", out)
    assert "°. The other is the same as the reference." in run_with_suggested_form(command, out, *files)
    assert_close(
        parse_rotation_columns(parse_csv_rows((tmp_path / "c.csv").read_text(encoding="utf-8"))),
        TRAJECTORY,
        1e-5,
    )
    assert f"pass --reference-form {form}\n" in command("compare", *files[::-1]).out


def test_compare_suggests_column_order_for_phone_angles(command, tmp_path):
    roll_pitch_yaw = Rotation.from_matrix(TRAJECTORY).as_euler("yxz", degrees=True)
    files = (
        write_quaternions(tmp_path / "a", TRAJECTORY, "time", TIMES),
        write_columns(tmp_path / "b", roll_pitch_yaw),
    )
    options = re.search("pass (.*)", command("compare", *files).out)[1].split()
    assert "°. The other is the same as the reference." in command("compare", *files, *options).out


def test_compare_reports_quaternion_order_only_for_quaternion_file(command, tmp_path):
    wxyz = Rotation.from_matrix(ROTATIONS).as_quat()[:, [3, 0, 1, 2]]
    misread = write_columns(tmp_path / "a", wxyz, "time,qx,qy,qz,qw", TIMES[:30])
    matrices = write_columns(tmp_path / "b", ROTATIONS.reshape(-1, 9), "", TIMES[:30])
    for files, name in (((matrices, misread), "other"), ((misread, matrices), "reference")):
        out = command("compare", *files).out
        assert f"°. The {name}'s quaternions have w first" in out
        assert "°. The other is the same" in run_with_suggested_form(command, out, *files)
    misread_matrices = write_columns(
        tmp_path / "c", Rotation.from_quat(wxyz).as_matrix().reshape(-1, 9), "", TIMES[:30]
    )
    assert "quaternion" not in command("compare", matrices, misread_matrices).out


def test_compare_omits_conventions_tied_with_identity(command, tmp_path):
    yaw_rotations = write_quaternions(
        tmp_path / "a", [make_rotation("z", degrees) for degrees in range(0, 200, 5)], "id", range(40)
    )
    out = command("compare", yaw_rotations, yaw_rotations).out
    assert "1. Residual 0°. The other is the same" in out
    assert "\n2. " not in out
    assert not re.search(
        "Unity|Unreal|glTF|OpenCV", command("compare", yaw_rotations, yaw_rotations, "--format", "json").out
    )


@pytest.mark.parametrize(
    "world", [np.eye(3), make_rotation((1, 2, 3), 40)], ids=["same world", "rotated world"]
)
def test_compare_reports_direction_of_colmap_only_if_not_inverted(command, tmp_path, world):
    (colmap := tmp_path / "images.txt").write_text(pose_files.format_colmap_images(), encoding="utf-8")
    cameras = world @ pose_files.MATRICES.swapaxes(1, 2) @ np.diag([1, -1, -1])
    camera_table = write_quaternions(tmp_path / "a", cameras, "name", [f"photo {i}" for i in range(7)])
    out = command("compare", colmap, camera_table, "--reference-no-invert").out
    assert "The reference is world-to-camera, in OpenCV's" in out
    out = command("compare", camera_table, colmap, "--other-no-invert").out
    assert "The other is world-to-camera, in OpenCV's" in out
    out = command("compare", colmap, camera_table).out
    assert "reference is in OpenCV's" in out
    assert "world-to-camera" not in out


def test_compare_warns_about_disjoint_names(command, tmp_path):
    files = [
        write_quaternions(tmp_path / prefix, ROTATIONS, "name", [f"{prefix}{i}" for i in range(30)])
        for prefix in "ab"
    ]
    assert "warning: The files have no name in common" in command("compare", *files).err
    assert "warning" not in command("compare", *files, "--match", "order").err


@pytest.mark.parametrize("row_count", [3, 4])
def test_compare_code_accepts_poses_and_rotations(command, tmp_path, row_count):
    change = np.eye(4)
    change[:3, :3] = make_rotation("x", 90)
    other = np.linalg.inv(change @ pose_files.POSES @ change)[:, :row_count]
    for name, poses in (("a", pose_files.POSES), ("b", other)):
        (tmp_path / name).write_text(pose_files.format_table("", poses), encoding="utf-8")
    (explanation,) = json.loads(command("compare", tmp_path / "a", tmp_path / "b", "--format", "json").out)
    for height, width in ((row_count, 4), (3, 3)):
        namespace = {"np": np, "other": other[:, :height, :width]}
        assert_close(eval(explanation["code"], namespace), pose_files.POSES[:, :height, :width])  # noqa: S307


def test_compare_code_converts_full_poses_of_tum_file(command, tmp_path):
    inverses = np.linalg.inv(pose_files.POSES)
    for name, poses in (("a", pose_files.POSES), ("b", inverses)):
        columns = pose_files.TIMES, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()
        (tmp_path / name).write_text(pose_files.format_table("", *columns, separator=" "), encoding="utf-8")
    (explanation,) = json.loads(command("compare", tmp_path / "a", tmp_path / "b", "--format", "json").out)
    for size in (3, 4):
        namespace = {"np": np, "other": inverses[:, :size, :size]}
        assert_close(eval(explanation["code"], namespace), pose_files.POSES[:, :size, :size])  # noqa: S307


@pytest.mark.parametrize(("header", "suffix"), [("Packet number", ""), ("PacketCounter,SampleTimeFine", ",")])
def test_compare_associates_by_counter(command, tmp_path, header, suffix):
    labels = [f"{count}{suffix}" for count in range(30)]
    reference = write_quaternions(tmp_path / "a", ROTATIONS[:20], header, labels[:20])
    out = command(
        "compare", reference, write_quaternions(tmp_path / "b", ROTATIONS[10:], header, labels[10:])
    ).out
    assert "10 pairs by counter" in out
    assert "1. Residual 0°. The other is the same" in out


def test_compare_associates_offset_frame_numbers_by_order(command, tmp_path):
    files = (
        write_quaternions(tmp_path / str(start), ROTATIONS, "frame", range(start, start + 30))
        for start in (0, 1)
    )
    assert "30 pairs by order" in command("compare", *files).out


def test_compare_selects_one_body_from_multi_body_file(command, tmp_path):
    labels = [f"{frame},{body}" for frame in range(15) for body in (3, 5)]
    multi_body = write_quaternions(tmp_path / "a", ROTATIONS, "frame,obj_id", labels)
    same_ids = write_quaternions(tmp_path / "b", ROTATIONS[1::2], "frame,obj_id", labels[1::2])
    assert "15 pairs by frame and obj_id" in command("compare", multi_body, same_ids).out
    single_body = write_quaternions(tmp_path / "c", ROTATIONS[::2], "frame", range(15))
    result = command("compare", single_body, multi_body)
    assert "°. The other is the same" in result.out
    options = re.search(r"pass (\S+ \S+)", result.err)[1].split()
    assert "No explanation found" in command("compare", single_body, multi_body, *options).out


def test_compare_prefers_inverted_quaternion_order_to_frame_change(command, tmp_path):
    wxyz = Rotation.from_matrix(ROTATIONS).inv().as_quat()[:, [3, 0, 1, 2]]
    matrices = write_columns(tmp_path / "a", ROTATIONS.reshape(-1, 9), "", TIMES[:30])
    misread = write_columns(tmp_path / "b", wxyz, "time,qx,qy,qz,qw", TIMES[:30])
    out = command("compare", matrices, misread).out
    assert "°. The other's quaternions have w first" in out
    assert "°. The other is inverted, as" in run_with_suggested_form(command, out, matrices, misread)


def test_compare_rejects_dash_as_output(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = write_quaternions(tmp_path / "a", ROTATIONS, "id", range(30))
    assert command("compare", file, file, "--out", "-").status == 2
    assert not (tmp_path / "-").exists()
