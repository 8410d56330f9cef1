"""Detection of files whose rows belong to several bodies."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conversions import axis_angle_from_matrix, compute_angular_distance
from .model import Indices, Trajectory

_MAX_SAMPLE_SIZE = 1000
_MIN_SAMPLE_SIZE = 3
_MAX_INTERLEAVED_BODY_COUNT = 8


class Bodies(NamedTuple):
    """A partition of a trajectory's rows by body."""

    keys: list[str]  # row filters such as "name=left", in order of first appearance
    body_indices: Indices  # for each row, an index into `keys`

    def find_rows(self, key: str) -> Indices:
        """Return the indices of the rows of the body `key`."""
        return np.flatnonzero(self.body_indices == self.keys.index(key))


def _group_rows(columns: Mapping[str, Sequence[str]]) -> Bodies:
    """Return one body for each distinct combination of values in `columns`."""
    index_by_cells: dict[tuple[str, ...], int] = {}
    body_indices = np.array(
        [
            index_by_cells.setdefault(cells, len(index_by_cells))
            for cells in zip(*columns.values(), strict=True)
        ]
    )
    keys = [
        ",".join(f"{name}={cell.strip()}" for name, cell in zip(columns, cells, strict=True))
        for cells in index_by_cells
    ]
    return Bodies(keys, body_indices)


def _has_jumps_between_bodies(
    compute_distances: Callable[[Indices, Indices], Array], bodies: Bodies, margin: float
) -> bool:
    """True if adjacent rows of different bodies are much farther apart than successive rows of one body.

    `compute_distances` takes two arrays of row indices. `margin` is in the unit of its result.
    """
    first_body_rows = bodies.find_rows(bodies.keys[0])
    previous_rows, next_rows = first_body_rows[:-1], first_body_rows[1:]
    gaps = np.flatnonzero(next_rows - previous_rows > 1)[:_MAX_SAMPLE_SIZE]
    if len(gaps) >= _MIN_SAMPLE_SIZE:
        distance_within = np.median(compute_distances(previous_rows[gaps], next_rows[gaps]))
    else:
        distances = compute_distances(previous_rows[:_MAX_SAMPLE_SIZE], next_rows[:_MAX_SAMPLE_SIZE])
        distance_within = distances.max()
    transitions = np.flatnonzero(np.diff(bodies.body_indices))[:_MAX_SAMPLE_SIZE]
    distance_between = np.median(compute_distances(transitions, transitions + 1))
    return bool(distance_between > 2 * distance_within + margin)


def _are_distinct_bodies(trajectory: Trajectory, bodies: Bodies) -> bool:
    """True if the groups in `bodies` share timestamps, or the poses are discontinuous between them.

    A state column, such as a flight mode, also has few distinct values, but meets neither condition.
    """
    first_body_rows = bodies.find_rows(bodies.keys[0])
    if len(first_body_rows) < 2:
        return False
    sample_times = trajectory.sample_times
    if sample_times is not None:
        if len(np.unique(sample_times[first_body_rows])) < 0.9 * len(first_body_rows):
            return False
        duplicate_count = len(sample_times) - len(np.unique(sample_times))
        minority_row_count = len(trajectory) - np.bincount(bodies.body_indices).max()
        if 2 * duplicate_count >= minority_row_count >= _MIN_SAMPLE_SIZE:
            return True
        if 4 * duplicate_count >= len(trajectory):
            return True
        if np.count_nonzero(np.diff(bodies.body_indices)) < 2 * len(bodies.keys):
            return False  # The groups are consecutive in time.
    rotations, positions = trajectory.rotations, trajectory.positions
    if _has_jumps_between_bodies(
        lambda start, end: compute_angular_distance(rotations[start], rotations[end]), bodies, margin=0.01
    ):
        return True
    if positions is None:
        return False
    margin = 0.01 * float(np.ptp(np.nan_to_num(positions), axis=0).max())
    return _has_jumps_between_bodies(
        lambda start, end: np.linalg.norm(positions[start] - positions[end], axis=1), bodies, margin
    )


def find_bodies(trajectory: Trajectory, columns: Mapping[str, Sequence[str]]) -> Bodies | None:
    """Return the partition of `trajectory` by body, or None if it has only one body.

    `columns` maps the name of each possible body identifier column to its cells. Each column is tried alone,
    and then all of them together.
    """
    value_counts = {name: len(set(cells)) for name, cells in columns.items()}
    categorical_names = [name for name in columns if 1 < value_counts[name] <= len(trajectory) / 2]
    combinations = [[name] for name in sorted(categorical_names, key=lambda name: -value_counts[name])]
    if len(categorical_names) > 1:
        combinations.append(categorical_names)
    for names in combinations:
        bodies = _group_rows({name: columns[name] for name in names})
        if _are_distinct_bodies(trajectory, bodies):
            return bodies
    return None


def _has_conflicting_rotations(rotations: Array, sample_times: Array) -> bool:
    """True if many adjacent rows have equal `sample_times` but `rotations` more than 20° apart."""
    rows = np.flatnonzero(np.diff(sample_times) == 0)
    if 4 * len(rows) < len(rotations):
        return False
    rows = rows[:_MAX_SAMPLE_SIZE]
    return bool(np.median(compute_angular_distance(rotations[rows], rotations[rows + 1])) > np.radians(20))


def _has_interleaved_rotations(rotations: Array) -> bool:
    """True if `rotations` appear to alternate between several bodies.

    In that case most rotations differ greatly from the next row, but are close to the rotation at most
    `_MAX_INTERLEAVED_BODY_COUNT` rows later.
    """
    max_lag = _MAX_INTERLEAVED_BODY_COUNT
    if len(rotations) < 2 * max_lag:
        return False
    rows = np.unique(np.linspace(0, len(rotations) - max_lag - 1, _MAX_SAMPLE_SIZE, dtype=int))
    step_angles, *lagged_angles = (
        compute_angular_distance(rotations[rows], rotations[rows + lag]) for lag in range(1, max_lag + 1)
    )
    step_axes, _ = axis_angle_from_matrix(rotations[rows].swapaxes(1, 2) @ rotations[rows + 1])
    is_constant_spin = np.linalg.norm(step_axes.mean(axis=0)) > 0.9 and np.median(step_angles) < 3
    is_periodic = np.median(step_angles - 4 * np.min(lagged_angles, axis=0)) > np.radians(5)
    return bool(is_periodic and not is_constant_spin)


def has_mixed_bodies(trajectory: Trajectory) -> bool:
    """True if `trajectory` is a time series whose rotations alone indicate several bodies."""
    rotations, sample_times = trajectory.rotations, trajectory.sample_times
    if sample_times is None:
        return False
    return _has_conflicting_rotations(rotations, sample_times) or _has_interleaved_rotations(rotations)
