"""Repairing sign flips and Euler jumps without changing any keyed pose."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from bpy.types import Collection, FCurve

from ...blender.actions import ActionIndex
from ...blender.channels import get_channels, get_rotation_property, matrices_from_channels
from ...blender.fcurves import KeyframeArrays, is_blended, is_locked
from ...blender.keyframe_edits import save_fcurves
from ...blender.preconditions import check_editable, format_rejection
from ...blender.progress import show_cursor_progress
from ...blender.targets import Target, describe_target, get_owner_object
from ...blender.timeline import run_per_scene
from ...blender.transaction import atomic
from ...blender.unkeyed_values import preserve_unkeyed_poses
from ...core.arrays import Array
from ...core.diagnostics import RotationError
from .detection import find_repairable
from .detectors import Anomaly, accumulate_corrections
from .search import expand_targets
from .tracks import Finding, RotationTrack, Take, group_by_owner, select_takes

_POSE_TOLERANCE = 1e-5
_MAX_ITERATION_COUNT = 4  # Repairing one interval can reveal an anomaly in the next.

FindingFilter = Callable[[Finding], bool]


class RepairResult(NamedTuple):
    """The repaired findings, and one sentence per track that could not be repaired."""

    repaired_findings: list[Finding]
    failures: list[str]


def _write_keyframes(keyframes_by_fcurve: dict[FCurve, KeyframeArrays]) -> None:
    for fcurve, keyframes in keyframes_by_fcurve.items():
        keyframes.write(fcurve)
        fcurve.id_data.update_tag()


def _get_verification_times(track: RotationTrack) -> Array:
    """Return the keyframe times of `track`, and their repetitions in the nearest cycles."""
    times = [track.times]
    for fcurve, points in zip(track.fcurves, track.keyframe_points, strict=True):
        if any(modifier.type == "CYCLES" for modifier in fcurve.modifiers):
            period = np.ptp(points[:, 0])
            times += [points[1:-1, 0] + period * cycle for cycle in (-1, 1, 2)]
    return np.unique(np.concatenate(times))


def _find_track_users(track: RotationTrack, action_index: ActionIndex) -> list[Target]:
    """Return every target that the F-curves of `track` rotate."""
    bone_path = track.fcurves[0].data_path.rpartition(".")[0]
    objects = [get_owner_object(track.target), *action_index.data_blocks_by_uid[track.binding.uid]]
    users: list[Target] = []
    for obj in dict.fromkeys(objects):
        with suppress(ValueError):  # `obj` has no such bone.
            users.append(cast(Target, obj.path_resolve(bone_path)) if bone_path else obj)
    return [user for user in users if get_rotation_property(user) == get_rotation_property(track.target)]


def _check_unblended(track: RotationTrack, users: Sequence[Target], action_index: ActionIndex) -> str | None:
    """Return a failure reason if one of `users` blends the action of `track` with other actions."""
    for obj in filter(is_blended, map(get_owner_object, users)):
        bindings = action_index.assigned_bindings[obj]
        if any(binding.is_playing and binding.uid == track.binding.uid for binding in bindings):
            return f'"{obj.name}" blends this action with others, so equivalent values would change the pose'
    return None


def _correct_keyframes(track: RotationTrack, anomalies: Sequence[Anomaly]) -> dict[FCurve, KeyframeArrays]:
    """Return the corrected keyframes of each F-curve that `anomalies` affect, without writing them."""
    channel_count = len(get_channels(track.target))
    keyframes_by_fcurve = {}
    for fcurve, points in zip(track.fcurves, track.keyframe_points, strict=True):
        factors, offsets = accumulate_corrections(points[:, 0], anomalies, channel_count)
        keyframes = KeyframeArrays.from_fcurve(fcurve)
        values = keyframes.key_values * factors[:, fcurve.array_index] + offsets[:, fcurve.array_index]
        if not np.array_equal(values, keyframes.key_values):
            keyframes_by_fcurve[fcurve] = keyframes.replace_key_values(values)
    return keyframes_by_fcurve


def _explain_pose_change(track: RotationTrack, changed_users: Sequence[Target]) -> str:
    if track.target not in changed_users:
        return f"{describe_target(changed_users[0])} shares its action, and its pose would change"
    if any(len(fcurve.modifiers) for fcurve in track.fcurves):
        return "an F-curve modifier would change the poses of the repaired keyframes"
    if len(track.get_distinct_timings()) > 1 or len(track.fcurves) < len(get_channels(track.target)):
        return "its channels are not all keyed on the same frames, so a keyed pose would change"
    return "its angles would become too large for single precision"


def _apply_corrections(
    track: RotationTrack, findings: Sequence[Finding], action_index: ActionIndex
) -> str | None:
    """Repair `findings` in `track`, and return None on success.

    On failure, leave `track` unchanged and return the reason.
    """
    users = _find_track_users(track, action_index)
    reason = check_editable(track.binding.action, "its action") or _check_unblended(
        track, users, action_index
    )
    if reason:
        return reason
    corrected = _correct_keyframes(track, [anomaly for finding in findings for anomaly in finding.anomalies])
    if any(map(is_locked, corrected)):
        return "its rotation F-curves are locked"
    times = _get_verification_times(track)

    def evaluate_poses(user: Target) -> Array:
        return matrices_from_channels(user.rotation_mode, track.evaluate_channels(times, user))

    expected_poses = {user: evaluate_poses(user) for user in users}

    def has_expected_poses(user: Target) -> bool:
        return bool(np.abs(evaluate_poses(user) - expected_poses[user]).max() <= _POSE_TOLERANCE)

    original = {fcurve: KeyframeArrays.from_fcurve(fcurve) for fcurve in corrected}
    save_fcurves(corrected)
    for update_handles in (True, False):  # Automatic handles are updated unless that changes a keyed pose.
        _write_keyframes(corrected)
        if update_handles:
            for fcurve in corrected:
                fcurve.update()
        changed_users = [user for user in users if not has_expected_poses(user)]
        if not changed_users:
            return None
    _write_keyframes(original)
    return _explain_pose_change(track, changed_users)


def _repair_track(
    track: RotationTrack, should_repair: FindingFilter, action_index: ActionIndex, result: RepairResult
) -> None:
    """Repair the findings of `track` that pass `should_repair`, and add the outcome to `result`."""
    for _ in range(_MAX_ITERATION_COUNT):
        findings = list(filter(should_repair, find_repairable(track)))
        if not findings:
            return
        if reason := _apply_corrections(track, findings, action_index):
            name = describe_target(track.target)
            result.failures.append(f'{name} cannot be repaired in "{track.binding.animation}": {reason}.')
            return
        result.repaired_findings.extend(findings)
        track = replace(track)  # The copy has no cached keyframes.


@atomic
def repair_findings(
    targets: Sequence[Target], takes: Sequence[Take], should_repair: FindingFilter
) -> RepairResult:
    """Repair the findings of `targets` in `takes` that pass `should_repair`, skipping tracks that fail."""
    action_index = ActionIndex()
    result = RepairResult([], [])

    def repair_scene(scene_targets: list[Target]) -> None:
        targets_by_owner = group_by_owner(scene_targets)
        tracks = [
            track
            for take in takes
            for target in take.filter_keyed(targets_by_owner)
            for track in take.iter_tracks(target)
        ]
        for index, track in enumerate(tracks):
            _repair_track(track, should_repair, action_index, result)
            progress(index / len(tracks))

    with preserve_unkeyed_poses(), show_cursor_progress() as progress:
        run_per_scene(targets, repair_scene)
    return result


@atomic
def repair_flips(targets: Iterable[Target] | Collection, animation: str | None = None) -> list[Finding]:
    """Repair the certain sign flips and Euler jumps, without changing any keyed pose.

    Args:
        targets: Objects and pose bones, or a collection. An armature object includes its bones.
        animation: The name of an animation, "all" for each animation, or None for the assigned actions and
            the playing NLA strips. No action is assigned or unassigned.

    Returns:
        The repaired findings, with the attributes described in `find_flips`.

    Raises:
        RotationError: If a target is invalid, `animation` is unknown, or a certain finding cannot be
            repaired, for example in a locked F-curve. Nothing is changed.
    """
    expanded_targets = expand_targets(targets)
    takes = select_takes(expanded_targets, animation)
    result = repair_findings(expanded_targets, takes, lambda finding: finding.certain)
    if result.failures:
        raise RotationError(format_rejection(result.failures))
    return result.repaired_findings
