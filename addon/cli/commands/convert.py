"""Convert a trajectory file to axis, angle and nearest orientation, or to another pose format."""

import argparse
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ...core.conventions import CONVENTIONS
from ...core.diagnostics import RotationError, create_error, create_info, suggest_options
from ...core.formatting import format_count, format_name_list, join_words
from ...output.atomic_write import write_all_atomically
from ...trajectory.dataset_loader import load_dataset
from ...trajectory.loader import (
    MAX_ROW_COUNT,
    LoadedTrajectory,
    build_trajectory,
    drop_duplicate_timestamps,
    load_trajectory,
    normalize_trajectory,
)
from ...trajectory.row_validation import RowBatch
from ...trajectory.stream import TrajectoryReader
from ...trajectory.table import RowErrorKind
from ...trajectory.writer import (
    CSV,
    WRITERS,
    convert_to_format_axes,
    create_destination,
    get_format_label,
    write_poses,
)
from ..console import ProgressLine, open_stdout, print_message
from ..options import add_table_options, open_output_table
from ..trajectory_files import InputFile, add_read_options

_MAX_SCENE_SECONDS = 1e6  # A later start time is an absolute timestamp, not a scene time.
_STDOUT_DESCRIPTOR = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the trajectory file, or - for standard input")
    parser.add_argument(
        "--convention",
        choices=CONVENTIONS,
        help="the file's axis convention, used for orientation names (default: the source's, else blender)",
    )
    add_read_options(parser)
    add_table_options(parser)
    parser.add_argument("--to", choices=WRITERS, type=str.lower, help="write the poses in this format")


def _describe_bodies(reader: TrajectoryReader, rows: RowBatch) -> str:
    """Return a suffix for the summary that lists the bodies in `rows`, or "" if there is only one."""
    if reader.schema.roles.body_columns and not reader.tolerated_counts:
        with suppress(RotationError):  # `rows` may contain no rotation.
            if bodies := build_trajectory(reader, rows).bodies:
                return f". The file has several bodies: {format_name_list(bodies.keys)}"
    return ""


def _write_decompositions(input_file: InputFile, options: argparse.Namespace) -> None:
    """Stream the axis, angle and nearest orientation of each row of `input_file` to the output table."""
    progress = ProgressLine()
    bodies_suffix = None
    with input_file.open_reader() as reader:
        passthrough_columns = reader.schema.passthrough_columns
        batches = reader.iter_batches(tolerated=[RowErrorKind.INVALID_TIMESTAMP])
        first_batch = list(islice(batches, 1))  # An ambiguous file fails before the header is written.
        with open_output_table(options, list(passthrough_columns), reader.paths) as table:
            for rows in chain(first_batch, batches):
                passthrough_cells = [rows.cells[column] for column in passthrough_columns.values()]
                table.write_batch(passthrough_cells, reader.decompose_rows(rows))
                progress.show(f"{input_file.name}: {table.row_count:,} rows")
                if bodies_suffix is None:
                    bodies_suffix = _describe_bodies(reader, rows)
    input_file.print_diagnostics(reader.collect_diagnostics())
    print_message(f"Read {input_file.format_summary(reader.create_source_info())}{bodies_suffix}")


def _check_required_fields(trajectory: LoadedTrajectory, file_format: str) -> None:
    """Raise if `file_format` requires a field that `trajectory` lacks and a reading option can supply."""
    missing = []
    suggestions = []
    if "times" in WRITERS[file_format].required_fields and not trajectory.time_axis:
        missing.append("timestamps")
        suggestions.append(suggest_options("If the poses have a constant rate", rate=None))
    if "positions" in WRITERS[file_format].required_fields and trajectory.positions is None:
        missing.append("positions")
        suggestions.append(suggest_options("If some columns hold the position", position_columns=None))
    if missing:
        raise create_error(
            f"{get_format_label(file_format)} requires {join_words(missing)}, and none were found",
            *suggestions,
        )


