"""The inspector panel, and its subpanels for other representations and for the derivation.

Each panel has a constant height, so that the buttons below it do not move when the selection changes.
"""

import math

import bpy
import numpy as np
from bpy.types import Context, Object, UILayout

from ...blender.settings import get_settings
from ...core.conventions import BLENDER, CONVENTIONS
from ...core.conversions import quaternion_from_axis_angle
from ...core.decomposition import Decomposition, decompose_matrices
from ...core.derivation import format_derivation
from ...core.euler import attitude_from_matrix
from ...core.formatting import format_angle, format_fixed_point
from ...parser.serializer import get_euler_labels
from ...ui.base import TAB_NAME, CollapsedPanel, SidebarPanel
from ...ui.subject import Subject, check_editable_mode, get_subject
from ...ui.widgets import (
    Line,
    add_key_value_box,
    add_lines,
    add_matrix_grid,
    is_narrow,
    uses_degrees,
    wrap_text,
)
from .preview import draw_preview_buttons
from .status import draw_status, format_denoised_angle

_FIELD_LABELS = ("Angle", "Axis X", "Axis Y", "Axis Z")
_MATRIX_TOOLTIP = (
    "The rotation matrix. Its columns are the directions of the local X, Y and Z axes of the object or bone. "
    "The rows are m00 m01 m02, then m10 m11 m12, then m20 m21 m22"
)


@bpy.app.handlers.persistent  # type: ignore[untyped-decorator]
def redraw_during_playback(*_: object) -> None:
    """Redraw the Rotation tab on each frame of playback, since Blender does not redraw sidebars then."""
    for window in bpy.context.window_manager.windows:
        if not window.screen.is_animation_playing:
            continue
        for area in window.screen.areas:
            for region in area.regions:
                if region.type == "UI" and region.active_panel_category == TAB_NAME:
                    region.tag_redraw()


class ROTATION_INSPECTOR_PT_reading(SidebarPanel):
    bl_label = "Rotation"

    def draw(self, context: Context) -> None:
        layout = self.layout
        settings = get_settings(context)
        subject = get_subject(context)
        row = layout.row()
        if subject:
            is_object = isinstance(subject.edit_bone or subject.target, Object)
            row.label(text=subject.name, translate=False, icon="OBJECT_DATA" if is_object else "BONE_DATA")
        else:
            row.label(text="No rotation to show", icon="BLANK1")
        row.prop(settings, "overlay", text="", icon="OVERLAY")

        valid_subject = subject if subject and not subject.is_collapsed else None
        values_column = layout.column()
        values_column.active = bool(valid_subject)
        self.draw_fields(values_column.column(align=True), context, valid_subject)
        matrix = valid_subject.decomposition.matrix if valid_subject else np.full((3, 3), np.nan)
        caption = "Matrix" if is_narrow(context) else "Matrix: local X, Y, Z as columns"
        add_matrix_grid(values_column, context, matrix, Line(caption, tooltip=_MATRIX_TOOLTIP))
        draw_status(layout, context, subject)
        draw_preview_buttons(layout, context)
        settings_column = layout.column(align=True)
        for name in ("space", "convention"):
            if is_narrow(context):
                settings_column.prop(settings, name, text="")
            else:
                row = settings_column.split(factor=0.4, align=True)
                row.label(text=name.title())
                row.prop(settings, name, text="")

    def draw_fields(self, column: UILayout, context: Context, subject: Subject | None) -> None:
        """Draw the angle and axis of `subject` as editable fields, or as text if they are read-only."""
        settings = get_settings(context)
        in_degrees = uses_degrees(context)
        column.ui_units_y = 4.3
        if not subject:
            add_key_value_box(column, context, "", ((name, "–") for name in _FIELD_LABELS))
        elif check_editable_mode(context):
            axis = (format_fixed_point(value, 4) for value in subject.decomposition.axis)
            texts = format_angle(subject.decomposition.angle, in_degrees), *axis
            add_key_value_box(column, context, "", zip(_FIELD_LABELS, texts, strict=True))
        else:
            column.prop(settings, "angle", text="Angle" if in_degrees else "Radians")
            column.separator()
            for index, name in enumerate(_FIELD_LABELS[1:]):
                column.prop(settings, "axis", index=index, text=name)


