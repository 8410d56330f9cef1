"""Resolution of the column names, numbers, ranges and body names that the user specifies."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

from ...core.diagnostics import AmbiguousFileError, RotationError, create_error, suggest_options
from ...core.formatting import join_words
from ...core.representations import REPRESENTATIONS, ROTATION_VECTOR, ROW_MAJOR, filter_by_value_count
from ..column_names import Header, simplify_name, split_words
from ..options import ReadOptions
from ..table import MATRIX_REPRESENTATIONS, QUATERNION_REPRESENTATIONS, CandidateTiers, ColumnCandidate
from .named_columns import restrict_to_representation

_COMMON_REPRESENTATIONS = {
    3: (REPRESENTATIONS["euler_xyz_degrees"], REPRESENTATIONS["euler_xyz_radians"], ROTATION_VECTOR),
    4: QUATERNION_REPRESENTATIONS,
}
"""The representations that an error message suggests, by column count."""


def _resolve_selector(header: Header, selector: str, body_names: Sequence[str]) -> list[int]:
    """Return the column indices for one `selector`. An error message lists `body_names` as alternatives."""
    for normalize in (str.strip, simplify_name):
        columns = [
            column for column, name in enumerate(header.names) if normalize(name) == normalize(selector) != ""
        ]
        if len(columns) > 1:
            numbers = " and ".join(str(column + 1) for column in columns)
            raise RotationError(
                f"Columns {numbers} are all named {selector!r}. Specify column numbers instead"
            )
        if columns:
            return columns
    range_match = re.fullmatch(r"(\d{1,5})(?:[-:](\d{1,5}))?", selector.strip())
    if not range_match:
        available_names = ", ".join(name.strip() for name in header.names if name.strip())[:300]
        raise RotationError(
            f"No column is named {selector!r}. "
            + (f"The bodies are {join_words(list(body_names))}. " if body_names else "")
            + (f"Available columns: {available_names}" if available_names else "The file has no header")
        )
    first = int(range_match[1])
    last = int(range_match[2] or range_match[1])
    if not 1 <= first <= last <= len(header.names):
        raise RotationError(f"Expected column numbers from 1 to {len(header.names)}, got {selector}")
    return list(range(first - 1, last))


def resolve_columns(header: Header, selectors: Sequence[str], body_names: Sequence[str] = ()) -> list[int]:
    """Return the 0-based indices for `selectors`, each a column name, a 1-based number or a range."""
    return [column for selector in selectors for column in _resolve_selector(header, selector, body_names)]


def _join_padded_words(name: str) -> str:
    """Return the words of `name`, each surrounded by spaces, so that substring tests match whole words."""
    return f" {' '.join(split_words(name))} "


def _filter_by_body(tiers: CandidateTiers, body_name: str) -> CandidateTiers:
    """Return `tiers` with only the candidates that belong to the rigid body `body_name`.

    The first test with any match applies: an identical body name, then a body name or stem with the same
    words as `body_name`, then one that contains those words.
    """
    words = _join_padded_words(body_name)
    if not words.strip():
        return []

    def get_phrases(candidate: ColumnCandidate) -> list[str]:
        return [_join_padded_words(candidate.body_name), _join_padded_words(candidate.stem)]

    predicates: list[Callable[[ColumnCandidate], bool]] = [
        lambda candidate: candidate.body_name == body_name.strip(),
        lambda candidate: words in get_phrases(candidate),
        lambda candidate: any(words in phrase for phrase in get_phrases(candidate)),
    ]
    for is_match in predicates:
        matching_tiers = [
            [replace(candidate, is_differential=False) for candidate in tier if is_match(candidate)]
            for tier in tiers
        ]
        if any(matching_tiers):
            return [tier for tier in matching_tiers if tier]
    return []


def _create_explicit_candidate(
    header: Header, columns: list[int], named_candidates: list[ColumnCandidate], options: ReadOptions
) -> ColumnCandidate:
    """Return the candidate for the user's `columns`, reusing matching entries of `named_candidates`."""
    subsets = [candidate for candidate in named_candidates if set(candidate.columns) <= set(columns)]
    equivalent = next((candidate for candidate in subsets if len(candidate.columns) == len(columns)), None)
    # The names determine the component order, unless the user has reordered the columns of a matrix.
    if (
        equivalent
        and not options.representation
        and (len(columns) < 9 or (equivalent.has_rotation_names and columns == sorted(columns)))
    ):
        return replace(equivalent, is_differential=False)

    representation = options.representation or ROW_MAJOR
    if len(columns) not in representation.value_counts:
        if options.representation:
            message = f"Cannot read {len(columns)} columns as {representation.label}"
        else:
            message = f"The representation of the {len(columns)} columns is ambiguous"
        choices = (
            suggest_options(alternative.label, columns=",".join(options.columns), form=alternative.id)
            for alternative in _COMMON_REPRESENTATIONS.get(len(columns), MATRIX_REPRESENTATIONS)
        )
        raise AmbiguousFileError(message, tuple(choices))

    names = ", ".join(header.names[column].strip() or str(column + 1) for column in columns)
    body_name = equivalent.body_name if equivalent else ""
    return ColumnCandidate(
        summary=f"the columns {names}" + (f" of {body_name}" if body_name else ""),
        representations=(representation,),
        columns=columns,
        width=len(header.names),
        shows_representation=True,
        body_name=body_name,
        stem=equivalent.stem if equivalent else "",
        has_rotation_names=any(candidate.has_rotation_names for candidate in subsets),
        allows_any_norm=bool(equivalent and equivalent.allows_any_norm),
    )


def find_explicit_candidates(
    header: Header, named_tiers: CandidateTiers, options: ReadOptions
) -> CandidateTiers:
    """Return the candidates for `options.columns`, which names a body or lists columns.

    `named_tiers` holds the candidates from `header` and its source.
    """
    option_text = ",".join(options.columns)
    is_numeric = re.fullmatch(r"\d+([-:,]\d+)+", option_text)
    if not is_numeric and (body_tiers := _filter_by_body(named_tiers, option_text)):
        if tiers := restrict_to_representation(body_tiers, options.representation):
            return tiers
        raise create_error(
            f"The specified representation does not match the {body_tiers[0][0].description}",
            suggest_options("To read the columns by name", form=""),
        )
    named_candidates = list(chain.from_iterable(named_tiers))
    body_names = list(
        dict.fromkeys(candidate.body_name for candidate in named_candidates if candidate.body_name)
    )
    columns = resolve_columns(header, options.columns, body_names)
    if len(set(columns)) < len(columns):
        raise RotationError(f'Expected distinct rotation columns, got "{option_text}"')
    if not filter_by_value_count(len(columns)):
        raise RotationError(
            f'Expected 3, 4, 9, 12 or 16 rotation columns, got {len(columns)} in "{option_text}"'
        )
    return [[_create_explicit_candidate(header, columns, named_candidates, options)]]
