"""Rotation keyframes, and their evaluation by Blender."""

import bpy
import numpy as np
from scipy.spatial.transform import Rotation

from rotation_inspector.blender.fcurves import get_fcurves

from .scenes import add_object


def add_rotation_keyframes(mode, frames, values, target=None, interpolation="BEZIER"):
    """Key a rotation. Euler angles are in degrees."""
    target = target or add_object()
    target.rotation_mode = mode
    name = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}.get(
        mode, "rotation_euler"
    )
    for frame, value in zip(frames, values, strict=True):
        setattr(target, name, np.radians(value) if name == "rotation_euler" else value)
        target.keyframe_insert(name, frame=frame)
    for fcurve in get_fcurves(target.id_data):
        for point in fcurve.keyframe_points:
            point.interpolation = interpolation
    return target


def make_z_quaternions(degrees):
    """Return scalar-first quaternions about Z, with signs that are continuous in `degrees`."""
    half_angles = np.radians(degrees) / 2
    return np.column_stack([np.cos(half_angles), 0 * half_angles, 0 * half_angles, np.sin(half_angles)])


def sample_rotations(target, frames):
    rotations = []
    for frame in frames:
        bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)
        rotations.append(np.array(target.matrix_basis)[:3, :3])
    return np.array(rotations)


def measure_travel(target, first, last, parts=64):
    """Return the angular distance in degrees that `target` covers from frame `first` to `last`."""
    rotations = Rotation.from_matrix(sample_rotations(target, np.linspace(first, last, parts)))
    return np.degrees((rotations[1:] * rotations[:-1].inv()).magnitude().sum())


def add_object_with_pop(start=1):
    """Add an object that rotates 1° per frame for 40 frames, with a 70° spike on the 20th."""
    degrees = np.arange(40.0)
    degrees[19] += 70
    return add_rotation_keyframes("XYZ", range(start, start + 40), np.outer(degrees, (0, 0, 1)))


def add_follower(source):
    follower = add_object("Follower")
    follower.constraints.new("COPY_ROTATION").target = source
    return follower
