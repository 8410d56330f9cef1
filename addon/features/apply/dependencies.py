"""Detection of the constraints, modifiers, drivers and parents that can make a rotation non-rigid."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import bpy
from bpy.types import FCurve, Object

from ...blender.channels import get_rotation_property
from ...blender.constant_fcurves import get_constant_values
from ...blender.fcurves import get_drivers
from ...blender.geometry import GEOMETRY_TYPES
from ...blender.targets import (
    get_active_constraints,
    get_owner_object,
    include_bones,
    include_descendants,
    iter_ancestry,
)
from .constraints import (
    get_constraint_targets,
    is_constraint_equivariant,
    is_influence_animated,
    is_parenting_constraint,
)
from .keyframes import AnimationLookup, TransformAnimation
from .modifiers import ROTATION_INVARIANT_MODIFIERS, find_referenced_objects


class Dependency(NamedTuple):
    """A constraint, modifier, driver or parent that is not proven to follow a model's rigid rotation.

    Attributes:
        obj: The object of the model that it affects.
        description: A noun phrase for error messages.
        external_object: The object outside the model that it reads, if any.
        is_blocking: Whether it is known to prevent a rigid rotation, so that no dry run is needed.
        affects_root: Whether it affects the transform of one of the model's roots.
        disabling_settings: The (struct, property name, value) triples that disable it.
        suggestion: The sentence that tells the user how to remove it.
    """

    obj: Object
    description: str
    external_object: Object | None = None
    is_blocking: bool = False
    affects_root: bool = False
    disabling_settings: Sequence[tuple[Any, str, bool]] = ()
    suggestion: str = "Disable it, or bake it to keyframes and remove it"


def has_geometry(obj: Object) -> bool:
    """Return True if `obj` has geometry of its own or instances other objects."""
    return obj.type in GEOMETRY_TYPES or obj.instance_type != "NONE"


def _is_driver_equivariant(fcurve: FCurve, roots: Collection[Object]) -> bool:
    """Return True if the driver `fcurve` neither sets nor reads a value that rotating `roots` changes."""
    transform_prefixes = ("location", "rotation_", "delta_", "matrix_")
    if fcurve.id_data in roots and fcurve.data_path.startswith(transform_prefixes):
        return False
    for variable in fcurve.driver.variables:
        for target in variable.targets:
            if variable.type == "SINGLE_PROP":
                is_invariant = not target.data_path.startswith(transform_prefixes)
            else:
                is_local = target.transform_space != "WORLD_SPACE" and (
                    target.bone_target or target.id not in roots
                )
                is_invariant = variable.type == "TRANSFORMS" and bool(is_local)
            if not is_invariant:
                return False
    return fcurve.driver.type != "SCRIPTED" or fcurve.driver.is_simple_expression


def _iter_constraint_dependencies(
    animation: TransformAnimation, hierarchy: Collection[Object], is_root: bool
) -> Iterator[Dependency]:
    obj = animation.obj
    for owner in include_bones([obj]):
        is_on_root = is_root and owner == obj
        for constraint in owner.constraints:
            is_animated = is_influence_animated(constraint, animation.data_paths)
            if not is_animated and constraint not in get_active_constraints(owner):
                continue
            dependency = Dependency(
                obj,
                f'the constraint "{constraint.name}" of "{owner.name}"',
                affects_root=is_on_root,
                disabling_settings=[(constraint, "enabled", False)],
            )
            external_targets = [
                target for target in get_constraint_targets(constraint) if target not in hierarchy
            ]
            yield from (dependency._replace(external_object=target) for target in external_targets)
            if not external_targets and not is_constraint_equivariant(constraint, is_on_root):
                yield dependency


def _iter_modifier_dependencies(obj: Object, hierarchy: Collection[Object]) -> Iterator[Dependency]:
    for modifier in obj.modifiers:
        dependency = Dependency(
            obj,
            f'the modifier "{modifier.name}" of "{obj.name}"',
            disabling_settings=[(modifier, "show_viewport", False)],
        )
        external_objects = [target for target in find_referenced_objects(modifier) if target not in hierarchy]
        is_render_only = modifier.show_render and not modifier.show_viewport
        for external_object in sorted(external_objects, key=lambda target: target.name):
            yield dependency._replace(external_object=external_object, is_blocking=is_render_only)
        if not external_objects and modifier.type not in (*ROTATION_INVARIANT_MODIFIERS, "ARRAY", "MIRROR"):
            yield dependency


def _has_varying_fcurves(animation: TransformAnimation, *data_paths: str) -> bool:
    return any(
        get_constant_values(binding, data_path) is None
        for data_path in data_paths
        for binding in animation.get_bindings(data_path)
    )


def _iter_root_dependencies(root: Object, get_animation: AnimationLookup) -> Iterator[Dependency]:
    """Yield a dependency for each ancestor that can move `root`, and for an animated delta location."""
    for ancestor in dict.fromkeys(map(get_owner_object, iter_ancestry(root.parent))):
        is_moving = _has_varying_fcurves(get_animation(ancestor), "location", get_rotation_property(ancestor))
        if is_moving or ancestor.animation_data or ancestor.constraints or ancestor.type == "CURVE":
            yield Dependency(
                root,
                f'the motion of "{root.name}"',
                external_object=ancestor,
                is_blocking=is_moving,
                affects_root=True,
                suggestion="Bake the motion to keyframes and clear the parent",
            )
    if _has_varying_fcurves(get_animation(root), "delta_location"):
        description = f'the animated Delta Location of "{root.name}"'
        yield Dependency(root, description, is_blocking=True, suggestion="Animate Location instead")


def find_dependencies(roots: Sequence[Object], get_animation: AnimationLookup) -> list[Dependency]:
    """Return the dependencies of `roots` and their descendants."""
    hierarchy = dict.fromkeys(include_descendants(roots))
    root_set = set(roots)
    dependencies = [
        dependency for root in roots for dependency in _iter_root_dependencies(root, get_animation)
    ]
    for obj in hierarchy:
        if obj.constraints or obj.pose:
            dependencies += _iter_constraint_dependencies(get_animation(obj), hierarchy, obj in root_set)
        dependencies += _iter_modifier_dependencies(obj, hierarchy)
        drivers = [*get_drivers(obj), *get_drivers(getattr(obj.data, "shape_keys", None))]
        settings = [
            (fcurve, "mute", True) for fcurve in drivers if not _is_driver_equivariant(fcurve, root_set)
        ]
        if settings:
            dependencies.append(Dependency(obj, f'a driver of "{obj.name}"', disabling_settings=settings))
        if obj.rigid_body and obj.rigid_body.type == "ACTIVE":
            description = f'the rigid body simulation of "{obj.name}"'
            suggestion = "Use Object > Rigid Body > Bake to Keyframes first"
            dependencies.append(Dependency(obj, description, is_blocking=True, suggestion=suggestion))
    return dependencies


def find_constraint_children(roots: Sequence[Object], get_animation: AnimationLookup) -> set[Object]:
    """Return the `roots` that a Child Of or Follow Path constraint parents to another root's hierarchy.

    They inherit the rotation from the constraint's target, so their own channels must not change.
    """
    children = set()
    for root in roots:
        for constraint in get_active_constraints(root):
            if is_parenting_constraint(constraint, get_animation(root).data_paths):
                target_ancestry = iter_ancestry(get_constraint_targets(constraint)[0])
                if any(ancestor != root and ancestor in roots for ancestor in target_ancestry):
                    children.add(root)
    return children


def _is_invisible_in_render(obj: Object) -> bool:
    """Return True if `obj` has no direct effect on a render."""
    curve = obj.data
    if obj.type == "CURVE" and isinstance(curve, bpy.types.Curve):
        is_wire = curve.dimensions == "3D" and not (curve.bevel_depth or curve.bevel_object or curve.extrude)
        return obj.hide_render or (is_wire and not obj.modifiers)
    return obj.hide_render or not (has_geometry(obj) or obj.type in ("CAMERA", "LIGHT") or obj.field)


def find_helper_objects(
    dependencies: Sequence[Dependency], roots: Sequence[Object], ignored_users: Collection[Object]
) -> list[Object]:
    """Return the external objects of `dependencies` that are not rendered, such as IK targets.

    An object qualifies only if its users are the hierarchy of `roots`, other candidates or `ignored_users`.
    """
    ancestors = {get_owner_object(ancestor) for root in roots for ancestor in iter_ancestry(root)}
    external_objects = dict.fromkeys(
        dependency.external_object
        for dependency in dependencies
        if dependency.external_object and not dependency.affects_root
    )
    hierarchies = {obj: include_descendants([obj]) for obj in external_objects if obj not in ancestors}
    candidates = {obj for hierarchy in hierarchies.values() for obj in hierarchy}
    user_map: Any = bpy.data.user_map(subset=list(candidates)) if candidates else {}
    allowed_users = candidates.union(include_descendants(roots), ignored_users)

    def is_helper(obj: Object) -> bool:
        return _is_invisible_in_render(obj) and all(
            user in allowed_users or isinstance(user, bpy.types.Scene | bpy.types.Collection)
            for user in user_map[obj]
        )

    return [obj for obj, hierarchy in hierarchies.items() if all(map(is_helper, hierarchy))]


def filter_upstream_dependencies(
    dependencies: Sequence[Dependency], objects: Collection[Object]
) -> list[Dependency]:
    """Return the `dependencies` that affect `objects` directly or via parents, modifiers and constraints."""
    queue = list(dict.fromkeys(objects))
    visited = set(queue)
    for obj in queue:
        inputs = [obj.parent]
        for modifier in obj.modifiers:
            inputs += find_referenced_objects(modifier)
        for owner in include_bones([obj]):
            for constraint in owner.constraints:
                inputs += get_constraint_targets(constraint)
        for input_object in inputs:
            if input_object and input_object not in visited:
                visited.add(input_object)
                queue.append(input_object)
    return [dependency for dependency in dependencies if dependency.obj in visited]
