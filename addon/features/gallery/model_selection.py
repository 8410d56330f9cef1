"""Determines which objects form a model, given the selected objects."""

from collections import Counter
from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Object

from ...blender.actions import ActionIndex
from ...blender.channels import get_rotation_property
from ...blender.constant_fcurves import get_constant_values
from ...blender.geometry import GEOMETRY_TYPES, transform_points
from ...blender.roles import get_role
from ...blender.targets import find_roots, include_descendants, iter_ancestry
from ...core.arrays import Array
from ...core.diagnostics import RotationError

_MAX_NEIGHBOR_SIZE_RATIO = 8  # If a wheel is selected, this includes the car's body but not the street.


def _get_armatures(obj: Object) -> list[Object]:
    """Return the targets of the Armature modifiers of `obj`."""
    return [
        modifier.object
        for modifier in obj.modifiers
        if isinstance(modifier, bpy.types.ArmatureModifier) and modifier.object
    ]


def _resolve_armature_ancestor(obj: Object) -> Object:
    """Return the ancestor armature that deforms `obj`, or else `obj`.

    Rotating a skinned mesh without its armature would distort it.
    """
    armatures = _get_armatures(obj)
    if not armatures:
        return obj
    return next((ancestor for ancestor in iter_ancestry(obj) if ancestor in armatures), obj)


def _include_armature_bindings(roots: Sequence[Object]) -> list[Object]:
    """Extend `roots` by the armatures and meshes that Armature modifiers bind to their hierarchies."""
    hierarchy = set(include_descendants(roots))
    armatures = [armature for obj in hierarchy for armature in _get_armatures(obj)]
    hierarchy.update(include_descendants(armatures))
    skinned_objects = [
        obj
        for obj in bpy.context.scene.objects
        if hierarchy.intersection(_get_armatures(obj)) and not get_role(obj)
    ]
    return find_roots([*roots, *armatures, *skinned_objects])


def _has_animated_transform(obj: Object, actions: ActionIndex) -> bool:
    data_paths = ("location", get_rotation_property(obj), "scale")
    return any(
        get_constant_values(binding, data_path) is None
        for binding in actions.get_bindings(obj)
        for data_path in data_paths
    )


def _include_animated_ancestors(roots: list[Object]) -> list[Object]:
    """Extend `roots` by each animated object that is an ancestor of some, but not all, of `roots`.

    If such an ancestor were not rotated too, it would move its descendants along the wrong axes.
    """
    ancestor_sets = [set(iter_ancestry(root.parent)) for root in roots]
    unshared_ancestors = set.union(*ancestor_sets) - set.intersection(*ancestor_sets)
    if not unshared_ancestors:
        return roots
    actions = ActionIndex()
    animated_ancestors = [
        obj for obj in bpy.data.objects if obj in unshared_ancestors and _has_animated_transform(obj, actions)
    ]
    return (
        _include_armature_bindings(find_roots([*roots, *animated_ancestors])) if animated_ancestors else roots
    )


def find_model_roots(parts: Sequence[Object]) -> list[Object]:
    """Return the roots of all objects that must rotate together with `parts`."""
    roots = find_roots([_resolve_armature_ancestor(part) for part in parts])
    return _include_animated_ancestors(_include_armature_bindings(roots))


def find_hierarchy_roots(objects: Sequence[Object]) -> list[Object]:
    """Return the distinct topmost ancestors of `objects`, stopping below any parent with a gallery role."""
    roots = []
    for obj in objects:
        while obj.parent and not get_role(obj.parent):
            obj = obj.parent
        roots.append(obj)
    return list(dict.fromkeys(roots))


def expand_to_wrapper_empties(objects: Sequence[Object]) -> list[Object]:
    """Return `objects` with each replaced by its outermost wrapper, if it has one.

    A wrapper is a parent Empty with exactly one child. Importers often create chains of them.
    """
    child_counts = Counter(obj.parent for obj in bpy.data.objects)

    def is_wrapper(obj: Object) -> bool:
        return obj.type == "EMPTY" and child_counts[obj] == 1 and not get_role(obj)

    expanded_objects = []
    for obj in objects:
        while obj.parent and is_wrapper(obj.parent):
            obj = obj.parent
        expanded_objects.append(obj)
    return expanded_objects


