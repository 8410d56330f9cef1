"""A small PX4 log, written by the format's specification: https://docs.px4.io/main/en/dev_log/ulog_file_format."""

import struct


def _encode_message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def encode_ulog(attitudes, positions):
    """Each attitude is (microseconds, w, x, y, z), and each position (microseconds, north, east, down)."""
    topics = {
        "vehicle_attitude": ("float[4] q;", "<HQ4f", attitudes),
        "vehicle_local_position": ("float x;float y;float z;", "<HQ3f", positions),
    }
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 0)]
    for name, (fields, _, _) in topics.items():
        parts.append(_encode_message("F", f"{name}:uint64_t timestamp;{fields}".encode()))
    for number, (name, (_, layout, rows)) in enumerate(topics.items()):
        parts.append(_encode_message("A", struct.pack("<BH", 0, number) + name.encode()))
        parts += [
            _encode_message("D", struct.pack(layout, number, int(time), *values)) for time, *values in rows
        ]
    return b"".join(parts)


LEVEL_FLIGHT = encode_ulog(
    [(1_000_000 + 500_000 * row, 1, 0, 0, 0) for row in range(5)],
    [(1_000_000, 0, 0, -10), (3_000_000, 8, 0, -10)],
)
"""A flight of 8 m north in 2 s at 10 m altitude, with a lower rate for position than for attitude."""
