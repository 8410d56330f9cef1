"""Sampling an object, a bone or several cameras into a `Trajectory` in the axes of an output format."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Camera, Object, PoseBone

from ...blender.fcurves import get_fcurves, is_muted, read_keyframe_points
from ...blender.sampler import SampleBlock, sample_transforms
from ...blender.spaces import get_target_axes
from ...blender.targets import Target, describe_target, get_owner_object
from ...blender.timeline import get_current_frame, get_time_stretch
from ...core.arrays import Array
from ...core.conventions import CONVENTIONS
from ...core.diagnostics import Diagnostic, RotationError, create_error, create_info, suggest_options
from ...core.formatting import format_count, format_number
from ...core.intrinsics import (
    CameraSettings,
    Intrinsics,
    create_equirectangular_intrinsics,
    intrinsics_from_settings,
)
from ...trajectory.dataset import Dataset, PointCloud, create_gray_points
from ...trajectory.import_metadata import ImportMetadata
from ...trajectory.model import BodyType, Indices, Trajectory
from ...trajectory.timestamps import TimeAxis
from ...trajectory.writer import CSV, WRITERS, convert_to_format_axes, get_format_label
from .intrinsics import get_camera_data, read_camera_settings, read_image_format
from .metadata import get_import_metadata
from .point_cloud import sample_visible_vertices

# The condition and the suggestion for each decomposition flag that prevents an export.
_POSITIVE_SCALE_SUGGESTION = "Use a positive scale for it and its parents"
_INVALID_POSE_FLAGS = {
    "mirrored": ("is mirrored", _POSITIVE_SCALE_SUGGESTION),
    "collapsed": ("has zero scale", _POSITIVE_SCALE_SUGGESTION),
}
_INVALID_CAMERA_FLAGS = {"sheared": ("is sheared, which distorts its image,", "Scale its parents uniformly")}


def requires_intrinsics(file_format: str) -> bool:
    """Return True if `file_format` stores camera intrinsics, so that only cameras can be exported to it."""
    return "lenses" in WRITERS[file_format].required_fields


@dataclass(frozen=True)
class ExportOptions:
    """The targets and the settings of one export."""

    targets: Sequence[Target]  # one target, or several cameras
    format: str
    space: str
    convention: str  # applies to CSV only
    at_keys: bool
    follows_markers: bool = False  # True if `targets` are the cameras between which markers switch

    @property
    def is_camera_rig(self) -> bool:
        """True if each of several cameras contributes one pose."""
        return len(self.targets) > 1 and not self.follows_markers

    @property
    def has_images(self) -> bool:
        return requires_intrinsics(self.format)


class _CameraState(NamedTuple):
    """The camera data that is sampled on each frame along with the poses."""

    scene_camera: Object | None
    projections: list[CameraSettings | str]  # of each target, from `_get_projection`


def get_marker_cameras() -> dict[Object, int]:
    """Return each renderable camera that is bound to a marker, with the scene frame of its first marker."""
    markers = sorted(bpy.context.scene.timeline_markers, key=lambda marker: marker.frame, reverse=True)
    # Time Stretching applies to marker frames.
    return {
        marker.camera: math.ceil(marker.frame * get_time_stretch() - 1e-3)
        for marker in markers
        if marker.camera and not marker.camera.hide_render
    }


def _get_render_path(frame: int) -> str:
    render = bpy.context.scene.render
    if render.is_movie_format:
        raise RotationError(
            "The scene renders a video, so its frames have no image names. Select an image format in Output"
        )
    try:
        return render.frame_path(frame=frame)
    except RuntimeError as error:
        raise RotationError(f"Cannot resolve the render output path. {str(error).strip()}") from None


def _get_rig_image_paths(cameras: Sequence[Object]) -> list[str]:
    """Return the image path of each of `cameras`.

    A camera that is bound to a marker uses the render path of the marker's frame. Any other camera uses a
    file with the camera's name in the render output directory.
    """
    marker_frames = get_marker_cameras()
    directory = os.path.dirname(_get_render_path(1)) or "."
    extension = bpy.context.scene.render.file_extension
    return [
        _get_render_path(marker_frames[camera])
        if camera in marker_frames
        else f"{directory}/{camera.name}{extension}"
        for camera in cameras
    ]


def _get_frame_image_path(frame: float) -> str:
    """Return the render path of `frame`. A fractional frame gets a suffix, which keeps the path unique."""
    whole_frame, thousandths = divmod(round(frame * 1000), 1000)
    if min(thousandths, 1000 - thousandths) <= 1:
        return _get_render_path(round(frame))
    stem, extension = os.path.splitext(_get_render_path(whole_frame))
    return f"{stem}_{thousandths:03d}{extension}"


def _get_image_paths(options: ExportOptions, frames: Array) -> list[str]:
    """Return the absolute path of each pose's image. Raises `RotationError` if two poses would share one."""
    if options.is_camera_rig:
        paths = _get_rig_image_paths(list(map(get_owner_object, options.targets)))
    else:
        paths = list(map(_get_frame_image_path, frames.tolist()))
    paths = list(map(os.path.abspath, paths))
    path, count = Counter(map(os.path.normcase, paths)).most_common(1)[0]
    if count > 1:
        raise RotationError(
            f'{count} poses would share the image "{os.path.basename(path)}". '
            "Use a distinct name for each camera, and a distinct frame for each camera marker"
        )
    return paths


