"""Rigid rotation of a model's roots about one pivot, in every action that can play on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...blender import channels, transaction
from ...blender.depsgraph import find_unevaluated, update_view_layer
from ...blender.keyframe_edits import FCurveRewrite, KeyframeEditor
from ...blender.preconditions import check_editable, find_rotation_overrides, raise_on_failures
from ...blender.read import read_evaluated, require_rotation
from ...blender.reference_orientation import get_reference
from ...blender.spaces import get_local_scale, get_origin, get_parent_transform
from ...blender.targets import Target, include_descendants
from ...blender.unkeyed_values import evaluate_for_edit
from ...blender.write import AutoKeyMode, set_rotations
from ...core.arrays import Array
from .dependencies import find_constraint_children
from .keyframes import (
    TRANSFORM_PATH_PREFIXES,
    AnimationLookup,
    TransformAnimation,
    check_rewrites,
    create_animation_lookup,
)
from .linear_maps import affine_from_linear, is_orthogonal
from .rekeying import TransformRekeyer


@dataclass
class RigidRotation:
    """A rotation that `rotate_roots` performed, and where it is stored."""

    matrix: Array  # (3, 3), in world axes
    pivot: Array  # (3,), in world space
    editor: KeyframeEditor = field(default_factory=KeyframeEditor)
    # The roots that store the rotation in their delta rotation, because their keyframes cannot store it.
    delta_rotation_roots: list[Object] = field(default_factory=list)
    # The roots that store the rotation in their parent inverse, because their channels cannot store it.
    parent_inverse_roots: list[Object] = field(default_factory=list)
    path_action_names: list[str] = field(default_factory=list)  # actions whose location path was rotated


def _premultiply_parent_inverse(obj: Object, matrix: Array) -> None:
    """Left-multiply the parent inverse matrix of `obj` by the 4×4 `matrix`."""
    if reason := check_editable(obj):
        raise_on_failures([(obj, reason)], "rotated")
    parent_inverse = matrix @ np.array(obj.matrix_parent_inverse)
    transaction.set_properties(obj, matrix_parent_inverse=Matrix(parent_inverse.tolist()))


def _compute_parent_space_shear(root: Object, rotation: Array) -> Array | None:
    """Return the world `rotation` in the parent space of `root` if it has scale or shear there, else None.

    It includes scale or shear only under a non-uniformly scaled parent.
    """
    if not root.parent or root.parent_type == "VERTEX":
        return None
    parent_matrix = get_parent_transform(root, "world")[0]
    if np.linalg.matrix_rank(parent_matrix) < 3:
        return None
    local_transform: Array = np.linalg.solve(parent_matrix, rotation @ parent_matrix).astype(float)
    return None if is_orthogonal(local_transform) else local_transform


def _try_compensate_scale(animation: TransformAnimation, local_transform: Array) -> bool:
    """Set the object's scale so that `local_transform` reduces to a rotation. Return True on success."""
    root = animation.obj
    new_axes = local_transform @ channels.compute_basis_rotation(root)
    scale_factors = np.linalg.norm(new_axes, axis=0)
    if (
        any(path.startswith(TRANSFORM_PATH_PREFIXES) for path in animation.data_paths)
        or np.array(root.lock_scale).any()
        or not get_local_scale(root).all()
        or not is_orthogonal(new_axes / scale_factors)
    ):
        return False
    transaction.set_properties(root, scale=(scale_factors * root.scale[:]).tolist())
    return True


def _transform_via_parent_inverse(root: Object, world_transform: Array) -> None:
    """Apply the 4×4 `world_transform` to `root` through its parent inverse, which can store shear."""
    if overrides := find_rotation_overrides(root, "world"):
        raise_on_failures([(root, ", and ".join(overrides))], "rotated")
    if root.parent_type == "OBJECT":
        parent_matrix = np.array(root.parent.matrix_world, float)
    else:
        local_matrix = np.array(root.matrix_parent_inverse @ root.matrix_basis, float)
        parent_matrix = np.array(root.matrix_world, float) @ np.linalg.pinv(local_matrix)
    _premultiply_parent_inverse(root, np.linalg.pinv(parent_matrix) @ world_transform @ parent_matrix)


def _move_change_to_delta_rotation(animation: TransformAnimation, old_channels: Array) -> None:
    """Reset the rotation channels of `animation.obj` to `old_channels`, preserving its rotation.

    The difference is stored in the delta rotation, which the rotation keyframes do not override.
    """
    obj = animation.obj
    delta_path = f"delta_{channels.get_rotation_property(obj)}"
    if delta_path in animation.data_paths or not hasattr(obj, delta_path):
        cause = animation.check_constant_rotation() or "its keyframes are not editable"
        raise_on_failures([(obj, f"{cause}, and its Delta Rotation is animated or unavailable")], "rotated")
    old_rotation = channels.matrices_from_channels(obj.rotation_mode, old_channels)
    delta_rotation = channels.compute_basis_rotation(obj) @ old_rotation.T
    old_delta = np.array([getattr(obj, delta_path)[:]])
    new_delta = channels.find_nearest_channels(obj.rotation_mode, delta_rotation[np.newaxis], old_delta)[0]
    transaction.set_properties(obj, **{delta_path: new_delta.tolist()})
    channels.set_channels(obj, old_channels)


