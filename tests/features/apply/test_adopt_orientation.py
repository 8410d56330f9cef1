"""Turn Original rotates the model rigidly to match the selected copy, or changes nothing."""

from itertools import product

import bpy
import numpy as np
import pytest

from rotation_inspector import scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import assert_close, make_random_rotations, make_rotation
from support.galleries import get_cell_vertices
from support.models import (
    CUBE_MATRICES,
    add_asymmetric_mesh,
    add_random_child,
    add_skinned_rig,
    set_random_transform,
)
from support.scene_state import assert_atomic, assert_unchanged, capture_state
from support.scenes import add_object, add_spin_keyframes, get_evaluated_vertices, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector
TARGET_ROTATIONS = {"rightForward": make_rotation("x", 90), "leftUp": make_rotation("z", 180)}


def sample_vertices(parts):
    samples = []
    for frame in (4, 8, 11, 1):
        bpy.context.scene.frame_set(frame)
        samples.append(get_evaluated_vertices(*parts))
    return np.array(samples[::-1])


def select_copy(model, name):
    select_objects(*model)
    ops.add_gallery(use_model=True, labels=False, axes=False)
    select_objects(bpy.data.objects[name])


def measure_adopt_error(model, name, apply, capfd):
    """Adopt the orientation `name`. Return the largest deviation from a rigid rotation, and the report."""
    parts = [obj for obj in bpy.data.objects if obj.type == "MESH" and not obj.hide_render]
    before = sample_vertices(parts)
    select_copy(model, name)
    rotation = TARGET_ROTATIONS[name] @ scene.read(bpy.context.object["original"]).matrix.T
    capfd.readouterr()
    ops.adopt_orientation(apply=apply, remove_gallery=True)
    output = capfd.readouterr().out
    after = sample_vertices(parts)
    return np.abs((after - after[0, 0]) - (before - before[0, 0]) @ rotation.T).max(), output


def assert_rejected(model, message):
    select_copy(model, "rightForward")
    expected = capture_state()
    with pytest.raises(RuntimeError, match=message):
        ops.adopt_orientation(remove_gallery=True)
    assert_unchanged(expected)


def animate_path(obj, name="location", frames=(11, 6, 1)):
    start = np.array(getattr(obj, name))
    for frame, step in zip(frames, ((1, 2, 0), (0.5, 0.3, 0.2), (0, 0, 0)), strict=True):
        setattr(obj, name, start + step)
        obj.keyframe_insert(name, frame=frame)
    return obj


def add_constraint(owner, constraint_type, target, **settings):
    constraint = owner.constraints.new(constraint_type)
    for name, value in (settings | {"target": target}).items():
        setattr(constraint, name, value)
    return constraint


def add_rig_with_ik(target):
    rig, _ = add_skinned_rig(np.random.default_rng(0))
    bpy.data.objects.remove(bpy.data.objects["Sword"])
    add_constraint(rig.pose.bones["Bone2"], "IK", target, chain_count=2)
    return rig


def add_rig_with_static_ik_target():
    return [add_rig_with_ik(add_object("Target", location=(1, 1, 0.5)))]


def add_rig_with_animated_ik_target_and_pole():
    rig = add_rig_with_ik(animate_path(add_object("Target", location=(1, 1, 0.5))))
    rig.pose.bones["Bone2"].constraints[0].pole_target = add_object("Pole", location=(3, -2, 1))
    return [rig]


def add_child_tracking_empty():
    root = add_asymmetric_mesh(degrees=(0, 0, 90))
    add_constraint(
        add_asymmetric_mesh("Eye", parent=root), "DAMPED_TRACK", add_object("Target", location=(2, 3, 1))
    )
    return [root]


def add_hooked_mesh():
    root = add_asymmetric_mesh()
    modifier = root.modifiers.new("Hook", "HOOK")
    modifier.object = add_object("Target", location=(0, 0, 1))
    modifier.vertex_indices_set([0, 1])
    return [root]


