"""Signatures of file formats that are not read as tables, each with instructions for converting it."""

import re

from ...core.diagnostics import RotationError

_USE_REPORT = "Use the report command, which opens it in Blender"
_EXPORT_CSV = "Export its poses as CSV, or paste one rotation into the panel"
_EXPORT_ROS2 = "Play the bag and export a topic with: ros2 topic echo --csv TOPIC"
_ARDUPILOT = "ArduPilot log with multiple message types. Export ATT or XKQ as CSV with mavlogdump.py"
_BETAFLIGHT = (
    "Betaflight log, which has RC, gyroscope and motor data but no orientation. "
    "Decode it with blackbox_decode --simulate-imu, which adds roll, pitch and heading"
)
_G2O = (
    "g2o pose graph, whose edges are not poses. "
    "Keep only its VERTEX_SE3:QUAT lines and remove that keyword to get the TUM format"
)

_MAGIC_NUMBERS = (
    (b"BLENDER", f".blend file. {_USE_REPORT}"),
    (b"\x28\xb5\x2f\xfd", f"Zstandard data, possibly a compressed .blend file. {_USE_REPORT}"),
    (b"glTF", f"binary glTF. {_USE_REPORT}"),
    (b"Kaydara FBX", f"FBX. {_USE_REPORT}"),
    (b"PXR-USDC", f"USD. {_USE_REPORT}"),
    (b"#ROSBAG", "ROS bag. Export a topic as CSV: rostopic echo -b FILE -p TOPIC"),
    (b"\x89MCAP", f"MCAP log, possibly a ROS 2 bag. {_EXPORT_ROS2}"),
    (b"SQLite format 3", f"SQLite database, possibly a ROS 2 bag. {_EXPORT_ROS2}"),
    (b"H Product:Blackbox", _BETAFLIGHT),
    (b"\xa3\x95\x80", _ARDUPILOT),
    (b"PK\x03\x04", "ZIP archive or workbook. Extract the archive, or save the workbook as CSV"),
    (b"\x1f\x8b", "gzip archive. Extract it first"),
    (b"\x89HDF", "HDF5. Save the rotations as .npy"),
    (b"MATLAB 5", "MATLAB file. Save the rotations as CSV with writematrix"),
)
_TEXT_SIGNATURES = (
    (r"\s*HIERARCHY\s", f"BVH. {_USE_REPORT}, with --bones and --frames"),
    (r"#usda ", f"USD. {_USE_REPORT}"),
    (r"; FBX ", f"FBX. {_USE_REPORT}"),
    (r'\s*\{(?s:.*)"asset"\s*:\s*\{', f"glTF. {_USE_REPORT}"),
    (r"\s*<[?!A-Za-z]", f"XML. {_EXPORT_CSV}"),
    (r"FMT, ?128, ?89, ?FMT", _ARDUPILOT),
    (r"%YAML", f"YAML. {_EXPORT_CSV}"),
    (r"# 3D point list|# Camera list", "COLMAP camera or point list. The rotations are in images.txt"),
)
_TABLE_SIGNATURES = (
    (r"(?m)^(VERTEX|EDGE)_SE3", _G2O),
    (r"(?m)^(VERTEX|EDGE)_SE2", "g2o pose graph in 2D, which has headings but no 3D rotations"),
    (r'(?m)^"?loopIteration\b(?!.*\bheading\b).*rcCommand', _BETAFLIGHT),
)
"""Tabular formats, which are rejected only if the user has not specified the layout."""

_MAVLINK_TLOG = re.compile(rb"(?s)\0[\x04-\x08].{6}[\xfd\xfe]")  # epoch microseconds, then a packet marker
_YAML_LINE = re.compile(r"\s*(- |[\w/]+:(\s|$))")
_YAML_KEY = re.compile(r"(?m)^[ -]*\w+:(\s|$)")


def _create_format_error(description: str) -> RotationError:
    return RotationError(f"Unsupported format: {description}")


def reject_unsupported_binary(head: bytes) -> None:
    """Raise `RotationError` if `head`, the start of a file, has the magic number of an unsupported format."""
    if _MAVLINK_TLOG.match(head):
        raise _create_format_error("MAVLink telemetry log. Export ATTITUDE as CSV with mavlogdump.py")
    for magic_number, description in _MAGIC_NUMBERS:
        if head.startswith(magic_number):
            raise _create_format_error(description)


def reject_unsupported_text(head: str, has_explicit_layout: bool) -> None:
    """Raise `RotationError` if `head`, the start of a text file, matches an unsupported format."""
    if not has_explicit_layout:
        for pattern, description in _TABLE_SIGNATURES:
            if re.search(pattern, head):
                raise _create_format_error(description)
    for pattern, description in _TEXT_SIGNATURES:
        if re.match(pattern, head):
            raise _create_format_error(description)
    lines = [line for line in head.splitlines() if line.strip(" -") and not line.startswith("#")]
    yaml_line_count = sum(bool(_YAML_LINE.match(line)) for line in lines)
    if 2 * yaml_line_count > len(lines) and _YAML_KEY.search(head):
        raise _create_format_error(f"YAML. {_EXPORT_CSV}")
