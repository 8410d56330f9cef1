"""Access F-curves and their keyframes, in both legacy actions and the layered actions of Blender 4.4."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import bpy
import numpy as np
from bpy.types import FCurve
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Array
from . import transaction
from .depsgraph import read_property_array

KEYFRAME_MERGE_THRESHOLD = 0.01
"""The distance, in frames, below which Blender merges two keyframes."""

_POINT_ATTRIBUTES = ("co", "handle_left", "handle_right")
_HANDLE_TYPE_ATTRIBUTES = ("handle_left_type", "handle_right_type")
_KEYFRAME_ATTRIBUTES = {
    **dict.fromkeys((*_HANDLE_TYPE_ATTRIBUTES, "interpolation", "easing", "type"), (np.int32, 1)),
    **dict.fromkeys(("select_control_point", "select_left_handle", "select_right_handle"), (bool, 1)),
    **dict.fromkeys(("back", "amplitude", "period"), (np.float32, 1)),
    **dict.fromkeys(_POINT_ATTRIBUTES, (np.float32, 2)),
}
"""The dtype and the component count of each attribute of `bpy.types.Keyframe`."""

# Blender's integer values of these enum items.
_INTERPOLATION_LINEAR = 1
_HANDLE_AUTO_CLAMPED = 4

_KEYFRAME_DEFAULTS = {
    "interpolation": _INTERPOLATION_LINEAR,
    **dict.fromkeys(_HANDLE_TYPE_ATTRIBUTES, _HANDLE_AUTO_CLAMPED),
    "back": 1.70158,
    "amplitude": 0.8,
    "period": 4.1,
}


def get_channelbags(action: Any, slot: Any) -> list[Any]:
    """Return the channelbags of `slot` in `action`. A legacy action serves as its own channelbag."""
    if not hasattr(action, "slots"):
        return [action]
    strips = [strip for layer in action.layers for strip in layer.strips] if slot else []
    return [channelbag for strip in strips if (channelbag := strip.channelbag(slot))]


def get_active_channelbags(user: Any) -> list[Any]:
    """Return the channelbags that `user`, which is animation data, an NLA strip or None, refers to."""
    return get_channelbags(user.action, getattr(user, "action_slot", None)) if user and user.action else []


def get_bound_fcurves(user: Any) -> list[FCurve]:
    """Return the F-curves that `user`, which is animation data, an NLA strip or None, refers to."""
    return [fcurve for channelbag in get_active_channelbags(user) for fcurve in channelbag.fcurves]


def get_fcurves(data_block: Any) -> list[FCurve]:
    """Return the F-curves of the action that is assigned to `data_block`."""
    return get_bound_fcurves(data_block.animation_data)


def get_drivers(data_block: Any) -> list[FCurve]:
    """Return the unmuted drivers of `data_block`."""
    animation_data = getattr(data_block, "animation_data", None)
    return [fcurve for fcurve in animation_data.drivers if not fcurve.mute] if animation_data else []


def group_by_path(fcurves: Iterable[FCurve]) -> dict[str, list[FCurve]]:
    """Group `fcurves` by data path, in a `defaultdict` that maps other paths to an empty list."""
    groups = defaultdict(list)
    for fcurve in fcurves:
        groups[fcurve.data_path].append(fcurve)
    return groups


def is_muted(fcurve: FCurve) -> bool:
    return fcurve.mute or bool(fcurve.group and getattr(fcurve.group, "mute", False))


def is_locked(fcurve: FCurve) -> bool:
    return fcurve.lock or bool(fcurve.group and fcurve.group.lock)


def iter_nested_strips(strips: Iterable[Any]) -> Iterator[Any]:
    """Yield the NLA `strips` and, recursively, the contents of meta strips."""
    for strip in strips:
        yield strip
        yield from iter_nested_strips(strip.strips)


def get_playing_tracks(animation_data: Any) -> list[Any]:
    """Return the solo NLA track of `animation_data` if it has one, else its unmuted tracks."""
    tracks = list(animation_data.nla_tracks) if animation_data and animation_data.use_nla else []
    return [track for track in tracks if track.is_solo] or [track for track in tracks if not track.mute]


def get_playing_strips(data_block: Any) -> list[Any]:
    """Return the unmuted strips in the playing NLA tracks of `data_block`."""
    tracks = get_playing_tracks(data_block.animation_data)
    return [strip for track in tracks for strip in iter_nested_strips(track.strips) if not strip.mute]


def get_playing_fcurves(data_block: Any) -> list[FCurve]:
    """Return the unmuted F-curves of the assigned action and the playing NLA strips of `data_block`."""
    if not getattr(data_block, "animation_data", None):
        return []
    users = (data_block.animation_data, *get_playing_strips(data_block))
    return [fcurve for user in users for fcurve in get_bound_fcurves(user) if not is_muted(fcurve)]


def is_blended(data_block: Any) -> bool:
    """Return True if blending can make the animated values of `data_block` differ from any one action's."""
    animation_data = data_block.animation_data
    strips = get_playing_strips(data_block)
    if animation_data and animation_data.action:
        is_blended_with_strips = strips and animation_data.action_blend_type != "REPLACE"
        if animation_data.action_influence < 1 or is_blended_with_strips:
            return True
    return any(
        strip.blend_type != "REPLACE"
        or strip.blend_in
        or strip.blend_out
        or strip.use_animated_influence
        or strip.type == "TRANSITION"
        for strip in strips
    )


