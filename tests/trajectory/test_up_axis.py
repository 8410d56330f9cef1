"""Up-axis estimation: a Z-up world is never rotated, and another is rotated when independent cues agree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector.core.up_estimation import AXIS_VECTORS, CAMERA, estimate_up
from rotation_inspector.trajectory.loader import load_trajectory, normalize_trajectory
from rotation_inspector.trajectory.options import ReadOptions
from rotation_inspector.trajectory.stream import open_reader
from rotation_inspector.trajectory.up_axis import infer_body_type, resolve_up_axis
from support import ROOT
from support.synthetic_paths import (
    CAMERA_IN_VEHICLE,
    TO_OPENCV,
    make_orbit_path,
    make_vehicle_path,
    write_tum,
)

DATA = ROOT / "tests" / "trajectory" / "data" / "synthetic"
Y_UP = Rotation.from_euler("x", -90, degrees=True).as_matrix()
"""Maps a Z-up world to a Y-up world."""


def estimate_file_up(path):
    with open_reader(path, ReadOptions()) as reader:
        return resolve_up_axis(
            infer_body_type(normalize_trajectory(load_trajectory(reader)), "either"), "auto"
        )


def make_noisy_rotations(row_count, seed):
    """Return rotations within a few degrees of the identity. The first is exactly the identity."""
    vectors = np.random.default_rng(seed).normal(0, 0.03, (row_count, 3))
    vectors[0] = 0
    return Rotation.from_rotvec(vectors).as_matrix()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("drone_square.tum", "Z"), ("flat_loop.tum", "Z"), ("gt.tum", "Z"), ("nerf_y_up.json", "Y")],
)
def test_resolve_up_axis_returns_true_axis(name, expected):
    up = estimate_file_up(DATA / name)
    assert up.name == expected
    assert_allclose(up.rotation @ AXIS_VECTORS[expected], (0, 0, 1), atol=1e-9)


@pytest.mark.parametrize(
    "waypoints",
    [
        [(0, 0, 0), (0, 0, 3), (5, 0, 3), (5, 0, 0)],
        [(0, 0, 0), (0, 0, 3), (0, 5, 3), (0, 5, 0)],
        [(0, 0, 0), (0, 0, 2), (2, 0, 2), (2, 2, 2), (0, 2, 2)],
        [(0, 0, 0), (0, 0, 1), (0, 0, 0)],
        [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)],
    ],
)
def test_resolve_up_axis_keeps_z_for_drone_with_constant_heading(tmp_path, waypoints):
    steps = np.linspace(0, len(waypoints) - 1, 40)
    positions = np.column_stack(
        [np.interp(steps, range(len(waypoints)), axis) for axis in np.transpose(waypoints)]
    )
    assert estimate_file_up(write_tum(tmp_path / "a.txt", make_noisy_rotations(40, 0), positions)).name == "Z"


@pytest.mark.parametrize("make_motion", [make_vehicle_path, make_orbit_path])
def test_resolve_up_axis_keeps_z_for_any_sensor_extrinsics(tmp_path, make_motion):
    mountings = [*Rotation.create_group("O").as_matrix(), *Rotation.random(12, random_state=0).as_matrix()]
    for seed, mounting in enumerate(mountings):
        rotations, positions = make_motion(seed)
        up = estimate_file_up(write_tum(tmp_path / "a.txt", rotations @ mounting, positions))
        assert_allclose(up.rotation, np.eye(3), err_msg=f"seed {seed}")


@pytest.mark.parametrize("seed", range(4))
def test_resolve_up_axis_detects_y_up_world_of_opengl_camera(tmp_path, seed):
    vehicle_rotations, path = make_vehicle_path(seed, 80)
    for rotations, positions in (make_orbit_path(seed), (vehicle_rotations @ CAMERA_IN_VEHICLE, path)):
        assert (
            estimate_file_up(write_tum(tmp_path / "a.txt", Y_UP @ rotations, positions @ Y_UP.T)).name == "Y"
        )


@pytest.mark.parametrize("bends", [0, 1])
def test_resolve_up_axis_detects_first_camera_frame(tmp_path, bends):
    rotations, positions = make_vehicle_path(1, bends=bends)
    cameras = rotations @ CAMERA_IN_VEHICLE @ TO_OPENCV
    path = write_tum(tmp_path / "a.txt", cameras[0].T @ cameras, (positions - positions[0]) @ cameras[0])
    assert estimate_file_up(path).name == "-Y"


def test_estimate_up_keeps_z_for_nadir_camera_in_vertical_plane():
    steps = np.linspace(0, 1, 30)
    positions = np.column_stack([40 * steps, np.zeros(30), 20 + 5 * np.sin(6 * steps)])
    estimate = estimate_up(make_noisy_rotations(30, 1), positions, CAMERA, True, False)
    assert (estimate.vertical.tolist(), estimate.is_decisive) == ([0, 0, 1], False)


def test_resolve_up_axis_does_not_invert_world_of_upside_down_camera(tmp_path):
    vehicle_rotations, positions = make_vehicle_path(1, 80)
    pitch_and_roll = Rotation.from_euler("XZ", (-12, 180), degrees=True).as_matrix()
    rotations = Y_UP @ vehicle_rotations @ CAMERA_IN_VEHICLE @ pitch_and_roll @ TO_OPENCV
    assert estimate_file_up(write_tum(tmp_path / "a.txt", rotations, positions @ Y_UP.T)).name in ("Y", "Z")
