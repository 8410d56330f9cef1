"""An interrupt leaves each gallery operator either complete or rolled back."""

import bpy
import pytest
from mathutils import Vector

from rotation_inspector import scene
from rotation_inspector.features.gallery.builder import add_picker
from rotation_inspector.features.gallery.layout import GridLayout
from support.scene_state import assert_atomic
from support.scenes import add_cube, add_object, add_spin_keyframes, select_objects

ops, ui_ops = bpy.ops.rotation_inspector, bpy.ops.rotation_inspector_ui
CELLS_ONLY = {"labels": False, "axes": False}


def add_model():
    body = add_cube("Body", degrees=(90, 0, 0))
    select_objects(body)
    add_spin_keyframes(add_cube("Wheel", parent=body))
    return body


def prepare_add_gallery():
    add_model()
    return lambda: ops.add_gallery(use_model=True, **CELLS_ONLY)


def prepare_add_picker():
    parts = [add_model()]
    return lambda: add_picker(parts, GridLayout(Vector(), 1, kind="picker"))


def prepare_add_two_turns():
    add_model()
    bpy.context.scene.frame_end = 10
    return ops.add_two_turns


def prepare_add_aeroplane():
    add_model()
    return ops.add_aeroplane


def add_three_cell_gallery(**options):
    """Add a gallery with only three cells, because comparing files with many keyframes is slow."""
    gallery = scene.add_gallery(**CELLS_ONLY | options)
    bpy.data.batch_remove(gallery.objects[3:])
    bpy.data.orphans_purge()
    return gallery


def prepare_play():
    add_three_cell_gallery()
    return ui_ops.play_gallery


def prepare_replay():
    add_three_cell_gallery(animate=True)
    return lambda: ui_ops.play_gallery(in_steps=True)


def prepare_use_convention():
    add_three_cell_gallery(labels=True, axes=True)
    return lambda: ui_ops.use_convention(convention="unity")


def prepare_add_camera():
    bpy.context.scene.camera = add_object(data=bpy.data.cameras.new("Custom"))
    add_three_cell_gallery()
    ui_ops.gallery_camera()
    return ui_ops.gallery_camera


def prepare_remove_gallery():
    gallery = scene.add_gallery(model=add_model(), **CELLS_ONLY)
    ui_ops.gallery_camera()
    add_cube("Custom", collection=gallery, parent=gallery.objects["upForward"], location=(1, 2, 3))
    return ops.remove_gallery


@pytest.mark.parametrize(
    "prepare_operation",
    [
        prepare_add_gallery,
        prepare_add_picker,
        prepare_add_two_turns,
        prepare_add_aeroplane,
        prepare_play,
        prepare_replay,
        prepare_use_convention,
        prepare_add_camera,
        prepare_remove_gallery,
    ],
)
def test_gallery_operation_is_atomic(prepare_operation, enabled):
    assert_atomic(prepare_operation, points=10)
