"""Benchmark of `find_flips`, against one `frame_set` pass over the frames."""

import os
from typing import cast

import bpy
import numpy as np

from rotation_inspector import scene
from rotation_inspector.blender.fcurves import get_fcurves
from rotation_inspector.cli import dispatch
from rotation_inspector.cli.console import suppress_output

from .. import ROOT
from .common import (
    create_scene,
    format_duration,
    measure_best_times,
    print_comparison,
    print_header,
    print_row,
)

_DANCER_PATH = ROOT.parent / "shared" / "samples" / "motion" / "05_20-mb.bvh"


def _repeat_keyframes(rig: bpy.types.Object) -> None:
    for fcurve in get_fcurves(rig):
        points = np.array([point.co[:] for point in fcurve.keyframe_points])
        fcurve.keyframe_points.add(9 * len(points))
        repeated = np.column_stack([1 + np.arange(10 * len(points)), np.tile(points[:, 1], 10)])
        fcurve.keyframe_points.foreach_set("co", repeated.ravel().tolist())
        fcurve.update()


def _find_flips() -> None:
    scene.find_flips([bpy.context.object])


def _sample_basis_rotations() -> None:
    bones = list(bpy.context.object.pose.bones)
    for frame in range(1, 1097):
        bpy.context.scene.frame_set(frame)
        for bone in bones:
            bone.matrix_basis.to_quaternion()


def _key_rotation(obj: bpy.types.Object, last_frame: int) -> None:
    obj.keyframe_insert("rotation_euler", frame=1)
    obj.rotation_euler.z += 1
    obj.keyframe_insert("rotation_euler", frame=last_frame)


def _add_copy_rotation(follower: bpy.types.Object | bpy.types.PoseBone, leader: bpy.types.Object) -> None:
    constraint = cast(bpy.types.CopyRotationConstraint, follower.constraints.new("COPY_ROTATION"))
    constraint.target, constraint.influence = leader, 0.5


def _create_constrained_rig(bones: int, frames: int, keyed: bool) -> bpy.types.Object:
    """Start a scene with chains of five bones that copy half of an Empty's rotation, optionally keyed."""
    (leader,) = create_scene(1).objects
    armature = bpy.data.armatures.new("Rig")
    rig = bpy.data.objects.new("Rig", armature)
    bpy.context.scene.collection.objects.link(rig)
    bpy.context.scene.frame_end, bpy.context.view_layer.objects.active = frames, rig
    bpy.ops.object.mode_set(mode="EDIT")
    for index in range(bones):
        new = armature.edit_bones.new(f"Bone{index}")
        new.head, new.tail = (index // 5, 0, index % 5), (index // 5, 0, index % 5 + 1)
        new.parent = armature.edit_bones[index - 1] if index % 5 else None
    bpy.ops.object.mode_set(mode="OBJECT")
    _key_rotation(leader, frames)
    for bone in rig.pose.bones:
        _add_copy_rotation(bone, leader)
        if keyed:
            for frame, x in ((1, 0), (frames // 2, 0.3), (frames, 0.1)):
                bone.rotation_quaternion.x = x
                bone.keyframe_insert("rotation_quaternion", frame=frame)
    return rig


def _sample_pose_rotations() -> None:
    bones = list(bpy.context.object.pose.bones)
    for frame in range(1, bpy.context.scene.frame_end + 1):
        bpy.context.scene.frame_set(frame)
        for bone in bones:
            bone.matrix.to_quaternion()


def _measure_constrained() -> None:
    for keyed in (False, True):
        with suppress_output(1):
            _create_constrained_rig(500, 250, keyed)
        ours, peer = measure_best_times(_find_flips, _sample_pose_rotations)
        work = f"`find_flips`, 500 constrained{' and keyed' if keyed else ''} bones, 250 frames"
        print_row(
            work,
            format_duration(ours),
            f"playing and reading each {format_duration(peer)}",
            f"{ours / peer:.2f} times as long",
        )


def _time_all_animations(count: int) -> float:
    """Time the command on objects that each have an action of their own. One follows another."""
    with suppress_output(1), suppress_output(2):
        objects = create_scene(count).objects
        for obj in objects:
            _key_rotation(obj, 100)
        _add_copy_rotation(objects[0], objects[1])
        arguments = ["motion", "--current", "--animation", "all", "--out", os.devnull]
        return measure_best_times(lambda: dispatch.run_in_process(arguments))[0]


def _measure_many_animations() -> None:
    few, many = _time_all_animations(100), _time_all_animations(1000)
    work = "`motion --animation all`, 1,000 animated objects, one constrained"
    print_row(
        work, format_duration(many), f"100 objects {format_duration(few)}", f"{many / few:.1f} times as long"
    )


def run_benchmark() -> None:
    print_header("work", "ours", "peer", "ratio")
    _measure_constrained()
    _measure_many_animations()
    if not _DANCER_PATH.exists():
        print("\nSkipped the rest: 05_20-mb.bvh is not in the samples directory.")
        return
    for mode in ("NATIVE", "QUATERNION"):
        with suppress_output(1):
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
            bpy.ops.import_anim.bvh(filepath=str(_DANCER_PATH), rotate_mode=mode)
        ours, peer = measure_best_times(_find_flips, _sample_basis_rotations)
        print_comparison(
            f"`find_flips`, the dancer as {'Euler angles' if mode == 'NATIVE' else 'quaternions'}",
            ours,
            "one pass of `frame_set`",
            peer,
        )
    _repeat_keyframes(bpy.context.object)
    (longer,) = measure_best_times(_find_flips)
    print_row(
        "the same, ten times the keys",
        f"{longer * 1000:.3g} ms",
        "",
        f"{longer / ours:.1f} times as long",
    )
