"""Evaluation of an imported trajectory by Blender."""

import bpy
import numpy as np
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

from rotation_inspector.blender.fcurves import get_fcurves, read_keyframe_points


def get_keyed_frames(obj=None):
    return read_keyframe_points(get_fcurves(obj or bpy.context.object)[0])[:, 0]


def sample_poses(frames=None, target=None):
    """Return world rotations and positions, by default at the active object's keyframes."""
    target, matrices = target or bpy.context.object, []
    for frame in np.float32(get_keyed_frames(target) if frames is None else frames).tolist():
        bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)
        world = target.id_data.matrix_world
        matrices.append(np.array(world @ target.matrix if target != target.id_data else world))
    matrices = np.array(matrices)
    return matrices[:, :3, :3] / np.linalg.norm(matrices[:, :3, :3], axis=1, keepdims=True), matrices[
        :, :3, 3
    ]


def project_to_pixel(camera, point):
    """Return the pixel coordinates of a world `point`, from the image's top left corner."""
    scene, render = bpy.context.scene, bpy.context.scene.render
    x, y, _ = world_to_camera_view(scene, camera, Vector(point))
    width, height = (
        size * render.resolution_percentage // 100 for size in (render.resolution_x, render.resolution_y)
    )
    return np.array([x * width, (1 - y) * height])
