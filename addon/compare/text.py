"""Find the convention, representation and inversion under which a rotation in text matches a pose."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS
from ..core.conversions import compute_angular_distance
from ..core.diagnostics import RotationError
from ..core.formatting import format_angle
from ..core.representations import REPRESENTATIONS
from ..parser.api import find_rotation
from ..parser.candidates import AmbiguousRotationError, RotationCandidate

EXACT_TOLERANCE = math.radians(0.3)
_APPROXIMATE_TOLERANCE = math.radians(25)  # for a pose that was set manually
_MAX_HYPOTHESIS_COUNT = 4


class Hypothesis(NamedTuple):
    """One interpretation of a text, with its angular `error` from the pose in radians.

    `representation` is the ID of an explicit representation, or None for the one that the parser detects.
    """

    convention: str
    representation: str | None
    invert: bool
    error: float

    @property
    def description(self) -> str:
        parts = [CONVENTIONS[self.convention].label]
        if self.representation:
            parts.append(REPRESENTATIONS[self.representation].label)
        if self.invert:
            parts.append("inverted")
        return ", ".join(parts)

    @property
    def is_uncommon(self) -> bool:
        """True if `representation` is a rarely used Euler or axis-angle variant.

        There are so many of these variants that one of them often matches approximately by chance.
        """
        if not self.representation:
            return False
        representation = REPRESENTATIONS[self.representation]
        has_angle_first = representation.kind == "axis_angle" and representation.indices[-1] == 0
        return has_angle_first or representation.component_order in ("fixed", "moving", "rotator")

    def format_residual(self, in_degrees: bool = True) -> str:
        """Return `error` as text, such as "exact" or "6° residual"."""
        return "exact" if self.error < 2e-5 else f"{format_angle(self.error, in_degrees, 2)} residual"


def iter_interpretations(text: str, convention: str) -> Iterator[tuple[str | None, RotationCandidate]]:
    """Yield (representation ID, rotation) for each way to parse `text`. The detected one has the ID None."""
    try:
        candidate = find_rotation(text, None, convention)
        yield None, candidate
        representations = candidate.alternatives
    except AmbiguousRotationError as error:
        representations = error.options
    for representation in representations:
        with suppress(RotationError):
            yield representation.id, find_rotation(text, representation.id, convention)


def _iter_hypotheses(text: str, get_pose: Callable[[str], Array], convention: str) -> Iterator[Hypothesis]:
    """Yield one hypothesis for each distinct matrix that `text` can represent in `convention`."""
    seen_matrices = set()
    for representation, candidate in iter_interpretations(text, convention):
        pose = get_pose("blender" if candidate.is_pose else convention)
        for invert, matrix in ((False, candidate.matrix), (True, candidate.matrix.T)):
            key = (np.round(matrix, 6) + 0.0).tobytes()
            if key not in seen_matrices:
                seen_matrices.add(key)
                error = float(compute_angular_distance(pose, matrix))
                yield Hypothesis(convention, representation, invert, error)


def find_hypotheses(text: str, get_pose: Callable[[str], Array], current_convention: str) -> list[Hypothesis]:
    """Return the hypotheses under which `text` matches a pose within `EXACT_TOLERANCE`.

    If there are none, the closest approximate matches that use a common representation are returned.

    `get_pose` returns the (3, 3) rotation of the pose in a convention. `current_convention` wins ties.
    """
    conventions = sorted(CONVENTIONS, key=lambda convention: convention != current_convention)
    hypotheses = [
        hypothesis
        for convention in conventions
        for hypothesis in _iter_hypotheses(text, get_pose, convention)
    ]
    matches = [hypothesis for hypothesis in hypotheses if hypothesis.error < EXACT_TOLERANCE]
    if matches:
        matches.sort(key=lambda hypothesis: hypothesis.invert)
    else:
        matches = [
            hypothesis
            for hypothesis in hypotheses
            if hypothesis.error < _APPROXIMATE_TOLERANCE and not hypothesis.is_uncommon
        ]
        matches.sort(key=lambda hypothesis: (round(hypothesis.error, 4), hypothesis.invert))
    return matches[:_MAX_HYPOTHESIS_COUNT]
