"""The implementation of scripts/dev.py."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEV_DIRECTORY = (ROOT / ".dev").resolve()
WHEEL_DIRECTORY = DEV_DIRECTORY / "wheels"


class SetupError(Exception):
    """A prerequisite is missing, and the message says how to install it."""


def get_bundled_wheels() -> list[Path]:
    """Return the local path of each wheel that blender_manifest.toml lists."""
    manifest = tomllib.loads((ROOT / "blender_manifest.toml").read_text(encoding="utf-8"))
    return [WHEEL_DIRECTORY / Path(entry).name for entry in manifest["wheels"]]
