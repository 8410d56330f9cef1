"""Apply Rotation in four phases: validate, plan, dry run and commit. `apply_rotations` runs them in order."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ...blender import transaction
from ...blender.channels import compute_basis_rotation
from ...blender.depsgraph import update_view_layer
from ...blender.keyframe_edits import KeyframeEditor
from ...blender.spaces import get_matrix
from ...blender.targets import find_roots, include_descendants, validate_target
from ...core.diagnostics import RotationError
from .axis_dependencies import AxisDependency, find_axis_dependencies
from .execution import ChangeSet, rewrite_fcurves
from .keyframes import AnimationLookup, create_animation_lookup
from .materials import find_axis_dependent_node
from .modifiers import ROTATION_INVARIANT_MODIFIERS
from .plan import plan_changes
from .preconditions import (
    SHEAR_REASON,
    find_external_data_users,
    iter_change_failures,
    iter_fbx_failures,
    iter_root_failures,
    raise_first_failure,
)
from .rekeying import TransformRekeyer


class ApplyResult(NamedTuple):
    cleared_objects: list[Object]  # objects whose rotation was applied
    unshared_objects: list[Object]  # objects that received a copy of shared data
    rotated_descendants: list[Object]  # not axis-aligned, animated or without geometry, so not cleared
    rotated_animations: list[str]  # names of the animations that keep a root at another constant rotation


class _ApplyPlan(NamedTuple):
    roots: list[Object]
    change_set: ChangeSet
    dependencies: list[AxisDependency]  # uses of the local axes that `change_set` changes
    bone_shapes: set[Object]  # custom shapes of bones, which only the viewport uses
    rotated_animations: list[str]  # as in `ApplyResult`


@transaction.atomic
def apply_rotation(obj: Object, *, for_fbx: bool = False) -> None:
    """Move the rotation of `obj` into its data, without changing the result of any animation.

    The rotation of `obj` becomes zero, as does that of each descendant that is static and axis-aligned with
    it. Meshes, shape keys, curves and bones are transformed to compensate, and constant transform F-curves
    are rewritten in every action.

    Args:
        obj: The root of the hierarchy.
        for_fbx: Leave `obj` at the rotation that Blender's default FBX export writes as zero, which is 90°
            about X for an object without a parent.

    Raises:
        RotationError: If `obj` is not an Object, if something that must change is not editable, or if the
            evaluated geometry or shading would differ on any frame. Nothing is changed.
    """
    if not isinstance(validate_target(obj), Object):
        raise RotationError(f'obj must be an Object, got the bone "{obj.name}"')
    apply_rotations([obj], KeyframeEditor(), for_fbx)


def apply_rotations(
    objects: Sequence[Object],
    editor: KeyframeEditor,
    for_fbx: bool = False,
    ignored_objects: Collection[Object] = (),
) -> ApplyResult:
    """Apply the rotations of the roots among `objects`. This must be the last change in a transaction.

    Args:
        objects: The objects of the model.
        editor: Rewrites the F-curves and records the changed actions.
        for_fbx: As in `apply_rotation`.
        ignored_objects: Objects that are about to be deleted, and are therefore not verified.

    Raises:
        ApplyRotationError: If a precondition fails or the dry run detects a change.
    """
    update_view_layer()
    roots = find_roots(objects)
    get_animation = create_animation_lookup()
    _validate_roots(roots, get_animation)
    get_animation = _propagate_unkeyed_rotations(roots, get_animation, editor)
    plan = _create_plan(roots, get_animation, for_fbx, ignored_objects)
    _validate_plan(plan, for_fbx, ignored_objects)
    _dry_run_plan(plan)
    return _commit_plan(plan, editor)


def _validate_roots(roots: Sequence[Object], get_animation: AnimationLookup) -> None:
    """Raise `ApplyRotationError` if the rotation of one of `roots` cannot be cleared."""
    raise_first_failure(
        (root, reason) for root in roots for reason in iter_root_failures(root, get_animation(root))
    )


def _propagate_unkeyed_rotations(
    roots: Sequence[Object], get_animation: AnimationLookup, editor: KeyframeEditor
) -> AnimationLookup:
    """Add each root's unkeyed rotation to all its actions, and return an up-to-date animation lookup."""
    rewrites = []
    for root in roots:
        if get_animation(root).bindings:
            rekeyer = TransformRekeyer(get_animation(root))
            rewrites += [*rekeyer.compute_rotation_rewrites(), *rekeyer.compute_path_rewrites()]
    if not rewrites:
        return get_animation
    rewrite_fcurves(editor, rewrites, get_animation)
    return create_animation_lookup()


