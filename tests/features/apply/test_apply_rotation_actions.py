"""`apply_rotation` preserves the evaluated vertices in assigned, stashed and unassigned actions."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import assert_close, get_shared_file, make_random_rotations, make_rotation
from support.actions import (
    assign_action,
    get_all_keyframes,
    get_fbx_takes,
    sample_vertices_per_action,
    store_action,
)
from support.models import (
    CUBE_MATRICES,
    add_asymmetric_mesh,
    add_skinned_rig,
    sample_scene,
    set_random_transform,
)
from support.scenes import (
    add_cube,
    add_object,
    add_spin_keyframes,
    get_channel_values,
    get_evaluated_vertices,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("empty_scene")
ROTATION_PATHS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}


def get_mesh_objects():
    return [obj for obj in bpy.data.objects if obj.type == "MESH"]


def insert_constant_keyframes(obj):
    """Insert constant keyframes at the current transform of `obj`, as Blender's FBX exporter does."""
    for frame in (1, 11):
        for name in ("location", ROTATION_PATHS.get(obj.rotation_mode, "rotation_euler"), "scale"):
            obj.keyframe_insert(name, frame=frame)


def animate_bones(rig, rng):
    for bone in rig.pose.bones:
        for frame in (1, 11):
            bone.rotation_quaternion = rng.normal(size=4)
            bone.keyframe_insert("rotation_quaternion", frame=frame)


def assert_apply_preserves_actions(root, takes, *cleared_objects, **options):
    before = sample_vertices_per_action(takes, get_mesh_objects())
    scene.apply_rotation(root, **options)
    assert_close(sample_vertices_per_action(takes, get_mesh_objects()), before, 2e-4 * np.abs(before).max())
    for take in takes if not options else ():
        assign_action(*take)
        bpy.context.scene.frame_set(3)
        if take[0] in (root, *cleared_objects):
            assert scene.read(take[0], "basis").angle < 1e-6, take


def add_random_model(seed):
    """Add a rig with three actions, a child with constant keyframes, and a grandchild that rotates."""
    rng = np.random.default_rng(seed)
    rig, _ = add_skinned_rig(rng)
    set_random_transform(
        rig,
        rng,
        CUBE_MATRICES[rng.integers(1, 24)] if seed % 3 else make_random_rotations(1, seed).as_matrix()[0],
    )
    set_random_transform(
        part := add_asymmetric_mesh("Part", parent=rig), rng, CUBE_MATRICES[rng.integers(24)]
    )
    set_random_transform(
        door := add_asymmetric_mesh("Door", parent=part), rng, CUBE_MATRICES[rng.integers(24)]
    )
    takes = []
    for name, storage in zip(
        ("Walk", "Rig|Run", "Jump"), ("loose", "stashed", rng.choice(["assigned", "loose"])), strict=True
    ):
        insert_constant_keyframes(rig)
        animate_bones(rig, rng)
        takes.append(store_action(rig, storage, name))
    insert_constant_keyframes(part)
    takes.append(store_action(part, rng.choice(["assigned", "stashed", "loose"])))
    add_spin_keyframes(door)
    takes.append(store_action(door, rng.choice(["assigned", "stashed", "loose"])))
    return rig, part, takes


@pytest.mark.parametrize("seed", range(24))
def test_apply_rotation_preserves_every_action(seed):
    rig, part, takes = add_random_model(seed)
    assert_apply_preserves_actions(rig, takes, part)


def import_fbx_armature(path):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.import_scene.fbx(filepath=str(path))
    (root,) = (obj for obj in bpy.data.objects if not obj.parent and obj.type == "ARMATURE")
    return root


