"""Reads the editable state of a data-block by walking its RNA, and detects changes since it was recorded.

A record holds one checksum per property path. Only paths that both the record and the running Blender have
are compared, so a property that a Blender release adds or removes is not a change. Collection lengths and
null pointers have separate paths, so an added modifier or shape key is detected.
"""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from bpy.types import ID, Mesh, Object

from . import transaction
from .custom_properties import (
    GALLERY_ROLE_KEY,
    LEGACY_STATE_KEY,
    OWNED_BLOCKS_KEY,
    PATH_NAME_KEY,
    PREVIOUS_CAMERA_KEY,
    RECORDED_STATE_KEY,
)
from .depsgraph import read_property_array
from .fcurves import get_active_channelbags, get_fcurves

State = dict[str, Any]
"""Property values by path. Bulk arrays are stored as checksums."""

_IGNORED_PROPERTIES = {
    # Identity and runtime data.
    *("rna_type", "name", "original", "preview", "tag", "is_runtime_data", "use_extra_user", "library"),
    *("library_weak_reference", "override_library", "id_data", "point_cache", "motion_path"),
    # Selection, visibility and editor state. Names that start with "select" or "active" are ignored too.
    *("hide", "hide_select", "hide_viewport", "hide_render", "show_expanded", "edit_format", "lock"),
    *("animation_visualization", "paint_active_slot", "texture_paint_images", "texture_paint_slots"),
    *("color_mode", "group", "render_slots"),
    # Values that Blender derives from others.
    *("matrix_world", "matrix_local", "matrix_basis", "dimensions", "texspace_location", "texspace_size"),
    *("handle_left", "handle_right", "pixels", "internal_links", "eval_time"),
    # `ownership.find_referenced` and its callers evaluate parenting.
    *("parent", "matrix_parent_inverse"),
    # Blender 5 rewrites these when it opens a file from Blender 4.
    *("use_backface_culling_lightprobe_volume", "subsurface_method"),
    # Read separately, because their RNA differs between Blender releases.
    *("animation_data", "node_tree", "use_nodes", "material_slots"),
}
_IGNORED_BY_TYPE = {
    # `attributes` holds all of these, and reading the UV collections adds layers.
    "Mesh": {
        *("vertices", "edges", "loops", "polygons", "loop_triangles", "loop_triangle_polygons", "attributes"),
        *("vertex_normals", "polygon_normals", "corner_normals", "vertex_colors", "color_attributes"),
        *("uv_layers", "uv_layer_clone", "uv_layer_stencil"),
        *("uv_layer_clone_index", "uv_layer_stencil_index"),
    },
    # Blender 4.2 and 4.3 alias these to properties that EEVEE Next replaced.
    "Material": {"blend_method", "shadow_method"},
    "Image": {"filepath", "filepath_raw", "file_format", "resolution", "colorspace_settings"},
    # Blender assigns it automatically.
    "FCurve": {"color"},
}
_READ_ONLY_PROPERTIES = {"type", "is_dirty", "has_custom_normals"}
_BULK_COLLECTIONS = {"points", "bezier_points", "keyframe_points", "body_format"}
_BORROWED_PROPERTIES = {"pose", "vertex_groups"}
"""Object properties that change with the object's data."""
_EDITOR_ATTRIBUTES = (".select", ".hide", ".uv_select", ".vs.", ".es.")
_BOOKKEEPING_KEYS = {
    RECORDED_STATE_KEY,
    LEGACY_STATE_KEY,
    PATH_NAME_KEY,
    OWNED_BLOCKS_KEY,
    PREVIOUS_CAMERA_KEY,
    "cycles",
}
_DTYPES = {"FLOAT": np.float32, "INT": np.int32, "ENUM": np.int32, "BOOLEAN": np.bool_}


def _convert_to_builtin(value: Any) -> Any:
    """Return `value` as built-in types with a stable repr. A data-block pointer becomes None."""
    if isinstance(value, float):
        return value + 0.0  # This normalizes -0.0 to 0.0.
    if isinstance(value, str | bytes | int):
        return value
    if value is None or isinstance(value, ID):
        return None
    if isinstance(value, set):
        return sorted(value)
    if hasattr(value, "keys"):
        return sorted((key, _convert_to_builtin(item)) for key, item in value.items())
    return [_convert_to_builtin(item) for item in value]


