"""Evaluate the current scene on a sequence of frames, and yield the targets' transforms in blocks."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, PoseBone
from numpy.typing import NDArray

from ..core.arrays import BLOCK_SIZE, Array
from ..core.decomposition import SHEAR_TOLERANCE, DecompositionBatch
from ..core.diagnostics import RotationError
from ..trajectory.timeline import MAX_FRAME
from .depsgraph import evaluate_hidden_objects, find_unevaluated
from .fcurves import get_drivers, get_playing_fcurves
from .progress import ProgressCallback, show_cursor_progress
from .read import decompose_in_convention
from .recorder import PropertyRecorder, PropertyRef, TransformRecorder
from .simulation import find_simulated_frames
from .spaces import check_space, get_scale_properties
from .targets import Target, get_owner_object, include_ancestors
from .unkeyed_values import preserve_frame

MAX_SAMPLE_COUNT = 20_000_000
"""The limit on targets × frames."""

_PROGRESS_INTERVAL = 0.1  # seconds
_MIN_PREALLOCATED_FRAMES = 10_000
_PREALLOCATION_STRIDE = 128  # frames

Frames = Sequence[float] | Array


@np.errstate(all="ignore")
def _normalize_columns(matrices: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return (..., 3, 3) `matrices` with unit columns, and a mask of the results that are rotations."""
    entries = np.moveaxis(matrices, (-2, -1), (0, 1)).copy()
    entries /= np.sqrt(np.einsum("ij...,ij...->j...", entries, entries))
    x, y, z = entries.swapaxes(0, 1)
    error = sum(np.abs(x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] - z[i]) for i in range(3))  # |x × y − z|
    error += np.abs(np.einsum("i...,i...->...", x, y))
    return np.moveaxis(entries, (0, 1), (-2, -1)), np.less(error, SHEAR_TOLERANCE)


@dataclass(frozen=True)
class SampleBlock:
    """The samples of `targets` in `space` on consecutive requested `frames`.

    Attributes:
        matrices: The (frames, targets, 4, 4) transforms, including any scale, shear or reflection.
        extra_values: The result of the per-frame callback of `sample_transforms` on each frame.
        recorded_properties: The `columns` and `values` of a `PropertyRecorder`, by property name.
    """

    frames: Frames
    matrices: Array
    extra_values: list[Any]
    targets: Sequence[Target]
    space: str
    recorded_properties: dict[str, tuple[dict[PropertyRef, int], NDArray[np.float32]]]

    def get_values(self, target: Target, property_name: str) -> Array:
        """Return the values of the array property `property_name` of `target`.

        The property must be a scale or one of the `channels` passed to `sample_transforms`. The result has
        one row per frame, or a single row if the property is not animated.
        """
        if property_name in self.recorded_properties:
            columns, values = self.recorded_properties[property_name]
            if (target, property_name) in columns:
                return values[:, columns[target, property_name]].astype(float)
        return np.array([getattr(target, property_name)[:]])

    def decompose(self, convention: str = "blender") -> DecompositionBatch:
        """Return the decompositions of `matrices` in `convention`.

        The result has one row per frame and target, ordered by frame and then by target.
        """

        @cache
        def compute_target_signs(target_index: int) -> Array:
            signs = np.ones((len(self.frames), 3))
            for target, property_name in get_scale_properties(self.targets[target_index], self.space):
                signs *= np.where(self.get_values(target, property_name) < 0, -1, 1)
            return signs

        def get_signs(row: int) -> Array:
            frame_index, target_index = divmod(row, len(self.targets))
            signs: Array = compute_target_signs(target_index)[frame_index]
            return signs

        linear = self.matrices.reshape(-1, 4, 4)[:, :3, :3]
        return decompose_in_convention(linear, self.targets, self.space, convention, get_signs)

    def compute_rotations(self) -> Array:
        """Return the (frames, targets, 3, 3) rotations. This is much faster than `decompose().matrix`."""
        rotations, is_rotation = _normalize_columns(self.matrices[..., :3, :3])
        if not is_rotation.all():
            indices = np.flatnonzero(~is_rotation.all(axis=0)).tolist()
            targets = [self.targets[index] for index in indices]
            decompositions = replace(self, targets=targets, matrices=self.matrices[:, indices]).decompose()
            rotations[:, indices] = decompositions.matrix.reshape(len(self.frames), -1, 3, 3)
        return rotations


