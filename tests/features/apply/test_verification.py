"""Apply Rotation must detect a change that is visible on a single frame of any animation."""

import math

import bpy
import pytest
from numpy.testing import assert_allclose

from rotation_inspector import RotationError, scene
from rotation_inspector.features.apply import verification
from support.actions import store_action
from support.cases import add_box, get_world_vertices, insert_keyframes, set_frame

pytestmark = pytest.mark.usefixtures("empty_scene")


def add_shrinkwrap():
    """Return a grid that projects along its local Z axis, and its target, which is out of range."""
    bpy.ops.mesh.primitive_grid_add(size=2, rotation=(math.pi / 2, 0, 0))
    grid = bpy.context.object
    target = add_box("Target", size=(1, 1, 1), location=(-20, -0.6, 0))
    modifier = grid.modifiers.new("Shrinkwrap", "SHRINKWRAP")
    modifier.target, modifier.wrap_method = target, "PROJECT"
    modifier.use_project_z, modifier.project_limit = True, 0.5
    return grid, target


def animate_location(target, frame=40):
    insert_keyframes(target, "location", {frame - 1: (-20, -0.6, 0), frame + 1: (20, -0.6, 0)})


def animate_outside_scene_range(target):
    animate_location(target, frame=-300)


def animate_parent(target):
    target.parent, target.location = add_box("Parent"), (0, 0, 0)
    animate_location(target.parent)


def animate_constraint_target(target):
    constraint = target.constraints.new("COPY_LOCATION")
    constraint.target = add_box("Leader")
    animate_location(constraint.target)


def drive_location(target):
    target.driver_add("location", 0).driver.expression = "20 * (frame - 40)"


def animate_in_offset_strip(target):
    animate_location(target)
    animation_data = target.animation_data
    animation_data.nla_tracks.new().strips.new("Strip", 900, animation_data.action)
    animation_data.action = None


def animate_in_stashed_action(target):
    animate_location(target)
    store_action(target, "stashed")


def animate_in_unassigned_action(target):
    animate_location(target)
    store_action(target, "loose")


def animate_shape_key(target):
    target.shape_key_add()
    shape_key = target.shape_key_add()
    for point in shape_key.data:
        point.co.x += 20
    insert_keyframes(shape_key, "value", {39: 0, 40: 1, 41: 0})


def animate_with_scene_time(target):
    tree = bpy.data.node_groups.new("Move", "GeometryNodeTree")
    for direction in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=direction, socket_type="NodeSocketGeometry")
    source, output, move, time, offset = map(
        tree.nodes.new,
        (
            "NodeGroupInput",
            "NodeGroupOutput",
            "GeometryNodeSetPosition",
            "GeometryNodeInputSceneTime",
            "ShaderNodeCombineXYZ",
        ),
    )
    tree.links.new(source.outputs[0], move.inputs["Geometry"])
    tree.links.new(time.outputs["Frame"], offset.inputs["X"])
    tree.links.new(offset.outputs[0], move.inputs["Offset"])
    tree.links.new(move.outputs[0], output.inputs[0])
    target.modifiers.new("Move", "NODES").node_group = tree


def simulate_fall(target):
    target.location = (0, -0.6, 10)
    bpy.ops.rigidbody.object_add()


@pytest.mark.parametrize(
    "animate",
    [
        animate_location,
        animate_outside_scene_range,
        animate_parent,
        animate_constraint_target,
        drive_location,
        animate_in_offset_strip,
        animate_in_stashed_action,
        animate_in_unassigned_action,
        animate_shape_key,
        animate_with_scene_time,
        simulate_fall,
    ],
)
def test_apply_rotation_rejects_modifier_with_passing_target(animate):
    grid, target = add_shrinkwrap()
    animate(target)
    bpy.context.scene.frame_end = 60
    set_frame(1)
    with pytest.raises(RotationError, match='modifier "Shrinkwrap"'):
        scene.apply_rotation(grid)
    assert grid.rotation_euler.x == pytest.approx(math.pi / 2)
    assert bpy.context.scene.frame_current == 1


def test_apply_rotation_verifies_every_batch_of_frames(monkeypatch):
    monkeypatch.setattr(verification, "_MAX_BATCH_POINT_COUNT", 5000)
    grid, target = add_shrinkwrap()
    drive_location(target)
    with pytest.raises(RotationError, match='modifier "Shrinkwrap"'):
        scene.apply_rotation(grid)


def test_apply_rotation_accepts_axis_independent_modifier_with_animated_target():
    grid, target = add_shrinkwrap()
    grid.modifiers[0].wrap_method = "NEAREST_VERTEX"
    insert_keyframes(target, "location", {1: (-3.03, -0.7, 0.03), 3: (3.17, -0.7, 0.03)})
    expected = get_world_vertices(grid, 2)
    scene.apply_rotation(grid)
    assert grid.rotation_euler.x == 0
    assert_allclose(get_world_vertices(grid, 2), expected, atol=1e-4)


def test_apply_rotation_rejects_too_many_frames():
    grid, target = add_shrinkwrap()
    insert_keyframes(target, "location", {1: (-20, 0, 0), 900_000: (20, 0, 0)})
    set_frame(1)
    with pytest.raises(RotationError, match="from frame 1 to 900000"):
        scene.apply_rotation(grid)


def test_plan_playbacks_ignores_unrelated_animation():
    grid, _ = add_shrinkwrap()
    animate_location(add_box("Unrelated"))
    assert verification.plan_playbacks([grid]) == []
