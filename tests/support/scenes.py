"""Scene builders, and measurements that use only Blender's evaluation and SciPy."""

import bmesh
import bpy
import numpy as np
from scipy.linalg import polar

from rotation_inspector.blender.fcurves import get_fcurves

BVH = """HIERARCHY
ROOT Hips
{{
 OFFSET 0 0 0
 CHANNELS 3 Zrotation Xrotation Yrotation
 End Site
 {{
  OFFSET 0 1 0
 }}
}}
MOTION
Frames: {count}
Frame Time: 0.04
{frames}
"""
MODES = ["XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX", "QUATERNION", "AXIS_ANGLE"]


def add_object(name="Thing", degrees=(0, 0, 0), collection=None, data=None, **properties):
    obj = bpy.data.objects.new(name, data)
    (collection or bpy.context.scene.collection).objects.link(obj)
    obj.rotation_euler = np.radians(degrees)
    for key, value in properties.items():
        setattr(obj, key, value)
    return obj


def add_cube(name="Cube", **options):
    mesh, builder = bpy.data.meshes.new(name), bmesh.new()
    bmesh.ops.create_cube(builder, size=1)
    builder.to_mesh(mesh)
    builder.free()
    return add_object(name, data=mesh, **options)


def add_collection(name):
    collection = bpy.data.collections.new(name)
    bpy.context.scene.collection.children.link(collection)
    return collection


def add_armature(count=2, seed=0):
    """Add an armature with a chain of bones Bone0, Bone1, ... with random rest directions."""
    rng = np.random.default_rng(seed)
    rig = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    bpy.context.scene.collection.objects.link(rig)
    select_objects(rig)
    bpy.ops.object.mode_set(mode="EDIT")
    parent = None
    for index in range(count):
        bone = rig.data.edit_bones.new(f"Bone{index}")
        bone.head, bone.tail, bone.roll = rng.normal(size=3), rng.normal(size=3), rng.uniform(-3, 3)
        bone.parent, parent = parent, bone
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def select_objects(*objects):
    """Select only `objects`, and make the first active."""
    layer = bpy.context.view_layer
    layer.update()
    for obj in layer.objects:
        obj.select_set(obj in objects)
    layer.objects.active = objects[0] if objects else None


def enter_pose_mode(rig, *names):
    select_objects(rig)
    bpy.ops.object.mode_set(mode="POSE")
    for bone in rig.pose.bones:
        (bone if hasattr(bone, "select") else bone.bone).select = bone.name in names
    rig.data.bones.active = rig.data.bones[names[0]]


def add_spin_keyframes(target, last_frame=11, degrees=100):
    """Key a rotation about Z, from 0° at frame 1."""
    target.rotation_mode = "XYZ"
    for frame, angle in ((last_frame, degrees), (1, 0)):
        target.rotation_euler = (0, 0, np.radians(angle))
        target.keyframe_insert("rotation_euler", frame=frame)


def get_world_matrix(target):
    """Return the 3×3 world matrix in the evaluated dependency graph."""
    obj = target.id_data.evaluated_get(bpy.context.evaluated_depsgraph_get())
    matrix = np.array(obj.matrix_world)
    if isinstance(target, bpy.types.PoseBone):
        matrix = matrix @ np.array(obj.pose.bones[target.name].matrix)
    return matrix[:3, :3]


def get_world_rotation(target):
    return polar(get_world_matrix(target))[0]


def count_data_blocks():
    kinds = ("objects", "collections", "meshes", "curves", "materials", "actions", "scenes", "armatures")
    kinds += ("images", "fonts", "cameras", "lights", "shape_keys")
    return {kind: len(getattr(bpy.data, kind)) for kind in kinds}


def get_keyframes(obj):
    """Return every keyframe attribute of the assigned action, keyed by channel."""
    fields = ("co", "handle_left", "handle_right")
    return {
        (fcurve.data_path, fcurve.array_index): [
            (*(getattr(key, name)[:] for name in fields), key.interpolation, key.handle_left_type, key.type)
            for key in fcurve.keyframe_points
        ]
        for fcurve in get_fcurves(obj)
    }


def get_channel_values(*targets):
    names = ("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale")
    return [[getattr(target, name)[:] for name in names] for target in targets]


def get_evaluated_vertices(*objects):
    """Return the evaluated vertices of `objects` in world space."""
    depsgraph, vertices = bpy.context.evaluated_depsgraph_get(), []
    for obj in (original.evaluated_get(depsgraph) for original in objects):
        vertices += [obj.matrix_world @ vertex.co for vertex in obj.to_mesh().vertices]
    return np.array(vertices)
