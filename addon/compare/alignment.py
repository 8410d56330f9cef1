"""Align two sets of rotations: find W and L such that reference ≈ W · (other, or its inverse) · Lᵀ.

W changes the world frame and L changes the body frame. Each is either one of the 24 axis permutations or
*free*, which means an arbitrary rotation.

The trace of referenceᵀ · W · other · Lᵀ equals vec(W)ᵀ · (reference ⊗ other) · vec(L). One matrix product
therefore scores all pairs of permutations on all poses. With either factor fixed, the optimal other factor is
the nearest rotation to a sum of matrices.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conversions import axis_angle_from_matrix, compute_angular_distance
from ..core.orientations import cube_orientations
from ..core.statistics import compute_rms, measure_spread, project_to_rotations

AXIS_PERMUTATIONS = np.array([orientation.matrix for orientation in cube_orientations()])
"""The (24, 3, 3) rotations that only permute and negate axes."""

_MAX_SAMPLE_SIZE = 1000
_MAX_PERMUTATION_PAIRS = 96
_MIN_ROBUST_POSE_COUNT = 8  # With fewer poses, none is treated as an outlier.
_MATCH_TOLERANCE = math.radians(2)  # 1 in 400 random rotations is this close to a permutation.
_MAX_ERROR = math.radians(15)
# Below this ratio of error to motion, an alignment is accepted even if the angular velocity is constant.
_PRECISE_RATIO = 0.01
_STATIC_MOTION = math.radians(0.1)
_SMOOTHING_DEGREE = 5
# The maximum ratio of the RMS error relative to the first pose to the RMS error relative to the mean.
# Linear drift has a ratio of 2.
_MAX_DRIFT_RATIO = 6

# These are indexed by the number of free frames.
_MIN_POSE_COUNTS = (1, 4, 8)
_MAX_ERROR_RATIOS = (0.5, 0.35, 0.3)  # error / motion
_MAX_SYSTEMATIC_RATIOS = (0.5, 0.36, 0.3)  # systematic error / nonlinear motion


def is_identity(permutation: Array) -> bool:
    return bool(permutation.trace() == 3)


def select_sample_rows(row_count: int) -> Any:
    """Return an array index that selects at most `_MAX_SAMPLE_SIZE` of `row_count` rows.

    The sample is deterministic and preserves the order of the rows.
    """
    if row_count <= _MAX_SAMPLE_SIZE:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(row_count, _MAX_SAMPLE_SIZE, replace=False))


class Drift(NamedTuple):
    """An error that accumulates from the first pose. Angles are in radians."""

    initial_error: float
    final_error: float
    residual: float  # the error of the best alignment with free frames


@dataclass(frozen=True, eq=False)
class Alignment:
    """The relation reference ≈ `world` · (otherᵀ if `inverted` else other) · `local`ᵀ.

    Attributes:
        free_world: True if `world` was fitted as an arbitrary rotation instead of an axis permutation.
        free_local: True if `local` was fitted as an arbitrary rotation instead of an axis permutation.
        error: The RMS angular error in radians, excluding outliers.
    """

    world: Array
    local: Array
    inverted: bool
    free_world: bool = False
    free_local: bool = False
    error: float = 0
    outlier_count: int = 0
    drift: Drift | None = None

    @property
    def residual(self) -> float:
        """The error in radians that remains after the mean of any drift is removed.

        Unlike `error`, it can be compared between alignments with and without drift.
        """
        return min(self.error, self.drift.residual) if self.drift else self.error

    @property
    def changes_world(self) -> bool:
        return self.free_world or not is_identity(self.world)

    @property
    def changes_local(self) -> bool:
        return self.free_local or not is_identity(self.local)

    @property
    def is_identity(self) -> bool:
        return not (self.inverted or self.changes_world or self.changes_local)

    @property
    def free_frame_count(self) -> int:
        return [self.free_world, self.free_local].count(True)

    def apply(self, other: Array) -> Array:
        """Convert the (..., 3, 3) rotations `other` to the reference's coordinate frames."""
        flat = (other.swapaxes(-1, -2) if self.inverted else other).reshape(-1, 9)
        converted: Array = (flat @ np.kron(self.world, self.local).T).reshape(other.shape)
        return converted

    def swap_inputs(self) -> "Alignment":
        """Return the alignment that converts the reference to the other."""
        if not self.inverted:
            return replace(self, world=self.world.T, local=self.local.T)
        return replace(
            self,
            world=self.local.T,
            local=self.world.T,
            free_world=self.free_local,
            free_local=self.free_world,
            drift=None,
        )


class _Candidates(NamedTuple):
    alignments: list[Alignment]
    errors: Array  # (alignments, poses), in radians


