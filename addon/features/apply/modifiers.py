"""Modifier analysis: referenced data-blocks, time dependence, and axis permutation for Mirror and Array."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from bpy.types import ID, Object

from ...blender.fcurves import get_drivers, get_playing_fcurves
from ...core.arrays import Array
from .linear_maps import is_axis_aligned, is_orthogonal

ModifierSetting = tuple[Any, str, list[Any]]
"""A (modifier, property name, value) triple."""

ROTATION_INVARIANT_MODIFIERS = {
    "ARMATURE",
    "BEVEL",
    "COLLISION",
    "CORRECTIVE_SMOOTH",
    "DECIMATE",
    "EDGE_SPLIT",
    "MASK",
    "MULTIRES",
    "SOLIDIFY",
    "SUBSURF",
    "TRIANGULATE",
    "VERTEX_WEIGHT_EDIT",
    "VERTEX_WEIGHT_MIX",
    "WEIGHTED_NORMAL",
    "WELD",
    "WIREFRAME",
}
_AFFINE_INVARIANT_MODIFIERS = {"ARMATURE", "SUBSURF"}

_MIRROR_FLAG_PROPERTIES = ("use_axis", "use_bisect_axis", "use_bisect_flip_axis")
_OBJECT_PROPERTIES = ("mirror_object", "offset_object", "start_cap", "end_cap", "curve")
_CONTEXT_DEPENDENT_NODE_TYPES = {
    "GeometryNodeBake",
    "GeometryNodeInputSceneTime",
    "GeometryNodeIsViewport",
    "GeometryNodeSimulationOutput",
}


def get_invariant_modifier_types(data_transform: Array) -> set[str]:
    """Return the modifier types that commute with the 3×3 `data_transform`."""
    return ROTATION_INVARIANT_MODIFIERS if is_orthogonal(data_transform) else _AFFINE_INVARIANT_MODIFIERS


def _collect_node_trees(modifier: Any) -> list[Any]:
    """Return the node tree of `modifier` and all nested groups, or an empty list if it has none."""
    trees = [modifier.node_group] if getattr(modifier, "node_group", None) else []
    for tree in trees:
        nested_trees = dict.fromkeys(getattr(node, "node_tree", None) for node in tree.nodes)
        trees += [nested_tree for nested_tree in nested_trees if nested_tree and nested_tree not in trees]
    return trees


def _get_node_input_values(modifier: Any) -> list[Any]:
    if not hasattr(modifier, "properties"):  # Before Blender 5.2, the inputs are custom properties.
        return list(modifier.values())
    if inputs := getattr(modifier.properties, "inputs", None):
        return [getattr(getattr(inputs, prop.identifier), "value", None) for prop in inputs.bl_rna.properties]
    return []


def find_referenced_data_blocks(modifier: Any) -> set[ID]:
    """Return the data-blocks that the settings or nodes of `modifier` refer to."""
    values = [
        getattr(modifier, prop.identifier) for prop in modifier.bl_rna.properties if prop.type == "POINTER"
    ]
    if modifier.type == "NODES":
        values += _get_node_input_values(modifier)
        nodes = [node for tree in _collect_node_trees(modifier) for node in tree.nodes]
        for node in nodes:
            sockets = [socket for socket in node.inputs if socket.type in ("OBJECT", "COLLECTION")]
            values += [socket.default_value for socket in sockets if not socket.is_linked]
            values += [getattr(node, name, None) for name in ("object", "collection")]
    elif modifier.type == "PARTICLE_SYSTEM":
        values.append(modifier.particle_system.settings.instance_collection)
    return {value for value in values if isinstance(value, ID)}


def find_referenced_objects(modifier: Any) -> list[Object]:
    """Return the objects that the settings or nodes of `modifier` refer to."""
    return [block for block in find_referenced_data_blocks(modifier) if isinstance(block, Object)]


def can_modifier_vary(modifier: Any, animated_paths: Collection[str]) -> bool:
    """Return True if `modifier` can give a different result on another frame or in a render.

    `animated_paths` are the keyframed or driven data paths of the modifier's object.
    """
    return any(path.startswith(modifier.path_from_id()) for path in animated_paths) or any(
        get_playing_fcurves(tree)
        or get_drivers(tree)
        or any(node.bl_idname in _CONTEXT_DEPENDENT_NODE_TYPES for node in tree.nodes)
        for tree in _collect_node_trees(modifier)
    )


def can_permute_axes(modifier: Any, data_transform: Array) -> bool:
    """Return True if permuting the axes of `modifier` provably compensates for `data_transform`.

    A modifier that refers to other objects can only be verified by a dry run.
    """
    has_object_reference = any(getattr(modifier, name, None) for name in _OBJECT_PROPERTIES)
    return (
        modifier.type in ("MIRROR", "ARRAY") and not has_object_reference and is_axis_aligned(data_transform)
    )


def iter_permuted_settings(obj: Object, data_transforms: Mapping[Object, Array]) -> Iterator[ModifierSetting]:
    """Yield the Mirror and Array settings of `obj` that compensate for `data_transforms`."""
    for modifier in obj.modifiers:
        if modifier.type not in ("MIRROR", "ARRAY"):
            continue
        data_transform = data_transforms.get(getattr(modifier, "mirror_object", None) or obj)
        if data_transform is None or not is_axis_aligned(data_transform):
            continue
        if modifier.type == "ARRAY":
            for name in ("relative_offset_displace", "constant_offset_displace"):
                yield modifier, name, (np.rint(data_transform) @ getattr(modifier, name)[:] + 0.0).tolist()
            continue
        source_axes = np.abs(data_transform).argmax(axis=1)
        use_axis, use_bisect, use_flip = (
            np.array(getattr(modifier, name)[:])[source_axes] for name in _MIRROR_FLAG_PROPERTIES
        )
        is_negated = data_transform.sum(axis=1) < 0
        new_flags = (use_axis, use_bisect, use_flip ^ (is_negated & use_bisect))
        for name, flags in zip(_MIRROR_FLAG_PROPERTIES, new_flags, strict=True):
            yield modifier, name, flags.tolist()
