"""Timing, scene setup and Markdown output for the benchmarks."""

import math
import time
from collections.abc import Callable
from typing import Any

import bpy
import numpy as np
from scipy.spatial.transform import Rotation


def make_random_rotations(count: int) -> Any:
    return Rotation.from_quat(np.random.default_rng(0).normal(size=(count, 4)))


def measure_best_times(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return the minimum seconds of each function. Runs are interleaved, so load affects all alike."""
    best = [math.inf] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def create_scene(count: int) -> bpy.types.Collection:
    """Start a scene with one collection of randomly rotated objects."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    collection = bpy.data.collections.new("Many")
    for index, angles in enumerate(make_random_rotations(count).as_euler("xyz")):
        obj = bpy.data.objects.new(f"{index:06}", None)
        obj.rotation_euler = angles
        collection.objects.link(obj)
    bpy.context.scene.collection.children.link(collection)
    bpy.context.view_layer.update()
    return collection


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))


def format_duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def print_comparison(label: str, ours: float, peer: str, peer_seconds: float) -> None:
    print_row(
        label, format_duration(ours), f"{peer} {format_duration(peer_seconds)}", f"{peer_seconds / ours:.1f}×"
    )
