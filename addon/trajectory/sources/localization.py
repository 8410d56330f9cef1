"""Visual localization formats: kapture, hloc results and RealEstate10K. All store world-to-camera poses.

Their rows resemble camera-to-world formats, so each signature checks every line of the sample.
"""

import math
import re
from collections.abc import Sequence

from ...core.representations import ROW_MAJOR, SCALAR_FIRST
from .base import RotationColumns, Source, TimeField

_KAPTURE_COLUMNS = "timestamp device_id qw qx qy qz tx ty tz"
_IMAGE_NAME = re.compile(r"(?i).+\.(jpe?g|png|ppm|pgm|bmp|tiff?|webp|heic|exr)")
_NORM_TOLERANCE = 2e-3


def _parse_floats(cells: Sequence[str]) -> list[float]:
    """Return `cells` as floats, or an empty list if any of them is not a number."""
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return []


def _is_majority(matches: Sequence[bool]) -> bool:
    """Return True if most `matches` are true. The reader reports the few malformed rows later."""
    return 2 * sum(matches) > len(matches)


def _is_kapture(lines: Sequence[str]) -> bool:
    """Return True if `lines` are in the kapture format.

    They must have either kapture's comment with the column names, or its version comment followed by rows of
    timestamp, device and pose.
    """
    comments = [line.strip("# ") for line in lines if line.startswith("#")]
    if any(comment.replace(",", " ").split() == _KAPTURE_COLUMNS.split() for comment in comments):
        return True
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    return lines[0].startswith("# kapture format") and _is_majority(
        [len(cells) == 9 and cells[0].strip().isdecimal() for cells in rows]
    )


def _is_hloc_row(line: str) -> bool:
    name, *cells = line.split()
    values = _parse_floats(cells)
    if len(values) != 7 or not _IMAGE_NAME.fullmatch(name):
        return False
    return abs(math.hypot(*values[:4]) - 1) < _NORM_TOLERANCE


def _is_hloc(lines: Sequence[str]) -> bool:
    """Return True if most `lines` hold an image name, a unit quaternion and a translation.

    The first line must match too, because hloc writes no header or comment.
    """
    return _is_hloc_row(lines[0]) and _is_majority([_is_hloc_row(line) for line in lines])


def _is_realestate_row(line: str) -> bool:
    values = _parse_floats(line.split())
    if len(values) != 19:
        return False
    timestamp, fx, fy, cx, cy, *distortion = values[:7]
    has_normalized_intrinsics = fx > 0 and fy > 0 and 0 < cx < 1 and 0 < cy < 1
    return timestamp.is_integer() and has_normalized_intrinsics and not any(distortion)


def _is_realestate(lines: Sequence[str]) -> bool:
    """Return True if most `lines` hold a timestamp, six intrinsics and a 3×4 matrix, as in RealEstate10K.

    The first line may be a video URL instead.
    """
    rows = lines[1:] if len(lines[0].split()) == 1 else lines
    return bool(rows) and _is_realestate_row(rows[0]) and _is_majority(list(map(_is_realestate_row, rows)))


KAPTURE = Source(
    "kapture",
    "kapture",
    "https://github.com/naver/kapture/blob/main/kapture_format.adoc",
    text_signature=_is_kapture,
    headerless_layouts=(_KAPTURE_COLUMNS,),
    rotation_columns=(RotationColumns("qw qx qy qz", SCALAR_FIRST),),
    position_columns="tx ty tz",
    body_columns=("device_id",),
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
)

HLOC = Source(
    "hloc",
    "hloc",
    "https://github.com/cvg/Hierarchical-Localization",
    text_signature=_is_hloc,
    headerless_layouts=("name qw qx qy qz tx ty tz",),
    rotation_columns=(RotationColumns("qw qx qy qz", SCALAR_FIRST),),
    position_columns="tx ty tz",
    body_columns=(),
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
)

REALESTATE10K = Source(
    "realestate10k",
    "RealEstate10K",
    "https://google.github.io/realestate10k/download.html",
    text_signature=_is_realestate,
    headerless_layouts=("timestamp ? ? ? ? ? ? r11 r12 r13 tx r21 r22 r23 ty r31 r32 r33 tz",),
    rotation_columns=(RotationColumns("r11 r12 r13 r21 r22 r23 r31 r32 r33", ROW_MAJOR),),
    position_columns="tx ty tz",
    time_columns=(TimeField("timestamp", "microseconds"),),
    convention="opencv",
    has_fixed_up_axis=False,
    direction="world_to_camera",
    target_kind="camera",
)
