"""A checksum in the first line of a file, which identifies unmodified output of this add-on."""

import hashlib
import re
from pathlib import Path

SIGNATURE = "Rotation Inspector sha256:"
_CHECKSUM_LINE = re.compile(rb"(.*?" + SIGNATURE.encode() + rb")([0-9a-f]{64})")


def insert_checksum(text: str) -> str:
    """Return `text` with its SHA-256 after the `SIGNATURE` in its first line."""
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return text.replace(SIGNATURE, SIGNATURE + digest, 1)


def has_valid_checksum(path: Path) -> bool:
    """Return True if the first line of `path` has a checksum that matches the file's content."""
    with open(path, "rb") as stream:
        if not (match := _CHECKSUM_LINE.match(stream.readline(1024))):
            return False
        stream.seek(match.end())
        digest = hashlib.file_digest(stream, lambda: hashlib.sha256(match[1]))
    return digest.hexdigest().encode() == match[2]
