"""The arc that a rotation sweeps, as points for drawing."""

import math

import numpy as np

from .arrays import FLOAT32_NOISE, Array

_MAX_SEGMENT_DEGREES = 4


def compute_swept_arc(axis: Array, angle: float) -> Array:
    """Return (n, 3) points on the unit circle about `axis`, from 0 to `angle` radians.

    The arc starts at the projection of the coordinate axis that moves farthest. It is empty for a zero angle.
    """
    if angle < FLOAT32_NOISE:
        return np.empty((0, 3))
    start = np.eye(3)[np.abs(axis).round(4).argmin()]
    start -= axis * (start @ axis)
    start /= np.linalg.norm(start)
    point_count = 2 + math.ceil(math.degrees(angle) / _MAX_SEGMENT_DEGREES)
    angles = np.linspace(0, angle, point_count)[:, np.newaxis]
    points: Array = np.cos(angles) * start + np.sin(angles) * np.cross(axis, start)
    return points
