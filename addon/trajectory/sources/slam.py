"""Trajectory formats of SLAM benchmarks: TUM, KITTI and EuRoC."""

from ...core.representations import ROW_MAJOR, SCALAR_FIRST, SCALAR_LAST
from ..model import Trajectory
from .base import Destination, HeaderInfo, RotationColumns, Source, TimeField, Writer
from .row_format import build_number_format, compute_quaternions, format_lines, format_timestamps


def _write_tum(trajectory: Trajectory, destination: Destination) -> None:
    assert trajectory.time_axis
    assert trajectory.positions is not None
    timestamps = format_timestamps(trajectory.time_axis)
    quaternions = compute_quaternions(trajectory.rotations)[:, [1, 2, 3, 0]]
    lines = format_lines(f"%s {build_number_format(7)}\n", timestamps, trajectory.positions, quaternions)
    destination.open(destination.path).writelines(lines)


def _write_kitti(trajectory: Trajectory, destination: Destination) -> None:
    poses = trajectory.to_matrices()[:, :3].reshape(-1, 12)
    destination.open(destination.path).writelines(format_lines(f"{build_number_format(12)}\n", poses))


def _require_tum_columns(source: Source, header: HeaderInfo) -> Source | None:
    """Return `source` if `header` lists TUM's eight columns in order and has no other data, or else None."""
    names = " ".join(name.strip(" #").removesuffix("(s)") for name in header.names)
    cell_count = sum(bool(cell.strip()) for cell in header.first_row)
    return source if f" {source.headerless_layouts[0]} " in f" {names} " and cell_count <= 8 else None


TUM = Source(
    "tum",
    "TUM",
    "https://cvg.cit.tum.de/data/datasets/rgbd-dataset/file_formats",
    signatures=(r"timestamp(\(s\))?", "tx", "tz", "qx", "qw"),
    headerless_layouts=("timestamp tx ty tz qx qy qz qw",),
    configure=_require_tum_columns,
    rotation_columns=(RotationColumns("qx qy qz qw", SCALAR_LAST),),
    position_columns="tx ty tz",
    time_columns=(TimeField("timestamp", "seconds"),),
    convention="opencv",
    has_fixed_up_axis=False,
    target_kind="either",
    writer=Writer(_write_tum, ("times", "positions"), "poses.txt"),
)

KITTI = Source(
    "kitti",
    "KITTI",
    "https://www.cvlibs.net/datasets/kitti/eval_odometry.php",
    headerless_layouts=("r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z",),
    rotation_columns=(RotationColumns("r11 r12 r13 r21 r22 r23 r31 r32 r33", ROW_MAJOR),),
    position_columns="x y z",
    convention="opencv",
    has_fixed_up_axis=False,
    target_kind="either",
    times_file="times.txt",
    writer=Writer(_write_kitti, ("positions",), "poses.txt"),
)

EUROC = Source(
    "euroc",
    "EuRoC",
    "https://projects.asl.ethz.ch/datasets/doku.php?id=kmavvisualinertialdatasets",
    signatures=(r"q_RS_w.*", r"p_RS_R_x.*"),
    rotation_columns=(RotationColumns("q_RS_w q_RS_x q_RS_y q_RS_z", SCALAR_FIRST),),
    position_columns="p_RS_R_x p_RS_R_y p_RS_R_z",
    time_columns=(TimeField("timestamp", "nanoseconds"),),
    meters_per_unit=1,
)

EUROC_IMU_ORIENTATION = "upRight"
"""The orientation of EuRoC's IMU on the vehicle: X up and Z forward."""

EUROC_IMU_UP_VECTOR = (0.94, 0, -0.34)
"""The up vector in the frame of EuRoC's IMU during level flight."""
