"""Reader for JSON and JSON Lines. Each record is flattened into a row, with its keys as the column names."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ...core.diagnostics import AmbiguousFileError, Diagnostic, RotationError, create_warning, suggest_options
from ...core.formatting import join_words
from ...core.intrinsics import Intrinsics
from ..inference.header import RotationMatch
from ..inference.rotation_search import infer_table_layout, match_header
from ..inference.schema import build_schema
from ..inference.source_matching import detect_source
from ..options import ReadOptions
from ..sources import SOURCES
from ..sources.base import ImageInfo, ImageReader
from ..sources.nerf import NERF, NERFSTUDIO
from ..table import CandidateTiers, InputTable, IntrinsicsColumn, RowError, Schema
from ..text import SAMPLE_LINE_COUNT, LineReader, Row
from .batching import create_truncation_error, iter_batches
from .json_flattening import (
    ALL_ITEMS,
    ALL_KEYS,
    MAX_CELL_COUNT,
    MAX_INSPECTED_ITEMS,
    MAX_INSPECTED_KEYS,
    Cells,
    KeyPath,
    find_record_paths,
    flatten_value,
    format_key_path,
    has_rotation,
    header_from_names,
    iter_records,
)
from .json_side_files import merge_side_files
from .json_stream import JsonValueStream

_NO_RECORDS_MESSAGE = (
    "No JSON record holds a rotation matrix, a quaternion or named angles. "
    "Export the poses as CSV, or paste one rotation into the panel"
)
_UNCLOSED_LIST_WARNING = create_warning("The JSON list is not closed, so the file may be truncated")
_STRUCTURE_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""The exceptions that an `ImageReader` raises for a missing key or a value of the wrong type."""

_Item = tuple[int, Any]
"""A line number and the top-level JSON value that starts there."""

_Record = tuple[int, Cells, Any]
"""A line or record number, the flattened cells of the record, and its JSON value."""


def _build_preamble(document: Any) -> list[list[str]]:
    """Return the top-level entries of `document` as [key, text] rows for `Header.preamble`.

    The text is a scalar's value or a container's length. Each item of NeRF's "applied_transform" gets a row.
    """
    if not isinstance(document, dict):
        return []
    preamble = [
        [key, str(len(value) if isinstance(value, dict | list) else value)]
        for key, value in islice(document.items(), MAX_INSPECTED_KEYS)
    ]
    transform_cells = flatten_value(document.get("applied_transform", []), "applied_transform")
    return [*preamble, *map(list, transform_cells.items())]


def _find_declared_path(document: Any, options: ReadOptions) -> KeyPath | None:
    """Return the path to the records if `document` matches a source that declares a `records_key`."""
    if not isinstance(document, dict):
        return None
    for key in dict.fromkeys(source.records_key for source in SOURCES.values() if source.records_key):
        records = document.get(key)
        if records and isinstance(records, dict | list):
            first_record = next(iter(records.values() if isinstance(records, dict) else records))
            header = header_from_names(flatten_value(first_record))
            header.preamble = _build_preamble(document)
            source = detect_source(header, [], options)
            if source and source.records_key == key:
                return key, ALL_KEYS if isinstance(records, dict) else ALL_ITEMS
    return None


def _select_record_path(values: list[Any], options: ReadOptions) -> tuple[KeyPath, ReadOptions]:
    """Return the path to the records in the top-level `values`, and the options for reading each record.

    If `options.columns[0]` selects a list by name, it is removed from the returned options.
    """
    declared_path = _find_declared_path(values[0], options) if values else None
    if declared_path and not options.columns:
        return declared_path, options
    are_records = len(values) > 1 and not all(
        isinstance(value, dict) and "".join(value).isdecimal() for value in values
    )
    path_lists = (find_record_paths(value, are_records) for value in values[:MAX_INSPECTED_ITEMS])
    paths = {format_key_path(path): path for path in next(filter(None, path_lists), [()])}
    if options.columns and options.columns[0] in paths:
        return paths[options.columns[0]], replace(options, columns=options.columns[1:])
    if declared_path:
        return declared_path, options
    for source in (NERF, NERFSTUDIO):
        if source.records_key in paths:
            return paths[source.records_key], options
    if len(paths) == 1:
        return next(iter(paths.values())), options
    raise AmbiguousFileError(
        f"The file is ambiguous: it has more than one list of rotations, for {join_words(list(paths))}",
        tuple(suggest_options(name, columns=name) for name in paths),
    )


