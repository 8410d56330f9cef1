"""Import Poses with default options: what it reads, and what it must leave unchanged."""

import bpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rotation_inspector.blender.fcurves import get_channelbags
from support import ROOT
from support.cases import (
    add_armature,
    add_box,
    get_fcurves,
    import_world_matrices,
    insert_keyframes,
    ops,
    reset_scene,
    sample_world_matrices,
    select_objects,
    set_frame,
    write_tum_file,
)
from support.scene_state import assert_atomic

pytestmark = pytest.mark.usefixtures("enabled")

DATA_DIRECTORY = ROOT / "tests" / "trajectory" / "data" / "synthetic"
GROUND_TRUTH = np.loadtxt(DATA_DIRECTORY / "gt.tum")


@pytest.fixture
def tum_path(tmp_path):
    return write_tum_file(tmp_path / "poses.txt")


def get_keyframes(action):
    slots = getattr(action, "slots", [None])
    fcurves = [
        fcurve
        for slot in slots
        for channelbag in get_channelbags(action, slot)
        for fcurve in channelbag.fcurves
    ]
    return {
        (fcurve.data_path, fcurve.array_index): [tuple(keyframe.co) for keyframe in fcurve.keyframe_points]
        for fcurve in fcurves
    }


def assert_matches_ground_truth(matrices):
    expected = GROUND_TRUTH[: len(matrices)]
    assert_allclose(matrices[:, :3, 3], expected[:, 1:4], atol=1e-4)
    assert_allclose(
        matrices[:, :3, :3] * (1, -1, -1), Rotation.from_quat(expected[:, 4:]).as_matrix(), atol=1e-4
    )


@pytest.mark.parametrize("name", ["gt.tum", "colmap_reversed/images.txt"])
def test_import_poses_detects_source_by_default(name):
    obj, matrices = import_world_matrices(DATA_DIRECTORY / name)
    assert obj.type == "CAMERA"
    assert_matches_ground_truth(matrices)


def test_import_poses_reads_position_columns(tmp_path):
    rows = "".join(f"{index},1,0,0,0,{index},{2 * index},5\n" for index in range(4))
    (path := tmp_path / "poses.csv").write_text("time,qw,qx,qy,qz,foo,bar,baz\n" + rows, encoding="utf-8")
    _, matrices = import_world_matrices(path, position_columns="bar,foo,baz", up="Z")
    assert_allclose(matrices[:, :3, 3], [(2 * index, index, 5) for index in range(4)], atol=1e-5)


def test_import_poses_names_each_option_for_inverted_rotation():
    path = DATA_DIRECTORY / "rotation_only_inverted.csv"
    with pytest.raises(RuntimeError, match=r"(?s)invert=False.*invert_rotation=True"):
        ops.import_poses(filepath=str(path))
    assert not bpy.data.objects
    options = {"onto": "CAMERA", "convention": "opencv", "up": "Z", "mounting": "rightUp"}
    assert_matches_ground_truth(import_world_matrices(path, invert_rotation=True, **options)[1])


@pytest.mark.parametrize("frame_map_new", [50, 200])
@pytest.mark.parametrize("onto", ["AEROPLANE", "ACTIVE"])
def test_import_poses_fits_frame_range_under_time_stretching(tmp_path, frame_map_new, onto):
    scene = bpy.context.scene
    scene.frame_start, scene.frame_end, scene.render.frame_map_new = 20, 21, frame_map_new
    add_box("Box")
    ops.import_poses(filepath=(path := write_tum_file(tmp_path / "poses.txt", 51)), onto=onto)
    assert scene.frame_end == 20 + 5 * 24 * frame_map_new / 100
    matrices = sample_world_matrices(bpy.context.object, [scene.frame_start, scene.frame_end])
    assert_allclose(matrices[:, :3, 3], np.loadtxt(path)[[0, -1], 1:4], atol=1e-4)


def test_import_poses_keeps_previous_action_through_save(tum_path, tmp_path):
    obj = add_box("Box")
    insert_keyframes(obj, "location", {5: (0, 0, 5), 500: (0, 0, 20)})
    insert_keyframes(obj, "scale", {1: (1, 1, 1), 9: (2, 2, 2)})
    name, expected = obj.animation_data.action.name, get_keyframes(obj.animation_data.action)
    ops.import_poses(filepath=tum_path, onto="ACTIVE")
    actual = get_keyframes(obj.animation_data.action)
    assert actual["scale", 0] == expected["scale", 0]
    assert len(actual["location", 2]) == 50
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "scene.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "scene.blend"))
    assert get_keyframes(bpy.data.actions[name]) == expected


