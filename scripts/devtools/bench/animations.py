"""Benchmark of `motion --animation all` and `apply_rotation` on a model with many actions."""

import os
import time

import bpy
from mathutils import Matrix

from rotation_inspector import scene
from rotation_inspector.blender.files import open_file
from rotation_inspector.cli import dispatch
from rotation_inspector.cli.console import suppress_output

from .. import ROOT
from .common import format_duration, measure_best_times, print_header, print_row

_KNIGHT_PATH = ROOT.parent / "shared" / "samples" / "motion" / "Knight.glb"


def _import_knight() -> None:
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.import_scene.gltf(filepath=str(_KNIGHT_PATH))


def _run_motion_command(*source: str) -> None:
    dispatch.run_in_process(["motion", *source, "--animation", "all", "--out", os.devnull])


def _copy_animations(copy_count: int) -> None:
    data = bpy.data.objects["Rig"].animation_data
    for strip in [track.strips[0] for track in data.nla_tracks] * copy_count:
        track = data.nla_tracks.new()
        track.strips.new(strip.name, 0, strip.action.copy())
        track.mute = True


def _time_apply_rotation() -> float:
    rig = bpy.data.objects["Rig"]
    rig.matrix_basis = Matrix.Rotation(1, 4, "X")
    start = time.perf_counter()
    scene.apply_rotation(rig)
    return time.perf_counter() - start


def run_benchmark() -> None:
    if not _KNIGHT_PATH.exists():
        print("Skipped: Knight.glb is not in the samples directory.")
        return
    with suppress_output(1), suppress_output(2):
        opening, searching = measure_best_times(
            _import_knight, lambda: _run_motion_command(str(_KNIGHT_PATH)), rounds=3
        )
        open_file(_KNIGHT_PATH)
        applying = min(_time_apply_rotation() for _ in range(3))
        (few,) = measure_best_times(lambda: _run_motion_command("--current"), rounds=3)
        _copy_animations(3)
        (many,) = measure_best_times(lambda: _run_motion_command("--current"), rounds=3)
    print_header("work", "ours", "baseline", "ratio")
    for work, ours, baseline, peer_seconds in (
        ("`motion --animation all`, opening included", searching, "only importing the file", opening),
        ("the search alone, of four times the animations", many, "of the 76", few),
        ("`apply_rotation`", applying, "only importing the file", opening),
    ):
        print_row(
            work,
            format_duration(ours),
            f"{baseline} {format_duration(peer_seconds)}",
            f"{ours / peer_seconds:.2g} times as long",
        )
