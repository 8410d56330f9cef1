"""Detection of unselected objects that may belong to the selected model."""

import bpy
import pytest

from rotation_inspector.features.gallery.model_selection import find_omitted_part_names, find_remaining_parts
from support.scenes import add_cube, add_object

pytestmark = pytest.mark.usefixtures("empty_scene")


def test_find_omitted_part_names_returns_smaller_overlapping_objects():
    cubes = {
        "Body": (2, (0, 0, 1)),
        "Wheel": (0.5, (1, 1, 0)),
        "Floor": (20, (0, 0, -9.9)),
        "Stone": (1, (5, 0, 0)),
    }
    for name, (size, position) in cubes.items():
        bpy.ops.mesh.primitive_cube_add(size=size, location=position)
        bpy.context.object.name = name
    body, wheel = bpy.data.objects["Body"], bpy.data.objects["Wheel"]
    assert find_omitted_part_names([body]) == ["Wheel"]
    assert find_omitted_part_names([body, wheel]) == []


def test_find_remaining_parts_returns_rest_of_hierarchy():
    root = add_object("Car")
    body = add_cube("Body", parent=root)
    wheel = add_cube("Wheel", parent=root, location=(9, 0, 0))
    bpy.context.view_layer.update()
    assert find_remaining_parts([wheel]) == [body]
    assert find_remaining_parts([root]) == []


def test_find_remaining_parts_returns_overlapping_objects_except_ground():
    top = add_cube("Top", location=(0, 0, 2), scale=(4, 2, 0.2))
    legs = [add_cube("Leg", location=(x, 0, 1), scale=(0.2, 0.2, 2)) for x in (-1.5, 1.5)]
    stone = add_cube("Stone", location=(9, 0, 1))
    bpy.ops.mesh.primitive_plane_add(size=24)
    assert set(find_remaining_parts(legs[:1])) == {top, legs[1]}
    assert find_remaining_parts([stone]) == []
