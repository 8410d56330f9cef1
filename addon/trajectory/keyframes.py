"""Import planning: conversion of a loaded trajectory to keyframe data in Blender's axes, with diagnostics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS, AxisMapping, TargetKind
from ..core.diagnostics import Diagnostic, Severity, create_detail, create_error, create_info, suggest_options
from ..core.formatting import format_count, format_number, format_vector
from ..core.intrinsics import Intrinsics
from .import_metadata import ImportMetadata
from .loader import LoadedTrajectory, normalize_trajectory
from .model import BodyType
from .options import AUTO
from .timeline import MAX_FRAME, Timeline, create_timeline
from .timestamps import TimeAxis
from .up_axis import (
    IDENTITY_MOUNTING,
    UpAxis,
    get_mounting_rotation,
    get_target_axes,
    infer_body_type,
    infer_mounting,
    remove_mounting,
    resolve_up_axis,
    suggest_mounting,
)

_MAX_ORIGIN_DISTANCE = 2000  # in meters. Beyond it, the float32 resolution is coarser than 0.2 mm.
_INVERSION_SUFFIXES = {"none": "", "pose": ", inverted", "rotation": ", rotation inverted"}


@dataclass(frozen=True)
class ImportOptions:
    """The user's options for converting a trajectory to keyframes."""

    target_kind: TargetKind | None = None  # the kind of the active target, or None to create an object
    has_parent: bool = False
    new_body_type: BodyType = "either"  # "either" infers the type of the new object.
    up: str = AUTO
    location: bool = True
    lens: bool = True
    mounting: str | None = None  # None infers the sensor mounting.
    from_first: bool = False  # True makes all poses relative to the first.


class SceneTiming(NamedTuple):
    """The scene's frame rate and frame limits, and the imports that it already contains."""

    fps: float
    start_frame: float
    min_frame_step: float  # the minimum distance between two keyframes, in frames
    existing_imports: Mapping[str, ImportMetadata]  # by target name
    max_frame: float = MAX_FRAME  # the last keyframe time that the scene can play


class KeyframeData(NamedTuple):
    """The poses to insert as keyframes, in Blender's axes."""

    frames: Array  # (n,), increasing
    rotations: Array  # (n, 3, 3)
    positions: Array | None  # (n, 3)
    parent_rotation: Array  # (3, 3), maps the file's up axis to +Z
    lenses: list[Intrinsics] | None
    is_camera: bool
    metadata: ImportMetadata

    @property
    def extent(self) -> float:
        """The longest side of the positions' bounding box."""
        return 0 if self.positions is None else float(np.ptp(self.positions, axis=0).max())


class ImportPlan(NamedTuple):
    """The keyframe data of one import, with its input and diagnostics."""

    keyframe_data: KeyframeData
    trajectory: LoadedTrajectory
    mounting: str  # the sensor mounting that was removed
    synchronized_with: str  # the name of the existing import with the same time base, or ""
    summary: str  # how the file was interpreted
    diagnostics: list[Diagnostic]


class _Timing(NamedTuple):
    """The mapping of a trajectory's rows to scene frames."""

    timeline: Timeline
    time_axis: TimeAxis | None  # None if frame numbers or row indices were used
    fps: float  # 1 without `time_axis`
    synchronized_with: str = ""

    @property
    def duration(self) -> float:
        """The time from the first keyframe to the last, in seconds if there is a `time_axis`."""
        return float(np.ptp(self.timeline.frames) / self.fps)


# Timing


def _compute_timing(trajectory: LoadedTrajectory, scene_timing: SceneTiming) -> _Timing:
    """Map `trajectory` to scene frames, synchronized with the first existing import that overlaps it."""
    time_axis = trajectory.time_axis
    min_step = scene_timing.min_frame_step
    if not time_axis:
        frame_numbers = trajectory.frame_numbers
        times = trajectory.row_indices.astype(float) if frame_numbers is None else frame_numbers
        return _Timing(create_timeline(times, scene_timing.start_frame, min_step), time_axis=None, fps=1)

    timeline = create_timeline(time_axis.seconds * scene_timing.fps, scene_timing.start_frame, min_step)
    keyed_times = time_axis._replace(seconds=time_axis.seconds[timeline.rows])
    for name, metadata in scene_timing.existing_imports.items():
        if not metadata.overlaps_in_time(keyed_times):
            continue
        start_frame = metadata.get_frame_at_time(keyed_times, 0)
        if start_frame > -scene_timing.max_frame:
            timeline = create_timeline(time_axis.seconds * metadata.fps, start_frame, min_step)
            return _Timing(timeline, time_axis, metadata.fps, synchronized_with=name)
    return _Timing(timeline, time_axis, scene_timing.fps)


