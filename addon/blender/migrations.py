"""Support for data that earlier releases stored in .blend files.

| Releases    | Difference from the current format                                           |
| ----------- | ---------------------------------------------------------------------------- |
| 0.2.0       | The stored view includes two viewport settings, and lacks the side view flag |
| Up to 0.3.0 | Galleries and path curves have no ownership list, and many objects no role   |
| Up to 0.4.0 | Generated data-blocks have no recorded state                                 |
| 0.4.0       | Import metadata is stored on the object, without checksums                   |

Files are not upgraded on load. Callers fall back to these functions when the current data is absent.
"""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Camera, Collection, Curve, Image, Light, Material, Mesh, Object, TextCurve
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.orientations import ORIENTATION_NAMES, get_orientation_matrix
from . import transaction
from .block_state import StateReader, has_record
from .custom_properties import (
    GALLERY_ROLE_KEY,
    IMPORT_METADATA_KEY,
    LEGACY_STATE_KEY,
    ORIENTATION_KEY,
    ORIGINAL_KEY,
    OTHER_ROOTS_KEY,
    PATH_NAME_KEY,
    PATH_TARGET_KEY,
    Role,
    get_stored_role,
    is_cell,
)
from .depsgraph import read_property_array
from .fcurves import get_fcurves

# Stored views (0.2.0)

_STRUCTS_BY_VIEWPORT_SETTING = {"show_object_outline": "shading", "show_relationship_lines": "overlay"}


def upgrade_stored_view(view: Mapping[str, Any]) -> dict[str, Any]:
    """Return `view` with a default for the side view flag, which 0.2.0 did not store.

    True is a safe default, because Blender ignores it unless the view is axis-aligned.
    """
    return {"is_orthographic_side_view": True, **view}


def restore_legacy_viewport_settings(space: Any, view: Mapping[str, Any]) -> None:
    """Restore the settings of the 3D View `space` that 0.2.0 disabled and stored in `view`."""
    for setting, struct_name in _STRUCTS_BY_VIEWPORT_SETTING.items():
        if setting in view:
            setattr(getattr(space, struct_name), setting, view[setting])


# Galleries without an ownership list (up to 0.3.0)
#
# These releases filled each collection in a fixed order, and Blender appends new objects. The generated
# objects are therefore the longest prefix that is in creation order, and the user's objects follow it.

_NAMES_IN_CREATION_ORDER = (
    *(f"Label {name}" for name in ORIENTATION_NAMES),
    *(f"Column {number}" for number in range(1, 5)),
    *(f"Row {number}" for number in range(1, 7)),
    *("Title", "Convention"),
    *(f"Axis {name}" for name in ORIENTATION_NAMES),
)
_ROLES_IN_CREATION_ORDER = (
    ("board", "EMPTY"),
    ("handle", "EMPTY"),
    ("camera", "CAMERA"),
    ("stage", "LIGHT"),
    ("stage", "MESH"),
)
_MAX_SCANNED_OBJECTS = 1000


def get_base_name(block: Object | Collection) -> str:
    """Return the name of `block` without a numeric suffix such as ".001"."""
    return re.sub(r"\.\d+$", "", block.name)


def _has_only_materials(obj: Object, *parts: str) -> bool:
    """Return True if `obj` has materials, and each is the gallery material of one of `parts`."""
    prefixes = tuple(f"Gallery {part}" for part in parts)
    names = [material.name for material in getattr(obj.data, "materials", ()) if material]
    return bool(names) and all(name.startswith(prefixes) for name in names)


def infer_legacy_role(obj: Object) -> Role | None:
    """Return "label", "arrow" or "copy" if `obj` is such an object without a stored role, or else None."""
    if obj.type == "FONT" and _has_only_materials(obj, "Name", "Numbers", "Heading"):
        return "label"
    if obj.type == "MESH" and _has_only_materials(obj, "Axis"):
        return "arrow"
    parent = obj.parent
    if parent and is_cell(parent) and parent.type == "EMPTY" and not parent.instance_collection:
        return "copy" if obj.name.startswith(parent[ORIENTATION_KEY]) else None
    return None


