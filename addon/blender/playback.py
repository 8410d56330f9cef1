"""Activate one animation, either temporarily and in isolation or permanently."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import bpy

from ..core.diagnostics import RotationError
from . import transaction
from .actions import ActionBinding, Animation
from .fcurves import get_active_channelbags, get_animated_ids, get_playing_strips
from .keyframe_edits import save_action_assignment
from .unkeyed_values import PropertyValues, read_property_values, restore_property_values, save_poses

_Result = TypeVar("_Result")


def _assign_action(data_block: Any, action: Any, slot: Any) -> None:
    save_action_assignment(data_block)
    animation_data = data_block.animation_data or data_block.animation_data_create()
    animation_data.action = action
    if slot:
        animation_data.action_slot = slot


def _check_tweak_mode_off(data_blocks: Iterable[Any]) -> None:
    for data_block in data_blocks:
        if data_block.animation_data and data_block.animation_data.use_tweak_mode:
            raise RotationError(
                f'Cannot switch animations while "{data_block.name}" is in NLA tweak mode. '
                "Press Tab in the NLA editor"
            )


def _prepare_temporary_action(binding: ActionBinding) -> tuple[Any, Any]:
    """Return the action and slot of `binding`, or copies if assigning them would be irreversible.

    An action or slot that has never been assigned permanently takes the ID type of its first user.
    """
    if not binding.slot:
        has_id_type = binding.action.id_root == binding.data_block.id_type
        return (binding.action if has_id_type else binding.action.copy()), None
    if not any(slot.identifier.startswith("XX") for slot in binding.action.slots):
        return binding.action, binding.slot
    action_copy = binding.action.copy()
    return action_copy, action_copy.slots[binding.slot.identifier]


def _isolate_animation(animation: Animation, rest_values: PropertyValues) -> None:
    """Assign the actions of `animation`, disable all other local animation, and apply `rest_values`."""
    _check_tweak_mode_off(get_animated_ids())
    save_poses()
    animated_channels = [
        (data_block, fcurve.data_path, fcurve.array_index)
        for data_block, binding in animation.bindings.items()
        for fcurve in binding.fcurves
    ]
    saved_values = read_property_values([*animated_channels, *rest_values])
    transaction.on_rollback(partial(restore_property_values, saved_values))
    for data_block, binding in animation.bindings.items():
        _assign_action(data_block, *_prepare_temporary_action(binding))
    for data_block in get_animated_ids():
        if data_block in animation.bindings or not data_block.library:
            if get_playing_strips(data_block):
                transaction.set_properties(data_block.animation_data, use_nla=False)
            if data_block not in animation.bindings and get_active_channelbags(data_block.animation_data):
                _assign_action(data_block, action=None, slot=None)
    restore_property_values(rest_values)
    scene = bpy.context.scene
    scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)


def run_with_animation(
    animation: Animation, rest_values: PropertyValues, function: Callable[[], _Result]
) -> _Result:
    """Call `function` while only `animation` is active, roll back all changes, and return its result.

    Properties that `animation` does not animate take their values from `rest_values`.
    """

    def isolate_and_call() -> _Result:
        _isolate_animation(animation, rest_values)
        return function()

    return transaction.dry_run(isolate_and_call)


def assign_animation(animation: Animation) -> None:
    """Assign the actions of `animation`. A replaced action that has no other user gets a fake user."""
    _check_tweak_mode_off(animation.bindings)
    for data_block, binding in animation.bindings.items():
        previous_action = data_block.animation_data and data_block.animation_data.action
        _assign_action(data_block, binding.action, binding.slot)
        if previous_action and not previous_action.users:
            transaction.set_properties(previous_action, use_fake_user=True)
