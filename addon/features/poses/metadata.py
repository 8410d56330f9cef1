"""Storing import metadata on the action that holds the imported keyframes.

Each entry includes checksums of those keyframes. It applies to a target only while the target's F-curves
still match, so it follows the action through reassignment and edits, and is not inherited by new keyframes.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import FCurve, PoseBone
from numpy.typing import NDArray

from ...blender import channels, transaction
from ...blender.custom_properties import IMPORT_METADATA_KEY
from ...blender.fcurves import get_bound_fcurves, get_playing_strips, read_keyframe_points
from ...blender.migrations import (
    get_legacy_import_entries,
    matches_legacy_import_frames,
    remove_legacy_import_entry,
)
from ...blender.targets import Target, get_owner_object
from ...core.arrays import Array
from ...core.conventions import CONVENTIONS, AxisMapping
from ...trajectory.import_metadata import ImportMetadata
from ...trajectory.timestamps import TimeAxis

_ATTRIBUTES_BY_STORED_KEY = {
    "source": "source",
    "convention": "convention",
    "metres": "meters_per_unit",
    "is_in_parent": "is_in_parent_space",
    "is_timed": "has_timestamps",
    "start_frame": "start_frame",
    "rate": "fps",
}
"""The keys are stored in .blend files and must never change. The values are `ImportMetadata` fields."""

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)

Keyframes = dict[str, tuple[Array, Array]]
"""The frames (n,) and values (n, channel count) of a target's keyed "rotation" and "location"."""


def _get_entry_name(target: Target) -> str:
    return target.name if isinstance(target, PoseBone) else ""


def _get_entries(action: Any) -> Any:
    entries = action.get(IMPORT_METADATA_KEY)
    return entries if hasattr(entries, "get") else {}


def _read_keyframes(target: Target, fcurves: Sequence[FCurve]) -> Keyframes:
    keyframes = {}
    property_names = {"rotation": channels.get_rotation_property(target), "location": "location"}
    for key, property_name in property_names.items():
        data_path = target.path_from_id(property_name)
        channel_points = [
            read_keyframe_points(fcurve)
            for fcurve in sorted(fcurves, key=lambda fcurve: fcurve.array_index)
            if fcurve.data_path == data_path and len(fcurve.keyframe_points)
        ]
        if channel_points:
            frames = max(channel_points, key=len)[:, 0]
            values = np.column_stack([np.interp(frames, *points.T) for points in channel_points])
            keyframes[key] = frames, values
    return keyframes


def _hash_rows(values: Array) -> NDArray[np.int32]:
    """Return the distinct checksums of the rows of `values`."""
    hashes = np.zeros(len(values), np.uint64)
    for column in (values + 0.0).astype(np.float32).view(np.uint32).T:
        hashes = (hashes ^ column) * _HASH_MULTIPLIER
    return np.unique((hashes >> np.uint64(33)).astype(np.int32))


def _hash_frames(keyframes: Keyframes) -> str:
    frames = keyframes["rotation"][0] if "rotation" in keyframes else np.empty(0)
    return f"{zlib.crc32(frames.astype(np.float32).tobytes()):08x}"


def _serialize_entry(metadata: ImportMetadata, keyframes: Keyframes) -> dict[str, Any]:
    entry: dict[str, Any] = {
        key: np.array(getattr(metadata, attribute)).item()
        for key, attribute in _ATTRIBUTES_BY_STORED_KEY.items()
    }
    entry |= {"world": metadata.axes.world.ravel().tolist(), "local": metadata.axes.local.ravel().tolist()}
    entry["shift"] = metadata.origin_offset.tolist()
    if metadata.time_axis:  # An integer property has 32 bits, so nanoseconds are stored as a string.
        entry |= {
            "start_ns": str(metadata.time_axis.start_ns),
            "seconds": metadata.time_axis.seconds.tolist(),
        }
    entry["value_checksums"] = {key: _hash_rows(values).tolist() for key, (_, values) in keyframes.items()}
    entry["frame_checksum"] = _hash_frames(keyframes)
    return entry


def _deserialize_entry(entry: Any) -> ImportMetadata:
    axes = AxisMapping(*(np.array(entry[key], float).reshape(3, 3) for key in ("world", "local")))
    time_axis = (
        TimeAxis(int(entry["start_ns"]), np.array(entry["seconds"], float)) if "seconds" in entry else None
    )
    origin_offset = np.array(entry["shift"], float).reshape(3)
    scalars = {attribute: entry[key] for key, attribute in _ATTRIBUTES_BY_STORED_KEY.items()}
    return ImportMetadata(**scalars, axes=axes, time_axis=time_axis, origin_offset=origin_offset)


def _matches_values(entry: Any, keyframes: Keyframes) -> bool:
    """Return True if the rotation or location values in `keyframes` match the checksums in `entry`.

    A property matches if most of its imported values remain, or most of its current values were imported. Two
    distinct values must match, since a constant such as the identity rotation does not identify an import.
    """
    for key, (_, values) in keyframes.items():
        stored_checksums = np.array(entry["value_checksums"].get(key, ()), np.int32)
        current = _hash_rows(values)
        match_count = int(np.isin(current, stored_checksums).sum())
        if match_count >= 2 and 2 * match_count > min(len(stored_checksums), len(current)):
            return True
    return False


