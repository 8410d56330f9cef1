"""The grid layout of each kind of gallery, and unoccupied positions for new objects."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import bpy
import numpy as np
from mathutils import Matrix, Quaternion, Vector

from ...blender.geometry import get_visible_bounds

GalleryKind = Literal["table", "picker", "two_turns"]


class _GridSpec(NamedTuple):
    """The dimensions of a grid, in units of the cell size."""

    row_count: int
    column_count: int
    pitch: tuple[float, float]  # horizontal, vertical
    margins: tuple[float, float, float, float]  # left, top, right, bottom, from the outer cells' centers


_GRID_SPECS: dict[GalleryKind, _GridSpec] = {
    "table": _GridSpec(6, 4, pitch=(3.2, 1.42), margins=(1.85, 1.86, 2.81, 0.75)),
    "picker": _GridSpec(4, 6, pitch=(1.6, 1.52), margins=(0.95, 1.15, 0.9, 0.88)),
    "two_turns": _GridSpec(1, 2, pitch=(2, 1), margins=(1.05, 1.35, 1.05, 1.35)),
}
_UNLABELED_COLUMN_PITCH = 1.45
_VIEWER_DIRECTIONS: dict[GalleryKind, tuple[float, float, float]] = {
    "table": (0, -1, 0.36),  # An elevated front view keeps the rows horizontal.
    "picker": (0.56, -0.72, 0.41),  # A three-quarter view is not parallel to any instance's axes.
    "two_turns": (-0.45, -0.8, 0.4),  # The opposite side shows the default rotation axes best.
}
_CLEARANCE = 3  # cell sizes, enough to keep neighboring objects out of a 16:9 render


def get_viewer_direction(kind: GalleryKind) -> Vector:
    """Return the unnormalized world direction from a gallery of `kind` to its viewer."""
    return Vector(_VIEWER_DIRECTIONS[kind])


def get_view_rotation(kind: GalleryKind) -> Quaternion:
    """Return the rotation of a 3D View that faces a gallery of `kind`."""
    return get_viewer_direction(kind).to_track_quat("Z", "Y")


def get_grid_axes(kind: GalleryKind) -> Matrix:
    """Return the 3×3 matrix whose columns are the right, up and normal directions of the grid's plane."""
    return Matrix.Rotation(math.pi / 2, 3, "X") if kind == "table" else get_view_rotation(kind).to_matrix()


@dataclass(frozen=True)
class GridLayout:
    """The placement of a gallery's grid in world space.

    Attributes:
        center: The world position of the grid's center.
        cell_size: The length of an aeroplane, in Blender units.
        spacing: The factor on the distance between cells.
        has_labels: Whether the grid reserves space for labels.
        kind: The kind of gallery.
    """

    center: Vector
    cell_size: float
    spacing: float = 1
    has_labels: bool = True
    kind: GalleryKind = "table"

    def get_position(self, row: float, column: float, right: float = 0, up: float = 0) -> Vector:
        """Return the world position at `row` and `column`, offset by `right` and `up` cell sizes."""
        spec = _GRID_SPECS[self.kind]
        column_pitch, row_pitch = spec.pitch
        if self.kind == "table" and not self.has_labels:
            column_pitch = _UNLABELED_COLUMN_PITCH
        x = (column - (spec.column_count - 1) / 2) * column_pitch * self.spacing + right
        y = ((spec.row_count - 1) / 2 - row) * row_pitch * self.spacing + up
        offset = Vector((x, 0, y)) if self.kind == "table" else get_grid_axes(self.kind) @ Vector((x, y, 0))
        return self.center + offset * self.cell_size

    def get_corners(self) -> tuple[Vector, Vector]:
        """Return the world positions of the top left and bottom right corners, including the margins."""
        spec = _GRID_SPECS[self.kind]
        left, top, right, bottom = spec.margins
        top_left = self.get_position(0, 0, right=-left, up=top)
        bottom_right = self.get_position(spec.row_count - 1, spec.column_count - 1, right=right, up=-bottom)
        return top_left, bottom_right


def find_free_position(size: float) -> Vector:
    """Return the first position along +X from the 3D cursor where an aeroplane of `size` overlaps nothing."""
    position = np.array(bpy.context.scene.cursor.location)
    radius = 0.6 * size
    for lower, upper in sorted(get_visible_bounds(), key=lambda bounds: bounds[0, 0]):
        has_volume = (upper > lower).all()  # A plane, an Empty or a camera occludes nothing.
        if has_volume and (lower < position + radius).all() and (upper > position - radius).all():
            position[0] = upper[0] + 1.25 * radius
    return Vector(position.tolist())


def find_free_center(layout: GridLayout) -> Vector:
    """Return a center for `layout` above the 3D cursor, moved along +X past any obstructing objects."""
    top_left, bottom_right = replace(layout, center=Vector()).get_corners()
    center = bpy.context.scene.cursor.location + Vector((0, 0, 0.6 * layout.cell_size - bottom_right.z))
    min_offset = top_left.x - _CLEARANCE * layout.cell_size
    max_offset = bottom_right.x + _CLEARANCE * layout.cell_size
    for min_x, max_x in sorted(get_visible_bounds()[:, :, 0].tolist()):
        # In the picker's three-quarter view, an object further along +X could occlude the grid.
        if max_x > center.x + min_offset and (min_x < center.x + max_offset or layout.kind == "picker"):
            center.x = max_x - min_offset
    return center
