"""Complexity costs that order explanations with equal errors. The lowest cost comes first.

The identity costs 0, and each independent difference adds about 1. The small terms only break ties.
"""

from .alignment import Alignment
from .convention_pairs import ConventionPair
from .position_error import PositionFit

SIGNIFICANT_COST_DIFFERENCE = 0.2
COST_TIE_TOLERANCE = 0.01

_INVERSION_COST = 1
_CONVENTION_COST = 1
_WORLD_FRAME_COST = 1.5
_BODY_FRAME_COST = 1.6
_EXTRA_WORLD_FRAME_COST = 1.6  # for a world frame that the convention does not explain
_UNNAMED_CONVENTION_COST = 0.01
_QUATERNION_ORDER_COST = 1.45
_ROTATIONS_ONLY_COST = 1
_POSITION_MISMATCH_COST = 10


def compute_alignment_cost(alignment: Alignment, pair: ConventionPair | None, is_unnamed: bool) -> float:
    """Return the complexity cost of `alignment`.

    `pair` is the pair of conventions that explains it, or None. `is_unnamed` is True if the description will
    omit the names of those conventions.
    """
    cost = 0.0
    if pair:
        cost += _CONVENTION_COST + pair.rank / 10
        if alignment.changes_world and not pair.explains_world:
            cost += _EXTRA_WORLD_FRAME_COST
        if is_unnamed:
            cost += _UNNAMED_CONVENTION_COST
    else:
        if alignment.changes_world:
            cost += _WORLD_FRAME_COST
        if alignment.changes_local:
            cost += _BODY_FRAME_COST
    return cost + _INVERSION_COST if alignment.inverted else cost


def is_single_convention_cost(cost: float) -> bool:
    """Return True if `cost` is that of a change of convention with no other difference."""
    return _CONVENTION_COST <= cost < _WORLD_FRAME_COST


def compute_quaternion_order_cost(
    remainder: Alignment, remainder_cost: float, is_order_declared: bool, is_reference: bool
) -> float:
    """Return the cost of a wrong quaternion order. `remainder` is the difference after correcting it."""
    remainder_complexity = 0.0
    if remainder.changes_world or remainder.changes_local:
        remainder_complexity += 1
    if remainder.inverted:
        remainder_complexity += _INVERSION_COST
    if remainder.free_world:
        remainder_complexity += 0.5
    cost = _QUATERNION_ORDER_COST + remainder_complexity + remainder_cost / 100
    if is_order_declared:
        cost += 0.02
    return cost + 0.001 if is_reference else cost


def compute_position_costs(position_fits: list[PositionFit | None]) -> list[float]:
    """Return an additional cost for each of `position_fits`.

    The fits belong to alignments with equal rotation errors. The costs favor those that also fit the
    positions.
    """
    max_correlation = max((fit.correlation for fit in position_fits if fit), default=0)

    def compute_cost(fit: PositionFit | None) -> float:
        if not fit or max_correlation < 0.9:
            return 0
        if fit.correlation < max_correlation - 0.05:
            return _POSITION_MISMATCH_COST
        return 0 if fit.transform.matches_alignment else _ROTATIONS_ONLY_COST

    return list(map(compute_cost, position_fits))
