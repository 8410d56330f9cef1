"""Drawing of axes, arcs and labels around a 3D point, at a constant size on screen."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from bpy.types import Context
from numpy.typing import ArrayLike

from ...core.arcs import compute_swept_arc
from ...core.arrays import Array
from ...core.conversions import matrix_from_axis_angle
from ...ui.drawing import Canvas

ARC_COLOR = (1.0, 0.85, 0.25)

_ROTATION_AXIS_COLOR = (0.85, 0.55, 1.0)
_OUTLINE_COLOR = (0, 0, 0, 0.45)
_ARC_RADIUS = 0.72
_FONT_SIZE = 14
_UNIT_PIXELS = 150  # At a UI scale of 1.
_MIN_OVERLAP_COSINE = 0.998  # Above this, the rotation axis would overlap the label of a coordinate axis.


class RotationCanvas(Canvas):
    """A canvas for 3D points in a local coordinate frame. Colors are RGB, and angles are in radians.

    Attributes:
        axis_colors: The theme color of "X", "Y" and "Z".
        region_size: The (width, height) of the region in pixels.
        is_origin_in_front: False if the origin is behind the viewer, where it cannot be projected.
        unit_pixels: The default on-screen size of one local unit.
        unit_length: The world-space length of one local unit. Assign to it to resize the drawing.
    """

    def __init__(self, context: Context, origin: Array, axes: Array) -> None:
        """`origin` (3,) and the columns of `axes` (3, 3) define the coordinate frame in world space."""
        super().__init__(context)
        view = context.region_data
        theme = context.preferences.themes[0].user_interface
        self.axis_colors = {"X": theme.axis_x[:], "Y": theme.axis_y[:], "Z": theme.axis_z[:]}
        self.region_size = np.array([context.region.width, context.region.height])

        clip_from_world = np.array(view.perspective_matrix)
        self._clip_origin = clip_from_world @ [*origin, 1]
        self._clip_axes = clip_from_world[:, :3] @ axes
        origin_w = self._clip_origin[3]
        self.is_origin_in_front = origin_w > 0
        self.unit_pixels = _UNIT_PIXELS * self.scale
        self.unit_length = 2 * self.unit_pixels * origin_w / (self.region_size[0] * view.window_matrix[0][0])

    def project_points(self, points: ArrayLike) -> Array:
        """Return the (n, 2) pixel coordinates of the (n, 3) local `points`."""
        clip_points = self._clip_origin + self.unit_length * np.asarray(points) @ self._clip_axes.T
        device_points = clip_points[:, :2] / np.maximum(clip_points[:, 3:], 1e-9)
        pixels: Array = (device_points + 1) * self.region_size / 2
        return pixels

    def draw_polyline(self, points: ArrayLike, color: Sequence[float], width: float) -> None:
        """Draw a line through `points`, with a dark outline for contrast on any background."""
        pixels = self.project_points(points)
        self.draw_line(pixels, _OUTLINE_COLOR, width + 2)
        self.draw_line(pixels, (*color, 1), width)

    def draw_arrow(self, points: Array, color: Sequence[float], width: float) -> None:
        """Draw a line through `points`, with an arrowhead at the last point."""
        if len(points) < 2:
            return
        self.draw_polyline(points, color, width)
        previous, tip = self.project_points(points[-2:])
        length = np.linalg.norm(tip - previous)
        if length > 1e-3:
            tangent = (tip - previous) / length * 2.2 * width * self.scale
            normal = np.array([-tangent[1], tangent[0]])
            base = tip - 1.4 * tangent
            self.fill_triangles([tip + tangent, base + normal, base - normal], (*color, 1))

    def fill_sector(self, arc: Array, color: Sequence[float]) -> None:
        """Fill the area between the origin and the (n, 3) points of `arc` with translucent `color`."""
        center, *pixels = self.project_points([(0, 0, 0), *arc])
        if pixels:
            vertices = [vertex for segment in pairwise(pixels) for vertex in (center, *segment)]
            self.fill_triangles(vertices, (*color, 0.2))

    def draw_label(self, text: str, point: Array, color: Sequence[float]) -> None:
        self.draw_text(text, self.project_points([point])[0], color, _FONT_SIZE)

    def draw_label_outside(self, text: str, point: Array, radius: float, color: Sequence[float]) -> None:
        """Draw `text` in the direction of `point`, just outside a sphere of `radius` about the origin."""
        center, *axis_tips, pixel = self.project_points(np.vstack([np.zeros(3), np.eye(3), point]))
        # The squared lengths of three projected orthonormal vectors sum to 2.
        pixels_per_unit = np.sqrt(np.square(axis_tips - center).sum() / 2)
        direction = _normalize_offset(pixel - center)
        position = center + radius * pixels_per_unit * direction
        self.draw_text(text, position, color, _FONT_SIZE, anchor=(1 - direction) / 2)

    def draw_swept_arc(self, axis: Array, angle: float, label: str) -> None:
        """Draw the arc of a rotation by `angle` about `axis`, with the text `label`.

        The label is drawn near the midpoint of the arc. If the midpoint projects close to the origin, the
        label moves along the arc to a point that is farther from the origin on screen.
        """
        arc = _ARC_RADIUS * compute_swept_arc(axis, angle)
        self.fill_sector(arc, ARC_COLOR)
        self.draw_arrow(arc, ARC_COLOR, 2.5)
        if not len(arc):
            self.draw_label(label, 1.75 * axis, ARC_COLOR)
            return
        center = self.project_points([(0, 0, 0)])[0]
        offsets = self.project_points(arc) - center
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-6)
        midpoint_weights = 1 - 0.5 * np.linspace(-1, 1, len(arc)) ** 2
        offset = offsets[np.argmax(distances * midpoint_weights)]
        direction = _normalize_offset(offset)
        position = center + offset + 12 * self.scale * direction
        self.draw_text(label, position, ARC_COLOR, _FONT_SIZE, anchor=(1 - direction) / 2)

    def draw_rotation(self, axis: Array, angle: float, label: str) -> None:
        """Draw `axis`, the arc of `angle`, the reference axes as dashes, and the rotated axes as arrows."""
        rotated_axes = matrix_from_axis_angle(axis, angle).T
        for letter, reference_axis, rotated_axis in zip("XYZ", np.eye(3), rotated_axes, strict=True):
            color = self.axis_colors[letter]
            dashes = self.project_points(np.outer(np.linspace(0, 1, 16), reference_axis))
            self.draw_line(dashes, (*color, 0.9), 1.5, "LINES")
            self.draw_arrow(np.outer((0, 1), rotated_axis), color, 2)
            if rotated_axis @ axis > _MIN_OVERLAP_COSINE:
                self._draw_label_beside(letter, 1.16 * rotated_axis, color)
            else:
                self.draw_label(letter, 1.16 * rotated_axis, color)
        self.draw_arrow(np.outer((-0.9, 1.5), axis), _ROTATION_AXIS_COLOR, 3)
        self.draw_swept_arc(axis, angle, label)

    def _draw_label_beside(self, text: str, point: Array, color: Sequence[float]) -> None:
        """Draw `text` at `point`, offset perpendicular to the line from the origin."""
        center, pixel = self.project_points(np.outer((0, 1), point))
        x, y = _normalize_offset(pixel - center)
        self.draw_text(text, pixel + 14 * self.scale * np.array([-y, x]), color, _FONT_SIZE)


def _normalize_offset(offset: Array) -> Array:
    """Scale the pixel `offset` to unit length. A zero offset stays zero."""
    return offset / max(float(np.linalg.norm(offset)), 1e-6)
