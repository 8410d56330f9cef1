"""Row-by-row conversion of text cells to `RawBatch`es, shared by the readers."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...core.decomposition import FLAGS
from ..table import BATCH_ROW_COUNT, RawBatch, RowError, RowErrorKind, Schema
from ..text import Row, count_numbers, parse_number


def create_truncation_error(line_number: int) -> RowError:
    """Return the error for a file that ends inside the row or record at `line_number`."""
    return RowError(line_number, "the file is truncated here", RowErrorKind.TRUNCATED)


def _parse_row(
    line_number: int, cells: list[str], schema: Schema, required_columns: Sequence[int]
) -> list[float] | RowError:
    """Return the values of `schema.numeric_columns` in `cells`, or a `RowError` if the row is invalid.

    A non-numeric cell is an error in `required_columns`, and becomes NaN in any other column.
    """
    candidate = schema.candidate
    numeric_columns = schema.numeric_columns
    has_only_labels = len(cells) == min(numeric_columns) == count_numbers(cells) > 1
    has_empty_rotation = len(cells) > max(candidate.columns) and not any(
        cells[column].strip() for column in candidate.columns
    )
    if has_empty_rotation or has_only_labels:
        return RowError(line_number, "the rotation's cells are empty", RowErrorKind.GAP)
    if len(cells) < candidate.width or any(cell.strip() for cell in cells[candidate.width :]):
        return RowError(line_number, f"expected {candidate.width} values, got {len(cells)}")
    values = {}
    for column in (*required_columns, *schema.position.columns):
        try:
            values[column] = parse_number(cells[column])
        except ValueError:
            if column in required_columns:
                actual = repr(cells[column][:30]) if cells[column].strip() else "an empty cell"
                return RowError(line_number, f"expected a number in column {column + 1}, got {actual}")
            values[column] = np.nan
    return [values[column] for column in numeric_columns]


def parse_batch(
    rows: Iterable[Row | RowError], schema: Schema, required_columns: Sequence[int] = ()
) -> RawBatch:
    """Parse `rows` according to `schema`, and return them as one batch.

    A row is invalid unless its `required_columns` are numeric. These default to the rotation columns.
    """
    value_count = len(schema.numeric_columns)
    values: list[list[float]] = []
    line_numbers: list[int] = []
    batch = RawBatch(np.empty(0), line_numbers, {column: [] for column in schema.text_columns})
    for row in rows:
        if isinstance(row, RowError):
            batch.errors.append(row)
            continue
        line_number, cells = row
        flags = frozenset[str]()
        if schema.flags_column is not None and len(cells) >= schema.candidate.width:
            flags = frozenset(FLAGS).intersection(cells[schema.flags_column].lower().split())
        if "collapsed" in flags:
            result: list[float] | RowError = [np.nan] * value_count
        else:
            result = _parse_row(line_number, cells, schema, required_columns or schema.candidate.columns)
        if isinstance(result, RowError):
            batch.errors.append(result)
            continue
        if flags:
            batch.flags[len(line_numbers)] = flags
        values.append(result)
        line_numbers.append(line_number)
        for column, column_cells in batch.cells.items():
            column_cells.append(cells[column])
    batch.values = np.array(values).reshape(-1, value_count)
    return batch


def iter_batches(rows: Iterator[Row | RowError], schema: Schema) -> Iterator[RawBatch]:
    """Yield `rows` in batches of at most `BATCH_ROW_COUNT`."""
    while block := list(islice(rows, BATCH_ROW_COUNT)):
        yield parse_batch(block, schema)
