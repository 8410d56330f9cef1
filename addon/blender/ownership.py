"""Tracks the data-blocks that the add-on created, so that it never deletes the user's.

Names and custom properties do not prove ownership, because a duplicate inherits both. Instead, an *owner* (a
gallery's collection, or an object with a path curve) stores pointers to its data-blocks. A pointer survives
renaming, undo and saving, and duplicating only its target does not redirect it.

An object whose state, data or materials differ from those recorded at its creation is never deleted.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import bpy
from bpy.types import ID, Object

from . import transaction
from .block_state import StateReader, find_changed_paths, has_record, record_state
from .custom_properties import OWNED_BLOCKS_KEY, RECORDED_STATE_KEY
from .migrations import GalleryReferences, find_modified_legacy_blocks

_EDITOR_TYPES = (bpy.types.Screen, bpy.types.WorkSpace, bpy.types.WindowManager)
"""References from these data-blocks are editor state, and do not count as uses."""


def get_owned(owner: ID) -> list[Any]:
    """Return the existing data-blocks of `owner`, in registration order."""
    return [block for block in owner.get(OWNED_BLOCKS_KEY, ()) if isinstance(block, ID)]


def has_ownership_list(owner: ID) -> bool:
    """Return True if `owner` stores a list of owned data-blocks, which can be empty."""
    return owner.get(OWNED_BLOCKS_KEY) is not None


def register_existing(owner: ID, blocks: Iterable[ID]) -> None:
    """Register `blocks` with `owner` without recording their state, since the user may have edited them."""
    transaction.save_custom_property(owner, OWNED_BLOCKS_KEY)
    owner[OWNED_BLOCKS_KEY] = [*get_owned(owner), *blocks]


def register_owned(owner: ID, blocks: Iterable[ID]) -> None:
    """Register the fully initialized `blocks` with `owner`, and record the state of each object."""
    new_blocks = list(blocks)
    register_existing(owner, new_blocks)
    _record_objects([block for block in new_blocks if isinstance(block, Object)])


def release_owned(owner: ID, blocks: Iterable[ID]) -> None:
    """Unregister `blocks` from `owner`, so that they count as the user's."""
    released_blocks = set(blocks)
    transaction.save_custom_property(owner, OWNED_BLOCKS_KEY)
    owner[OWNED_BLOCKS_KEY] = [block for block in get_owned(owner) if block not in released_blocks]


@contextmanager
def preserve_unmodified(objects: Iterable[Object]) -> Iterator[None]:
    """Exclude changes made inside the `with` block from modification detection.

    This covers the owned `objects`, their data and their materials. Earlier user edits remain detectable.
    """
    reader = StateReader()
    recorded_objects = [obj for obj in objects if has_record(obj)]
    data_blocks = _map_dependencies(recorded_objects)
    blocks = filter(has_record, (*_map_dependencies(data_blocks), *data_blocks, *recorded_objects))
    changed_paths = {block: find_changed_paths(block, reader) for block in blocks}
    yield
    for block, paths in changed_paths.items():
        record_state(block, reader, block[RECORDED_STATE_KEY]["borrows_data"], paths)


def find_referenced(
    blocks: Iterable[ID],
    ignoring: Iterable[ID] = (),
    *,
    retained: Iterable[ID] = (),
    legacy_references: GalleryReferences | None = None,
) -> set[Any]:
    """Return the `blocks` that must not be deleted, because they are referenced, modified or retained.

    A reference can come from a constraint, modifier, driver, child, collection, scene or other owner. The
    result includes transitive dependencies within `blocks`, except for the parents of objects.

    Args:
        blocks: The candidates for deletion.
        ignoring: Data-blocks whose references do not count: the owner, and the collections and the scene
            that are expected to contain `blocks`.
        retained: The `blocks` that the caller has already decided to keep.
        legacy_references: Required for gallery objects, which can be from a release that recorded no state.
    """
    users_by_block = bpy.data.user_map(subset=list(blocks))
    expected_users = {*users_by_block, *ignoring}
    referenced_blocks = [*retained, *_find_modified(users_by_block, legacy_references)]
    dependencies = {block: list[ID]() for block in users_by_block}
    for block, users in users_by_block.items():
        for user in users:
            if user not in expected_users and not isinstance(user, _EDITOR_TYPES):
                referenced_blocks.append(block)
            elif user in dependencies and not (isinstance(user, Object) and user.parent == block):
                dependencies[user].append(block)
    # The list grows during iteration, which makes this a breadth-first search.
    for block in referenced_blocks:
        referenced_blocks += dependencies.pop(block, ())
    return set(referenced_blocks)


def _map_dependencies(blocks: Iterable[ID]) -> dict[ID, set[ID]]:
    """Map each object data-block or material that `blocks` use directly to the `blocks` that use it."""
    users = defaultdict[ID, set[ID]](set)
    for block in blocks:
        for dependency in (getattr(block, "data", None), *getattr(block, "materials", ())):
            if isinstance(dependency, ID):
                users[dependency].add(block)
    return users


def _map_exclusive_dependencies(blocks: Iterable[ID]) -> dict[ID, set[ID]]:
    """Return the entries of `_map_dependencies` that have no user outside `blocks`."""
    dependencies = _map_dependencies(blocks)
    all_users: Any = bpy.data.user_map(subset=list(dependencies)) if dependencies else {}
    return {
        dependency: internal_users
        for dependency, internal_users in dependencies.items()
        if all(user in internal_users or isinstance(user, _EDITOR_TYPES) for user in all_users[dependency])
    }


def _record_objects(objects: list[Object]) -> None:
    """Record the state of `objects`, and of the data and materials that only they use."""
    reader = StateReader()
    data_blocks = _map_exclusive_dependencies(objects)
    # A pointer is recorded as the identifier in its target's record, so targets must be recorded first.
    for block in (*_map_exclusive_dependencies(data_blocks), *data_blocks):
        if not block.library:
            record_state(block, reader)
    for obj in objects:
        record_state(obj, reader, borrows_data=obj.data is not None and obj.data not in data_blocks)


def _find_modified(blocks: Collection[ID], legacy_references: GalleryReferences | None) -> set[ID]:
    """Return the `blocks` that were modified, or whose unshared data or materials were modified."""
    reader = StateReader()
    objects = [block for block in blocks if isinstance(block, Object)]
    data_users = _map_exclusive_dependencies(objects)
    material_users = _map_exclusive_dependencies(data_users)
    modified_blocks = {block for block in blocks if block.use_fake_user and not isinstance(block, Object)}
    modified_blocks.update(
        block
        for block in (*objects, *data_users, *material_users)
        if has_record(block) and find_changed_paths(block, reader)
    )
    if legacy_objects := [obj for obj in objects if not has_record(obj)]:
        modified_blocks |= find_modified_legacy_blocks(legacy_objects, legacy_references)
    for users in (material_users, data_users):
        modified_blocks.update(*(users[block] for block in modified_blocks.intersection(users)))
    return modified_blocks.intersection(blocks)
