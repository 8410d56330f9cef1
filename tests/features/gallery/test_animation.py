"""Gallery animation under Time Stretching, and its effect on the rest of the scene."""

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.features.gallery.animation import get_caption_at_frame
from support import assert_close
from support.orientation_table import TABLE
from support.scenes import add_cube

pytestmark = pytest.mark.usefixtures("enabled")
ops, ui_ops = bpy.ops.rotation_inspector, bpy.ops.rotation_inspector_ui


@pytest.mark.parametrize(("frame_map_old", "frame_map_new"), [(100, 200), (100, 50), (70, 100), (100, 900)])
@pytest.mark.parametrize("animate", [True, False])
def test_gallery_matches_labels_under_time_stretching(frame_map_old, frame_map_new, animate):
    current_scene = bpy.context.scene
    current_scene.render.frame_map_old = frame_map_old
    current_scene.render.frame_map_new = frame_map_new
    current_scene.frame_start = 11
    gallery = scene.add_gallery(animate=animate, labels=False)
    if not animate:
        ui_ops.play_gallery(in_steps=True)
    assert_close(
        scene.read_many(gallery.objects, convention="y_up").matrix, [row.matrix for row in TABLE], 1e-5
    )
    assert current_scene.frame_current <= current_scene.frame_end
    assert get_caption_at_frame(gallery, current_scene.frame_current) == ""
    current_scene.frame_set(current_scene.frame_start)
    assert_close(scene.read_many(gallery.objects).angle, np.zeros(24), 1e-5)
    assert get_caption_at_frame(gallery, current_scene.frame_start) == "At rest"


def test_add_two_turns_completes_under_time_stretching():
    bpy.context.scene.render.frame_map_new = 300
    expected = [Rotation.from_euler(order, (90, 90), degrees=True).as_matrix() for order in ("xz", "zx")]
    assert_close(scene.read_many(scene.add_two_turns().objects).matrix, expected, 1e-5)


def play_and_relabel_gallery():
    scene.add_gallery()
    ui_ops.play_gallery()
    ui_ops.use_convention(convention="y_up")
    ops.remove_gallery()


@pytest.mark.parametrize("frame", [1, 80])
@pytest.mark.parametrize(
    "operation",
    [scene.add_two_turns, lambda: ops.add_gallery(animate=True), play_and_relabel_gallery],
    ids=["two_turns", "animate", "play"],
)
def test_frame_change_keeps_unkeyed_pose(operation, frame):
    obj = add_cube()
    obj.keyframe_insert("rotation_euler", frame=1)
    for keyframe_time in (1, 49):
        obj.location.x = keyframe_time
        obj.keyframe_insert("location", frame=keyframe_time)
    bpy.context.scene.frame_set(frame)
    obj.rotation_euler.z = 1
    operation()
    bpy.context.view_layer.update()
    assert obj.matrix_world.to_euler().z == pytest.approx(1)
    assert obj.location.x == pytest.approx(49)