@pytest.mark.parametrize("unlinked", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_apply_rotation_preserves_actions_after_fbx_round_trip(seed, unlinked, tmp_path):
    rng = np.random.default_rng(seed)
    rig, _ = add_skinned_rig(rng)
    set_random_transform(rig, rng, CUBE_MATRICES[rng.integers(1, 24)])
    for name in ("Walk", "Run", "Jump"):
        animate_bones(rig, rng)
        store_action(rig, "loose", name)
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"), add_leaf_bones=False)
    root = import_fbx_armature(tmp_path / "a.fbx")
    takes = get_fbx_takes()
    assert len(takes) == 3
    if unlinked:
        root.animation_data.action, root.name = None, "Renamed"
    assert_apply_preserves_actions(root, takes)


@pytest.mark.parametrize("name", ["P90", "Cow"])
def test_apply_rotation_preserves_imported_fbx_actions(name):
    root = import_fbx_armature(get_shared_file(f"samples/motion/{name}.fbx"))
    assert_apply_preserves_actions(root, get_fbx_takes())


def test_apply_rotation_propagates_unkeyed_rotation_to_every_action():
    root = import_fbx_armature(get_shared_file("samples/motion/P90.fbx"))
    takes = get_fbx_takes()
    rotation = make_rotation("y", 90)
    expected = (
        sample_vertices_per_action(takes, get_mesh_objects()) - root.location
    ) @ rotation.T + root.location
    scene.write(root, rotation @ scene.read(root).matrix)
    scene.apply_rotation(root)
    assert_close(sample_vertices_per_action(takes, get_mesh_objects()), expected, 1e-4)


@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION", "AXIS_ANGLE"])
def test_apply_rotation_preserves_actions_with_other_constant_rotations(mode):
    root = add_asymmetric_mesh(rotation_mode=mode, scale=(1, 2, 3))
    takes = []
    for rotation in (make_rotation("z", 30), make_rotation("x", 90)):
        scene.write(root, rotation)
        root.keyframe_insert(
            ROTATION_PATHS.get(mode, "rotation_euler"), index=2 if not takes and mode == "XYZ" else -1
        )
        takes.append(store_action(root, "loose"))
    before = sample_vertices_per_action(takes, [root])
    scene.apply_rotation(root)
    assert_close(sample_vertices_per_action(takes, [root]), before, 1e-5)


def add_root_with_constant_keyframes():
    insert_constant_keyframes(root := add_asymmetric_mesh(degrees=(90, 0, 0)))
    return root


def share_action(root):
    duplicate = add_asymmetric_mesh("Duplicate")
    assign_action(duplicate, root.animation_data.action)

    def apply_suggestion():
        select_objects(root)
        bpy.ops.object.make_single_user(type="SELECTED_OBJECTS", animation=True)

    return (
        '"Duplicate" also uses the action "LumpAction".*Make Single User > Object Animation',
        apply_suggestion,
    )


def unassign_and_rename_slot(obj, name):
    _, _, slot = take = store_action(obj, "loose", name)
    if slot:
        slot.name_display = "Unknown"
    return take


def add_unassigned_rotating_action(root):
    add_spin_keyframes(door := add_asymmetric_mesh("Door"))
    take = unassign_and_rename_slot(door, "Open")
    return (
        '"Open" animates its rotation .if it belongs to another object, assign or stash it',
        lambda: assign_action(*take),
    )


def add_unassigned_constant_action(root):
    root.animation_data_clear()
    bpy.data.actions.remove(bpy.data.actions[0])
    insert_constant_keyframes(door := add_asymmetric_mesh("Door"))
    take = unassign_and_rename_slot(door, "Shut")
    return '"Shut" may belong to this object or to "Door": assign or stash it', lambda: assign_action(*take)


def lock_fcurves(root):
    def set_locked(is_locked):
        for fcurve in get_fcurves(root):
            fcurve.lock = is_locked

    set_locked(True)
    return "locked F-curves for its rotation: unlock them", lambda: set_locked(False)


@pytest.mark.parametrize(
    "set_up_case",
    [share_action, add_unassigned_rotating_action, add_unassigned_constant_action, lock_fcurves],
)
def test_apply_rotation_succeeds_after_applying_suggestion(set_up_case):
    expected_message, apply_suggestion = set_up_case(root := add_root_with_constant_keyframes())
    before = get_all_keyframes(), get_channel_values(root), get_evaluated_vertices(root).tolist()
    with pytest.raises(RotationError, match=expected_message):
        scene.apply_rotation(root)
    assert (get_all_keyframes(), get_channel_values(root), get_evaluated_vertices(root).tolist()) == before
    apply_suggestion()
    expected_samples = sample_scene()
    scene.apply_rotation(root)
    assert_close(sample_scene(), expected_samples, 1e-5)
    assert scene.read(root).angle == 0


def test_apply_rotation_restores_keyframes_after_failed_dry_run():
    root = add_root_with_constant_keyframes()
    root.modifiers.new("Twist", "SIMPLE_DEFORM")
    scene.write(root, make_rotation("y", 90))
    before = get_all_keyframes(), get_channel_values(root)
    with pytest.raises(RotationError, match="Twist"):
        scene.apply_rotation(root)
    assert (get_all_keyframes(), get_channel_values(root)) == before


def test_apply_rotation_ignores_actions_of_other_objects():
    root = add_root_with_constant_keyframes()
    for name, set_up_case in (("Door", add_spin_keyframes), ("Lump.001", insert_constant_keyframes)):
        set_up_case(other := add_asymmetric_mesh(name, degrees=(0, 30, 0)))
        store_action(other, "loose", f"{name}|Take" if set_up_case is insert_constant_keyframes else None)
    rig, _ = add_skinned_rig(np.random.default_rng(0))
    add_spin_keyframes(rig)
    unassign_and_rename_slot(rig, "Spin")
    before = get_all_keyframes()
    scene.apply_rotation(root)
    assert [name for name, keyframes in get_all_keyframes().items() if keyframes != before[name]] == [
        "LumpAction"
    ]


@pytest.mark.parametrize(("name", "has_fake_user"), [("idle_antenna", False), ("Antenna|Idle", True)])
def test_apply_rotation_ignores_action_of_deleted_object(name, has_fake_user):
    add_spin_keyframes(deleted_object := add_asymmetric_mesh("Antenna"))
    action = deleted_object.animation_data.action
    action.name = name
    action.use_fake_user = has_fake_user
    bpy.data.objects.remove(deleted_object)
    before = get_all_keyframes()
    scene.apply_rotation(chair := add_asymmetric_mesh("Chair", degrees=(90, 0, 0)))
    assert scene.read(chair).angle == 0
    assert get_all_keyframes() == before


def test_apply_rotation_considers_unassigned_action_with_fake_user():
    add_spin_keyframes(deleted_object := add_asymmetric_mesh("Antenna"))
    deleted_object.animation_data.action.name = "Open"
    deleted_object.animation_data.action.use_fake_user = True
    bpy.data.objects.remove(deleted_object)
    with pytest.raises(RotationError, match='"Open" animates its rotation'):
        scene.apply_rotation(add_asymmetric_mesh("Door", degrees=(90, 0, 0)))


def test_apply_rotation_attributes_copied_action_to_duplicate():
    add_spin_keyframes(door := add_asymmetric_mesh("Door", degrees=(90, 0, 0)))
    bpy.context.scene.collection.objects.link(duplicate := door.copy())
    duplicate.data = door.data.copy()
    assign_action(duplicate, door.animation_data.action.copy())
    store_action(duplicate, "loose")
    with pytest.raises(RotationError, match=r'"DoorAction\.001" animates its rotation'):
        scene.apply_rotation(duplicate)


def test_apply_rotation_attributes_action_by_name_when_slot_name_is_reused():
    add_spin_keyframes(door := add_asymmetric_mesh("Cube", degrees=(90, 0, 0)))
    store_action(door, "loose", "DoorAction")
    door.animation_data_clear()
    door.name = "Door"
    add_asymmetric_mesh("Cube")
    with pytest.raises(RotationError, match='"DoorAction" animates its rotation'):
        scene.apply_rotation(door)


def test_apply_rotation_ignores_actions_of_renamed_duplicate():
    for name in ("Hero", "Hero.001"):
        rig, _ = add_skinned_rig(np.random.default_rng(0), rotation_euler=(1, 0, 0), name=name)
        for take, storage in (("Run", "loose"), ("Walk", "assigned")):
            insert_constant_keyframes(rig)
            animate_bones(rig, np.random.default_rng(0))
            if storage == "loose":
                unassign_and_rename_slot(rig, f"{name}|{take}")
            else:
                store_action(rig, storage, f"{name}|{take}")
    rig.name = "Renamed"
    before = get_all_keyframes()
    scene.apply_rotation(bpy.data.objects["Hero"])
    assert [name for name, keyframes in get_all_keyframes().items() if keyframes != before[name]] == [
        "Hero|Run",
        "Hero|Walk",
    ]


def test_apply_rotation_tolerates_rounding_along_long_parent_chain():
    chain = [add_asymmetric_mesh(degrees=(90, 0, 0))]
    for _ in range(64):
        chain.append(add_object(parent=chain[-1], location=(2, 0, 0), rotation_euler=(0, 0, 9e-7)))
        insert_constant_keyframes(chain[-1])
        chain[-1].rotation_euler.z = -9e-7
        chain[-1].keyframe_insert("rotation_euler", frame=11)
    add_asymmetric_mesh("Tip", parent=chain[-1])
    before = sample_scene([1])
    scene.apply_rotation(chain[0])
    assert_close(sample_scene([1]), before, 1e-2)


def test_apply_rotation_preserves_constraint_enabled_by_unassigned_action():
    root = add_asymmetric_mesh(degrees=(90, 0, 0))
    constraint = add_asymmetric_mesh("Part", parent=root, degrees=(0, 90, 0)).constraints.new("COPY_ROTATION")
    constraint.target = add_object("Target", degrees=(10, 20, 30))
    constraint.keyframe_insert("influence")
    takes = [store_action(bpy.data.objects["Part"], "loose")]
    constraint.influence = 0
    before = sample_vertices_per_action(takes, get_mesh_objects())
    constraint.influence = 0
    scene.apply_rotation(root)
    assert_close(sample_vertices_per_action(takes, get_mesh_objects()), before, 1e-5)


def export_max_angles(path):
    """Export to `path`, and return each FBX model's largest static or keyframed angle, in degrees."""
    from io_scene_fbx.parse_fbx import parse

    bpy.ops.export_scene.fbx(filepath=str(path))
    sections = {element.id: element.elems for element in parse(str(path))[0].elems}
    objects_by_id = {element.props[0]: element for element in sections[b"Objects"]}
    connections = [element.props[1:] for element in sections[b"Connections"]]
    max_angles = {}
    for uid, model in ((uid, element) for uid, element in objects_by_id.items() if element.id == b"Model"):
        properties = next(element for element in model.elems if element.id == b"Properties70").elems
        angles = [
            value
            for element in properties
            if element.props[0].endswith(b"Rotation")
            for value in element.props[4:]
        ]
        nodes = [element[0] for element in connections if element[1:] == [uid, b"Lcl Rotation"]]
        for curve in (objects_by_id[element[0]] for element in connections if element[1] in nodes):
            angles += next(element for element in curve.elems if element.id == b"KeyValueFloat").props[0]
        max_angles[model.props[1].partition(b"\0")[0].decode()] = np.abs([0, *angles]).max()
    return max_angles


@pytest.mark.parametrize("seed", range(8))
def test_apply_rotation_for_fbx_exports_random_hierarchy_unrotated(seed, tmp_path):
    rng = np.random.default_rng(seed)
    parts = [add_asymmetric_mesh("Root") if seed % 2 else add_object("Root")]
    set_random_transform(
        parts[0], rng, CUBE_MATRICES[rng.integers(24)] if seed % 4 else make_rotation((1, 2, 3), 50)
    )
    for index in range(4):
        parts.append(add_asymmetric_mesh(f"Part{index}", parent=parts[rng.integers(len(parts))]))
        set_random_transform(parts[-1], rng, CUBE_MATRICES[rng.integers(24)])
    before = sample_scene()
    scene.apply_rotation(parts[0], for_fbx=True)
    assert_close(sample_scene(), before, 1e-4)
    assert_close(list(export_max_angles(tmp_path / "a.fbx").values()), np.zeros(5), 1e-3)


@pytest.mark.parametrize(
    ("data_path", "end_value", "root_degrees", "expected_degrees"),
    [
        ("location", (1, 2, 3), (0, 0, 0), 0),
        ("location", (1, 2, 3), (0, 0, 90), 0),
        ("scale", (2, 2, 2), (0, 0, 0), 0),
        ("rotation_euler", (0, 0, np.radians(30)), (0, 0, 0), 30),
        ("rotation_euler", (np.radians(-40), 0, 0), (0, 0, 0), 40),
    ],
)
def test_apply_rotation_for_fbx_preserves_exported_rotation_of_animated_child(
    data_path, end_value, root_degrees, expected_degrees, tmp_path
):
    root = add_asymmetric_mesh("Root", degrees=root_degrees)
    child = add_asymmetric_mesh("Child", 1, parent=root)
    add_asymmetric_mesh("Grandchild", 2, parent=child, location=(0, 1, 0), scale=(1, 2, 3))
    child.keyframe_insert(data_path, frame=1)
    setattr(child, data_path, end_value)
    child.keyframe_insert(data_path, frame=11)
    bpy.context.scene.frame_end = 11
    expected_points = sample_scene()
    bpy.context.scene.frame_set(4)
    scene.apply_rotation(root, for_fbx=True)
    assert_close(sample_scene(), expected_points, 1e-4)
    angles = export_max_angles(tmp_path / "a.fbx")
    assert_close([angles[name] for name in ("Root", "Child", "Grandchild")], [0, expected_degrees, 0], 1e-3)


def test_apply_rotation_for_fbx_rejects_text_child():
    root = add_asymmetric_mesh("Root")
    text = add_object("Label", data=bpy.data.curves.new("Label", "FONT"), parent=root)
    with pytest.raises(RotationError, match=r'"Label".*exported rotation.*Convert'):
        scene.apply_rotation(root, for_fbx=True)
    assert_close(text.matrix_parent_inverse, np.eye(4))


def test_apply_rotation_for_fbx_rejects_child_with_quaternion_animation():
    root = add_asymmetric_mesh("Root")
    child = add_asymmetric_mesh("Child", 1, parent=root)
    child.rotation_mode = "QUATERNION"
    for frame, child.rotation_quaternion in ((1, (1, 0, 0, 0)), (11, (0.8, 0, 0, 0.6))):
        child.keyframe_insert("rotation_quaternion", frame=frame)
    with pytest.raises(RotationError, match=r'"Child".*exported rotation'):
        scene.apply_rotation(root, for_fbx=True)


def test_apply_rotation_for_fbx_preserves_view_of_camera_child():
    root = add_asymmetric_mesh("Root")
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"), parent=root)
    scene.apply_rotation(root, for_fbx=True)
    assert_close(camera.matrix_world, np.eye(4), 1e-6)


@pytest.mark.parametrize("name", ["P90", "Cow"])
def test_apply_rotation_for_fbx_exports_imported_actions_unrotated(name, tmp_path):
    root = import_fbx_armature(get_shared_file(f"samples/motion/{name}.fbx"))
    assert_apply_preserves_actions(root, get_fbx_takes(), for_fbx=True)
    max_angles = export_max_angles(tmp_path / "a.fbx")
    assert_close([max_angles[root.name], max_angles[name]], [0, 0], 1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_apply_rotation_permutes_mirror_and_array_axes(seed):
    rng = np.random.default_rng(seed)
    root = add_cube()
    for obj in (root, add_cube("Part", parent=root)):
        obj.data.transform(
            Matrix.Translation((0.1, 0.2, 0.3)) @ Matrix(make_rotation((1, 2, 3), 20)).to_4x4()
        )
        set_random_transform(obj, rng, CUBE_MATRICES[seed if obj == root else rng.integers(24)])
        mirror = obj.modifiers.new("Mirror", "MIRROR")
        array = obj.modifiers.new("Array", "ARRAY")
        mirror.use_axis, mirror.use_bisect_axis, mirror.use_bisect_flip_axis = (
            rng.random((3, 3)) < 0.6
        ).tolist()
        array.relative_offset_displace, array.constant_offset_displace = rng.normal(size=(2, 3))
        array.use_constant_offset = True
        array.show_viewport = bool(seed % 4)

    def compute_sorted_projections():
        for obj in get_mesh_objects():
            obj.modifiers["Array"].show_viewport = True
        projections = np.sort(get_evaluated_vertices(*get_mesh_objects()) @ directions, axis=0)
        for obj in get_mesh_objects():
            obj.modifiers["Array"].show_viewport = bool(seed % 4)
        return projections

    directions = make_random_rotations(1, 0).as_matrix()[0]
    before = compute_sorted_projections()
    scene.apply_rotation(root)
    assert_close(compute_sorted_projections(), before, 1e-4)
    assert_close(scene.read_many(get_mesh_objects(), "basis").angle, [0, 0])
