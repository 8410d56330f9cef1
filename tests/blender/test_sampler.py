"""Tests of the sampler against a `frame_set` loop that reads the evaluated depsgraph."""

import bpy
import numpy as np
import pytest

from rotation_inspector import RotationError, scene
from rotation_inspector.blender import recorder, sampler
from rotation_inspector.blender.sampler import sample_transforms
from support import assert_close
from support.scene_state import assert_unchanged, capture_state
from support.scenes import add_armature, add_collection, add_object, add_spin_keyframes

pytestmark = pytest.mark.usefixtures("empty_scene")

FRAMES = [7, -2.25, 1, 3.5, 4, 9.99, 12]


def insert_random_keyframes(target, rng, use_negative_scale=False):
    target.rotation_mode = "XYZ"
    for frame in (-3, 4, 12):
        target.location, target.rotation_euler = rng.normal(size=(2, 3))
        target.scale = rng.uniform(0.7, 1.4, 3) * (rng.choice([-1, 1], 3) if use_negative_scale else 1)
        for name in ("location", "rotation_euler", "scale"):
            target.keyframe_insert(name, frame=frame)


def build_animated_hierarchy(seed, use_negative_scale=False):
    """Return animated bones, children of an object and of a bone, and a camera with a keyed constraint."""
    rng = np.random.default_rng(seed)
    rig = add_armature(10, seed)
    child = add_object("Child", parent=rig)
    child.matrix_parent_inverse[0][3] = 2
    bone_child = add_object("BoneChild", parent=rig, parent_type="BONE", parent_bone="Bone1")
    camera = add_object("Camera", data=bpy.data.cameras.new("Camera"), parent=child)
    targets = [rig, child, bone_child, camera, *rig.pose.bones[:3]]
    for target in targets:
        insert_random_keyframes(target, rng, use_negative_scale)
    constraint = camera.constraints.new("TRACK_TO")
    constraint.target = bone_child
    for frame, constraint.influence, camera.data.lens in (
        (12, 1, 80),
        (1, 0.2 if use_negative_scale else 0, 20),
    ):
        constraint.keyframe_insert("influence", frame=frame)
        camera.data.keyframe_insert("lens", frame=frame)
    bpy.context.scene.frame_set(1)
    return targets


def set_frame(frame):
    bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)


def get_evaluated_world_matrix(target):
    obj = target.id_data.evaluated_get(bpy.context.evaluated_depsgraph_get())
    bone_matrix = np.eye(4) if target == target.id_data else obj.pose.bones[target.name].matrix
    return np.array(obj.matrix_world) @ np.array(bone_matrix)


def compute_expected_matrix(target, space):
    if space == "basis":
        return np.array(target.matrix_basis)
    parent = target.parent or (target.id_data if target != target.id_data else None)
    if getattr(target, "parent_bone", ""):
        parent = parent.pose.bones[target.parent_bone]
    if space == "world" or not parent:
        return get_evaluated_world_matrix(target)
    return np.linalg.solve(get_evaluated_world_matrix(parent), get_evaluated_world_matrix(target))


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("seed", range(4))
def test_sample_transforms_matches_depsgraph_for_hidden_targets(space, seed, monkeypatch):
    monkeypatch.setattr(sampler, "BLOCK_SIZE", 20)
    # Alternate between bulk reads and individual reads.
    monkeypatch.setattr(recorder, "_BULK_READ_SPEEDUP", 2 if seed % 2 else 100)
    targets = [*build_animated_hierarchy(seed), *bpy.data.objects["Rig"].pose.bones[3:]]
    camera = targets[3].data
    bpy.context.scene.render.frame_map_new = (100, 100, 250, 70)[seed]
    matrices, focal_lengths = [], []
    for frame in FRAMES:
        set_frame(frame)
        matrices.append([compute_expected_matrix(target, space) for target in targets])
        focal_lengths.append(camera.lens)
    set_frame(2.5)
    for obj in bpy.data.objects:
        obj.hide_viewport = seed > 0

    with sample_transforms(targets, FRAMES, space, on_frame=lambda: camera.lens) as blocks:
        blocks = list(blocks)
    assert len(blocks) > 1
    assert [frame for block in blocks for frame in block.frames] == FRAMES
    assert [lens for block in blocks for lens in block.extra_values] == focal_lengths
    assert_close(np.concatenate([block.matrices for block in blocks]), matrices, 2e-5)


@pytest.mark.parametrize("space", ["world", "parent", "basis"])
@pytest.mark.parametrize("convention", ["blender", "unity"])
def test_sample_block_matches_read_many_for_degenerate_scales(space, convention):
    targets = build_animated_hierarchy(5, use_negative_scale=True)
    targets[1].delta_scale = (1, 0, -1)
    with sample_transforms(targets, FRAMES, space) as blocks:
        (block,) = blocks
    actual = block.decompose(convention)
    per_frame_batches = [set_frame(frame) or scene.read_many(targets, space, convention) for frame in FRAMES]
    assert list(actual.flags) == [flags for batch in per_frame_batches for flags in batch.flags]
    assert any("mirrored" in flags for flags in actual.flags)
    np.testing.assert_allclose(
        actual.matrix, np.concatenate([batch.matrix for batch in per_frame_batches]), atol=1e-5
    )
    np.testing.assert_allclose(
        block.compute_rotations().reshape(-1, 3, 3), block.decompose().matrix, atol=1e-4
    )


def test_sample_transforms_preserves_scene_state():
    targets = build_animated_hierarchy(0)
    add_spin_keyframes(excluded_object := add_object("Excluded", collection=add_collection("Excluded")))
    set_frame(3.25)
    bpy.context.scene.timeline_markers.new("Cut", frame=5).camera = targets[3]
    bpy.context.view_layer.layer_collection.children["Excluded"].exclude = True
    targets[1].location = (5, 6, 7)
    targets[3].data.lens = 33
    targets[4].rotation_euler = (1, 0, 0)
    before = capture_state()
    with sample_transforms([*targets, excluded_object], range(1, 9)) as blocks:
        assert len(next(blocks).frames) == 8
    assert_unchanged(before)


@pytest.mark.parametrize(
    ("target_count", "frames", "message"),
    [
        (21, range(1, 1_000_001), "21,000,000 poses, and the limit is 20,000,000"),
        (1, [1, 2e6], "exceed Blender's frame range"),
    ],
)
def test_sample_transforms_rejects_requests_over_limits(target_count, frames, message):
    with (
        pytest.raises(RotationError, match=message),
        sample_transforms([add_object()] * target_count, frames),
    ):
        pass
