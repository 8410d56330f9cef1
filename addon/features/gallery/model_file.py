"""Loads a file's visible geometry for the `gallery` command, and discards everything else in the file.

The geometry is evaluated into new objects, so no modifier, constraint, driver or parent can retain a hidden
object. Materials, node groups and images are copied, which makes them local and drops library references.
"""

from pathlib import Path
from typing import Any

import bpy
from bpy.types import ID, Collection, Image, Material, Mesh, NodeTree, Object
from mathutils import Matrix

from ...blender import transaction
from ...blender.depsgraph import read_property_array
from ...blender.files import open_file
from .image_metadata import strip_metadata

_MESH_TYPES = {"MESH", "CURVE", "SURFACE", "FONT", "META"}
_COPIED_TYPES = {"CURVES", "POINTCLOUD", "VOLUME", "GPENCIL", "GREASEPENCIL"}


def set_relative_path(owner: Any, name: str, attribute: str = "filepath") -> None:
    """Set the path property `attribute` of `owner` to `//name`.

    Blender saves the whole string buffer, so the old path is overwritten first to keep it out of the file.
    """
    setattr(owner, attribute, "_" * 1023)
    setattr(owner, attribute, f"//{name}")


def _copy_geometry(obj: Any) -> ID | None:
    """Return a copy of the data of the evaluated `obj`, with only the materials that its faces use."""
    if obj.type in _COPIED_TYPES:
        data_copy: ID = obj.data.copy()
        return data_copy
    if obj.type not in _MESH_TYPES or not isinstance(
        obj.data, Mesh
    ):  # A curve's mesh is a separate instance.
        return None
    mesh = bpy.data.meshes.new_from_object(obj)
    slots = [slot.material and slot.material.original for slot in obj.material_slots]
    material_indices = read_property_array(mesh.polygons, "material_index", int)
    used_indices = set(material_indices.clip(0, max(len(slots) - 1, 0)).tolist())
    for index, material in enumerate(slots[: len(mesh.materials)]):
        mesh.materials[index] = material if index in used_indices else None
    return mesh


def _copy_visible_objects() -> list[tuple[Object, Matrix, str]]:
    """Return a tuple of a new object, its world matrix and its name for each visible geometry instance.

    If there is no visible geometry, return such a tuple for each visible armature instead.
    """
    depsgraph = bpy.context.evaluated_depsgraph_get()
    geometries: dict[Any, Any] = {}
    instances = []
    for instance in depsgraph.object_instances:
        obj = instance.object
        owner = (instance.parent if instance.is_instance else obj).original
        if instance.show_self and owner.visible_get() and not (owner.hide_render or obj.original.hide_render):
            key = obj.original, obj.data and obj.data.as_pointer()
            if key not in geometries:
                geometries[key] = _copy_geometry(obj)
            if geometries[key]:
                instances.append((obj.original, geometries[key], instance.matrix_world.copy()))
    copies = []
    for source, data, matrix in instances:
        copy = bpy.data.objects.new(source.name, data)
        copy.color = source.color
        copies.append((copy, matrix, source.name))
    armatures = [obj for obj in bpy.context.scene.objects if obj.pose and obj.visible_get()]
    return copies or [
        (_copy_posed_armature(armature), armature.matrix_world.copy(), armature.name)
        for armature in armatures
    ]


def _copy_posed_armature(armature: Any) -> Object:
    copy = bpy.data.objects.new(armature.name, armature.data.copy())
    bpy.context.scene.collection.objects.link(copy)
    bpy.context.view_layer.update()  # This creates the pose.
    for bone in armature.pose.bones:
        local_matrix = armature.convert_space(
            pose_bone=bone, matrix=bone.matrix, from_space="POSE", to_space="LOCAL"
        )
        copy.pose.bones[bone.name].matrix_basis = local_matrix
    return copy


def _clear_metadata(block: Any) -> None:
    """Remove the custom properties, animation data and asset data of `block`."""
    for key in list(block.keys()):
        del block[key]
    if getattr(block, "animation_data", None):
        block.animation_data_clear()
    if block.asset_data:
        block.asset_clear()


