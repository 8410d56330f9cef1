"""Running the detectors on targets, and converting their anomalies to findings.

Keyframes are analyzed directly, since sampling would miss a flip between two frames. A target whose rotation
also depends on constraints, drivers, the NLA or a simulation is sampled to find its pops.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from bpy.types import PoseBone
from numpy.typing import NDArray

from ...blender.channels import get_driven_indices, get_rotation_property, matrices_from_channels
from ...blender.fcurves import get_playing_strips
from ...blender.progress import ProgressCallback
from ...blender.sampler import sample_transforms
from ...blender.targets import Target, get_active_constraints, get_owner_object
from ...blender.timeline import get_enclosing_range, get_time_stretch
from ...core.euler import ORDERS
from .detectors import (
    MIN_POP_ANGLE,
    NEGATION,
    Anomaly,
    Parameterization,
    accumulate_corrections,
    compute_step_angles,
    detect_euler_jumps,
    detect_gimbal_passes,
    detect_pops,
    detect_sign_flips,
    get_alternate_euler_map,
)
from .speeds import SpeedProfile
from .tracks import Finding, FindingInterval, RotationTrack, Take, format_degrees

_ROTATION_PROPERTY_LABELS = {
    "rotation_euler": "Euler",
    "rotation_quaternion": "quaternion",
    "rotation_axis_angle": "axis-angle",
}


@cache
def _get_parameterization(rotation_mode: str) -> Parameterization:
    to_matrices = partial(matrices_from_channels, rotation_mode)
    if rotation_mode in ORDERS:
        return Parameterization(to_matrices, np.ones(3, dtype=bool), get_alternate_euler_map(rotation_mode))
    return Parameterization(to_matrices, np.arange(4) == 0, NEGATION)


def _passes_near_zero(track: RotationTrack, anomaly: Anomaly) -> bool:
    """Return True if the norm of `track`'s interpolated quaternion drops significantly during `anomaly`.

    The norm stays high if intermediate keyframes in other channels define an intentional rotation.
    """
    norms = np.linalg.norm(track.evaluate_channels(np.linspace(anomaly.start, anomaly.end, 9)), axis=1)
    return bool(norms.min() < 0.7 * norms[[0, -1]].min())


def _detect_flips(track: RotationTrack) -> list[Anomaly]:
    """Return the sign flips or Euler jumps of `track` in chronological order.

    The channels can be keyed on different frames, so each channel's own timing is analyzed too.
    """
    rotation_mode = track.target.rotation_mode
    is_quaternion = rotation_mode == "QUATERNION"
    detect = (
        detect_sign_flips
        if is_quaternion
        else partial(detect_euler_jumps, parameterization=_get_parameterization(rotation_mode))
    )
    anomalies = {(anomaly.start, anomaly.end): anomaly for anomaly in detect(track.keyframes)}
    for times in track.get_distinct_timings():
        if len(times) >= len(track.times):
            continue
        for anomaly in detect(track.sample_keyframes(np.unique(times))):
            interval = anomaly.start, anomaly.end
            if interval in anomalies and anomaly.certain:
                anomalies[interval] = replace(anomalies[interval], certain=True)
            is_new = not any(start < anomaly.end and anomaly.start < end for start, end in anomalies)
            if is_new and (not is_quaternion or _passes_near_zero(track, anomaly)):
                anomalies[interval] = anomaly
    return sorted(anomalies.values(), key=lambda anomaly: anomaly.end)


def _group_consecutive(anomalies: Iterable[Anomaly]) -> list[list[Anomaly]]:
    """Group the `anomalies` that are in consecutive intervals and equally certain."""
    groups: list[list[Anomaly]] = []
    for anomaly in anomalies:
        previous = groups[-1][-1] if groups else None
        if previous and previous.end == anomaly.start and previous.certain == anomaly.certain:
            groups[-1].append(anomaly)
        else:
            groups.append([anomaly])
    return groups


def _create_findings(
    target: Target,
    kind: str,
    anomalies: Iterable[Anomaly],
    get_scene_frame: Callable[[float], float],
    animation: str = "",
) -> Iterator[Finding]:
    """Yield one finding per group of consecutive `anomalies`.

    `get_scene_frame` converts the times of the anomalies to scene frames.
    """
    for group in _group_consecutive(anomalies):
        largest = max(group, key=lambda anomaly: anomaly.travel)
        net_angle = format_degrees(largest.net_angle)
        if kind == "pop":
            cause = f"jumps {net_angle} in one frame"
        else:
            cause = f"travels {format_degrees(largest.travel)} for a net rotation of {net_angle}"
        if len(group) > 1:
            cause += f", the largest of {len(group)} intervals"
        intervals = []
        for anomaly in group:
            # A reversed NLA strip swaps the start and the end.
            start, end = sorted(map(get_scene_frame, (anomaly.start, anomaly.end)))
            intervals.append(FindingInterval(start, end, anomaly.travel))
        yield Finding(
            target,
            kind,
            frame=min(intervals).start,
            end=max(intervals).end,
            certain=largest.certain,
            travel=largest.travel,
            turn=largest.net_angle,
            cause=cause,
            animation=animation,
            intervals=tuple(intervals),
            anomalies=tuple(group),
        )


def _find_gimbal_passes(track: RotationTrack, jumps: Sequence[Anomaly]) -> Iterator[Finding]:
    """Yield the gimbal findings that `track` would have after its Euler `jumps` are repaired."""
    order = track.target.rotation_mode
    keyframes = track.keyframes
    if jumps:
        factors, offsets = accumulate_corrections(keyframes.times, jumps, 3)
        keyframes = replace(keyframes, values=keyframes.values * factors + offsets)
    passes, ranking = detect_gimbal_passes(keyframes, order)
    for anomaly, clearance in passes:
        best_order, best_clearance = ranking[0]
        if best_clearance > 2 * clearance + 0.1:
            suggestion = f"order {best_order} would stay {format_degrees(best_clearance)} away"
        else:
            suggestion = "no other order is significantly better"
        start, end = sorted(map(track.get_scene_frame, (anomaly.start, anomaly.end)))
        yield Finding(
            track.target,
            "gimbal",
            frame=start,
            end=end,
            certain=anomaly.certain,
            travel=anomaly.travel,
            turn=anomaly.net_angle,
            cause=f"passes {format_degrees(clearance)} from gimbal lock in {order}; {suggestion}",
            orders=tuple(ranking),
            animation=track.binding.animation,
            clearance=clearance,
        )


def find_repairable(track: RotationTrack) -> list[Finding]:
    """Return the sign flips or Euler jumps of `track`, whether certain or not."""
    if len(track.times) < 2:
        return []
    kind = "sign-flip" if track.target.rotation_mode == "QUATERNION" else "euler-jump"
    anomalies = _detect_flips(track)
    return list(
        _create_findings(track.target, kind, anomalies, track.get_scene_frame, track.binding.animation)
    )


def _analyze_track(track: RotationTrack, include_pops: bool) -> list[Finding]:
    if len(track.times) < 2:
        return []
    findings = find_repairable(track)
    if track.target.rotation_mode in ORDERS:
        jumps = [anomaly for finding in findings for anomaly in finding.anomalies]
        findings += _find_gimbal_passes(track, jumps)
    if include_pops:
        keyframes = track.keyframes
        pops = detect_pops(keyframes.times, track.compute_matrices(keyframes.values), keyframes.is_moving)
        findings += _create_findings(
            track.target, "pop", pops, track.get_scene_frame, track.binding.animation
        )
    return findings


def _create_unused_keys_finding(track: RotationTrack, property_name: str, take: Take) -> Finding:
    """Return the finding for a `track` that has no effect in its target's current rotation mode.

    The finding is uncertain if `rotation_mode` itself is animated in `take`.
    """
    target = track.target
    mode_path = target.path_from_id("rotation_mode")
    is_mode_keyed = any(
        mode_path in binding.fcurves_by_path for binding in take.bindings[track.binding.data_block]
    )
    start, end = sorted(map(track.get_scene_frame, track.times[[0, -1]].tolist()))
    keyed_label = _ROTATION_PROPERTY_LABELS[property_name]
    mode_label = _ROTATION_PROPERTY_LABELS[get_rotation_property(target)]
    return Finding(
        target,
        "unused-keys",
        frame=start,
        end=end,
        certain=not is_mode_keyed,
        travel=0,
        turn=0,
        cause=f"has {keyed_label} keyframes, which have no effect in {mode_label} mode",
        animation=track.binding.animation,
    )


def analyze_keyframes(target: Target, take: Take, include_pops: bool = True) -> list[Finding]:
    """Return the findings in `target`'s rotation F-curves in `take`, without evaluating the scene."""
    active_property_name = get_rotation_property(target)
    findings: list[Finding] = []
    for property_name in _ROTATION_PROPERTY_LABELS:
        for track in take.iter_tracks(target, property_name):
            if property_name == active_property_name:
                findings += _analyze_track(track, include_pops)
            else:
                findings.append(_create_unused_keys_finding(track, property_name, take))
    return findings


