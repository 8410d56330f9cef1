"""Search of the first rows of a table for its header, its first data row and its rotation columns."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ...core.diagnostics import RotationError, create_error, create_warning, suggest_options
from ..column_names import TIME_PATTERN, Header
from ..options import ReadOptions
from ..sources.base import Source
from ..table import MATRIX_ORDER_WARNING, CandidateTiers, ColumnCandidate
from ..text import Row, count_numbers, is_comment, parse_number_table, strip_empty_cells
from .explicit_columns import find_explicit_candidates
from .header import (
    MatchMethod,
    RotationMatch,
    build_header,
    build_shifted_header,
    get_expected_shifts,
    get_used_width,
    is_unit_row,
    iter_shifted_candidates,
    parse_column_names,
    split_header_words,
)
from .named_columns import find_named_candidates, restrict_to_representation
from .scoring import create_no_rotation_error, filter_valid_candidates, select_candidate
from .source_matching import detect_source, get_explicit_source, merge_source_candidates
from .unnamed_columns import (
    attach_headerless_source,
    detect_headerless_format,
    find_unnamed_candidates,
    is_measurement,
    merge_headerless_candidate,
)

_MAX_HEADER_ROWS = 8


class TableLayout(NamedTuple):
    """The rotation columns of a table, and the location of its data."""

    match: RotationMatch
    data_start: int  # the index in the sample of the first row after the header
    header_row: list[str]  # the header's cells, which concatenated files repeat among the data rows


def _is_default_dataframe_header(cells: list[str]) -> bool:
    """Return True if `cells` is 0, 1, 2 and so on, which is the default header of pandas.

    At least seven cells are required, because a shorter sequence may be a data row.
    """
    names = strip_empty_cells(cells)
    return len(names) > 6 and names == [str(index) for index in range(len(names))]


def _locate_data(rows: list[list[str]]) -> tuple[int, int]:
    """Return the index of the first data row in `rows`, and the most common width of the data rows."""
    number_counts = {
        index: count
        for index, cells in enumerate(rows)
        if not is_comment(cells)
        and (count := count_numbers(cells)) >= 3
        and not _is_default_dataframe_header(cells)
    }
    # Rows of settings or ids above the column names contain numbers too, but do not start with one.
    for name_index in range(1, min(len(rows) - 1, _MAX_HEADER_ROWS)):
        cells = rows[name_index]
        is_name_row = (
            not count_numbers(cells) and get_used_width(cells) > 3 and count_numbers(rows[name_index + 1][:1])
        )
        if is_name_row and not any(
            count_numbers(rows[index][:1]) for index in number_counts if index < name_index
        ):
            number_counts = {index: count for index, count in number_counts.items() if index > name_index}
    width_scores = Counter[int]()
    for index, count in number_counts.items():
        width_scores[len(strip_empty_cells(rows[index]))] += count
    width = width_scores.most_common(1)[0][0] if width_scores else 0
    for index, count in number_counts.items():
        # A title may contain a date, but it does not consist mostly of numbers.
        if len(strip_empty_cells(rows[index])) == width or 2 * count > max(width, 6):
            return index, width
    return len(rows), width


def _has_known_kind(candidate: ColumnCandidate) -> bool:
    """Return True if the representation of `candidate` is known, apart from the order of a quaternion."""
    return bool(candidate.representation) or candidate.kind == "quaternion"


def _find_header_candidates(
    header: Header, rows: list[list[str]], options: ReadOptions
) -> tuple[Source | None, CandidateTiers]:
    """Return the source that wrote `header`, and the candidates from that source and the column names."""
    source = detect_source(header, rows[0] if rows else [], options)
    named_tiers = find_named_candidates(header, options.convention or options.default_convention)
    return source, merge_source_candidates(source, header, named_tiers)


def match_header(
    header: Header, rows: list[list[str]], options: ReadOptions, rejected_tiers: CandidateTiers | None = None
) -> RotationMatch | None:
    """Return the rotation that `header` or `options` specifies, if the sampled `rows` confirm it.

    Otherwise append the candidates to `rejected_tiers` and return None. Raise `RotationError` if `options`
    contradicts the file.
    """
    source, named_tiers = _find_header_candidates(header, rows, options)
    values = parse_number_table(rows, len(header.names))
    if options.columns:
        tiers = find_explicit_candidates(header, named_tiers, options)
    else:
        tiers = restrict_to_representation(named_tiers, options.representation)
    if selected_candidate := select_candidate(tiers, values, ",".join(options.columns)):
        return RotationMatch(selected_candidate, header, rows, MatchMethod.COLUMN_NAMES, source)
    if options.columns:
        raise create_error(
            f"Found no unit quaternions or rotation matrices in {tiers[0][0].description}",
            suggest_options("If other columns hold the rotation", columns=None, form=None),
        )
    if options.representation:
        for tier in named_tiers:
            for candidate in filter_valid_candidates(tier, values):
                if _has_known_kind(candidate) and not candidate.is_differential:
                    raise create_error(
                        f"The header names the {candidate.description}, "
                        f"but no columns for {options.representation.label}",
                        suggest_options("To read the named columns", form=""),
                        suggest_options("To read other columns", columns=None),
                    )
    if rejected_tiers is not None:
        rejected_tiers.extend(tiers)
    return None


def _mark_leading_label(match: RotationMatch) -> RotationMatch:
    """Return `match` with `has_leading_label` set if its rows are one column and three ambiguous angles.

    Column 0 is then treated as a timestamp or a name, regardless of its header text.
    """
    candidate = match.candidate
    if (
        match.rows
        and not candidate.has_rotation_names
        and candidate.columns == [1, 2, 3]
        and candidate.width == 4
    ):
        return replace(match, candidate=replace(candidate, has_leading_label=True))
    return match


def _add_conflict_warning(
    candidate: ColumnCandidate, names: list[str], options: ReadOptions
) -> ColumnCandidate:
    """Return `candidate` with a warning if `options` or the column `names` suggest another representation.

    `candidate` must have been inferred from the values alone.
    """
    if options.representation and options.representation != candidate.representation:
        warning = create_warning(
            f"The values are {candidate.description}, so they were not read as {options.representation.label}"
        )
        return replace(candidate, ambiguity_warning=warning)
    if names and not options.representation and len(candidate.columns) == 9:
        # Names such as right_x may denote matrix columns. Sequential numbering carries no information.
        stems = {names[column].strip().rstrip("0123456789") for column in candidate.columns}
        if len(stems) > 1:
            return replace(candidate, ambiguity_warning=MATRIX_ORDER_WARNING)
    return candidate


class _RotationSearch:
    """The strategies for finding the rotation columns in the first rows of a table."""

    def __init__(self, sample: list[Row], options: ReadOptions) -> None:
        self._options = options
        self._rows = [cells for _, cells in sample]
        self._data_start, self._width = _locate_data(self._rows)
        self._data_rows = self._get_rows_from(self._data_start)
        self._rejected_tiers: CandidateTiers = []

        # `_width` excludes empty cells at both ends. `_widths` spans the possible numbers of columns.
        full_rows = [cells for cells in self._data_rows if len(strip_empty_cells(cells)) == self._width]
        min_width = Counter(map(get_used_width, full_rows)).most_common(1)[0][0] if full_rows else self._width
        self._widths = range(min_width, max(map(len, self._data_rows), default=min_width) + 1)

    def _get_rows_from(self, start: int) -> list[list[str]]:
        """Return the non-comment rows from index `start` on."""
        return [cells for cells in self._rows[start:] if not is_comment(cells)]

    def _parse_header(self, index: int) -> tuple[Header, int] | None:
        """Parse row `index` as a header, and return it with the index of the first row after the header.

        Return None if the row is not a header.
        """
        cells = self._rows[index]
        names = None if is_unit_row(cells) else parse_column_names(cells, self._widths)
        if not names:
            return None
        row_below = self._rows[index + 1] if index + 1 < self._data_start else []
        if row_below and (count_numbers(row_below) or is_comment(row_below)):
            row_below = []
        if self._data_rows:  # An unnamed last column may be empty in most rows.
            width = min(len(cells), max(map(get_used_width, self._data_rows)))
            names += [""] * (width - len(names))
        header = build_header(names, self._rows[max(0, index - _MAX_HEADER_ROWS) : index], row_below)
        filled_columns = {
            column for row in self._data_rows for column, cell in enumerate(row) if cell.strip()
        }
        header.empty_columns = set(range(len(names))) - filled_columns
        header.preamble = self._rows[:index]
        return header, index + (2 if header.units else 1)

    def _has_candidates(self, header: Header, rows: list[list[str]]) -> bool:
        _, tiers = _find_header_candidates(header, rows, self._options)
        return bool(tiers)

    def _search_header_words(self, index: int) -> TableLayout | None:
        """Return the layout for a header at row `index` that is not aligned with the data, or None.

        The words of the row determine the component order, and the values determine the column indices.
        """
        words = split_header_words(self._rows[index])
        width = self._widths.start
        preamble = self._rows[:index]
        source, tiers = _find_header_candidates(Header(words, preamble=preamble), [], self._options)
        tiers = restrict_to_representation(tiers, self._options.representation)
        tiers = [tier for tier in tiers if tier[0].has_rotation_names or _has_known_kind(tier[0])]
        if not (tiers and self._data_rows):
            return None
        # A trailing comment may list the components again.
        tiers = [
            [candidate for candidate in tier if max(candidate.columns) < width] or tier for tier in tiers
        ]
        alignments = [
            [
                alignment
                for candidate in tier
                for alignment in iter_shifted_candidates(words, candidate, width)
            ]
            for tier in tiers
        ]
        shifted_tiers = [[candidate for _, candidate in tier] for tier in alignments]
        selected_candidate = select_candidate(shifted_tiers, parse_number_table(self._data_rows, width))
        if not selected_candidate:
            self._rejected_tiers += tiers
            return None
        shift = next(
            shift
            for tier in alignments
            for shift, candidate in tier
            if candidate.columns == selected_candidate.columns
        )
        header = build_shifted_header(words, shift, width)
        if shift and not TIME_PATTERN.search(header.names[0]):  # The other words may not be column names.
            header = Header([""] * width)
        header.preamble = preamble
        match = RotationMatch(selected_candidate, header, self._data_rows, MatchMethod.HEADER_WORDS, source)
        return TableLayout(match, index + 1, self._rows[index])

    def search_header(self) -> TableLayout | None:
        """Find the rotation by name, trying each row upward from the first data row as the header."""
        for index in reversed(range(min(self._data_start + 1, len(self._rows)))):
            cells = self._rows[index]
            if parsed_header := self._parse_header(index):
                header, data_start = parsed_header
                rows = self._get_rows_from(data_start)
                if self._has_candidates(header, rows):
                    if match := match_header(header, rows, self._options, self._rejected_tiers):
                        return TableLayout(_mark_leading_label(match), data_start, cells)
                    if not is_comment(cells) and get_used_width(cells) in self._widths:
                        continue
            if index < self._data_start and (layout := self._search_header_words(index)):
                return layout
        return None

    def _search_explicit_names_in_words(self) -> TableLayout | None:
        """Find the names in `options.columns` in a header that has more words than there are columns."""
        width = self._widths.start
        for index in reversed(range(self._data_start)):
            words = split_header_words(self._rows[index])
            for shift in get_expected_shifts(words, width):
                with suppress(RotationError):
                    header = build_shifted_header(words, shift, width)
                    if match := match_header(header, self._data_rows, self._options):
                        return TableLayout(match, index + 1, self._rows[index])
        return None

    def _match_explicit_columns(self, header: Header) -> RotationMatch:
        match = match_header(header, self._data_rows, self._options)
        assert match  # If `options.columns` is set, `match_header` raises instead of returning None.
        return match

    def search_explicit_columns(self) -> TableLayout:
        """Find the rotation in `options.columns`."""
        options = self._options
        headers = [
            (self._rows[index], *parsed_header)
            for index in range(self._data_start)
            if (parsed_header := self._parse_header(index))
        ]
        has_names = any(map(str.isalpha, "".join(options.columns)))
        if has_names and not headers and (layout := self._search_explicit_names_in_words()):
            return layout
        for cells, header, data_start in reversed(headers):
            if self._has_candidates(header, self._data_rows):
                return TableLayout(self._match_explicit_columns(header), data_start, cells)
        if not self._data_rows:
            raise RotationError("No rotations found: no row has at least three numbers")
        if headers:
            cells, header, _ = headers[-1]
            return TableLayout(self._match_explicit_columns(header), self._data_start, cells)
        first_row = self._data_rows[0]
        header = Header(
            [""] * max(len(first_row), self._widths.start), preamble=self._rows[: self._data_start]
        )
        match = replace(self._match_explicit_columns(header), method=MatchMethod.EXPLICIT_COLUMNS)
        match = attach_headerless_source(match, detect_headerless_format(first_row, options), options)
        return TableLayout(match, self._data_start, [])

    def search_values(self, is_whitespace_delimited: bool) -> TableLayout:
        """Find the rotation from the row width and the values."""
        options = self._options
        width = self._width
        rows = [cells for cells in map(strip_empty_cells, self._data_rows) if len(cells) == width]
        if not rows:
            raise RotationError(
                "No rotations found: no row has enough numbers, and no header names a matrix or a quaternion"
            )
        preamble = self._rows[: self._data_start]
        row_above = preamble[-1] if preamble else ["#"]
        names = strip_empty_cells(row_above)
        if is_comment(row_above) or len(names) != width:
            names = []
        header = Header(names if names and not count_numbers(names) else [""] * width, preamble=preamble)
        values = parse_number_table(rows, width)

        starts_with_text = not count_numbers(rows[0][:1])
        tiers = find_unnamed_candidates(values, options.representation, starts_with_text, names)
        if is_comment(row_above) and len(row_above) == width and not options.representation:
            # The comment may name the columns.
            tiers = [
                [candidate for candidate in tier if not is_measurement(row_above, candidate)]
                for tier in tiers
            ]
        explicit_source = get_explicit_source(options)
        is_headerless = explicit_source or not (names or self._rejected_tiers)
        headerless_format = detect_headerless_format(rows[0], options) if is_headerless else None
        if headerless_format:
            tiers = merge_headerless_candidate(
                headerless_format, tiers, preamble, rows[0], options, is_whitespace_delimited
            )
        tiers = merge_source_candidates(explicit_source, header, tiers)

        selected_candidate = select_candidate(tiers, values)
        if not selected_candidate:
            raise create_no_rotation_error(
                [*self._rejected_tiers, *tiers], width, names, has_named_candidates=bool(self._rejected_tiers)
            )
        match = RotationMatch(
            _add_conflict_warning(selected_candidate, names, options), header, rows, MatchMethod.ROW_WIDTH
        )
        return TableLayout(attach_headerless_source(match, headerless_format, options), self._data_start, [])


def infer_table_layout(sample: list[Row], options: ReadOptions, is_whitespace_delimited: bool) -> TableLayout:
    """Return the layout of the table that starts with `sample`, or raise `RotationError`."""
    search = _RotationSearch(sample, options)
    if options.columns:
        return search.search_explicit_columns()
    return search.search_header() or search.search_values(is_whitespace_delimited)
