"""Remove deletes only the data-blocks that were generated for a gallery."""

import random

import bpy
import pytest

from rotation_inspector import scene
from support import ROOT, assert_close
from support.galleries import get_cell_vertices
from support.scenes import add_cube, add_object, count_data_blocks, get_evaluated_vertices, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


@pytest.fixture(params=["new", "0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def gallery(request, enabled):
    if request.param == "new":
        return scene.add_gallery(animate=True)
    bpy.ops.wm.open_mainfile(filepath=str(ROOT / "tests" / "stored" / f"gallery-{request.param}.blend"))
    return bpy.data.collections["Orientations"]


def remove_all_galleries():
    for _ in range(2):
        if ops.remove_gallery.poll():
            ops.remove_gallery()
    assert not ops.remove_gallery.poll()
    assert not [child.name for child in bpy.context.scene.collection.children if "Orientations" in child.name]


def duplicate_object(obj, linked=False):
    obj.hide_select = False
    select_objects(obj)
    bpy.ops.object.duplicate(linked=linked)
    return bpy.context.object


def assert_vertices_unchanged(vertices_by_name):
    for name, before in vertices_by_name.items():
        assert_close(get_evaluated_vertices(bpy.context.scene.objects[name]), before, 1e-5)


def test_remove_gallery_keeps_duplicates(gallery):
    rng = random.Random(1)
    visible_objects = [
        obj for obj in gallery.all_objects if obj.type in ("MESH", "FONT") and obj.visible_get()
    ]
    originals = [gallery.objects[0], gallery.objects[-1], *rng.sample(visible_objects, 6)]
    duplicates = [duplicate_object(obj, linked=rng.random() < 0.5) for obj in originals]
    before = {obj.name: get_evaluated_vertices(obj) for obj in duplicates}
    remove_all_galleries()
    assert_vertices_unchanged(before)
    assert all(material for obj in duplicates for material in obj.data.materials)
    assert "upForward" not in bpy.data.objects


@pytest.mark.parametrize("name", ["rightUp", "upForward", "forwardRight"])
def test_remove_gallery_keeps_duplicate_of_deleted_cell(gallery, name):
    duplicate = duplicate_object(gallery.objects[name])
    select_objects(gallery.objects[name])
    bpy.ops.object.delete()
    before = {duplicate.name: get_evaluated_vertices(duplicate)}
    remove_all_galleries()
    assert_vertices_unchanged(before)


def test_remove_gallery_ignores_object_names():
    original = scene.add_gallery().objects["forwardRight"]
    duplicate = duplicate_object(original)
    original.name, duplicate.name = "Renamed", "forwardRight"
    remove_all_galleries()
    assert bpy.data.objects.keys() == ["forwardRight"]


def test_remove_gallery_keeps_collection_of_duplicates(gallery):
    collection = bpy.data.collections.new("Squadron")
    bpy.context.scene.collection.children.link(collection)
    for obj in gallery.objects:
        collection.objects.link(obj.copy())
    remove_all_galleries()
    assert len(collection.objects) == 24


def test_remove_gallery_keeps_linked_and_referenced_cells(gallery, capfd):
    moved, target = gallery.objects["upLeft"], gallery.objects["backUp"]
    bpy.context.scene.collection.objects.link(moved)
    add_object("Tracker").constraints.new("TRACK_TO").target = target
    before = {obj.name: get_evaluated_vertices(obj) for obj in (moved, target)}
    remove_all_galleries()
    assert_vertices_unchanged(before)
    assert "Kept objects that are edited or in use" in capfd.readouterr().out


def test_remove_gallery_keeps_snapshot_of_duplicated_cell():
    duplicate = duplicate_object(scene.add_gallery(model=add_cube(scale=(1, 2, 3))).objects["upLeft"])
    before = get_cell_vertices(duplicate)
    remove_all_galleries()
    assert len(before) == 8
    assert_close(get_cell_vertices(duplicate), before, 1e-5)


def test_remove_gallery_keeps_gallery_linked_to_other_scene():
    gallery, counts = scene.add_gallery(), count_data_blocks()
    bpy.data.scenes.new("Other").collection.children.link(gallery)
    ops.remove_gallery()
    assert not bpy.context.scene.objects
    assert len(bpy.data.scenes["Other"].objects) == len(bpy.data.objects) == 86
    bpy.data.scenes.remove(bpy.data.scenes["Other"])
    assert count_data_blocks() == counts


def test_remove_gallery_in_scene_copy_preserves_original_scene():
    original_scene = bpy.context.scene
    model = add_cube(scale=(1, 2, 3))
    cell = scene.add_gallery(model=model).objects["upLeft"]
    before, names = get_cell_vertices(cell), original_scene.objects.keys()
    bpy.ops.scene.new(type="FULL_COPY")
    assert bpy.context.scene != original_scene
    ops.remove_gallery()
    assert len(bpy.context.scene.objects) == 1
    assert original_scene.objects.keys() == names
    bpy.context.window.scene = original_scene
    assert_close(get_cell_vertices(cell, model), before)