def _rewrite_actions(
    rekeyers: Sequence[TransformRekeyer],
    get_animation: AnimationLookup,
    has_shared_pivot: bool,
    result: RigidRotation,
) -> None:
    """Propagate the roots' new channels to all their actions, and record the edits in `result`."""
    rewrites: list[FCurveRewrite] = []
    for rekeyer in rekeyers:
        if rekeyer.compute_rotation_change() is None:
            continue
        if has_shared_pivot:
            path_rewrites = rekeyer.compute_path_rewrites_about_pivot()
        else:
            path_rewrites = rekeyer.compute_path_rewrites(include_location_only=True)
        rewrites += path_rewrites
        result.path_action_names += [
            rewrite.binding.action.name
            for rewrite in path_rewrites
            if rekeyer.constant_locations[rewrite.binding] is None
        ]
        rotation_rewrites = rekeyer.compute_rotation_rewrites()
        if rekeyer.animation.check_constant_rotation() or check_rewrites(rotation_rewrites, get_animation):
            _move_change_to_delta_rotation(rekeyer.animation, rekeyer.old_channels)
            result.delta_rotation_roots.append(rekeyer.obj)
        else:
            rewrites += rotation_rewrites
    raise_on_failures(check_rewrites(rewrites, get_animation), "rotated")
    result.editor.rewrite(rewrites)


def _can_auto_key(rekeyers: Sequence[TransformRekeyer], has_shared_pivot: bool) -> bool:
    """Return True if no existing keyframes will be rewritten and no action is shared with another object."""
    has_keyframes = any(
        rekeyer.animation.get_bindings(rekeyer.rotation_path)
        or (has_shared_pivot and rekeyer.constant_locations)
        for rekeyer in rekeyers
    )
    has_shared_action = any(
        rekeyer.animation.actions.check_unshared(binding)
        for rekeyer in rekeyers
        for binding in rekeyer.animation.bindings
    )
    return not (has_keyframes or has_shared_action)


def _get_rest_origin(animation: TransformAnimation) -> Array:
    """Return the world position of the object's origin at its rest location."""
    obj = animation.obj
    offset = animation.get_rest_location() - obj.location[:]
    if offset.any() and obj.parent_type != "VERTEX":
        offset = get_parent_transform(obj, "world")[0] @ offset
    rest_origin: Array = get_origin(obj) + offset
    return rest_origin


def rotate_roots(
    model_roots: Sequence[Object], helpers: Sequence[Object], target_rotation: Array, auto_key: bool = False
) -> RigidRotation:
    """Rotate `model_roots` and `helpers` rigidly about the mean of the rest origins of `model_roots`.

    Args:
        model_roots: The roots of the model, with the reference root first.
        helpers: Further roots to rotate, which do not affect the pivot.
        target_rotation: The new reference orientation of `model_roots[0]`, with shape (3, 3).
        auto_key: Insert keyframes if auto-keying is enabled and no existing keyframes are rewritten.

    Raises:
        RotationError: If a root or one of its actions cannot store the rotation.
    """
    roots = [*model_roots, *helpers]
    has_shared_pivot = len(roots) > 1
    get_animation = create_animation_lookup()
    with evaluate_for_edit(find_unevaluated(roots)):
        decompositions = read_evaluated(roots, "world", "blender")
        old_rotations = {
            root: require_rotation(root, decompositions[index]).matrix for index, root in enumerate(roots)
        }
        reference = get_reference(model_roots[0])
        rotation = reference.parent_motion @ target_rotation @ reference.rotation.T
        constraint_children = find_constraint_children(roots, get_animation)
        independent_roots = [root for root in roots if root not in constraint_children]
        pivot_roots = [root for root in model_roots if root not in constraint_children] or model_roots
        pivot = np.mean([_get_rest_origin(get_animation(root)) for root in pivot_roots], axis=0)
        result = RigidRotation(rotation, pivot)

        new_origins: dict[Target, Array] = {
            root: pivot + rotation @ (get_origin(root) - pivot) for root in independent_roots
        }
        for root in independent_roots:
            shear = _compute_parent_space_shear(root, rotation)
            if shear is not None and not _try_compensate_scale(get_animation(root), shear):
                _transform_via_parent_inverse(root, affine_from_linear(rotation, pivot))
                result.parent_inverse_roots.append(root)
                del new_origins[root]

        channel_roots = [root for root in roots if root in new_origins]
        rekeyers = [
            TransformRekeyer(get_animation(root)) for root in channel_roots if get_animation(root).data_paths
        ]
        new_rotations = np.array([rotation @ old_rotations[root] for root in channel_roots])
        if channel_roots:  # Remove rounding errors, so that 90° rotations are exact.
            new_rotations[np.abs(new_rotations - target_rotation).max(axis=(1, 2)) < 1e-9] = target_rotation
        use_auto_key = auto_key and _can_auto_key(rekeyers, has_shared_pivot)
        auto_key_mode: AutoKeyMode = "always" if use_auto_key else "never"
        origins = new_origins if has_shared_pivot else None
        set_rotations(channel_roots, new_rotations, "world", origins=origins, auto_key_mode=auto_key_mode)
        _rewrite_actions(rekeyers, get_animation, has_shared_pivot, result)

        for descendant in include_descendants(roots)[len(roots) :]:
            if descendant.parent_type == "VERTEX":  # A vertex parent passes on its position only.
                _premultiply_parent_inverse(descendant, affine_from_linear(rotation))
        update_view_layer()
    return result
