"""Parsing of header rows, and `RotationMatch`, the rotation columns that were found below a header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from ...core.arrays import Array
from ...core.diagnostics import create_warning
from ..column_names import TIME_PATTERN, Header
from ..sources.base import Source
from ..table import ColumnCandidate
from ..text import count_numbers, is_comment, parse_number_table

_BRACKETED_UNIT = r"\s?[\[(][^\s\[\]()]{0,8}[\])]"
_WORD_WITH_UNIT = re.compile(rf"[\w.]+(?:{_BRACKETED_UNIT})?")
_TRAILING_COMMENT = re.compile(r"(?<=\S)(\s*(#|//)|\s+(%|--|<-|[-–—]\s))\s*\S.*")
_UNIT_CELL = re.compile(
    r"[\s\[(]*([mcµun]?[ms]|sec|[µun]T|[hk]?Pa|Hz|[NV%]|deg ?\w*|rad\w*|°.?|\w+/s\S*|-|g|units?)[\s\])]*"
)
_MAX_HEADER_WORDS = 200
_MISALIGNED_HEADER_WARNING = create_warning(
    "The header is not aligned with the data. The component order was taken from the names, "
    "and the columns from the values"
)


class MatchMethod(Enum):
    """How the rotation columns were identified."""

    COLUMN_NAMES = auto()  # by a header with one name per column
    HEADER_WORDS = auto()  # by a header with more or fewer words than there are columns
    EXPLICIT_COLUMNS = auto()  # by `ReadOptions.columns`, in a file without a header
    ROW_WIDTH = auto()  # by the number of columns and their values


@dataclass(frozen=True)
class RotationMatch:
    """The selected rotation columns of a table, with the header and the rows that they were inferred from."""

    candidate: ColumnCandidate
    file_header: Header  # with empty names if the file has no header
    rows: list[list[str]]  # a sample of the data rows
    method: MatchMethod
    source: Source | None = None
    source_header: Header | None = None  # the names that `source` declares for a headerless file

    @property
    def header(self) -> Header:
        """The effective header: `source_header` if there is one, and otherwise `file_header`."""
        return self.source_header or self.file_header

    @cached_property
    def values(self) -> Array:
        """`rows` as an array of shape (n, width), with NaN for non-numeric cells."""
        return parse_number_table(self.rows, len(self.file_header.names))

    def get_cells(self, column: int) -> list[str]:
        """Return the sampled cells of `column`, omitting rows that are too short."""
        return [cells[column] for cells in self.rows if column < len(cells)]


def get_used_width(cells: list[str]) -> int:
    """Return the length of `cells` without trailing empty cells."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def is_unit_row(cells: list[str]) -> bool:
    """Return True if more than two thirds of the non-empty `cells` are units, such as "m" or "deg"."""
    filled_cells = [cell for cell in cells if cell.strip()]
    return 3 * sum(bool(_UNIT_CELL.fullmatch(cell)) for cell in filled_cells) > 2 * len(filled_cells)


def split_header_words(cells: list[str]) -> list[str]:
    """Split `cells` into words at any separator, since a comment may not use the delimiter of the data."""
    return _WORD_WITH_UNIT.findall(" ".join(cells))[:_MAX_HEADER_WORDS]


def parse_column_names(cells: list[str], widths: range) -> list[str] | None:
    """Return one name per column from the header row `cells`.

    Return None if the number of names is not in `widths`, the possible column counts of the data rows.
    """
    min_width = widths.start  # 0 if there are no data rows
    joined_cells = "\0".join(cells).replace("\0#", "\0 #").replace("\0//", "\0 //")
    uncommented_cells = _TRAILING_COMMENT.sub("", joined_cells).split("\0")
    alternatives = [uncommented_cells, cells] if get_used_width(uncommented_cells) >= min_width else [cells]
    for names in alternatives:
        count = max(get_used_width(names), min(len(names), min_width))  # The last column may be unnamed.
        is_free_text = is_comment(names) and not (count == min_width and names[0].strip("#%/ "))
        if (count in widths or not min_width) and not is_free_text:
            return names[:count]
    text = " ".join(uncommented_cells)
    for name_text in (re.sub(r"^.*:", "", text), text):
        words = split_header_words([name_text])
        if len(words) == min_width:
            return words
    return None


