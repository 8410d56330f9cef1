"""Camera data that ODM, BOP and NeRF-synthetic store outside their JSON file of poses."""

import json
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

_JPEG_FRAME_MARKERS = (0xC0, 0xC1, 0xC2)


def _read_image_size(path: Path) -> tuple[int, int] | None:
    """Return the width and height in the header of a PNG or JPEG file, or None."""
    with suppress(OSError, ValueError, struct.error):
        if not path.is_file():
            return None
        with open(path, "rb") as stream:
            signature = stream.read(2)
            if signature == b"\x89P":
                return struct.unpack(">14xII", stream.read(22))
            while signature == b"\xff\xd8":
                marker, length = struct.unpack(">xBH", stream.read(4))
                if marker in _JPEG_FRAME_MARKERS:
                    height, width = struct.unpack(">xHH", stream.read(5))
                    return width, height
                stream.seek(max(0, length - 2), 1)
    return None


def _read_nerf_image_size(directory: Path, document: Any) -> tuple[dict[str, Any], list[Path]]:
    """Return the keys "w" and "h" from the first image of `document`, and a list with that image's path.

    As in instant-ngp, the image is read only if `document` specifies no size. Otherwise both are empty.
    """
    with suppress(LookupError, TypeError):
        frame = document["frames"][0]
        if "w" in document or "w" in frame:
            return {}, []
        for suffix in ("", ".png"):
            image_path = directory / (frame["file_path"] + suffix)
            if size := _read_image_size(image_path):
                return dict(zip("wh", size, strict=True)), [image_path]
    return {}, []


def _read_odm_cameras(directory: Path, document: Any) -> tuple[dict[str, Any], list[Path]]:
    """Return {"cameras": content of cameras.json} and a list with its path, or empty values on failure.

    The parent of `directory` is searched first, then `directory`.
    """
    for path in (directory.parent / "cameras.json", directory / "cameras.json"):
        with suppress(OSError, ValueError, RecursionError):
            if isinstance(cameras := json.loads(path.read_bytes()), dict):
                return {"cameras": cameras}, [path]
    return {}, []


def _read_bop_image_format(directory: Path, document: Any) -> tuple[dict[str, Any], list[Path]]:
    """Return the file name pattern, width and height of the images in `directory`, and the paths read.

    The size comes from an image of the scene, or else from camera.json in the dataset's root directory.
    """
    image_path = next(directory.glob("rgb/*.*"), None) or next(directory.glob("gray/*.*"), None)
    keys: dict[str, Any] = {
        "pattern": f"{image_path.parent.name}/%06d{image_path.suffix}" if image_path else "rgb/%06d.png"
    }
    if image_path and (size := _read_image_size(image_path)):
        return keys | {"width": size[0], "height": size[1]}, [image_path]
    path = directory.parent.parent / "camera.json"
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        camera = json.loads(path.read_bytes())
        return keys | {"width": camera["width"], "height": camera["height"]}, [path]
    return keys, []


_SIDE_FILE_READERS = {
    "nerf": _read_nerf_image_size,
    "odm": _read_odm_cameras,
    "bop_cameras": _read_bop_image_format,
}


def merge_side_files(document: Any, source_id: str, path: Path | None) -> tuple[Any, list[Path]]:
    """Return `document` with the keys from the side files of `path`, and the paths of those files."""
    if not (path and source_id in _SIDE_FILE_READERS):
        return document, []
    keys, paths = _SIDE_FILE_READERS[source_id](path.resolve().parent, document)
    return (document if isinstance(document, dict) else {}) | keys, paths
