"""The data that readers produce: the `Schema` of a file's columns, and its rows in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, create_warning, suggest_options
from ..core.intrinsics import Intrinsics
from ..core.representations import (
    COLUMN_MAJOR,
    ROW_MAJOR,
    SCALAR_FIRST,
    SCALAR_LAST,
    Representation,
    RepresentationKind,
)
from .sources.base import Direction, Source

BATCH_ROW_COUNT = 8192

QUATERNION_REPRESENTATIONS = (SCALAR_FIRST, SCALAR_LAST)
MATRIX_REPRESENTATIONS = (ROW_MAJOR, COLUMN_MAJOR)

QUATERNION_ORDER_WARNING = create_warning(
    "The file does not state the quaternion order", suggest_options("If w is first", form=SCALAR_FIRST.id)
)
"""The warning for a candidate whose quaternion order is assumed.

`TrajectoryReader` rejects such a candidate unless the user overrides the check.
"""

MATRIX_ORDER_WARNING = create_warning(
    "The file does not state the matrix order, so row-major is assumed",
    suggest_options("For column-major", form=COLUMN_MAJOR.id),
)


@dataclass(frozen=True)
class ColumnCandidate:
    """A set of columns that may hold the rotation, with the evidence for it. Indices are 0-based."""

    summary: str  # such as "quaternion columns qw, qx, qy, qz"
    representations: tuple[Representation, ...]  # more than one if the file is ambiguous
    columns: list[int]  # in the component order of the representation
    width: int  # the number of cells in a row
    position_columns: list[int] = field(default_factory=list)  # if the row layout alone determines them
    has_leading_label: bool = False  # Column 0 of a headerless row is a timestamp or a name.
    ambiguity_warning: Diagnostic | None = None
    location: str = ""  # a suffix of `description`, such as " in columns 2 to 5"
    shows_representation: bool = False  # `description` names the representation, because `summary` does not.

    # Evidence from the column names
    header_columns: list[int] = field(default_factory=list)  # `columns` in the order that the names imply
    body_name: str = ""  # the rigid body that the rotation belongs to
    stem: str = ""  # the words that the names share
    is_differential: bool = False  # The names denote an increment, a rate or an error.

    # Strictness of the numeric validation
    is_declared: bool = False  # A source declares the columns, so other rotations cause no warning.
    # The header identifies the columns as a rotation, so shear or a non-unit norm is accepted.
    has_rotation_names: bool = False
    allows_any_norm: bool = False  # The names clearly denote a quaternion, so it need not be normalized.
    is_searched: bool = False  # The columns come from a sliding-window search, so they may match by chance.
    # If True, a matrix that is far from orthogonal, such as an intrinsic matrix, is rejected.
    requires_orthogonal: bool = False
    quaternion_norm: float = 1  # the expected quaternion norm

    @property
    def representation(self) -> Representation | None:
        """The only item of `representations`, or None if there are several."""
        return self.representations[0] if len(self.representations) == 1 else None

    @property
    def kind(self) -> RepresentationKind:
        return self.representations[0].kind

    @property
    def description(self) -> str:
        """A noun phrase that identifies the columns in messages."""
        label = f" ({self.representations[0].label})" if self.shows_representation else ""
        return self.summary + label + self.location


CandidateTiers = list[list[ColumnCandidate]]
"""Candidates in tiers of decreasing priority. Two valid candidates in one tier make a file ambiguous."""


def has_translation_in_last_row(poses: Array) -> NDArray[np.bool_]:
    """Return a mask of the row-major 4×4 `poses`, shape (n, 16), whose last row does not start with 0 0 0."""
    mask: NDArray[np.bool_] = np.abs(poses[:, 12:15]).max(axis=1) > 1e-4
    return mask


def has_translation_in_last_column(poses: Array) -> NDArray[np.bool_]:
    """Return a mask of the row-major 4×4 `poses`, shape (n, 16), with a translation in the last column."""
    mask: NDArray[np.bool_] = np.abs(poses[:, 3:12:4]).max(axis=1) > 1e-4
    return mask


def is_invalid_pose(representation: Representation, values: Array) -> NDArray[np.bool_]:
    """Return a mask of the rows of `values` that are 4×4 matrices but not affine in `representation`."""
    if values.shape[1] != 16:
        return np.zeros(len(values), dtype=bool)
    return (
        has_translation_in_last_column(values)
        if representation.is_column_major
        else has_translation_in_last_row(values)
    )


class PositionColumns(NamedTuple):
    """The columns that hold the position."""

    columns: Sequence[int] = ()  # x, y and optionally z
    meters_per_unit: float | None = None  # if the file or its source states the length unit
    is_geodetic: bool = False  # Latitude, longitude and optionally altitude. The unit applies to altitude.
    is_inferred: bool = False  # The columns were chosen only because they are adjacent to the rotation.
    candidates: Sequence[int] = ()  # if `columns` is empty: the unidentified numeric columns


class TimeColumn(NamedTuple):
    """A column of timestamps."""

    column: int
    name: str
    unit: str | Callable[[float], str] | None = None  # as declared by the source
    fraction_column: int | None = None  # nanoseconds or microseconds, if `column` holds whole seconds
    is_named: bool = True  # False if the column was chosen only because its values increase


class ColumnRoles(NamedTuple):
    """The columns that identify a row."""

    column_names: dict[int, str]  # the name of each identifying column, by index
    time_column: TimeColumn | None
    frame_columns: list[int]  # frame numbers, then counters. The first non-constant column is used.
    name_column: int | None
    body_columns: list[int]  # columns that may identify the rigid body
    rejected_time_name: str  # the name of a time column that was rejected because of its values


class IntrinsicsColumn(NamedTuple):
    """A column of keys into the camera intrinsics `by_key`, which may grow as rows are read."""

    column: int
    by_key: Mapping[str, Intrinsics]


@dataclass(frozen=True)
class Schema:
    """The role of each column of a file, and the conventions of its values."""

    candidate: ColumnCandidate  # the selected rotation columns
    representation: Representation
    position: PositionColumns
    roles: ColumnRoles
    passthrough_columns: dict[str, int]  # the identifying columns that commands print, by output name
    source: Source | None = None
    direction: Direction | None = "body_to_world"  # None if the file is ambiguous
    target_kind: Literal["camera", "body", "either"] = "either"
    convention: str = ""  # from the source or the column names
    rate: float | None = None  # in Hz, if the file states it
    intrinsics_column: IntrinsicsColumn | None = None
    flags_column: int | None = None  # in a file from the `report` command
    is_addon_export: bool = False  # The header is that of the add-on's CSV export.

    @property
    def numeric_columns(self) -> list[int]:
        """The columns that readers parse as numbers: the rotation, then the position."""
        return [*self.candidate.columns, *self.position.columns]

    @property
    def text_columns(self) -> list[int]:
        """The columns that readers return verbatim."""
        columns = set(self.roles.column_names)
        if self.intrinsics_column:
            columns.add(self.intrinsics_column.column)
        return sorted(columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the stored matrices. Any other rotation with a position counts as a 4×4 pose."""
        rotation_columns = self.candidate.columns
        position_columns = list(self.position.columns)
        columns_after_rows = [column + 1 for column in rotation_columns[2::3]]
        is_interleaved = len(rotation_columns) == 9 and position_columns == columns_after_rows
        if len(rotation_columns) == 12 or is_interleaved:
            return 3, 4
        return (4, 4) if position_columns or len(rotation_columns) == 16 else (3, 3)


