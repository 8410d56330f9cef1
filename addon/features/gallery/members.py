"""Queries for the galleries in a scene, and for their members.

A member is a data-block that was generated for a gallery. A duplicate that the user makes of a member
inherits its role, but is not a member.
"""

from typing import Any

from bpy.types import Collection, Object, Scene

from ...blender import migrations
from ...blender.custom_properties import GALLERY_KIND_KEY, ORIGINAL_KEY, OTHER_ROOTS_KEY, Role
from ...blender.ownership import get_owned, has_ownership_list
from ...blender.roles import find_cell, get_role
from .layout import GalleryKind

_MAX_DECORATIONS_PER_COLLECTION = 63  # A larger collection holds the model copies of an earlier release.


def get_galleries(scene: Scene) -> list[Collection]:
    """Return the local galleries of `scene`, from oldest to newest."""
    galleries = [
        collection
        for collection in scene.collection.children_recursive
        if not collection.library
        and (has_ownership_list(collection) or migrations.is_legacy_gallery(collection))
    ]
    return sorted(galleries, key=lambda collection: collection.session_uid)


def find_gallery(scene: Scene, obj: Object | None) -> Collection | None:
    """Return the gallery of `scene` that contains `obj`, or None."""
    if not (obj and get_role(obj)):
        return None
    return next((gallery for gallery in get_galleries(scene) if obj.name in gallery.all_objects), None)


def get_gallery_kind(gallery: Collection) -> GalleryKind:
    kind: GalleryKind = gallery.get(GALLERY_KIND_KEY, "table")
    return kind


def is_model_gallery(gallery: Collection) -> bool:
    """Return True if the cells of `gallery` show a user's model."""
    return any(map(find_cell, gallery.objects[:1]))


def _get_direct_members(gallery: Collection) -> list[Any]:
    return get_owned(gallery) if has_ownership_list(gallery) else migrations.find_legacy_members(gallery)


def get_member_blocks(gallery: Collection) -> list[Object | Collection]:
    """Return the member objects and collections of `gallery`, including those of its model snapshot."""
    members = _get_direct_members(gallery)
    collections = [member for member in members if isinstance(member, Collection)]
    return members + [block for collection in collections for block in get_owned(collection)]


def get_members(gallery: Collection, *roles: Role) -> list[Object]:
    """Return the member objects of `gallery` that have one of `roles`, excluding its model snapshot.

    If no `roles` are given, return all member objects, including those of the snapshot.
    """
    if not roles:
        return [block for block in get_member_blocks(gallery) if isinstance(block, Object)]
    return [
        block
        for block in _get_direct_members(gallery)
        if isinstance(block, Object) and get_role(block) in roles
    ]


def get_decorations(gallery: Collection) -> list[Object]:
    """Return the objects in the child collections of `gallery`: labels, arrows, floors and the board."""
    return [
        obj
        for child in gallery.children
        if len(child.objects) <= _MAX_DECORATIONS_PER_COLLECTION
        for obj in child.objects
    ]


def get_original_roots(cell: Object) -> list[Object]:
    """Return the roots of the model that `cell` shows, with the reference root first."""
    if cell.instance_collection:
        other_roots = cell.instance_collection.get(OTHER_ROOTS_KEY, ())
    else:
        other_roots = migrations.get_legacy_other_roots(cell)
    return [root for root in (cell.get(ORIGINAL_KEY), *other_roots) if isinstance(root, Object)]
