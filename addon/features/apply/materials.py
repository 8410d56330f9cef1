"""Detection of shader nodes whose output depends on the object's local axes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Material, Node, NodeSocket, NodeTree
from numpy.typing import ArrayLike

from ...blender.fcurves import get_drivers, get_playing_fcurves

AXIS_DEPENDENT_PROPERTY_PREFIXES = ("rotation_", "delta_", "matrix_", "scale", "dimensions", "bound_box")
"""Prefixes of the object properties that change when a rotation is applied."""

# Every other texture node uses Generated coordinates unless its Vector input is linked.
_NON_PROCEDURAL_TEXTURE_TYPES = (
    "TEX_COORD",
    "TEX_ENVIRONMENT",
    "TEX_IES",
    "TEX_IMAGE",
    "TEX_POINTDENSITY",
    "TEX_WHITE_NOISE",
)
_OBJECT_SPACE_ATTRIBUTES = {
    "position",
    "rest_position",
    "custom_normal",
    "generated",
    "undisplaced",
    "N",
    "tangent",
}

NodeFinder = Callable[[Material, bool, bool], Node | None]
"""The type of `find_axis_dependent_node`, which callers may wrap in a cache."""


class _ScopedSocket(NamedTuple):
    """A socket and its enclosing group nodes, outermost first."""

    socket: NodeSocket
    group_nodes: tuple[Any, ...]


def _find_matching_socket(sockets: Any, socket: NodeSocket) -> NodeSocket | None:
    return next((candidate for candidate in sockets if candidate.identifier == socket.identifier), None)


def _find_group_output(group_node: Any) -> Node | None:
    nodes = group_node.node_tree.nodes if group_node.node_tree else ()
    return next((node for node in nodes if node.type == "GROUP_OUTPUT" and node.is_active_output), None)


def _resolve_source(scoped_input: _ScopedSocket) -> _ScopedSocket:
    """Follow `scoped_input` upstream through reroutes, muted nodes and groups.

    Returns:
        The output socket that is linked to it, or else the unlinked input that supplies its value.
    """
    links = [link for link in scoped_input.socket.links if link.is_valid and not link.is_muted]
    if not links:
        return scoped_input
    node = links[0].from_node
    output = links[0].from_socket
    group_nodes = scoped_input.group_nodes
    if node.mute:
        upstream = next((link.from_socket for link in node.internal_links if link.to_socket == output), None)
    elif node.type == "REROUTE":
        upstream = node.inputs[0]
    elif node.type == "GROUP_INPUT" and group_nodes:
        upstream = _find_matching_socket(group_nodes[-1].inputs, output)
        group_nodes = group_nodes[:-1]
    elif hasattr(node, "node_tree") and (group_output := _find_group_output(node)):
        upstream = _find_matching_socket(group_output.inputs, output)
        group_nodes = (*group_nodes, node)
    else:
        return _ScopedSocket(output, group_nodes)
    return _resolve_source(_ScopedSocket(upstream, group_nodes)) if upstream else scoped_input


def _iter_used_outputs(tree: NodeTree) -> Iterator[_ScopedSocket]:
    """Yield each output socket of `tree` that contributes to a material output or an AOV."""
    output_nodes: list[Any] = [tree.get_output_node(engine) for engine in ("CYCLES", "EEVEE")]  # type: ignore[attr-defined]
    output_nodes += [node for node in tree.nodes if node.type == "OUTPUT_AOV"]
    pending = [_ScopedSocket(socket, ()) for node in output_nodes if node for socket in node.inputs]
    visited = set()
    while pending:
        source = _resolve_source(pending.pop())
        if source.socket.is_output and source not in visited:
            visited.add(source)
            yield source
            pending += [
                _ScopedSocket(socket, source.group_nodes)
                for socket in source.socket.node.inputs
                if socket.enabled
            ]


def _find_input_source(output: _ScopedSocket, *identifiers: str) -> _ScopedSocket | None:
    """Return the source of the first input of `output`'s node that has one of `identifiers`, or None."""
    sockets = [
        socket for socket in output.socket.node.inputs if socket.enabled and socket.identifier in identifiers
    ]
    return _resolve_source(_ScopedSocket(sockets[0], output.group_nodes)) if sockets else None


