"""Snapshots of rotation channels and keyframes, for reverting a drag that spans several transactions."""

import bpy
from bpy.types import FCurve, Object

from ...blender.channels import get_rotation_property
from ...blender.depsgraph import update_view_layer
from ...blender.fcurves import KeyframeArrays, get_active_channelbags, get_fcurves
from ...blender.targets import Target, get_owner_object
from ...blender.unkeyed_values import preserve_unkeyed_values

_ChannelKey = tuple[str, int]
"""The data path and array index of an F-curve."""


class ChannelSnapshot:
    """A copy of a target's rotation channels and keyframes.

    It holds no references to Blender data, so it remains valid after an undo.
    """

    def __init__(self, target: Target) -> None:
        self.property_name = get_rotation_property(target)
        self.values = self._read_values(target)
        self.keyframes = self._read_keyframes(target)

        animation_data = get_owner_object(target).animation_data
        self.had_animation_data = bool(animation_data)
        self.had_action = bool(animation_data and animation_data.action)
        self.had_slot = bool(getattr(animation_data, "action_slot", None))
        self.action_uids = set() if self.had_action else {action.session_uid for action in bpy.data.actions}

    def is_current(self, target: Target) -> bool:
        """Return True if the channels and keyframes of `target` equal the snapshot."""
        return self.values == self._read_values(target) and self.keyframes == self._read_keyframes(target)

    def restore(self, target: Target) -> None:
        """Restore the channels of `target`, and remove the keyframes inserted since the snapshot."""
        if self.keyframes != self._read_keyframes(target):
            with preserve_unkeyed_values():
                self._restore_keyframes(target)
                self._remove_new_action(get_owner_object(target))
        setattr(target, self.property_name, self.values)
        update_view_layer()

    def _get_rotation_fcurves(self, target: Target) -> dict[_ChannelKey, FCurve]:
        data_path = target.path_from_id(self.property_name)
        return {
            (fcurve.data_path, fcurve.array_index): fcurve
            for fcurve in get_fcurves(get_owner_object(target))
            if fcurve.data_path == data_path
        }

    def _read_values(self, target: Target) -> tuple[float, ...]:
        return tuple(getattr(target, self.property_name))

    def _read_keyframes(self, target: Target) -> dict[_ChannelKey, KeyframeArrays]:
        fcurves = self._get_rotation_fcurves(target)
        return {channel: KeyframeArrays.from_fcurve(fcurve) for channel, fcurve in fcurves.items()}

    def _restore_keyframes(self, target: Target) -> None:
        animation_data = get_owner_object(target).animation_data
        for channel, fcurve in self._get_rotation_fcurves(target).items():
            if channel in self.keyframes:
                self.keyframes[channel].write(fcurve)
            else:
                get_active_channelbags(animation_data)[0].fcurves.remove(fcurve)
        animation_data.action.update_tag()

    def _remove_new_action(self, obj: Object) -> None:
        """Remove the action, slot and animation data that auto-keying created for `obj`."""
        animation_data = obj.animation_data
        action = animation_data.action
        if not self.had_action and action.session_uid not in self.action_uids:
            bpy.data.actions.remove(action)
        elif not self.had_slot and getattr(animation_data, "action_slot", None) and not get_fcurves(obj):
            # Blender can add a slot to an existing action, such as that of `obj.data`.
            action.slots.remove(animation_data.action_slot)
        if not self.had_animation_data:
            obj.animation_data_clear()
        elif not self.had_action:
            animation_data.action = None
