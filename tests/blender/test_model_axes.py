import bpy
import numpy as np
import pytest
from mathutils import Matrix

from rotation_inspector import RotationError, scene
from support import make_random_rotations
from support.scene_state import assert_unchanged, capture_state
from support.scenes import add_armature, add_collection, add_object, add_spin_keyframes
from support.shapes import add_mesh_object, make_chair, make_room_scan, measure_cube_error

pytestmark = pytest.mark.usefixtures("empty_scene")
ROTATION = make_random_rotations(1, seed=3).as_matrix()[0]


def assert_axes(objects, expected=ROTATION, tolerance=0.05):
    estimate = scene.estimate_axes(objects)
    assert estimate.is_reliable
    assert measure_cube_error(estimate.matrix, expected) < tolerance


def test_estimate_axes_reads_applied_rotation():
    obj = add_mesh_object(*make_chair(), ROTATION)
    assert_axes(obj)
    assert_axes([obj])
    assert_axes(bpy.context.scene.collection)


def test_estimate_axes_includes_descendants_under_mirror():
    parent = add_object()
    parent.matrix_world = Matrix((ROTATION @ np.diag([-1, 2, 1])).tolist()).to_4x4()
    add_mesh_object(*make_chair(), parent=parent)
    assert_axes(parent)


def test_estimate_axes_reads_collection_instance():
    collection = add_collection("Source")
    add_mesh_object(*make_chair(), collection=collection)
    instancer = add_object(instance_type="COLLECTION", instance_collection=collection)
    instancer.matrix_world = Matrix(ROTATION.tolist()).to_4x4()
    assert_axes(instancer)


@pytest.mark.parametrize("as_point_cloud", [False, True])
def test_estimate_axes_reads_points_without_faces(as_point_cloud):
    obj = add_mesh_object(make_room_scan(0), np.empty((0, 3), int), ROTATION)
    if as_point_cloud:
        tree = bpy.data.node_groups.new("Points", "GeometryNodeTree")
        for direction in ("INPUT", "OUTPUT"):
            tree.interface.new_socket("Geometry", in_out=direction, socket_type="NodeSocketGeometry")
        source, convert, sink = map(
            tree.nodes.new, ("NodeGroupInput", "GeometryNodeMeshToPoints", "NodeGroupOutput")
        )
        tree.links.new(source.outputs[0], convert.inputs[0])
        tree.links.new(convert.outputs[0], sink.inputs[0])
        obj.modifiers.new("Points", "NODES").node_group = tree
    assert_axes(obj, tolerance=0.5)


def test_estimate_axes_uses_rest_pose_and_changes_nothing():
    rig = add_armature(1)
    skin = add_mesh_object(*make_chair(), ROTATION, parent=rig)
    skin.vertex_groups.new(name="Bone0").add(range(len(skin.data.vertices)), 1, "REPLACE")
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    rig.pose.bones[0].rotation_quaternion = (0.9, 0.3, 0.2, 0.1)
    add_spin_keyframes(rig)
    bpy.context.scene.frame_set(5)
    state = capture_state()
    assert_axes(rig)
    assert_unchanged(state)


def test_estimate_axes_rejects_invalid_objects():
    rig = add_armature(1)
    for objects, message in (([], "no geometry"), (rig, "no geometry"), ([rig.pose.bones[0]], "pose bone")):
        with pytest.raises(RotationError, match=message):
            scene.estimate_axes(objects)
