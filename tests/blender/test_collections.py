"""Tests of the choice of collection for new objects."""

import bpy
import pytest

pytestmark = pytest.mark.usefixtures("enabled")


@pytest.mark.parametrize("state", ["linked", "overridden", "excluded", "hidden", "editable"])
def test_add_aeroplane_uses_editable_collection(state, tmp_path):
    collection = bpy.data.collections.new("Target")
    root = bpy.context.scene.collection
    if state in ("linked", "overridden"):
        bpy.data.libraries.write(path := str(tmp_path / "library.blend"), {collection})
        with bpy.data.libraries.load(path, link=True) as (_, data_to):
            data_to.collections = ["Target"]
        collection = data_to.collections[0]
    root.children.link(collection)
    if state == "overridden":
        assert collection.override_hierarchy_create(bpy.context.scene, bpy.context.view_layer)
        if collection in root.children.values():
            root.children.unlink(collection)
    layer = bpy.context.view_layer.layer_collection.children[0]
    bpy.context.view_layer.active_layer_collection = layer
    layer.exclude = state == "excluded"
    layer.hide_viewport = state == "hidden"
    assert bpy.ops.rotation_inspector.add_aeroplane() == {"FINISHED"}
    assert bpy.context.object.users_collection == (collection if state == "editable" else root,)
