"""The validate phase of Apply Rotation: static checks for changes that a dry run might not detect.

Each `iter_*_failures` function yields clauses that complete "The rotation of X cannot be applied: ...".
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import bpy
import numpy as np
from bpy.types import Object

from ...blender.actions import get_assigned_bindings
from ...blender.constant_fcurves import are_values_close
from ...blender.preconditions import check_editable, format_rejection
from ...blender.spaces import get_local_scale
from ...blender.targets import describe_target, get_active_constraints
from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ...core.polar import nearest_rotation
from .constraints import is_pose_copy
from .keyframes import TransformAnimation
from .linear_maps import is_orthogonal
from .materials import NodeFinder, has_uv_map
from .modifiers import can_modifier_vary, can_permute_axes, get_invariant_modifier_types
from .plan import ObjectChange, check_data_rotatable, find_instancer, is_exported_unrotated

SHEAR_REASON = "it has a non-uniform scale and is not axis-aligned"

_UNVERIFIABLE_MODIFIERS = {
    "CLOTH",
    "DYNAMIC_PAINT",
    "FLUID",
    "MESH_CACHE",
    "MESH_SEQUENCE_CACHE",
    "OCEAN",
    "PARTICLE_SYSTEM",
    "SOFT_BODY",
    "UV_PROJECT",
    "WAVE",
}


class ApplyRotationError(RotationError):
    """A rotation cannot be moved into the object data, although the objects themselves can be rotated."""


def raise_first_failure(failures: Iterable[tuple[Object, str]]) -> None:
    """Raise `ApplyRotationError` for the first (object, reason) in `failures`, if there is one."""
    for obj, reason in failures:
        message = f"The rotation of {describe_target(obj)} cannot be applied: {reason}."
        raise ApplyRotationError(format_rejection([message]))


def iter_root_failures(root: Object, animation: TransformAnimation) -> Iterator[str]:
    """Yield the reasons why the rotation of `root` cannot be cleared."""
    yield from filter(None, (check_data_rotatable(root), animation.check_constant_rotation()))
    if not (animation.has_uniform_scale or animation.has_constant_scale):
        yield "its scale is animated non-uniformly"
    has_uniform_scale_keyframes = animation.has_uniform_scale and animation.get_bindings("scale")
    if not (get_local_scale(root).all() or has_uniform_scale_keyframes):
        yield "it has a scale of zero"
    for constraint in root.constraints:
        yield f'its constraint "{constraint.name}" depends on its local axes'


def _iter_material_failures(obj: Object, data_transform: Array, find_node: NodeFinder) -> Iterator[str]:
    materials = [slot.material for slot in obj.material_slots]
    if hasattr(obj.data, "materials"):
        materials += [view_layer.material_override for view_layer in bpy.context.scene.view_layers]
    has_uvs = has_uv_map(obj.data)
    for material in filter(None, materials):
        if node := find_node(material, has_uvs, False):
            yield f'the node "{node.name}" of its material "{material.name}" depends on its local axes'
        elif not is_orthogonal(data_transform) and (node := find_node(material, has_uvs, True)):
            yield f'{SHEAR_REASON}, so the node "{node.name}" of its material "{material.name}" would change'


def _iter_modifier_failures(obj: Object, data_transform: Array, animated_paths: set[str]) -> Iterator[str]:
    for modifier in obj.modifiers:
        if modifier.type in get_invariant_modifier_types(data_transform):
            continue
        is_render_only = modifier.show_render and not modifier.show_viewport
        if (
            modifier.type in _UNVERIFIABLE_MODIFIERS
            or can_modifier_vary(modifier, animated_paths)
            or (is_render_only and not can_permute_axes(modifier, data_transform))
        ):
            yield f'its modifier "{modifier.name}" may depend on its local axes'


def _iter_bone_failures(armature: Object, animated_paths: set[str]) -> Iterator[str]:
    for bone in armature.pose.bones:
        if bone.parent or bone.bone.use_local_location:
            continue
        if any(bone.location[:]) or bone.path_from_id("location") in animated_paths:
            yield f'its bone "{bone.name}" has Local Location off, so it moves along the armature\'s axes'
    for bone in armature.pose.bones:
        for constraint in bone.constraints:
            if constraint.owner_space != "POSE" or constraint.type == "IK":
                continue
            is_animated = any(path.startswith(constraint.path_from_id()) for path in animated_paths)
            if (is_animated or constraint in get_active_constraints(bone)) and not is_pose_copy(constraint):
                yield f'the constraint "{constraint.name}" of its bone "{bone.name}" uses Pose Space'


def iter_change_failures(
    change: ObjectChange, animation: TransformAnimation, find_node: NodeFinder
) -> Iterator[str]:
    """Yield the reasons why `change` cannot be made, or would alter the object's appearance."""
    obj = change.obj
    if reason := check_editable(obj):
        yield reason
    if change.data_transform is None:
        return
    if obj.data and (obj.data.library or obj.data.override_library):
        yield "its data is linked from a library"
    if obj.mode not in ("OBJECT", "POSE"):
        yield f"expected Object Mode or Pose Mode, got {obj.mode}"
    if obj.rigid_body:
        yield "its rigid body collision shape depends on its local axes"
    if any(
        path.startswith(("vertices", "splines"))
        for binding in get_assigned_bindings(obj.data)
        for path in binding.fcurves_by_path
    ):
        yield "its vertices or control points have keyframes"
    yield from _iter_modifier_failures(obj, change.data_transform, animation.data_paths)
    yield from _iter_material_failures(obj, change.data_transform, find_node)
    if instancer := find_instancer(obj):
        yield f'its parent "{instancer.name}" creates instances that depend on its local axes'
    if obj.pose:
        if not is_orthogonal(change.data_transform):
            yield f"{SHEAR_REASON}, and bones cannot be sheared"
        yield from _iter_bone_failures(obj, animation.data_paths)


