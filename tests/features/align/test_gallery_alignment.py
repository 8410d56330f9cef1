"""A gallery of a tilted model starts from its estimated axes."""

import bpy
import numpy as np
import pytest

from rotation_inspector import cube_orientations, scene
from support import assert_close, make_rotation
from support.galleries import get_cell_vertices
from support.scenes import add_armature, get_evaluated_vertices, select_objects
from support.shapes import add_mesh_object, make_chair, make_room_scan

pytestmark = pytest.mark.usefixtures("enabled")
TILT = make_rotation((1, 2, 3), 25)
ORIENTATIONS = {orientation.name: orientation.matrix for orientation in cube_orientations()}


def normalize_points(points):
    return (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()


def adopt_orientation(name, **options):
    select_objects(bpy.data.objects[name])
    bpy.ops.rotation_inspector.adopt_orientation(**options)


@pytest.mark.parametrize("align", [False, True])
def test_add_gallery_removes_tilt_only_with_align(align):
    vertices, triangles = make_chair()
    gallery = scene.add_gallery(model=add_mesh_object(vertices, triangles, TILT), align=align)
    expected = vertices if align else vertices @ TILT.T
    assert_close(
        normalize_points(get_cell_vertices(gallery.objects["rightUp"])), normalize_points(expected), 1e-3
    )


def test_add_gallery_keeps_aligned_mesh_exact():
    chair = add_mesh_object(*make_chair(), degrees=(10, 20, 30))
    scene.add_gallery(model=chair)
    adopt_orientation("rightUp")
    assert chair.rotation_euler[:] == (0, 0, 0)


@pytest.mark.parametrize("apply", [False, True])
@pytest.mark.parametrize("tilt", [TILT, make_rotation("x", 0.5)], ids=["25°", "0.5°"])
def test_adopt_orientation_matches_aligned_copy(tilt, apply):
    vertices, triangles = make_chair()
    chair = add_mesh_object(vertices, triangles, tilt, degrees=(40, 0, 10))
    scene.add_gallery(model=chair)
    chair.rotation_euler.z += 1
    adopt_orientation("upLeft", apply=apply)
    assert_close(get_evaluated_vertices(chair), vertices @ ORIENTATIONS["upLeft"].T, 1e-3)


@pytest.mark.parametrize("point_count", [3000, 60_000])
def test_gallery_shows_and_aligns_point_cloud(point_count):
    points = make_room_scan(0, point_count)
    scan = add_mesh_object(points, np.empty((0, 3), int), TILT)
    gallery = scene.add_gallery(model=scan)
    meshes = [obj.data for obj in gallery.objects[0].instance_collection.objects if obj.data]
    (splat_area,) = (sum(face.area for face in mesh.polygons) for mesh in meshes)
    room_area = 2 * (6 * 4 + 6 * 2.6 + 4 * 2.6) / 6**2  # The copy's length is 1.
    assert splat_area > 0.8 * room_area
    adopt_orientation("leftUp", apply=True)
    assert_close(get_evaluated_vertices(scan), points @ ORIENTATIONS["leftUp"].T, 4 * np.radians(0.5))
    assert [mesh.name for mesh in bpy.data.meshes] == [scan.data.name]


def test_gallery_gives_short_bones_visible_width():
    rig = add_armature(2)
    bpy.ops.object.mode_set(mode="EDIT")
    for index, bone in enumerate(rig.data.edit_bones):
        bone.head, bone.tail, bone.roll = (0, 0, 10 * index), (0, 0, 10 * index + 0.1), 0
    bpy.ops.object.mode_set(mode="OBJECT")
    extents = np.ptp(get_cell_vertices(scene.add_gallery(model=rig).objects["rightUp"]), axis=0)
    assert extents[0] > 0.03 * extents[2]
