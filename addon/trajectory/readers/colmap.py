"""Reader for the images, cameras and points of a COLMAP model, as text or binary files.

In images.txt, each image has a line of IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, then a line of points.
The binary files are little-endian, and each starts with a record count.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.diagnostics import Diagnostic, RotationError, create_warning
from ...core.intrinsics import Intrinsics
from ..column_names import Header
from ..dataset import PointCloud
from ..inference.rotation_search import match_header
from ..inference.schema import build_schema
from ..options import ReadOptions
from ..sources.colmap import CAMERA_MODELS, parse_camera
from ..table import InputTable, IntrinsicsColumn, RowError
from ..text import (
    SAMPLE_LINE_COUNT,
    LineReader,
    Row,
    count_numbers,
    detect_delimiter,
    is_comment,
    parse_number,
    split_rows,
    strip_empty_cells,
)
from .batching import create_truncation_error, iter_batches
from .colmap_records import Pose, open_records, read_frame_poses, read_struct

_COLUMN_NAMES = ["IMAGE_ID", "QW", "QX", "QY", "QZ", "TX", "TY", "TZ", "CAMERA_ID", "NAME"]
_MAX_PREAMBLE_LINES = 30
_MAX_NAME_BYTES = 4096
_POINT_2D_BYTES = 24
_SIDE_FILE_STEMS = ("cameras", "points3D", "frames", "rigs")
_SIDE_FILE_SIGNATURES = (b"# Camera list", b"# 3D point list", b"# Frame list", b"# Rig calib")


def find_images_file(path: Path) -> Path:
    """Return the images file if `path` is the directory or a side file of a model, and otherwise `path`."""
    if path.is_dir():
        candidates = (
            path / subdirectory / f"images.{extension}"
            for subdirectory in ("", "0", "sparse/0", "sparse")
            for extension in ("bin", "txt")
        )
        return next(filter(Path.is_file, candidates), path)
    if path.stem not in _SIDE_FILE_STEMS:
        return path
    images_path = path.with_name(f"images{path.suffix}")
    if not (images_path.is_file() and path.is_file()):
        return path
    with open(path, "rb") as stream:
        is_side_file = path.suffix == ".bin" or stream.read(20).startswith(_SIDE_FILE_SIGNATURES)
    return images_path if is_side_file else path


def read_points(images_path: Path) -> PointCloud | None:
    """Return the points of the model that `images_path` belongs to, or None if it has none."""
    path = images_path.with_name(f"points3D{images_path.suffix}")
    if not (path.is_file() and path.stat().st_size):
        return None
    rows = []
    with open_records(path) as records:
        for record in records:
            rows.append(record.read("QdddBBBd")[1:7])
            record.skip_track()
    table = np.array(rows, float)
    return PointCloud(table[:, :3], table[:, 3:], "points of the input model") if rows else None


def _read_cameras(path: Path) -> Iterator[tuple[str, Intrinsics]]:
    """Yield (camera id, intrinsics) for each camera in `path`, which is cameras.txt or cameras.bin."""
    with open(path, "rb") as stream:
        if path.suffix == ".bin":
            for _ in range(read_struct(stream, "Q")[0]):
                camera_id, model_id, width, height = read_struct(stream, "IIQQ")
                if model_id >= len(CAMERA_MODELS):
                    raise ValueError(f"unknown camera model id {model_id}")
                model_name = list(CAMERA_MODELS)[model_id]
                parameters = read_struct(stream, f"{CAMERA_MODELS[model_name].parameter_count}d")
                yield str(camera_id), parse_camera(model_name, width, height, parameters)
            return
        for _, cells in split_rows(LineReader(stream).lines, " "):
            if not is_comment(cells):
                camera_id, model_name, width, height, *parameter_cells = cells
                parameters = tuple(map(float, parameter_cells))
                yield camera_id, parse_camera(model_name, int(width), int(height), parameters)


def _replace_poses(rows: Iterator[Row | RowError], poses: dict[int, Pose]) -> Iterator[Row | RowError]:
    """Yield `rows` with the pose cells replaced from `poses`, which is keyed by image id."""
    for row in rows:
        if not isinstance(row, RowError):
            _, cells = row
            if cells[0].strip().isdecimal() and int(cells[0]) in poses:
                cells[1:8] = map(repr, poses[int(cells[0])])
        yield row


def _build_table(
    rows: Iterator[Row | RowError], path: Path | None, options: ReadOptions, is_colmap: bool
) -> InputTable:
    """Return the table of the image `rows`, with the intrinsics and rig poses from the side files of `path`.

    `is_colmap` is False for another tool that uses the same columns, possibly with other conventions.
    """
    diagnostics: list[Diagnostic] = []
    side_files: list[Path] = []
    if is_colmap and path and path.stem == "images":
        frames_path = path.with_stem("frames")
        rigs_path = path.with_stem("rigs")
        if frames_path.is_file() and rigs_path.is_file():  # COLMAP then ignores the poses in the images file.
            side_files += [frames_path, rigs_path]
            rows = _replace_poses(rows, read_frame_poses(frames_path, rigs_path))

    sample = list(islice(rows, SAMPLE_LINE_COUNT))
    header = Header(_COLUMN_NAMES if is_colmap else [name.lower() for name in _COLUMN_NAMES])
    match = match_header(header, [row[1] for row in sample if not isinstance(row, RowError)], options)
    if not match:
        raise RotationError("The COLMAP image list holds no valid quaternions")
    schema = build_schema(match, options)

    cameras_path = path.with_name(f"cameras{path.suffix}") if path else None
    if is_colmap and cameras_path and cameras_path.is_file():
        side_files.append(cameras_path)
        try:
            cameras = {
                camera_id: camera for camera_id, camera in _read_cameras(cameras_path) if camera.is_valid
            }
            schema = replace(
                schema, intrinsics_column=IntrinsicsColumn(_COLUMN_NAMES.index("CAMERA_ID"), cameras)
            )
        except (OSError, LookupError, ValueError, struct.error) as error:
            message = f"Cannot read {cameras_path.name} ({error}), so the camera intrinsics are unknown"
            diagnostics.append(create_warning(message))
    batches = iter_batches(chain(sample, rows), schema)
    return InputTable(schema, batches, diagnostics=diagnostics, side_files=side_files)


def _is_image_row(cells: list[str]) -> bool:
    if len(cells) < 10 or count_numbers(cells[:9]) < 9:
        return False
    has_integer_ids = (cells[0] + cells[8]).replace(" ", "").isdecimal()
    return has_integer_ids and abs(math.hypot(*map(parse_number, cells[1:5])) - 1) < 0.01


def _is_points_row(cells: list[str]) -> bool:
    sampled_cells = [*cells[:12], cells[-1]]
    return len(cells) % 3 == 0 and count_numbers(sampled_cells) == len(sampled_cells)


def _iter_text_rows(rows: Iterable[Row], first_line_number: int, delimiter: str) -> Iterator[Row | RowError]:
    """Yield the image rows from `first_line_number` on. An image name may contain `delimiter`."""
    for line_number, raw_cells in rows:
        cells = strip_empty_cells(raw_cells)
        if line_number < first_line_number or is_comment(cells) or _is_points_row(cells):
            continue
        if _is_image_row(cells):
            yield line_number, [*cells[:9], delimiter.join(cells[9:])]
        else:
            yield RowError(
                line_number, "expected IMAGE_ID, a unit quaternion, a translation, CAMERA_ID and NAME"
            )


def read_text_images(reader: LineReader, path: Path | None, options: ReadOptions) -> InputTable | None:
    """Return the table of images.txt in `reader`, or None if the file has another format.

    Detection stops at the first image, because the line of points after it may exceed the length limit.
    """
    for line_number in range(1, _MAX_PREAMBLE_LINES):
        *preamble_lines, line = reader.peek(line_number)
        delimiter = detect_delimiter([line])
        cells = strip_empty_cells(
            [cell.strip('"') for cell in line.strip().split(delimiter.strip(" ") or None)]
        )
        if count_numbers(cells) >= 4 and not is_comment(cells):
            break
    preamble = "".join(preamble_lines).upper()
    has_colmap_columns = "IMAGE_ID" in preamble or not (count_numbers(cells[-1:]) or "QX" in preamble)
    is_colmap = "IMAGE_ID" not in preamble or "CAMERA_ID" in preamble or "#" in preamble
    if not (has_colmap_columns and _is_image_row(cells)) or (options.columns and not is_colmap):
        return None
    reader.skip_long_lines = True
    rows = _iter_text_rows(split_rows(reader.lines, delimiter), line_number, delimiter)
    return _build_table(rows, path, options, is_colmap)


def is_binary_images(head: bytes) -> bool:
    """Return True if `head` starts as images.bin does: with a count, an image id and a unit quaternion."""
    if len(head) < struct.calcsize("<QI4d"):
        return False
    image_count, _, *quaternion = struct.unpack_from("<QI4d", head)
    return bool(0 < image_count < 2**32 and abs(math.hypot(*quaternion) - 1) < 1e-3)


def _iter_binary_rows(stream: BinaryIO) -> Iterator[Row | RowError]:
    for record_number in range(1, read_struct(stream, "Q")[0] + 1):
        try:
            values = read_struct(stream, "I7dI")
            name = bytearray()
            while len(name) < _MAX_NAME_BYTES and (byte := read_struct(stream, "B")[0]):
                name.append(byte)
            remaining_size = _POINT_2D_BYTES * read_struct(stream, "Q")[0]
        except struct.error:
            yield create_truncation_error(record_number)
            return
        yield record_number, [*map(repr, values), name.decode(errors="replace")]
        # Skip the 2D points by reading them, because standard input cannot seek.
        while remaining_size and (skipped_size := len(stream.read(min(remaining_size, 2**20)))):
            remaining_size -= skipped_size


def read_binary_images(stream: BinaryIO, path: Path | None, options: ReadOptions) -> InputTable:
    """Return the table of images.bin in `stream`."""
    table = _build_table(_iter_binary_rows(stream), path, options, is_colmap=True)
    return replace(table, location_unit="record")
