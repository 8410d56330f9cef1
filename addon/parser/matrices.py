"""Interpretation of a number group as a matrix: its shape, and row-major or column-major order."""

import re

import numpy as np

from ..core.diagnostics import RotationError
from ..core.formatting import format_count, join_words
from ..core.polar import MAX_SKEW, compute_skew
from ..core.representations import filter_by_kind
from .arithmetic import Number
from .candidates import (
    MAX_MAGNITUDE,
    RotationCandidate,
    candidate_from_matrix,
    get_finite_values,
    split_into_rows,
)
from .dialects import DIALECTS
from .dialects.base import ParseContext
from .number_groups import NumberGroup

_Rows = list[list[Number]]

_ORDER_PHRASE = re.compile(r"(?i)\b(col|row)(?:umn)?[- _]?major|\b(col)umns\W*\Z")
_ORTHOGONALITY_TOLERANCE = 0.05


def is_camera_matrix(group: NumberGroup) -> bool:
    """Return True if `group` has the structure of a camera's intrinsic or projection matrix."""
    if len(group.numbers) not in (9, 12):
        return False
    values = np.reshape([number.value for number in group.numbers], (3, -1))
    (fx, _, cx), (below_diagonal, _, cy), last_row = values[:, :3]
    return bool(fx > 2 and cx and cy and below_diagonal == 0 and last_row.tolist() == [0, 0, 1])


def is_rigid_transform(group: NumberGroup) -> bool:
    """Return True if the numbers of `group` are a 3×3, 3×4 or 4×4 rotation, with or without uniform scale.

    A diagonal matrix needs the last row of a 4×4 and unit scale, since it may be a scale or a covariance.
    """
    values = np.array([number.value for number in group.numbers])
    if len(values) not in (9, 12, 16) or not (np.abs(values) < MAX_MAGNITUDE).all():
        return False
    linear = values.reshape(4 if len(values) == 16 else 3, -1)[:3, :3]
    gram = linear.T @ linear
    squared_scale = gram.trace() / 3
    if np.array_equal(linear, np.diag(linear.diagonal())):
        return len(values) == 16 and values[-1] == 1 and np.allclose(gram, np.eye(3))
    return bool(np.abs(gram - squared_scale * np.eye(3)).max() < _ORTHOGONALITY_TOLERANCE * squared_scale)


def _remove_data_frame_index(rows: _Rows) -> _Rows:
    """Remove the numbered header row and index column from `rows`, if they are a printed data frame."""
    header = [number.value for number in rows[0]]
    index = [row[0].value for row in rows[1:]]
    if header != list(range(len(header))) or index != list(range(len(index))):
        return rows
    return [row[1:] for row in rows[1:]] if len(rows) > 2 and len(rows[-1]) == len(header) + 1 else rows


def _compute_rows_skew(rows: _Rows) -> float:
    """Return the skew of the upper-left 3×3 block of `rows`."""
    linear = np.array([[number.value for number in row[:3]] for row in rows[:3]], float)
    return float(compute_skew(linear[np.newaxis])[0])


def _split_twelve_numbers(numbers: list[Number]) -> tuple[_Rows, str]:
    """Split 12 `numbers` into matrix rows, using the first layout whose axes are orthogonal.

    Return the rows, and a description of a separately listed position or "".
    """
    layouts = [
        (split_into_rows(numbers), ""),
        (split_into_rows(numbers[:9]), "then a position"),
        (split_into_rows(numbers[3:]), "after a position"),
    ]
    for rows, position_text in layouts:
        if _compute_rows_skew(rows) < _ORTHOGONALITY_TOLERANCE:
            return rows, position_text
    return layouts[0]


def _check_shape(rows: _Rows) -> None:
    """Raise RotationError unless `rows` form a 3×3, 3×4 or 4×4 matrix."""
    lengths = [len(row) for row in rows]
    width = max(set(lengths), key=lambda length: (lengths.count(length), length))
    for row_number, length in enumerate(lengths, 1):
        if length != width:
            raise RotationError(f"Expected {format_count(width, 'number')} in row {row_number}, got {length}")
    if (len(rows), width) not in ((3, 3), (3, 4), (4, 4)):
        raise RotationError(f"Expected a 3×3, 3×4 or 4×4 matrix, got {len(rows)} rows of {width}")


