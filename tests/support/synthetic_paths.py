"""Seeded synthetic trajectories in Blender's axes, and functions that write them as tables."""

import numpy as np
from scipy.spatial.transform import Rotation

TO_OPENCV = np.diag([1.0, -1, -1])
"""Blender's camera to OpenCV's, and forward-left-up to forward-right-down."""

NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
CAMERA_IN_VEHICLE = np.column_stack([(0, -1, 0), (0, 0, 1), (-1, 0, 0)]).astype(float)


def make_vehicle_path(seed, count=40, bends=1.0):
    """Return the rotations and positions of a nearly level vehicle that moves along its +X axis."""
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(-3, 3) + bends * np.cumsum(rng.normal(0.04, 0.06, count))
    rotations = Rotation.from_euler(
        "xyz", np.column_stack([rng.normal(0, 0.04, (count, 2)), yaw])
    ).as_matrix()
    return rotations, np.cumsum(rotations[:, :, 0], axis=0) + rng.normal(0, 3, 3)


def make_orbit_path(seed, count=24, elevation=0.4):
    """Return the poses of a Blender camera that orbits the origin and faces it."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(-3, 3) + np.linspace(0, rng.uniform(1.5, 6), count)
    tilt = np.pi / 2 - elevation + rng.normal(0, 0.05, count)
    rotations = Rotation.from_euler("xyz", np.column_stack([tilt, np.zeros(count), azimuth])).as_matrix()
    return rotations, 4 * rotations[:, :, 2]


def xyzw_from_matrix(rotations):
    return Rotation.from_matrix(rotations).as_quat()


def wxyz_from_matrix(rotations):
    return xyzw_from_matrix(rotations)[:, [3, 0, 1, 2]]


def write_rows(path, header, *columns, separator=","):
    """Each column is an array of numbers, or a list of cells."""
    parts = [np.reshape(column, (len(column), -1)).tolist() for column in columns]
    rows = (separator.join(str(cell) for part in row for cell in part) for row in zip(*parts, strict=True))
    path.write_text("".join(f"{line}\n" for line in (header, *rows) if line), encoding="utf-8")
    return path


def write_tum(path, rotations, positions, start=1.7e9, step=0.25):
    times = [f"{start + step * row:.6f}" for row in range(len(rotations))]
    return write_rows(path, "", times, positions, xyzw_from_matrix(rotations), separator=" ")
