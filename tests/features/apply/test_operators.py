"""The Apply Rotation and Turn Original Like This operators."""

import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from support import assert_close, get_shared_file, make_rotation
from support.actions import (
    assign_action,
    get_all_keyframes,
    get_fbx_takes,
    sample_vertices_per_action,
    store_action,
)
from support.animation import add_rotation_keyframes, make_z_quaternions
from support.galleries import get_cell_vertices
from support.models import add_asymmetric_mesh, add_skinned_rig
from support.scenes import (
    BVH,
    add_cube,
    add_object,
    count_data_blocks,
    get_channel_values,
    get_evaluated_vertices,
    get_world_matrix,
    select_objects,
)

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def add_table():
    """Add and select unparented parts, rotated by 90° about X. The active one is not axis-aligned."""
    leg = add_cube("Splayed", location=(1, 1, 0.5), degrees=(90, 10, 0), scale=(0.1, 0.1, 1))
    parts = [leg, add_cube("Top", degrees=(90, 0, 0), scale=(2, 1, 0.1))]
    parts += [
        add_cube("Leg", location=(-1, 1, z), degrees=(90, 0, 0), scale=(0.1, 0.1, 1)) for z in (-0.5, 0.5)
    ]
    select_objects(*parts, add_object(data=bpy.data.cameras.new("Camera")))
    return parts


def normalize_points(points):
    points = points - points.mean(axis=0)
    return points / np.abs(points).max()


@pytest.mark.parametrize("apply", [False, True])
def test_adopt_orientation_matches_copy_for_unparented_parts(apply, empty_scene):
    parts = add_table()
    counts = count_data_blocks()
    empty_scene.tool_settings.use_keyframe_insert_auto = apply
    ops.add_gallery(use_model=True, labels=False)
    select_objects(copy := bpy.data.objects["backUp"])
    expected = normalize_points(get_cell_vertices(copy, *parts))
    ops.adopt_orientation(apply=apply, remove_gallery=True)
    assert_close(normalize_points(get_evaluated_vertices(*parts)), expected, 1e-5)
    assert scene.read(parts[1]).orientation == ("rightUp" if apply else "backUp")
    assert count_data_blocks() == counts
    assert set(bpy.context.selected_objects) == set(parts)


@pytest.mark.parametrize("name", ["Fox/Fox.gltf", "motion/CesiumMan.glb"])
def test_adopt_orientation_rotates_imported_rig_from_selected_skin(name):
    bpy.ops.import_scene.gltf(filepath=str(get_shared_file(f"samples/{name}")), disable_bone_shape=True)
    objects = list(bpy.data.objects)
    select_objects(skin := next(obj for obj in objects if obj.type == "MESH"))
    ops.add_gallery(use_model=True)
    select_objects(copy := bpy.data.objects["upForward"])
    expected = normalize_points(get_cell_vertices(copy, skin))
    ops.adopt_orientation(apply=True)
    assert_close(normalize_points(get_evaluated_vertices(skin)), expected, 1e-4)
    assert list(bpy.data.objects) == objects
    assert_close(scene.read_many([obj for obj in objects if obj.data]).angle, [0, 0])


def select_copy(model, name="backUp", others=()):
    """Add a gallery of `model` and `others`, and select the copy `name`."""
    select_objects(model, *others)
    ops.add_gallery(use_model=True, labels=False, axes=False)
    select_objects(bpy.data.objects[name])


def capture_model(model):
    return (
        get_channel_values(model),
        count_data_blocks(),
        get_evaluated_vertices(model).tolist(),
        get_all_keyframes(),
    )


def rotate_about(samples, rotation, pivot):
    return (samples - pivot) @ rotation.T + pivot