def _get_creation_index(obj: Object) -> int | None:
    """Return the index of `obj` in its collection's creation order. The copies in one cell share an index."""
    role = obj.get(GALLERY_ROLE_KEY) or infer_legacy_role(obj)
    if is_cell(obj):
        # A cell that also stores its role is from 0.4.0 or later.
        return None if role == "cell" else ORIENTATION_NAMES.index(obj[ORIENTATION_KEY])
    if role in ("copy", "bones") and obj.parent and is_cell(obj.parent):
        return ORIENTATION_NAMES.index(obj.parent[ORIENTATION_KEY])
    if role in ("label", "arrow") and get_base_name(obj) in _NAMES_IN_CREATION_ORDER:
        return _NAMES_IN_CREATION_ORDER.index(get_base_name(obj))
    if (role, obj.type) in _ROLES_IN_CREATION_ORDER:
        return _ROLES_IN_CREATION_ORDER.index((role, obj.type))
    return None


def _take_generated_prefix(objects: Iterable[Object]) -> list[Object]:
    """Return the leading `objects` that are in creation order, excluding duplicates."""
    groups: list[list[Object]] = []
    previous_index = -1
    for index, group in groupby(objects, _get_creation_index):
        if index is None:
            continue
        if index <= previous_index:
            break
        groups.append(list(group))
        previous_index = index
    # All groups were created with the same size. Only the last can gain duplicates and remain in order.
    group_size = max((len(group) for group in groups[:-1]), default=1)
    generated_objects = [obj for group in groups for obj in group[:group_size]]
    # A duplicate of a deleted last object is also in order, but it has a higher numeric suffix.
    if group_size == 1 and len(generated_objects) > 2:
        previous_suffix, last_suffix = (
            obj.name.removeprefix(get_base_name(obj)) for obj in generated_objects[-2:]
        )
        if last_suffix > previous_suffix:
            generated_objects.pop()
    return generated_objects


def find_legacy_members(gallery: Collection) -> list[Object | Collection]:
    """Return the objects and child collections that a release up to 0.3.0 generated for `gallery`."""
    members: list[Object | Collection] = [*_take_generated_prefix(filter(is_cell, gallery.objects))]
    for child in gallery.children:
        if re.search(r" (Labels|Axes|Models|Handle|Camera)$", get_base_name(child)):
            members += [child, *_take_generated_prefix(child.objects)]
    return members


def is_legacy_gallery(collection: Collection) -> bool:
    """Return True if `collection` is a gallery from a release up to 0.3.0. It runs on every redraw."""
    has_default_name = get_base_name(collection) == "Orientations"
    if not (has_default_name or any(map(is_cell, collection.objects[:2]))):
        return False
    # Select All and Delete removes the cells, but not the unselectable labels, arrows and board.
    first_objects = [child.objects[0] for child in collection.children if child.objects]
    if any(infer_legacy_role(obj) or obj.get(GALLERY_ROLE_KEY) == "board" for obj in first_objects):
        return any(isinstance(member, Collection) for member in find_legacy_members(collection))
    # Without those objects, the cells could be duplicates in a user's collection.
    cells = _take_generated_prefix(filter(is_cell, collection.objects[:_MAX_SCANNED_OBJECTS]))
    if has_default_name:
        return bool(cells)
    return sum(cell.name in ORIENTATION_NAMES for cell in cells) > len(ORIENTATION_NAMES) // 2


def get_legacy_other_roots(cell: Object) -> list[Any]:
    """Return the pointers to a model's other roots, which releases up to 0.3.0 stored on each `cell`."""
    return list(cell.get(OTHER_ROOTS_KEY, {}).values())


# Data-blocks without a recorded state (up to 0.4.0)
#
# Each data-block is compared with a temporary reference. Properties that depended on options that were not
# stored, such as an object's location, cannot be compared.

_Color = tuple[float, float, float]

_GENERATED_KEYS = {ORIENTATION_KEY, ORIGINAL_KEY, OTHER_ROOTS_KEY, GALLERY_ROLE_KEY, PATH_TARGET_KEY}
_TRANSFORM_PATHS = (
    "location",
    "rotation_euler",
    "rotation_quaternion",
    "rotation_axis_angle",
    "rotation_mode",
)
_PATHS_WITH_CHANGED_DEFAULTS = ("fill_solver", "fill_rule", "nodes[BSDF_PRINCIPLED].Subsurface Scale")
"""Properties whose value in a file from Blender 4 differs from their default in Blender 5."""
_COLORS_BEFORE_0_3 = {"Numbers": (0.55, 0.62, 0.72)}
_IGNORED_PATHS_BY_ROLE = {
    "cell": ("empty_display_size", "instance_type", "instance_collection", "fcurves"),
    "label": ("visible_shadow",),
    "arrow": ("visible_shadow",),
    "stage": ("visible_shadow", "visible_diffuse"),
    "handle": ("empty_display", "show_name", "lock_rotation", "scale"),
    "board": ("empty_display", "empty_image_side", "image_user", "data"),
    None: ("color", "show_in_front"),  # A path curve has no role.
}
_IGNORED_TEXT_PATHS = (
    *("offset", "size", "space_", "resolution_u", "align_"),
    *("font", "materials", "body_format.material"),
)
_IGNORED_CURVE_PATHS = (
    "bevel_depth",
    "bevel_resolution",
    "materials",
    "splines[0].points",
    "splines[0].order",
)


