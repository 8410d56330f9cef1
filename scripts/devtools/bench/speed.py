"""Benchmark of the array functions and the edits against other libraries, with input validation on."""

import math

import bpy
import numpy as np
import quaternion
from mathutils import Matrix
from pytransform3d.batch_rotations import axis_angles_from_matrices
from scipy.spatial.transform import Rotation

import rotation_inspector as ri
from rotation_inspector import scene
from rotation_inspector.blender import read

from .common import (
    create_scene,
    format_duration,
    make_random_rotations,
    measure_best_times,
    print_comparison,
    print_header,
    print_row,
)

MATRIX_COUNT = 1_000_000


def _measure_arrays() -> None:
    exact = make_random_rotations(MATRIX_COUNT).as_matrix()
    wrapped = [Matrix(matrix) for matrix in exact.tolist()]
    peers = {
        "pytransform3d": lambda: axis_angles_from_matrices(exact),
        "numpy-quaternion": lambda: quaternion.as_rotation_vector(
            quaternion.from_rotation_matrix(exact, nonorthogonal=False)
        ),
        "mathutils loop": lambda: [matrix.to_quaternion().to_axis_angle() for matrix in wrapped],
        "SciPy, `assume_valid`": lambda: Rotation.from_matrix(exact, assume_valid=True).as_rotvec(),
        "SciPy, by default": lambda: Rotation.from_matrix(exact).as_rotvec(),
    }
    ours, *peer_seconds = measure_best_times(lambda: ri.axis_angle_from_matrix(exact), *peers.values())
    for peer, seconds in zip(peers, peer_seconds, strict=True):
        print_comparison("1,000,000 exact matrices to axis-angle", ours, peer, seconds)
    wrapped.clear()

    rounded = exact.astype(np.float32)
    ours, unchecked_seconds, other = measure_best_times(
        lambda: ri.axis_angle_from_matrix(rounded),
        lambda: Rotation.from_matrix(rounded, assume_valid=True).as_rotvec(),
        lambda: Rotation.from_matrix(rounded).as_rotvec(),
        rounds=3,
    )
    print_comparison("the same, rounded to float32", ours, "SciPy, `assume_valid`", unchecked_seconds)
    print_comparison("the same, rounded to float32", ours, "SciPy, by default", other)

    rotations, group = Rotation.from_matrix(exact), Rotation.create_group("O")
    ours, other = measure_best_times(
        lambda: ri.nearest_orientation(exact), lambda: rotations.reduce(group, return_indices=True), rounds=3
    )
    print_comparison("nearest of the 24, 1,000,000", ours, "SciPy `reduce`", other)


def _measure_panel(count: int) -> None:
    target = create_scene(count).objects[0]

    def read_uncached() -> None:
        read.decompose_cached.cache_clear()
        read.read_without_update(target, "world", "blender")

    (seconds,) = measure_best_times(read_uncached, rounds=500)
    print_row(f"the panel's decomposition, in a scene of {count:,}", format_duration(seconds), "", "")


def _measure_edits() -> None:
    """The peer checks nothing, and takes no account of locks, parents or the old Euler angles."""
    ri.register()
    objects, rotation_90 = list(create_scene(10_000).objects), Matrix.Rotation(math.pi / 2, 4, "Z")
    for obj in objects:
        obj.select_set(True)
    operators = bpy.ops.rotation_inspector  # type: ignore[attr-defined]

    def assign_matrices() -> None:
        for obj in objects:
            obj.matrix_world = rotation_90 @ obj.matrix_world
        bpy.context.view_layer.update()

    turn, snap, loop = measure_best_times(lambda: operators.turn(angle=0.3), operators.snap, assign_matrices)
    print_comparison("Turn, 10,000 objects", turn, "unchecked mathutils loop", loop)
    print_comparison("Snap, 10,000 objects", snap, "unchecked mathutils loop", loop)
    subset, target_rotation = objects[:200], np.eye(3)

    def write_individually() -> None:
        for obj in subset:
            scene.write(obj, target_rotation)

    many, single = measure_best_times(
        lambda: scene.write_many(subset, target_rotation), write_individually, rounds=3
    )
    print_comparison("`write_many`, 200 of 10,000 objects", many, "a loop of `write`", single)
    ri.unregister()


def run_benchmark() -> None:
    print_header("work", "ours", "peer", "ratio")
    _measure_arrays()
    collection = create_scene(10_000)
    ours, loop = measure_best_times(
        lambda: scene.read_many(collection),
        lambda: [obj.matrix_world.to_quaternion().to_axis_angle() for obj in collection.objects],
        rounds=40,
    )
    print_comparison("`read_many`, 10,000 objects", ours, "mathutils loop", loop)
    _measure_edits()
    _measure_panel(1)
    _measure_panel(10_000)
