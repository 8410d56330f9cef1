"""Motion capture systems: OptiTrack Motive, Vicon and Xsens. Their preambles state export settings."""

from dataclasses import replace

from ...core.representations import REPRESENTATIONS, ROTATION_VECTOR
from .base import HeaderInfo, RotationColumns, Source, TimeField

_METERS_PER_UNIT = {"Meters": 1, "Centimeters": 0.01, "Millimeters": 0.001}


def _apply_motive_settings(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with the "Rotation Type" and "Length Units" settings in `header` applied.

    Motive's Euler order is intrinsic, and each axis has its own column.
    """
    intrinsic_order = header.search_preamble(r"Rotation Type ([XYZ]{3})\b").lower()
    if representation := REPRESENTATIONS.get(f"euler_{intrinsic_order[::-1]}_degrees"):
        source = replace(source, rotation_columns=(RotationColumns("", representation),))
    return replace(
        source, meters_per_unit=_METERS_PER_UNIT.get(header.search_preamble(r"Length Units (\w+)"))
    )


def _apply_vicon_rate(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with the frame rate in `header`, which Vicon writes on a separate preamble line."""
    rate_text = header.search_preamble(r"(?m)^(\d+\.?\d*)$")
    return replace(source, rate=float(rate_text or 0) or None)


def _apply_xsens_coordinate_system(source: Source, header: HeaderInfo) -> Source:
    """Return `source` with the "Coordinate system" in `header` applied: ENU (the default), NED or NWU."""
    system = header.search_preamble(r"(?i)Coordinate system:\s*(NED|NWU)").upper()
    if system == "NWU":
        return replace(source, world_axes="-y x z")
    return replace(source, convention="ned") if system == "NED" else source


def _infer_xsens_time_unit(step: float) -> str:
    """Return the unit of the SampleTimeFine column, given the typical `step` between its values in ticks.

    The clock of Xsens MT sensors runs at 10 kHz, and that of Xsens DOT sensors at 1 MHz. DOT sensors never
    sample at 100 Hz, at 200 Hz or above 385 Hz, so the steps for those rates indicate an MT sensor.
    """
    return "tenths of a millisecond" if step < 2600 or step in (5000, 10000) else "microseconds"


MOTIVE = Source(
    "motive",
    "Motive",
    "https://docs.optitrack.com/motive/data-export/data-export-csv",
    signatures=("Format Version", "(Capture|Export) Frame Rate"),
    configure=_apply_motive_settings,
    convention="y_up",
)

VICON = Source(
    "vicon",
    "Vicon",
    "https://vicon-help.atlassian.net/wiki/spaces/Tracker41/pages/14320223/Exporting+data+to+CSV",
    signatures=("Sub Frame", "RX"),
    configure=_apply_vicon_rate,
    rotation_columns=(
        RotationColumns("", ROTATION_VECTOR),
        RotationColumns("", REPRESENTATIONS["rotation_vector_degrees"]),
    ),
    meters_per_unit=0.001,
)

XSENS = Source(
    "xsens",
    "Xsens",
    "https://www.movella.com/support/software-documentation",
    signatures=(
        "SampleTimeFine|PacketCounter|// ?Scenario:.*",
        "SampleTimeFine|// ?(Update Rate|Device).*|Quat_(q0|w)",
    ),
    configure=_apply_xsens_coordinate_system,
    rotation_columns=(RotationColumns("", REPRESENTATIONS["euler_xyz_degrees"]),),
    time_columns=(TimeField("SampleTimeFine", _infer_xsens_time_unit),),
)
