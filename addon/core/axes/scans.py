"""Axis estimation for scans, whose points or triangles are too noisy to have exact normals."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..conversions import matrix_from_rotation_vector
from .surface import Surface, compute_tangents, dot_rows, select_evenly

_MAX_POINT_COUNT = 200_000
_MAX_SURFACE_POINT_COUNT = 20_000
_VOXEL_SIZES = (0.05, 0.1, 0.2, 0.4)  # relative to the root-mean-square radius
_MIN_VOXEL_POINT_COUNT = 10
_MAX_THICKNESS_RATIO = 0.12  # of a planar voxel's least variance to its middle one
_SEED_COUNT = 64
_MAX_PLANE_POINT_COUNT = 40_000
_MAX_PLANE_OFFSET = 20.0
_PLANES_PER_AXIS = 3
_PLANE_WIDTHS = (0.1,) * 4 + (0.06,) * 6
_KERNEL_DEGREES = (12, 12, 8, 8, 6, 6)


class ManhattanFrame(NamedTuple):
    """Three perpendicular `axes`, by rows, and the (3,) `fractions` of the normals that face each."""

    axes: Array
    fractions: Array


def _fit_voxel_planes(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """Return for each of (n, 3) `points` the normal of its voxel, and 1 or 0 for whether that is planar."""
    cells = np.floor(np.clip(points / voxel_size, -1000, 1000)).astype(np.int64)
    _, inverse, counts = np.unique(
        cells @ np.array([1 << 24, 1 << 12, 1]), return_inverse=True, return_counts=True
    )
    means: Array = np.column_stack([np.bincount(inverse, column) / counts for column in points.T])
    offsets: Array = (points - means[inverse]).T
    moments = [np.bincount(inverse, first * second) for first in offsets for second in offsets]
    variances, axes = np.linalg.eigh(np.column_stack(moments).reshape(-1, 3, 3))
    is_planar = (counts >= _MIN_VOXEL_POINT_COUNT) & (
        variances[:, 0] < _MAX_THICKNESS_RATIO * variances[:, 1]
    )
    is_planar &= variances[:, 1] > _MAX_THICKNESS_RATIO * variances[:, 2]  # not a line
    return axes[inverse, :, 0], is_planar[inverse].astype(float)


def _estimate_normals(points: Array, voxel_sizes: tuple[float, ...]) -> tuple[Array, Array]:
    """Return `_fit_voxel_planes` at whichever of `voxel_sizes` makes the most points planar."""
    return max((_fit_voxel_planes(points, size) for size in voxel_sizes), key=lambda fit: fit[1].sum())


def sample_point_cloud(points: Array) -> Surface | None:
    """Return the samples of (n, 3) `points`, with estimated normals, or None if no region is planar."""
    points = select_evenly(points, _MAX_POINT_COUNT)
    points = points - points.mean(axis=0)
    radius = float(np.sqrt(dot_rows(points, points).mean()))
    if not radius:
        return None
    points /= radius
    normals, planarity = _estimate_normals(points, _VOXEL_SIZES)
    if not planarity.any():
        return None
    planar_normals = select_evenly(normals[planarity > 0], _MAX_SURFACE_POINT_COUNT)
    return Surface(
        points=points,
        point_normals=normals,
        normals=planar_normals,
        weights=np.full(len(planar_normals), 1 / len(planar_normals)),
        edges=np.empty((0, 3)),
        edge_weights=np.empty(0),
        vertices=select_evenly(points, _MAX_SURFACE_POINT_COUNT),
        covariance=points.T @ points / len(points),
    )


def estimate_smooth_normals(surface: Surface) -> Array:
    """Return the normals of a noisy mesh's planar regions, averaged over voxels."""
    normals, planarity = _estimate_normals(surface.points, _VOXEL_SIZES[1:3])
    return select_evenly(normals[planarity > 0], _MAX_SURFACE_POINT_COUNT)


def _compute_normal_weights(axes: Array, normals: Array, degrees: float) -> tuple[Array, Array]:
    """Return the (m, n) cosines between `axes` and `normals`, and weights that fall to 0 at `degrees`."""
    cosines: Array = axes @ normals.T
    weights: Array = np.maximum(1 - (1 - cosines**2) / np.radians(degrees) ** 2, 0)
    return cosines, weights


def fit_manhattan_frame(normals: Array) -> ManhattanFrame:
    """Return the perpendicular axes that most of (n, 3) `normals` face, as a room's walls and floor do."""
    seeds = select_evenly(normals, _SEED_COUNT)
    main_axis = seeds[_compute_normal_weights(seeds, normals, _KERNEL_DEGREES[0])[1].sum(axis=1).argmax()]
    tangents = compute_tangents(main_axis)
    angles = np.radians(np.arange(0, 180, 3))
    directions: Array = np.column_stack([np.cos(angles), np.sin(angles)]) @ tangents.T
    support: Array = _compute_normal_weights(directions, normals, _KERNEL_DEGREES[-1])[1].sum(axis=1)
    first_axis = directions[support.reshape(2, -1).sum(axis=0).argmax()]
    axes: Array = np.array([first_axis, np.cross(main_axis, first_axis), main_axis])
    for degrees in _KERNEL_DEGREES:  # iteratively reweighted orthogonal Procrustes
        cosines, weights = _compute_normal_weights(axes, normals, degrees)
        left, _, right = np.linalg.svd((weights * cosines) @ normals + 1e-3 * axes)
        axes = left @ right
    return ManhattanFrame(
        axes, (_compute_normal_weights(axes, normals, _KERNEL_DEGREES[2])[1] > 0).mean(axis=1)
    )


def _find_plane_offsets(heights: Array, width: float) -> Array:
    """Return the positions of the highest local maxima of the density of `heights`, at resolution `width`."""
    bin_width = width / 4
    lowest = max(float(heights.min()), -_MAX_PLANE_OFFSET)
    bins = ((np.clip(heights, lowest, _MAX_PLANE_OFFSET) - lowest) / bin_width).astype(int)
    density = np.convolve(np.bincount(bins), np.hanning(9))
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1
    peaks = peaks[np.argsort(-density[peaks], kind="stable")[:_PLANES_PER_AXIS]]
    offsets: Array = lowest + (peaks[density[peaks] > density.max() / 3] - 3.5) * bin_width
    return offsets


def refine_to_planes(points: Array, axes: Array) -> Array:
    """Return the rows of `axes`, rotated to fit the largest planes among (n, 3) `points`.

    A voxel's normal is biased by the noise that crosses its border, and a whole wall's is not.
    """
    points = select_evenly(points, _MAX_PLANE_POINT_COUNT)
    for width in _PLANE_WIDTHS:
        hessian, gradient = np.eye(3) * 1e-6, np.zeros(3)
        for axis in axes:
            heights: Array = points @ axis
            for offset in _find_plane_offsets(heights, width):
                is_near = np.abs(heights - offset) < width
                weights: Array = (1 - ((heights[is_near] - offset) / width) ** 2) ** 2
                centered: Array = points[is_near] - weights @ points[is_near] / max(weights.sum(), 1e-12)
                jacobian: Array = np.cross(axis, centered)
                hessian += (jacobian.T * weights) @ jacobian
                gradient += (jacobian.T * weights) @ (centered @ axis)
        axes = axes @ matrix_from_rotation_vector(-np.linalg.solve(hessian, gradient)).T
    return axes
