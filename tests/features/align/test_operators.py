"""Align to Geometry and Align to Selection, checked against Blender's evaluated vertices."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from support import assert_close, get_shared_file, make_rotation
from support.actions import sample_vertices_per_action, store_action
from support.scene_state import assert_atomic, assert_unchanged, capture_state
from support.scenes import (
    add_cube,
    add_object,
    add_spin_keyframes,
    get_evaluated_vertices,
    get_world_rotation,
    select_objects,
)
from support.shapes import add_mesh_object, make_chair, make_sphere, measure_cube_error

pytestmark = pytest.mark.usefixtures("enabled")
operators = bpy.ops.rotation_inspector
TILT = make_rotation((1, 2, 3), 25)
CHAIR_VERTICES = make_chair()[0]


def add_tilted_chair(**options):
    chair = add_mesh_object(*make_chair(), TILT, **options)
    select_objects(chair)
    return chair


def edit_tilted_cube(vertex_indices, **options):
    """Enter Edit Mode on a unit cube with `TILT` applied, with `vertex_indices` selected."""
    cube = add_cube(**options)
    for vertex in cube.data.vertices:
        vertex.co = TILT @ vertex.co
        vertex.select = vertex.index in vertex_indices
    for element in (*cube.data.edges, *cube.data.polygons):
        element.select = set(element.vertices) <= set(vertex_indices)
    select_objects(cube)
    bpy.ops.object.mode_set(mode="EDIT")
    return cube


def test_align_to_geometry_rotates_model_about_its_origin(capfd):
    chair = add_tilted_chair(location=(3, 2, 1))
    assert operators.align_to_geometry() == {"FINISHED"}
    assert_close(get_evaluated_vertices(chair), CHAIR_VERTICES + np.array([3, 2, 1]), 1e-3)
    message = capfd.readouterr().out
    assert "25° about (-0.27, -0.53, -0.8)" in message.replace("−", "-")
    assert "flat faces" in message


def test_align_to_geometry_leaves_aligned_model_unchanged():
    select_objects(add_mesh_object(*make_chair()))
    state = capture_state()
    operators.align_to_geometry()
    assert_unchanged(state)


def test_align_to_geometry_rotates_separate_parts_rigidly():
    parts = [add_tilted_chair(location=TILT @ (x, 0, 0)) for x in (-2, 2)]
    select_objects(*parts)
    operators.align_to_geometry()
    expected = np.vstack([CHAIR_VERTICES + np.array([x, 0, 0]) for x in (-2, 2)])
    assert_close(get_evaluated_vertices(*parts), expected, 1e-3)


@pytest.mark.parametrize("axes_only", [False, True])
def test_align_to_geometry_preserves_every_action(axes_only):
    chair = add_tilted_chair()
    takes = []
    for name, end, storage in (("Slide", (4, 0, 0), "stashed"), ("Rise", (0, 1, 2), "assigned")):
        for frame, location in ((11, end), (1, (0, 0, 0))):
            chair.location = location
            chair.keyframe_insert("location", frame=frame)
        takes.append(store_action(chair, storage, name))
    before = sample_vertices_per_action(takes, [chair])
    operators.align_to_geometry(axes_only=axes_only)
    assert_close(sample_vertices_per_action(takes, [chair]), before if axes_only else before @ TILT, 2e-3)


def test_align_to_geometry_is_independent_of_frame():
    chair = add_tilted_chair()
    add_spin_keyframes(chair)
    bpy.context.scene.frame_set(6)
    operators.align_to_geometry()
    bpy.context.scene.frame_set(1)
    assert_close(get_evaluated_vertices(chair), CHAIR_VERTICES, 1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"degrees": (10, 20, 70), "location": (1, 2, 3)}, {"scale": (-2, 2, 2)}]
)
def test_align_to_geometry_axes_only_moves_nothing(options):
    chair = add_tilted_chair(**options)
    prop = add_mesh_object(CHAIR_VERTICES / 20, make_chair()[1], parent=chair, location=(0, 0, 1))
    before = get_evaluated_vertices(chair, prop)
    geometry_axes = get_world_rotation(chair) @ TILT
    operators.align_to_geometry(axes_only=True)
    assert_close(get_evaluated_vertices(chair, prop), before, 1e-4)
    actual = get_world_rotation(chair)
    assert (
        measure_cube_error(actual * np.linalg.det(actual), geometry_axes * np.linalg.det(geometry_axes))
        < 0.05
    )


@pytest.mark.parametrize(
    ("add_model", "message"),
    [(lambda: add_mesh_object(*make_sphere()), "sphere.*Align to Selection"), (add_object, "no geometry")],
)
def test_align_to_geometry_rejects_model_without_axes(add_model, message):
    select_objects(add_model())
    state = capture_state()
    with pytest.raises(RuntimeError, match=message):
        operators.align_to_geometry()
    assert_unchanged(state)


@pytest.mark.parametrize("axes_only", [False, True])
def test_align_to_geometry_is_atomic(axes_only):
    def build():
        add_tilted_chair()
        return lambda: operators.align_to_geometry(axes_only=axes_only)

    assert_atomic(build, points=5)


def test_align_to_geometry_levels_rigged_model():
    bpy.ops.import_scene.gltf(filepath=str(get_shared_file("samples/motion/CesiumMan.glb")))
    skin = next(obj for obj in bpy.data.objects if obj.modifiers)
    root = next(obj for obj in bpy.context.selected_objects if not obj.parent)
    bpy.context.scene.frame_set(7)
    expected = get_evaluated_vertices(skin)
    root.matrix_world = Matrix(TILT.tolist()).to_4x4() @ root.matrix_world
    select_objects(skin)
    operators.align_to_geometry()
    assert_close(get_evaluated_vertices(skin), expected, np.radians(1) * np.ptp(expected))


@pytest.mark.parametrize("scale", [(1, 1, 1), (1, 2, 3), (-1, 1, 1)])
@pytest.mark.parametrize("face", [[0, 2, 4, 6], [1, 3, 5, 7]], ids=["bottom", "top"])
def test_align_to_selection_points_faces_down(face, scale):
    cube = edit_tilted_cube(face, scale=scale)
    operators.align_to_selection()
    heights = get_evaluated_vertices(cube)[:, 2]
    assert_close(heights[face], heights.min(), 1e-5)
    assert bpy.context.mode == "OBJECT"


def test_align_to_selection_uses_active_shape_key():
    face = [0, 2, 4, 6]
    cube = edit_tilted_cube(face)
    bpy.ops.object.mode_set(mode="OBJECT")
    cube.shape_key_add()
    shape_key = cube.shape_key_add()
    shape_key.value, cube.active_shape_key_index = 1, 1
    for point in shape_key.data:
        point.co = TILT @ point.co
    bpy.ops.object.mode_set(mode="EDIT")
    operators.align_to_selection()
    assert_close(get_evaluated_vertices(cube)[face, 2], -0.5, 1e-5)


def test_align_to_selection_rotates_parent_of_edited_part():
    body = add_mesh_object(*make_chair(), TILT)
    edit_tilted_cube([0, 2, 4, 6], parent=body)
    operators.align_to_selection()
    assert_close(get_evaluated_vertices(body)[:, 2], CHAIR_VERTICES[:, 2], 1e-5)


def test_align_to_geometry_axes_only_rejects_animated_child():
    chair = add_tilted_chair(parent=add_object())
    add_spin_keyframes(chair)
    state = capture_state()
    with pytest.raises(RuntimeError, match="Shape"):
        operators.align_to_geometry(axes_only=True)
    assert_unchanged(state)


def test_align_to_selection_levels_vertices_without_flipping():
    cube = edit_tilted_cube([1, 3, 5])
    operators.align_to_selection()
    assert_close(get_evaluated_vertices(cube)[[1, 3, 5, 7], 2], 0.5, 1e-5)


def test_align_to_selection_aligns_edge_with_nearest_axis():
    cube = edit_tilted_cube([0, 4])
    operators.align_to_selection()
    vertices = get_evaluated_vertices(cube)
    assert_close(vertices[4] - vertices[0], [1, 0, 0], 1e-5)


def test_align_to_selection_axes_only_moves_nothing():
    cube = edit_tilted_cube([0, 2, 4, 6])
    before = np.array([vertex.co for vertex in cube.data.vertices])
    operators.align_to_selection(axes_only=True)
    assert_close(get_evaluated_vertices(cube), before, 1e-5)
    assert_close(get_world_rotation(cube)[:, 2], TILT[:, 2], 1e-5)


@pytest.mark.parametrize(
    ("vertex_indices", "options", "message"),
    [
        ([], {}, "got none"),
        ([0], {}, "got 1 vertex"),
        (range(8), {}, "no common direction"),
        ([0, 3, 5, 6], {}, "one plane"),
        ([0, 3, 5], {"scale": (1, 0, 0)}, "collinear"),
        ([0, 2, 4, 6], {"lock_rotation": (True, True, True)}, "locked"),
    ],
)
def test_align_to_selection_rejects_invalid_selection(vertex_indices, options, message):
    cube = edit_tilted_cube(vertex_indices, **options)
    with pytest.raises(RuntimeError, match=message):
        operators.align_to_selection()
    assert bpy.context.mode == "EDIT_MESH"
    assert cube.rotation_euler[:] == (0, 0, 0)
