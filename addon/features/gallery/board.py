"""A gallery's handle (the Empty that parents it) and board (the background image behind its labels).

The board keeps the labels legible in any theme.
"""

import bpy
import numpy as np
from bpy.types import Collection, Object
from mathutils import Matrix, Vector

from ...blender.custom_properties import GALLERY_ROLE_KEY
from ...blender.geometry import get_visible_bounds
from ...core.diagnostics import RotationError
from .layout import GridLayout, get_grid_axes, get_viewer_direction
from .members import get_members

_BOARD_COLOR = (34 / 255, 38 / 255, 48 / 255, 1)
_PICKER_BOARD_COLOR = (66 / 255, 92 / 255, 138 / 255, 1)  # It contrasts with both black and gray models.
_BOARD_RESOLUTION = 100  # pixels along the longer side


def parent_to_handle(obj: Object, handle: Object) -> None:
    """Parent `obj` to `handle`, keeping its transform channels and its world transform."""
    obj.parent = handle
    obj.matrix_parent_inverse = handle.matrix_basis.inverted_safe()


def _create_background_image(layout: GridLayout) -> Object:
    """Create an image Empty behind `layout`. Blender draws it unlit, and does not render or export it."""
    top_left, bottom_right = layout.get_corners()
    axes = get_grid_axes(layout.kind)
    extent = np.abs((axes.transposed() @ (bottom_right - top_left))[:2])
    resolution = np.maximum(1, np.rint(_BOARD_RESOLUTION * extent / extent.max()))
    width, height = resolution.astype(int).tolist()
    image = bpy.data.images.new("Gallery Board", width, height)
    color = _PICKER_BOARD_COLOR if layout.kind == "picker" else _BOARD_COLOR
    image.generated_color = color  # type: ignore[assignment]

    board = bpy.data.objects.new("Gallery Board", None)
    board.empty_display_type = "IMAGE"
    board.empty_image_side = "FRONT"
    board.empty_display_size = extent.max()
    board.data = image
    board[GALLERY_ROLE_KEY] = "board"
    board.hide_select = board.hide_render = True
    board.location = (top_left + bottom_right) / 2 - get_viewer_direction(
        layout.kind
    ) * 0.9 * layout.cell_size
    board.rotation_euler = axes.to_euler()
    return board


def add_board_and_handle(collection: Collection, gallery: Collection, layout: GridLayout) -> None:
    """Add a handle Empty to `collection`, and parent the root objects of `gallery` to it.

    If `layout` has labels, also add the board, which is the background image behind them.
    """
    if layout.has_labels:
        collection.objects.link(_create_background_image(layout))
    top_left, _ = layout.get_corners()
    offset = get_grid_axes(layout.kind) @ Vector((-0.3, 0.3, 0)) * layout.cell_size
    handle = bpy.data.objects.new("Gallery Handle", None)
    handle[GALLERY_ROLE_KEY] = "handle"
    handle.show_name = True
    handle.matrix_basis = Matrix.Translation((top_left + offset)[:])
    handle.empty_display_type = "SPHERE"
    handle.empty_display_size = 0.25 * layout.cell_size
    # Rotating the gallery would invalidate its labels.
    handle.lock_rotation = (True, True, True)  # type: ignore[assignment]
    for obj in [obj for obj in gallery.all_objects if not obj.parent]:
        parent_to_handle(obj, handle)
    collection.objects.link(handle)


def get_gallery_corners(gallery: Collection) -> tuple[Vector, Vector] | None:
    """Return the current top left and bottom right corners of `gallery` in world space, or None if hidden."""
    for board in get_members(gallery, "board"):
        resolution = np.array(getattr(board.data, "size", (0, 0)))
        if board.visible_get() and resolution.all():
            x, y = resolution / resolution.max() * board.empty_display_size / 2
            return board.matrix_world @ Vector((-x, y, 0)), board.matrix_world @ Vector((x, -y, 0))
    bounds = get_visible_bounds(get_members(gallery, "cell", "copy", "label", "arrow"))
    if not len(bounds):
        return None
    lower, upper = bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)
    margin = 0.03 * max(upper - lower)
    center_y = (lower[1] + upper[1]) / 2
    top_left = Vector((lower[0] - margin, center_y, upper[2] + margin))
    bottom_right = Vector((upper[0] + margin, center_y, lower[2] - margin))
    return top_left, bottom_right


def require_gallery_corners(gallery: Collection) -> tuple[Vector, Vector]:
    """Return the result of `get_gallery_corners`, or raise RotationError if `gallery` is hidden."""
    if not (corners := get_gallery_corners(gallery)):
        raise RotationError(f'The gallery "{gallery.name}" is hidden')
    return corners