def _forward_fill(cells: list[str], width: int) -> dict[int, str]:
    """Return, for each of `width` columns, the last non-empty item of `cells` at or before that column."""
    text_by_column = {}
    text = ""
    for column in range(width):
        if column < len(cells):
            text = cells[column].strip() or text
        if text:
            text_by_column[column] = text
    return text_by_column


def _has_duplicates(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def build_header(names: list[str], rows_above: list[list[str]], row_below: list[str]) -> Header:
    """Return the `Header` for the column `names`.

    Group names and rigid body names are read from `rows_above`, and units from `row_below`.
    """
    header = Header(names)
    if 2 * count_numbers(names) > len(names):
        return header
    if 0 < get_used_width(row_below) <= len(names) and (
        len(names) <= len(row_below) or is_unit_row(row_below)
    ):
        header.units = {column: unit.strip() for column, unit in enumerate(row_below) if unit.strip()}

    # A document title starts in column 0, whereas a group name starts above its own columns.
    group_rows: list[list[str]] = []
    for cells in reversed(rows_above):
        disambiguates_names = (
            not group_rows
            and _has_duplicates(list(filter(None, names)))
            and _has_duplicates(cells[: get_used_width(cells)])
        )
        is_title = cells[0].strip() and not disambiguates_names
        if is_comment(cells) or is_title:
            break
        group_rows.insert(0, cells)
    if group_rows and not count_numbers(group_rows[-1]):
        header.group_names = _forward_fill(group_rows[-1], len(names))

    # Motive writes one row each for the type, name and id of the bodies, with or without row labels.
    labeled_name_rows = (
        cells
        for cells in rows_above
        if "".join(cells[:2]).strip().lower() == "name" and get_used_width(cells) > 4
    )
    body_row = next(labeled_name_rows, group_rows[1] if len(group_rows) > 3 else [])
    header.body_names = {column: cell.strip() for column, cell in enumerate(body_row) if cell.strip()}
    return header


def get_expected_shifts(words: list[str], width: int) -> list[int]:
    """Return the likely offsets from an index in the header `words` to the index of its column.

    The offsets left-align `words`, right-align them to `width` columns, or put a timestamp name in column 0.
    """
    return [0, width - len(words), *(-index for index, word in enumerate(words) if TIME_PATTERN.search(word))]


def iter_shifted_candidates(
    words: list[str], candidate: ColumnCandidate, width: int
) -> Iterator[tuple[int, ColumnCandidate]]:
    """Yield (shift, shifted `candidate`) for each alignment of the header `words` with `width` columns.

    The shift is added to each column index. A candidate of three angles is limited to the result of
    `get_expected_shifts`, because its values cannot confirm an alignment.
    """
    expected_shifts = get_expected_shifts(words, width)
    possible_shifts = range(-min(candidate.columns), width - max(candidate.columns))
    is_verifiable = len(candidate.columns) > 3
    if is_verifiable and len(words) > width and 0 in possible_shifts and TIME_PATTERN.search(words[0]):
        expected_shifts = [0]  # The surplus words are a trailing comment.
    for shift in possible_shifts:
        is_searched = shift not in expected_shifts
        if is_searched and not is_verifiable:
            continue
        columns = [column + shift for column in candidate.columns]
        shifted_candidate = replace(
            candidate,
            location=f", read from columns {min(columns) + 1} to {max(columns) + 1}",
            columns=columns,
            header_columns=[column + shift for column in candidate.header_columns],
            width=width,
            has_rotation_names=candidate.has_rotation_names and len(columns) == 3,
            allows_any_norm=False,
            ambiguity_warning=_MISALIGNED_HEADER_WARNING if is_searched else candidate.ambiguity_warning,
            is_searched=is_searched or candidate.is_searched,
        )
        yield shift, shifted_candidate


def build_shifted_header(words: list[str], shift: int, width: int) -> Header:
    """Return a header of `width` columns in which `words[0]` names column `shift`."""
    return Header(
        [words[column - shift] if 0 <= column - shift < len(words) else "" for column in range(width)]
    )
