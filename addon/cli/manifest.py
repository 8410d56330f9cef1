"""The checksum manifest of the `gallery` command, which identifies the files that it may overwrite."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..core.diagnostics import RotationError

MANIFEST_NAME = ".gallery-checksums.json"
_CHECKSUMS_KEY = "rotation_inspector_sha256"


def compute_checksum(path: Path) -> str:
    """Return the hexadecimal SHA-256 digest of the file at `path`."""
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _create_overwrite_error(path: Path) -> RotationError:
    return RotationError(
        f"Cannot write {path}: the existing file was modified, or was not written by this command. "
        "Move or delete it, or pass another directory to --out"
    )


def check_replaceable(output_directory: Path, file_names: Iterable[str]) -> dict[str, str]:
    """Return the checksums, by file name, from the manifest in `output_directory`.

    Raises RotationError if the manifest is invalid, or if one of `file_names` exists and does not match its
    stored checksum.
    """
    manifest_path = output_directory / MANIFEST_NAME
    checksums = {}
    if manifest_path.is_file():
        try:
            checksums = dict(json.loads(manifest_path.read_bytes())[_CHECKSUMS_KEY])
        except (ValueError, KeyError, TypeError):
            raise _create_overwrite_error(manifest_path) from None
    for name in file_names:
        path = output_directory / name
        if path.is_file() and checksums.get(name) != compute_checksum(path):
            raise _create_overwrite_error(path)
    return checksums


def format_manifest(checksums: Mapping[str, str]) -> str:
    """Return the JSON text of a manifest with `checksums` by file name."""
    return json.dumps({_CHECKSUMS_KEY: checksums}, indent=1, sort_keys=True) + "\n"
