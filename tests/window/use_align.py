"""Align to Geometry, Align to Selection with undo, and the gallery of a point cloud."""

import bpy
import numpy as np
from mathutils import Euler

from driver import (
    get_active_object,
    get_area,
    override_context,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_redraws,
)

TILT = Euler((0.3, -0.25, 0.35)).to_matrix().to_4x4()


def get_world_vertices(obj):
    return np.array([obj.matrix_world @ vertex.co for vertex in obj.data.vertices])


def add_tilted_house():
    """Add a house with a ridge roof and a porch, whose rotation is applied."""
    bpy.data.objects.remove(bpy.data.objects["Cube"])
    profile = [(-1, 0), (1, 0), (1, 1.3), (0, 2.2), (-1, 1.3)]
    vertices = [(x, y, z) for y in (-1.5, 1.5) for x, z in profile]
    faces = [(0, 1, 2, 3, 4), (9, 8, 7, 6, 5), *((i, i + 5, (i + 1) % 5 + 5, (i + 1) % 5) for i in range(5))]
    vertices += [(0.4 * x, 0.25 * y - 1.6, 0.5 * z) for x, y, z in vertices]
    faces += [tuple(index + 10 for index in face) for face in faces]
    house = bpy.data.objects.new("House", bpy.data.meshes.new("House"))
    house.data.from_pydata(vertices, [], faces)
    house.data.transform(TILT)
    bpy.context.collection.objects.link(house)
    house.select_set(True)
    bpy.context.view_layer.objects.active = house
    return np.array(vertices)


def align_mesh():
    yield from set_up_window()
    with override_context():
        expected = add_tilted_house()
        bpy.ops.ed.undo_push()
    view = get_area().spaces[0].region_3d
    view.view_distance, view.view_location = 11, (1, 1, 0.8)
    tilted_vertices = get_world_vertices(get_active_object())
    yield from ui.expand_panels("apply")
    yield from take_screenshot("align-before")
    yield from ui.press_button("align_to_geometry")
    assert np.allclose(get_world_vertices(get_active_object()), expected, atol=2e-3)
    yield from take_screenshot("align-after")
    yield from ui.undo()
    assert np.allclose(get_world_vertices(get_active_object()), tilted_vertices, atol=1e-5)

    mesh = get_active_object().data
    floor_vertices = set(mesh.polygons[2].vertices)
    for vertex in mesh.vertices:
        vertex.select = vertex.index in floor_vertices
    for element in (*mesh.edges, *mesh.polygons):
        element.select = set(element.vertices) <= floor_vertices
    yield from ui.press_key("TAB")
    yield from ui.press_button("align_to_selection")
    assert bpy.context.mode == "OBJECT"
    assert np.allclose(get_world_vertices(get_active_object())[:, 2], expected[:, 2], atol=1e-4)
    yield from ui.undo()
    assert bpy.context.mode == "EDIT_MESH"
    assert get_active_object().rotation_euler[:] == (0, 0, 0)
    yield from ui.press_key("TAB")


def show_point_cloud():
    house = get_active_object()
    corners = np.array(
        [[house.data.vertices[index].co for index in face.vertices] for face in house.data.loop_triangles]
    )
    rng = np.random.default_rng(0)
    weights = rng.dirichlet((1, 1, 1), (len(corners), 1500))
    points = (weights @ corners).reshape(-1, 3)
    house.data = bpy.data.meshes.new("Scan")
    house.data.from_pydata((points + rng.normal(0, 0.005, points.shape)).tolist(), [], [])
    yield from ui.press_button("use_model=True")
    yield from wait_redraws(6)
    assert bpy.data.meshes["Gallery Points"].polygons
    yield from take_screenshot("point-cloud-gallery")


run_steps(align_mesh, show_point_cloud)
