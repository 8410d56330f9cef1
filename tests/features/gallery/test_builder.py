"""The objects that `add_gallery` creates."""

import json
from itertools import combinations

import bpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation, scene
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.features.gallery.board import get_gallery_corners
from support import assert_close, make_rotation
from support.galleries import get_cell_vertices
from support.orientation_table import TABLE
from support.scenes import (
    add_armature,
    add_cube,
    add_object,
    add_spin_keyframes,
    count_data_blocks,
    get_evaluated_vertices,
    get_world_matrix,
)

pytestmark = pytest.mark.usefixtures("empty_scene")


def test_add_gallery_matches_table_after_gltf_export(tmp_path):
    scene.add_gallery(labels=False, axes=False)
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "g.gltf"), export_format="GLTF_SEPARATE")
    nodes = {
        node["name"]: node for node in json.loads((tmp_path / "g.gltf").read_text(encoding="utf-8"))["nodes"]
    }
    assert len(nodes) == 25  # 24 cells and the handle
    for row in TABLE:
        assert_close(
            Rotation.from_quat(nodes[row.name].get("rotation", [0, 0, 0, 1])).as_matrix(), row.matrix
        )


def test_add_gallery_centers_grid_on_cursor_and_shares_mesh(empty_scene):
    empty_scene.cursor.location = (5, 6, 7)
    cells = scene.add_gallery(size=2).objects
    assert [(obj.name, obj["orientation"]) for obj in cells] == [(row.name, row.name) for row in TABLE]
    assert len({obj.data for obj in cells}) == 1
    positions = np.array([obj.location for obj in cells]).reshape(6, 4, 3)
    assert_close(positions.mean(axis=(0, 1)), [5, 6, 7], 1e-5)
    assert (np.sign(np.diff(positions, axis=1)) == [1, 0, 0]).all()
    assert (np.sign(np.diff(positions, axis=0)) == [0, 0, -1]).all()
    assert cells[0].dimensions.x == pytest.approx(2)


def test_aeroplane_mesh_has_red_port_and_green_starboard_tips():
    mesh = scene.add_gallery().objects[0].data
    faces = sorted(mesh.polygons, key=lambda face: face.center.y)
    starboard, port = (mesh.materials[faces[end].material_index].diffuse_color[:3] for end in (0, -1))
    assert (np.argmax(port), np.argmax(starboard)) == (0, 1)


@pytest.mark.parametrize("matrices", [False, True])
def test_add_gallery_objects_do_not_overlap(matrices):
    gallery = scene.add_gallery(axes=False, matrices=matrices)
    boxes = {
        obj.name: get_evaluated_vertices(obj)[:, ::2] for obj in gallery.all_objects if obj.type != "EMPTY"
    }
    for (first, first_points), (second, second_points) in combinations(boxes.items(), 2):
        assert (
            (first_points.max(axis=0) < second_points.min(axis=0))
            | (second_points.max(axis=0) < first_points.min(axis=0))
        ).any(), (first, second)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_add_gallery_labels_stay_within_board(convention):
    gallery = scene.add_gallery(convention=convention, axes=False)
    top_left, bottom_right = get_gallery_corners(gallery)
    x_coordinates = get_evaluated_vertices(*(obj for obj in gallery.all_objects if obj.type == "FONT"))[:, 0]
    assert top_left.x < x_coordinates.min() < x_coordinates.max() < bottom_right.x


def test_label_font_has_degree_and_minus_glyphs():
    """A missing glyph is drawn as a box on the baseline."""
    scene.add_gallery()
    label = bpy.data.objects["Title"]
    label.data.align_y = "TOP_BASELINE"
    glyph_heights = {}
    for label.data.body in "0°−":
        bpy.context.view_layer.update()
        glyph_heights[label.data.body] = get_evaluated_vertices(label)[:, 2] - label.location.z
    assert min(glyph_heights["°"].min(), glyph_heights["−"].min()) > 0.3 * glyph_heights["0"].max()


def test_add_gallery_labels_and_arrows_match_table():
    scene.add_gallery(convention="y_up", matrices=True)
    assert "y_up" in bpy.data.objects["Convention"].data.body
    for row in TABLE:
        label = bpy.data.objects[f"Label {row.name}"]
        name, angle, axis, *matrix = label.data.body.splitlines()
        assert (name, angle) == (row.name, f"{row.angle}° about")
        assert_close(parse_rotation(angle + axis).matrix, row.matrix)
        assert_close(parse_rotation("\n".join(matrix)).matrix, row.matrix)
        assert_close(get_world_matrix(label), make_rotation("x", 90))
        x, y, z = get_world_matrix(bpy.data.objects[f"Axis {row.name}"])[:, 2]
        assert_close([x, z, -y], row.axis, 1e-4)


