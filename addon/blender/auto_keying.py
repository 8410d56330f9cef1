"""Insert keyframes according to the auto-keying settings, as Blender's Clear Rotation operator does."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import FCurve, Object, PoseBone

from .fcurves import (
    KEYFRAME_MERGE_THRESHOLD,
    get_active_channelbags,
    get_fcurves,
    group_by_path,
    is_locked,
    is_muted,
    read_keyframe_points,
)
from .keyframe_edits import save_keyframes
from .targets import Target, get_owner_object

ALL_COMPONENTS = -1
"""The array index with which `keyframe_insert` keys every component."""


class KeyframeChannel(NamedTuple):
    """The arguments of one `keyframe_insert` call. `component` is an array index or `ALL_COMPONENTS`."""

    data_block: Any
    path: str
    component: int
    group: str


def get_group_name(target: Target) -> str:
    """Return the name of the channel group that Blender uses for the transform F-curves of `target`."""
    return target.name if isinstance(target, PoseBone) else "Object Transforms"


def check_keyable(channel: KeyframeChannel, fcurves: Sequence[FCurve], adds_fcurves: bool) -> str | None:
    """Return the reason why `channel` cannot be keyed, or None if it can.

    `fcurves` are the property's existing F-curves. `adds_fcurves` is True if missing ones will be created.
    """
    animation_data = channel.data_block.animation_data
    if animation_data and animation_data.action and animation_data.action.library:
        return "its action is linked from a library"
    groups = [fcurve.group for fcurve in fcurves]
    if adds_fcurves and len(fcurves) < 3:
        channelbags = get_active_channelbags(animation_data)
        groups += [channelbag.groups.get(channel.group) for channelbag in channelbags]
    for group in groups:
        if group and group.lock:
            return f'its channel group "{group.name}" is locked'
    if any(fcurve.lock for fcurve in fcurves):
        return f"its {'location' if channel.path.endswith('location') else 'rotation'} F-curves are locked"
    if any(fcurve.sampled_points for fcurve in fcurves):
        return "its F-curves are baked to samples and cannot have keyframes"
    return None


def _has_keyframe_on_current_frame(obj: Object) -> bool:
    if not obj.animation_data:
        return False
    scene_time = bpy.context.scene.frame_current_final
    action_time = obj.animation_data.nla_tweak_strip_time_to_scene(scene_time, invert=True)
    return any(
        (np.abs(read_keyframe_points(fcurve)[:, 0] - action_time) < KEYFRAME_MERGE_THRESHOLD).any()
        for fcurve in get_fcurves(obj)
        if not is_muted(fcurve)
    )


def _create_channel(target: Target, property_name: str) -> KeyframeChannel:
    return KeyframeChannel(
        data_block=get_owner_object(target),
        path=target.path_from_id(property_name),
        component=ALL_COMPONENTS,
        group=get_group_name(target),
    )


def _get_keying_set_channels(keying_set: Any, targets: Sequence[Target]) -> list[KeyframeChannel]:
    """Return the channels that `keying_set` generates when `targets` are the selection."""
    context = bpy.context
    overrides: dict[str, Any] = {
        "selected_objects": [target for target in targets if isinstance(target, Object)],
        "selected_pose_bones": [target for target in targets if isinstance(target, PoseBone)],
    }
    # Blender 5's keying sets read `context.area`, even in background mode.
    if not context.area and context.screen:
        overrides["area"] = context.screen.areas[0]
    with context.temp_override(**overrides):
        keying_set.refresh()
    return [
        KeyframeChannel(
            data_block=path.id,
            path=path.data_path,
            component=ALL_COMPONENTS if path.use_entire_array else path.array_index,
            group={"NAMED": path.group, "KEYINGSET": keying_set.bl_label}.get(path.group_method, ""),
        )
        for path in keying_set.paths
        if path.id
    ]


class AutoKeyer:
    """The keyframes that the current auto-keying settings require for an edit.

    Args:
        edits: The (target, property name) pairs that the edit changes.
        as_field: Key only the edited properties and ignore the keying set, as Blender's fields do.
    """

    def __init__(self, edits: Sequence[tuple[Target, str]], as_field: bool = False) -> None:
        scene = bpy.context.scene
        tool_settings = scene.tool_settings
        self._get_fcurves_by_path = cache(lambda data_block: group_by_path(get_fcurves(data_block)))
        if not tool_settings.use_keyframe_insert_auto:
            edits = []
        elif tool_settings.auto_keying_mode == "REPLACE_KEYS":
            has_keyframe = cache(_has_keyframe_on_current_frame)
            edits = [(target, name) for target, name in edits if has_keyframe(get_owner_object(target))]
        self._edited_channels = [(target, _create_channel(target, name)) for target, name in edits]

        self._channels = [channel for _, channel in self._edited_channels]
        targets = list(dict(edits))
        keying_set = scene.keying_sets_all.active
        if targets and tool_settings.use_keyframe_insert_keyingset and keying_set and not as_field:
            self._channels = _get_keying_set_channels(keying_set, targets)
        elif bpy.context.preferences.edit.use_keyframe_insert_available:
            candidates = self._channels if as_field else self._get_animated_channels(targets)
            self._channels = [
                channel._replace(component=fcurve.array_index)
                for channel in candidates
                for fcurve in self._get_fcurves(channel)
            ]

    def _get_animated_channels(self, targets: Iterable[Target]) -> list[KeyframeChannel]:
        """Return a channel for each property of `targets` that has F-curves."""
        channels = []
        for target in targets:
            obj = get_owner_object(target)
            prefix = target.path_from_id() if isinstance(target, PoseBone) else ""
            channels += [
                KeyframeChannel(obj, path, ALL_COMPONENTS, group="")
                for path in self._get_fcurves_by_path(obj)
                if path.startswith(prefix)
            ]
        return channels

    def _get_fcurves(self, channel: KeyframeChannel) -> list[FCurve]:
        fcurves = self._get_fcurves_by_path(channel.data_block)[channel.path]
        return [fcurve for fcurve in fcurves if channel.component in (ALL_COMPONENTS, fcurve.array_index)]

    def find_failures(self) -> list[tuple[Target, str]]:
        """Return (target, reason) for each target whose edit must be keyed but cannot be."""
        adds_fcurves = {
            (channel.data_block, channel.path): channel.component == ALL_COMPONENTS
            for channel in self._channels
        }
        reasons = {}
        for target, channel in self._edited_channels:
            property_id = channel.data_block, channel.path
            if property_id in adds_fcurves:
                reason = check_keyable(channel, self._get_fcurves(channel), adds_fcurves[property_id])
                if reason:
                    reasons[target] = f"auto-keying is on, and {reason}"
        return list(reasons.items())

    def insert_keyframes(self) -> set[tuple[Any, str, int]]:
        """Key the unlocked channels, and return the (data-block, data path, component) of each keyframe."""
        scene = bpy.context.scene
        options = set()
        if scene.tool_settings.use_keyframe_cycle_aware:
            options.add("INSERTKEY_CYCLE_AWARE")
        if bpy.context.preferences.edit.use_keyframe_insert_needed:
            options.add("INSERTKEY_NEEDED")
        unlocked_channels = [
            channel for channel in self._channels if not any(map(is_locked, self._get_fcurves(channel)))
        ]
        paths_by_data_block = defaultdict(set)
        for channel in unlocked_channels:
            paths_by_data_block[channel.data_block].add(channel.path)
        for data_block, paths in paths_by_data_block.items():
            save_keyframes(data_block, paths)

        inserted = set()
        for data_block, path, component, group in unlocked_channels:
            is_inserted = data_block.keyframe_insert(
                path,
                index=component,
                frame=scene.frame_current_final,
                options=options,
                keytype=scene.tool_settings.keyframe_type,
                **({"group": group} if group else {}),
            )
            if is_inserted:
                inserted.add((data_block, path, component))
        return inserted
