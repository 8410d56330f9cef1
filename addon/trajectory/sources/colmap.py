"""COLMAP's sparse model: its source declaration, camera models and writer.

The format is specified at https://colmap.github.io/format.html, and `readers.colmap` reads it.
Pixel coordinates have their origin at the image corner.
"""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ...core.diagnostics import RotationError, create_error, suggest_options
from ...core.formatting import join_words
from ...core.intrinsics import (
    EQUIRECTANGULAR,
    FISHEYE,
    PERSPECTIVE,
    Intrinsics,
    create_equirectangular_intrinsics,
)
from ...core.representations import SCALAR_FIRST
from ...output.checksum import SIGNATURE, insert_checksum
from ..dataset import DatasetTrajectory
from ..model import Trajectory
from .base import Destination, RotationColumns, Source, Writer
from .row_format import build_number_format, compute_quaternions, format_lines


class CameraModel(NamedTuple):
    """A COLMAP camera model. Its parameters are the focal lengths, cx, cy and the distortion coefficients."""

    projection: str  # the value of `Intrinsics.model`
    focal_count: int
    coefficient_count: int

    @property
    def parameter_count(self) -> int:
        return self.focal_count + 2 + self.coefficient_count


CAMERA_MODELS = {
    "SIMPLE_PINHOLE": CameraModel(PERSPECTIVE, 1, 0),
    "PINHOLE": CameraModel(PERSPECTIVE, 2, 0),
    "SIMPLE_RADIAL": CameraModel(PERSPECTIVE, 1, 1),
    "RADIAL": CameraModel(PERSPECTIVE, 1, 2),
    "OPENCV": CameraModel(PERSPECTIVE, 2, 4),
    "OPENCV_FISHEYE": CameraModel(FISHEYE, 2, 4),
    "FULL_OPENCV": CameraModel(PERSPECTIVE, 2, 8),
    "FOV": CameraModel("FOV", 2, 1),
    "SIMPLE_RADIAL_FISHEYE": CameraModel(FISHEYE, 1, 1),
    "RADIAL_FISHEYE": CameraModel(FISHEYE, 1, 2),
    "THIN_PRISM_FISHEYE": CameraModel("THIN_PRISM_FISHEYE", 2, 8),
    "RAD_TAN_THIN_PRISM_FISHEYE": CameraModel("RAD_TAN_THIN_PRISM_FISHEYE", 2, 12),
    "SIMPLE_DIVISION": CameraModel("DIVISION", 1, 1),
    "DIVISION": CameraModel("DIVISION", 2, 1),
    "SIMPLE_FISHEYE": CameraModel(FISHEYE, 1, 0),
    "FISHEYE": CameraModel(FISHEYE, 2, 0),
    "EUCM": CameraModel("EUCM", 2, 2),
    "EQUIRECTANGULAR": CameraModel(EQUIRECTANGULAR, 0, 0),  # Its two parameters are the width and height.
    "SKEWED_PINHOLE": CameraModel("SKEWED_PINHOLE", 2, 1),
}
"""The camera models, in the order of their ids."""

_OVERRIDING_FILES = ("cameras.bin", "images.bin", "frames.txt", "rigs.txt")
"""Files that COLMAP silently prefers to the text files that the writer creates."""


def parse_camera(model_name: str, width: int, height: int, parameters: Sequence[float]) -> Intrinsics:
    """Return a camera's intrinsics. Raise ValueError if `model_name` or the parameter count is invalid."""
    if model_name not in CAMERA_MODELS:
        raise ValueError(f"unknown camera model {model_name}")
    model = CAMERA_MODELS[model_name]
    if len(parameters) != model.parameter_count:
        raise ValueError(
            f"expected {model.parameter_count} parameters for {model_name}, got {len(parameters)}"
        )
    if model.projection == EQUIRECTANGULAR:
        return create_equirectangular_intrinsics(width, height)
    cx, cy, *coefficients = parameters[model.focal_count :]
    intrinsics = Intrinsics(parameters[0], parameters[model.focal_count - 1], cx, cy, width, height)
    return intrinsics.with_model(model.projection, coefficients)


