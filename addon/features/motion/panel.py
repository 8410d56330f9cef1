"""The Motion panel, and its list of findings grouped by animation and by target."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
from bpy.props import CollectionProperty, IntProperty
from bpy.types import Context, Menu, PropertyGroup, UILayout, UIList

from ...blender.actions import ALL_ANIMATIONS, ActionIndex
from ...blender.settings import get_settings
from ...blender.targets import get_owner_object
from ...core.formatting import format_count
from ...ui.base import CollapsedPanel
from ...ui.widgets import add_lines, wrap_text
from .messages import KIND_INFO, format_row_details, format_row_label, format_summary, format_unsearched
from .operators import get_search_targets
from .state import (
    Line,
    clear_findings,
    get_active_row_index,
    get_row_animation,
    get_window_manager,
    is_result_stale,
    state,
)

_FIND_OPERATOR = "rotation_inspector.find_flips"
_SHOW_OPERATOR = "rotation_inspector_ui.show_finding"
_FOLD_OPERATOR = "rotation_inspector_ui.fold_animation"
_MAX_PADDED_LABEL_LENGTH = 22  # characters
_MAX_MENU_ROW_COUNT = 24
_MIN_DETAIL_LINE_COUNT = 7


class ROTATION_INSPECTOR_PG_row(PropertyGroup):
    """A placeholder for one of `state.lines` in the list widget's collection."""


@contextmanager
def register_list_properties() -> Iterator[None]:
    """Add the list widget's collection and active index to the window manager, which undo does not affect."""
    manager_type: Any = bpy.types.WindowManager
    manager_type.rotation_inspector_rows = CollectionProperty(
        type=ROTATION_INSPECTOR_PG_row, options={"SKIP_SAVE"}
    )
    manager_type.rotation_inspector_row = IntProperty(name="Finding", default=-1, options={"SKIP_SAVE"})
    try:
        yield
    finally:
        del manager_type.rotation_inspector_rows, manager_type.rotation_inspector_row
        clear_findings()


def _draw_list_button(layout: UILayout, operator_id: str, row_index: int, text: str, icon: Any) -> None:
    """Draw a full-width button with a left-aligned `text` that runs `operator_id` for `row_index`.

    Blender centers the label of a full-width button, so a blank second button fills the rest of a short line.
    """
    row = layout.row(align=True)
    label_row = row.row(align=True)
    label_row.alignment = "LEFT"
    label_row.operator(operator_id, text=text, icon=icon, emboss=False, translate=False).index = row_index
    if len(text) <= _MAX_PADDED_LABEL_LENGTH:
        row.operator(operator_id, text=" ", emboss=False).index = row_index


def _draw_line(layout: UILayout, line: Line) -> None:
    if line.type == "finding":
        row = state.rows[line.row_index]
        icon = KIND_INFO[row[0].finding.kind].icon
        layout.separator(factor=0.7)
        _draw_list_button(layout, _SHOW_OPERATOR, line.row_index, format_row_label(row), icon)
    elif line.type == "target":
        _draw_list_button(layout, _SHOW_OPERATOR, line.row_index, line.text, "NONE")
    else:
        arrow_icon = "DOWNARROW_HLT" if _is_expanded(line) else "RIGHTARROW"
        icon = "BLANK1" if line.is_continuation else arrow_icon
        _draw_list_button(layout, _FOLD_OPERATOR, line.row_index, line.text, icon)


def _is_expanded(line: Line) -> bool:
    return get_row_animation(line.row_index) in state.expanded_animations


def _matches_query(row_index: int, query: str) -> bool:
    row = state.rows[row_index]
    words = [get_row_animation(row_index), format_row_label(row), *(entry.finding.name for entry in row)]
    return query.lower() in " ".join(words).lower()


def compute_line_visibility(query: str) -> list[bool]:
    """Return one visibility flag for each of `state.lines`.

    If `query` is not empty, the rows that match it and their headings are visible. Otherwise the animation
    headings and the lines of expanded animations are visible.
    """
    if not query:
        return [line.type == "animation" or _is_expanded(line) for line in state.lines]
    visibility = []
    target_has_match = animation_has_match = False
    for line in reversed(state.lines):
        if line.type == "finding":
            is_match = _matches_query(line.row_index, query)
            visibility.append(is_match)
            target_has_match |= is_match
            animation_has_match |= is_match
        elif line.type == "target":
            visibility.append(target_has_match)
            target_has_match &= line.is_continuation
        else:
            visibility.append(animation_has_match)
            animation_has_match &= line.is_continuation
    return visibility[::-1]


class ROTATION_INSPECTOR_UL_findings(UIList):
    def draw_item(
        self,
        context: Any,
        layout: Any,
        data: Any,
        item: Any,
        icon: Any,
        active_data: Any,
        active_property: Any,
        index: Any = 0,
        flt_flag: Any = 0,
    ) -> None:
        _draw_line(layout, state.lines[index])

    def draw_filter(self, context: Any, layout: Any) -> None:
        layout.prop(self, "filter_name", text="", icon="VIEWZOOM")

    def filter_items(self, context: Any, data: Any, property: Any) -> tuple[Any, Any]:
        visibility = compute_line_visibility(self.filter_name)
        return [self.bitflag_filter_item if is_visible else 0 for is_visible in visibility], []


