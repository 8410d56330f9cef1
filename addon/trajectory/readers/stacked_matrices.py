"""Reader for 3×3, 3×4 or 4×4 matrices that are written one below another, with one matrix row per line.

A line of another width between two matrices, as in Open3D's .log files, is the caption of the next matrix.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..column_names import Header
from ..inference.header import MatchMethod, RotationMatch
from ..inference.schema import build_schema
from ..inference.scoring import compute_residual
from ..inference.source_matching import get_explicit_source
from ..inference.unnamed_columns import find_unnamed_candidates
from ..options import ReadOptions
from ..table import InputTable, RowError, RowErrorKind
from ..text import (
    LineReader,
    Row,
    count_numbers,
    detect_delimiter,
    is_comment,
    parse_number_table,
    split_rows,
    strip_empty_cells,
)
from .batching import iter_batches

_ARRAY_PUNCTUATION = re.compile(r"[\[\]]|[,;][\s\]]*$")
_HEIGHTS_BY_WIDTH = {3: (3,), 4: (4, 3)}


def _split_matrix_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the non-comment rows of `lines`, without brackets and trailing separators."""
    rows = split_rows((_ARRAY_PUNCTUATION.sub(" ", line).rstrip(" ") for line in lines), delimiter)
    return ((line_number, strip_empty_cells(cells)) for line_number, cells in rows if not is_comment(cells))


def _join_matrix_rows(rows: Iterable[Row], height: int, width: int) -> Iterator[Row | RowError]:
    """Yield one row for each `height`×`width` matrix in `rows`: its cells, followed by its caption."""
    matrix_rows: list[list[str]] = []
    first_line_number = 0
    caption = ""

    def create_height_error(kind: RowErrorKind) -> RowError:
        message = f"expected {height} matrix rows of {width} numbers, got {len(matrix_rows)}"
        return RowError(first_line_number, message, kind)

    for line_number, cells in rows:
        if len(cells) != width or 2 * count_numbers(cells) <= width:
            if matrix_rows:
                yield create_height_error(RowErrorKind.MALFORMED)
            matrix_rows = []
            caption = cells[0].strip() if count_numbers(cells[:1]) else " ".join(cells).strip()
            continue
        if not matrix_rows:
            first_line_number = line_number
        matrix_rows.append(cells)
        if len(matrix_rows) == height:
            matrix_cells = [cell.strip() for row in matrix_rows for cell in row]
            if invalid_cells := [cell for cell in matrix_cells if not count_numbers([cell])]:
                yield RowError(first_line_number, f"expected a number, got {invalid_cells[0][:30]!r}")
            else:
                yield first_line_number, [*matrix_cells, caption]
            matrix_rows = []
            caption = ""
    if matrix_rows:
        yield create_height_error(RowErrorKind.TRUNCATED)


def _is_quaternion_header(cells: list[str], width: int) -> bool:
    return len(cells) == width and not count_numbers(cells) and set("wxyz") <= set("".join(cells).lower())


def read_stacked_matrices(
    reader: LineReader, sample_lines: list[str], options: ReadOptions
) -> InputTable | None:
    """Return the table in `reader`, or None if its unconsumed `sample_lines` are not stacked matrices."""
    delimiter = detect_delimiter([_ARRAY_PUNCTUATION.sub(" ", line) for line in sample_lines])
    sample = list(_split_matrix_rows(sample_lines, delimiter))
    width_counts = Counter(len(cells) for _, cells in sample if count_numbers(cells) == len(cells) > 2)
    width = width_counts.most_common(1)[0][0] if width_counts else 0
    if any(_is_quaternion_header(cells, width) for _, cells in sample[:5]):
        return None
    for height in _HEIGHTS_BY_WIDTH.get(width, ()):
        value_count = height * width
        matrices = [
            row[1] for row in _join_matrix_rows(sample, height, width) if not isinstance(row, RowError)
        ]
        values = parse_number_table(matrices, value_count)
        if not matrices or (height == 4 and np.median(np.abs(values[:, 15] - 1)) > 1e-4):
            continue
        candidate = find_unnamed_candidates(values, options.representation)[0][0]
        if compute_residual(candidate, values) < np.inf:
            candidate = replace(
                candidate,
                location=f", each on {height} lines",
                width=value_count + 1,
                requires_orthogonal=True,
                ambiguity_warning=None,
            )
            has_captions = len(matrices) > 1 and bool(matrices[1][value_count])
            header = Header([""] * value_count + ["name" if has_captions else ""])
            match = RotationMatch(
                candidate, header, matrices, MatchMethod.COLUMN_NAMES, get_explicit_source(options)
            )
            schema = build_schema(match, options)
            rows = _join_matrix_rows(_split_matrix_rows(reader.lines, delimiter), height, width)
            return InputTable(schema, iter_batches(rows, schema))
    return None
