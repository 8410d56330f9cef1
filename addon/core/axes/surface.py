"""Reduction of a triangle mesh or a point cloud to a bounded number of weighted samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array

Triangles = NDArray[np.integer]

_SAMPLE_COUNT = 40_000
_MAX_FACE_COUNT = 6_000
_MAX_VERTEX_COUNT = 20_000
_MAX_EXACT_COUNT = 150_000
_FLAT_COSINE = np.cos(np.radians(0.5))
_POSITION_HASH = np.array([1, np.pi, np.e**2])
_BLOCK_SIZE = 65_536
_LOW_DISCREPANCY_STEPS = np.array([0.7548776662466927, 0.5698402909980532])  # Roberts' R2 sequence


@dataclass(frozen=True)
class Surface:
    """A mesh's samples, centered on its centroid and scaled to a root-mean-square radius of 1.

    Attributes:
        points: (n, 3) points, distributed uniformly by area.
        point_normals: (n, 3) unit normals at `points`.
        normals: (m, 3) unit face normals.
        weights: (m,) fractions of the area that `normals` stand for.
        edges: (e, 3) unit directions of the creases and borders.
        edge_weights: (e,) fractions of their total length.
        vertices: (k, 3) vertices, for finding supporting planes.
        covariance: (3, 3) second moment of the surface.
    """

    points: Array
    point_normals: Array
    normals: Array
    weights: Array
    edges: Array
    edge_weights: Array
    vertices: Array
    covariance: Array


def normalize(vectors: Array) -> Array:
    """Return (..., 3) `vectors` scaled to unit length. A zero vector stays zero."""
    lengths: Array = np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
    return vectors / lengths


def dot_rows(first: Array, second: Array) -> Array:
    """Return the dot products along the last axis of two arrays that broadcast."""
    products: Array = np.einsum("...i,...i->...", first, second)
    return products


def compute_tangents(axis: Array) -> Array:
    """Return two orthonormal columns, (3, 2), that make a right-handed frame with the unit `axis`."""
    # Duff et al., "Building an Orthonormal Basis, Revisited", JCGT 2017.
    x, y, z = axis.tolist()
    sign = 1 if z >= 0 else -1
    factor = -1 / (sign + z)
    product = x * y * factor
    return np.array(
        [[1 + sign * x * x * factor, product], [sign * product, sign + y * y * factor], [-sign * x, -y]]
    )


def select_evenly(values: Array, max_count: int) -> Array:
    """Return at most `max_count` rows of `values`, in a deterministic pseudo-random selection."""
    if len(values) <= max_count:
        return values
    return values[np.random.default_rng(0).choice(len(values), max_count, replace=False)]


def _compute_area_vectors(corners: Array) -> Array:
    area_vectors: Array = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return area_vectors


def _compute_areas(vertices: Array, triangles: Triangles) -> Array:
    areas = np.empty(len(triangles))
    for start in range(0, len(triangles), _BLOCK_SIZE):
        block = slice(start, start + _BLOCK_SIZE)
        area_vectors = _compute_area_vectors(vertices.take(triangles[block], axis=0))
        areas[block] = np.sqrt(np.einsum("ij,ij->i", area_vectors, area_vectors))
    return areas


def _select_by_size(cumulative_sizes: Array, count: int) -> NDArray[np.intp]:
    """Return `count` indices by systematic sampling, each in proportion to its size."""
    indices: NDArray[np.intp] = np.searchsorted(
        cumulative_sizes, (np.arange(count) + 0.5) * (cumulative_sizes[-1] / count)
    )
    return indices


def _compute_moments(corners: Array, weights: Array) -> tuple[Array, Array]:
    """Return the exact centroid and covariance of triangles with (n, 3, 3) `corners`."""
    centroid: Array = weights @ corners.mean(axis=1)
    offsets: Array = corners - centroid
    terms: Array = np.concatenate([offsets, offsets.sum(axis=1, keepdims=True)], axis=1).reshape(-1, 3)
    covariance: Array = (terms.T * np.repeat(weights, 4)) @ terms
    return centroid, covariance / 12


def _find_creases(vertices: Array, triangles: Triangles) -> tuple[Array, Array]:
    """Return the unit directions and length fractions of the edges that are not inside a flat region."""
    corners: Array = vertices[triangles]
    # Weld the vertices by position, because importers split them at seams.
    _, vertex_indices = np.unique(corners.reshape(-1, 3) @ _POSITION_HASH, return_inverse=True)
    starts, ends = vertex_indices, np.roll(vertex_indices.reshape(-1, 3), -1, axis=1).ravel()
    keys = np.minimum(starts, ends) * len(vertex_indices) + np.maximum(starts, ends)
    _, first_indices, inverse, face_counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    normals = np.repeat(normalize(_compute_area_vectors(corners)), 3, axis=0)
    cosines: Array = np.einsum("ij,ij->i", normals, normals[first_indices][inverse])
    is_crease = (face_counts == 1) | (np.bincount(inverse, np.abs(cosines) < _FLAT_COSINE) > 0)
    vectors: Array = (np.roll(corners, -1, axis=1) - corners).reshape(-1, 3)[first_indices[is_crease]]
    lengths: Array = np.linalg.norm(vectors, axis=1)
    indices, weights = _sample_weighted_indices(lengths)
    return normalize(vectors[indices]), weights


def _sample_weighted_indices(sizes: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the indices of at most `_MAX_FACE_COUNT` items that represent `sizes`, and their fractions."""
    if len(sizes) <= _MAX_FACE_COUNT:
        indices = np.flatnonzero(sizes)
        return indices, sizes[indices] / sizes.sum()
    indices, counts = np.unique(_select_by_size(np.cumsum(sizes), _MAX_FACE_COUNT), return_counts=True)
    return indices, counts / _MAX_FACE_COUNT