def _is_unlinked(source: _ScopedSocket | None) -> bool:
    return source is not None and not source.socket.is_output


def _can_differ_from(source: _ScopedSocket | None, neutral_value: ArrayLike) -> bool:
    """Return True if `source` exists and is linked, animated or unequal to `neutral_value`."""
    if source is None:
        return False
    socket: Any = source.socket
    if socket.is_output or not np.allclose(socket.default_value, neutral_value):
        return True
    fcurves = (*get_playing_fcurves(socket.id_data), *get_drivers(socket.id_data))
    return any(fcurve.data_path == socket.path_from_id("default_value") for fcurve in fcurves)


def _is_neutral_normal_map(output: _ScopedSocket) -> bool:
    """Return True if `output` belongs to a Normal Map node that has no effect.

    The FBX importer creates such nodes.
    """
    node: Any = output.socket.node
    if node.type != "NORMAL_MAP":
        return False
    if node.space == "TANGENT" and not _can_differ_from(
        _find_input_source(output, "Color"), (0.5, 0.5, 1, 1)
    ):
        return True
    return not _can_differ_from(_find_input_source(output, "Strength"), 0)


def _is_axis_dependent(output: _ScopedSocket, has_uvs: bool) -> bool:
    node: Any = output.socket.node
    identifier = output.socket.identifier
    match node.type:
        case "TEX_COORD":
            return identifier in ("Generated", "Normal") or (identifier == "Object" and not node.object)
        case "TEX_IMAGE":
            return bool(node.projection == "BOX")
        case "NEW_GEOMETRY":
            return identifier == "Tangent"
        case "TANGENT":
            return bool(node.direction_type == "RADIAL")
        case "VECT_TRANSFORM":
            return bool((node.convert_from == "OBJECT") != (node.convert_to == "OBJECT"))
        case "NORMAL_MAP" | "VECTOR_DISPLACEMENT":
            # Without a UV map, tangents are derived from Generated coordinates.
            return node.space in ("OBJECT", "BLENDER_OBJECT") or (node.space == "TANGENT" and not has_uvs)
        case "ATTRIBUTE" if node.attribute_type == "GEOMETRY":
            return node.attribute_name in _OBJECT_SPACE_ATTRIBUTES
        case "ATTRIBUTE" if node.attribute_type != "VIEW_LAYER":
            return bool(node.attribute_name.startswith(AXIS_DEPENDENT_PROPERTY_PREFIXES))
        case "SCRIPT":
            return True
    if node.type.startswith("TEX_") and node.type not in _NON_PROCEDURAL_TEXTURE_TYPES:
        vector = _find_input_source(output, "Vector")  # Some Sky Texture types have no Vector input.
        return vector is None or _is_unlinked(vector)
    # The default tangent of an anisotropic shader is radial about the object's Z axis.
    anisotropy = _find_input_source(output, "Anisotropic", "Anisotropy")
    is_anisotropic = node.type == "BSDF_HAIR" or _can_differ_from(anisotropy, 0)
    return is_anisotropic and _is_unlinked(_find_input_source(output, "Tangent"))


def _is_scale_dependent(output: _ScopedSocket) -> bool:
    """Return True if the node of `output` works in object units, so that scaling the mesh changes it."""
    node: Any = output.socket.node
    return node.type in ("NORMAL_MAP", "DISPLACEMENT", "VECTOR_DISPLACEMENT") and "WORLD" not in node.space


def find_axis_dependent_node(material: Material, has_uvs: bool, is_scaled: bool) -> Node | None:
    """Return a node of `material` whose output would change if the mesh were transformed, or None.

    Args:
        material: The material to search.
        has_uvs: Whether the mesh has a UV map.
        is_scaled: Whether the transform scales or shears the mesh, besides rotating it.
    """
    if not material.node_tree or (bpy.app.version < (5, 0) and not material.use_nodes):
        return None
    for output in _iter_used_outputs(material.node_tree):
        if _is_neutral_normal_map(output):
            continue
        if _is_axis_dependent(output, has_uvs) or (is_scaled and _is_scale_dependent(output)):
            return output.socket.node
    return None


def has_uv_map(data: Any) -> bool:
    """Return True if `data` has UV coordinates. Curves and surfaces get them during evaluation."""
    return not isinstance(data, bpy.types.Mesh) or bool(data.uv_layers)
