"""The worst relative error of the rotation vector, against 50-digit arithmetic."""

from typing import Any

import mpmath
import numpy as np
import quaternion
from mathutils import Matrix
from pytransform3d.batch_rotations import axis_angles_from_matrices
from scipy.spatial.transform import Rotation

import rotation_inspector as ri

from .common import print_header, print_row

SAMPLE_COUNT = 2000


def _make_test_matrices(angles: list[Any]) -> tuple[Any, list[Any]]:
    """Return correctly rounded matrices about random axes, and their exact rotation vectors."""
    matrices, vectors = [], []
    for angle, direction in zip(angles, np.random.default_rng(1).normal(size=(SAMPLE_COUNT, 3)), strict=True):
        axis = mpmath.matrix(direction.tolist())
        x, y, z = axis = axis / mpmath.norm(axis)
        cross = mpmath.matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        exact = mpmath.eye(3) + mpmath.sin(angle) * cross + (1 - mpmath.cos(angle)) * cross**2
        matrices.append(exact.tolist())
        vectors.append(axis * angle)
    return np.array(matrices, dtype=float), vectors


def _compute_rotation_vectors(matrices: Any) -> list[Any]:
    axes, angles = ri.axis_angle_from_matrix(matrices)
    axis_angles = axis_angles_from_matrices(matrices)
    quaternions = quaternion.from_rotation_matrix(matrices, nonorthogonal=False)
    pairs = [Matrix(value).to_quaternion().to_axis_angle() for value in matrices.tolist()]
    return [
        axes * angles[:, np.newaxis],
        Rotation.from_matrix(matrices).as_rotvec(),
        axis_angles[:, :3] * axis_angles[:, 3:],
        quaternion.as_rotation_vector(
            quaternions * np.where(quaternion.as_float_array(quaternions)[:, 0] < 0, -1, 1)
        ),
        np.array([axis * angle for axis, angle in pairs]),
    ]


def _compute_relative_error(actual: Any, exact: Any) -> float:
    """Return the error of `actual`. Near π, the opposite vector is the same rotation and is accepted."""
    vector, length = mpmath.matrix(actual.tolist()), mpmath.norm(exact)
    return float(
        min(mpmath.norm(vector - value) for value in (exact, exact * (1 - 2 * mpmath.pi / length))) / length
    )


def run_benchmark() -> None:
    print_header("angles", "ours", "SciPy", "pytransform3d", "numpy-quaternion", "mathutils")
    with mpmath.workdps(50):
        small = [mpmath.mpf(value) for value in np.logspace(-12, -3, SAMPLE_COUNT)]
        bands = {
            "1e-12 to 1e-3": small,
            "0.1 to 3": [mpmath.mpf(value) for value in np.linspace(0.1, 3, SAMPLE_COUNT)],
            "as close to π": [mpmath.pi - value for value in small],
        }
        for name, angles in bands.items():
            matrices, exact = _make_test_matrices(angles)
            worst = [
                max(map(_compute_relative_error, actual, exact))
                for actual in _compute_rotation_vectors(matrices)
            ]
            print_row(name, *(f"{value:.1e}" for value in worst))
