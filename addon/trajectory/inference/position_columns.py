"""Inference of the position columns that belong to a rotation."""

import re
from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ...core.representations import ROW_MAJOR
from ...output.tables import COLUMNS
from ..column_names import ColumnGroup, Header, find_column_groups, is_differential_name
from ..table import ColumnCandidate, PositionColumns
from .explicit_columns import resolve_columns
from .header import RotationMatch
from .named_columns import GENERIC_WORDS, find_named_candidates
from .source_matching import find_columns

_POSITION_WORD = re.compile(
    r"[pt]|posn?|posi?tions?|tr|tran(s|sl|slate|slations?)?|loc|locations?|cent(er|re)|origin|tvec|xyz"
    r"|coord(inate)?s?"
)
_OTHER_VECTOR = re.compile(
    r"(?<![a-z])(mag|grav|force|torque|twist|linear|angular|scale|size|accuracy|noise)"
)
_OTHER_SCALAR = re.compile(r"speed|rate|thrust|temp|press|baro|volt|batt|status|valid|quality|conf|score")
_NON_LENGTH_UNIT = re.compile(
    r"(?i)[\[(]\s*([^\])]*/[^\])]*|m?g|[uµμmn]?t|n\W?m?|deg\w*|rad\w*|°|gauss|px)\s*[\])]"
)
_LENGTH_UNITS = {  # symbol: (pattern of the full name, meters per unit)
    "mm": ("millimet(er|re)s?", 1e-3),
    "cm": ("centimet(er|re)s?", 0.01),
    "m": ("met(er|re)s?", 1),
    "km": ("kilomet(er|re)s?", 1e3),
    "in": ("inch(es)?", 0.0254),
    "ft": ("feet", 0.3048),
}
_NON_BODY_WORDS = GENERIC_WORDS | {"", "r", "mm", "cm"}
_GEODETIC_WORDS = (r"lat|latitude", r"lon|lng|long|longitude", r"alt|altitude|height|elevation")
_NED_COMPONENTS = (("north", "east", "down"), "ned")


def _get_translation_columns(rotation: ColumnCandidate) -> list[int]:
    """Return the translation columns if `rotation` is a 3×4 or 4×4 matrix, and otherwise []."""
    columns = rotation.columns
    if len(columns) == 16:
        return columns[3:12:4] if rotation.representation == ROW_MAJOR else columns[12:15]
    if len(columns) == 12:
        return columns[3::4] if rotation.representation == ROW_MAJOR else columns[9:]
    return []


def _get_interleaved_columns(rotation: ColumnCandidate) -> list[int]:
    """Return the column after each matrix row if `rotation` is the 3×3 block of a 3×4 matrix, else []."""
    start = rotation.columns[0]
    is_block = rotation.columns == [start + 4 * row + column for row in range(3) for column in range(3)]
    return [start + 3, start + 7, start + 11] if is_block and start + 11 < rotation.width else []


def _get_body_words(stem: str) -> set[str]:
    """Return the words of `stem` that may identify a rigid body."""
    return {
        word for word in stem.split("_") if word not in _NON_BODY_WORDS and not _POSITION_WORD.fullmatch(word)
    }


def _compute_stem_similarity(first_stem: str, second_stem: str) -> float:
    """Return a score for how likely `first_stem` and `second_stem` are to name the same rigid body.

    Each word from `_get_body_words` adds 1 if it is in both stems, and subtracts 0.1 if it is in only one.
    """
    first_words = _get_body_words(first_stem)
    second_words = _get_body_words(second_stem)
    return len(first_words & second_words) - len(first_words ^ second_words) / 10


def _has_position_word(stem: str) -> bool:
    return any(map(_POSITION_WORD.fullmatch, stem.split("_")))


def _is_position_group(header: Header, group: ColumnGroup, rotation: ColumnCandidate) -> bool:
    """Return True if the names of `group` allow it to be the position that belongs to `rotation`."""
    first_column = group.columns[0]
    is_torque = group.stem == "t" and {"fx", "f_x"}.intersection(header.normalized_names)
    if (
        is_torque
        or group.is_differential
        or _OTHER_VECTOR.search(group.stem)
        or _NON_LENGTH_UNIT.search(header.get_full_name(first_column))
        or header.body_names.get(first_column) != header.body_names.get(rotation.columns[0])
    ):
        return False
    if _has_position_word(group.stem):
        return True
    words = set(group.stem.split("_")) - {"", "pose", "field"}
    has_only_body_words = not group.stem or words == _get_body_words(rotation.stem)
    return has_only_body_words and not header.normalized_names[first_column][-1].isdigit()