class StateReader:
    """Reads data-block state. It caches RNA definitions, so use an instance for one operation only."""

    def __init__(self) -> None:
        self._properties: dict[str, list[tuple[str, str, int]]] = {}
        self._state: State = {}
        self._visited: set[tuple[int, str]] = set()
        self._borrows_data = False

    def read_state(self, block: Any, borrows_data: bool = False) -> State:
        """Return the property values of `block` by path.

        Set `borrows_data` for an object whose data belongs to the user. Pointers to data-blocks, and
        properties that change with the object's data, are then omitted.
        """
        self._state = {}
        self._visited = set()
        self._borrows_data = borrows_data
        self._read_struct(block, "")
        self._state["custom_properties"] = sorted(
            (key, _convert_to_builtin(value))
            for key, value in block.items()
            if key not in _BOOKKEEPING_KEYS and key not in block.bl_rna.properties
        )
        self._read_animation(block, "")
        if block.get(GALLERY_ROLE_KEY) == "handle":  # Moving or scaling a whole gallery is not an edit.
            self._state.update(location=None, scale=None)
        if isinstance(block, Object):
            slots = enumerate(block.material_slots)
            self._state["material_slots"] = [
                (index, _get_identity(slot.material)) for index, slot in slots if slot.link == "OBJECT"
            ]
        elif isinstance(block, Mesh):
            self._read_attributes(block)
        elif tree := getattr(block, "node_tree", None):
            self._read_nodes(tree)
        return self._state

    def _get_properties(self, struct: Any) -> list[tuple[str, str, int]]:
        """Return the identifier, type and array length of each compared property of `struct`."""
        type_name = struct.bl_rna.identifier
        if type_name not in self._properties:
            ignored_properties = _IGNORED_PROPERTIES | _IGNORED_BY_TYPE.get(type_name, set())
            self._properties[type_name] = [
                (field.identifier, field.type, getattr(field, "array_length", 0))
                for field in struct.bl_rna.properties
                if field.identifier not in ignored_properties
                and not field.identifier.startswith(("select", "active", "bl_"))
                and (
                    not field.is_readonly
                    or field.type in ("POINTER", "COLLECTION")
                    or field.identifier in _READ_ONLY_PROPERTIES
                )
            ]
        return self._properties[type_name]

    def _read_struct(self, struct: Any, prefix: str, ignored_properties: Iterable[str] = ()) -> None:
        key = struct.as_pointer(), struct.bl_rna.identifier
        if key in self._visited:
            return
        self._visited.add(key)
        for name, property_type, array_length in self._get_properties(struct):
            if name in ignored_properties or (self._borrows_data and name in _BORROWED_PROPERTIES):
                continue
            value = getattr(struct, name)
            path = prefix + name
            if property_type == "POINTER":
                self._read_pointer(value, path)
            elif property_type != "COLLECTION":
                self._state[path] = (
                    _convert_to_builtin(value) if array_length or property_type == "ENUM" else value
                )
            elif name in _BULK_COLLECTIONS:
                self._read_arrays(value, path)
            else:
                self._state[path] = len(value)
                for index, item in enumerate(value):
                    self._read_pointer(item, f"{path}[{index}]")

    def _read_pointer(self, value: Any, path: str) -> None:
        if isinstance(value, ID):
            if not self._borrows_data:
                self._state[path] = _get_identity(value)
        elif value is None:
            self._state[path] = None
        else:
            self._state[path] = True
            self._read_struct(value, f"{path}.")

    def _read_arrays(self, items: Any, path: str) -> None:
        self._state[path] = len(items)
        for name, property_type, array_length in self._get_properties(items[0]) if items else ():
            if property_type in _DTYPES:
                array = read_property_array(items, name, _DTYPES[property_type], array_length or 1)
                self._state[f"{path}.{name}"] = zlib.crc32(array.tobytes())

    def _read_attributes(self, mesh: Any) -> None:
        attributes = [item for item in mesh.attributes if not item.name.startswith(_EDITOR_ATTRIBUTES)]
        self._state["attributes"] = sorted(attribute.name for attribute in attributes)
        for attribute in attributes:
            self._read_arrays(attribute.data, f"attributes[{attribute.name}]")

    def _read_animation(self, block: Any, prefix: str) -> None:
        animation_data = getattr(block, "animation_data", None)
        fcurves = get_fcurves(block) if animation_data else []
        self._state[f"{prefix}drivers"] = len(animation_data.drivers) if animation_data else 0
        self._state[f"{prefix}nla_tracks"] = len(animation_data.nla_tracks) if animation_data else 0
        self._state[f"{prefix}fcurves"] = len(fcurves)
        self._state[f"{prefix}action"] = find_action_edits(block)
        for fcurve in fcurves:
            self._state.pop(prefix + fcurve.data_path, None)  # The value depends on the current frame.
            self._read_struct(fcurve, f"{prefix}fcurves[{fcurve.data_path}][{fcurve.array_index}].")

    def _read_nodes(self, tree: Any) -> None:
        """Add the nodes, links and animation of `tree` to the state.

        Nodes are keyed by type and sockets by identifier, because Blender translates their names, and their
        indices vary between releases.
        """
        self._read_animation(tree, "node_tree.")
        self._state["nodes"] = sorted((node.type, node.mute) for node in tree.nodes)
        self._state["links"] = sorted(
            (link.from_node.type, link.from_socket.identifier, link.to_node.type, link.to_socket.identifier)
            for link in tree.links
        )
        for node in tree.nodes:
            prefix = f"nodes[{node.type}]."
            self._read_struct(node, prefix, ignored_properties=node.bl_rna.base.properties.keys())
            for socket in node.inputs:
                if socket.enabled and hasattr(socket, "default_value"):
                    self._state[prefix + socket.identifier] = _convert_to_builtin(socket.default_value)


