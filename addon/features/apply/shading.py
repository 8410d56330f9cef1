"""Comparison of the shading inputs of two meshes: normals, UV maps, colors and other attributes."""

from typing import Any, NamedTuple

import numpy as np
from bpy.types import Mesh
from mathutils import Matrix
from numpy.typing import NDArray

from ...blender.depsgraph import read_property_array
from ...core.arrays import Array

IndexArray = NDArray[np.int32]

_NORMAL_TOLERANCE = 0.03  # per component of a unit normal, which is less than 2°
_ATTRIBUTE_TOLERANCE = 2e-3
_IGNORED_ATTRIBUTES = {"position", "rest_position", "custom_normal", "sharp_face"}
# The property name, dtype and component count of each attribute data type.
_ATTRIBUTE_LAYOUTS = {
    "FLOAT": ("value", np.float32, 1),
    "INT": ("value", np.int32, 1),
    "BOOLEAN": ("value", bool, 1),
    "FLOAT2": ("vector", np.float32, 2),
    "FLOAT_VECTOR": ("vector", np.float32, 3),
    "FLOAT_COLOR": ("color", np.float32, 4),
    "BYTE_COLOR": ("color", np.float32, 4),
}


class Surface(NamedTuple):
    """The shading inputs of an evaluated mesh."""

    positions: Array  # (vertices, 3), in world space
    corner_vertices: IndexArray  # (corners,) vertex indices
    triangles: IndexArray  # (triangles, 3) corner indices
    normals: Array  # (corners, 3), in world space
    attributes: dict[str, Array]  # (corners, components), by attribute name


def _read_corner_values(mesh: Mesh, attribute: Any, corner_vertices: IndexArray) -> Array:
    """Return the values of `attribute` for each face corner, with shape (corners, components)."""
    property_name, dtype, component_count = _ATTRIBUTE_LAYOUTS[attribute.data_type]
    flat_values = read_property_array(attribute.data, property_name, dtype, component_count)
    values: Array = flat_values.reshape(-1, component_count).astype(float)
    if attribute.domain == "FACE":
        return np.repeat(values, read_property_array(mesh.polygons, "loop_total", np.int32), axis=0)
    return values[corner_vertices] if attribute.domain == "POINT" else values


def read_surface(mesh: Mesh, matrix_world: Matrix, positions: Array) -> Surface:
    """Return the surface of `mesh` under `matrix_world`. `positions` are its world-space vertices."""
    corner_vertices = read_property_array(mesh.loops, "vertex_index", np.int32)
    normals = read_property_array(mesh.corner_normals, "vector", np.float32, 3).reshape(-1, 3)
    normals = normals @ np.array(matrix_world.to_3x3().inverted_safe(), np.float32)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    attributes = {
        attribute.name: _read_corner_values(mesh, attribute, corner_vertices)
        for attribute in mesh.attributes
        if attribute.data_type in _ATTRIBUTE_LAYOUTS
        and attribute.domain != "EDGE"
        and not (attribute.name.startswith(".") or attribute.name in _IGNORED_ATTRIBUTES)
    }
    triangles = read_property_array(mesh.loop_triangles, "loops", np.int32, 3).reshape(-1, 3)
    return Surface(positions, corner_vertices, triangles, normals, attributes)


def _compute_triangle_areas(corners: Array) -> Array:
    """Return the area of each triangle in `corners`, of shape (triangles, 3, 3)."""
    cross_products = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas: Array = np.linalg.norm(cross_products, axis=1) / 2
    return areas


def _compute_moments(surface: Surface, corner_values: Array) -> Array:
    """Return the area-weighted means of `corner_values` times 1, x, y and z, with shape (4, components).

    They do not depend on the vertex order or the triangulation.
    """
    positions = surface.positions
    unit_positions = (positions - positions.min(axis=0)) / np.ptp(positions, axis=0).max()
    corners = unit_positions[surface.corner_vertices[surface.triangles]]
    basis_values = np.dstack([np.ones(corners.shape[:2]), corners])
    areas = _compute_triangle_areas(corners)
    # On a triangle, the mean of a product of linear functions is (Σ f·g + Σ f · Σ g) / 12, over its corners.
    moments: Array = np.einsum(
        "t,tci,tcj->ij",
        areas / (12 * areas.sum() or 1),
        basis_values + basis_values.sum(axis=1, keepdims=True),
        corner_values[surface.triangles],
    )
    return moments


def are_surfaces_different(before: Surface, after: Surface) -> bool:
    """Return True if `before` and `after` shade differently. Their vertex orders may differ."""
    if before.positions.shape != after.positions.shape:
        return True
    if not len(before.triangles):
        return False
    size = np.ptp(before.positions, axis=0).max()
    if not size:
        return False
    comparisons = [(before.normals, after.normals, _NORMAL_TOLERANCE)]
    for name in before.attributes.keys() | after.attributes.keys():
        # Blender removes some attributes whose values are all zero.
        old_values = before.attributes.get(name, np.zeros((len(before.corner_vertices), 1)))
        new_values = after.attributes.get(name, np.zeros((len(after.corner_vertices), 1)))
        comparisons.append((old_values, new_values, _ATTRIBUTE_TOLERANCE * max(1, np.abs(old_values).max())))

    has_same_order = np.array_equal(before.corner_vertices, after.corner_vertices) and np.allclose(
        before.positions, after.positions, atol=1e-3 * size
    )
    if has_same_order:
        areas = _compute_triangle_areas(before.positions[before.corner_vertices][before.triangles])
        valid_corners = np.unique(before.triangles[areas > 1e-7 * size**2])  # Degenerate normals are noise.
        return any(
            (np.abs(old_values - new_values)[valid_corners] > tolerance).any()
            for old_values, new_values, tolerance in comparisons
        )
    return any(
        np.abs(_compute_moments(before, old_values) - _compute_moments(after, new_values)).max() > tolerance
        for old_values, new_values, tolerance in comparisons
    )
