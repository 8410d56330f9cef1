"""Find how the poses in two files differ: axes, direction, time offset, drift and position error."""

import argparse
import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...compare.alignment import Alignment
from ...compare.association import Association
from ...compare.causes import Cause
from ...compare.diagnosis import Diagnosis, diagnose_difference, prepare_inputs
from ...compare.explanation import Explanation, format_position_error
from ...compare.inputs import ComparisonInput, create_input
from ...compare.position_error import PositionTransform, align_similarity, compute_rmse
from ...core.conventions import BLENDER
from ...core.conversions import compute_angular_distance
from ...core.decomposition import decompose_matrices
from ...core.diagnostics import AmbiguousFileError, RotationError, create_warning, suggest_options
from ...core.formatting import format_count, format_number
from ...core.representations import SCALAR_FIRST, SCALAR_LAST
from ...core.statistics import compute_rms
from ...core.suggestions import CommandFormatter
from ...output.atomic_write import write_all_atomically
from ...output.tables import DecompositionWriter, infer_table_format
from ...trajectory.loader import MAX_ROW_COUNT, LoadedTrajectory, load_trajectory
from ...trajectory.sources.row_format import format_timestamps
from ...trajectory.table import BATCH_ROW_COUNT
from ..console import open_stdout, print_message
from ..options import parse_non_negative
from ..trajectory_files import InputFile, add_read_options, get_option_flags

_INPUT_NAMES = ("reference", "other")
_MAX_PRINTED_EXPLANATIONS = 4


