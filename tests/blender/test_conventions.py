"""Tests of the axis conventions for each kind of target against Blender's exporters."""

import json

import bpy
import numpy as np
import pytest
from io_scene_fbx import parse_fbx
from scipy.spatial.transform import Rotation

from rotation_inspector import scene
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.ui.subject import Subject
from support import assert_close, make_random_rotations
from support.scenes import add_armature, add_cube, add_object, get_world_matrix, select_objects

NEGATE_X = np.diag([-1, 1, 1])


@pytest.fixture
def hierarchy(enabled):
    """{target: parent} for a randomly rotated hierarchy of meshes, cameras, lights and bones."""
    mesh, rig = add_cube("Mesh"), add_armature(2)
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"))
    parents = {
        mesh: None,
        rig: None,
        camera: None,
        add_object("Spot", data=bpy.data.lights.new("Spot", "SPOT"), parent=mesh): mesh,
        add_cube("Part", parent=mesh): mesh,
        add_cube("Hood", parent=camera): camera,
        add_cube("Sword", parent=rig, parent_type="BONE", parent_bone="Bone1"): rig.pose.bones[1],
        rig.pose.bones[0]: rig,
        rig.pose.bones[1]: rig.pose.bones[0],
    }
    for target, angles in zip(parents, make_random_rotations(9, 3).as_euler("xyz"), strict=True):
        if isinstance(target, bpy.types.Object):
            target.rotation_euler = angles
    bpy.context.view_layer.update()
    return parents


def compose_world_rotation(local_rotations, parents, target):
    return (
        compose_world_rotation(local_rotations, parents, parents[target]) if parents[target] else np.eye(3)
    ) @ local_rotations[target.name]


def export_gltf_rotations(directory):
    bpy.ops.export_scene.gltf(
        filepath=str(directory / "a.gltf"),
        export_format="GLTF_SEPARATE",
        export_cameras=True,
        export_lights=True,
    )
    nodes = json.loads((directory / "a.gltf").read_text(encoding="utf-8"))["nodes"]
    return {
        node["name"]: Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix() for node in nodes
    }


def test_y_up_matches_gltf_exporter(hierarchy, tmp_path):
    local_rotations = export_gltf_rotations(tmp_path)
    assert_close(
        scene.read_many(hierarchy, "parent", "y_up").matrix,
        [local_rotations[target.name] for target in hierarchy],
        1e-5,
    )
    expected = [compose_world_rotation(local_rotations, hierarchy, target) for target in hierarchy]
    assert_close(scene.read_many(hierarchy, "world", "y_up").matrix, expected, 1e-5)


def test_unity_matches_gltf_with_negated_x_and_camera_yaw(hierarchy, tmp_path):
    local_rotations = export_gltf_rotations(tmp_path)
    for target in hierarchy:
        yaw_correction = np.diag([-1, 1, -1] if target.name in ("Camera", "Spot") else [1, 1, 1])
        expected = (
            NEGATE_X @ compose_world_rotation(local_rotations, hierarchy, target) @ NEGATE_X @ yaw_correction
        )
        assert_close(scene.read(target, convention="unity").matrix, expected, 1e-5)


def test_unity_parent_space_uses_camera_axes_for_camera_child(hierarchy, tmp_path):
    """UnityGLTF inserts an object between the camera and its child that cancels the camera's 180° yaw."""
    unity_local_rotation = NEGATE_X @ export_gltf_rotations(tmp_path)["Hood"] @ NEGATE_X
    actual = scene.read(bpy.data.objects["Hood"], "parent", "unity").matrix
    assert_close(np.diag([-1, 1, -1]) @ actual, unity_local_rotation, 1e-5)


def export_fbx_rotations(directory, **options):
    bpy.ops.export_scene.fbx(filepath=str(directory / "a.fbx"), **options)
    root = parse_fbx.parse(str(directory / "a.fbx"))[0]
    objects = next(element for element in root.elems if element.id == b"Objects")
    local_rotations = {}
    for model in (element for element in objects.elems if element.id == b"Model"):
        fields = {
            entry.props[0]: entry.props[4:]
            for element in model.elems
            if element.id == b"Properties70"
            for entry in element.elems
        }
        angles = fields.get(b"Lcl Rotation", [0, 0, 0])
        local_rotations[model.props[1].split(b"\0")[0].decode()] = Rotation.from_euler(
            "xyz", angles, True
        ).as_matrix()
    return local_rotations


def test_y_up_matches_fbx_exporter_only_with_apply_transform(hierarchy, tmp_path):
    actual = scene.read(bpy.data.objects["Mesh"], convention="y_up").matrix
    assert_close(export_fbx_rotations(tmp_path, bake_space_transform=True)["Mesh"], actual, 1e-4)
    assert_close(
        export_fbx_rotations(tmp_path)["Mesh"], actual @ Rotation.from_euler("x", -90, True).as_matrix(), 1e-4
    )


def test_unity_fbx_matches_fbx_exporter_with_negated_x(hierarchy, tmp_path):
    local_rotations = export_fbx_rotations(tmp_path)
    view_directions = {"Camera": [1, 0, 0], "Spot": [0, -1, 0]}  # in FBX. In Unity, both look along +Z.
    for target in hierarchy:
        exported = NEGATE_X @ compose_world_rotation(local_rotations, hierarchy, target)
        actual = scene.read(target, convention="unity_fbx").matrix
        if target.name in view_directions:
            assert_close(actual[:, 2], exported @ view_directions[target.name], 1e-4)
        elif target.name != "Hood":  # The exporter rotates a camera without compensating its child.
            assert_close(actual, exported @ NEGATE_X, 1e-4)


@pytest.mark.parametrize(
    ("convention", "forward", "up"),
    [("y_up", (0, 0, -1), (0, 1, 0)), ("unity", (0, 0, 1), (0, 1, 0)), ("unreal", (1, 0, 0), (0, 0, 1))],
)
def test_convention_preserves_camera_view_direction(convention, forward, up, hierarchy):
    camera = bpy.data.objects["Camera"]
    actual = CONVENTIONS[convention].world.T @ scene.read(camera, convention=convention).matrix
    assert_close(
        [actual @ forward, actual @ up], [-get_world_matrix(camera)[:, 2], get_world_matrix(camera)[:, 1]]
    )


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_convention_round_trips_mixed_target_kinds(convention, space, hierarchy):
    rotations = make_random_rotations(len(hierarchy), 5).as_matrix()
    scene.write_many(hierarchy, rotations, space, convention)
    decompositions = scene.read_many(hierarchy, space, convention)
    assert_close(decompositions.matrix, rotations, 1e-5)
    assert list(decompositions.orientation) == list(scene.read_many(hierarchy, space).orientation)
    assert_close(
        [Subject(target, None, space, convention).decomposition.matrix for target in hierarchy],
        rotations,
        1e-5,
    )


@pytest.mark.parametrize("convention", ["y_up", "unity", "unity_fbx", "unreal"])
def test_convention_maps_rest_pose_to_identity_in_basis_space(convention, hierarchy):
    assert scene.read(bpy.data.objects["Rig"].pose.bones[1], "basis", convention).angle == 0


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_orientation_name_is_independent_of_target_kind(convention, hierarchy):
    select_objects(*(targets := [bpy.data.objects["Camera"], bpy.data.objects["Mesh"]]))
    bpy.ops.rotation_inspector.set_rotation(orientation="backUp", convention=convention)
    assert list(scene.read_many(targets).orientation) == ["backUp"] * 2