def find_action_edits(block: Any) -> list[str]:
    """Return the non-default settings of the action of `block`, excluding its F-curves and its name.

    The add-on creates an action with one slot, one channel group and default settings, so each returned
    name is a user edit. This needs no record, and therefore applies to files from all releases.
    """
    animation_data = getattr(block, "animation_data", None)
    if not (animation_data and animation_data.action):
        return []
    action = animation_data.action
    groups = [group for channelbag in get_active_channelbags(animation_data) for group in channelbag.groups]
    is_edited_by_setting = {
        "pose_markers": len(action.pose_markers) > 0,
        "use_frame_range": action.use_frame_range,
        "use_cyclic": action.use_cyclic,
        "use_fake_user": action.use_fake_user,
        "asset_data": action.asset_data is not None,
        "custom_properties": len(action.keys()) > 0,
        "slots": len(getattr(action, "slots", ())) > 1,
        "groups": len(groups) != 1 or groups[0].mute or groups[0].color_set != "DEFAULT",
        "action_blend_type": animation_data.action_blend_type != "REPLACE",
        "action_extrapolation": animation_data.action_extrapolation != "HOLD",
        "action_influence": animation_data.action_influence != 1,
    }
    return [setting for setting, is_edited in is_edited_by_setting.items() if is_edited]


def has_record(block: ID) -> bool:
    """Return True if `record_state` was called for `block`."""
    return block.get(RECORDED_STATE_KEY) is not None


def _get_identity(block: ID | None) -> str | None:
    """Return an identifier of `block` that does not change when it is renamed, or None for None.

    The identifier is "" if `block` is an object or has no recorded state.
    """
    if block is None:
        return None
    if isinstance(block, Object) or not has_record(block):
        return ""
    return str(block[RECORDED_STATE_KEY]["identity"])


def _compute_checksum(value: Any) -> int:
    """Return a CRC-32 of the repr of `value`, in the signed range that a custom property can store."""
    return zlib.crc32(repr(value).encode(errors="replace")) - (1 << 31)


def record_state(
    block: ID, reader: StateReader, borrows_data: bool = False, changed_paths: Iterable[str] = ()
) -> None:
    """Store checksums of the current state of `block` in its custom properties.

    `find_changed_paths` continues to report the paths in `changed_paths`. For `borrows_data`, see
    `StateReader.read_state`.
    """
    state = reader.read_state(block, borrows_data) | dict.fromkeys(changed_paths, NotImplemented)
    transaction.save_custom_property(block, RECORDED_STATE_KEY)
    block[RECORDED_STATE_KEY] = {
        "identity": _get_identity(block) or f"{_compute_checksum(block.name):x}",
        "borrows_data": borrows_data,
        "paths": [*map(_compute_checksum, state)],
        "values": [*map(_compute_checksum, state.values())],
    }


def find_changed_paths(block: ID, reader: StateReader) -> list[str]:
    """Return the property paths of `block` whose values differ from its record, which must exist."""
    record = block[RECORDED_STATE_KEY]
    expected = dict(zip(record["paths"].to_list(), record["values"].to_list(), strict=True))
    return [
        path
        for path, value in reader.read_state(block, record["borrows_data"]).items()
        if expected.get(_compute_checksum(path), checksum := _compute_checksum(value)) != checksum
    ]