def _concatenate_candidates(*groups: _Candidates) -> _Candidates:
    alignments = [alignment for group in groups for alignment in group.alignments]
    return _Candidates(alignments, np.vstack([group.errors for group in groups]))


def _compute_outlier_threshold(errors: Array) -> Any:
    """Return 3 × the upper quartile along the last axis of `errors`, and at least `_MATCH_TOLERANCE`."""
    pose_count = errors.shape[-1]
    rank = pose_count - 1 if pose_count < _MIN_ROBUST_POSE_COUNT else 3 * pose_count // 4
    return np.maximum(3 * np.partition(errors, rank, axis=-1)[..., rank], _MATCH_TOLERANCE)


class _CandidateSearch:
    """Generates the candidate alignments of `other` to `reference` for one value of `inverted`."""

    def __init__(self, reference: Array, other: Array, inverted: bool) -> None:
        if inverted:
            other = other.swapaxes(1, 2)
        self._inverted = inverted
        self._kronecker_products = np.einsum("nij,nkl->nikjl", reference, other).reshape(-1, 81)

    def _compute_errors(self, world_rotations: Array, local_rotations: Array) -> Array:
        """Return the (candidates, poses) angular errors of the paired rotations."""
        outer_products = (world_rotations.reshape(-1, 9, 1) * local_rotations.reshape(-1, 1, 9)).reshape(
            -1, 81
        )
        traces = outer_products @ self._kronecker_products.T
        errors: Array = np.arccos(np.clip((traces - 1) / 2, -1, 1))
        return errors

    def _fit_free_frames(
        self, world_rotations: Array, local_rotations: Array, free_world: bool, free_local: bool
    ) -> tuple[Array, Array]:
        """Refine the free frames by alternating least squares, refitting to the inliers of each pass."""
        pose_count = len(self._kronecker_products)
        weights = np.ones((len(world_rotations), pose_count))
        for _ in range(4):
            sums = (weights @ self._kronecker_products).reshape(-1, 9, 9)
            for _ in range(25 if free_world and free_local else 1):
                if free_world:
                    world_rotations = project_to_rotations(sums @ local_rotations.reshape(-1, 9, 1))
                if free_local:
                    local_rotations = project_to_rotations(world_rotations.reshape(-1, 1, 9) @ sums)
            errors = self._compute_errors(world_rotations, local_rotations)
            is_robust = pose_count >= _MIN_ROBUST_POSE_COUNT
            medians = np.median(errors, axis=1, keepdims=True) if is_robust else np.inf
            weights = (errors <= np.maximum(2.5 * medians, _MATCH_TOLERANCE)).astype(float)
        return world_rotations, local_rotations

    def _create_candidates(
        self,
        world_rotations: Array,
        local_rotations: Array,
        free_world: bool = False,
        free_local: bool = False,
    ) -> _Candidates:
        if free_world or free_local:
            world_rotations, local_rotations = self._fit_free_frames(
                world_rotations, local_rotations, free_world, free_local
            )
        alignments = [
            Alignment(world, local, self._inverted, free_world, free_local)
            for world, local in zip(world_rotations, local_rotations, strict=True)
        ]
        return _Candidates(alignments, self._compute_errors(world_rotations, local_rotations))

    def find_candidates(self) -> list[_Candidates]:
        """Return one group of candidates each for zero, one and two free frames.

        A group is omitted if there are fewer poses than its entry in `_MIN_POSE_COUNTS`.
        """
        pose_count = len(self._kronecker_products)
        product_sum = self._kronecker_products.sum(axis=0).reshape(9, 9)
        scores = AXIS_PERMUTATIONS.reshape(24, 9) @ product_sum @ AXIS_PERMUTATIONS.reshape(24, 9).T
        best_pairs = scores.argsort(axis=None)[::-1][:_MAX_PERMUTATION_PAIRS]
        world_indices, local_indices = np.unravel_index(best_pairs, scores.shape)
        none_free = self._create_candidates(
            AXIS_PERMUTATIONS[world_indices], AXIS_PERMUTATIONS[local_indices]
        )
        if pose_count < _MIN_POSE_COUNTS[1]:
            return [none_free]

        world_free = self._create_candidates(AXIS_PERMUTATIONS, AXIS_PERMUTATIONS, free_world=True)
        local_free = self._create_candidates(AXIS_PERMUTATIONS, AXIS_PERMUTATIONS, free_local=True)
        one_free = _concatenate_candidates(world_free, local_free)
        if pose_count < _MIN_POSE_COUNTS[2]:
            return [none_free, one_free]

        best_indices = np.median(world_free.errors, axis=1).argsort()[:2]
        singular_vector = np.linalg.svd(product_sum)[2][0]  # ±vec(L), if the alignment is exact
        initial_rotations = np.array(
            [
                *(world_free.alignments[index].local for index in best_indices),
                *project_to_rotations(np.array([singular_vector, -singular_vector])),
            ]
        )
        both_free = self._create_candidates(
            initial_rotations, initial_rotations, free_world=True, free_local=True
        )
        return [none_free, one_free, both_free]


