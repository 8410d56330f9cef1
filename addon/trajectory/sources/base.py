"""`Source`, the declaration of the files that one tool writes, and the types of its fields."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TextIO

from ...core.intrinsics import Intrinsics
from ...core.representations import Representation

if TYPE_CHECKING:
    from ..model import Trajectory

Direction = Literal["body_to_world", "world_to_camera", "world_to_camera_rotation"]
"""A stored pose is body-to-world, world-to-camera, or a world-to-camera rotation with a camera center."""

RequiredField = Literal["times", "positions", "names", "lenses"]


class RotationColumns(NamedTuple):
    """The space-separated `names` of a rotation's columns, in the component order of `representation`.

    A single name denotes all items of a JSON list. If `names` is empty, `representation` only resolves an
    ambiguous header: the quaternion order, or the meaning of three angles.
    """

    names: str
    representation: Representation


class TimeField(NamedTuple):
    """A timestamp column. If the unit depends on the device, `unit` maps the typical time step to it."""

    name: str
    unit: str | Callable[[float], str]


class HeaderInfo(NamedTuple):
    """The part of a file that is used to detect and configure its source."""

    names: list[str]  # the column names
    preamble: list[list[str]]  # the rows above the names, or each top-level JSON key with its value
    first_row: list[str]
    has_list_items: bool = False  # Some of `names` were generated for the items of a list.

    def collect_tokens(self) -> set[str]:
        """Return the preamble cells, and the column names with and without a prefix such as "ATT."."""
        names = [name.strip(" #") for name in self.names]
        preamble_cells = (cell.strip() for row in self.preamble for cell in row)
        return {*names, *(name.rpartition(".")[2] for name in names), *preamble_cells}

    def search_preamble(self, pattern: str) -> str:
        """Return group 1 of the first match of `pattern` in the preamble, or "" if there is no match.

        The searched text has one line per row, with the cells separated by spaces.
        """
        match = re.search(pattern, "\n".join(" ".join(row).strip() for row in self.preamble))
        return match[1] if match else ""


class ImageInfo(NamedTuple):
    """The camera intrinsics and image name of one JSON record, which may be stored outside the record."""

    intrinsics: Intrinsics | None = None
    name: str = ""


ImageReader = Callable[[Mapping[str, Any]], ImageInfo]
"""A function from a JSON record to its `ImageInfo`."""


class Destination(NamedTuple):
    """The output of a `Writer`."""

    path: Path | None  # None for standard output
    open: Callable[[Path | None], TextIO]  # Opens `path` or one of its side files for writing.


class Writer(NamedTuple):
    """The export function of a source, and the trajectory fields that it uses."""

    write: Callable[[Trajectory, Destination], None]  # The trajectory is in the source's axes and direction.
    required_fields: tuple[RequiredField, ...]
    file_name: str  # the conventional name of the output file
    preserved_fields: tuple[RequiredField, ...] = ()  # optional fields that are written if present


@dataclass(frozen=True)
class Source:
    """A declaration of how to detect, interpret and write the files of one tool."""

    id: str
    label: str
    documentation_url: str

    # Detection
    signatures: tuple[str, ...] = ()  # Each regular expression must match a token of the `HeaderInfo`.
    text_signature: Callable[[Sequence[str]], bool] | None = None  # Tests the first non-blank lines.
    headerless_layouts: tuple[str, ...] = ()  # space-separated column names, with "?" for an unused column
    # Returns the source with the settings that the file states, or None to reject the file.
    configure: Callable[[Source, HeaderInfo], Source | None] | None = None

    # Columns. Undeclared roles are inferred from the column names.
    rotation_columns: tuple[RotationColumns, ...] = ()  # in order of decreasing precision
    position_columns: str = ""  # space-separated names
    time_columns: tuple[TimeField, ...] = ()  # in order of preference
    non_time_columns: tuple[str, ...] = ()  # columns whose names wrongly suggest timestamps
    body_columns: tuple[str, ...] | None = None  # columns that identify the rigid body. None infers them.
    records_key: str = ""  # the JSON key of the list of poses
    create_image_reader: Callable[[Any], ImageReader] | None = None  # Takes the JSON document.

    # Conventions
    convention: str = "blender"
    world_axes: str = ""  # the axis permutation from the file's world to that of `convention`, if any
    # True if the format guarantees the up axis. Otherwise the up axis is estimated.
    has_fixed_up_axis: bool = True
    default_up: str = ""  # The declared up axis, such as "-X". A decisive estimate overrides it.
    direction: Direction = "body_to_world"
    # The type of object that the poses describe. For "either", it is inferred and defaults to a camera.
    target_kind: Literal["camera", "body", "either"] = "body"
    meters_per_unit: float | None = None  # if the format has a fixed length unit
    rate: float | None = None  # in Hz
    times_file: str = ""  # the name of a side file with one timestamp per row, in seconds

    writer: Writer | None = None

    @property
    def is_image_collection(self) -> bool:
        """True if the rows are images, whose order in the file has no meaning."""
        return self.target_kind == "camera" and self.body_columns == ()

    def has_matching_signatures(self, tokens: Collection[str]) -> bool:
        """Return True if the source has `signatures` and each of them matches one of `tokens`."""
        patterns = map(re.compile, self.signatures)
        return bool(self.signatures) and all(any(map(pattern.fullmatch, tokens)) for pattern in patterns)

    def apply_header(self, header: HeaderInfo) -> Source | None:
        """Return the source with the settings that `header` states, or None if it rejects `header`."""
        return self.configure(self, header) if self.configure else self
