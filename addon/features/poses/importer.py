"""Importing one trajectory file onto a new aeroplane, a new camera or an existing target."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, Camera, Context, Mesh, Object
from mathutils import Matrix, Vector

from ...blender import channels, transaction
from ...blender.collections import get_editable_collection
from ...blender.depsgraph import update_view_layer
from ...blender.fcurves import KEYFRAME_MERGE_THRESHOLD
from ...blender.geometry import get_visible_bounds
from ...blender.keyframe_edits import fork_action
from ...blender.preconditions import check_editable
from ...blender.progress import ProgressCallback, show_cursor_progress
from ...blender.sampler import sample_transforms
from ...blender.settings import get_settings
from ...blender.targets import (
    Target,
    describe_target,
    get_active_target,
    get_owner_object,
    get_parent,
    get_target_kind,
)
from ...blender.timeline import get_enclosing_frames, get_time_stretch
from ...core.arrays import Array
from ...core.conversions import compute_angular_distance
from ...core.diagnostics import Diagnostic, RotationError, create_detail, create_info
from ...core.formatting import format_count, format_number
from ...core.representations import REPRESENTATIONS
from ...core.statistics import measure_spread
from ...trajectory.import_metadata import ImportMetadata
from ...trajectory.keyframes import ImportOptions, ImportPlan, KeyframeData, SceneTiming, plan_import
from ...trajectory.loader import MAX_ROW_COUNT, load_trajectory
from ...trajectory.model import BodyType
from ...trajectory.options import AUTO, ReadOptions, parse_columns, parse_position_columns
from ...trajectory.stream import open_reader
from ...trajectory.timeline import MAX_FRAME
from ...trajectory.up_axis import JITTER_TOLERANCE
from ..gallery.layout import find_free_position
from ..gallery.meshes import create_aeroplane_mesh
from ..gallery.viewport import select_only
from .intrinsics import apply_intrinsics, get_camera_data, remove_imported_lens_keyframes
from .keyframes import key_poses
from .metadata import (
    find_imported_targets,
    get_import_metadata,
    has_imported_location,
    migrate_to_action,
    store_import_metadata,
)
from .path_curve import add_path, remove_paths

UserOptions = Mapping[str, Any]
"""The operator properties that the user has set explicitly, by name."""

_BODY_TYPES_BY_ONTO: dict[str | None, BodyType] = {"AEROPLANE": "body", "CAMERA": "camera"}
_READ_PROGRESS_FRACTION = 0.7

_DEFAULT_OBJECT_SIZE = 2
_MIN_OBJECT_SIZE = 0.05
_OBJECT_SIZE_PER_PATH_EXTENT = 1 / 6

_OFFSET_SAMPLE_COUNT = 16
_MIN_WORLD_OFFSET_ANGLE = math.radians(3)


def get_3d_view_areas(context: Context) -> list[Any]:
    return [area for area in context.screen.areas if area.type == "VIEW_3D"] if context.screen else []


def get_object_name(plan: ImportPlan) -> str:
    """Return the name for a new object that plays `plan`."""
    path = plan.trajectory.source_info.path
    return path.stem if path else "Log"


def _compute_object_size(keyframe_data: KeyframeData) -> float:
    """Return a length for a new aeroplane or camera, in proportion to the extent of its path."""
    if keyframe_data.extent <= JITTER_TOLERANCE:
        return _DEFAULT_OBJECT_SIZE
    return max(keyframe_data.extent * _OBJECT_SIZE_PER_PATH_EXTENT, _MIN_OBJECT_SIZE)


def _get_path_positions(keyframe_data: KeyframeData) -> Array | None:
    """Return the positions for a path curve, or None if there are none or they only jitter."""
    return keyframe_data.positions if keyframe_data.extent > JITTER_TOLERANCE else None


def _record_import(target: Target, keyframe_data: KeyframeData) -> None:
    """Store the metadata of the new keyframes, and extend the scene's frame range to play all of them."""
    store_import_metadata(target, keyframe_data.metadata, has_positions=keyframe_data.positions is not None)
    scene = bpy.context.scene
    last_frame = get_enclosing_frames(keyframe_data.frames[0], keyframe_data.frames[-1])[-1]
    transaction.set_properties(scene, frame_end=max(scene.frame_end, last_frame))


