"""Import Poses without options: the detected body type, up axis, unit, timing and intrinsics."""

import json

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.features.inspector.status import iter_status_lines
from rotation_inspector.ui.subject import get_subject
from support import assert_close, get_shared_file, make_rotation
from support.imported_poses import get_keyed_frames, project_to_pixel, sample_poses
from support.scene_state import assert_atomic
from support.scenes import add_object, select_objects
from support.synthetic_paths import (
    CAMERA_IN_VEHICLE,
    NED,
    TO_OPENCV,
    make_orbit_path,
    make_vehicle_path,
    write_rows,
    write_tum,
    wxyz_from_matrix,
    xyzw_from_matrix,
)
from support.trajectories import CASES, DATA_DIRECTORY

UP_TO_Z = {
    "X": make_rotation("y", -90),
    "Y": make_rotation("x", 90),
    "Z": np.eye(3),
    "-X": make_rotation("y", 90),
    "-Y": make_rotation("x", -90),
    "-Z": make_rotation("x", 180),
}


def assert_poses(rotations, positions=None, tolerance=1e-4):
    actual = sample_poses()
    assert_close(actual[0], rotations, tolerance)
    if positions is not None:
        assert_close(actual[1], positions, 20 * tolerance)


def assert_intrinsics(fx, fy, cx, cy, width, height):
    camera, render = bpy.context.scene.camera, bpy.context.scene.render
    assert (camera, render.resolution_x, render.resolution_y) == (bpy.context.object, width, height)
    for x, y in ((0, 0), (0.3, -0.2)):
        point = np.array(camera.matrix_world) @ (2 * x, -2 * y, -2, 1)
        assert_close(project_to_pixel(camera, point[:3]), (cx + fx * x, cy + fy * y), 0.01)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_import_poses_matches_recorded_case(import_poses, case):
    if case["expect"] != "reads":
        try:
            report = import_poses(DATA_DIRECTORY / case["file"])
            assert (case["expect"], report.partition(":")[0]) == ("doubtful", "Warning")
        except RuntimeError as error:
            report = str(error)
            assert len(report) > 30
        assert all(word in report for word in case.get("mentions", ()))
        assert case["expect"] != "refuses" or "Columns" not in report
        return
    assert "Warning" not in import_poses(DATA_DIRECTORY / case["file"])
    assert bpy.context.object.type == ("CAMERA" if case.get("camera") else "MESH")
    rotations, positions = sample_poses()
    if "seconds" in case:
        assert_close((get_keyed_frames() - 1) / 24, case["seconds"], 1e-5)
    if "matrices" in case:
        assert_close(rotations, case["matrices"], 1e-4)
    if expected := case.get("positions"):
        start = positions[0] - expected[0] if case.get("relative") else 0
        assert_close(positions - start, expected, 2e-3)
    if "lens" in case:
        assert_intrinsics(*case["lens"])


@pytest.mark.parametrize("up", UP_TO_Z)
@pytest.mark.parametrize("seed", range(3))
def test_import_poses_estimates_up_axis_of_orbiting_camera(import_poses, tmp_path, up, seed):
    rotations, positions = make_orbit_path(seed)
    to_z = UP_TO_Z[up]
    source = {} if up in ("Z", "-Y") else {"convention": "opencv"}  # Rows without a header are ambiguous.
    report = import_poses(
        write_tum(tmp_path / "a.txt", to_z.T @ rotations @ TO_OPENCV, positions @ to_z), **source
    )
    assert f"Up is {up}, estimated from the motion" in report
    assert_poses(rotations, positions)
    if up != "Z":
        assert_close(np.array(bpy.context.object.parent.matrix_world)[:3, :3], to_z)


@pytest.mark.parametrize("bends", [0, 0.2, 1])
@pytest.mark.parametrize("seed", range(3))
def test_import_poses_distinguishes_vehicle_from_camera(import_poses, tmp_path, seed, bends):
    rotations, positions = make_vehicle_path(seed, bends=bends)
    import_poses(write_tum(tmp_path / "body.txt", rotations, positions))
    assert bpy.context.object.type == "MESH"
    assert_poses(rotations, positions)
    cameras = rotations @ CAMERA_IN_VEHICLE @ TO_OPENCV
    relative_poses = np.concatenate(
        [cameras[0].T @ cameras, ((positions - positions[0]) @ cameras[0])[..., np.newaxis]], axis=2
    )
    import_poses(write_rows(tmp_path / "kitti.txt", "", relative_poses, separator=" "))
    assert bpy.context.object.type == "CAMERA"
    assert sample_poses()[0][:, 2, 1].min() > 0.95


