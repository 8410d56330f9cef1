"""Mapping of sample times to scene frames that Blender can store as distinct keyframes."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .model import Indices

MAX_FRAME = 1_048_574
"""The largest frame number that Blender supports."""

_MIN_GAP_FACTOR = 5  # A gap is longer than this multiple of both the median step and one frame.


class Gap(NamedTuple):
    """An unusually long interval between two consecutive rows."""

    next_row: int
    frame_count: float


class Timeline(NamedTuple):
    """The rows that receive a keyframe, and their scene frames."""

    rows: Indices  # in time order
    frames: Array  # for each of `rows`
    dropped_count: int  # the number of rows that were too close to the previous keyframe
    gaps: list[Gap]


def _select_spaced_rows(frames: Array, min_step: float) -> Indices:
    """Return the indices of a subset of `frames` that are at least `min_step` apart as float32."""
    stored_frames = frames.astype(np.float32).astype(float)
    if (np.diff(stored_frames) >= min_step).all():
        return np.arange(len(frames))
    rows = []
    previous_frame = -np.inf
    for row, frame in enumerate(stored_frames.tolist()):
        if frame - previous_frame >= min_step:
            rows.append(row)
            previous_frame = frame
    return np.array(rows)


def create_timeline(times: Array, start_frame: float, min_step: float) -> Timeline:
    """Return the timeline of the non-decreasing `times`, in frames, shifted to begin at `start_frame`.

    A row that is less than `min_step` frames after the previous keyframe is dropped.
    """
    frames = times - times[0] + start_frame
    steps = np.diff(frames)
    median_step = np.median(steps[steps > 0]) if steps.any() else 1
    gap_rows = np.flatnonzero(steps > _MIN_GAP_FACTOR * max(median_step, 1))
    gaps = [Gap(int(row + 1), float(steps[row])) for row in gap_rows]
    rows = _select_spaced_rows(frames, min_step)
    return Timeline(rows, frames[rows], len(times) - len(rows), gaps)
