"""The viewport overlay: the axis, the swept arc, and the axes before and after the rotation."""

import numpy as np
from bpy.types import Context

from ...blender.custom_properties import is_cell
from ...blender.roles import get_role
from ...blender.settings import get_settings
from ...blender.targets import get_owner_object
from ...core.formatting import format_angle
from ...ui.base import TAB_NAME, tag_redraw
from ...ui.drawing import DrawLayer, get_view_3d
from ...ui.subject import get_subject
from ...ui.widgets import uses_degrees
from ..gallery.framing import get_cell_size
from ..gallery.members import find_gallery
from . import preview
from .canvas import RotationCanvas

# Fractions of the size of a gallery cell.
_CELL_RADIUS = 0.85
_CELL_AXIS_LENGTH = 0.55  # Prevents the axis labels from overlapping the airplane model.

_tab_states: dict[int, bool] = {}
"""Whether the Rotation tab was open at the last sidebar redraw, by area pointer."""


def _is_tab_open(context: Context) -> bool:
    sidebars = [region for region in context.area.regions if region.type == "UI"]
    return get_view_3d(context).show_region_ui and sidebars[0].active_panel_category == TAB_NAME


def _redraw_on_tab_change(context: Context) -> None:
    """Redraw the viewport when the Rotation tab opens or closes, since Blender redraws only the sidebar."""
    area_pointer = context.area.as_pointer()
    is_open = _is_tab_open(context)
    if _tab_states.get(area_pointer, False) != is_open:
        _tab_states[area_pointer] = is_open
        tag_redraw(context, "WINDOW")


def _is_overlay_visible(context: Context) -> bool:
    """Return True if the overlay should be drawn. It is never drawn while a preview is running.

    If the user has enabled Show in Viewport explicitly, there is no other condition. With the default
    setting, the Rotation tab must be open and there must be an active object, which in Object Mode must be
    selected.
    """
    if preview.is_running():
        return False
    if get_settings(context).is_property_set("overlay"):
        return True
    active = context.view_layer.objects.active
    return bool(_is_tab_open(context) and active and (active.select_get() or context.mode != "OBJECT"))


def _draw_overlay(context: Context) -> None:
    subject = get_subject(context) if _is_overlay_visible(context) else None
    if not subject or subject.is_copy:
        return
    decomposition = subject.decomposition
    axes = subject.reference_axes
    obj = get_owner_object(subject.target)
    if not (np.isfinite(axes).all() and obj.visible_get(viewport=get_view_3d(context))):
        return
    canvas = RotationCanvas(context, subject.origin, axes)
    if not canvas.is_origin_in_front:
        return
    label = format_angle(decomposition.angle, uses_degrees(context), 2)
    if get_role(obj) != "cell" or not find_gallery(context.scene, obj):
        canvas.draw_rotation(decomposition.axis, decomposition.angle, label)
    elif not is_cell(obj):  # The Two Turns gallery has labeled axes of its own.
        canvas.draw_swept_arc(decomposition.axis, decomposition.angle, label)
    elif _CELL_RADIUS * get_cell_size(obj) > canvas.unit_length:
        # For a cell that is small on screen, its own arrow and label are sufficient.
        canvas.unit_length = _CELL_AXIS_LENGTH * get_cell_size(obj)
        canvas.draw_rotation(decomposition.axis, decomposition.angle, label)


LAYER = DrawLayer("overlay", _draw_overlay)
TAB_WATCHER = DrawLayer("overlay", _redraw_on_tab_change, region="UI")


def sync_draw_handlers() -> None:
    """Install or remove the draw handlers to match the Show in Viewport setting."""
    for layer in (LAYER, TAB_WATCHER):
        layer.sync_with_settings()