def _match_records(
    names: list[str], sample: list[_Record], document: Any, options: ReadOptions
) -> RotationMatch:
    """Return the rotation among the columns `names` of `sample`. Raise `RotationError` if there is none."""
    header = header_from_names(names)
    header.preamble = _build_preamble(document)
    rows = [[cells.get(name, "") for name in names] for _, cells, _ in sample]
    rejected_tiers: CandidateTiers = []
    if match := match_header(header, rows, options, rejected_tiers):
        return match
    if rejected_tiers:
        raise RotationError(
            f"In most records, the values of the {rejected_tiers[0][0].description} are not a rotation"
        )
    raise RotationError(_NO_RECORDS_MESSAGE)


def _reject_empty_reconstruction(document: Any) -> None:
    """Raise `RotationError` if `document` was saved before its tool had estimated any poses."""
    for source in SOURCES.values():
        if source.records_key and isinstance(document, dict) and document.get(source.records_key) in ([], {}):
            raise RotationError(f'The file has no poses: "{source.records_key}" is empty')


def _add_list_name(error: AmbiguousFileError, list_name: str) -> AmbiguousFileError:
    """Return `error` with `list_name` prepended to the `columns` option of each choice."""
    choices = []
    for choice in error.choices:
        columns = f"{list_name},{choice.options.get('columns', '')}".rstrip(",")
        choices.append(suggest_options(choice.label, columns=columns, form=choice.options["form"]))
    return AmbiguousFileError(str(error), tuple(choices))


class _ImageColumns:
    """Two columns that are appended to each row: the image name, and a key to the camera intrinsics."""

    def __init__(self, create_image_reader: Callable[[Any], ImageReader], document: Any) -> None:
        self._read_image_info: ImageReader = lambda record: ImageInfo()
        self._intrinsics_by_key: dict[str, Intrinsics] = {}
        self._keys_by_intrinsics: dict[Intrinsics, str] = {}
        with suppress(*_STRUCTURE_ERRORS):
            self._read_image_info = create_image_reader(document)

    def read_cells(self, cells: Cells, value: Any) -> list[str]:
        """Return the two cells for the record with the flattened `cells` and the JSON `value`."""
        if cells.get("frame") and isinstance(value, dict):  # The frame may be the record's key in its parent.
            value = {"frame": cells["frame"], **value}
        try:
            intrinsics, name = self._read_image_info(value)
        except _STRUCTURE_ERRORS:
            return ["", ""]
        if not (intrinsics and intrinsics.is_valid):
            return [str(name), ""]
        key = self._keys_by_intrinsics.setdefault(intrinsics, str(len(self._keys_by_intrinsics)))
        self._intrinsics_by_key[key] = intrinsics
        return [str(name), key]

    def extend_schema(self, schema: Schema, first_record: _Record) -> Schema:
        """Return `schema` with the two columns. The image name is used only if there is no name column."""
        width = schema.candidate.width
        roles = schema.roles
        _, cells, value = first_record
        if roles.name_column is None and self.read_cells(cells, value)[0]:
            roles = roles._replace(column_names=roles.column_names | {width: "name"}, name_column=width)
        return replace(
            schema,
            candidate=replace(schema.candidate, width=width + 2),
            roles=roles,
            intrinsics_column=IntrinsicsColumn(width + 1, self._intrinsics_by_key),
        )


def _number_bop_instances(records: Iterator[_Record]) -> Iterator[_Record]:
    """Add an "instance" cell to BOP's ground truth, where one image may show an obj_id several times."""
    instance_counts = Counter[str]()
    frame = None
    for line_number, cells, value in records:
        if "cam_R_m2c[0,0]" in cells and "obj_id" in cells and "frame" in cells:
            if cells["frame"] != frame:
                instance_counts.clear()
                frame = cells["frame"]
            cells.setdefault("instance", str(instance_counts[cells["obj_id"]]))
            instance_counts[cells["obj_id"]] += 1
        yield line_number, cells, value


def _report_truncation(
    rows: Iterator[Row], stream: JsonValueStream, diagnostics: list[Diagnostic], uses_record_numbers: bool
) -> Iterator[Row | RowError]:
    """Yield `rows`, followed by a `RowError` if `stream` ends inside a value.

    If only the closing bracket of the top-level list is missing, append a warning to `diagnostics` instead.
    """
    row_number = 0
    for row_number, cells in rows:
        yield row_number, cells
    if stream.truncated_line_number:
        yield create_truncation_error(row_number + 1 if uses_record_numbers else stream.truncated_line_number)
    elif stream.is_list_open:
        diagnostics.append(_UNCLOSED_LIST_WARNING)


