"""Transactions for Blender data: make a set of changes completely, or not at all.

Any exception in an `@atomic` function, including KeyboardInterrupt, rolls back its changes. Data-blocks
that it created are removed automatically. A change to existing data must be saved *before* it is made, with
the functions in this module and in `keyframe_edits`. Deletion cannot be rolled back, so it is deferred to the
commit, which runs when the outermost atomic function returns. An interrupted commit still completes.

Outside an atomic function, nothing is saved and nothing is deferred.
"""

import traceback
from collections.abc import Callable, Iterable
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import bpy
import numpy as np
from bpy.types import ID, Collection, Object, bpy_struct
from numpy.typing import NDArray

from .depsgraph import read_session_uids

Step = Callable[[], object]
"""A rollback or commit step. It must be idempotent, since an interrupted step is retried."""

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_UNTRACKED_COLLECTIONS = {"all_ids", "libraries", "screens", "shape_keys", "window_managers", "workspaces"}
DATA_COLLECTION_NAMES = [
    rna_property.identifier
    for rna_property in bpy.types.BlendData.bl_rna.properties
    if rna_property.type == "COLLECTION" and rna_property.identifier not in _UNTRACKED_COLLECTIONS
]
"""The names of the `bpy.data` collections whose data-blocks can be created and removed individually."""


@dataclass
class _Journal:
    """The state of the outermost transaction, which nested transactions share.

    Attributes:
        is_committed: True once the commit has started, after which an exception causes no rollback.
        completed_saves: The functions that `save_once` has called since a transaction last began or ended.
    """

    rollback_steps: list[Step] = field(default_factory=list)
    commit_steps: list[Step] = field(default_factory=list)
    deletions: list[ID] = field(default_factory=list)
    deletions_if_unused: list[ID] = field(default_factory=list)
    is_committed: bool = False
    completed_saves: set[Step] = field(default_factory=set)


_journal: ContextVar[_Journal | None] = ContextVar("journal", default=None)


def _unwind_steps(steps: list[Step], keep_count: int = 0) -> None:
    """Run and pop `steps` from the end until `keep_count` remain.

    A step that raises is retried once and does not prevent the others. The first exception is re-raised.
    """
    errors = []
    failed_depth = -1
    while len(steps) > keep_count:
        try:
            steps[-1]()
            steps.pop()
        except BaseException as error:
            errors.append(error)
            if failed_depth == len(steps):
                steps.pop()
            else:
                failed_depth = len(steps)
    if errors:
        raise errors[0]


def is_valid(data_block: ID) -> bool:
    """Return True if `data_block` has not been removed."""
    try:
        return bool(data_block.bl_rna and data_block.session_uid)
    except ReferenceError:
        return False


def _remove_created_data_blocks(original_uids: dict[str, NDArray[np.int32]]) -> None:
    """Remove the data-blocks that are not in `original_uids`, which is keyed by collection name."""
    created_blocks = []
    for name in DATA_COLLECTION_NAMES:
        collection = getattr(bpy.data, name)
        if not collection:
            continue
        new_mask = ~np.isin(read_session_uids(collection), original_uids.get(name, ()))
        if new_mask.any():
            created_blocks += [
                data_block for data_block, is_new in zip(collection, new_mask, strict=True) if is_new
            ]
    if created_blocks:
        bpy.data.batch_remove(created_blocks)
    bpy.context.view_layer.update()


def _run_with_savepoint(journal: _Journal, function: Callable[[], _Result], keep_changes: bool) -> _Result:
    """Call `function`, and roll back its changes if it raises or if `keep_changes` is False."""
    savepoint = len(journal.rollback_steps)
    try:
        original_uids = {
            name: read_session_uids(collection)
            for name in DATA_COLLECTION_NAMES
            if (collection := getattr(bpy.data, name))
        }
        journal.rollback_steps.append(partial(_remove_created_data_blocks, original_uids))
        journal.completed_saves.clear()
        result = function()
        if not keep_changes:
            _unwind_steps(journal.rollback_steps, savepoint)
        return result
    except BaseException as error:
        if not isinstance(error, Exception):
            # After an interrupt, the traceback can keep a suspended context manager alive. Finalize it
            # before the rollback.
            traceback.clear_frames(error.__traceback__)
        _unwind_steps(journal.rollback_steps, savepoint)
        raise
    finally:
        journal.completed_saves.clear()


def _resolve_deletions(data_blocks: Iterable[ID], if_unused: Iterable[ID]) -> list[ID]:
    """Return `data_blocks`, and the members of `if_unused` that deleting them would leave without users."""
    deletions = set(filter(is_valid, data_blocks))
    candidates = [candidate for candidate in if_unused if is_valid(candidate) and not candidate.use_fake_user]
    user_map: Any = bpy.data.user_map(subset=candidates) if candidates else {}
    while True:
        unused_blocks = {candidate for candidate, users in user_map.items() if users <= deletions} - deletions
        if not unused_blocks:
            return list(deletions)
        deletions |= unused_blocks


def _remove_data_blocks(data_blocks: list[ID]) -> None:
    if valid_data_blocks := list(filter(is_valid, data_blocks)):
        bpy.data.batch_remove(valid_data_blocks)
        bpy.context.view_layer.update()


