"""Finding and repairing flips in animations that are not playing."""

import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from rotation_inspector.blender.fcurves import get_fcurves
from rotation_inspector.blender.transaction import atomic
from support import assert_close
from support.actions import assign_action, get_all_keyframes, store_action
from support.animation import (
    add_follower,
    add_object_with_pop,
    add_rotation_keyframes,
    make_z_quaternions,
    measure_travel,
    sample_rotations,
)
from support.scene_state import assert_atomic, assert_unchanged, capture_state
from support.scenes import add_armature, add_object, add_spin_keyframes, get_channel_values, select_objects

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.fixture
def rig(empty_scene):
    """An armature in which every animation except the assigned one has a sign flip, each on another frame."""
    rig = add_armature()
    for frame, (name, storage) in enumerate(
        [("Rig|Run", "loose"), ("Jump", "stashed"), ("Walk", "loose")], 1
    ):
        add_rotation_keyframes(
            "QUATERNION", [frame, frame + 1], make_z_quaternions([10, 372]), rig.pose.bones[1]
        )
        store_action(rig, storage, name)
    add_rotation_keyframes("QUATERNION", [1, 9], make_z_quaternions([0, 20]), rig.pose.bones[1])
    store_action(rig, "assigned", "Idle")
    rig.pose.bones[1].rotation_quaternion = (0, 1, 0, 0)
    return rig


def get_animation_state(rig):
    animation_data = rig.animation_data
    return (
        animation_data.action,
        getattr(animation_data, "action_slot", None),
        animation_data.use_nla,
        get_channel_values(*rig.pose.bones),
    )


def find_flip_frames(targets, animation):
    return [(finding.animation, finding.frame) for finding in scene.find_flips(targets, animation=animation)]


@pytest.mark.parametrize("constrained", [False, True])
def test_find_flips_searches_each_animation_without_assigning(rig, constrained):
    if constrained:
        rig.pose.bones[0].constraints.new("LIMIT_SCALE")
    before = get_animation_state(rig)
    assert find_flip_frames(rig, None) == find_flip_frames(rig, "Idle") == []
    assert find_flip_frames(rig, "all") == [("Run", 1), ("Jump", 2), ("Walk", 3)]
    assert find_flip_frames(rig, "Run") == find_flip_frames(rig, "Rig|Run") == [("Run", 1)]
    assert get_animation_state(rig) == before
    bpy.data.actions["Walk"].name = "Rig|Skeleton|Walk"
    assert find_flip_frames(rig, "Walk") == [("Skeleton|Walk", 3)]


def test_find_flips_names_playing_animation(rig):
    assign_action(rig, bpy.data.actions["Jump"])
    assert find_flip_frames(rig, None) == [("Jump", 2)]


def test_repair_flips_changes_only_named_animation(rig):
    before = get_animation_state(rig)
    keyframes = get_all_keyframes()
    assert [finding.animation for finding in scene.repair_flips(rig, animation="Walk")] == ["Walk"]
    assert [name for name, actual in get_all_keyframes().items() if actual != keyframes[name]] == ["Walk"]
    assert len(scene.repair_flips(rig, animation="all")) == 2
    assert (get_animation_state(rig), find_flip_frames(rig, "all")) == (before, [])
    assign_action(rig, bpy.data.actions["Jump"])
    assert measure_travel(rig.pose.bones[1], 2, 3) < 3
    assert_close(sample_rotations(rig.pose.bones[1], [2])[0, 0, 0], np.cos(np.radians(10)))


def test_repair_flips_is_atomic_across_animations(rig):
    assign_action(rig, bpy.data.actions["Walk"])
    rig.animation_data.action_influence = 0.5
    keyframes = get_all_keyframes()
    with pytest.raises(RotationError, match=r'in "Walk".*blends'):
        scene.repair_flips(rig, animation="all")
    assert get_all_keyframes() == keyframes


@pytest.mark.parametrize(
    ("animation", "message"), [("Swim", '"Swim".*"Idle", "Jump", "Run", "Walk"'), (3, "got int")]
)
def test_find_flips_rejects_unknown_animation(rig, animation, message):
    with pytest.raises(RotationError, match=message):
        scene.find_flips(rig, animation=animation)


