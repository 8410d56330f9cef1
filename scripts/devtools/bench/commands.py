"""Benchmark of the commands as whole processes, against equivalent scripts."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from rotation_inspector.cli.console import suppress_output

from .. import ROOT
from .common import create_scene, make_random_rotations, print_header, print_row

_PACKAGE_ARGUMENTS = ["-m", "addon"]

_CONVERT_SCRIPT = """
import sys, numpy as np
from scipy.spatial.transform import Rotation
rows = np.loadtxt(sys.argv[1])
vectors = Rotation.from_quat(rows[:, 4:]).as_rotvec(degrees=True)
angles = np.linalg.norm(vectors, axis=1, keepdims=True)
np.savetxt(sys.argv[2], np.hstack([rows[:, :1], angles, vectors / angles]), "%.10g", ",")
"""

_REPORT_SCRIPT = """
import csv, math, os, sys, bpy
bpy.ops.wm.open_mainfile(filepath=sys.argv[1])
scene, objects = bpy.context.scene, list(bpy.context.scene.objects)
with open(sys.argv[2], "w", encoding="utf-8", newline="") as stream:
    writer = csv.writer(stream)
    for frame in range(1, int(sys.argv[3]) + 1):
        scene.frame_set(frame)
        for obj in objects:
            axis, angle = obj.matrix_world.to_quaternion().to_axis_angle()
            writer.writerow([obj.name, frame, math.degrees(angle), *axis])
os._exit(0)
"""

# A child inherits its parent's peak memory, so a small intermediate process measures it.
_PEAK_MEMORY_SCRIPT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def _measure_processes(*commands: list[Any]) -> list[tuple[float, float]]:
    """Return the minimum seconds and the peak memory in MB of each command, from interleaved runs."""
    runs: list[list[tuple[float, float]]] = [[] for _ in commands]
    for _ in range(3):
        for results, arguments in zip(runs, commands, strict=True):
            start, python = time.perf_counter(), sys.executable
            peak = subprocess.check_output(
                [python, "-c", _PEAK_MEMORY_SCRIPT, python, *map(str, arguments)], cwd=ROOT
            )
            results.append((time.perf_counter() - start, float(peak)))
    return [min(results) for results in runs]


def _print_process_comparison(work: str, small: list[Any], large: list[Any], peer: list[Any]) -> None:
    (short, low), (long, high), (peer_seconds, peer_peak) = _measure_processes(
        [*_PACKAGE_ARGUMENTS, *small], [*_PACKAGE_ARGUMENTS, *large], ["-c", *peer]
    )
    times = (
        f"{seconds:.2f} s, {peak:.0f} MB"
        for seconds, peak in ((short, low), (long, high), (peer_seconds, peer_peak))
    )
    print_row(work, *times, f"{peer_seconds / long:.1f}×")


def run_benchmark() -> None:
    if bpy.app.binary_path or os.name == "nt":
        print("The commands are measured with --bpy, on Linux or macOS.")
        return
    print_header("command", "a tenth of the rows", "all rows", "the script, all rows", "ratio")
    with tempfile.TemporaryDirectory() as temporary:
        directory = Path(temporary)
        out, small, large, blend = (
            directory / name for name in ("out.csv", "small.txt", "large.txt", "a.blend")
        )
        times, positions = (
            1.3e9 + np.arange(1_000_000) / 100,
            np.random.default_rng(0).normal(size=(1_000_000, 3)),
        )
        table = np.column_stack([times, positions, make_random_rotations(1_000_000).as_quat()])
        np.savetxt(small, table[:100_000], "%.6f")
        np.savetxt(large, table, "%.6f")
        convert = (["convert", path, "--out", out] for path in (small, large))
        _print_process_comparison(
            "`convert`, 1,000,000 TUM rows", next(convert), next(convert), [_CONVERT_SCRIPT, large, out]
        )

        with suppress_output(1):
            for obj in create_scene(100).objects:
                obj.keyframe_insert("rotation_euler", frame=1)
                obj.rotation_euler.z += 9
                obj.keyframe_insert("rotation_euler", frame=2000)
            bpy.ops.wm.save_as_mainfile(filepath=str(blend))
        report = (["report", blend, "--frames", f"1:{last}", "--out", out] for last in (200, 2000))
        _print_process_comparison(
            "`report`, 100 objects, 2,000 frames",
            next(report),
            next(report),
            [_REPORT_SCRIPT, blend, out, 2000],
        )
