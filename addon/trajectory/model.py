"""`Trajectory`, the model that all readers, writers and the public API share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.intrinsics import Intrinsics
from .timestamps import TimeAxis

BodyType = Literal["camera", "body", "either"]
"""The type of body that the poses describe. "either" means undeclared."""

Indices = NDArray[np.intp]
_Item = TypeVar("_Item")


def select_items(items: Sequence[_Item], indices: Indices) -> list[_Item]:
    """Return the elements of `items` at `indices`, like NumPy's integer array indexing."""
    return [items[index] for index in indices.tolist()]


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """The poses of one body. Each array and list has one item per pose, and is None if it is unknown."""

    rotations: Array  # (n, 3, 3), in the axes of `convention`
    positions: Array | None = None  # (n, 3), in meters if the file or its source declares a unit
    time_axis: TimeAxis | None = None
    frame_numbers: Array | None = None  # (n,), from a frame or counter column
    names: list[str] | None = None
    lenses: list[Intrinsics] | None = None
    source: str | None = None  # the id of the tool that wrote the file
    convention: str = "blender"  # the id of the world and body axes
    body_type: BodyType = "either"

    def __len__(self) -> int:
        return len(self.rotations)

    @cached_property
    def timestamps(self) -> Array | None:
        """The absolute time of each pose in seconds, with shape (n,)."""
        return self.time_axis.start_seconds + self.time_axis.seconds if self.time_axis else None

    @property
    def sample_times(self) -> Array | None:
        """The (n,) times in seconds since the start time, or the frame numbers if there are no timestamps."""
        return self.time_axis.seconds if self.time_axis else self.frame_numbers

    def to_matrices(self) -> Array:
        """Return the poses as (n, 4, 4) homogeneous matrices. Unknown positions are zero."""
        poses = np.tile(np.eye(4), (len(self), 1, 1))
        poses[:, :3, :3] = self.rotations
        if self.positions is not None:
            poses[:, :3, 3] = self.positions
        return poses

    def select_rows(self, rows: Indices) -> Self:
        """Return a trajectory with only the poses at the indices `rows`, in that order."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        selected_fields: dict[str, Any] = {
            name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        selected_fields |= {
            name: select_items(value, rows) for name, value in values.items() if isinstance(value, list)
        }
        if self.time_axis:
            selected_fields["time_axis"] = self.time_axis._replace(seconds=self.time_axis.seconds[rows])
        return replace(self, **selected_fields)

    def invert_poses(self, with_positions: bool = True) -> Self:
        """Return the inverse poses. If `with_positions` is False, only the rotations are inverted."""
        rotations = self.rotations.swapaxes(1, 2)
        positions = self.positions
        if with_positions and positions is not None:
            positions = -np.einsum("nij,nj->ni", rotations, positions) + 0.0  # Adding 0.0 removes -0.0.
        return replace(self, rotations=rotations, positions=positions)
