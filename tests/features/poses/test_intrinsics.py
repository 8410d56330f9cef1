"""Imported intrinsics: the camera that gets them, and the cameras and scene settings that must not."""

import json
from pathlib import Path

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.cases import (
    insert_keyframes,
    ops,
    reset_scene,
    select_objects,
    set_frame,
    write_nerf_file,
    write_tum_file,
)

pytestmark = pytest.mark.usefixtures("enabled")

FOCAL_LENGTH_MM = 36 * 700 / 800


@pytest.fixture
def nerf_path(tmp_path):
    return write_nerf_file(tmp_path / "transforms.json")


def update_intrinsics(path, **intrinsics):
    document = json.loads(Path(path).read_text(encoding="utf-8"))
    Path(path).write_text(json.dumps(document | intrinsics), encoding="utf-8")


def get_resolution():
    render = bpy.context.scene.render
    return render.resolution_x, render.resolution_y, render.resolution_percentage, render.pixel_aspect_x


def test_import_poses_replaces_factory_resolution_and_camera(nerf_path):
    reset_scene(use_empty=False)
    ops.import_poses(filepath=nerf_path)
    assert get_resolution() == (800, 600, 100, 1)
    assert bpy.context.scene.camera.name == "transforms"


@pytest.mark.parametrize(
    ("name", "value"), [("resolution_x", 3840), ("resolution_percentage", 50), ("pixel_aspect_x", 2)]
)
def test_import_poses_keeps_custom_render_setting(nerf_path, name, value, capfd):
    setattr(bpy.context.scene.render, name, value)
    expected = get_resolution()
    ops.import_poses(filepath=nerf_path)
    assert get_resolution() == expected
    assert bpy.context.object.data.lens == pytest.approx(FOCAL_LENGTH_MM)
    assert "800 × 600" in "".join(capfd.readouterr())


@pytest.mark.parametrize("edit", ["location", "lens", "constraint"])
def test_import_poses_keeps_custom_scene_camera(nerf_path, edit):
    reset_scene(use_empty=False)
    camera = bpy.context.scene.camera
    if edit == "location":
        camera.location.z = 1
    elif edit == "lens":
        camera.data.lens = 35
    else:
        camera.constraints.new("TRACK_TO").target = bpy.data.objects["Cube"]
    ops.import_poses(filepath=nerf_path)
    assert bpy.context.scene.camera == camera


@pytest.mark.parametrize("option", ["lens", "overwrite_scene"])
def test_import_poses_overwrites_scene_settings_on_request(nerf_path, option):
    reset_scene(use_empty=False)
    bpy.context.scene.render.resolution_x = 3840
    bpy.context.scene.camera.location.z = 1
    ops.import_poses(filepath=nerf_path, **{option: True})
    assert get_resolution() == (800, 600, 100, 1)
    assert bpy.context.scene.camera.name == "transforms"


@pytest.mark.parametrize("shared", ["data", "action", "data_and_action"])
def test_import_poses_keeps_lens_of_other_camera(nerf_path, shared):
    reset_scene(use_empty=False)
    camera = bpy.data.objects["Camera"]
    if shared != "data":
        insert_keyframes(camera.data, "lens", {1: 50, 2: 50, 10: 90})
    bpy.context.collection.objects.link(duplicate := camera.copy())
    if shared == "action":
        duplicate.data = camera.data.copy()
        duplicate.data.animation_data.action = camera.data.animation_data.action
    select_objects(duplicate)
    ops.import_poses(filepath=nerf_path, onto="ACTIVE")
    set_frame(2)
    assert camera.data.lens == 50
    set_frame(10)
    assert camera.data.lens == (50 if shared == "data" else 90)
    assert duplicate.data.lens == pytest.approx(FOCAL_LENGTH_MM)


def add_zoom(path):
    frames = json.loads(Path(path).read_text(encoding="utf-8"))["frames"]
    update_intrinsics(path, frames=[frame | {"fl_x": 700 + index} for index, frame in enumerate(frames)])


