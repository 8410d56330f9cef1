"""Queries on the F-curves and drivers of an object's transform, across all its actions."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from bpy.types import Object

from ...blender.actions import ActionBinding, ActionIndex
from ...blender.channels import get_rotation_property
from ...blender.constant_fcurves import (
    CONSTANT_TOLERANCE,
    are_values_close,
    evaluate_start_values,
    get_component_fcurves,
    get_constant_values,
)
from ...blender.fcurves import KeyframeArrays, get_drivers, is_blended, is_locked
from ...blender.keyframe_edits import FCurveRewrite
from ...blender.preconditions import check_editable
from ...blender.spaces import get_local_scale
from ...core.arrays import Array

TRANSFORM_PATH_PREFIXES = ("location", "rotation_", "scale", "delta_")
UNASSIGNED_ACTION_SUGGESTION = "assign or stash it on its owner, or delete it"


def _describe_action(binding: ActionBinding) -> str:
    return f'the action "{binding.action.name}"'


def _format_ownership_hint(binding: ActionBinding) -> str:
    return (
        f" (if it belongs to another object, {UNASSIGNED_ACTION_SUGGESTION})" if binding.is_inferred else ""
    )


def _describe_ambiguous_owner(binding: ActionBinding, other_owner: Object) -> str:
    return (
        f'{_describe_action(binding)} may belong to this object or to "{other_owner.name}": '
        f"{UNASSIGNED_ACTION_SUGGESTION}"
    )


def _is_scale_uniform_in_action(binding: ActionBinding) -> bool:
    """Return True if the three scale F-curves of `binding` are equal on every frame."""
    if (scale := get_constant_values(binding, "scale")) is not None:
        return are_values_close(scale / scale[0], 1) if scale[0] else are_values_close(scale, 0)
    components = [
        KeyframeArrays.from_fcurve(fcurve)
        for fcurve in get_component_fcurves(binding, "scale").values()
        if all(modifier.type == "CYCLES" for modifier in fcurve.modifiers)
    ]
    return len(components) == 3 and all(
        component.has_same_timing(components[0])
        and are_values_close(component.key_values, components[0].key_values)
        for component in components
    )


class TransformAnimation:
    """The animation of an object's transform in its assigned, stashed and unassigned actions.

    Attributes:
        obj: The animated object.
        actions: The index of the file's actions.
        bindings: One binding for each action that can play on `obj`.
    """

    def __init__(self, obj: Object, actions: ActionIndex) -> None:
        self.obj = obj
        self.actions = actions
        self.bindings = actions.get_bindings(obj)

    @cached_property
    def data_paths(self) -> set[str]:
        """All keyframed or driven data paths of `obj`, including those of its bones and modifiers."""
        driven_paths = {fcurve.data_path for fcurve in get_drivers(self.obj)}
        return driven_paths.union(*(binding.fcurves_by_path for binding in self.bindings))

    def is_driven(self, *path_prefixes: str) -> bool:
        """Return True if a driver sets a property, or its delta, that starts with one of `path_prefixes`."""
        return any(
            fcurve.data_path.removeprefix("delta_").startswith(path_prefixes)
            for fcurve in get_drivers(self.obj)
        )

    def get_bindings(self, data_path: str) -> list[ActionBinding]:
        """Return the bindings that have F-curves for `data_path`."""
        return [
            binding
            for binding in self.bindings
            if data_path in binding.fcurves_by_path and get_component_fcurves(binding, data_path)
        ]

    def get_rest_location(self) -> Array:
        """Return the location of `obj`, using the playing action's start value for animated components."""
        location = np.array(self.obj.location[:])
        for binding in reversed(self.get_bindings("location")):
            if binding.is_playing:
                indices = list(get_component_fcurves(binding, "location"))
                location[indices] = evaluate_start_values(binding, "location")[indices]
        return location

    def _is_constant_at_current_value(self, data_path: str) -> bool:
        current_value = getattr(self.obj, data_path)[:]
        constants = (get_constant_values(binding, data_path) for binding in self.get_bindings(data_path))
        return all(value is not None and are_values_close(value, current_value) for value in constants)

    def check_constant_rotation(self) -> str | None:
        """Return why the rotation of `obj` is not constant within each action, or None if it is."""
        if self.is_driven("rotation_"):
            return "a driver sets its rotation"
        rotation_path = get_rotation_property(self.obj)
        for binding in self.bindings:
            action_label = _describe_action(binding)
            if get_constant_values(binding, rotation_path) is None:
                return f"{action_label} animates its rotation{_format_ownership_hint(binding)}"
            other_rotation_paths = {
                path
                for path in binding.fcurves_by_path
                if path != rotation_path and path.removeprefix("delta_").startswith("rotation_")
            }
            if other_rotation_paths:
                return (
                    f"{action_label} has keyframes on its {min(other_rotation_paths)}"
                    f"{_format_ownership_hint(binding)}"
                )
        return None

    def check_rewritable(self, binding: ActionBinding, data_path: str) -> str | None:
        """Return why the F-curves of `binding` for `data_path` must not be rewritten, or None."""
        action_label = _describe_action(binding)
        if reason := check_editable(binding.action, action_label):
            return reason
        if any(map(is_locked, get_component_fcurves(binding, data_path).values())):
            return f"{action_label} has locked F-curves for its {data_path.partition('_')[0]}: unlock them"
        if reason := self.actions.check_unshared(binding):
            return reason
        likely_owners = binding.owners.likely[:2] if binding.owners else []
        if other_owners := [owner for owner in likely_owners if owner != self.obj]:
            return _describe_ambiguous_owner(binding, other_owners[0])
        if binding.is_playing and is_blended(self.obj):
            return f"{action_label} is blended with other actions"
        return None

    @property
    def _has_scale_driver_or_delta(self) -> bool:
        return "delta_scale" in self.data_paths or self.is_driven("scale")

    @cached_property
    def has_uniform_scale(self) -> bool:
        """True if the scale of `obj` is equal on all three axes, on every frame of every action."""
        scale = get_local_scale(self.obj)
        return bool(
            not self._has_scale_driver_or_delta
            and np.ptp(scale) <= CONSTANT_TOLERANCE * np.abs(scale).max()
            and all(map(_is_scale_uniform_in_action, self.get_bindings("scale")))
        )

    @property
    def has_constant_scale(self) -> bool:
        """True if every action keeps the scale of `obj` at its current value."""
        return not self._has_scale_driver_or_delta and self._is_constant_at_current_value("scale")

    @cached_property
    def is_static(self) -> bool:
        """True if every action keeps the transform of `obj` at its current value, with editable F-curves."""
        channel_paths = ("location", get_rotation_property(self.obj), "scale")
        has_other_transform_animation = any(
            path.startswith((*TRANSFORM_PATH_PREFIXES, "constraints[")) and path not in channel_paths
            for path in self.data_paths
        )
        return (
            not (has_other_transform_animation or self.is_driven(*TRANSFORM_PATH_PREFIXES))
            and all(map(self._is_constant_at_current_value, channel_paths))
            and not any(
                binding.is_inferred or self.check_rewritable(binding, path)
                for path in channel_paths
                for binding in self.get_bindings(path)
            )
        )


AnimationLookup = Callable[[Object], TransformAnimation]


def create_animation_lookup() -> AnimationLookup:
    """Return a cached `TransformAnimation` getter, which is valid until an F-curve is added or removed."""
    actions = ActionIndex()
    return cache(lambda obj: TransformAnimation(obj, actions))


def check_rewrites(
    rewrites: Iterable[FCurveRewrite], get_animation: AnimationLookup
) -> list[tuple[Object, str]]:
    """Return a list with the first (object, reason) that prevents one of `rewrites`, or an empty list.

    Two objects that need different keyframes in the same F-curve are a conflict too.
    """
    first_rewrites: dict[Any, FCurveRewrite] = {}
    for rewrite in rewrites:
        obj = rewrite.binding.data_block
        fcurve_id = (rewrite.binding.uid, rewrite.path, rewrite.component)
        first_rewrite = first_rewrites.setdefault(fcurve_id, rewrite)
        if reason := get_animation(obj).check_rewritable(rewrite.binding, rewrite.path):
            return [(obj, reason)]
        if first_rewrite.keyframes != rewrite.keyframes:
            return [(obj, _describe_ambiguous_owner(rewrite.binding, first_rewrite.binding.data_block))]
    return []