def check_sample_count(target_count: int, frames: Frames, animation_name: str = "") -> None:
    """Raise RotationError if `frames` exceed Blender's range, or give over `MAX_SAMPLE_COUNT` samples."""
    if not (target_count and len(frames)):
        return
    first, last = (frames[0], frames[-1]) if isinstance(frames, range) else (np.min(frames), np.max(frames))
    subject = f"Frames {first:,.0f} to {last:,.0f}"
    if animation_name:
        subject += f' of "{animation_name}"'
    if not (abs(first) <= MAX_FRAME and abs(last) <= MAX_FRAME):
        raise RotationError(
            f"{subject} exceed Blender's frame range, ±{MAX_FRAME:,}. Delete any keyframes outside it"
        )
    sample_count = target_count * len(frames)
    if sample_count > MAX_SAMPLE_COUNT:
        raise RotationError(
            f"{subject}, for {target_count:,} objects and bones, require {sample_count:,} poses, "
            f"and the limit is {MAX_SAMPLE_COUNT:,}. "
            "Use fewer frames, objects or bones, or delete any keyframes far outside the animation"
        )


def _get_animated_paths(obj: Object) -> set[str]:
    return {fcurve.data_path for fcurve in (*get_playing_fcurves(obj), *get_drivers(obj))}


def _create_channel_recorders(
    targets: Sequence[Target], property_names: Sequence[str], row_count: int
) -> dict[str, PropertyRecorder]:
    """Return a recorder for each of `property_names` that is animated on `targets` or their ancestors."""
    get_paths = cache(_get_animated_paths)
    animated_properties = defaultdict[str, list[PropertyRef]](list)
    for target in include_ancestors(targets):
        prefix = f"{target.path_from_id()}." if isinstance(target, PoseBone) else ""
        for name in property_names:
            if prefix + name in get_paths(get_owner_object(target)):
                animated_properties[name].append((target, name))
    return {
        name: PropertyRecorder(properties, width=len(getattr(*properties[0])), row_count=row_count)
        for name, properties in animated_properties.items()
    }


def _preallocate_audio_listener(frames: Frames) -> None:
    """Evaluate a sparse subset of `frames` in reverse, so that a long forward pass takes linear time.

    Blender's audio system stores the scene camera's pose for each frame. It copies the whole array to append
    a frame, and refills a whole gap to insert a frame at the start of that gap.
    """
    if len(frames) > _MIN_PREALLOCATED_FRAMES and bpy.context.scene.camera:
        for frame in frames[::-_PREALLOCATION_STRIDE]:
            bpy.context.scene.frame_set(math.floor(frame))


def _plan_frames(targets: Sequence[Target], frames: Frames) -> tuple[list[float], list[bool]]:
    """Return the frames to evaluate, in order, and a mask of those that are requested in `frames`.

    The other frames only advance simulations.
    """
    requested_frames = np.asarray(frames, float)
    simulated_frames = np.array(
        find_simulated_frames(list(map(get_owner_object, targets)), requested_frames.max()), float
    )
    if not len(simulated_frames):
        return requested_frames.tolist(), [True] * len(requested_frames)
    if (requested_frames % 1 == 0).all() and (np.diff(requested_frames) > 0).all():
        merged_frames = np.union1d(simulated_frames, requested_frames)
        return merged_frames.tolist(), np.isin(merged_frames, requested_frames).tolist()
    # Subframes and unsorted frames would interrupt a simulation, so they are read from its filled cache.
    return [*simulated_frames.tolist(), *requested_frames.tolist()], [False] * len(simulated_frames) + [
        True
    ] * len(requested_frames)


