"""The data model of a search: rotation tracks, the takes that contain them, and findings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from bpy.types import FCurve, NlaStrip, Object

from ...blender.actions import ActionBinding, ActionIndex, Animation, get_assigned_bindings, select_animations
from ...blender.channels import get_channels, get_rotation_property, matrices_from_channels
from ...blender.depsgraph import read_property_array
from ...blender.fcurves import is_muted, read_keyframe_points
from ...blender.targets import Target, get_owner_object
from ...blender.timeline import get_enclosing_frames, get_scene_frames, get_time_stretch
from ...core.arrays import Array
from ...core.formatting import format_number
from .detectors import Anomaly, KeyframeSeries

_CONSTANT_INTERPOLATION = 0  # the value of "CONSTANT" in `Keyframe.interpolation`


@dataclass(eq=False)
class RotationTrack:
    """The F-curves of one rotation property of `target` in one action."""

    target: Target
    fcurves: list[FCurve]
    binding: ActionBinding
    is_solo: bool  # True to use the action's own timing and ignore its NLA strip

    @cached_property
    def keyframe_points(self) -> list[Array]:
        """The (n, 2) times and values of each F-curve."""
        return [read_keyframe_points(fcurve) for fcurve in self.fcurves]

    @cached_property
    def times(self) -> Array:
        """The sorted union of the keyframe times of all F-curves."""
        return np.unique(np.concatenate([points[:, 0] for points in self.keyframe_points]))

    @cached_property
    def keyframes(self) -> KeyframeSeries:
        return self.sample_keyframes(self.times)

    def get_scene_frame(self, time: float) -> float:
        """Return the scene frame on which the action's `time` plays."""
        user = self.binding.user
        if self.is_solo:
            return time * get_time_stretch()
        if not isinstance(user, NlaStrip):
            return float(user.nla_tweak_strip_time_to_scene(time)) * get_time_stretch()
        elapsed = user.action_frame_end - time if user.use_reverse else time - user.action_frame_start
        return (user.frame_start + elapsed * user.scale) * get_time_stretch()

    def get_distinct_timings(self) -> list[Array]:
        """Return the distinct keyframe time arrays of the F-curves that have at least two keyframes."""
        timings = {points[:, 0].tobytes(): points[:, 0] for points in self.keyframe_points if len(points) > 1}
        return list(timings.values())

    def evaluate_channels(self, times: Array, target: Target | None = None) -> Array:
        """Return the channel values at `times`, with shape (len(times), channel_count).

        A channel without an F-curve has its current value in `target`, which defaults to `self.target`.
        """
        values = np.tile(get_channels(target or self.target), (len(times), 1))
        for fcurve in self.fcurves:
            values[:, fcurve.array_index] = [fcurve.evaluate(time) for time in times.tolist()]
        return values

    def sample_keyframes(self, times: Array) -> KeyframeSeries:
        """Return the channel values at `times`.

        A channel counts as interpolated in an interval unless it has constant interpolation there, or a
        keyframe strictly inside.
        """
        unkeyed_values = get_channels(self.target)
        values = np.full((len(times), len(unkeyed_values)), unkeyed_values)
        is_interpolated = np.zeros((len(times) - 1, len(unkeyed_values)), dtype=bool)
        for fcurve, points in zip(self.fcurves, self.keyframe_points, strict=True):
            channel = fcurve.array_index
            keyframe_times = points[:, 0]
            interpolations = read_property_array(fcurve.keyframe_points, "interpolation", np.int32)
            is_continuous = interpolations != _CONSTANT_INTERPOLATION
            if keyframe_times.tobytes() == times.tobytes():
                values[:, channel] = points[:, 1]
                is_interpolated[:, channel] = is_continuous[:-1]
                continue
            values[:, channel] = [fcurve.evaluate(time) for time in times.tolist()]
            next_indices = np.searchsorted(keyframe_times, times[:-1], side="right")
            is_undivided = np.searchsorted(keyframe_times, times[1:]) == next_indices
            is_interpolated[:, channel] = is_continuous[np.maximum(next_indices - 1, 0)] & is_undivided
        values[~np.isfinite(values)] = 0
        return KeyframeSeries(times, values, is_interpolated)

    def compute_matrices(self, values: Array) -> Array:
        """Convert (n, channel_count) `values` in the target's rotation mode to (n, 3, 3) matrices."""
        return matrices_from_channels(self.target.rotation_mode, values)


def group_by_owner(targets: Sequence[Target]) -> dict[Object, list[Target]]:
    """Group `targets` by the object that holds their animation data."""
    targets_by_owner = defaultdict(list)
    for target in targets:
        targets_by_owner[get_owner_object(target)].append(target)
    return dict(targets_by_owner)


def _get_time_range(binding: ActionBinding) -> tuple[float, float]:
    """Return the first and last time at which a playing `binding` is keyed, before Time Stretching."""
    if isinstance(binding.user, NlaStrip):
        return binding.user.frame_start, binding.user.frame_end
    start, end = map(binding.user.nla_tweak_strip_time_to_scene, binding.action.frame_range)
    return start, end


