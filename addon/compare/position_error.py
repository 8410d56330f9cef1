"""Position error between two associated trajectories, under the transform that aligns their rotations."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .alignment import Alignment, select_sample_rows

_MIN_CORRELATION = 0.9
# An alternative transform is used only if it reduces (1 − correlation) to less than this fraction.
_MAX_RESIDUAL_RATIO = 0.1
_RELATIVE_TOLERANCE = 1e-3  # of the reference path's radius
_ABSOLUTE_TOLERANCE = 1e-5


class PositionTransform(NamedTuple):
    """Maps a position to `matrix` · position, after inverting its pose if `inverted`."""

    matrix: Array
    inverted: bool
    is_mirrored: bool = False  # `matrix` is the negative of the alignment's world rotation.
    matches_alignment: bool = True  # False if the inversion or world rotation applies only to rotations

    def apply(self, positions: Array, rotations: Array) -> Array:
        """Return the transformed (n, 3) `positions` of poses with the (n, 3, 3) `rotations`."""
        if self.inverted:
            positions = -np.einsum("nji,nj->ni", rotations, positions)
        transformed_positions: Array = positions @ self.matrix.T + 0.0  # Adding zero converts -0.0 to 0.0.
        return transformed_positions


@dataclass(frozen=True, eq=False)
class PositionFit:
    """Position errors under `transform`: root mean squares over all pairs, in the reference's unit."""

    transform: PositionTransform
    correlation: float  # of the two centered paths, from -1 to 1
    rmse: float
    aligned_rmse: float  # after similarity alignment
    scale: float  # the factor that similarity alignment applies to the other path
    is_equal: bool  # True if `rmse` is negligible relative to the path's size


def compute_rmse(errors: Array) -> float:
    """Return the root mean square length of the (n, 3) vectors `errors`."""
    return math.sqrt(np.vdot(errors, errors) / len(errors))


def align_similarity(reference: Array, other: Array) -> tuple[float, float]:
    """Return the RMSE and the scale of the least-squares similarity from `other` to `reference`.

    Both are (n, 3) positions. This is Umeyama's method. The scale is 1 if `other` is a single point.
    """
    reference, other = _center_path(reference), _center_path(other)
    left, singular_values, right = np.linalg.svd(reference.T @ other)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    variance = np.vdot(other, other)
    scale = float(singular_values @ signs / variance) if variance else 1.0
    return compute_rmse(reference - scale * other @ (left * signs @ right).T), scale


def _center_path(positions: Array) -> Array:
    offsets = positions - positions[0]  # This makes a constant path exactly zero.
    centered: Array = offsets - offsets.mean(axis=0)
    return centered


def _correlate_paths(reference: Array, other: Array) -> float:
    """Return the correlation of two (n, 3) paths, which does not depend on their origins or scales."""
    if len(reference) > 1:
        reference, other = _center_path(reference), _center_path(other)
    norm = np.linalg.norm(reference) * np.linalg.norm(other)
    return float(np.vdot(reference, other) / norm) if norm else 0.0


def fit_positions(
    alignment: Alignment, reference: Array, other: Array, other_rotations: Array
) -> PositionFit:
    """Measure the error between the (n, 3) positions `reference` and `other` under `alignment`.

    Rotations alone cannot reveal a change of handedness, or a difference that affects only the rotations,
    such as a wrong quaternion order. Such an alternative is used only if it fits the positions much better.
    """
    candidates = [
        PositionTransform(alignment.world, alignment.inverted),
        PositionTransform(-alignment.world, alignment.inverted, is_mirrored=True),
        PositionTransform(np.eye(3), inverted=False, matches_alignment=False),
        PositionTransform(alignment.world, inverted=False, matches_alignment=False),
    ]
    rows = select_sample_rows(len(reference))
    correlations = [
        _correlate_paths(reference[rows], candidate.apply(other[rows], other_rotations[rows]))
        for candidate in candidates
    ]
    best_index = 0
    for index, correlation in enumerate(correlations):
        is_decisive = 1 - correlation < _MAX_RESIDUAL_RATIO * (1 - correlations[best_index]) - 1e-9
        if is_decisive and correlation > _MIN_CORRELATION:
            best_index = index
    transformed_positions = candidates[best_index].apply(other, other_rotations)
    rmse = compute_rmse(reference - transformed_positions)
    tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * compute_rmse(_center_path(reference))
    aligned_rmse, scale = align_similarity(reference, transformed_positions)
    return PositionFit(
        transform=candidates[best_index],
        correlation=correlations[best_index],
        rmse=rmse,
        aligned_rmse=aligned_rmse,
        scale=scale,
        is_equal=rmse <= tolerance,
    )
