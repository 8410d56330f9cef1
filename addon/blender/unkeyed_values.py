"""Preserve the current frame and unkeyed values across F-curve evaluation.

An unkeyed value is a value of an animated property that differs from its F-curve. Blender overwrites it
whenever the F-curve is evaluated.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import bpy
from bpy.types import Object

from . import transaction
from .depsgraph import evaluate_hidden_objects, update_view_layer
from .fcurves import get_all_animated_ids, get_playing_fcurves

Channel = tuple[Any, str, int]
"""One component of a property, as (data-block, data path, array index)."""

PropertyValues = dict[Channel, Any]


def _get_channel_value(data_block: Any, path: str, index: int) -> Any:
    value = data_block.path_resolve(path)
    return value if isinstance(value, int | float | str) else value[index]


def _set_channel_value(data_block: Any, path: str, index: int, value: Any) -> None:
    current_value = data_block.path_resolve(path)
    if not isinstance(current_value, int | float | str):
        current_value[index] = value
    elif path.endswith('"]'):  # A custom property.
        owner_path, _, escaped_name = path[:-2].rpartition('["')
        owner = data_block.path_resolve(owner_path) if owner_path else data_block
        owner[bpy.utils.unescape_identifier(escaped_name)] = value
        data_block.update_tag()
    else:
        owner_path, _, name = path.rpartition(".")
        setattr(data_block.path_resolve(owner_path) if owner_path else data_block, name, value)


def read_property_values(channels: Iterable[Channel]) -> PropertyValues:
    """Return the current values of `channels`, omitting those whose property does not exist."""
    values = {}
    for channel in dict.fromkeys(channels):
        with suppress(ValueError, IndexError, TypeError):
            values[channel] = _get_channel_value(*channel)
    return values


def read_animated_values() -> PropertyValues:
    """Return the current value of every channel that has a playing F-curve."""
    return read_property_values(
        (data_block, fcurve.data_path, fcurve.array_index)
        for data_block in get_all_animated_ids()
        for fcurve in get_playing_fcurves(data_block)
    )


def restore_property_values(values: PropertyValues) -> None:
    """Write `values` to the data-blocks that still exist, after flushing pending depsgraph updates."""
    update_view_layer()
    for channel, value in values.items():
        if transaction.is_valid(channel[0]) and _get_channel_value(*channel) != value:
            _set_channel_value(*channel, value)
    update_view_layer()


def _filter_changed_properties(values: PropertyValues) -> PropertyValues:
    """Return the entries of `values` that belong to a property whose current value differs from `values`.

    If one component of an array property differs, the entries for all of its components are returned.
    """
    changed_properties = {
        channel[:2] for channel, value in values.items() if _get_channel_value(*channel) != value
    }
    return {channel: value for channel, value in values.items() if channel[:2] in changed_properties}


def _create_frame_restorer() -> Callable[[], None]:
    """Return a function that re-evaluates the current frame and restores the camera and the selection."""
    scene = bpy.context.scene
    view_layer = bpy.context.view_layer
    frame = scene.frame_current
    subframe = scene.frame_subframe
    camera = scene.camera
    selected_objects = set(view_layer.objects.selected)

    def restore_frame() -> None:
        scene.frame_set(frame, subframe=subframe)
        if scene.camera != camera:  # A timeline marker can switch the camera.
            scene.camera = camera
        # An object is deselected when an F-curve hides it.
        for obj in filter(transaction.is_valid, selected_objects.difference(view_layer.objects.selected)):
            if obj.visible_get(view_layer=view_layer):
                obj.select_set(True, view_layer=view_layer)

    return restore_frame


def _save_frame_and_values() -> None:
    scene = bpy.context.scene
    saved_values = read_animated_values()
    restore_frame = _create_frame_restorer()
    saved_state = scene.frame_current_final, scene.camera

    def restore_frame_and_values() -> None:
        if (scene.frame_current_final, scene.camera) != saved_state:
            restore_frame()
        restore_property_values(saved_values)

    transaction.on_rollback(restore_frame_and_values)


def save_poses() -> None:
    """Save the current frame and the values of all animated properties for rollback."""
    transaction.save_once(_save_frame_and_values)


@contextmanager
def preserve_unkeyed_values() -> Iterator[PropertyValues]:
    """Yield the values of all animated properties, and restore them on exit."""
    save_poses()
    saved_values = read_animated_values()
    try:
        yield saved_values
    finally:
        restore_property_values(saved_values)


@contextmanager
def preserve_unkeyed_poses() -> Iterator[None]:
    """Preserve unkeyed values while the body of the `with` statement edits keyframes.

    On exit, the F-curves are re-evaluated, and only the properties that had unkeyed values are restored.
    """
    save_poses()
    saved_values = read_animated_values()
    evaluate_frame = _create_frame_restorer()
    evaluate_frame()
    unkeyed_values = _filter_changed_properties(saved_values)
    try:
        yield
    finally:
        evaluate_frame()
        restore_property_values(unkeyed_values)


def find_unkeyed_values(excluded: Iterable[Object] = ()) -> PropertyValues:
    """Return the animated properties that differ from their keyframes, except those of `excluded` objects.

    This evaluates the current frame, which overwrites them. Pass the result to `change_frame`.
    """
    save_poses()
    saved_values = read_animated_values()
    excluded_objects = set(excluded)
    evaluate_frame = _create_frame_restorer()
    evaluate_frame()
    unkeyed_values = _filter_changed_properties(saved_values)
    return {channel: value for channel, value in unkeyed_values.items() if channel[0] not in excluded_objects}


def change_frame(frame: float, unkeyed_values: PropertyValues) -> None:
    """Move the scene to `frame`, and restore those `unkeyed_values` whose properties still exist."""
    bpy.context.scene.frame_set(math.floor(frame), subframe=frame % 1)
    channels = read_property_values(channel for channel in unkeyed_values if transaction.is_valid(channel[0]))
    restore_property_values({channel: unkeyed_values[channel] for channel in channels})


@contextmanager
def preserve_frame() -> Iterator[PropertyValues]:
    """On exit, restore the frame and what a frame change overwrites: camera, selection and unkeyed values."""
    restore_frame = _create_frame_restorer()
    with preserve_unkeyed_values() as saved_values:
        try:
            yield saved_values
        finally:
            restore_frame()


@contextmanager
def evaluate_for_read(hidden_objects: Sequence[Object]) -> Iterator[None]:
    """Keep `hidden_objects` in the depsgraph, and on exit restore the values that evaluation overwrote."""
    saved_values = read_animated_values() if hidden_objects else {}
    with evaluate_hidden_objects(hidden_objects):
        try:
            yield
        finally:
            if saved_values:
                restore_property_values(saved_values)


def evaluate_for_edit(hidden_objects: Sequence[Object]) -> AbstractContextManager[None]:
    """Keep `hidden_objects` in the depsgraph. A rollback restores their poses and world matrices."""
    if hidden_objects:
        saved_values = read_animated_values()

        def restore_hidden_objects() -> None:
            with evaluate_hidden_objects([obj for obj in hidden_objects if transaction.is_valid(obj)]):
                restore_property_values(saved_values)

        transaction.on_rollback(restore_hidden_objects)
    return evaluate_hidden_objects(hidden_objects)
