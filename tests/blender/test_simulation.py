"""Sampling of unbaked simulations, against frame-by-frame playback of an identical scene."""

import bpy
import numpy as np
import pytest

from rotation_inspector.blender.sampler import sample_transforms
from rotation_inspector.blender.simulation import find_simulated_frames
from support import assert_close, parse_csv_rows, parse_rotation_columns
from support.actions import store_action
from support.cases import add_box, insert_keyframes, reset_scene, sample_world_matrices, set_frame
from support.scenes import add_object

pytestmark = pytest.mark.usefixtures("empty_scene")

TOLERANCE = 1e-3  # Two runs of one rigid body simulation can differ by 5e-5 after a collision.


def add_rigid_body():
    bpy.ops.mesh.primitive_plane_add(size=50)
    bpy.ops.rigidbody.object_add(type="PASSIVE")
    bpy.ops.mesh.primitive_cube_add(location=(0, 0, 3), rotation=(0.5, 0.3, 0))
    bpy.ops.rigidbody.object_add()
    return bpy.context.object


def add_rigid_body_follower():
    target, follower = add_rigid_body(), add_object("Follower")
    follower.constraints.new("COPY_TRANSFORMS").target = target
    return follower


def add_vertex_child(parent):
    return add_object("Child", parent=parent, parent_type="VERTEX_3", parent_vertices=(0, 1, 2))


def add_cloth_child():
    cloth = add_box("Cloth")
    cloth.modifiers.new("Cloth", "CLOTH").point_cache.frame_start = 5
    return add_vertex_child(cloth)


def add_soft_body_child():
    body = add_box("Body")
    body.modifiers.new("Soft Body", "SOFT_BODY")
    body.soft_body.use_goal = False
    return add_vertex_child(body)


def add_particle_child():
    emitter, instancer = add_box("Emitter"), add_box("Instancer")
    settings = emitter.modifiers.new("Particles", "PARTICLE_SYSTEM").particle_system.settings
    settings.count, settings.frame_end = 1, 1
    instancer.modifiers.new("Instance", "PARTICLE_INSTANCE").object = emitter
    follower = add_object("Follower")
    follower.constraints.new("SHRINKWRAP").target = instancer
    return follower


def add_simulation_zone_child():
    tree = bpy.data.node_groups.new("Drift", "GeometryNodeTree")
    for direction in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=direction, socket_type="NodeSocketGeometry")
    source, zone_input, transform, zone_output, sink = map(
        tree.nodes.new,
        (
            "NodeGroupInput",
            "GeometryNodeSimulationInput",
            "GeometryNodeTransform",
            "GeometryNodeSimulationOutput",
            "NodeGroupOutput",
        ),
    )
    zone_input.pair_with_output(zone_output)
    transform.inputs["Rotation"].default_value = (0, 0, 0.05)
    chain = [source, zone_input, transform, zone_output, sink]
    for index in range(4):
        tree.links.new(chain[index].outputs["Geometry"], chain[index + 1].inputs["Geometry"])
    mesh = add_box("Mesh")
    mesh.modifiers.new("Nodes", "NODES").node_group = tree
    return add_vertex_child(mesh)


def sample_matrices(target, frames):
    with sample_transforms([target], frames) as blocks:
        return np.concatenate([block.matrices[:, 0] for block in blocks])


@pytest.mark.parametrize("frames", [[30, 31], [1, 11, 21, 31], [31, 12]], ids=str)
@pytest.mark.parametrize(
    "add_target",
    [
        add_rigid_body,
        add_rigid_body_follower,
        add_cloth_child,
        add_soft_body_child,
        add_particle_child,
        add_simulation_zone_child,
    ],
)
def test_sampling_matches_playback_of_simulation(add_target, frames):
    expected = sample_world_matrices(add_target(), range(1, 32))
    assert np.abs(expected[30] - expected[20]).max() > 0.01
    reset_scene()
    assert_close(sample_matrices(add_target(), frames), expected[np.subtract(frames, 1)], TOLERANCE)


def test_sampling_interpolates_simulation_at_subframes():
    heights = sample_world_matrices(add_rigid_body(), range(1, 12))[:, 2, 3]
    reset_scene()
    (matrix,) = sample_matrices(add_rigid_body(), [10.5])
    assert heights[10] < matrix[2, 3] < heights[9]


@pytest.mark.parametrize("frame_map_new", [200, 300])
def test_sampling_matches_playback_under_time_stretching(frame_map_new):
    def build_scene():
        reset_scene()
        bpy.context.scene.render.frame_map_new = frame_map_new
        return add_rigid_body()

    expected = sample_world_matrices(build_scene(), range(1, 62))
    assert np.abs(expected[-1] - expected[0]).max() > 0.5
    assert_close(sample_matrices(build_scene(), [60, 61]), expected[-2:], TOLERANCE)


def test_find_simulated_frames_skips_unrelated_and_baked_simulations(empty_scene):
    body, unrelated_object = add_rigid_body(), add_object("Unrelated")
    cache = empty_scene.rigidbody_world.point_cache
    cache.frame_start, cache.frame_end = 3, 20
    assert find_simulated_frames([body], 80) == range(3, 21)
    assert not find_simulated_frames([unrelated_object], 80)
    bpy.ops.ptcache.bake_all()
    assert not find_simulated_frames([body], 80)


@pytest.mark.parametrize("options", [["--frames", "30:31"], ["--frames", "1:31:10"], []], ids=str)
def test_report_simulates_unbaked_rigid_body(command, tmp_path, options):
    expected = sample_world_matrices(add_rigid_body(), range(1, 32))[-1, :3, :3]
    reset_scene()
    add_rigid_body()
    set_frame(31)
    bpy.ops.wm.save_as_mainfile(filepath=str(path := tmp_path / "physics.blend"))
    rows = parse_csv_rows(command("report", path, "--name", "Cube", *options).out)
    assert_close(parse_rotation_columns(rows)[-1], expected, TOLERANCE)


def test_report_resimulates_for_each_animation(command):
    def build_scene(angles):
        reset_scene()
        body, floor = add_rigid_body(), bpy.data.objects["Plane"]
        floor.rigid_body.kinematic = True
        for angle in angles:
            insert_keyframes(floor, "rotation_euler", {1: (0, 0, 0), 40: (angle, 0, 0)})
            store_action(floor, "stashed" if len(angles) > 1 else "assigned", f"Tilt {angle}")
        return body

    angles = (-0.3, 0.4)
    expected = [sample_world_matrices(build_scene([angle]), range(1, 41))[-1, :3, :3] for angle in angles]
    build_scene(angles)
    rows = parse_csv_rows(
        command("report", "--current", "--name", "Cube", "--animation", "all", "--frames", "40").out
    )
    assert_close(parse_rotation_columns(rows), expected, TOLERANCE)


def test_export_poses_simulates_frames_before_scene_start(enabled, tmp_path):
    expected = sample_world_matrices(add_rigid_body(), range(1, 32))[-2:, :3, 3]
    reset_scene()
    add_rigid_body()
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 30, 31
    bpy.context.scene.rigidbody_world.point_cache.frame_start = 1
    bpy.ops.rotation_inspector.export_poses(filepath=str(path := tmp_path / "poses.txt"), format="tum")
    assert_close(np.loadtxt(path)[:, 1:4], expected, TOLERANCE)
