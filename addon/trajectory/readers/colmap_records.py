"""Record-level parsing of COLMAP's text and binary files, and the poses in its rigs and frames files."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...core.arrays import Array
from ...core.diagnostics import RotationError

_CAMERA_SENSOR_TYPES = ("CAMERA", 0)  # in a text file, and in a binary file
_TRACK_ELEMENT_BYTES = 8
_IDENTITY_POSE = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

Pose = tuple[float, ...]
"""A scalar-first quaternion and a translation: QW QX QY QZ TX TY TZ."""


def read_struct(stream: BinaryIO, codes: str) -> tuple[Any, ...]:
    """Read the little-endian fields that the `struct` format `codes` describes from `stream`."""
    return struct.unpack(f"<{codes}", stream.read(struct.calcsize(f"<{codes}")))


class _BinaryRecord:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def read(self, codes: str) -> tuple[Any, ...]:
        """Return one field for each `struct` code."""
        return read_struct(self._stream, codes)

    def skip_track(self) -> None:
        self._stream.seek(_TRACK_ELEMENT_BYTES * self.read("Q")[0], 1)


class _TextRecord:
    def __init__(self, line: bytes) -> None:
        self._fields = iter(line.decode("utf-8-sig").split())

    def read(self, codes: str) -> tuple[Any, ...]:
        """Return one field for each `struct` code. "i" is a sensor type, which is a word in a text file."""
        return tuple({"d": float, "i": str}.get(code, int)(next(self._fields, "")) for code in codes)

    def skip_track(self) -> None:
        """Do nothing: the track is the rest of the line."""


@contextmanager
def open_records(path: Path) -> Iterator[Iterator[_BinaryRecord | _TextRecord]]:
    """Open `path` as an iterator of records. Parse errors in the `with` block become `RotationError`."""
    try:
        with open(path, "rb") as stream:
            if path.suffix == ".bin":
                record = _BinaryRecord(stream)
                yield (record for _ in range(record.read("Q")[0]))
            else:
                lines = (line.removeprefix(b"\xef\xbb\xbf").strip() for line in stream)
                yield (_TextRecord(line) for line in lines if line and not line.startswith(b"#"))
    except (OSError, OverflowError, ValueError, struct.error) as error:
        raise RotationError(f"Cannot read {path.name} of the COLMAP model: {error}") from None


def _multiply_quaternions(left: Array, right: Array) -> Array:
    vector = left[0] * right[1:] + right[0] * left[1:] + np.cross(left[1:], right[1:])
    return np.array([left[0] * right[0] - left[1:] @ right[1:], *vector])


def _compose_poses(camera_from_rig: Pose, rig_from_world: Pose) -> Pose:
    if camera_from_rig is _IDENTITY_POSE:
        return rig_from_world
    quaternion = np.array(camera_from_rig[:4])
    rotated = _multiply_quaternions(quaternion, np.array([0, *rig_from_world[4:]]))
    translation = _multiply_quaternions(rotated, quaternion * (1, -1, -1, -1))[1:] + camera_from_rig[4:]
    return (*_multiply_quaternions(quaternion, np.array(rig_from_world[:4])).tolist(), *translation.tolist())


def _read_sensor_poses(path: Path) -> dict[tuple[Any, ...], Pose]:
    """Return the sensor-from-rig poses in the rigs file `path`, keyed by (rig id, sensor type, sensor id)."""
    poses: dict[tuple[Any, ...], Pose] = {}
    with open_records(path) as records:
        for record in records:
            rig_id, sensor_count = record.read("II")
            for index in range(sensor_count):
                key = (rig_id, *record.read("iI"))
                if index == 0:
                    poses[key] = _IDENTITY_POSE
                elif record.read("B")[0]:
                    poses[key] = record.read("ddddddd")
    return poses


def read_frame_poses(frames_path: Path, rigs_path: Path) -> dict[int, Pose]:
    """Return the camera-from-world pose of each image id, composed from its frame and its rig."""
    sensor_poses = _read_sensor_poses(rigs_path)
    poses = {}
    with open_records(frames_path) as records:
        for record in records:
            _, rig_id, *rig_from_world, data_count = record.read("IIdddddddI")
            for _ in range(data_count):
                sensor_type, sensor_id, image_id = record.read("iIQ")
                if sensor_type not in _CAMERA_SENSOR_TYPES:
                    continue
                if not (camera_from_rig := sensor_poses.get((rig_id, sensor_type, sensor_id))):
                    raise ValueError(f"{rigs_path.name} has no pose for camera {sensor_id} of rig {rig_id}")
                poses[image_id] = _compose_poses(camera_from_rig, tuple(rig_from_world))
    return poses
