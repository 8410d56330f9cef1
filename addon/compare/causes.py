"""Find why associated rows differ: a change of coordinate frames, or a wrong angle representation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conversions import compute_angular_distance
from ..core.representations import REPRESENTATIONS, Representation
from ..core.statistics import measure_spread
from ..trajectory.model import Indices
from .association import Association
from .explanation import Explanation, rank_explanations
from .inputs import ComparisonInput, Interpretation
from .numpy_code import Operand

NEGLIGIBLE_ERROR = math.radians(0.05)

_MAX_SAMPLE_SIZE = 200
_MAX_ERROR_RATIO = 0.2  # the maximum ratio of error to motion for an alternative interpretation

Interpretations = tuple[Interpretation | None, Interpretation | None]
"""The interpretations of the reference and the other. None means as loaded."""

AS_LOADED: Interpretations = (None, None)


class Cause(NamedTuple):
    """The explanations for an association, under one interpretation of each input.

    Attributes:
        cost: The complexity of the first explanation, as defined in `costs`.
        residual: The error of the first explanation without its mean drift, or infinity if there is none.
    """

    association: Association
    interpretations: Interpretations
    cost: float
    explanations: list[Explanation]
    residual: float

    def is_more_accurate_than(self, other: "Cause") -> bool:
        """Return True if `residual` is significantly lower than that of `other`."""
        return self.residual < min(0.7 * other.residual, other.residual - 2 * NEGLIGIBLE_ERROR)


def _explain_association(
    inputs: Sequence[ComparisonInput], association: Association, interpretations: Interpretations = AS_LOADED
) -> Cause:
    reference, other = inputs
    reference_rows, other_rows = association.rows
    reference_positions = reference.get_positions(interpretations[0], reference_rows)
    other_positions = other.get_positions(interpretations[1], other_rows)
    positions = None
    if reference_positions is not None and other_positions is not None:
        positions = reference_positions, other_positions
    ranking = rank_explanations(
        reference.get_rotations(interpretations[0], reference_rows),
        other.get_rotations(interpretations[1], other_rows),
        (reference.metadata, other.metadata),
        prefix="With that option, the" if any(interpretations) else "The",
        positions=positions,
        operand=Operand(other.schema.shape, accepts_rotations=True),
    )
    return Cause(association, interpretations, ranking.cost, ranking.explanations, ranking.residual)


def _compute_relative_angles(rotations: Array) -> Array:
    """Return angles between pairs of `rotations`, which are invariant to changes of coordinate frames."""
    shifted_rotations = np.roll(rotations, len(rotations) // 3 or 1, axis=0)
    angles: Array = compute_angular_distance(rotations, shifted_rotations)
    return angles


def _compute_fingerprint(rotations: Array) -> bytes:
    return bytes((rotations.round(7) + 0.0).tobytes())


def _shortlist_interpretations(
    input_: ComparisonInput, rows: Indices, expected_rotations: Array, max_error: float
) -> list[Interpretation]:
    """Return the distinct interpretations of `rows` whose relative angles best match `expected_rotations`."""
    expected_angles = _compute_relative_angles(expected_rotations)
    residuals = {}
    fingerprints = {_compute_fingerprint(input_.rotations[rows])}
    for interpretation in input_.list_interpretations():
        rotations = input_.get_rotations(interpretation, rows)
        # Reordering columns is equivalent to permuting axes, so accept it only if no alignment is needed.
        if (
            interpretation.columns
            and np.median(compute_angular_distance(rotations, expected_rotations)) > max_error
        ):
            continue
        fingerprint = _compute_fingerprint(rotations)
        if fingerprint not in fingerprints:
            fingerprints.add(fingerprint)
            residuals[interpretation] = np.median(
                np.abs(_compute_relative_angles(rotations) - expected_angles)
            )
    max_residual = 1.4 * min(residuals.values(), default=0) + NEGLIGIBLE_ERROR / 5
    return [interpretation for interpretation, residual in residuals.items() if residual <= max_residual]


def _normalize_unit(representation: Representation) -> Representation:
    """Return `representation` in degrees, with the default Euler order made explicit."""
    in_degrees = representation.with_unit("degrees")
    is_default_euler = in_degrees == REPRESENTATIONS["euler_degrees"]
    return REPRESENTATIONS["euler_xyz_degrees"] if is_default_euler else in_degrees


def _list_differences(input_: ComparisonInput, interpretation: Interpretation) -> list[str]:
    """Return which of "order" and "unit" differ between `interpretation` and `input_` as loaded."""
    loaded_representation = input_.schema.representation
    differences = []
    if interpretation.columns or _normalize_unit(interpretation.representation) != _normalize_unit(
        loaded_representation
    ):
        differences.append("order")
    if interpretation.representation.unit != loaded_representation.unit:
        differences.append("unit")
    return differences


def _compute_interpretation_cost(input_: ComparisonInput, interpretation: Interpretation) -> float:
    """Return the cost of applying `interpretation` to `input_`, which is higher for unusual ones."""
    representation = interpretation.representation
    is_proper_euler = (
        representation.component_order == "moving" and len(set(representation.id.split("_")[1])) < 3
    )
    penalty = len(_list_differences(input_, interpretation))
    penalty += 1 if representation.component_order in ("fixed", "rotator") or is_proper_euler else 0
    penalty += 2 if interpretation.columns else 0
    penalty += 4 if representation.unit != input_.likely_unit else 0
    return 0.65 + 0.05 * penalty + (0 if input_.name == "other" else 0.01)


def _find_interpretation_causes(inputs: Sequence[ComparisonInput], association: Association) -> list[Cause]:
    """Return the causes that use an alternative interpretation, evaluated on a sample of `association`.

    Many interpretations are tested, so each must fit closely.
    """
    sample_size = min(_MAX_SAMPLE_SIZE, association.pair_count)
    indices = np.linspace(0, association.pair_count - 1, sample_size).astype(int)
    sample = association._replace(rows=(association.rows[0][indices], association.rows[1][indices]))
    causes = []
    for index in (1, 0):
        input_ = inputs[index]
        if not input_.has_angles:
            continue
        expected_rotations = inputs[1 - index].rotations[sample.rows[1 - index]]
        spread = measure_spread(expected_rotations)[0] if sample_size >= 8 else 0
        max_error = max(_MAX_ERROR_RATIO * spread, NEGLIGIBLE_ERROR)
        for interpretation in _shortlist_interpretations(
            input_, sample.rows[index], expected_rotations, max_error
        ):
            interpretations = (None, interpretation) if index else (interpretation, None)
            cause = _explain_association(inputs, sample, interpretations)
            if cause.residual < max_error:
                cost = cause.cost + _compute_interpretation_cost(input_, interpretation)
                causes.append(cause._replace(cost=cost))
    return causes


def _get_reinterpreted_input(
    inputs: Sequence[ComparisonInput], cause: Cause
) -> tuple[ComparisonInput, Interpretation]:
    pairs = zip(inputs, cause.interpretations, strict=True)
    return next((input_, interpretation) for input_, interpretation in pairs if interpretation)


def _add_suggestions(inputs: Sequence[ComparisonInput], cause: Cause, tied_causes: list[Cause]) -> Cause:
    """Return `cause` with the command-line options that select its interpretation added to each description.

    The options for up to three of `tied_causes` are listed as alternatives that fit equally well.
    """
    input_, interpretation = _get_reinterpreted_input(inputs, cause)
    correct = interpretation.representation
    loaded_representation = input_.schema.representation
    differences = _list_differences(input_, interpretation)
    if differences == ["unit"]:
        problem = f"are in {correct.unit}, but were read as {loaded_representation.unit}"
    elif "rotation_vector" in (correct.kind, loaded_representation.kind):
        problem = "were read in the wrong representation"
    else:
        problem = f"were read in the wrong {' and '.join(differences)}"
    header = [
        f"The {input_.name}'s angles {problem}.",
        f"To read them as {correct.label}, pass {input_.format_flags(interpretation)}",
    ]
    tied_flags = []
    for tied_cause in tied_causes[:3]:
        tied_input, tied_interpretation = _get_reinterpreted_input(inputs, tied_cause)
        tied_flags.append(tied_input.format_flags(tied_interpretation))
    footer = [f"The data fits equally well with {' or '.join(tied_flags)}"] if tied_flags else []
    explanations = [
        replace(explanation, description="\n".join([*header, explanation.description, *footer]))
        for explanation in cause.explanations
    ]
    return cause._replace(explanations=explanations)


def find_cause(inputs: Sequence[ComparisonInput], association: Association) -> Cause:
    """Return the cause of the difference between the rows of `inputs` that `association` pairs.

    The angles of one input are reinterpreted if that gives a more accurate or a simpler explanation.
    """
    as_loaded = _explain_association(inputs, association)
    if as_loaded.cost == 0 and as_loaded.residual < NEGLIGIBLE_ERROR:
        return as_loaded
    candidates = _find_interpretation_causes(inputs, association)
    if not candidates:
        return as_loaded
    most_accurate = min(candidates, key=lambda candidate: candidate.residual)
    simplest, *runners_up = sorted(
        (candidate for candidate in candidates if not most_accurate.is_more_accurate_than(candidate)),
        key=lambda candidate: candidate.cost,
    )
    cause = _explain_association(inputs, association, simplest.interpretations)._replace(cost=simplest.cost)
    is_more_accurate = cause.is_more_accurate_than(as_loaded)
    is_simpler = cause.cost < as_loaded.cost and cause.residual <= 1.2 * as_loaded.residual + NEGLIGIBLE_ERROR
    if not (is_more_accurate or is_simpler) or not cause.explanations:
        return as_loaded
    tied_causes = [candidate for candidate in runners_up if candidate.cost < cause.cost + 0.15]
    cause = _add_suggestions(inputs, cause, tied_causes)
    if is_more_accurate or as_loaded.cost > cause.cost + 0.6:
        return cause
    # Some Euler orders differ from others by exactly an axis permutation, so both explanations are valid.
    return cause._replace(explanations=cause.explanations + as_loaded.explanations)