@dataclass(frozen=True)
class GalleryReferences:
    """The generated content of a gallery, which the gallery feature supplies for comparison.

    Attributes:
        colors: The linear RGB color of each gallery material, by part name.
        create_material: Creates the material for a part name and a color.
        create_mesh: Recreates the mesh of an object from its role and its local extent, shape (3,).
            Returns None for a mesh that was derived from a user's model.
        is_generated_text: Tests whether a release could have written a label's text.
        has_generated_keyframes: Tests whether the action of an object is unmodified.
    """

    colors: Mapping[str, _Color]
    create_material: Callable[[str, _Color], Material]
    create_mesh: Callable[[Object, list[float]], Mesh | None]
    is_generated_text: Callable[[str], bool]
    has_generated_keyframes: Callable[[Object, StateReader], bool]


def matches_legacy_keyframes(cell: Object, candidates: Iterable[Array] | None) -> bool:
    """Return True if the quaternion F-curves of `cell` equal a generated animation.

    Args:
        cell: An object with four F-curves that have the same keyframe count, n.
        candidates: The animations that a release could have generated, each of shape (n, 4). With None,
            only the frames and the F-curve settings are checked.
    """
    fcurves = get_fcurves(cell)
    for fcurve in fcurves:
        if fcurve.modifiers or fcurve.mute or fcurve.extrapolation != "CONSTANT":
            return False
        if any(
            point.interpolation != "LINEAR" or point.type != "KEYFRAME" for point in fcurve.keyframe_points
        ):
            return False
    points = np.array([[point.co[:] for point in fcurve.keyframe_points] for fcurve in fcurves])
    frames, quaternions = points[..., 0], points[..., 1].T
    if not np.allclose(frames - frames[0, 0], np.arange(len(quaternions))):
        return False
    return candidates is None or any(np.allclose(quaternions, expected, atol=1e-5) for expected in candidates)


def _resolve_role(obj: Object) -> Role | None:
    return get_stored_role(obj) or infer_legacy_role(obj)


def _read_positions(data: Any) -> NDArray[Any]:
    """Return the flattened vertex or control point coordinates of `data`, as float32."""
    if isinstance(data, Mesh):
        return read_property_array(data.vertices, "co", np.float32, 3)
    arrays = [np.empty(0, np.float32)]
    for spline in getattr(data, "splines", ()):
        arrays.append(read_property_array(spline.points, "co", np.float32, 4))
        arrays.append(read_property_array(spline.bezier_points, "co", np.float32, 3))
    return np.concatenate(arrays)


