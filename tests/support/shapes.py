"""Synthetic shapes whose axes are the world's, and the error of an estimate of them."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

_CUBE_GROUP = Rotation.create_group("O")
_CORNERS = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])


def measure_cube_error(actual, expected):
    """Return the angle in degrees between two rotations, modulo the 24 rotations of a cube."""
    difference = Rotation.from_matrix(np.transpose(expected) @ actual)
    return np.degrees((difference * _CUBE_GROUP).magnitude().min())


def make_hulls(*point_sets):
    """Return the vertices and triangles of the convex hull of each of `point_sets`, as one mesh."""
    offsets = np.cumsum([0, *map(len, point_sets)])
    triangles = [ConvexHull(points).simplices + offsets[index] for index, points in enumerate(point_sets)]
    return np.vstack(point_sets), np.vstack(triangles)


def make_box(size=(1, 2, 3)):
    return make_hulls(_CORNERS * size)


def make_chair():
    """Return a chair whose reclined back is its largest part, so that its principal axes are tilted."""
    legs = [_CORNERS * (0.1, 0.1, 1) + (x, y, 0.5) for x in (-0.45, 0.45) for y in (-0.45, 0.45)]
    back = Rotation.from_euler("x", -17, degrees=True).apply(_CORNERS * (1, 0.1, 1.3)) + np.array(
        [0, 0.65, 1.7]
    )
    return make_hulls(*legs, _CORNERS * (1, 1, 0.1) + (0, 0, 1.05), back)


def make_sphere(count=400):
    points = np.random.default_rng(0).normal(size=(count, 3))
    return make_hulls(points / np.linalg.norm(points, axis=1, keepdims=True))


def subdivide(vertices, triangles):
    """Split each triangle into four, without sharing vertices."""
    a, b, c = vertices[triangles].transpose(1, 0, 2)
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    corners = np.stack([a, ab, ca, ab, b, bc, ca, bc, c, ab, bc, ca], axis=1).reshape(-1, 3)
    return corners, np.arange(len(corners)).reshape(-1, 3)


def _sample_box(rng, size, count):
    face_areas = np.prod(size) / np.asarray(size)
    points = rng.uniform(-0.5, 0.5, (count, 3))
    points[np.arange(count), rng.choice(3, count, p=face_areas / face_areas.sum())] = rng.choice(
        [-0.5, 0.5], count
    )
    return points * size


def make_room_scan(seed, count=20_000, noise=0.02):
    """Return points of a 6 × 4 × 2.6 m room: 20% on boxes at random headings, and 10% outliers."""
    rng = np.random.default_rng(seed)
    parts = [
        _sample_box(rng, (6, 4, 2.6), count * 7 // 10),
        rng.uniform(-0.5, 0.5, (count // 10, 3)) * (6, 4, 2.6),
    ]
    for _ in range(5):
        box = _sample_box(rng, rng.uniform(0.4, 1.2, 3), count // 25)
        heading = Rotation.from_euler("z", rng.uniform(0, np.pi))
        parts.append(heading.apply(box) + np.array([*rng.uniform(-1.5, 1.5, 2), -0.8]))
    points = np.vstack(parts)
    return points + rng.normal(0, noise, points.shape)


def add_mesh_object(vertices, triangles, rotation=None, name="Shape", **options):
    """Add a mesh object whose vertices are rotated by `rotation`, as after Object > Apply > Rotation."""
    import bpy  # The quick tests import this module, and have no Blender.

    from .scenes import add_object

    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(
        (vertices if rotation is None else vertices @ rotation.T).tolist(), [], triangles.tolist()
    )
    return add_object(name, data=mesh, **options)