def add_shrinkwrap_with_hidden_target():
    root = add_asymmetric_mesh()
    target = add_asymmetric_mesh("Target", 1, location=(0.3, 0.4, 0.5), hide_render=True)
    root.modifiers.new("Wrap", "SHRINKWRAP").target = target
    return [root]


def add_vertex_parented_child():
    root = add_asymmetric_mesh(degrees=(0, 20, 0), location=(1, 0, 0))
    button = add_asymmetric_mesh(
        "Button", parent=root, parent_type="VERTEX", location=(0, 1, 0), degrees=(10, 0, 0)
    )
    add_asymmetric_mesh("Thread", parent=animate_path(button), location=(1, 0, 0))
    return [root]


def add_triangle_parented_child():
    root = add_asymmetric_mesh()
    child = add_asymmetric_mesh("Patch", parent=root, parent_type="VERTEX_3", location=(0, 1, 0))
    child.parent_vertices = (0, 1, 2)
    return [root]


def add_vertex_parented_root():
    return [
        add_asymmetric_mesh(
            parent=add_asymmetric_mesh("Shelf", degrees=(0, 30, 0), hide_render=True), parent_type="VERTEX"
        )
    ]


def add_non_uniform_parent(**options):
    scaled_parent = add_object("Shelf", scale=(1, 2, 3), **options)
    add_object("Other", parent=scaled_parent)
    return scaled_parent


def add_root_under_non_uniform_parent():
    return [add_asymmetric_mesh(parent=add_non_uniform_parent(), location=(1, 1, 1))]


def add_unaligned_root_under_non_uniform_parent():
    return [add_asymmetric_mesh(parent=add_non_uniform_parent(degrees=(10, 20, 30)), degrees=(0, 0, 40))]


def add_animated_root_under_non_uniform_parent():
    return [animate_path(add_asymmetric_mesh(parent=add_non_uniform_parent()))]


def add_location_path():
    return [animate_path(add_asymmetric_mesh(location=(1, 2, 3)))]


def add_single_channel_path():
    root = add_asymmetric_mesh(location=(1, 2, 3))
    for frame, root.location.y in ((11, 7), (1, 2)):
        root.keyframe_insert("location", index=1, frame=frame)
    return [root]


def add_path_with_mismatched_keyframes():
    root = add_single_channel_path()[0]
    root.rotation_euler.z = 0.5
    for frame, root.location.x in ((9, 4), (5, 0), (2, 1)):
        root.keyframe_insert("location", index=0, frame=frame)
    return [root]


def add_delta_location_path():
    return [animate_path(add_asymmetric_mesh(), "delta_location")]


def add_path_with_rotation():
    add_spin_keyframes(root := animate_path(add_asymmetric_mesh()))
    return [root]


def add_path_under_rotated_parent():
    return [animate_path(add_asymmetric_mesh(parent=add_object("Cart", (0, 30, 60), scale=(2, 2, 2))))]


def add_path_on_wrapper():
    return [add_asymmetric_mesh(parent=animate_path(add_object("Cart")))]


def add_path_on_shared_parent():
    model = add_path_on_wrapper()
    add_object("Passenger", parent=model[0].parent)
    return model


def add_path_with_noise():
    (root,) = add_single_channel_path()
    get_fcurves(root)[0].modifiers.new("NOISE")
    return [root]


def add_path_with_muted_channel():
    (root,) = add_location_path()
    get_fcurves(root)[1].mute = True
    return [root]


def add_driven_path():
    root = add_asymmetric_mesh()
    root.driver_add("location", 1).driver.expression = "frame / 3"
    return [root]


def add_root_copying_empty_location():
    root = add_asymmetric_mesh()
    add_constraint(root, "COPY_LOCATION", animate_path(add_object("Target")))
    return [root]


def add_rig_with_shared_ik_target():
    model = add_rig_with_static_ik_target()
    add_constraint(add_object("OtherUser"), "COPY_LOCATION", bpy.data.objects["Target"])
    return model


