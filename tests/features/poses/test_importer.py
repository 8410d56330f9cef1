"""Import Poses, with Blender's evaluated poses compared against SciPy."""

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from support import assert_close, get_shared_file, make_random_rotations, make_rotation
from support.imported_poses import get_keyed_frames, sample_poses
from support.scenes import (
    add_armature,
    add_object,
    add_spin_keyframes,
    count_data_blocks,
    enter_pose_mode,
    get_world_matrix,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")
ROTATIONS = make_random_rotations(6, 0)
POSITIONS = np.random.default_rng(0).normal(size=(6, 3))
TIMES = 1.7e9 + np.arange(6) / 4
TO_OPENCV = np.diag([1, -1, -1])


@pytest.fixture
def write_csv(tmp_path):
    """A function that writes `POSITIONS` and `ROTATIONS` as CSV, and returns the path."""

    def write(times=TIMES, header="time,x,y,z,qx,qy,qz,qw", count=6):
        rows = np.resize(
            np.hstack([POSITIONS, ROTATIONS.as_quat()]), (len(times) if len(times) > 6 else count, 7)
        )
        lines = (
            ",".join([str(time), *map(str, row.tolist())]) for time, row in zip(times, rows, strict=True)
        )
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        return tmp_path / "log.csv"

    return write


def test_import_poses_keys_aeroplane_in_real_time_with_path(import_poses, write_csv, empty_scene):
    empty_scene.frame_start, empty_scene.frame_end, empty_scene.render.fps = 10, 20, 60
    report = import_poses(write_csv())
    aeroplane = bpy.context.object
    frames = 10 + 15 * np.arange(6)
    assert_close(get_keyed_frames(), frames)
    assert_close(sample_poses(frames)[0], ROTATIONS.as_matrix())
    assert_close(sample_poses(frames)[1], POSITIONS)
    assert (empty_scene.frame_end, bpy.context.selected_objects) == (85, [aeroplane])
    assert 0.05 < aeroplane.dimensions.x / np.ptp(POSITIONS, axis=0).max() < 0.3
    assert_close([point.co[:3] for point in bpy.data.curves["log Path"].splines[0].points], POSITIONS)
    assert '"time" was read as seconds' in report
    assert "Warning" not in report


def test_import_poses_maps_px4_north_to_y(import_poses):
    path = get_shared_file("samples/poses/px4_attitude.csv")
    report = import_poses(path)
    table = np.genfromtxt(path, delimiter=",", names=True)
    attitudes = Rotation.from_quat(np.column_stack([table[f"q{i}"] for i in (1, 2, 3, 0)]))[::50]
    frames = 1 + 24e-6 * (table["timestamp"] - table["timestamp"][0])[::50]
    for column, body_axis in ((0, (1, 0, 0)), (2, (0, 0, -1))):  # the forward and the up axis
        north, east, down = attitudes.apply(body_axis).T
        assert_close(sample_poses(frames)[0][:, :, column], np.column_stack([east, north, -down]), 1e-5)
    assert "microseconds" in report
    assert "Warning" not in report


def test_import_poses_writes_tum_sample_without_flips(import_poses):
    table = np.loadtxt(path := get_shared_file("samples/freiburg1_xyz-groundtruth.txt"))
    import_poses(path, onto="CAMERA", convention="opencv")
    rotations, positions = sample_poses(1 + 24 * (table[::97, 0] - table[0, 0]))
    assert_close(rotations @ TO_OPENCV, Rotation.from_quat(table[::97, 4:]).as_matrix(), 1e-5)
    assert_close(positions, table[::97, 1:4], 1e-5)
    assert (len(get_keyed_frames()), scene.repair_flips(bpy.context.object)) == (3000, [])


def test_import_poses_keys_one_kitti_row_per_frame(import_poses, empty_scene):
    table = np.loadtxt(path := get_shared_file("samples/KITTI_00_gt.txt")).reshape(-1, 3, 4)
    select_objects(obj := add_object())
    assert "each row is a frame" in import_poses(path, onto="ACTIVE", convention="blender", up="Z")
    rotations, positions = sample_poses(1 + np.arange(4541)[::101])
    assert_close(rotations, Rotation.from_matrix(table[::101, :, :3]).as_matrix(), 1e-5)
    assert_close(positions, table[::101, :, 3], 1e-4)
    assert (empty_scene.frame_end, scene.repair_flips(obj)) == (4541, [])


def test_import_poses_places_colmap_cameras(import_poses, empty_scene):
    path = get_shared_file("samples/poses/images.txt")
    lines = [
        line.split() for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")
    ]
    table = np.array([cells[:8] for cells in sorted(lines[::2], key=lambda cells: cells[9])], dtype=float)
    assert "Warning" not in import_poses(path, up="Z")
    for frame, row in zip(get_keyed_frames(), table, strict=True):
        empty_scene.frame_set(int(frame))
        point_on_axis = Rotation.from_quat(row[[2, 3, 4, 1]]).inv().apply((0, 0, 5) - row[5:])
        assert_close(
            world_to_camera_view(empty_scene, empty_scene.camera, Vector(point_on_axis)), (0.5, 0.5, 5), 1e-5
        )


def test_import_poses_converts_positions_by_convention(import_poses, write_csv):
    import_poses(write_csv(), convention="y_up")
    assert_close(sample_poses(get_keyed_frames())[1], POSITIONS[:, [0, 2, 1]] * (1, -1, 1))


def test_import_poses_applies_mounting_and_from_first(import_poses, write_csv):
    bodies = ROTATIONS.as_matrix() @ make_rotation("x", 90).T
    import_poses(write_csv(), mounting="rightForward", from_first=True)
    rotations, positions = sample_poses(get_keyed_frames())
    assert_close(rotations, bodies[0].T @ bodies)
    assert_close(positions, (POSITIONS - POSITIONS[0]) @ bodies[0])


@pytest.mark.parametrize("convention", ["blender", "ned", "opencv", "unity_fbx"])
def test_import_poses_applies_mounting_in_every_convention(import_poses, write_csv, convention):
    import_poses(write_csv(), convention=convention, location=False)
    sensor = sample_poses(get_keyed_frames())[0]
    import_poses(write_csv(), convention=convention, location=False, mounting="backUp")
    assert_close(sample_poses(get_keyed_frames())[0] @ make_rotation("z", 90), sensor)
    assert len(bpy.data.objects) == 2


@pytest.mark.parametrize("kind", ["bone", "child", "child of"])
def test_import_poses_compensates_animated_parent(import_poses, write_csv, kind):
    rig = add_armature()
    rig.location, rig.scale = (1, 2, 3), (2, 2, 2)
    add_spin_keyframes(rig, 40)
    add_spin_keyframes(rig.pose.bones[0], 30)
    target = rig.pose.bones[1] if kind == "bone" else add_object(parent=rig if kind == "child" else None)
    if kind == "child of":
        target.constraints.new("CHILD_OF").target = rig
    if kind == "bone":
        enter_pose_mode(rig, "Bone1")
    else:
        select_objects(target)
    import_poses(write_csv(), onto="ACTIVE")
    rotations, positions = sample_poses(1 + 6 * np.arange(6), target)
    assert_close(rotations, ROTATIONS.as_matrix(), 1e-5)
    assert_close(positions, POSITIONS, 1e-4)


@pytest.mark.parametrize(
    ("times", "header", "options", "frames", "message"),
    [
        (np.arange(6) * 250 + 10, "t_ms", {}, 1 + 6 * np.arange(6), "milliseconds"),
        (
            np.arange(6) * 250_000_000 + 1_700_000_000_000_000_001,
            "stamp",
            {},
            1 + 6 * np.arange(6),
            "nanoseconds",
        ),
        (np.arange(6) / 4, "time", {"time_unit": "milliseconds"}, [1, 1.012, 1.024], "Dropped 3 rows below"),
        ([4, 5, 6, 8, 9, 10], "frame", {}, [1, 2, 3, 5, 6, 7], "frame numbers"),
        (
            [0, 0.25, 0.5, 9, 9.25, 9.5],
            "time",
            {},
            [1, 7, 13, 217, 223, 229],
            "1 gap, the longest 8.5 s, before line 5",
        ),
        (
            [0, 0.25, 0.5, 0.1, 0.75, 1],
            "time",
            {},
            [1, 7, 13, 19, 25],
            "decreases, first at line 5. Dropped 1 row",
        ),
        (np.arange(6)[::-1] / 4, "time", {}, 1 + 6 * np.arange(6), "Sorted the rows"),
    ],
)
def test_import_poses_maps_timestamps_to_frames(
    import_poses, write_csv, times, header, options, frames, message
):
    assert message in import_poses(write_csv(times, f"{header},x,y,z,qx,qy,qz,qw"), **options)
    assert_close(get_keyed_frames(), frames, 1e-5)


def test_import_poses_resolves_ambiguity_by_form(import_poses, tmp_path):
    np.savetxt(path := tmp_path / "bare.txt", ROTATIONS.as_quat())
    with pytest.raises(RuntimeError, match='form="quaternion_wxyz" or form="quaternion_xyzw"'):
        import_poses(path)
    import_poses(path, form="quaternion_xyzw")
    assert_close(sample_poses(range(1, 7))[0], ROTATIONS.as_matrix())


def test_import_poses_leaves_scene_unchanged_on_error(import_poses, write_csv, empty_scene):
    select_objects(obj := add_object(lock_location=(False, True, False)))
    before = count_data_blocks(), empty_scene.frame_end

    def assert_rejected(message, path, **options):
        with pytest.raises(RuntimeError, match=message):
            import_poses(path, **options)
        assert (count_data_blocks(), empty_scene.frame_end, obj.animation_data) == (*before, None)

    assert_rejected("location is locked on Y.*disable Location", write_csv(np.arange(6) * 3.5), onto="ACTIVE")
    assert_rejected(r"frame 1,200,001.*Time Unit", write_csv(np.arange(6) * 1e4), time_unit="seconds")
    assert_rejected("before line 3. Delete the rows", write_csv([0, *TIMES[1:]]), time_unit="seconds")
    assert_rejected("Cannot read", write_csv().with_name("lost.csv"))
    (path := write_csv()).write_text(
        path.read_text(encoding="utf-8") + "\n1800000000,0,0,0,0,oops,0,1\n", encoding="utf-8"
    )
    assert_rejected("Line 8: expected a number in column 6, got 'oops'", path)
    assert_close(get_world_matrix(obj), np.eye(3))


def test_import_poses_omits_path_for_jitter_and_replaces_previous_path(import_poses, write_csv, tmp_path):
    np.savetxt(path := tmp_path / "spot.txt", np.column_stack([TIMES, POSITIONS / 1e4, ROTATIONS.as_quat()]))
    import_poses(path, onto="AEROPLANE", convention="blender", up="Z")
    assert (bpy.data.objects.keys(), bpy.context.object.dimensions.x) == (["spot"], pytest.approx(2))
    for _ in range(2):
        import_poses(write_csv(), onto="ACTIVE")
    assert bpy.data.objects.keys() == ["spot", "spot Path"]
