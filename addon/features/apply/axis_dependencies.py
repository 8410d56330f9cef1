"""Detection of the constraints, modifiers, drivers and data-blocks that read an object's local axes."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, Literal, NamedTuple

import bpy
from bpy.types import Object

from ...blender.actions import get_assigned_bindings
from ...blender.fcurves import get_drivers
from .constraints import iter_axis_sources
from .materials import AXIS_DEPENDENT_PROPERTY_PREFIXES
from .modifiers import can_modifier_vary, find_referenced_data_blocks, find_referenced_objects

# A dry run cannot verify these. Warp has an effect only on geometry within its falloff radius.
_UNVERIFIABLE_MODIFIERS = {"PARTICLE_SYSTEM", "WARP"}
_AXIS_INDEPENDENT_USER_TYPES = (
    bpy.types.Scene,
    bpy.types.Collection,
    bpy.types.Camera,
    bpy.types.Armature,  # A Rigify metarig refers to its generated rig.
    bpy.types.Key,
    bpy.types.WorkSpace,
    bpy.types.Screen,
    bpy.types.WindowManager,
)


class AxisDependency(NamedTuple):
    """A use of an object's local axes.

    Attributes:
        source: The object whose axes are read.
        kind: "modifier" for a modifier that a dry run can verify, "bone_shape" for a bone's custom shape,
            and "other" for the rest.
        user: The data-block that reads the axes.
        description: A noun phrase for error messages.
    """

    source: Object
    kind: Literal["modifier", "bone_shape", "other"]
    user: Any
    description: str


def _is_driver_target_axis_dependent(variable: Any, target: Any) -> bool:
    """Return True if the value of the driver `variable` depends on the local axes of `target.id`."""
    if variable.type == "SINGLE_PROP":
        is_child_location = target.data_path.startswith("location") and target.id.parent
        return bool(target.data_path.startswith(AXIS_DEPENDENT_PROPERTY_PREFIXES) or is_child_location)
    is_position = variable.type == "LOC_DIFF" or (
        variable.type == "TRANSFORMS" and target.transform_type.startswith("LOC")
    )
    is_world_position = is_position and (target.transform_space == "WORLD_SPACE" or not target.id.parent)
    return not (target.bone_target or is_world_position)


def _iter_driver_dependencies(user: Any) -> Iterator[AxisDependency]:
    for fcurve in (*get_drivers(user), *get_drivers(getattr(user, "node_tree", None))):
        description = f'the driver of "{user.name}" {fcurve.data_path}'
        for variable in fcurve.driver.variables:
            for target in variable.targets:
                if isinstance(target.id, Object) and _is_driver_target_axis_dependent(variable, target):
                    yield AxisDependency(target.id, "other", user, description)


def _iter_modifier_dependencies(modifier: Any, sources: Iterable[Object]) -> Iterator[AxisDependency]:
    user = modifier.id_data
    description = f'the modifier "{modifier.name}" of "{user.name}"'
    animated_paths = {fcurve.data_path for fcurve in get_drivers(user)}.union(
        *(binding.fcurves_by_path for binding in get_assigned_bindings(user))
    )
    is_verifiable = (
        modifier.show_viewport
        and modifier.type not in _UNVERIFIABLE_MODIFIERS
        and not can_modifier_vary(modifier, animated_paths)
    )
    for source in sources:
        yield AxisDependency(source, "modifier" if is_verifiable else "other", user, description)


def _iter_object_dependencies(user: Object) -> Iterator[AxisDependency]:
    """Yield the dependencies of the constraints, modifiers and custom bone shapes of `user`."""
    bones: list[Any] = list(user.pose.bones) if user.pose else []
    for owner in (user, *bones):
        for constraint in owner.constraints:
            description = f'the constraint "{constraint.name}" of "{owner.name}"'
            for source in iter_axis_sources(constraint):
                yield AxisDependency(source, "other", user, description)
    for modifier in user.modifiers:
        if modifier.type != "ARMATURE":
            yield from _iter_modifier_dependencies(modifier, find_referenced_objects(modifier))
    for bone in bones:
        yield AxisDependency(bone.custom_shape, "bone_shape", user, f'the shape of the bone "{bone.name}"')


def _iter_collection_dependencies(ignored_users: Collection[Any]) -> Iterator[AxisDependency]:
    """Yield a dependency for each object in a collection that Geometry Nodes or a particle system uses.

    Both can instance those objects without their transforms. The modifiers of `ignored_users` are skipped.
    """
    for user in bpy.data.objects:
        for modifier in user.modifiers:
            if modifier.type in ("NODES", "PARTICLE_SYSTEM") and user not in ignored_users:
                for data_block in find_referenced_data_blocks(modifier):
                    yield from _iter_modifier_dependencies(modifier, getattr(data_block, "all_objects", ()))


def _iter_object_font_dependencies(objects: Collection[Object]) -> Iterator[AxisDependency]:
    """Yield the dependencies of text with an Object Font, which instances `objects` without transforms."""
    for user in bpy.data.objects:
        if isinstance(user.data, bpy.types.TextCurve) and user.data.family and user.instance_type == "VERTS":
            for obj in objects:
                if obj.name[:-1] == user.data.family:
                    yield AxisDependency(obj, "other", user, f'the text "{user.name}"')


def _is_used_only_by_drivers(obj: Any, user: Any) -> bool:
    """Return True if the non-object data-block `user` refers to `obj` in drivers, and not in nodes."""
    tree = getattr(user, "node_tree", None) or user
    if any(getattr(node, "object", None) == obj for node in getattr(tree, "nodes", ())):
        return False
    return any(
        target.id == obj
        for fcurve in (*get_drivers(user), *get_drivers(tree))
        for variable in fcurve.driver.variables
        for target in variable.targets
    )


def find_axis_dependencies(
    objects: Collection[Object], ignored_users: Collection[Any]
) -> list[AxisDependency]:
    """Return the uses of the local axes of `objects`, except by `ignored_users`, sorted by description."""
    user_map: Any = bpy.data.user_map(subset=list(objects))
    all_users = {user for users in user_map.values() for user in users}
    dependencies = [*_iter_collection_dependencies(ignored_users), *_iter_object_font_dependencies(objects)]
    for user in all_users.union(objects).difference(ignored_users):
        dependencies += _iter_driver_dependencies(user)
        if isinstance(user, Object):
            dependencies += _iter_object_dependencies(user)
    for obj, users in user_map.items():
        for user in users:
            if isinstance(user, (Object, *_AXIS_INDEPENDENT_USER_TYPES)) or _is_used_only_by_drivers(
                obj, user
            ):
                continue
            description = f'the {user.bl_rna.name.lower()} "{user.name}"'
            dependencies.append(AxisDependency(obj, "other", user, description))
    dependencies = [dependency for dependency in dependencies if dependency.source in user_map]
    return sorted(dependencies, key=lambda dependency: dependency.description)
