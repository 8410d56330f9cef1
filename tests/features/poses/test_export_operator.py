"""Export Poses: the default format, image names, point clouds and existing files."""

import json
from pathlib import Path

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.cases import (
    add_box,
    get_world_vertices,
    import_world_matrices,
    insert_keyframes,
    ops,
    select_objects,
    write_nerf_file,
)


def add_camera(name):
    obj = bpy.data.objects.new(name, bpy.data.cameras.new(name))
    bpy.context.scene.collection.objects.link(obj)
    return obj


def read_image_names(path):
    return [line.split()[9] for line in path.read_text(encoding="utf-8").splitlines()[1::2]]


def sort_points(points):
    return sorted(np.round(points, 3).tolist())


@pytest.fixture
def camera(enabled, empty_scene, tmp_path):
    empty_scene.frame_end, empty_scene.render.filepath = 3, str(tmp_path / "images" / "##")
    select_objects(obj := add_camera("Camera"))
    insert_keyframes(obj, "location", {1: (0, 0, 5), 3: (1, 0, 5)})
    return obj


@pytest.mark.parametrize(
    ("name", "file_format"),
    [("a.JSON", "nerf"), ("a.txt", "tum"), ("a.kitti", "kitti"), ("images.txt", "colmap"), ("a.csv", "csv")],
)
def test_export_poses_infers_format_from_extension(export_poses, camera, tmp_path, name, file_format):
    export_poses(tmp_path / "explicit" / name, format=file_format)
    export_poses(tmp_path / "other.csv", format="csv")
    export_poses(tmp_path / "inferred" / name)
    assert (tmp_path / "inferred" / name).read_bytes() == (tmp_path / "explicit" / name).read_bytes()


@pytest.mark.parametrize("space", ["world", "parent"])
def test_export_poses_writes_visible_vertices(export_poses, camera, tmp_path, space):
    box = add_box("Visible", location=(1, 2, 3), degrees=(10, 20, 30))
    add_box("Not rendered").hide_render = True
    add_box("Hidden").hide_set(True)
    collection = bpy.data.collections.new("Instanced")
    collection.objects.link(box)
    camera.parent = instancer = bpy.data.objects.new("Instancer", None)
    bpy.context.scene.collection.objects.link(instancer)
    instancer.instance_type, instancer.instance_collection, instancer.location.x = (
        "COLLECTION",
        collection,
        10,
    )
    vertices = get_world_vertices(box)
    select_objects(camera)
    export_poses(tmp_path / "images.txt", space=space)
    expected = np.r_[vertices, vertices + np.array([10, 0, 0])] - (10 * (space == "parent"), 0, 0)
    actual = np.loadtxt(tmp_path / "points3D.txt")[:, 1:4]
    assert_allclose(sort_points(actual), sort_points(expected), atol=2e-3)


def test_export_poses_limits_point_count(export_poses, camera, tmp_path):
    mesh = add_box("Dense").data
    mesh.vertices.add(150_000)
    select_objects(camera)
    export_poses(tmp_path / "images.txt")
    assert len(np.loadtxt(tmp_path / "points3D.txt")) == 100_000


def test_export_poses_resolves_names_from_project_images_directory(
    export_poses, camera, tmp_path, empty_scene
):
    (tmp_path / "images").mkdir()
    empty_scene.render.filepath = str(tmp_path / "renders" / "##")
    export_poses(path := tmp_path / "sparse" / "0" / "images.txt")
    assert read_image_names(path) == ["../renders/01.png", "../renders/02.png", "../renders/03.png"]


def test_export_poses_keeps_camera_names_distinct(export_poses, camera, tmp_path):
    select_objects(add_camera("left/cam"), add_camera("right/cam"), add_camera("/cam"))
    export_poses(tmp_path / "images.txt")
    assert read_image_names(tmp_path / "images.txt") == ["cam.png", "left/cam.png", "right/cam.png"]


def test_export_poses_rejects_cameras_that_share_an_image(export_poses, camera, tmp_path, empty_scene):
    empty_scene.timeline_markers.new("", frame=2).camera = camera
    select_objects(camera, add_camera("02"))
    with pytest.raises(RuntimeError, match=r'share the image "02\.png"'):
        export_poses(tmp_path / "images.txt")


