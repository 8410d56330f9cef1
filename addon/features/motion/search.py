"""Searching many targets and takes for findings, and computing a target's angular speed for a plot."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from bpy.types import Collection, Object, PoseBone

from ...blender.actions import Animation
from ...blender.playback import run_with_animation
from ...blender.progress import ProgressCallback, show_cursor_progress
from ...blender.sampler import check_sample_count
from ...blender.targets import Target, get_owner_object, include_bones, validate_targets
from ...blender.time_dependence import Dependents
from ...blender.timeline import get_enclosing_range, run_per_scene
from ...blender.transaction import atomic
from ...blender.unkeyed_values import PropertyValues
from ...core.arrays import Array
from .detection import SamplingResult, analyze_keyframes, analyze_samples, get_sample_times, needs_sampling
from .detectors import FINDING_KINDS, compute_step_angles
from .speeds import SpeedProfile
from .tracks import Finding, RotationTrack, Take, group_by_owner, select_takes

_SAMPLING_PROGRESS_FRACTION = 0.8
_MAX_PLOT_SAMPLE_COUNT = 20_000  # The frames around each keyframe are evaluated in addition.


class SearchResult(NamedTuple):
    """The findings in one take."""

    take: Take
    findings: list[Finding]
    speeds: dict[Target, SpeedProfile]  # of the sampled targets only


def _get_sort_key(finding: Finding) -> tuple[float, ...]:
    """Return the key that sorts `finding` by kind, certainty and frame.

    Pops are sorted by decreasing angle before frame, since motion capture can contain many small pops.
    """
    pop_angle = round(finding.turn, 3) if finding.kind == "pop" else 0
    return FINDING_KINDS.index(finding.kind), not finding.certain, -pop_angle, finding.frame


def merge_findings(results: Iterable[SearchResult]) -> list[Finding]:
    """Return the findings of all `results`, sorted by kind, with the certain ones first."""
    return sorted((finding for result in results for finding in result.findings), key=_get_sort_key)


class FindingSearch:
    """Searches `targets` in each of `takes`, and samples only the targets that a take can affect.

    `frames` overrides each take's frames for sampling. `rest_values` is passed to `run_with_animation`.
    The constructor raises `RotationError` if a take would exceed the sample limit.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        takes: Sequence[Take],
        frames: range | None = None,
        rest_values: PropertyValues | None = None,
    ) -> None:
        self._takes = takes
        self._rest_values = rest_values or {}
        self._targets_by_owner = group_by_owner(targets)
        ignore_nla = bool(takes[0].animation)
        self._sampled_targets = dict.fromkeys(
            target for target in targets if needs_sampling(target, ignore_nla)
        )
        self._frames_per_take = [frames or take.search_frames for take in takes]
        # Blender evaluates a whole armature to pose one bone.
        evaluated_count = len(include_bones({*map(get_owner_object, self._sampled_targets)}))
        for take, take_frames in zip(takes, self._frames_per_take, strict=True):
            check_sample_count(evaluated_count, get_sample_times(take_frames), take.name)
        self._dependents = Dependents()

    def iter_results(self, progress: ProgressCallback) -> Iterator[SearchResult]:
        """Yield the result of each take, and call `progress` with the completed fraction."""
        take_count = len(self._takes)
        sampling_fraction = _SAMPLING_PROGRESS_FRACTION if self._sampled_targets else 0

        def report_sampling_progress(take_index: int, fraction: float) -> None:
            progress(sampling_fraction * (take_index + fraction) / take_count)

        def sample_takes() -> list[SamplingResult]:
            return [
                self._sample_take(take, frames, partial(report_sampling_progress, index))
                for index, (take, frames) in enumerate(zip(self._takes, self._frames_per_take, strict=True))
            ]

        if self._sampled_targets and take_count > 1:  # Unassigning many actions is slow, so do it once.
            sampling_results = run_with_animation(Animation(), {}, sample_takes)
        else:
            sampling_results = sample_takes()
        for take_index, (take, sampling_result) in enumerate(zip(self._takes, sampling_results, strict=True)):
            keyed_targets = take.filter_keyed(self._targets_by_owner)
            findings: list[Finding] = []
            for target_index, target in enumerate(keyed_targets):
                findings += analyze_keyframes(target, take, include_pops=target not in self._sampled_targets)
                fraction = (take_index + target_index / len(keyed_targets)) / take_count
                progress(sampling_fraction + (1 - sampling_fraction) * fraction)
            for finding in sampling_result.findings:
                bindings = take.bindings.get(get_owner_object(finding.target))
                findings.append(replace(finding, animation=bindings[0].animation if bindings else take.name))
            yield SearchResult(take, sorted(findings, key=_get_sort_key), sampling_result.speeds)

    def _sample_take(self, take: Take, frames: range, progress: ProgressCallback) -> SamplingResult:
        result = SamplingResult([], {})
        if not (self._sampled_targets and frames):
            return result
        if not take.animation:
            return analyze_samples(list(self._sampled_targets), frames, progress)
        affected_objects = (
            self._dependents.find_affected(take.animation.bindings)
            if len(self._takes) > 1
            else self._targets_by_owner
        )
        affected_targets = dict.fromkeys(
            target for target in self._sampled_targets if get_owner_object(target) in affected_objects
        )
        if affected_targets:
            analyze = partial(analyze_samples, list(affected_targets), frames, progress)
            result = run_with_animation(take.animation, self._rest_values, analyze)
        if len(affected_targets) < len(self._sampled_targets):
            for finding in self._unanimated_result.findings:
                if finding.target not in affected_targets and finding.overlaps_frames(frames):
                    result.findings.append(finding)
                    result.speeds[finding.target] = self._unanimated_result.speeds[finding.target]
        return result

    @cached_property
    def _unanimated_result(self) -> SamplingResult:
        """The sampling result with no action assigned.

        It is used for targets that a take does not affect, since a driver can still rotate them.
        """
        first_frame = min(frames[0] for frames in self._frames_per_take)
        last_frame = max(frames[-1] for frames in self._frames_per_take)
        frames = range(first_frame, last_frame + 1)
        analyze = partial(analyze_samples, list(self._sampled_targets), frames, lambda fraction: None)
        return run_with_animation(Animation(), self._rest_values, analyze)


