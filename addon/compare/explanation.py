"""Explain how two sets of rotations differ: rank their alignments, each with a description and code."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, to_numeric_array
from ..core.diagnostics import RotationError
from ..core.formatting import format_angle, format_count
from ..core.polar import nearest_rotation
from ..core.statistics import measure_spread
from .alignment import Alignment, find_alignments, select_sample_rows
from .costs import compute_position_costs
from .description import DEFAULT_METADATA, DescriptionOptions, InputMetadata, describe_alignment
from .numpy_code import Operand, format_numpy_expression
from .position_error import PositionFit, fit_positions

# An alignment is approximate if its residual exceeds this fraction of the motion, clipped to these bounds.
_APPROXIMATE_FRACTION = 0.15
_APPROXIMATE_BOUNDS = math.radians(2), math.radians(8)

_DEFAULT_OPERAND = Operand()


@dataclass(frozen=True, eq=False)
class Explanation:
    """The relation reference ≈ `world` · (otherᵀ if `inverted` else other) · `local`ᵀ.

    Attributes:
        world: The (3, 3) rotation of the world frame.
        local: The (3, 3) rotation of the body frame.
        inverted: True if the other rotations are inverted first.
        error: The RMS angular error in radians, excluding outliers.
        description: A one-line summary, followed by a line for each coordinate frame and each caveat.
        code: A Python expression in `np` and `other` that performs the conversion.
        position_fit: The position errors, or None unless both inputs have positions.
    """

    world: Array
    local: Array
    inverted: bool
    error: float
    description: str
    code: str
    position_fit: PositionFit | None = field(default=None, repr=False)


class Ranking(NamedTuple):
    """A list of `explanations`, ordered from simplest to most complex.

    `cost` (see the `costs` module) and `residual` (see `Alignment.residual`) are those of the first one.
    """

    cost: float
    explanations: list[Explanation]
    residual: float = math.inf


def _describe_ambiguity(
    alignments: list[Alignment], pose_count: int, spread: float, off_axis_spread: float
) -> list[str]:
    """Return a list with one warning line if the solution is not unique, or [] otherwise.

    It is not unique if several `alignments` tie, or if the motion is insufficient to determine a free frame.
    """
    best = alignments[0]
    has_ties = len(alignments) > 1
    sentences = [f"Tied with {format_count(len(alignments) - 1, 'other explanation')}."] if has_ties else []
    if pose_count == 1:
        if has_ties:
            sentences.append("One pose cannot distinguish them.")
    elif off_axis_spread <= max(3 * best.error, np.radians(0.5)) and (has_ties or best.free_frame_count):
        cause = "too small" if spread < 3 * off_axis_spread + 1e-3 else "too close to a single axis"
        sentences.append(f"The motion is {cause} for a unique solution.")
    return [" ".join(sentences)] if sentences else []


def format_position_error(rmse: float, aligned_rmse: float, scale: float) -> str:
    """Return the position RMSE, the RMSE after similarity alignment, and that alignment's scale as text."""
    rmse_text, aligned_rmse_text = (f"{round(value, 9):.4g}" for value in (rmse, aligned_rmse))
    return f"{rmse_text} (RMSE), and {aligned_rmse_text} after similarity alignment with scale {scale:.5g}"


def _describe_drift(alignment: Alignment) -> list[str]:
    if not alignment.drift:
        return []
    initial_error = format_angle(alignment.drift.initial_error, decimals=1)
    final_error = format_angle(alignment.drift.final_error, decimals=1)
    return [f"Drift: the rotation error is {initial_error} at the start and {final_error} at the end."]


def _describe_positions(alignment: Alignment, position_fit: PositionFit | None) -> list[str]:
    if not position_fit:
        return []
    lines = []
    transform = position_fit.transform
    if transform.is_mirrored:
        lines.append("The positions are also negated, which indicates a change of handedness.")
    elif not transform.matches_alignment:
        subject = "The inversion" if np.array_equal(transform.matrix, alignment.world) else "This"
        lines.append(f"{subject} applies to the rotations only, not to the positions.")
    error = format_position_error(position_fit.rmse, position_fit.aligned_rmse, position_fit.scale)
    return [*lines, f"Position error: {error}."]


def _qualify_summary(
    summary: str, alignment: Alignment, position_fit: PositionFit | None, options: DescriptionOptions
) -> str:
    """Return `summary`, corrected if it would wrongly state that the inputs are the same.

    That happens if `alignment` is the identity but has drift, or if `position_fit` shows different positions.
    """
    if not alignment.is_identity:
        return summary
    if alignment.drift:
        return f"{options.prefix} other starts in the reference's axes, and drifts."
    if position_fit and (position_fit.transform.is_mirrored or not position_fit.is_equal):
        verb = "approximately match" if options.is_approximate else "match"
        return f"{options.prefix} other's rotations {verb} the reference's, but its positions differ."
    return summary


def _format_code(alignment: Alignment, position_fit: PositionFit | None, operand: Operand) -> str:
    if position_fit and not position_fit.transform.matches_alignment:
        return format_numpy_expression(alignment, Operand(expression=f"{operand.expression}[..., :3, :3]"))
    is_mirrored = bool(position_fit and position_fit.transform.is_mirrored)
    return format_numpy_expression(alignment, operand, is_mirrored)


