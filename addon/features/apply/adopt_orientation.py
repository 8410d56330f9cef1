"""Turn Original Like This: rotate a model to the orientation of a gallery copy, in every animation."""

from collections.abc import Sequence
from typing import NamedTuple

import bpy
from bpy.types import Collection, Object

from ...blender import transaction
from ...blender.preconditions import raise_on_failures
from ...core.diagnostics import RotationError
from ..gallery.members import get_members, get_original_roots
from ..gallery.model_selection import expand_to_wrapper_empties
from .apply_rotation import ApplyResult, apply_rotations
from .copy_matching import match_copy
from .model_rotation import plan_model_rotation
from .rigid_rotation import RigidRotation, rotate_roots


class AdoptResult(NamedTuple):
    roots: list[Object]  # the reference root first
    helpers: list[Object]  # unselected objects that were rotated with the model
    rotation: RigidRotation
    apply_result: ApplyResult | None = None


def _filter_deleted_roots(roots: Sequence[Object]) -> list[Object]:
    """Return the `roots` that are linked to a collection.

    A deleted root is unlinked, but remains in the file as long as a gallery references it.

    Raises:
        RotationError: If the reference root, `roots[0]`, has been deleted.
    """
    collections = (*bpy.data.collections, *(scene.collection for scene in bpy.data.scenes))
    linked_objects = {obj for collection in collections for obj in collection.objects}
    if roots[0] not in linked_objects:
        raise RotationError(f'The original, "{roots[0].name}", has been deleted')
    return [root for root in roots if root in linked_objects]


def _hide_until_commit(gallery: Collection) -> None:
    """Hide `gallery` during the transaction, so that Blender does not re-evaluate it after each change."""
    was_hidden = gallery.hide_viewport

    def restore_visibility() -> None:
        if transaction.is_valid(gallery):  # It still exists if another scene uses it.
            gallery.hide_viewport = was_hidden

    transaction.save_selection()
    transaction.set_properties(gallery, hide_viewport=True)
    transaction.on_commit(restore_visibility)


@transaction.atomic
def adopt_orientation(cell: Object, gallery: Collection | None, apply: bool, for_fbx: bool) -> AdoptResult:
    """Rotate the original model of the gallery copy `cell` to the orientation of that copy.

    Args:
        cell: The chosen copy.
        gallery: The collection that contains `cell`, if any.
        apply: Also apply the rotation. The caller must then remove `gallery`, which shares the model's data.
        for_fbx: As in `apply_rotation`.

    Raises:
        ApplyRotationError: If the model can be rotated, but the rotation cannot be applied.
        RotationError: If the rotation would not be rigid, or the model no longer matches `cell`.
    """
    original_roots = _filter_deleted_roots(get_original_roots(cell))
    copy_match = match_copy(cell, original_roots)
    copies = set(get_members(gallery)) if gallery else set()
    if gallery and apply:
        _hide_until_commit(gallery)

    roots, helpers, target_rotation = plan_model_rotation(original_roots, copy_match.target_rotation, copies)
    if not copy_match.has_same_shape:
        reason = "its shape or pose differs from the copies. Remove the gallery and add it again"
        raise_on_failures([(original_roots[0], reason)], "rotated")

    rotation = rotate_roots(roots, helpers, target_rotation, auto_key=not apply)
    apply_result = None
    if apply:
        apply_result = apply_rotations(expand_to_wrapper_empties(roots), rotation.editor, for_fbx, copies)
    wrappers = [root for root in roots if root not in original_roots]
    return AdoptResult(original_roots, [*wrappers, *helpers], rotation, apply_result)
