"""Generation of report rows: the rotation of each target at the current frame or over a frame range."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import bpy
from bpy.types import PoseBone

from ...blender.progress import ProgressCallback
from ...blender.read import TRANSFORM_CHANNELS, estimate_noise, read_many
from ...blender.sampler import sample_transforms
from ...blender.targets import Target, get_owner_object
from ...blender.transaction import atomic
from ...core.arrays import Array
from ...core.decomposition import DecompositionBatch

LABEL_COLUMNS = ("file", "object", "bone", "frame")


class ReportRows(NamedTuple):
    """A batch of report rows, ordered by frame and then by target."""

    labels: list[list[Any]]  # One list of cells for each of `LABEL_COLUMNS`.
    decompositions: DecompositionBatch
    noise: Array  # The rounding error of each row, in radians.


@atomic
def generate_report(
    file_name: str,
    targets: Sequence[Target],
    frames: range | None,
    space: str,
    convention: str,
    write_rows: Callable[[ReportRows], object],
    progress: ProgressCallback | None = None,
) -> None:
    """Pass the rows of `targets` to `write_rows` in batches. If `frames` is None, read the current pose."""
    object_names = [get_owner_object(target).name for target in targets]
    bone_names = [target.name if isinstance(target, PoseBone) else "" for target in targets]

    def build_labels(frame_numbers: list[int]) -> list[list[Any]]:
        frame_column = [frame for frame in frame_numbers for _ in targets]
        frame_count = len(frame_numbers)
        return [
            [file_name] * len(frame_column),
            object_names * frame_count,
            bone_names * frame_count,
            frame_column,
        ]

    if frames is None:
        decompositions = read_many(targets, space, convention)
        noise = estimate_noise(targets, decompositions, space)
        write_rows(ReportRows(build_labels([bpy.context.scene.frame_current]), decompositions, noise))
        return
    with sample_transforms(targets, frames, space, progress=progress, channels=TRANSFORM_CHANNELS) as blocks:
        for block in blocks:
            decompositions = block.decompose(convention)
            noise = estimate_noise(targets, decompositions, space, block.get_values)
            write_rows(ReportRows(build_labels(list(map(int, block.frames))), decompositions, noise))
