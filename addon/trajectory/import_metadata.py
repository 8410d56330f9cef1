"""Import metadata: the transformations that an import applied to a file, so that export can invert them."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.conventions import AxisMapping
from .model import Trajectory
from .timestamps import TimeAxis


@dataclass(frozen=True, eq=False)
class ImportMetadata:
    """The mapping between a file's coordinates and timestamps and those of the imported keyframes."""

    source: str  # the source identifier, or ""
    convention: str
    axes: AxisMapping  # from the keyframes' axes to the file's
    origin_offset: Array  # (3,), subtracted from each position, in the keyframes' axes
    meters_per_unit: float  # the factor that was applied to the file's positions
    is_in_parent_space: bool  # False if the poses are in world space, under an existing parent

    time_axis: TimeAxis | None  # the timestamps of the imported rows
    has_timestamps: bool  # False if `time_axis.seconds` holds frame numbers
    start_frame: float  # the scene frame at `time_axis.start_ns`
    fps: float

    def compute_frames(self) -> Array:
        """Return the scene frame of each row in `time_axis`."""
        assert self.time_axis
        return self.start_frame + self.time_axis.seconds * self.fps

    def get_times_at_frames(self, frames: Array) -> TimeAxis | None:
        """Return the file's timestamps at the scene `frames`, or None if it has none.

        At a keyframe the original timestamp is returned exactly, although its frame was rounded to float32.
        """
        if not self.time_axis:
            return None
        keyed_frames = self.compute_frames().astype(np.float32)
        rows = np.searchsorted(keyed_frames, frames.astype(np.float32)).clip(max=len(keyed_frames) - 1)
        interpolated_seconds = (frames - self.start_frame) / self.fps
        seconds = np.where(keyed_frames[rows] == frames, self.time_axis.seconds[rows], interpolated_seconds)
        return self.time_axis._replace(seconds=seconds)

    def overlaps_in_time(self, time_axis: TimeAxis) -> bool:
        """True if the time range of this import intersects that of `time_axis`."""
        if not (self.time_axis and self.has_timestamps):
            return False
        seconds = self.time_axis.seconds + (self.time_axis.start_ns - time_axis.start_ns) / 1e9
        return bool(seconds.min() <= time_axis.seconds.max() and time_axis.seconds.min() <= seconds.max())

    def get_frame_at_time(self, time_axis: TimeAxis, row: int) -> float:
        """Return the scene frame that this import assigns to the timestamp of `row` in `time_axis`."""
        assert self.time_axis
        seconds = (time_axis.start_ns - self.time_axis.start_ns) / 1e9 + time_axis.seconds[row]
        return float(self.start_frame + seconds * self.fps)

    def restore_origin(self, trajectory: Trajectory) -> Trajectory:
        """Return `trajectory` with `origin_offset` added to its positions."""
        positions = trajectory.positions
        return replace(trajectory, positions=None if positions is None else positions + self.origin_offset)

    def convert_to_file_axes(self, trajectory: Trajectory) -> Trajectory:
        """Return `trajectory`, sampled from the animated object, in the file's axes and length unit."""
        positions = trajectory.positions
        if positions is not None:
            positions = positions @ self.axes.world.T / self.meters_per_unit
        rotations = self.axes.from_blender(trajectory.rotations)
        return replace(trajectory, rotations=rotations, positions=positions, convention=self.convention)
