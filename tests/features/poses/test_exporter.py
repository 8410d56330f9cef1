"""Export Poses, compared against Blender's matrices and projection, pycolmap and evo."""

import json
from pathlib import Path

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import assert_close, parse_csv_rows, parse_rotation_columns
from support.imported_poses import project_to_pixel, sample_poses
from support.scenes import add_armature, add_object, add_spin_keyframes, enter_pose_mode, select_objects
from support.synthetic_paths import NED, TO_OPENCV, make_orbit_path, make_vehicle_path, write_rows, write_tum
from support.trajectories import DATA_DIRECTORY

FRAMES = range(3, 20, 4)
POINT = np.array([0.3, -0.4, 0.2])
FILE_NAMES = {
    "csv": "a.csv",
    "tum": "a.txt",
    "kitti": "a.txt",
    "colmap": "images.txt",
    "nerf": "transforms.json",
}


def add_camera(name="Camera", **settings):
    camera = add_object(data=bpy.data.cameras.new(name))
    camera.name = name
    for key, value in settings.items():
        setattr(camera.data, key, value)
    return camera


@pytest.fixture
def camera(enabled, empty_scene, tmp_path):
    """A camera that has a scaled, rotating parent and tracks an Empty."""
    empty_scene.frame_start, empty_scene.frame_end, empty_scene.frame_step = 3, 20, 4
    empty_scene.render.filepath = str(tmp_path / "pictures" / "shot_###")
    parent = add_object()
    camera = add_camera()
    add_spin_keyframes(parent, 40)
    parent.scale = (2, 2, 2)
    camera.parent = parent
    camera.location = (2, 1, 0.7)
    camera.constraints.new("TRACK_TO").target = add_object()
    select_objects(camera)
    return camera


def read_poses(path, file_format):
    """Return camera-to-world rotations in OpenCV's axes, and camera centers."""
    if file_format == "nerf":
        poses = np.array(
            [frame["transform_matrix"] for frame in json.loads(path.read_text(encoding="utf-8"))["frames"]]
        )
        return poses[:, :3, :3] @ TO_OPENCV, poses[:, :3, 3]
    if file_format == "colmap":
        table = np.loadtxt(path, usecols=range(1, 8))
        inverse = Rotation.from_quat(table[:, [1, 2, 3, 0]]).inv()
        return inverse.as_matrix(), -inverse.apply(table[:, 4:])
    if file_format == "kitti":
        poses = np.loadtxt(path).reshape(-1, 3, 4)
        return poses[:, :, :3], poses[:, :, 3]
    table = (
        np.loadtxt(path)
        if file_format == "tum"
        else np.loadtxt(path, delimiter=",", skiprows=1, usecols=[0, 1, 2, 3, 5, 6, 7, 4])
    )
    return Rotation.from_quat(table[:, 4:]).as_matrix(), table[:, 1:4]


@pytest.mark.parametrize("file_format", FILE_NAMES)
def test_export_poses_matches_evaluated_camera(export_poses, camera, tmp_path, empty_scene, file_format):
    empty_scene.frame_set(9)
    camera.parent.rotation_euler.x = unkeyed_angle = 0.125
    report = export_poses(path := tmp_path / FILE_NAMES[file_format], format=file_format, convention="opencv")
    assert (empty_scene.frame_current, camera.parent.rotation_euler.x) == (9, unkeyed_angle)
    assert "Wrote 5 poses" in report
    assert ("without the timestamps" in report) == (file_format not in ("csv", "tum"))
    rotations, positions = read_poses(path, file_format)
    expected = sample_poses(FRAMES)
    assert_close(rotations @ TO_OPENCV, expected[0], 1e-5)
    assert_close(positions, expected[1], 1e-5)


def test_export_poses_writes_csv_columns_with_continuous_sign(export_poses, tmp_path, empty_scene):
    select_objects(obj := add_object(location=(1, 2, 3)))
    obj.driver_add("rotation_euler", 2).driver.expression = "frame / 10"
    empty_scene.frame_end = 200
    export_poses(tmp_path / "a.csv", convention="ned")
    rows = parse_csv_rows((tmp_path / "a.csv").read_text(encoding="utf-8"))
    assert ",".join(rows[0]) == "time,x,y,z,qw,qx,qy,qz,angle_deg,axis_x,axis_y,axis_z,body_axes"
    assert {row.pop("body_axes") for row in rows} == {"ned"}
    table = np.array([list(row.values()) for row in rows], float)
    assert_close(table[:, :4], [(frame / 24, 2, 1, -3) for frame in range(200)])
    assert (table[1:, 4:8] * table[:-1, 4:8]).sum(axis=1).min() > 0.99
    assert_close(parse_rotation_columns(rows), NED @ sample_poses(range(1, 201))[0] @ TO_OPENCV, 1e-5)


