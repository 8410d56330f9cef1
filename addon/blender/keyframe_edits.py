"""Edit keyframes and action assignments in a transaction.

The `save_` functions record the rollback steps for adding or rewriting F-curves and keyframes. Removing an
F-curve cannot be rolled back: use `fork_action`, or remove it after the commit.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import ID, Action, FCurve

from . import transaction
from .actions import ActionBinding
from .fcurves import KeyframeArrays, get_active_channelbags, get_channelbags, get_fcurves, is_locked
from .unkeyed_values import preserve_unkeyed_poses, preserve_unkeyed_values, save_poses


def _restore_keyframes(action: ID, fcurve: FCurve, keyframes: KeyframeArrays) -> None:
    if transaction.is_valid(action):
        keyframes.write(fcurve)
        action.update_tag()


def save_fcurves(fcurves: Iterable[FCurve]) -> None:
    """Save for rollback the keyframes of `fcurves`, and the unkeyed values that re-evaluation overwrites."""
    save_poses()
    for fcurve in fcurves:
        keyframes = KeyframeArrays.from_fcurve(fcurve)
        transaction.on_rollback(partial(_restore_keyframes, fcurve.id_data, fcurve, keyframes))


def _remove_added_items(collection: Any, original_items: Collection[Any]) -> None:
    added_items = [item for item in collection if item not in original_items]
    for item in added_items:
        collection.remove(item)


def _save_action_structure(action: Action, slot: Any) -> None:
    """Make a rollback remove the F-curves, groups and layers that are added to `action` for `slot`."""
    save_poses()
    contents = {
        channelbag: (set(channelbag.fcurves), set(channelbag.groups))
        for channelbag in get_channelbags(action, slot)
    }
    layers = set(getattr(action, "layers", ()))

    def restore_structure() -> None:
        if not transaction.is_valid(action):
            return
        for channelbag, (fcurves, groups) in contents.items():
            _remove_added_items(channelbag.fcurves, fcurves)
            _remove_added_items(channelbag.groups, groups)
        _remove_added_items(getattr(action, "layers", ()), layers)
        action.update_tag()

    transaction.on_rollback(restore_structure)


def _save_action_slots() -> None:
    """Register a rollback step that removes the slots that are subsequently added to any action.

    All actions are covered, because `keyframe_insert` on an object can add a slot to its data's action.
    """
    slots = {action: set(action.slots) for action in bpy.data.actions if hasattr(action, "slots")}

    def restore_slots() -> None:
        for action in filter(transaction.is_valid, slots):
            _remove_added_items(action.slots, slots[action])

    transaction.on_rollback(restore_slots)


def _clear_animation_data(data_block: ID) -> None:
    if transaction.is_valid(data_block):
        data_block.animation_data_clear()


def save_action_assignment(data_block: Any) -> None:
    """Save for rollback the action and slot of `data_block`, or the absence of its animation data."""
    save_poses()
    if animation_data := data_block.animation_data:
        names = ("action", "action_slot", "last_slot_identifier")
        transaction.save_properties(
            animation_data, *(name for name in names if hasattr(animation_data, name))
        )
    else:
        transaction.on_rollback(partial(_clear_animation_data, data_block))


def save_keyframes(data_block: ID, data_paths: Collection[str] | None = None) -> None:
    """Save for rollback everything that `data_block.keyframe_insert` can change for `data_paths`.

    If `data_paths` is None, all F-curves are saved.
    """
    save_action_assignment(data_block)
    animation_data = getattr(data_block, "animation_data", None)
    slot = getattr(animation_data, "action_slot", None)
    if not slot:
        transaction.save_once(_save_action_slots)
    if animation_data and animation_data.action:
        _save_action_structure(animation_data.action, slot)
        save_fcurves(
            fcurve
            for fcurve in get_fcurves(data_block)
            if data_paths is None or fcurve.data_path in data_paths
        )


class FCurveRewrite(NamedTuple):
    """Replacement keyframes for one component of a property in `binding`. The F-curve need not exist."""

    binding: ActionBinding
    path: str
    component: int
    keyframes: KeyframeArrays


def _add_fcurve(channelbag: Any, rewrite: FCurveRewrite) -> FCurve:
    """Create the F-curve for `rewrite` in `channelbag`, in the group of the property's other F-curves."""
    binding = rewrite.binding
    _save_action_structure(binding.action, binding.slot)
    fcurve: FCurve = channelbag.fcurves.new(rewrite.path, index=rewrite.component)
    fcurve.group = binding.fcurves_by_path[rewrite.path][0].group
    return fcurve


