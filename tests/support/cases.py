"""Scene builders and measurements that use only the public API. Operators need the `enabled` fixture."""

import csv
import io
import json
import math
from pathlib import Path

import bpy
import numpy as np
from scipy.spatial.transform import Rotation

import rotation_inspector as ri

from .scenes import select_objects

ops = bpy.ops.rotation_inspector


def reset_scene(*, use_empty=True):
    bpy.ops.wm.read_homefile(use_empty=use_empty, use_factory_startup=True)


def parse_csv(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def is_rejected(function, *args, **kwargs):
    """Call `function`, and return True if it raises a user-facing error instead of a traceback."""
    try:
        function(*args, **kwargs)
    except (ri.RotationError, RuntimeError) as error:
        if "Traceback" in str(error):
            raise
        return True
    return False


def add_box(name, size=(1, 2, 3), location=(0, 0, 0), degrees=(0, 0, 0)):
    bpy.ops.mesh.primitive_cube_add(size=1, location=location, rotation=np.radians(degrees))
    obj = bpy.context.object
    obj.name = name
    for vertex in obj.data.vertices:
        vertex.co = np.multiply(vertex.co, size)
    return obj


def add_armature(name, bone_names):
    obj = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    bpy.context.scene.collection.objects.link(obj)
    select_objects(obj)
    bpy.ops.object.mode_set(mode="EDIT")
    for index, bone_name in enumerate(bone_names):
        bone = obj.data.edit_bones.new(bone_name)
        bone.head, bone.tail = (index, 0, 0), (index, 0, 1)
    bpy.ops.object.mode_set(mode="OBJECT")
    return obj


def get_fcurves(data_block):
    animation = data_block.animation_data
    if not hasattr(animation, "action_slot"):  # Blender 4.3 and earlier
        return list(animation.action.fcurves)
    return list(animation.action.layers[0].strips[0].channelbag(animation.action_slot).fcurves)


def insert_keyframes(target, data_path, values_by_frame):
    """Insert keyframes, and make all of the data-block's keyframes linear."""
    for frame, value in values_by_frame.items():
        setattr(target, data_path, value)
        target.keyframe_insert(data_path, frame=frame)
    for fcurve in get_fcurves(target.id_data):
        for keyframe in fcurve.keyframe_points:
            keyframe.interpolation = "LINEAR"


def set_frame(frame):
    bpy.context.scene.frame_set(math.floor(frame), subframe=frame % 1)


def get_world_vertices(obj, frame=1):
    set_frame(frame)
    evaluated = obj.evaluated_get(bpy.context.evaluated_depsgraph_get())
    return np.array([evaluated.matrix_world @ vertex.co for vertex in evaluated.data.vertices])


def sample_world_matrices(target, frames):
    matrices = []
    for frame in frames:
        set_frame(frame)
        matrix = target.id_data.matrix_world
        matrices.append(np.array(matrix @ target.matrix if hasattr(target, "bone") else matrix))
    return np.array(matrices)


def sample_world_rotations(target, frames):
    return Rotation.from_matrix(sample_world_matrices(target, frames)[:, :3, :3])


def measure_travel_degrees(target, frame_start, frame_end):
    rotations = sample_world_rotations(target, np.linspace(frame_start, frame_end, 400))
    return np.degrees((rotations[:-1].inv() * rotations[1:]).magnitude().sum())


def adopt_orientation(objects, name, **options):
    select_objects(*objects)
    ops.add_gallery(use_model=True)
    select_objects(next(obj for obj in bpy.data.objects if obj.get("orientation") == name))
    ops.adopt_orientation(remove_gallery=True, **options)


def write_tum_file(path, row_count=50, start_time=1.7e9, phase=0.0, origin=(0, 0, 0)):
    """Write a vehicle that drives a circle at 10 Hz, and return the path as a string."""
    times = np.arange(row_count) / 10
    angles = 0.3 * times + phase
    positions = np.c_[3 * np.cos(angles), 3 * np.sin(angles), 1 + 0.1 * np.sin(3 * angles)] + origin
    quaternions = Rotation.from_rotvec(np.outer(angles + np.pi / 2, (0, 0, 1))).as_quat()
    np.savetxt(path, np.c_[start_time + times, positions, quaternions], fmt="%.6f")
    return str(Path(path).absolute())


def write_nerf_file(path, image_names=("images/0.png", "images/1.png", "images/2.png", "images/3.png")):
    """Write 800×600 cameras with a focal length of 700 px, and return the path as a string."""
    frames = []
    for index, name in enumerate(image_names):
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_euler("xz", (1.5, 0.3 * index)).as_matrix()
        matrix[:3, 3] = index, 0.1 * index**2, 1
        frames.append({"file_path": name, "transform_matrix": matrix.tolist()})
    intrinsics = {"fl_x": 700, "fl_y": 700, "w": 800, "h": 600, "cx": 400, "cy": 300}
    Path(path).write_text(json.dumps({**intrinsics, "frames": frames}), encoding="utf-8")
    return str(Path(path).absolute())


def import_world_matrices(path, **options):
    """Import `path` into an empty scene. Return the object and its world matrix at each keyframe."""
    reset_scene()
    ops.import_poses(filepath=str(path), **options)
    obj = bpy.context.view_layer.objects.active
    frames = sorted({keyframe.co[0] for fcurve in get_fcurves(obj) for keyframe in fcurve.keyframe_points})
    return obj, sample_world_matrices(obj, frames)
