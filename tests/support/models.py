"""Random models, and sampling of their evaluated vertices."""

import bpy
import numpy as np
from mathutils import Matrix

from rotation_inspector import cube_orientations

from .scenes import MODES, add_armature, add_cube, add_object, get_evaluated_vertices

CUBE_MATRICES = [orientation.matrix for orientation in cube_orientations()]


def add_asymmetric_mesh(name="Lump", seed=0, **options):
    """Add a cube whose vertices are displaced so that it has no symmetry."""
    obj = add_cube(name, **options)
    for vertex, shift in zip(
        obj.data.vertices, np.random.default_rng(seed).uniform(0, 0.3, (8, 3)), strict=True
    ):
        vertex.co = np.add(vertex.co, shift) + 0.2
    return obj


def sample_scene(frames=(1, 2, 4.5, 8, 11, 30)):
    """Return all mesh vertices and all camera and light matrices on `frames`, as one flat array."""
    samples, objects = [], [obj for obj in bpy.data.objects if not obj.hide_viewport]
    for frame in frames:
        bpy.context.scene.frame_set(int(frame), subframe=frame % 1)
        samples.append(get_evaluated_vertices(*(obj for obj in objects if obj.type == "MESH")).ravel())
        samples += [np.ravel(obj.matrix_world) for obj in objects if obj.type in ("CAMERA", "LIGHT")]
    return np.concatenate(samples)


def add_skinned_rig(rng, **options):
    rig = add_armature(3, rng.integers(1000))
    for name, value in options.items():
        setattr(rig, name, value)
    skin = add_asymmetric_mesh("Skin", parent=rig)
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    for index, bone in enumerate(rig.pose.bones):
        skin.vertex_groups.new(name=bone.name).add(range(index, 8, 2), 0.7, "REPLACE")
        for frame in (1, 11):
            bone.location, bone.rotation_quaternion = rng.normal(size=3), rng.normal(size=4)
            bone.keyframe_insert("location", frame=frame)
            bone.keyframe_insert("rotation_quaternion", frame=frame)
    sword = add_asymmetric_mesh(
        "Sword", parent=rig, parent_type="BONE", parent_bone="Bone2", degrees=(0, 90, 0)
    )
    sword.parent.data.bones["Bone2"].use_relative_parent = bool(rng.integers(2))
    return rig, skin


def add_random_child(rng, parent, meshes):
    kind = rng.choice(["mesh", "mesh", "shared", "shaped", "empty", "camera", "rig"])
    if kind == "rig":
        return add_skinned_rig(rng, parent=parent)[0]
    if kind in ("empty", "camera"):
        return add_object(data=bpy.data.cameras.new("Camera") if kind == "camera" else None, parent=parent)
    if kind == "shared" and meshes:
        return add_object(data=meshes[rng.integers(len(meshes))], parent=parent)
    part = add_asymmetric_mesh(seed=rng.integers(1000), parent=parent)
    meshes.append(part.data)
    if kind == "shaped":
        part.shape_key_add()
        shape = part.shape_key_add()
        shape.data[0].co = rng.normal(size=3)
        for frame, shape.value in ((1, 0), (11, 1)):
            shape.keyframe_insert("value", frame=frame)
        part.modifiers.new("Smooth", "SUBSURF")
    return part


def set_random_transform(obj, rng, rotation):
    obj.rotation_mode = str(rng.choice(MODES))
    obj.matrix_basis = Matrix.Translation(rng.normal(size=3)) @ Matrix(rotation).to_4x4()
    if obj.type != "ARMATURE" and rng.integers(2):
        obj.scale = rng.uniform(0.5, 2, 3) * rng.choice([1, 1, 1, 1, -1], 3)