class RowErrorKind(Enum):
    """The reason that a row is invalid."""

    MALFORMED = auto()
    GAP = auto()  # The rotation cells are empty, as when tracking is lost.
    TRUNCATED = auto()  # The file ends inside the row.
    INVALID_TIMESTAMP = auto()  # The timestamp is invalid, and the rotation is valid.


class RowError(NamedTuple):
    """An invalid row. `line` is in units of `InputTable.location_unit`."""

    line: int
    message: str
    kind: RowErrorKind = RowErrorKind.MALFORMED


@dataclass
class RawBatch:
    """Consecutive rows that are parsed but not yet validated as rotations."""

    values: Array  # shape (n, len(Schema.numeric_columns))
    line_numbers: Sequence[int]
    cells: dict[int, list[str]]  # the cells of each of `Schema.text_columns`
    flags: dict[int, frozenset[str]] = field(default_factory=dict)  # from `Schema.flags_column`, by row index
    errors: list[RowError] = field(default_factory=list)  # the rows that could not be parsed


@dataclass
class InputTable:
    """An open file: its schema, and an iterator over its rows."""

    schema: Schema
    batches: Iterator[RawBatch]
    location_unit: str = "line"  # what line numbers count: "line", "index" (arrays) or "record"
    is_float32: bool = False
    first_line: int = 0  # the line number of the first data row, if each row is one line
    diagnostics: list[Diagnostic] = field(default_factory=list)  # complete once `batches` is exhausted
    side_files: list[Path] = field(default_factory=list)  # other files that were read
    description_suffix: str = ""  # such as ' in each of "frames"'

    @property
    def description(self) -> str:
        """A noun phrase that identifies the rotation columns in messages."""
        return self.schema.candidate.description + self.description_suffix
