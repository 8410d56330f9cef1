"""Proxy meshes for bones and point clouds, which Blender does not shade in a gallery's instances."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import bpy
import numpy as np
from bpy.types import Mesh, Object
from mathutils import Matrix
from numpy.typing import NDArray

from ...blender.geometry import get_source_object, read_mesh_vertices, transform_points
from ...core.arrays import Array
from ...core.axes.scans import sample_point_cloud
from ...core.axes.surface import normalize, select_evenly
from .meshes import ensure_material

_MIN_POINT_COUNT = 100
_MAX_SAMPLE_COUNT = 100_000
_MAX_SPLAT_COUNT = 12_000
_EXTREME_DIRECTION_COUNT = 96
# Both are fractions of the model's length.
_SPLAT_SPACING = 0.025
_MIN_BONE_RADIUS = 0.018

_BONE_VERTICES = np.array([(0, 0, 0), (1, 0.1, 1), (1, 0.1, -1), (-1, 0.1, -1), (-1, 0.1, 1), (0, 1, 0)])
_BONE_TRIANGLES = np.array([face for i in range(1, 5) for face in ((0, i % 4 + 1, i), (5, i, i % 4 + 1))])


def _create_mesh(name: str, vertices: Array, faces: NDArray[np.int64]) -> Mesh:
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(vertices.tolist(), [], faces.tolist())
    mesh.materials.append(ensure_material("Back"))
    return mesh


def create_bone_mesh(matrices: Mapping[Object, Matrix], model_length: float) -> Mesh:
    """Return a mesh with an octahedron for each pose bone of the armatures in `matrices`.

    `matrices` maps each armature to its transform. `model_length` is the longest side of the transformed
    model.
    """
    bone_vertices = []
    for armature, matrix in matrices.items():
        min_radius = _MIN_BONE_RADIUS * model_length / float(np.abs(matrix.to_scale()[:]).max())
        for bone in armature.pose.bones:
            radius = max(0.1 * bone.length, min_radius)
            local_vertices = _BONE_VERTICES * (radius, bone.length, radius)
            bone_vertices.append(transform_points(local_vertices, matrix @ bone.matrix))
    faces = np.vstack([_BONE_TRIANGLES + len(_BONE_VERTICES) * index for index in range(len(bone_vertices))])
    return _create_mesh("Gallery Bones", np.vstack(bone_vertices), faces)


def read_point_clouds(objects: Collection[Object]) -> dict[Object, Array]:
    """Return the (n, 3) world positions of each of `objects` that evaluates to unconnected points only."""
    point_sets = defaultdict[Object, list[Array]](list)
    connected_objects = set()
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        source, data = get_source_object(instance), instance.object.data
        if source not in objects or data is None:
            continue
        if instance.object.type == "POINTCLOUD" or (isinstance(data, Mesh) and not data.edges):
            point_sets[source].append(
                transform_points(read_mesh_vertices(instance.object), instance.matrix_world)
            )
        else:
            connected_objects.add(source)
    clouds = {obj: np.vstack(points) for obj, points in point_sets.items() if obj not in connected_objects}
    return {obj: points for obj, points in clouds.items() if len(points) >= _MIN_POINT_COUNT}


def create_splat_mesh(points: Array, model_length: float) -> Mesh:
    """Return a mesh of small squares, tangent to the estimated surface, at a subset of the (n, 3) `points`.

    The subset includes the outermost points, so the mesh has the extent of the cloud. The size of the squares
    is proportional to `model_length`.
    """
    rng = np.random.default_rng(0)
    directions = np.vstack([np.eye(3), -np.eye(3), rng.normal(size=(_EXTREME_DIRECTION_COUNT, 3))])
    extremes = points[[(points @ direction).argmax() for direction in directions]]
    samples = np.vstack([extremes, select_evenly(points, _MAX_SAMPLE_COUNT)])
    surface = sample_point_cloud(samples)
    sample_normals = surface.point_normals if surface else normalize(rng.normal(size=samples.shape))
    # One sample for each voxel covers dense and sparse regions alike.
    voxels = np.floor(samples / (_SPLAT_SPACING * model_length)).astype(int) @ np.array([1 << 20, 1 << 10, 1])
    voxel_indices = rng.permutation(np.unique(voxels, return_index=True)[1])[:_MAX_SPLAT_COUNT]
    indices = np.union1d(np.arange(len(extremes)), voxel_indices)
    centers, normals = samples[indices], sample_normals[indices]
    tangents = normalize(np.cross(normals, rng.normal(size=centers.shape)))
    bitangents = np.cross(normals, tangents)
    offsets: Array = np.stack([tangents, bitangents, -tangents, -bitangents], axis=1)
    offsets *= 1.3 * _SPLAT_SPACING * model_length
    # Shorten the offsets that would leave the cloud's extent in any direction.
    heights: Array = centers @ directions.T
    clearances: Array = (heights.max(axis=0) - heights)[:, np.newaxis]
    factors: Array = (clearances / np.maximum(offsets @ directions.T, 1e-12)).min(axis=2, initial=1)
    vertices: Array = (centers[:, np.newaxis] + offsets * factors[..., np.newaxis]).reshape(-1, 3)
    return _create_mesh("Gallery Points", vertices, np.arange(len(vertices)).reshape(-1, 4))