class _ReferenceComparator:
    """Compares data-blocks with references that it creates. Use it only inside a dry run."""

    def __init__(self, references: GalleryReferences | None) -> None:
        self._references = references
        self._reader = StateReader()

    def find_modified_blocks(self, objects: list[Object]) -> set[ID]:
        """Return those of `objects`, their data and their materials that were modified."""
        modified_blocks = self._find_modified_copies([obj for obj in objects if _resolve_role(obj) == "copy"])
        visited = set[ID]()
        for obj in objects:
            role, summary = _resolve_role(obj), obj.get(LEGACY_STATE_KEY)
            if summary and len(obj.modifiers) + len(obj.constraints) > summary["stack"]:
                modified_blocks.add(obj)
            if role == "copy":
                continue
            if self._is_object_modified(obj):
                modified_blocks.add(obj)
            if obj.data is None or obj.data in visited:
                continue
            visited.add(obj.data)
            checksum = f"{zlib.crc32(_read_positions(obj.data).tobytes()):08x}"
            if (summary and summary["checksum"] not in ("", checksum)) or self._is_data_modified(obj):
                modified_blocks.add(obj.data)
            if role == "bones":  # Its materials can be the model's.
                continue
            for material in getattr(obj.data, "materials", ()):
                if material and material not in visited and not has_record(material):
                    visited.add(material)
                    if self._is_material_modified(material, obj):
                        modified_blocks.add(material)
        return modified_blocks

    def _find_modified_copies(self, copies: list[Object]) -> set[ID]:
        """Return the objects in `copies` that the user modified.

        Releases up to 0.3.0 created 24 identical copies of each model part, so a copy whose state matches no
        other copy was edited.
        """
        signatures = {}
        for obj in copies:
            state = self._reader.read_state(obj, borrows_data=True)
            compared_items = [item for item in state.items() if item[0] not in _TRANSFORM_PATHS]
            signatures[obj] = obj.data, repr(compared_items)
        counts = Counter(signatures.values())
        return {
            obj
            for obj in copies
            if obj.animation_data
            or obj.use_fake_user
            or (not obj.get(LEGACY_STATE_KEY) and counts[signatures[obj]] == 1)
        }

    def _has_differences(self, block: ID, reference: ID, *ignored_prefixes: str) -> bool:
        """Return True if a property of `block` differs from that of `reference`.

        Property paths that start with one of `ignored_prefixes` are not compared.
        """
        actual = self._reader.read_state(block)
        expected = self._reader.read_state(reference)
        custom_keys = {key for key, _ in actual.pop("custom_properties")}
        prefixes = (*ignored_prefixes, *_PATHS_WITH_CHANGED_DEFAULTS)
        return bool(custom_keys - _GENERATED_KEYS) or any(
            value != expected.get(path, value) and not path.startswith(prefixes)
            for path, value in actual.items()
        )

    def _get_part_name(self, material: Material | None) -> str | None:
        """Return "Nose" for a `material` named "Gallery Nose", and so on. Return None for other materials."""
        match = re.fullmatch(r"Gallery (\w+)(\.\d+)?", material.name) if material else None
        return match[1] if match and self._references and match[1] in self._references.colors else None

    def _is_object_modified(self, obj: Object) -> bool:
        if obj.vertex_groups:  # They are stored in the mesh, so the reference would have them too.
            return True
        if get_fcurves(obj):
            if not (self._references and self._references.has_generated_keyframes(obj, self._reader)):
                return True
        elif is_cell(obj):
            expected = get_orientation_matrix(obj[ORIENTATION_KEY])
            if not np.allclose(np.array(obj.matrix_basis)[:3, :3], expected, atol=1e-5):
                return True
        reference = bpy.data.objects.new("Reference", None if obj.type == "EMPTY" else obj.data)
        ignored_paths = _IGNORED_PATHS_BY_ROLE.get(_resolve_role(obj), ())
        return self._has_differences(obj, reference, *_TRANSFORM_PATHS, *ignored_paths)

    def _is_data_modified(self, obj: Object) -> bool:
        data: Any = obj.data
        reference: Any
        if isinstance(data, Mesh):
            return self._is_mesh_modified(data, obj)
        if isinstance(data, TextCurve):
            return self._is_text_modified(data)
        if isinstance(data, Curve):
            reference = bpy.data.curves.new("Reference", "CURVE")
            reference.dimensions = "3D"
            reference.splines.new("POLY")
            return self._has_differences(data, reference, *_IGNORED_CURVE_PATHS) or len(data.materials) > 1
        if isinstance(data, Camera):
            reference = bpy.data.cameras.new("Reference")
            reference.sensor_fit = "HORIZONTAL"
            reference.lens = 360
            return self._has_differences(data, reference, "clip_", "shift_")
        if isinstance(data, Light):
            reference = bpy.data.lights.new("Reference", "SUN")
            reference.energy = 2.3
            reference.use_shadow = False
            return self._has_differences(data, reference)
        return isinstance(data, Image) and (data.is_dirty or data.source != "GENERATED" or data.use_fake_user)

    def _is_mesh_modified(self, mesh: Mesh, obj: Object) -> bool:
        actual = _read_positions(mesh)
        extent = np.ptp(actual.reshape(-1, 3), axis=0).tolist() if len(actual) else [0, 0, 0]
        reference = self._references.create_mesh(obj, extent) if self._references else None
        if reference is None:
            return bool(mesh.shape_keys or mesh.animation_data or mesh.use_fake_user)
        expected = _read_positions(reference)
        if _resolve_role(obj) == "stage":  # The backdrop's plane and winding differ between releases.
            actual, expected = np.sort(actual), np.sort(expected)
        actual_parts = [self._get_part_name(material) for material in mesh.materials]
        expected_parts = [self._get_part_name(material) for material in reference.materials]
        return (
            self._has_differences(mesh, reference, "attributes[position]", "materials[")
            or actual_parts != expected_parts
            or not np.allclose(actual, expected, atol=1e-5 * np.abs(expected).max())
        )

    def _is_text_modified(self, text: TextCurve) -> bool:
        reference: Any = bpy.data.curves.new("Reference", "FONT")
        reference.body = text.body
        return (
            self._has_differences(text, reference, *_IGNORED_TEXT_PATHS)
            or not (self._references and self._references.is_generated_text(text.body))
            or not text.font.name.startswith(("Gallery", "Bfont"))
            or len(text.materials) != 2
            or not all(self._get_part_name(material) for material in text.materials)
        )

    def _is_material_modified(self, material: Material, obj: Object) -> bool:
        references = self._references
        if references and (part := self._get_part_name(material)):
            colors = {references.colors[part], _COLORS_BEFORE_0_3.get(part, references.colors[part])}
            return all(
                self._has_differences(material, references.create_material(part, color)) for color in colors
            )
        return self._has_differences(material, _create_legacy_path_material(obj))


