"""Keyframes that animate each cell from the identity to its orientation."""

import math
from collections.abc import Sequence
from itertools import product

import bpy
import numpy as np
from bpy.types import Collection, Object

from ...blender import transaction
from ...blender.block_state import StateReader, find_action_edits, find_changed_paths, has_record
from ...blender.custom_properties import GALLERY_STEPS_KEY, ORIENTATION_KEY, is_cell
from ...blender.fcurves import get_fcurves
from ...blender.keyframe_edits import save_action_assignment
from ...blender.migrations import matches_legacy_keyframes
from ...blender.ownership import preserve_unmodified
from ...blender.timeline import get_current_frame, get_enclosing_frames, get_time_stretch
from ...blender.unkeyed_values import change_frame, find_unkeyed_values
from ...core.arrays import Array
from ...core.conventions import CONVENTIONS, Convention
from ...core.conversions import axis_angle_from_matrix, matrix_from_axis_angle, quaternion_from_axis_angle
from ...core.orientations import get_orientation_matrix, interpolate_euler_steps
from .members import get_members

DURATION_FRAMES = 48

# These captions are stored in .blend files.
_AXIS_ANGLE_CAPTIONS = ["One turn about the violet axis"]
_EULER_CAPTIONS = ["First heading: the nose swings", "Then attitude: the nose tips", "Then bank: it rolls"]


def compute_step_fractions(step_count: int) -> Array:
    """Return the completed fraction of each sequential step on each frame, shape (frames, `step_count`)."""
    progress = np.linspace(0, step_count, DURATION_FRAMES + 1)
    fractions: Array = np.clip(progress[:, np.newaxis] - np.arange(step_count), 0, 1)
    return fractions


def _interpolate_orientation(name: str, convention: Convention, in_steps: bool) -> Array:
    """Return the rotations from the identity to the orientation `name`, shape (frames, 3, 3).

    They are in Blender's axes. `convention` determines the direction of a 180° rotation. With `in_steps`,
    heading, attitude and bank are interpolated in sequence.
    """
    if in_steps:
        return interpolate_euler_steps(name, compute_step_fractions(3))
    axis, angle = axis_angle_from_matrix(get_orientation_matrix(name, convention.id))
    return convention.to_blender(matrix_from_axis_angle(axis, angle * compute_step_fractions(1)[:, 0]))


def _compute_continuous_quaternions(rotations: Array) -> Array:
    """Convert `rotations`, shape (n, 3, 3), to quaternions without sign flips, shape (n, 4)."""
    quaternions = quaternion_from_axis_angle(*axis_angle_from_matrix(rotations))
    relative_signs = np.sign(np.einsum("ni,ni->n", quaternions[1:], quaternions[:-1]))
    quaternions[1:] *= relative_signs.cumprod()[:, np.newaxis]
    return quaternions


def has_gallery_fcurves(cell: Object) -> bool:
    """Return True if `cell` has the channels and keyframe count of a gallery animation, with any values."""
    channels = [(fcurve.data_path, len(fcurve.keyframe_points)) for fcurve in get_fcurves(cell)]
    return channels == [("rotation_quaternion", DURATION_FRAMES + 1)] * 4


def has_generated_keyframes(cell: Object, reader: StateReader) -> bool:
    """Return True if the action of `cell` is a generated animation that the user has not edited."""
    if not has_gallery_fcurves(cell) or find_action_edits(cell):
        return False
    if has_record(cell):
        return not any(path.startswith("fcurves") for path in find_changed_paths(cell, reader))
    if not is_cell(cell):  # The angles of Two Turns are not stored.
        return matches_legacy_keyframes(cell, None)
    candidates = (
        _compute_continuous_quaternions(_interpolate_orientation(cell[ORIENTATION_KEY], convention, in_steps))
        for convention, in_steps in product(CONVENTIONS.values(), (False, True))
    )
    return matches_legacy_keyframes(cell, candidates)


