"""Updates an existing gallery for another convention, or removes it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Collection, Object, Scene

from ...blender import transaction
from ...blender.custom_properties import PREVIOUS_CAMERA_KEY
from ...blender.depsgraph import update_view_layer
from ...blender.fcurves import get_playing_fcurves
from ...blender.migrations import get_base_name
from ...blender.ownership import find_referenced, preserve_unmodified
from ...blender.roles import get_role
from ...core.conventions import get_convention
from ...core.orientations import cube_orientations
from .animation import animate_gallery, get_animation_start_time, get_step_captions, has_gallery_fcurves
from .arrows import align_arrow
from .labels import find_caption_convention, rewrite_labels
from .members import get_galleries, get_gallery_kind, get_member_blocks, get_members
from .references import GALLERY_REFERENCES


def get_label_convention(gallery: Collection) -> str | None:
    """Return the identifier of the convention in the caption of `gallery`, or None if it has no caption."""
    return find_caption_convention(get_members(gallery, "label"))


@transaction.atomic
def update_gallery_labels(scene: Scene, convention_id: str) -> None:
    """Update the labels, arrows and animation of each table in `scene` for the convention `convention_id`."""
    convention = get_convention(convention_id)
    orientations = cube_orientations(convention_id)
    axes_by_arrow_name = {f"Axis {orientation.name}": orientation.axis for orientation in orientations}
    for gallery in get_galleries(scene):
        if get_gallery_kind(gallery) != "table" or get_label_convention(gallery) == convention_id:
            continue
        with preserve_unmodified(get_members(gallery, "label", "arrow")):
            rewrite_labels(get_members(gallery, "label"), orientations, convention)
            for arrow in get_members(gallery, "arrow"):
                if (axis := axes_by_arrow_name.get(get_base_name(arrow))) is not None:
                    transaction.save_properties(arrow, "rotation_euler")
                    align_arrow(arrow, axis, convention)
        start_time = get_animation_start_time(gallery)
        # An animation in Euler steps does not depend on the convention.
        if start_time is not None and len(get_step_captions(gallery)) <= 1:
            animate_gallery(gallery, convention, start_time, in_steps=False, only_animated=True)


def _get_generated_data(obj: Any) -> list[ID]:
    """Return the action, data, materials and fonts of the member `obj`, excluding the user's."""
    if get_role(obj) == "copy":  # Its data is the model's.
        return []
    resources = [*getattr(obj.data, "materials", ()), getattr(obj.data, "font", None)]
    generated_blocks = [block for block in resources if block and block.name.startswith(("Gallery", "Bfont"))]
    action = obj.animation_data.action if has_gallery_fcurves(obj) else None
    return [
        block
        for block in (action, obj.data, getattr(obj.data, "font_bold", None), *generated_blocks)
        if block
    ]


def _get_replacement_cameras() -> list[Object]:
    """Return the gallery cameras that store a pointer to the scene camera that they replaced."""
    return [obj for obj in bpy.data.objects if obj.type == "CAMERA" and obj.get(PREVIOUS_CAMERA_KEY)]


def remove_objects(objects: Iterable[Object]) -> None:
    """Delete the member `objects` and their unshared data on commit, and restore replaced scene cameras."""
    removed_objects = set(objects)
    for scene in bpy.data.scenes:
        if scene.camera in removed_objects:
            transaction.set_properties(scene, camera=scene.camera.get(PREVIOUS_CAMERA_KEY))
    for camera in _get_replacement_cameras():
        if camera not in removed_objects and camera[PREVIOUS_CAMERA_KEY] in removed_objects:
            transaction.save_custom_property(camera, PREVIOUS_CAMERA_KEY)
            camera[PREVIOUS_CAMERA_KEY] = camera[PREVIOUS_CAMERA_KEY].get(PREVIOUS_CAMERA_KEY)
    data_blocks = {block for obj in removed_objects for block in _get_generated_data(obj)}
    transaction.delete_on_commit(removed_objects, if_unused=data_blocks)