_SINGULARITY_TOOLTIP = "At attitude ±90°, the heading and bank axes coincide, so bank is reported as 0"
_LONGEST_DERIVATION_CASES = [
    decompose_matrices(matrix[np.newaxis], BLENDER)[0]
    for matrix in (np.eye(3), np.diag([1.0, -1, -1]), np.eye(3)[[2, 0, 1]])
]
"""Rotations by 0°, 180° and 120°. At any panel width, one of these has the longest possible derivation."""


def _get_valid_subject(context: Context) -> Subject | None:
    """Return the active subject, or None if there is none or it is collapsed."""
    subject = get_subject(context)
    return subject if subject and not subject.is_collapsed else None


def _format_representations(context: Context, subject: Subject) -> list[list[str]]:
    """Return the formatted quaternion, rotation vector, Euler angles and attitude of `subject`."""
    decomposition = subject.decomposition
    noise = subject.noise
    if uses_degrees(context):
        length, unit = math.degrees(decomposition.angle), "°"
    else:
        length, unit = decomposition.angle, " rad"
    quaternion = quaternion_from_axis_angle(decomposition.axis, decomposition.angle)
    euler = CONVENTIONS[subject.convention].euler_sequence.from_matrix(decomposition.matrix)
    attitude = attitude_from_matrix(subject.decompose_in_blender_axes().matrix)
    return [
        [format_fixed_point(value, 4) for value in quaternion],
        [format_fixed_point(value, 4) + unit for value in decomposition.axis * length],
        [format_denoised_angle(context, angle, noise) for angle in euler],
        [format_denoised_angle(context, angle, noise) for angle in attitude[:3]],
    ]


class ROTATION_INSPECTOR_PT_other_forms(CollapsedPanel):
    bl_label = "Quaternion and Euler Angles"
    bl_parent_id = "ROTATION_INSPECTOR_PT_reading"
    bl_ui_units_x = 12  # The width when opened as a popup.

    def draw(self, context: Context) -> None:
        subject = _get_valid_subject(context)
        sections = [
            ("Quaternion", "WXYZ"),
            ("Rotation Vector", "XYZ"),
            get_euler_labels(get_settings(context).convention),
            ("As an Aeroplane", ("Heading", "Attitude", "Bank")),
        ]
        if subject:
            values = _format_representations(context, subject)
        else:
            values = [["–"] * len(names) for _, names in sections]
        for (heading, names), texts in zip(sections, values, strict=True):
            add_key_value_box(self.layout, context, heading, zip(names, texts, strict=True))
        status_lines = []
        if subject and attitude_from_matrix(subject.decompose_in_blender_axes().matrix).is_singular:
            status_lines.append(Line("In gimbal lock", "ORIENTATION_GIMBAL", _SINGULARITY_TOOLTIP))
        add_lines(self.layout, status_lines, 1)


def _wrap_derivation(context: Context, decomposition: Decomposition) -> list[tuple[Line, bool]]:
    """Return the wrapped derivation of `decomposition` as (line, is_heading) pairs."""
    lines = []
    for heading, texts in format_derivation(decomposition, uses_degrees(context)):
        lines.append((Line(heading), True))
        lines += [(line, False) for text in texts for line in wrap_text(context, text)]
    return lines


class ROTATION_INSPECTOR_PT_working(CollapsedPanel):
    bl_label = "From Matrix to Axis, Step by Step"
    bl_parent_id = "ROTATION_INSPECTOR_PT_reading"
    bl_order = 1

    def draw(self, context: Context) -> None:
        subject = _get_valid_subject(context)
        if subject:
            lines = _wrap_derivation(context, subject.decomposition)
        else:
            lines = [(Line("No rotation to show."), False)]
        line_count = max(len(_wrap_derivation(context, case)) for case in _LONGEST_DERIVATION_CASES)
        lines += [(Line(""), False)] * (line_count - len(lines))
        column = self.layout.column(align=True)
        for line, is_heading in lines:
            add_lines(column, [line]).active = not is_heading