def get_animated_ids() -> list[Any]:
    """Return the objects, object data and shape keys that have animation data."""
    data_blocks = dict.fromkeys(
        data_block
        for obj in bpy.data.objects
        for data_block in (obj, obj.data, getattr(obj.data, "shape_keys", None))
    )
    return [data_block for data_block in data_blocks if getattr(data_block, "animation_data", None)]


def get_all_animated_ids() -> list[Any]:
    """Return every data-block with animation data, including materials, node trees, worlds and scenes."""
    data_blocks = []
    for collection_name in transaction.DATA_COLLECTION_NAMES:
        collection = getattr(bpy.data, collection_name)
        if collection and hasattr(collection[0], "animation_data"):
            data_blocks += collection
            if hasattr(collection[0], "node_tree"):
                data_blocks += [data_block.node_tree for data_block in collection if data_block.node_tree]
    return [data_block for data_block in (*data_blocks, *bpy.data.shape_keys) if data_block.animation_data]


def read_keyframe_points(fcurve: FCurve, attribute: str = "co") -> Array:
    """Return the (n, 2) frames and values of `attribute`: "co", "handle_left" or "handle_right"."""
    return read_property_array(fcurve.keyframe_points, attribute, np.float32, 2).reshape(-1, 2).astype(float)


@dataclass(frozen=True, eq=False)
class KeyframeArrays:
    """A copy of an F-curve's keyframes, as one (n, components) array per attribute. It references no ID."""

    fields: dict[str, NDArray[Any]]

    @classmethod
    def from_fcurve(cls, fcurve: FCurve) -> Self:
        points = fcurve.keyframe_points
        fields: dict[str, NDArray[Any]] = {
            name: read_property_array(points, name, dtype, width).reshape(-1, width)
            for name, (dtype, width) in _KEYFRAME_ATTRIBUTES.items()
        }
        return cls(fields)

    @classmethod
    def create_linear(cls, frames: Array, key_values: Array) -> Self:
        """Return linearly interpolated keyframes with the (n,) `frames` and `key_values`."""
        defaults: dict[str, NDArray[Any]] = {
            name: np.full((len(frames), width), _KEYFRAME_DEFAULTS.get(name, 0), dtype)
            for name, (dtype, width) in _KEYFRAME_ATTRIBUTES.items()
        }
        points = np.column_stack([frames, key_values]).astype(np.float32)
        return cls(defaults | dict.fromkeys(_POINT_ATTRIBUTES, points))

    def __eq__(self, other: Any) -> bool:
        return other is not None and all(
            self.fields[name].tobytes() == other.fields[name].tobytes() for name in _KEYFRAME_ATTRIBUTES
        )

    @property
    def times(self) -> Array:
        """The (3, n) frames of the keyframes, their left handles and their right handles."""
        return np.array([self.fields[name][:, 0] for name in _POINT_ATTRIBUTES], dtype=float)

    @property
    def key_values(self) -> Array:
        """The (3, n) values of the keyframes, their left handles and their right handles."""
        return np.array([self.fields[name][:, 1] for name in _POINT_ATTRIBUTES], dtype=float)

    def has_same_timing(self, other: "KeyframeArrays") -> bool:
        """Return True if `other` has the same `times` and interpolation modes as these keyframes.

        In that case, the two `key_values` arrays can be added element by element.
        """
        if not np.array_equal(self.fields["interpolation"], other.fields["interpolation"]):
            return False
        return bool(np.allclose(self.times, other.times, rtol=0, atol=1e-4))

    def replace_key_values(self, key_values: ArrayLike) -> "KeyframeArrays":
        """Return a copy with `key_values`, which must broadcast to (3, n)."""
        points = np.stack(np.broadcast_arrays(self.times, key_values), axis=-1).astype(np.float32)
        return KeyframeArrays(self.fields | dict(zip(_POINT_ATTRIBUTES, points, strict=True)))

    def splice(self, replacement: "KeyframeArrays") -> "KeyframeArrays":
        """Return a copy in which `replacement` replaces all keyframes within its frame range."""
        frames = self.fields["co"][:, 0]
        first_frame, last_frame = replacement.fields["co"][[0, -1], 0].tolist()
        is_before = frames < first_frame - KEYFRAME_MERGE_THRESHOLD
        is_after = frames > last_frame + KEYFRAME_MERGE_THRESHOLD
        fields = {
            name: np.vstack([values[is_before], replacement.fields[name], values[is_after]])
            for name, values in self.fields.items()
        }
        return KeyframeArrays(fields)

    def write(self, fcurve: FCurve) -> None:
        """Replace all keyframes of `fcurve`."""
        points = fcurve.keyframe_points
        keyframe_count = len(self.fields["co"])
        if len(points) != keyframe_count:
            points.clear()
            points.add(keyframe_count)
        for name, values in self.fields.items():
            points.foreach_set(name, values.ravel())