def test_add_gallery_preserves_existing_gallery():
    first = scene.add_gallery()
    before = {obj: (obj.name, obj.matrix_world.copy(), obj.data) for obj in first.all_objects}
    second = scene.add_gallery(size=3)
    assert {obj: (obj.name, obj.matrix_world, obj.data) for obj in first.all_objects} == before
    assert [obj["orientation"] for obj in second.objects] == [row.name for row in TABLE]


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_add_gallery_animates_about_fixed_axis_at_constant_speed(convention, empty_scene):
    gallery = scene.add_gallery(animate=True, convention=convention, labels=False)
    assert list(scene.read_many(gallery.objects).orientation) == [row.name for row in TABLE]
    final = scene.read_many(gallery.objects, convention=convention)
    for frame in (1, 2, 13, 25.5, 48, 49, 200):
        empty_scene.frame_set(int(frame), subframe=frame % 1)
        expected = Rotation.from_rotvec(final.axis * final.angle[:, None] * min(frame - 1, 48) / 48)
        assert_close(
            scene.read_many(gallery.objects, convention=convention).matrix, expected.as_matrix(), 1e-5
        )


@pytest.mark.parametrize(
    "options",
    [{"size": 0}, {"spacing": np.nan}, {"convention": "z"}, {"model": "Cube"}, {"location": (1, 2)}],
)
def test_add_gallery_rejects_invalid_option_without_changes(options):
    before = count_data_blocks()
    (name,) = options
    with pytest.raises(RotationError, match=name):
        scene.add_gallery(**options)
    assert count_data_blocks() == before


def test_add_gallery_rejects_model_without_geometry():
    with pytest.raises(RotationError, match="no visible geometry"):
        scene.add_gallery(model=add_object())


def test_add_gallery_shows_model_in_each_orientation():
    parent = add_object(scale=(2, 2, 2), location=(9, 9, 9))
    body = add_cube("Body", degrees=(10, 20, 30), scale=(-1, 2, 3), delta_location=(1, 0, 0))
    limb = add_cube("Limb", location=(4, 0, 1), parent=add_object(parent=body, degrees=(0, 40, 0)))
    limb.modifiers.new("Mirror", "MIRROR").mirror_object = body
    add_spin_keyframes(limb)
    add_cube("Hidden", location=(90, 0, 0), parent=body, hide_viewport=True)
    body.location, body.parent = (3, 4, 5), parent
    before = get_evaluated_vertices(body, limb)

    gallery = scene.add_gallery(model=body, size=2)
    assert_close(get_evaluated_vertices(body, limb), before, 0)
    for cell in gallery.objects:
        actual = get_cell_vertices(cell, body, limb) - cell.location
        scene.write(body, get_world_matrix(cell))
        expected = get_evaluated_vertices(body, limb)
        expected -= (expected.min(axis=0) + expected.max(axis=0)) / 2
        assert_close(actual, expected * 2 / np.ptp(expected, axis=0).max(), 1e-4)


def test_add_gallery_includes_armature_of_skinned_mesh():
    rig = add_armature()
    skin = add_cube("Skin", parent=rig)
    skin.vertex_groups.new(name="Bone1").add([0, 1, 2], 1, "REPLACE")
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    rig.pose.bones[1].location = (0, 5, 0)
    posed_vertices = get_evaluated_vertices(skin)
    cell = scene.add_gallery(model=skin).objects[0]
    posed_vertices -= (posed_vertices.min(axis=0) + posed_vertices.max(axis=0)) / 2
    assert_close(
        get_cell_vertices(cell) - cell.location, posed_vertices / np.ptp(posed_vertices, axis=0).max(), 1e-4
    )
    assert cell["original"] == rig


def test_add_gallery_scales_text_and_collection_instances():
    text = bpy.data.objects.new("Words", bpy.data.curves.new("Words", "FONT"))
    source = bpy.data.collections.new("Source")
    source.objects.link(text)
    model = add_object(instance_type="COLLECTION", instance_collection=source)
    cell = scene.add_gallery(model=model, size=3).objects[0]
    assert np.ptp(get_cell_vertices(cell)[:, 0]) == pytest.approx(3, abs=1e-4)