@pytest.mark.parametrize("motion", ["dolly", "orbit", "drive"])
def test_export_poses_csv_round_trips_without_options(
    import_poses, export_poses, tmp_path, empty_scene, motion
):
    rotations, positions = (
        make_orbit_path(2, 20) if motion == "orbit" else make_vehicle_path(2, 20, bends=0.1)
    )
    if motion == "dolly":  # The camera moves along its local X axis, as a vehicle does.
        rotations = rotations @ Rotation.from_euler("x", 80, degrees=True).as_matrix()
    select_objects(obj := add_object() if motion == "drive" else add_camera())
    for frame, (rotation, obj.location) in enumerate(zip(rotations, positions, strict=True), 1):
        obj.rotation_euler = Rotation.from_matrix(rotation).as_euler("xyz")
        obj.keyframe_insert("rotation_euler", frame=frame)
        obj.keyframe_insert("location", frame=frame)
    export_poses(tmp_path / "a.csv", at_keys=True)
    assert "Rotation Inspector CSV" in import_poses(tmp_path / "a.csv", source="auto")
    assert bpy.context.object.type == ("MESH" if motion == "drive" else "CAMERA")
    assert_close(sample_poses()[0], rotations, 1e-5)


def test_export_poses_keeps_bone_axes_in_tum(export_poses, tmp_path):
    rig = add_armature()
    add_spin_keyframes(rig, 30)
    add_spin_keyframes(rig.pose.bones[1], 12)
    enter_pose_mode(rig, "Bone1")
    export_poses(tmp_path / "a.txt", format="tum", at_keys=True)
    frames = 1 + 24 * np.loadtxt(tmp_path / "a.txt")[:, 0]
    assert len(frames) == 2
    for actual, expected in zip(
        read_poses(tmp_path / "a.txt", "tum"), sample_poses(frames.round(), rig.pose.bones[1]), strict=True
    ):
        assert_close(actual, expected, 1e-5)


def randomize_intrinsics(camera, scene, seed):
    rng = np.random.default_rng(seed)
    data, render = camera.data, scene.render
    data.sensor_fit = ("AUTO", "HORIZONTAL", "VERTICAL")[seed % 3]
    data.sensor_width, data.sensor_height = rng.uniform(15, 40, 2)
    data.shift_x, data.shift_y = rng.uniform(-0.2, 0.2, 2)
    render.resolution_x, render.resolution_y = (20 * rng.integers(20, 90, 2)).tolist()
    render.resolution_percentage = 50
    render.pixel_aspect_x, render.pixel_aspect_y = rng.uniform(1, 1.6, 2)
    for frame in (1, 20):
        data.lens = rng.uniform(15, 60)
        data.keyframe_insert("lens", frame=frame)


@pytest.mark.parametrize("seed", range(6))
def test_export_poses_matches_pycolmap_projection(export_poses, camera, tmp_path, empty_scene, seed):
    pycolmap = pytest.importorskip("pycolmap")
    randomize_intrinsics(camera, empty_scene, seed)
    export_poses(tmp_path / "sparse" / "images.txt", format="colmap")
    images = {
        image.name: image for image in pycolmap.Reconstruction(str(tmp_path / "sparse")).images.values()
    }
    assert sorted(images) == [f"shot_{frame:03}.png" for frame in FRAMES]
    model = pycolmap.Reconstruction(str(tmp_path / "sparse"))
    for frame, image in zip(FRAMES, sorted(model.images.values(), key=lambda image: image.name), strict=True):
        empty_scene.frame_set(frame)
        assert_close(image.project_point(POINT), project_to_pixel(camera, POINT), 0.05)


@pytest.mark.parametrize("seed", range(6))
def test_export_poses_writes_nerf_intrinsics_matching_projection(
    export_poses, camera, tmp_path, empty_scene, seed
):
    randomize_intrinsics(camera, empty_scene, seed)
    export_poses(tmp_path / "transforms.json", format="nerf")
    document = json.loads((tmp_path / "transforms.json").read_text(encoding="utf-8"))
    assert "fl_x" not in document  # It would override the per-frame values.
    for frame, frame_entry in zip(FRAMES, document["frames"], strict=True):
        empty_scene.frame_set(frame)
        x, y, z, _ = np.linalg.inv(frame_entry["transform_matrix"]) @ (*POINT, 1)
        assert_close(
            (
                frame_entry["cx"] - frame_entry["fl_x"] * x / z,
                frame_entry["cy"] + frame_entry["fl_y"] * y / z,
            ),
            project_to_pixel(camera, POINT),
            0.05,
        )
        assert tmp_path / frame_entry["file_path"] == Path(empty_scene.render.frame_path(frame=frame))


