"""An undeclared or contradicted quaternion order or pose direction is an error that names the options."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector import read_poses
from rotation_inspector.core.diagnostics import AmbiguousFileError
from support import ROOT

DATA = ROOT / "tests" / "trajectory" / "data" / "synthetic"
HEADER = "time,x,y,z,qx,qy,qz,qw"


def make_vehicle_poses(row_count=200):
    """Return the timestamps, rotations and positions of a vehicle on a winding loop."""
    phases = np.linspace(0, 1, row_count)
    headings = 0.4 + 5.5 * phases + 0.5 * np.sin(12 * phases)
    rotations = Rotation.from_euler("ZY", np.c_[headings, 0.05 * np.sin(9 * phases)])
    return np.arange(row_count) / 10, rotations, np.cumsum(rotations.apply((20 / row_count, 0, 0)), axis=0)


TIMESTAMPS, ROTATIONS, POSITIONS = make_vehicle_poses()


def write_table(path, header, *columns, delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.9f", delimiter, header=header, comments="")
    return path


def assert_matches_vehicle(trajectory):
    assert_allclose(trajectory.rotations, ROTATIONS.as_matrix(), atol=1e-6)
    assert_allclose(trajectory.positions, POSITIONS, atol=1e-6)


def test_convert_rejects_inverted_rotations_in_euroc_file(command):
    path = DATA / "rotation_only_inverted.csv"
    for arguments in ((), ("--to", "kitti")):
        status, output, message = command("convert", path, *arguments)
        assert (status, output) == (2, "")
        assert all(f": {flag}\n" in message for flag in ("--no-invert", "--invert", "--invert-rotation"))
    expected = np.loadtxt(DATA / "gt.tum")
    output = command("convert", path, "--to", "kitti", "--invert-rotation").out
    poses = np.loadtxt(output.splitlines()).reshape(-1, 3, 4)
    assert_allclose(poses[:, :, :3], Rotation.from_quat(expected[:, 4:]).as_matrix(), atol=1e-6)
    assert_allclose(poses[:, :, 3], expected[:, 1:4], atol=1e-6)


def test_import_poses_rejects_inverted_rotations(enabled):
    import bpy

    path = str(DATA / "rotation_only_inverted.csv")
    with pytest.raises(RuntimeError, match="pose direction is ambiguous"):
        bpy.ops.rotation_inspector.import_poses(filepath=path)
    assert not bpy.data.objects
    bpy.ops.rotation_inspector.import_poses(filepath=path, invert_rotation=True)
    assert_allclose(bpy.context.object.location, np.loadtxt(DATA / "gt.tum")[0, 1:4], atol=1e-4)


def test_read_poses_rejects_inverted_rotations(tmp_path):
    path = write_table(tmp_path / "a.csv", HEADER, TIMESTAMPS, POSITIONS, ROTATIONS.inv().as_quat())
    with pytest.raises(AmbiguousFileError, match="invert_rotation=True"):
        read_poses(path)
    assert_matches_vehicle(read_poses(path, invert_rotation=True))
    assert_allclose(read_poses(path, invert=False).rotations, ROTATIONS.inv().as_matrix(), atol=1e-6)


def test_read_poses_warns_of_inverted_rotations_in_tum_file():
    with pytest.warns(UserWarning, match="invert_rotation=True"):
        trajectory = read_poses(DATA / "flat_loop.tum")
    assert_allclose(trajectory.positions, np.loadtxt(DATA / "flat_loop.tum")[:, 1:4])


def test_read_poses_rejects_world_to_camera_kitti_file(tmp_path):
    matrices = np.dstack([ROTATIONS.inv().as_matrix(), -ROTATIONS.inv().apply(POSITIONS)])
    path = write_table(tmp_path / "a.txt", "", matrices.reshape(-1, 12), delimiter=" ")
    with pytest.raises(AmbiguousFileError, match="when each pose is inverted"):
        read_poses(path)
    assert_matches_vehicle(read_poses(path, invert=True))


@pytest.mark.filterwarnings("ignore:.*The header indicates")
@pytest.mark.parametrize(("header", "delimiter"), [("", ","), ("", " "), (HEADER, ",")])
def test_read_poses_rejects_scalar_first_data_in_scalar_last_layout(tmp_path, header, delimiter):
    quaternions = np.roll(ROTATIONS.as_quat(), 1, axis=1)
    path = write_table(tmp_path / "a.txt", header, TIMESTAMPS, POSITIONS, quaternions, delimiter=delimiter)
    with pytest.raises(AmbiguousFileError, match=r"quaternion_wxyz.*quaternion_xyzw"):
        read_poses(path)
    assert_matches_vehicle(read_poses(path, form="quaternion_wxyz"))


def test_convert_rejects_undeclared_quaternion_order_and_compare_proceeds(command, tmp_path):
    quaternions = Rotation.random(len(TIMESTAMPS), random_state=0).as_quat()
    path = write_table(tmp_path / "a.csv", "", TIMESTAMPS, POSITIONS, quaternions)
    status, output, message = command("convert", path)
    assert (status, output) == (2, "")
    assert "--form quaternion_wxyz or --form quaternion_xyzw" in message
    assert command("compare", path, path).status == 0


def test_read_poses_accepts_order_that_the_motion_confirms(tmp_path):
    path = write_table(tmp_path / "a.csv", "", TIMESTAMPS, POSITIONS, ROTATIONS.as_quat())
    assert_matches_vehicle(read_poses(path))


def test_read_poses_detects_contradiction_after_long_standstill(tmp_path):
    indices = np.r_[np.zeros(9000, int), np.arange(3000)]
    _, rotations, positions = make_vehicle_poses(3000)
    columns = np.arange(len(indices)) / 100, positions[indices], rotations.inv().as_quat()[indices]
    with pytest.raises(AmbiguousFileError, match="pose direction"):
        read_poses(write_table(tmp_path / "a.csv", HEADER, *columns))


@pytest.mark.parametrize("key", ["w2c", "world_to_camera", "cam_from_world", "extrinsic", "T_cw"])
def test_read_poses_takes_direction_from_matrix_name(tmp_path, key):
    matrices = np.tile(np.eye(4), (3, 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = ROTATIONS[:3].as_matrix(), POSITIONS[:3]
    path = tmp_path / "a.json"
    path.write_text(
        json.dumps([{key: matrix} for matrix in np.linalg.inv(matrices).tolist()]), encoding="utf-8"
    )
    options = {}
    if key in ("extrinsic", "T_cw"):
        with pytest.raises(AmbiguousFileError, match="invert=True"):
            read_poses(path)
        options = {"invert": True}
    assert_allclose(read_poses(path, **options).positions, POSITIONS[:3], atol=1e-9)


def test_read_poses_accepts_stationary_panning_camera(tmp_path):
    positions = (3, 1, 1.5) + 0.01 * np.random.default_rng(0).normal(size=POSITIONS.shape)
    path = write_table(tmp_path / "a.txt", "", TIMESTAMPS, positions, ROTATIONS.as_quat(), delimiter=" ")
    assert_allclose(read_poses(path).positions, positions, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_read_poses_accepts_smooth_random_tum_file(tmp_path, seed):
    generator = np.random.default_rng(seed)
    phases = np.outer(TIMESTAMPS[:60], generator.uniform(0.1, 1.5, 6)) + generator.uniform(0, 7, 6)
    waves = np.sin(phases) * generator.uniform(0.2, 2, 6)
    rotations = Rotation.random(random_state=seed) * Rotation.from_rotvec(waves[:, 3:])
    columns = TIMESTAMPS[:60], waves[:, :3], rotations.as_quat()
    trajectory = read_poses(write_table(tmp_path / "a.txt", "", *columns, delimiter=" "))
    assert_allclose(trajectory.rotations, rotations.as_matrix(), atol=1e-6)


@pytest.mark.parametrize("width", [0.8, 4])
def test_read_poses_rejects_inverted_camera_rotations_on_nonplanar_path(tmp_path, width):
    phases = np.linspace(0, 2 * np.pi, len(TIMESTAMPS))
    positions = np.c_[width * np.sin(2 * phases), 4 * np.sin(phases), 0.9 * np.sin(3 * phases)]
    rotations = Rotation.from_euler("ZX", np.c_[1.1 * np.sin(5 * phases), np.full_like(phases, -1.9)])
    path = write_table(tmp_path / "a.csv", HEADER, TIMESTAMPS, positions, rotations.inv().as_quat())
    with pytest.raises(AmbiguousFileError, match="invert_rotation=True"):
        read_poses(path)
    write_table(path, HEADER, TIMESTAMPS, positions, rotations.as_quat())
    assert_allclose(read_poses(path).rotations, rotations.as_matrix(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*position")
def test_read_poses_rejects_image_extrinsics_with_extra_columns(tmp_path):
    values = np.c_[np.roll(ROTATIONS.inv().as_quat(), 1, axis=1), -ROTATIONS.inv().apply(POSITIONS)]
    lines = [f"{index:03d}.png {' '.join(map(str, row))} 527.7\n" for index, row in enumerate(values)]
    path = tmp_path / "a.txt"
    path.write_text("".join(lines), encoding="utf-8")
    with pytest.raises(AmbiguousFileError, match="pose direction"):
        read_poses(path, form="quaternion_wxyz")
    assert_matches_vehicle(read_poses(path, form="quaternion_wxyz", position_columns="6-8", invert=True))