class ROTATION_INSPECTOR_MT_animations(Menu):
    bl_label = "Find in Other Animations"
    bl_description = "Search all animations of the selection, or one that is not playing"

    def draw(self, context: Context) -> None:
        layout = self.layout
        owners = map(get_owner_object, get_search_targets(context, whole_rig=False))
        names = list(ActionIndex().get_animations(owners))
        if not names:
            layout.label(text="The selection has no animations")
            return
        label = f"All {format_count(len(names), 'Animation')}"
        layout.operator(_FIND_OPERATOR, text=label, icon="VIEWZOOM").animation = ALL_ANIMATIONS
        layout.separator()
        columns = layout.column_flow(columns=1 + len(names) // _MAX_MENU_ROW_COUNT)
        for name in names:
            columns.operator(_FIND_OPERATOR, text=name, icon="ACTION", translate=False).animation = name


def _draw_buttons(layout: UILayout, context: Context) -> None:
    column = layout.column(align=True)
    row = column.row(align=True)
    row.operator(_FIND_OPERATOR, text="Find Flips", icon="VIEWZOOM")
    pose_mode_row = row.row(align=True)
    pose_mode_row.enabled = context.mode == "POSE"
    button = pose_mode_row.operator(_FIND_OPERATOR, text="Whole Rig")
    button.whole_rig = True
    button.animation = ALL_ANIMATIONS if state.animation == ALL_ANIMATIONS else ""
    column.menu("ROTATION_INSPECTOR_MT_animations", icon="ACTION")

    column = layout.column(align=True)
    repairable_count = state.repairable_count
    label = f"Repair {format_count(repairable_count, 'Flip')}" if repairable_count else "Repair Flips"
    column.operator("rotation_inspector_ui.repair_listed", text=label, icon="MODIFIER")
    column.operator("rotation_inspector_ui.repair_row", icon="BLANK1")
    layout.prop(get_settings(context), "plot")


def _draw_summary(layout: UILayout, context: Context) -> None:
    """Draw the summary of the search, or a warning of the same height if the result is stale."""
    has_passed = not (state.rows or format_unsearched())
    lines = wrap_text(context, format_summary(), "CHECKMARK" if has_passed else "NONE")
    line_count = max(2, len(lines))
    if is_result_stale():
        lines = wrap_text(context, "The animation has changed. Press Find Again.", "ERROR")
    add_lines(layout, lines, line_count)
    row = layout.row(align=True)
    row.operator(_FIND_OPERATOR, text="Find Again", icon="FILE_REFRESH").listed = True
    has_searched_all = state.animation == ALL_ANIMATIONS
    if state.unsearched_count or has_searched_all:
        animation_count = state.unsearched_count + len(state.searched_animations)
        label = f"All {animation_count} Searched" if has_searched_all else f"Find in All {animation_count}"
        search_all_row = row.row(align=True)
        search_all_row.enabled = not has_searched_all
        button = search_all_row.operator(_FIND_OPERATOR, text=label)
        button.listed = True
        button.animation = ALL_ANIMATIONS


def _draw_list(layout: UILayout) -> None:
    window_manager = get_window_manager()
    layout.template_list(
        "ROTATION_INSPECTOR_UL_findings",
        "",
        window_manager,
        "rotation_inspector_rows",
        window_manager,
        "rotation_inspector_row",
        rows=state.visible_line_count,
        maxrows=state.visible_line_count,
    )


def _draw_details(layout: UILayout, context: Context) -> None:
    row_index = get_active_row_index()
    if not state.rows:
        paragraphs = ["No findings."]
    elif row_index is None:
        paragraphs = ["Click a row to jump to its frame.", "A row with a question mark may be intended."]
    else:
        paragraphs = format_row_details(state.rows[row_index])
    lines = [line for paragraph in paragraphs for line in wrap_text(context, paragraph)]
    add_lines(layout.box(), lines, max(len(lines), _MIN_DETAIL_LINE_COUNT))


class ROTATION_INSPECTOR_PT_motion(CollapsedPanel):
    """The Motion panel. Its buttons are above all content of variable height, so that they never move."""

    bl_label = "Motion"
    bl_ui_units_x = 14  # the width as a popup

    def draw(self, context: Context) -> None:
        layout = self.layout
        _draw_buttons(layout, context)
        if not state.target_keys:
            return
        _draw_summary(layout, context)
        if state.visible_line_count:
            _draw_list(layout)
            if state.animation:
                layout.operator("rotation_inspector_ui.assign_animation", icon="ACTION")
            _draw_details(layout, context)
        unsearched_message = format_unsearched()
        lines = wrap_text(context, unsearched_message, "INFO") if unsearched_message else []
        add_lines(layout, lines, max(len(lines), 1))