@dataclass
class Take:
    """The actions that are analyzed together: those now playing, or those of one `animation` in isolation."""

    name: str  # empty for the playing actions
    bindings: dict[Object, list[ActionBinding]]
    animation: Animation | None = None

    @classmethod
    def from_playing(cls, targets: Sequence[Target]) -> "Take":
        bindings = {
            obj: [binding for binding in get_assigned_bindings(obj) if binding.is_playing]
            for obj in group_by_owner(targets)
        }
        return cls("", bindings)

    @classmethod
    def from_animation(cls, name: str, animation: Animation) -> "Take":
        return cls(name, {obj: [binding] for obj, binding in animation.bindings.items()}, animation)

    @property
    def frames(self) -> range:
        """The scene frames of `animation`, or the scene's frame range if that is None."""
        if not self.animation:
            return get_scene_frames()
        bounds = [time for binding in self.animation.bindings.values() for time in binding.action.frame_range]
        return get_enclosing_frames(min(bounds), max(bounds))

    @property
    def search_frames(self) -> range:
        """`frames`, extended to the keyframes and NLA strips that play outside the scene's frame range."""
        frames = self.frames
        if self.animation:
            return frames
        bounds = [
            time
            for bindings in self.bindings.values()
            for binding in bindings
            for time in _get_time_range(binding)
        ]
        keyed_frames = get_enclosing_frames(min(bounds), max(bounds)) if bounds else frames
        return range(min(frames.start, keyed_frames.start), max(frames.stop, keyed_frames.stop))

    def filter_keyed(self, targets_by_owner: Mapping[Object, list[Target]]) -> list[Target]:
        """Return the targets whose owner has an action in this take."""
        return [
            target
            for obj, bindings in self.bindings.items()
            if bindings
            for target in targets_by_owner.get(obj, ())
        ]

    def iter_tracks(self, target: Target, property_name: str = "") -> Iterator[RotationTrack]:
        """Yield one track for each action that animates the property `property_name` of `target`.

        `property_name` defaults to the rotation property that `target`'s rotation mode uses.
        """
        property_name = property_name or get_rotation_property(target)
        data_path = target.path_from_id(property_name)
        for binding in self.bindings.get(get_owner_object(target), ()):
            fcurves = [
                fcurve
                for fcurve in binding.fcurves_by_path.get(data_path, ())
                if fcurve.array_index < len(getattr(target, property_name))
                and fcurve.keyframe_points
                and not is_muted(fcurve)
            ]
            if fcurves:
                yield RotationTrack(target, fcurves, binding, is_solo=bool(self.animation))


def select_takes(targets: Sequence[Target], animation: str | None) -> list[Take]:
    """Return the takes of `targets`. `animation` is a name, "all", or None for the playing actions."""
    if animation is None:
        return [Take.from_playing(targets)]
    available = ActionIndex().get_animations(map(get_owner_object, targets))
    takes = [Take.from_animation(*item) for item in select_animations(available, animation).items()]
    return takes or [Take.from_playing(targets)]


class FindingInterval(NamedTuple):
    """One keyframe interval of a finding, in scene frames."""

    start: float
    end: float
    travel: float  # radians


@dataclass(frozen=True, eq=False)
class Finding:
    """One anomaly in a target's rotation. Frames are scene frames, and angles are in radians.

    Attributes:
        target: The object or pose bone.
        kind: "sign-flip", "euler-jump", "gimbal", "pop" or "unused-keys".
        frame: The first frame.
        end: The last frame.
        certain: False if the motion may be intentional.
        travel: The angle integrated along the interpolated path.
        turn: The angle between the first and the last pose.
        cause: The part of `description` after the name and the frames.
        orders: For "gimbal", each Euler order with its minimum angle from gimbal lock, largest first.
        name: The name of `target`.
        animation: The name of the animation that contains the finding.
    """

    target: Target
    kind: str
    frame: float
    end: float
    certain: bool
    travel: float
    turn: float
    cause: str
    orders: tuple[tuple[str, float], ...] = ()
    name: str = ""
    animation: str = ""
    intervals: tuple[FindingInterval, ...] = field(default=(), repr=False)
    anomalies: tuple[Anomaly, ...] = field(default=(), repr=False)  # in action time
    clearance: float = field(default=0, repr=False)  # for "gimbal": the minimum angle from gimbal lock

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.target.name)

    @property
    def frames(self) -> str:
        """The frame range as text, such as "7 to 8"."""
        first, last = format_number(self.frame, 2), format_number(self.end, 2)
        return first if first == last else f"{first} to {last}"

    @property
    def description(self) -> str:
        """One line with the target's name, the frames and the cause."""
        return f"{self.name}, {self.frames}: {self.cause}"

    def overlaps_frames(self, frames: range) -> bool:
        """Return True if the finding overlaps `frames`."""
        return self.end >= frames[0] and self.frame <= frames[-1]

    def copy_without_target(self) -> "Finding":
        """Return a copy that is safe to keep across an undo, which invalidates `target`."""
        return replace(self, target=cast(Target, None))


def format_degrees(radians: float) -> str:
    """Format `radians` in whole degrees, or with one decimal below 10°."""
    return f"{format_number(math.degrees(radians), 1 if radians < 0.17 else 0)}°"
