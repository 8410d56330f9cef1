"""The operators that relabel, move, render and remove a gallery."""

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

from rotation_inspector import parse_rotation, scene
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.ui.subject import get_subject
from support import ROOT, assert_close, make_rotation, read_pixels
from support.scenes import (
    add_cube,
    add_object,
    count_data_blocks,
    get_evaluated_vertices,
    get_world_matrix,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")
ops, ui_ops = bpy.ops.rotation_inspector, bpy.ops.rotation_inspector_ui


def open_first_release_file():
    bpy.ops.wm.open_mainfile(filepath=str(ROOT / "tests" / "stored" / "gallery-0.1.0.blend"))


@pytest.mark.parametrize("from_first_release", [False, True])
def test_convention_change_updates_labels_arrows_and_animation(from_first_release):
    if from_first_release:
        open_first_release_file()
    else:
        ops.add_gallery(matrices=True, animate=True)
    bpy.data.objects["Label rightUp"].data.body = "rightUp\nuser text"
    for convention in reversed(CONVENTIONS):
        bpy.context.scene.rotation_inspector.convention = convention
        assert f"Convention: {convention} (" in bpy.data.objects["Convention"].data.body
        for cell in bpy.data.collections["Orientations"].objects[1:]:
            bpy.context.scene.frame_set(49)
            decomposition = scene.read(cell, convention=convention)
            _, angle, axis, *_ = bpy.data.objects[f"Label {cell.name}"].data.body.splitlines()
            assert_close(parse_rotation(angle + axis).matrix, decomposition.matrix, 1e-5)
            if (arrow := bpy.data.objects.get(f"Axis {cell.name}")) and decomposition.angle > 1e-6:
                assert_close(
                    CONVENTIONS[convention].world @ get_world_matrix(arrow)[:, 2], decomposition.axis, 1e-4
                )
            bpy.context.scene.frame_set(25)
            halfway = scene.read(cell, convention=convention).matrix
            assert_close(
                halfway, make_rotation(decomposition.axis, np.degrees(decomposition.angle) / 2), 1e-5
            )
    assert bpy.data.objects["Label rightUp"].data.body == "rightUp\nuser text"


@pytest.mark.parametrize("use_model", [False, True])
def test_handle_moves_all_members(use_model):
    gallery = scene.add_gallery(model=add_cube() if use_model else None, animate=True)
    (handle,) = (obj for obj in gallery.all_objects if not obj.parent)
    before = np.array([obj.matrix_world.translation for obj in gallery.all_objects])
    handle.location += Vector((1, 2, 3))
    bpy.context.view_layer.update()
    assert_close(
        [obj.matrix_world.translation for obj in gallery.all_objects] - before,
        [(1, 2, 3)] * len(before),
        1e-5,
    )
    assert scene.read(gallery.objects["upForward"], "parent").orientation == "upForward"


def test_get_subject_ignores_gallery_decorations():
    scene.add_gallery()
    for name in ("Label upRight", "Axis upRight", "Title", "Gallery Board"):
        bpy.context.view_layer.objects.active = obj = bpy.data.objects[name]
        assert obj.hide_select
        assert get_subject(bpy.context) is None


@pytest.mark.parametrize(
    "options", [{}, {"labels": False, "animate": True}, {"use_model": True, "matrices": True}]
)
def test_remove_gallery_leaks_no_data(options, empty_scene):
    select_objects(add_cube())
    empty_scene.camera = camera = add_object(data=bpy.data.cameras.new("Custom"))
    before = count_data_blocks()
    ops.add_gallery(**options)
    ui_ops.gallery_camera()
    ui_ops.gallery_camera()
    assert empty_scene.camera != camera
    ops.remove_gallery()
    assert count_data_blocks() == before
    assert "Gallery Sans" not in bpy.data.fonts
    assert empty_scene.camera == camera
    assert not ops.remove_gallery.poll()


def test_remove_gallery_keeps_other_gallery_and_user_objects():
    first, second = scene.add_gallery(), scene.add_gallery(location=(20, 0, 0))
    user_object = add_cube("Custom", collection=first, parent=first.objects["upForward"], location=(1, 2, 3))
    before, second_vertices = get_evaluated_vertices(user_object), get_evaluated_vertices(*second.objects)
    select_objects(first.objects[0])
    ops.remove_gallery()
    assert "Orientations" not in bpy.data.collections
    assert user_object.name in bpy.context.scene.objects
    assert_close(get_evaluated_vertices(user_object), before, 1e-5)
    assert_close(get_evaluated_vertices(*second.objects), second_vertices, 0)
    assert all(bpy.data.objects["Title.001"].data.materials)


def test_remove_gallery_handles_first_release_file():
    open_first_release_file()
    while ops.remove_gallery.poll():
        ops.remove_gallery()
    assert [obj.name for obj in bpy.data.objects] == ["Model"]
    assert not any((bpy.data.collections, bpy.data.curves, bpy.data.actions, bpy.data.fonts))
    assert set(bpy.data.materials) == set(bpy.data.objects["Model"].data.materials)
    assert list(bpy.data.meshes) == [bpy.data.objects["Model"].data]


@pytest.mark.parametrize("size", [(160, 90), (90, 160)])
def test_gallery_camera_frames_grid(size, empty_scene, tmp_path):
    gallery, render = scene.add_gallery(size=3, location=(9, 8, 7)), empty_scene.render
    render.resolution_x, render.resolution_y = size
    bpy.data.objects["Gallery Handle"].location.x += 50
    ui_ops.gallery_camera()
    vertices = get_evaluated_vertices(
        *(obj for obj in gallery.all_objects if obj.type in ("FONT", "MESH") and not obj.hide_viewport)
    )
    projected = np.array(
        [world_to_camera_view(empty_scene, empty_scene.camera, Vector(vertex)) for vertex in vertices[::20]]
    )
    assert 0 < projected[:, :2].min() < 0.06
    assert 0.94 < projected[:, :2].max() < 1
    render.engine, render.filepath = "CYCLES", str(tmp_path / "sheet.png")
    empty_scene.cycles.samples, empty_scene.cycles.use_denoising = 4, False
    bpy.ops.render.render(write_still=True)
    pixels = read_pixels(tmp_path / "sheet.png")[..., :3]
    assert pixels.max() > 0.6 > 0.3 > np.median(pixels) > 0.03


def test_add_gallery_deselects_model():
    select_objects(add_cube())
    ops.add_gallery(use_model=True)
    assert not bpy.context.selected_objects


def test_remove_gallery_works_after_deleting_selectable_objects():
    ops.add_gallery()
    bpy.ops.object.select_all(action="SELECT")
    bpy.ops.object.delete()
    assert "Label upForward" in bpy.data.objects
    ops.remove_gallery()
    assert (len(bpy.data.objects), len(bpy.data.collections)) == (0, 0)