def test_find_flips_attributes_constraint_pop_to_its_animation():
    source = add_object_with_pop()
    store_action(source, "stashed", "Jolt")
    add_follower(source)
    findings = scene.find_flips(bpy.data.objects[:], animation="all")
    assert sorted((finding.name, finding.animation) for finding in findings) == [
        ("Follower", "Jolt"),
        ("Thing", "Jolt"),
    ]


def test_find_flips_searches_tracks_with_equal_names(rig):
    tracks = rig.animation_data.nla_tracks
    tracks.new().strips.new("Walk", 1, bpy.data.actions["Walk"])
    tracks[0].name = tracks[1].name = "Same"
    assert sorted(frame for _, frame in find_flip_frames(rig, "all")) == [1, 2, 3]


def test_repair_flips_rejects_linked_armature_that_can_be_searched(rig, tmp_path):
    rig.pose.bones[0].constraints.new("LIMIT_SCALE")
    bpy.data.libraries.write(str(tmp_path / "lib.blend"), {rig})
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    with bpy.data.libraries.load(str(tmp_path / "lib.blend"), link=True) as (_, data_to):
        data_to.objects = ["Rig"]
    bpy.context.scene.collection.objects.link(linked_object := data_to.objects[0])
    bpy.context.view_layer.update()
    assert find_flip_frames(linked_object, "all") == [("Jump", 2)]
    with pytest.raises(RotationError, match="linked from the library"):
        scene.repair_flips(linked_object, animation="all")


def add_unrelated_animation():
    """Add data-blocks whose state could change when another animation is played."""
    add_spin_keyframes(unslotted_object := add_object("Unslotted"))
    if hasattr(unslotted_object.animation_data, "action_slot"):
        unslotted_object.animation_data.action_slot = None
    add_spin_keyframes(unlinked_object := add_object("Unlinked"))
    store_action(unlinked_object, "loose", "UnlinkedAction")
    add_spin_keyframes(layered_object := add_object("Layered", hide_viewport=False))
    store_action(layered_object, "stashed", "Layer")
    layered_object.animation_data.nla_tracks[0].mute = False
    material = bpy.data.materials.new("Paint")
    add_object("Painted", data=bpy.data.meshes.new("Painted")).data.materials.append(material)
    material.keyframe_insert("roughness", frame=1)
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"))
    bpy.context.scene.timeline_markers.new("Cut", frame=2).camera = camera
    untyped_action = bpy.data.actions.new("Camera|Scripted")  # It has never been assigned.
    if hasattr(untyped_action, "fcurves"):
        untyped_action.fcurves.new("rotation_euler", index=0).keyframe_points.insert(3, 1)
    camera.constraints.new("LIMIT_SCALE")
    bpy.context.scene.frame_set(5, subframe=0.5)
    bpy.context.scene.camera = None
    material.roughness = 0.9
    unlinked_object.rotation_euler.x = layered_object.rotation_euler.z = 0.3


@pytest.mark.parametrize("entry_point", ["find_flips", "motion", "report"])
@pytest.mark.parametrize("animation", ["all", "Jump"])
def test_search_leaves_scene_unchanged(rig, command, entry_point, animation):
    rig.pose.bones[0].constraints.new("LIMIT_SCALE")
    add_unrelated_animation()
    rig.pose.bones[1].rotation_quaternion = (0, 1, 0, 0)
    before = capture_state()
    if entry_point == "find_flips":
        assert ("Jump", 2) in find_flip_frames(bpy.data.objects[:], animation)
    else:
        assert command(entry_point, "--current", "--bones", "--animation", animation).status == 0
    assert_unchanged(before)


@pytest.mark.parametrize("search_first", [False, True])
def test_repair_flips_is_atomic_on_interrupt(search_first):
    def set_up():
        obj = add_rotation_keyframes("QUATERNION", [1, 2, 3], make_z_quaternions([10, 372, 14]))
        store_action(obj, "stashed", "Flip")
        add_rotation_keyframes("QUATERNION", [4, 5], make_z_quaternions([10, 372]), obj)
        targets = [obj, add_follower(obj), add_rotation_keyframes("XYZ", [1, 2], [(0, 0, 179), (0, 0, -179)])]
        obj.rotation_quaternion.x = 0.5  # unkeyed

        @atomic
        def search_and_repair():
            scene.find_flips(targets, "all")
            scene.repair_flips(targets, "all")

        return search_and_repair if search_first else lambda: scene.repair_flips(targets, "all")

    assert_atomic(set_up, points=80)


