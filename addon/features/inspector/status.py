"""The status lines below the inspector's matrix: warnings, the nearest cube orientation and hints."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from bpy.types import Context, Panel, UILayout

from ...blender.custom_properties import ORIGINAL_KEY, is_cell
from ...blender.depsgraph import is_unevaluated
from ...blender.read import read_without_update
from ...blender.settings import get_settings
from ...blender.targets import Target, get_owner_object, get_selected_targets
from ...core.arrays import FLOAT32_NOISE, round_angle
from ...core.decomposition import compute_relative_rotation
from ...core.formatting import describe_orientation, format_angle, format_vector, split_orientation_name
from ...ui.subject import Subject, check_editable_mode, explain_missing_subject, get_subject
from ...ui.widgets import Line, add_lines, add_paragraph, is_narrow, uses_degrees, wrap_text
from ..apply.panel import draw_adopt_orientation
from ..poses.path_curve import resolve_path_owner
from .fields import get_field_values
from .gimbal import compute_gimbal

_FLAG_LINES = {
    "mirrored": Line(
        "Mirrored: the reflection is ignored.",
        "ERROR",
        "The target or a parent has a negative scale. A reflection is not a rotation, so it is factored out",
    ),
    "sheared": Line(
        "Sheared: showing the nearest rotation.",
        "ERROR",
        "The local axes are not perpendicular, typically because a parent has non-uniform scale",
    ),
    "flattened": Line("Flattened: derived from two axes.", "ERROR", "One local axis has zero scale"),
}
_COLLAPSED_MESSAGE = (
    "Collapsed: the rotation is undefined. Two axes have zero scale, or a value is not finite."
)
_ORIENTATION_TOOLTIP = (
    "The nearest of the 24 orientations that 90° rotations about X, Y and Z produce. Each is named for the "
    "directions of an airplane's nose (local X) and roof (local Z) in the front view: "
    "right is +X, forward is −Y (toward the viewer) and up is +Z"
)
_RELATIVE_ROTATION_TOOLTIP = (
    "The shortest rotation from the active target to the other on this frame, in world space regardless of "
    "Space. For an estimate and its ground truth, this is the orientation error"
)
_GIMBAL_LOCK_TOOLTIP = (
    "With the second Euler angle at ±90°, the first and third axes coincide, so one degree of freedom is "
    "lost. The orientation is still valid. Press Euler Rings to visualize it"
)
_GIMBAL_WARNING_ANGLE = math.radians(5)


def format_denoised_angle(context: Context, radians: float, noise: float = FLOAT32_NOISE) -> str:
    """Format `radians` in the scene's rotation unit. An angle that rounds to 0 at `noise` is shown as 0."""
    return format_angle(radians if round_angle(radians, noise) else 0, uses_degrees(context))


def _sample_selection(context: Context) -> list[Target]:
    """Return the first few selected targets, which suffice to test whether exactly two are selected.

    An imported trajectory and its path curve count as one target.
    """
    return list(dict.fromkeys(map(resolve_path_owner, get_selected_targets(context, 5))))


def _describe_relative_rotation(context: Context, subject: Subject) -> list[Line]:
    """Return status lines that describe the world-space rotation from `subject` to the other target.

    Return an empty list unless exactly two targets are selected and `subject` is one of them.
    """
    selection = _sample_selection(context)
    active = resolve_path_owner(subject.target)
    if subject.edit_bone or len(selection) != 2 or active not in selection:
        return []
    other = selection[1 - selection.index(active)]
    world_subject = replace(subject, target=active, space="world")
    start = world_subject.decompose_in_blender_axes()
    end = read_without_update(other, "world", "blender")
    if "collapsed" in start.flags or "collapsed" in end.flags:
        return [Line("A selected target is collapsed.", "ERROR")]
    relative = compute_relative_rotation(start, end, world_subject.axes.world)
    angle = f"Angle between the two: {format_denoised_angle(context, relative.angle)}"
    lines = [Line(angle, "DRIVER_ROTATIONAL_DIFFERENCE", _RELATIVE_ROTATION_TOOLTIP)]
    if round_angle(relative.angle):
        lines.append(Line(f"about {format_vector(relative.axis, 3)}", "BLANK1", _RELATIVE_ROTATION_TOOLTIP))
    return lines


def _is_gallery_cell(subject: Subject) -> bool:
    return is_cell(get_owner_object(subject.target))


def _describe_nearest_orientation(context: Context, subject: Subject) -> list[Line]:
    decomposition = subject.decomposition
    if subject.is_copy:
        return [Line(f'A copy of "{subject.target[ORIGINAL_KEY].name}"', "DUPLICATE")]
    if decomposition.offset:
        icon = "SNAP_OFF"
        offset_text = f"{format_angle(decomposition.offset, uses_degrees(context))} off the 90° grid"
        name_text = f"Nearest of the 24: {decomposition.orientation}"
    else:
        icon = "CHECKMARK"
        offset_text = "Exactly on the 90° grid"
        if subject.convention == "blender" and not _is_gallery_cell(subject):
            # "Nose" and "roof" would be meaningless for an arbitrary object.
            x_direction, z_direction = split_orientation_name(decomposition.orientation)
            directions = f"its X {x_direction}, Z {z_direction}"
        else:
            directions = describe_orientation(decomposition.orientation)
        name_text = f"{decomposition.orientation}: {directions}"
    return [Line(offset_text, icon, _ORIENTATION_TOOLTIP), Line(name_text, "BLANK1", _ORIENTATION_TOOLTIP)]