def _parse_seconds(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(seconds := float(text)):
            return seconds
    raise argparse.ArgumentTypeError(f"expected a finite number of seconds, got {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name in _INPUT_NAMES:
        parser.add_argument(
            name,
            metavar=name.upper(),
            help=f"a trajectory file in any format that convert reads, with up to {MAX_ROW_COUNT:,} rows",
        )
        add_read_options(parser.add_argument_group(f"reading {name.upper()}"), f"{name}-")
    parser.add_argument(
        "--match",
        choices=("auto", "name", "time", "order"),
        default="auto",
        help="method for associating rows (default: auto)",
    )
    parser.add_argument(
        "--max-gap",
        type=parse_non_negative,
        metavar="SECONDS",
        help="maximum time difference between associated rows (default: the shorter sample interval)",
    )
    parser.add_argument(
        "--time-offset",
        type=_parse_seconds,
        metavar="SECONDS",
        help="offset to add to OTHER's timestamps (default: estimated; 0 disables the estimation)",
    )
    parser.add_argument(
        "--format", choices=("text", "json"), default="text", help="format of standard output (default: text)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="write OTHER, converted by the first explanation, to a .csv or .json file",
    )


def _is_quaternion_order_error(error: BaseException | None) -> bool:
    """Return True if `error` reports an ambiguous file whose only choices are the two quaternion orders."""
    choices = error.choices if isinstance(error, AmbiguousFileError) else ()
    return [choice.options.get("form") for choice in choices] == [SCALAR_FIRST.id, SCALAR_LAST.id]


def _load_file(file: InputFile) -> LoadedTrajectory:
    """Load `file`. If it does not indicate its quaternion order, warn and read it again with w last."""
    try:
        with file.open_reader() as reader:
            return load_trajectory(reader, MAX_ROW_COUNT)
    except RotationError as error:
        cause = error.__context__  # `file` re-raises errors with formatted messages.
        can_reopen = file.path and file.path.is_file()  # A pipe can be read only once.
        if not (can_reopen and _is_quaternion_order_error(cause)):
            raise
        suggestion = suggest_options("If w is first", form=SCALAR_FIRST.id)
        file.print_diagnostics([create_warning(f"{cause}. Assuming that w is last", suggestion)])
    file.options = replace(file.options, representation=SCALAR_LAST)
    with file.open_reader() as reader:
        return load_trajectory(reader, MAX_ROW_COUNT)


def _write_converted_poses(stream: TextIO, path: Path, other: ComparisonInput, cause: Cause) -> int:
    """Write the poses of `other`, converted by the first explanation of `cause`. Return the row count."""
    explanation = cause.explanations[0]
    alignment = Alignment(explanation.world, explanation.local, explanation.inverted)
    trajectory = other.trajectory
    rotations = other.get_rotations(cause.interpretations[1])
    positions = other.get_positions(cause.interpretations[1])
    columns: dict[str, Any] = {
        name: trajectory.get_cells(index) for name, index in other.schema.passthrough_columns.items()
    }
    if trajectory.time_axis and not other.schema.roles.time_column:
        # The timestamps come from a rate or from a sidecar file.
        columns.setdefault("time", format_timestamps(trajectory.time_axis))
    if positions is not None:
        if explanation.position_fit:
            transform = explanation.position_fit.transform
        else:
            transform = PositionTransform(alignment.world, alignment.inverted)
        columns |= zip("xyz", transform.apply(positions, rotations).round(12).T.tolist(), strict=True)
    writer = DecompositionWriter(stream, list(columns), infer_table_format(path), with_matrix=True)
    for start in range(0, len(trajectory), BATCH_ROW_COUNT):
        batch = slice(start, start + BATCH_ROW_COUNT)
        decompositions = decompose_matrices(alignment.apply(rotations[batch]), BLENDER, noise=1e-9)
        writer.write_batch([cells[batch] for cells in columns.values()], decompositions)
    writer.finish_table()
    return writer.row_count


def _format_degrees(radians: float) -> str:
    return f"{format_number(math.degrees(radians), 1 if radians > 2e-3 else 4)}°"


def _format_explanations(explanations: list[Explanation]) -> list[str]:
    """Return a paragraph for each of the first `_MAX_PRINTED_EXPLANATIONS` of `explanations`.

    If the first explanation is the identity, only that one is formatted.
    """
    if not explanations:
        return ["\nNo explanation found: no axis permutation, inversion or frame rotation aligns the files."]
    printed_count = 1 if explanations[0].code == "other" else _MAX_PRINTED_EXPLANATIONS
    paragraphs = []
    for number, explanation in enumerate(explanations[:printed_count], 1):
        body = "\n   ".join([*explanation.description.splitlines(), explanation.code])
        paragraphs.append(f"\n{number}. Residual {_format_degrees(explanation.error)}. {body}")
    if (omitted_count := len(explanations) - printed_count) > 0:
        paragraphs.append(f"\nPass --format json to list {omitted_count} more with a similar residual.")
    return paragraphs


def _format_json(explanation: Explanation) -> str:
    position_fit = explanation.position_fit
    fields = {
        "error_deg": math.degrees(explanation.error),
        "world": explanation.world,
        "local": explanation.local,
        "inverted": explanation.inverted,
        "description": explanation.description,
        "code": explanation.code,
        "position_rmse": position_fit and position_fit.rmse,
        "aligned_position_rmse": position_fit and position_fit.aligned_rmse,
        "scale": position_fit and position_fit.scale,
    }
    return json.dumps(fields, ensure_ascii=False, default=np.ndarray.tolist)


def _summarize_positions(inputs: list[ComparisonInput], association: Association) -> str:
    reference, other = (
        input_.get_positions(None, rows) for input_, rows in zip(inputs, association.rows, strict=True)
    )
    if reference is None or other is None:
        names = " or the ".join(input_.name for input_ in inputs if input_.trajectory.positions is None)
        return f"Only rotations were compared: no positions were found in the {names}."
    error = format_position_error(compute_rmse(reference - other), *align_similarity(reference, other))
    return f"Position error before conversion: {error}."


def _summarize_diagnosis(
    inputs: list[ComparisonInput], diagnosis: Diagnosis, is_offset_explicit: bool
) -> list[str]:
    """Return lines with the time offset, the association, and the errors before any conversion."""
    reference, other = inputs
    association = diagnosis.cause.association
    reference_rows, other_rows = association.rows
    errors = compute_angular_distance(reference.rotations[reference_rows], other.rotations[other_rows])
    seconds = format_number(diagnosis.time_offset, 6)
    lines = []
    if diagnosis.time_offset and is_offset_explicit:
        lines.append(f"Added {seconds} s to the other's timestamps.")
    elif diagnosis.time_offset:
        lines.append(
            f"Estimated a time offset of {seconds} s and added it to the other's timestamps, "
            f"as --time-offset {seconds} does."
        )
    return [
        *lines,
        f"Matched {format_count(association.pair_count, 'pair')} by {association.method}, "
        f"from {len(reference.trajectory)} and {len(other.trajectory)} rows.",
        f"Rotation error before conversion: {_format_degrees(compute_rms(errors))} (RMSE), "
        f"and {_format_degrees(errors.max())} at most.",
        _summarize_positions(inputs, association),
    ]


def _resolve_match_mode(options: argparse.Namespace) -> str:
    """Return the `--match` value, or "time" if a nonzero `--time-offset` implies it."""
    if options.time_offset and options.match not in ("auto", "time"):
        raise RotationError(f"--time-offset has no effect with --match {options.match}")
    return "time" if options.time_offset else str(options.match)


def run(options: argparse.Namespace) -> int:
    """Compare the two files. Return 0 if an explanation was found, else 1."""
    if options.reference == options.other == "-":
        raise RotationError("Only one of REFERENCE and OTHER can be standard input")
    if str(options.out) == "-":
        raise RotationError('--out must be a file, got "-": the explanations use standard output')
    files = {
        name: InputFile(getattr(options, name), options, f"{name}-", allow_ambiguous=True)
        for name in _INPUT_NAMES
    }
    match_mode = _resolve_match_mode(options)
    trajectories = {name: _load_file(file) for name, file in files.items()}
    inputs = prepare_inputs(trajectories, match_mode)
    for input_, file in zip(inputs, files.values(), strict=True):
        file.print_diagnostics(input_.trajectory.diagnostics)
        print_message(f"{file.name}: read {file.format_summary(input_.trajectory.source_info)}")

    formatter = CommandFormatter(get_option_flags(["match", "time_offset"]))
    try:
        diagnosis = diagnose_difference(inputs, match_mode, options.max_gap, options.time_offset)
    except RotationError as error:
        raise RotationError(formatter.format_error(error)) from None
    if diagnosis.warning:
        print_message(f"warning: {formatter.format_diagnostic(diagnosis.warning)}")
    summary = _summarize_diagnosis(inputs, diagnosis, is_offset_explicit=options.time_offset is not None)
    explanations = diagnosis.cause.explanations

    if options.out and explanations:
        # The comparison can be limited to one body, but the output has all of them.
        other = create_input("other", trajectories["other"]) if trajectories["other"].bodies else inputs[1]
        input_paths = (path for input_ in inputs for path in input_.trajectory.source_info.paths)
        with write_all_atomically(input_paths) as outputs:
            row_count = _write_converted_poses(outputs.open(options.out), options.out, other, diagnosis.cause)
        print_message(
            f"Wrote {format_count(row_count, 'row')} to {options.out}, converted by the first explanation"
        )
    elif options.out:
        print_message(f"warning: no explanation was found, so {options.out} was not written")

    with open_stdout(bom=False) as stream:
        if options.format == "json":
            print_message("\n".join(summary))
            stream.write("[" + ",\n ".join(map(_format_json, explanations)) + "]\n")
        else:
            stream.write("\n".join([*summary, *_format_explanations(explanations), ""]))
    return 0 if explanations else 1
