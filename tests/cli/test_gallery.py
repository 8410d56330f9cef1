"""The `gallery` command."""

import re
import struct
import zlib
from pathlib import Path

import bpy
import numpy as np
import pytest

from rotation_inspector.features.gallery import render
from rotation_inspector.features.gallery.meshes import enable_nodes
from support import assert_close, make_rotation, parse_csv_rows, parse_rotation_columns, read_pixels
from support.full_disk import limit_file_size
from support.galleries import get_cell_vertices
from support.orientation_table import TABLE
from support.scenes import add_cube

pytestmark = pytest.mark.usefixtures("empty_scene")


@pytest.fixture(autouse=True)
def reduce_resolution(monkeypatch):
    monkeypatch.setattr(render, "_OVERVIEW_WIDTH", 240)
    monkeypatch.setattr(render, "_CELL_IMAGE_SIZE", 48)


def test_gallery_command_renders_24_distinct_images_with_table(command, tmp_path):
    assert command("gallery", "--out", tmp_path, "--each", "--convention", "y_up")[:2] == (0, "")
    rows = parse_csv_rows((tmp_path / "orientations.csv").read_text(encoding="utf-8"))
    assert [row["file"] for row in rows] == [f"{row.name}.png" for row in TABLE]
    assert_close(parse_rotation_columns(rows), [row.matrix for row in TABLE])
    images = np.array([read_pixels(tmp_path / row["file"]) for row in rows])
    assert not images[:, (0, -1), :, 3].any()
    assert not images[:, :, (0, -1), 3].any()
    differing_pixel_counts = (np.abs(images[:, None] - images).max(axis=-1) > 0.3).sum(axis=(2, 3))
    assert differing_pixel_counts[np.triu_indices(24, 1)].min() > 20


EXPORTERS = {
    "blend": lambda path: bpy.ops.wm.save_as_mainfile(filepath=path, copy=True),
    "glb": lambda path: bpy.ops.export_scene.gltf(filepath=path),
    "fbx": lambda path: bpy.ops.export_scene.fbx(filepath=path),
    "obj": lambda path: bpy.ops.wm.obj_export(filepath=path),
    "stl": lambda path: bpy.ops.wm.stl_export(filepath=path),
}


@pytest.mark.parametrize("extension", EXPORTERS)
def test_gallery_command_scales_model_of_each_format(command, tmp_path, extension):
    add_cube("upForward", location=(100, 0, 0), scale=(10, 10, 10))
    add_cube(location=(130, 0, 0), scale=(10, 10, 10))
    path = tmp_path / f"two.{extension}"
    EXPORTERS[extension](str(path))
    assert command("gallery", "--out", tmp_path / "out", "--model", path)[:2] == (0, "")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out" / "gallery.blend"))
    cell = bpy.data.collections["Orientations"].objects[0]
    corners = get_cell_vertices(cell) - cell.location
    assert_close([corners.min(axis=0), corners.max(axis=0)], np.outer([-1, 1], [0.5, 0.125, 0.125]), 1e-4)


def test_gallery_command_makes_transparent_model_opaque(command, tmp_path):
    material = bpy.data.materials.new("Transparent")
    add_cube().data.materials.append(material)
    enable_nodes(material).nodes["Principled BSDF"].inputs["Alpha"].default_value = 0
    path = tmp_path / "transparent.blend"
    EXPORTERS["blend"](str(path))
    assert "an Alpha of 0" in command("gallery", "--out", tmp_path, "--model", path).err
    assert (read_pixels(tmp_path / "gallery.png")[..., :3].min(axis=2) > 0.5).mean() > 0.1


def test_gallery_command_rejects_invalid_model_or_directory(command, tmp_path):
    invalid_model = tmp_path / "empty.obj"
    invalid_model.write_text("# nothing", encoding="utf-8")
    status, _, err = command("gallery", "--out", tmp_path / "out", "--model", invalid_model)
    assert status == 2
    assert "no visible geometry" in err
    assert "is a file" in command("gallery", "--out", invalid_model / "out").err
    assert list(tmp_path.iterdir()) == [invalid_model]


