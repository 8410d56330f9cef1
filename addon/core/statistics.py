"""Statistics of sets of rotations."""

import math

import numpy as np

from .arrays import Array
from .conversions import compute_angular_distance


def compute_rms(values: Array) -> float:
    """Return the root mean square of `values`."""
    return math.sqrt(np.mean(values**2))


def project_to_rotations(matrices: Array) -> Array:
    """Return the (n, 3, 3) rotations nearest to `matrices`, which have 9n entries and can be singular."""
    left, _, right = np.linalg.svd(matrices.reshape(-1, 3, 3))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, np.newaxis]
    rotations: Array = left @ right
    return rotations


def measure_spread(rotations: Array) -> tuple[float, float]:
    """Return two measures of the spread of (n, 3, 3) `rotations`, in radians.

    The first is the RMS angle from their mean. The second approximates their RMS deviation from rotations
    about a single axis.
    """
    mean = rotations.mean(axis=0)
    spread = compute_rms(compute_angular_distance(rotations, project_to_rotations(mean)))
    max_singular_value = np.linalg.svd(mean, compute_uv=False)[0]
    return spread, math.sqrt(max(0, 2 - 2 * max_singular_value))
