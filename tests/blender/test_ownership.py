"""Ownership lists, and the detection of referenced or modified data-blocks."""

import bpy
import pytest

from rotation_inspector.blender.ownership import find_referenced, get_owned, register_owned, release_owned
from support.scenes import add_cube, add_object, select_objects

pytestmark = pytest.mark.usefixtures("empty_scene")


def test_get_owned_survives_rename_and_reload_and_excludes_duplicate(tmp_path):
    owner, owned_object = add_object("Owner"), add_object("Owned")
    register_owned(owner, [owned_object])
    select_objects(owned_object)
    bpy.ops.object.duplicate()
    owned_object.name = "Renamed"
    bpy.context.object.name = "Owned"
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    owner = bpy.data.objects["Owner"]
    assert [block.name for block in get_owned(owner)] == ["Renamed"]
    release_owned(owner, get_owned(owner))
    assert get_owned(owner) == []
    register_owned(owner, [bpy.data.objects["Owned"]])
    bpy.data.objects.remove(bpy.data.objects["Owned"])
    assert get_owned(owner) == []


def test_find_referenced_includes_transitive_dependencies(empty_scene):
    owner = add_object("Owner")
    blocks = [add_object() for _ in range(4)]
    parent, constrained_object, target, unused_object = blocks
    constrained_object.parent = parent
    constrained_object.constraints.new("COPY_LOCATION").target = target
    register_owned(owner, blocks)
    ignored_users = [owner, empty_scene, empty_scene.collection]
    assert find_referenced(blocks, ignored_users) == set()
    add_object("Custom").constraints.new("TRACK_TO").target = constrained_object
    assert find_referenced(blocks, ignored_users) == {constrained_object, target}
    add_object("Child", parent=unused_object)
    assert find_referenced(blocks, ignored_users) == {constrained_object, target, unused_object}


def test_find_referenced_includes_modified_objects(empty_scene):
    owner = add_object("Owner")
    model = add_cube("Model")
    curve = bpy.data.curves.new("Path", "CURVE")
    point = curve.splines.new("POLY").points[0]
    reshaped_cube, replaced_cube, modified_cube, moved_cube = (add_cube() for _ in range(4))
    path, copy = add_object(data=curve), add_object(data=model.data)
    blocks = [reshaped_cube, replaced_cube, modified_cube, moved_cube, path, copy]
    register_owned(owner, blocks)
    ignored_users = [owner, empty_scene, empty_scene.collection]
    model.data.vertices[0].co.x = 7
    assert find_referenced(blocks, ignored_users) == set()
    moved_cube.location.x = reshaped_cube.data.vertices[0].co.x = point.co.x = 7
    replaced_cube.data = bpy.data.meshes.new("Custom")
    modified_cube.modifiers.new("Custom", "ARRAY")
    assert find_referenced(blocks, ignored_users) == {
        reshaped_cube,
        replaced_cube,
        modified_cube,
        moved_cube,
        path,
    }