def test_export_poses_gives_subframes_their_own_image_names(export_poses, camera, tmp_path):
    insert_keyframes(camera, "location", {1.5: (0, 1, 5)})
    export_poses(tmp_path / "images.txt", at_keys=True)
    assert read_image_names(tmp_path / "images.txt") == ["01.png", "01_500.png", "03.png"]


def test_export_poses_skips_frames_of_another_camera(export_poses, camera, tmp_path, empty_scene):
    for frame, obj in ((1, camera), (3, add_camera("Other"))):
        empty_scene.timeline_markers.new("", frame=frame).camera = obj
    export_poses(tmp_path / "images.txt")
    assert read_image_names(tmp_path / "images.txt") == ["01.png", "02.png"]


def test_export_poses_applies_time_stretching_to_markers(export_poses, camera, tmp_path, empty_scene):
    empty_scene.render.frame_map_new, other = 200, add_camera("Other")
    for frame, obj in ((0, camera), (10, other)):
        empty_scene.timeline_markers.new("", frame=frame).camera = obj
    select_objects(camera, other)
    export_poses(tmp_path / "images.txt")
    assert read_image_names(tmp_path / "images.txt") == ["00.png", "20.png"]
    for frame, expected in ((19, camera), (20, other)):
        empty_scene.frame_set(frame)
        assert empty_scene.camera == expected


def test_export_poses_writes_full_panorama_only(export_poses, camera, tmp_path):
    camera.data.type, camera.data.panorama_type = "PANO", "EQUIRECTANGULAR"
    export_poses(path := tmp_path / "transforms.json")
    assert json.loads(path.read_bytes())["camera_model"] == "EQUIRECTANGULAR"
    camera.data.longitude_max = 1
    with pytest.raises(RuntimeError, match="partial EQUIRECTANGULAR"):
        export_poses(path)


def test_export_poses_keeps_existing_cameras_file(export_poses, camera, tmp_path):
    calibration = b"1 OPENCV 4000 3000 3100.5 3101.2 2001 1499 -0.1 0.02 0.001 0.002\n"
    (tmp_path / "cameras.txt").write_bytes(calibration)
    with pytest.raises(RuntimeError, match=r"cameras\.txt: the file exists"):
        export_poses(tmp_path / "images.txt")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [calibration]


def test_export_poses_replaces_its_own_model(export_poses, camera, tmp_path):
    for camera.data.lens in (18, 36):
        export_poses(tmp_path / "images.txt")
    assert np.loadtxt(tmp_path / "cameras.txt", usecols=4) == 1920


def test_export_poses_to_directory_keeps_imported_file(export_poses, empty_scene, tmp_path):
    rows = "".join(f"{index / 10},{index},0,0,1,0,0,0,{99 - index}\n" for index in range(20))
    (path := tmp_path / "poses.csv").write_bytes(
        content := f"time,x,y,z,qw,qx,qy,qz,battery\n{rows}".encode()
    )
    ops.import_poses(filepath=str(path))
    with pytest.raises(RuntimeError, match="was not named"):
        export_poses(tmp_path)
    assert path.read_bytes() == content


def test_export_poses_keeps_file_that_scene_uses(export_poses, camera, tmp_path):
    (path := tmp_path / "notes.txt").write_bytes(b"notes")
    bpy.data.texts.load(str(path))
    with pytest.raises(RuntimeError, match="is an input"):
        export_poses(path)
    assert Path(path).read_bytes() == b"notes"


@pytest.mark.parametrize(
    ("rotation", "up"),
    [
        ([[0, 1, 0], [1, 0, 0], [0, 0, -1]], (-1, 0, 0)),
        ([[1, 0, 0], [0, 0, 1], [0, -1, 0]], (0, 0, 1)),
        (np.eye(3), (0, 0, 1)),
    ],
    ids=["nerfstudio-0.3", "nerfstudio-1.0", "translation"],
)
def test_import_poses_takes_up_axis_from_applied_transform(enabled, tmp_path, rotation, up):
    path = Path(write_nerf_file(tmp_path / "transforms.json", ["0.png", "1.png"]))
    document = json.loads(path.read_bytes()) | {"applied_transform": np.c_[rotation, (0, 0, 0)].tolist()}
    path.write_text(json.dumps(document), encoding="utf-8")
    positions = np.array([frame["transform_matrix"] for frame in document["frames"]])[:, :3, 3]
    assert_allclose(import_world_matrices(path)[1][:, 2, 3], positions @ up, atol=1e-5)
