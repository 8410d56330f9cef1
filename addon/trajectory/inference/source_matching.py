"""Detection of the source that wrote a table, and the rotation candidates that it declares."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from ..column_names import ColumnGroup, Header
from ..options import AUTO, ReadOptions
from ..sources import SOURCES, find_matching_sources, get_source
from ..sources.base import HeaderInfo, Source
from ..table import CandidateTiers, ColumnCandidate
from .named_columns import create_named_candidate


def get_explicit_source(options: ReadOptions) -> Source | None:
    """Return the source that `options.source` names, or None for AUTO. Raise for an unknown id."""
    return None if options.source == AUTO else get_source(options.source)


def resolve_text_source(lines: Sequence[str], options: ReadOptions) -> ReadOptions:
    """Return `options` with `source` set, if it is AUTO and the first `lines` match a `text_signature`."""
    stripped_lines = [line.strip() for line in lines if line.strip()]
    if options.source != AUTO or not stripped_lines:
        return options
    for source in SOURCES.values():
        allows_representation = not options.representation or any(
            representation == options.representation for _, representation in source.rotation_columns
        )
        if source.text_signature and allows_representation and source.text_signature(stripped_lines):
            return replace(options, source=source.id)
    return options


def find_columns(header: Header, names: str) -> Iterator[list[int]]:
    """Yield the indices in `header` of the space-separated column `names`.

    One list is yielded for each prefix, such as "ATT." or "", under which all `names` occur. Case and units
    are ignored. A single name also matches the items of a list with that name.
    """
    header_names = [re.sub(r"\s*(\[\D*\]|\(\D*\))", "", name).strip(" #%").lower() for name in header.names]
    expected_names = names.lower().split()
    # If one cell holds a whole matrix, select the columns of its items instead of that cell.
    is_matrix_cell = len(expected_names) == 1 and f"{expected_names[0]}[0,0]" in header_names
    for prefix in dict.fromkeys(["", *(name[: name.rfind(".") + 1] for name in header_names)]):
        has_all_names = all(header_names.count(prefix + name) == 1 for name in expected_names)
        if expected_names and has_all_names and not is_matrix_cell:
            yield [header_names.index(prefix + name) for name in expected_names]
        elif len(expected_names) == 1:
            item_prefix = f"{prefix}{expected_names[0]}["
            item_columns = [
                column
                for column in sorted(header.list_item_columns)
                if header_names[column].startswith(item_prefix)
            ]
            if item_columns:
                yield item_columns


def _has_declared_rotation(source: Source, header: Header) -> bool:
    """Return True unless `source` names its rotation columns and `header` has no complete set of them."""
    if source.headerless_layouts or not source.rotation_columns:  # The names may apply only without a header.
        return True
    return any(not names or any(find_columns(header, names)) for names, _ in source.rotation_columns)


def detect_source(header: Header, first_row: list[str], options: ReadOptions) -> Source | None:
    """Return the source in `options`, or else the first whose signatures and rotation columns match."""
    header_info = HeaderInfo(header.names, header.preamble, first_row, bool(header.list_item_columns))
    if explicit_source := get_explicit_source(options):
        return explicit_source.apply_header(header_info) or explicit_source
    matching_sources = find_matching_sources(header_info)
    return next((source for source in matching_sources if _has_declared_rotation(source, header)), None)


def find_declared_candidates(source: Source, header: Header) -> CandidateTiers:
    """Return one tier, possibly empty, for each item of `source.rotation_columns`."""
    tiers = []
    for names, representation in source.rotation_columns:
        is_angle = representation.kind not in ("quaternion", "matrix")
        label = "angle" if is_angle else representation.kind
        tier = [
            replace(
                create_named_candidate(header, label, (representation,), ColumnGroup("", "", columns)),
                is_declared=True,
                allows_any_norm=representation.kind == "quaternion",
                shows_representation=is_angle,
            )
            for columns in find_columns(header, names)
            if len(columns) in representation.value_counts
        ]
        tiers.append(tier)
    return tiers


def _copy_inferred_names(declared: ColumnCandidate, inferred_tiers: CandidateTiers) -> ColumnCandidate:
    """Return `declared` with the body name, stem and summary of its equivalent in `inferred_tiers`.

    The equivalent is a candidate with the same columns. Users can then select `declared` by name.
    """
    equivalents = [
        candidate
        for candidate in chain.from_iterable(inferred_tiers)
        if set(candidate.columns) == set(declared.columns)
    ]
    if not equivalents:
        return declared
    compatible = (
        candidate for candidate in equivalents if declared.representation in candidate.representations
    )
    equivalent = next(compatible, equivalents[0])
    return replace(declared, body_name=equivalent.body_name, stem=equivalent.stem, summary=equivalent.summary)


def _resolve_representation(source: Source, candidate: ColumnCandidate) -> ColumnCandidate:
    """Return `candidate` with the representation that `source` declares, if `candidate` allows several."""
    if candidate.representation:
        return candidate
    euler_units = {
        representation.unit for representation in candidate.representations if representation.kind == "euler"
    }
    for names, representation in source.rotation_columns:
        # A declaration without names may specify any Euler order.
        is_compatible_euler = (
            not names and representation.kind == "euler" and representation.unit in euler_units
        )
        if representation in candidate.representations or is_compatible_euler:
            return replace(candidate, representations=(representation,), shows_representation=True)
    return candidate


def merge_source_candidates(
    source: Source | None, header: Header, inferred_tiers: CandidateTiers
) -> CandidateTiers:
    """Return the candidates that `source` declares, followed by the rest of `inferred_tiers`."""
    if not source:
        return inferred_tiers
    declared_tiers = [
        [_copy_inferred_names(candidate, inferred_tiers) for candidate in tier]
        for tier in find_declared_candidates(source, header)
    ]
    declared_columns = {
        column for tier in declared_tiers for candidate in tier for column in candidate.columns
    }
    remaining_tiers = [
        [
            _resolve_representation(source, candidate)
            for candidate in tier
            if declared_columns.isdisjoint(candidate.columns)
        ]
        for tier in inferred_tiers
    ]
    return [tier for tier in (*declared_tiers, *remaining_tiers) if tier]