def _get_keyframe_times(target: Target) -> Array:
    """Return the times of all unmuted keyframes of `target` and of its camera data, with duplicates."""
    fcurves = get_fcurves(get_owner_object(target))
    if isinstance(target, PoseBone):
        fcurves = [fcurve for fcurve in fcurves if fcurve.data_path.startswith(target.path_from_id())]
    else:
        fcurves = [fcurve for fcurve in fcurves if not fcurve.data_path.startswith("pose.")]
        if camera := get_camera_data(target):
            fcurves += get_fcurves(camera)
    times = [read_keyframe_points(fcurve)[:, 0] for fcurve in fcurves if not is_muted(fcurve)]
    if not any(map(len, times)):
        raise create_error(
            f"{describe_target(target)} has no keyframes in an assigned action",
            suggest_options("To export every frame", at_keys=False),
        )
    return np.concatenate(times)


def _get_export_frames(options: ExportOptions) -> Array:
    """Return the scene frame of each exported pose."""
    scene = bpy.context.scene
    if options.is_camera_rig:
        current_frame = get_current_frame()
        marker_frames = get_marker_cameras()
        frames = [marker_frames.get(get_owner_object(camera), current_frame) for camera in options.targets]
        return np.array(frames, float)
    if options.at_keys:
        times: Array = np.unique(np.concatenate(list(map(_get_keyframe_times, options.targets))))
        return times * get_time_stretch()
    return np.arange(scene.frame_start, scene.frame_end + 1, scene.frame_step, dtype=float)


def _require_cameras(options: ExportOptions) -> list[Camera]:
    """Return the camera data of each target. Raises `RotationError` if a target is not a camera."""
    cameras = []
    for target in options.targets:
        if not (camera := get_camera_data(target)):
            raise RotationError(
                f"{get_format_label(options.format)} requires a camera, got {describe_target(target)}. "
                "Select a camera"
            )
        cameras.append(camera)
    return cameras


def _get_projection(camera: Camera) -> CameraSettings | str:
    """Return the settings of a perspective `camera`, or else the name of its projection."""
    if camera.type == "PERSP":
        return read_camera_settings(camera)
    if camera.type != "PANO":
        return camera.type
    if camera.panorama_type != "EQUIRECTANGULAR":
        return camera.panorama_type
    limits = (camera.longitude_min, camera.longitude_max, 2 * camera.latitude_min, 2 * camera.latitude_max)
    is_full_panorama = np.allclose(limits, (-math.pi, math.pi, -math.pi, math.pi), atol=1e-4)
    return "EQUIRECTANGULAR" if is_full_panorama else "partial EQUIRECTANGULAR"


def _extract_rotations(options: ExportOptions, block: SampleBlock, flat_indices: Indices) -> Array:
    """Return the rotations at `flat_indices` of `block`. Raises `RotationError` for an invalid transform."""
    decompositions = block.decompose()
    flag_sets = decompositions.flags[flat_indices].tolist()
    invalid_flags = _INVALID_POSE_FLAGS | (_INVALID_CAMERA_FLAGS if options.has_images else {})
    for flags in set(flag_sets):
        for flag in flags.intersection(invalid_flags):
            frame_index, target_index = divmod(int(flat_indices[flag_sets.index(flags)]), len(block.targets))
            condition, suggestion = invalid_flags[flag]
            raise RotationError(
                f"{describe_target(block.targets[target_index])} {condition} on frame "
                f"{format_number(block.frames[frame_index], 2)}, so it has no rigid pose. {suggestion}"
            )
    return decompositions.matrix[flat_indices]


