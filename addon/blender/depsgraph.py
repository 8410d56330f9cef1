"""Update the depsgraph, including the objects that it normally skips.

Blender does not evaluate an object that is disabled in viewports, excluded, or in no scene. It does evaluate
every object that a visible Empty instances, so a temporary Empty adds such objects to the depsgraph without
changing any visibility setting.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Collection, LayerCollection, Object
from numpy.typing import NDArray

_edit_frames: dict[int, float] = {}
"""The frame on which each object was passed to `mark_edited`, by `session_uid`."""


def read_property_array(items: Any, attribute: str, dtype: type, width: int = 1) -> NDArray[Any]:
    """Return `attribute` of `items`, a `bpy_prop_collection` or a list, as a flat array.

    `width` is the number of components of the attribute.
    """
    if not hasattr(items, "foreach_get"):
        return np.array([getattr(item, attribute) for item in items], dtype=dtype).reshape(-1)
    values: NDArray[Any] = np.empty(len(items) * width, dtype=dtype)
    items.foreach_get(attribute, values)
    return values


def read_session_uids(data_blocks: Any) -> NDArray[np.int32]:
    return read_property_array(data_blocks, "session_uid", np.int32)


def update_view_layer() -> None:
    bpy.context.view_layer.update()


def _iter_enabled_collections(layer: LayerCollection) -> Iterator[Collection]:
    if not (layer.exclude or layer.collection.hide_viewport):
        yield layer.collection
        for child in layer.children:
            yield from _iter_enabled_collections(child)


def _filter_disabled(objects: Sequence[Object], check_collections: bool = True) -> list[Object]:
    """Return the members of `objects` that are disabled in viewports.

    If `check_collections` is True, objects outside the view layer or in a disabled collection also count.
    """
    disabled_mask = read_property_array(objects, "hide_viewport", bool)
    if check_collections:
        uids = read_session_uids(objects)
        disabled_mask |= ~np.isin(uids, read_session_uids(bpy.context.view_layer.objects))
        for collection in bpy.data.collections:
            if collection.hide_viewport:
                disabled_mask |= np.isin(uids, read_session_uids(collection.all_objects))
    if not disabled_mask.any():
        return []
    return [obj for obj, is_disabled in zip(objects, disabled_mask, strict=True) if is_disabled]


def is_unevaluated(obj: Object) -> bool:
    """Return True if the depsgraph may skip `obj`. This modifies no data, so draw callbacks can call it."""
    return not obj.visible_get() and bool(_filter_disabled([obj]))


def find_unevaluated(objects: Sequence[Object], collection: Collection | None = None) -> list[Object]:
    """Update the view layer, and return the `objects` that the depsgraph may have skipped.

    If all `objects` come from one `collection`, passing it can avoid a search of every collection.
    """
    update_view_layer()
    # `len` of a `bpy_prop_collection` takes linear time, so measure a slice.
    if len(objects[:2]) == 1 and objects[0].visible_get():
        return []
    is_enabled = False
    if collection:
        enabled_collections = set(_iter_enabled_collections(bpy.context.view_layer.layer_collection))
        is_enabled = {collection, *collection.children_recursive} <= enabled_collections
    return _filter_disabled(objects, check_collections=not is_enabled)


def mark_edited(objects: Sequence[Object]) -> None:
    """Record that `objects` were edited on the current frame.

    Hidden objects then keep their unkeyed values until the frame changes, as visible objects do.
    """
    uids = read_session_uids(objects).tolist()
    _edit_frames.update(dict.fromkeys(uids, bpy.context.scene.frame_current_final))


def _find_unevaluated_animated_ids() -> set[ID]:
    """Return the animated data-blocks that the depsgraph does not evaluate.

    `depsgraph.ids` cannot be used: it omits data-blocks that are evaluated only as constraint targets.
    """
    depsgraph = bpy.context.view_layer.depsgraph
    data_blocks: list[Any] = [*bpy.data.objects, *bpy.data.armatures, *bpy.data.curves, *bpy.data.shape_keys]
    return {
        data_block
        for data_block in data_blocks
        if data_block.animation_data and not data_block.evaluated_get(depsgraph).is_evaluated
    }


def _refresh_animation(data_blocks: set[Any]) -> None:
    """Evaluate the F-curves of `data_blocks`, which were outside the depsgraph during frame changes."""
    frame = bpy.context.scene.frame_current_final
    for data_block in data_blocks:
        if _edit_frames.get(data_block.session_uid) != frame:
            _edit_frames.pop(data_block.session_uid, None)
            if isinstance(data_block, Object):
                data_block.update_tag(refresh={"TIME"})
            else:  # Only objects accept that tag. Writing to the animation data has the same effect.
                data_block.animation_data.action_influence += 0
    update_view_layer()


@contextmanager
def evaluate_hidden_objects(hidden_objects: Sequence[Object]) -> Iterator[None]:
    """Update the view layer, and keep `hidden_objects` in the depsgraph until the context exits."""
    update_view_layer()
    if not hidden_objects:
        yield
        return
    previously_unevaluated = _find_unevaluated_animated_ids()
    collection = bpy.data.collections.new(".Rotation Inspector")
    instancer = bpy.data.objects.new(".Rotation Inspector", None)
    try:
        for obj in {obj.original for obj in hidden_objects}:
            collection.objects.link(obj)
        instancer.instance_type = "COLLECTION"
        instancer.instance_collection = collection
        bpy.context.scene.collection.objects.link(instancer)
        update_view_layer()
        _refresh_animation(previously_unevaluated - _find_unevaluated_animated_ids())
        yield
    finally:
        bpy.data.batch_remove([instancer, collection])
        update_view_layer()
