"""The viewport plot of the active target's angular speed, with its findings and the current frame."""

from functools import lru_cache, partial
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Context, Object

from ...blender.targets import Target, get_active_target, get_owner_object
from ...blender.timeline import get_scene_frames
from ...core.arrays import Array
from ...ui.drawing import Canvas, DrawLayer, get_view_3d
from ..gallery.derivation_overlay import get_selected_aeroplane
from .detection import analyze_keyframes, needs_sampling
from .fingerprint import compute_fingerprint
from .messages import KIND_INFO
from .plot import MARKER_COLORS
from .search import compute_speeds, get_frame_span
from .speeds import SpeedProfile, compute_polyline
from .state import (
    TargetKey,
    get_active_row_index,
    get_revision,
    get_row_animation,
    get_target_key,
    is_result_stale,
    state,
)
from .tracks import Finding, Take

# Lengths in pixels, before the UI scale.
_PLOT_HEIGHT = 96
_MARGIN = 12
_Y_AXIS_WIDTH = 44
_LINE_HEIGHT = 22

_MIN_PLOT_WIDTH = 100  # pixels
_LABEL_COLOR = (0.65, 0.7, 0.76)
_PLAYHEAD_COLOR = (0.55, 0.72, 1)
_BACKGROUND_COLOR = (0.07, 0.08, 0.1, 0.88)


class PlotData(NamedTuple):
    """The content of the viewport plot."""

    title: str
    frames: range
    points: Array  # (n, 2), in [0, 1]. If n is 0, `title` gives the reason.
    y_limit: float  # degrees per frame
    findings: list[Finding]


def _require_active_target() -> Target:
    """Return the active target, which must exist.

    The cached functions call this instead of taking a target, since a cache must not reference Blender data.
    """
    target = get_active_target(bpy.context)
    assert target
    return target


def _find_sampled_take_name(target: Target) -> str | None:
    """Return the name of the take in which the last search sampled `target`'s current motion, or None."""
    if state.animation is None:
        take_names = [""]
    else:
        bindings = Take.from_playing([target]).bindings[get_owner_object(target)]
        take_names = [binding.animation for binding in bindings]
        row_index = get_active_row_index()
        if not take_names and row_index is not None:
            take_names = [get_row_animation(row_index)]
    target_key = get_target_key(target)
    take_name = next((name for name in take_names if (name, target_key) in state.sampled_speeds), None)
    return None if take_name is None or is_result_stale() else take_name


@lru_cache(maxsize=4)
def _analyze_active_target(
    target_key: TargetKey, sampled_take_name: str | None, cache_key: object
) -> tuple[range, SpeedProfile, list[Finding]]:
    """Return the active target's frame range, angular speeds and findings.

    `cache_key` only invalidates the cache, and must change whenever the target's animation changes.
    """
    target = _require_active_target()
    take = Take.from_playing([target])
    sampled_speeds = (
        None if sampled_take_name is None else state.sampled_speeds[sampled_take_name, target_key]
    )
    findings = [
        finding.copy_without_target()
        for finding in analyze_keyframes(target, take, include_pops=sampled_speeds is None)
    ]
    if sampled_speeds is not None:
        findings += [
            finding
            for row in state.rows
            for key, finding in row
            if key == target_key and finding.kind == "pop" and sampled_take_name in ("", finding.animation)
        ]
    frames = get_frame_span(target, take, sampled_speeds)
    return frames, compute_speeds(target, take, frames, findings, sampled_speeds), findings


@lru_cache(maxsize=4)
def _create_plot(target_key: TargetKey, column_count: int, cache_key: object) -> PlotData:
    target = _require_active_target()
    sampled_take_name = _find_sampled_take_name(target)
    is_armature = isinstance(target, Object) and target.type == "ARMATURE"
    if not (needs_sampling(target) or any(Take.from_playing([target]).iter_tracks(target))):
        hint = ". To plot a bone, click a finding, or the bone in Pose Mode" if is_armature else " to plot"
        return PlotData(f"{target.name} has no rotation keyframes{hint}", range(0), np.empty((0, 2)), 0, [])
    animation_key = compute_fingerprint([target]), get_scene_frames(), state.search_count
    frames, speeds, findings = _analyze_active_target(target_key, sampled_take_name, animation_key)
    title = f"{target.name}{' (the object, not its bones)' if is_armature else ''}: degrees per frame"
    if sampled_take_name is None and needs_sampling(target):
        title += ", from its keyframes only. Press Find Flips"
    points, y_limit = compute_polyline(speeds, frames, column_count)
    visible_findings = [
        finding for finding in findings if finding.kind in MARKER_COLORS and finding.overlaps_frames(frames)
    ]
    return PlotData(title, frames, points, y_limit, visible_findings)


def get_active_plot(column_count: int) -> PlotData:
    """Return the plot of the active target's current keyframes, with sampled speeds from the last search."""
    cache_key = get_revision(), get_active_row_index()
    return _create_plot(get_target_key(_require_active_target()), column_count, cache_key)


def _get_unobstructed_range(context: Context) -> tuple[int, int]:
    """Return the left and right pixel of the part of the region between the toolbar and the sidebar."""
    region = context.region
    regions_by_type = {other.type: other for other in context.area.regions}
    toolbar, sidebar = regions_by_type["TOOLS"], regions_by_type["UI"]
    left = toolbar.x + toolbar.width - region.x
    right = sidebar.x - region.x if sidebar.width > 1 else region.width
    return max(left, 0), min(right, region.width)