def test_import_poses_keeps_unkeyed_camera_values(nerf_path):
    add_zoom(nerf_path)
    reset_scene(use_empty=False)
    select_objects(camera := bpy.data.objects["Camera"])
    insert_keyframes(camera, "scale", {1: (1, 1, 1)})
    insert_keyframes(camera.data, "clip_end", {1: 100})
    set_frame(3)
    camera.scale, camera.data.clip_end = (2, 2, 2), 55
    ops.import_poses(filepath=nerf_path, onto="ACTIVE")
    bpy.context.view_layer.update()
    assert (camera.scale.x, camera.data.clip_end) == (2, 55)
    assert camera.data.lens == pytest.approx(36 * 702 / 800)


def test_import_poses_replaces_lens_keyframes_of_previous_import(nerf_path, tmp_path):
    add_zoom(nerf_path)
    ops.import_poses(filepath=nerf_path)
    ops.import_poses(filepath=write_tum_file(tmp_path / "poses.txt", 6), onto="ACTIVE")
    ops.export_poses(filepath=str(tmp_path / "output.txt"), format="tum", space="parent", at_keys=True)
    assert len(np.loadtxt(tmp_path / "output.txt")) == 6


def render_marker_pixel(direction):
    """Render a small emitter in `direction`, in OpenCV camera axes, and return its centroid in pixels."""
    scene, camera = bpy.context.scene, bpy.context.scene.camera
    set_frame(1)
    location = np.array(camera.matrix_world) @ (*(5 * direction * (1, -1, -1)), 1)
    bpy.ops.mesh.primitive_ico_sphere_add(radius=0.2, location=location[:3])
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 8, False
    scene.render.film_transparent = True
    scene.render.filepath = str(Path(bpy.app.tempdir, "marker.png"))
    bpy.ops.render.render(write_still=True)
    image = bpy.data.images.load(scene.render.filepath)
    alpha = np.array(image.pixels[:]).reshape(image.size[1], image.size[0], 4)[::-1, :, 3]
    rows, columns = np.indices(alpha.shape) + 0.5
    return (columns * alpha).sum() / alpha.sum(), (rows * alpha).sum() / alpha.sum()


@pytest.mark.skipif(not bpy.app.build_options.cycles, reason="Needs Cycles")
@pytest.mark.parametrize(
    ("model", "focal_y"), [("OPENCV_FISHEYE", 60), ("OPENCV_FISHEYE", 66), ("EQUIRECTANGULAR", 0)]
)
def test_import_poses_renders_non_perspective_model(nerf_path, model, focal_y):
    polar, azimuth = 0.9, 0.5
    direction = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    if model == "OPENCV_FISHEYE":
        update_intrinsics(nerf_path, fl_x=60, fl_y=focal_y, w=160, h=100, cx=86, cy=43, k1=0.05, k2=-0.01)
        radius = polar * (1 + 0.05 * polar**2 - 0.01 * polar**4)
        expected = 86 + 60 * radius * np.cos(azimuth), 43 + focal_y * radius * np.sin(azimuth)
    else:
        update_intrinsics(nerf_path, fl_x=80, fl_y=80, w=160, h=80, cx=80, cy=40)
        longitude, latitude = np.arctan2(direction[0], direction[2]), np.arcsin(direction[1])
        expected = 80 + 80 * longitude / np.pi, 40 + 80 * latitude / np.pi
    update_intrinsics(nerf_path, camera_model=model)
    ops.import_poses(filepath=nerf_path)
    assert_allclose(render_marker_pixel(direction), expected, atol=0.4)


def test_import_poses_rejects_unsupported_projection_model(nerf_path):
    update_intrinsics(nerf_path, camera_model="FISHEYE624")
    with pytest.raises(RuntimeError, match=r"FISHEYE624.*disable Lens"):
        ops.import_poses(filepath=nerf_path)
    assert not bpy.data.objects
    ops.import_poses(filepath=nerf_path, lens=False)
    assert bpy.context.object.type == "CAMERA"