@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION"])
@pytest.mark.parametrize("cause", ["Twist", "assigned", "stashed", "loose"])
def test_adopt_orientation_succeeds_without_apply_after_rejection(cause, mode, capfd):
    model = add_asymmetric_mesh(location=(1, 0, 0))
    if cause == "Twist":
        model.modifiers.new("Twist", "SIMPLE_DEFORM").deform_axis = "Z"
    euler_degrees = np.outer([0, 0 if cause == "Twist" else 100], (0, 0, 1))
    add_rotation_keyframes(
        mode,
        [11, 1],
        (make_z_quaternions(euler_degrees[:, 2]) if mode == "QUATERNION" else euler_degrees)[::-1],
        model,
    )
    takes = [store_action(model, "assigned" if cause == "Twist" else cause, "Open")]
    expected = rotate_about(sample_vertices_per_action(takes, [model]), make_rotation("x", 90), (1, 0, 0))
    select_copy(model, "rightForward")
    before = capture_model(model)
    with pytest.raises(
        RuntimeError, match=f"{'Twist' if cause == 'Twist' else 'Open'}.*Disable Apply Rotation"
    ):
        ops.adopt_orientation(apply=True)
    assert capture_model(model) == before
    ops.adopt_orientation()
    assert_close(sample_vertices_per_action(takes, [model]), expected, 1e-5)
    assert ("keyframes of 1 action" if cause == "Twist" else "Delta Rotation") in capfd.readouterr().out


def test_adopt_orientation_omits_apply_suggestion_if_rotation_fails():
    model = add_rotation_keyframes("AXIS_ANGLE", [11, 1], [(1, 0, 0, 1), (0, 0, 0, 1)], add_asymmetric_mesh())
    select_copy(model)
    for apply in (True, False):
        with pytest.raises(
            RuntimeError, match=r"cannot be rotated.*animates its rotation.*Nothing was changed\s*$"
        ):
            ops.adopt_orientation(apply=apply)


@pytest.mark.parametrize("options", [{}, {"apply": True}, {"apply": True, "for_fbx": True}], ids=str)
@pytest.mark.parametrize(("name", "action_count"), [("P90", 2), ("Cow", 6)])
def test_adopt_orientation_rotates_every_fbx_action(name, action_count, options, capfd):
    bpy.ops.import_scene.fbx(filepath=str(get_shared_file(f"samples/motion/{name}.fbx")))
    skin = bpy.data.objects[name]
    takes = get_fbx_takes()
    rig = skin.parent
    target_rotation = make_rotation("y", -90)
    expected = rotate_about(
        sample_vertices_per_action(takes, [skin]),
        target_rotation @ scene.read(rig).matrix.T,
        np.array(rig.location),
    )
    select_copy(skin, "upLeft")
    ops.adopt_orientation(remove_gallery=True, **options)
    assert_close(sample_vertices_per_action(takes, [skin]), expected, 1e-3)
    is_unchanged = name == "Cow" and options == {"apply": True}  # Its keyframed rotation is already zero.
    assert (f"keyframes of {action_count} actions" in capfd.readouterr().out) != is_unchanged
    for take in takes:
        assign_action(*take)
        assert_close(
            scene.read(rig).matrix, [target_rotation, np.eye(3), make_rotation("x", 90)][len(options)], 1e-5
        )


@pytest.mark.parametrize("degrees", [(90, 0, 0), (20, 30, 40)])
@pytest.mark.parametrize("apply", [False, True])
def test_adopt_orientation_rotates_root_motion(apply, degrees):
    model = add_asymmetric_mesh(degrees=degrees)
    for frame, model.location in ((11, (2, 5, 1)), (6, (3, 3, 3)), (1, (1, 2, 3))):
        model.keyframe_insert("location", frame=frame)
        model.keyframe_insert("rotation_euler", frame=frame)
    takes = [store_action(model, "loose")]
    rotation = make_rotation("z", 90) @ scene.read(model).matrix.T
    expected = rotate_about(sample_vertices_per_action(takes, [model]), rotation, (1, 2, 3))
    select_copy(model)
    ops.adopt_orientation(apply=apply)
    assert_close(sample_vertices_per_action(takes, [model]), expected, 1e-5)


