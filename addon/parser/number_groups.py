"""Grouping of consecutive numbers, with their labels and row structure."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from .arithmetic import UNITS, Number, has_unit_length
from .lexer import Token, get_depth_after
from .syntax import SyntaxTree

# Words that may occur between the rows of one matrix.
_ROW_CONSTRUCTOR = re.compile(r"(?i)array|tensor|vector\d?|list|new")
_LENGTH_UNITS = ("m", "cm", "mm")
_MAX_CONTEXT_LENGTH = 200


class ValueSpan(NamedTuple):
    """A range of the text and its value. `numbers` is empty if an earlier stage consumed the range."""

    start: int
    end: int
    numbers: list[Number]


@dataclass(eq=False)
class NumberGroup:
    """Consecutive numbers with no label between them.

    Attributes:
        raw_words: The words before the first number, as written.
        numbers: The numbers.
        separators: For each pair of adjacent numbers, the kinds of the tokens between them.
        prefix: The text directly before the first number.
        start: The offset of the first number in the text.
        end: The offset after the last number.
        suffix: The rest of the last line, unless another group starts on it.
        record_kind: The kind of record, if the group was merged from individually labeled components.
        is_length: True if a number has a length unit.
        missing_count: The number of record components that are absent and filled with zeros.
    """

    raw_words: list[str]
    numbers: list[Number] = field(default_factory=list)
    separators: list[set[str]] = field(default_factory=list)
    prefix: str = ""
    start: int = 0
    end: int = 0
    suffix: str = ""
    record_kind: str = ""
    is_length: bool = False
    missing_count: int = 0

    @cached_property
    def words(self) -> list[str]:
        """The label in lower-case words: "m_LocalRotation" gives "m local rotation", and "qx" gives "q x"."""
        label = re.sub(r"(?<=[a-z])(?=[A-Z])|_|\\", " ", " ".join(self.raw_words[-24:])).lower()
        label = re.sub(r"\b([a-z]) (?=\d\d\b)", r"\1", label)  # "r_11" gives "r11".
        return re.sub(r"\bq(?=[wxyz]\b)", "q ", label).split()

    @property
    def unit(self) -> str:
        """The angle unit from the numbers, the suffix or the label, in that order of precedence."""
        if explicit_unit := max(number.unit for number in self.numbers):
            return explicit_unit
        suffix = re.sub(r"degrees ?= ?false", "radians", self.suffix.lower())
        suffix = re.sub(r"\d ?-?[a-z]+", "", suffix)  # In "# 90 degrees", the unit belongs to the 90.
        words = [*re.findall(r"[a-z]+", suffix), *reversed(self.words)]
        return next((UNITS[word] for word in words if word in UNITS), "")

    @property
    def is_complete(self) -> bool:
        """True if no component is missing, or if the missing components can default to zero.

        They can in a group of three angles, and in a quaternion that has unit length without them.
        """
        count = len(self.numbers)
        return not self.missing_count or count == 3 or (count == 4 and has_unit_length(self.numbers))

    @property
    def is_flat_list(self) -> bool:
        """True if the group is a single bracketed list, in which line breaks may be arbitrary."""
        has_row_separator = any(kinds & {"close", "semicolon"} for kinds in self.separators)
        return not has_row_separator and self.prefix.rstrip().endswith(("(", "[", "{"))

    @property
    def rows(self) -> list[list[Number]]:
        """The numbers, split into rows.

        The row separators are tried in this order: closing brackets, semicolons and newlines, newlines only.
        """
        for row_separators in ({"close"}, {"semicolon", "newline"}, {"newline"}):
            rows = [[self.numbers[0]]]
            for kinds, number in zip(self.separators, self.numbers[1:], strict=False):
                if kinds & row_separators:
                    rows.append([])
                rows[-1].append(number)
            if 1 < len(rows) < len(self.numbers):
                is_rectangular = len(rows) in (3, 4) and len({len(row) for row in rows}) == 1
                is_wrapped = (
                    self.is_flat_list and len(self.numbers) in (3, 4, 9, 12, 16) and not is_rectangular
                )
                return [self.numbers] if is_wrapped else rows
        return [self.numbers]

    @property
    def is_labeled_scalar(self) -> bool:
        """True if the group is a single labeled or unresolved number, as in "At time 12.5".

        Such a number cannot be the first entry of a matrix.
        """
        has_label = self.raw_words and re.search(r"\w[^\n(\[{]*\Z", self.prefix)
        return len(self.numbers) == 1 and bool(has_label or self.numbers[0].unresolved)


class _GroupBuilder:
    """Consumes tokens and values in text order. Each value extends the last group or starts a new one."""

    def __init__(self, tree: SyntaxTree) -> None:
        self.tree = tree
        self.groups: list[NumberGroup] = []
        self.pending_words: list[str] = []  # The words since the last value.
        self.pending_kinds: set[str] = set()  # The token kinds since the last value.
        self.is_group_open = False
        self.last_value_end = 0
        self.bracket_depth = 0

    def _can_extend_group(self, value: ValueSpan) -> bool:
        kinds = self.pending_kinds
        is_name_after_list = value.numbers[0].unresolved and "close" in kinds and "open" not in kinds
        if not self.is_group_open or is_name_after_list:
            return False
        return not (kinds & {"newline", "open"} and self.groups[-1].is_labeled_scalar)

    def _start_group(self, start: int) -> None:
        text = self.tree.text
        words = self.pending_words
        if self.groups:
            suffix, newline, _ = text[self.groups[-1].end : start].partition("\n")
            if newline:  # A unit on the line of the previous group belongs to that group.
                suffix = suffix[:_MAX_CONTEXT_LENGTH]
                self.groups[-1].suffix = suffix
                words = [word for word in words if not (word.lower() in UNITS and word in suffix)]
        prefix = text[max(self.last_value_end, start - _MAX_CONTEXT_LENGTH) : start]
        self.groups.append(NumberGroup(words, prefix=prefix, start=start))

    def add_value(self, value: ValueSpan) -> None:
        if value.numbers:
            implied_kinds = {"close"} if len(value.numbers) > 1 else set()
            if self._can_extend_group(value):
                self.groups[-1].separators.append(self.pending_kinds | implied_kinds)
            else:
                self._start_group(value.start)
            group = self.groups[-1]
            group.numbers += value.numbers
            group.separators += [{"punctuation"} for _ in value.numbers[1:]]
            group.end = value.end
            self.pending_kinds = implied_kinds
        self.pending_words = []
        self.is_group_open = bool(value.numbers)
        self.last_value_end = value.end

    def _is_length_unit(self, token: Token) -> bool:
        follows_number = self.is_group_open and not self.pending_kinds
        return (
            follows_number
            and token.text in _LENGTH_UNITS
            and self.tree.get_next_token(token).text not in ("=", ":")
        )

    def add_token(self, token: Token) -> None:
        self.bracket_depth = get_depth_after(token, self.bracket_depth)
        if (token.kind, self.bracket_depth) in (("open", 1), ("close", 0)):
            self.pending_kinds.add("outermost")
        if token.kind == "comment" and not self.is_group_open:
            self.pending_words += re.findall(r"[^\W\d]\w*", token.text)
        elif self._is_length_unit(token):
            self.groups[-1].is_length = True
        elif token.kind == "word":
            self.pending_words.append(token.text.removeprefix("$"))
            starts_statement = "newline" in self.pending_kinds and "punctuation" not in self.pending_kinds
            if starts_statement or not _ROW_CONSTRUCTOR.fullmatch(token.text):
                self.is_group_open = False
        elif token.text in (":", "="):
            self.is_group_open = False
        self.pending_kinds.add(token.kind)


def _find_split_indices(group: NumberGroup) -> list[int]:
    """Return the indices in `group.numbers` at which a different quantity starts."""
    count = len(group.numbers)
    if count == 4 and sorted(map(len, group.rows)) == [1, 3]:
        # A vector with an angle unit is not an axis, so the scalar is unrelated: a line number, for example.
        scalar, vector = sorted(group.rows, key=len)
        if any(number.unit for number in vector) and not scalar[0].unit:
            return [len(group.rows[0])]
    indices = [index for index, kinds in enumerate(group.separators, 1) if "outermost" in kinds]
    has_matrix = any(end - start in (9, 12, 16) for start, end in pairwise([0, *indices, count]))
    return indices if has_matrix else []


def _split_group(group: NumberGroup) -> list[NumberGroup]:
    """Separate a bracketed matrix or three angles in `group` from adjacent values, such as a position."""
    indices = _find_split_indices(group)
    if not indices:
        return [group]
    return [
        replace(
            group,
            numbers=group.numbers[start:end],
            separators=group.separators[start : end - 1],
            prefix="[" if start else group.prefix,
            raw_words=[] if start else group.raw_words,
        )
        for start, end in pairwise([0, *indices, len(group.numbers)])
    ]


def find_number_groups(tree: SyntaxTree, values: Iterable[ValueSpan]) -> list[NumberGroup]:
    """Group `values` by the tokens of `tree` that are between them."""
    builder = _GroupBuilder(tree)
    values_by_start = {value.start: value for value in values}
    for token in tree.tokens:
        if token.start < builder.last_value_end:
            continue
        if token.start in values_by_start:
            builder.add_value(values_by_start[token.start])
        else:
            builder.add_token(token)
    if builder.groups:
        last_group = builder.groups[-1]
        last_group.suffix = tree.text[last_group.end : last_group.end + _MAX_CONTEXT_LENGTH].partition("\n")[
            0
        ]
    return [subgroup for group in builder.groups for subgroup in _split_group(group)]
