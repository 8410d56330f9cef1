"""Layout helpers that wrap text and format numbers to fit the sidebar without truncation."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import blf
from bpy.props import StringProperty
from bpy.types import Context, Event, Operator, OperatorProperties, UILayout

from ..core.formatting import format_fixed_point

_LINE_HEIGHT = 0.85
_ICON_WIDTH = 24
_TOOLTIP_OPERATOR = "rotation_inspector_ui.about"


class Line(NamedTuple):
    """One row of text in a panel."""

    text: str
    icon: Any = "NONE"
    tooltip: str = ""


def uses_degrees(context: Context) -> bool:
    return context.scene.unit_settings.system_rotation != "RADIANS"


def _get_ui_scale(context: Context) -> float:
    return context.preferences.system.ui_scale or 1


def _get_available_width(context: Context) -> float:
    """Return the width available for text in the current region, in pixels at a UI scale of 1."""
    region = context.region
    is_popup = not region or region.type in ("WINDOW", "HEADER")
    return (280 if is_popup else region.width / _get_ui_scale(context)) - 62


def _measure_text(context: Context, text: str) -> float:
    """Return the width of `text` in the widget font, in pixels at a UI scale of 1."""
    blf.size(0, context.preferences.ui_styles[0].widget.points * _get_ui_scale(context))
    return blf.dimensions(0, text)[0] / _get_ui_scale(context)


def is_narrow(context: Context) -> bool:
    return _get_available_width(context) < 165


def _iter_words(context: Context, text: str, width: float) -> Iterable[str]:
    """Split `text` at whitespace. A vector such as "(1, 0, 0)" is not split if it fits in `width`."""
    for word in re.findall(r"\([-\d., ]*\)\S*|\S+", text):
        if _measure_text(context, word) > width:
            yield from word.split()
        else:
            yield word


def wrap_text(
    context: Context, text: str, icon: Any = "NONE", width: float = 0, tooltip: str = ""
) -> list[Line]:
    """Wrap `text` to `width` pixels at a UI scale of 1, or to the region if `width` is 0."""
    available_width = width or _get_available_width(context)
    lines = [""]
    if icon != "NONE":
        available_width -= _ICON_WIDTH
    for word in _iter_words(context, text, available_width):
        extended_line = f"{lines[-1]} {word}".lstrip()
        if lines[-1] and _measure_text(context, extended_line) > available_width:
            lines.append(word)
        else:
            lines[-1] = extended_line
    continuation_icon = "NONE" if icon == "NONE" else "BLANK1"
    return [Line(line, continuation_icon if index else icon, tooltip) for index, line in enumerate(lines)]


def add_lines(layout: UILayout, lines: Sequence[Line], line_count: int = 0) -> UILayout:
    """Add a column of `lines` to `layout`, and return it.

    A nonzero `line_count` pads or truncates the column to that many lines, so that its height is constant.
    """
    column = layout.column(align=True)
    column.scale_y = _LINE_HEIGHT
    if line_count:
        blanks = [Line("")] * line_count
        lines = [*lines, *blanks][:line_count]
    for text, icon, tooltip in lines:
        if tooltip:
            row = column.row()
            row.alignment = "LEFT"
            button = row.operator(_TOOLTIP_OPERATOR, text=text, icon=icon, emboss=False, translate=False)
            button.text = tooltip
        else:
            column.label(text=text, icon=icon, translate=False)
    return column


def add_paragraph(
    layout: UILayout, context: Context, text: str, icon: Any = "NONE", width: float = 0
) -> None:
    """Add `text` to `layout`, wrapped as by `wrap_text`."""
    add_lines(layout, wrap_text(context, text, icon, width))


class ROTATION_INSPECTOR_UI_OT_about(Operator):
    """A button that is drawn in place of a label that needs a tooltip, since labels cannot have one."""

    bl_idname = _TOOLTIP_OPERATOR
    bl_label = "What This Means"
    bl_description = "Show an explanation of this text"
    bl_options = {"INTERNAL"}

    text: StringProperty(options={"HIDDEN", "SKIP_SAVE"})

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        return str(properties.text)

    def invoke(self, context: Context, event: Event) -> set[Any]:
        return context.window_manager.invoke_popup(self, width=320)

    def draw(self, context: Context) -> None:
        add_paragraph(self.layout, context, f"{self.text}.", width=300)

    def execute(self, context: Context) -> set[Any]:
        return {"FINISHED"}


def _add_right_aligned_label(layout: UILayout, text: str) -> None:
    cell = layout.row()
    cell.alignment = "RIGHT"
    cell.label(text=text, translate=False)


def add_matrix_grid(
    layout: UILayout, context: Context, rows: Iterable[Iterable[float]], caption: Line
) -> None:
    """Add a box with `caption` and the matrix `rows` to `layout`.

    The values have as many decimal places as fit in the available width, from one to four.
    """
    cell_width = _get_available_width(context) / 3 - 6
    decimals = next(
        (count for count in (4, 3, 2) if _measure_text(context, format_fixed_point(-1, count)) <= cell_width),
        1,
    )
    column = add_lines(layout.box(), [caption])
    for row in rows:
        cells = column.split(align=True)
        for value in row:
            _add_right_aligned_label(cells, "–" if math.isnan(value) else format_fixed_point(value, decimals))


def add_key_value_box(
    layout: UILayout, context: Context, heading: str, items: Iterable[tuple[str, str]]
) -> None:
    """Add a box of (name, value) `items` below `heading`. If space is short, names are truncated first."""
    if heading:
        add_paragraph(layout, context, heading)
    column = layout.box().column(align=True)
    column.scale_y = _LINE_HEIGHT
    for name, value in items:
        value_fraction = (_measure_text(context, value) + 12) / _get_available_width(context)
        cells = column.split(factor=max(0.1, 1 - value_fraction), align=True)
        cells.label(text=name)
        _add_right_aligned_label(cells, value)
