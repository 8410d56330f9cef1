"""The looping animation of the preview: a ghost mesh rotates from the identity to the subject's rotation.

The subject is passed in on every redraw and no Blender data is retained, so undo and deletion are safe.
"""

import math
import time
from collections.abc import Sequence

import numpy as np
from bpy.types import Context

from ...blender.targets import get_owner_object
from ...core.arrays import Array
from ...core.conversions import matrix_from_axis_angle
from ...core.euler import get_axis_indices, matrix_from_euler
from ...core.formatting import format_angle, format_vector
from ...ui.subject import Subject, check_editable_mode
from ...ui.widgets import uses_degrees
from ..gallery.framing import get_unobstructed_bounds
from .canvas import ARC_COLOR, RotationCanvas
from .ghost import Ghost
from .gimbal import compute_gimbal
from .status import format_denoised_angle

_STEP_DELAY_SECONDS = 0.4
_STEP_SECONDS = 1.5
_END_DELAY_SECONDS = 1.2
_RING_RADII = (1.2, 1.08, 0.96)  # Outermost first.
_WHITE = (1, 1, 1)
_GRAY = (0.75, 0.75, 0.75)
_CAPTION_BACKGROUND = (0.1, 0.1, 0.1, 0.94)
_CAPTION_FONT_SIZE = 13

_Caption = list[tuple[str, Sequence[float]]]
"""Lines of text with their RGB colors."""


def compute_step_progress(elapsed_seconds: float, angles: Array) -> Array | None:
    """Return the eased progress, from 0 to 1, of each animation step after `elapsed_seconds`.

    There is one step for each of `angles`, and the steps play in sequence. A step whose angle is zero takes
    no time. Return None if `elapsed_seconds` is past the end of the animation loop.
    """
    step_period = _STEP_DELAY_SECONDS + _STEP_SECONDS
    step_numbers = np.cumsum(np.abs(angles) > 1e-9)
    if elapsed_seconds > step_numbers[-1] * step_period + _END_DELAY_SECONDS:
        return None
    start_times = (step_numbers - 1) * step_period + _STEP_DELAY_SECONDS
    linear_progress = np.clip((elapsed_seconds - start_times) / _STEP_SECONDS, 0, 1)
    progress: Array = (1 - np.cos(np.pi * linear_progress)) / 2
    return progress


class PreviewAnimation:
    """Animates one rotation about the axis or, if `in_rings` is True, the three Euler rotations."""

    _ghost: Ghost

    def __init__(self, in_rings: bool) -> None:
        self.in_rings = in_rings
        self.loop_start_time = time.monotonic()
        self._subject_key: tuple[int, str] | None = None

    def draw(self, context: Context, subject: Subject) -> None:
        draw_frame = self._draw_euler_rings if self.in_rings else self._draw_axis_angle
        canvas, caption = draw_frame(context, subject)
        _draw_caption(context, canvas, [*caption, ("Press Esc to stop", _GRAY)])

    def _update_angles(self, context: Context, subject: Subject, final_angles: Array) -> Array:
        """Return the angles at the current animation time, each between 0 and its value in `final_angles`.

        If the loop has ended or `subject` has changed, rebuild the ghost and restart the loop.
        """
        subject_key = get_owner_object(subject.target).session_uid, subject.name
        progress = compute_step_progress(time.monotonic() - self.loop_start_time, final_angles)
        if progress is None or subject_key != self._subject_key:
            self._ghost = Ghost(subject, context.view_layer.depsgraph)
            self._subject_key = subject_key
            self.loop_start_time = time.monotonic()
            progress = np.zeros(len(final_angles))
        return progress * final_angles

    def _draw_ghost(
        self, context: Context, subject: Subject, axes: Array, relative_rotation: Array
    ) -> RotationCanvas:
        """Draw the ghost, and return a canvas that is scaled to its size.

        `relative_rotation` takes `subject` to the ghost, and is expressed in the coordinate frame `axes`.
        """
        canvas = RotationCanvas(context, subject.origin, axes)
        max_scale = canvas.region_size.min() / (3.6 * canvas.unit_pixels)  # Keeps the drawing in the region.
        canvas.unit_length *= min(max(self._ghost.radius / canvas.unit_length, 0.8), max_scale)
        # Enlarge a ghost that is too small on screen for its rotation to be visible.
        ghost_scale = max(1, 0.5 * canvas.unit_length / (self._ghost.radius or 1))
        rotation = axes @ relative_rotation @ axes.T @ subject.decompose_in_blender_axes("world").matrix
        self._ghost.draw(context, subject.origin, ghost_scale * rotation)
        return canvas

    def _draw_axis_angle(self, context: Context, subject: Subject) -> tuple[RotationCanvas, _Caption]:
        decomposition = subject.decomposition
        axis, final_angle = decomposition.axis, decomposition.angle
        (angle,) = self._update_angles(context, subject, np.array([final_angle]))
        relative_rotation = matrix_from_axis_angle(axis, angle - final_angle)
        canvas = self._draw_ghost(context, subject, subject.reference_axes, relative_rotation)

        in_degrees = uses_degrees(context)
        final_label = format_angle(final_angle, in_degrees, 2)
        if canvas.is_origin_in_front:
            label = f"{math.degrees(angle):.0f}°" if in_degrees else f"{angle:.2f} rad"
            canvas.draw_rotation(axis, angle, final_label if angle == final_angle else label)

        if final_angle:
            text = f"Rotation of {final_label} about {format_vector(axis, 3)}"
        elif check_editable_mode(context):
            text = "No rotation: switch to Object or Pose Mode to rotate"
        else:
            text = "No rotation: drag Angle in the Rotation tab"
        return canvas, [(text, _WHITE)]

    def _draw_euler_rings(self, context: Context, subject: Subject) -> tuple[RotationCanvas, _Caption]:
        gimbal = compute_gimbal(subject)
        order = gimbal.order
        step_axes = get_axis_indices(order)[::-1]
        angles = np.zeros(3)
        angles[step_axes] = self._update_angles(context, subject, gimbal.angles[step_axes])
        relative_rotation = matrix_from_euler(angles, order) @ gimbal.matrix.T
        canvas = self._draw_ghost(context, subject, gimbal.axes, relative_rotation)

        labels = [
            f"{letter} {format_denoised_angle(context, angle)}"
            for letter, angle in zip("XYZ", gimbal.angles, strict=True)
        ]
        if canvas.is_origin_in_front:
            _draw_rings(canvas, order, angles, labels)

        source = f"Euler {order} channels" if gimbal.is_from_channels else f"Converted to Euler {order}"
        caption: _Caption = [
            (", then ".join(labels[index] for index in step_axes), _WHITE),
            (f"{source}, outer ring first", _GRAY),
        ]
        if gimbal.is_locked:
            caption.append((f"Gimbal lock: the {order[0]} and {order[2]} rings are aligned", ARC_COLOR))
        return canvas, caption


