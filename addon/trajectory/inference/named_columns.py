"""Rotation candidates from the column names of a header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

from ...core.diagnostics import create_warning, suggest_options
from ...core.representations import (
    ANGLE_UNITS,
    COLUMN_MAJOR,
    REPRESENTATIONS,
    ROTATION_VECTOR,
    ROW_MAJOR,
    SCALAR_FIRST,
    SCALAR_LAST,
    Representation,
)
from ..column_names import (
    ColumnGroup,
    Header,
    extract_body_name,
    find_column_groups,
    is_differential_name,
    simplify_name,
)
from ..table import MATRIX_ORDER_WARNING, QUATERNION_REPRESENTATIONS, CandidateTiers, ColumnCandidate

GENERIC_WORDS = frozenset(
    re.findall(
        r"\w+",
        "q quat quaternion rot rotation ori orient orientation att attitude euler angle angles global "
        "field pose element matrix mat transform deg degrees rad radians wxyz xyzw",
    )
)
"""Words in a column name that describe the quantity rather than the rigid body."""

_NON_ROTATION_MATRIX = re.compile(r"(.*_)?([fhijkp]|intrinsics?|inertia|stress|projection)(_matrix)?")
_ANGLE_UNIT = re.compile(
    r"(?i)(?<![a-z])(deg|rad)(rees?|ians?|s)?(?![a-z])|°|(?:(?<=roll)|(?<=pitch)|(?<=yaw))(deg|rad)"
)
_QUATERNION_WORD = re.compile(
    r"(?<![a-z])(q|quat|quaternion|orientation|rot|rotation|qvec|wxyz|xyzw)(?![a-z])"
)
_QUATERNION_PREFIX = re.compile("(q|quat|quaternion|orientation)$")
_ROTATION_WORD = re.compile(r"(?<![a-z])(r$|rot|rotation|euler|eul|angles?|orientation|rotvec|rvec)(?![a-z])")
_ANGLE_WORD = re.compile(r"(?<![a-z])(euler|eul|angles?|roll|pitch|yaw|heading|azimuth)(?![a-z])")
_OPTIONAL_UNIT_SUFFIX = "(?:deg|rad)?"
_NONSTANDARD_ORDER_WARNING = create_warning(
    "The columns are in a nonstandard order, so they were read by name",
    suggest_options("To override the names", columns=None),
)


def create_named_candidate(
    header: Header,
    label: str,
    representations: tuple[Representation, ...],
    group: ColumnGroup,
    is_named: bool = True,
) -> ColumnCandidate:
    """Return the candidate for `group`. Its summary starts with `label`, such as "quaternion"."""
    names = [header.names[column].strip() or str(column + 1) for column in group.columns]
    if group.columns[0] in header.list_item_columns:
        summary = f'{label} "{names[0].partition("[")[0]}"'
    else:
        summary = f"{label} columns {', '.join(names)}"
    if body_name := header.body_names.get(group.columns[0]):
        summary += f" of {body_name}"
    generic_words = GENERIC_WORDS if representations[0].kind == "quaternion" else GENERIC_WORDS | {"r", "m"}
    return ColumnCandidate(
        summary=summary,
        representations=representations,
        columns=group.columns,
        width=len(header.names),
        has_rotation_names=is_named,
        body_name=extract_body_name(header, group, generic_words),
        stem=group.stem,
        header_columns=group.columns,
    )


def _find_matrices(
    header: Header, label: str, size: int, representation: Representation
) -> Iterator[ColumnCandidate]:
    """Yield the `size`×`size` matrices whose names have 0-based or 1-based row and column indices."""
    used_columns: set[int] = set()
    for base in (0, 1):
        components = [f"{row + base}_?{column + base}" for row, column in product(range(size), repeat=2)]
        for group in find_column_groups(header, components):
            is_numbered_sequence = f"{group.prefix}_9".lstrip("_") in header.normalized_names
            if group.is_differential or is_numbered_sequence or used_columns.intersection(group.columns):
                continue
            used_columns.update(group.columns)
            # Any JSON list of nine numbers gets such names, so only its values can identify a rotation.
            is_list = group.columns[0] in header.list_item_columns
            is_named = not is_list and not _NON_ROTATION_MATRIX.fullmatch(group.stem)
            candidate = create_named_candidate(header, label, (representation,), group, is_named)
            is_flat_list = is_list and size == 3 and "][" not in header.names[group.columns[0]]
            is_part_of_3x4 = group.columns[3] - group.columns[0] == 4
            if is_flat_list and not is_part_of_3x4:
                candidate = replace(candidate, ambiguity_warning=MATRIX_ORDER_WARNING)
            yield candidate


def _find_lettered_quaternion_groups(header: Header) -> Iterator[ColumnGroup]:
    """Yield the groups whose components are letters, such as w, x, y and z, with the scalar first."""
    wpqr_groups = list(find_column_groups(header, "wpqr"))  # In such a header, X, Y and Z are the position.
    yield from wpqr_groups
    wpqr_stems = {group.stem for group in wpqr_groups}
    yield from (group for group in find_column_groups(header, "wxyz") if group.stem not in wpqr_stems)
    for scalar in ("scalar", "real"):
        yield from find_column_groups(header, [scalar, *"xyz"])
    for scalar in ("w", "r", "real", "scalar"):
        yield from find_column_groups(header, [scalar, *"ijk"])
    for scalar in "0s":
        groups = find_column_groups(header, [scalar, *"xyz"])
        yield from (group for group in groups if _QUATERNION_PREFIX.search(group.prefix))


def _infer_quaternion_orders(
    header: Header, group: ColumnGroup, first_digit: str
) -> tuple[Representation, ...]:
    """Return the possible component orders of `group`, whose columns are numbered from `first_digit`.

    A name that contains "wxyz" or "xyzw" determines the order, and q0 to q3 are scalar-first. Otherwise both
    orders are returned.
    """
    if order := re.search("wxyz|xyzw", group.stem):
        return (REPRESENTATIONS[f"quaternion_{order[0]}"],)
    has_q = group.prefix.endswith("q") or "q" in group.stem.split("_")
    if first_digit == "0" and has_q and group.columns[0] not in header.list_item_columns:
        return (SCALAR_FIRST,)
    return QUATERNION_REPRESENTATIONS


def _find_quaternions(header: Header) -> Iterator[ColumnCandidate]:
    used_columns: set[int] = set()
    for group in _find_lettered_quaternion_groups(header):
        used_columns.update(group.columns)
        is_named = bool(re.search("q|rot|orient|angle_.*_r$", group.stem))  # as in "Global Angle RW"
        candidate = create_named_candidate(header, "quaternion", (SCALAR_FIRST,), group, is_named)
        yield replace(candidate, allows_any_norm=is_named, is_differential=group.is_differential)
    for digits, next_digit in (("0123", "4"), ("1234", "5")):
        # A longer sequence, such as q0 to q5, is usually the joint angles of a robot arm.
        longer_sequences = [group.columns[:4] for group in find_column_groups(header, digits + next_digit)]
        for group in list(find_column_groups(header, digits, used_columns)):
            has_quaternion_word = _QUATERNION_WORD.search(group.prefix) and not group.suffix
            if _QUATERNION_PREFIX.search(group.prefix) or has_quaternion_word:
                used_columns.update(group.columns)
                orders = _infer_quaternion_orders(header, group, digits[0])
                is_sequence = group.columns in longer_sequences
                candidate = create_named_candidate(header, "quaternion", orders, group, not is_sequence)
                yield replace(candidate, is_searched=is_sequence, is_differential=group.is_differential)


def _parse_angle_unit(header: Header, group: ColumnGroup) -> str | None:
    """Return "degrees" or "radians" if all column names of `group` specify that unit.

    Return "" if they specify no common unit, and None if they denote a rate, an increment or an error.
    """
    names = [header.get_full_name(column) for column in group.columns]
    if group.is_differential or any(re.search(r"(?i)/\s?s(ec)?(?![a-z])", name) for name in names):
        return None
    units = {match[0].lower()[:3] if match else "" for match in map(_ANGLE_UNIT.search, names)}
    if units <= {"deg", "°"}:
        return "degrees"
    return "radians" if units == {"rad"} else ""


def _iter_angle_candidates(
    header: Header, label: str, representation: Representation, group: ColumnGroup
) -> Iterator[ColumnCandidate]:
    """Yield one candidate that reads `group` as `representation`, or nothing if `group` holds rates.

    The candidate uses the unit in the column names, or allows both degrees and radians if there is none.
    """
    header_unit = _parse_angle_unit(header, group)
    if header_unit is not None:
        representations = tuple(
            representation.with_unit(unit) for unit in ANGLE_UNITS if header_unit in ("", unit)
        )
        candidate = create_named_candidate(header, label, representations, group)
        yield replace(candidate, shows_representation=bool(header_unit))


def _find_group_by_first_word(header: Header, components: list[str]) -> Iterator[ColumnGroup]:
    """Yield a group of the columns whose names start with `components`, if each matches one column.

    The rest of each name may differ, as it does in a header with names such as "Roll | Phi | X".
    """
    names = header.normalized_names
    matches = [
        [column for column, name in enumerate(names) if re.match(rf"{component}(_|$)", name)]
        for component in components
    ]
    if all(len(matching_columns) == 1 for matching_columns in matches):
        columns = list(chain.from_iterable(matches))
        yield ColumnGroup("", "_".join(names[column] for column in columns), columns)


def _find_roll_pitch_yaw(header: Header, convention: str) -> Iterator[ColumnCandidate]:
    # Unreal's rotators have their own sign conventions.
    representation = REPRESENTATIONS["euler_degrees" if convention == "unreal" else "euler_xyz_degrees"]
    for yaw_name in ("yaw", "heading"):
        components = [name + _OPTIONAL_UNIT_SUFFIX for name in ("roll", "pitch", yaw_name)]
        groups = list(find_column_groups(header, components)) or list(
            _find_group_by_first_word(header, components)
        )
        for group in groups:
            yield from _iter_angle_candidates(header, f"roll, pitch and {yaw_name}", representation, group)
        if groups:
            return


def _find_omega_phi_kappa(header: Header) -> Iterator[ColumnCandidate]:
    """Yield the photogrammetric angles in `header`, which are intrinsic XYZ Euler angles."""
    components = [name + _OPTIONAL_UNIT_SUFFIX for name in ("omega", "phi", "kappa")]
    for group in find_column_groups(header, components):
        yield from _iter_angle_candidates(header, "angle", REPRESENTATIONS["moving_xyz_degrees"], group)


def _find_angle_triples(header: Header, used_columns: set[int]) -> Iterator[ColumnCandidate]:
    """Yield triples such as RX, RY and RZ, which may be a rotation vector (Vicon) or Euler angles."""
    list_groups = (
        group
        for group in find_column_groups(header, "012", used_columns)
        if group.columns[0] in header.list_item_columns
    )
    groups = [
        group
        for group in (*find_column_groups(header, "xyz", used_columns), *list_groups)
        if _ROTATION_WORD.search(group.stem) and "t" not in group.stem.split("_")
    ]
    # In a robot arm's six-element pose, the last three elements are the rotation.
    groups += [
        group._replace(columns=group.columns[3:])
        for group in find_column_groups(header, "012345", used_columns)
        if group.prefix.endswith("pose") and f"{group.prefix}_6" not in header.normalized_names
    ]
    interpretations = (
        ROTATION_VECTOR,
        REPRESENTATIONS["euler_xyz_radians"],
        REPRESENTATIONS["moving_xyz_radians"],
    )
    for group in groups:
        header_unit = _parse_angle_unit(header, group)
        if header_unit is None:
            continue
        units = [header_unit] if header_unit else ["radians", "degrees"]
        representations = tuple(
            representation.with_unit(unit) for representation in interpretations for unit in units
        )
        label = "angles in" if group.columns[0] in header.list_item_columns else "angle"
        yield create_named_candidate(header, label, representations, group, is_named=False)


def _find_exported_axis_angle(header: Header) -> Iterator[ColumnCandidate]:
    """Yield the axis-angle columns of the add-on's CSV output, if `header` has them."""
    names = list(map(simplify_name, header.names))
    expected_names = ("angle_deg", "axis_x", "axis_y", "axis_z")
    if all(names.count(name) == 1 for name in expected_names):
        group = ColumnGroup("", "", list(map(names.index, expected_names)))
        yield create_named_candidate(header, "axis-angle", (REPRESENTATIONS["angle_axis_degrees"],), group)