def _find_position_groups(
    header: Header, rotation: ColumnCandidate, all_rotations: list[ColumnCandidate]
) -> list[ColumnGroup]:
    """Return the groups in `header` that may be the position of `rotation`."""
    used_columns = set(rotation.columns)
    used_columns.update(
        column for candidate in all_rotations if candidate.has_rotation_names for column in candidate.columns
    )
    groups: list[ColumnGroup] = []
    for components in ("xyz", "012", "123", *_NED_COMPONENTS):
        for group in find_column_groups(header, components, used_columns):
            used_columns.update(group.columns)
            if _is_position_group(header, group, rotation):
                groups.append(group)
    if not groups:  # A ground robot may have no z.
        groups = [
            group
            for group in find_column_groups(header, "xy", used_columns)
            if _has_position_word(group.stem) and _is_position_group(header, group, rotation)
        ]
    # A message exported with one column per field has unprefixed x, y and z after a "position" column.
    labeled_groups = [
        group
        for group in groups
        if not group.stem and _POSITION_WORD.fullmatch(header.normalized_names[group.columns[0] - 1])
    ]
    return labeled_groups if len(labeled_groups) == 1 else groups


def _find_named_rotations(header: Header) -> list[ColumnCandidate]:
    return list(chain.from_iterable(find_named_candidates(header, "blender")))


def _find_named_position(header: Header, rotation: ColumnCandidate) -> list[int]:
    """Return the position columns whose names are most similar to those of `rotation`, or [] for a tie."""
    all_rotations = _find_named_rotations(header)
    competing_stems = [
        candidate.stem
        for candidate in all_rotations
        if len(candidate.columns) == len(rotation.columns) and not candidate.is_differential
    ]
    scores = []
    for group in _find_position_groups(header, rotation, all_rotations):
        similarity = _compute_stem_similarity(rotation.stem, group.stem)
        belongs_to_other_body = _get_body_words(group.stem) and any(
            _compute_stem_similarity(stem, group.stem) > similarity for stem in competing_stems
        )
        if not belongs_to_other_body:
            scores.append((similarity, group.columns))
    best_matches = [columns for similarity, columns in scores if similarity == max(scores)[0]]

    # If all bodies use the same column names, the nth position belongs to the nth rotation.
    rotation_starts = sorted(
        min(candidate.columns)
        for candidate in all_rotations
        if (candidate.kind, candidate.stem) == (rotation.kind, rotation.stem)
    )
    if len(best_matches) == len(rotation_starts) > 1 and min(rotation.columns) in rotation_starts:
        return sorted(best_matches)[rotation_starts.index(min(rotation.columns))]
    return best_matches[0] if len(best_matches) == 1 else []


def _parse_meters_per_unit(header: Header, column: int) -> float | None:
    """Return the size in meters of the unit that the name of `column` has in brackets or as a suffix."""
    name = header.get_full_name(column).lower()
    for symbol, (full_name, meters) in _LENGTH_UNITS.items():
        pattern = rf"[\[(]\s*({symbol}|{full_name})\s*[\])]"
        if symbol != "in":  # A name may end in the preposition "in".
            pattern += rf"|[_ ]({symbol}|{full_name})$"
        if re.search(pattern, name):
            return meters
    return None


def _find_geodetic_position(header: Header, sample: Array) -> PositionColumns:
    """Return the first non-empty columns of latitude, longitude and, optionally, altitude."""
    columns: list[int] = []
    for index, words in enumerate(_GEODETIC_WORDS):
        pattern = re.compile(rf"(?!.*(home|ref|des|target|max|gimbal))(.*_)?({words})(_.*)?")
        matching_columns = [
            column
            for column, name in enumerate(header.normalized_names)
            if pattern.fullmatch(name)
            and column not in header.empty_columns
            and not is_differential_name(name)
        ]
        if not matching_columns and index < 2:
            return PositionColumns()
        columns += matching_columns[:1]
    if np.isnan(sample[:, columns]).all(axis=0).any():
        return PositionColumns()
    meters_per_unit = _parse_meters_per_unit(header, columns[-1]) if len(columns) == 3 else None
    return PositionColumns(columns, meters_per_unit, is_geodetic=True)