@pytest.mark.parametrize(("failing_file", "missing_bytes"), [("gallery.blend", 20_000), ("gallery.png", 10)])
def test_gallery_command_keeps_previous_output_on_full_disk(
    command, tmp_path, monkeypatch, failing_file, missing_bytes
):
    assert command("gallery", "--out", tmp_path).status == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    function_name = "save_blend_file" if "blend" in failing_file else "render_image"
    write = getattr(render, function_name)

    def write_with_size_limit(path):
        write(path)
        with limit_file_size(path.stat().st_size - missing_bytes):
            write(path)

    monkeypatch.setattr(render, function_name, write_with_size_limit)
    status, _, err = command("gallery", "--out", tmp_path, "--matrix")
    assert status == 2
    assert f"{failing_file}: " in err
    assert "The disk may be full" in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_gallery_command_animates_heading_first_with_in_steps(command, tmp_path):
    assert command("gallery", "--out", tmp_path, "--animate", "--in-steps").status == 0
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "gallery.blend"))
    bpy.context.scene.frame_set(17)
    assert_close(bpy.data.objects["upForward"].matrix_world.to_3x3(), make_rotation("z", 90))


def test_gallery_command_saves_file_that_renders_without_addon(command, tmp_path, request):
    command("gallery", "--out", tmp_path, "--convention", "unity")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "gallery.blend"))
    assert not hasattr(bpy.context.scene, "rotation_inspector")
    bpy.context.scene.render.filepath = str(tmp_path / "again.png")
    bpy.ops.render.render(write_still=True)
    assert_close(read_pixels(tmp_path / "again.png"), read_pixels(tmp_path / "gallery.png"), 0.05)
    request.getfixturevalue("enabled")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "gallery.blend"))
    assert bpy.context.scene.rotation_inspector.convention == "unity"


@pytest.mark.parametrize("name", ["gallery.blend", "gallery.png", "upLeft.png", "orientations.csv"])
def test_gallery_command_keeps_foreign_file(command, tmp_path, name):
    (tmp_path / name).write_text("user data", encoding="utf-8")
    status, _, err = command("gallery", "--out", tmp_path, "--each")
    assert status == 2
    assert f"{name}: the existing file" in err
    assert {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()} == {name: "user data"}


def test_gallery_command_replaces_only_unmodified_output(command, tmp_path):
    for _ in range(2):
        assert command("gallery", "--out", tmp_path).status == 0
    bpy.ops.wm.open_mainfile(filepath=str(blend := tmp_path / "gallery.blend"))
    add_cube()
    EXPORTERS["blend"](str(blend))
    expected = blend.read_bytes()
    assert (command("gallery", "--out", tmp_path).status, blend.read_bytes()) == (2, expected)


def add_image_node(material, path):
    """Add an unconnected node whose image file names a private path in its metadata."""
    content = zlib.compress(b"\0\xff\0\0")
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", 1, 1, 8, 2, 0, 0, 0), b"tEXtFile\0/Secret/a.blend"]
    chunks += [b"IDAT" + content, b"IEND"]
    encoded_chunks = [
        (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks
    ]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(encoded_chunks))
    node = enable_nodes(material).nodes.new("ShaderNodeTexImage")
    node.image = bpy.data.images.load(str(path))
    return node


def test_gallery_command_saves_only_visible_model(command, tmp_path):
    (directory := tmp_path / "Secret").mkdir()
    visible, hidden = add_cube("Visible"), add_cube("Secret Parent")
    hidden.hide_set(True)
    visible.parent, visible["source"], visible.data["source"] = hidden, str(directory), hidden
    visible.modifiers.new("Mirror", "MIRROR").mirror_object = hidden
    add_cube("Secret Proxy").hide_render = True
    material = bpy.data.materials.new("Red")
    texture = add_image_node(material, directory / "red.png")
    material.node_tree.links.new(texture.outputs[0], material.node_tree.nodes["Principled BSDF"].inputs[0])
    add_image_node(material, directory / "Secret.png").image.pack()
    bpy.data.libraries.write(library := str(directory / "library.blend"), {material})
    with bpy.data.libraries.load(library, link=True) as (_, data_to):
        data_to.materials = ["Red"]
    visible.data.materials.append(data_to.materials[0])
    visible.data.materials.append(bpy.data.materials.new("Secret Slot"))
    bpy.data.materials.new("Secret Material").use_fake_user = True
    EXPORTERS["blend"](str(path := directory / "model.blend"))
    assert command("gallery", "--out", tmp_path, "--model", path)[:2] == (0, "")

    pixels = read_pixels(tmp_path / "gallery.png")
    assert ((pixels[..., 0] > 0.5) & (pixels[..., 1:3].max(axis=2) < 0.3)).mean() > 0.05
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "gallery.blend"))
    assert next(image for image in bpy.data.images if "red" in image.name).pixels[:] == (1, 0, 0, 1)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "raw.blend"), compress=False, relative_remap=False)
    for name in ("raw.blend", "gallery.png"):
        content = (tmp_path / name).read_bytes()
        for private in ("Secret", f"{Path.home()}\0", bpy.utils.system_resource("DATAFILES")):
            assert not re.findall(re.escape(private.encode()) + b".{0,40}", content)
