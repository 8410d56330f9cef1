"""The custom property keys, role values and material names that .blend files hold do not change."""

import bpy

from rotation_inspector import scene
from support.cases import add_box, write_nerf_file


def describe_stored_data(directory):
    """Create every kind of stored data, and return its keys and enumerated values."""
    scene.add_gallery(animate=True, in_steps=True)
    scene.add_gallery(model=add_box("Model"))
    scene.add_two_turns()
    bpy.ops.rotation_inspector.import_poses(filepath=write_nerf_file(directory / "transforms.json"))
    kinds = ("collections", "objects", "actions", "meshes", "curves", "materials")
    data_blocks = {kind: list(getattr(bpy.data, kind)) for kind in kinds}
    return {
        "keys": {
            kind: sorted({key for block in blocks for key, _ in block.items()} - {"cycles"})
            for kind, blocks in data_blocks.items()
        },
        "gallery_role": sorted({obj.get("gallery_role", "") for obj in bpy.data.objects}),
        "gallery_kind": sorted({collection.get("gallery_kind", "") for collection in bpy.data.collections}),
        "materials": sorted({material.name.partition(".")[0] for material in bpy.data.materials}),
    }


def test_stored_keys_and_values_are_unchanged(expected_values, enabled, tmp_path):
    assert describe_stored_data(tmp_path) == expected_values
