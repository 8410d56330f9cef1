"""The operators that keyframe an existing gallery and play its animation once, slowly."""

import time
from typing import Any

import bpy
import numpy as np
from bpy.props import BoolProperty, IntProperty
from bpy.types import Context, Event, Operator

from ...blender.settings import get_settings
from ...blender.timeline import get_time_stretch
from ...blender.unkeyed_values import change_frame, find_unkeyed_values
from ...core.conventions import get_convention
from ...core.diagnostics import RotationError, create_warning
from ...core.formatting import format_name_list
from ...ui.base import OperatorResult
from .animation import (
    DURATION_FRAMES,
    animate_gallery,
    get_animation_start_time,
    get_scene_start_time,
    get_step_captions,
    seek_animation_end,
)
from .members import get_gallery_kind, get_members
from .operators import GalleryOperator, get_active_gallery
from .update import get_label_convention
from .viewport import record_frame_change

_PAUSE_SECONDS = 0.7  # before each step
_MOTION_SECONDS = 4.0  # for all steps together
_MAX_TICK_SECONDS = 0.25  # A slow redraw delays playback instead of skipping frames.

_running_operators: list[object] = []
"""The modal operator that controls playback, if any. A new one replaces it."""


def _compute_elapsed_frames(elapsed_seconds: float, step_count: int) -> int:
    """Return the number of frames played after `elapsed_seconds`, with a pause before each step."""
    times = np.cumsum([_PAUSE_SECONDS, _MOTION_SECONDS / step_count] * step_count)
    frames = np.repeat(np.linspace(0, DURATION_FRAMES, step_count + 1), 2)[1:-1]
    return int(np.interp(elapsed_seconds, times, frames))


class ROTATION_INSPECTOR_UI_OT_play_gallery(GalleryOperator):
    bl_idname = "rotation_inspector_ui.play_gallery"
    bl_label = "Play Gallery"
    bl_options = {"UNDO", "INTERNAL"}

    in_steps: BoolProperty(
        name="In Steps", description="Play heading, attitude and bank in sequence", options={"SKIP_SAVE"}
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        gallery = get_active_gallery(context)
        is_picker = gallery and get_gallery_kind(gallery) == "picker"
        message = "The model's copies are not animated. Press Add 24 Aeroplanes for an animated gallery"
        return super().poll(context) and cls.check_poll_condition(not is_picker, message)

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        gallery = get_active_gallery(context)
        if gallery and get_gallery_kind(gallery) == "two_turns":
            summary = "Play the two rotations in both orders"
        elif properties.in_steps:
            summary = "Play each orientation as three rotations: heading, attitude and bank"
        else:
            summary = "Play each orientation as one rotation about its violet axis"
        return f"{summary}.\nEsc skips to the end. Afterward, scrub in the Timeline to view any frame"

    def run(self, context: Context) -> None:
        gallery = self.get_gallery(context)
        if get_gallery_kind(gallery) == "table":
            convention = get_convention(get_label_convention(gallery) or get_settings(context).convention)
            if skipped_cells := animate_gallery(
                gallery, convention, get_scene_start_time(), in_steps=self.in_steps
            ):
                names = format_name_list([cell.name for cell in skipped_cells])
                self.report_diagnostics([create_warning(f"Skipped objects with edited animation: {names}")])
        start_time = get_animation_start_time(gallery)
        if start_time is None:
            raise RotationError(f'"{gallery.name}" has no generated animation to play')
        previous_frame = context.scene.frame_current
        seek_animation_end(gallery)
        record_frame_change(gallery, previous_frame, context.scene.frame_current)
        self.start_time = start_time
        self.step_count = len(get_step_captions(gallery))

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        result = self.execute(context)
        if "FINISHED" in result and not bpy.app.background:
            operators: Any = bpy.ops
            operators.rotation_inspector_ui.run_frames(
                "INVOKE_DEFAULT", first=self.start_time, steps=self.step_count
            )
        return result


class ROTATION_INSPECTOR_UI_OT_run_frames(Operator):
    """Modal playback. It is a separate operator, so that Play pushes its undo step before playback ends."""

    bl_idname = "rotation_inspector_ui.run_frames"
    bl_label = "Run Through the Turns"
    bl_description = "Play the gallery's animation slowly, and return to the current frame"
    bl_options = {"INTERNAL"}

    first: IntProperty(options={"HIDDEN"})  # the time of the first keyframe
    steps: IntProperty(min=1, default=1, options={"HIDDEN"})

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if context.screen.is_animation_playing:
            bpy.ops.screen.animation_cancel(restore_frame=False)
        _running_operators[:] = [self]
        self.elapsed_seconds = 0.0
        self.last_tick_time = time.monotonic()
        self.final_frame = self.displayed_frame = context.scene.frame_current
        self.timer = context.window_manager.event_timer_add(1 / 30, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> OperatorResult:
        is_interrupted = _running_operators != [self] or context.scene.frame_current != self.displayed_frame
        if is_interrupted or not get_active_gallery(context):
            self.cancel(context)
            return {"FINISHED", "PASS_THROUGH"}
        now = time.monotonic()
        self.elapsed_seconds += min(now - self.last_tick_time, _MAX_TICK_SECONDS)
        self.last_tick_time = now
        elapsed_frames = _compute_elapsed_frames(self.elapsed_seconds, self.steps)
        if elapsed_frames == DURATION_FRAMES or event.type == "ESC":
            self.show_frame(context, self.final_frame)
            self.cancel(context)
            return {"FINISHED"}
        frame = round((self.first + elapsed_frames) * get_time_stretch())
        if event.type == "TIMER" and frame != self.displayed_frame:
            self.show_frame(context, frame)
        return {"PASS_THROUGH"}

    def show_frame(self, context: Context, frame: int) -> None:
        """Jump to `frame`. Unkeyed values are read each time, since the user can edit during playback."""
        gallery = get_active_gallery(context)
        change_frame(frame, find_unkeyed_values(excluded=get_members(gallery, "cell") if gallery else ()))
        self.displayed_frame = context.scene.frame_current

    def cancel(self, context: Context) -> None:
        context.window_manager.event_timer_remove(self.timer)
        if _running_operators == [self]:
            _running_operators.clear()