def _has_rows(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        return any(line.strip() and not line.startswith(b"#") for line in stream)


def _validate_output(names: Sequence[str], path: Path) -> None:
    """Raise `RotationError` if COLMAP would not load a model with the image `names` from `path`."""
    if path.name != "images.txt":
        raise RotationError(f'Expected the file name images.txt for COLMAP, got "{path.name}"')
    existing_files = [name for name in _OVERRIDING_FILES if path.with_name(name).exists()]
    is_empty_rig = existing_files == ["frames.txt", "rigs.txt"] and not any(
        _has_rows(path.with_name(name)) for name in existing_files
    )
    if existing_files and not is_empty_rig:
        raise RotationError(
            f"The output directory contains {join_words(existing_files)} of another model, "
            "which COLMAP would read instead. Choose an empty directory"
        )
    if invalid_names := [name for name in names if len(name.split()) != 1]:
        raise RotationError(f'Expected image names without whitespace for COLMAP, got "{invalid_names[0]}"')


def _select_model(cameras: Collection[Intrinsics], projection: str) -> str:
    """Return the name of the first COLMAP camera model that can represent all `cameras` with `projection`.

    The cameras share one model because nerfstudio requires a single camera model per file.
    """
    coefficient_count = max(
        len(intrinsics.distortion) for intrinsics in cameras if intrinsics.model == projection
    )
    for name, model in CAMERA_MODELS.items():
        is_general = model.focal_count != 1
        if model.projection == projection and is_general and model.coefficient_count >= coefficient_count:
            return name
    raise RotationError(f"COLMAP has no camera model for the {projection} projection")


def _format_camera(camera_id: int, intrinsics: Intrinsics, model_name: str) -> str:
    parameters: tuple[float, ...] = (
        *intrinsics[:4],
        *intrinsics.get_coefficients(CAMERA_MODELS[model_name].coefficient_count),
    )
    if intrinsics.model == EQUIRECTANGULAR:
        parameters = (intrinsics.width, intrinsics.height)
    parameter_text = build_number_format(len(parameters)) % parameters
    return f"{camera_id} {model_name} {intrinsics.width} {intrinsics.height} {parameter_text}\n"


def _write_file(destination: Destination, path: Path, title: str, lines: Iterable[str]) -> None:
    destination.open(path).write(insert_checksum("".join([f"# {title}. {SIGNATURE}\n", *lines])))


def _write_model(trajectory: Trajectory, destination: Destination) -> None:
    """Write `trajectory` as images.txt, cameras.txt and points3D.txt."""
    assert isinstance(trajectory, DatasetTrajectory)
    assert trajectory.names
    assert trajectory.lenses
    assert trajectory.positions is not None
    if not (path := destination.path):
        raise create_error(
            "Cannot write a COLMAP model to standard output, because it consists of three files",
            suggest_options("To set the path of images.txt", out=None),
        )
    _validate_output(trajectory.names, path)
    camera_ids = {
        intrinsics: camera_id for camera_id, intrinsics in enumerate(dict.fromkeys(trajectory.lenses), 1)
    }
    model_names = {
        projection: _select_model(camera_ids, projection)
        for projection in {intrinsics.model for intrinsics in camera_ids}
    }
    image_lines = format_lines(
        f"%d {build_number_format(7)} %d %s\n\n",
        range(1, len(trajectory) + 1),
        compute_quaternions(trajectory.rotations),
        trajectory.positions,
        [camera_ids[intrinsics] for intrinsics in trajectory.lenses],
        trajectory.names,
    )
    _write_file(
        destination,
        path,
        "IMAGE_ID, QW, QX, QY, QZ, TX, TY, TZ, CAMERA_ID, NAME, then no POINTS2D",
        image_lines,
    )
    camera_lines = (
        _format_camera(camera_id, intrinsics, model_names[intrinsics.model])
        for intrinsics, camera_id in camera_ids.items()
    )
    _write_file(
        destination,
        path.with_name("cameras.txt"),
        "Camera list: CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]",
        camera_lines,
    )
    assert trajectory.dataset.points
    positions, colors, description = trajectory.dataset.points
    point_lines = format_lines(
        f"%d {build_number_format(3)} %d %d %d 0\n", range(1, len(positions) + 1), positions, colors
    )
    _write_file(destination, path.with_name("points3D.txt"), f"3D point list: {description}", point_lines)


COLMAP = Source(
    "colmap",
    "COLMAP",
    "https://colmap.github.io/format.html",
    signatures=("IMAGE_ID", "CAMERA_ID", "QW", "TX", "NAME"),
    rotation_columns=(RotationColumns("QW QX QY QZ", SCALAR_FIRST),),
    position_columns="TX TY TZ",
    body_columns=(),
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
    writer=Writer(_write_model, ("positions", "names", "lenses"), "images.txt"),
)
