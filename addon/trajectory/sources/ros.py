"""ROS messages exported as CSV. Body frames are forward-left-up, and optical frames use OpenCV's axes."""

import re
from dataclasses import replace

from ...core.representations import SCALAR_LAST
from .base import HeaderInfo, RotationColumns, Source, TimeField

_REP_103_URL = "https://www.ros.org/reps/rep-0103.html"
_NED_SUFFIX = re.compile(r"(?i)(^|[_/])(ned|frd)$")
_SWAP_NED_AND_ENU = "y x -z"


def _apply_frame_conventions(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with the axis conventions that the ROS frame names in `header` imply.

    The suffix of `frame_id` determines the world axes, and that of `child_frame_id` the body axes. In a
    north-east-down world, a child frame with no suffix is forward-right-down.
    """
    cells = {
        name.rpartition(".")[2]: cell for name, cell in zip(header.names, header.first_row, strict=False)
    }
    parent, child = (cells.get(name, "").strip() for name in ("frame_id", "child_frame_id"))
    is_ned_world = bool(_NED_SUFFIX.search(parent))
    if "_optical" in child:
        source = replace(source, target_kind="camera", convention="opencv")
    elif is_ned_world or _NED_SUFFIX.search(child):
        source = replace(source, convention="ned")
    if is_ned_world != (source.convention == "ned"):
        source = replace(source, world_axes=_SWAP_NED_AND_ENU)
    return replace(source, has_fixed_up_axis="_optical" not in parent)


ROS1 = Source(
    "ros1",
    "ROS 1",
    _REP_103_URL,
    signatures=(r"field\..*\.w",),
    configure=_apply_frame_conventions,
    time_columns=(TimeField("field.header.stamp", "nanoseconds"), TimeField("stamp", "nanoseconds")),
    meters_per_unit=1,
)

ROS2 = Source(
    "ros2",
    "ROS 2",
    _REP_103_URL,
    signatures=(r"(.*\.)?header\.stamp\.nanosec",),
    headerless_layouts=(
        "sec nanosec frame_id x y z qx qy qz qw",  # PoseStamped
        "sec nanosec frame_id child_frame_id x y z qx qy qz qw",  # TransformStamped
        "sec nanosec frame_id x y z qx qy qz qw" + 36 * " ?",  # PoseWithCovarianceStamped
        "sec nanosec frame_id child_frame_id x y z qx qy qz qw" + 78 * " ?",  # Odometry
        "sec nanosec frame_id qx qy qz qw" + 33 * " ?",  # Imu
        "sec nanosec frame_id qx qy qz qw",  # QuaternionStamped
    ),
    configure=_apply_frame_conventions,
    rotation_columns=(RotationColumns("qx qy qz qw", SCALAR_LAST),),
    position_columns="x y z",
    time_columns=(TimeField("sec", "seconds"),),
    meters_per_unit=1,
)