def find_angle_names(header: Header) -> list[str]:
    """Return the names in `header` that suggest an angle, for an error message."""
    return [
        name.strip()
        for name, normalized_name in zip(header.names, header.normalized_names, strict=True)
        if _ANGLE_WORD.search(normalized_name) and not is_differential_name(normalized_name)
    ]


def find_named_candidates(header: Header, convention: str) -> CandidateTiers:
    """Return the rotation candidates that the names in `header` suggest, in tiers of decreasing priority.

    More precise representations come first. `convention` determines the meaning of roll, pitch and yaw.
    """
    matrix_tiers = [
        list(_find_matrices(header, "4×4 matrix", 4, ROW_MAJOR)),
        list(_find_matrices(header, "transposed 4×4 matrix", 4, COLUMN_MAJOR)),
        list(_find_matrices(header, "matrix", 3, ROW_MAJOR)),
    ]
    if header.list_item_columns:  # The 3×3 block of a non-pose 4×4, such as a projection, is not a rotation.
        columns_of_4x4 = {column for matrix in matrix_tiers[0] for column in matrix.columns}
        matrix_tiers[2] = [matrix for matrix in matrix_tiers[2] if columns_of_4x4.isdisjoint(matrix.columns)]
    used_columns = {column for tier in matrix_tiers for matrix in tier for column in matrix.columns}
    quaternions = [
        candidate for candidate in _find_quaternions(header) if used_columns.isdisjoint(candidate.columns)
    ]
    used_columns.update(column for quaternion in quaternions for column in quaternion.columns)

    # A matrix with the name of intrinsics or a covariance, such as K or P, has a low priority.
    likely_matrix_tiers = [
        [matrix for matrix in tier if not _NON_ROTATION_MATRIX.fullmatch(matrix.stem)]
        for tier in matrix_tiers
    ]
    unlikely_matrix_tiers = [
        [matrix for matrix in tier if _NON_ROTATION_MATRIX.fullmatch(matrix.stem)] for tier in matrix_tiers
    ]
    tiers = [
        *likely_matrix_tiers,
        [quaternion for quaternion in quaternions if not quaternion.is_differential],
        list(_find_exported_axis_angle(header)),
        list(_find_roll_pitch_yaw(header, convention)),
        list(_find_omega_phi_kappa(header)),
        *unlikely_matrix_tiers,
        list(_find_angle_triples(header, used_columns)),
        [
            replace(quaternion, has_rotation_names=False)
            for quaternion in quaternions
            if quaternion.is_differential and not quaternion.is_searched
        ],
    ]
    return [tier for tier in tiers if tier]


