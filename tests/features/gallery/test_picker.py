"""Galleries that show a user's model."""

from itertools import combinations

import bpy
import numpy as np
import pytest
from mathutils import Vector

from rotation_inspector import scene
from rotation_inspector.features.gallery.builder import add_picker
from rotation_inspector.features.gallery.layout import GridLayout, get_grid_axes
from support import assert_close
from support.galleries import get_cell_vertices
from support.scenes import add_cube, get_evaluated_vertices

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.mark.parametrize("scale", [(1, 1, 1), (0.05, 1, 0.2), (3, 3, 0.01)])
def test_add_picker_places_large_disjoint_instances_on_floors(scale):
    gallery = add_picker([add_cube(scale=scale, degrees=(90, 0, 0))], GridLayout(Vector(), 1, kind="picker"))
    projections = []
    for cell in gallery.objects:
        vertices = get_cell_vertices(cell)
        floor = get_evaluated_vertices(bpy.data.objects[f"Floor {cell.name}"])
        assert scene.read(cell).orientation == cell.name
        assert_close(vertices[:, 2].min(), floor[:, 2].max(), 0.01)
        arrow_tip = floor[floor[:, 1].argmin()]
        assert_close(arrow_tip[0], cell.location.x)
        projections.append((vertices @ np.array(get_grid_axes("picker")))[:, :2])
        assert np.ptp(projections[-1], axis=0).max() > 0.7
    for first, second in combinations(projections, 2):
        assert ((first.max(axis=0) < second.min(axis=0)) | (second.max(axis=0) < first.min(axis=0))).any()
    words = " ".join(obj.data.body for obj in gallery.all_objects if obj.type == "FONT").split()
    assert words.count("front") == 24
    assert not {"nose", "axis", "about", "heading"} & set(words)


def test_add_gallery_copies_each_part_once_and_shares_mesh():
    def count_added_objects(part_count):
        parts = [add_cube(location=(index, 0, 0)) for index in range(part_count)]
        object_count, mesh_count = len(bpy.data.objects), len(bpy.data.meshes)
        scene.add_gallery(model=parts, labels=False, axes=False)
        assert len(bpy.data.meshes) == mesh_count
        return len(bpy.data.objects) - object_count

    assert count_added_objects(11) - count_added_objects(1) == 10
