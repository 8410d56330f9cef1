"""Removal of a gallery preserves every object that the user has modified, and no other."""

import bpy
import pytest

from rotation_inspector import scene
from rotation_inspector.blender.fcurves import get_fcurves
from support import ROOT
from support.scenes import add_cube, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops, ui_ops = bpy.ops.rotation_inspector, bpy.ops.rotation_inspector_ui
VERSIONS = ["new", "0.1.0", "0.2.0", "0.3.0", "0.4.0"]


def load_gallery(version):
    if version == "new":
        return scene.add_gallery(animate=True)
    bpy.ops.wm.open_mainfile(filepath=str(ROOT / "tests" / "stored" / f"gallery-{version}.blend"))
    return bpy.data.collections["Orientations"]


def remove_galleries():
    """Remove all galleries, and return the names of the remaining objects that came from them."""
    for _ in range(3):
        if ops.remove_gallery.poll():
            ops.remove_gallery()
    return {*bpy.context.scene.objects.keys()} - {"Model", "Wingman", "flight", "flight Path"}


def reload_file(tmp_path):
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))


def assign_object_material(obj):
    obj.material_slots[0].link = "OBJECT"
    obj.material_slots[0].material = bpy.data.materials.new("Custom")


def set_interpolation(obj):
    get_fcurves(obj)[0].keyframe_points[3].interpolation = "CONSTANT"


def set_shader_roughness(obj):
    obj.data.materials[0].node_tree.nodes["Principled BSDF"].inputs["Roughness"].default_value = 0.9


OBJECT_EDITS = {
    "keyframe": lambda obj: obj.keyframe_insert("location", frame=3),
    "interpolation": set_interpolation,
    "driver": lambda obj: obj.driver_add("scale", 0),
    "material": assign_object_material,
    "asset": lambda obj: obj.asset_mark(),
    "custom_property": lambda obj: obj.__setitem__("note", "user data"),
    "constraint": lambda obj: obj.constraints.new("LIMIT_LOCATION"),
    "scale": lambda obj: setattr(obj, "scale", (1, 2, 1)),
    "color": lambda obj: setattr(obj, "color", (1, 0, 0, 1)),
    "pass_index": lambda obj: setattr(obj, "pass_index", 3),
}
MESH_EDITS = {
    "shape_key": lambda obj: obj.shape_key_add(),
    "color_attribute": lambda obj: obj.data.color_attributes.new("Paint", "BYTE_COLOR", "CORNER"),
    "vertex_group": lambda obj: obj.vertex_groups.new(),
    "vertex": lambda obj: setattr(obj.data.vertices[20], "co", (0, 0, 0)),
    "smooth": lambda obj: setattr(obj.data.polygons[0], "use_smooth", True),
    "material": lambda obj: obj.data.materials.__setitem__(0, bpy.data.materials.new("Custom")),
}
ACTION_EDITS = {
    "pose_marker": lambda obj: obj.animation_data.action.pose_markers.new("Marker"),
    "frame_range": lambda obj: setattr(obj.animation_data.action, "use_frame_range", True),
    "cyclic": lambda obj: setattr(obj.animation_data.action, "use_cyclic", True),
    "fake_user": lambda obj: setattr(obj.animation_data.action, "use_fake_user", True),
    "asset": lambda obj: obj.animation_data.action.asset_mark(),
    "custom_property": lambda obj: obj.animation_data.action.__setitem__("note", "user data"),
    "influence": lambda obj: setattr(obj.animation_data, "action_influence", 0.5),
    "blend_type": lambda obj: setattr(obj.animation_data, "action_blend_type", "ADD"),
    "group_mute": lambda obj: setattr(get_fcurves(obj)[0].group, "mute", True),
    "fcurve_mute": lambda obj: setattr(get_fcurves(obj)[0], "mute", True),
    "extrapolation": lambda obj: setattr(get_fcurves(obj)[0], "extrapolation", "LINEAR"),
    "keyframe_type": lambda obj: setattr(get_fcurves(obj)[0].keyframe_points[3], "type", "EXTREME"),
}
if bpy.app.version >= (4, 4):
    ACTION_EDITS["slot"] = lambda obj: obj.animation_data.action.slots.new("OBJECT", "Second")