def sample_surface(vertices: Array, triangles: Triangles) -> Surface | None:
    """Return the samples of (n, 3) `vertices` and (m, 3) `triangles`, or None if they have no area."""
    areas = _compute_areas(vertices, triangles)
    cumulative_sizes = np.cumsum(areas)
    if not len(areas) or not cumulative_sizes[-1] > 0:
        return None
    indices, weights = _sample_weighted_indices(areas)
    faces = triangles[indices]
    if len(triangles) <= _MAX_EXACT_COUNT:
        centroid, covariance = _compute_moments(vertices[triangles], areas / cumulative_sizes[-1])
        edges, edge_weights = _find_creases(vertices, triangles[areas > 0])
    else:
        centroid, covariance = _compute_moments(vertices[faces], weights)
        edges, edge_weights = np.empty((0, 3)), np.empty(0)
    radius = float(np.sqrt(np.trace(covariance)))

    corners = vertices[triangles[_select_by_size(cumulative_sizes, _SAMPLE_COUNT)]]
    barycentric: Array = np.outer(np.arange(_SAMPLE_COUNT), _LOW_DISCREPANCY_STEPS) % 1
    is_outside = barycentric.sum(axis=1) > 1
    barycentric[is_outside] = 1 - barycentric[is_outside]
    points: Array = corners[:, 0] + np.einsum("ni,nij->nj", barycentric, corners[:, 1:] - corners[:, :1])
    used_vertices = vertices[np.unique(triangles)] if len(vertices) <= _MAX_VERTEX_COUNT else vertices
    return Surface(
        points=(points - centroid) / radius,
        point_normals=normalize(_compute_area_vectors(corners)),
        normals=normalize(_compute_area_vectors(vertices[faces])),
        weights=weights,
        edges=edges,
        edge_weights=edge_weights,
        vertices=(select_evenly(used_vertices, _MAX_VERTEX_COUNT) - centroid) / radius,
        covariance=covariance / radius**2,
    )
