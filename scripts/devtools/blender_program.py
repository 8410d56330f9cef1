"""Discovery of an installed Blender program."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from . import SetupError

MIN_VERSION = (4, 2)
INSTALL_HINT = "Install Blender 4.2 or later from blender.org, and put it on PATH or set $BLENDER."


def capture_stdout(command: Sequence[str], env: dict[str, str]) -> str:
    """Return the standard output of `command`, or "" if it fails or cannot be started."""
    try:
        result = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", errors="replace")
    except OSError:
        return ""
    return result.stdout if result.returncode == 0 else ""


def list_candidates() -> list[str]:
    """Return the Blender on PATH, then those in the Windows and macOS install directories, newest first."""
    paths = [
        *Path(os.environ.get("PROGRAMFILES", "C:/Program Files")).glob("Blender Foundation/*/blender.exe"),
        *Path("/Applications").glob("Blender*.app/Contents/MacOS/Blender"),
        *Path.home().glob("Applications/Blender*.app/Contents/MacOS/Blender"),
    ]
    paths.sort(
        key=lambda path: [int(digits) for digits in re.findall(r"\d+", str(path).partition("Blender")[2])],
        reverse=True,
    )
    return [path for path in (shutil.which("blender"), *map(str, paths)) if path]


def find_blender(env: dict[str, str]) -> str | None:
    """Return the path of a supported Blender program, or None.

    Raises:
        SetupError: $BLENDER is set, and is not a supported Blender.
    """
    explicit_path = os.environ.get("BLENDER")
    for path in [explicit_path] if explicit_path else list_candidates():
        output = capture_stdout([path, "--version"], env)
        match = re.search(r"^Blender ((\d+)\.(\d+)\S*)", output, re.MULTILINE)
        if match and (int(match[2]), int(match[3])) >= MIN_VERSION:
            print(f"Using the Blender {match[1]} program: {path}", file=sys.stderr)
            return path
        problem = f"is Blender {match[1]}, which is too old" if match else "does not run as Blender"
        if explicit_path:
            raise SetupError(f"$BLENDER is {path}, which {problem}. {INSTALL_HINT}")
        print(f"Skipping {path}, which {problem}.", file=sys.stderr)
    return None
