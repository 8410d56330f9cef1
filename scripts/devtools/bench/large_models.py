"""Benchmark of `add_gallery` with `adopt_orientation`, against `apply_rotation`, on many parts."""

import time
from collections.abc import Callable
from typing import Any

import bpy

import rotation_inspector
from rotation_inspector.cli.console import suppress_output

from .common import format_duration, print_header, print_row

_OPERATORS: Any = bpy.ops.rotation_inspector  # type: ignore[attr-defined]


def _select_objects(objects: list[bpy.types.Object]) -> None:
    bpy.context.view_layer.update()
    for obj in objects:
        obj.select_set(True)
    bpy.context.view_layer.objects.active = objects[0]


def _create_model_scene(count: int, is_unparented: bool) -> None:
    """Start a scene with a selected model that lies on its side. Each part has a mesh of its own."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.mesh.primitive_cube_add(size=0.8)
    parts = [bpy.context.object]
    for index in range(1, count):
        part = bpy.data.objects.new(f"Part {index}", parts[0].data.copy())
        part.location = index % 20, index // 20 % 20, index // 400
        part.parent = None if is_unparented else parts[0]
        bpy.context.scene.collection.objects.link(part)
        parts.append(part)
    roots = parts if is_unparented else parts[:1]
    for root in roots:
        root.rotation_euler = (1.5707963, 0, 0)
    _select_objects(roots)


def _adopt_orientation() -> None:
    _OPERATORS.add_gallery(use_model=True, axes=False)
    _select_objects([bpy.data.objects["upLeft"]])
    _OPERATORS.adopt_orientation(apply=True, remove_gallery=True)


def _time_operation(operation: Callable[[], object], count: int, is_unparented: bool) -> float:
    _create_model_scene(count, is_unparented)
    with suppress_output(1):
        start = time.perf_counter()
        operation()
        bpy.context.view_layer.update()
        return time.perf_counter() - start


def run_benchmark() -> None:
    rotation_inspector.register()
    print_header("model", "Add 24 of My Model, then Turn Original", "for each part", "Apply alone", "ratio")
    for is_unparented in (False, True):
        for count, rounds in ((800, 3), (5000, 1)):
            operations = _adopt_orientation, _OPERATORS.apply_rotation
            times = [
                [_time_operation(operation, count, is_unparented) for operation in operations]
                for _ in range(rounds)
            ]
            both, alone = map(min, zip(*times, strict=True))
            model = f"{count:,} parts, {'with no parent' if is_unparented else 'under one root'}"
            ratio = f"{both / alone:.2g} times as long"
            print_row(
                model, format_duration(both), format_duration(both / count), format_duration(alone), ratio
            )
    rotation_inspector.unregister()