def _split_flat_list(numbers: list[Number]) -> tuple[_Rows, str]:
    if len(numbers) == 12:
        return _split_twelve_numbers(numbers)
    rows = split_into_rows(numbers)
    is_finite = np.isfinite([number.value for number in numbers]).all()
    if len(numbers) == 9 and is_finite and MAX_SKEW < _compute_rows_skew(rows) < 1:
        raise RotationError("The 9 numbers are far from any rotation matrix. Provide only the rotation")
    return rows, ""


def _extract_rows(group: NumberGroup) -> tuple[_Rows, str]:
    """Return the matrix rows in `group`, and a description of a separately listed position or ""."""
    get_finite_values([number for number in group.numbers if number.unresolved], "the matrix")
    rows = _remove_data_frame_index(group.rows)
    if len(rows) == 1:
        return _split_flat_list(rows[0])
    if sorted(map(len, rows)) in ([3, 3, 3, 3], [1, 1, 1, 3, 3, 3]):
        linear_rows, position_text = _split_twelve_numbers([number for row in rows for number in row])
        if position_text:
            return linear_rows, position_text
    _check_shape(rows)
    return rows, ""


def _has_translation(rows: _Rows) -> bool:
    """Return True if `rows` are a 4×4 with a nonzero translation, which determines the matrix order."""
    entries = (*rows[3][:3], *(row[3] for row in rows[:3])) if len(rows) == 4 else ()
    return any(abs(number.value) >= 1e-4 for number in entries)


def _is_list_syntax(group: NumberGroup) -> bool:
    """Return True if `group` is written as a list. Plain lines are always rows, regardless of the tool."""
    if len(group.rows) == 1 or group.record_kind or any("close" in kinds for kinds in group.separators):
        return True
    return group.is_flat_list and all("punctuation" in kinds for kinds in group.separators)


def _can_be_column_major(group: NumberGroup, rows: _Rows, context: ParseContext) -> bool:
    """Return True if a column-major tool could have written `group`."""
    if len(rows) == 4 or context.bracket_dialect:
        return _is_list_syntax(group) and not _has_translation(rows)
    is_column_major_convention = any(
        dialect.matrix_order == "columns" and dialect.supports_convention(context.convention)
        for dialect in DIALECTS
    )
    return len(group.rows) == 1 and len(rows[0]) == 3 and group.is_flat_list and is_column_major_convention


def _format_order_warning(context: ParseContext) -> str:
    suggestion = "choose that form, or enable Invert to transpose it."
    if context.bracket_dialect:
        return (
            f"The brackets match {context.bracket_dialect.name} output, so the matrix was parsed by columns. "
            f"If it lists rows, {suggestion}"
        )
    tools = [dialect.name for dialect in context.ranked_dialects if dialect.matrix_order == "columns"]
    return (
        "The text specifies no matrix order, so it was parsed by rows. "
        f"{join_words(tools[:4])} list columns: for those, {suggestion}"
    )


def _find_explicit_order(group: NumberGroup) -> str:
    """Return "col" or "row" if the text next to `group` specifies exactly one order, otherwise ""."""
    matches = _ORDER_PHRASE.findall(group.prefix) + _ORDER_PHRASE.findall(group.suffix)
    orders = {(major_order or label).lower() for major_order, label in matches}
    return orders.pop() if len(orders) == 1 else ""


def read_matrix(group: NumberGroup, context: ParseContext) -> RotationCandidate:
    """Read `group` as a matrix, in the order from the user's representation, the text or a dialect."""
    rows, position_text = _extract_rows(group)
    dialect = next(
        (dialect for dialect in context.detected_dialects if dialect.matrix_order), context.bracket_dialect
    )
    representation = context.get_representation(9)
    explicit_order = _find_explicit_order(group)
    if representation:
        is_column_major = representation.is_column_major
    elif explicit_order:
        is_column_major = explicit_order == "col" and _is_list_syntax(group)
    else:
        is_column_major = dialect is not None and dialect.matrix_order == "columns" and _is_list_syntax(group)

    allow_scale = bool(position_text or (dialect and dialect.has_scale))
    candidate = candidate_from_matrix(rows, is_column_major=is_column_major, allow_scale=allow_scale)
    if dialect:
        candidate = candidate._replace(tool=dialect.name)
    if position_text:
        candidate = candidate._replace(description=f"{candidate.description}, {position_text}")

    is_order_known = representation or explicit_order or dialect in context.detected_dialects
    if is_order_known or np.allclose(candidate.matrix, candidate.matrix.T, atol=1e-6):
        return candidate
    if position_text or _can_be_column_major(group, rows, context):
        return candidate.with_alternatives(filter_by_kind("matrix"), _format_order_warning(context))
    return candidate
