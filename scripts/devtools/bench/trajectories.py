"""Benchmark of Import Poses and Export Poses by row count, with a `frame_set` loop as baseline."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import rotation_inspector
from rotation_inspector.cli.console import suppress_output

from .common import format_duration, make_random_rotations, measure_best_times, print_header, print_row

_OPERATORS: Any = bpy.ops.rotation_inspector  # type: ignore[attr-defined]
_ROW_COUNTS = (10_000, 100_000, 1_000_000)


def _import_poses(path: Path) -> None:
    bpy.data.batch_remove([*bpy.data.objects, *bpy.data.actions])
    with suppress_output(1):
        _OPERATORS.import_poses(filepath=str(path), source="auto")


def _export_poses(path: Path) -> None:
    with suppress_output(1):
        _OPERATORS.export_poses(filepath=str(path), format="tum")


def _export_with_loop(path: Path) -> None:
    scene = bpy.context.scene
    camera: Any = scene.camera
    with open(path, "w", encoding="utf-8") as stream:
        for frame in range(scene.frame_start, scene.frame_end + 1):
            scene.frame_set(frame)
            position, quaternion, _ = camera.matrix_world.decompose()
            print(frame / 24, *position, *quaternion, file=stream)


def _create_tracking_camera(frames: int) -> None:
    """Start Blender's default scene, with its camera moving and tracking the cube."""
    bpy.ops.wm.read_homefile(use_factory_startup=True)
    scene = bpy.context.scene
    camera: Any = scene.camera
    camera.constraints.new("TRACK_TO").target = bpy.data.objects["Cube"]
    bpy.data.objects["Cube"].select_set(False)
    scene.frame_end = frames
    for frame, camera.location.x in ((1, 7), (frames, -7)):
        camera.keyframe_insert("location", frame=frame)


def _format_peak_memory(work: Callable[[], None]) -> str:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"


def run_benchmark() -> None:
    rotation_inspector.register()
    print_header("rows or frames", "import", "export", "the loop", "ratio")
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "poses.txt"
        for count in _ROW_COUNTS:
            rounds = 1 if count == _ROW_COUNTS[-1] else 5
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
            positions = np.random.default_rng(0).normal(size=(count, 3))
            table = np.column_stack(
                [1.3e9 + np.arange(count) / 100, positions, make_random_rotations(count).as_quat()]
            )
            np.savetxt(path, table, "%.6f")
            importing, exporting = partial(_import_poses, path), partial(_export_poses, path)
            (import_seconds,) = measure_best_times(importing, rounds=rounds)
            imported = f"{format_duration(import_seconds)}, {_format_peak_memory(importing)}"
            _create_tracking_camera(count)
            ours, loop = measure_best_times(exporting, partial(_export_with_loop, path), rounds=rounds)
            exported = f"{format_duration(ours)}, {_format_peak_memory(exporting)}"
            print_row(f"{count:,}", imported, exported, format_duration(loop), f"{loop / ours:.1f}×")
    rotation_inspector.unregister()