def _describe_gimbal_lock(context: Context, subject: Subject) -> list[Line]:
    """Return a list with one status line about gimbal lock, or an empty list if none applies.

    A line applies if the Euler channels of `subject` are within `_GIMBAL_WARNING_ANGLE` of gimbal lock, or if
    the Euler angles computed from its matrix are in gimbal lock.
    """
    gimbal = compute_gimbal(replace(subject, convention="blender"))
    if not (gimbal.is_from_channels and gimbal.clearance < _GIMBAL_WARNING_ANGLE):
        gimbal = compute_gimbal(subject)
    if gimbal.is_locked and gimbal.is_from_channels:
        text = f"In gimbal lock: {gimbal.order[0]} and {gimbal.order[2]} align."
    elif gimbal.is_locked:
        text = f"As Euler {gimbal.order}, in gimbal lock."
    elif gimbal.is_from_channels and gimbal.clearance < _GIMBAL_WARNING_ANGLE:
        text = f"{format_denoised_angle(context, gimbal.clearance)} from gimbal lock."
    else:
        return []
    return [Line(text, "ORIENTATION_GIMBAL", _GIMBAL_LOCK_TOOLTIP)]


def iter_status_lines(context: Context, subject: Subject | None) -> Iterator[Line]:
    """Yield the unwrapped status lines for `subject`, in order of decreasing importance."""
    if not subject:
        yield Line(explain_missing_subject(context), "INFO")
        return
    if subject.is_collapsed:
        yield Line(_COLLAPSED_MESSAGE, "ERROR")
        return
    decomposition = subject.decomposition
    field_values = get_field_values(get_settings(context))
    if field_values.warning:
        yield Line(f"{field_values.warning}.", "ERROR")
    yield from _describe_relative_rotation(context, subject)
    yield from (line for flag, line in _FLAG_LINES.items() if flag in decomposition.flags)
    if is_unevaluated(get_owner_object(subject.target)):
        yield Line("Hidden: keyframes and constraints are not evaluated.", "INFO")
    if not _is_gallery_cell(subject):  # The add-on chose the Euler angles of a cell, not the user.
        yield from _describe_gimbal_lock(context, subject)
    yield from _describe_nearest_orientation(context, subject)
    has_same_angle = abs(field_values.angle - decomposition.angle) <= 1e-4
    if not (has_same_angle and np.allclose(field_values.axis, decomposition.axis, atol=1e-3)):
        angle = format_angle(decomposition.angle, uses_degrees(context))
        yield Line(f"Equivalent to {angle} about {format_vector(decomposition.axis)}", "INFO")
    if subject.edit_bone:
        qualifier = " within the armature" if subject.space == "basis" else ""
        roll = format_denoised_angle(context, subject.edit_bone.roll)
        yield Line(f"Rest orientation{qualifier}. Roll {roll}", "EDITMODE_HLT")
    if check_editable_mode(context):
        yield Line("Editable in Object or Pose Mode.", "LOCKED")


def _wrap_status_lines(context: Context, subject: Subject | None, line_count: int) -> list[Line]:
    """Return the wrapped status lines, followed by a usage hint if the total fits in `line_count`."""
    lines = []
    for text, icon, tooltip in iter_status_lines(context, subject):
        lines += wrap_text(context, text, icon, tooltip=tooltip)
    if subject and len(_sample_selection(context)) > 2:
        hint = wrap_text(context, "Showing the active target. Select exactly two to compare.", "INFO")
    elif (
        subject and subject.decomposition.angle == 0 and not (subject.is_copy or check_editable_mode(context))
    ):
        hint = wrap_text(context, "No rotation. Drag Angle to rotate.", "INFO")
    else:
        hint = []
    return lines + hint if len(lines + hint) <= line_count else lines


def draw_status(layout: UILayout, context: Context, subject: Subject | None) -> None:
    """Draw the status lines of `subject` at a constant height. A More popover shows any overflow."""
    line_count = 7 if is_narrow(context) else 4
    lines = _wrap_status_lines(context, subject, line_count)
    if subject and subject.is_copy and len(lines) < line_count:
        # Repeat the button here, since its own panel can be collapsed or scrolled out of view.
        draw_adopt_orientation(add_lines(layout, lines, line_count - 1), context)
    elif len(lines) <= line_count:
        add_lines(layout, lines, line_count)
    else:
        add_lines(layout, lines[: line_count - 1]).popover("ROTATION_INSPECTOR_PT_notes", text="More")


class ROTATION_INSPECTOR_PT_notes(Panel):
    bl_label = "Notes"
    bl_description = "Show all status messages for the active object or bone"
    bl_space_type = "VIEW_3D"
    bl_region_type = "HEADER"
    bl_ui_units_x = 16

    def draw(self, context: Context) -> None:
        for text, icon, _ in iter_status_lines(context, get_subject(context)):
            add_paragraph(self.layout, context, text, icon, 300)
