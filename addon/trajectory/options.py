"""User options for reading a file. An option that is set overrides only the corresponding default."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from ..core.diagnostics import RotationError
from ..core.representations import Representation

AUTO = "auto"

Inversion = Literal["none", "pose", "rotation"]
"""The part of each stored pose that is inverted to make it body-to-world."""


@dataclass(frozen=True)
class ReadOptions:
    """User-specified options. `TrajectoryReader` resolves the unset ones after source detection."""

    source: str = AUTO
    representation: Representation | None = None
    columns: tuple[str, ...] = ()  # column names, 1-based numbers and ranges, or a body name
    row_filter: tuple[tuple[str, str], ...] = ()  # (column name, value) pairs that a row must match
    position_columns: tuple[str, ...] = ()  # names, numbers and ranges of the x, y and z columns
    encoding: str | None = None
    convention: str | None = None
    invert: bool | None = None  # None uses the source's direction.
    invert_rotation: bool = False  # Invert the rotations and keep the positions. Overrides `invert`.
    rate: float | None = None  # in Hz, for a file without timestamps
    time_unit: str | None = None
    skip_bad: bool = False
    allow_ambiguous: bool = False  # Use the default quaternion order and pose direction instead of raising.
    default_convention: str = "blender"  # for a file that declares none

    def __post_init__(self) -> None:
        if self.rate is not None and not 1e-6 <= self.rate < math.inf:
            raise RotationError(f"Expected a finite rate of at least 1e-6 Hz, got {self.rate!r}")

    @property
    def has_explicit_layout(self) -> bool:
        """True if the user has specified `representation`, `columns` or `row_filter`."""
        return bool(self.representation or self.columns or self.row_filter)


def parse_columns(text: str | None) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...]]:
    """Return `columns` and `row_filter` for a `text` such as "qw,qx,qy,qz,obj_id=5"."""
    column_text, *conditions = re.split(r"(?:^|,)(?=[^,=]+=)", text or "")
    columns = tuple(column_text.split(",")) if column_text.strip() else ()
    pairs = (condition.split("=", 1) for condition in conditions)
    return columns, tuple((name.strip(), value.strip()) for name, value in pairs)


def parse_position_columns(text: str | None) -> tuple[str, ...]:
    """Return `position_columns` for a `text` such as "x,y,z" or "2-4"."""
    return tuple(text.split(",")) if text and text.strip() else ()
