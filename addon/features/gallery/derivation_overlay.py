"""The overlay for a selected aeroplane: a wireframe cube, and a panel that derives its angle and axis."""

from itertools import combinations, product
from typing import Any

import numpy as np
from bpy.types import Object
from bpy_extras.view3d_utils import location_3d_to_region_2d

from ...blender.custom_properties import is_cell
from ...core.arrays import Array
from ...core.decomposition import Decomposition
from ...core.derivation import MATRIX_ENTRY_LEGEND, explain_cube_angle, format_brief_derivation
from ...core.formatting import describe_orientation, format_number
from ...ui.drawing import Canvas, DrawLayer
from ...ui.subject import Subject, get_subject
from ...ui.widgets import uses_degrees
from .framing import DERIVATION_PANEL_HEIGHT, get_cell_size, get_unobstructed_bounds
from .overlay import SCREEN_COLORS

_PANEL_COLOR = (0.07, 0.08, 0.1, 1)
_COLUMN_GAP = 1.6  # in units of the font size
_MIN_FONT_SIZE = 7
_MAX_FONT_SIZE = 14
_MEASUREMENT_FONT_SIZE = 10
_ANGLE_TOLERANCE = 1e-4  # radians

_CUBE_CORNERS = np.array(list(product((-1, 1), repeat=3)))
_CUBE_EDGES = [(start, end) for start, end in combinations(_CUBE_CORNERS, 2) if (start != end).sum() == 1]
_EYE_DISTANCE = 5.5  # in units of half the cube's edge length


def _draw_cube(context: Any, canvas: Canvas, cell: Object, subject: Subject) -> None:
    """Draw a cube with the rotation of `cell`, and mark where the rotation axis intersects it.

    The cube has a separate perspective projection, because the orthographic view would hide its sides.
    """
    view = context.region_data
    decomposition = subject.decomposition
    center = cell.matrix_world.translation
    half_edge = 0.42 * get_cell_size(cell)
    center_pixel = location_3d_to_region_2d(context.region, view, center)
    side_pixel = location_3d_to_region_2d(context.region, view, center + view.view_matrix[0].xyz * half_edge)
    if center_pixel is None or side_pixel is None:
        return
    half_edge_pixels = (side_pixel - center_pixel).length
    rotation = subject.decompose_in_blender_axes("world").matrix
    local_to_view = np.array(view.view_matrix)[:3, :3] @ rotation

    def project_points(points: Any) -> Array:
        view_points = np.reshape(points, (-1, 3)) @ local_to_view.T
        projected = view_points[:, :2] * _EYE_DISTANCE / (_EYE_DISTANCE - view_points[:, 2:])
        pixels: Array = center_pixel[:] + half_edge_pixels * projected
        return pixels

    canvas.draw_line(project_points(_CUBE_EDGES), (1, 1, 1, 0.6), 1.2, "LINES")
    if decomposition.angle > _ANGLE_TOLERANCE:
        local_axis = rotation.T @ subject.reference_axes @ decomposition.axis
        endpoints = project_points(np.outer((-1, 1), local_axis / np.abs(local_axis).max()))
        canvas.draw_line(endpoints, (*SCREEN_COLORS["Axis"], 1), 1.6)
        marker_radius = 3.5 * canvas.scale
        for point in endpoints:
            canvas.draw_box(point - marker_radius, point + marker_radius, (*SCREEN_COLORS["Heading"], 1))


def _is_cube_orientation(decomposition: Decomposition) -> bool:
    return bool(decomposition.offset <= _ANGLE_TOLERANCE)


def _format_columns(decomposition: Decomposition, in_degrees: bool) -> list[list[str]]:
    """Return the lines of each column: the orientation's name, three matrix columns, and the derivation."""
    if _is_cube_orientation(decomposition):
        name_lines = [decomposition.orientation, *describe_orientation(decomposition.orientation).split(", ")]
    else:
        name_lines = ["Not one of", "the 24 cube", "orientations"]
    matrix_columns = [
        [format_number(entry, 2).replace("-", "−") for entry in column] for column in decomposition.matrix.T
    ]
    return [name_lines, *matrix_columns, *format_brief_derivation(decomposition, in_degrees)]


def _measure_width_in_ems(canvas: Canvas, text: str) -> float:
    return canvas.measure_text(text, _MEASUREMENT_FONT_SIZE) / _MEASUREMENT_FONT_SIZE


def _fit_font_size(width_in_ems: float, available_width: float) -> float:
    """Return the largest font size, in steps of 0.5, at which the text fits `available_width` pixels."""
    return float(min(_MAX_FONT_SIZE, np.floor(2 * available_width / width_in_ems) / 2))