def test_adopt_orientation_keeps_unparented_parts_rigid_in_actions():
    parts = [
        add_asymmetric_mesh("Chest", location=(1, 0, 0)),
        add_asymmetric_mesh("Drawer", location=(-1, 0, 0)),
    ]
    for frame, parts[1].location.y in ((11, 2), (1, 0)):
        parts[1].keyframe_insert("location", index=1, frame=frame)
    takes = [store_action(parts[1], "stashed")]
    expected = sample_vertices_per_action(takes, parts) @ make_rotation("z", 90).T
    select_copy(parts[0], others=parts[1:])
    ops.adopt_orientation(apply=True)
    assert_close(sample_vertices_per_action(takes, parts), expected, 1e-5)


@pytest.mark.parametrize("apply", [False, True])
@pytest.mark.parametrize("storage", ["assigned", "loose"])
def test_adopt_orientation_includes_animated_wrapper_of_part(storage, apply):
    slide = add_object("Slide")
    parts = [
        add_asymmetric_mesh("Chest"),
        add_asymmetric_mesh("Drawer", parent=add_object("Between", parent=slide)),
    ]
    for frame, slide.location.y in ((11, 2), (1, 0)):
        slide.keyframe_insert("location", frame=frame)
    takes = [store_action(slide, storage)]
    expected = sample_vertices_per_action(takes, parts) @ make_rotation("z", 90).T
    select_copy(parts[0], others=parts[1:])
    ops.adopt_orientation(apply=apply)
    assert_close(sample_vertices_per_action(takes, parts), expected, 1e-5)


def test_adopt_orientation_rejects_animated_parent_of_all_parts():
    cart = add_rotation_keyframes("XYZ", [11, 1], [(0, 0, 90), (0, 0, 0)], add_object("Cart"))
    chest, lid = add_asymmetric_mesh("Chest", parent=cart), add_asymmetric_mesh("Lid", parent=cart)
    before = get_all_keyframes(), get_channel_values(cart)
    select_copy(chest, others=[lid])
    with pytest.raises(RuntimeError, match='depends on "Cart"'):
        ops.adopt_orientation()
    assert (get_all_keyframes(), get_channel_values(cart)) == before


@pytest.mark.parametrize("for_fbx", [False, True])
def test_apply_rotation_warns_of_differing_actions_with_valid_suggestion(for_fbx, capfd):
    model = add_asymmetric_mesh()
    takes = []
    for name in ("Idle", "Walk"):
        model.keyframe_insert("rotation_euler")
        takes.append(store_action(model, "loose", name))
    before = sample_vertices_per_action(takes, [model])
    scene.write(model, make_rotation("x", 90))
    select_objects(model)
    ops.apply_rotation(for_fbx=for_fbx)
    assert "Warning: " in (output := capfd.readouterr().out)
    assert '"Idle" and "Walk" and was preserved' in output
    assert_close(sample_vertices_per_action(takes, [model]), before, 1e-5)

    assign_action(*takes[0])
    bpy.context.scene.frame_set(1)
    scene.write(model, make_rotation("x", 90) @ scene.read(model).matrix)
    ops.apply_rotation(for_fbx=for_fbx)
    assert "Warning" not in capfd.readouterr().out
    assert_close(sample_vertices_per_action(takes, [model]), before @ make_rotation("x", 90).T, 1e-5)


@pytest.mark.parametrize("apply", [False, True])
@pytest.mark.parametrize("selected_name", ["Rig", "Shirt"])
def test_adopt_orientation_rotates_skin_not_parented_to_rig(selected_name, apply):
    rig, skin = add_skinned_rig(np.random.default_rng(0))
    bpy.context.scene.collection.objects.link(shirt := skin.copy())
    shirt.name = "Shirt"
    shirt.data = skin.data.copy()
    shirt.parent = add_object(location=(0.3, 0, 0))
    add_asymmetric_mesh("Peg", parent=shirt.parent)
    takes = [store_action(rig, "assigned")]
    expected = sample_vertices_per_action(takes, [skin, shirt]) @ make_rotation("z", 90).T
    select_copy(bpy.data.objects[selected_name])
    ops.adopt_orientation(apply=apply)
    actual = sample_vertices_per_action(takes, [skin, shirt])
    assert_close(actual - actual[0, 0, 0], expected - expected[0, 0, 0], 1e-4)