def _step_through_frames(
    targets: Sequence[Target], frames: Frames, progress: ProgressCallback
) -> Iterator[None]:
    """Yield once for each of `frames`, with the scene evaluated on that frame."""
    planned_frames, is_requested = _plan_frames(targets, frames)
    _preallocate_audio_listener(planned_frames)
    frame_set = bpy.context.scene.frame_set
    next_report_time = time.monotonic()
    for index, frame in enumerate(planned_frames):
        if frame % 1:
            frame_set(math.floor(frame), subframe=frame % 1)
        else:  # Passing `subframe` doubles the cost of a frame in a small scene.
            frame_set(int(frame))
        if time.monotonic() >= next_report_time:
            progress(index / len(planned_frames))
            next_report_time = time.monotonic() + _PROGRESS_INTERVAL
        if is_requested[index]:
            yield


def _iter_sample_blocks(
    targets: Sequence[Target],
    frames: Frames,
    space: str,
    on_frame: Callable[[], Any] | None,
    progress: ProgressCallback,
    channels: Sequence[str],
) -> Iterator[SampleBlock]:
    frames_per_block = min(len(frames), max(1, BLOCK_SIZE // len(targets)))
    transforms = TransformRecorder(targets, space, frames_per_block)
    property_names = ["scale", "delta_scale", *channels]
    channel_recorders = _create_channel_recorders(targets, property_names, frames_per_block)
    recorders = [transforms.recorder, *channel_recorders.values()]
    frame_steps = _step_through_frames(targets, frames, progress)
    for start in range(0, len(frames), frames_per_block):
        block_frames = frames[start : start + frames_per_block]
        row_count = len(block_frames)
        extra_values = []
        for row in range(row_count):
            next(frame_steps)
            for recorder in recorders:
                recorder.record_row(row)
            if on_frame:
                extra_values.append(on_frame())
        yield SampleBlock(
            frames=block_frames,
            matrices=transforms.compute_matrices(row_count),
            extra_values=extra_values,
            targets=targets,
            space=space,
            recorded_properties={
                name: (recorder.columns, recorder.values[:row_count].copy())
                for name, recorder in channel_recorders.items()
            },
        )


@contextmanager
def sample_transforms(
    targets: Sequence[Target],
    frames: Frames,
    space: str = "world",
    on_frame: Callable[[], Any] | None = None,
    progress: ProgressCallback | None = None,
    channels: Sequence[str] = (),
) -> Iterator[Iterator[SampleBlock]]:
    """Yield an iterator over the evaluated transforms of `targets`, including hidden ones.

    Unbaked simulations that can affect `targets` are evaluated from their first frame. The current frame and
    unkeyed values are restored on exit. After a KeyboardInterrupt, that is guaranteed only inside a
    transaction.

    Args:
        targets: The objects and pose bones to sample.
        frames: Frames of the current scene, which can be fractional.
        space: "world", "parent" or "basis".
        on_frame: A callback that runs with the scene on each frame. Its results become `extra_values`.
        progress: A callback that replaces the cursor's progress indicator.
        channels: The names of array properties to record for `SampleBlock.get_values`.
    """
    check_space(space)
    check_sample_count(len(targets), frames)
    if not (targets and len(frames)):
        yield iter(())
        return
    scene = bpy.context.scene
    original_frame = scene.frame_current
    original_subframe = scene.frame_subframe
    objects = list(dict.fromkeys(map(get_owner_object, targets)))
    with_animated_visibility = [obj for obj in objects if "hide_viewport" in _get_animated_paths(obj)]
    with (
        preserve_frame(),
        evaluate_hidden_objects([*find_unevaluated(objects), *with_animated_visibility]),
        show_cursor_progress() as cursor_progress,
    ):
        try:
            yield _iter_sample_blocks(targets, frames, space, on_frame, progress or cursor_progress, channels)
        finally:
            # Restore the frame while the hidden objects are still in the depsgraph.
            scene.frame_set(original_frame, subframe=original_subframe)
