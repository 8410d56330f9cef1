"""Flight controllers and drones. All use a forward-right-down body frame in a north-east-down world."""

from ...core.representations import REPRESENTATIONS, SCALAR_FIRST
from ..timestamps import infer_epoch_unit
from .base import HeaderInfo, RotationColumns, Source, TimeField


def _require_px4_timestamps(source: Source, header: HeaderInfo) -> Source | None:
    """Return `source` if `header` has PX4's integer timestamps, and otherwise None.

    This rejects other tools that use PX4's column names with epoch milliseconds, decimal seconds or JSON.
    """
    cells_by_name = dict(zip(map(str.strip, header.names), header.first_row, strict=False))
    timestamp = cells_by_name.get("timestamp", "0").strip()
    is_px4_timestamp = timestamp.isdecimal() and infer_epoch_unit(float(timestamp)) != "milliseconds"
    return source if is_px4_timestamp and not header.has_list_items else None


PX4 = Source(
    "px4",
    "PX4",
    "https://docs.px4.io/main/en/msg_docs/VehicleAttitude.html",
    signatures=("timestamp", r"q(_d)?\[0\]"),
    configure=_require_px4_timestamps,
    rotation_columns=(
        RotationColumns("q[0] q[1] q[2] q[3]", SCALAR_FIRST),
        RotationColumns("q_d[0] q_d[1] q_d[2] q_d[3]", SCALAR_FIRST),
    ),
    time_columns=(TimeField("timestamp", "microseconds"),),
    convention="ned",
    meters_per_unit=1,
)

ARDUPILOT = Source(
    "ardupilot",
    "ArduPilot",
    "https://ardupilot.org/copter/docs/logmessages.html",
    signatures=("TimeUS|TimeMS", "TimeUS|DesRoll|ErrYaw|Lng|VN"),  # TimeMS alone is too generic.
    rotation_columns=(
        RotationColumns("Q1 Q2 Q3 Q4", SCALAR_FIRST),
        RotationColumns("Roll Pitch Yaw", REPRESENTATIONS["euler_xyz_degrees"]),
    ),
    position_columns="PN PE PD",
    time_columns=(TimeField("TimeUS", "microseconds"), TimeField("TimeMS", "milliseconds")),
    body_columns=("C", "I"),  # the EKF core index and the sensor instance
    convention="ned",
    meters_per_unit=1,
)

MAVLINK = Source(
    "mavlink",
    "MAVLink",
    "https://mavlink.io/en/messages/common.html#ATTITUDE",
    signatures=("time_boot_ms", r"rollspeed|ATTITUDE(_QUATERNION)?\.\w+"),
    rotation_columns=(
        RotationColumns("q1 q2 q3 q4", SCALAR_FIRST),
        RotationColumns("roll pitch yaw", REPRESENTATIONS["euler_xyz_radians"]),
    ),
    position_columns="x y z",
    time_columns=(TimeField("time_boot_ms", "milliseconds"),),
    convention="ned",
    meters_per_unit=1,
)

AIRDATA = Source(
    "airdata",
    "Airdata",
    "https://airdata.com",
    signatures=(r"compass_heading\(degrees\)", r"pitch\(degrees\)"),
    rotation_columns=(RotationColumns("roll pitch compass_heading", REPRESENTATIONS["euler_xyz_degrees"]),),
    convention="ned",
)
