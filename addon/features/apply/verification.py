"""Comparison of evaluated geometry before and after an edit, on every frame of every animation."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import bpy
from bpy.types import Object

from ...blender import transaction
from ...blender.actions import ActionIndex, Animation
from ...blender.constant_fcurves import get_constant_value
from ...blender.depsgraph import find_unevaluated
from ...blender.fcurves import get_bound_fcurves, get_playing_fcurves, get_playing_strips
from ...blender.playback import run_with_animation
from ...blender.time_dependence import (
    collect_dependencies,
    has_frame_handlers,
    is_extrapolated,
    is_frame_dependent,
    is_simulated,
)
from ...blender.timeline import get_enclosing_frames, get_scene_frames
from ...blender.unkeyed_values import evaluate_for_edit, preserve_frame, read_animated_values
from ...core.diagnostics import RotationError
from .snapshot import FrameSnapshot, ObjectSnapshot, capture_frame, find_changed_objects

MAX_FRAME_COUNT = 50_000
"""The maximum number of frames evaluated for one animation. A longer animation raises `RotationError`."""

_MAX_BATCH_POINT_COUNT = 4_000_000  # Limits the memory used by the snapshots of one batch of frames.
_Result = TypeVar("_Result")


class Playback(NamedTuple):
    """The frames of one animation to evaluate.

    An instance with the default values represents the current state of the scene, including unkeyed values.
    """

    frames: Sequence[int] = ()
    animation: Animation | None = None  # None for the currently assigned actions and NLA strips
    simulation_start: int | None = None  # Every frame from this one has to be evaluated, in order.


def _run_with_animation(animation: Animation | None, function: Callable[[], _Result]) -> _Result:
    if animation is None:
        return function()
    # `replace` drops each binding's cached F-curves, since an edit may have added F-curves.
    bindings = {data_block: replace(binding) for data_block, binding in animation.bindings.items()}
    return run_with_animation(Animation(bindings), read_animated_values(), function)


def _iter_effect_ranges(obj: Object) -> Iterator[tuple[float, float]]:
    """Yield the first and last frame of each point cache and Build modifier that affects `obj`."""
    rigid_body_world = bpy.context.scene.rigidbody_world if obj.rigid_body else None
    effect: Any
    for effect in (rigid_body_world, *obj.modifiers, *obj.particle_systems):
        if point_cache := getattr(effect, "point_cache", None):
            yield point_cache.frame_start, point_cache.frame_end
        elif isinstance(effect, bpy.types.BuildModifier):
            yield effect.frame_start, effect.frame_start + effect.frame_duration


def _plan_playback(dependencies: Sequence[Any], animation: Animation | None) -> Playback:
    """Return the frames on which `dependencies` can change while `animation` is playing."""
    intervals: set[tuple[float, ...]] = set()
    is_animated = False
    is_unbounded = has_frame_handlers()
    for data_block in dependencies:
        is_unbounded = is_unbounded or is_frame_dependent(data_block)
        if isinstance(data_block, Object):
            intervals.update(_iter_effect_ranges(data_block))
        if getattr(data_block, "animation_data", None):
            fcurves = get_playing_fcurves(data_block)
            strips = get_playing_strips(data_block)
            is_animated = is_animated or bool(fcurves)
            is_unbounded = is_unbounded or any(map(is_extrapolated, fcurves))
            assigned_fcurves = get_bound_fcurves(data_block.animation_data)
            intervals.update(
                fcurve.range()[:]
                for fcurve in assigned_fcurves
                if strips or get_constant_value(fcurve) is None
            )
            intervals.update((strip.frame_start - 1, strip.frame_end + 1) for strip in strips)
    ranges = [get_enclosing_frames(*interval) for interval in intervals]
    if is_unbounded:
        ranges.append(get_scene_frames())
    elif is_animated and not ranges:
        ranges.append(get_scene_frames()[:1])
    has_simulation = any(map(is_simulated, dependencies))
    if has_simulation:
        ranges = [range(min(frames.start for frames in ranges), max(frames.stop for frames in ranges))]
    frames: list[int] = []
    for frame_range in sorted(ranges, key=lambda frame_range: frame_range.start):
        start = max(frame_range.start, frames[-1] + 1) if frames else frame_range.start
        frames += range(start, frame_range.stop)
    if len(frames) > MAX_FRAME_COUNT:
        raise RotationError(
            f'"{dependencies[0].name}" depends on animation from frame {frames[0]} to {frames[-1]}. '
            f"At most {MAX_FRAME_COUNT:,} frames can be verified, so shorten the keyframe or scene range"
        )
    return Playback(frames, animation, frames[0] if has_simulation else None)


def _iter_other_animations(dependencies: Sequence[Any]) -> Iterator[Animation]:
    """Yield each stashed, muted or unassigned animation that affects `dependencies`.

    If assigned actions animate other data-blocks, the animation is also yielded in combination with them.
    """
    actions = ActionIndex()
    assigned_bindings = {
        data_block: binding
        for data_block in dependencies
        for binding in actions.assigned_bindings.get(data_block, ())
        if binding.is_playing and binding.user == data_block.animation_data
    }
    for animation in actions.get_animations(dependencies).values():
        bindings = {
            data_block: binding
            for data_block, binding in animation.bindings.items()
            if assigned_bindings.get(data_block) is not binding
        }
        if not bindings.keys().isdisjoint(dependencies):
            yield animation
            if assigned_bindings.keys() - animation.bindings.keys():
                yield Animation(assigned_bindings | animation.bindings)


def plan_playbacks(objects: Sequence[Object]) -> list[Playback]:
    """Return the frames of each animation that can affect `objects`, or [] if they are static."""
    if not objects:
        return []
    dependencies = collect_dependencies(objects)
    playbacks = [
        _run_with_animation(animation, partial(_plan_playback, dependencies, animation))
        for animation in (None, *_iter_other_animations(dependencies))
    ]
    return [playback for playback in playbacks if playback.frames]


@dataclass
class EditVerifier:
    """Runs `edit` in dry runs, and compares `objects` before and after it."""

    objects: Sequence[Object]
    # `edit` may return a function that converts a snapshot from before the edit to the expected snapshot.
    edit: Callable[[], Callable[[ObjectSnapshot], ObjectSnapshot] | None]
    prepare: Callable[[], None] = lambda: None  # runs in each dry run, before the first snapshot
    reoriented_objects: Collection[Object] = ()  # objects whose local axes the edit may change
    shaded_objects: Collection[Object] = ()  # objects whose normals and attributes are compared too
    tolerance_factor: float = 1

    def _capture_frames(self, playback: Playback, max_point_count: float) -> list[FrameSnapshot]:
        """Return a snapshot for each frame of `playback`, until the total exceeds `max_point_count`."""
        capture = partial(capture_frame, self.objects, self.reoriented_objects, self.shaded_objects)
        if not playback.frames:
            return [capture()]
        scene = bpy.context.scene
        snapshots = []
        point_count = 0
        with preserve_frame() if playback.animation is None else nullcontext():
            if playback.simulation_start is not None:
                for frame in range(playback.simulation_start, playback.frames[0]):
                    scene.frame_set(frame)
            for frame in playback.frames:
                scene.frame_set(frame)
                snapshots.append(capture())
                # Normals and attributes take about ten times the memory of the points.
                for snapshot in snapshots[-1].values():
                    point_count += (len(snapshot.points) + 20) * (10 if snapshot.surfaces else 1)
                if point_count > max_point_count:
                    break
        return snapshots

    def _compare_batch(self, playback: Playback) -> list[list[Object]]:
        """Return the mismatched objects on each frame of the first batch of `playback`."""
        self.prepare()
        with evaluate_for_edit(self.objects if playback.frames else find_unevaluated(self.objects)):
            before = _run_with_animation(
                playback.animation, partial(self._capture_frames, playback, _MAX_BATCH_POINT_COUNT)
            )
            predict_snapshot = self.edit()
            batch = playback._replace(frames=playback.frames[: len(before)])
            after = _run_with_animation(
                playback.animation, partial(self._capture_frames, batch, float("inf"))
            )
        if predict_snapshot:
            before = [
                {obj: predict_snapshot(snapshot) for obj, snapshot in frame_snapshot.items()}
                for frame_snapshot in before
            ]
        return [
            find_changed_objects(expected, actual, self.tolerance_factor)
            for expected, actual in zip(before, after, strict=True)
        ]

    def iter_mismatches(self, playbacks: Sequence[Playback]) -> Iterator[tuple[Object, Playback]]:
        """Yield each mismatched object once, with a playback of the first frame on which it differs."""
        reported_objects: set[Object] = set()
        for playback in playbacks:
            while True:
                mismatches_by_frame = transaction.dry_run(partial(self._compare_batch, playback))
                for index, mismatched_objects in enumerate(mismatches_by_frame):
                    for obj in mismatched_objects:
                        if obj not in reported_objects:
                            reported_objects.add(obj)
                            yield obj, playback._replace(frames=playback.frames[index : index + 1])
                playback = playback._replace(frames=playback.frames[len(mismatches_by_frame) :])
                if not playback.frames:
                    break
