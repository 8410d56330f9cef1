"""Rotation candidates for rows without usable column names, from their width and from headerless formats."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.representations import COLUMN_MAJOR, ROW_MAJOR, Representation
from ..column_names import Header, split_words
from ..options import ReadOptions
from ..sources import SOURCES
from ..sources.base import HeaderInfo, Source
from ..table import (
    MATRIX_ORDER_WARNING,
    QUATERNION_ORDER_WARNING,
    QUATERNION_REPRESENTATIONS,
    CandidateTiers,
    ColumnCandidate,
    has_translation_in_last_column,
    has_translation_in_last_row,
)
from ..text import count_numbers, parse_numbers
from .header import RotationMatch
from .source_matching import find_declared_candidates, get_explicit_source

_MAX_SEARCH_COLUMN = 60  # the exclusive upper bound of the start index in the sliding-window search
_MEASUREMENT_NAME = re.compile(r"(?i)acc|gyr|mag|vel|force|torque|cov")
_ROTATION_WORD = re.compile(r"quat|rot|ori|att|pose")
_PLACEHOLDER_WORD = re.compile(
    r".{1,2}|\d+|col(umn)?|val(ue)?|var|data|field|unnamed|raw|out(put)?|param|imu|sensor"
)
_SCALAR_FIRST_HINT = re.compile(
    r"(?i)wxyz|w\W{1,3}(q_?)?x\W{1,3}(q_?)?y\W{1,3}(q_?)?z|(scalar|w|real)[-_ ]first"
)
_TEXT_COLUMN_NAMES = ("frame_id", "child_frame_id", "device_id", "name")


def _find_full_row_matrices(sample: Array, representation: Representation | None) -> CandidateTiers:
    """Return the matrices that fill a whole row of `sample`, apart from an optional leading label."""
    width = sample.shape[1]
    label_count = int(width in (10, 13, 17))
    value_count = width - label_count
    known_order = representation if representation and representation.kind == "matrix" else None
    if value_count == 16 and not known_order:  # The location of the translation reveals the order.
        poses = sample[:, label_count:]
        known_order = (
            COLUMN_MAJOR
            if has_translation_in_last_row(poses).sum() > has_translation_in_last_column(poses).sum()
            else ROW_MAJOR
        )
    order = known_order or ROW_MAJOR
    noun = "column-major matrices" if order.is_column_major else "row-major matrices"

    def create_candidate(
        summary: str, columns: Iterable[int], position_columns: Iterable[int] = ()
    ) -> ColumnCandidate:
        return ColumnCandidate(
            summary=summary,
            representations=(order,),
            columns=[label_count + column for column in columns],
            width=width,
            position_columns=[label_count + column for column in position_columns],
            has_leading_label=bool(label_count),
        )

    if value_count == 9:
        return [[create_candidate(f"3×3 {noun}", range(9))]]
    if value_count == 16:
        return [[create_candidate(f"4×4 {noun}", range(16))]]
    if value_count != 12:
        return []
    matrix_first = create_candidate(f"3×3 {noun}, each before a position", range(9), range(9, 12))
    if not known_order:  # A column-major 3×4 matrix has the same layout.
        matrix_first = replace(matrix_first, ambiguity_warning=MATRIX_ORDER_WARNING)
    position_first = create_candidate(f"3×3 {noun}, each after a position", range(3, 12), range(3))
    if order.is_column_major:
        return [[matrix_first], [position_first]]
    interleaved_candidate = create_candidate(f"3×4 {noun}", [0, 1, 2, 4, 5, 6, 8, 9, 10], (3, 7, 11))
    return [[interleaved_candidate], [matrix_first, position_first]]


def _find_embedded_matrices(width: int, representation: Representation | None) -> CandidateTiers:
    """Return a candidate for each 3×3 or 3×4 window in a row of `width` columns."""
    if width in (9, 12, 16):
        return []
    order = representation or ROW_MAJOR
    candidates = [
        ColumnCandidate(
            summary=order.label,
            representations=(order,),
            columns=[start + stride * row + column for row in range(3) for column in range(3)],
            width=width,
            has_leading_label=start > 0,
            location=f" in columns {start + 1} to {start + 3 * stride}",
            is_searched=True,
            ambiguity_warning=None if representation else MATRIX_ORDER_WARNING,
        )
        for stride in (3, 4)
        for start in range(min(width - 3 * stride + 1, _MAX_SEARCH_COLUMN))
    ]
    return [candidates] if candidates else []


def _find_quaternions(
    width: int, representation: Representation | None, starts_with_text: bool, names: Sequence[str]
) -> list[ColumnCandidate]:
    """Return a quaternion candidate for every four consecutive columns in a row of `width` columns.

    The last four columns come first. All other candidates have `is_searched` set.
    """

    def create_candidate(start: int) -> ColumnCandidate:
        is_searched = start != width - 4
        location = ""
        if names:
            location = f" in columns {names[start].strip()} to {names[start + 3].strip()}"
        elif is_searched:
            location = f" in columns {start + 1} to {start + 4}"
        return ColumnCandidate(
            summary=representation.label if representation else "a quaternion",
            representations=(representation,) if representation else QUATERNION_REPRESENTATIONS,
            columns=list(range(start, start + 4)),
            width=width,
            has_leading_label=start > 0 and (width in (5, 8) or starts_with_text),
            location=location,
            is_searched=is_searched,
        )

    starts = (width - 4, *range(min(width - 4, _MAX_SEARCH_COLUMN)))
    return [create_candidate(start) for start in starts if start >= 0]


def _is_unrelated_name(name: str) -> bool:
    """Return True for a `name` such as "rcCommand[0]" or "z_valid", and False for "c0" or "rotA"."""
    words = split_words(name)
    return not any(map(_ROTATION_WORD.match, words)) and not all(map(_PLACEHOLDER_WORD.fullmatch, words))


def is_measurement(names: Sequence[str], candidate: ColumnCandidate) -> bool:
    """Return True if `names` identifies a column of `candidate` as another quantity, such as acceleration."""
    return any(_MEASUREMENT_NAME.search(names[column]) for column in candidate.columns)


def _is_compatible_with_names(names: Sequence[str], candidate: ColumnCandidate) -> bool:
    if is_measurement(names, candidate):
        return False
    if candidate.representations != QUATERNION_REPRESENTATIONS:
        return True
    return not any(_is_unrelated_name(names[column]) for column in candidate.columns)


def find_unnamed_candidates(
    sample: Array,
    representation: Representation | None,
    starts_with_text: bool = False,
    names: Sequence[str] = (),
) -> CandidateTiers:
    """Return the rotation candidates for the rows of `sample`, shape (n, width), the most likely first.

    `names` is a header that names no rotation. It can still exclude a candidate.
    """
    width = sample.shape[1]
    if representation and representation.kind not in ("quaternion", "matrix"):
        label_count = width - representation.value_counts[0]
        candidate = ColumnCandidate(
            summary=representation.label,
            representations=(representation,),
            columns=list(range(label_count, width)),
            width=width,
            has_leading_label=label_count == 1,
        )
        tiers = [[candidate]] if label_count in (0, 1) else []
    elif representation and representation.kind == "quaternion":
        tiers = [
            *_find_full_row_matrices(sample, None),
            _find_quaternions(width, representation, starts_with_text, names),
        ]
    else:
        # Matrices come first, because a matrix row next to a zero is also a unit quaternion.
        tiers = [
            *_find_full_row_matrices(sample, representation),
            *_find_embedded_matrices(width, representation),
            _find_quaternions(width, None, starts_with_text, names),
        ]
    if not names:
        return tiers
    return [
        [candidate for candidate in tier if _is_compatible_with_names(names, candidate)] for tier in tiers
    ]


class HeaderlessFormat(NamedTuple):
    """A source that writes no header, with the column names that it declares."""

    source: Source
    header: Header

    @property
    def candidate(self) -> ColumnCandidate:
        """The declared rotation columns."""
        tiers = find_declared_candidates(self.source, self.header)
        return next(candidate for tier in tiers for candidate in tier)

    @property
    def is_distinctive(self) -> bool:
        """True if the format has text columns. A purely numeric row could come from any tool."""
        return not set(_TEXT_COLUMN_NAMES).isdisjoint(self.header.names)


def detect_headerless_format(first_row: list[str], options: ReadOptions) -> HeaderlessFormat | None:
    """Return the format whose sequence of text and numeric columns matches `first_row`, if any."""
    if explicit_source := get_explicit_source(options):
        sources = [explicit_source]
    else:
        sources = [source for source in SOURCES.values() if not source.text_signature]
    text_mask = [not count_numbers([cell]) for cell in first_row]
    for source in sources:
        for names in map(str.split, source.headerless_layouts):
            expected_text_mask = [name in _TEXT_COLUMN_NAMES for name in names]
            if expected_text_mask == text_mask or (source.text_signature and len(names) == len(first_row)):
                configured_source = source.apply_header(HeaderInfo(names, [], first_row))
                return HeaderlessFormat(configured_source or source, Header(names))
    return None


def _has_scalar_first_hint(preamble: list[list[str]]) -> bool:
    return any(_SCALAR_FIRST_HINT.search(" ".join(cells)) for cells in preamble)


def _is_scalar_first_identity(row: list[str], candidate: ColumnCandidate) -> bool:
    """Return True if the quaternion of `candidate` in `row` is the identity when it is read scalar-first.

    An approximate identity is accepted only if the position before it is near the origin.
    """
    start = candidate.columns[0]
    values = parse_numbers(row)
    is_at_origin = np.abs(values[start - 3 : start]).max() < 0.1
    return bool(values[start] == 1 or (values[start] > 0.999 and is_at_origin))


def merge_headerless_candidate(
    headerless_format: HeaderlessFormat,
    tiers: CandidateTiers,
    preamble: list[list[str]],
    first_row: list[str],
    options: ReadOptions,
    is_whitespace_delimited: bool,
) -> CandidateTiers:
    """Return `tiers` preceded by a tier with the candidate that `headerless_format` declares.

    If the format is neither specified by the user nor distinctive, the new tier also holds the other
    candidates of the same priority. The declared candidate then gets `QUATERNION_ORDER_WARNING` if the
    delimiter, `preamble` or `first_row` contradicts the format.
    """
    source, header = headerless_format
    declared_candidate = headerless_format.candidate
    column_names = ", ".join(name for name in header.names if name != "?")
    for tier in tiers:
        for candidate in tier:
            has_same_columns = candidate.columns == sorted(declared_candidate.columns)
            if not has_same_columns or declared_candidate.representations[0] not in candidate.representations:
                continue
            if candidate.representation and (options.representation or not source.text_signature):
                return tiers  # The values or the options already determine the representation.
            resolved_candidate = replace(
                candidate,
                summary=f"{source.label}'s rows ({column_names})",
                location="",
                representations=declared_candidate.representations,
                is_declared=True,
                is_searched=False,
                ambiguity_warning=None,
            )
            if get_explicit_source(options) or headerless_format.is_distinctive:
                return [[resolved_candidate], *tiers]
            if (
                not is_whitespace_delimited
                or _has_scalar_first_hint(preamble)
                or _is_scalar_first_identity(first_row, resolved_candidate)
            ):
                resolved_candidate = replace(resolved_candidate, ambiguity_warning=QUATERNION_ORDER_WARNING)
            return [[resolved_candidate if other is candidate else other for other in tier], *tiers]
    return tiers


def attach_headerless_source(
    match: RotationMatch, headerless_format: HeaderlessFormat | None, options: ReadOptions
) -> RotationMatch:
    """Return `match` with its `source` set.

    The source and column names of `headerless_format` are used if `match` includes its rotation columns.
    Otherwise the source is the one that `options` specifies, if any.
    """
    if headerless_format and set(headerless_format.candidate.columns) <= set(match.candidate.columns):
        return replace(match, source=headerless_format.source, source_header=headerless_format.header)
    return replace(match, source=get_explicit_source(options))
