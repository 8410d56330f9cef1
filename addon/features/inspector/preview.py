"""The operators and timer that start and stop the rotation preview (Show the Turn and Euler Rings)."""

from contextlib import ExitStack
from typing import NamedTuple

import bpy
import numpy as np
from bpy.props import BoolProperty
from bpy.types import Context, Operator, OperatorProperties, UILayout

from ...blender.targets import get_owner_object
from ...ui.base import OperatorResult, tag_redraw
from ...ui.drawing import DrawLayer, get_view_3d
from ...ui.subject import explain_missing_subject, get_subject
from ...ui.widgets import is_narrow
from ..gallery.operators import zoom_to_active_cell
from .preview_animation import PreviewAnimation

PREVIEW_OPERATOR = "rotation_inspector_ui.show_turn"
_STOP_OPERATOR = "rotation_inspector_ui.stop_turn"
_REDRAW_INTERVAL_SECONDS = 1 / 30


class _PreviewState(NamedTuple):
    animation: PreviewAnimation
    scene_uid: int
    mode: str


_state: _PreviewState | None = None
_cleanup = ExitStack()


def is_running() -> bool:
    return _state is not None


def _is_running_in_mode(in_rings: bool) -> bool:
    return _state is not None and _state.animation.in_rings == in_rings


def _check_subject(context: Context) -> str:
    """Return the reason why the active target cannot be previewed, or "" if it can."""
    subject = get_subject(context)
    if not subject:
        return explain_missing_subject(context).rstrip(".")
    if not np.isfinite(subject.reference_axes).all():
        return f"{subject.name} is collapsed, so it has no rotation"
    if not get_owner_object(subject.target).visible_get():
        return f"{subject.name} is hidden"
    return ""


def _draw_preview(context: Context) -> None:
    if _state and _state.scene_uid == context.scene.session_uid:
        subject = get_subject(context)
        if subject and not _check_subject(context):
            _state.animation.draw(context, subject)


LAYER = DrawLayer("", _draw_preview)


def _can_continue(state: _PreviewState) -> bool:
    """Return True if a window still shows the scene of `state`, in the same mode, with a valid subject."""
    for window in bpy.context.window_manager.windows:
        if window.scene.session_uid == state.scene_uid and window.screen.areas:
            with bpy.context.temp_override(window=window):
                if bpy.context.mode == state.mode and not _check_subject(bpy.context):
                    return True
    return False


def _handle_timer() -> float | None:
    """Request a redraw and return the timer interval, or stop the preview and return None."""
    if _state and _can_continue(_state):
        tag_redraw(bpy.context, "WINDOW")
        return _REDRAW_INTERVAL_SECONDS
    stop_preview()
    return None


def _start_preview(context: Context, in_rings: bool) -> None:
    global _state
    stop_preview()
    _state = _PreviewState(PreviewAnimation(in_rings), context.scene.session_uid, context.mode)
    bpy.app.timers.register(_handle_timer)
    # Esc is a keymap item because a modal operator would suspend autosave while it runs.
    keyconfig = context.window_manager.keyconfigs.addon
    if keyconfig:
        keymap_items = keyconfig.keymaps.new("Window").keymap_items
        _cleanup.callback(keymap_items.remove, keymap_items.new(_STOP_OPERATOR, "ESC", "PRESS"))
    tag_redraw(context, "WINDOW", "UI")


def stop_preview() -> None:
    """Stop the preview, if it is running, and remove its timer and keymap item."""
    global _state
    if _state is None:
        return
    _state = None
    _cleanup.close()
    if bpy.app.timers.is_registered(_handle_timer):
        bpy.app.timers.unregister(_handle_timer)
    tag_redraw(bpy.context, "WINDOW", "UI")


class ROTATION_INSPECTOR_UI_OT_show_turn(Operator):
    bl_idname = PREVIEW_OPERATOR
    bl_label = "Show the Turn"
    bl_description = (
        "Animate a ghost of the active object or bone about the axis, from the identity to its rotation. "
        "The scene is not modified"
    )

    in_rings: BoolProperty(
        name="Euler Rings",
        description="Animate a ghost of the active object or bone through its three Euler angles, "
        "one ring at a time. In gimbal lock, two rings are aligned. The scene is not modified",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        if properties.in_rings:
            return properties.bl_rna.properties["in_rings"].description
        return cls.bl_description

    @classmethod
    def poll(cls, context: Context) -> bool:
        reason = _check_subject(context)
        space = context.space_data
        if space and space.type == "VIEW_3D" and not get_view_3d(context).overlay.show_overlays:
            reason = reason or "Enable Show Overlays in the 3D Viewport header"
        cls.poll_message_set(reason)
        return not reason

    def execute(self, context: Context) -> OperatorResult:
        if _is_running_in_mode(self.in_rings):
            stop_preview()
        else:
            zoom_to_active_cell(context)  # Otherwise the drawing would cover the neighboring cells.
            _start_preview(context, self.in_rings)
        return {"FINISHED"}


class ROTATION_INSPECTOR_UI_OT_stop_turn(Operator):
    bl_idname = _STOP_OPERATOR
    bl_label = "Stop Showing the Turn"
    bl_description = "Stop the rotation preview"
    bl_options = {"INTERNAL"}

    def execute(self, context: Context) -> OperatorResult:
        stop_preview()
        return {"FINISHED"}


def draw_preview_buttons(layout: UILayout, context: Context) -> None:
    container = layout.column(align=True) if is_narrow(context) else layout.split(factor=0.55, align=True)
    for text, in_rings in (("Show the Turn", False), ("Euler Rings", True)):
        is_active = _is_running_in_mode(in_rings)
        container.operator(
            PREVIEW_OPERATOR, text=text, icon="PAUSE" if is_active else "PLAY", depress=is_active
        ).in_rings = in_rings
