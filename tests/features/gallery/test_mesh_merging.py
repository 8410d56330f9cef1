"""Merging the parts of a large model preserves its appearance."""

import bpy
import numpy as np
import pytest

from rotation_inspector import scene
from rotation_inspector.features.gallery import mesh_merging
from rotation_inspector.features.gallery.update import remove_gallery
from support import assert_close
from support.models import add_asymmetric_mesh
from support.scenes import add_object, count_data_blocks

pytestmark = pytest.mark.usefixtures("empty_scene")


def add_model():
    rng = np.random.default_rng(0)
    root = add_object("Root", (90, 0, 0))
    materials = [bpy.data.materials.new(name) for name in "ABC"]
    for index in range(210):
        part = add_asymmetric_mesh(
            seed=index, parent=root, location=rng.normal(size=3), degrees=rng.normal(0, 90, 3)
        )
        part.scale.x = -2 if index % 5 == 0 else 1
        for material in rng.permutation(materials)[: index % 3]:
            part.data.materials.append(material)
        part.data.polygons[0].material_index = index % 3 // 2
        if index % 7 == 0:
            part.data.uv_layers.new(name="Painted").uv.foreach_set("vector", rng.random(48))
    part.modifiers.new("Wrap", "SHRINKWRAP").target = root.children[0]
    return root


def read_instanced_faces(cell):
    """Return each face's center, normal, first UV and material, sorted, and the object count."""
    faces, object_count = [], 0
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        if instance.is_instance and instance.parent.original == cell and instance.object.type == "MESH":
            mesh, matrix = instance.object.data, instance.matrix_world
            object_count += 1
            for face in mesh.polygons:
                material = mesh.materials[face.material_index] if mesh.materials else None
                normal = (matrix.to_3x3().inverted().transposed() @ face.normal).normalized()
                uv = mesh.uv_layers[0].uv[face.loop_start].vector if mesh.uv_layers else (0, 0)
                faces.append([*(matrix @ face.center), *normal, *uv, ord(material.name) if material else 0])
    return np.array(sorted(faces)), object_count


def test_merge_parts_matches_copies_and_leaks_no_data(empty_scene, monkeypatch):
    root = add_model()
    results = []
    counts = count_data_blocks()
    for max_part_count in (mesh_merging._MAX_UNMERGED_PARTS, 1000):
        monkeypatch.setattr(mesh_merging, "_MAX_UNMERGED_PARTS", max_part_count)
        gallery = scene.add_gallery(model=root, labels=False, axes=False)
        results.append(read_instanced_faces(bpy.data.objects["upLeft"]))
        remove_gallery(empty_scene, gallery)
        assert count_data_blocks() == counts
    (merged, merged_object_count), (copied, copied_object_count) = results
    assert merged_object_count == 6  # Four groups, the part with the modifier and its target.
    assert copied_object_count == 210
    assert_close(merged, copied, 1e-3)
