"""Detection of 3D model files by extension and content, and of truncated .blend and .png files."""

import codecs
import os
import re
import struct
from pathlib import Path

_MODEL_SUFFIX = re.compile(
    r"\.(blend\d*|glb|gltf|vrm|fbx|bvh|usd[acz]?|obj|mtl|stl|ply|abc|dae|3ds|3mf|x3d|max|m[ab]|c4d|ste?p"
    r"|wrl|vrml|urdf|xacro|sdf|mjcf|off|ifc|dxf|ige?s|amf|smd|as[ef]|amc|md5(mesh|anim)|pcd|vt[kpu]|scad)",
    re.I,
)
_TEXT_MODEL_SIGNATURE = re.compile(
    rb"""\A(\xef\xbb\xbf)?\s*
      (;\ FBX | HIERARCHY\s | \#usda | ply\s+format | solid\b.*\s+facet | //Maya | ISO-10303 | \#VRML)
    | <(COLLADA|X3D|robot|sdf|mujoco)[\s>]
    | "asset"\s*:\s*\{ | "(accessors|bufferViews)"\s*:\s*\[  # glTF
    | ^v(\ +[-+.\deE]+){3}  # OBJ vertex""",
    re.VERBOSE | re.MULTILINE,
)
_BINARY_MODEL_SIGNATURES = (b"BLENDER", b"glTF", b"Kaydara FBX", b"PXR-USDC", b"Ogawa")
_ZSTD_SIGNATURE = b"\x28\xb5\x2f\xfd"
_GZIP_SIGNATURE = b"\x1f\x8b"
_SIGNATURES_BY_SUFFIX = {".png": (b"\x89PNG",), ".blend": (b"BLENDER", _ZSTD_SIGNATURE, _GZIP_SIGNATURE)}
_ZSTD_SEEK_TABLE_SIGNATURE = b"\xb1\xea\x92\x8f"
_PNG_TRAILER = b"IEND\xae\x42\x60\x82"
_SAMPLE_SIZE = 1 << 16


def _read_head_and_tail(path: Path) -> tuple[bytes, bytes]:
    """Return the first and the last `_SAMPLE_SIZE` bytes of `path`."""
    with open(path, "rb") as stream:
        head = stream.read(_SAMPLE_SIZE)
        stream.seek(max(0, path.stat().st_size - _SAMPLE_SIZE))
        return head, stream.read()


def check_model_extension(path: Path, allowed_suffix: str = "") -> str | None:
    """Return an error message if `path` or its link target has a 3D file extension, otherwise None.

    The extension `allowed_suffix` is accepted.
    """
    for suffix in (path.suffix, Path(os.path.realpath(path)).suffix):
        if _MODEL_SUFFIX.fullmatch(suffix) and suffix.lower() != allowed_suffix:
            return f"a {suffix} file is a model"
    return None


def check_overwrite(path: Path, *, is_text: bool) -> str | None:
    """Return an error message if `path` must not be overwritten, otherwise None.

    A path is rejected if it has a 3D file extension, or if the file contains a 3D model or other binary data.

    If `is_text` is False, the output is a .blend or .png file, which may replace a file of the same type.
    """
    allowed_suffix = "" if is_text else path.suffix.lower()
    if reason := check_model_extension(path, allowed_suffix):
        return reason
    if not (path.is_file() and os.access(path, os.R_OK)):
        return None
    head, tail = _read_head_and_tail(path)
    if head.startswith(_SIGNATURES_BY_SUFFIX.get(allowed_suffix, ())):
        return None
    if head.startswith(_BINARY_MODEL_SIGNATURES) or any(map(_TEXT_MODEL_SIGNATURE.search, (head, tail))):
        return "the existing file contains a model"
    if b"\0" in head and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "the existing file contains a model or other binary data"
    return None


def _has_all_zstd_frames(tail: bytes, file_size: int) -> bool:
    """Return True if the Zstandard seek table at the end of `tail` accounts for `file_size` bytes."""
    if len(tail) < 9 or not tail.endswith(_ZSTD_SEEK_TABLE_SIGNATURE):
        return False
    # The table has an 8-byte header, 8 bytes per frame, and a 9-byte footer that starts with the frame count.
    (frame_count,) = struct.unpack("<I", tail[-9:-5])
    entries = tail[-9 - 8 * frame_count : -9]
    if len(entries) < 8 * frame_count:  # The table is longer than `tail`, so it cannot be verified.
        return True
    compressed_size = sum(frame_size for frame_size, _ in struct.iter_unpack("<II", entries))
    return compressed_size + 8 + len(entries) + 9 == file_size


def is_complete_file(path: Path) -> bool:
    """Return True if the .png or .blend file `path` exists and has a valid trailer."""
    if not path.is_file():
        return False
    head, tail = _read_head_and_tail(path)
    if head.startswith(_ZSTD_SIGNATURE):
        return _has_all_zstd_frames(tail, path.stat().st_size)
    if path.suffix.lower() == ".png":
        return tail.endswith(_PNG_TRAILER)
    # A .blend file ends with an empty block, whose header has 24 bytes, or 32 bytes from Blender 5.0.
    return b"ENDB" in (tail[-24:-20], tail[-32:-28])
