"""Reader for NumPy's .npy files. Pickled objects are never loaded."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ..column_names import Header
from ..inference.explicit_columns import find_explicit_candidates
from ..inference.header import MatchMethod, RotationMatch
from ..inference.schema import build_schema
from ..inference.scoring import create_no_rotation_error, select_candidate
from ..inference.source_matching import get_explicit_source, merge_source_candidates
from ..inference.unnamed_columns import (
    attach_headerless_source,
    detect_headerless_format,
    find_unnamed_candidates,
    merge_headerless_candidate,
)
from ..options import ReadOptions
from ..table import BATCH_ROW_COUNT, InputTable, RawBatch, Schema
from ..text import SAMPLE_LINE_COUNT

MAGIC = b"\x93NUMPY"
_MAX_ROW_WIDTH = 1000


def _read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return the shape of the array in `stream`, whether it is in Fortran order, and its dtype."""
    try:
        if npy_format.read_magic(stream) == (1, 0):
            return npy_format.read_array_header_1_0(stream)
        return npy_format.read_array_header_2_0(stream)
    except Exception as error:  # NumPy's parser raises many exception types.
        raise RotationError(f"The .npy header is corrupt: {error}") from None


def _iter_blocks(
    stream: BinaryIO, shape: tuple[int, ...], is_fortran_order: bool, dtype: np.dtype[Any], width: int
) -> Iterator[NDArray[Any]]:
    """Yield the array in `stream` as blocks of shape (n, `width`), where n ≤ `BATCH_ROW_COUNT`."""
    row_count = math.prod(shape) // width
    # In Fortran order, each row spans the whole file, so the file is read at once.
    rows_per_read = max(row_count, 1) if is_fortran_order else BATCH_ROW_COUNT
    for start in range(0, row_count, rows_per_read):
        byte_count = min(rows_per_read, row_count - start) * width * dtype.itemsize
        data = stream.read(-1 if is_fortran_order else byte_count)[:byte_count]
        if len(data) < byte_count:
            raise RotationError(f"The file is truncated: its .npy header declares {row_count} rows")
        values = np.frombuffer(data, dtype)
        rows = (values.reshape(shape, order="F") if is_fortran_order else values).reshape(-1, width)
        for offset in range(0, len(rows), BATCH_ROW_COUNT):
            yield rows[offset : offset + BATCH_ROW_COUNT]


@np.errstate(all="ignore")
def _convert_to_float64(values: NDArray[Any]) -> Array:
    converted: Array = values.astype(np.float64)
    return converted


def _iter_batches(blocks: Iterator[NDArray[Any]], schema: Schema) -> Iterator[RawBatch]:
    start = 0
    for block in blocks:
        cells = {column: list(map(str, block[:, column])) for column in schema.text_columns}
        values = _convert_to_float64(block[:, schema.numeric_columns])
        yield RawBatch(values, range(start, start + len(block)), cells)
        start += len(block)


def read_npy(stream: BinaryIO, options: ReadOptions) -> InputTable:
    """Return the table of the array in `stream`.

    Each matrix in the last two dimensions, or else each vector in the last dimension, becomes one row.
    """
    shape, is_fortran_order, dtype = _read_header(stream)
    if dtype.hasobject:
        raise RotationError("Expected a numeric array, got pickled Python objects, which are never loaded")
    if dtype.kind not in "fiu" or not shape or min(shape) < 1:
        raise RotationError(f"Expected a non-empty array of real numbers, got {dtype} of shape {shape}")
    expects_vectors = options.columns or (options.representation and options.representation.kind != "matrix")
    has_matrices = shape[-2:] in ((3, 3), (3, 4), (4, 4)) and not expects_vectors
    width = shape[-1] * shape[-2] if has_matrices else shape[-1]
    if width > _MAX_ROW_WIDTH:
        raise RotationError(f"Expected at most {_MAX_ROW_WIDTH} numbers per array row, got {width}")

    blocks = _iter_blocks(stream, shape, is_fortran_order, dtype, width)
    first_block = next(blocks)
    sample = _convert_to_float64(first_block[:SAMPLE_LINE_COUNT])
    rows = [list(map(str, row)) for row in first_block[:SAMPLE_LINE_COUNT]]
    header = Header([""] * width)
    headerless_format = detect_headerless_format(rows[0], options)
    if options.columns:
        tiers = find_explicit_candidates(header, [], options)
    elif has_matrices:  # The shape of a stack of matrices is as strong evidence as column names are.
        candidate = find_unnamed_candidates(sample, options.representation)[0][0]
        tiers = [[replace(candidate, has_rotation_names=len(shape) > 2)]]
    else:
        tiers = find_unnamed_candidates(sample, options.representation)
        if headerless_format:
            tiers = merge_headerless_candidate(
                headerless_format, tiers, [], rows[0], options, is_whitespace_delimited=True
            )
        tiers = merge_source_candidates(get_explicit_source(options), header, tiers)

    selected_candidate = select_candidate(tiers, sample)
    if not selected_candidate:
        raise create_no_rotation_error(tiers, width)
    match = RotationMatch(selected_candidate, header, rows, MatchMethod.COLUMN_NAMES)
    schema = build_schema(attach_headerless_source(match, headerless_format, options), options)
    batches = _iter_batches(chain([first_block], blocks), schema)
    return InputTable(schema, batches, location_unit="index", is_float32=dtype.itemsize <= 4)
