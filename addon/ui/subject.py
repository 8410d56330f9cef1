"""The active object, pose bone or edit bone, which the inspector, its overlay and Copy As read."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from bpy.types import Context, EditBone, Object

from ..blender.read import SMALL_ANGLE, estimate_noise, read_rest_orientation, read_without_update
from ..blender.roles import find_cell, get_role
from ..blender.settings import get_settings
from ..blender.spaces import get_origin, get_target_axes
from ..blender.targets import Target, get_active_target, get_owner_object
from ..core.arrays import FLOAT32_NOISE, Array, round_angle
from ..core.conventions import BLENDER, AxisMapping, get_axis_mapping, get_convention
from ..core.decomposition import Decomposition

_HINTS_BY_ROLE = {
    "label": "This is a gallery label. Select the object beside it to inspect its rotation.",
    "arrow": "This is a gallery axis arrow. Select the object on it to inspect its rotation.",
    "floor": "This is a gallery floor tile. Select the copy on it.",
    "board": "This is a gallery board.",
    "handle": "This is a gallery handle. Press G to move the gallery, or select an orientation to inspect.",
}
"""The text that replaces the inspector's values when a gallery decoration is active."""


class SubjectOptions(Protocol):
    """The scene's settings, or an operator with the same two properties."""

    space: str
    convention: str


@dataclass(frozen=True)
class Subject:
    """An object, pose bone or edit bone, with the space and convention in which to display its rotation.

    Attributes:
        target: The object or pose bone. For an edit bone, it is the armature object.
        edit_bone: The edit bone, or None outside Edit Mode.
        space: The identifier of the space.
        convention: The identifier of the convention.
    """

    target: Target
    edit_bone: EditBone | None
    space: str
    convention: str

    @property
    def name(self) -> str:
        return (self.edit_bone or self.target).name

    @property
    def is_copy(self) -> bool:
        """True if `target` is a cell of a model gallery."""
        return isinstance(self.target, Object) and find_cell(self.target) == self.target

    @property
    def is_collapsed(self) -> bool:
        """True if the rotation is undefined, for example because two scale components are zero."""
        return "collapsed" in self._raw_decomposition.flags

    @property
    def axes(self) -> AxisMapping:
        """The mapping from Blender's axes to those of `convention`, in `space`."""
        convention = get_convention(self.convention)
        if not self.edit_bone:
            return get_target_axes(self.target, self.space, convention)
        if self.space == "world":
            return get_axis_mapping(convention, "bone", None)
        is_relative_to_bone = self.space == "parent" and self.edit_bone.parent
        return get_axis_mapping(convention, "bone", "bone" if is_relative_to_bone else "object")

    @property
    def _raw_decomposition(self) -> Decomposition:
        if self.edit_bone:
            return read_rest_orientation(get_owner_object(self.target), self.edit_bone, self.space, self.axes)
        return read_without_update(self.target, self.space, self.convention)

    @property
    def noise(self) -> float:
        """The estimated floating-point error of the rotation, in radians."""
        if self.edit_bone:
            return FLOAT32_NOISE
        return float(estimate_noise([self.target], self._raw_decomposition, self.space)[0])

    @property
    def decomposition(self) -> Decomposition:
        """The decomposition to display, with angles rounded to the precision that `noise` allows."""
        decomposition = self._raw_decomposition
        noise = self.noise
        if self.is_collapsed:
            return decomposition
        angle = decomposition.angle
        # In all other cases, the noise is below the displayed precision.
        if angle < SMALL_ANGLE or noise > FLOAT32_NOISE:
            angle = round_angle(angle, noise)
        if angle == 0:
            decomposition = replace(decomposition, matrix=np.eye(3), axis=np.array([1.0, 0, 0]))
        return replace(decomposition, angle=angle, offset=round_angle(decomposition.offset, noise))

    def decompose_in_blender_axes(self, space: str = "") -> Decomposition:
        """Return the unrounded decomposition in Blender's axes, in `space` or by default in `self.space`."""
        if self.edit_bone:
            return read_rest_orientation(
                get_owner_object(self.target), self.edit_bone, space or self.space, BLENDER
            )
        return read_without_update(self.target, space or self.space, "blender")

    @property
    def reference_axes(self) -> Array:
        """The reference axes as world-space columns, shape (3, 3). They are NaN if `is_collapsed`."""
        world_rotation = self.decompose_in_blender_axes("world").matrix
        relative_rotation = self.decompose_in_blender_axes().matrix
        axes: Array = world_rotation @ relative_rotation.T @ self.axes.world.T
        return axes

    @property
    def origin(self) -> Array:
        """The world position of the object's origin or the bone's head, shape (3,)."""
        if self.edit_bone:
            return np.array((get_owner_object(self.target).matrix_world @ self.edit_bone.head)[:])
        return get_origin(self.target)


def get_subject(context: Context, options: SubjectOptions | None = None) -> Subject | None:
    """Return the active object or bone, or None. `options` defaults to the scene's settings."""
    target = get_active_target(context)
    options = options or get_settings(context)
    edit_bone = None
    if isinstance(target, Object):
        if get_role(target) in _HINTS_BY_ROLE:
            return None
        if context.mode == "EDIT_ARMATURE":
            edit_bone = target.data.edit_bones.active  # type: ignore[union-attr]
            if edit_bone is None:
                return None
        elif context.mode == "OBJECT":
            target = find_cell(target) or target  # A descendant of a model cell resolves to the cell.
    return Subject(target, edit_bone, options.space, options.convention) if target else None


def explain_missing_subject(context: Context) -> str:
    """Return the text to display when `get_subject` returns None."""
    target = get_active_target(context)
    role = get_role(target) if isinstance(target, Object) else None
    if role in _HINTS_BY_ROLE:
        return _HINTS_BY_ROLE[role]
    return f"Select {'a bone' if context.mode in ('POSE', 'EDIT_ARMATURE') else 'an object'} to inspect."


def check_editable_mode(context: Context) -> str:
    """Return an error message if the current mode does not allow rotation edits, or else ""."""
    if context.mode in ("OBJECT", "POSE"):
        return ""
    mode = "Edit Mode" if context.mode.startswith("EDIT") else "this mode"
    return f"Rotation edits cannot be undone in {mode}. Switch to Object Mode or Pose Mode"