def _run_outermost_transaction(function: Callable[[], _Result], keep_changes: bool) -> _Result:
    """Call `function` with a new journal, and then commit."""
    journal = _Journal()
    pending_steps: list[Step] = []
    _journal.set(journal)
    try:
        result = _run_with_savepoint(journal, function, keep_changes)
        if deletions := _resolve_deletions(journal.deletions, journal.deletions_if_unused):
            journal.commit_steps.insert(0, partial(_remove_data_blocks, deletions))
        pending_steps = journal.commit_steps[::-1]
        _journal.set(None)
        journal.is_committed = bool(pending_steps)
        _unwind_steps(pending_steps)
        return result
    except BaseException:
        _unwind_steps(pending_steps if journal.is_committed else journal.rollback_steps)
        raise


def _run_transaction(function: Callable[[], _Result], keep_changes: bool) -> _Result:
    if journal := _journal.get():
        return _run_with_savepoint(journal, function, keep_changes)
    # The context is a copy, so no interrupt can leave `_journal` set.
    return copy_context().run(_run_outermost_transaction, function, keep_changes)


def atomic(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate `function` to roll back its changes if it raises, including those of nested atomic calls.

    Each call enumerates all data-blocks, so decorate a whole operation rather than a loop body.
    """

    @wraps(function)
    def run_atomically(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return _run_transaction(partial(function, *args, **kwargs), keep_changes=True)

    return run_atomically


def dry_run(function: Callable[[], _Result]) -> _Result:
    """Call `function`, roll back its changes, and return its result."""
    return _run_transaction(function, keep_changes=False)


def save_once(save: Step) -> None:
    """Call the expensive function `save`, unless the current atomic call has already called it."""
    journal = _journal.get()
    if journal and save not in journal.completed_saves:
        save()
        journal.completed_saves.add(save)


def on_rollback(step: Step) -> None:
    """Register `step` to undo the next change. It can run even if that change was never made."""
    if journal := _journal.get():
        journal.rollback_steps.append(step)


def _copy_value(value: Any) -> Any:
    """Return a copy of the property `value` that later changes to the property do not affect."""
    if value is None or isinstance(value, bpy_struct | str | int | float | set):
        return value
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return [_copy_value(row) for row in value] if hasattr(value, "col") else value[:]


def _restore_properties(data_block: ID, owner: Any, saved_values: dict[str, Any]) -> None:
    if not is_valid(data_block):
        return
    for name, saved_value in saved_values.items():
        current_value = getattr(owner, name)
        if _copy_value(current_value) != saved_value:
            is_matrix = hasattr(current_value, "col")
            setattr(owner, name, type(current_value)(saved_value) if is_matrix else saved_value)


def save_properties(owner: Any, *names: str) -> None:
    """Save the properties `names` of `owner`, so that a rollback restores them in that order.

    `owner` is a data-block or a struct nested in one.
    """
    saved_values = {name: _copy_value(getattr(owner, name)) for name in names}
    on_rollback(partial(_restore_properties, owner.id_data, owner, saved_values))


def set_properties(owner: Any, **values: Any) -> None:
    """Save properties of `owner` for rollback, and set them to `values` in order."""
    save_properties(owner, *values)
    for name, value in values.items():
        setattr(owner, name, value)


def save_custom_property(data_block: ID, key: str) -> None:
    """Save for rollback the custom property `key` of `data_block`, or its absence."""
    saved_value = _copy_value(data_block.get(key))

    def restore_custom_property() -> None:
        if saved_value is None:
            data_block.pop(key, None)
        else:
            data_block[key] = saved_value

    on_rollback(restore_custom_property)


def link_to_collection(member: Object | Collection, collection: Collection) -> None:
    """Link `member` to `collection`, and unlink it on rollback.

    A data-block created in the transaction does not need this function, because a rollback deletes it.
    """
    members: Any = collection.objects if isinstance(member, Object) else collection.children

    def unlink_member() -> None:
        if member in members.values():
            members.unlink(member)

    if members.get(member.name) != member:
        on_rollback(unlink_member)
        members.link(member)


def save_selection() -> None:
    """Save the selected objects and the active object for rollback."""
    view_layer = bpy.context.view_layer
    selected_objects = set(view_layer.objects.selected)
    active = view_layer.objects.active

    def restore_selection() -> None:
        view_layer.update()
        for obj in filter(is_valid, selected_objects.symmetric_difference(view_layer.objects.selected)):
            obj.select_set(obj in selected_objects)
        view_layer.objects.active = active

    on_rollback(restore_selection)


def _extend_queue(queue: list[Any], items: Iterable[Any]) -> None:
    """Append `items` to `queue`, and remove them on rollback."""
    on_rollback(partial(queue.__delitem__, slice(len(queue), None)))
    queue.extend(items)


def delete_on_commit(data_blocks: Iterable[ID], if_unused: Iterable[ID] = ()) -> None:
    """Delete `data_blocks` on commit, together with the members of `if_unused` that then have no users.

    Until the commit, they remain in the file and their names stay reserved.
    """
    if journal := _journal.get():
        _extend_queue(journal.deletions, data_blocks)
        _extend_queue(journal.deletions_if_unused, if_unused)
    else:
        _remove_data_blocks(_resolve_deletions(data_blocks, if_unused))


def on_commit(step: Step) -> None:
    """Run `step` on commit after the deletions, for example to reuse a name. It must not raise."""
    if journal := _journal.get():
        _extend_queue(journal.commit_steps, [step])
    else:
        step()
