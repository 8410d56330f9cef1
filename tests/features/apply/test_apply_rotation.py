"""`apply_rotation` preserves the evaluated vertices, or raises without changing anything."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from rotation_inspector import RotationError, scene
from rotation_inspector.features.gallery.meshes import enable_nodes
from support import assert_close, get_shared_file, make_random_rotations, make_rotation
from support.actions import store_action
from support.models import (
    CUBE_MATRICES,
    add_asymmetric_mesh,
    add_random_child,
    add_skinned_rig,
    sample_scene,
    set_random_transform,
)
from support.scenes import (
    add_armature,
    add_object,
    add_spin_keyframes,
    count_data_blocks,
    get_channel_values,
    get_evaluated_vertices,
    get_keyframes,
    get_world_matrix,
)

pytestmark = pytest.mark.usefixtures("empty_scene")


def assert_apply_preserves_geometry(root, *cleared_objects, frames=(1, 2, 4.5, 8, 11, 30)):
    before = sample_scene(frames)
    scene.apply_rotation(root)
    assert_close(sample_scene(frames), before, 1e-4 * np.abs(before).max())
    for obj in (root, *cleared_objects):
        assert scene.read(obj, "basis").angle == 0, obj
        assert scene.read(obj).angle < 1e-4, obj


@pytest.mark.parametrize("seed", range(50))
def test_apply_rotation_preserves_random_hierarchy(seed):
    rng = np.random.default_rng(seed)
    meshes = []
    random_rotations = iter(make_random_rotations(20, seed).as_matrix())
    root = add_asymmetric_mesh() if seed % 3 else add_object()
    set_random_transform(root, rng, CUBE_MATRICES[rng.integers(24)] if seed % 2 else next(random_rotations))
    parts = [root]
    aligned_parts = [root]
    for _ in range(7):
        parent = parts[rng.integers(len(parts))]
        parts.append(part := add_random_child(rng, parent, meshes))
        child_kind = rng.choice(["aligned", "aligned", "unaligned", "animated"])
        set_random_transform(
            part, rng, CUBE_MATRICES[rng.integers(24)] if child_kind == "aligned" else next(random_rotations)
        )
        if rng.integers(2):
            part.matrix_parent_inverse = (
                Matrix.Translation(rng.normal(size=3)) @ Matrix(CUBE_MATRICES[seed % 24]).to_4x4()
            )
        if child_kind == "animated":
            add_spin_keyframes(part)
        elif (
            child_kind == "aligned"
            and parent in aligned_parts
            and (part.type in ("MESH", "EMPTY") or (part.pose and seed % 2))
        ):
            aligned_parts.append(part)
    expected_keyframes = [get_keyframes(part) for part in parts]
    assert_apply_preserves_geometry(root, *aligned_parts)
    assert [get_keyframes(part) for part in parts] == expected_keyframes


@pytest.mark.parametrize("rotation", [*CUBE_MATRICES[1::3], make_rotation((1, 2, 3), 50)], ids=str)
def test_apply_rotation_preserves_skinned_rig(rotation):
    rig, skin = add_skinned_rig(np.random.default_rng(1), scale=(0.01, 0.01, 0.01))
    scene.write(rig, rotation)
    counts, data = count_data_blocks(), (rig.data, skin.data)
    assert_apply_preserves_geometry(rig, skin)
    assert count_data_blocks() == counts
    assert (rig.data, skin.data) == data


@pytest.mark.parametrize("name", ["Fox/Fox.gltf", "motion/CesiumMan.glb", "motion/RobotExpressive.glb"])
@pytest.mark.parametrize(
    "rotation",
    [make_rotation("x", 90), make_rotation((1, 1, 1), 120), make_rotation((1, 2, 3), 50)],
    ids="xdc",
)
def test_apply_rotation_preserves_imported_rig(name, rotation):
    bpy.ops.import_scene.gltf(filepath=str(get_shared_file(f"samples/{name}")), disable_bone_shape=True)
    (root,) = (obj for obj in bpy.context.scene.objects if not obj.parent)
    scene.write(root, rotation @ scene.read(root).matrix)
    assert_apply_preserves_geometry(
        root, *(obj for obj in bpy.data.objects if obj.pose or "Robot" not in name)
    )


def test_apply_rotation_accepts_pose_space_copy_within_armature():
    """Rigify uses this setup. Only the window test generates a Rigify rig, since that can crash bpy 4.2."""
    rig, skin = add_skinned_rig(np.random.default_rng(0), rotation_euler=(np.pi / 2, 0, 0))
    constraint = rig.pose.bones["Bone2"].constraints.new("COPY_TRANSFORMS")
    constraint.target, constraint.subtarget, constraint.owner_space, constraint.target_space = (
        rig,
        "Bone0",
        "POSE",
        "POSE",
    )
    assert_apply_preserves_geometry(rig, skin)


def test_apply_rotation_preserves_mesh_sharing():
    top = add_asymmetric_mesh(degrees=(90, 0, 0), scale=(1, 2, 3))
    legs = [add_asymmetric_mesh(parent=top)]
    legs += [
        add_object(data=legs[0].data, parent=top, location=(x, 1, 0), degrees=(0, 0, z))
        for x, z in ((1, 0), (2, 30))
    ]
    assert_apply_preserves_geometry(top, *legs[:2])
    assert len({leg.data for leg in legs}) == 1
    assert_close(top.scale, (1, 3, 2))


def test_apply_rotation_handles_deltas_hidden_children_and_uniform_scale_keyframes():
    root = add_asymmetric_mesh(degrees=(0, 90, 0), delta_rotation_euler=(0.3, 0, 0), delta_location=(1, 2, 3))
    hidden = add_asymmetric_mesh("Hidden", parent=root, location=(1, 0, 0), degrees=(90, 0, 0))
    for frame, root.scale in ((1, (0, 0, 0)), (11, (2, 2, 2))):
        root.keyframe_insert("scale", frame=frame)
    before = sample_scene()
    hidden.hide_viewport = True
    scene.apply_rotation(root)
    hidden.hide_viewport = False
    assert_close(sample_scene(), before, 1e-5)
    assert_close(get_world_matrix(hidden), 2 * np.eye(3))


def test_apply_rotation_preserves_custom_get_world_normals():
    obj = add_asymmetric_mesh(degrees=(20, 30, 40), scale=(1, 2, 4))
    obj.data.shade_smooth()
    obj.data.normals_split_custom_set_from_vertices([vertex.co.normalized() for vertex in obj.data.vertices])

    def get_world_normals():
        normals = np.array([normal.vector for normal in obj.data.corner_normals]) @ np.linalg.inv(
            get_world_matrix(obj)
        )
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    before = get_world_normals()
    assert_apply_preserves_geometry(obj)
    assert_close(get_world_normals(), before, 5e-3)


def test_apply_rotation_preserves_current_frame_and_unkeyed_pose(empty_scene):
    rig, skin = add_skinned_rig(np.random.default_rng(2), rotation_euler=(np.pi / 2, 0, 0))
    empty_scene.frame_set(4)
    rig.pose.bones[1].location = (3, 2, 1)
    before = get_evaluated_vertices(skin)
    scene.apply_rotation(rig)
    assert empty_scene.frame_current == 4
    assert_close(get_evaluated_vertices(skin), before, 1e-4)


def test_apply_rotation_accepts_axis_independent_users():
    root = add_asymmetric_mesh(degrees=(90, 0, 0))
    root.modifiers.new("Bevel", "BEVEL")
    root.keyframe_insert("location")
    add_object(data=bpy.data.cameras.new("Camera"), location=(5, 5, 5)).constraints.new(
        "TRACK_TO"
    ).target = root
    unaligned = add_asymmetric_mesh("Unaligned", parent=root, degrees=(10, 0, 0))
    unaligned.modifiers.new("Mirror", "MIRROR").mirror_object = add_object("Plane", parent=root)
    add_asymmetric_mesh("Pinned", parent=root, parent_type="VERTEX_3")
    bpy.data.objects["Pinned"].parent_vertices = (0, 1, 2)
    add_asymmetric_mesh("Cutter", location=(0.4, 0.3, 0.2)).modifiers.new("Cut", "BOOLEAN").object = root
    before = np.sort(sample_scene())
    scene.apply_rotation(root)
    assert_close(np.sort(sample_scene()), before, 1e-4)
    assert root.rotation_euler[:] == (0, 0, 0)


def create_modifier_case(kind, on_child=False, **settings):
    def set_up_case(root):
        modifier = (add_asymmetric_mesh("Part", parent=root) if on_child else root).modifiers.new(
            "TestModifier", kind
        )
        for name, value in settings.items():
            setattr(modifier, name, value)
        return 'modifier "TestModifier"'

    return pytest.param(set_up_case, id=f"{kind}{settings}")


def add_hidden_mirrored_child(root):
    add_asymmetric_mesh("Part", parent=root, hide_viewport=True).modifiers.new("TestModifier", "MIRROR")
    return '"Part".*TestModifier'


def animate_rotation(root):
    root.keyframe_insert("rotation_euler")
    root.rotation_euler.x += 1
    root.keyframe_insert("rotation_euler", frame=5)
    return 'the action "LumpAction" animates its rotation'


def animate_rotation_in_stashed_action(root):
    expected_message = animate_rotation(root)
    store_action(root, "stashed")
    return expected_message


def animate_rotation_in_unassigned_action(root):
    expected_message = animate_rotation(root)
    store_action(root, "loose")
    return expected_message


def animate_non_uniform_scale(root):
    for frame, root.scale.x in ((5, 2), (1, 1)):
        root.keyframe_insert("scale", index=0, frame=frame)
    return "scale is animated"


def add_copy_rotation_user(root):
    add_asymmetric_mesh("Follower").constraints.new("COPY_ROTATION").target = root
    return 'constraint "Copy Rotation" of "Follower"'


def add_driver_user(root):
    variable = add_asymmetric_mesh("Driven").driver_add("location", 0).driver.variables.new()
    variable.type, variable.targets[0].id, variable.targets[0].transform_type = "TRANSFORMS", root, "ROT_X"
    return 'driver of "Driven"'


def add_mirror_object_user(root):
    add_asymmetric_mesh("Other").modifiers.new("TestModifier", "MIRROR").mirror_object = root
    return 'modifier "TestModifier" of "Other"'


def add_external_data_user(root):
    add_object("Duplicate", data=root.data)
    return '"Duplicate", outside the model, shares its data'


def add_procedural_material(root):
    root.data.materials.append(material := bpy.data.materials.new("Marble"))
    tree = enable_nodes(material)
    tree.links.new(tree.nodes.new("ShaderNodeTexNoise").outputs[0], tree.nodes["Principled BSDF"].inputs[0])
    return 'material "Marble"'


def add_bone_without_local_location(root):
    rig, _ = add_skinned_rig(np.random.default_rng(0), parent=root)
    rig.data.bones[0].use_local_location = False
    return "Local Location off"


def add_node_group_user(root):
    tree = bpy.data.node_groups.new("Reader", "GeometryNodeTree")
    tree.nodes.new("GeometryNodeObjectInfo").inputs[0].default_value = root
    return '"Reader"'


def set_zero_scale(root):
    root.scale.z = 0
    return "scale of zero"


@pytest.mark.parametrize(
    "set_up_case",
    [
        create_modifier_case("ARRAY"),
        create_modifier_case("MIRROR", on_child=True),
        create_modifier_case("SIMPLE_DEFORM"),
        create_modifier_case("SCREW"),
        create_modifier_case("MIRROR", show_viewport=False),
        create_modifier_case("CLOTH"),
        add_hidden_mirrored_child,
        animate_rotation,
        animate_rotation_in_stashed_action,
        animate_rotation_in_unassigned_action,
        animate_non_uniform_scale,
        add_copy_rotation_user,
        add_driver_user,
        add_mirror_object_user,
        add_external_data_user,
        add_procedural_material,
        add_bone_without_local_location,
        add_node_group_user,
        set_zero_scale,
    ],
)
def test_apply_rotation_reports_cause_and_changes_nothing(set_up_case):
    root = add_asymmetric_mesh(degrees=(0, 70, 90))
    expected_message = set_up_case(root)

    def capture_scene():
        objects = list(bpy.data.objects)
        parent_inverses = [np.array(obj.matrix_parent_inverse).tolist() for obj in objects]
        return (
            sample_scene([1]).tolist(),
            get_channel_values(*objects),
            parent_inverses,
            [obj.data for obj in objects],
            count_data_blocks(),
        )

    before = capture_scene()
    with pytest.raises(RotationError, match=expected_message):
        scene.apply_rotation(root)
    assert capture_scene() == before


def test_apply_rotation_rejects_unsupported_target():
    camera = add_object(data=bpy.data.cameras.new("Camera"), degrees=(90, 0, 0))
    for target, expected_message in (
        (camera, "a camera object"),
        (add_armature().pose.bones[0], 'must be an Object, got the bone "Bone0"'),
        ("Cube", "got str"),
    ):
        with pytest.raises(RotationError, match=expected_message):
            scene.apply_rotation(target)
