"""Conversion of raw row batches to rotation matrices, with per-row validation."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, create_warning, suggest_options
from ..core.polar import MAX_SKEW, classify_matrices, compute_skew, describe_defect
from ..core.representations import COLUMN_MAJOR, exceeds_full_revolution
from .model import Indices, select_items
from .table import (
    RawBatch,
    RowError,
    RowErrorKind,
    Schema,
    has_translation_in_last_column,
    has_translation_in_last_row,
    is_invalid_pose,
)
from .timestamps import parse_approximate_times

_MAX_QUATERNION_NORM_ERROR = 0.05


class RowBatch(NamedTuple):
    """Rows that contain a valid rotation, in the file's axes and pose direction."""

    lines: NDArray[np.int64]  # (n,) line numbers
    values: Array  # (n, k) stored components of the rotation
    positions: Array  # (n, 2) or (n, 3), or (n, 0) if the file has none
    matrices: Array  # (n, 3, 3), possibly scaled, and NaN for a zero-scale row of `report` output
    cells: dict[int, list[str]]  # the text of each column in `Schema.text_columns`
    flags: dict[int, frozenset[str]]  # by row index, from the flags column of `report` output

    def select_rows(self, rows: Indices) -> "RowBatch":
        """Return a batch with only the rows at the indices `rows`, in that order."""
        flags = {}
        if self.flags:
            flags = {index: self.flags[row] for index, row in enumerate(rows.tolist()) if row in self.flags}
        return RowBatch(
            lines=self.lines[rows],
            values=self.values[rows],
            positions=self.positions[rows],
            matrices=self.matrices[rows],
            cells={column: select_items(cells, rows) for column, cells in self.cells.items()},
            flags=flags,
        )


def concatenate_batches(batches: Sequence[RowBatch]) -> RowBatch:
    """Return the rows of all `batches` as one batch, without their flags."""
    return RowBatch(
        lines=np.concatenate([batch.lines for batch in batches]),
        values=np.concatenate([batch.values for batch in batches]),
        positions=np.concatenate([batch.positions for batch in batches]),
        matrices=np.concatenate([batch.matrices for batch in batches]),
        cells={
            column: list(chain.from_iterable(batch.cells[column] for batch in batches))
            for column in batches[0].cells
        },
        flags={},
    )


def _has_non_unit_norm(quaternions: Array) -> NDArray[np.bool_]:
    """Return an (n,) mask of the (n, 4) `quaternions` whose norm is not approximately 1."""
    norms: Array = np.sqrt(np.einsum("ni,ni->n", quaternions, quaternions))
    return np.abs(norms - 1) > _MAX_QUATERNION_NORM_ERROR


@np.errstate(all="ignore")
def _find_invalid_rotations(schema: Schema, values: Array, matrices: Array) -> dict[int, str]:
    """Return an error message for each row index whose `values` are not a rotation.

    If a row fails several checks, the last one determines the message.
    """
    candidate = schema.candidate
    kind = schema.representation.kind
    messages = {}
    non_finite_message = "the axis is zero" if kind == "axis_angle" else "the values define no rotation"
    checks = [(~np.isfinite(matrices).all(axis=(1, 2)), non_finite_message)]
    if kind == "matrix":
        classification = classify_matrices(matrices.transpose(1, 2, 0).copy())
        for row in np.flatnonzero(classification.is_invalid).tolist():
            messages[row] = f"the matrix {describe_defect(classification, row)}"
        checks.append(
            (is_invalid_pose(schema.representation, values), "the 4×4 matrix does not end in 0 0 0 1")
        )
        if candidate.requires_orthogonal:
            is_skewed = (compute_skew(matrices) > MAX_SKEW) & ~classification.is_invalid
            checks.append((is_skewed, "the matrix is far from any rotation"))
    elif kind == "quaternion":
        if not candidate.has_rotation_names:
            checks.append(
                (
                    _has_non_unit_norm(values / candidate.quaternion_norm),
                    "the values are not a unit quaternion",
                )
            )
        checks.append((~values.any(axis=1), "the quaternion is zero"))
    checks.append((~np.isfinite(values).all(axis=1), "a value is not finite"))
    for is_invalid, message in checks:
        messages.update(dict.fromkeys(np.flatnonzero(is_invalid).tolist(), message))
    return messages


