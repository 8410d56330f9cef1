"""Streaming of a file as batches of validated rows, under the user's options and the source's defaults."""

import io
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from ..core.arrays import FLOAT32_NOISE, Array
from ..core.conventions import BLENDER, CONVENTIONS, parse_axis_permutation
from ..core.decomposition import DecompositionBatch, decompose_matrices
from ..core.diagnostics import (
    AmbiguousFileError,
    Diagnostic,
    RotationError,
    Suggestion,
    create_error,
    create_warning,
    suggest_options,
)
from ..core.formatting import format_count, join_words
from .ambiguity import AmbiguityDetector
from .inference.source_matching import get_explicit_source
from .options import Inversion, ReadOptions
from .readers.colmap import find_images_file
from .readers.dispatch import open_table
from .row_validation import RowBatch, WarningCollector, find_invalid_times, validate_batch
from .table import QUATERNION_ORDER_WARNING, InputTable, RowError, RowErrorKind, Schema

_MAX_SKIP_WARNING_COUNT = 10
_SHEAR_TOLERANCE = 0.02  # large enough for matrices that were rounded to two decimals
_TEXT_NOISE = 1e-9  # A 180° rotation that was written with ten digits must read back as 180°.


def _apply_world_axes(rows: RowBatch, schema: Schema, convention: str) -> RowBatch:
    """Rotate body-to-world `rows` from the world axes that the file declares to those of `convention`.

    `rows` are unchanged if the user overrode the source's convention.
    """
    source = schema.source
    if not source or not source.world_axes or convention != source.convention:
        return rows
    rotation = parse_axis_permutation(source.world_axes)
    is_cartesian = rows.positions.shape[1] == 3 and not schema.position.is_geodetic
    positions = rows.positions @ rotation.T + 0.0 if is_cartesian else rows.positions
    return rows._replace(matrices=rotation @ rows.matrices + 0.0, positions=positions)


def _resolve_inversion(options: ReadOptions, schema: Schema) -> Inversion:
    """Return the inversion that `options` request, or else the one that `schema.direction` requires."""
    if options.invert_rotation:
        return "rotation"
    direction = schema.direction or "body_to_world"
    should_invert = direction != "body_to_world" if options.invert is None else options.invert
    if not should_invert:
        return "none"
    return "rotation" if direction == "world_to_camera_rotation" else "pose"


@dataclass(frozen=True, kw_only=True)
class SourceInfo:
    """An immutable record of how a file was read. It holds no reference to the stream or the reader."""

    path: Path | None  # None for standard input
    paths: tuple[Path, ...]  # `path` and the sidecar files
    schema: Schema
    options: ReadOptions
    convention: str  # as resolved from `options` and `schema`
    inversion: Inversion
    description: str  # describes the rotation columns
    location_unit: str  # "line", "index" or "record"
    row_count: int
    skipped_count: int

    @property
    def is_inverted(self) -> bool:
        """True if the rotations are inverted on reading."""
        return self.inversion != "none"

    @property
    def is_world_to_camera(self) -> bool | None:
        """True if the file stores world-to-camera rotations, and False if they are camera-to-world.

        The value is None if the file does not declare that its poses belong to a camera.
        """
        if self.schema.direction in ("world_to_camera", "world_to_camera_rotation"):
            return True
        return False if self.schema.target_kind == "camera" else None