def _select_samples(options: ExportOptions, frames: Array, block: SampleBlock) -> tuple[Indices, Indices]:
    """Return the frame index in `block` and the target index of each pose to export from `block`."""
    if options.is_camera_rig:
        frame_indices, target_indices = np.nonzero(np.array(block.frames)[:, np.newaxis] == frames)
        return frame_indices, target_indices
    frame_indices = np.arange(len(block.frames))
    if not options.follows_markers:
        return frame_indices, np.zeros_like(frame_indices)
    return frame_indices, np.array(
        [options.targets.index(state.scene_camera) for state in block.extra_values]
    )


def _sample_trajectory(options: ExportOptions, frames: Array) -> tuple[Trajectory, Indices]:
    """Return a trajectory with one pose for each of `frames`, and the indices of the poses to export.

    The indices omit the frames on which a marker makes a camera outside `options.targets` the scene camera.
    """
    scene = bpy.context.scene
    cameras = _require_cameras(options) if options.has_images else []
    image_format = read_image_format() if cameras else None

    def read_camera_state() -> _CameraState:
        return _CameraState(scene.camera, list(map(_get_projection, cameras)))

    @lru_cache(maxsize=64)
    def compute_intrinsics(projection: CameraSettings | str, target_index: int) -> Intrinsics:
        assert image_format
        if projection == "EQUIRECTANGULAR":
            return create_equirectangular_intrinsics(image_format.width, image_format.height)
        if isinstance(projection, str):
            raise RotationError(
                f"{get_format_label(options.format)} requires a perspective camera or a full panorama, "
                f"but the projection of {describe_target(options.targets[target_index])} is {projection}"
            )
        return intrinsics_from_settings(projection, image_format)

    rotations, positions, target_index_blocks = [], [], []
    intrinsics: list[Intrinsics] = []
    scene_cameras: list[Object | None] = []
    read_extra = read_camera_state if cameras or options.follows_markers else None
    with sample_transforms(options.targets, np.unique(frames), options.space, read_extra) as blocks:
        for block in blocks:
            frame_indices, target_indices = _select_samples(options, frames, block)
            flat_indices = frame_indices * len(options.targets) + target_indices
            rotations.append(_extract_rotations(options, block, flat_indices))
            positions.append(block.matrices[frame_indices, target_indices, :3, 3])
            target_index_blocks.append(target_indices)
            if cameras:
                for frame_index, target_index in zip(
                    frame_indices.tolist(), target_indices.tolist(), strict=True
                ):
                    projection = block.extra_values[frame_index].projections[target_index]
                    intrinsics.append(compute_intrinsics(projection, target_index))
                scene_cameras += [state.scene_camera for state in block.extra_values]
    body_type: BodyType = "camera" if get_camera_data(options.targets[0]) else "body"
    trajectory = Trajectory(
        rotations=np.concatenate(rotations),
        positions=np.concatenate(positions),
        lenses=intrinsics or None,
        body_type=body_type,
    )
    if options.is_camera_rig:
        trajectory = trajectory.select_rows(np.concatenate(target_index_blocks).argsort())
    elif cameras and get_marker_cameras():
        return trajectory, np.flatnonzero([camera in options.targets for camera in scene_cameras])
    return trajectory, np.arange(len(trajectory))


def _compute_time_axis(options: ExportOptions, frames: Array, metadata: ImportMetadata | None) -> TimeAxis:
    """Return the timestamps of `frames`.

    These are the imported timestamps in `metadata` if available, or else seconds since the scene's first
    frame.
    """
    scene = bpy.context.scene
    if options.is_camera_rig:  # Readers require distinct timestamps.
        return TimeAxis(0, np.arange(len(options.targets), dtype=float))
    imported_times = metadata.get_times_at_frames(frames / get_time_stretch()) if metadata else None
    return imported_times or TimeAxis(
        0, (frames - scene.frame_start) * scene.render.fps_base / scene.render.fps
    )


