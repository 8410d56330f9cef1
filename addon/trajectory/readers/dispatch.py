"""Selection of the reader for a file, based on its content."""

import io
import re
from pathlib import Path

from ...core.diagnostics import RotationError
from ..inference.source_matching import resolve_text_source
from ..options import ReadOptions
from ..sources import SOURCES
from ..table import InputTable
from ..text import SAMPLE_LINE_COUNT, LineReader, detect_delimiter, is_comment, split_rows
from . import colmap, npy, ulog
from .delimited import read_delimited
from .json_records import read_json
from .line_filters import apply_line_filters
from .list_cells import read_list_cell_table
from .stacked_matrices import read_stacked_matrices
from .unsupported import reject_unsupported_binary, reject_unsupported_text

_MAGIC_NUMBER_SIZE = 64  # bytes
_JSON_ARRAY_START = re.compile(r"\s*\[(\s*[\[\]\n]|[-\d.]+,.*\]\s)")


def _is_unambiguous_json(head: str) -> bool:
    """Return True if `head` starts with a JSON object, or with nested lists that are not a printed matrix."""
    first_line = next((line for line in head.splitlines(True) if line.strip() and not is_comment([line])), "")
    starts_with_object = re.match(r"[\s\[]*\{", head[head.index(first_line) :])
    return bool(starts_with_object or re.match(r"\s*\[\s*\[[^\r\n]*\],\s?\[", head))


def _peek_sample_lines(reader: LineReader) -> list[str]:
    """Return the first lines of `reader`, extended so that they do not end inside a quoted cell."""
    lines = reader.peek(SAMPLE_LINE_COUNT)
    while "".join(lines).count('"') % 2 and len(lines) < 2 * SAMPLE_LINE_COUNT:
        extended_lines = reader.peek(len(lines) + 1)
        if len(extended_lines) == len(lines):
            break
        lines = extended_lines
    return lines


def _read_text(reader: LineReader, path: Path | None, options: ReadOptions) -> InputTable:
    """Try each text reader on `reader`, from the most specific format to the most general."""
    if not reader.head.strip():
        raise RotationError("The file is empty")
    reject_unsupported_text(reader.head, options.has_explicit_layout)
    if _is_unambiguous_json(reader.head):
        return read_json(reader, path, options)
    if table := colmap.read_text_images(reader, path, options):
        return table

    apply_line_filters(reader, options)
    sample_lines = _peek_sample_lines(reader)
    options = resolve_text_source(sample_lines, options)
    allows_matrices = not options.representation or options.representation.kind == "matrix"
    if (
        allows_matrices
        and not options.columns
        and (table := read_stacked_matrices(reader, sample_lines, options))
    ):
        return table
    if _JSON_ARRAY_START.match(reader.head):
        return read_json(reader, path, options)

    delimiter = detect_delimiter(sample_lines)
    try:
        return read_delimited(reader, list(split_rows(sample_lines, delimiter)), delimiter, options)
    except RotationError:
        if table := read_list_cell_table(reader, sample_lines, options):
            return table
        raise


def open_table(stream: io.BufferedReader, path: Path | None, options: ReadOptions) -> InputTable:
    """Detect the format of `stream` and return its table. Raise `RotationError` if it has no rotations.

    `path` is the path of `stream`, which locates its side files, or None for standard input.
    """
    head = stream.peek(_MAGIC_NUMBER_SIZE)[:_MAGIC_NUMBER_SIZE]
    if head.startswith(npy.MAGIC):
        return npy.read_npy(stream, options)
    if head.startswith(ulog.MAGIC):
        return ulog.read_ulog(stream, options)
    if colmap.is_binary_images(head):
        return colmap.read_binary_images(stream, path, options)
    reject_unsupported_binary(head)
    reader = LineReader(stream, options.encoding)
    table = _read_text(reader, path, options)
    table.diagnostics.extend(reader.diagnostics)
    return table


def filter_trajectory_files(paths: list[Path]) -> list[Path]:
    """Return `paths` without side files such as times.txt or cameras.txt.

    A COLMAP side file is replaced by its images file. If no path remains, `paths` is returned unchanged.
    """
    side_file_names = {source.times_file for source in SOURCES.values()}
    main_paths = (colmap.find_images_file(path) for path in paths if path.name not in side_file_names)
    return list(dict.fromkeys(main_paths)) or paths