def insert_rotation_keyframes(cell: Object, rotations: Array, start_time: int) -> None:
    """Keyframe `rotations`, shape (n, 3, 3), on `cell` on consecutive frames from `start_time`.

    This creates a new action, because a duplicate may share the current one.
    """
    quaternions = _compute_continuous_quaternions(rotations)
    transaction.save_properties(cell, "rotation_mode", "rotation_euler", "rotation_quaternion")
    save_action_assignment(cell)
    if cell.animation_data and cell.animation_data.action:
        transaction.delete_on_commit([], if_unused=[cell.animation_data.action])
        cell.animation_data.action = None
    cell.rotation_mode = "QUATERNION"
    cell.rotation_quaternion = quaternions[-1]
    cell.keyframe_insert("rotation_quaternion", frame=start_time, group="Object Transforms")
    for fcurve in get_fcurves(cell):
        fcurve.keyframe_points.add(len(quaternions) - 1)
        for index, point in enumerate(fcurve.keyframe_points):
            point.co = (start_time + index, quaternions[index, fcurve.array_index])
            point.interpolation = "LINEAR"
        fcurve.update()


def animate_gallery(
    gallery: Collection,
    convention: Convention,
    start_time: int,
    *,
    in_steps: bool,
    only_animated: bool = False,
) -> list[Object]:
    """Keyframe the cells of `gallery`, and return those that were skipped because of user animation.

    With `only_animated`, cells without F-curves remain static.
    """
    reader = StateReader()
    cells = [cell for cell in get_members(gallery, "cell") if is_cell(cell)]
    skipped_cells = [
        cell for cell in cells if get_fcurves(cell) and not has_generated_keyframes(cell, reader)
    ]
    cells = [cell for cell in cells if cell not in skipped_cells and (get_fcurves(cell) or not only_animated)]
    with preserve_unmodified(cells):
        for cell in cells:
            rotations = _interpolate_orientation(cell[ORIENTATION_KEY], convention, in_steps)
            insert_rotation_keyframes(cell, rotations, start_time)
    transaction.save_custom_property(gallery, GALLERY_STEPS_KEY)
    gallery[GALLERY_STEPS_KEY] = _EULER_CAPTIONS if in_steps else _AXIS_ANGLE_CAPTIONS
    return skipped_cells


def get_scene_start_time() -> int:
    """Return the scene's start frame as a keyframe time: divided by Time Stretching, and rounded up."""
    return math.ceil(bpy.context.scene.frame_start / get_time_stretch() - 1e-6)


def get_animation_start_time(gallery: Collection) -> int | None:
    """Return the time of the first keyframe of `gallery`, or None if it has no generated animation."""
    cell = next(filter(has_gallery_fcurves, gallery.objects), None)
    return round(get_fcurves(cell)[0].keyframe_points[0].co.x) if cell else None


def get_step_captions(gallery: Collection) -> Sequence[str]:
    """Return one caption for each step of the animation of `gallery`."""
    captions: Sequence[str] = gallery.get(GALLERY_STEPS_KEY, _AXIS_ANGLE_CAPTIONS)
    return captions


def get_caption_at_frame(gallery: Collection, frame: int) -> str:
    """Return the caption of the step on the scene frame `frame`, or "" once the animation has ended."""
    start_time = get_animation_start_time(gallery)
    if start_time is None:
        return ""
    elapsed = round(frame / get_time_stretch() - start_time, 3)
    if elapsed >= DURATION_FRAMES:
        return ""
    if elapsed <= 0:
        return "At rest"
    captions = get_step_captions(gallery)
    return captions[math.ceil(elapsed * len(captions) / DURATION_FRAMES) - 1]


def seek_animation_end(gallery: Collection) -> None:
    """Jump to the last frame of the animation of `gallery`, unless the current frame is later.

    The scene's frame range is extended to include that frame.
    """
    start_time = get_animation_start_time(gallery)
    if start_time is None:
        return
    scene = bpy.context.scene
    end_frame = get_enclosing_frames(start_time, start_time + DURATION_FRAMES)[-1]
    transaction.set_properties(scene, frame_end=max(scene.frame_end, end_frame))
    unkeyed_values = find_unkeyed_values(excluded=get_members(gallery, "cell"))
    change_frame(max(get_current_frame(), end_frame), unkeyed_values)
