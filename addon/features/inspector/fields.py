"""Getters and setters of the panel's Angle and Axis fields, which rotate only the active target.

The fields display the target's decomposition. After an edit, they display the entered values instead, until
something else changes the rotation. This prevents the axis from flipping when a drag crosses 0° or 180°, and
lets the user type the axis one component at a time.

Blender cancels a drag by setting the original value again. Each value of a drag is therefore stored with a
`ChannelSnapshot`, which is restored if that value is set again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Context, Event, Operator

from ...blender import transaction
from ...blender.targets import get_owner_object
from ...blender.write import set_rotations
from ...core.arrays import FLOAT32_NOISE, Array
from ...core.conversions import matrix_from_axis_angle
from ...core.diagnostics import RotationError
from ...ui.base import OperatorResult, check_unkeyed_edit
from ...ui.subject import Subject, check_editable_mode, get_subject
from .channel_snapshot import ChannelSnapshot

_MAX_DRAG_STEPS = 32
_DRAG_END_KEYS = ("RET", "NUMPAD_ENTER", "ESC", "RIGHTMOUSE")


@dataclass(frozen=True)
class FieldValues:
    """The contents of the Angle and Axis fields.

    Attributes:
        axis: Shape (3,), not necessarily normalized.
        angle: In radians.
        warning: Why the last edit was rejected or will be lost, or "".
    """

    axis: Array
    angle: float
    warning: str = ""

    @property
    def components(self) -> list[float]:
        """The values (x, y, z, angle), rounded to float32.

        Axis components near zero are replaced with 0, so that the fields do not display "-0.0000".
        """
        axis = [value if abs(value) >= 5e-5 else 0.0 for value in self.axis.tolist()]
        components: list[float] = np.array([*axis, self.angle], dtype=np.float32).tolist()
        return components


class _DragStep(NamedTuple):
    values: FieldValues
    snapshot: ChannelSnapshot


@dataclass
class _FieldEdit:
    subject_key: tuple[Any, ...]
    matrix: Array  # The subject's rotation after the edit.
    values: FieldValues
    drag_steps: list[_DragStep]  # Starts with the state before the drag. Empty once the drag has ended.


_last_edit: _FieldEdit | None = None


def get_angle(settings: Any) -> float:
    return get_field_values(settings).angle


def set_angle(settings: Any, angle: float) -> None:
    _set_field_values(settings, FieldValues(get_field_values(settings).axis, angle))


def get_axis(settings: Any) -> list[float]:
    return get_field_values(settings).components[:3]


def set_axis(settings: Any, axis: Sequence[float]) -> None:
    _set_field_values(settings, FieldValues(np.array(axis), get_field_values(settings).angle))


def get_field_values(settings: Any) -> FieldValues:
    """Return the values to display for the active target, in the space and convention of `settings`."""
    subject = get_subject(bpy.context, settings)
    if subject is None or "collapsed" in subject.decomposition.flags:
        return FieldValues(np.array([1.0, 0, 0]), 0)
    edit = _get_current_edit(subject)
    return edit.values if edit else FieldValues(subject.decomposition.axis, subject.decomposition.angle)


def clear_last_edit() -> None:
    """Discard the last edit, and unregister the `_start_drag_watcher` timer if it is pending."""
    global _last_edit
    _last_edit = None
    if bpy.app.timers.is_registered(_start_drag_watcher):
        bpy.app.timers.unregister(_start_drag_watcher)


def matrix_from_properties(axis: Sequence[float], angle: float) -> Array:
    """Return the rotation for the RNA property values `axis` and `angle`, or raise `RotationError`.

    RNA clamps infinity to the largest float32, so such values are rejected as infinite.
    """
    components = np.array([*axis, angle])
    components[np.abs(components) > 1e38] = np.inf
    return matrix_from_axis_angle(components[:3], components[3])


def _get_subject_key(subject: Subject) -> tuple[Any, ...]:
    """Return a key for `subject`, its space and convention, and the frame. It is stable across an undo."""
    return (
        get_owner_object(subject.target).session_uid,
        type(subject.edit_bone or subject.target),
        subject.name,
        subject.space,
        subject.convention,
        bpy.context.scene.frame_current_final,
    )


def _get_current_edit(subject: Subject) -> _FieldEdit | None:
    """Return the last edit if it applied to `subject` and the rotation has not changed since."""
    if _last_edit is None or _last_edit.subject_key != _get_subject_key(subject):
        return None
    is_unchanged = np.abs(_last_edit.matrix - subject.decomposition.matrix).max() < FLOAT32_NOISE
    return _last_edit if is_unchanged else None


def _is_same_component(entered: float, previous: float, unit_factors: Sequence[float]) -> bool:
    """Return True if `entered` equals `previous`, either exactly or after rounding by a text field.

    A text field keeps six significant digits or six decimal places in its display unit. `unit_factors`
    contains the conversion factor to each possible display unit.
    """
    candidates = [previous]
    for factor in unit_factors:
        candidates += [float(format(previous * factor, spec)) / factor for spec in (".6g", ".6f")]
    return any(np.float32(candidate) == np.float32(entered) for candidate in candidates)


def _is_unchanged_input(entered: FieldValues, previous: FieldValues) -> bool:
    """Return True if every component of `entered` equals that of `previous`, after text field rounding."""
    unit_factors = [[1]] * 3 + [[1, math.degrees(1)]]
    return all(map(_is_same_component, entered.components, previous.components, unit_factors))


def _rotate_subject(subject: Subject, entered: FieldValues, previous: FieldValues) -> FieldValues:
    """Set the rotation of `subject` to `entered`. Return the values to display, with any warning."""
    try:
        if reason := check_editable_mode(bpy.context):
            raise RotationError(reason)
        rotation = subject.axes.to_blender(matrix_from_properties(entered.axis.tolist(), entered.angle))
        outcome = set_rotations(
            [subject.target], rotation[np.newaxis], subject.space, auto_key_mode="as field"
        )
    except RotationError as error:
        # Keep displaying a zero axis: it is an intermediate state when (1, 0, 0) is edited to (0, 1, 0).
        axis = previous.axis if entered.axis.any() else entered.axis
        return FieldValues(axis, previous.angle, str(error))
    return replace(entered, warning=" ".join(warning.message for warning in check_unkeyed_edit(outcome)))


def _record_edit(subject: Subject, drag_steps: list[_DragStep]) -> None:
    global _last_edit
    _last_edit = _FieldEdit(
        subject_key=_get_subject_key(subject),
        matrix=subject.decomposition.matrix,
        values=drag_steps[-1].values,
        drag_steps=drag_steps,
    )


@transaction.atomic
def _set_field_values(settings: Any, entered: FieldValues) -> None:
    """Set the rotation of the active target to `entered`.

    If `entered` equals an earlier value of the current drag, restore the snapshot of that value instead.
    """
    subject = get_subject(bpy.context, settings)
    previous = get_field_values(settings)
    if subject is None or _is_unchanged_input(entered, previous):
        return
    target = subject.target
    edit = _get_current_edit(subject)
    if edit and edit.drag_steps and edit.drag_steps[-1].snapshot.is_current(target):
        steps = edit.drag_steps
    else:
        steps = [_DragStep(previous, ChannelSnapshot(target))]
        if not bpy.app.background and not bpy.app.timers.is_registered(_start_drag_watcher):
            bpy.app.timers.register(_start_drag_watcher)

    matching_index = next(
        (index for index, step in enumerate(steps) if step.values.components == entered.components), None
    )
    if matching_index is None or check_editable_mode(bpy.context):
        displayed = _rotate_subject(subject, entered, previous)
        steps.append(_DragStep(displayed, ChannelSnapshot(target)))
        del steps[1:-_MAX_DRAG_STEPS]
        _record_edit(subject, steps)
    else:
        del steps[matching_index + 1 :]
        # Deferred to the commit, because restoring can remove F-curves and an action.
        transaction.on_commit(partial(steps[-1].snapshot.restore, target))
        transaction.on_commit(partial(_record_edit, subject, steps))


class ROTATION_INSPECTOR_UI_OT_watch_drag(Operator):
    bl_idname = "rotation_inspector_ui.watch_drag"
    bl_label = "Watch Drag"
    bl_description = "Detect the end of a drag, so that entering the original value later is a new edit"
    bl_options = {"INTERNAL"}

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> OperatorResult:
        is_drag_end = event.type == "LEFTMOUSE" or (event.type in _DRAG_END_KEYS and event.value == "RELEASE")
        if not is_drag_end:
            return {"PASS_THROUGH"}
        if _last_edit:
            _last_edit.drag_steps.clear()
        return {"CANCELLED", "PASS_THROUGH"}


def _start_drag_watcher() -> None:
    """Invoke `watch_drag` in every window. Runs from a timer, since a setter cannot invoke an operator."""
    for window in bpy.context.window_manager.windows:
        with bpy.context.temp_override(window=window):
            bpy.ops.rotation_inspector_ui.watch_drag("INVOKE_DEFAULT")  # type: ignore[attr-defined]
