"""Redraws a gallery's labels and arrows in screen space, so that they are sharp at any zoom.

Labels are text objects, which render well and work without the add-on. With the whole gallery in view,
however, their strokes are one pixel wide and Blender's Outline obscures them. This overlay covers each label
with the board's color, and draws its text with `blf`.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import blf
import bpy
import gpu
import numpy as np
from bpy.types import Collection, Object
from mathutils import Matrix

from ...blender.roles import get_role
from ...core.arrays import Array
from ...ui.drawing import Canvas, DrawLayer
from .animation import get_caption_at_frame
from .framing import get_cell_size
from .labels import find_font_path
from .members import get_decorations, get_galleries, get_gallery_kind, is_model_gallery
from .operators import get_active_cell
from .viewport import is_cell_framed

SCREEN_COLORS = {
    "Name": (1, 1, 1),
    "Numbers": (0.8, 0.85, 0.92),
    "Heading": (1, 0.82, 0.45),
    "Axis": (0.85, 0.58, 1),
}
"""The sRGB counterparts of the linear `meshes.COLORS`."""

_HINT_COLOR = (0.92, 0.76, 1)
_MIN_FONT_SIZE = 5  # pixels. Smaller text is illegible.
_MAX_FONT_SIZE = 48  # pixels. Larger text objects are already sharp.
_MAX_ARROW_LENGTH = 170  # pixels
_CLOSE_UP_HALF_WIDTH = 0.66  # cell sizes, from a cell's center to its neighbors
_MIN_FACING_COSINE = 0.75  # of the angle between the board's normal and the direction to the viewer
_MATRIX_ROW = re.compile(r"\[[−01 ]+]")
_QUAD_CORNERS = (0, 3, 7, 4)  # the indices of a face in `bound_box` that is parallel to the XY plane
_QUAD_TRIANGLES = (0, 1, 2, 0, 2, 3)


@contextmanager
def _load_label_font() -> Iterator[int]:
    """Load the label font, yield its `blf` ID, and unload it.

    The ID cannot be cached, because loading the preferences invalidates it.
    """
    path = find_font_path()
    yield max(0, blf.load(str(path))) if path else 0
    if path:
        blf.unload(str(path))


@lru_cache(maxsize=512)
def _measure_width_in_ems(font_id: int, text: str) -> float:
    """Return the width of the longest line of `text`, relative to the font size."""
    blf.size(font_id, 100)
    return float(max(blf.dimensions(font_id, line)[0] for line in text.split("\n")) / 100)


def _get_line_color(label: Any, line_index: int) -> tuple[float, ...]:
    materials = label.data.materials
    material_name = getattr(materials[min(line_index, 1, len(materials) - 1)], "name", "")
    return next(
        (color for part, color in SCREEN_COLORS.items() if part in material_name), SCREEN_COLORS["Name"]
    )


class DepthCanvas(Canvas):
    """A canvas whose points are (pixel x, pixel y, normalized depth), so that scene objects occlude them."""

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self._font_id = 0
        self._region_size = np.array([context.region.width, context.region.height])
        self._world_to_clip = np.array(context.region_data.perspective_matrix)
        self._viewer_direction = np.array(context.region_data.view_matrix)[2, :3]

    def project_points(self, objects: list[Any], points: Any, depth_bias: float = 0) -> Array:
        """Project local `points` of each of `objects` to the canvas.

        Args:
            objects: The n objects whose world matrices apply.
            points: Shape (n, m, 3), or (m, 3) for all objects.
            depth_bias: The distance by which to move the points toward the viewer, in Blender units.

        Returns:
            Shape (n, m, 3). Points behind the viewer are NaN.
        """
        matrices = np.array([obj.matrix_world for obj in objects])
        world = points @ matrices[:, :3, :3].transpose(0, 2, 1) + matrices[:, np.newaxis, :3, 3]
        world = world + depth_bias * self._viewer_direction
        clip = world @ self._world_to_clip[:, :3].T + self._world_to_clip[:, 3]
        projected: Array = clip[..., :3] / np.where(clip[..., 3:] > 0, clip[..., 3:], np.nan)
        projected[..., :2] = (projected[..., :2] + 1) * self._region_size / 2
        return projected

    @contextmanager
    def use_pixel_space(self) -> Iterator[None]:
        """Set up the font, a pixel projection and depth testing. All drawing must be inside this block."""
        with _load_label_font() as self._font_id, gpu.matrix.push_pop(), gpu.matrix.push_pop_projection():  # type: ignore[attr-defined]
            gpu.matrix.load_identity()
            gpu.matrix.load_projection_matrix(
                Matrix.Translation((-1, -1, 0)) @ Matrix.Diagonal((*(2 / self._region_size), 1, 1))
            )
            gpu.state.depth_test_set("LESS_EQUAL")
            gpu.state.depth_mask_set(False)
            try:
                yield
            finally:
                gpu.state.depth_test_set("NONE")

    def draw_arrows(self, arrows: list[Any]) -> None:
        """Redraw the objects `arrows` in screen space, unless they are large enough to be sharp."""
        z_ranges = np.array([[arrow.bound_box[0][2], arrow.bound_box[1][2]] for arrow in arrows])
        endpoints = z_ranges[..., np.newaxis] * (0, 0, 1)
        depth_bias = 0.05 * arrows[0].dimensions.z
        tails, tips = self.project_points(arrows, endpoints, depth_bias).transpose(1, 0, 2)
        lengths = np.linalg.norm((tips - tails)[:, :2], axis=1, keepdims=True)
        if not lengths.max() < _MAX_ARROW_LENGTH * self.scale:  # This also rejects NaN.
            return
        head_length = max(8 * self.scale, 0.125 * lengths.max())
        tangents = (tips - tails) / np.maximum(lengths, 1) * head_length
        normals = 0.4 * tangents[:, (1, 0, 2)] * (-1, 1, 0)
        shafts = np.stack([tails, tips - 0.8 * tangents], axis=1)
        bases = tips - 0.85 * tangents
        heads = np.stack([tips + 0.15 * tangents, bases + normals, bases - normals], axis=1)
        line_width = max(1.6, 0.02 * lengths.max() / self.scale)
        color = (*SCREEN_COLORS["Axis"], 1)
        self.draw_line(shafts.reshape(-1, 3), color, line_width, "LINES")
        self.fill_triangles(heads.reshape(-1, 3), color)

    def draw_labels(self, labels: list[Any], background: Sequence[float], hint: str) -> bool:
        """Draw `labels` on `background`, and `hint` after the title. Return True if any is drawn."""
        texts = [label.data.body for label in labels]
        local_bounds: Array = np.array([label.bound_box for label in labels])
        object_sizes: Array = np.array([label.data.size for label in labels])
        depth_bias = 0.1 * float(np.median(object_sizes))
        quads = self.project_points(labels, local_bounds[:, _QUAD_CORNERS], depth_bias)
        font_sizes = self._compute_font_sizes(texts, object_sizes, local_bounds, quads)
        lower, upper = quads.min(axis=1), quads.max(axis=1)
        is_on_screen = (upper[:, :2] > 0).all(axis=1) & (lower[:, :2] < self._region_size).all(axis=1)
        is_in_size_range = (font_sizes > _MIN_FONT_SIZE) & (font_sizes < _MAX_FONT_SIZE * self.scale)
        indices = np.flatnonzero(is_on_screen & is_in_size_range)
        if not len(indices):
            return False
        quads[..., 2] = lower[:, 2:]
        self._fill_quads(quads[indices], background, padding=2)
        # Text is anchored at the object's origin, because the center of its bounds depends on its glyphs.
        origins = self.project_points(labels, np.zeros((1, 3)))[:, 0]
        origins[:, 2] = lower[:, 2]
        for index in indices:
            self._draw_label(labels[index], texts[index], origins[index], round(2 * font_sizes[index]) / 2)
        title_index = object_sizes.argmax()
        if title_index in indices:
            _, y, depth = origins[title_index]
            hint_size = round(0.7 * font_sizes[title_index])
            position = (upper[title_index, 0] + 2 * hint_size, y - 0.43 * hint_size, depth)
            self._draw_string(hint, position, hint_size, _HINT_COLOR)
        return True

    def mask_around_cell(self, cell: Object, labels: list[Any], background: Sequence[float]) -> None:
        """Fill `labels`, and the region outside a square around `cell`, with the color `background`."""
        cell_size = get_cell_size(cell)
        corners = np.array([label.bound_box for label in labels])[:, _QUAD_CORNERS]
        self._fill_quads(self.project_points(labels, corners, cell_size / 20), background, padding=3)
        width, height = self._region_size
        center = self.project_points([cell], np.zeros((1, 3)))[0, 0, :2]
        pixels_per_unit = np.linalg.norm(self._world_to_clip[0, :3]) * width / 2
        half_width = _CLOSE_UP_HALF_WIDTH * cell_size * pixels_per_unit
        left, bottom = center - half_width
        right, top = center + half_width
        gpu.state.depth_test_set("NONE")
        for corner in ((left, height), (width, bottom)):
            self.draw_box((0, 0), corner, background)
        for corner in ((right, 0), (0, top)):
            self.draw_box(corner, (width, height), background)

    def _compute_font_sizes(
        self, texts: list[str], object_sizes: Array, local_bounds: Array, quads: Array
    ) -> Array:
        """Return the font size in pixels at which each of `texts` matches its text object, shape (n,)."""
        local_x: Array = local_bounds[..., 0]
        extents: Array = local_x.max(axis=1) - local_x.min(axis=1)
        local_widths: Array = extents.clip(min=1e-9)
        em_widths = [max(_measure_width_in_ems(self._font_id, text), 1e-3) for text in texts]
        ratios: Array = local_widths / object_sizes / np.array(em_widths)
        # All labels share one ratio of em size to object size, which depends on the objects' font.
        # A low quantile excludes matrix labels, whose spaces are wider.
        ratio = float(np.quantile(ratios, 0.2))
        pixel_widths: Array = quads[:, 3, 0] - quads[:, 0, 0]
        font_sizes: Array = ratio * object_sizes * pixel_widths / local_widths
        return font_sizes

    def _fill_quads(self, quads: Array, color: Sequence[float], padding: int) -> None:
        """Fill `quads`, shape (n, 4, 3), after expanding each by `padding` pixels."""
        offsets = padding * np.array([(-1, -1, 0), (-1, 1, 0), (1, 1, 0), (1, -1, 0)])
        self.fill_triangles((quads + offsets)[:, _QUAD_TRIANGLES].reshape(-1, 3), tuple(color))

    def _draw_label(self, label: Any, text: str, origin: Array, font_size: float) -> None:
        lines = text.split("\n")
        anchor = 0.5 if label.data.align_x == "CENTER" else 0
        x, center_y, depth = origin
        line_height = round(font_size * (1.2 if len(lines) > 3 else 1.35))
        first_baseline = round(center_y + line_height * (len(lines) - 1) / 2 - 0.3 * font_size)
        for line_index, line in enumerate(lines):
            y = first_baseline - line_index * line_height
            color = _get_line_color(label, line_index)
            if _MATRIX_ROW.fullmatch(line):  # Right-align the entries in fixed columns.
                for entry in re.finditer(r"−?\S", line):
                    right_edge = x + (entry.end() - 0.5) * 0.64 * font_size
                    self._draw_string(entry[0], (right_edge, y, depth), font_size, color, anchor=1)
            else:
                self._draw_string(line, (x, y, depth), font_size, color, anchor)

    def _draw_string(
        self,
        text: str,
        position: Sequence[float],
        font_size: float,
        color: Sequence[float],
        anchor: float = 0,
    ) -> None:
        """Draw one line of `text`. `anchor` is 0 for left, 0.5 for center and 1 for right alignment."""
        text = text.replace("−", "–")  # The font's minus sign is too short at small sizes.
        x, y, depth = position
        blf.size(self._font_id, font_size)
        blf.color(self._font_id, color[0], color[1], color[2], 1)
        width = blf.dimensions(self._font_id, text)[0]
        blf.position(self._font_id, round(x - anchor * width), round(y), 0)
        gpu.matrix.load_matrix(Matrix.Translation((0, 0, depth)))
        blf.draw(self._font_id, text)
        gpu.matrix.load_identity()


def iter_facing_galleries(context: Any) -> Iterator[tuple[Collection, dict[str | None, list[Object]]]]:
    """Yield each labeled gallery that faces the 3D View, with its visible, unselected decorations by role."""
    if "Gallery Name" not in bpy.data.materials:
        return
    viewer_direction = context.region_data.view_matrix[2].xyz
    for gallery in get_galleries(context.scene):
        decorations: dict[str | None, list[Object]] = {}
        for obj in get_decorations(gallery):
            if obj.visible_get(viewport=context.space_data) and not obj.select_get():
                decorations.setdefault(get_role(obj), []).append(obj)
        if "board" in decorations and "label" in decorations:
            normal = decorations["board"][0].matrix_world.transposed()[2].xyz.normalized()
            if normal.dot(viewer_direction) > _MIN_FACING_COSINE:
                yield gallery, decorations


def _get_hint(context: Any, gallery: Collection) -> str:
    """Return the caption of the current animation step of `gallery`, or else the next action to take."""
    if caption := get_caption_at_frame(gallery, context.scene.frame_current):
        return caption
    if get_gallery_kind(gallery) == "picker":
        return "Click it, then Turn Original Like This"
    if get_gallery_kind(gallery) == "two_turns":
        return "Press Play to animate"
    if is_model_gallery(gallery):
        return "Click the correctly oriented copy"
    cell = get_active_cell(context)
    if cell and cell.select_get():
        return "Press Close Up to see its cube"
    return "Click an aeroplane for details"


def _draw_overlay(context: Any) -> None:
    if not context.space_data.overlay.show_extras:  # This setting also hides the board.
        return
    for gallery, decorations in iter_facing_galleries(context):
        board_image = decorations["board"][0].data
        if not isinstance(board_image, bpy.types.Image):
            continue
        background = np.array(board_image.generated_color).tolist()
        labels = decorations["label"]
        cell = get_active_cell(context)
        is_table = get_gallery_kind(gallery) == "table"
        canvas = DepthCanvas(context)
        with canvas.use_pixel_space():
            if cell and cell.select_get() and is_table and is_cell_framed(context, cell):
                canvas.mask_around_cell(cell, labels, background)
            elif (
                canvas.draw_labels(labels, background, _get_hint(context, gallery)) and "arrow" in decorations
            ):
                canvas.draw_arrows(decorations["arrow"])


LAYER = DrawLayer("", _draw_overlay, "POST_VIEW")