def get_selected_roots(selection: Sequence[Object], active: Object | None) -> list[Object]:
    """Return the root objects of the model in `selection`, excluding cameras and lights.

    The root of the `active` object is first.

    Raises:
        RotationError: If the model includes a gallery's decorations.
    """
    candidates = list(selection)
    if active:
        candidates = [active, *selection] if active in selection else [active]
    parts = [obj for obj in candidates if obj.type not in ("CAMERA", "LIGHT") and not get_role(obj)]
    roots = find_roots([_resolve_armature_ancestor(obj) for obj in parts or candidates[:1]])
    reject_gallery_decorations(include_descendants(roots))
    return roots


def reject_gallery_decorations(objects: Sequence[Object]) -> None:
    """Raise RotationError if one of `objects` is a gallery decoration, such as a label or an arrow.

    Cells and the objects of a model snapshot are allowed.
    """
    for obj in objects:
        if get_role(obj) not in (None, "cell", "copy", "bones"):
            raise RotationError(f'"{obj.name}" is part of a gallery, not a model. Select the model instead')


def _filter_visible_geometry(objects: Sequence[Object]) -> list[Object]:
    return [obj for obj in objects if obj.type in GEOMETRY_TYPES and obj.visible_get() and not get_role(obj)]


def _compute_world_bounds(objects: Sequence[Object]) -> Array:
    """Return the minimum and maximum corner of each object's world bounding box, shape (n, 2, 3)."""
    boxes = [transform_points(np.array(obj.bound_box), obj.matrix_world) for obj in objects]
    corners = np.reshape(boxes, (-1, 8, 3))
    return np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)


def _find_overlapping_objects(
    parts: Sequence[Object], max_size_ratio: float, *, transitive: bool
) -> list[Object]:
    """Return the other visible objects whose bounding boxes overlap that of the model of `parts`.

    Args:
        parts: Objects of the model.
        max_size_ratio: The limit on an object's diagonal, relative to the model's. For a flat object it
            is 1, because a larger one is a floor or a wall.
        transitive: Whether the model's box grows to include each result.
    """
    hierarchy = set(include_descendants(find_model_roots(parts)))
    candidates = _filter_visible_geometry(
        [obj for obj in bpy.context.visible_objects if obj not in hierarchy]
    )
    part_bounds = _compute_world_bounds(_filter_visible_geometry(list(hierarchy)))
    if not candidates or not len(part_bounds):
        return []
    lower, upper = _compute_world_bounds(candidates).transpose(1, 0, 2)
    diagonals = np.linalg.norm(upper - lower, axis=1)
    is_flat = (upper - lower).min(axis=1) < 1e-6
    max_ratios = np.where(is_flat, 1, max_size_ratio)
    is_included = np.zeros(len(candidates), bool)
    while True:
        model_lower = np.vstack([part_bounds[:, 0], lower[is_included]]).min(axis=0)
        model_upper = np.vstack([part_bounds[:, 1], upper[is_included]]).max(axis=0)
        model_diagonal = np.linalg.norm(model_upper - model_lower)
        margin = 1e-3 * model_diagonal
        overlaps = (lower < model_upper + margin).all(axis=1) & (upper > model_lower - margin).all(axis=1)
        is_new = overlaps & ~is_included & (diagonals < model_diagonal * max_ratios)
        is_included |= is_new
        if not (transitive and is_new.any()):
            return [obj for obj, included in zip(candidates, is_included, strict=True) if included]


def find_omitted_part_names(parts: Sequence[Object]) -> list[str]:
    """Return the names of the smaller objects that overlap the model of `parts`, and may belong to it."""
    return [obj.name for obj in _find_overlapping_objects(parts, 1, transitive=False)]


def find_remaining_parts(parts: Sequence[Object]) -> list[Object]:
    """If `parts` is a single object, return the other visible objects that appear to belong to its model.

    These are the rest of its hierarchy or, if it has none, the objects that overlap it transitively.
    """
    if len(parts) != 1:
        return []
    model_objects = include_descendants(find_model_roots(parts))
    hierarchy = _filter_visible_geometry(include_descendants(find_hierarchy_roots(parts)))
    if remaining := set(hierarchy) - set(model_objects):
        return sorted(remaining, key=lambda obj: obj.name)
    if len(model_objects) != 1:
        return []
    return _find_overlapping_objects(parts, _MAX_NEIGHBOR_SIZE_RATIO, transitive=True)
