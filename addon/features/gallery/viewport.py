"""Points the 3D View at a gallery, and restores the previous view when the gallery is removed.

Blender's undo does not affect the view. A handler therefore tracks each gallery that was shown, and updates
the view when an operator, undo, the redo panel or the Outliner removes or restores the gallery.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Context, Object
from bpy_extras.view3d_utils import location_3d_to_region_2d

from ...blender import migrations, transaction
from ...blender.custom_properties import PREVIOUS_VIEW_KEY
from ...blender.geometry import get_visible_bounds
from ...blender.roles import get_role
from ...blender.targets import include_descendants
from ...blender.timeline import get_time_stretch
from ...blender.unkeyed_values import change_frame, find_unkeyed_values
from .animation import DURATION_FRAMES
from .board import require_gallery_corners
from .framing import frame_cell, frame_grid, get_main_region, get_unobstructed_bounds
from .members import get_gallery_kind, get_members
from .update import remove_gallery

View = dict[str, Any]
"""The values of `_VIEW_PROPERTIES`, by name."""

_VIEW_PROPERTIES = (
    "view_rotation",
    "view_location",
    "view_distance",
    "view_perspective",
    "is_orthographic_side_view",
)


@dataclass
class _ViewState:
    """The view, selection and frame from before a gallery was shown. Objects are stored by `session_uid`."""

    space_address: int  # the pointer of the 3D View, or 0 for a gallery that was loaded from a file
    previous_view: View
    gallery_view: View = field(default_factory=dict)
    selected_uids: list[int] = field(default_factory=list)
    active_uid: int = 0
    previous_frame: int = 0
    end_frame: int = 0  # the frame to which the gallery's animation jumped
    close_up: tuple[int, float] = (0, 0)  # the cell and the view distance of the last close-up
    gallery_exists: bool = True


_view_states: dict[int, _ViewState] = {}
"""The states by the gallery's `session_uid`, which undo preserves, from oldest to newest."""


def filter_in_view_layer(context: Context, objects: Iterable[Object]) -> list[Object]:
    """Return the `objects` that are in the current view layer."""
    layer_objects = set(context.view_layer.objects)
    return [obj for obj in objects if obj in layer_objects]


def select_only(context: Context, objects: Sequence[Object]) -> None:
    """Select exactly `objects`, and activate the first. If there are none, the active object is unchanged."""
    transaction.save_selection()
    for obj in context.selected_objects:
        obj.select_set(False)
    selectable = filter_in_view_layer(context, objects)
    for obj in selectable:
        obj.select_set(True)
    if selectable:
        context.view_layer.objects.active = selectable[0]


def _read_view(space: Any) -> View:
    values = {name: getattr(space.region_3d, name) for name in _VIEW_PROPERTIES}
    return {
        name: value if isinstance(value, str | float | bool) else value[:] for name, value in values.items()
    }


def _apply_view(space: Any, view: View) -> None:
    if view:
        space.region_3d.is_orthographic_side_view = False
    for name in _VIEW_PROPERTIES:
        if name in view:
            setattr(space.region_3d, name, view[name])
    migrations.restore_legacy_viewport_settings(space, view)


def _iter_view_3d_spaces(screens: Iterable[Any]) -> Iterator[Any]:
    """Yield the 3D Views of `screens`, from largest to smallest."""
    areas = [area for screen in screens for area in screen.areas if area.type == "VIEW_3D"]
    for area in sorted(areas, key=lambda area: -area.width * area.height):
        yield area.spaces[0]


def _find_space(address: int) -> Any:
    """Return the 3D View at `address` if it still exists, or else the largest visible one, or None."""
    for space in _iter_view_3d_spaces(bpy.data.screens):
        if space.as_pointer() == address:
            return space
    return next(_iter_view_3d_spaces(window.screen for window in bpy.context.window_manager.windows), None)