def _create_plan(
    roots: list[Object], get_animation: AnimationLookup, for_fbx: bool, ignored_objects: Collection[Object]
) -> _ApplyPlan:
    """Compute the changes to `roots` and their descendants, without modifying the scene."""
    hierarchy = include_descendants(roots)
    dependencies = find_axis_dependencies(hierarchy, ignored_objects)
    bone_shapes = {dependency.source for dependency in dependencies if dependency.kind == "bone_shape"}
    referenced_empties = {
        dependency.source for dependency in dependencies if dependency.source.type == "EMPTY"
    }
    changes = plan_changes(hierarchy, roots, get_animation, bone_shapes | referenced_empties, for_fbx)
    change_set = ChangeSet(hierarchy, changes, get_animation)
    animation_names = [
        name
        for root in roots
        if get_animation(root).bindings
        for name in TransformRekeyer(get_animation(root)).find_differently_rotated_animations()
    ]
    return _ApplyPlan(
        roots=roots,
        change_set=change_set,
        dependencies=[
            dependency for dependency in dependencies if dependency.source in change_set.data_transforms
        ],
        bone_shapes=bone_shapes,
        rotated_animations=list(dict.fromkeys(animation_names)),
    )


def _validate_plan(plan: _ApplyPlan, for_fbx: bool, ignored_objects: Collection[Object]) -> None:
    """Raise `ApplyRotationError` if a change in `plan` fails a static precondition."""
    change_set = plan.change_set
    find_node = cache(find_axis_dependent_node)
    for change in change_set.changes:
        reasons = iter_change_failures(change, change_set.get_animation(change.obj), find_node)
        raise_first_failure((change.obj, reason) for reason in reasons)
    if for_fbx:
        for change in change_set.changes:
            if change.obj not in plan.bone_shapes:
                reasons = iter_fbx_failures(change, change_set.get_animation(change.obj))
                raise_first_failure((change.obj, reason) for reason in reasons)
    # The dry run verifies the dependencies of kind "modifier".
    raise_first_failure(
        _describe_dependency(dependency) for dependency in plan.dependencies if dependency.kind != "modifier"
    )
    raise_first_failure(
        find_external_data_users(change_set.hierarchy, change_set.data_transforms, ignored_objects)
    )


def _dry_run_plan(plan: _ApplyPlan) -> None:
    """Execute `plan` and roll it back. Raise `ApplyRotationError` if any evaluated geometry differs."""
    if not plan.change_set.changes:
        return
    dependents = [dependency.user for dependency in plan.dependencies]
    if changed_object := plan.change_set.find_changed_object(dependents):
        raise_first_failure([_diagnose_mismatch(changed_object, plan)])


def _commit_plan(plan: _ApplyPlan, editor: KeyframeEditor) -> ApplyResult:
    """Execute `plan`, recording the rewritten actions in `editor`."""
    change_set = plan.change_set
    if change_set.changes:
        change_set.execute(editor)
    roots = set(plan.roots)
    return ApplyResult(
        cleared_objects=[change.obj for change in change_set.changes if change.rotation is not None],
        unshared_objects=change_set.unshared_objects,
        rotated_descendants=[
            obj for obj in change_set.hierarchy if obj not in roots and _has_local_rotation(obj)
        ],
        rotated_animations=plan.rotated_animations,
    )


def _describe_dependency(dependency: AxisDependency) -> tuple[Object, str]:
    return dependency.source, f"{dependency.description} depends on its local axes"


def _diagnose_mismatch(obj: Object, plan: _ApplyPlan) -> tuple[Object, str]:
    """Return (object, reason) for the most likely cause of the change to `obj` in the dry run."""
    for dependency in plan.dependencies:
        if dependency.user == obj:
            return _describe_dependency(dependency)
    modifiers = [
        modifier for modifier in obj.modifiers if modifier.show_viewport and modifier.type != "ARMATURE"
    ]
    if modifiers:
        axis_dependent = [
            modifier for modifier in modifiers if modifier.type not in ROTATION_INVARIANT_MODIFIERS
        ]
        names = " or ".join(f'"{modifier.name}"' for modifier in axis_dependent or modifiers)
        return obj, f"its modifier {names} depends on its local axes"
    if getattr(obj.data, "splines", None):
        return obj, "the twist of its curve depends on its local axes"
    if plan.change_set.is_sheared(obj):
        suggestion = "use Object > Apply > Scale first, if that is acceptable"
        return obj, f"{SHEAR_REASON}, so its smooth shading would change: {suggestion}"
    return obj, "its constraints, bones or parenting would move it"


def _has_local_rotation(child: Object) -> bool:
    """Return True if `child` has a rotation in its channels, or in the local matrix that exporters write.

    The local matrix includes the parent inverse matrix.
    """
    local_matrix = get_matrix(child, "parent") if child.parent_type in ("OBJECT", "ARMATURE") else np.eye(3)
    diagonal = local_matrix.diagonal()
    is_diagonal = not np.abs(local_matrix - np.diag(diagonal)).max() > 1e-4 * np.abs(local_matrix).max()
    is_rotated_180_degrees = (diagonal < 0).sum() == 2
    has_zero_channels = np.allclose(compute_basis_rotation(child), np.eye(3), rtol=0, atol=1e-6)
    return bool(not is_diagonal or is_rotated_180_degrees or not has_zero_channels)