class KeyframeEditor:
    """Rewrites keyframes in a transaction, and tracks which actions changed.

    Attributes:
        original_keyframes: The keyframes of each F-curve before its first rewrite, or None if it was created.
        inferred_actions: The rewritten actions that are unassigned and can belong to another object.
    """

    def __init__(self) -> None:
        self.original_keyframes: dict[FCurve, KeyframeArrays | None] = {}
        self.inferred_actions: set[Action] = set()

    @property
    def changed_actions(self) -> set[Any]:
        """The actions whose keyframe values differ from the original ones."""
        return {
            fcurve.id_data
            for fcurve, keyframes in self.original_keyframes.items()
            if keyframes is None
            or not np.array_equal(
                keyframes.key_values.round(5), KeyframeArrays.from_fcurve(fcurve).key_values.round(5)
            )
        }

    def rewrite(self, rewrites: Sequence[FCurveRewrite]) -> None:
        """Apply `rewrites` and re-evaluate the animated properties, except those with unkeyed values."""
        if not rewrites:
            return
        with preserve_unkeyed_poses():
            for rewrite in rewrites:
                binding = rewrite.binding
                channelbag = get_channelbags(binding.action, binding.slot)[0]
                if fcurve := channelbag.fcurves.find(rewrite.path, index=rewrite.component):
                    save_fcurves([fcurve])
                    self.original_keyframes.setdefault(fcurve, KeyframeArrays.from_fcurve(fcurve))
                else:
                    fcurve = _add_fcurve(channelbag, rewrite)
                    self.original_keyframes[fcurve] = None
                rewrite.keyframes.write(fcurve)
                binding.action.update_tag()
                if binding.is_inferred:
                    self.inferred_actions.add(binding.action)


def _is_action_shared(data_block: Any) -> bool:
    """Return True if another data-block of the same type uses `data_block`'s action."""
    action = data_block.animation_data.action
    if action.users - action.use_fake_user < 2:
        return False
    users: Any = bpy.data.user_map(subset=[action], value_types={data_block.id_type})
    return bool(users[action] - {data_block})


def _assign_action_copy(animation_data: Any) -> None:
    slot = getattr(animation_data, "action_slot", None)
    copy = animation_data.action.copy()
    copy.use_fake_user = copy.use_frame_range = False
    for copied_slot in list(getattr(copy, "slots", ())):
        if not slot or copied_slot.handle != slot.handle:
            copy.slots.remove(copied_slot)
    animation_data.action = copy
    if slot:
        animation_data.action_slot = copy.slots[0]


def fork_action(data_block: Any, is_replaced: Callable[[FCurve], bool]) -> Action | None:
    """Assign a copy of `data_block`'s action without the unlocked F-curves for which `is_replaced` is True.

    The previous action gets a fake user and is returned. Returns None and changes nothing if the action can
    be keyed in place: it has no such F-curve and no other user. Call this in a transaction.
    """
    animation_data = data_block.animation_data
    if not (animation_data and animation_data.action) or animation_data.use_tweak_mode:
        return None
    previous: Action = animation_data.action
    is_in_nla = any(strip.action == previous for track in animation_data.nla_tracks for strip in track.strips)
    if not (any(map(is_replaced, get_fcurves(data_block))) or is_in_nla or _is_action_shared(data_block)):
        return None
    with preserve_unkeyed_values():  # Assigning an action re-evaluates all of its F-curves.
        save_action_assignment(data_block)
        if not previous.library:
            transaction.set_properties(previous, use_fake_user=True)
        _assign_action_copy(animation_data)
        for channelbag in get_active_channelbags(animation_data):
            for fcurve in list(channelbag.fcurves):
                if is_replaced(fcurve) and not is_locked(fcurve):
                    channelbag.fcurves.remove(fcurve)
    return previous
