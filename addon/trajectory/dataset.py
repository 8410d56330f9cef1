"""The image locations and point cloud that accompany the poses of an image dataset."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.diagnostics import RotationError
from .model import Trajectory

MAX_POINT_COUNT = 100_000
_PLACEHOLDER_POINT_COUNT = 1000


class PointCloud(NamedTuple):
    positions: Array  # (n, 3), in the world frame of the poses
    colors: Array  # (n, 3), sRGB from 0 to 255
    description: str


class Dataset(NamedTuple):
    """The data that the COLMAP and NeRF formats store in addition to poses and intrinsics."""

    image_directory: Path | None = None  # the base directory of the image names, if known
    points: PointCloud | None = None
    applied_transform: Array | None = None  # (3, 4), from the original world frame to that of the poses
    ply_file_path: str | None = None  # absolute on input; relative to the output when passed to a writer
    has_points: bool = False  # True if the input has a point cloud, even if `points` was not loaded


@dataclass(frozen=True, eq=False, kw_only=True)
class DatasetTrajectory(Trajectory):
    """The input of the COLMAP and NeRF writers. `names` are already relative to the target's directory."""

    dataset: Dataset


def create_gray_points(positions: Array, description: str) -> PointCloud:
    """Return a point cloud with the (n, 3) `positions` and a uniform mid-gray color."""
    return PointCloud(positions, np.full_like(positions, 128), description)


def estimate_view_sphere(positions: Array, directions: Array) -> tuple[Array, float]:
    """Return the point nearest the cameras' optical axes, and its largest distance to a camera.

    `positions` and the unit `directions` have shape (n, 3). Parallel axes give the cameras' centroid.
    """
    centroid = positions.mean(axis=0)
    offsets = positions - centroid
    normal_matrix = 1.001 * len(positions) * np.eye(3) - directions.T @ directions
    projected = offsets - directions * (offsets * directions).sum(axis=1, keepdims=True)
    center = centroid + np.linalg.solve(normal_matrix, projected.sum(axis=0))
    radius = float(np.linalg.norm(positions - center, axis=1).max())
    return center, radius if radius > 1e-9 else 1.0


def create_placeholder_points(positions: Array, directions: Array) -> PointCloud:
    """Return reproducible random points in front of the cameras, for tools that need initial points.

    `positions` and the unit view `directions` have shape (n, 3).
    """
    _, radius = estimate_view_sphere(positions, directions)
    generator = np.random.default_rng(0)
    indices = generator.integers(len(positions), size=_PLACEHOLDER_POINT_COUNT)
    offsets = directions[indices] + generator.uniform(-0.25, 0.25, (_PLACEHOLDER_POINT_COUNT, 3))
    depths = radius * generator.uniform(0.5, 1.5, (_PLACEHOLDER_POINT_COUNT, 1))
    return create_gray_points(positions[indices] + depths * offsets, "random placeholder points")


def find_colmap_project(model_directory: Path) -> Path | None:
    """Return PROJECT if `model_directory` is PROJECT/[colmap/]sparse[/N], and otherwise None."""
    sparse = model_directory.parent if model_directory.name.isdecimal() else model_directory
    if sparse.name != "sparse":
        return None
    return sparse.parent.parent if sparse.parent.name == "colmap" else sparse.parent


def select_colmap_image_directory(model_directory: Path, image_directory: Path, names: Sequence[str]) -> Path:
    """Return the base directory for the image `names` of a COLMAP model in `model_directory`.

    `names` are currently relative to `image_directory`. nerfstudio and 3D Gaussian Splatting search the
    project's "images" directory. If there is none, the user must pass the returned directory to the tool.
    """
    project = find_colmap_project(model_directory)
    if project and (project / "images").is_dir():
        return project / "images"
    directories = {os.path.abspath(image_directory / name) for name in set(map(os.path.dirname, names))}
    try:
        common_directory = Path(os.path.commonpath(directories))
    except ValueError:
        raise RotationError("Cannot write relative image paths: the images are on different drives") from None
    if project and common_directory.is_relative_to(project / "images"):
        return project / "images"
    if common_directory.parent.name == "images" and not model_directory.is_relative_to(
        common_directory.parent
    ):
        return common_directory.parent
    return common_directory


def make_names_relative(names: Sequence[str], image_directory: Path, start: Path) -> list[str]:
    """Return `names`, which are relative to `image_directory`, as POSIX paths relative to `start`."""

    @lru_cache(maxsize=64)
    def get_prefix(directory: str) -> str:
        target = image_directory / directory
        try:
            relative = Path(os.path.relpath(target, start))
            if ".." in relative.parts:  # The system resolves ".." after symbolic links.
                relative = Path(os.path.relpath(os.path.realpath(target), os.path.realpath(start)))
        except ValueError:
            raise RotationError(
                f"Cannot make the image directory {target} relative to {start}. Write to the same drive"
            ) from None
        return f"{relative.as_posix()}/" if relative.parts else ""

    return [get_prefix(directory) + name for directory, name in map(os.path.split, names)]