def _format_time_source(trajectory: LoadedTrajectory, timing: _Timing) -> str:
    """Return a sentence that states which values determined the keyframe times."""
    if not timing.time_axis:
        fallback = (
            "each row is a frame" if trajectory.frame_numbers is None else "its frame numbers were used"
        )
        return f"The file has no timestamps, so {fallback}"
    duration = f"{format_number(timing.duration, 1)} s in total"
    if not timing.time_axis.column_name:
        return f"The file declares {format_number(trajectory.source_info.schema.rate or 0)} Hz: {duration}"
    return f'"{timing.time_axis.column_name}" was read as {timing.time_axis.unit}: {duration}'


def _format_gaps(trajectory: LoadedTrajectory, timing: _Timing) -> str:
    """Return a sentence that states the number of gaps, and the length and location of the longest.

    `timing` must contain at least one gap.
    """
    gaps = timing.timeline.gaps
    longest = max(gaps, key=lambda gap: gap.frame_count)
    if timing.time_axis:
        length = f"{format_number(longest.frame_count / timing.fps, 2)} s"
    else:
        length = f"{longest.frame_count:.0f} frames"
    location = trajectory.format_location(longest.next_row)
    return f"The file has {format_count(len(gaps), 'gap')}, the longest {length}, before {location}"


def _check_frame_limit(trajectory: LoadedTrajectory, timing: _Timing, max_frame: float) -> None:
    """Raise `RotationError` if the last keyframe of `timing` is after `max_frame`."""
    last_frame = timing.timeline.frames[-1]
    if last_frame <= max_frame:
        return
    message = (
        f"{_format_time_source(trajectory, timing)}. "
        f"The animation ends on frame {math.ceil(last_frame):,}, and the limit is {int(max_frame):,}"
    )
    if any(last_frame - gap.frame_count <= max_frame for gap in timing.timeline.gaps):
        raise create_error(
            f"{message}. {_format_gaps(trajectory, timing)}. Delete the rows on one side of it"
        )
    if timing.time_axis:
        suggestion = suggest_options("If the unit is wrong", time_unit=None)
        raise create_error(f"{message}. A lower frame rate needs fewer frames", suggestion)
    raise create_error(message)


def _describe_timing(timing: _Timing, scene_timing: SceneTiming) -> list[Diagnostic]:
    """Return diagnostics that report synchronization with an existing import, and dropped rows.

    A row is dropped if it is too close in time to the previous keyframe.
    """
    timeline = timing.timeline
    diagnostics = []
    if timing.synchronized_with:
        first_frame = timeline.frames[0]
        message = (
            f'Synchronized with "{timing.synchronized_with}": starts on frame {format_number(first_frame, 0)}'
        )
        if first_frame < scene_timing.start_frame - 0.5:
            message += ", before the scene's start frame"
        diagnostics.append(create_info(message))
    if timeline.dropped_count:
        row_count = format_count(timeline.dropped_count, "row")
        severity = Severity.WARNING if timeline.dropped_count > 100 * len(timeline.rows) else Severity.INFO
        diagnostics.append(
            Diagnostic(severity, f"Dropped {row_count} below Blender's minimum keyframe spacing")
        )
    return diagnostics


# Poses


def _make_relative_to_first_pose(trajectory: LoadedTrajectory) -> LoadedTrajectory:
    """Return `trajectory` expressed in the coordinate frame of its first pose."""
    first_rotation = trajectory.rotations[0]
    positions = trajectory.positions
    if positions is not None:
        positions = (positions - positions[0]) @ first_rotation
    return replace(trajectory, rotations=first_rotation.T @ trajectory.rotations, positions=positions)


