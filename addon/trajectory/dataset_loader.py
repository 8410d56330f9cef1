"""Lookup of the images and the point cloud that belong to a pose file."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.diagnostics import RotationError
from .dataset import Dataset, PointCloud, create_gray_points, find_colmap_project
from .loader import LoadedTrajectory
from .readers.colmap import read_points
from .readers.json_stream import strip_comments
from .readers.ply import read_ply_points

_IMAGE_SUFFIXES = (".png", ".jpg", ".JPG", ".jpeg", ".PNG", ".exr")
_MAX_SEARCH_DEPTH = 4  # from PROJECT/colmap/sparse/0 up to PROJECT
_PROBED_NAME_COUNT = 20


def _read_top_level_object(path: Path) -> dict[str, Any]:
    """Return the top-level JSON object in `path` (the first, if it is a list), or else an empty dict."""
    with suppress(OSError, ValueError, RecursionError):
        document = json.loads(strip_comments(path.read_text(encoding="utf-8-sig")))
        document = document[0] if isinstance(document, list) and document else document
        return document if isinstance(document, dict) else {}
    return {}


def _find_suffix(directory: Path, names: list[str]) -> str | None:
    """Return the file extension to append to `names` so that they refer to files in `directory`.

    Returns "" if no extension is needed, and None if no file is found. Only a sample of `names` is tested.
    """
    probed_names = names[:: max(1, len(names) // _PROBED_NAME_COUNT)]
    for suffix in ("", *_IMAGE_SUFFIXES):
        if any(os.path.isfile(directory / (name + suffix)) for name in probed_names):
            return suffix
    return None


def _iterate_search_directories(directory: Path) -> Iterator[Path]:
    """Yield `directory` and its nearest ancestors, each preceded by its "images" subdirectory."""
    for ancestor in (directory, *directory.parents)[:_MAX_SEARCH_DEPTH]:
        yield ancestor / "images"
        yield ancestor


def _get_default_image_directory(source_id: str, directory: Path, document: dict[str, Any]) -> Path | None:
    """Return the image directory that the tool `source_id` uses for a file in `directory`, if defined."""
    if source_id == "colmap":
        project = find_colmap_project(directory)
        return project / "images" if project else None
    if source_id == "openmvg" and document.get("root_path"):
        return directory / str(document["root_path"])
    if source_id == "odm" and directory.name == "odm_report":
        return directory.parent / "images"
    return {"nerf": directory, "bop_cameras": directory, "opensfm": directory / "images"}.get(source_id)


def _find_ply_file(path: Path, document: dict[str, Any]) -> Path | None:
    """Return the "ply_file_path" entry of `document`, resolved against the directory of `path`.

    Returns None if there is no such entry. The returned file may not exist.
    """
    name = document.get("ply_file_path")
    return path.parent / name.replace("\\", "/") if name and isinstance(name, str) else None


def _load_points(source_id: str, path: Path, document: dict[str, Any]) -> PointCloud | None:
    """Return the point cloud of the reconstruction in `path`, or None if it has none."""
    if source_id == "colmap":
        return read_points(path)
    if (ply_path := _find_ply_file(path, document)) and os.path.isfile(ply_path):
        return read_ply_points(ply_path)
    description = "points of the input model"
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if source_id == "openmvg" and document["structure"]:
            positions = np.array([point["value"]["X"] for point in document["structure"]], float)
            return create_gray_points(positions.reshape(len(positions), 3), description)
        if source_id == "opensfm" and document["points"]:
            rows = [[*point["coordinates"], *point["color"]] for point in document["points"].values()]
            table = np.array(rows, float).reshape(len(rows), 6)
            return PointCloud(table[:, :3], np.nan_to_num(table[:, 3:]).clip(0, 255), description)
    return None


def _has_points(source_id: str, path: Path, document: dict[str, Any]) -> bool:
    """True if the reconstruction in `path` has a point cloud, even one that is unreadable."""
    try:
        return _load_points(source_id, path, document) is not None
    except RotationError:
        return True


def load_dataset(trajectory: LoadedTrajectory, with_points: bool) -> tuple[LoadedTrajectory, Dataset]:
    """Return `trajectory` with complete image file names, and the dataset that its file belongs to.

    The point cloud is returned only if `with_points` is True.
    """
    path = trajectory.source_info.path
    source = trajectory.source_info.schema.source
    if not (path and path.is_file() and source and trajectory.names and all(trajectory.names)):
        return trajectory, Dataset()
    path = Path(os.path.abspath(path))
    names = [name.replace("\\", "/") for name in trajectory.names]
    document = _read_top_level_object(path) if source.id in ("nerf", "openmvg", "opensfm") else {}
    image_directory = _get_default_image_directory(source.id, path.parent, document)
    candidates = [image_directory] if image_directory else []
    if source.id != "nerf":
        candidates += _iterate_search_directories(path.parent)
    for candidate in candidates:
        if (suffix := _find_suffix(candidate, names)) is not None:
            image_directory = candidate
            names = [name + suffix for name in names]
            break
    else:
        if source.id == "nerf":  # The NeRF-synthetic readers append ".png".
            names = [name if os.path.splitext(name)[1] else f"{name}.png" for name in names]
    ply_path = _find_ply_file(path, document)
    dataset = Dataset(
        image_directory,
        points=_load_points(source.id, path, document) if with_points else None,
        ply_file_path=str(ply_path) if ply_path else None,
        has_points=bool(ply_path) or (not with_points and _has_points(source.id, path, document)),
    )
    with suppress(KeyError, TypeError, ValueError, IndexError):
        transform = np.array(document["applied_transform"], float)[:3].reshape(3, 4)
        dataset = dataset._replace(applied_transform=transform if np.isfinite(transform).all() else None)
    return replace(trajectory, names=names), dataset
