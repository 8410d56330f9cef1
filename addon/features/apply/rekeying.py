"""F-curve rewrites that keep every action consistent with a change to an object's transform channels."""

from collections.abc import Iterator

import numpy as np
from bpy.types import FCurve, UILayout

from ...blender.actions import ActionBinding
from ...blender.channels import (
    compute_basis_rotation,
    find_nearest_channels,
    get_channels,
    get_delta_rotation,
    get_rotation_property,
)
from ...blender.constant_fcurves import (
    are_values_close,
    get_component_fcurves,
    get_constant_value,
    get_constant_values,
)
from ...blender.fcurves import KeyframeArrays, is_muted
from ...blender.keyframe_edits import FCurveRewrite
from ...blender.preconditions import raise_on_failures
from ...core.arrays import Array
from .keyframes import UNASSIGNED_ACTION_SUGGESTION, TransformAnimation

_MIN_COEFFICIENT = 1e-6  # Smaller elements of a rotation matrix are treated as zero.


def _iter_constant_rewrites(binding: ActionBinding, data_path: str, values: Array) -> Iterator[FCurveRewrite]:
    """Yield the rewrites that make `binding` keep `data_path` constant at `values`.

    A missing F-curve is added only if its component differs from the property's current value.
    """
    fcurves = get_component_fcurves(binding, data_path)
    current_values = getattr(binding.data_block, data_path)
    for index, value in enumerate(values.tolist()):
        if index not in fcurves and are_values_close(value, current_values[index]):
            continue
        keyframes = KeyframeArrays.from_fcurve(fcurves.get(index) or next(iter(fcurves.values())))
        if index not in fcurves or np.abs(keyframes.key_values - np.float32(value)).max() > 1e-9:
            yield FCurveRewrite(binding, data_path, index, keyframes.replace_key_values(value))


def iter_euler_offset_rewrites(animation: TransformAnimation, offset: Array) -> Iterator[FCurveRewrite]:
    """Yield the rewrites that add `offset`, in radians, to the `rotation_euler` keyframes of every action."""
    for binding in animation.get_bindings("rotation_euler"):
        for index, fcurve in get_component_fcurves(binding, "rotation_euler").items():
            if offset[index]:
                keyframes = KeyframeArrays.from_fcurve(fcurve)
                shifted_keyframes = keyframes.replace_key_values(keyframes.key_values + offset[index])
                yield FCurveRewrite(binding, "rotation_euler", index, shifted_keyframes)


def _get_source_axes(fcurves: dict[int, FCurve], matrix_row: Array) -> list[int]:
    """Return the indices of the non-constant `fcurves` that have a non-zero coefficient in `matrix_row`."""
    return [
        axis
        for axis, fcurve in fcurves.items()
        if abs(matrix_row[axis]) >= _MIN_COEFFICIENT and get_constant_value(fcurve) is None
    ]


def _check_path_rotatable(fcurves: dict[int, FCurve], rotation: Array) -> str | None:
    """Return why rotating the keyframes of `fcurves` would not rotate the interpolated path, or None."""
    if all(get_constant_value(fcurve) is not None for fcurve in fcurves.values()):
        return None
    for fcurve in fcurves.values():
        for modifier in fcurve.modifiers:
            if modifier.type != "CYCLES":
                label = UILayout.enum_item_name(modifier, "type", modifier.type)
                return f"have a {label} modifier. Bake it to keyframes on X, Y and Z, or remove it"
    suggestion = "Bake the action, so that X, Y and Z have keyframes on the same frames"
    modifier_counts = {len(fcurves[axis].modifiers) if axis in fcurves else 0 for axis in range(3)}
    if modifier_counts not in ({0}, {1}):
        return f"differ in their Cycles modifiers. {suggestion}"
    if any(fcurve.sampled_points or is_muted(fcurve) for fcurve in fcurves.values()):
        return f"are muted or sampled. {suggestion}"
    for matrix_row in rotation:
        sources = [
            KeyframeArrays.from_fcurve(fcurves[axis]) for axis in _get_source_axes(fcurves, matrix_row)
        ]
        if not all(source.has_same_timing(sources[0]) for source in sources):
            return f"differ in timing. {suggestion}"
    return None