def _choose_origin_offset(positions: Array | None, scene_timing: SceneTiming) -> Array:
    """Return the (3,) offset to subtract from `positions`, which is zero unless they are far from the origin.

    The offset of a nearby existing import is reused, so that the two stay aligned.
    """
    if positions is None:
        return np.zeros(3)
    first_position: Array = positions[0].copy()
    if np.abs(first_position).max() <= max(_MAX_ORIGIN_DISTANCE, 4 * np.ptp(positions, axis=0).max()):
        return np.zeros(3)
    for metadata in scene_timing.existing_imports.values():
        if np.abs(first_position - metadata.origin_offset).max() < _MAX_ORIGIN_DISTANCE:
            return metadata.origin_offset
    return first_position


def _create_metadata(
    trajectory: LoadedTrajectory,
    timing: _Timing,
    axes: AxisMapping,
    origin_offset: Array,
    import_options: ImportOptions,
) -> ImportMetadata:
    schema = trajectory.source_info.schema
    time_axis = trajectory.time_axis if timing.time_axis else None
    if not time_axis and trajectory.frame_numbers is not None and schema.roles.time_column:
        time_axis = TimeAxis(0, trajectory.frame_numbers)  # Export writes them back to the time column.
    start_frame = timing.timeline.frames[0] - (time_axis.seconds[0] * timing.fps if time_axis else 0)
    return ImportMetadata(
        source=schema.source.id if schema.source else "",
        convention=trajectory.convention,
        axes=axes,
        origin_offset=origin_offset,
        meters_per_unit=trajectory.meters_per_unit,
        is_in_parent_space=not import_options.has_parent,
        time_axis=time_axis,
        has_timestamps=bool(timing.time_axis),
        start_frame=start_frame,
        fps=timing.fps,
    )


def _create_keyframe_data(
    trajectory: LoadedTrajectory,
    import_options: ImportOptions,
    timing: _Timing,
    up_axis: UpAxis,
    mounting: str,
    scene_timing: SceneTiming,
) -> KeyframeData:
    """Return the keyframe data of `trajectory`, converted to the axes of the import target.

    `trajectory` must contain only the rows that receive a keyframe, with the `mounting` rotation already
    removed.
    """
    new_body_type = import_options.new_body_type
    if new_body_type == "either":
        new_body_type = trajectory.body_type
    target_kind = import_options.target_kind or ("camera" if new_body_type == "camera" else "object")
    is_new_airplane = not import_options.target_kind and target_kind == "object"
    axes = get_target_axes(trajectory, target_kind, is_new_airplane)
    parent_rotation = up_axis.rotation
    if import_options.target_kind:  # An existing target keeps its parent, so the keyframes are rotated.
        axes = AxisMapping(axes.world @ parent_rotation.T, axes.local)
        parent_rotation = np.eye(3)

    positions = None
    if trajectory.positions is not None and import_options.location:
        positions = trajectory.positions @ axes.world
    origin_offset = _choose_origin_offset(positions, scene_timing)
    export_axes = axes
    if not import_options.from_first:
        export_axes = AxisMapping(axes.world, get_mounting_rotation(trajectory, mounting).T @ axes.local)
    return KeyframeData(
        frames=timing.timeline.frames,
        rotations=axes.to_blender(trajectory.rotations),
        positions=None if positions is None else positions - origin_offset,
        parent_rotation=parent_rotation,
        lenses=trajectory.lenses if import_options.lens and target_kind == "camera" else None,
        is_camera=target_kind == "camera",
        metadata=_create_metadata(trajectory, timing, export_axes, origin_offset, import_options),
    )


# Messages


def _format_convention(trajectory: LoadedTrajectory) -> str:
    """Return the part of the import summary that names the axis convention, or "" if it is implied."""
    source_info = trajectory.source_info
    source = source_info.schema.source
    axes_name = CONVENTIONS[trajectory.convention].axes_name
    if not source:
        is_declared = source_info.schema.convention or source_info.options.convention
        return f", in {axes_name}" if is_declared else f", assumed to be in {axes_name}"
    is_implied = source.target_kind != "body" and source.convention == trajectory.convention
    return "" if is_implied or trajectory.convention == "blender" else f", in {axes_name}"


