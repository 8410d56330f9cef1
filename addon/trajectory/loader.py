"""Loading of a whole file as a trajectory, and its normalization to sorted body-to-world poses."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS
from ..core.diagnostics import (
    Diagnostic,
    RotationError,
    Severity,
    create_info,
    create_warning,
    suggest_options,
)
from ..core.formatting import format_count, format_name_list
from ..core.intrinsics import Intrinsics
from ..core.polar import nearest_rotation
from .ambiguity import has_only_image_names
from .bodies import Bodies, find_bodies, has_mixed_bodies
from .geodesy import enu_from_geodetic
from .model import Indices, Trajectory, select_items
from .ordering import (
    find_longest_sorted_subsequence,
    get_natural_sort_key,
    interpolate_coarse_times,
    is_coarse,
)
from .row_times import read_row_times
from .row_validation import RowBatch, concatenate_batches
from .stream import SourceInfo, TrajectoryReader
from .table import RowErrorKind, Schema
from .timestamps import TimeAxis

MAX_ROW_COUNT = 1_000_000
_BLANK_OR_COMMENT_LINE = re.compile(rb"\n(?=[\n#%/]|$)")


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadedTrajectory(Trajectory):
    """A trajectory with the file rows that it was built from, and the diagnostics of reading them."""

    source_info: SourceInfo
    rows: RowBatch  # all valid rows of the file, unconverted
    indices: Indices  # for each pose, its index in `rows`
    row_indices: Indices  # the index of each row, counting the rows without a rotation
    row_count: int  # including the rows without a rotation
    meters_per_unit: float = 1  # the factor that was applied to the file's positions
    bodies: Bodies | None = None  # the partition of the poses, if there are several bodies
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def is_image_collection(self) -> bool:
        """True if the poses belong to images whose order in the file has no meaning."""
        source = self.source_info.schema.source
        return bool(source and source.is_image_collection)

    def format_location(self, row: int) -> str:
        """Return the file location of the pose at index `row`, such as "line 12"."""
        return f"{self.source_info.location_unit} {self.rows.lines[self.indices[row]]}"

    def with_diagnostic(self, diagnostic: Diagnostic) -> "LoadedTrajectory":
        """Return a copy with `diagnostic` appended."""
        return replace(self, diagnostics=(*self.diagnostics, diagnostic))

    def get_cells(self, column: int) -> list[str]:
        """Return the original text of `column` for each pose."""
        return select_items(self.rows.cells[column], self.indices)

    def get_identifying_columns(self) -> dict[str, list[str]]:
        """Return the cells of each column that identifies a row, such as a name or time, by column name."""
        column_names = self.source_info.schema.roles.column_names
        return {name: self.get_cells(column) for column, name in column_names.items()}


# Loading


def _exceeds_line_count(path: Path, max_line_count: int) -> bool:
    """True if `path` has more than `max_line_count` data lines. This is much faster than parsing them."""
    line_count = 0
    with open(path, "rb") as stream:
        while line_count <= max_line_count and (block := stream.read(2**20)):
            text = block.translate(None, b"\0\r\t ,;")
            line_count += text.count(b"\n") - len(_BLANK_OR_COMMENT_LINE.findall(text))
    return line_count > max_line_count


def _read_all_rows(
    reader: TrajectoryReader, max_row_count: int | None, progress: Callable[[float], None] | None
) -> RowBatch:
    """Return all valid rows of `reader`, with each matrix projected to the nearest rotation."""
    limit_error = RotationError(f"The file has more than {max_row_count or 0:,} rows, which is the limit")
    first_line = reader.table.first_line
    text_path = reader.path if first_line and reader.path and reader.path.is_file() else None
    if max_row_count and text_path and _exceeds_line_count(text_path, max_row_count + first_line):
        raise limit_error
    batches = []
    for rows in reader.iter_batches(tolerated=(RowErrorKind.GAP, RowErrorKind.TRUNCATED)):
        if max_row_count and reader.row_count > max_row_count:
            raise limit_error
        matrices = rows.matrices
        if reader.schema.representation.kind == "matrix":
            has_rotation = np.isfinite(rows.matrices[:, 0, 0])
            matrices = np.full_like(matrices, np.nan)
            matrices[has_rotation] = nearest_rotation(rows.matrices[has_rotation])
        # Only three-component values can be reinterpreted later, so other values are dropped to save memory.
        values = rows.values if rows.values.shape[1] == 3 else rows.values[:, :0]
        batches.append(
            rows._replace(matrices=matrices, values=values.copy(), positions=rows.positions.copy())
        )
        if progress:
            progress(reader.get_progress())
    return concatenate_batches(batches)


def _describe_dropped_rows(reader: TrajectoryReader, gap_lines: Indices, kept_count: int) -> list[Diagnostic]:
    """Return diagnostics for the rows without a rotation at `gap_lines`, and for a truncated last row."""
    location_unit = reader.table.location_unit
    diagnostics = []
    if len(gap_lines):
        severity = Severity.WARNING if len(gap_lines) > kept_count else Severity.INFO
        row_count = format_count(len(gap_lines), "row")
        message = f"Dropped {row_count} with no rotation, the first on {location_unit} {gap_lines[0]}"
        diagnostics.append(Diagnostic(severity, message))
    if truncation := reader.first_errors.get(RowErrorKind.TRUNCATED):
        diagnostics.append(
            create_info(f"Dropped the truncated last row on {location_unit} {truncation.line}")
        )
    return diagnostics


def _get_row_intrinsics(schema: Schema, rows: RowBatch) -> list[Intrinsics | None]:
    """Return the intrinsics of each of `rows`, or an empty list if `schema` has no intrinsics."""
    if not schema.intrinsics_column:
        return []
    return [schema.intrinsics_column.by_key.get(key) for key in rows.cells[schema.intrinsics_column.column]]


def _has_image_extrinsics(trajectory: LoadedTrajectory) -> bool:
    """True if `trajectory` has image names and poses that are, or may be, world-to-camera.

    Returns False if the source or the convention of the file is known.
    """
    schema = trajectory.source_info.schema
    if schema.source or schema.convention:
        return False
    may_be_inverse = schema.direction != "body_to_world" or trajectory.source_info.inversion == "pose"
    return may_be_inverse and has_only_image_names(trajectory.names or ())


def build_trajectory(reader: TrajectoryReader, rows: RowBatch) -> LoadedTrajectory:
    """Return the trajectory of `rows`, with all bodies and with the poses as stored."""
    schema = reader.schema
    has_rotation = np.isfinite(rows.matrices[:, 0, 0])  # False for zero-scale rows of `report` output
    if not has_rotation.any():
        raise RotationError("No rotations found: every row is collapsed")
    indices = np.flatnonzero(has_rotation)
    pose_rows = rows if has_rotation.all() else rows.select_rows(indices)

    gap_lines = np.sort(np.concatenate([np.array(reader.gap_lines, np.int64), rows.lines[~has_rotation]]))
    row_indices = np.arange(len(indices))
    row_count = len(indices)
    if not reader.options.row_filter:
        row_indices += np.searchsorted(gap_lines, pose_rows.lines)
        row_count += len(gap_lines)
    times = read_row_times(reader, pose_rows, row_indices)
    diagnostics = _describe_dropped_rows(reader, gap_lines, len(indices))

    intrinsics = _get_row_intrinsics(schema, pose_rows)
    if any(intrinsics) and not all(intrinsics):
        diagnostics.append(
            create_warning("Ignored all intrinsics, since those of some cameras are unreadable")
        )
    positions = None
    if pose_rows.positions.size:
        positions = np.pad(pose_rows.positions, ((0, 0), (0, 3 - pose_rows.positions.shape[1])))

    trajectory = LoadedTrajectory(
        rotations=pose_rows.matrices,
        positions=positions,
        time_axis=times.time_axis,
        frame_numbers=times.frame_numbers,
        names=None if schema.roles.name_column is None else pose_rows.cells[schema.roles.name_column],
        lenses=list(filter(None, intrinsics)) if intrinsics and all(intrinsics) else None,
        convention=reader.convention,
        body_type=schema.target_kind,
        source=schema.source.id if schema.source else None,
        source_info=reader.create_source_info(),
        rows=rows,
        indices=indices,
        row_indices=row_indices,
        row_count=row_count,
        diagnostics=(*diagnostics, *times.diagnostics),
    )
    if _has_image_extrinsics(trajectory):
        trajectory = replace(trajectory, body_type="camera", convention=reader.options.convention or "opencv")
    body_columns = {
        schema.roles.column_names[column]: pose_rows.cells[column] for column in schema.roles.body_columns
    }
    return replace(trajectory, bodies=find_bodies(trajectory, body_columns))


def load_trajectory(
    reader: TrajectoryReader,
    max_row_count: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> LoadedTrajectory:
    """Read all rows of `reader`, and return them as `build_trajectory` does.

    Rows without a rotation, as from tracking loss, and a truncated last row are dropped. `progress` is called
    with the fraction read, from 0 to 1.

    Raises:
        RotationError: The file is malformed or ambiguous, or has more than `max_row_count` rows.
    """
    trajectory = build_trajectory(reader, _read_all_rows(reader, max_row_count, progress))
    return replace(trajectory, diagnostics=(*reader.collect_diagnostics(), *trajectory.diagnostics))


# Body selection


def _warn_if_bodies_are_mixed(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    if trajectory.is_image_collection or not has_mixed_bodies(trajectory):
        return trajectory
    warning = create_warning("The rows appear to belong to several bodies, but no column identifies them")
    return trajectory.with_diagnostic(warning)


def select_body(trajectory: LoadedTrajectory, key: str | None = None) -> LoadedTrajectory:
    """Return the poses of the body `key`, by default the first, with a warning that names the others."""
    bodies = trajectory.bodies
    if not bodies:
        return _warn_if_bodies_are_mixed(trajectory)
    key = key or bodies.keys[0]
    other_keys = [other_key for other_key in bodies.keys if other_key != key]
    options = trajectory.source_info.options
    columns = ",".join([*options.columns, *map("=".join, options.row_filter), other_keys[0]])
    warning = create_warning(
        f"The file has {len(other_keys) + 1} bodies, "
        f'and only "{key}" was read, not {format_name_list(other_keys)}',
        suggest_options("To read another", columns=columns),
    )
    rows = bodies.find_rows(key)
    selected = replace(
        trajectory.select_rows(rows), row_indices=np.arange(len(rows)), row_count=len(rows), bodies=None
    )
    return _warn_if_bodies_are_mixed(selected.with_diagnostic(warning))


# Positions and pose direction


def _convert_geodetic_positions(positions: Array, meters_per_unit: float | None, convention: str) -> Array:
    """Return geodetic `positions` as meters from the first row, in the world axes of `convention`.

    `meters_per_unit` applies to the height. If a latitude or longitude exceeds 360, the values are read in
    the integer units of MAVLink and PX4: 1e-7 degrees and, by default, millimeters.
    """
    is_scaled = np.abs(positions[:, :2]).max() > 360
    scales = (1e-7, 1e-7, meters_per_unit or 1e-3) if is_scaled else (1, 1, meters_per_unit or 1)
    offsets: Array = enu_from_geodetic(positions * scales) @ CONVENTIONS[convention].world.T
    return offsets


def _interpolate_positions(trajectory: LoadedTrajectory, valid_rows: Indices) -> LoadedTrajectory:
    """Return `trajectory` with the positions outside `valid_rows` linearly interpolated by row index."""
    assert trajectory.positions is not None
    rows = np.arange(len(trajectory))
    positions = np.column_stack(
        [np.interp(rows, valid_rows, coordinates[valid_rows]) for coordinates in trajectory.positions.T]
    )
    missing_rows = np.delete(rows, valid_rows)
    diagnostic = create_info(
        f"Interpolated the position of {format_count(len(missing_rows), 'row')} with missing values, "
        f"the first on {trajectory.format_location(int(missing_rows[0]))}"
    )
    return replace(trajectory, positions=positions).with_diagnostic(diagnostic)


def _normalize_positions(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Return `trajectory` with a position in every row or in none, in meters if the unit is declared."""
    position = trajectory.source_info.schema.position
    if trajectory.positions is None:
        if not position.candidates:
            return trajectory
        column_numbers = format_name_list([str(index + 1) for index in position.candidates])
        warning = create_warning(
            f"Found no position. The numeric columns {column_numbers} were not read",
            suggest_options("If they include one", position_columns=None),
        )
        return trajectory.with_diagnostic(warning)

    suggestion = suggest_options("If other columns hold it", position_columns=None)
    is_valid = np.isfinite(trajectory.positions).all(axis=1)
    if position.is_geodetic:
        is_valid &= trajectory.positions[:, :2].any(axis=1)  # A GNSS receiver without a fix writes zeros.
    if not is_valid.any():
        warning = create_warning("No row has a valid position", suggestion)
        return replace(trajectory, positions=None).with_diagnostic(warning)
    if position.is_inferred:
        warning = create_warning(
            f"Assumed that the unnamed columns {position.columns[0] + 1} to {position.columns[-1] + 1} "
            "are the position",
            suggest_options("If they are not", location=False),
            suggestion,
        )
        trajectory = trajectory.with_diagnostic(warning)
    if not is_valid.all():
        trajectory = _interpolate_positions(trajectory, np.flatnonzero(is_valid))

    positions = trajectory.positions
    assert positions is not None
    if position.is_geodetic:
        positions = _convert_geodetic_positions(positions, position.meters_per_unit, trajectory.convention)
        return replace(trajectory, positions=positions)
    scale = position.meters_per_unit or 1
    return replace(trajectory, positions=positions * scale, meters_per_unit=scale)