def add_child_tracking_camera():
    root = add_asymmetric_mesh()
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"), location=(2, 3, 1))
    add_constraint(add_asymmetric_mesh("Eye", parent=root), "DAMPED_TRACK", camera)
    return [root]


def add_child_with_world_limit():
    root = add_asymmetric_mesh()
    limit = add_asymmetric_mesh("Limited", parent=root, location=(0, 1, 1)).constraints.new("LIMIT_LOCATION")
    limit.use_min_z, limit.min_z, limit.use_min_y, limit.min_y = True, 2, True, 2
    return [root]


def add_child_driven_by_world_position():
    root = add_asymmetric_mesh(location=(0, 0, 0))
    tip = add_object("Tip", parent=root, location=(0, 1, 2))
    driven = add_asymmetric_mesh("Driven", parent=root)
    driver = driven.driver_add("location", 0).driver
    driver.type = "SUM"
    variable = driver.variables.new()
    variable.type, variable.targets[0].id, variable.targets[0].transform_type = "TRANSFORMS", tip, "LOC_Y"
    return [root]


def add_child_with_inactive_limit():
    root = add_asymmetric_mesh()
    limit = add_asymmetric_mesh("Limited", parent=root).constraints.new("LIMIT_LOCATION")
    limit.use_max_z, limit.max_z = True, 100
    return [root]


def add_bone_without_inherited_rotation():
    rig, _ = add_skinned_rig(np.random.default_rng(0))
    rig.data.bones["Bone1"].use_inherit_rotation = False
    return [rig]


@pytest.mark.parametrize("name", TARGET_ROTATIONS)
@pytest.mark.parametrize("apply", [False, True])
@pytest.mark.parametrize(
    "add_model",
    [
        add_child_tracking_empty,
        add_vertex_parented_child,
        add_triangle_parented_child,
        add_vertex_parented_root,
        add_root_under_non_uniform_parent,
        add_unaligned_root_under_non_uniform_parent,
        add_animated_root_under_non_uniform_parent,
        add_location_path,
        add_single_channel_path,
        add_path_under_rotated_parent,
        add_path_on_wrapper,
        add_bone_without_inherited_rotation,
        add_child_with_inactive_limit,
    ],
)
def test_adopt_orientation_rotates_motion_rigidly(add_model, apply, name, capfd):
    error, output = measure_adopt_error(add_model(), name, apply, capfd)
    assert "Warning" not in output
    assert error < 2e-3


def test_adopt_orientation_rotates_motion_of_root_with_animated_rotation(capfd):
    error, output = measure_adopt_error(add_path_with_rotation(), "rightForward", False, capfd)
    assert "Warning" not in output
    assert error < 2e-3


def normalize_and_sort(points):
    return np.sort((points - points.min(axis=0)) / np.ptp(points, axis=0).max(), axis=0)


def has_expected_shape(expected_vertices):
    parts = [obj for obj in bpy.context.scene.objects if obj.type == "MESH" and not obj.hide_render]
    return (
        np.abs(
            normalize_and_sort(get_evaluated_vertices(*parts)) - normalize_and_sort(expected_vertices)
        ).max()
        < 0.01
    )


@pytest.mark.parametrize("name", TARGET_ROTATIONS)
@pytest.mark.parametrize(
    ("add_model", "apply"),
    [
        (add_hooked_mesh, False),
        *product(
            [
                add_rig_with_static_ik_target,
                add_rig_with_animated_ik_target_and_pole,
                add_shrinkwrap_with_hidden_target,
            ],
            [False, True],
        ),
    ],
)
def test_adopt_orientation_rotates_helpers_and_matches_copy(add_model, apply, name, capfd):
    model = add_model()
    bpy.context.scene.frame_set(1)
    select_copy(model, name)
    expected_vertices = get_cell_vertices(bpy.context.object)
    ops.remove_gallery()
    error, output = measure_adopt_error(model, name, apply, capfd)
    assert error < 2e-3
    assert has_expected_shape(expected_vertices)
    assert "Warning" not in output


