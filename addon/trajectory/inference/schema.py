"""Construction of a `Schema` from the rotation columns: the other column roles, direction, axes and rate."""

import re
from typing import Literal

from ...core.conventions import CONVENTIONS
from ...core.diagnostics import RotationError
from ...output.tables import COLUMNS
from ..column_names import simplify_name
from ..options import ReadOptions
from ..sources.base import Direction, HeaderInfo
from ..table import ColumnRoles, PositionColumns, Schema
from ..text import count_numbers
from .column_roles import infer_column_roles
from .header import RotationMatch
from .position_columns import (
    find_position_candidates,
    infer_position_columns,
    is_north_east_down,
    resolve_position_columns,
)

_WORLD_TO_CAMERA = re.compile(r"(^|_)(w_?2_?c|world_?(to|2)_?cam(era)?|cam(era)?_?from_?world)(_|$)")
_CAMERA_TO_WORLD = re.compile(r"(^|_)(c_?2_?w|cam(era)?_?(to|2)_?world|world_?from_?cam(era)?)(_|$)")
_EITHER_DIRECTION = re.compile(r"(^|_)([qrt]_?cw|[qrt]_?vecs?|extrinsics?|view_?mat(rix)?)(_|$)")
_CAMERA_CENTER = re.compile(r"(^|_)(cent(er|re)|pos(ition)?|loc(ation)?)(_|$)")
_IMAGE_NAME = re.compile(r"(?i).*\.(png|jpe?g|tiff?|bmp|exr|webp|p[gp]m)\s*")
_RATE_PATTERN = (
    r"(?im)(?:(?:update|sampl(?:e|ing)|output|data|export frame)[ _]?(?:rate|frequency)"
    r"|^\W*(?:frame[ _]?)?(?:rate|frequency|fps))(?:\W{0,2}hz)?[^\w\n]{1,5}(\d+\.?\d*)(?![\d.]| ?k)"
)


def _has_image_extrinsics_layout(match: RotationMatch, position: PositionColumns, roles: ColumnRoles) -> bool:
    """Return True for COLMAP's layout, which many tools reuse: an image, a quaternion, then a translation."""
    if match.candidate.kind != "quaternion" or roles.name_column is None or not position.columns:
        return False
    first_column = position.columns[0]
    return (
        first_column > max(match.candidate.columns)
        and re.fullmatch(r"(t(rans[a-z]*)?_?[x01])?", match.header.normalized_names[first_column]) is not None
        and all(map(_IMAGE_NAME.fullmatch, match.get_cells(roles.name_column)))
    )


def _infer_direction(match: RotationMatch, position: PositionColumns, roles: ColumnRoles) -> Direction | None:
    """Return whether the poses of `match` are body-to-world or world-to-camera.

    Return None if the column names and layout are commonly used for both directions.
    """
    source = match.source
    if source and (source.target_kind != "either" or source.direction != "body_to_world"):
        return source.direction
    names = match.header.normalized_names
    rotation_name = names[match.candidate.columns[0]]
    position_name = names[position.columns[0]] if position.columns else ""
    if _CAMERA_TO_WORLD.search(rotation_name):
        return "body_to_world"
    if _WORLD_TO_CAMERA.search(rotation_name):
        return "world_to_camera_rotation" if _CAMERA_CENTER.search(position_name) else "world_to_camera"
    if position.columns and _EITHER_DIRECTION.search(rotation_name):
        return None
    return None if _has_image_extrinsics_layout(match, position, roles) else "body_to_world"


def _read_rate(match: RotationMatch) -> float | None:
    """Return the sample rate in Hz that the source or the preamble states, if any."""
    if match.source and match.source.rate:
        return match.source.rate
    header_info = HeaderInfo(names=[], preamble=match.file_header.preamble, first_row=[])
    return float(header_info.search_preamble(_RATE_PATTERN) or 0) or None


def _read_declared_axes(match: RotationMatch) -> tuple[Literal["camera", "body", "either"], str]:
    """Return the body type and convention from the `camera_axes` or `body_axes` column of an exported CSV."""
    names = list(map(simplify_name, match.file_header.names))
    for kind in ("camera", "body"):
        if f"{kind}_axes" in names:
            values = {cell.strip() for cell in match.get_cells(names.index(f"{kind}_axes"))} - {""}
            if len(values) != 1 or not values <= set(CONVENTIONS):
                expected = f"one convention in the column {kind}_axes ({', '.join(CONVENTIONS)})"
                raise RotationError(f"Expected {expected}, got {sorted(values)[:3]}")
            return kind, values.pop()
    return "either", ""


def _get_passthrough_columns(match: RotationMatch, roles: ColumnRoles) -> dict[str, int]:
    """Return every identifying column under a unique name. Names from the file's header are unchanged."""
    columns: dict[str, int] = {}
    for column, name in sorted(roles.column_names.items()):
        if match.source and match.source.id == "colmap":  # The reader generates these names.
            name = name.lower()
        elif match.source_header and match.candidate.has_leading_label and column == 0:
            name = "time" if count_numbers(match.rows[0][:1]) else "name"
        if name not in COLUMNS:
            columns[f"{name}_{column + 1}" if name in columns else name] = column
    return columns


def build_schema(match: RotationMatch, options: ReadOptions) -> Schema:
    """Return the schema of the table in which `match` was found."""
    candidate = match.candidate
    assert candidate.representation  # `select_candidate` raises if there are several.
    if options.position_columns:
        position = resolve_position_columns(match, options.position_columns)
    else:
        position = infer_position_columns(match)
    roles = infer_column_roles(match, position.columns)
    if not position.columns:
        position = position._replace(candidates=find_position_candidates(match, roles.column_names))

    target_kind, convention = _read_declared_axes(match)
    if match.source:
        target_kind = match.source.target_kind
        convention = match.source.convention
    elif not convention and (position.is_geodetic or is_north_east_down(match, position)):
        convention = "ned"

    names = list(map(simplify_name, match.file_header.names))
    return Schema(
        candidate=candidate,
        representation=candidate.representation,
        position=position,
        roles=roles,
        passthrough_columns=_get_passthrough_columns(match, roles),
        source=match.source,
        direction=_infer_direction(match, position, roles),
        target_kind=target_kind,
        convention=convention,
        rate=_read_rate(match),
        flags_column=names.index("flags") if set(COLUMNS) <= set(names) else None,
        is_addon_export={"qw", "angle_deg", "axis_x"} <= set(names),
    )