def _create_legacy_path_material(path: Object) -> Material:
    """Create the material that 0.4.0 gave to the path curve object `path`."""
    material = bpy.data.materials.new("Reference")
    material.diffuse_color = path.color
    if material.node_tree is None:
        material.use_nodes = True
    for node in material.node_tree.nodes:
        if node.type == "BSDF_PRINCIPLED":
            socket: Any = node.inputs["Base Color"]
            socket.default_value = path.color
    return material


def find_modified_legacy_blocks(objects: list[Object], references: GalleryReferences | None) -> set[ID]:
    """Return those of `objects`, their data and their materials that differ from what a release generated.

    `references` is required if `objects` belong to a gallery, and is None for path curves.
    """
    return transaction.dry_run(lambda: _ReferenceComparator(references).find_modified_blocks(objects))


# Imported trajectories (0.3.0 and 0.4.0)

_MIN_COINCIDENT_FRAMES = 8  # Fewer keyframes than this can lie on imported frames by chance.


def find_legacy_path_curves(label: str) -> list[Object]:
    """Return the path curve that 0.3.0 created for the target named `label`, as a list of 0 or 1 objects.

    It has no ownership record, so it must be the only path for `label` and must have its original name.
    """
    paths = [obj for obj in bpy.data.objects if obj.get(PATH_TARGET_KEY) == label]
    if len(paths) != 1:
        return []
    path = paths[0]
    is_legacy_path = path.type == "CURVE" and path.get(PATH_NAME_KEY) is None
    return paths if is_legacy_path and path.name == f"{label} Path" else []


def get_legacy_import_entries(obj: Object) -> Any:
    """Return the import metadata that 0.4.0 stored on `obj`, by bone name or "". It can be empty."""
    entries = obj.get(IMPORT_METADATA_KEY)
    return entries if hasattr(entries, "get") else {}


def remove_legacy_import_entry(obj: Object, name: str) -> None:
    """Delete the entry `name` that 0.4.0 stored on `obj`, and the custom property if it is then empty."""
    transaction.save_custom_property(obj, IMPORT_METADATA_KEY)
    del obj[IMPORT_METADATA_KEY][name]
    if not obj[IMPORT_METADATA_KEY]:
        del obj[IMPORT_METADATA_KEY]


def matches_legacy_import_frames(frames: Array, start_frame: float, imported_frames: Array | None) -> bool:
    """Return True if the keyframes at `frames` are consistent with import metadata from 0.4.0.

    That release stored no checksums, so the frames are the only evidence that the metadata is still valid.

    Args:
        frames: The frames of the current rotation keyframes, shape (n,).
        start_frame: The frame of the first imported row.
        imported_frames: The frames that the stored timestamps imply, shape (m,), or None if the import
            had no timestamps and placed one row on each frame.
    """
    if imported_frames is None:
        is_dense = len(frames) < 2 or np.median(np.diff(frames)) == 1
        return bool(is_dense and frames[0] >= start_frame)
    match_count = int(np.isin(frames.astype(np.float32), imported_frames.astype(np.float32)).sum())
    is_majority = 2 * match_count > min(len(frames), len(imported_frames))
    return (is_majority and match_count >= _MIN_COINCIDENT_FRAMES) or match_count == len(imported_frames)