def _get_replaced_channels(target: Target, include_location: bool) -> set[tuple[str, int]]:
    """Return the data path and index of each channel whose keyframes an import replaces."""
    rotation_properties = ("rotation_euler", "rotation_quaternion", "rotation_axis_angle")
    fixed_masks = {name: [False] * 4 for name in rotation_properties}
    fixed_masks[channels.get_rotation_property(target)] = channels.get_fixed_channels(target)
    if include_location:
        fixed_masks["location"] = np.array(target.lock_location).tolist()
    return {
        (target.path_from_id(name), index)
        for name, fixed_mask in fixed_masks.items()
        for index, is_fixed in enumerate(fixed_mask)
        if not is_fixed
    }


@transaction.atomic
def animate_target(
    target: Target, keyframe_data: KeyframeData, progress: ProgressCallback, *, keep_location: bool
) -> Action | None:
    """Replace `target`'s rotation and location keyframes with `keyframe_data`.

    If `keyframe_data` has no positions, existing location keyframes are preserved. The exception is those
    from a previous import, which are removed with that import's rotations unless `keep_location` is True.

    Return the action that retains the previous keyframes, or None if the action was keyed in place.
    """
    obj = get_owner_object(target)
    positions = keyframe_data.positions
    replaces_location = positions is not None or (not keep_location and has_imported_location(target))
    previous_action = None
    if not check_editable(obj):  # Otherwise `key_poses` raises the error.
        migrate_to_action(target)
        replaced_channels = _get_replaced_channels(target, replaces_location)
        previous_action = fork_action(
            obj, lambda fcurve: (fcurve.data_path, fcurve.array_index) in replaced_channels
        )
    key_poses(target, keyframe_data.frames, keyframe_data.rotations, "world", positions, progress)
    _record_import(target, keyframe_data)
    path_positions = _get_path_positions(keyframe_data)
    if path_positions is not None:
        add_path(target, path_positions)
    elif replaces_location:
        remove_paths(target)
    update_view_layer()
    return previous_action


def _add_object(name: str, data: Camera | Mesh | None) -> Object:
    obj = bpy.data.objects.new(name, data)
    get_editable_collection().objects.link(obj)
    return obj


def _add_world_parent(obj: Object, rotation: Array, display_size: float) -> None:
    """Parent `obj` to a new Empty with `rotation`, which maps the file's world to Blender's."""
    parent = _add_object(f"{obj.name} World", None)
    parent.empty_display_type = "ARROWS"
    parent.empty_display_size = display_size
    parent.rotation_euler = Matrix(rotation.tolist()).to_euler()
    obj.parent = parent
    update_view_layer()


def _create_camera(name: str, keyframe_data: KeyframeData) -> Camera:
    """Create camera data whose display size and clipping range suit `keyframe_data`."""
    size = _compute_object_size(keyframe_data)
    max_coordinate = 0 if keyframe_data.positions is None else float(np.abs(keyframe_data.positions).max())
    camera = bpy.data.cameras.new(name)
    camera.display_size = size / 2
    camera.clip_start = min(camera.clip_start, size / 10)
    camera.clip_end = max(camera.clip_end, 4 * keyframe_data.extent, 4 * max_coordinate)
    return camera