def expand_targets(targets: object) -> list[Target]:
    """Validate one or several `targets`, and add the bones of each armature object."""
    expanded_targets: list[Target] = []
    for target in validate_targets([targets] if isinstance(targets, Object | PoseBone) else targets):
        expanded_targets += include_bones([target]) if isinstance(target, Object) else [target]
    return list(dict.fromkeys(expanded_targets))


@atomic
def search_targets(targets: Sequence[Target], animation: str | None) -> list[SearchResult]:
    """Search `targets`, each on its own scene's timeline. For `animation`, see `select_takes`."""
    takes = select_takes(targets, animation)
    results: list[SearchResult] = []

    def search_scene(scene_targets: list[Target]) -> None:
        results.extend(FindingSearch(scene_targets, takes).iter_results(progress))

    with show_cursor_progress() as progress:
        run_per_scene(targets, search_scene)
    return results


def find_flips(targets: Iterable[Target] | Collection, animation: str | None = None) -> list[Finding]:
    """Find sign flips, Euler jumps, gimbal lock, pops and unused keyframes in rotation animation.

    The current frame, the assigned actions and unkeyed poses are preserved.

    Args:
        targets: Objects and pose bones, or a collection. An armature object includes its bones.
        animation: The name of an animation to search in isolation, "all" for each animation, or None for
            the assigned actions and the playing NLA strips.

    Returns:
        The findings, sorted by kind, with the certain ones first. Each has `target`, `animation`, `kind`,
        `frame` and `end` (scene frames), `certain`, `travel` and `turn` (radians), and `description`.

    Raises:
        RotationError: If a target is invalid, `animation` is unknown, or the sample limit is exceeded.
    """
    return merge_findings(search_targets(expand_targets(targets), animation))


def get_frame_span(target: Target, take: Take, sampled_speeds: SpeedProfile | None = None) -> range:
    """Return the frame range that covers `target`'s tracks in `take` and the times of `sampled_speeds`.

    Return `take.frames` if that range has fewer than two frames.
    """
    bounds = [] if sampled_speeds is None else [sampled_speeds.times[0], sampled_speeds.times[-1]]
    for track in take.iter_tracks(target):
        times = (*track.binding.action.frame_range, track.times[0], track.times[-1])
        bounds += map(track.get_scene_frame, times)
    frames = get_enclosing_range(min(bounds), max(bounds)) if bounds else range(0)
    return frames if len(frames) > 1 else take.frames


def _compute_track_speeds(track: RotationTrack | None, frames: range) -> SpeedProfile:
    times = np.linspace(frames[0], frames[-1], min(len(frames), _MAX_PLOT_SAMPLE_COUNT)).round()
    if track is None:
        return SpeedProfile(times, np.zeros(len(times) - 1))
    offset = track.get_scene_frame(0)
    scale = track.get_scene_frame(1) - offset
    keyed_frames: Array = np.clip(offset + scale * track.times, frames[0], frames[-1])
    times = np.unique(np.concatenate([times, np.floor(keyed_frames), np.ceil(keyed_frames)]))
    matrices = track.compute_matrices(track.evaluate_channels((times - offset) / (scale or 1)))
    return SpeedProfile(times, np.nan_to_num(compute_step_angles(matrices)) / np.diff(times))


def compute_speeds(
    target: Target,
    take: Take,
    frames: range,
    findings: Iterable[Finding],
    sampled_speeds: SpeedProfile | None = None,
) -> SpeedProfile:
    """Return `target`'s angular speed on `frames`, from `sampled_speeds` if available or else its F-curves.

    A flip between two consecutive frames is not visible in the poses on those frames, so the angle that it
    travels is taken from `findings`.
    """
    speeds = _compute_track_speeds(next(take.iter_tracks(target), None), frames)
    if sampled_speeds is not None:
        speeds = speeds.merge(sampled_speeds)
    for finding in findings:
        for start, end, travel in finding.intervals:
            index = np.searchsorted(speeds.times, start + 1e-3) - 1
            if end - start < 1.001 and 0 <= index < len(speeds.rates):
                speeds.rates[index] = max(speeds.rates[index], travel)
    return speeds