def iter_fbx_failures(change: ObjectChange, animation: TransformAnimation) -> Iterator[str]:
    """Yield a reason if `change` gives an unrotated child a rotation in an exported FBX file.

    If the data of a child is not transformed, its own transform must compensate for its parent's rotation.
    """
    obj = change.obj
    if change.parent_inverse is None or change.rotation is not None or change.data_transform is not None:
        return
    old_rotation = nearest_rotation(np.array(obj.matrix_parent_inverse))
    if are_values_close(nearest_rotation(change.parent_inverse), old_rotation):
        return
    if not is_exported_unrotated(obj, animation):
        return
    suggestion = "Clear its parent, or disable For FBX"
    if obj.instance_type == "COLLECTION" and obj.instance_collection:
        cause = f'it is an instance of the collection "{obj.instance_collection.name}"'
        suggestion = (
            "Use Object > Apply > Make Instances Real with Parent, "
            "then Object > Relations > Make Single User > Object & Data"
        )
    else:
        cause = (
            check_data_rotatable(obj)
            or animation.check_constant_rotation()
            or "its local axes must be preserved"
        )
        if obj.type in ("FONT", "CURVE", "META"):
            suggestion = "Use Object > Convert > Mesh first"
    yield f"{cause}, and For FBX would change its exported rotation from zero. {suggestion}"


def find_external_data_users(
    hierarchy: Sequence[Object], transformed_objects: Iterable[Object], ignored_objects: Collection[Object]
) -> list[tuple[Object, str]]:
    """Return (object, reason) for each user of the data of `transformed_objects` outside `hierarchy`."""
    objects_by_data = {obj.data: obj for obj in transformed_objects if obj.data}
    allowed_users = {*hierarchy, *ignored_objects}
    return [
        (objects_by_data[obj.data], f'"{obj.name}", outside the model, shares its data')
        for obj in bpy.data.objects
        if obj.data in objects_by_data and obj not in allowed_users and obj.users
    ]
