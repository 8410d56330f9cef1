"""Command-line options and messages that all commands share for reading trajectory files."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.conventions import CONVENTIONS
from ..core.diagnostics import Diagnostic, RotationError, Severity, sort_by_severity
from ..core.formatting import format_count
from ..core.representations import Representation, get_representation
from ..core.suggestions import CommandFormatter
from ..trajectory.options import AUTO, ReadOptions, parse_columns, parse_position_columns
from ..trajectory.sources import SOURCES
from ..trajectory.stream import SourceInfo, TrajectoryReader, open_reader
from .console import print_message

_PER_FILE_OPTIONS = (
    "source",
    "form",
    "columns",
    "position_columns",
    "invert",
    "invert_rotation",
    "rate",
    "encoding",
    "skip_bad",
)


def _parse_representation(text: str) -> Representation:
    try:
        return get_representation(text)
    except RotationError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_read_options(parser: argparse._ActionsContainer, prefix: str = "") -> None:
    """Add the options for reading one file to `parser`, with `prefix` before each flag name."""
    parser.add_argument(
        f"--{prefix}source",
        choices=(AUTO, *SOURCES),
        type=str.lower,
        default=AUTO,
        metavar="NAME",
        help=f"the tool that wrote the file: {AUTO} (default), {', '.join(SOURCES)}",
    )
    parser.add_argument(
        f"--{prefix}form",
        type=_parse_representation,
        metavar="FORM",
        help="the rotation representation, such as quaternion_wxyz, euler_zxy_degrees or matrix_columns",
    )
    parser.add_argument(
        f"--{prefix}columns",
        metavar="LIST",
        help="the rotation columns, by name or 1-based index: qw,qx,qy,qz or 2-5",
    )
    parser.add_argument(
        f"--{prefix}position-columns",
        metavar="LIST",
        help="the position columns, by name or 1-based index: x,y,z or 2-4",
    )
    direction = parser.add_mutually_exclusive_group()
    direction.add_argument(
        f"--{prefix}invert", action="store_const", const=True, help="invert each pose (world-to-camera input)"
    )
    direction.add_argument(
        f"--{prefix}no-invert",
        dest=f"{prefix}invert".replace("-", "_"),
        action="store_const",
        const=False,
        help="use each pose as stored, regardless of the source's pose direction",
    )
    direction.add_argument(
        f"--{prefix}invert-rotation", action="store_true", help="invert each rotation and keep its position"
    )
    parser.add_argument(
        f"--{prefix}rate", type=float, metavar="HZ", help="the sample rate, for a file without timestamps"
    )
    parser.add_argument(
        f"--{prefix}encoding", metavar="NAME", help="the text encoding, such as cp1251 (default: detected)"
    )
    parser.add_argument(
        f"--{prefix}skip-bad", action="store_true", help="skip invalid rows and report their count"
    )


def get_option_flags(names: Iterable[str], prefix: str = "") -> dict[str, str]:
    """Return the command-line flag for each of the option `names`, such as "--other-skip-bad"."""
    return {name: f"--{prefix}{name.replace('_', '-')}" for name in names}


def _parse_read_options(arguments: argparse.Namespace, prefix: str, allow_ambiguous: bool) -> ReadOptions:
    """Return the `ReadOptions` for the flags in `arguments` whose names start with `prefix`."""
    values = {name: getattr(arguments, prefix.replace("-", "_") + name) for name in _PER_FILE_OPTIONS}
    values["representation"] = values.pop("form")
    values["columns"], values["row_filter"] = parse_columns(values["columns"])
    values["position_columns"] = parse_position_columns(values["position_columns"])
    convention = getattr(arguments, "convention", None)
    return ReadOptions(**values, convention=convention, allow_ambiguous=allow_ambiguous)


class InputFile:
    """An input file from the command line, with its reading options.

    Args:
        path: The file path, or "-" for standard input.
        arguments: The parsed command line.
        prefix: The `prefix` that was passed to `add_read_options` for this file.
        shared_options: The names of the command's unprefixed options that suggestions may refer to.
        allow_ambiguous: See `ReadOptions`.
    """

    def __init__(
        self,
        path: str,
        arguments: argparse.Namespace,
        prefix: str = "",
        shared_options: Iterable[str] = (),
        allow_ambiguous: bool = False,
    ) -> None:
        self.options = _parse_read_options(arguments, prefix, allow_ambiguous)
        self.path = None if path == "-" else Path(path)
        self.name = path if self.path else "standard input"
        self._formatter = CommandFormatter(
            get_option_flags(_PER_FILE_OPTIONS, prefix) | get_option_flags(shared_options)
        )

    @contextmanager
    def open_reader(self) -> Iterator[TrajectoryReader]:
        """Yield a reader. A `RotationError` in the block is re-raised with the file name and suggestions."""
        try:
            with open_reader(self.path, self.options) as reader:
                yield reader
        except RotationError as error:
            raise RotationError(f"{self.name}: {self._formatter.format_error(error)}") from None

    def print_diagnostics(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Print `diagnostics` with the file name, warnings first."""
        for diagnostic in sort_by_severity(diagnostics):
            prefix = "warning: " if diagnostic.severity is Severity.WARNING else ""
            print_message(f"{prefix}{self.name}: {self._formatter.format_diagnostic(diagnostic)}")

    def format_summary(self, source_info: SourceInfo) -> str:
        """Return the row count, representation, source and pose direction that `source_info` records."""
        source = source_info.schema.source
        summary = f"{format_count(source_info.row_count, 'row')} as {source_info.description}"
        details = []
        if source and source.target_kind != "either" and source.convention != "blender":
            details.append(f"in {CONVENTIONS[source.convention].axes_name}")
        if source_info.is_world_to_camera is not None:
            details.append("world-to-camera" if source_info.is_world_to_camera else "camera-to-world")
        if source and (details or source.target_kind != "either"):
            summary += ", ".join([f", from {source.label}", *details])
        if source_info.is_inverted:
            summary += ", inverted" if source_info.inversion == "pose" else ", with the rotations inverted"
        if self.options.skip_bad:
            summary += f", and skipped {format_count(source_info.skipped_count, 'invalid row')}"
        return summary