def _get_current_space(context: Context) -> Any:
    """Return the 3D View of `context`, or None in any other editor."""
    return context.space_data if context.area and context.area.type == "VIEW_3D" else None


def show_gallery(context: Context, gallery: Collection) -> None:
    """Frame `gallery` in the current 3D View, if any. The first call saves the previous view."""
    if not (space := _get_current_space(context)):
        return
    top_left, bottom_right = require_gallery_corners(gallery)
    for handle in filter_in_view_layer(context, get_members(gallery, "handle")):
        handle.hide_set(True)  # Blender draws a relationship line from each child to a visible parent.
    if space.local_view:
        for obj in filter_in_view_layer(context, gallery.all_objects):
            obj.local_view_set(space, True)
    if gallery.session_uid not in _view_states:
        previous_view = _read_view(space)
        gallery[PREVIOUS_VIEW_KEY] = previous_view
        _view_states[gallery.session_uid] = _ViewState(space.as_pointer(), previous_view)
    frame_grid(context.area, top_left, bottom_right, get_gallery_kind(gallery))
    _view_states[gallery.session_uid].gallery_view = _read_view(space)


def show_cell(context: Context, gallery: Collection, cell: Object) -> None:
    """Frame `cell` of `gallery` in the current 3D View, if any."""
    if space := _get_current_space(context):
        show_gallery(context, gallery)  # This saves the view to restore.
        frame_cell(context.area, cell, get_gallery_kind(gallery))
        _view_states[gallery.session_uid].close_up = cell.session_uid, space.region_3d.view_distance


def is_cell_framed(context: Context, cell: Object) -> bool:
    """Return True if `show_cell` framed `cell`, and the view distance has not changed since."""
    close_up = cell.session_uid, _get_current_space(context).region_3d.view_distance
    return any(state.close_up == close_up for state in _view_states.values())


def is_zoomed_in(context: Context, gallery: Collection) -> bool:
    """Return True if the view distance is less than half of the distance that frames `gallery`."""
    space = _get_current_space(context)
    state = _view_states.get(gallery.session_uid)
    gallery_distance = state.gallery_view.get("view_distance", 0) if state else 0
    return bool(space and space.region_3d.view_distance < gallery_distance / 2)


def enter_gallery(
    context: Context, gallery: Collection, selection: Sequence[Object], previous_frame: int
) -> None:
    """Show the new `gallery`, and clear the selection, which is now off screen.

    `selection`, the active object and `previous_frame` are saved for `leave_gallery`.
    """
    active = context.view_layer.objects.active
    context.view_layer.objects.active = None
    select_only(context, [])
    show_gallery(context, gallery)
    if state := _view_states.get(gallery.session_uid):
        state.selected_uids = [obj.session_uid for obj in selection]
        state.active_uid = active.session_uid if active else 0
        state.previous_frame = previous_frame
        state.end_frame = context.scene.frame_current


def record_frame_change(gallery: Collection, previous_frame: int, end_frame: int) -> None:
    """Record that the animation of `gallery` moved the scene from `previous_frame` to `end_frame`.

    Only the first such change is recorded. `leave_gallery` reverts it.
    """
    state = _view_states.get(gallery.session_uid)
    if state and state.previous_frame == state.end_frame:
        state.previous_frame = previous_frame
        state.end_frame = end_frame


@bpy.app.handlers.persistent  # type: ignore[untyped-decorator]
def sync_views(*_: object) -> None:
    """Restore the previous view for each removed gallery, and the gallery view for each restored one."""
    if not _view_states:
        return
    existing_uids = {collection.session_uid for collection in bpy.data.collections}
    entries = list(_view_states.items())
    for index, (uid, state) in reversed(list(enumerate(entries))):
        if state.gallery_exists == (uid in existing_uids):
            continue
        state.gallery_exists = uid in existing_uids
        if not (space := _find_space(state.space_address)):
            continue
        newer_states = [
            other
            for _, other in entries[index + 1 :]
            if other.gallery_exists and other.space_address == state.space_address
        ]
        if state.gallery_exists:
            _apply_view(space, state.gallery_view)
        elif newer_states:
            # The next gallery's saved view shows the removed gallery, so replace it with the view and
            # selection that were saved for the removed gallery.
            successor = newer_states[0]
            successor.previous_view = state.previous_view
            successor.selected_uids = state.selected_uids
            successor.active_uid = state.active_uid
            _apply_view(space, newer_states[-1].gallery_view)
        else:
            state.gallery_view = state.gallery_view or _read_view(space)
            _apply_view(space, state.previous_view)