def test_export_poses_writes_tum_and_kitti_valid_for_evo(export_poses, camera, tmp_path):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    for name, read_trajectory in (
        ("tum", file_interface.read_tum_trajectory_file),
        ("kitti", file_interface.read_kitti_poses_file),
    ):
        export_poses(tmp_path / name, format=name)
        trajectory = read_trajectory(str(tmp_path / name))
        is_valid, details = trajectory.check()
        assert is_valid, details
        assert_close(np.array(trajectory.poses_se3)[:, :3, :3] @ TO_OPENCV, sample_poses(FRAMES)[0], 1e-5)


def test_export_poses_writes_one_pose_per_camera(export_poses, tmp_path, empty_scene):
    rotations, positions = make_orbit_path(0, 11)
    cameras = [add_camera(f"cam{index}", lens=20 + index % 2) for index in range(11)]
    for obj, rotation, position in zip(cameras, rotations, positions, strict=True):
        obj.location, obj.rotation_euler = position, Rotation.from_matrix(rotation).as_euler("xyz")
    empty_scene.timeline_markers.new("", frame=7).camera = cameras[0]
    select_objects(*cameras[::-1], add_object())
    assert "Skipped 1 other selected target" in export_poses(tmp_path / "images.txt", format="colmap")
    assert_close(read_poses(tmp_path / "images.txt", "colmap")[0] @ TO_OPENCV, rotations, 1e-5)
    names = np.loadtxt(tmp_path / "images.txt", str)[:, 9].tolist()
    assert names == ["0007.png", *(f"cam{index}.png" for index in range(1, 11))]
    assert len(np.loadtxt(tmp_path / "cameras.txt", str)) == 2


@pytest.fixture
def second_camera(camera, empty_scene):
    """A second animated camera, which a marker makes the scene camera on frame 10."""
    other = add_camera("Other", lens=20)
    add_spin_keyframes(other, 30)
    for frame, obj in ((1, camera), (10, other)):
        empty_scene.timeline_markers.new("", frame=frame).camera = obj
    empty_scene.camera = camera
    return other


@pytest.mark.parametrize("file_format", ["tum", "nerf"])
def test_export_poses_follows_camera_markers(
    export_poses, camera, second_camera, tmp_path, empty_scene, file_format
):
    path = tmp_path / FILE_NAMES[file_format]
    assert ("another camera" in export_poses(path, format=file_format)) == (file_format == "nerf")
    camera.select_set(False)
    assert "Warning" not in export_poses(path, format=file_format)
    assert empty_scene.camera == camera
    expected = np.concatenate(
        [sample_poses(FRAMES[:2], camera)[0], sample_poses(FRAMES[2:], second_camera)[0]]
    )
    assert_close(read_poses(path, file_format)[0] @ TO_OPENCV, expected, 1e-5)
    if file_format == "nerf":
        focal_lengths = [
            frame["fl_x"] * 36 / 1920 for frame in json.loads(path.read_text(encoding="utf-8"))["frames"]
        ]
        assert_close(focal_lengths, [50, 50, 20, 20, 20], 1e-4)


def test_export_poses_samples_rig_camera_on_marker_frame(export_poses, camera, second_camera, tmp_path):
    select_objects(camera, second_camera)
    export_poses(tmp_path / "images.txt", format="colmap")
    expected = np.concatenate([sample_poses([1], camera)[0], sample_poses([10], second_camera)[0]])
    assert_close(read_poses(tmp_path / "images.txt", "colmap")[0] @ TO_OPENCV, expected, 1e-5)
    assert np.loadtxt(tmp_path / "images.txt", str)[:, 9].tolist() == ["shot_001.png", "shot_010.png"]


@pytest.mark.skipif(bpy.app.version < (4, 5), reason="paths have variables from Blender 4.5")
def test_export_poses_rejects_unresolvable_render_path(export_poses, camera, tmp_path, empty_scene):
    empty_scene.render.filepath = "//{no_such_variable}_"
    with pytest.raises(RuntimeError, match="Cannot resolve the render output path"):
        export_poses(tmp_path / "images.txt", format="colmap")


def write_distant_tum(directory):
    rotations, positions = make_orbit_path(1)
    y_down = Rotation.from_euler("x", 90, degrees=True).as_matrix()
    return write_tum(
        directory / "in.txt",
        y_down @ rotations @ TO_OPENCV,
        positions @ y_down.T + (4e5, -300, 5e6),
        step=0.037131,
    )


def write_kitti(directory):
    rotations, positions = make_vehicle_path(3)
    return write_rows(
        directory / "in.txt",
        "",
        np.concatenate([rotations, positions[..., np.newaxis]], axis=2),
        separator=" ",
    )


