"""Command-line options that several commands share, and functions that open the selected output."""

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ..core.conventions import CONVENTIONS
from ..core.diagnostics import RotationError
from ..output.atomic_write import OutputSet, write_all_atomically
from ..output.file_types import check_model_extension
from ..output.tables import DecompositionWriter, infer_table_format
from .console import open_stdout


def add_convention_option(parser: argparse.ArgumentParser, help_text: str) -> None:
    parser.add_argument(
        "--convention", choices=CONVENTIONS, default="blender", help=f"{help_text} (default: blender)"
    )


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="output file (default: standard output)")
    parser.add_argument(
        "--format",
        choices=("csv", "json"),
        help="output format (default: inferred from --out, otherwise csv)",
    )
    parser.add_argument(
        "--bom", action="store_true", help="start CSV output with a UTF-8 byte order mark, for Excel"
    )


def add_table_options(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    parser.add_argument("--matrix", action="store_true", help="add the columns m00 to m22")


def add_fail_on_option(parser: argparse.ArgumentParser, checks: Sequence[str], item_name: str) -> None:
    """Add --fail-on, which takes a comma-separated subset of `checks`. `item_name` appears in its help."""

    def parse_checks(text: str) -> list[str]:
        names = [name.strip().lower() for name in text.split(",")]
        unknown = [name for name in names if name not in checks]
        if unknown:
            raise argparse.ArgumentTypeError(f"expected one of {', '.join(checks)}, got {unknown[0]!r}")
        return names

    help_text = f"exit with status 1 if any {item_name} matches one of: {','.join(checks)}"
    parser.add_argument(
        "--fail-on", type=parse_checks, action="extend", default=[], metavar="LIST", help=help_text
    )


def parse_non_negative(text: str) -> float:
    """Parse `text` as a finite, non-negative number, for use as an argparse `type`."""
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a finite, non-negative number, got {text!r}")


@contextmanager
def open_primary_output(options: argparse.Namespace, outputs: OutputSet) -> Iterator[tuple[TextIO, str]]:
    """Open --out, or stdout, as a member of `outputs`. Yield the stream and its format, "csv" or "json"."""
    file_format = options.format or infer_table_format(options.out)
    bom = options.bom and file_format == "csv"
    if options.out is not None and str(options.out) != "-":
        yield outputs.open(options.out, bom), file_format
        return
    outputs.register_path(1, "to standard output")
    if reason := check_model_extension(Path("/dev/stdout")):
        raise RotationError(f"Cannot write to standard output: {reason}. Redirect it to another file")
    with open_stdout(bom) as stream:
        yield stream, file_format


@contextmanager
def open_output(options: argparse.Namespace, inputs: Iterable[Path]) -> Iterator[tuple[TextIO, str]]:
    """Like `open_primary_output`, for a command that has only one output.

    The output is not allowed to overwrite any path in `inputs`.
    """
    with write_all_atomically(inputs) as outputs, open_primary_output(options, outputs) as output:
        yield output


@contextmanager
def open_output_table(
    options: argparse.Namespace, label_columns: Sequence[str], inputs: Iterable[Path]
) -> Iterator[DecompositionWriter]:
    """Like `open_output`, but yield a table writer whose first columns are `label_columns`."""
    with open_output(options, inputs) as (stream, file_format):
        writer = DecompositionWriter(stream, label_columns, file_format, options.matrix)
        yield writer
        writer.finish_table()
