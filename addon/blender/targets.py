"""A common interface for the two types of target, objects and pose bones."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import bpy
from bpy.types import Collection, Context, Object, PoseBone

from ..core.conventions import TargetKind
from ..core.diagnostics import RotationError

Target = Object | PoseBone
_TargetT = TypeVar("_TargetT", bound=Target)


def validate_target(target: Any) -> Target:
    """Return `target`. Raise RotationError unless it is an existing Object or PoseBone."""
    if not isinstance(target, Object | PoseBone):
        raise RotationError(f"Expected an Object or a PoseBone as target, got {type(target).__name__}")
    try:
        target.name  # noqa: B018
    except ReferenceError:
        raise RotationError("The target has been deleted") from None
    return target


def validate_targets(targets: Any) -> list[Target]:
    """Return `targets`, an iterable or a Collection, as a list. Raise RotationError if any is invalid."""
    if isinstance(targets, Collection):
        return list(targets.all_objects)
    if not isinstance(targets, Iterable):
        raise RotationError(f"Expected a list or a Collection as targets, got {type(targets).__name__}")
    return [validate_target(target) for target in targets]


def get_owner_object(target: Target) -> Object:
    """Return `target` if it is an object, or its armature object if it is a bone."""
    return target.id_data  # type: ignore[return-value]


def get_target_kind(target: Target) -> TargetKind:
    if isinstance(target, PoseBone):
        return "bone"
    return "camera" if target.type in ("CAMERA", "LIGHT") else "object"


def describe_target(target: Target) -> str:
    if isinstance(target, PoseBone):
        return f'Bone "{target.name}" of "{get_owner_object(target).name}"'
    return f'"{target.name}"'


def get_parent(target: Target) -> Target | None:
    """Return the parent object or bone of `target`. A root bone's parent is its armature object."""
    if isinstance(target, PoseBone):
        return target.parent or get_owner_object(target)
    parent = target.parent
    if parent and target.parent_type == "BONE" and parent.pose:
        return parent.pose.bones.get(target.parent_bone, parent)
    return parent


def iter_ancestry(target: Target | None) -> Iterator[Target]:
    """Yield `target`, then its ancestors from nearest to farthest."""
    while target is not None:
        yield target
        target = get_parent(target)


def include_ancestors(targets: Iterable[Target]) -> list[Target]:
    """Return `targets` and their ancestors, without duplicates."""
    visited: dict[Target, None] = {}
    for target in targets:
        for member in iter_ancestry(target):
            if member in visited:
                break
            visited[member] = None
    return list(visited)


def include_descendants(roots: Iterable[Object]) -> list[Object]:
    """Return `roots` and their descendants, with each parent before its children.

    This scans `bpy.data.objects` once, whereas `Object.children_recursive` would scan it once per root.
    """
    children = defaultdict(list)
    for obj in bpy.data.objects:
        children[obj.parent].append(obj)
    hierarchy = list(roots)
    for obj in hierarchy:
        hierarchy += children[obj]
    return hierarchy


def find_roots(targets: Sequence[_TargetT]) -> list[_TargetT]:
    """Return the `targets` that have no ancestor in `targets`, without duplicates."""
    target_set: set[Target] = set(targets)
    return [
        target
        for target in dict.fromkeys(targets)
        if target_set.isdisjoint(iter_ancestry(get_parent(target)))
    ]


def get_active_constraints(target: Target) -> list[bpy.types.Constraint]:
    return [
        constraint for constraint in target.constraints if constraint.enabled and constraint.influence > 0
    ]


def get_active_target(context: Context) -> Target | None:
    if context.mode == "POSE":
        return context.active_pose_bone
    # `context.active_object` is None while the active object is hidden.
    return context.active_object or context.view_layer.objects.active


def count_selected(context: Context) -> int:
    if context.mode == "POSE":
        return len(context.selected_pose_bones or ())
    return len(context.view_layer.objects.selected)


def get_selected_targets(context: Context, limit: int | None = None) -> list[Target]:
    """Return up to `limit` selected bones in Pose Mode, or selected objects in other modes."""
    if context.mode == "POSE":
        return list(islice(context.selected_pose_bones or (), limit))
    return list(islice(context.view_layer.objects.selected, limit) if limit else context.selected_objects)


def include_bones(objects: Iterable[Object]) -> list[Target]:
    """Return `objects`, each followed by its pose bones."""
    return [target for obj in objects for target in (obj, *(obj.pose.bones if obj.pose else ()))]