@np.errstate(all="ignore")
def _find_adjacent_position(rotation: ColumnCandidate, sample: Array) -> PositionColumns:
    """Return the three unnamed columns next to `rotation` as its position, if `sample` makes that plausible.

    They either precede `rotation`, or follow it and end the row. Otherwise the result has no columns.
    """
    first_column = min(rotation.columns)
    last_column = max(rotation.columns)
    if first_column in (3, 4, 5):
        columns = list(range(first_column - 3, first_column))
    elif first_column <= 2 and rotation.width == last_column + 4:
        columns = list(range(last_column + 1, last_column + 4))
    else:
        return PositionColumns()
    norms = np.linalg.norm(sample[:, columns], axis=1)
    if not np.isfinite(norms).any():
        return PositionColumns()
    if rotation.width in (7, 8) and last_column == rotation.width - 1:  # TUM's layout
        return PositionColumns(columns)
    is_accelerometer = any(np.nanmedian(np.abs(norms / gravity - 1)) < 0.03 for gravity in (1, 9.81))
    return PositionColumns() if is_accelerometer else PositionColumns(columns, is_inferred=True)


def infer_position_columns(match: RotationMatch) -> PositionColumns:
    """Return the position that belongs to the rotation of `match`. Its `columns` may be empty."""
    rotation = match.candidate
    header = match.header
    source_unit = match.source.meters_per_unit if match.source else None
    declared_groups = list(find_columns(header, match.source.position_columns)) if match.source else []
    columns = rotation.position_columns or _get_translation_columns(rotation)
    if not columns and len(declared_groups) == 1:
        columns = declared_groups[0]
    if not any(header.names):
        columns = columns or _get_interleaved_columns(rotation)
        position = PositionColumns(columns) if columns else _find_adjacent_position(rotation, match.values)
        return position._replace(meters_per_unit=source_unit)
    columns = columns or _find_named_position(header, rotation) or _get_interleaved_columns(rotation)
    if not 2 <= len(columns) <= 3:
        return _find_geodetic_position(header, match.values)
    return PositionColumns(columns, _parse_meters_per_unit(header, columns[0]) or source_unit)


def resolve_position_columns(match: RotationMatch, selectors: Sequence[str]) -> PositionColumns:
    """Return the position columns of `match` that `selectors` (`ReadOptions.position_columns`) specifies."""
    option_text = ",".join(selectors)
    columns = resolve_columns(match.header, selectors)
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise RotationError(
            f"Expected 3 distinct position columns, or 2 for a planar path, got {option_text!r}"
        )
    inferred_position = infer_position_columns(match)
    if columns == list(inferred_position.columns):
        return inferred_position._replace(is_inferred=False)
    for column in columns:
        if column in match.candidate.columns:
            raise RotationError(f"Position column {column + 1} of {option_text!r} is part of the rotation")
        if not np.isfinite(match.values[:, column]).any():
            raise RotationError(f"Position column {column + 1} of {option_text!r} holds no numbers")
    source_unit = match.source.meters_per_unit if match.source else None
    return PositionColumns(columns, _parse_meters_per_unit(match.header, columns[0]) or source_unit)


def find_position_candidates(match: RotationMatch, identifying_columns: Collection[int]) -> list[int]:
    """Return the indices of the numeric columns of `match` that may hold a position, or [] if fewer than 2.

    Rotation columns, `identifying_columns` and columns whose names denote another quantity are excluded.
    """
    if match.source_header:  # The source declares every column.
        return []
    header = match.header
    rotations = [match.candidate, *_find_named_rotations(header)]
    used_columns = {*identifying_columns, *(column for rotation in rotations for column in rotation.columns)}
    candidates = [
        column
        for column, name in enumerate(header.normalized_names)
        if column not in used_columns
        and name not in COLUMNS
        and not (is_differential_name(name) or _OTHER_VECTOR.search(name) or _OTHER_SCALAR.search(name))
        and not _NON_LENGTH_UNIT.search(header.get_full_name(column))
        and np.isfinite(match.values[:, column]).any()
    ]
    return candidates if len(candidates) > 1 else []


def is_north_east_down(match: RotationMatch, position: PositionColumns) -> bool:
    """Return True if an angle of `match` is named heading, or `position` is named north, east and down."""
    header = match.header
    rotation_columns = match.candidate.columns
    if len(rotation_columns) == 3 and any(
        "heading" in header.normalized_names[column] for column in rotation_columns
    ):
        return True
    return any(
        group.columns == list(position.columns)
        for components in _NED_COMPONENTS
        for group in find_column_groups(header, components)
    )
