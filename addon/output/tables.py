"""CSV and JSON writers for rows and for rotation decompositions."""

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..core.arrays import Array, round_to_noise
from ..core.decomposition import FLAG_SETS, FLAGS, DecompositionBatch

COLUMNS = ("angle_deg", "axis_x", "axis_y", "axis_z", "orientation", "offset_deg", "flags")
MATRIX_COLUMNS = tuple(f"m{row}{column}" for row in range(3) for column in range(3))

_FORMULA_PREFIX = re.compile(r"[\t\r]|\s*[-+=@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_SPECIAL_CHARACTERS = '",;\n\r\t-+=@＝＋－＠'
_FLAG_TEXTS = {flags: " ".join(flag for flag in FLAGS if flag in flags) for flags in FLAG_SETS}


def _is_formula(text: str) -> bool:
    """Return True if a spreadsheet would evaluate `text`.

    Leading apostrophes are ignored, so that `unescape_cell` exactly reverses the apostrophe prefix.
    """
    return bool(_FORMULA_PREFIX.match(text.lstrip("'"))) and not _PLAIN_NUMBER.fullmatch(text)


@lru_cache(maxsize=4096)
def escape_cell(text: str) -> str:
    """Return `text` escaped as a CSV cell.

    A spreadsheet formula is prefixed with an apostrophe. The cell is quoted if it contains a double quote, a
    line break, or a character that any locale uses as the delimiter.
    """
    if _is_formula(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",;\t\r\n]', text) else text


def unescape_cell(text: str) -> str:
    """Remove from `text` the apostrophe that `escape_cell` adds to a formula."""
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def _format_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.10g}"
    return escape_cell(" ".join(value) if isinstance(value, list) else str(value))


def _escape_column(column: Sequence[Any]) -> Sequence[Any]:
    """Return `column` with `escape_cell` applied to each cell, if the cells are strings.

    For speed, `column` is returned unchanged if no cell contains a special character.
    """
    if not (column and isinstance(column[0], str)):
        return column
    text = "".join(column)
    if any(character in text for character in _SPECIAL_CHARACTERS):
        return list(map(escape_cell, column))
    return column


def _compute_numeric_columns(
    decompositions: DecompositionBatch, noise: Array | None, *, with_matrix: bool
) -> Array:
    """Return the rounded angle, axis, offset and optional matrix columns, shape (n, 5) or (n, 14).

    `noise`, shape (n,), is the float32 error of each rotation in radians, or None for float64 input.
    """
    angle = np.degrees(decompositions.angle)
    axis = decompositions.axis
    offset = np.degrees(decompositions.offset)
    matrix = decompositions.matrix.reshape(-1, 9) if with_matrix else np.empty((len(decompositions), 0))
    if noise is None:
        columns = [angle, axis.round(12), offset.round(12), matrix.round(12)]
    else:
        angle = round_to_noise(angle, np.degrees(noise))
        offset = round_to_noise(offset, np.degrees(noise))
        axis_noise = np.clip(noise / np.clip(decompositions.angle, 1e-300, 1) / 3, 1e-6, 0.1)[:, np.newaxis]
        axis = np.where((angle == 0)[:, np.newaxis], (1, 0, 0), round_to_noise(axis, axis_noise))
        columns = [angle, axis, offset, round_to_noise(matrix, noise[:, np.newaxis])]
    values: Array = np.column_stack(columns) + 0.0  # Adding 0.0 converts -0.0 to 0.0.
    return values


def infer_table_format(path: str | Path | None) -> str:
    """Return "json" if `path` has the extension .json, otherwise "csv"."""
    return "json" if path and Path(path).suffix.lower() == ".json" else "csv"


class RowWriter:
    """Streams rows with fixed `columns` as "csv" or "json". Call `finish_table` after the last row.

    Attributes:
        row_count: The number of rows written.
    """

    def __init__(self, stream: TextIO, columns: Sequence[str], file_format: str) -> None:
        self.stream = stream
        self.columns = list(columns)
        self.row_count = 0
        self.is_json = file_format == "json"
        stream.write("[" if self.is_json else ",".join(map(escape_cell, self.columns)) + "\n")

    def write_row(self, row: Sequence[Any]) -> None:
        """Write `row`. In CSV, a list is joined with spaces, None is empty, and booleans are lower case."""
        if self.is_json:
            text = json.dumps(dict(zip(self.columns, row, strict=True)), ensure_ascii=False)
            self.stream.write(("," if self.row_count else "") + "\n" + text)
        else:
            self.stream.write(",".join(map(_format_cell, row)) + "\n")
        self.row_count += 1

    def finish_table(self) -> None:
        """Terminate the JSON array. The stream remains open."""
        if self.is_json:
            self.stream.write("\n]\n")


class DecompositionWriter(RowWriter):
    """Writes the columns `labels`, then `COLUMNS`, then `MATRIX_COLUMNS` if `with_matrix` is True."""

    def __init__(self, stream: TextIO, labels: Sequence[str], file_format: str, with_matrix: bool) -> None:
        value_columns = COLUMNS + MATRIX_COLUMNS if with_matrix else COLUMNS
        super().__init__(stream, [*labels, *value_columns], file_format)
        self.with_matrix = with_matrix
        specifiers = ["%s" if column in ("orientation", "flags") else "%.10g" for column in value_columns]
        self._row_template = ",".join(["%s"] * len(labels) + specifiers) + "\n"

    def write_batch(
        self, labels: Sequence[Sequence[Any]], decompositions: DecompositionBatch, noise: Array | None = None
    ) -> None:
        """Write one row for each of the n `decompositions`.

        Args:
            labels: The n cells of each label column.
            decompositions: The rotations. One without an orientation name gets empty numeric cells.
            noise: The float32 error of each rotation in radians, shape (n,), which limits the digits.
        """
        values = _compute_numeric_columns(decompositions, noise, with_matrix=self.with_matrix)
        names = decompositions.orientation.tolist()
        flag_texts = [_FLAG_TEXTS[flags] for flags in decompositions.flags.tolist()]
        if self.is_json or "" in names:
            rows = zip(*labels, names, flag_texts, values.tolist(), strict=True)
            for *label_cells, name, flag_text, row_values in rows:
                cells = [float(f"{value:.10g}") if name else None for value in row_values]
                self.write_row([*label_cells, *cells[:4], name, cells[4], flag_text.split(), *cells[5:]])
            return
        # One % operation for the whole batch is several times faster than one per row.
        numeric = values.T.tolist()
        columns = [*map(_escape_column, labels), *numeric[:4], names, numeric[4], flag_texts, *numeric[5:]]
        flat_cells: list[Any] = [None] * (len(columns) * len(names))
        for index, column in enumerate(columns):
            flat_cells[index :: len(columns)] = column
        self.stream.write(self._row_template * len(names) % tuple(flat_cells))
        self.row_count += len(names)
