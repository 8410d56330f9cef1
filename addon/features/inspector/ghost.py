"""The ghost: a translucent copy of an object and its descendants, or of a bone, drawn in the viewport.

It is drawn directly with the `gpu` module, so it creates no data-blocks.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, cast

import bpy
import gpu
import numpy as np
from bpy.types import Context, Depsgraph, EditBone, Object, PoseBone
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix

from ...blender.depsgraph import read_property_array
from ...blender.geometry import transform_points
from ...blender.targets import get_owner_object, include_descendants
from ...core.arrays import Array
from ...ui.subject import Subject

MAX_TRIANGLES = 30_000
"""A ghost with more triangles is drawn as a point cloud of at most this many points."""

_READ_TIMEOUT_SECONDS = 0.25
_MAX_BONES = 1000
_MAX_SCANNED_INSTANCES = 50_000
_COLOR = np.array([0.55, 0.9, 1.0])
_LIGHT_DIRECTION = np.array([0.3, -0.5, 0.81])

# The placeholder shapes are octahedra: two apexes, followed by the four vertices of the equator.
_OCTAHEDRON_FACES = np.array([(apex, 2 + side, 2 + (side + 1) % 4) for apex in (0, 1) for side in range(4)])
_SQUARE_VERTICES = np.array([(1, 0, 1), (1, 0, -1), (-1, 0, -1), (-1, 0, 1)])
_BONE_VERTICES = np.vstack([(0, 0, 0), (0, 1, 0), 0.1 * (_SQUARE_VERTICES + np.array([0, 1, 0]))])
_CAMERA_VERTICES = np.vstack(
    [(0, 0, 0), (0, 0, -1), _SQUARE_VERTICES[:, (0, 2, 1)] * (0.5, 0.3, 0) - (0, 0, 1)]
)
_ARROWHEAD_VERTICES = np.array(
    [(1, 0, 0), (-0.6, 0, 0), (-0.8, 0.6, 0), (-0.8, 0, 0.35), (-0.8, -0.6, 0), (-0.6, 0, -0.05)]
)


class _Geometry(NamedTuple):
    """The geometry of one mesh or bone, as (n, 3) positions in world space."""

    points: Array
    triangles: Array = np.empty((0, 3))  # Three rows per triangle.
    edges: Array = np.empty((0, 3))  # Two rows per edge.


def _read_mesh_geometry(evaluated_object: Object, world_matrix: Matrix) -> _Geometry:
    """Return the geometry of `evaluated_object`, transformed by `world_matrix`.

    If its vertex count or triangle count exceeds `MAX_TRIANGLES`, return only a sample of its vertices.
    """
    has_current_mesh = evaluated_object.type == "MESH" and evaluated_object.mode == "OBJECT"
    mesh = cast(bpy.types.Mesh, evaluated_object.data) if has_current_mesh else evaluated_object.to_mesh()
    points = read_property_array(mesh.vertices, "co", np.float32, 3).reshape(-1, 3)
    triangle_count = len(mesh.loops) - 2 * len(mesh.polygons)
    if max(len(points), triangle_count) > MAX_TRIANGLES:
        geometry = _Geometry(transform_points(_subsample_points(points), world_matrix))
    else:
        points = transform_points(points, world_matrix)
        triangle_indices = read_property_array(mesh.loop_triangles, "vertices", np.int32, 3)
        edge_indices = read_property_array(mesh.edges, "vertices", np.int32, 2)
        geometry = _Geometry(points, points[triangle_indices], points[edge_indices])
    evaluated_object.to_mesh_clear()
    return geometry


def _create_octahedron(vertices: Array, world_matrix: Matrix) -> _Geometry:
    points = transform_points(vertices, world_matrix)
    edge_indices = _OCTAHEDRON_FACES[:, (0, 1, 1, 2)].ravel()
    return _Geometry(points, points[_OCTAHEDRON_FACES.ravel()], points[edge_indices])


def _subsample_points(points: Array) -> Array:
    """Return at most `MAX_TRIANGLES` rows of `points`.

    The rows are chosen at random, because a fixed stride would cause aliasing on a regular grid.
    """
    if len(points) <= MAX_TRIANGLES:
        return points
    return points[np.random.default_rng(0).integers(len(points), size=MAX_TRIANGLES)]


def _iter_mesh_geometries(obj: Object, depsgraph: Depsgraph) -> Iterator[_Geometry]:
    """Yield the evaluated meshes of `obj` and its descendants, including those of text and filled curves."""
    hierarchy = set(include_descendants([obj]))
    for instance in islice(depsgraph.object_instances, _MAX_SCANNED_INSTANCES):
        source = instance.parent if instance.is_instance else instance.object
        if instance.object.type == "MESH" and source.original in hierarchy:
            yield _read_mesh_geometry(instance.object, instance.matrix_world)


def _collect_until_timeout(geometries: Iterable[_Geometry]) -> list[_Geometry]:
    """Return the nonempty `geometries` that can be read within `_READ_TIMEOUT_SECONDS`."""
    collected = []
    deadline = time.monotonic() + _READ_TIMEOUT_SECONDS
    for geometry in geometries:
        if len(geometry.points):
            collected.append(geometry)
        if time.monotonic() > deadline:
            break
    return collected


def _collect_geometries(subject: Subject, depsgraph: Depsgraph) -> list[_Geometry]:
    """Return the meshes of `subject`. Fall back to its bones, and then to a placeholder shape."""
    obj = get_owner_object(subject.target)
    bones: Sequence[PoseBone | EditBone]
    if subject.edit_bone:
        bones = [subject.edit_bone]
    elif isinstance(subject.target, PoseBone):
        bones = [subject.target]
    else:
        meshes = _collect_until_timeout(_iter_mesh_geometries(obj, depsgraph))
        if not meshes and obj.type == "CURVE":  # The depsgraph has no mesh instance for an unfilled curve.
            meshes = _collect_until_timeout(
                [_read_mesh_geometry(obj.evaluated_get(depsgraph), obj.matrix_world)]
            )
        if meshes:
            return meshes
        bones = obj.pose.bones[:_MAX_BONES] if obj.pose else []
    if bones:
        return [
            _create_octahedron(
                getattr(bone, "bone", bone).length * _BONE_VERTICES, obj.matrix_world @ bone.matrix
            )
            for bone in bones
        ]
    placeholder = _CAMERA_VERTICES if obj.type in ("CAMERA", "LIGHT") else _ARROWHEAD_VERTICES
    return [_create_octahedron(placeholder, obj.matrix_world)]


def _create_draw_call(
    primitive: Any, points: Array, brightness: Array | float, alpha: float
) -> Callable[[], None]:
    """Upload `points` as a GPU batch of type `primitive`, and return a function that draws it."""
    colors = np.full((len(points), 4), alpha, np.float32)
    colors[:, :3] = np.multiply.outer(brightness, _COLOR)
    needs_point_shader = primitive == "POINTS" and bpy.app.version >= (4, 5)
    shader = gpu.shader.from_builtin("POINT_FLAT_COLOR" if needs_point_shader else "FLAT_COLOR")
    attributes: dict[str, Any] = {"pos": points.astype(np.float32), "color": colors}
    return partial(batch_for_shader(shader, primitive, attributes).draw, shader)


class Ghost:
    """A copy of a subject's current geometry, relative to its origin and local axes.

    A subject without geometry, such as an Empty, is represented by a placeholder shape.
    """

    def __init__(self, subject: Subject, depsgraph: Depsgraph) -> None:
        geometries = _collect_geometries(subject, depsgraph)
        origin = subject.origin
        axes = subject.decompose_in_blender_axes("world").matrix

        def concatenate_locally(world_points: Iterable[Array]) -> Array:
            local_points: Array = np.nan_to_num(np.concatenate(list(world_points)) - origin) @ axes
            return local_points

        all_points = np.concatenate([geometry.points for geometry in geometries])
        self.points = concatenate_locally([_subsample_points(all_points)])
        self.radius = float(np.linalg.norm(self.points, axis=1).max())

        triangle_rows = sum(len(geometry.triangles) for geometry in geometries)
        edge_rows = sum(len(geometry.edges) for geometry in geometries)
        loose_point_count = sum(len(geometry.points) for geometry in geometries if not len(geometry.edges))
        if loose_point_count < edge_rows and max(triangle_rows // 3, edge_rows // 4) <= MAX_TRIANGLES:
            self.triangles = concatenate_locally(geometry.triangles for geometry in geometries)
            self.edges = concatenate_locally(geometry.edges for geometry in geometries)
        else:  # Drawn as a point cloud.
            self.triangles = self.edges = np.empty((0, 3))

    @cached_property
    def _draw_calls(self) -> list[Callable[[], None]]:
        draw_calls = []
        vertices = self.triangles
        if len(vertices):
            normals = np.cross(vertices[1::3] - vertices[::3], vertices[2::3] - vertices[::3])
            diffuse = np.abs(normals @ _LIGHT_DIRECTION) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
            draw_calls.append(_create_draw_call("TRIS", vertices, np.repeat(0.25 + 0.75 * diffuse, 3), 0.22))
        if len(self.edges):
            alpha = min(1, 12 / len(self.edges) ** 0.5)  # Dense wireframes are more transparent.
            draw_calls.append(_create_draw_call("LINES", self.edges, 1, alpha))
        return draw_calls or [_create_draw_call("POINTS", self.points, 1, 0.2)]

    def draw(self, context: Context, origin: Array, matrix: Array) -> None:
        """Draw the ghost over the scene, with the world-space `origin` and (3, 3) transform `matrix`."""
        model_matrix = Matrix.Translation(origin.tolist()) @ Matrix(matrix.tolist()).to_4x4()
        with gpu.matrix.push_pop(), gpu.matrix.push_pop_projection():  # type: ignore[attr-defined]
            gpu.matrix.load_projection_matrix(context.region_data.window_matrix)
            gpu.matrix.load_matrix(context.region_data.view_matrix @ model_matrix)
            gpu.state.point_size_set(2)
            for draw_call in self._draw_calls:
                draw_call()
            gpu.state.point_size_set(1)
