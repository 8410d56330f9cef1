"""The registry of sources: the tools whose trajectory files are recognized.

To add one, declare a `Source` and list it in `SOURCES`. `base` documents the fields, and `flight` has short
examples. Detection selects the first source in `SOURCES` whose signatures match.
"""

from collections.abc import Iterator

from ...core.diagnostics import RotationError
from ...core.formatting import join_words
from .base import HeaderInfo, Source
from .colmap import COLMAP
from .flight import AIRDATA, ARDUPILOT, MAVLINK, PX4
from .localization import HLOC, KAPTURE, REALESTATE10K
from .mocap import MOTIVE, VICON, XSENS
from .nerf import GAUSSIAN_SPLATTING, NERF, NERFSTUDIO
from .ros import ROS1, ROS2
from .slam import EUROC, KITTI, TUM
from .vision import BOP, BOP_CAMERAS, ODM, OPEN3D, OPENMVG, OPENSFM

SOURCES = {
    source.id: source
    for source in (
        *(TUM, KITTI, EUROC),
        *(COLMAP, NERF, NERFSTUDIO, GAUSSIAN_SPLATTING, OPEN3D, OPENSFM, ODM, OPENMVG, BOP, BOP_CAMERAS),
        *(KAPTURE, HLOC, REALESTATE10K),
        *(PX4, ARDUPILOT, MAVLINK, AIRDATA, ROS1, ROS2),
        *(MOTIVE, VICON, XSENS),
    )
}


def get_source(source_id: str) -> Source:
    """Return the source with `source_id`. Raise `RotationError` if there is none."""
    if source_id not in SOURCES:
        raise RotationError(f"Unknown source {source_id!r}: expected auto, {join_words(list(SOURCES), 'or')}")
    return SOURCES[source_id]


def find_matching_sources(header: HeaderInfo) -> Iterator[Source]:
    """Yield each source whose signatures match `header`, with the settings that `header` states."""
    tokens = header.collect_tokens()
    for source in SOURCES.values():
        if source.has_matching_signatures(tokens) and (configured_source := source.apply_header(header)):
            yield configured_source