def _format_summary(
    trajectory: LoadedTrajectory, keyframe_data: KeyframeData, timing: _Timing, up_axis: UpAxis
) -> str:
    """Return the message that tells the user how the file was interpreted."""
    schema = trajectory.source_info.schema
    source = schema.source
    pose_count = len(keyframe_data.frames)
    content = format_count(pose_count, "rotation" if keyframe_data.positions is None else "pose")
    if trajectory.body_type == "camera":
        content += " of a camera"
    elif trajectory.body_type == "body" and not (source and source.target_kind == "body"):
        content += " of a vehicle"
    if timing.time_axis:
        content += f" over {format_number(timing.duration, 1)} s"
    elif pose_count > 1 and not trajectory.is_image_collection:
        content += ", with no timestamps"
    if keyframe_data.lenses:
        content += ", with intrinsics"
    content += _format_convention(trajectory)
    if up_axis.basis:
        content += f". Up is {up_axis.name}, {up_axis.basis}"
    fallback_label = "Rotation Inspector CSV" if schema.is_addon_export else "a generic trajectory"
    return f"Read as {source.label if source else fallback_label}: {content}"


def _describe_origin_offset(metadata: ImportMetadata) -> list[Diagnostic]:
    if not metadata.origin_offset.any():
        return []
    offset = format_vector(metadata.axes.world @ metadata.origin_offset, 3)
    return [create_info(f"The path is far from the origin, so {offset} was subtracted from each position")]


def _describe_input(
    trajectory: LoadedTrajectory, timing: _Timing, is_position_missing: bool
) -> list[Diagnostic]:
    """Return detail-level diagnostics for the columns, timestamps and gaps of `trajectory`."""
    source_info = trajectory.source_info
    description = source_info.description + _INVERSION_SUFFIXES[source_info.inversion]
    diagnostics = [
        create_detail(f"Read {format_count(len(trajectory), 'row')} as {description}"),
        create_detail(_format_time_source(trajectory, timing)),
    ]
    if timing.timeline.gaps:
        diagnostics.append(create_detail(_format_gaps(trajectory, timing)))
    if is_position_missing:
        suggestion = suggest_options("If the file has positions", position_columns=None)
        diagnostics.append(create_detail("No positions were found", suggestion))
    return diagnostics


def plan_import(
    loaded: LoadedTrajectory, import_options: ImportOptions, scene_timing: SceneTiming
) -> ImportPlan:
    """Compute the keyframes for `loaded`, a result of `load_trajectory`, without modifying the scene.

    Raises:
        RotationError: The animation would end after `scene_timing.max_frame`.
    """
    target_type = "camera" if import_options.target_kind == "camera" else import_options.new_body_type
    trajectory = infer_body_type(normalize_trajectory(loaded), target_type)
    timing = _compute_timing(trajectory, scene_timing)
    _check_frame_limit(trajectory, timing, scene_timing.max_frame)

    mounting = import_options.mounting or infer_mounting(trajectory)
    keyed_poses = remove_mounting(trajectory.select_rows(timing.timeline.rows), mounting)
    if import_options.from_first:
        keyed_poses = _make_relative_to_first_pose(keyed_poses)
    up_axis = resolve_up_axis(keyed_poses, import_options.up)
    keyframe_data = _create_keyframe_data(
        keyed_poses, import_options, timing, up_axis, mounting, scene_timing
    )

    if import_options.location:
        diagnostics = list(trajectory.diagnostics)
    else:  # Positions still inform the inference above, but their diagnostics are irrelevant.
        diagnostics = list(normalize_trajectory(loaded, with_positions=False).diagnostics)
    diagnostics += _describe_timing(timing, scene_timing)
    diagnostics += _describe_origin_offset(keyframe_data.metadata)
    if not import_options.mounting and mounting != IDENTITY_MOUNTING:
        diagnostics.append(
            create_info(f"The body's X axis points up, as in EuRoC, so Mounting is {mounting}")
        )
    elif import_options.up == AUTO and not import_options.mounting:
        diagnostics += suggest_mounting(keyed_poses, up_axis)
    is_position_missing = import_options.location and keyframe_data.positions is None
    diagnostics += _describe_input(trajectory, timing, is_position_missing)
    return ImportPlan(
        keyframe_data=keyframe_data,
        trajectory=trajectory,
        mounting=mounting,
        synchronized_with=timing.synchronized_with,
        summary=_format_summary(trajectory, keyframe_data, timing, up_axis),
        diagnostics=diagnostics,
    )
