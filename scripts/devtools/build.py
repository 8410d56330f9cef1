"""Build and validate the extension zip with Blender's own builder."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bpy

from . import ROOT, get_bundled_wheels


def _get_builder_command() -> list[str]:
    if bpy.app.binary_path:
        return [bpy.app.binary_path, "--factory-startup", "--command", "extension"]
    scripts = Path(bpy.utils.resource_path("LOCAL"), "scripts")
    return [sys.executable, str(scripts / "addons_core" / "bl_pkg" / "cli" / "blender_ext.py")]


def build_zip(output_directory: Path) -> Path:
    """Build the zip in `output_directory`, and return its path."""
    with tempfile.TemporaryDirectory() as temporary:
        # Blender requires __init__.py beside the manifest.
        source_directory = Path(temporary, "source_directory")
        shutil.copytree(ROOT / "addon", source_directory, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("blender_manifest.toml", "LICENSE"):
            shutil.copy(ROOT / name, source_directory)
        (source_directory / "wheels").mkdir()
        for wheel in get_bundled_wheels():
            shutil.copy(wheel, source_directory / "wheels")
        subprocess.check_call(
            [
                *_get_builder_command(),
                "build",
                "--source-dir",
                str(source_directory),
                "--output-dir",
                temporary,
            ]
        )
        (built,) = Path(temporary).glob("*.zip")
        subprocess.check_call([*_get_builder_command(), "validate", str(built)])
        output_directory.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(built, output_directory))


def main(arguments: list[str]) -> int:
    argparse.ArgumentParser(prog="dev.py build").parse_args(arguments)
    print(f"Built {build_zip(ROOT / 'dist').relative_to(ROOT)}")
    return 0
