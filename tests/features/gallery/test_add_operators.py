"""The operators that add an aeroplane or a gallery, and the one that cancels a model gallery."""

import bpy
import pytest

from support.scenes import add_cube, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def test_add_aeroplane_selects_new_object_at_cursor(empty_scene):
    empty_scene.cursor.location = (1, 2, 3)
    ops.add_aeroplane()
    assert [(obj.name, obj.location[:]) for obj in bpy.context.selected_objects] == [("Aeroplane", (1, 2, 3))]


def test_add_gallery_adds_new_gallery_on_each_scripted_call():
    ops.add_gallery()
    ops.add_gallery()
    assert len(bpy.data.collections["Orientations.001"].objects) == 24


def test_cancel_copies_removes_only_model_gallery():
    select_objects(add_cube())
    ops.add_gallery(use_model=True)
    ops.add_gallery()
    bpy.ops.rotation_inspector_ui.cancel_copies()
    assert "Orientations" not in bpy.data.collections
    assert len(bpy.data.collections["Orientations.001"].objects) == 24
    with pytest.raises(RuntimeError, match="no copies"):
        bpy.ops.rotation_inspector_ui.cancel_copies()
