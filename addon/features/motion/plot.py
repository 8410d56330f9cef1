"""Plotting angular speeds as SVG, with one row per target."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TextIO
from xml.sax.saxutils import escape

from .speeds import SpeedProfile, compute_polyline

MARKER_COLORS = {
    "sign-flip": (1.0, 0.35, 0.35),
    "euler-jump": (1.0, 0.5, 0.85),
    "gimbal": (1.0, 0.8, 0.25),
    "pop": (0.35, 0.8, 1.0),
}
"""The RGB color of each kind of finding that occurs at a specific time."""

# Lengths in SVG user units.
_IMAGE_WIDTH = 1000
_LEFT_MARGIN = 70
_TOP_MARGIN = 44
_PLOT_WIDTH = 910
_PLOT_HEIGHT = 64
_ROW_PITCH = 112

_INVALID_XML_CHARACTER = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class PlotMarker(NamedTuple):
    """The highlighted frame range of one finding."""

    kind: str
    start: float
    end: float
    certain: bool
    tooltip: str


class Plot(NamedTuple):
    """One row of the image."""

    name: str
    frames: range
    speeds: SpeedProfile
    markers: Sequence[PlotMarker]


def _escape_text(text: str) -> str:
    return escape(_INVALID_XML_CHARACTER.sub("\ufffd", text))


def _format_color(kind: str) -> str:
    return "#" + "".join(f"{round(255 * component):02x}" for component in MARKER_COLORS[kind])


def _format_text(x: float, y: float, text: str, anchor: str = "start", fill: str = "#9aa5b5") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{fill}">{_escape_text(text)}</text>'


def _format_marker(marker: PlotMarker, frames: range, top: float) -> str:
    units_per_frame = _PLOT_WIDTH / max(1, frames[-1] - frames[0])
    start = max(marker.start, frames[0])
    end = min(marker.end, frames[-1])
    return (
        f'<rect x="{_LEFT_MARGIN + units_per_frame * (start - frames[0]) - 2:.1f}" y="{top}" '
        f'width="{units_per_frame * (end - start) + 4:.1f}" height="{_PLOT_HEIGHT}" '
        f'fill="{_format_color(marker.kind)}" opacity="{0.75 if marker.certain else 0.3}">'
        f"<title>{_escape_text(marker.tooltip)}</title></rect>"
    )


def _format_row(plot: Plot, top: float) -> list[str]:
    """Return the SVG elements of `plot`, whose upper edge is at the y coordinate `top`."""
    bottom = top + _PLOT_HEIGHT
    first_frame, last_frame = plot.frames[0], plot.frames[-1]
    points, y_limit = compute_polyline(plot.speeds, plot.frames, _PLOT_WIDTH)
    elements = [
        _format_text(_LEFT_MARGIN, top - 8, plot.name, fill="#ffffff"),
        f'<rect x="{_LEFT_MARGIN}" y="{top}" width="{_PLOT_WIDTH}" height="{_PLOT_HEIGHT}" fill="#181b22"/>',
    ]
    for fraction in (0, 0.5, 1):
        y = bottom - fraction * _PLOT_HEIGHT + 4
        elements.append(_format_text(_LEFT_MARGIN - 6, y, f"{y_limit * fraction**2:g}°", "end"))
    tick_frames = {round(first_frame + (last_frame - first_frame) * quarter / 4) for quarter in range(5)}
    for frame in sorted(tick_frames):
        x = _LEFT_MARGIN + _PLOT_WIDTH * (frame - first_frame) / max(1, last_frame - first_frame)
        elements.append(_format_text(x, bottom + 14, str(frame), "middle"))
    for marker in plot.markers:
        if marker.kind in MARKER_COLORS and marker.end >= first_frame and marker.start <= last_frame:
            elements.append(_format_marker(marker, plot.frames, top))
    coordinates = " ".join(
        f"{_LEFT_MARGIN + x * _PLOT_WIDTH:.1f},{bottom - y * _PLOT_HEIGHT:.1f}" for x, y in points.tolist()
    )
    elements.append(f'<polyline points="{coordinates}" fill="none" stroke="#e8ecf2"/>')
    return elements


def write_svg(stream: TextIO, plots: Sequence[Plot]) -> None:
    """Write `plots` to `stream` as one SVG image with a legend."""
    height = _TOP_MARGIN + _ROW_PITCH * max(1, len(plots))
    title = "Angular speed in degrees per frame, on a square-root scale. Faint markers are uncertain."
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_IMAGE_WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        f'<rect width="{_IMAGE_WIDTH}" height="{height}" fill="#23272f"/>',
        _format_text(_LEFT_MARGIN, 20, title),
    ]
    for index, kind in enumerate(MARKER_COLORS):
        elements.append(_format_text(_IMAGE_WIDTH - 330 + 85 * index, 20, kind, fill=_format_color(kind)))
    for index, plot in enumerate(plots):
        elements += _format_row(plot, _TOP_MARGIN + 12 + _ROW_PITCH * index)
    stream.write("\n".join([*elements, "</svg>", ""]))
