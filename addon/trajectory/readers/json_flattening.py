"""Location of the pose records in a JSON value, and flattening of each record into named cells."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

from ..column_names import Header
from ..inference.named_columns import find_named_candidates
from ..inference.scoring import filter_valid_candidates
from ..text import count_numbers, parse_number_table

Cells = dict[str, str]
"""The scalar values of a record, by flattened name, such as "pose.rotation[0]"."""

KeyPath = tuple[str, ...]
"""The keys that lead from a value to its records. `ALL_ITEMS` and `ALL_KEYS` are wildcards."""

ALL_ITEMS = "[]"
ALL_KEYS = "{}"
MAX_INSPECTED_ITEMS = 20
MAX_INSPECTED_KEYS = 200
MAX_CELL_COUNT = 2000
_MAX_DEPTH = 8
_MAX_LIST_LENGTH = 16
_MATRIX_WIDTH_BY_LENGTH = {9: 3, 12: 4, 16: 4}


@lru_cache(maxsize=256)
def generate_item_names(name: str, length: int) -> list[str]:
    """Return a column name for each of the `length` items of the list called `name`.

    A flattened matrix gets names such as "R[0,1]". Other lists get names such as "t[0]" or "R[0][1]".
    """
    width = _MATRIX_WIDTH_BY_LENGTH.get(length)
    if width and not name.endswith("]"):
        return [f"{name}[{index // width},{index % width}]" for index in range(length)]
    return [f"{name}[{index}]" for index in range(length)]


def _add_cells(cells: Cells, name: str, value: Any, depth: int) -> None:
    """Add each scalar in `value` to `cells`, under a name that starts with `name`."""
    if depth >= _MAX_DEPTH and isinstance(value, dict | list):
        return
    if isinstance(value, dict):
        for key, child in value.items():
            child_name = f"{name}.{key}" if name else key
            if isinstance(child, str):
                cells[child_name] = child
            else:
                _add_cells(cells, child_name, child, depth + 1)
    elif not isinstance(value, list):
        cells[name] = "" if value is None else str(value)
    elif name == "flags":
        cells[name] = " ".join(map(str, value))
    elif len(value) <= _MAX_LIST_LENGTH:
        for child_name, child in zip(generate_item_names(name or "matrix", len(value)), value, strict=True):
            if isinstance(child, str):
                cells[child_name] = child
            elif not isinstance(child, dict):
                _add_cells(cells, child_name, child, depth + 1)


def flatten_value(value: Any, name: str = "") -> Cells:
    """Return the scalars in the JSON `value`, under names that start with `name`."""
    cells: Cells = {}
    _add_cells(cells, name, value, 0)
    return cells


def header_from_names(names: Iterable[str]) -> Header:
    """Return the header for flattened `names`, in which a name that ends in "]" is a list item."""
    names = list(names)
    return Header(
        names, list_item_columns={column for column, name in enumerate(names) if name.endswith("]")}
    )


def has_rotation(value: Any) -> bool:
    """Return True if the JSON `value`, taken as a single record, contains a valid rotation."""
    cells = flatten_value(value)
    if not 3 <= len(cells) <= MAX_CELL_COUNT:
        return False
    values = parse_number_table([list(cells.values())], len(cells))
    tiers = find_named_candidates(header_from_names(cells), "blender")
    return any(filter_valid_candidates(tier, values) for tier in tiers)


def _is_record_mapping(value: dict[str, Any]) -> bool:
    """Return True if `value` has one record under each key, as BOP has under each image number."""
    children = list(islice(value.values(), MAX_INSPECTED_ITEMS))
    structures = {frozenset(child) if isinstance(child, dict) else type(child) for child in children}
    is_numbered = all(any(map(str.isdigit, key)) for key in islice(value, MAX_INSPECTED_ITEMS))
    return len(structures) == 1 and isinstance(children[0], dict | list) and (is_numbered or len(value) > 3)


def _find_child_paths(children: Iterable[Any], depth: int) -> list[KeyPath]:
    """Return the record paths of the first of `children` that has any."""
    for child in islice(children, MAX_INSPECTED_ITEMS):
        if paths := find_record_paths(child, is_inside_record=True, depth=depth + 1):
            return paths
    return []


def find_record_paths(value: Any, is_inside_record: bool, depth: int = 0) -> list[KeyPath]:
    """Return the key paths from the JSON `value` to the records that contain a rotation.

    Collections of records take priority over a single record, unless `is_inside_record` is True, which means
    that `value` is already a record or a part of one.
    """
    if depth > _MAX_DEPTH or not isinstance(value, dict | list) or not value:
        return []
    if isinstance(value, list):
        if has_rotation(value):
            return [()]
        if isinstance(value[0], str):
            return []
        return [(ALL_ITEMS, *path) for path in _find_child_paths(value, depth)]
    if (
        not is_inside_record
        and _is_record_mapping(value)
        and (paths := _find_child_paths(value.values(), depth))
    ):
        return [(ALL_KEYS, *path) for path in paths]
    if is_inside_record and has_rotation(value):
        return [()]
    collection_paths = [
        (key, *path)
        for key, child in islice(value.items(), MAX_INSPECTED_KEYS)
        for path in find_record_paths(child, is_inside_record, depth + 1)
        if {ALL_ITEMS, ALL_KEYS}.intersection(path)
    ]
    if not collection_paths and has_rotation(value):
        return [()]
    return collection_paths


def _choose_key_column_name(keys: list[str]) -> str:
    """Return the name of the column that holds the `keys` of a mapping of records."""
    if all(map(str.isdecimal, keys)):
        return "frame"
    return "time" if count_numbers(keys) else "name"


def iter_records(
    value: Any, path: KeyPath, parent_cells: Cells, is_inside_record: bool
) -> Iterator[tuple[Cells, Any]]:
    """Yield (cells, JSON value) for each record at `path` in `value`.

    Each record inherits `parent_cells`, such as the timestamp of the frame that contains it.
    """
    if not path:
        yield parent_cells | flatten_value(value), value
    elif path[0] == ALL_ITEMS and isinstance(value, list):
        for child in value:
            yield from iter_records(child, path[1:], parent_cells, is_inside_record=True)
    elif path[0] == ALL_KEYS and isinstance(value, dict):
        column_name = _choose_key_column_name(list(islice(value, MAX_INSPECTED_ITEMS)))
        for key, child in value.items():
            has_name_conflict = isinstance(child, dict) and column_name in child
            key_cell = {"key_name" if has_name_conflict else column_name: key}
            yield from iter_records(child, path[1:], parent_cells | key_cell, is_inside_record=True)
    elif isinstance(value, dict) and path[0] in value:
        sibling_cells = {
            key: child for key, child in value.items() if is_inside_record and isinstance(child, str)
        }
        yield from iter_records(value[path[0]], path[1:], parent_cells | sibling_cells, is_inside_record)
    else:
        yield parent_cells, None


def format_key_path(path: KeyPath) -> str:
    """Return the keys of `path` joined by dots, without wildcards."""
    return ".".join(key for key in path if key not in (ALL_ITEMS, ALL_KEYS))