def _pack_image(image: Any, source: Any) -> None:
    """Embed the file of `source` in its copy `image`, without its directory or embedded metadata."""
    path = Path(bpy.path.abspath(source.filepath, library=source.library))
    if image.source == "FILE" and (image.packed_file or path.is_file()):
        content = strip_metadata(image.packed_file.data if image.packed_file else path.read_bytes())
        image.pack(data=content, data_len=len(content))
    elif image.source == "TILED" and not image.packed_file:
        image.filepath_raw = str(path)
        if any(Path(str(path).replace("<UDIM>", str(tile.number))).is_file() for tile in image.tiles):
            image.pack()
    name = source.filepath.replace("\\", "/").rpartition("/")[2]
    set_relative_path(image, name, "filepath_raw")
    for packed_file in image.packed_files:
        set_relative_path(packed_file, name)


def _remove_unused_nodes(tree: Any) -> None:
    """Remove the nodes of `tree` that do not contribute to an active output."""
    used_nodes = {node for node in tree.nodes if getattr(node, "is_active_output", False)}
    sources: dict[Any, list[Any]] = {}
    for link in tree.links:
        sources.setdefault(link.to_node, []).append(link.from_node)
    pending = list(used_nodes)
    while pending:
        inputs = sources.pop(pending.pop(), [])
        pending += inputs
        used_nodes.update(inputs)
    for node in [node for node in tree.nodes if node not in used_nodes and node.type != "GROUP_INPUT"]:
        tree.nodes.remove(node)


def _copy_shading(source: Any, copies: dict[ID, ID]) -> ID | None:
    """Return a local copy of `source` if it is a material, node group or image, and otherwise None.

    `copies` caches the copies by source, and is updated in place.
    """
    if not isinstance(source, Material | NodeTree | Image):
        return None
    if source not in copies:
        copy: Any = source.copy()
        copies[source] = copy
        _clear_metadata(copy)
        if isinstance(copy, Image):
            _pack_image(copy, source)
        elif tree := copy if isinstance(copy, NodeTree) else copy.node_tree:
            _clear_metadata(tree)
            _remove_unused_nodes(tree)
            for node in tree.nodes:
                for field in node.bl_rna.properties:
                    value = getattr(node, field.identifier)
                    if isinstance(value, ID) and not field.is_readonly:
                        setattr(node, field.identifier, _copy_shading(value, copies))
                    elif field.subtype == "FILE_PATH" and value:
                        set_relative_path(node, bpy.path.basename(value), field.identifier)
    return copies[source]


def _remove_blocks_except(retained: set[ID]) -> None:
    collection_names = [*transaction.DATA_COLLECTION_NAMES, "libraries"]
    bpy.data.batch_remove(
        [
            block
            for collection_name in collection_names
            for block in getattr(bpy.data, collection_name)
            if block not in retained
        ]
    )


def load_visible_model(path: Path) -> Object:
    """Open `path`, replace its contents by the visible geometry, and return the Empty that parents it."""
    open_file(path)
    objects = _copy_visible_objects()
    shading: dict[ID, ID] = {}
    data_blocks: set[Any] = {obj.data for obj, _, _ in objects}
    for data in data_blocks:
        _clear_metadata(data)
        for index, material in enumerate(getattr(data, "materials", ())):
            data.materials[index] = _copy_shading(material and material.original, shading)
        if getattr(data, "filepath", ""):
            set_relative_path(data, bpy.path.basename(data.filepath))
    scene = bpy.data.scenes.new("Gallery")
    scene.frame_current = bpy.context.scene.frame_current
    scene.render.fps = bpy.context.scene.render.fps
    collection: Collection = bpy.data.collections.new("Model")
    root = bpy.data.objects.new(path.stem, None)
    scene.collection.children.link(collection)
    collection.objects.link(root)
    for obj, matrix, _ in objects:
        collection.objects.link(obj)
        obj.parent = root
        obj.matrix_parent_inverse = matrix  # Unlike the transform channels, this can represent shear.
    for window in bpy.context.window_manager.windows:
        window.scene = scene
    for other_scene in set(bpy.data.scenes) - {scene}:
        bpy.data.scenes.remove(other_scene)
    names: dict[ID, str] = {obj: name for obj, _, name in objects}
    names |= {copy: source.name for source, copy in shading.items()}
    _remove_blocks_except({scene, collection, root, *data_blocks, *names})
    for block, name in names.items():
        block.name = name
    bpy.context.view_layer.update()
    return root
