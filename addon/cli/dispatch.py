"""Argument parsing, command dispatch, and conversion of exceptions to messages and exit statuses."""

import argparse
import sys
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from ..core.diagnostics import RotationError
from .child_process import run_in_child_process
from .commands import compare, convert, gallery, motion, report
from .console import exit_if_bpy_loaded, print_message, suppress_stdout_permanently

_COMMANDS = {"gallery": gallery, "report": report, "convert": convert, "motion": motion, "compare": compare}


def _read_version() -> str:
    package_directory = Path(__file__).resolve().parents[1]
    # The manifest is inside the installed package, and next to the package in a checkout.
    manifest_paths = (
        directory / "blender_manifest.toml" for directory in (package_directory, package_directory.parent)
    )
    manifest = next(path for path in manifest_paths if path.exists()).read_text(encoding="utf-8")
    return str(tomllib.loads(manifest)["version"])


@cache
def _create_parser(program: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=program,
        description="Inspect, convert and compare 3D rotations.",
        epilog="Exit status: 0 success, 1 a --fail-on check failed or compare found no match, "
        "2 invalid input or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"Rotation Inspector {_read_version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        summary = module.__doc__
        module.add_arguments(commands.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    return parser


def _is_scene_replaced(options: argparse.Namespace) -> bool:
    """Return True if the command in `options` replaces the open scene."""
    return options.command == "gallery" or (options.command in ("report", "motion") and not options.current)


def _run_command(arguments: Sequence[str], program: str, preserve_scene: bool = False) -> int:
    try:
        arguments = list(map(str, arguments))
        options = _create_parser(program).parse_args(arguments)
        if preserve_scene and _is_scene_replaced(options):
            return run_in_child_process(arguments)
        return int(_COMMANDS[options.command].run(options))
    except SystemExit as exit_request:  # argparse has printed the help or a usage error.
        return int(exit_request.code or 0)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # For example, when piped to `head`.
        return 141
    except RotationError as error:
        print_message(f"error: {error}")
    except MemoryError:
        print_message("error: Out of memory. Use a smaller input, or fewer frames or objects")
    except OSError as error:
        prefix = f"{error.filename}: " if error.filename else ""
        print_message(f"error: {prefix}{error.strerror or error}")
    except ModuleNotFoundError as error:
        if error.name != "bpy":
            raise
        print_message(
            'error: This command needs Blender. Install the "blender" extra, '
            "or run: blender -c rotation_inspector"
        )
    return 2


def main(arguments: Sequence[str]) -> int:
    """Run a command from Python.

    A command that opens files runs in a child process, so the caller's scene is unchanged. Errors are
    printed to stderr instead of being raised.

    Args:
        arguments: The command line without the program name, such as ["report", "a.blend", "--out", "a.csv"].

    Returns:
        The exit status: 0 for success, 1 for a failed check, 2 for invalid input or usage, 130 for an
        interrupt, or 141 for a closed pipe.
    """
    return _run_command(arguments, "rotation-inspector", preserve_scene=True)


def run_in_process(arguments: Sequence[str]) -> int:
    """Like `main`, but a command that opens files replaces this process's scene."""
    return _run_command(arguments, "rotation-inspector")


def run(arguments: Sequence[str] | None = None, program: str = "rotation-inspector") -> int:
    """Run a command as the entry point of this process, and return its exit status.

    `arguments` defaults to `sys.argv[1:]`, and `program` is the name in usage messages. After the command,
    stdout is suppressed. If `bpy` is loaded as a Python package, this function exits instead of returning.
    """
    status = _run_command(sys.argv[1:] if arguments is None else arguments, program)
    suppress_stdout_permanently()  # Blender prints to stdout during shutdown.
    exit_if_bpy_loaded(status)
    return status
