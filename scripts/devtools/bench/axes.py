"""Benchmark of `scene.estimate_axes`: accuracy against PCA and the smallest bounding box, and speed."""

import os
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from rotation_inspector import scene

from .. import ROOT
from .common import format_duration, make_random_rotations, measure_best_times, print_header, print_row

_SHAPE_DIRECTORY = Path(os.environ.get("BENCH_SHAPES", ROOT.parent / "shared" / "samples" / "shapes"))
"""A directory of .npz files, each with `vertices` and `triangles` in the authored orientation, Z up."""
_MAX_HULL_FACET_COUNT = 200


def _create_mesh_scene(vertices: Any, triangles: Any) -> bpy.types.Object:
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    mesh = bpy.data.meshes.new("Shape")
    mesh.from_pydata(vertices.tolist(), [], triangles.tolist())
    obj = bpy.data.objects.new("Shape", mesh)
    bpy.context.scene.collection.objects.link(obj)
    return obj


def _estimate_by_pca(vertices: Any, triangles: Any) -> Any:
    corners = vertices[triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    return np.linalg.eigh(np.cov(corners.mean(axis=1).T, aweights=areas))[1]


def _estimate_by_bounding_box(vertices: Any) -> Any:
    """Return the axes of the smallest box that is flush with one of the convex hull's largest facets."""
    hull = ConvexHull(vertices, qhull_options="QJ")
    points = vertices[hull.vertices]
    corners = vertices[hull.simplices]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    boxes = []
    for normal in hull.equations[np.argsort(-areas)[:_MAX_HULL_FACET_COUNT], :3]:
        tangents = np.linalg.svd(normal[np.newaxis])[2][1:]
        outline = points[ConvexHull(points @ tangents.T, qhull_options="QJ").vertices]
        edges = np.cross(normal, outline - np.roll(outline, 1, axis=0))
        edges /= np.linalg.norm(edges, axis=1, keepdims=True) + 1e-300
        sides = np.cross(normal, edges)
        volumes = (
            np.ptp(outline @ edges.T, axis=0) * np.ptp(outline @ sides.T, axis=0) * np.ptp(points @ normal)
        )
        best = np.where(volumes > 0, volumes, np.inf).argmin()
        boxes.append((volumes[best], np.column_stack([edges[best], sides[best], normal])))
    return min(boxes, key=lambda box: box[0])[1]


def _check_axes(axes: Any, rotation: Any) -> Any:
    """Return whether the up axis, and whether every axis, of `rotation` is within 1° of one of `axes`."""
    is_matched = np.abs(axes.T @ rotation).max(axis=0) > np.cos(np.radians(1))
    return np.array([is_matched[2], is_matched.all()], int)


def _measure_accuracy(paths: list[Path]) -> None:
    counts = {name: np.zeros(2, int) for name in ("PCA", "smallest bounding box", "`estimate_axes`")}
    reliable_count = level_count = unchanged_count = 0
    for path, rotation in zip(paths, make_random_rotations(len(paths)).as_matrix(), strict=True):
        with np.load(path) as arrays:
            vertices, triangles = arrays["vertices"].astype(float), arrays["triangles"]
        authored = scene.estimate_axes(_create_mesh_scene(vertices, triangles))
        unchanged_count += not authored.is_reliable or np.array_equal(authored.matrix, np.eye(3))
        vertices = vertices @ rotation.T
        estimate = scene.estimate_axes(_create_mesh_scene(vertices, triangles))
        estimates = (
            _estimate_by_pca(vertices, triangles),
            _estimate_by_bounding_box(vertices),
            estimate.matrix,
        )
        for count, axes in zip(counts.values(), estimates, strict=True):
            count += _check_axes(axes, rotation)
        reliable_count += estimate.is_reliable
        level_count += estimate.is_reliable and _check_axes(estimate.matrix, rotation)[0]
    print_header(f"{len(paths)} models", "up axis within 1°", "all axes within 1°")
    for name, count in counts.items():
        print_row(name, *map(str, count))
    print(f"\n{reliable_count} estimates are reliable, and {level_count} of those are level within 1°.")
    print(f"{unchanged_count} models in their authored orientation are left unchanged.\n")


def _read_arrays(obj: Any) -> None:
    """Read the evaluated triangles, as any script must. The tag discards Blender's cached tessellation."""
    obj.data.update()
    mesh = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    mesh.vertices.foreach_get("co", np.empty(3 * len(mesh.vertices), np.float32))
    mesh.loop_triangles.foreach_get("vertices", np.empty(3 * len(mesh.loop_triangles), np.int32))


def _estimate_uncached(obj: Any) -> None:
    obj.data.update()
    scene.estimate_axes(obj)


def _measure_speed() -> None:
    print_header("triangles", "`estimate_axes`", "peak memory", "reading them into arrays", "ratio")
    for level in (3, 5, 6):
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        bpy.ops.mesh.primitive_monkey_add(rotation=Rotation.random(rng=0).as_euler("xyz"))
        obj: Any = bpy.context.object
        obj.modifiers.new("Subdivision", "SUBSURF").levels = level - 1
        bpy.ops.object.convert(target="MESH")
        seconds, baseline = measure_best_times(partial(_estimate_uncached, obj), partial(_read_arrays, obj))
        tracemalloc.start()
        scene.estimate_axes(obj)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        times = format_duration(seconds), f"{peak / 1e6:.0f} MB", format_duration(baseline)
        print_row(f"{len(obj.data.loop_triangles):,}", *times, f"{seconds / baseline:.1f} times as long")


def run_benchmark() -> None:
    if paths := sorted(_SHAPE_DIRECTORY.glob("*.npz")):
        _measure_accuracy(paths)
    else:
        print(f"Skipped the accuracy: {_SHAPE_DIRECTORY} has no .npz file.\n")
    _measure_speed()
