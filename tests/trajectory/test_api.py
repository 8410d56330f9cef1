"""`read_poses`, the reading options, and their agreement with `convert`."""

import csv
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, read_poses
from rotation_inspector.cli.commands import convert as convert_command
from rotation_inspector.output.tables import escape_cell
from support import ROOT, parse_csv_rows
from support.synthetic_paths import CAMERA_IN_VEHICLE, TO_OPENCV, make_vehicle_path

DATA = ROOT / "tests" / "trajectory" / "data" / "synthetic"
GROUND_TRUTH = np.loadtxt(DATA / "gt.tum")
TIMESTAMPS = GROUND_TRUTH[:, 0]
POSITIONS = GROUND_TRUTH[:, 1:4]
QUATERNIONS = GROUND_TRUTH[:, 4:]
MATRICES = Rotation.from_quat(QUATERNIONS).as_matrix()
COLMAP_MODEL = DATA / "colmap_reversed" / "images.txt"


def write_csv(directory, header, *columns):
    np.savetxt(directory / "a.csv", np.column_stack(columns), "%.7f", ",", header=header, comments="")
    return directory / "a.csv"


def test_read_poses_returns_tum_fields():
    trajectory = pickle.loads(pickle.dumps(read_poses(str(DATA / "gt.tum"))))
    assert_allclose(trajectory.rotations, MATRICES, atol=1e-6)
    assert_allclose(trajectory.positions, POSITIONS)
    assert_allclose(trajectory.timestamps, TIMESTAMPS, rtol=0, atol=1e-6)
    assert (trajectory.names, trajectory.source, trajectory.convention) == (None, "tum", "opencv")


def test_read_poses_inverts_and_sorts_colmap_model():
    trajectory = read_poses(COLMAP_MODEL)
    assert trajectory.names == [f"f{index:02d}.png" for index in range(12)]
    assert trajectory.timestamps is None
    assert_allclose(trajectory.rotations, MATRICES[:12], atol=1e-5)
    assert_allclose(trajectory.positions, POSITIONS[:12], atol=1e-5)
    assert_allclose(read_poses(COLMAP_MODEL, invert=False).rotations, MATRICES[:12].swapaxes(1, 2), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_read_poses_returns_none_for_absent_fields(tmp_path):
    trajectory = read_poses(write_csv(tmp_path, "qx,qy,qz,qw,gyro_x,gyro_y,gyro_z", QUATERNIONS, POSITIONS))
    assert (trajectory.positions, trajectory.timestamps, trajectory.names, trajectory.source) == (None,) * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 0}, "rate"),
        ({"rate": float("nan")}, "rate"),
        ({"convention": "metric"}, "got 'metric'"),
        ({"source": "slam"}, "Unknown source 'slam'"),
        ({"position_columns": "2"}, "Expected 3 distinct position columns"),
        ({"position_columns": [2, 2, 3]}, "Expected 3 distinct position columns"),
        ({"position_columns": "3-5"}, "column 5 .* is part of the rotation"),
        ({"position_columns": "a,b,c"}, "No column is named 'a'"),
    ],
)
def test_read_poses_rejects_invalid_option(options, message):
    with pytest.raises(RotationError, match=message):
        read_poses(DATA / "gt.tum", **options)


def test_convert_detects_source_by_default(command):
    output = command("convert", COLMAP_MODEL).out
    assert output == command("convert", COLMAP_MODEL, "--source", "auto").out
    assert [row["name"] for row in parse_csv_rows(output)] == [
        f"f{index:02d}.png" for index in range(11, -1, -1)
    ]
    rows = parse_csv_rows(command("convert", COLMAP_MODEL, "--matrix").out)[::-1]
    assert_allclose([float(row["m01"]) for row in rows], MATRICES[:12, 0, 1], atol=1e-5)


@pytest.mark.parametrize("name", ["blender_camera.csv", "tran_xyz_plain.csv"])
def test_convert_writes_camera_to_world_tum_poses(command, name):
    rows = np.loadtxt(command("convert", DATA / name, "--to", "tum").out.splitlines())
    assert_allclose(rows[:, 1:4], POSITIONS[: len(rows)], atol=1e-5)
    assert_allclose(Rotation.from_quat(rows[:, 4:]).as_matrix(), MATRICES[: len(rows)], atol=1e-5)


def test_convert_writes_stored_camera_csv_like_stored_tum_file(command):
    directory = ROOT / "tests" / "stored" / "poses-0.4.0"
    actual = np.loadtxt(command("convert", directory / "poses.csv", "--to", "kitti").out.splitlines())
    assert_allclose(actual, np.loadtxt(directory / "kitti.txt"), atol=1e-6)


def test_convert_writes_colmap_model_as_tum_with_rate(command):
    status, _, message = command("convert", COLMAP_MODEL, "--to", "tum")
    assert status == 2
    assert "--rate" in message
    rows = np.loadtxt(command("convert", COLMAP_MODEL, "--to", "tum", "--rate", "4").out.splitlines())
    assert_allclose(rows[:, :4], np.c_[np.arange(12) / 4, POSITIONS[:12]], atol=1e-5)


