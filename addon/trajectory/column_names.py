"""Tokenization of column names, and grouping of columns whose names differ only in a component label."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_BRACKETED_UNIT = re.compile(r"(?i)\[(?![wxyz]\])\D*?\]|\((?![wxyz]\))\D*?\)")
_DIFFERENTIAL_NAME = re.compile(
    r"(?<![a-z])(cov(ar|ariance)?|var(iance)?|delta|inc(r|rement)?s?|diff|reset|std(dev)?|sigma|err(or)?s?"
    r"|(ang|lin)?(rates?|speed|vel(ocity)?|acc(el)?(eration|erometer)?)|gyro?(scope)?|bias|d_?(?=q)|q_?dot"
    r"|(deg|rad)[a-z]*_(per_)?s(ec)?)(q|quat|quaternion)?(?![a-z])"
)
TIME_PATTERN = re.compile(
    r"(?i)time|stamp|^\W*(ts?|[mnuµ]?secs?|[mnuµ]s|(milli|micro|nano)?seconds|millis|micros)\b"
    r"|(^|[\W_])t_?[mnuµ]?s\b"
)
LABEL_PATTERN = re.compile(
    r"(t|ts|secs?|nsecs?|nanosec|seconds|index|idx|file|object|bone|label|image|animation)"
    r"|.*(time|stamp|name|frame).*|(.*_)?id"
)
COUNTER_PATTERN = re.compile(
    r"(.*_)?(counter|count|cnt|seq|sequence|index|idx|step|ticks?|packet|samples?)(_n[a-z]*)?|n[or]?"
)
ENTITY_PATTERN = re.compile(
    r"(.*_)?(path|file|img|image|body|subject|sensor|device|address|segment|joint|link|topic|tracker)"
    r"|(image|img)(file|path)"
)


def split_words(name: str) -> list[str]:
    """Return the lowercase words of `name`: "OriInc_q0 [unit]" gives ["ori", "inc", "q", "0"]."""
    return [word.lower() for word in _WORD.findall(_BRACKETED_UNIT.sub(" ", name))]


def simplify_name(name: str) -> str:
    """Return `name` in lowercase, without its unit and punctuation: "#q_RS_w []" gives "q_rs_w"."""
    return re.sub(r"[\W_]+", "_", re.sub(r"\[\D*\]|\(\D*\)", "", name.lower())).strip("_")


def is_differential_name(normalized_name: str) -> bool:
    """Return True if `normalized_name` denotes a rate, an increment, an error or a covariance."""
    return bool(_DIFFERENTIAL_NAME.search(normalized_name))


@dataclass
class Header:
    """The column names of a table and the rows around them. The dictionaries are keyed by column index."""

    names: list[str]  # verbatim, and "" for an unnamed column
    group_names: dict[int, str] = field(default_factory=dict)  # from the row above the names
    body_names: dict[int, str] = field(default_factory=dict)  # from a row that lists only body names
    units: dict[int, str] = field(default_factory=dict)  # from the row below the names
    list_item_columns: Collection[int] = ()  # columns with generated names, such as "R[0,1]"
    empty_columns: Collection[int] = ()  # columns that are empty in all sampled rows
    # The rows above the names, or the top-level JSON keys.
    preamble: list[list[str]] = field(default_factory=list)

    def get_full_name(self, column: int) -> str:
        """Return the name of `column` with its group name and unit."""
        unit = f" ({self.units[column]})" if column in self.units else ""
        return f"{self.group_names.get(column, '')} {self.names[column]}{unit}".strip()

    @cached_property
    def normalized_names(self) -> list[str]:
        """The lowercase words of each column's group name and name, joined by underscores."""
        return [
            "_".join(split_words(f"{self.group_names.get(column, '')} {name}" if name else ""))
            for column, name in enumerate(self.names)
        ]


class ColumnGroup(NamedTuple):
    """Columns whose normalized names consist of `prefix`, a component label such as "x", and `suffix`."""

    prefix: str
    suffix: str
    columns: list[int]

    @property
    def stem(self) -> str:
        """The words that the names share."""
        return f"{self.prefix}_{self.suffix}".strip("_")

    @property
    def is_differential(self) -> bool:
        """True if the names denote a rate, an increment, an error or a covariance."""
        return is_differential_name(self.stem)


def find_column_groups(
    header: Header, components: Sequence[str], excluded_columns: Collection[int] = ()
) -> Iterator[ColumnGroup]:
    """Yield each group that has one column for each of `components`, in the order of `components`.

    Each component is a regular expression, such as "x", that must match at the end of a word.
    """
    pattern = re.compile(rf"(?<!\d)(?=({'|'.join(components)})(?:_|$))")
    matches_by_key: dict[tuple[str, ...], dict[int, int]] = defaultdict(dict)
    affixes_by_key: dict[tuple[str, ...], tuple[str, str]] = {}
    for column, name in enumerate(header.normalized_names):
        if column in excluded_columns:
            continue
        for match in pattern.finditer(name):
            prefix = name[: match.start()].strip("_")
            suffix = name[match.end(1) :].strip("_")
            key = (header.body_names.get(column, ""), prefix.replace("_", ""), suffix.replace("_", ""))
            affixes_by_key.setdefault(key, (prefix, suffix))
            matches_by_key[key][column] = next(
                index for index, component in enumerate(components) if re.fullmatch(component, match[1])
            )

    indices = list(range(len(components)))
    valid_orders = [indices, [*indices[1:], 0]] if len(components) == 4 else [indices]
    for group_key, component_by_column in matches_by_key.items():
        prefix, suffix = affixes_by_key[group_key]
        if sorted(component_by_column.values()) == indices:
            yield ColumnGroup(
                prefix, suffix, sorted(component_by_column, key=component_by_column.__getitem__)
            )
        elif len(component_by_column) > len(components):  # Names repeat, so group only adjacent columns.
            for start in component_by_column:
                order = [component_by_column.get(start + offset) for offset in indices]
                if order in valid_orders or order[::-1] in valid_orders:
                    yield ColumnGroup(prefix, suffix, [start + order.index(index) for index in indices])


def extract_body_name(header: Header, group: ColumnGroup, generic_words: Collection[str]) -> str:
    """Return the name of the rigid body that the columns of `group` describe.

    It comes from `header.body_names`, or else is the verbatim text that the column names share, without
    `generic_words` at either end.
    """
    if body_name := header.body_names.get(group.columns[0]):
        return body_name
    full_name = _BRACKETED_UNIT.sub(" ", header.get_full_name(group.columns[0]))
    body_words = [word for word in group.stem.split("_") if word not in generic_words]
    spans = [match.span() for match in _WORD.finditer(full_name) if match[0].lower() in body_words]
    # A number after the shared words is a component label, even if the body name has the same number.
    spans = spans[: len(body_words)]
    if spans:
        return full_name[spans[0][0] : spans[-1][1]]
    return "_".join(word.removesuffix("q") for word in body_words)