def get_declared_representations(candidate: ColumnCandidate) -> tuple[Representation, ...]:
    """Return the representations that agree with the names if `candidate.columns` are read left to right.

    The result is empty if the columns are in a nonstandard order.
    """
    columns = candidate.columns
    file_order = sorted(columns)
    if columns == file_order:
        return candidate.representations
    if candidate.kind == "quaternion":
        return (SCALAR_LAST,) if [*columns[1:], columns[0]] == file_order else ()
    size = round(len(columns) ** 0.5)
    transposed_columns = [column for start in range(size) for column in columns[start::size]]
    if candidate.kind == "matrix" and transposed_columns == file_order:
        return (COLUMN_MAJOR if candidate.representation == ROW_MAJOR else ROW_MAJOR,)
    return ()


def _has_xyz_component_order(representation: Representation) -> bool:
    """Return True if the three components of `representation` are about X, Y and Z, in that order."""
    if representation.component_order in ("fixed", "moving"):
        xyz_representation = REPRESENTATIONS[f"{representation.component_order}_xyz_degrees"]
        return representation.with_unit("degrees") == xyz_representation
    return representation.component_order != "rotator"


def apply_representation(
    candidate: ColumnCandidate, representation: Representation
) -> ColumnCandidate | None:
    """Return the named `candidate` reinterpreted as `representation`, or None if they are incompatible."""
    if len(candidate.columns) not in representation.value_counts:
        return None
    overridden = replace(
        candidate, representations=(representation,), shows_representation=True, ambiguity_warning=None
    )
    if len(candidate.columns) == 3:
        columns = candidate.header_columns
        return replace(
            overridden, columns=columns if _has_xyz_component_order(representation) else sorted(columns)
        )
    if candidate.kind == "axis_angle" and representation.kind != "axis_angle":
        return None
    declared_representations = get_declared_representations(candidate)
    if declared_representations == (representation,):
        return replace(candidate, ambiguity_warning=None)
    if not declared_representations:
        return replace(candidate, ambiguity_warning=_NONSTANDARD_ORDER_WARNING)
    is_header_unambiguous = len(declared_representations) == 1 and not candidate.ambiguity_warning
    if is_header_unambiguous and (candidate.has_rotation_names or len(candidate.columns) == 4):
        warning = create_warning(
            f"The header indicates {declared_representations[0].label}, "
            f"but the columns were read as specified: {representation.label}"
        )
        overridden = replace(overridden, ambiguity_warning=warning)
    return replace(overridden, columns=sorted(candidate.columns))


def restrict_to_representation(
    tiers: CandidateTiers, representation: Representation | None
) -> CandidateTiers:
    """Return the named candidates in `tiers` that can be read as `representation`, or all if it is None."""
    if not representation:
        return tiers
    restricted_tiers = (
        list(filter(None, (apply_representation(candidate, representation) for candidate in tier)))
        for tier in tiers
    )
    return [tier for tier in restricted_tiers if tier]