@pytest.mark.parametrize("version", ["new", "0.1.0", "0.4.0"])
@pytest.mark.parametrize("regenerate", [False, True])
def test_remove_gallery_keeps_cells_with_edited_actions(version, regenerate):
    cells = load_gallery(version).objects[: len(ACTION_EDITS)]
    for cell, edit in zip(cells, ACTION_EDITS.values(), strict=True):
        edit(cell)
    expected_actions = {cell.name: cell.animation_data.action for cell in cells}
    if regenerate:
        select_objects(cells[0])
        ui_ops.use_convention(convention="unity")
        ui_ops.play_gallery(in_steps=True)
    assert remove_galleries() == set(expected_actions)
    assert {cell.name: cell.animation_data.action for cell in cells} == expected_actions


@pytest.mark.parametrize("version", VERSIONS)
def test_remove_gallery_keeps_only_edited_objects(version):
    cells = load_gallery(version).objects[: len(OBJECT_EDITS)]
    for cell, edit in zip(cells, OBJECT_EDITS.values(), strict=True):
        edit(cell)
    bpy.data.objects["Title"].data.body = "My lesson"
    bpy.data.objects["Row 1"].data.extrude = 0.1
    expected = {"Title", "Row 1", *(cell.name for cell in cells)}
    select_objects(cells[0])
    ui_ops.play_gallery(in_steps=True)
    ui_ops.gallery_camera()
    ui_ops.use_convention(convention="unity")
    assert remove_galleries() == expected
    assert get_fcurves(cells[1])[0].keyframe_points[3].interpolation == "CONSTANT"


@pytest.mark.parametrize("version", ["new", "0.3.0"])
@pytest.mark.parametrize("edit", MESH_EDITS)
def test_remove_gallery_keeps_users_of_edited_mesh(version, edit):
    cells = load_gallery(version).objects[:]
    MESH_EDITS[edit](cells[3])
    expected = {cell.name for cell in cells}
    assert remove_galleries() == expected


@pytest.mark.parametrize("version", ["new", "0.1.0"])
def test_remove_gallery_keeps_users_of_edited_material(version):
    load_gallery(version)
    set_shader_roughness(bpy.data.objects["Title"])
    assert {"Title", "Label upLeft"} <= remove_galleries()


def test_remove_gallery_ignores_edited_material_with_another_user():
    ops.add_aeroplane()
    set_shader_roughness(bpy.context.object)
    scene.add_gallery()
    assert remove_galleries() == {"Aeroplane"}


def test_remove_gallery_keeps_moved_cell_but_not_moved_gallery():
    scene.add_gallery().objects["upLeft"].location.x += 1
    bpy.data.objects["Gallery Handle"].location.z += 3
    assert remove_galleries() == {"upLeft"}


@pytest.mark.parametrize("version", VERSIONS)
def test_remove_gallery_removes_played_relabeled_and_reloaded(version, tmp_path):
    cell = load_gallery(version).objects["upLeft"]
    select_objects(cell)
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.object.mode_set(mode="OBJECT")
    ui_ops.use_convention(convention="unity")
    ui_ops.play_gallery(in_steps=True)
    ui_ops.play_gallery()
    ui_ops.gallery_camera()
    bpy.context.scene.frame_set(20)
    reload_file(tmp_path)
    assert remove_galleries() == set()


def test_remove_gallery_ignores_edits_of_the_model():
    model = add_cube("Model")
    scene.add_gallery(model=model)
    scene.add_two_turns()
    model.data.materials.append(bpy.data.materials.new("Custom"))
    model.shape_key_add()
    model.vertex_groups.new()
    remove_galleries()
    assert bpy.data.objects.keys() == ["Model"]


def test_use_convention_keeps_edited_caption():
    scene.add_gallery()
    caption = bpy.data.objects["Convention"].data
    caption.body = expected = caption.body + " See page 3."
    ui_ops.use_convention(convention="y_up")
    assert caption.body == expected
