"""Frames a gallery or a cell in the part of a 3D View that no toolbar covers."""

from typing import Any

import bpy
import numpy as np
from mathutils import Quaternion, Vector

from ...core.arrays import Array
from .layout import GalleryKind, get_view_rotation, get_viewer_direction

# These are in pixels at a UI scale of 1.
DERIVATION_PANEL_HEIGHT = 96
_COLLAPSED_REDO_PANEL_HEIGHT = 30
_NAVIGATION_GIZMO_WIDTH = 38
_VIEW_NAME_HEIGHT = 44

_CLOSE_UP_EXTENT = 1.55  # in units of the cell size
_CLOSE_UP_SIDE_OFFSET = 0.45  # the tangent of the viewing azimuth
_VIEWPORT_SENSOR_WIDTH = 72  # mm


def get_main_region(area: Any) -> Any:
    """Return the region of `area` that shows the scene. In quad view, this is the one that can orbit."""
    return [region for region in area.regions if region.type == "WINDOW"][-1]


def get_unobstructed_bounds(area: Any) -> tuple[Array, Array]:
    """Return the bounds of the part of the main region of `area` that no toolbar or header covers.

    The result is the lower left and the upper right corner, in pixels.
    """
    main_region = get_main_region(area)
    lower = np.zeros(2)
    upper = np.array([main_region.width, main_region.height], float)
    for region in area.regions:
        if region.type in ("TOOLS", "UI", "HEADER", "TOOL_HEADER") and min(region.width, region.height) > 1:
            axis = 0 if region.type in ("TOOLS", "UI") else 1
            start = (region.x - main_region.x, region.y - main_region.y)[axis]
            if region.alignment in ("LEFT", "BOTTOM"):
                lower[axis] = max(lower[axis], start + (region.width, region.height)[axis])
            else:
                upper[axis] = min(upper[axis], start)
    return lower, upper


def get_cell_size(cell: Any) -> float:
    """Return the cell size of the gallery that contains `cell`, including the current world scale."""
    return float(10 * cell.empty_display_size * max(cell.matrix_world.to_scale()[:]))


def frame_grid(area: Any, top_left: Vector, bottom_right: Vector, kind: GalleryKind = "table") -> None:
    """Fit the 3D View `area` to the grid between the world positions `top_left` and `bottom_right`."""
    rotation = get_view_rotation(kind)
    extent = np.abs((rotation.inverted() @ (bottom_right - top_left))[:2])
    _frame_rectangle(area, (top_left + bottom_right) / 2, extent, rotation, kind)


def frame_cell(area: Any, cell: Any, kind: GalleryKind) -> None:
    """Fit the 3D View `area` to `cell`.

    If `kind` is "table", the view is offset to the left or right, whichever foreshortens the cell's rotation
    axis less.
    """
    direction = get_viewer_direction(kind)
    if kind == "table":
        axis = cell.matrix_world.to_quaternion().axis
        candidates = [direction + Vector((sign * _CLOSE_UP_SIDE_OFFSET, 0, 0)) for sign in (-1, 1)]
        direction = min(candidates, key=lambda candidate: round(abs(candidate.dot(axis)), 3))
    extent = np.full(2, _CLOSE_UP_EXTENT * get_cell_size(cell))
    _frame_rectangle(area, cell.matrix_world.translation, extent, direction.to_track_quat("Z", "Y"), kind)


def _frame_rectangle(
    area: Any, center: Vector, extent: Array, rotation: Quaternion, kind: GalleryKind
) -> None:
    """Set an orthographic view with `rotation` that fits `extent`, a width and height, around `center`."""
    space = area.spaces[0]
    region = get_main_region(area)
    region_size = np.maximum([region.width, region.height], 1)
    ui_scale = bpy.context.preferences.system.ui_scale or 1
    bottom_margin = DERIVATION_PANEL_HEIGHT if kind == "table" else _COLLAPSED_REDO_PANEL_HEIGHT
    lower, upper = get_unobstructed_bounds(area)
    lower = lower + np.multiply((0, bottom_margin), ui_scale)
    upper = upper - np.multiply((_NAVIGATION_GIZMO_WIDTH, _VIEW_NAME_HEIGHT), ui_scale)
    units_per_pixel = float(np.max(extent / np.maximum(upper - lower, region_size / 3)))

    view = space.region_3d
    view.is_orthographic_side_view = False
    view.view_rotation = rotation
    view.view_perspective = "ORTHO"
    view.view_distance = units_per_pixel * region_size.max() * space.lens / _VIEWPORT_SENSOR_WIDTH
    center_offset = Vector([*(region_size - lower - upper) / 2 * units_per_pixel, 0])
    view.view_location = center + rotation @ center_offset