def _load_stored_view(gallery: Collection) -> None:
    """Start tracking `gallery` if it stores a previous view and is not tracked yet."""
    stored_view = gallery.get(PREVIOUS_VIEW_KEY)
    if gallery.session_uid not in _view_states and hasattr(stored_view, "to_dict"):
        previous_view = migrations.upgrade_stored_view(stored_view.to_dict())
        _view_states[gallery.session_uid] = _ViewState(space_address=0, previous_view=previous_view)


def clear_view_state() -> None:
    """Stop tracking all galleries."""
    _view_states.clear()


def load_view_state() -> None:
    """Start tracking the galleries of a newly opened file."""
    clear_view_state()
    for collection in sorted(bpy.data.collections, key=lambda collection: collection.session_uid):
        _load_stored_view(collection)


def _frame_objects(region_3d: Any, roots: Sequence[Object]) -> None:
    """Fit `roots` and their descendants into `region_3d`, keeping the view rotation."""
    bounds = get_visible_bounds(include_descendants(roots))
    if len(bounds):
        lower, upper = bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)
        region_3d.view_location = (lower + upper) / 2
        region_3d.view_distance = 2 * np.linalg.norm(upper - lower)
        if region_3d.view_perspective == "CAMERA":
            region_3d.view_perspective = "PERSP"


def ensure_in_view(context: Context, obj: Object) -> None:
    """Frame `obj` in the current 3D View, unless its origin is already on screen."""
    if not (space := _get_current_space(context)):
        return
    lower, upper = get_unobstructed_bounds(context.area)
    pixel = location_3d_to_region_2d(get_main_region(context.area), space.region_3d, obj.location)
    if pixel is None or not ((lower < pixel[:]) & (upper > pixel[:])).all():
        _frame_objects(space.region_3d, [obj])


def leave_gallery(context: Context, gallery: Collection, roots: Sequence[Object] = ()) -> list[Object]:
    """Remove `gallery` when the transaction commits, and restore the view, frame and selection.

    If `roots` is not empty, those objects are selected and framed instead of the previous selection. Return
    the objects that will be deleted.
    """
    _load_stored_view(gallery)
    removed_objects = remove_gallery(context.scene, gallery)
    transaction.on_commit(partial(_restore_context, context, _view_states.get(gallery.session_uid), roots))
    return removed_objects


def _restore_context(context: Context, state: _ViewState | None, roots: Sequence[Object]) -> None:
    space = _get_current_space(context)
    if state and space:
        state.space_address = state.space_address or space.as_pointer()
    sync_views()
    if state and state.previous_frame != state.end_frame:
        frames_until_end = state.end_frame - context.scene.frame_current
        is_within_animation = 0 <= frames_until_end <= DURATION_FRAMES * get_time_stretch() + 1
        if is_within_animation:
            change_frame(state.previous_frame, find_unkeyed_values())
    if roots:
        select_only(context, roots)
        if space:
            _frame_objects(space.region_3d, roots)
    elif state and not (context.selected_objects or context.view_layer.objects.active):
        objects_by_uid = {obj.session_uid: obj for obj in context.view_layer.objects if not get_role(obj)}
        select_only(context, [objects_by_uid[uid] for uid in state.selected_uids if uid in objects_by_uid])
        context.view_layer.objects.active = objects_by_uid.get(state.active_uid)