def test_import_poses_keeps_animation_of_object_that_shares_the_action(tum_path):
    obj = add_box("Box")
    insert_keyframes(obj, "scale", {1: (1, 1, 1), 9: (2, 2, 2)})
    bpy.context.collection.objects.link(duplicate := obj.copy())
    expected = sample_world_matrices(duplicate, [1, 5, 40])
    ops.import_poses(filepath=tum_path, onto="ACTIVE")
    assert_allclose(sample_world_matrices(duplicate, [1, 5, 40]), expected)
    assert_allclose(sample_world_matrices(obj, [1])[0, :3, 3], np.loadtxt(tum_path)[0, 1:4], atol=1e-4)


def test_import_poses_rejects_locked_fcurve(tum_path):
    insert_keyframes(obj := add_box("Box"), "location", {1: (0, 0, 0)})
    get_fcurves(obj)[0].lock = True
    with pytest.raises(RuntimeError, match="curves are locked"):
        ops.import_poses(filepath=tum_path, onto="ACTIVE")
    assert [action.use_fake_user for action in bpy.data.actions] == [False]


@pytest.mark.parametrize("onto", ["AEROPLANE", "CAMERA", "ACTIVE"])
def test_import_poses_keeps_unkeyed_poses(tum_path, onto):
    other = add_box("Other")
    insert_keyframes(other, "location", {1: (0, 0, 0)})
    armature = add_armature("Rig", ["Target", "Posed"])
    for bone in armature.pose.bones:
        insert_keyframes(bone, "location", {1: (0, 0, 0)})
    set_frame(1)
    other.location.x = armature.pose.bones["Posed"].location.x = 7
    if onto == "ACTIVE":
        bpy.ops.object.mode_set(mode="POSE")
        armature.data.bones.active = armature.data.bones["Target"]
    for _ in range(2):
        ops.import_poses(filepath=tum_path, onto=onto)
    bpy.context.view_layer.update()
    assert (other.location.x, armature.pose.bones["Posed"].location.x) == (7, 7)


def test_import_poses_rejects_constraint_on_some_frames(tum_path):
    target, obj = add_box("Target", location=(9, 9, 9)), add_box("Box")
    constraint = obj.constraints.new("COPY_LOCATION")
    constraint.target = target
    insert_keyframes(constraint, "influence", {35: 0, 36: 1, 45: 1, 46: 0})
    set_frame(1)
    with pytest.raises(RuntimeError, match=r"frame 37.*Copy Location"):
        ops.import_poses(filepath=tum_path, onto="ACTIVE")


def test_import_poses_handles_linked_active_collection(tum_path, tmp_path):
    reset_scene(use_empty=False)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "library.blend"))
    reset_scene()
    directory = tmp_path / "library.blend" / "Collection"
    bpy.ops.wm.link(directory=str(directory), filename="Collection", instance_collections=False)
    view_layer = bpy.context.view_layer
    view_layer.active_layer_collection = view_layer.layer_collection.children[0]
    ops.import_poses(filepath=tum_path)
    assert bpy.context.scene.collection.objects.keys() == ["poses", "poses Path"]


@pytest.mark.parametrize("edit", ["none", "keyframes", "bevel", "material", "asset", "point", "transform"])
def test_import_poses_replaces_only_unedited_path(tum_path, edit):
    ops.import_poses(filepath=tum_path)
    obj, path = bpy.context.object, bpy.data.objects["poses Path"]
    if edit == "keyframes":
        insert_keyframes(path, "location", {1: (0, 0, 0), 9: (1, 0, 0)})
    elif edit == "bevel":
        path.data.bevel_depth = 0.5
    elif edit == "material":
        path.data.materials[0] = bpy.data.materials.new("Custom")
    elif edit == "asset":
        path.asset_mark()
    elif edit == "point":
        path.data.splines[0].points[3].radius = 4
    elif edit == "transform":
        path.location.z = 3
    select_objects(obj)
    ops.import_poses(filepath=tum_path, onto="ACTIVE")
    assert sum(other.type == "CURVE" for other in bpy.data.objects) == (1 if edit == "none" else 2)


def test_import_poses_onto_keyed_object_is_atomic(tum_path):
    def set_up():
        insert_keyframes(add_box("Box"), "location", {5: (0, 0, 5), 20: (0, 0, 20)})
        set_frame(1)
        return lambda: ops.import_poses(filepath=tum_path, onto="ACTIVE")

    assert_atomic(set_up, points=25)
