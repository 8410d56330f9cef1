"""Selection of the collection that receives new objects."""

from collections.abc import Iterator

import bpy
from bpy.types import Collection, LayerCollection

from ..core.diagnostics import RotationError


def _iter_editable_collections(layer: LayerCollection) -> Iterator[Collection]:
    """Yield the local collections at or below `layer` whose objects are enabled and visible."""
    collection = layer.collection
    is_local = not (collection.library or collection.override_library)
    if is_local and not layer.exclude:
        yield collection
    if not (layer.hide_viewport or collection.hide_viewport):
        for child in layer.children:
            if not (child.hide_viewport or child.collection.hide_viewport):
                yield from _iter_editable_collections(child)


def get_scene_collection() -> Collection:
    """Return the scene's root collection. Raise RotationError if the scene is linked or overridden."""
    scene = bpy.context.scene
    if scene.library or scene.override_library:
        raise RotationError(f'The scene "{scene.name}" is linked from a library. Switch to a local scene')
    return scene.collection


def get_editable_collection() -> Collection:
    """Return the active collection, or the scene's root if it is linked, overridden, excluded or hidden."""
    root = get_scene_collection()
    active = bpy.context.collection
    return active if active in _iter_editable_collections(bpy.context.view_layer.layer_collection) else root