def add_dependent(source, kind):
    """Add an object that copies the rotation of `source` through the dependency `kind`."""
    if kind == "constraint":
        return add_follower(source)
    if kind == "child of target":
        return add_follower(add_object("Between", parent=source))
    follower = add_object("Follower")
    driver = follower.driver_add("rotation_euler", 2).driver
    variable = driver.variables.new()
    driver.type = "SUM"
    if kind == "driver":
        variable.targets[0].id, variable.targets[0].data_path = source, "rotation_euler.z"
    else:
        variable.type = "CONTEXT_PROP"
        variable.targets[0].data_path = f'objects["{source.name}"].rotation_euler.z'
    return follower


@pytest.mark.parametrize("kind", ["constraint", "child of target", "driver", "scene"])
def test_find_flips_samples_target_in_animations_that_affect_it(kind):
    store_action(source := add_object_with_pop(), "stashed", "Jolt")
    add_spin_keyframes(other := add_object("Other"), 40)
    findings = scene.find_flips([add_dependent(source, kind), source, other], "all")
    assert [(finding.animation, finding.frame) for finding in findings if finding.name == "Follower"] == [
        ("Jolt", 19)
    ]


def test_find_flips_samples_unaffected_target_once(empty_scene):
    for index in range(20):
        add_spin_keyframes(add_object(f"Spinner{index:02}"), 40 if index < 2 else 10)
    driven_object = add_object("Clock")
    driven_object.driver_add("rotation_euler", 2).driver.expression = "frame / 100 + (frame == 30)"
    frames = []
    bpy.app.handlers.frame_change_post.append(lambda scene, *_: frames.append(scene.frame_current))
    try:
        assert find_flip_frames(bpy.data.objects[:], "all") == [
            ("Spinner00Action", 29),
            ("Spinner01Action", 29),
        ]
    finally:
        bpy.app.handlers.frame_change_post.pop()
    assert frames.count(5) == 1


@pytest.mark.parametrize("animation", [None, "all"])
@pytest.mark.parametrize("stretch", [0.5, 3])
def test_find_flips_uses_time_stretching_of_targets_scene(empty_scene, stretch, animation):
    source = add_object_with_pop(2)
    targets = [source, add_follower(source)]
    other = bpy.data.scenes.new("Other")
    for obj in targets:
        other.collection.objects.link(obj)
        empty_scene.collection.objects.unlink(obj)
    other.render.frame_map_new = int(100 * stretch)
    other.frame_current = 9
    empty_scene.frame_end = 3
    findings = scene.find_flips(targets, animation)
    assert [(finding.frame, finding.end) for finding in findings] == [(20 * stretch, 22 * stretch)] * 2
    assert (empty_scene.frame_current, other.frame_current) == (1, 9)


def test_find_flips_rejects_excess_samples_that_repair_does_not_need():
    rig = add_armature(30)
    rig.pose.bones[3].constraints.new("LIMIT_SCALE")
    add_rotation_keyframes("QUATERNION", [1, 2], make_z_quaternions([10, 372]), rig.pose.bones[0])
    get_fcurves(rig)[1].keyframe_points.insert(1_000_000, 0)
    with pytest.raises(RotationError, match=r'1 to 1,000,000 of "RigAction".*limit is 20,000,000.*keyframes'):
        scene.find_flips(rig, "all")
    assert len(scene.repair_flips(rig, "all")) == 1


@pytest.mark.parametrize("animation", [None, "all"])
def test_find_flips_preserves_selection_with_animated_visibility(animation):
    obj = add_object()
    obj.constraints.new("LIMIT_SCALE")
    for frame, obj.hide_viewport in ((5, True), (1, False)):
        obj.keyframe_insert("hide_viewport", frame=frame)
    select_objects(obj)
    scene.find_flips(obj, animation)
    assert bpy.context.selected_objects == [obj]