def validate_batch(batch: RawBatch, schema: Schema, convention: str) -> tuple[RowBatch, list[RowError]]:
    """Return the rows of `batch` that contain a valid rotation, and an error for each other row."""
    values, positions = np.hsplit(batch.values, [len(schema.candidate.columns)])
    matrices = schema.representation.to_matrices(values, convention)
    if isinstance(batch.line_numbers, range):  # NumPy converts a range slowly.
        lines = batch.line_numbers[0] + np.arange(len(values))
    else:
        lines = np.array(batch.line_numbers, np.int64)
    rows = RowBatch(lines, values, positions, matrices, batch.cells, batch.flags)

    errors = list(batch.errors)
    messages = _find_invalid_rotations(schema, values, matrices)
    invalid_rows = [row for row in messages if "collapsed" not in batch.flags.get(row, ())]
    for row in invalid_rows:
        is_gap = np.isnan(values[row]).all()  # Some trackers write NaN instead of empty cells.
        kind = RowErrorKind.GAP if is_gap else RowErrorKind.MALFORMED
        errors.append(RowError(batch.line_numbers[row], messages[row], kind))
    if invalid_rows:
        rows = rows.select_rows(np.delete(np.arange(len(values)), invalid_rows))
    return rows, errors


def find_invalid_times(rows: RowBatch, schema: Schema) -> list[RowError]:
    """Return an error for each of `rows` whose timestamp is empty or cannot be parsed."""
    time_column = schema.roles.time_column
    if not time_column:
        return []
    errors = {}
    for column in (time_column.fraction_column, time_column.column):
        if column is None:
            continue
        cells = rows.cells[column]
        for row in np.flatnonzero(np.isnan(parse_approximate_times(cells))).tolist():
            actual = f"{cells[row][:30]!r}, not a number" if cells[row].strip() else "empty"
            errors[row] = RowError(
                int(rows.lines[row]), f"the time is {actual}", RowErrorKind.INVALID_TIMESTAMP
            )
    return list(errors.values())


class WarningCollector:
    """Accumulates the warnings that depend on the values of all rows, one batch at a time."""

    def __init__(self, schema: Schema, location_unit: str, is_representation_explicit: bool) -> None:
        self._schema = schema
        self._location_unit = location_unit
        self._is_representation_explicit = is_representation_explicit
        self._warnings: dict[str, Diagnostic] = {}  # at most one per topic
        candidate = schema.candidate
        is_order_known = (
            is_representation_explicit or candidate.has_rotation_names or candidate.requires_orthogonal
        )
        if len(candidate.columns) == 16 and not is_order_known:
            self._warnings["matrix_order"] = create_warning(
                "Assumed row-major matrices, since no translation indicates the order",
                suggest_options("If they are column-major", form=COLUMN_MAJOR.id),
            )

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self._warnings.values())

    def add_rows(self, rows: RowBatch) -> None:
        """Update the warnings with the evidence in `rows`."""
        values = rows.values
        candidate = self._schema.candidate
        representation = self._schema.representation
        if (
            "matrix_order" in self._warnings
            and (has_translation_in_last_row(values) | has_translation_in_last_column(values)).any()
        ):
            del self._warnings["matrix_order"]
        is_radians_assumed = representation.unit == "radians" and not self._is_representation_explicit
        if is_radians_assumed and sum(map(exceeds_full_revolution, values.T)) > 1:
            self._warnings["unit"] = create_warning(
                "The angles exceed 2π radians",
                suggest_options("If they are degrees", form=representation.with_unit("degrees").id),
            )
        # Any nonzero quaternion defines a rotation, but a non-unit one may come from a summary row.
        if representation.kind == "quaternion":
            is_outlier = _has_non_unit_norm(
                values / candidate.quaternion_norm if candidate.quaternion_norm > 99 else values
            )
            self._add_scale_warning(rows.lines[is_outlier], "Some quaternions are far from unit length")
        elif representation.kind == "matrix" and candidate.is_searched:
            is_scaled = (np.abs(values) > 1.5).any(axis=1)
            self._add_scale_warning(rows.lines[is_scaled], "Some matrices are scaled")

    def _add_scale_warning(self, lines: NDArray[np.int64], message: str) -> None:
        """Record a warning with `message` and the first of `lines`, unless a scale warning already exists."""
        if len(lines):
            warning = create_warning(f"{message}, the first on {self._location_unit} {lines[0]}")
            self._warnings.setdefault("scale", warning)
