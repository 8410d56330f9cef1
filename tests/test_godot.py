"""The `y_up` convention and Godot's text, checked against the real engine. Skipped unless Godot 4 is on PATH.

.ci/debian-blender --sid python3 scripts/dev.py test tests/test_godot.py
"""

import json
import os
import re
import shutil
import subprocess

import bpy
import pytest

from rotation_inspector import parse_rotation, scene
from support import assert_close, make_random_rotations
from support.orientation_table import TABLE
from support.scenes import add_armature, add_cube, add_object

pytestmark = pytest.mark.skipif(not shutil.which("godot"), reason="needs Godot 4 on PATH")

LOAD = """
var state = GLTFState.new()
var document = GLTFDocument.new()
document.append_from_file("res://scene.glb", state)
var model = document.generate_scene(state)
root.add_child(model)
await process_frame
"""


@pytest.fixture
def godot(tmp_path):
    """Runs GDScript that fills the dictionary `out`, and returns that. `rows` gives a basis as numbers."""

    def run(body):
        lines = ["var out = {}", *body.strip().splitlines(), 'print("OUT", JSON.stringify(out))', "quit()"]
        script = "extends SceneTree\nfunc rows(b):\n"
        script += " return [[b.x.x, b.y.x, b.z.x], [b.x.y, b.y.y, b.z.y], [b.x.z, b.y.z, b.z.z]]\n"
        script += "func _initialize():\n" + "".join(f" {line}\n" for line in lines)
        (tmp_path / "main.gd").write_text(script, encoding="utf-8")
        (tmp_path / "project.godot").write_text("config_version=5\n", encoding="utf-8")
        directory_variables = ("XDG_DATA_HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "APPDATA", "HOME")
        result = subprocess.run(
            ["godot", "--headless", "--quit-after", "60", "--path", tmp_path, "--script", "main.gd"],
            env={**os.environ, **dict.fromkeys(directory_variables, str(tmp_path))},
            capture_output=True,
            encoding="utf-8",
            timeout=120,
        )
        assert "OUT" in result.stdout, result.stdout + result.stderr
        return json.loads(re.search(r"(?m)^OUT(.*)", result.stdout)[1])

    return run


def export_gltf(directory):
    bpy.ops.export_scene.gltf(filepath=str(directory / "scene.glb"), export_cameras=True, export_lights=True)


def test_gallery_imports_into_godot_as_classic_table(empty_scene, godot, tmp_path):
    scene.add_gallery(labels=False, axes=False)
    export_gltf(tmp_path)
    actual = godot(LOAD + 'for node in model.find_children("*"): out[node.name] = rows(node.global_basis)')
    assert_close([actual[row.name] for row in TABLE], [row.matrix for row in TABLE], 1e-5)


def test_y_up_matches_godot_for_every_target_kind(empty_scene, godot, tmp_path):
    mesh, rig = add_cube("Mesh"), add_armature(2)
    skin = add_cube("Skin", parent=rig)
    skin.vertex_groups.new(name="Bone1").add(range(8), 1, "REPLACE")
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    camera = add_object("Eye", data=bpy.data.cameras.new("Eye"))
    spot = add_object("Spot", data=bpy.data.lights.new("Spot", "SPOT"), parent=mesh)
    objects = [mesh, rig, camera, spot, add_cube("Part", parent=mesh), add_cube("Hood", parent=camera)]
    for obj, angles in zip(objects, make_random_rotations(6, 3).as_euler("xyz"), strict=True):
        obj.rotation_euler = angles
    export_gltf(tmp_path)
    actual = godot(f"""{LOAD}
for node in model.find_children("*", "Node3D"): out[node.name] = [rows(node.global_basis), rows(node.basis)]
for rig in model.find_children("*", "Skeleton3D"):
 for i in rig.get_bone_count():
  var world = rig.global_basis * rig.get_bone_global_pose(i).basis
  out[rig.get_bone_name(i)] = [rows(world), rows(rig.get_bone_pose(i).basis)]
""")
    for target in (*objects, *rig.pose.bones):
        matrices = [scene.read(target, space, "y_up").matrix for space in ("world", "parent")]
        assert_close(matrices, actual[target.name], 1e-5)


PRINTED = [
    "str(node.basis)",
    "str(node.transform)",
    "var_to_str(node.basis)",
    "var_to_str(node.transform)",
    '"quaternion = " + var_to_str(node.quaternion)',
    '"rotation = " + var_to_str(node.rotation)',
    '"rotation_degrees = " + var_to_str(node.rotation_degrees)',
    '"rotation_degrees: " + str(node.rotation_degrees)',
    'FileAccess.get_file_as_string("res://saved.tscn")',
]


def test_parse_rotation_reads_godot_output(godot):
    rotations = make_random_rotations(12, 5)
    actual = godot(f"""
for q in {rotations.as_quat().tolist()}:
 var node = Node3D.new()
 node.name = "Thing"
 node.transform = Transform3D(Basis(Quaternion(q[0], q[1], q[2], q[3])), Vector3(1.5, -20, 0.25))
 var packed = PackedScene.new()
 packed.pack(node)
 ResourceSaver.save(packed, "res://saved.tscn")
 out["%02d" % len(out)] = [{", ".join(PRINTED)}]
 node.free()
""")
    for matrix, texts in zip(rotations.as_matrix(), actual.values(), strict=True):
        for text in texts:
            assert abs(parse_rotation(text).matrix - matrix).max() < 1e-4, text


CODE = [
    "Basis(Vector3.UP, deg_to_rad(30))",
    "Basis(Vector3.FORWARD, PI / 5)",
    "Basis(Vector3(0, 1, 0), Vector3(0, 0, 1), Vector3(1, 0, 0))",
    "Basis.IDENTITY.rotated(Vector3.RIGHT, 0.4)",
    "Basis.from_euler(Vector3(0.1, 0.2, 0.3))",
    *(f"Basis.from_euler(Vector3(0.1, 0.2, 0.3), EULER_ORDER_{order})" for order in ("XYZ", "ZYX", "YZX")),
    "Quaternion.from_euler(Vector3(-0.5, 1.2, 2.3))",
    "Quaternion(Vector3.BACK, 2.5)",
]


def test_parse_rotation_evaluates_gdscript_as_godot_does(godot):
    actual = godot("\n".join(f'out["{code}"] = rows(Basis({code}))' for code in CODE))
    for code in CODE:
        assert abs(parse_rotation(code).matrix - actual[code]).max() < 1e-5, code
