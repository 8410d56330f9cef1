"""Tests of transactions: nesting, rollback and deferred deletion."""

import bpy
import pytest
from mathutils import Matrix

from rotation_inspector.blender import transaction
from rotation_inspector.blender.fcurves import get_fcurves
from rotation_inspector.blender.keyframe_edits import save_keyframes
from rotation_inspector.blender.transaction import atomic
from rotation_inspector.blender.unkeyed_values import save_poses
from support.scene_state import assert_atomic, assert_unchanged, capture_state, find_differences
from support.scenes import add_collection, add_cube, add_object, add_spin_keyframes, select_objects

pytestmark = pytest.mark.usefixtures("empty_scene")


def create_edit():
    """Build a scene, and return a function that makes every kind of change that can be rolled back."""
    scene = bpy.context.scene
    animated_cube = add_cube("Animated")
    unanimated_cube = add_cube("Unanimated")
    old_cube = add_cube("Old")
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"))
    collection = add_collection("Collection")
    add_spin_keyframes(animated_cube)
    camera.keyframe_insert("location", frame=1)
    unanimated_cube["existing"] = [1, 2]
    select_objects(old_cube)
    animated_cube.rotation_euler.x = 0.5  # unkeyed

    @atomic
    def apply_edit():
        new_cube = add_cube("New", parent=unanimated_cube)
        new_cube.data.materials.append(bpy.data.materials.new("New"))
        transaction.set_properties(scene, camera=camera, frame_end=900)
        transaction.set_properties(scene.render, resolution_x=64)
        transaction.set_properties(
            unanimated_cube, matrix_parent_inverse=Matrix.Rotation(1, 4, "X"), location=(1, 2, 3)
        )
        for key in ("existing", "added"):
            transaction.save_custom_property(unanimated_cube, key)
            unanimated_cube[key] = new_cube
        transaction.link_to_collection(unanimated_cube, collection)
        transaction.save_selection()
        select_objects(new_cube, unanimated_cube)
        for data_block, path in (
            (animated_cube, "rotation_euler"),
            (animated_cube, "scale"),
            (unanimated_cube, "scale"),
            (camera.data, "lens"),
        ):
            save_keyframes(data_block, [path])
            data_block.keyframe_insert(path, frame=5, group="New")
        save_poses()
        scene.frame_set(7)
        transaction.delete_on_commit([old_cube], if_unused=[old_cube.data, unanimated_cube.data])
        transaction.on_commit(lambda: setattr(new_cube, "name", "Old"))

    return apply_edit


def test_dry_run_rolls_back_every_kind_of_change():
    apply_edit = create_edit()
    before = capture_state()
    transaction.dry_run(apply_edit)
    assert_unchanged(before)


def test_atomic_is_all_or_nothing_under_interrupts():
    assert_atomic(create_edit, points=1000)


def test_delete_on_commit_waits_for_outermost_call_and_keeps_used_data():
    apply_edit = create_edit()

    @atomic
    def run_outer():
        apply_edit()
        assert {"New", "Old"} <= set(bpy.data.objects.keys())

    run_outer()
    assert bpy.data.objects["Old"].data.name == "New"
    assert sorted(bpy.data.meshes.keys()) == ["Animated", "New", "Unanimated"]


def test_atomic_rolls_back_only_inner_call_on_caught_error():
    cube = add_cube()

    @atomic
    def run_inner():
        transaction.set_properties(cube, scale=(2, 2, 2))
        transaction.delete_on_commit([cube])
        add_object("Inner")
        raise KeyError("inner")

    @atomic
    def run_outer():
        transaction.set_properties(cube, location=(1, 0, 0))
        with pytest.raises(KeyError, match="inner"):
            run_inner()

    run_outer()
    assert bpy.data.objects.keys() == ["Cube"]
    assert cube.location[:] == (1, 0, 0)
    assert cube.scale[:] == (1, 1, 1)


def test_rollback_continues_after_failing_step():
    cube = add_cube()

    def change_and_register_failing_step():
        transaction.set_properties(cube, location=(1, 0, 0))
        transaction.on_rollback(lambda: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        transaction.dry_run(change_and_register_failing_step)
    assert cube.location[:] == (0, 0, 0)


def test_capture_state_detects_nested_changes():
    cube = add_cube()
    add_spin_keyframes(cube)
    before = capture_state()
    cube.data.vertices[3].co.x += 1e-6
    get_fcurves(cube)[2].keyframe_points[1].easing = "EASE_IN"
    paths = " ".join(find_differences(before, capture_state()))
    assert "vertices[3].co" in paths
    assert "keyframe_points[1].easing" in paths