def _intersects_visible_object(positions: Array) -> bool:
    """Return True if world `positions` enter a visible object's bounding box, such as the default cube's."""
    samples = positions[:: len(positions) // 200 + 1]
    return any(
        ((lower < samples) & (samples < upper)).all(axis=1).any() for lower, upper in get_visible_bounds()
    )


@transaction.atomic
def add_animated_object(name: str, keyframe_data: KeyframeData, progress: ProgressCallback) -> Object:
    """Add an aeroplane or a camera called `name`, animate it with `keyframe_data`, and return it.

    If `keyframe_data` has no positions, the object is placed beside the existing objects.
    """
    scene = bpy.context.scene
    positions = keyframe_data.positions
    parent_rotation = keyframe_data.parent_rotation
    size = _compute_object_size(keyframe_data)
    free_position = find_free_position(size)
    is_occluded = positions is not None and _intersects_visible_object(positions @ parent_rotation.T)
    data = _create_camera(name, keyframe_data) if keyframe_data.is_camera else create_aeroplane_mesh(size)
    obj = _add_object(name, data)
    obj.rotation_mode = "QUATERNION"
    obj.location = Vector(np.array(free_position) @ parent_rotation)
    if not np.array_equal(parent_rotation, np.eye(3)):
        _add_world_parent(obj, parent_rotation, size / 2)
    key_poses(obj, keyframe_data.frames, keyframe_data.rotations, "parent", positions, progress, is_new=True)
    _record_import(obj, keyframe_data)
    obj.show_in_front = is_occluded
    path_positions = _get_path_positions(keyframe_data)
    if path_positions is not None:
        radius = 0 if keyframe_data.is_camera else size / 100  # A beveled path would enclose a camera.
        add_path(obj, path_positions, radius, parent=obj.parent, show_in_front=is_occluded)
    if keyframe_data.is_camera and not scene.camera:
        transaction.set_properties(scene, camera=obj)
    update_view_layer()
    return obj


def _fit_views_to_path(areas: list[Any], obj: Object, keyframe_data: KeyframeData) -> None:
    """Center and zoom each 3D View in `areas` on the imported path, or on `obj` if there is none."""
    positions = np.array([obj.location[:]]) if keyframe_data.positions is None else keyframe_data.positions
    lower, upper = positions.min(axis=0), positions.max(axis=0)
    distance = max(1.5 * float(np.linalg.norm(upper - lower)), 3 * _compute_object_size(keyframe_data))
    for area in areas:
        space = area.spaces[0]
        space.region_3d.view_location = keyframe_data.parent_rotation @ (lower + upper) / 2
        space.region_3d.view_distance = distance
        space.clip_start = min(space.clip_start, distance / 100)
        space.clip_end = max(space.clip_end, 4 * distance)
        if space.region_3d.view_perspective == "CAMERA":
            space.region_3d.view_perspective = "PERSP"


def _diagnose_world_offset(
    target: Target, frames: Array, reference: Target, reference_metadata: ImportMetadata
) -> list[Diagnostic]:
    """Return a diagnostic if `target` and `reference` differ by a constant rotation in world space.

    Such an offset suggests different world frames, and could be mistaken for a measurement error.
    """
    reference_frames = reference_metadata.compute_frames()
    overlap = max(frames[0], reference_frames[0]), min(frames[-1], reference_frames[-1])
    scene_frames = np.linspace(*overlap, _OFFSET_SAMPLE_COUNT) * get_time_stretch()
    with sample_transforms([target, reference], scene_frames) as blocks:
        rotations = np.concatenate([block.compute_rotations() for block in blocks])
    offsets = rotations[:, 0] @ rotations[:, 1].swapaxes(1, 2)
    if not np.isfinite(offsets).all():
        return []
    angle = float(np.median(compute_angular_distance(offsets, np.eye(3))))
    if angle < max(_MIN_WORLD_OFFSET_ANGLE, 4 * measure_spread(offsets)[0]):
        return []
    message = (
        f"The two trajectories differ by a constant {math.degrees(angle):.0f}°, which suggests different "
        "world frames. The angle between them overstates the error"
    )
    return [create_info(message)]


def _resolve_target(context: Context, user_options: UserOptions) -> Target | None:
    """Return the active target if `user_options` select it, or None if a new object is to be added."""
    if user_options.get("onto") != "ACTIVE":
        if context.mode != "OBJECT":
            raise RotationError("Switch to Object Mode to add an aeroplane or a camera")
        return None
    if not (target := get_active_target(context)):
        raise RotationError("No active object. Select an object, or a bone in Pose Mode")
    return target


def _create_read_options(context: Context, user_options: UserOptions) -> ReadOptions:
    columns, row_filter = parse_columns(user_options.get("columns", ""))
    time_unit = user_options.get("time_unit")
    return ReadOptions(
        source=user_options.get("source", AUTO),
        representation=REPRESENTATIONS.get(user_options.get("form", "")),
        columns=columns,
        row_filter=row_filter,
        position_columns=parse_position_columns(user_options.get("position_columns", "")),
        convention=user_options.get("convention"),
        invert=user_options.get("invert"),
        invert_rotation=user_options.get("invert_rotation", False),
        time_unit=None if time_unit == AUTO else time_unit,
        default_convention=get_settings(context).convention,
    )


def _create_import_options(target: Target | None, user_options: UserOptions) -> ImportOptions:
    return ImportOptions(
        target_kind=get_target_kind(target) if target else None,
        has_parent=bool(target and get_parent(target)),
        new_body_type=_BODY_TYPES_BY_ONTO.get(user_options.get("onto"), "either"),
        up=user_options.get("up", AUTO),
        location=user_options.get("location", True),
        lens=user_options.get("lens", True) and (not target or bool(get_camera_data(target))),
        mounting=user_options.get("mounting"),
        from_first=user_options.get("from_first", False),
    )


def _get_scene_timing(context: Context, existing_imports: dict[str, ImportMetadata]) -> SceneTiming:
    scene = context.scene
    return SceneTiming(
        fps=scene.render.fps / scene.render.fps_base,
        start_frame=scene.frame_start / get_time_stretch(),
        min_frame_step=1.01 * KEYFRAME_MERGE_THRESHOLD,
        existing_imports=existing_imports,
        max_frame=MAX_FRAME / max(get_time_stretch(), 1),
    )


def _apply_plan(
    context: Context,
    plan: ImportPlan,
    target: Target | None,
    user_options: UserOptions,
    progress: ProgressCallback,
) -> Target:
    """Write the pose keyframes of `plan` to `target`, or to a new object if `target` is None.

    Return the object or bone that received the keyframes.
    """
    keyframe_data = plan.keyframe_data
    if not target:
        obj = add_animated_object(get_object_name(plan), keyframe_data, progress)
        select_only(context, [obj])
        transaction.on_commit(partial(_fit_views_to_path, get_3d_view_areas(context), obj, keyframe_data))
        return obj
    if get_camera_data(target) and user_options.get("lens", True) and get_import_metadata(target):
        remove_imported_lens_keyframes(get_owner_object(target))
    keep_location = not user_options.get("location", True)
    if previous_action := animate_target(target, keyframe_data, progress, keep_location=keep_location):
        plan.diagnostics.append(
            create_info(f'The previous keyframes are in the action "{previous_action.name}"')
        )
    return target


def import_trajectory(context: Context, path: Path, user_options: UserOptions) -> ImportPlan:
    """Import the file at `path`, and return its plan with all diagnostics. Call this in a transaction."""
    active_target = _resolve_target(context, user_options)
    other_imports = find_imported_targets(exclude=active_target)
    scene_timing = _get_scene_timing(
        context, {name: metadata for name, (_, metadata) in other_imports.items()}
    )
    with show_cursor_progress() as progress:

        def report_read_progress(fraction: float) -> None:
            progress(_READ_PROGRESS_FRACTION * fraction)

        def report_keying_progress(fraction: float) -> None:
            progress(_READ_PROGRESS_FRACTION + (1 - _READ_PROGRESS_FRACTION) * fraction)

        with open_reader(path, _create_read_options(context, user_options)) as reader:
            trajectory = load_trajectory(reader, MAX_ROW_COUNT, report_read_progress)
        plan = plan_import(trajectory, _create_import_options(active_target, user_options), scene_timing)
        target = _apply_plan(context, plan, active_target, user_options, report_keying_progress)
    keyframe_data = plan.keyframe_data
    frames = keyframe_data.frames
    if keyframe_data.lenses:
        overwrite_scene = bool(user_options.get("lens") or user_options.get("overwrite_scene"))
        camera_object = get_owner_object(target)
        plan.diagnostics.extend(
            apply_intrinsics(camera_object, frames, keyframe_data.lenses, overwrite_scene)
        )
    if plan.synchronized_with:
        plan.diagnostics.extend(
            _diagnose_world_offset(target, frames, *other_imports[plan.synchronized_with])
        )
    count = format_count(len(frames), "rotation" if keyframe_data.positions is None else "pose")
    last_frame = format_number(frames[-1] * get_time_stretch(), 0)
    plan.diagnostics.append(
        create_detail(f"Keyed {count} on {describe_target(target)}, to frame {last_frame}")
    )
    return plan