@pytest.mark.parametrize("is_animated", [False, True])
def test_adopt_orientation_matches_copy_after_transform_apply(is_animated, capfd):
    root = add_asymmetric_mesh(degrees=(90, 0, 0))
    select_copy([animate_path(root) if is_animated else root], "leftUp")
    cell = bpy.context.object
    select_objects(root)
    bpy.ops.object.transform_apply(location=False, scale=False, isolate_users=True)
    expected_vertices = get_cell_vertices(cell)
    select_objects(cell)
    ops.adopt_orientation(remove_gallery=True)
    assert has_expected_shape(expected_vertices)
    assert "Warning" not in capfd.readouterr().out


@pytest.mark.parametrize("frame", [1, 8])
def test_adopt_orientation_rejects_part_moved_since_gallery(frame):
    root = animate_path(add_asymmetric_mesh())
    part = add_asymmetric_mesh("Part", parent=root, location=(0, 3, 0))
    select_copy([root], "leftUp")
    part.location.z = 4
    bpy.context.scene.frame_set(frame)
    expected = capture_state()
    with pytest.raises(RuntimeError, match="differs from the copies"):
        ops.adopt_orientation()
    assert_unchanged(expected)
    assert bpy.context.scene.frame_current == frame


@pytest.mark.parametrize(
    "add_model",
    [
        add_rig_with_static_ik_target,
        add_vertex_parented_child,
        add_root_under_non_uniform_parent,
        add_unaligned_root_under_non_uniform_parent,
        add_path_with_rotation,
        add_path_on_wrapper,
    ],
)
def test_adopt_orientation_accepts_second_copy_of_same_gallery(add_model):
    model = add_model()
    bpy.context.scene.frame_set(1)
    select_copy(model, "rightForward")
    ops.adopt_orientation()
    select_objects(cell := bpy.data.objects["leftUp"])
    expected = get_cell_vertices(cell)
    ops.adopt_orientation(remove_gallery=True)
    assert has_expected_shape(expected)


def test_adopt_orientation_accepts_changed_frame_and_root_transform(capfd):
    root = add_asymmetric_mesh()
    animate_path(add_asymmetric_mesh("Part", parent=root))
    select_copy([root], "leftUp")
    root.location.x, root.rotation_euler.y = 5, 1
    bpy.context.scene.frame_set(8)
    ops.adopt_orientation()
    assert "Warning" not in capfd.readouterr().out


@pytest.mark.parametrize("is_switched", [False, True])
def test_adopt_orientation_rejects_world_limit_active_on_one_frame(is_switched):
    root = add_asymmetric_mesh()
    part = add_asymmetric_mesh("Limited", parent=root, location=(0, 3, 0))
    limit = part.constraints.new("LIMIT_LOCATION")
    limit.use_max_z, limit.max_z = True, 1
    for frame in (60, 5, 4, 3, 1):
        if is_switched:
            limit.influence = frame == 4
            limit.keyframe_insert("influence", frame=frame)
        else:
            part.location.y = 3 * (frame == 4)
            part.keyframe_insert("location", frame=frame)
    assert_rejected([root], 'the constraint "Limit Location" of "Limited" would not follow')


@pytest.mark.parametrize(
    ("add_model", "message"),
    [
        (add_path_with_mismatched_keyframes, '"LumpAction".*Bake'),
        (add_path_with_noise, '"LumpAction".*Bake'),
        (add_path_with_muted_channel, '"LumpAction".*Bake'),
        (add_delta_location_path, "Delta Location"),
        (add_path_on_shared_parent, 'depends on "Cart"'),
        (add_driven_path, 'a driver of "Lump"'),
        (add_root_copying_empty_location, 'depends on "Target"'),
        (add_rig_with_shared_ik_target, 'depends on "Target"'),
        (add_child_tracking_camera, 'depends on "Camera"'),
        (add_child_with_world_limit, 'constraint "Limit Location" of "Limited"'),
        (add_child_driven_by_world_position, 'a driver of "Driven"'),
    ],
)
def test_adopt_orientation_rejects_non_rigid_result(add_model, message):
    assert_rejected(add_model(), message)