def test_adopt_orientation_does_not_auto_key_shared_action(empty_scene):
    rig, skin = add_skinned_rig(np.random.default_rng(0))
    assign_action(skin, rig.animation_data.action)
    empty_scene.tool_settings.use_keyframe_insert_auto = True
    expected_keyframes = get_all_keyframes()
    select_copy(rig)
    ops.adopt_orientation()
    assert get_all_keyframes() == expected_keyframes
    assert scene.read(rig).orientation == "backUp"


def test_apply_rotation_reports_inferred_action_and_rotated_child(capfd):
    root = add_asymmetric_mesh(degrees=(90, 0, 0))
    root.keyframe_insert("rotation_euler")
    _, _, slot = store_action(root, "loose", "Rest")
    if slot:
        slot.name_display = "Unknown"
    slider = add_asymmetric_mesh("Slider", parent=root)
    slider.rotation_mode = "QUATERNION"  # The unassigned Euler action then fits only the root.
    for frame, slider.location.x in ((1, 0), (9, 1)):
        slider.keyframe_insert("location", frame=frame)
    select_objects(root)
    ops.apply_rotation()
    output = capfd.readouterr().out
    assert 'assumed to belong to this model: "Rest"' in output
    assert 'without geometry): "Slider"' in output


def test_adopt_orientation_rotates_armature_without_mesh(tmp_path):
    (tmp_path / "a.bvh").write_text(BVH.format(count=2, frames="0 0 0\n0 40 0"), encoding="utf-8")
    bpy.ops.import_anim.bvh(filepath=str(tmp_path / "a.bvh"))
    rig = bpy.context.object
    counts = count_data_blocks()
    select_copy(rig, "upLeft")
    expected = make_rotation("y", -90) @ scene.read(rig.pose.bones[0]).matrix
    assert_close(np.ptp(get_cell_vertices(bpy.context.object) @ expected[:, 1]), 1, 1e-5)
    ops.adopt_orientation(apply=True)
    assert_close(scene.read(rig.pose.bones[0]).matrix, expected)
    assert scene.read(rig).angle == 0
    assert count_data_blocks() == counts


def test_operators_reject_gallery_handle_as_model():
    select_objects(add_asymmetric_mesh())
    ops.add_gallery(use_model=True)
    select_objects(handle := bpy.data.objects["Gallery Handle"])
    counts = count_data_blocks()
    for call_operator in (
        lambda: ops.add_gallery(use_model=True),
        ops.apply_rotation,
        lambda: scene.add_gallery(model=handle),
    ):
        with pytest.raises((RuntimeError, RotationError), match="part of a gallery, not a model"):
            call_operator()
    assert count_data_blocks() == counts


def test_apply_rotation_ignores_selected_camera(capfd):
    parts = add_table()
    before = get_evaluated_vertices(*parts)
    ops.apply_rotation()
    assert_close(get_evaluated_vertices(*parts), before, 1e-5)
    assert [part.rotation_euler[:] for part in parts] == [(0, 0, 0)] * 4
    ops.apply_rotation()
    assert "Nothing to apply" in capfd.readouterr().out


def test_adopt_orientation_requires_and_matches_active_copy():
    select_objects(model := add_cube(degrees=(10, 0, 0)))
    ops.add_gallery(use_model=True, labels=False)
    assert not ops.adopt_orientation.poll()
    select_objects(bpy.data.objects["backUp"])
    ops.adopt_orientation()
    assert_close(get_world_matrix(model), make_rotation("z", 90))