@pytest.mark.parametrize(
    "options", [{}, {"onto": "AEROPLANE"}, {"onto": "CAMERA", "up": "X"}, {"onto": "ACTIVE"}], ids=str
)
@pytest.mark.parametrize(("write_input", "file_format"), [(write_distant_tum, "tum"), (write_kitti, "kitti")])
def test_export_poses_round_trips_imported_trajectory(
    import_poses, export_poses, tmp_path, write_input, file_format, options
):
    select_objects(add_object())
    import_poses(path := write_input(tmp_path), source="auto", **options)
    export_poses(tmp_path / "out.txt", format=file_format, space="parent", at_keys=True)
    for actual, expected in zip(
        read_poses(tmp_path / "out.txt", file_format), read_poses(path, file_format), strict=True
    ):
        assert_close(actual, expected, 1e-5)
    if file_format == "tum":
        times = [np.loadtxt(file_path, str)[:, 0].tolist() for file_path in (tmp_path / "out.txt", path)]
        assert [time[:-3] for time in times[0]] == times[1]


@pytest.mark.parametrize(("name", "file_format"), [("colmap-binary", "colmap"), ("transforms.json", "nerf")])
def test_export_poses_round_trips_imported_dataset(
    import_poses, export_poses, command, tmp_path, name, file_format
):
    import_poses(DATA_DIRECTORY / name, source="auto")
    exported_path, converted_path = (tmp_path / directory / FILE_NAMES[file_format] for directory in "ab")
    export_poses(exported_path, format=file_format, space="parent", at_keys=True)
    assert command("convert", DATA_DIRECTORY / name, "--to", file_format, "--out", converted_path).status == 0
    for actual, expected in zip(
        read_poses(exported_path, file_format), read_poses(converted_path, file_format), strict=True
    ):
        assert_close(actual, expected, 1e-5)
    if file_format == "colmap":
        assert_close(
            np.loadtxt(exported_path.with_name("cameras.txt"), usecols=range(2, 8)),
            (640, 480, 510, 510, 320, 240),
            1e-3,
        )


@pytest.mark.parametrize(
    ("name", "columns"), [("motive.csv", [1, 6, 7, 8, 2, 3, 4, 5]), ("vicon.csv", [0, 6, 7, 8, 2, 3, 4, 5])]
)
def test_export_poses_restores_axes_and_unit_in_csv(import_poses, export_poses, tmp_path, name, columns):
    import_poses(DATA_DIRECTORY / name, source="auto")
    export_poses(tmp_path / "a.csv", space="parent", at_keys=True)
    lines = (DATA_DIRECTORY / name).read_text(encoding="utf-8").splitlines()[-12:]
    table = np.loadtxt(lines, delimiter=",")[:, columns]
    rotations, positions = read_poses(tmp_path / "a.csv", "csv")
    assert_close(rotations, Rotation.from_quat(table[:, 4:]).as_matrix(), 1e-5)
    assert_close(positions, table[:, 1:4], 1e-6 * np.abs(positions).max())


def mirror_camera(camera, directory):
    camera.constraints.clear()
    camera.parent.scale.x = -2


def shear_camera(camera, directory):
    camera.constraints.clear()
    camera.parent.scale.z = 2.4
    camera.rotation_euler = (1, 0, 0.3)


def set_video_output(camera, directory):
    settings = bpy.context.scene.render.image_settings
    if hasattr(settings, "media_type"):
        settings.media_type = "VIDEO"
    else:
        settings.file_format = "FFMPEG"


@pytest.mark.parametrize(
    ("make_invalid", "message"),
    [
        (mirror_camera, '"Camera" is mirrored on frame 3'),
        (lambda camera, directory: setattr(camera.data, "type", "ORTHO"), "requires a perspective camera"),
        (lambda camera, directory: select_objects(camera.parent), "COLMAP requires a camera"),
        (
            lambda camera, directory: (directory / "frames.txt").write_text("1 1 1 0 0 0", encoding="utf-8"),
            "frames.txt of another model",
        ),
        (
            lambda camera, directory: (directory / "images.bin").write_bytes(bytes(8)),
            "images.bin of another model",
        ),
        (
            lambda camera, directory: (directory / "points3D.txt").write_text("1 0 0 0", encoding="utf-8"),
            "points3D.txt: the file exists, was not named",
        ),
        (
            lambda camera, directory: setattr(bpy.context.scene.render, "filepath", "my shot"),
            "image names without whitespace",
        ),
        (shear_camera, "is sheared"),
        (set_video_output, "renders a video"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_export_poses_leaves_files_unchanged_on_error(export_poses, camera, tmp_path, make_invalid, message):
    (tmp_path / "images.txt").write_text("earlier", encoding="utf-8")
    make_invalid(camera, tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(RuntimeError, match=message):
        export_poses(tmp_path / "images.txt", format="colmap")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_export_poses_rejects_at_keys_without_keyframes(export_poses, camera, tmp_path):
    with pytest.raises(RuntimeError, match=r"no keyframes in an assigned action.*disable At Keys"):
        export_poses(tmp_path / "a.csv", at_keys=True)
