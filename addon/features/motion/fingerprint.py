"""Hashing animation data, to detect cheaply that a search result is stale."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Action, Depsgraph, FCurve

from ...blender.depsgraph import read_property_array
from ...blender.fcurves import (
    get_animated_ids,
    get_channelbags,
    get_playing_strips,
    is_muted,
    read_keyframe_points,
)
from ...blender.targets import Target, get_active_constraints, get_owner_object
from ...blender.timeline import get_scene_frames, get_time_stretch

_hashes_by_action_uid: dict[int, dict[bool, int]] = {}


def invalidate_action_hashes(depsgraph: Depsgraph | None = None) -> None:
    """Discard the cached hashes of the actions that `depsgraph` updated, or of all actions for None."""
    if depsgraph is None:
        _hashes_by_action_uid.clear()
    elif _hashes_by_action_uid and depsgraph.id_type_updated("ACTION"):
        for update in depsgraph.updates:
            _hashes_by_action_uid.pop(update.id.original.session_uid, None)


def _serialize_fcurve(fcurve: FCurve) -> tuple[object, ...]:
    return (
        fcurve.data_path,
        is_muted(fcurve),
        len(fcurve.modifiers),
        read_property_array(fcurve.keyframe_points, "interpolation", np.int32).tobytes(),
        read_keyframe_points(fcurve).tobytes(),
        read_keyframe_points(fcurve, "handle_right").tobytes(),
    )


def _hash_action(action: Action, include_all_fcurves: bool) -> int:
    """Hash the rotation F-curves of `action`, or all of them. The hash is cached until `action` changes."""
    hashes = _hashes_by_action_uid.setdefault(action.session_uid, {})
    if include_all_fcurves not in hashes:
        fcurves = [
            fcurve
            for slot in getattr(action, "slots", [None])
            for channelbag in get_channelbags(action, slot)
            for fcurve in channelbag.fcurves
            if include_all_fcurves or "rotation_" in fcurve.data_path
        ]
        hashes[include_all_fcurves] = hash(tuple(map(_serialize_fcurve, fcurves)))
    return hashes[include_all_fcurves]


def compute_fingerprint(
    targets: Sequence[Target], include_all_actions: bool = False, is_sampled: bool = False
) -> int:
    """Return a hash of the animation that plays on `targets`, or of all actions if `include_all_actions`.

    Set `is_sampled` if the search evaluated the scene. Its result can then depend on any F-curve of any
    data-block, so all F-curves are hashed.
    """
    components: list[object] = [get_time_stretch()]
    for target in targets:
        components.append((target.name, target.rotation_mode, len(get_active_constraints(target))))
    actions = list(bpy.data.actions) if include_all_actions else []
    if not include_all_actions:
        components.append(get_scene_frames() if is_sampled else None)
        for data_block in get_animated_ids() if is_sampled else dict.fromkeys(map(get_owner_object, targets)):
            animation_data = data_block.animation_data
            strips = get_playing_strips(data_block)
            components.append(getattr(animation_data, "action_slot_handle", 0))
            components += [(strip.frame_start, strip.frame_end) for strip in strips]
            actions += [user.action for user in (animation_data, *strips) if user and user.action]
    components += [(action.name, _hash_action(action, is_sampled)) for action in actions]
    return hash(tuple(components))
