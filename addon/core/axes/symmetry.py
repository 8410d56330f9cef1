"""Detection of a surface's mirror planes, by iterative closest point registration with its reflection."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .surface import Surface, dot_rows, normalize

_GRID_SIZE = 64
_LAYER_COUNT = 6
_QUERY_COUNT = 800
_COARSE_SCALES = (0.08, 0.05, 0.03, 0.02)
_FINE_SCALES = (0.01, 0.005, 0.002, 0.001)
"""The width of the robust kernel in each iteration, relative to the surface's radius."""
_MATCH_DISTANCE = 0.005
_MIN_NORMAL_COSINE = 0.8


class MirrorPlanes(NamedTuple):
    """Planes with (n, 3) `normals`, and the (n,) fractions of the surface that each reflects onto it."""

    normals: Array
    scores: Array


class _SampleGrid:
    """A voxel grid that gives `_LAYER_COUNT` surface samples near a position in constant time."""

    def __init__(self, points: Array) -> None:
        self.voxel_size = 2.02 * float(np.sqrt(dot_rows(points, points).max())) / _GRID_SIZE
        voxels = self._get_voxels(points)
        order = np.argsort(voxels, kind="stable")
        occupied_voxels, starts, counts = np.unique(voxels[order], return_index=True, return_counts=True)
        ranks = np.outer(counts, np.arange(_LAYER_COUNT)) // _LAYER_COUNT
        self.samples = order[starts[:, np.newaxis] + ranks]
        grid = np.full((_GRID_SIZE,) * 3, -1, np.int32)
        grid.reshape(-1)[occupied_voxels] = np.arange(len(occupied_voxels))
        for axis in (0, 1, 2, 0, 1, 2):  # Empty voxels near the surface take a neighbor's samples.
            view = np.moveaxis(grid, axis, 0)
            original = view.copy(order="K")
            np.copyto(view[1:], original[:-1], where=view[1:] < 0)
            np.copyto(view[:-1], original[1:], where=view[:-1] < 0)
        self.rows = grid.reshape(-1)

    def _get_voxels(self, points: Array) -> NDArray[np.intp]:
        cells = np.clip(points / self.voxel_size + _GRID_SIZE / 2, 0, _GRID_SIZE - 1).astype(np.intp)
        voxels: NDArray[np.intp] = cells @ np.array([_GRID_SIZE**2, _GRID_SIZE, 1])
        return voxels

    def find_samples(self, points: Array) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Return (..., _LAYER_COUNT) sample indices for (..., 3) `points`, and which points have any."""
        rows = self.rows[self._get_voxels(points)]
        return self.samples[rows], rows >= 0


class _Registration:
    """Registers a subset of a surface's samples with the surface, under several reflections at once."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.grid = _SampleGrid(surface.points)
        step = max(len(surface.points) // _QUERY_COUNT, 1)
        self.points = surface.points[::step]
        self.normals = surface.point_normals[::step]
        self.plane_offsets = dot_rows(surface.points, surface.point_normals)

    def _match(self, points: Array, normals: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Return the normal of the best tangent plane near each of `points`, its residual and validity."""
        samples, has_samples = self.grid.find_samples(points)
        sample_normals = self.surface.point_normals.take(samples, axis=0)
        products: Array = sample_normals @ np.stack([points, normals], axis=-1)
        residuals: Array = products[..., 0] - self.plane_offsets[samples]
        cosines: Array = np.abs(products[..., 1])
        best = (np.abs(residuals) + 0.2 * (1 - cosines)).argmin(axis=-1)
        selection = (*np.indices(best.shape, sparse=True), best)
        is_match = has_samples & (cosines[selection] > _MIN_NORMAL_COSINE)
        return sample_normals[selection], residuals[selection], is_match

    def refine(self, planes: Array, scales: tuple[float, ...]) -> tuple[Array, Array]:
        """Return (n, 4) `planes`, as normal and offset, after a Gauss-Newton step per scale, with scores."""
        for scale in scales:
            normals = planes[:, np.newaxis, :3]
            heights: Array = (planes[:, :3] @ self.points.T - planes[:, 3:])[..., np.newaxis]
            tilts: Array = (planes[:, :3] @ self.normals.T)[..., np.newaxis]
            match_normals, residuals, is_match = self._match(
                self.points - 2 * heights * normals, self.normals - 2 * tilts * normals
            )
            slopes = dot_rows(match_normals, normals)[..., np.newaxis]
            gradients: Array = -2 * (slopes * self.points + heights * match_normals)
            gradients -= dot_rows(gradients, normals)[..., np.newaxis] * normals
            jacobians: Array = np.concatenate([gradients, 2 * slopes], axis=-1)
            weights: Array = is_match / (1 + (residuals / scale) ** 2) ** 2
            weighted_jacobians: Array = (jacobians * weights[..., np.newaxis]).swapaxes(1, 2)
            hessians: Array = weighted_jacobians @ jacobians + np.eye(4)
            planes = (
                planes - np.linalg.solve(hessians, weighted_jacobians @ residuals[..., np.newaxis])[..., 0]
            )
            planes[:, :3] = normalize(planes[:, :3])
        closeness: Array = np.exp(-((residuals / _MATCH_DISTANCE) ** 2) / 2)
        scores: Array = (is_match * closeness).mean(axis=1)
        return planes, scores


def find_mirror_planes(surface: Surface, initial_normals: Array) -> MirrorPlanes:
    """Refine planes through the centroid with (n, 3) `initial_normals` to the nearest mirror planes."""
    registration = _Registration(surface)
    planes = np.column_stack([initial_normals, np.zeros(len(initial_normals))])
    planes, scores = registration.refine(planes, _COARSE_SCALES)
    planes, scores = registration.refine(planes[np.argsort(-scores, kind="stable")[:5]], _FINE_SCALES)
    return MirrorPlanes(planes[:, :3], scores)