def test_adopt_orientation_accepts_noisy_path_along_rotation_axis(capfd):
    root = add_asymmetric_mesh()
    root.keyframe_insert("location", index=2)
    get_fcurves(root)[0].modifiers.new("NOISE")
    error, _ = measure_adopt_error([root], "leftUp", False, capfd)
    assert error < 2e-3


@pytest.mark.parametrize(
    "add_model", [add_path_on_shared_parent, add_root_copying_empty_location, add_rig_with_shared_ik_target]
)
def test_adopt_orientation_succeeds_with_dependency_selected(add_model, capfd):
    model = add_model()
    dependency = bpy.data.objects.get("Target") or bpy.data.objects["Cart"]
    error, output = measure_adopt_error([*model, dependency], "rightForward", False, capfd)
    assert "Warning" not in output
    assert error < 2e-3


@pytest.mark.parametrize("seed", range(30))
def test_adopt_orientation_rotates_random_hierarchy_rigidly(seed, capfd):
    rng = np.random.default_rng(seed)
    meshes = []
    random_rotations = iter(make_random_rotations(20, seed).as_matrix())
    scaled_parent = add_non_uniform_parent() if seed % 2 else None
    parts = [add_asymmetric_mesh(parent=scaled_parent) for _ in range(1 + seed % 3)]
    roots = list(parts)
    for _ in range(5):
        parts.append(part := add_random_child(rng, parts[rng.integers(len(parts))], meshes))
        if part.parent.type == "MESH" and rng.integers(2):
            part.parent_type = "VERTEX"
    for part in filter(None, (scaled_parent, *parts)):
        set_random_transform(
            part,
            rng,
            CUBE_MATRICES[rng.integers(24)] if part in roots or rng.integers(2) else next(random_rotations),
        )
        if part != scaled_parent and rng.integers(3) == 0:
            animate_path(part)
    error, output = measure_adopt_error(roots, "rightForward", False, capfd)
    assert "Warning" not in output
    assert error < 2e-3


def test_adopt_orientation_reports_rotated_helper(capfd):
    _, output = measure_adopt_error(add_rig_with_static_ik_target(), "leftUp", True, capfd)
    assert 'Also rotated the model\'s dependencies: "Target"' in output


def test_adopt_orientation_rotates_path_about_its_start():
    (root,) = add_location_path()
    select_copy([root], "leftUp")
    ops.adopt_orientation()
    assert_close(root.matrix_world.translation, (1, 2, 3))
    bpy.context.scene.frame_set(11)
    assert_close(root.matrix_world.translation, (0, 0, 3), 1e-5)


def test_adopt_orientation_restores_helpers_and_gallery_on_error():
    (rig,) = add_rig_with_animated_ik_target_and_pole()
    bpy.data.objects["Skin"].modifiers.new("Twist", "SIMPLE_DEFORM").deform_axis = "Z"
    select_copy([rig], "rightForward")
    before = capture_state()
    with pytest.raises(RuntimeError, match='modifier "Twist"'):
        ops.adopt_orientation(apply=True)
    assert_unchanged(before)


@pytest.mark.parametrize("apply", [False, True])
@pytest.mark.parametrize(
    "add_model",
    [
        add_rig_with_animated_ik_target_and_pole,
        add_vertex_parented_child,
        add_animated_root_under_non_uniform_parent,
    ],
)
def test_adopt_orientation_is_atomic_under_interrupt(add_model, apply):
    def set_up_operator():
        select_copy(add_model(), "rightForward")
        return lambda: ops.adopt_orientation(apply=apply, remove_gallery=True)

    assert_atomic(set_up_operator, points=10)
