"""The dry run and commit phases of Apply Rotation, which execute the planned changes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...blender import transaction
from ...blender.channels import find_nearest_channels, get_channels, set_channels
from ...blender.depsgraph import update_view_layer
from ...blender.fcurves import get_drivers
from ...blender.keyframe_edits import FCurveRewrite, KeyframeEditor
from ...blender.targets import include_bones
from ...core.arrays import Array
from .data_transform import is_deferred_to_commit, transform_copy, transform_in_place
from .keyframes import AnimationLookup, check_rewrites
from .linear_maps import is_orthogonal
from .modifiers import (
    ROTATION_INVARIANT_MODIFIERS,
    can_permute_axes,
    get_invariant_modifier_types,
    iter_permuted_settings,
)
from .plan import ObjectChange
from .preconditions import raise_first_failure
from .rekeying import TransformRekeyer, iter_euler_offset_rewrites
from .snapshot import can_generate_instances
from .verification import EditVerifier, Playback, plan_playbacks

_CHANNEL_PROPERTIES = (
    "location",
    "scale",
    "rotation_euler",
    "rotation_quaternion",
    "rotation_axis_angle",
    "delta_rotation_euler",
    "delta_rotation_quaternion",
)


class _UserGroup(NamedTuple):
    """The users of one data-block that need the same 3×3 `data_transform`."""

    data_transform: Array
    users: list[Object]


def _group_data_users(
    hierarchy: Sequence[Object], data_transforms: dict[Object, Array]
) -> dict[Any, list[_UserGroup]]:
    """Return the users in `hierarchy` of each transformed data-block, grouped by their data transform.

    The first group keeps the original data-block, and each other group receives a copy.
    """
    transformed_data = {obj.data for obj in data_transforms} - {None}
    groups_by_data: dict[Any, list[_UserGroup]] = defaultdict(list)
    for obj in hierarchy:
        if obj.data not in transformed_data:
            continue
        data_transform = data_transforms.get(obj, np.eye(3))
        for group in groups_by_data[obj.data]:
            if np.allclose(data_transform, group.data_transform, rtol=0, atol=1e-6):
                group.users.append(obj)
                break
        else:
            groups_by_data[obj.data].append(_UserGroup(data_transform, [obj]))
    return groups_by_data


def _set_transform(change: ObjectChange) -> None:
    obj = change.obj
    transaction.save_properties(obj, *_CHANNEL_PROPERTIES)
    if change.parent_inverse is not None:
        transaction.set_properties(obj, matrix_parent_inverse=Matrix(change.parent_inverse.tolist()))
    if change.basis is not None:
        obj.matrix_basis = Matrix(change.basis.tolist())
    if change.euler_offset is not None:
        obj.rotation_euler = (change.euler_offset + obj.rotation_euler[:]).tolist()
    if change.rotation is not None:
        obj.rotation_euler = obj.delta_rotation_euler = (0, 0, 0)
        obj.rotation_quaternion = obj.delta_rotation_quaternion = (1, 0, 0, 0)
        obj.rotation_axis_angle = (0, 0, 1, 0)  # type: ignore[assignment]
        if not np.array_equal(change.rotation, np.eye(3)):
            zero_channels = get_channels(obj)[np.newaxis]
            channels = find_nearest_channels(obj.rotation_mode, change.rotation[np.newaxis], zero_channels)
            set_channels(obj, channels[0])
    if change.scale is not None:
        obj.scale = (change.scale / obj.delta_scale[:]).tolist()
    if change.location is not None:
        obj.location = (change.location - obj.delta_location[:]).tolist()


def _unhide_until_rollback(objects: Iterable[Object]) -> None:
    """Make `objects` visible during a dry run, since Blender generates no instances for hidden objects."""
    hidden_objects = [obj for obj in objects if not obj.visible_get()]
    if not hidden_objects:
        return
    for obj in hidden_objects:
        transaction.set_properties(obj, hide_viewport=False)
        transaction.link_to_collection(obj, bpy.context.scene.collection)
    update_view_layer()
    for obj in hidden_objects:
        if obj.hide_get():
            transaction.on_rollback(partial(obj.hide_set, True))
            obj.hide_set(False)


def rewrite_fcurves(
    editor: KeyframeEditor, rewrites: list[FCurveRewrite], get_animation: AnimationLookup
) -> None:
    """Perform `rewrites` with `editor`, or raise `ApplyRotationError` if one is forbidden."""
    raise_first_failure(check_rewrites(rewrites, get_animation))
    editor.rewrite(rewrites)


class ChangeSet:
    """The planned changes to a hierarchy, and the modifier, keyframe and data edits that they require."""

    def __init__(
        self, hierarchy: Sequence[Object], changes: Sequence[ObjectChange], get_animation: AnimationLookup
    ) -> None:
        self.hierarchy = hierarchy
        self.changes = changes
        self.get_animation = get_animation
        self.data_transforms = {
            change.obj: change.data_transform for change in changes if change.data_transform is not None
        }
        self._user_groups = _group_data_users(hierarchy, self.data_transforms)
        self._modifier_settings = [
            setting for obj in hierarchy for setting in iter_permuted_settings(obj, self.data_transforms)
        ]
        self._rekeyers = [
            TransformRekeyer(get_animation(change.obj))
            for change in changes
            if (change.rotation is not None or change.basis is not None)
            and get_animation(change.obj).bindings
        ]

    @property
    def unshared_objects(self) -> list[Object]:
        """The objects that receive a copy of their shared data."""
        return [obj for groups in self._user_groups.values() for group in groups[1:] for obj in group.users]

    def execute(self, editor: KeyframeEditor, is_dry_run: bool = False) -> None:
        """Make all changes in the current transaction, rewriting F-curves with `editor`.

        With `is_dry_run`, data that would change only on commit is replaced by a transformed copy.
        """
        for change in self.changes:
            _set_transform(change)
        rewrites = [rewrite for rekeyer in self._rekeyers for rewrite in rekeyer.iter_apply_rewrites()]
        for change in self.changes:
            if change.euler_offset is not None:
                rewrites += iter_euler_offset_rewrites(self.get_animation(change.obj), change.euler_offset)
        rewrite_fcurves(editor, rewrites, self.get_animation)
        for modifier, property_name, value in self._modifier_settings:
            transaction.set_properties(modifier, **{property_name: value})
        for data, (first_group, *other_groups) in self._user_groups.items():
            for group in other_groups:
                transform_copy(data, group.data_transform, group.users)
            if is_dry_run and is_deferred_to_commit(data, first_group.data_transform):
                transform_copy(data, first_group.data_transform, first_group.users)
            else:
                transform_in_place(data, first_group.data_transform)
        update_view_layer()

    def is_sheared(self, obj: Object) -> bool:
        """Return True if the data transform of `obj` includes scale or shear."""
        return obj in self.data_transforms and not is_orthogonal(self.data_transforms[obj])

    def _can_shading_change(self, obj: Object) -> bool:
        return self.is_sheared(obj) or any(
            modifier.type not in ROTATION_INVARIANT_MODIFIERS for modifier in obj.modifiers
        )

    def _is_provably_invariant(self, obj: Object) -> bool:
        """Return True if verifying `obj` in one pose proves that it is unchanged in every pose.

        Parenting, keyframed transforms, shape keys and skinning all commute with the change of axes.
        """
        has_rigid_parent = obj.parent_type in ("OBJECT", "ARMATURE", "BONE") and not (
            obj.parent and obj.parent.type == "CURVE"
        )
        has_constraints = any(target.constraints for target in include_bones([obj]))
        has_drivers = any(map(get_drivers, (obj, obj.data, getattr(obj.data, "shape_keys", None))))
        if not has_rigid_parent or has_constraints or has_drivers:
            return False
        if obj not in self.data_transforms:
            return True
        data_transform = self.data_transforms[obj]
        invariant_types = get_invariant_modifier_types(data_transform)
        return obj.type in ("MESH", "ARMATURE", "EMPTY") and all(
            (modifier.type in invariant_types and not getattr(modifier, "mask_texture", None))
            or can_permute_axes(modifier, data_transform)
            for modifier in obj.modifiers
        )

    def _find_first_mismatch(self, objects: Sequence[Object], playbacks: Sequence[Playback]) -> Object | None:
        verifier = EditVerifier(
            objects,
            edit=lambda: self.execute(KeyframeEditor(), is_dry_run=True),
            prepare=lambda: _unhide_until_rollback(filter(can_generate_instances, objects)),
            reoriented_objects=self.data_transforms,
            shaded_objects=set(filter(self._can_shading_change, objects)),
        )
        return next((obj for obj, _ in verifier.iter_mismatches(playbacks)), None)

    def find_changed_object(self, dependents: Sequence[Object]) -> Object | None:
        """Return an object in `hierarchy` or `dependents` whose appearance a dry run changes, or None.

        All objects are compared in the current pose. Those that are not provably invariant are then
        compared on every frame of every animation.
        """
        all_objects = list(dict.fromkeys([*self.hierarchy, *dependents]))
        if mismatch := self._find_first_mismatch(all_objects, [Playback()]):
            return mismatch
        unproven_objects = [obj for obj in self.hierarchy if not self._is_provably_invariant(obj)]
        unproven_objects = list(dict.fromkeys([*unproven_objects, *dependents]))
        return self._find_first_mismatch(unproven_objects, plan_playbacks(unproven_objects))
