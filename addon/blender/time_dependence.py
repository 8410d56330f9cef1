"""Static analysis of time dependence and of dependencies between data-blocks.

The analysis is conservative: a result that is reported as static is the same on every frame, whereas one
that is reported as time-dependent may or may not vary. It covers the active actions and NLA strips.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any

import bpy
from bpy.types import ID, FCurve, Object, PoseBone

from .fcurves import (
    get_animated_ids,
    get_bound_fcurves,
    get_drivers,
    get_playing_fcurves,
    get_playing_strips,
    is_muted,
)
from .targets import Target, get_owner_object, iter_ancestry

_PACKAGE_NAME = __name__.rsplit(".", 2)[0]
_TRANSFORM_PATHS = ("location", "rotation_", "scale", "delta_", "parent", "matrix_")
_SIMULATION_MODIFIERS = {"CLOTH", "DYNAMIC_PAINT", "FLUID", "PARTICLE_SYSTEM", "SOFT_BODY"}
_FRAME_MODIFIERS = {"BUILD", "EXPLODE", "MESH_CACHE", "MESH_SEQUENCE_CACHE", "OCEAN", "WAVE"}
_FRAME_CONSTRAINTS = {"CAMERA_SOLVER", "FOLLOW_TRACK", "OBJECT_SOLVER", "TRANSFORM_CACHE"}
_FRAME_NODES = {
    "GeometryNodeBake",
    "GeometryNodeImageInfo",
    "GeometryNodeInputActiveCamera",
    "GeometryNodeInputSceneTime",
}


def has_frame_handlers() -> bool:
    """Return True if another script has a frame change handler, which can modify any data on any frame."""
    handlers = (*bpy.app.handlers.frame_change_pre, *bpy.app.handlers.frame_change_post)
    return any(
        not f"{getattr(handler, '__module__', '')}.".startswith(f"{_PACKAGE_NAME}.") for handler in handlers
    )


def _has_external_inputs(target: Target) -> bool:
    """Return True if `target`'s transform has inputs besides its channels and its parent's transform."""
    if target.constraints:  # Even a disabled constraint can be enabled by an F-curve.
        return True
    if isinstance(target, PoseBone):
        constraints = (constraint for bone in target.children_recursive for constraint in bone.constraints)
        return any(constraint.type in ("IK", "SPLINE_IK") for constraint in constraints)
    parent = target.parent
    follows_geometry = parent and (target.parent_type.startswith("VERTEX") or parent.type == "CURVE")
    return bool(target.rigid_body or follows_geometry)


def _has_animated_transform(target: Target, ignored_paths: Collection[str]) -> bool:
    obj = get_owner_object(target)
    prefixes = (f"{target.path_from_id()}.",) if isinstance(target, PoseBone) else _TRANSFORM_PATHS
    fcurves = [
        fcurve for fcurve in get_bound_fcurves(obj.animation_data) if fcurve.data_path not in ignored_paths
    ]
    if obj.animation_data and obj.animation_data.nla_tracks:
        # The NLA can blend, retime or disable the assigned action, so `ignored_paths` does not apply.
        strips = get_playing_strips(obj)
        if strips or obj.animation_data.use_tweak_mode:
            fcurves = [fcurve for user in (obj.animation_data, *strips) for fcurve in get_bound_fcurves(user)]
    if isinstance(target, PoseBone) and (get_playing_fcurves(obj.data) or get_drivers(obj.data)):
        return True  # The armature's inheritance settings can be animated.
    return any(fcurve.data_path.startswith(prefixes) for fcurve in (*fcurves, *get_drivers(obj)))


def can_transform_vary(
    target: Target, ignored_paths: Collection[str] = (), *, include_ancestors: bool = True
) -> bool:
    """Return False only if `target`'s evaluated transform is provably the same on every frame.

    `ignored_paths` are data paths in the action assigned to `target`'s object, such as those that the caller
    is about to write: False then means that the transform is one fixed function of those F-curves.
    With `include_ancestors` off, the parent's transform is not counted as an input.
    """
    chain = iter_ancestry(target) if include_ancestors else [target]
    return has_frame_handlers() or any(
        _has_external_inputs(member)
        or _has_animated_transform(member, ignored_paths if member == target else ())
        for member in chain
    )


def collect_dependencies(objects: Iterable[Object]) -> list[Any]:
    """Return `objects` and every data-block that their evaluated transforms or geometry can depend on.

    This follows all data-block pointers, so it covers parents, constraint and modifier targets, driver
    variables, node groups, textures, instanced collections, object data and shape keys. A material counts
    only where a driver reads it, and a simulation adds all the objects that can take part in it.
    """
    references = defaultdict[ID, list[ID]](list)
    user_map: Any = bpy.data.user_map()
    for data_block, users in user_map.items():
        if not isinstance(data_block, bpy.types.Material | bpy.types.Action):
            for user in users:
                references[user].append(data_block)
    participants = [
        obj
        for obj in bpy.data.objects
        if obj.rigid_body
        or obj.rigid_body_constraint
        or (obj.field and obj.field.type != "NONE")
        or any(modifier.type in ("COLLISION", "DYNAMIC_PAINT", "FLUID") for modifier in obj.modifiers)
    ]
    dependencies: list[Any] = list(dict.fromkeys(objects))
    visited = set(dependencies)
    for data_block in dependencies:
        inputs = [*references[data_block], *_iter_driver_targets(data_block)]
        if is_simulated(data_block):
            inputs, participants = inputs + participants, []
        for other in inputs:
            if other not in visited:
                visited.add(other)
                dependencies.append(other)
    return dependencies


def _iter_driver_targets(data_block: Any) -> Iterator[ID]:
    for fcurve in get_drivers(data_block):
        for variable in fcurve.driver.variables:
            yield from (target.id for target in variable.targets if target.id)


def is_simulated(data_block: Any) -> bool:
    """Return True if the state of `data_block` on one frame depends on the frames before it."""
    if isinstance(data_block, bpy.types.NodeTree):
        return any(node.bl_idname == "GeometryNodeSimulationOutput" for node in data_block.nodes)
    return isinstance(data_block, Object) and bool(
        data_block.rigid_body
        or any(modifier.type in _SIMULATION_MODIFIERS for modifier in data_block.modifiers)
    )


def _can_driver_read_frame(driver: Any) -> bool:
    if any(variable.type == "CONTEXT_PROP" for variable in driver.variables):
        return True
    return driver.type == "SCRIPTED" and (not driver.is_simple_expression or "frame" in driver.expression)


def is_frame_dependent(data_block: Any) -> bool:
    """Return True if `data_block` itself can vary with time other than through its keyframes."""
    if is_simulated(data_block) or any(
        _can_driver_read_frame(fcurve.driver) for fcurve in get_drivers(data_block)
    ):
        return True
    if isinstance(data_block, Object):
        bones = data_block.pose.bones if data_block.pose else ()
        constraints = (constraint for target in (data_block, *bones) for constraint in target.constraints)
        return (
            data_block.type in ("GPENCIL", "GREASEPENCIL")
            or any(modifier.type in _FRAME_MODIFIERS for modifier in data_block.modifiers)
            or any(constraint.type in _FRAME_CONSTRAINTS for constraint in constraints)
        )
    if isinstance(data_block, bpy.types.NodeTree):
        return any(node.bl_idname in _FRAME_NODES for node in data_block.nodes)
    if isinstance(data_block, bpy.types.Image):
        return data_block.source in ("MOVIE", "SEQUENCE")
    if isinstance(data_block, bpy.types.Volume):
        return data_block.is_sequence
    return isinstance(data_block, bpy.types.Scene | bpy.types.MovieClip | bpy.types.CacheFile)


def is_extrapolated(fcurve: FCurve) -> bool:
    """Return True if `fcurve` can vary before its first keyframe or after its last."""
    return not is_muted(fcurve) and (bool(fcurve.modifiers) or fcurve.extrapolation != "CONSTANT")


def _has_implicit_inputs(data_block: ID) -> bool:
    """True if physics or a driver can make `data_block` depend on data that it does not reference."""
    if isinstance(data_block, Object) and (
        data_block.rigid_body
        or any(modifier.type in ("CLOTH", "SOFT_BODY") for modifier in data_block.modifiers)
    ):
        return True
    return any(
        (fcurve.driver.type == "SCRIPTED" and not fcurve.driver.is_simple_expression)
        or any(variable.type == "CONTEXT_PROP" for variable in fcurve.driver.variables)
        for fcurve in get_drivers(data_block)
    )


class Dependents:
    """The transitive closure of Blender's user map, which is built on first use."""

    @cached_property
    def _user_map(self) -> dict[ID, set[ID]]:
        return bpy.data.user_map()

    @cached_property
    def _implicit_dependents(self) -> set[ID]:
        return self._collect_users(filter(_has_implicit_inputs, {*bpy.data.objects, *get_animated_ids()}))

    def _collect_users(self, sources: Iterable[ID]) -> set[ID]:
        stack = list(sources)
        visited = set(stack)
        while stack:
            users = self._user_map.get(stack.pop(), set()) - visited
            visited |= users
            stack += users
        return visited

    def find_affected(self, sources: Iterable[ID]) -> set[ID]:
        """Return `sources` and every data-block that can change when one of them does."""
        return self._collect_users(sources) | self._implicit_dependents