def convert_to_body_to_world(trajectory: LoadedTrajectory, with_positions: bool = True) -> LoadedTrajectory:
    """Return the poses of `trajectory` as body-to-world poses, without reordering them.

    The positions are normalized, and then `source_info.inversion` is applied. If `with_positions` is False,
    the positions are removed.
    """
    trajectory = _normalize_positions(trajectory) if with_positions else replace(trajectory, positions=None)
    inversion = trajectory.source_info.inversion
    return trajectory if inversion == "none" else trajectory.invert_poses(with_positions=inversion == "pose")


# Ordering


def _sort_images(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Sort an image collection by timestamp if all timestamps are distinct, and otherwise by image name."""
    time_axis = trajectory.time_axis
    if time_axis and not time_axis.column_name:  # A declared sample rate implies file order.
        return trajectory
    if time_axis and len(np.unique(time_axis.seconds)) == len(trajectory):
        return trajectory.select_rows(time_axis.seconds.argsort())
    if not (trajectory.names and all(trajectory.names)):
        return trajectory
    sort_keys = list(map(get_natural_sort_key, trajectory.names))
    rows = np.array(sorted(range(len(trajectory)), key=sort_keys.__getitem__))
    return replace(
        trajectory.select_rows(rows), time_axis=None, frame_numbers=None, row_indices=np.arange(len(rows))
    )


def _enforce_time_order(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Drop the fewest rows that make the sample times of `trajectory` non-decreasing, with a warning.

    The rows are sorted instead if most would be dropped, or if each has a unique frame number.
    """
    times = trajectory.sample_times
    if times is None:
        return trajectory
    is_decreasing = np.diff(times) < 0
    if not is_decreasing.any():
        return trajectory
    rows = find_longest_sorted_subsequence(times)
    has_unique_frames = not trajectory.time_axis and len(np.unique(times)) == len(times)
    if has_unique_frames or 2 * len(rows) < len(times):
        rows = times.argsort(kind="stable")
        action = "Sorted the rows"
    else:
        action = f"Dropped {format_count(len(times) - len(rows), 'row')}"
    location = trajectory.format_location(int(is_decreasing.argmax()) + 1)
    warning = create_warning(f"Time decreases, first at {location}. {action}")
    return trajectory.select_rows(rows).with_diagnostic(warning)


def _refine_coarse_times(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Return `trajectory` with interpolated timestamps if their resolution is lower than the sample rate."""
    time_axis = trajectory.time_axis
    if not (time_axis and is_coarse(time_axis.seconds)):
        return trajectory
    seconds = interpolate_coarse_times(time_axis.seconds)
    if seconds is None:
        return trajectory
    diagnostic = create_info(
        f'Column "{time_axis.column_name}" repeats timestamps, so they were spaced evenly'
    )
    return replace(trajectory, time_axis=time_axis._replace(seconds=seconds)).with_diagnostic(diagnostic)


def drop_duplicate_timestamps(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Keep only the first pose of each timestamp in the sorted `trajectory`."""
    if not trajectory.time_axis:
        return trajectory
    is_first = np.diff(trajectory.time_axis.seconds, prepend=-np.inf) > 0
    if is_first.all():
        return trajectory
    duplicate_rows = np.flatnonzero(~is_first)
    diagnostic = create_info(
        f"Dropped {format_count(len(duplicate_rows), 'row')} with a duplicate timestamp, "
        f"the first on {trajectory.format_location(int(duplicate_rows[0]))}"
    )
    return trajectory.select_rows(np.flatnonzero(is_first)).with_diagnostic(diagnostic)


def sort_poses(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Sort the poses of a single-body `trajectory` by timestamp, frame number or image name.

    The `rate` option then replaces the timestamps.
    """
    if trajectory.is_image_collection:
        trajectory = _enforce_time_order(_sort_images(trajectory))
    else:
        trajectory = _enforce_time_order(trajectory)
        if not has_mixed_bodies(trajectory):
            trajectory = _refine_coarse_times(trajectory)
    rate = trajectory.source_info.options.rate
    if not rate:
        return trajectory
    frame_numbers = trajectory.frame_numbers
    sample_numbers = np.sort(trajectory.row_indices) if frame_numbers is None else frame_numbers
    return replace(trajectory, time_axis=TimeAxis.from_seconds(sample_numbers / rate))


def normalize_trajectory(trajectory: LoadedTrajectory, with_positions: bool = True) -> LoadedTrajectory:
    """Return the sorted body-to-world poses of the first body in `trajectory`.

    The importer, the command line and the Python API all use this result. If `with_positions` is False, the
    positions are removed.
    """
    return sort_poses(convert_to_body_to_world(select_body(trajectory), with_positions))