def test_import_poses_detects_blender_camera_axes_in_tum(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(0)
    import_poses(write_tum(tmp_path / "a.txt", rotations @ CAMERA_IN_VEHICLE, positions))
    assert bpy.context.object.type == "CAMERA"
    assert_poses(rotations @ CAMERA_IN_VEHICLE, positions)


def test_import_poses_reports_guessed_up_axis_for_random_rotations(import_poses, tmp_path):
    rotations = Rotation.random(50, random_state=0).as_matrix()
    assert "Up is Z, assumed" in import_poses(
        write_rows(
            tmp_path / "a.csv", "x,y,z,qx,qy,qz,qw", make_vehicle_path(0, 50)[1], xyzw_from_matrix(rotations)
        )
    )
    assert_poses(rotations)


def test_import_poses_option_overrides_only_its_own_default(import_poses):
    path = DATA_DIRECTORY / "colmap" / "images.txt"
    import_poses(path)
    rotations, positions = sample_poses()
    import_poses(path, columns="2-5")
    assert_poses(rotations, positions)
    import_poses(path, up="-Y")
    assert_poses(UP_TO_Z["-Y"] @ rotations, positions[:, [0, 2, 1]] * (1, 1, -1))
    import_poses(path, onto="AEROPLANE")
    assert_poses(rotations @ CAMERA_IN_VEHICLE.T, positions)
    camera = bpy.context.scene.camera
    import_poses(path, lens=False)
    assert (bpy.context.scene.camera, bpy.context.object.data.lens) == (camera, 50)
    import_poses(path, invert=False, up="Z")
    assert_poses((rotations @ TO_OPENCV).swapaxes(1, 2) @ TO_OPENCV)
    select_objects(active := add_object(data=bpy.data.cameras.new("Own")))
    import_poses(DATA_DIRECTORY / "colmap-binary", onto="ACTIVE", lens=True)
    assert_poses(rotations, positions)
    assert (active.parent, bpy.context.scene.camera) == (None, active)


def test_import_poses_points_camera_along_forward_axis(import_poses):
    import_poses(DATA_DIRECTORY / "ros1.csv")
    rotations, positions = sample_poses()
    import_poses(DATA_DIRECTORY / "ros1.csv", onto="CAMERA")
    assert_poses(rotations @ CAMERA_IN_VEHICLE, positions)


@pytest.mark.parametrize("sensor", [make_rotation("x", 90), make_rotation("y", -90), make_rotation("z", 180)])
def test_import_poses_suggests_correct_mounting(import_poses, tmp_path, sensor):
    rotations, positions = make_vehicle_path(1)
    header = ",".join(
        [*(f"field.position.{part}" for part in "xyz"), *(f"field.orientation.{part}" for part in "wxyz")]
    )
    path = write_rows(tmp_path / "a.csv", header, positions, wxyz_from_matrix(rotations @ sensor))
    report = import_poses(path)
    import_poses(path, mounting=report.partition("set Mounting to ")[2].partition(".")[0])
    assert_poses(rotations, positions)


@pytest.mark.parametrize(
    "header",
    [
        "#timestamp,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_x [],q_RS_y [],q_RS_z [],q_RS_w []",
        "# timestamp,tx,ty,tz,qx,qy,qz,qw",
        "# time,x,y,z,qx,qy,qz,qw",
    ],
)
def test_import_poses_levels_euroc_imu_and_round_trips(import_poses, export_poses, tmp_path, header):
    rotations, positions = make_vehicle_path(1)
    rotations = rotations @ make_rotation("y", 19)
    sensor = rotations @ np.column_stack([(0, 0, 1), (0, -1, 0), (1, 0, 0)])
    times = [1403715524907143168 + 50_000_000 * row for row in range(40)]
    path = write_rows(tmp_path / "data.csv", header, times, positions, xyzw_from_matrix(sensor))
    assert "Mounting is upRight" in import_poses(path)
    assert_poses(rotations, positions)
    export_poses(tmp_path / "back.txt", format="tum", space="parent", at_keys=True)
    assert_close(Rotation.from_quat(np.loadtxt(tmp_path / "back.txt")[:, 4:]).as_matrix(), sensor, 1e-5)
    import_poses(path, mounting="rightUp")
    assert_poses(sensor, positions)


@pytest.mark.parametrize("seed", range(4))
def test_import_poses_levels_reconstruction_in_first_camera_axes(import_poses, export_poses, tmp_path, seed):
    rotations, positions = make_orbit_path(seed, elevation=0.7)
    first = (rotations @ TO_OPENCV)[0]
    path = write_tum(tmp_path / "a.txt", first.T @ rotations @ TO_OPENCV, (positions - positions[0]) @ first)
    assert "estimated from the level cameras" in import_poses(path)
    assert_close(sample_poses()[0][:, 2], rotations[:, 2], 1e-4)
    export_poses(tmp_path / "b.txt", format="tum", space="parent", at_keys=True)
    assert_close(np.loadtxt(tmp_path / "b.txt")[:, :4], np.loadtxt(path)[:, :4], 1e-5)
    import_poses(path, up="-Y")
    assert_close(np.array(bpy.context.object.parent.matrix_world)[:3, :3], UP_TO_Z["-Y"])


def test_import_poses_reports_guess_when_motion_contradicts_up_axis(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(1)
    assert "assumed, since the motion" in import_poses(
        write_tum(tmp_path / "tail first.txt", rotations @ make_rotation("z", 180), positions)
    )
    near_constant_rotations, offset_positions = (
        np.array([make_rotation("y", 90 + row / 10) for row in range(40)]),
        (2, 1.1, -1.7) + 0.03 * np.sin(positions),
    )
    assert "assumed, since the motion" in import_poses(
        write_tum(tmp_path / "y up.txt", near_constant_rotations, offset_positions)
    )
    assert "assumed, since the motion" in import_poses(
        write_tum(
            tmp_path / "tilted.txt", near_constant_rotations @ make_rotation("y", -70), offset_positions
        )
    )


def test_import_poses_levels_slam_in_euroc_imu_axes(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(1, 80)
    sensor = rotations @ make_rotation("y", 19) @ np.column_stack([(0, 0, 1), (0, -1, 0), (1, 0, 0)])
    report = import_poses(
        write_tum(tmp_path / "a.txt", sensor[0].T @ sensor, (positions - positions[0]) @ sensor[0])
    )
    assert "Up is X" in report
    assert sample_poses()[0][:, 2, 2].min() > 0.7


def test_import_poses_rejects_ambiguous_quaternion_order(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(0)
    relative_poses = make_rotation("x", 0.5) @ rotations[0].T @ rotations
    path = write_rows(
        tmp_path / "a.txt",
        "",
        np.arange(40) / 10,
        positions - positions[0],
        wxyz_from_matrix(relative_poses),
        separator=" ",
    )
    with pytest.raises(RuntimeError, match='form="quaternion_wxyz" or form="quaternion_xyzw"'):
        import_poses(path)
    assert "Warning" not in import_poses(path, form="quaternion_wxyz")


def test_import_poses_rejects_rotation_only_inversion(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(1, 80)
    header = "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
    times = [1403715524907143168 + 50_000_000 * row for row in range(80)]
    to_camera = (rotations @ CAMERA_IN_VEHICLE @ TO_OPENCV).swapaxes(1, 2)
    path = write_rows(tmp_path / "a.csv", header, times, positions, wxyz_from_matrix(to_camera))
    with pytest.raises(RuntimeError, match="invert_rotation=True"):
        import_poses(path)
    import_poses(path, invert_rotation=True, onto="CAMERA", convention="opencv", up="Z", mounting="rightUp")
    assert_poses(rotations @ CAMERA_IN_VEHICLE, positions)


def test_import_poses_suggests_correct_up_axis_for_downward_camera(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(1)
    cameras = rotations @ make_rotation("z", 180)
    first = cameras[0] @ TO_OPENCV
    path = write_tum(tmp_path / "a.txt", first.T @ cameras @ TO_OPENCV, (positions - positions[0]) @ first)
    assert "set Up to -Z" in import_poses(path)
    import_poses(path, onto="CAMERA", convention="opencv", up="-Z")
    assert sample_poses()[0][:, 2, 2].min() > 0.97


def test_import_poses_parses_date_with_slash_before_time(import_poses, tmp_path):
    times = [f"2022/08/16/12:40:0{row}.5" for row in range(3)]
    import_poses(
        write_rows(
            tmp_path / "a.csv", "time,qx,qy,qz,qw", times, xyzw_from_matrix(make_vehicle_path(0, 3)[0])
        )
    )
    assert_close(get_keyed_frames(), (1, 25, 49))


def test_import_poses_keeps_axes_for_constant_orientation(import_poses, tmp_path):
    positions = make_vehicle_path(0, 80)[1] * (1, 1, 0.1)
    import_poses(write_tum(tmp_path / "gps.txt", identities := np.tile(np.eye(3), (80, 1, 1)), positions))
    assert_poses(identities, positions)


def test_import_poses_reports_constant_world_offset(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(0)
    import_poses(write_tum(tmp_path / "truth.txt", rotations, positions))
    assert "world frames" not in import_poses(
        write_tum(tmp_path / "a.txt", rotations @ make_rotation("x", 1), positions)
    )
    world = make_rotation("z", 40)
    assert "a constant 40°" in import_poses(
        write_tum(tmp_path / "b.txt", world @ rotations, positions @ world.T)
    )


def test_import_poses_is_atomic_across_files(import_poses, tmp_path):
    for name in ("a.txt", "b.txt"):
        write_tum(tmp_path / name, *make_vehicle_path(0))
    for name in ("images.txt", "cameras.txt", "points3D.txt"):
        (tmp_path / name).write_bytes((DATA_DIRECTORY / "colmap" / name).read_bytes())
    files = [{"name": path.name} for path in sorted(tmp_path.iterdir())]
    (tmp_path / "notes.txt").write_text("no poses", encoding="utf-8")
    with pytest.raises(RuntimeError, match=r"Nothing was imported, because notes\.txt failed"):
        import_poses("", directory=str(tmp_path), files=[*files, {"name": "notes.txt"}])
    assert not bpy.data.objects
    assert "b: Read as TUM" in import_poses("", directory=str(tmp_path), files=files)
    assert [(obj.name, obj.type) for obj in bpy.data.objects if obj.animation_data] == [
        ("a", "MESH"),
        ("b", "MESH"),
        ("images", "CAMERA"),
    ]


@pytest.mark.parametrize("convention", ["ned", "enu"])
def test_import_poses_converts_geodetic_positions_to_meters(import_poses, tmp_path, convention):
    rotations, positions = make_vehicle_path(2)
    positions -= positions[0]
    # Meters per degree of longitude and of latitude at 45°, on the WGS 84 ellipsoid.
    geodetic = np.column_stack(
        [45 + positions[:, 1] / 111131.7, 7 + positions[:, 0] / 78846.8, 300 + positions[:, 2]]
    )
    written = NED @ rotations @ TO_OPENCV if convention == "ned" else rotations
    import_poses(
        write_rows(tmp_path / "a.csv", "lat,lon,alt,qw,qx,qy,qz", geodetic, wxyz_from_matrix(written))
    )
    assert_poses(rotations, positions)


@pytest.mark.parametrize(
    ("unit", "meters_per_unit"), [(" (mm)", 1e-3), ("_cm", 0.01), (" [ft]", 0.3048), ("", 1)]
)
def test_import_poses_converts_declared_length_unit(import_poses, tmp_path, unit, meters_per_unit):
    rotations, positions = make_vehicle_path(0)
    header = ",".join([*(f"pos_{axis}{unit}" for axis in "xyz"), "qw,qx,qy,qz"])
    import_poses(
        write_rows(tmp_path / "a.csv", header, positions / meters_per_unit, wxyz_from_matrix(rotations))
    )
    assert_poses(rotations, positions)


def test_import_poses_shares_time_axis_and_origin_between_files(import_poses, tmp_path):
    rotations, positions = make_vehicle_path(0)
    positions += (431_800, 5_227_900, 400)
    import_poses(write_tum(tmp_path / "truth.txt", rotations, positions))
    truth = bpy.context.object
    error = make_rotation("z", 2)
    report = import_poses(
        write_tum(tmp_path / "estimate.txt", rotations[14:] @ error, positions[14:], 1.7e9 + 3.5)
    )
    assert 'Synchronized with "truth": starts on frame 85' in report
    assert_close(sample_poses()[0], sample_poses(get_keyed_frames(), truth)[0] @ error, 1e-5)
    assert_close(sample_poses()[1], sample_poses(get_keyed_frames(), truth)[1], 1e-4)
    assert_close(sample_poses(None, truth)[1], positions - positions[0], 1e-4)
    first, second = (
        bpy.data.objects[f"{name} Path"].active_material.diffuse_color for name in ("truth", "estimate")
    )
    assert np.abs(np.subtract(first, second)).max() > 0.5
    assert "before the scene's start frame" in import_poses(
        write_tum(tmp_path / "early.txt", rotations, positions, 1.7e9 - 1)
    )
    assert get_keyed_frames()[0] == -23
    assert "Synchronized" not in import_poses(
        write_tum(tmp_path / "next day.txt", rotations, positions, 1.7e9 + 86400)
    )
    assert get_keyed_frames()[0] == 1


@pytest.mark.parametrize("names", [("a", "b"), ("a Path", "b Path"), ("a", "a Path", "b Path", "b")])
def test_status_shows_angle_between_imports_or_their_paths(import_poses, tmp_path, empty_scene, names):
    rotations, positions = make_vehicle_path(0)
    import_poses(write_tum(tmp_path / "a.txt", rotations, positions))
    import_poses(
        write_tum(tmp_path / "b.txt", rotations[14:] @ make_rotation("z", 2), positions[14:], 1.7e9 + 3.5)
    )
    empty_scene.frame_set(121)
    select_objects(*(bpy.data.objects[name] for name in names))
    assert next(iter_status_lines(bpy.context, get_subject(bpy.context))).text == "Angle between the two: 2°"


def test_import_poses_keys_zoom_and_reports_distortion(import_poses, tmp_path, empty_scene):
    document = json.loads((DATA_DIRECTORY / "transforms.json").read_text(encoding="utf-8"))
    for frame in document["frames"]:
        focal = 500 + 10 * int(frame["file_path"][-6:-4])
        frame |= {"fl_x": focal, "fl_y": focal * 1.1, "k1": 0.02}
    (tmp_path / "zoom.json").write_text(json.dumps(document), encoding="utf-8")
    report = import_poses(tmp_path / "zoom.json")
    assert "distortion is ignored" in report
    assert "Warning" not in report
    empty_scene.frame_set(8)
    assert_intrinsics(570, 627, 300.5, 251, 640, 480)
    document["frames"][0] |= {"w": 480, "h": 640}
    (tmp_path / "zoom.json").write_text(json.dumps(document), encoding="utf-8")
    assert "1 of the 12 images will not align" in import_poses(tmp_path / "zoom.json")


def test_import_poses_matches_pycolmap_projection(import_poses, empty_scene):
    pycolmap = pytest.importorskip("pycolmap")
    for directory_name in ("colmap", "colmap-binary"):
        model = pycolmap.Reconstruction(str(DATA_DIRECTORY / directory_name))
        import_poses(DATA_DIRECTORY / directory_name)
        camera = bpy.context.object
        to_blender = np.array(camera.parent.matrix_world)[:3, :3] if camera.parent else np.eye(3)
        images = sorted(model.images.values(), key=lambda image: (len(image.name), image.name))
        for frame, image in enumerate(images, 1):
            empty_scene.frame_set(frame)
            assert_close(
                project_to_pixel(camera, to_blender @ (0.3, -0.4, 0.2)),
                image.project_point(np.array([0.3, -0.4, 0.2])),
                0.01,
            )


def test_import_poses_aligns_tum_samples(import_poses, empty_scene):
    assert "camera over 30.1 s" in import_poses(get_shared_file("samples/freiburg1_xyz-groundtruth.txt"))
    truth = bpy.context.object
    import_poses(get_shared_file("samples/poses/freiburg1_xyz-rgbdslam.txt"))
    assert (truth.parent, bpy.context.object.parent, round(get_keyed_frames()[0])) == (None, None, 85)
    empty_scene.frame_set(300)
    error = scene.read(truth).matrix.T @ scene.read(bpy.context.object).matrix
    assert Rotation.from_matrix(error).magnitude() < np.radians(2)
    assert "Up is -Y" in import_poses(get_shared_file("samples/poses/freiburg1_xyz-ORB_kf_mono.txt"))
    assert bpy.context.object.type == "CAMERA"


def test_import_poses_levels_kitti_sample(import_poses):
    table = np.loadtxt(path := get_shared_file("samples/KITTI_00_gt.txt")).reshape(-1, 3, 4)
    assert "Warning" not in import_poses(path)
    rotations, positions = sample_poses(1 + np.arange(4541)[::101])
    assert_close(positions, table[::101, [0, 2, 1], 3] * (1, 1, -1), 1e-3)
    assert rotations[:, 2, 1].min() > 0.98


def test_import_poses_matches_pyulog(import_poses):
    ulog = pytest.importorskip("pyulog").ULog(str(path := get_shared_file("samples/poses/px4_flight.ulg")))
    attitude, local = (ulog.get_dataset(f"vehicle_{name}").data for name in ("attitude", "local_position"))
    assert "Warning" not in import_poses(path)
    assert_close(
        (get_keyed_frames() - 1) / 24, (attitude["timestamp"] - attitude["timestamp"][0]) / 1e6, 1e-5
    )
    rotations = Rotation.from_quat(np.column_stack([attitude[f"q[{i}]"] for i in (1, 2, 3, 0)])).as_matrix()
    positions = np.column_stack(
        [np.interp(attitude["timestamp"], local["timestamp"], local[axis]) for axis in "xyz"]
    )
    assert_poses(NED @ rotations @ TO_OPENCV, positions @ NED)


def test_import_poses_keeps_aeroplane_visible_beside_default_cube(import_poses):
    bpy.ops.mesh.primitive_cube_add()
    import_poses(DATA_DIRECTORY / "epoch.csv")
    assert bpy.context.object.location.x > 2
    import_poses(DATA_DIRECTORY / "ros1.csv")
    assert bpy.context.object.show_in_front


def test_import_poses_replaces_only_owned_unreferenced_path(import_poses, tmp_path):
    path = write_tum(tmp_path / "flight.txt", *make_vehicle_path(0))
    objects = bpy.data.objects
    import_poses(path)
    first = bpy.context.object
    import_poses(path)
    assert objects.keys() == ["flight", "flight Path", "flight.001", "flight.001 Path"]
    select_objects(first)
    bpy.context.collection.objects.link(copy := objects["flight Path"].copy())
    import_poses(path, onto="ACTIVE")
    assert len(objects) == 5
    assert copy.name in objects
    assert len(bpy.data.curves) == 3
    objects["flight Path"].name = "First run"
    import_poses(path, onto="ACTIVE")
    add_object().constraints.new("FOLLOW_PATH").target = objects["flight Path"]
    select_objects(first)
    import_poses(path, onto="ACTIVE")
    assert len([obj for obj in objects if obj.type == "CURVE"]) == 5


@pytest.mark.parametrize("onto", ["CAMERA", "ACTIVE"])
def test_import_poses_is_atomic_on_interrupt(enabled, onto):
    def set_up():
        options = {"filepath": str(DATA_DIRECTORY / "colmap-binary" / "images.bin"), "source": "auto"}
        bpy.ops.rotation_inspector.import_poses(**options, onto="CAMERA")
        bpy.ops.rotation_inspector.import_poses(
            **options | {"filepath": str(DATA_DIRECTORY / "keyframes.txt")}
        )
        bpy.context.scene.render.resolution_x, bpy.context.scene.frame_end = 100, 5
        return lambda: bpy.ops.rotation_inspector.import_poses(**options, onto=onto)

    assert_atomic(set_up)