def _draw_columns(canvas: Canvas, columns: list[list[str]], center: Array, available_width: float) -> None:
    """Draw the result of `_format_columns` around the pixel `center`, with brackets around the matrix."""
    widths = np.array([max(_measure_width_in_ems(canvas, line) for line in column) for column in columns])
    bracket_gap = _COLUMN_GAP + 0.5
    gaps = np.array([bracket_gap, 0.9, 0.9, bracket_gap, *[_COLUMN_GAP] * (len(columns) - 5), 0])
    advances = widths + gaps * canvas.scale
    font_size = min(13, _fit_font_size(advances.sum(), available_width))
    line_height = round(1.25 * font_size * canvas.scale)
    left_edges = center[0] + font_size * (np.cumsum([0, *advances[:-1]]) - advances.sum() / 2)
    right_edges = left_edges + font_size * widths
    for column_index, column in enumerate(columns):
        is_matrix_column = 1 <= column_index <= 3
        x, anchor = (right_edges[column_index], 1) if is_matrix_column else (left_edges[column_index], 0)
        for row_index, line in enumerate(column):
            is_emphasized = is_matrix_column or (column_index, row_index) == (0, 0)
            color = SCREEN_COLORS["Name" if is_emphasized else "Numbers"]
            position = np.array([x, center[1] + (1 - row_index) * line_height])
            canvas.draw_text(line, position, color, font_size, (anchor, 0.5))
    top = center[1] + 1.4 * line_height
    bottom = center[1] - 1.4 * line_height
    padding = 6 * canvas.scale
    for x, direction in ((left_edges[1] - padding, 1), (right_edges[3] + padding, -1)):
        tip_x = x + 3.5 * canvas.scale * direction
        bracket = [(tip_x, top), (x, top), (x, bottom), (tip_x, bottom)]
        canvas.draw_line(bracket, (*SCREEN_COLORS["Name"], 1), 1)


def _draw_panel(context: Any, canvas: Canvas, decomposition: Decomposition) -> None:
    """Draw the derivation of `decomposition` at the bottom of the 3D View, if the view is wide enough."""
    lower, upper = get_unobstructed_bounds(context.area)
    scale = canvas.scale
    available_width = upper[0] - lower[0] - 24 * scale
    if _fit_font_size(_measure_width_in_ems(canvas, MATRIX_ENTRY_LEGEND), available_width) < _MIN_FONT_SIZE:
        return
    # A hidden redo panel keeps its size, but not its position.
    redo_panel_heights = [
        region.height for region in context.area.regions if region.type == "HUD" and region.x > context.area.x
    ]
    bottom = lower[1] + 2 * scale + max(redo_panel_heights, default=0)
    top = bottom + (DERIVATION_PANEL_HEIGHT - 4) * scale
    center_x = (lower[0] + upper[0]) / 2
    in_degrees = uses_degrees(context)

    def draw_sentence(text: str, y_offset: float, part: str, max_font_size: float) -> None:
        font_size = min(max_font_size, _fit_font_size(_measure_width_in_ems(canvas, text), available_width))
        canvas.draw_text(
            text, np.array([center_x, bottom + y_offset * scale]), SCREEN_COLORS[part], font_size
        )

    canvas.draw_box((lower[0] + 4 * scale, bottom), (upper[0] - 4 * scale, top), _PANEL_COLOR)
    columns = _format_columns(decomposition, in_degrees)
    _draw_columns(canvas, columns, np.array([center_x, bottom + 44 * scale]), available_width)
    draw_sentence(MATRIX_ENTRY_LEGEND, y_offset=10, part="Numbers", max_font_size=11)
    if _is_cube_orientation(decomposition):
        explanation = " ".join(explain_cube_angle(decomposition, in_degrees))
        draw_sentence(explanation, y_offset=80, part="Heading", max_font_size=_MAX_FONT_SIZE)


def get_selected_aeroplane(context: Any) -> Object | None:
    """Return the active object if it is a selected aeroplane cell, or else None."""
    obj: Object | None = context.view_layer.objects.active
    return obj if obj and obj.type == "MESH" and is_cell(obj) and obj.select_get() else None


def _draw_overlay(context: Any) -> None:
    if not (cell := get_selected_aeroplane(context)):
        return
    subject = get_subject(context)
    if not subject or subject.is_collapsed:
        return
    canvas = Canvas(context)
    _draw_cube(context, canvas, cell, subject)
    if context.region_data == context.space_data.region_3d:  # Skip the three fixed regions of a quad view.
        _draw_panel(context, canvas, subject.decomposition)


LAYER = DrawLayer("", _draw_overlay)
