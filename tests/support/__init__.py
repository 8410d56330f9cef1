"""Utilities that several test modules share."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).resolve().parents[2]


def make_rotation(axis, degrees):
    """Return SciPy's matrix for a rotation about "x", "y", "z" or a vector."""
    vector = np.eye(3)["xyz".index(axis)] if isinstance(axis, str) else np.asarray(axis, dtype=float)
    return Rotation.from_rotvec(vector / np.linalg.norm(vector) * np.radians(degrees)).as_matrix()


def make_random_rotations(count, seed):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=(count, 4)))


def assert_close(actual, expected, tolerance=1e-6):
    np.testing.assert_allclose(
        np.array(actual, dtype=float), expected, rtol=0, atol=tolerance, equal_nan=False
    )


def get_shared_file(name):
    """Return a path in the optional directory of public samples, or skip the test if it is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path


def parse_csv_rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def parse_rotation_columns(rows):
    """Return SciPy's matrices for the angle and axis columns."""
    vectors = [[float(row[f"axis_{c}"]) * float(row["angle_deg"]) for c in "xyz"] for row in rows]
    return Rotation.from_rotvec(vectors, degrees=True).as_matrix()


def read_pixels(path):
    import bpy  # The quick tests import this module, and have no Blender.

    image = bpy.data.images.load(str(path))
    pixels = np.empty((image.size[1], image.size[0], 4), dtype=np.float32)
    image.pixels.foreach_get(pixels.ravel())
    return pixels