def test_read_poses_divides_frame_numbers_by_rate(tmp_path):
    path = write_csv(tmp_path, "frame,qx,qy,qz,qw", [10, 11, 15], QUATERNIONS[:3])
    assert_allclose(read_poses(path, rate=5).timestamps, [2, 2.2, 3])


def test_convert_names_position_columns_option(command, tmp_path):
    path = write_csv(
        tmp_path, "time,a (mm),b (mm),c (mm),qx,qy,qz,qw", TIMESTAMPS, 1000 * POSITIONS, QUATERNIONS
    )
    for file_format, expected_status in (("csv", 0), ("tum", 2)):
        status, _, message = command("convert", path, "--to", file_format)
        assert status == expected_status
        assert "--position-columns" in message
    for columns in ("a,b,c", "2-4"):
        output = command("convert", path, "--to", "tum", "--position-columns", columns).out
        assert_allclose(np.loadtxt(output.splitlines())[:, 1:4], POSITIONS, atol=1e-6)


@pytest.mark.parametrize("name", ["t_head_shifted", "ts_camera", "synced_t", "elapsed", "Zeit"])
def test_read_poses_detects_time_column(tmp_path, name):
    timestamps = TIMESTAMPS if name == "Zeit" else TIMESTAMPS - TIMESTAMPS[0]
    path = write_csv(tmp_path, f"{name},x,y,z,qx,qy,qz,qw", timestamps, POSITIONS, QUATERNIONS)
    assert_allclose(read_poses(path).timestamps, timestamps, rtol=0, atol=1e-6)


def test_read_poses_ignores_temperature_column(tmp_path):
    path = write_csv(tmp_path, "t_motor,qx,qy,qz,qw", 40 + np.sin(np.arange(16)), QUATERNIONS)
    assert read_poses(path).timestamps is None


def test_read_poses_warns_of_interpolated_position(tmp_path):
    path = tmp_path / "a.csv"
    rows = "x,y,z,qw,qx,qy,qz\n－１．５,0,0,1,0,0,0\nn/a,0,0,1,0,0,0\n2.5,0,0,1,0,0,0\n"
    path.write_text(rows, encoding="utf-8")
    with pytest.warns(UserWarning, match="position of 1 row .* line 3"):
        assert_allclose(read_poses(path).positions[:, 0], [-1.5, 0.5, 2.5])


def test_convert_rejects_too_many_rows(command, monkeypatch):
    monkeypatch.setattr(convert_command, "MAX_ROW_COUNT", 10)
    status, output, message = command("convert", DATA / "gt.tum", "--to", "kitti")
    assert (status, output) == (2, "")
    assert "more than 10 rows" in message


@pytest.mark.parametrize("name", ["-L", "=A1", "'-L", "''=x", "'tis", "-5", "'-5", "a;=1+1", "a\t=1", "@x,y"])
def test_read_poses_round_trips_escaped_name(command, tmp_path, name):
    path = tmp_path / "a.csv"
    path.write_text(f"name,qw,qx,qy,qz\n{escape_cell(name)},1,0,0,0\nother,0,1,0,0\n", encoding="utf-8")
    assert read_poses(path).names == [name, "other"]
    assert command("convert", path, "--out", tmp_path / "b.csv").status == 0
    assert read_poses(tmp_path / "b.csv").names == [name, "other"]


@pytest.mark.parametrize("delimiter", ";\t")
def test_escape_cell_quotes_other_delimiters(delimiter):
    name = f"a{delimiter}=1+1"
    assert list(csv.reader(io.StringIO(escape_cell(name)), delimiter=delimiter)) == [[name]]


def test_read_poses_infers_opencv_camera_axes_from_motion(tmp_path):
    vehicle_rotations, positions = make_vehicle_path(1, 80)
    quaternions = Rotation.from_matrix(vehicle_rotations @ CAMERA_IN_VEHICLE @ TO_OPENCV).as_quat()
    path = write_csv(tmp_path, "x,y,z,qx,qy,qz,qw", positions, quaternions)
    assert read_poses(path).convention == "opencv"
    assert read_poses(path, convention="blender").convention == "blender"


def test_read_poses_treats_image_extrinsics_as_opencv_camera(tmp_path):
    rows = [
        f"{','.join(map(str, row))},{index}.JPG" for index, row in enumerate(np.c_[QUATERNIONS, POSITIONS])
    ]
    path = tmp_path / "a.csv"
    path.write_text("\n".join(["qx,qy,qz,qw,tx,ty,tz,image_name", *rows]), encoding="utf-8")
    trajectory = read_poses(path, invert=True)
    assert (trajectory.body_type, trajectory.convention) == ("camera", "opencv")
