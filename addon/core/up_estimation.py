"""Up-axis estimation from a trajectory. The result differs from +Z only when independent cues agree.

A cue is a property of the motion that indicates the vertical, such as the dominant rotation axis or the
normal of a planar path.

All arrays are in Blender's axes: a vehicle's forward axis is +X and its up axis +Z, and a camera looks along
-Z with +Y up.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .conversions import matrix_from_axis_angle

AXIS_VECTORS = {
    f"{sign}{name}": np.eye(3)[index] * (-1 if sign else 1) + 0.0
    for sign in ("", "-")
    for index, name in enumerate("XYZ")
}

_MAX_SAMPLE_SIZE = 2000
_MAX_OBLIQUE_COSINE = np.cos(np.radians(20))  # A vertical closer to a coordinate axis snaps to it.
_Z_BIAS = 0.3  # the score margin by which another axis must exceed +Z
_MIN_CUE_COSINE = np.cos(np.radians(35))  # A cue supports a vertical within 35° of its axis.
_MAX_HANDHELD_EXTENT = 1.5  # in the file's unit of length
_MIN_AXIS_STABILITY = 0.7  # Below this, no world axis is constant in the body frame.


class BodyAxes(NamedTuple):
    """The forward and up unit vectors of a body type, in its local frame."""

    forward: Array
    up: Array


VEHICLE = BodyAxes(forward=AXIS_VECTORS["X"], up=AXIS_VECTORS["Z"])
CAMERA = BodyAxes(forward=AXIS_VECTORS["-Z"], up=AXIS_VECTORS["Y"])

CAMERA_IN_VEHICLE = np.array([[0.0, 0, -1], [-1, 0, 0], [0, 1, 0]])
"""The camera-to-vehicle rotation of an upright, forward-facing camera."""


class UpEstimate(NamedTuple):
    """The result of `estimate_up`."""

    vertical: Array  # a unit vector, which is +Z unless `is_decisive`
    score: float  # comparable between interpretations of the same trajectory
    is_decisive: bool


def _subsample(values: Array) -> Array:
    """Return at most `_MAX_SAMPLE_SIZE` evenly spaced rows of `values`."""
    return values[:: len(values) // _MAX_SAMPLE_SIZE + 1]


def compute_forward_fraction(rotations: Array, positions: Array | None, body_axes: BodyAxes) -> float:
    """Return the signed fraction of the path length that is along `body_axes.forward`, from -1 to 1."""
    if positions is None:
        return 0
    steps = np.diff(_subsample(positions), axis=0)
    headings = _subsample(rotations) @ body_axes.forward
    distance = np.linalg.norm(steps, axis=1).sum()
    return float((steps * (headings[:-1] + headings[1:]) / 2).sum() / distance) if distance else 0


def compute_uprightness(rotations: Array, body_axes: BodyAxes) -> float:
    """Return the mean cosine between +Z and `body_axes.up` under the (n, 3, 3) `rotations`."""
    return float(_subsample(rotations)[:, 2].mean(axis=0) @ body_axes.up)


def _find_rotation_axis(rotations: Array) -> Array | None:
    """Return the unsigned world axis that explains most of the variation in `rotations`.

    Returns None if the variation about that axis is small, or is not much larger than the remainder.
    """
    axes, singular_values, _ = np.linalg.svd(rotations.mean(axis=0))
    tilt, pan = 1 - singular_values[:2]
    return axes[:, 0] if pan > max(0.03, 3 * tilt) else None


def _find_plane_normal(positions: Array | None) -> Array | None:
    """Return the unsigned normal of the plane of `positions`, or None if they form a line or a volume."""
    if positions is None or len(positions) < 5:
        return None
    variances, axes = np.linalg.eigh(np.cov(positions.T))
    thickness, width, length = np.sqrt(np.abs(variances))
    return axes[:, 0] if thickness < 0.6 * width and width > 0.02 * length else None


def _is_parallel(axis: Array | None, vertical: Array) -> bool:
    return axis is not None and bool(abs(axis @ vertical) > _MIN_CUE_COSINE)


def _is_handheld(rotations: Array, positions: Array | None) -> bool:
    """True if `positions` span at most `_MAX_HANDHELD_EXTENT`, and `rotations` vary by at least 3° RMS."""
    if positions is None or np.ptp(positions, axis=0).max() > _MAX_HANDHELD_EXTENT:
        return False
    return bool(np.linalg.svd(rotations.mean(axis=0), compute_uv=False).sum() < 3 - np.radians(3) ** 2)


def _is_facing_outward(rotations: Array, positions: Array | None) -> bool:
    """True if the cameras look away from the center of `positions`.

    Cameras that orbit an object appear to do so when they are read with the wrong camera axes.
    """
    if positions is None:
        return False
    offsets = positions - positions.mean(axis=0)
    return bool((offsets * (rotations @ CAMERA.forward)).sum() > 0.5 * np.linalg.norm(offsets, axis=1).sum())


def _are_cues_decisive(
    vertical: Array,
    rotations: Array,
    positions: Array | None,
    body_axes: BodyAxes,
    is_declared: bool,
    starts_at_identity: bool,
) -> bool:
    """True if two independent cues support `vertical`, and none contradicts it. See `estimate_up`."""
    z_axis = AXIS_VECTORS["Z"]
    is_camera = body_axes is CAMERA
    mean_rotation = rotations.mean(axis=0)
    mean_up = mean_rotation @ body_axes.up
    mean_forward = mean_rotation @ body_axes.forward
    forward_fraction = compute_forward_fraction(rotations, positions, body_axes)
    rotation_axis = _find_rotation_axis(rotations)
    plane_normal = _find_plane_normal(positions)
    rotates_about_vertical = _is_parallel(rotation_axis, vertical)
    is_planar = _is_parallel(plane_normal, vertical)

    # Both axes are unsigned. The sign comes from the body's up axis, or from a camera that looks down.
    downward_component = -vertical @ mean_forward if is_camera else 0
    if max(vertical @ mean_up, downward_component - 0.4) < 0.3 or downward_component < -0.7:
        return False
    # If the camera axes are only assumed, the sign is unreliable: a camera that appears to look upward may
    # be upside down instead.
    is_assumed_camera = is_camera and not (is_declared or starts_at_identity)
    if is_assumed_camera and (downward_component < -0.1 or _is_facing_outward(rotations, positions)):
        return False
    if forward_fraction < -0.5 and not (is_camera and is_declared):
        return False
    if vertical @ z_axis > _MIN_CUE_COSINE:
        return rotates_about_vertical or (is_planar and forward_fraction > 0.5)
    if vertical @ z_axis < -_MIN_CUE_COSINE:  # An inverted sensor in a Z-up world has the same axes.
        has_sign_cue = downward_component > 0.15 and (is_declared or starts_at_identity)
        return bool(has_sign_cue and rotates_about_vertical and is_planar)
    if rotates_about_vertical and is_planar:
        return True

    looks_down_z = is_camera and mean_forward @ z_axis < -0.7
    if looks_down_z or _is_parallel(rotation_axis, z_axis):
        return False
    if is_camera and is_declared:  # The mean up axis of a known camera is the first cue.
        looks_up_z = mean_forward @ z_axis > 0.7
        return bool(rotates_about_vertical or is_planar or starts_at_identity or looks_up_z)
    if not starts_at_identity:
        return False
    is_handheld = is_camera and _is_handheld(rotations, positions)
    if _is_parallel(plane_normal, z_axis):  # This supports Z, unless the body tilts more than a vehicle does.
        return bool(is_handheld and np.linalg.norm(mean_forward) < np.cos(np.radians(5)))
    # A planar path does not count as a cue here: a drone that climbs and then flies forward also has one.
    return rotates_about_vertical or is_handheld or (is_camera and forward_fraction > 0.9)


def estimate_up(
    rotations: Array,
    positions: Array | None,
    body_axes: BodyAxes,
    is_declared: bool,
    starts_at_identity: bool,
) -> UpEstimate:
    """Estimate the world's vertical from (n, 3, 3) body-to-world `rotations` and (n, 3) `positions`.

    `is_declared` is True if the source or the user states the body's axes, so that `body_axes` is not a
    hypothesis. `starts_at_identity` is True if the file's world is the frame of its first pose.
    """
    rotations = _subsample(rotations)
    positions = None if positions is None else _subsample(positions)
    mean_rotation = rotations.mean(axis=0)
    z_axis = AXIS_VECTORS["Z"]
    deviations = np.zeros(3) if positions is None else positions.std(axis=0)
    flatness = 1 - deviations / deviations.max() if deviations.any() else deviations

    def score_axis(axis: Array) -> float:
        downward_component = -axis @ mean_rotation @ body_axes.forward if body_axes is CAMERA else 0
        stability = np.linalg.norm(axis @ mean_rotation)  # 1 if the body rotates only about `axis`
        uprightness = axis @ mean_rotation @ body_axes.up
        return float(uprightness + 2 * stability + 0.3 * np.abs(axis) @ flatness + 0.2 * downward_component)

    axis = max(AXIS_VECTORS.values(), key=lambda axis: score_axis(axis) + _Z_BIAS * (axis[2] == 1))
    vertical = _refine_vertical(rotations, axis) if body_axes is CAMERA else axis
    if vertical.argmax() == 2 == np.abs(vertical).argmax():  # A tilt from +Z is not corrected.
        axis = vertical = z_axis
    if np.linalg.norm(vertical @ mean_rotation) < _MIN_AXIS_STABILITY:
        return UpEstimate(z_axis, 0, is_decisive=False)
    is_decisive = _are_cues_decisive(
        vertical, rotations, positions, body_axes, is_declared, starts_at_identity
    )
    if not is_decisive:
        axis = vertical = z_axis
    is_tilted = body_axes is VEHICLE and abs(axis @ mean_rotation @ body_axes.up) < 0.5
    forward_fraction = 0 if is_tilted else compute_forward_fraction(rotations, positions, body_axes)
    travel_score = 0.7 * max(forward_fraction, 0)
    return UpEstimate(vertical, score_axis(axis) + travel_score, is_decisive)


def find_dominant_axis(rotations: Array) -> Array | None:
    """Return the unsigned world axis about which the (n, 3, 3) `rotations` vary.

    Returns None unless they vary widely about exactly one axis.
    """
    axes, singular_values, _ = np.linalg.svd(_subsample(rotations).mean(axis=0))
    return axes[:, 0] if singular_values[0] > 0.95 and singular_values[1] < 0.85 else None


def _refine_vertical(camera_rotations: Array, axis: Array) -> Array:
    """Return the vertical that `camera_rotations` imply if it is 20° to 60° from `axis`, and else `axis`.

    That vertical is the normal of the cameras' X axes if they have little roll, or else their dominant
    rotation axis.
    """
    right_axes = camera_rotations[:, :, 0]
    variances, eigenvectors = np.linalg.eigh(right_axes.T @ right_axes / len(right_axes))
    roll, pan = np.sqrt(np.abs(variances[:2]))
    vertical = eigenvectors[:, 0] if pan > max(0.3, 4 * roll) else find_dominant_axis(camera_rotations)
    if vertical is None or len(camera_rotations) < 8 or not 0.5 < abs(vertical @ axis) < _MAX_OBLIQUE_COSINE:
        return axis
    signed_vertical: Array = vertical * np.sign(vertical @ axis)
    return signed_vertical


def compute_rotation_to_z(axis: Array) -> Array:
    """Return the smallest (3, 3) rotation that maps the unit vector `axis` to +Z. For -Z it is about X."""
    rotation_axis = np.cross(axis, AXIS_VECTORS["Z"]) if axis[:2].any() else AXIS_VECTORS["X"]
    return matrix_from_axis_angle(rotation_axis, np.arccos(axis[2])).round(12) + 0.0


def get_axis_name(axis: Array) -> str:
    """Return the key in `AXIS_VECTORS` of the direction nearest to `axis`."""
    return max(AXIS_VECTORS, key=lambda name: AXIS_VECTORS[name] @ axis)