def _can_restore_file_axes(options: ExportOptions, trajectory: Trajectory, metadata: ImportMetadata) -> bool:
    """Return True if the output format allows the axes and the unit of the imported file."""
    if options.format == CSV:
        return options.convention == metadata.convention
    return options.format == metadata.source or trajectory.body_type != "camera"


def _convert_to_output_axes(
    trajectory: Trajectory, options: ExportOptions, metadata: ImportMetadata | None
) -> Trajectory:
    if metadata:
        trajectory = metadata.restore_origin(trajectory)
        if _can_restore_file_axes(options, trajectory, metadata):
            return metadata.convert_to_file_axes(trajectory)
    if options.format != CSV:
        return convert_to_format_axes(trajectory, options.format)
    assert trajectory.positions is not None
    axes = get_target_axes(options.targets[0], options.space, CONVENTIONS[options.convention])
    return replace(
        trajectory,
        rotations=axes.from_blender(trajectory.rotations),
        positions=trajectory.positions @ axes.world.T,
        convention=options.convention,
    )


def _sample_point_cloud(options: ExportOptions, metadata: ImportMetadata | None) -> PointCloud | None:
    """Return the visible meshes' vertices on the current frame, or None if there are none.

    The points are in the same coordinate frame as the exported poses.
    """
    positions = sample_visible_vertices()
    if not len(positions):
        return None
    if options.space != "world":
        frames = np.array([get_current_frame()], float)
        matrices = []
        for space in (options.space, "world"):
            with sample_transforms(options.targets[:1], frames, space) as blocks:
                matrices += [block.matrices[0, 0] for block in blocks]
        world_to_space = matrices[0] @ np.linalg.pinv(matrices[1].astype(float))
        positions = positions @ world_to_space[:3, :3].T + world_to_space[:3, 3]
    rotations = np.broadcast_to(np.eye(3), (len(positions), 3, 3))
    points = Trajectory(rotations=rotations, positions=positions, body_type="camera")
    converted_points = _convert_to_output_axes(points, options, metadata)
    assert converted_points.positions is not None
    return create_gray_points(converted_points.positions, "vertices of the visible meshes")


def _diagnose_round_trip(
    options: ExportOptions, trajectory: Trajectory, metadata: ImportMetadata
) -> list[Diagnostic]:
    """Report how the exported `trajectory` relates to the file that it was imported from."""
    messages = []
    if options.has_images:
        messages.append("The image names are those of a render, not those of the imported file")
    positions = trajectory.positions
    if len(trajectory) > 1 and positions is not None and not np.ptp(positions, axis=0).any():
        messages.append("The location is not animated, so all positions are equal")
    if metadata.meters_per_unit != 1 and _can_restore_file_axes(options, trajectory, metadata):
        messages.append("Lengths are in the unit of the imported file")
    return list(map(create_info, messages))


def sample_export_data(options: ExportOptions) -> tuple[Trajectory, Dataset, list[Diagnostic]]:
    """Return the poses in the format's axes, their dataset, and diagnostics. Call this in a transaction."""
    metadata = None
    if options.space == "parent" and len(options.targets) == 1:
        metadata = get_import_metadata(options.targets[0])
    if metadata and not metadata.is_in_parent_space:
        metadata = None
    frames = _get_export_frames(options)
    names = None
    if options.has_images:
        _require_cameras(options)
        names = _get_image_paths(options, frames)
    elif options.is_camera_rig:
        names = [target.name for target in options.targets]
    trajectory, rendered_rows = _sample_trajectory(options, frames)
    trajectory = replace(trajectory, time_axis=_compute_time_axis(options, frames, metadata), names=names)
    trajectory = _convert_to_output_axes(trajectory, options, metadata)
    diagnostics = _diagnose_round_trip(options, trajectory, metadata) if metadata else []
    if not len(rendered_rows):
        raise RotationError(
            f"Markers render every frame from a camera other than {describe_target(options.targets[0])}. "
            "Bind it to a marker, or deselect all to follow the markers"
        )
    if skipped_count := len(trajectory) - len(rendered_rows):
        trajectory = trajectory.select_rows(rendered_rows)
        skipped_frames = format_count(skipped_count, "frame")
        diagnostics.append(create_info(f"Skipped {skipped_frames} that markers render from another camera"))
    points = _sample_point_cloud(options, metadata) if options.format == "colmap" else None
    return trajectory, Dataset(Path.cwd(), points), diagnostics