def _try_clear_parent(obj: Object) -> bool:
    """Clear the parent of `obj` and keep its world transform. Return False if its animation prevents that."""
    parent_transform = obj.parent.matrix_world @ obj.matrix_parent_inverse
    if not np.allclose(np.array(parent_transform), np.eye(4), atol=1e-5):
        animated_paths = {fcurve.data_path for fcurve in get_playing_fcurves(obj)}
        is_translation = np.allclose(np.array(parent_transform.to_3x3()), np.eye(3), atol=1e-5)
        if "location" in animated_paths or (animated_paths and not is_translation):
            return False
        transaction.save_properties(
            obj, "location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale"
        )
        if obj.parent_type != "OBJECT":
            obj.matrix_basis = obj.matrix_world.copy()
        elif is_translation:
            obj.location += parent_transform.translation
        else:
            obj.matrix_basis = parent_transform @ obj.matrix_basis
    transaction.save_properties(obj, "parent", "parent_type", "matrix_parent_inverse")
    obj.parent = None
    return True


def _get_scene_collections(scene: Scene) -> list[Collection]:
    return [scene.collection, *scene.collection.children_recursive]


def _find_retained_members(scene: Scene, gallery: Collection, members: set[Any]) -> set[Any]:
    """Return the `members` that the user has edited, linked elsewhere, reparented or referenced."""
    user_collections = [
        collection for collection in _get_scene_collections(scene) if collection not in members
    ]
    linked = {
        block for collection in user_collections for block in (*collection.objects, *collection.children)
    }
    reparented = {
        block
        for block in members
        if isinstance(block, Object) and block.parent and block.parent not in members
    }
    return find_referenced(
        members,
        ignoring=[scene, *user_collections, *_get_replacement_cameras()],
        retained=((linked & members) - {gallery}) | reparented,
        legacy_references=GALLERY_REFERENCES,
    )


def _relink_orphans(scene: Scene, removed: set[Any]) -> None:
    """Link to the scene collection each object or collection that would otherwise leave `scene`.

    These are the blocks that are not in `removed`, but whose parent collections all are.
    """
    contents = {
        collection: [*collection.objects, *collection.children]
        for collection in _get_scene_collections(scene)
    }
    linked_blocks = {
        block for collection, blocks in contents.items() if collection not in removed for block in blocks
    }
    for blocks in contents.values():
        for block in blocks:
            if block not in removed and block not in linked_blocks:
                transaction.link_to_collection(block, scene.collection)


@transaction.atomic
def remove_gallery(scene: Scene, gallery: Collection) -> list[Object]:
    """Remove `gallery` from `scene`, and return the objects that are deleted when the transaction commits.

    The user's objects, and members that are edited or referenced, are kept with their world transforms.
    """
    update_view_layer()
    members = {gallery, *get_member_blocks(gallery)}
    for obj in bpy.data.objects:
        if obj.parent in members and obj not in members:
            _try_clear_parent(obj)
    retained_members = _find_retained_members(scene, gallery, members)
    for obj in [block for block in retained_members if isinstance(block, Object) and block.parent]:
        if obj.parent in members and obj.parent not in retained_members and not _try_clear_parent(obj):
            retained_members.add(obj.parent)
    removed_members = members - retained_members
    _relink_orphans(scene, removed_members)
    transaction.save_selection()
    if gallery in removed_members:
        # Hiding it avoids evaluating its instances before the commit.
        transaction.set_properties(gallery, hide_viewport=True)
    else:  # Another scene links it, or an Empty instances it.
        for collection in _get_scene_collections(scene):
            if gallery in collection.children.values():
                transaction.on_commit(partial(collection.children.unlink, gallery))
    removed_objects = [block for block in removed_members if isinstance(block, Object)]
    remove_objects(removed_objects)
    transaction.delete_on_commit(block for block in removed_members if isinstance(block, Collection))
    return removed_objects