class SamplingResult(NamedTuple):
    """The pops and the angular speeds of sampled targets."""

    findings: list[Finding]
    speeds: dict[Target, SpeedProfile]


def needs_sampling(target: Target, ignore_nla: bool = False) -> bool:
    """Return True if `target`'s rotation depends on more than the F-curves of one action."""
    if get_active_constraints(target) or get_driven_indices(target):
        return True
    if not ignore_nla and get_playing_strips(get_owner_object(target)):
        return True
    return target.is_in_ik_chain if isinstance(target, PoseBone) else bool(target.rigid_body)


def get_sample_times(frames: range) -> range:
    """Return the whole action frames that cover the scene's `frames`.

    Pops are detected at these times, so that Time Stretching neither hides nor creates one.
    """
    return get_enclosing_range(frames[0] / get_time_stretch(), frames[-1] / get_time_stretch())


def analyze_samples(targets: Sequence[Target], frames: range, progress: ProgressCallback) -> SamplingResult:
    """Evaluate `targets` on `frames`, and return their pops and angular speeds.

    Rotations are sampled in parent space, so that a parent's pop is not also reported for its children.
    """
    time_stretch = get_time_stretch()
    times = np.array(get_sample_times(frames), float)
    scene_frames = times * time_stretch
    matrices = np.empty((len(times), len(targets), 3, 3), np.float32)
    step_angles = np.zeros((len(times) - 1, len(targets)), np.float32)
    start = 0
    with sample_transforms(targets, scene_frames, "parent", progress=progress) as blocks:
        for block in blocks:
            stop = start + len(block.frames)
            matrices[start:stop] = block.compute_rotations()
            previous = max(0, start - 1)
            step_angles[previous : stop - 1] = np.nan_to_num(compute_step_angles(matrices[previous:stop]))
            start = stop
    findings: list[Finding] = []
    for index in np.flatnonzero((step_angles > MIN_POP_ANGLE).any(axis=0)).tolist():
        pops = detect_pops(times, matrices[:, index].astype(float))
        findings += _create_findings(targets[index], "pop", pops, lambda time: time * time_stretch)
    rates: NDArray[Any] = (step_angles / time_stretch).T
    speeds = {target: SpeedProfile(scene_frames, rates[index]) for index, target in enumerate(targets)}
    return SamplingResult(findings, speeds)