class TrajectoryReader:
    """An open trajectory file.

    Attributes:
        convention: The convention from `options`, or else the source's default.
        inversion: The inversion from `options`, or else the source's default.
        get_progress: Returns the fraction of the file that has been read, from 0 to 1.
        row_count: The number of rows yielded so far.
        tolerated_counts: The number of tolerated row errors of each kind.
        first_errors: The first tolerated row error of each kind.
        gap_lines: The line numbers of the tolerated rows without a rotation.
    """

    def __init__(
        self, table: InputTable, path: Path | None, options: ReadOptions, get_progress: Callable[[], float]
    ) -> None:
        self.table = table
        self.schema = table.schema
        self.path = path
        self.options = options
        self.convention = options.convention or self.schema.convention or options.default_convention
        self.inversion = _resolve_inversion(options, self.schema)
        self.get_progress = get_progress
        self.row_count = 0
        self.tolerated_counts = Counter[RowErrorKind]()
        self.first_errors: dict[RowErrorKind, RowError] = {}
        self.gap_lines: list[int] = []
        self._skipped_counts = Counter[RowErrorKind]()
        self._first_skipped_errors: list[RowError] = []
        self._warning_collector = WarningCollector(
            self.schema, table.location_unit, bool(options.representation)
        )
        self._ambiguity_detector = AmbiguityDetector(self.schema, options, self.inversion)
        self._ambiguity_warning: Diagnostic | None = None
        self._row_filter = {self._find_column(name): value for name, value in options.row_filter}

    @property
    def paths(self) -> list[Path]:
        """The input file and its sidecar files. Empty for standard input."""
        return [self.path, *self.table.side_files] if self.path else []

    @property
    def is_inverted(self) -> bool:
        """True if the rotations are inverted on reading."""
        return self.inversion != "none"

    def create_source_info(self) -> SourceInfo:
        """Return a snapshot of the reader's state. Its counts are final once all batches are read."""
        return SourceInfo(
            path=self.path,
            paths=tuple(self.paths),
            schema=self.schema,
            options=self.options,
            convention=self.convention,
            inversion=self.inversion,
            description=self.table.description,
            location_unit=self.table.location_unit,
            row_count=self.row_count,
            skipped_count=self._skipped_counts.total(),
        )

    def iter_batches(self, tolerated: Collection[RowErrorKind]) -> Iterator[RowBatch]:
        """Yield the valid rows that match the row filter.

        A row error whose kind is not in `tolerated` raises `RotationError`, unless `skip_bad` is set. Rows
        with errors are never yielded, except for those with a tolerated `INVALID_TIMESTAMP`.
        """
        valid_count = 0
        for batch in self.table.batches:
            rows, errors = validate_batch(batch, self.schema, self.convention)
            if not self.is_inverted:
                rows = _apply_world_axes(rows, self.schema, self.convention)
            valid_count += len(rows.lines)
            for column, value in self._row_filter.items():
                is_match = [cell.strip() == value for cell in rows.cells[column]]
                rows = rows.select_rows(np.flatnonzero(is_match))
            time_errors = find_invalid_times(rows, self.schema)
            for error in sorted(errors + time_errors, key=lambda error: error.line):
                self._handle_row_error(error, tolerated, has_valid_rows=valid_count > 0)
            if time_errors and RowErrorKind.INVALID_TIMESTAMP not in tolerated:
                has_invalid_time = np.isin(rows.lines, [error.line for error in time_errors])
                rows = rows.select_rows(np.flatnonzero(~has_invalid_time))
            if self.table.location_unit != "index":  # The shape of an array determines its representation.
                self._warning_collector.add_rows(rows)
            self._ambiguity_detector.add_rows(rows)
            if len(rows.lines) and not self.row_count:  # Fail before a streaming caller has written a row.
                self._check_ambiguity()
            self.row_count += len(rows.lines)
            yield rows
        self._check_row_counts(valid_count)
        self._check_ambiguity()

    def collect_diagnostics(self) -> list[Diagnostic]:
        """Return the diagnostics so far. The list is complete once all batches are read."""
        diagnostics = [
            create_warning(f"skipped {self._format_row_error(error)}") for error in self._first_skipped_errors
        ]
        diagnostics += self.table.diagnostics
        schema_warning = self.schema.candidate.ambiguity_warning
        if schema_warning and schema_warning is not QUATERNION_ORDER_WARNING:
            diagnostics.append(schema_warning)
        if self._ambiguity_warning:
            diagnostics.append(self._ambiguity_warning)
        diagnostics += self._warning_collector.warnings
        if invalid_time_count := self.tolerated_counts[RowErrorKind.INVALID_TIMESTAMP]:
            message = self._format_row_error(self.first_errors[RowErrorKind.INVALID_TIMESTAMP])
            if invalid_time_count > 1:
                message += f", and is invalid in {format_count(invalid_time_count - 1, 'more row')}"
            diagnostics.append(create_warning(message))
        return diagnostics

    def decompose_rows(self, rows: RowBatch) -> DecompositionBatch:
        """Return the axis, angle and nearest orientation of each of `rows`, in the file's convention."""
        convention = CONVENTIONS[self.convention]
        noise = FLOAT32_NOISE if self.table.is_float32 else _TEXT_NOISE

        def decompose(matrices: Array) -> DecompositionBatch:
            if convention is not BLENDER:
                matrices = convention.to_blender(matrices)
            return decompose_matrices(matrices, convention, shear_tolerance=_SHEAR_TOLERANCE, noise=noise)

        decompositions = decompose(rows.matrices)
        if self.is_inverted:  # Only the rotation is inverted, so the scale and shear flags are kept.
            inverses = decompose(decompositions.matrix.swapaxes(1, 2))
            decompositions = replace(inverses, flags=decompositions.flags)
        for row, flags in rows.flags.items():
            decompositions.flags[row] |= flags
        return decompositions

    def _find_column(self, column_name: str) -> int:
        """Return the index of the identifying column `column_name`, for use in a row filter."""
        columns = {name: index for index, name in self.schema.roles.column_names.items()}
        columns |= self.schema.passthrough_columns
        if column_name not in columns:
            available = join_words(list(columns)) or "none"
            raise RotationError(f"No identifying column is named {column_name!r}. Available: {available}")
        return columns[column_name]

    def _format_row_error(self, error: RowError) -> str:
        return f"{self.table.location_unit} {error.line}: {error.message}"

    def _handle_row_error(
        self, error: RowError, tolerated: Collection[RowErrorKind], has_valid_rows: bool
    ) -> None:
        """Count `error` if its kind is `tolerated` or `skip_bad` is set, and otherwise raise it."""
        if error.kind in tolerated:
            self.tolerated_counts[error.kind] += 1
            self.first_errors.setdefault(error.kind, error)
            if error.kind is RowErrorKind.GAP:
                self.gap_lines.append(error.line)
        elif self.options.skip_bad:
            self._skipped_counts[error.kind] += 1
            if len(self._first_skipped_errors) < _MAX_SKIP_WARNING_COUNT:
                self._first_skipped_errors.append(error)
        elif has_valid_rows or error.kind is RowErrorKind.GAP:
            suggestion = suggest_options("To skip invalid rows", skip_bad=True)
            raise create_error(self._format_row_error(error), suggestion)
        else:
            raise RotationError(self._format_row_error(error))

    def _check_row_counts(self, valid_count: int) -> None:
        """Raise `RotationError` if no row was yielded, or if most rows are malformed.

        `valid_count` is the number of valid rows before the row filter was applied.
        """
        skipped_count = self._skipped_counts.total()
        if not valid_count and not skipped_count:
            raise RotationError("No rotations found: the rotation columns are empty in every row")
        if not valid_count:
            raise RotationError(f"No rotations found: all {skipped_count} rows are invalid")
        if not self.row_count:
            raise RotationError(f"No row matches {' and '.join(map(repr, self._row_filter.values()))}")
        malformed_count = skipped_count - self._skipped_counts[RowErrorKind.GAP]
        if malformed_count > max(valid_count, _MAX_SKIP_WARNING_COUNT):
            raise RotationError(
                f"Expected mostly valid rows of {self.table.description}, "
                f"got {skipped_count} invalid and {valid_count} valid. "
                f"The first error is on {self._format_row_error(self._first_skipped_errors[0])}"
            )

    def _check_ambiguity(self) -> None:
        """Raise `AmbiguousFileError` if the quaternion order or the pose direction is ambiguous.

        A warning is recorded instead if `options.allow_ambiguous` is set, or the ambiguity is not an error.
        """
        self._ambiguity_warning = None
        ambiguity = self._ambiguity_detector.find_ambiguity()
        if not ambiguity:
            return
        if ambiguity.is_error and not self.options.allow_ambiguous:
            raise AmbiguousFileError(ambiguity.message, ambiguity.choices)
        suggestions = (Suggestion(f"For {choice.label}", choice.options) for choice in ambiguity.choices)
        self._ambiguity_warning = create_warning(ambiguity.message, *suggestions)


@contextmanager
def open_reader(path: Path | None, options: ReadOptions) -> Iterator[TrajectoryReader]:
    """Open `path`, or standard input if it is None, and infer its schema."""
    get_explicit_source(options)  # Rejects an unknown source before any I/O.
    if path and (path.is_dir() or not options.columns):
        path = find_images_file(path)
    try:
        stream_context = open(path, "rb") if path else nullcontext(sys.stdin.buffer)  # noqa: SIM115
    except OSError as error:
        raise RotationError(f"Cannot read the file: {error.strerror or error}") from None
    with stream_context as stream:
        size = path.stat().st_size if path and path.is_file() else 0
        table = open_table(cast(io.BufferedReader, stream), path, options)
        yield TrajectoryReader(table, path, options, lambda: min(stream.tell() / size, 1) if size else 0)
