"""Run a command in a child process, so that opening files does not replace the caller's scene."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from ..core.diagnostics import RotationError
from .console import flush_streams

_CLEANUP_TIMEOUT_SECONDS = 5
_EXIT_STATUSES = (0, 1, 2, 130, 141)

# The package is loaded by path, because an extension's module name exists only in its own Blender profile.
_BOOTSTRAP_SCRIPT = """\
import importlib.util, sys
spec = importlib.util.spec_from_file_location("rotation_inspector", {package_path!a})
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
from rotation_inspector.cli import run
sys.exit(run({arguments!a}))
"""


def _build_command_line(script_path: Path) -> list[str]:
    """Return the command line that runs `script_path` in the caller's Blender program or interpreter."""
    bpy = sys.modules.get("bpy")
    if not (bpy and bpy.app.binary_path):
        return [sys.executable, str(script_path)]
    # --command selects background mode and keeps Blender's banner out of stdout.
    # The script exits the process before the "help" command runs.
    options = ["--factory-startup", "--python-exit-code", "2", "--python", str(script_path)]
    return [bpy.app.binary_path, *options, "--command", "help"]


def _build_environment() -> dict[str, str]:
    """Return the environment in which the child imports the same packages as the caller."""
    # Importing bpy adds Blender's script directory to sys.path, where a second "bpy" would shadow the first.
    paths = [str(path) for path in sys.path if not Path(path, "addon_utils.py").exists()]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "PYTHONIOENCODING": "utf-8"}


def _get_redirection(stream: TextIO) -> int:
    """Return the file descriptor of `stream`, or `subprocess.PIPE` for an in-memory stream."""
    try:
        return stream.fileno()
    except (OSError, AttributeError):
        return subprocess.PIPE


def run_in_child_process(arguments: Sequence[str]) -> int:
    """Run the command `arguments`, forward its stdout and stderr, and return its exit status.

    Raises `RotationError` if the child process crashes or is killed.
    """
    package_path = str(Path(__file__).absolute().parents[1] / "__init__.py")
    streams = sys.stdout, sys.stderr
    flush_streams()
    with tempfile.TemporaryDirectory() as directory:
        script_path = Path(directory, "run_command.py")
        script = _BOOTSTRAP_SCRIPT.format(package_path=package_path, arguments=list(arguments))
        script_path.write_text(script, encoding="ascii")
        with subprocess.Popen(
            _build_command_line(script_path),
            stdin=subprocess.DEVNULL,
            stdout=_get_redirection(sys.stdout),
            stderr=_get_redirection(sys.stderr),
            env=_build_environment(),
        ) as process:
            try:
                outputs = process.communicate()
            except BaseException:
                # Ctrl+C reaches the child too, which then deletes its incomplete output files.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_CLEANUP_TIMEOUT_SECONDS)
                process.kill()
                raise
    for stream, output in zip(streams, outputs, strict=True):
        if output:
            stream.write(output.decode("utf-8", errors="replace"))
    if process.returncode not in _EXIT_STATUSES:
        raise RotationError(f"The Blender process ended abnormally, with status {process.returncode}")
    return process.returncode
