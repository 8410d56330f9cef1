"""Writing of a `Trajectory` as CSV or in the format of another tool."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ..core.conventions import CONVENTIONS, TargetKind, get_axis_mapping
from ..core.conversions import axis_angle_from_matrix
from ..core.diagnostics import Diagnostic, RotationError, create_info, create_warning
from ..core.formatting import format_count, join_words
from ..core.intrinsics import UNCALIBRATED
from ..output.atomic_write import OutputSet
from ..output.tables import escape_cell
from .dataset import (
    Dataset,
    DatasetTrajectory,
    create_placeholder_points,
    make_names_relative,
    select_colmap_image_directory,
)
from .model import Trajectory
from .sources import SOURCES
from .sources.base import Destination, RequiredField, Writer
from .sources.nerf import choose_origin
from .sources.row_format import build_number_format, compute_quaternions, format_lines, format_timestamps

CSV = "csv"
_SOURCES_WITH_UNREAD_CAMERAS = ("kapture", "realestate10k")  # They store intrinsics that no reader parses.
_FIELD_LABELS: dict[RequiredField, str] = {
    "times": "timestamps",
    "positions": "positions",
    "names": "image names",
    "lenses": "intrinsics",
}


class WriteResult(NamedTuple):
    """The result of `write_poses`."""

    dropped_fields: list[str]  # the labels of the fields that the format cannot store
    diagnostics: list[Diagnostic]


def _write_csv(trajectory: Trajectory, destination: Destination) -> None:
    text_columns = {}
    if trajectory.time_axis:
        text_columns["time"] = format_timestamps(trajectory.time_axis)
    elif trajectory.frame_numbers is not None:
        text_columns["frame"] = [f"{frame:.15g}" for frame in trajectory.frame_numbers.tolist()]
    if trajectory.names:
        text_columns["name"] = list(map(escape_cell, trajectory.names))

    axes, angles = axis_angle_from_matrix(trajectory.rotations)
    numeric_columns = {} if trajectory.positions is None else {"x,y,z": trajectory.positions}
    numeric_columns["qw,qx,qy,qz"] = compute_quaternions(trajectory.rotations)
    numeric_columns["angle_deg,axis_x,axis_y,axis_z"] = np.column_stack([np.degrees(angles), axes])

    header = [*text_columns, *numeric_columns]
    cell_formats = ["%s"] * len(text_columns)
    cell_formats += [build_number_format(array.shape[1], ",") for array in numeric_columns.values()]
    # The reader needs the axes column to convert camera poses to the axes of another format.
    if trajectory.body_type != "either":
        header.append(f"{trajectory.body_type}_axes")
        cell_formats.append(trajectory.convention)
    line_format = ",".join(cell_formats) + "\n"
    stream = destination.open(destination.path)
    stream.write(",".join(header) + "\n")
    stream.writelines(format_lines(line_format, *text_columns.values(), *numeric_columns.values()))


WRITERS = {CSV: Writer(_write_csv, (), "poses.csv", preserved_fields=("times", "positions", "names"))}
WRITERS |= {source.id: source.writer for source in SOURCES.values() if source.writer}


def get_format_label(file_format: str) -> str:
    """Return the display name of `file_format`, a key of `WRITERS`."""
    return "CSV" if file_format == CSV else SOURCES[file_format].label


def infer_format(path: Path) -> str:
    """Return the format that the file name of `path` implies."""
    if path.name == WRITERS["colmap"].file_name:
        return "colmap"
    suffix = path.suffix.lower()
    if suffix == ".txt" and "kitti" in path.stem.lower():
        return "kitti"
    return {".json": "nerf", ".txt": "tum", ".tum": "tum", ".kitti": "kitti"}.get(suffix, CSV)


def convert_to_format_axes(trajectory: Trajectory, file_format: str) -> Trajectory:
    """Convert a camera `trajectory` to the camera axes of `file_format`.

    Other bodies keep their local axes. The world frame changes only if it is left-handed.
    """
    if file_format == CSV:
        return trajectory
    target_kind: TargetKind = "camera" if trajectory.body_type == "camera" else "object"
    output_convention = SOURCES[file_format].convention
    input_axes = get_axis_mapping(CONVENTIONS[trajectory.convention], target_kind, None)
    if np.linalg.det(input_axes.world) < 0:
        positions = None if trajectory.positions is None else trajectory.positions @ input_axes.world
        rotations = input_axes.to_blender(trajectory.rotations)
        trajectory = replace(trajectory, rotations=rotations, positions=positions, convention="blender")
        input_axes = CONVENTIONS["blender"]
    if trajectory.body_type != "camera":
        return trajectory
    output_axes = get_axis_mapping(CONVENTIONS[output_convention], target_kind, None)
    rotations = trajectory.rotations @ (input_axes.local @ output_axes.local.T)
    return replace(trajectory, rotations=rotations, convention=output_convention)


def create_destination(
    outputs: OutputSet,
    path: Path | None,
    file_format: str,
    bom: bool = False,
    open_stdout: Callable[[], TextIO] | None = None,
) -> Destination:
    """Return the destination for the user's `path`: a file, a directory, or None for standard output.

    Files are opened through `outputs`, with a UTF-8 byte order mark if `bom` is True.
    """

    def open_stream(file_path: Path | None) -> TextIO:
        if not file_path:
            assert open_stdout
            return open_stdout()
        outputs.make_directory(file_path.parent)
        return outputs.open(file_path, bom, is_user_specified=file_path == path)

    if path and (path.is_dir() or (file_format == "colmap" and not path.suffix)):
        return Destination(path / WRITERS[file_format].file_name, open_stream)
    return Destination(path, open_stream)


def _get_available_fields(trajectory: Trajectory) -> list[RequiredField]:
    is_available = {
        "times": bool(trajectory.time_axis),
        "positions": trajectory.positions is not None,
        "names": bool(trajectory.names and all(trajectory.names)),
        "lenses": bool(trajectory.lenses),
    }
    return [field for field in _FIELD_LABELS if is_available[field]]


def _format_missing_fields(missing_fields: list[RequiredField], format_label: str, source: str | None) -> str:
    """Return the error message for `missing_fields` of a trajectory that was read from `source`."""
    message = f"{format_label} requires {join_words([_FIELD_LABELS[field] for field in missing_fields])}"
    if source and source in _SOURCES_WITH_UNREAD_CAMERAS and "lenses" in missing_fields:
        return f"{message}, and reading them from {SOURCES[source].label} files is not supported"
    hint = ". Intrinsics need a focal length and the image size" if missing_fields == ["lenses"] else ""
    return f"{message}, and none were found{hint}"


def _check_intrinsics(trajectory: Trajectory, format_label: str) -> None:
    """Raise `RotationError` if any intrinsics of `trajectory` lack the image size or the calibration."""
    cameras = set(trajectory.lenses or ())
    if not all(intrinsics.height for intrinsics in cameras):
        raise RotationError(
            f"{format_label} requires the image size, but the intrinsics have only a field of view"
        )
    if any(intrinsics.model == UNCALIBRATED for intrinsics in cameras):
        raise RotationError(
            f"{format_label} requires the principal point and distortion. ODM stores them in cameras.json, "
            "one directory above shots.geojson, and that file is missing or lacks the camera"
        )


def _prepare_colmap_points(trajectory: Trajectory, dataset: Dataset) -> tuple[Dataset, list[Diagnostic]]:
    """Return `dataset`, with placeholder points added if it has no points, and an info diagnostic.

    The diagnostic states the number and the origin of the points.
    """
    assert trajectory.positions is not None
    points = dataset.points or create_placeholder_points(trajectory.positions, trajectory.rotations[:, :, 2])
    message = f"points3D.txt holds {format_count(len(points.positions), 'point')}: {points.description}"
    return dataset._replace(points=points), [create_info(message)]


def _prepare_nerf_points(
    trajectory: Trajectory, dataset: Dataset, output_directory: Path
) -> tuple[Dataset, list[Diagnostic]]:
    """Return `dataset` with `ply_file_path` relative to `output_directory`, and diagnostics.

    The diagnostics report a moved origin, and a point cloud that transforms.json cannot refer to.
    """
    assert trajectory.positions is not None
    diagnostics = []
    ply_file_path = dataset.ply_file_path
    origin = choose_origin(trajectory.positions)
    if origin.any():
        coordinates = ", ".join(f"{value:.0f}" for value in origin)
        message = f"Moved the origin to ({coordinates}) for float32 readers. applied_transform records it"
        diagnostics.append(create_info(message))
        ply_file_path = None  # Its points are relative to the old origin.
    if ply_file_path:
        (ply_file_path,) = make_names_relative([ply_file_path], output_directory, output_directory)
    elif dataset.has_points:
        diagnostics.append(create_warning("Dropped the input's point cloud, which only COLMAP output stores"))
    return dataset._replace(ply_file_path=ply_file_path), diagnostics


def _attach_dataset(
    trajectory: Trajectory, file_format: str, path: Path | None, dataset: Dataset
) -> tuple[Trajectory, list[Diagnostic]]:
    """Return `trajectory` with the image names and points for `file_format` at `path`, and diagnostics."""
    names = trajectory.names
    assert names
    diagnostics = []
    output_directory = Path(os.path.abspath(path.parent if path else "."))
    image_directory = dataset.image_directory or (Path.cwd() if any(map(os.path.isabs, names)) else None)
    if image_directory:
        base_directory = output_directory
        if file_format == "colmap":
            base_directory = select_colmap_image_directory(output_directory, image_directory, names)
            diagnostics.append(create_info(f"Image names are relative to {base_directory}"))
        trajectory = replace(trajectory, names=make_names_relative(names, image_directory, base_directory))
    if file_format == "colmap":
        dataset, point_diagnostics = _prepare_colmap_points(trajectory, dataset)
    else:
        dataset, point_diagnostics = _prepare_nerf_points(trajectory, dataset, output_directory)
    values = {field.name: getattr(trajectory, field.name) for field in fields(Trajectory)}
    return DatasetTrajectory(**values, dataset=dataset), diagnostics + point_diagnostics


def write_poses(
    trajectory: Trajectory, file_format: str, destination: Destination, dataset: Dataset | None = None
) -> WriteResult:
    """Write `trajectory`, whose poses are body-to-world in the axes of `file_format`, to `destination`.

    Raises:
        RotationError: `trajectory` lacks a field that the format needs, or has an unsupported camera model.
    """
    writer = WRITERS[file_format]
    format_label = get_format_label(file_format)
    available_fields = _get_available_fields(trajectory)
    if missing_fields := [field for field in writer.required_fields if field not in available_fields]:
        raise RotationError(_format_missing_fields(missing_fields, format_label, trajectory.source))

    diagnostics: list[Diagnostic] = []
    if "lenses" in writer.required_fields:
        _check_intrinsics(trajectory, format_label)
        trajectory, diagnostics = _attach_dataset(
            trajectory, file_format, destination.path, dataset or Dataset()
        )
    if file_format != CSV and SOURCES[file_format].direction == "world_to_camera":
        trajectory = trajectory.invert_poses()
    writer.write(trajectory, destination)

    written_fields = (*writer.required_fields, *writer.preserved_fields)
    dropped_fields = [
        f"the {_FIELD_LABELS[field]}" for field in available_fields if field not in written_fields
    ]
    return WriteResult(dropped_fields, diagnostics)