def _draw_rings(canvas: RotationCanvas, order: str, angles: Array, labels: list[str]) -> None:
    """Draw three nested gimbal rings for the Euler `order`, each with its axis and arc.

    `angles` and `labels` have one item per axis, in the order x, y, z.
    """
    outer_rotation = np.eye(3)
    for letter, radius in zip(reversed(order), _RING_RADII, strict=True):
        index = "XYZ".index(letter)
        color = canvas.axis_colors[letter]
        ring_axis, *plane_basis = np.roll(outer_rotation, -index, axis=1).T
        canvas.draw_polyline(radius * _compute_arc(plane_basis, math.tau), color, 2)
        for sign in (1, -1):
            canvas.draw_polyline(np.outer((0.6 * radius, radius + 0.12), sign * ring_axis), color, 4)
        if abs(angles[index]) > 1e-3:
            arc = _compute_arc(plane_basis, math.fmod(angles[index], math.tau))
            canvas.fill_sector(radius * arc, color)
            canvas.draw_arrow(radius * arc, color, 4)
            canvas.draw_label_outside(labels[index], arc[len(arc) // 2], _RING_RADII[0] + 0.1, color)
        outer_rotation = outer_rotation @ matrix_from_axis_angle(np.eye(3)[index], angles[index])


def _compute_arc(plane_basis: list[Array], angle: float) -> Array:
    """Return points on the unit circle, from `plane_basis[0]` toward `plane_basis[1]` through `angle`."""
    angles = np.linspace(0, angle, 73)
    return np.outer(np.cos(angles), plane_basis[0]) + np.outer(np.sin(angles), plane_basis[1])


def _draw_caption(context: Context, canvas: RotationCanvas, caption: _Caption) -> None:
    """Draw `caption` at the top of the viewport, on a dark background for legibility over a gallery."""
    bottom_left, top_right = get_unobstructed_bounds(context.area)
    center_x = (bottom_left[0] + top_right[0]) / 2
    top = top_right[1] - 4 * canvas.scale
    line_height = 20 * canvas.scale
    bottom = top - line_height * (len(caption) + 0.4)
    text_width = max(canvas.measure_text(text, _CAPTION_FONT_SIZE) for text, _ in caption)
    half_width = (text_width + line_height) / 2
    canvas.draw_box((center_x - half_width, bottom), (center_x + half_width, top), _CAPTION_BACKGROUND)
    for index, (text, color) in enumerate(caption):
        canvas.draw_text(text, (center_x, top - line_height * (index + 0.7)), color, _CAPTION_FONT_SIZE)