def _matches_frames(entry: Any, keyframes: Keyframes) -> bool:
    """Return True if the rotation `keyframes` are on exactly the frames recorded in `entry`.

    This identifies an import even if all its values were edited, for example by smoothing.
    """
    return "rotation" in keyframes and entry["frame_checksum"] == _hash_frames(keyframes)


def _matches_legacy_entry(metadata: ImportMetadata, keyframes: Keyframes) -> bool:
    """Return True if the rotation `keyframes` are on the frames computed from `metadata`.

    This is the test for entries stored by add-on version 0.4.0, which have no checksums.
    """
    if "rotation" not in keyframes:
        return False
    imported_frames = metadata.compute_frames() if metadata.time_axis else None
    return matches_legacy_import_frames(keyframes["rotation"][0], metadata.start_frame, imported_frames)


def _iter_matches(target: Target, action: Any, fcurves: Sequence[FCurve]) -> Iterator[ImportMetadata]:
    """Yield the metadata that describes `target`'s keyframes in `fcurves`, the best match first."""
    name = _get_entry_name(target)
    entries = _get_entries(action)
    legacy_entry = get_legacy_import_entries(get_owner_object(target)).get(name)
    if not (entries or legacy_entry):
        return
    keyframes = _read_keyframes(target, fcurves)
    if name in entries and (
        _matches_frames(entries[name], keyframes) or _matches_values(entries[name], keyframes)
    ):
        yield _deserialize_entry(entries[name])
    for other_name, entry in entries.items():  # Renaming a bone does not rename its entry.
        if other_name != name and _matches_values(entry, keyframes):
            yield _deserialize_entry(entry)
    if legacy_entry:
        metadata = _deserialize_entry(legacy_entry)
        if _matches_legacy_entry(metadata, keyframes):
            yield metadata


def _find_metadata(target: Target, user: Any) -> ImportMetadata | None:
    """Return `target`'s metadata in the action of `user`, which is animation data or an NLA strip."""
    if not (user and user.action):
        return None
    try:
        metadata = next(_iter_matches(target, user.action, get_bound_fcurves(user)), None)
    except (AttributeError, KeyError, TypeError, ValueError):  # The custom property was edited.
        return None
    return metadata if metadata and metadata.convention in CONVENTIONS else None


def store_import_metadata(target: Target, metadata: ImportMetadata, *, has_positions: bool = True) -> None:
    """Attach `metadata` to `target`'s rotation keyframes, and its location keyframes if `has_positions`."""
    animation_data = get_owner_object(target).animation_data
    if not (animation_data and animation_data.action) or animation_data.action.library:
        return
    action = animation_data.action
    transaction.save_custom_property(action, IMPORT_METADATA_KEY)
    if not _get_entries(action):
        action[IMPORT_METADATA_KEY] = {}
    keyframes = _read_keyframes(target, get_bound_fcurves(animation_data))
    if not has_positions:
        keyframes.pop("location", None)
    action[IMPORT_METADATA_KEY][_get_entry_name(target)] = _serialize_entry(metadata, keyframes)


def migrate_to_action(target: Target) -> None:
    """Move legacy import metadata, which version 0.4.0 stored on `target`'s object, to the assigned action.

    Metadata that does not match the action's keyframes is discarded.
    """
    obj = get_owner_object(target)
    name = _get_entry_name(target)
    if name not in get_legacy_import_entries(obj):
        return
    if metadata := _find_metadata(target, obj.animation_data):
        store_import_metadata(target, metadata)
    remove_legacy_import_entry(obj, name)


def get_import_metadata(target: Target) -> ImportMetadata | None:
    """Return the metadata of the imported keyframes that animate `target`, or None if there are none."""
    obj = get_owner_object(target)
    if metadata := _find_metadata(target, obj.animation_data):
        return metadata
    if (
        obj.animation_data
        and obj.animation_data.action
        and _read_keyframes(target, get_bound_fcurves(obj.animation_data))
    ):
        return None  # These keyframes override the NLA.
    strips = [strip for strip in get_playing_strips(obj) if _read_keyframes(target, get_bound_fcurves(strip))]
    if len(strips) != 1 or not (metadata := _find_metadata(target, strips[0])):
        return None
    strip = strips[0]
    start_frame = strip.frame_start + (metadata.start_frame - strip.action_frame_start) * strip.scale
    return replace(metadata, start_frame=start_frame, fps=metadata.fps * strip.scale)


def has_imported_location(target: Target) -> bool:
    """Return True if the location keyframes in `target`'s assigned action come from an import."""
    animation_data = get_owner_object(target).animation_data
    if not _find_metadata(target, animation_data):
        return False
    keyframes = _read_keyframes(target, get_bound_fcurves(animation_data))
    location = {key: value for key, value in keyframes.items() if key == "location"}
    entry = _get_entries(animation_data.action).get(_get_entry_name(target))
    return bool(entry and _matches_values(entry, location))


def _has_entries(obj: Any) -> bool:
    users = (obj.animation_data, *get_playing_strips(obj))
    return bool(
        get_legacy_import_entries(obj) or any(user.action and _get_entries(user.action) for user in users)
    )


def find_imported_targets(exclude: Target | None) -> dict[str, tuple[Target, ImportMetadata]]:
    """Return the scene's objects and bones that have import metadata, by name, except `exclude`."""
    imports = {}
    for obj in bpy.context.scene.objects:
        if obj.animation_data and _has_entries(obj):
            for target in (obj, *(obj.pose.bones if obj.pose else ())):
                if target != exclude and (metadata := get_import_metadata(target)):
                    imports[target.name] = target, metadata
    return imports
