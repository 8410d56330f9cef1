"""`convert --to`: conversion of poses between formats."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import assert_close, make_random_rotations, parse_csv_rows
from support.synthetic_paths import (
    TO_OPENCV,
    make_vehicle_path,
    write_rows,
    write_tum,
    wxyz_from_matrix,
    xyzw_from_matrix,
)
from support.trajectories import DATA_DIRECTORY, read_trajectory
from support.ulog import LEVEL_FLIGHT

FILE_NAMES = {
    "csv": "a.csv",
    "tum": "a.txt",
    "kitti": "a.txt",
    "colmap": "images.txt",
    "nerf": "transforms.json",
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("file_format", FILE_NAMES)
def test_convert_round_trips_each_format(command, tmp_path, file_format, seed):
    generator = np.random.default_rng(seed)
    rotations = make_random_rotations(12, seed).as_matrix()
    positions = generator.normal(0, 10.0**seed, (12, 3))
    intrinsics = np.column_stack([generator.uniform(200, 900, (12, 4)), np.tile((640, 480), (12, 1))])
    frames = [
        {
            "file_path": f"images/{row}.png",
            "transform_matrix": [*np.column_stack([rotations[row], positions[row]]).tolist(), [0, 0, 0, 1]],
            **dict(zip(("fl_x", "fl_y", "cx", "cy", "w", "h"), intrinsics[row].tolist(), strict=True)),
        }
        for row in range(12)
    ]
    input_path = tmp_path / "in.json"
    input_path.write_text(json.dumps({"frames": frames}), encoding="utf-8")
    if file_format in ("tum", "csv"):
        input_path = write_tum(tmp_path / "in.txt", rotations @ TO_OPENCV, positions)
    output_path = tmp_path / FILE_NAMES[file_format]
    assert command("convert", input_path, "--to", file_format, "--out", output_path).status == 0

    trajectory = read_trajectory(output_path, source="auto")
    assert_close(trajectory.rotations, rotations if file_format == "nerf" else rotations @ TO_OPENCV, 1e-8)
    assert_close(trajectory.positions, positions, 1e-8 * 10**seed)
    if file_format in ("colmap", "nerf"):
        directory = "" if file_format == "colmap" else "images/"
        assert trajectory.names == [f"{directory}{index}.png" for index in range(12)]
        assert_close([camera[:6] for camera in trajectory.lenses], intrinsics, 1e-6)
    elif file_format != "kitti":
        assert_close(
            trajectory.time_axis.start_seconds + trajectory.time_axis.seconds, 1.7e9 + 0.25 * np.arange(12)
        )


@pytest.mark.parametrize("model_directory", ["colmap", "colmap-binary"])
def test_convert_to_nerf_matches_pycolmap_projection(command, model_directory):
    model = pytest.importorskip("pycolmap").Reconstruction(str(DATA_DIRECTORY / model_directory))
    document = json.loads(command("convert", DATA_DIRECTORY / model_directory, "--to", "nerf").out)
    point = (0.3, -0.4, 0.2)
    assert len(document["frames"]) == model.num_images()
    for frame in document["frames"]:
        x, y, z, _ = np.linalg.solve(frame["transform_matrix"], (*point, 1))
        pixel = document["cx"] - document["fl_x"] * x / z, document["cy"] + document["fl_y"] * y / z
        assert_close(
            pixel, model.find_image_with_name(frame["file_path"]).project_point(np.array(point)), 1e-4
        )


def test_convert_euroc_to_tum_preserves_nanoseconds(command, tmp_path):
    rotations, positions = make_vehicle_path(0, 5)
    header = "#timestamp,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
    times = [1403715524907143168 + 5_000_001 * row for row in range(5)]
    stdout = command(
        "convert",
        write_rows(tmp_path / "a.csv", header, times, positions, wxyz_from_matrix(rotations)),
        "--to",
        "tum",
    ).out
    rows = np.array([line.split() for line in stdout.splitlines()])
    assert [int(time.replace(".", "")) for time in rows[:, 0]] == times
    assert_close(rows[:, 1:4], positions)
    assert_close(Rotation.from_quat(rows[:, 4:].astype(float)).as_matrix(), rotations)


def test_convert_to_tum_writes_sorted_unique_timestamps(command, tmp_path):
    rotations, positions = make_vehicle_path(0, 7)
    path = write_rows(
        tmp_path / "a.csv",
        "time,x,y,z,qx,qy,qz,qw",
        [0.5, 1, 1, 1.5, 0.2, 2, 2.5],
        positions,
        xyzw_from_matrix(rotations),
    )
    _, stdout, stderr = command("convert", path, "--to", "tum")
    assert [float(line.split()[0]) for line in stdout.splitlines()] == [0.5, 1, 1.5, 2, 2.5]
    assert "1 row with a duplicate timestamp, the first on line 4" in stderr


def test_convert_writes_ulog_as_csv(convert):
    rows = parse_csv_rows(convert(LEVEL_FLIGHT, "--to", "csv").out)
    assert_close(
        [[row[name] for name in ("time", "x", "z", "qw")] for row in rows[:2]],
        [[1, 0, -10, 1], [1.5, 2, -10, 1]],
    )


@pytest.mark.parametrize(
    ("file_format", "missing"),
    [("tum", "timestamps and positions"), ("kitti", "positions"), ("nerf", "positions")],
)
def test_convert_names_missing_fields_and_writes_nothing(command, tmp_path, file_format, missing):
    path = write_rows(tmp_path / "a.csv", "qx,qy,qz,qw", xyzw_from_matrix(make_vehicle_path(0)[0]))
    status, _, stderr = command("convert", path, "--to", file_format, "--out", tmp_path / "new" / "out.txt")
    assert status == 2
    assert f"requires {missing}," in stderr
    assert list(tmp_path.iterdir()) == [path]


def test_convert_names_dropped_fields(command):
    assert (
        "as KITTI, without the image names and the intrinsics"
        in command("convert", DATA_DIRECTORY / "colmap", "--to", "kitti").err
    )


def test_convert_rejects_overwriting_side_file(command, tmp_path):
    for name in ("images.txt", "cameras.txt"):
        (tmp_path / name).write_bytes((DATA_DIRECTORY / "colmap" / name).read_bytes())
    status, _, stderr = command(
        "convert", tmp_path / "images.txt", "--to", "kitti", "--out", tmp_path / "cameras.txt"
    )
    assert status == 2
    assert "is an input" in stderr


def test_convert_rejects_exported_csv_with_ambiguous_axes(command, tmp_path):
    path = tmp_path / "a.csv"
    rows = [f"{index / 24},{index},0,9,1,0,0,0,0,1,0,0" for index in range(3)]
    header = "time,x,y,z,qw,qx,qy,qz,angle_deg,axis_x,axis_y,axis_z"
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    status, output, message = command("convert", path, "--to", "tum")
    assert (status, output) == (2, "")
    for convention, expected in (("blender", TO_OPENCV), ("opencv", np.eye(3))):
        assert f"--convention {convention}" in message
        output = command("convert", path, "--to", "tum", "--convention", convention).out
        assert_close(Rotation.from_quat(np.loadtxt(output.splitlines())[0, 4:]).as_matrix(), expected)


def test_convert_reports_unsupported_kapture_intrinsics(command, tmp_path):
    path = tmp_path / "trajectories.txt"
    path.write_text("# kapture format: 1.1\n0, cam0, 1, 0, 0, 0, 1, 2, 3\n", encoding="utf-8")
    status, _, message = command("convert", path, "--to", "nerf")
    assert status == 2
    assert "reading them from kapture files is not supported" in message
