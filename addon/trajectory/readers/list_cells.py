"""Reader for tables with a list of numbers in one cell, such as BOP results, OpenSim's .sto and data frames.

The items of each list are appended to the row as extra columns, named like the items of a JSON list.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ...core.diagnostics import RotationError
from ..inference.header import is_unit_row
from ..inference.rotation_search import match_header
from ..inference.schema import build_schema
from ..options import ReadOptions
from ..table import InputTable
from ..text import LineReader, Row, count_numbers, is_comment, split_rows
from .batching import iter_batches
from .json_flattening import generate_item_names, header_from_names

_LIST_LENGTHS = (3, 4, 9, 12, 16)


def _split_items(cell: str) -> list[str]:
    return re.findall(r"[^\s,;\[\]()]+", cell)


def _get_list_length(cell: str) -> int:
    """Return the length of the list of numbers in `cell` if it is one of `_LIST_LENGTHS`, and otherwise 0."""
    items = _split_items(cell)
    return len(items) if len(items) in _LIST_LENGTHS and len(items) == count_numbers(items) else 0


def _expand_lists(rows: Iterable[Row], list_lengths: dict[int, int], width: int) -> Iterator[Row]:
    """Yield `rows`, extending each row of `width` cells by the items of the columns in `list_lengths`."""
    for line_number, cells in rows:
        item_cells = []
        if len(cells) == width:
            for column, length in list_lengths.items():
                items = _split_items(cells[column])
                item_cells += items if len(items) == length else [cells[column]] * length
        yield line_number, cells + item_cells


def _read_with_delimiter(
    reader: LineReader, sample: list[Row], delimiter: str, options: ReadOptions
) -> InputTable | None:
    """Return the table in `reader`, whose cells are separated by `delimiter`.

    Return None unless `sample` has a header row followed by data in which a rotation is found.
    """
    data_start = next(
        (index for index, (_, cells) in enumerate(sample) if index and any(map(_get_list_length, cells))), 0
    )
    if not data_start:
        return None
    has_unit_row = data_start > 1 and is_unit_row(sample[data_start - 1][1])
    header_index = data_start - (2 if has_unit_row else 1)
    _, names = sample[header_index]
    first_line_number, first_row = sample[data_start]
    if not 1 < len(names) == len(first_row) or count_numbers(names):
        return None

    list_lengths = {
        column: length for column, length in enumerate(map(_get_list_length, first_row)) if length
    }
    # A list of four numbers is a quaternion candidate, whatever the name of its column is.
    item_names = [
        item_name
        for column, length in list_lengths.items()
        for item_name in generate_item_names(
            f"{names[column]} quaternion" if length == 4 else names[column], length
        )
    ]
    header = header_from_names(names + item_names)
    header.preamble = [cells for _, cells in sample[:header_index]]
    sample_rows = [cells for _, cells in _expand_lists(sample[data_start:], list_lengths, len(names))]
    match = match_header(header, sample_rows, options)
    if not match:
        return None

    schema = build_schema(match, options)
    passthrough_columns = {
        name: column for name, column in schema.passthrough_columns.items() if column not in list_lengths
    }
    schema = replace(schema, passthrough_columns=passthrough_columns)
    rows = (
        (line_number, cells)
        for line_number, cells in split_rows(reader.lines, delimiter)
        if line_number >= first_line_number and not is_comment(cells)
    )
    return InputTable(schema, iter_batches(_expand_lists(rows, list_lengths, len(names)), schema))


def read_list_cell_table(
    reader: LineReader, sample_lines: list[str], options: ReadOptions
) -> InputTable | None:
    """Return the table in `reader`, or None if no cell of its unconsumed `sample_lines` holds a rotation."""
    for delimiter in "\t;,":
        sample = []
        with suppress(RotationError):  # With the wrong delimiter, valid quotation marks appear misplaced.
            sample = list(split_rows(sample_lines, delimiter))
        if sample and (table := _read_with_delimiter(reader, sample, delimiter, options)):
            return table
    return None