class _PlotRenderer:
    """Draws `plot` in a rectangle. `origin` is its lower left corner and `size` its size, in pixels."""

    def __init__(self, canvas: Canvas, plot: PlotData, origin: Array, size: Array) -> None:
        self.canvas = canvas
        self.plot = plot
        self.origin = origin
        self.size = size
        self.first_frame = plot.frames[0]
        self.last_frame = plot.frames[-1]

    def get_pixel(self, frame: float, y: float) -> Array:
        """Return the pixel coordinates of `frame` at the fraction `y` of the plot's height."""
        x = np.clip((frame - self.first_frame) / max(1, self.last_frame - self.first_frame), 0, 1)
        pixel: Array = self.origin + self.size * (x, y)
        return pixel

    def draw_curve(self) -> None:
        """Draw the grid lines, the markers of the findings, and the speed."""
        canvas = self.canvas
        padding = np.array([2 * canvas.scale, 0])
        for y in (0, 0.5, 1):
            left, right = self.get_pixel(self.first_frame, y), self.get_pixel(self.last_frame, y)
            canvas.draw_line([left, right], (1, 1, 1, 0.12), 1)
            canvas.draw_text(f"{self.plot.y_limit * y**2:g}°", left - 3 * padding, _LABEL_COLOR, 10, (1, 0.5))
        for finding in self.plot.findings:
            color = (*MARKER_COLORS[finding.kind], 0.4 if finding.certain else 0.12)
            lower_left = self.get_pixel(finding.frame, 0) - padding
            canvas.draw_box(lower_left, self.get_pixel(finding.end, 1) + padding, color)
        canvas.draw_line(self.origin + self.size * self.plot.points, (0.92, 0.94, 0.97, 1), 1)

    def draw_frame_axis(self, current_frame: float) -> None:
        """Label the first and the last frame, and draw a playhead if `current_frame` is between them."""
        canvas = self.canvas
        has_playhead = self.first_frame <= current_frame <= self.last_frame
        get_playhead_pixel = partial(self.get_pixel, current_frame)
        for frame, anchor in ((self.first_frame, 0), (self.last_frame, 1)):
            distance = abs(self.get_pixel(frame, 0)[0] - get_playhead_pixel(0)[0])
            if not has_playhead or distance > 2.5 * _LINE_HEIGHT * canvas.scale:
                canvas.draw_text(str(frame), self.get_pixel(frame, -0.14), _LABEL_COLOR, 10, (anchor, 0.5))
        if has_playhead:
            for bottom, top in ((-0.07, 0), (1, 1.07)):
                canvas.draw_line(
                    [get_playhead_pixel(bottom), get_playhead_pixel(top)], (*_PLAYHEAD_COLOR, 1), 2
                )
            # The line is translucent, so that a peak behind it remains visible.
            canvas.draw_line([get_playhead_pixel(0), get_playhead_pixel(1)], (*_PLAYHEAD_COLOR, 0.45), 1)
            canvas.draw_text(f"{current_frame:g}", get_playhead_pixel(-0.14), _PLAYHEAD_COLOR, 11)

    def draw_header(self) -> None:
        """Draw the title, and as many right-aligned legend entries as fit beside it."""
        canvas = self.canvas
        margin = _MARGIN * canvas.scale
        title_position = self.get_pixel(self.first_frame, 1.17)
        title_end = self.origin[0] + canvas.draw_text(
            self.plot.title, title_position, (1, 1, 1), 11, (0, 0.5)
        )
        position = self.get_pixel(self.last_frame, 1.17)
        for kind in dict.fromkeys(finding.kind for finding in reversed(self.plot.findings)):
            label = KIND_INFO[kind].label
            if position[0] - canvas.measure_text(label, 11) > title_end + margin:
                position[0] -= canvas.draw_text(label, position, MARKER_COLORS[kind], 11, (1, 0.5)) + margin


def _draw_plot(context: Context) -> None:
    canvas = Canvas(context)
    margin = _MARGIN * canvas.scale
    line_height = _LINE_HEIGHT * canvas.scale
    left, right = np.add(_get_unobstructed_range(context), (margin, -margin))
    # The plot is above the collapsed redo panel.
    origin = np.array([left + _Y_AXIS_WIDTH * canvas.scale, 3 * margin + line_height])
    size = np.array([right - margin - origin[0], _PLOT_HEIGHT * canvas.scale])
    is_main_region = context.region_data == get_view_3d(context).region_3d  # Quad view has four regions.
    if not (get_active_target(context) and is_main_region) or size[0] < _MIN_PLOT_WIDTH:
        return
    if get_selected_aeroplane(context):  # The gallery's derivation overlay occupies the same area.
        return
    plot = get_active_plot(int(size[0]))
    bottom = origin[1] - line_height
    if not len(plot.points):
        canvas.draw_box((left, bottom), (right, origin[1]), _BACKGROUND_COLOR)
        canvas.draw_text(plot.title, (left + margin, bottom + line_height / 2), _LABEL_COLOR, 11, (0, 0.5))
        return
    canvas.draw_box((left, bottom), (right, origin[1] + size[1] + 1.3 * line_height), _BACKGROUND_COLOR)
    renderer = _PlotRenderer(canvas, plot, origin, size)
    renderer.draw_frame_axis(context.scene.frame_float)
    renderer.draw_curve()
    renderer.draw_header()


LAYER = DrawLayer("plot", _draw_plot)
