"""Keying a target on many frames atomically, and verifying the evaluated pose on each of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from bpy.types import FCurve, Object, PoseBone
from numpy.typing import ArrayLike

from ...blender import channels, preconditions, transaction
from ...blender.actions import ActionIndex, get_assigned_bindings
from ...blender.auto_keying import KeyframeChannel, check_keyable, get_group_name
from ...blender.depsgraph import find_unevaluated
from ...blender.fcurves import (
    KEYFRAME_MERGE_THRESHOLD,
    KeyframeArrays,
    get_drivers,
    get_fcurves,
    get_playing_fcurves,
    get_playing_tracks,
    is_blended,
    is_muted,
    read_keyframe_points,
)
from ...blender.keyframe_edits import save_keyframes
from ...blender.progress import ProgressCallback
from ...blender.sampler import sample_transforms
from ...blender.spaces import check_space, get_matrix, get_origin, get_scale_signs, get_target_axes
from ...blender.targets import Target, get_owner_object, validate_target
from ...blender.time_dependence import can_transform_vary
from ...blender.timeline import get_time_stretch, set_frame
from ...blender.unkeyed_values import evaluate_for_edit, preserve_frame
from ...blender.write import compute_location_map, explain_move_failure, get_basis_factors
from ...core.arrays import Array, to_numeric_array
from ...core.conventions import get_convention
from ...core.decomposition import get_unmirror_signs
from ...core.diagnostics import RotationError, Suggestion, suggest_options
from ...core.formatting import format_number
from ...core.polar import nearest_rotation, solve_basis_rotation
from ...trajectory.timeline import MAX_FRAME
from .backup import back_up_replaced_keyframes

_TOLERANCE = 1e-4
_STATIC_SAMPLE_COUNT = 5
_OVERRIDE_REASON = (
    "other animation data overrides the keyframes, such as a blended NLA strip or a muted F-curve"
)


class _Failure(NamedTuple):
    """The reason why the pose at `frame_index` cannot be keyed."""

    frame_index: int
    reason: str
    suggestions: tuple[Suggestion, ...] = ()


class _TransformFactors(NamedTuple):
    """The values other than the keyed channels that determine a pose.

    The shapes below are for one frame. For several frames, each array has an additional first axis.
    """

    parent_matrix: Array  # (3, 3), applied to the left of the basis rotation
    scale: Array  # (3,), applied to the right of the basis rotation
    delta_rotation: Array  # (3, 3)
    location_map: Array  # (3, 4), from a position to `location`, or empty if no position is keyed


@dataclass
class _PoseWriter:
    """Computes, writes and verifies keyframes. The fields are the parameters of `key_poses`."""

    target: Target
    frames: Array
    rotations: Array
    space: str
    positions: Array | None
    progress: ProgressCallback
    is_new: bool

    @property
    def property_names(self) -> list[str]:
        """The properties to key: the rotation, and then the location if there are `positions`."""
        rotation_property = channels.get_rotation_property(self.target)
        return [rotation_property] if self.positions is None else [rotation_property, "location"]

    @property
    def data_paths(self) -> list[str]:
        return [self.target.path_from_id(name) for name in self.property_names]

    def iter_precondition_results(self) -> Iterator[str | None]:
        """Yield the failure reason of each precondition, or None for one that holds."""
        obj: Object = get_owner_object(self.target)
        yield preconditions.check_editable(obj)
        if obj.animation_data and obj.animation_data.use_tweak_mode:
            yield "one of its NLA strips is in tweak mode: press Tab in the NLA editor"
        for binding in get_assigned_bindings(obj):
            if binding.user == obj.animation_data and binding.action.users > 1:
                yield ActionIndex().check_unshared(binding)
        for name in self.property_names:
            channel = KeyframeChannel(obj, self.target.path_from_id(name), -1, get_group_name(self.target))
            yield check_keyable(channel, self._get_fcurves(name), adds_fcurves=True)

    def can_inputs_vary(self) -> bool:
        """Return True if anything other than the keyed channels may change the pose between frames."""
        if self.is_new:
            return False
        # Without constraints, the location has no effect on the rotation.
        data_paths = [self.target.path_from_id(name) for name in (self.property_names[0], "location")]
        return can_transform_vary(self.target, data_paths, include_ancestors=self.space != "basis")

    def write_and_verify(self, use_evaluated_pose: bool) -> _Failure | None:
        """Write the keyframes, and return the first failure, if any.

        With `use_evaluated_pose`, the parent matrix is derived from the previous call's evaluated result.
        """
        property_values = self._solve_property_values(use_evaluated_pose)
        self._write_keyframes(property_values)
        return self._find_first_failure(max_channel_value=float(np.abs(property_values[0]).max()))

    def raise_failure(self, failure: _Failure) -> None:
        verb = f"keyed on frame {format_number(self.frames[failure.frame_index], 2)}"
        preconditions.raise_on_failures([(self.target, failure.reason)], verb, *failure.suggestions)

    def _get_fcurves(self, property_name: str) -> list[FCurve]:
        data_path = self.target.path_from_id(property_name)
        return [
            fcurve for fcurve in get_fcurves(get_owner_object(self.target)) if fcurve.data_path == data_path
        ]

    def _read_factors(self, use_evaluated_pose: bool) -> _TransformFactors:
        """Return the factors on the current frame."""
        target = self.target
        scale_signs = get_scale_signs(target, self.space)
        determinant = np.linalg.det(get_matrix(target, self.space)) or scale_signs.prod()
        unmirror_signs = get_unmirror_signs(scale_signs) if determinant < 0 else np.ones(3)
        parent_matrix, scale = get_basis_factors(target, self.space, unmirror_signs, use_evaluated_pose)
        location_map = (
            np.empty(0) if self.positions is None else compute_location_map(target, self.space, parent_matrix)
        )
        return _TransformFactors(parent_matrix, scale, channels.get_delta_rotation(target), location_map)

    def _sample_factors(self, use_evaluated_pose: bool) -> _TransformFactors:
        """Return the factors stacked along a new first axis, which has length 1 if they are static."""
        read_factors = partial(self._read_factors, use_evaluated_pose)
        if self.can_inputs_vary():
            scene_frames = self.frames * get_time_stretch()
            with sample_transforms(
                [self.target], scene_frames, "world", read_factors, progress=self.progress
            ) as blocks:
                samples = [factors for block in blocks for factors in block.extra_values]
        else:
            samples = [read_factors()]
        return _TransformFactors(*map(np.array, zip(*samples, strict=True)))

    def _compute_continuous_channels(self, basis_rotations: Array) -> Array:
        """Convert `basis_rotations` to channel values without sign flips or angle wraps, and return them.

        The values continue from the last existing keyframe before `frames` or, if there is none, lead into
        the first one after `frames`.
        """
        reference_values = channels.get_channels(self.target)
        fcurves = self._get_fcurves(self.property_names[0])
        keyed_frames = np.concatenate([[], *(read_keyframe_points(fcurve)[:, 0] for fcurve in fcurves)])
        earlier_frames = keyed_frames[keyed_frames < self.frames[0] - KEYFRAME_MERGE_THRESHOLD]
        later_frames = keyed_frames[keyed_frames > self.frames[-1] + KEYFRAME_MERGE_THRESHOLD]
        if len(earlier_frames) or len(later_frames):
            reference_frame = earlier_frames.max() if len(earlier_frames) else later_frames.min()
            for fcurve in fcurves:
                reference_values[fcurve.array_index] = fcurve.evaluate(reference_frame)
        step = -1 if len(later_frames) and not len(earlier_frames) else 1
        values = channels.compute_continuous_channels(self.target, basis_rotations[::step], reference_values)
        return values[::step]

    def _solve_rotation_values(self, factors: _TransformFactors) -> Array:
        target = self.target
        scales = np.broadcast_to(factors.scale, (len(self.frames), 3))
        solutions = solve_basis_rotation(factors.parent_matrix, scales, self.rotations)
        is_degenerate = ~np.isfinite(solutions[:, 0, 0])
        if is_degenerate.any():
            self.raise_failure(_Failure(int(is_degenerate.argmax()), preconditions.DEGENERATE_PARENT_REASON))
        basis_rotations = factors.delta_rotation.swapaxes(1, 2) @ solutions
        values = self._compute_continuous_channels(basis_rotations)
        if channels.get_locked_axes(target) or channels.get_driven_indices(target):
            errors = np.abs(channels.matrices_from_channels(target.rotation_mode, values) - basis_rotations)
            is_unreachable = errors.max(axis=(1, 2)) > _TOLERANCE
            if is_unreachable.any():
                reason = ", and ".join(preconditions.find_rotation_overrides(target, "basis"))
                self.raise_failure(_Failure(int(is_unreachable.argmax()), reason))
        return values

    def _solve_locations(self, positions: Array, location_map: Array) -> Array:
        locations: Array = (location_map[..., :3] @ positions[..., np.newaxis])[..., 0] + location_map[..., 3]
        is_changed = np.abs(locations - self.target.location[:]) > _TOLERANCE
        violates_lock = (is_changed & np.array(self.target.lock_location)).any(axis=1)
        if violates_lock.any():
            self.raise_failure(self._create_position_failure(int(violates_lock.argmax())))
        return locations

    def _solve_property_values(self, use_evaluated_pose: bool) -> list[Array]:
        """Return the (frame_count, channel_count) values of each of `property_names`."""
        factors = self._sample_factors(use_evaluated_pose)
        property_values = [self._solve_rotation_values(factors)]
        if self.positions is not None:
            property_values.append(self._solve_locations(self.positions, factors.location_map))
        return property_values

    def _write_keyframes(self, property_values: list[Array]) -> None:
        """Key `property_values`, except in locked or driven channels."""
        fixed_masks = np.array(channels.get_fixed_channels(self.target)), np.array(self.target.lock_location)
        for name, values, is_fixed in zip(self.property_names, property_values, fixed_masks, strict=False):
            for index in np.flatnonzero(~is_fixed).tolist():
                self._write_channel(name, index, values[:, index])
        # If `keyframe_insert` assigned a new action, the evaluated object may still have none.
        get_owner_object(self.target).update_tag()

    def _write_channel(self, property_name: str, index: int, values: Array) -> None:
        # `keyframe_insert` creates the action, its slot and the F-curve as needed.
        group_name = get_group_name(self.target)
        self.target.keyframe_insert(property_name, index=index, frame=self.frames[0], group=group_name)
        for fcurve in self._get_fcurves(property_name):
            if fcurve.array_index == index:
                new_keyframes = KeyframeArrays.create_linear(self.frames, values)
                KeyframeArrays.from_fcurve(fcurve).splice(new_keyframes).write(fcurve)
                fcurve.update()
                fcurve.id_data.update_tag()

    def _create_position_failure(self, frame_index: int) -> _Failure:
        suggestion = suggest_options("To key only the rotation", location=False)
        return _Failure(frame_index, explain_move_failure(self.target, _OVERRIDE_REASON), (suggestion,))

    def _is_playback_static(self) -> bool:
        """Return True if the new keyframes provably determine the pose in the same way on every frame.

        This requires that no lock, constraint, driver, NLA track, F-curve modifier or moving parent affects
        it.
        """
        target = self.target
        obj = get_owner_object(target)
        fcurves = [fcurve for name in self.property_names for fcurve in self._get_fcurves(name)]
        has_fixed_location = self.positions is not None and (
            np.array(target.lock_location).any() or (isinstance(target, PoseBone) and target.bone.use_connect)
        )
        return not (
            self.can_inputs_vary()
            or has_fixed_location
            or any(channels.get_fixed_channels(target))
            or preconditions.find_rotation_overrides(target, self.space)
            or get_playing_tracks(obj.animation_data)
            or is_blended(obj)
            or any(is_muted(fcurve) or fcurve.modifiers for fcurve in fcurves)
            or any(driver.data_path in self.data_paths for driver in get_drivers(obj))
        )

    def _find_first_failure(self, max_channel_value: float) -> _Failure | None:
        """Return the failure on the first frame whose evaluated pose differs from the requested pose.

        Every frame is evaluated unless playback is provably static, in which case a few frames suffice.
        The tolerance grows with `max_channel_value`, since channels are stored in single precision.
        """
        target = self.target
        indices = np.arange(len(self.frames))
        if self._is_playback_static():
            indices = np.unique(np.linspace(0, len(indices) - 1, _STATIC_SAMPLE_COUNT).round().astype(int))
        scene_frames = self.frames[indices] * get_time_stretch()
        with sample_transforms([target], scene_frames, self.space, progress=self.progress) as blocks:
            poses = [
                (block.compute_rotations()[:, 0], block.matrices[:, 0, :3, 3].copy()) for block in blocks
            ]
        rotations, positions = map(np.concatenate, zip(*poses, strict=True))
        rotation_errors = np.abs(rotations - self.rotations[indices]).max(axis=(1, 2))
        rotation_matches = rotation_errors <= _TOLERANCE + 1e-6 * max_channel_value
        pose_matches = rotation_matches
        if self.positions is not None:
            extent = max(np.abs(self.positions).max(), np.abs(get_origin(target)).max())
            position_errors = np.abs(positions - self.positions[indices]).max(axis=1)
            pose_matches = rotation_matches & (position_errors <= 10 * _TOLERANCE + 1e-5 * extent)
        if pose_matches.all():
            return None
        sample_index = int(pose_matches.argmin())
        frame_index = int(indices[sample_index])
        set_frame(scene_frames[sample_index])  # A constraint may be active on this frame only.
        if rotation_matches[sample_index]:
            return self._create_position_failure(frame_index)
        overrides = preconditions.find_rotation_overrides(target, self.space)
        return _Failure(frame_index, ", and ".join(overrides) or _OVERRIDE_REASON)


def _has_animated_visibility(obj: Object) -> bool:
    fcurves = (*get_playing_fcurves(obj), *get_drivers(obj))
    return any(fcurve.data_path.startswith("hide_") for fcurve in fcurves)


@transaction.atomic
def key_poses(
    target: Target,
    frames: Array,
    rotations: Array,
    space: str = "world",
    positions: Array | None = None,
    progress: ProgressCallback = lambda fraction: None,
    *,
    is_new: bool = False,
) -> None:
    """Key `target` so that it evaluates to the given poses, or raise `RotationError` and change nothing.

    Args:
        target: An object or a pose bone.
        frames: Increasing action frames, shape (n,).
        rotations: Matrices in Blender's axes and in `space`, shape (n, 3, 3).
        space: "world", "parent" or "basis".
        positions: Positions in `space`, shape (n, 3), or None to key only the rotation.
        progress: Called with the completed fraction of each pass over `frames`.
        is_new: True if the caller has just created `target` and its parent, so nothing else affects them.
    """
    obj = get_owner_object(target)
    writer = _PoseWriter(
        target=target,
        frames=frames.astype(np.float32).astype(float),
        rotations=rotations,
        space=space,
        positions=positions,
        progress=progress,
        is_new=is_new,
    )
    if reason := next(filter(None, writer.iter_precondition_results()), None):
        preconditions.raise_on_failures([(target, reason)], "keyed")
    unevaluated_objects = [obj] if _has_animated_visibility(obj) else find_unevaluated([obj])
    data_paths = writer.data_paths
    with preserve_frame() as unkeyed_values, evaluate_for_edit(unevaluated_objects):
        transaction.save_properties(target, *writer.property_names)
        save_keyframes(obj, data_paths)
        failure = writer.write_and_verify(use_evaluated_pose=False)
        if failure and writer.can_inputs_vary():
            failure = writer.write_and_verify(use_evaluated_pose=True)
        if failure:
            writer.raise_failure(failure)
        for data_block, data_path, index in list(unkeyed_values):
            if data_block == obj and data_path in data_paths:
                del unkeyed_values[data_block, data_path, index]  # The new keyframes determine this value.


def _validate_frames(frames: Array) -> Array:
    """Return `frames` as floats. Raises `RotationError` if Blender cannot store one keyframe on each."""
    if frames.ndim != 1:
        raise RotationError(f"Expected frames to have shape (n,), got {frames.shape}")
    is_in_range = np.abs(frames) <= MAX_FRAME
    if not is_in_range.all():
        index = is_in_range.argmin()
        raise RotationError(
            f"Expected frames within ±{MAX_FRAME:,}, got {frames[index]} at index {index}. "
            "If these are timestamps, subtract the first and multiply by the frame rate"
        )
    stored_frames = np.sort(frames.astype(np.float32))
    is_too_close = np.diff(stored_frames) < KEYFRAME_MERGE_THRESHOLD
    if is_too_close.any():
        raise RotationError(
            f"Expected frames at least {KEYFRAME_MERGE_THRESHOLD} apart in single precision, got two at "
            f"{stored_frames[is_too_close.argmax()]:g}. Blender would merge their keyframes"
        )
    return frames.astype(float)


@transaction.atomic
def write_keys(
    target: Target, frames: ArrayLike, matrices: ArrayLike, space: str = "world", convention: str = "blender"
) -> None:
    """Key the rotation of `target`, so that `read` returns the corresponding matrix on each frame.

    The keyframes are linear, in the rotation mode of `target`, with continuous signs and angles. They replace
    its rotation keyframes from the first frame to the last. If that removes keyframes of the user's, the
    action is first copied to "<action> Backup", with a fake user. Keyframes that `write_keys` wrote or backed
    up in this Blender session, and that are unchanged since, are not copied again.

    Args:
        target: An object or a pose bone.
        frames: The frames of the keyframes in the action, shape (n,), in any order. They can be fractional,
            and must be at least 0.01 apart. With Time Stretching, frame `f` plays on the scene frame
            `f * frame_map_new / frame_map_old`.
        matrices: One matrix per frame, shape (n, 3, 3). The nearest rotation to each is keyed.
        space: The coordinate frame of `matrices`: "world", "parent" or "basis".
        convention: The name of the axis convention of `matrices`.

    Raises:
        RotationError: If an argument is invalid, or if a lock, constraint, driver, shared action or library
            prevents the result on any frame. Nothing is changed.
    """
    check_space(space)
    axes = get_target_axes(validate_target(target), space, get_convention(convention))
    frame_array = _validate_frames(to_numeric_array(frames, "frames"))
    if not len(frame_array) and not np.size(matrices):
        return
    rotations = nearest_rotation(matrices)
    if rotations.shape[:-2] != frame_array.shape:
        raise RotationError(
            f"Expected one matrix for each of the {len(frame_array)} frames, got shape {np.shape(matrices)}"
        )
    order = frame_array.argsort()
    with back_up_replaced_keyframes(target, frame_array.min(), frame_array.max()):
        key_poses(target, frame_array[order], axes.to_blender(rotations[order]), space)
