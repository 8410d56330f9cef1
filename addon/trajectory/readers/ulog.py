"""Reader for PX4's .ulg files, based on pyulog: the attitude, with the local position interpolated to it."""

import io
import struct
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from ...core.diagnostics import RotationError, create_error, create_info, create_warning, suggest_options
from ..column_names import Header
from ..inference.rotation_search import match_header
from ..inference.schema import build_schema
from ..options import ReadOptions
from ..table import BATCH_ROW_COUNT, InputTable
from ..text import SAMPLE_LINE_COUNT, Row
from .batching import iter_batches

MAGIC = b"ULog\x01\x12\x35"
_ATTITUDE_TOPIC = "vehicle_attitude"
_POSITION_TOPIC = "vehicle_local_position"
_QUATERNION_FIELDS = [f"q[{index}]" for index in range(4)]
_FILE_HEADER_SIZE = 16
_MESSAGE_HEADER = struct.Struct("<HB")  # payload size, message type
_FLAG_BITS = struct.Struct("<8xB7x3Q")  # first byte of the incompatible flags, appended offsets
_DATA_APPENDED = 1
_CORRUPTION_MESSAGE = "The PX4 log contains corrupt messages, so some of its poses may be missing or wrong"


class _TruncationDetectingStream(io.BytesIO):
    """A stream that records a short read, because pyulog stops silently at a truncated message."""

    is_truncated = False

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size is not None and 0 < len(data) < size:
            self.is_truncated = True
        return data


def _find_last_message_end(data: bytes, start: int, end: int) -> int:
    """Return the offset after the last complete message in `data[start:end]`."""
    while start + _MESSAGE_HEADER.size <= end:
        message_end = start + _MESSAGE_HEADER.size + _MESSAGE_HEADER.unpack_from(data, start)[0]
        if message_end > end:
            break
        start = message_end
    return start


def _merge_appended_sections(data: bytes) -> bytes:
    """Return the ULog `data` with its appended sections merged into the main section.

    A partial message at the end of a section is removed. The merge is necessary because pyulog 1.3.0 discards
    its topic subscriptions at the start of each appended section, and so drops the data after it.
    """
    flags_start = _FILE_HEADER_SIZE + _MESSAGE_HEADER.size
    start = flags_start + _FLAG_BITS.size
    if len(data) < start:
        return data
    payload_size, message_type = _MESSAGE_HEADER.unpack_from(data, _FILE_HEADER_SIZE)
    flags, *offsets = _FLAG_BITS.unpack_from(data, flags_start)
    if message_type != ord("B") or not flags & _DATA_APPENDED:
        return data
    merged_data = bytearray(data[: flags_start + payload_size])
    merged_data[flags_start + 8] &= ~_DATA_APPENDED
    start = len(merged_data)
    for offset in filter(None, offsets):
        if offset < start:
            raise RotationError(f"The PX4 log is corrupt: appended offset {offset} precedes byte {start}")
        if offset > len(data):  # The file was truncated before this section.
            break
        merged_data += data[start : _find_last_message_end(data, start, offset)]
        start = offset
    return bytes(merged_data) + data[start:]


def _parse_topics(stream: _TruncationDetectingStream) -> tuple[dict[str, dict[str, Any]], bool]:
    """Return the attitude and position topics in `stream`, and whether pyulog detected corruption.

    Each topic name maps to the field arrays of the first instance of that topic.
    """
    try:
        from pyulog import ULog
    except ModuleNotFoundError:
        raise RotationError(
            "Reading a PX4 log requires pyulog. Reinstall the add-on from its ZIP file"
        ) from None
    try:
        with redirect_stdout(io.StringIO()):  # pyulog prints the messages that it skips.
            parsed_log = ULog(stream, [_ATTITUDE_TOPIC, _POSITION_TOPIC])
    except Exception as error:  # pyulog raises many exception types.
        raise RotationError(f"The PX4 log is corrupt: {error}") from None
    topics = {
        topic.name: topic.data for topic in sorted(parsed_log.data_list, key=lambda topic: -topic.multi_id)
    }
    return topics, parsed_log.file_corruption


def _interpolate_positions(timestamps: Any, topic: dict[str, Any]) -> dict[str, Any]:
    """Return x, y and z of the position `topic` at `timestamps`, or {} if it has no finite position."""
    if not {"timestamp", *"xyz"} <= set(topic):
        return {}
    indices = np.flatnonzero(np.isfinite(topic["x"] + topic["y"] + topic["z"]))
    if not len(indices):
        return {}
    indices = indices[topic["timestamp"][indices].argsort(kind="stable")]
    sample_times = topic["timestamp"][indices].astype(float)
    return {axis: np.interp(timestamps.astype(float), sample_times, topic[axis][indices]) for axis in "xyz"}


def _iter_rows(columns: list[Any]) -> Iterator[Row]:
    """Yield the equally long arrays in `columns` as rows of text, numbered from 1."""
    for start in range(0, len(columns[0]), BATCH_ROW_COUNT):
        cells = (map(str, column[start : start + BATCH_ROW_COUNT].tolist()) for column in columns)
        yield from enumerate(map(list, zip(*cells, strict=True)), start + 1)


def read_ulog(stream: BinaryIO, options: ReadOptions) -> InputTable:
    """Return the table of the attitude topic in the ULog `stream`, which is read into memory."""
    merged_stream = _TruncationDetectingStream(_merge_appended_sections(stream.read()))
    topics, is_corrupt = _parse_topics(merged_stream)
    attitude = topics.get(_ATTITUDE_TOPIC, {})
    if not {"timestamp", *_QUATERNION_FIELDS} <= set(attitude):
        raise RotationError(f"The PX4 log has no {_ATTITUDE_TOPIC} topic")
    if is_corrupt and not options.skip_bad:
        raise create_error(
            _CORRUPTION_MESSAGE, suggest_options("To read the remaining messages", skip_bad=True)
        )

    columns = {name: attitude[name] for name in ("timestamp", *_QUATERNION_FIELDS)}
    columns |= _interpolate_positions(attitude["timestamp"], topics.get(_POSITION_TOPIC, {}))
    rows = _iter_rows(list(columns.values()))
    sample = list(islice(rows, SAMPLE_LINE_COUNT))
    match = match_header(Header(list(columns)), [cells for _, cells in sample], options)
    if not match:
        raise RotationError(f"The {_ATTITUDE_TOPIC} topic of the PX4 log holds no unit quaternions")
    schema = build_schema(match, options)

    diagnostics = []
    if merged_stream.is_truncated:
        diagnostics.append(create_info("The PX4 log ends inside a message, so it may be truncated"))
    if is_corrupt:
        diagnostics.append(create_warning(_CORRUPTION_MESSAGE))
    return InputTable(
        schema,
        iter_batches(chain(sample, rows), schema),
        location_unit="record",
        is_float32=True,
        diagnostics=diagnostics,
        description_suffix=f" of {_ATTITUDE_TOPIC}",
    )