class TransformRekeyer:
    """Records an object's transform before a change, and computes the F-curve rewrites after it.

    Attributes:
        constant_rotations: The basis rotation matrix of each binding whose rotation F-curves are constant.
        constant_locations: The location of each binding with location F-curves, or None if they vary.
    """

    def __init__(self, animation: TransformAnimation) -> None:
        self.animation = animation
        self.obj = obj = animation.obj
        self.rotation_path = get_rotation_property(obj)
        self.old_rotation = compute_basis_rotation(obj)
        self.old_channels = get_channels(obj)
        self.old_location = np.array(obj.location[:])
        self.old_scale = np.array(obj.scale[:])
        self.rest_location = animation.get_rest_location()
        self.constant_rotations = {
            binding: compute_basis_rotation(obj, channels)
            for binding in animation.get_bindings(self.rotation_path)
            if (channels := get_constant_values(binding, self.rotation_path)) is not None
        }
        self.constant_locations = {
            binding: get_constant_values(binding, "location")
            for binding in animation.get_bindings("location")
        }

    def compute_rotation_change(self) -> Array | None:
        """Return the rotation from the previous basis rotation to the current one, or None if they are equal.

        The previous one is the assigned action's constant rotation if there is one, else `old_rotation`.
        """
        assigned_rotations = (
            rotation
            for binding, rotation in self.constant_rotations.items()
            if binding.is_playing and binding.user == self.obj.animation_data
        )
        change: Array = compute_basis_rotation(self.obj) @ next(assigned_rotations, self.old_rotation).T
        return None if are_values_close(change, np.eye(3)) else change

    def find_differently_rotated_animations(self) -> list[str]:
        """Return the names of the animations whose constant rotation differs from `old_rotation`."""
        return [
            binding.animation
            for binding, rotation in self.constant_rotations.items()
            if not are_values_close(rotation, self.old_rotation)
        ]

    def _iter_rotation_rewrites(self, binding: ActionBinding, rotation: Array) -> Iterator[FCurveRewrite]:
        """Yield the rewrites that make `binding` keep the basis rotation constant at `rotation`."""
        channels = get_channels(self.obj)
        if not are_values_close(rotation, compute_basis_rotation(self.obj)):
            without_delta = get_delta_rotation(self.obj).T @ rotation
            mode = self.obj.rotation_mode
            channels = find_nearest_channels(mode, without_delta[np.newaxis], channels[np.newaxis])[0]
        return _iter_constant_rewrites(binding, self.rotation_path, channels)

    def compute_rotation_rewrites(self) -> list[FCurveRewrite]:
        """Return the rewrites that left-multiply each constant rotation by the rotation change."""
        change = self.compute_rotation_change()
        rewrites: list[FCurveRewrite] = []
        if change is not None:
            for binding, rotation in self.constant_rotations.items():
                rewrites += self._iter_rotation_rewrites(binding, change @ rotation)
        return rewrites

    def iter_apply_rewrites(self) -> Iterator[FCurveRewrite]:
        """Yield the rewrites that remove from each action the transform that moved into the object's data."""
        for binding, rotation in self.constant_rotations.items():
            remainder = rotation @ self.old_rotation.T @ compute_basis_rotation(self.obj)
            yield from self._iter_rotation_rewrites(binding, remainder)
        for data_path, old_value in (("location", self.old_location), ("scale", self.old_scale)):
            new_value = np.array(getattr(self.obj, data_path)[:])
            if not are_values_close(new_value, old_value):
                for binding in self.animation.get_bindings(data_path):
                    yield from _iter_constant_rewrites(binding, data_path, new_value)

    def compute_path_rewrites_about_pivot(self) -> list[FCurveRewrite]:
        """Return the location rewrites for an object that was rotated about a point other than its origin.

        Raises:
            RotationError: If an action's location F-curves cannot be rotated.
        """
        change = self.compute_rotation_change()
        rewrites: list[FCurveRewrite] = []
        if change is not None:
            new_location = np.array(self.obj.location[:])
            for binding in self.constant_locations:
                rewrites += self._iter_path_rewrites(binding, change, self.old_location, new_location)
        return rewrites

    def compute_path_rewrites(self, include_location_only: bool = False) -> list[FCurveRewrite]:
        """Return the rewrites that rotate the location keyframes about `rest_location`.

        Args:
            include_location_only: Also rewrite the actions that have no rotation F-curves.

        Raises:
            RotationError: If an action's location F-curves must be rotated and cannot be.
        """
        change = self.compute_rotation_change()
        rewrites: list[FCurveRewrite] = []
        if change is None:
            return rewrites
        pivot = self.rest_location
        for binding, location in self.constant_locations.items():
            indices = list(get_component_fcurves(binding, "location"))
            if location is not None and are_values_close(location[indices], pivot[indices]):
                continue
            if self.rotation_path not in binding.fcurves_by_path:
                is_along_axis = are_values_close(change[:, indices], np.eye(3)[:, indices])
                likely_owners = binding.owners.likely if binding.owners else []
                has_other_owner = bool(likely_owners) and self.obj not in likely_owners
                if not include_location_only or is_along_axis or has_other_owner:
                    continue
                if binding.is_inferred:
                    reason = (
                        f'the unassigned action "{binding.action.name}" may animate its location: '
                        f"{UNASSIGNED_ACTION_SUGGESTION}"
                    )
                    raise_on_failures([(self.obj, reason)], "rotated")
            rewrites += self._iter_path_rewrites(binding, change, pivot, pivot)
        return rewrites

    def _iter_path_rewrites(
        self, binding: ActionBinding, rotation: Array, old_pivot: Array, new_pivot: Array
    ) -> Iterator[FCurveRewrite]:
        """Yield the rewrites that map each location p to `new_pivot + rotation @ (p - old_pivot)`."""
        fcurves = get_component_fcurves(binding, "location")
        if problem := _check_path_rotatable(fcurves, rotation):
            reason = f'the location F-curves of the action "{binding.action.name}" {problem}'
            raise_on_failures([(self.obj, reason)], "rotated")
        keyframes_by_axis = {axis: KeyframeArrays.from_fcurve(fcurve) for axis, fcurve in fcurves.items()}
        start_location = [
            keyframes_by_axis[axis].key_values[0, 0] if axis in fcurves else self.rest_location[axis]
            for axis in range(3)
        ]
        new_rest_location = new_pivot + rotation @ (self.rest_location - old_pivot)
        for index, matrix_row in enumerate(np.where(np.abs(rotation) < _MIN_COEFFICIENT, 0, rotation)):
            source_axes = _get_source_axes(fcurves, matrix_row)
            coordinates = [
                keyframes_by_axis[axis].key_values if axis in source_axes else start_location[axis]
                for axis in range(3)
            ]
            key_values = new_pivot[index] + sum(
                matrix_row[axis] * (coordinates[axis] - old_pivot[axis]) for axis in range(3)
            )
            # Without an F-curve, a component keeps the value that another action last gave it.
            is_set_by_other_action = not binding.is_playing and any(
                other is not binding
                and _get_source_axes(get_component_fcurves(other, "location"), matrix_row)
                for other in self.constant_locations
            )
            needs_fcurve = (
                index in fcurves
                or is_set_by_other_action
                or not are_values_close(key_values, new_rest_location[index])
            )
            timing_axis = source_axes[0] if source_axes else index
            template = keyframes_by_axis.get(timing_axis) or next(iter(keyframes_by_axis.values()))
            new_keyframes = template.replace_key_values(key_values)
            if needs_fcurve and new_keyframes != keyframes_by_axis.get(index):
                yield FCurveRewrite(binding, "location", index, new_keyframes)