def _resolve_exported_axes(trajectory: LoadedTrajectory, file_format: str) -> LoadedTrajectory:
    """Return `trajectory`, marked as a camera if it is this add-on's CSV export of a Blender camera.

    Version 0.4.0 wrote no camera_axes or body_axes column, so the body type of such a file is inferred.

    Raises:
        RotationError: `file_format` has its own camera axes, and neither the poses nor `--convention`
            identify the input's. A camera that looks down has the same rotation as an upright object.
    """
    source_info = trajectory.source_info
    if not (
        source_info.schema.is_addon_export
        and trajectory.body_type == "either"
        and trajectory.convention == "blender"
    ):
        return trajectory
    keep_axes_suggestion = suggest_options("To keep the local axes", convention="opencv")
    x_heights, y_heights, _ = trajectory.rotations[:, 2].T
    if np.abs(x_heights).mean() <= 0.3 and y_heights.mean() >= 0.4:
        reason = "the local X axis is level and Y points up"
    elif file_format == CSV:
        return trajectory
    elif source_info.options.convention:
        reason = "the convention is blender"
    elif trajectory.time_axis and trajectory.time_axis.start_seconds > _MAX_SCENE_SECONDS:
        return trajectory  # Absolute timestamps come from a converted file, which kept its own axes.
    else:
        raise create_error(
            "The local axes are ambiguous: the file has no camera_axes or body_axes column",
            suggest_options("For a Blender camera", convention="blender"),
            keep_axes_suggestion,
        )
    diagnostic = create_info(f"Read the poses as a Blender camera's, since {reason}", keep_axes_suggestion)
    return replace(trajectory, body_type="camera").with_diagnostic(diagnostic)


def _format_write_summary(trajectory: LoadedTrajectory, file_format: str, dropped_fields: list[str]) -> str:
    is_geodetic = trajectory.positions is not None and trajectory.source_info.schema.position.is_geodetic
    unit = " in meters" if trajectory.meters_per_unit != 1 or is_geodetic else ""
    summary = f"Wrote {format_count(len(trajectory), 'pose')}{unit} as {get_format_label(file_format)}"
    return f"{summary}, without {join_words(dropped_fields)}" if dropped_fields else summary


def _convert_poses(input_file: InputFile, options: argparse.Namespace) -> None:
    """Load all poses of `input_file`, and write them in the format `options.to`."""
    file_format = options.to
    if options.format or options.matrix or (options.bom and file_format != CSV):
        raise RotationError(f"--to {file_format} determines the output, so omit --format, --matrix and --bom")
    required_fields = WRITERS[file_format].required_fields
    output_path: Path | None = None if str(options.out) == "-" else options.out
    with input_file.open_reader() as reader, ExitStack() as stack:
        trajectory = normalize_trajectory(load_trajectory(reader, MAX_ROW_COUNT))
        _check_required_fields(trajectory, file_format)
        trajectory = _resolve_exported_axes(trajectory, file_format)
        if "times" in required_fields:  # Tools that read these formats require unique timestamps.
            trajectory = drop_duplicate_timestamps(trajectory)
        outputs = stack.enter_context(write_all_atomically(reader.paths))

        def open_default_stream() -> TextIO:
            outputs.register_path(_STDOUT_DESCRIPTOR, "to standard output")
            return stack.enter_context(open_stdout(options.bom))

        dataset = None
        if "lenses" in required_fields:
            trajectory, dataset = load_dataset(trajectory, with_points=file_format == "colmap")
        destination = create_destination(outputs, output_path, file_format, options.bom, open_default_stream)
        result = write_poses(
            convert_to_format_axes(trajectory, file_format), file_format, destination, dataset
        )
    input_file.print_diagnostics([*trajectory.diagnostics, *result.diagnostics])
    print_message(f"Read {input_file.format_summary(trajectory.source_info)}")
    print_message(_format_write_summary(trajectory, file_format, result.dropped_fields))


def run(options: argparse.Namespace) -> int:
    """Run the command with the parsed `options`, and return its exit status."""
    input_file = InputFile(options.file, options, shared_options=("convention", "out"))
    if options.to:
        _convert_poses(input_file, options)
    else:
        _write_decompositions(input_file, options)
    return 0