def _read_number_lists(items: Iterator[_Item], stream: JsonValueStream, options: ReadOptions) -> InputTable:
    """Return `items`, which are flat lists of numbers, as a table without a header."""
    rows = (
        (line_number, list(map(str, value)) if isinstance(value, list) and value else [str(value)])
        for line_number, value in items
    )
    sample = list(islice(rows, SAMPLE_LINE_COUNT))
    schema = build_schema(infer_table_layout(sample, options, is_whitespace_delimited=False).match, options)
    diagnostics: list[Diagnostic] = []
    checked_rows = _report_truncation(chain(sample, rows), stream, diagnostics, uses_record_numbers=False)
    return InputTable(schema, iter_batches(checked_rows, schema), diagnostics=diagnostics)


def _read_records(
    first_items: list[_Item],
    remaining_items: Iterator[_Item],
    stream: JsonValueStream,
    file_path: Path | None,
    options: ReadOptions,
) -> InputTable:
    """Return the table of the records in `first_items` and `remaining_items`, both from `stream`."""
    key_path, record_options = _select_record_path([value for _, value in first_items], options)
    if len(first_items) == 1 and not key_path:
        _reject_empty_reconstruction(first_items[0][1])
    document = first_items[0][1] if first_items and key_path and key_path[0] != ALL_KEYS else None
    diagnostics: list[Diagnostic] = []
    if len(first_items) > 1 and key_path[1:] == (ALL_KEYS,) and _find_declared_path(document, options):
        message = (
            f"The file holds {len(first_items)} models with separate world frames. Only the first was read"
        )
        diagnostics.append(create_warning(message))
        first_items = first_items[:1]
        remaining_items = iter(())
        stream.is_list_open = False

    is_document = len(first_items) == 1
    records: Iterator[_Record] = (
        (line_number, *record)
        for line_number, value in chain(first_items, remaining_items)
        for record in iter_records(value, key_path, {}, is_inside_record=not is_document)
    )
    is_single_line = len(first_items) > 1 and first_items[0][0] == first_items[-1][0]
    uses_record_numbers = bool(is_document and key_path) or is_single_line
    if uses_record_numbers:
        records = ((number, cells, value) for number, (_, cells, value) in enumerate(records, 1))
    records = _number_bop_instances(records)

    sample = list(islice(records, SAMPLE_LINE_COUNT))
    names = list(dict.fromkeys(name for _, cells, _ in sample for name in cells))[:MAX_CELL_COUNT]
    if not names:
        raise RotationError(_NO_RECORDS_MESSAGE)
    if "transform_matrix[0][0]" in names and "file_path" not in names:
        names.append("file_path")  # `convert` prints this column for NeRF, even if it is empty.
    try:
        match = _match_records(names, sample, document, record_options)
    except AmbiguousFileError as error:
        if record_options is options:
            raise
        raise _add_list_name(error, options.columns[0]) from None
    schema = build_schema(match, options)

    document, side_files = merge_side_files(document, match.source.id if match.source else "", file_path)
    image_columns = None
    if match.source and match.source.create_image_reader:
        image_columns = _ImageColumns(match.source.create_image_reader, document)
        schema = image_columns.extend_schema(schema, sample[0])

    def iter_rows() -> Iterator[Row]:
        for row_number, cells, value in chain(sample, records):
            row = [cells.get(name, "") for name in names]
            if image_columns:
                row += image_columns.read_cells(cells, value)
            yield row_number, row

    list_name = format_key_path(key_path)
    return InputTable(
        schema,
        iter_batches(_report_truncation(iter_rows(), stream, diagnostics, uses_record_numbers), schema),
        location_unit="record" if uses_record_numbers else "line",
        diagnostics=diagnostics,
        side_files=side_files,
        description_suffix=f' in each of "{list_name}"' if list_name else "",
    )


def read_json(reader: LineReader, path: Path | None, options: ReadOptions) -> InputTable:
    """Return the table in `reader`. A list or JSON Lines is streamed, and a single object is read whole."""
    stream = JsonValueStream(reader.iter_chunks(), file_size=path.stat().st_size if path else 0)
    items = iter(stream)
    first_items = list(islice(items, SAMPLE_LINE_COUNT))
    values = [value for _, value in first_items]
    if values and isinstance(values[0], list) and all(isinstance(item, str) for item in values[0]):
        is_single_matrix = len(values) in (3, 4) and has_rotation(values)
        if not is_single_matrix:
            return _read_number_lists(chain(first_items, items), stream, options)
        first_items = [(1, values)]
    return _read_records(first_items, items, stream, path, options)