def rank_explanations(
    reference: Array,
    other: Array,
    metadata: tuple[InputMetadata, InputMetadata] = DEFAULT_METADATA,
    *,
    prefix: str = "The",
    positions: tuple[Array, Array] | None = None,
    operand: Operand = _DEFAULT_OPERAND,
) -> Ranking:
    """Explain how the (n, 3, 3) rotations `other` differ from `reference`.

    Args:
        reference: The reference rotations.
        other: The rotations of the same poses, in unknown coordinate frames.
        metadata: What is known about the reference and the other.
        prefix: The start of each summary.
        positions: The (n, 3) positions of the reference and the other.
        operand: The input of each explanation's `code`.
    """
    alignments = find_alignments(reference, other)
    if not alignments:
        return Ranking(math.inf, [])
    pose_count = len(reference)
    spread, off_axis_spread = measure_spread(reference[select_sample_rows(pose_count)])
    is_approximate = bool(
        alignments[0].residual > np.clip(_APPROXIMATE_FRACTION * spread, *_APPROXIMATE_BOUNDS)
    )
    options = DescriptionOptions(
        prefix=prefix,
        is_approximate=is_approximate,
        can_name_convention=len(alignments) == 1 and not is_approximate,
        can_invert_reference=pose_count > 1,
    )
    caveats = _describe_ambiguity(alignments, pose_count, spread, off_axis_spread)
    if is_approximate:
        caveats.append("The residual is large, so this explains only part of the difference.")
    position_fits = [
        fit_positions(alignment, *positions, other) if positions else None for alignment in alignments
    ]
    position_costs = compute_position_costs(position_fits)

    candidates = []
    for alignment, position_fit, position_cost in zip(alignments, position_fits, position_costs, strict=True):
        cost, (summary, *frame_lines) = describe_alignment(alignment, metadata, options)
        lines = [
            _qualify_summary(summary, alignment, position_fit, options),
            *frame_lines,
            *_describe_drift(alignment),
            *_describe_positions(alignment, position_fit),
            *caveats,
        ]
        if alignment.outlier_count:
            lines.append(f"{alignment.outlier_count} of {pose_count} poses are outliers.")
        explanation = Explanation(
            world=alignment.world + 0.0,  # Adding zero copies the array and converts -0.0 to 0.0.
            local=alignment.local + 0.0,
            inverted=alignment.inverted,
            error=alignment.error,
            description="\n".join(lines),
            code=_format_code(alignment, position_fit, operand),
            position_fit=position_fit,
        )
        ranking = Ranking(cost + alignment.free_frame_count, [explanation], alignment.residual)
        candidates.append((cost + position_cost, ranking))
    rankings = [ranking for _, ranking in sorted(candidates, key=lambda candidate: candidate[0])]
    return rankings[0]._replace(explanations=[ranking.explanations[0] for ranking in rankings])


def _validate_rotations(matrices: ArrayLike, parameter_name: str) -> Array:
    """Return the (n, 3, 3) rotations of `matrices`. Errors name `parameter_name`."""
    try:
        rotations = nearest_rotation(matrices)
    except RotationError as error:
        raise RotationError(f"Invalid `{parameter_name}`: {error}") from None
    if rotations.ndim > 3 or not rotations.size:
        raise RotationError(
            f"Expected one matrix or a non-empty list of matrices as `{parameter_name}`, "
            f"got shape {np.shape(matrices)}"
        )
    return rotations.reshape(-1, 3, 3)


def explain_difference(reference: ArrayLike, other: ArrayLike) -> list[Explanation]:
    """Find the changes of coordinate frames that convert `other` to `reference`.

    Every axis permutation of the world frame and of the body frame is tested, with and without inversion. If
    none fits, an arbitrary rotation is fitted to the world frame, the body frame, or both.

    Args:
        reference: One matrix or n matrices, each of shape (3, 3), (3, 4) or (4, 4).
        other: The same poses from another source. Positions are compared if both arguments have them.

    Returns:
        The explanations that tie for best, simplest first, or [] if none fits better than chance. Each has
        `world` and `local` (3, 3), `inverted`, `error` (RMS, in radians), `description` and `code`.

    Raises:
        RotationError: An argument is empty, has an invalid shape or contains a matrix with no rotation, or
            the arguments have different lengths.
    """
    reference_rotations = _validate_rotations(reference, "reference")
    other_rotations = _validate_rotations(other, "other")
    pose_count = len(reference_rotations)
    if len(other_rotations) != pose_count:
        raise RotationError(
            f"Expected {pose_count} rotations in `other` to match `reference`, got {len(other_rotations)}"
        )
    reference_matrices = to_numeric_array(reference, "matrix")
    other_matrices = to_numeric_array(other, "matrix")
    positions = (
        reference_matrices[..., :3, 3:].reshape(pose_count, -1),
        other_matrices[..., :3, 3:].reshape(pose_count, -1),
    )
    has_positions = all(array.size and (np.abs(array) < 1e100).all() for array in positions)
    operand = Operand(
        shape=(other_matrices.shape[-2], other_matrices.shape[-1]),
        expression="other" if isinstance(other, np.ndarray) else "np.array(other)",
    )
    ranking = rank_explanations(
        reference_rotations, other_rotations, positions=positions if has_positions else None, operand=operand
    )
    return ranking.explanations
