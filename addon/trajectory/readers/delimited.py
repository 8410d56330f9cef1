"""Reader for delimited text with one pose per row, such as CSV, TSV and the TUM and KITTI formats."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ...core.diagnostics import RotationError
from ...output.tables import unescape_cell
from ..inference.header import MatchMethod
from ..inference.rotation_search import TableLayout, infer_table_layout
from ..inference.schema import build_schema
from ..options import ReadOptions
from ..table import BATCH_ROW_COUNT, InputTable, RawBatch, RowError, Schema
from ..text import (
    COMMENT_PREFIXES,
    MAX_LINE_LENGTH,
    LineReader,
    Row,
    count_numbers,
    is_comment,
    parse_number,
    split_rows,
    strip_empty_cells,
)
from .batching import create_truncation_error, parse_batch

_MAX_BLOCK_CELLS = 16 * BATCH_ROW_COUNT


class _BlockParser:
    """A parser for blocks of lines. It uses `np.loadtxt` for regular blocks, and parses others row by row."""

    def __init__(self, layout: TableLayout, schema: Schema, delimiter: str) -> None:
        self._schema = schema
        self._delimiter = delimiter
        self._header_row = layout.header_row
        self._is_headerless = layout.match.method is MatchMethod.ROW_WIDTH

        candidate = schema.candidate
        self._required_columns = list(candidate.columns)
        if self._is_headerless:  # Text in any numeric column may mean that the columns have shifted.
            self._required_columns += sorted(
                set(range(candidate.width)) - {*candidate.columns, *schema.text_columns}
            )

        # If column 0 holds names, a full row that starts with "#" is data rather than a comment.
        self._has_leading_name = bool(
            self._header_row
            and re.search("(?i)name|file|object|label", self._header_row[0])
            and not is_comment(self._header_row)
        )

    def _filter_data_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield `rows` without comments and repeated headers."""
        width = self._schema.candidate.width
        for line_number, cells in rows:
            starts_with_name = self._has_leading_name and len(cells) >= width
            if cells == self._header_row or (is_comment(cells) and not starts_with_name):
                continue
            is_complete = len(cells) == width and cells[0] and cells[-1]
            yield line_number, strip_empty_cells(cells) if self._is_headerless and not is_complete else cells

    def _is_truncated(self, cells: list[str], has_line_ending: bool) -> bool:
        """Return True if `cells`, the last row of the file, lacks cells or the end of its last number."""
        candidate = self._schema.candidate
        if len(cells) < candidate.width:
            return not has_line_ending or any(cell.strip() for cell in cells[1:])
        last_column = candidate.width - 1
        if has_line_ending or last_column not in self._required_columns:
            return False
        last_cell = cells[last_column].strip()
        rotation_cells = [cells[column].strip() for column in candidate.columns]
        if not count_numbers([last_cell]):
            return re.fullmatch(r"[-+.\deE]*", last_cell) is not None and any(rotation_cells)
        if (
            candidate.kind != "quaternion"
            or last_column not in candidate.columns
            or count_numbers(rotation_cells) < 4
        ):
            return False
        # A truncated component has fewer digits than the others, and changes the norm.
        min_length, second_length = sorted(map(len, rotation_cells))[:2]
        norm_error = abs(math.hypot(*map(parse_number, rotation_cells)) / candidate.quaternion_norm - 1)
        has_fewer_digits = len(last_cell) == min_length <= second_length - 2
        return has_fewer_digits and norm_error > max(1e-4, 10.0 ** (4 - second_length))

    def _parse_by_row(self, block: list[str], first_line_number: int, is_last_block: bool) -> RawBatch:
        data_rows = list(self._filter_data_rows(split_rows(block, self._delimiter, first_line_number)))
        rows: list[Row | RowError] = list(data_rows)
        if is_last_block and data_rows:
            line_number, cells = data_rows[-1]
            if self._is_truncated(cells, has_line_ending=block[-1].endswith(("\n", "\r"))):
                rows[-1] = create_truncation_error(line_number)
        return parse_batch(rows, self._schema, self._required_columns)

    def _parse_with_numpy(self, block: list[str], first_line_number: int) -> RawBatch | None:
        """Return the batch for `block`, or None if it has quotes, comments, or blank or invalid rows."""
        schema = self._schema
        delimiter = self._delimiter
        text = "".join(block)
        special_tokens = ('"', "'", *COMMENT_PREFIXES) if delimiter == " " else ('"', *COMMENT_PREFIXES)
        if (
            schema.flags_column is not None
            or not text.strip()
            or any(token in text for token in special_tokens)
        ):
            return None

        width = schema.candidate.width
        has_extra_column = (
            delimiter != " "
            and block[0].rstrip("\r\n").endswith(delimiter)
            and block[0].count(delimiter) >= width
        )
        column_types = dict.fromkeys((*self._required_columns, *schema.numeric_columns), "f8")
        column_types |= dict.fromkeys(schema.text_columns, "O")
        fields = [(str(column), column_types.get(column, "U1")) for column in range(width + has_extra_column)]
        try:
            table = np.loadtxt(block, fields, comments=None, delimiter=delimiter.strip(" ") or None, ndmin=1)
            values = np.column_stack([table[str(column)].astype(float) for column in schema.numeric_columns])
        except ValueError:
            return None
        if len(table) != len(block) or (has_extra_column and (table[str(width)] != "").any()):
            return None

        cells = {column: table[str(column)].tolist() for column in schema.text_columns}
        if delimiter != " " and " " in text:
            cells = {
                column: [cell.lstrip(" ") for cell in column_cells] for column, column_cells in cells.items()
            }
        return RawBatch(values, range(first_line_number, first_line_number + len(block)), cells)

    def _read_block(self, lines: Iterator[str]) -> list[str]:
        """Return the next block of `lines`, extended so that it does not end inside a quoted cell."""
        line_count = max(1, min(BATCH_ROW_COUNT, _MAX_BLOCK_CELLS // self._schema.candidate.width))
        block = list(islice(lines, line_count))
        quote_count = "".join(block).count('"')
        added_length = 0
        while quote_count % 2 and added_length < MAX_LINE_LENGTH and (line := next(lines, "")):
            block.append(line)
            quote_count += line.count('"')
            added_length += len(line)
        return block

    def iter_batches(self, lines: Iterator[str], first_line_number: int) -> Iterator[RawBatch]:
        """Yield one batch for each block of `lines`."""
        line_number = first_line_number
        block = self._read_block(lines)
        while block:
            next_block = self._read_block(lines)
            batch = self._parse_with_numpy(block, line_number) if block[-1].endswith(("\n", "\r")) else None
            if batch is None:
                batch = self._parse_by_row(block, line_number, is_last_block=not next_block)
            for column, cells in batch.cells.items():
                if "'" in "".join(cells):
                    batch.cells[column] = list(map(unescape_cell, cells))
            yield batch
            line_number += len(block)
            block = next_block


def read_delimited(reader: LineReader, sample: list[Row], delimiter: str, options: ReadOptions) -> InputTable:
    """Return the table in `reader`. `sample` holds its first rows, which must not have been consumed."""
    layout = infer_table_layout(sample, options, delimiter.isspace())
    if layout.data_start == len(sample):
        raise RotationError("No rotations found: the file has a header but no rows")
    first_line_number, _ = sample[layout.data_start]
    schema = build_schema(layout.match, options)
    data_lines = islice(reader.lines, first_line_number - 1, None)
    batches = _BlockParser(layout, schema, delimiter).iter_batches(data_lines, first_line_number)
    return InputTable(schema, batches, first_line=first_line_number)