def _compute_rotation_vectors(origins: Array, rotations: Array) -> Array:
    """Return the (n, 3) rotation vectors from `origins` to `rotations`, in the body frame."""
    axes, angles = axis_angle_from_matrix(origins.swapaxes(-1, -2) @ rotations)
    vectors: Array = axes * angles[:, np.newaxis]
    return vectors


def _split_variance(vectors: Array, degree: int) -> tuple[float, float]:
    """Fit a polynomial of `degree` to the (n, 3) `vectors`.

    Returns the mean squared length of the fitted vectors, and that of the residuals.
    """
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(vectors)), degree + 1))[0]
    smooth = basis @ (basis.T @ vectors)
    return float((smooth**2).sum()) / len(vectors), float(((vectors - smooth) ** 2).sum()) / len(vectors)


def _measure_systematic_part(vectors: Array) -> float:
    """Return the root mean square of the slowly varying part of (n, 3) `vectors`, excluding white noise."""
    term_count = min(_SMOOTHING_DEGREE + 1, len(vectors) // 2)
    smooth, noise = _split_variance(vectors, term_count - 1)
    return math.sqrt(max(0, smooth - noise * term_count / (len(vectors) - term_count)))


def _is_nonlinear_motion_matched(alignment: Alignment, reference: Array, other: Array) -> bool:
    """Return True if `alignment` reproduces how `reference` deviates from a constant angular velocity.

    Any short motion is nearly an arc, and free frames map one arc onto any other of similar length. So only
    the deviation from the arc is evidence that two motions are the same.
    """
    free_frame_count = alignment.free_frame_count
    motion = _compute_rotation_vectors(project_to_rotations(reference.mean(axis=0)), reference)
    errors = _compute_rotation_vectors(reference, alignment.apply(other))
    # Without a free frame, a constant error in the extrinsics does not make two motions unrelated.
    error = _measure_systematic_part(errors if free_frame_count else errors - errors.mean(axis=0))
    if not free_frame_count and max(error, _measure_systematic_part(motion)) < _STATIC_MOTION:
        # With no motion, an alignment must either be exact or remove a large difference.
        is_exact = _measure_systematic_part(errors) < _STATIC_MOTION
        return is_exact or bool(np.median(compute_angular_distance(reference, other)) > _MAX_ERROR)
    if not free_frame_count and math.sqrt(_split_variance(errors, 1)[1]) < _PRECISE_RATIO * error:
        return True  # The motions differ only by a linear drift.
    arc, nonlinear = map(math.sqrt, _split_variance(motion, 1))
    return error <= max(_MAX_SYSTEMATIC_RATIOS[free_frame_count] * nonlinear, _PRECISE_RATIO * arc)


def _is_significant(candidates: _Candidates, reference: Array, other: Array) -> bool:
    """Return True if the best of `candidates` fits more closely than unrelated rotations are likely to."""
    threshold = _compute_outlier_threshold(candidates.errors).min()
    best_index = int(np.minimum(candidates.errors, threshold).mean(axis=1).argmin())
    alignment = candidates.alignments[best_index]
    errors = candidates.errors[best_index]
    is_inlier = errors <= _compute_outlier_threshold(errors)
    error = compute_rms(errors[is_inlier])
    spread, _ = measure_spread(reference[is_inlier])

    absolute_tolerance = _MATCH_TOLERANCE * (2.5 if alignment.is_identity else 1)
    relative_tolerance = min(_MAX_ERROR, _MAX_ERROR_RATIOS[alignment.free_frame_count] * spread)
    is_absolute_match = not alignment.free_frame_count and error <= absolute_tolerance
    is_relative_match = error <= relative_tolerance and spread > _MATCH_TOLERANCE / 2
    if not (is_absolute_match or is_relative_match):
        return False
    if len(errors) < _MIN_ROBUST_POSE_COUNT:
        return True
    return _is_nonlinear_motion_matched(alignment, reference[is_inlier], other[is_inlier])


def is_significant_after_offset_search(error: float, reference: Array) -> bool:
    """Return True if an alignment `error` is significant even as the best of thousands of time offsets.

    Motion about one axis, such as a car's cornering, often matches by chance. The error must therefore be
    small relative to the off-axis motion of `reference`, or very small relative to its total motion.
    """
    spread, off_axis_spread = measure_spread(reference[select_sample_rows(len(reference))])
    return error <= max(min(0.7 * off_axis_spread, 0.25 * spread), 0.03 * spread)


def _measure_error(alignment: Alignment, reference: Array, other: Array) -> Alignment:
    """Return `alignment` with its `error` and `outlier_count` computed over all poses."""
    errors = compute_angular_distance(reference, alignment.apply(other))
    is_inlier = errors <= _compute_outlier_threshold(errors)
    return replace(alignment, error=compute_rms(errors[is_inlier]), outlier_count=int((~is_inlier).sum()))


def _select_best_alignments(groups: list[_Candidates]) -> list[Alignment]:
    """Return the alignments that tie for the lowest error within one of `groups`.

    That group is the first whose lowest error is close to the lowest error of all groups.
    """
    # Clip the errors, so that an outlier has the same cost for every candidate.
    threshold = min(_compute_outlier_threshold(group.errors).min() for group in groups)
    group_costs = [np.sqrt((np.minimum(group.errors, threshold) ** 2).mean(axis=1)) for group in groups]
    min_cost = min(costs.min() for costs in group_costs)
    acceptable_cost = max(1.5 * min_cost, min_cost + math.radians(0.7))
    group_index = next(index for index, costs in enumerate(group_costs) if costs.min() <= acceptable_cost)
    alignments = groups[group_index].alignments
    costs = group_costs[group_index]
    # The identity gets a wider margin, since noise can slightly favor another permutation.
    tie_cost = 1.2 * costs.min() + 1e-3
    limits = [acceptable_cost if alignment.is_identity else tie_cost for alignment in alignments]
    return [alignments[index] for index in costs.argsort(kind="stable") if costs[index] <= limits[index]]


def _find_drifting_alignments(permutations: _Candidates, free_frame_errors: Array) -> list[Alignment]:
    """Return the best candidates in `permutations` whose error starts small and then grows, if any.

    A free frame absorbs the mean of a drift, so `free_frame_errors` are large at the start, where
    the trajectories in fact agree. A real frame offset is present from the first pose.
    """
    window = max(1, len(free_frame_errors) // 50)
    residual = compute_rms(
        free_frame_errors[free_frame_errors <= _compute_outlier_threshold(free_frame_errors)]
    )
    initial_errors = np.median(permutations.errors[:, :window], axis=1)
    final_errors = np.median(permutations.errors[:, -window:], axis=1)
    rms_errors = np.sqrt((permutations.errors**2).mean(axis=1))
    indices = np.flatnonzero(
        (initial_errors < 0.35 * rms_errors)
        & (initial_errors < np.median(free_frame_errors[:window]) - 0.5 * residual)
        & (rms_errors < _MAX_DRIFT_RATIO * residual)
    )
    alignments = []
    for index in indices:
        drift = Drift(float(initial_errors[index]), float(final_errors[index]), residual)
        alignments.append(replace(permutations.alignments[index], drift=drift))
    if not alignments:
        return []
    return _select_best_alignments([_Candidates(alignments, permutations.errors[indices])])


def find_alignments(reference: Array, other: Array) -> list[Alignment]:
    """Return the alignments of (n, 3, 3) `other` to `reference` that tie for best, or [] if none fits.

    They have the fewest free frames that fit the data.
    """
    rows = select_sample_rows(len(reference))
    reference_sample, other_sample = reference[rows], other[rows]
    direct_groups = _CandidateSearch(reference_sample, other_sample, inverted=False).find_candidates()
    inverted_groups = _CandidateSearch(reference_sample, other_sample, inverted=True).find_candidates()
    groups = list(map(_concatenate_candidates, direct_groups, inverted_groups))
    significant_groups = [group for group in groups if _is_significant(group, reference_sample, other_sample)]
    if not significant_groups:
        return []

    best = _select_best_alignments(significant_groups)
    if best[0].free_frame_count == 2:
        # Several initial values converge to one solution, so keep only the best for each direction.
        best = list({alignment.inverted: alignment for alignment in reversed(best)}.values())[::-1]
    errors = compute_angular_distance(reference_sample, best[0].apply(other_sample))
    if best[0].free_frame_count:
        best = _find_drifting_alignments(groups[0], errors) or best
    elif len(errors) >= _MIN_ROBUST_POSE_COUNT and np.median(errors) > _MATCH_TOLERANCE / 2:
        free_frame_errors = groups[1].errors[groups[1].errors.mean(axis=1).argmin()]
        best = _find_drifting_alignments(groups[0], free_frame_errors) or best
    return [_measure_error(alignment, reference, other) for alignment in best]
