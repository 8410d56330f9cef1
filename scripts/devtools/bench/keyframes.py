"""Benchmark of `write_keys`, against a loop of `keyframe_insert`."""

import tracemalloc
from functools import partial
from typing import Any

import bpy
import numpy as np

from rotation_inspector import scene

from .common import format_duration, make_random_rotations, measure_best_times, print_header, print_row


def _create_object() -> bpy.types.Object:
    bpy.data.batch_remove([*bpy.data.objects, *bpy.data.actions])
    obj = bpy.data.objects.new("Body", None)
    obj.rotation_mode = "QUATERNION"
    bpy.context.scene.collection.objects.link(obj)
    return obj


def _write_keys(matrices: Any) -> None:
    scene.write_keys(_create_object(), np.arange(len(matrices)), matrices)


def _insert_keyframes(quaternions: list[Any]) -> None:
    obj = _create_object()
    for frame, obj.rotation_quaternion in enumerate(quaternions):
        obj.keyframe_insert("rotation_quaternion", frame=frame)


def run_benchmark() -> None:
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    (loop,) = measure_best_times(
        partial(_insert_keyframes, make_random_rotations(10_000).as_quat().tolist()), rounds=1
    )
    print_header("`write_keys`", "time", "peak memory", "baseline")
    for count in (10_000, 100_000, 1_000_000):
        work = partial(_write_keys, make_random_rotations(count).as_matrix())
        (ours,) = measure_best_times(work, rounds=3)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        baseline = (
            f"a loop of `keyframe_insert` {format_duration(loop)}: {loop / ours:.0f}×"
            if count == 10_000
            else ""
        )
        print_row(f"{count:,} poses", format_duration(ours), f"{peak / 1e6:.0f} MB", baseline)
