"""Reader for the vertices of a PLY point cloud, such as the "ply_file_path" of transforms.json."""

from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from ...core.diagnostics import RotationError
from ..dataset import PointCloud, create_gray_points

_BYTE_ORDERS: dict[str, Literal["=", "<", ">"]] = {
    "ascii": "=",
    "binary_little_endian": "<",
    "binary_big_endian": ">",
}
_NUMPY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_NUMPY_TYPES |= {"float": "f4", "double": "f8"}  # NumPy accepts the other type names, such as float32.
_COLOR_NAMES = ("red", "green", "blue")


def _read_header(stream: BinaryIO) -> tuple[str, int, list[tuple[str, str]]]:
    """Return the format, the vertex count, and the name and NumPy type of each vertex property."""
    encoding = ""
    element_counts: dict[str, int] = {}
    properties: list[tuple[str, str]] = []
    for line in stream:
        match line.decode(errors="replace").split():
            case ["format", encoding, _]:
                pass
            case ["element", name, count]:
                element_counts[name] = int(count)
            case ["property", type_name, name] if list(element_counts) == ["vertex"]:
                properties.append((name, _NUMPY_TYPES.get(type_name, type_name)))
            case ["end_header"] if properties and encoding in _BYTE_ORDERS:
                return encoding, element_counts["vertex"], properties
    raise ValueError("expected a PLY header whose first element is vertex")


def read_ply_points(path: Path) -> PointCloud | None:
    """Return the points in `path`, or None if it has none."""
    try:
        with open(path, "rb") as stream:
            encoding, count, properties = _read_header(stream)
            if not count:
                return None
            dtype = np.dtype(properties).newbyteorder(_BYTE_ORDERS[encoding])
            if encoding == "ascii":
                vertices = np.loadtxt(stream.readlines()[:count], dtype, ndmin=1)
            else:
                vertices = np.frombuffer(stream.read(), dtype, count)
        positions = np.column_stack([vertices[name] for name in "xyz"]).astype(float)
    except (OSError, OverflowError, TypeError, ValueError) as error:
        raise RotationError(f"Cannot read the point cloud {path.name}: {error}") from None
    points = create_gray_points(positions, "points of the input model")
    if all(dict(properties).get(name) in ("u1", "uint8") for name in _COLOR_NAMES):
        return points._replace(
            colors=np.column_stack([vertices[name] for name in _COLOR_NAMES]).astype(float)
        )
    return points
