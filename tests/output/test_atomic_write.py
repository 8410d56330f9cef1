"""Atomic replacement, rollback and overwrite protection."""

import itertools
import os

import numpy as np
import pytest

from rotation_inspector import RotationError
from rotation_inspector.output.atomic_write import write_all_atomically, write_atomically
from support.full_disk import limit_file_size

posix_only = pytest.mark.skipif(os.name == "nt", reason="requires symbolic links and RLIMIT_FSIZE")


def read_directory(directory):
    return {
        path.relative_to(directory).as_posix(): path.read_bytes() if path.is_file() else None
        for path in directory.rglob("*")
    }


def write_files(directory, texts, inputs=()):
    with write_all_atomically(inputs) as outputs:
        for name, text in texts.items():
            outputs.make_directory((directory / name).parent)
            outputs.open(directory / name).write(text)


def test_output_set_writes_all_files_and_preserves_mode(tmp_path):
    (tmp_path / "a.csv").write_text("old", encoding="utf-8")
    (tmp_path / "a.csv").chmod(0o600)
    mode = (tmp_path / "a.csv").stat().st_mode
    write_files(tmp_path, {"a.csv": "one", "new/b.svg": "two"})
    assert read_directory(tmp_path) == {"a.csv": b"one", "new": None, "new/b.svg": b"two"}
    assert (tmp_path / "a.csv").stat().st_mode == mode


@posix_only
@pytest.mark.parametrize("size", [2000, 200_000], ids=["on closing", "on writing"])
def test_output_set_preserves_files_on_full_disk(tmp_path, size):
    (tmp_path / "a.csv").write_text("old", encoding="utf-8")
    with pytest.raises(RotationError, match=r"Cannot write .*b\.csv: File too large"), limit_file_size(1000):
        write_files(tmp_path, {"a.csv": "fits", "new/b.csv": "x" * size})
    assert read_directory(tmp_path) == {"a.csv": b"old"}


@pytest.mark.parametrize("interrupt_after_replace", [False, True])
@pytest.mark.parametrize("failing_call", range(5))
def test_output_set_rolls_back_on_interrupt(tmp_path, monkeypatch, failing_call, interrupt_after_replace):
    write_files(tmp_path, {"a": "old a", "c": "old c"})
    real_replace = os.replace
    call_counter = itertools.count()

    def replace_with_interrupt(source, destination):
        is_failing = next(call_counter) == failing_call
        if interrupt_after_replace or not is_failing:
            real_replace(source, destination)
        if is_failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", replace_with_interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, dict.fromkeys("abc", "new"))
    assert read_directory(tmp_path) == {"a": b"old a", "c": b"old c"}


@posix_only
@pytest.mark.parametrize("alias", ["sub/../in.csv", "soft", "hard", "linked/in.csv"])
def test_open_rejects_alias_of_input_or_output(tmp_path, alias):
    write_files(tmp_path, {"in.csv": "data", "sub/other": ""})
    (tmp_path / "soft").symlink_to("in.csv")
    (tmp_path / "linked").symlink_to(".")
    os.link(tmp_path / "in.csv", tmp_path / "hard")
    with pytest.raises(RotationError, match="the file is an input"):
        write_files(tmp_path, {alias: "table"}, [tmp_path / "in.csv"])
    with pytest.raises(RotationError, match=r"the output .+ is the same file"):
        write_files(tmp_path, {"in.csv": "table", alias: "plot"})
    assert (tmp_path / "in.csv").read_text(encoding="utf-8") == "data"


def test_open_rejects_duplicate_new_path(tmp_path):
    with pytest.raises(RotationError, match=r"the output .+ is the same file"):
        write_files(tmp_path, {"a.svg": "table", "sub/../a.svg": "plot"})
    assert read_directory(tmp_path) == {}


def test_open_rejects_read_only_file(tmp_path):
    (tmp_path / "a.csv").write_text("old", encoding="utf-8")
    (tmp_path / "a.csv").chmod(0o444)
    with pytest.raises(RotationError, match="the file is read-only"):
        write_files(tmp_path, {"a.csv": "new"})
    assert read_directory(tmp_path) == {"a.csv": b"old"}


@pytest.mark.parametrize("name", ["a.blend", "a.BLEND1", "a.glb", "a.gltf", "a.Fbx", "a.usdz", "a.obj"])
def test_open_rejects_model_extension(tmp_path, name):
    with pytest.raises(RotationError, match="file is a model"):
        write_files(tmp_path, {name: "table"})


@pytest.mark.parametrize(
    "existing_content",
    [
        b"name,v\nv 1,2\nsolid,3\n",
        "angle_deg\n90\n".encode("utf-16"),
        b'[\n{"asset": "Chair", "angle_deg": 90}\n]\n',
        b"<svg/>",
        b"",
    ],
)
def test_write_atomically_replaces_text_file(tmp_path, existing_content):
    (tmp_path / "out").write_bytes(existing_content)
    with write_atomically(tmp_path / "out") as stream:
        stream.write("new")
    assert read_directory(tmp_path) == {"out": b"new"}


EXPORTS = {
    "plain.blend": ("wm.save_as_mainfile", {"copy": True, "compress": False}),
    "compressed.blend": ("wm.save_as_mainfile", {"copy": True, "compress": True}),
    "a.glb": ("export_scene.gltf", {}),
    "a.gltf": ("export_scene.gltf", {"export_format": "GLTF_SEPARATE"}),
    "a.fbx": ("export_scene.fbx", {}),
    "a.obj": ("wm.obj_export", {}),
    "binary.stl": ("wm.stl_export", {}),
    "text.stl": ("wm.stl_export", {"ascii_format": True}),
    "text.ply": ("wm.ply_export", {"ascii_format": True}),
}


def export_file(directory, name):
    bpy = pytest.importorskip("bpy")
    bpy.ops.wm.read_homefile(use_factory_startup=True)
    if name.endswith(".png"):
        image = bpy.data.images.new("Noise", 64, 64)
        image.pixels = np.random.default_rng(0).random(64 * 64 * 4).tolist()
        image.save(filepath=str(directory / name))
    else:
        operator, options = EXPORTS[name]
        group, function = operator.split(".")
        getattr(getattr(bpy.ops, group), function)(filepath=str(directory / name), **options)
    return (directory / name).read_bytes()


@pytest.mark.parametrize("name", EXPORTS)
def test_open_rejects_model_content(tmp_path, name):
    model = export_file(tmp_path, name)
    (tmp_path / "a.csv").write_bytes(model)
    with pytest.raises(RotationError, match="the existing file contains a model"):
        write_files(tmp_path, {"a.csv": "table"})
    assert (tmp_path / "a.csv").read_bytes() == model


@pytest.mark.parametrize("name", ["plain.blend", "compressed.blend", "a.png"])
def test_reserve_rejects_truncated_file(tmp_path, name):
    complete_data = export_file(tmp_path, name)

    def write_outputs(data, note):
        with write_all_atomically() as outputs:
            outputs.open(tmp_path / "note.txt").write(note)
            path = outputs.reserve_path(tmp_path / name)
            if data is not None:
                path.write_bytes(data)

    write_outputs(complete_data, "first")
    for data in (None, b"", complete_data[:6], complete_data[:4096], complete_data[:-1], complete_data[:-40]):
        with pytest.raises(RotationError, match="the output is truncated"):
            write_outputs(data, "second")
    assert read_directory(tmp_path) == {name: complete_data, "note.txt": b"first"}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("arm.urdf", ""),
        ("room.wrl", ""),
        ("room", "#VRML V2.0 utf8\n"),
        ("hand.xml", '<?xml version="1.0"?>\n<mujoco model="hand">\n'),
    ],
)
def test_write_atomically_rejects_robot_and_vrml_models(tmp_path, name, text):
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(RotationError, match="a model"), write_atomically(path):
        pass
    assert path.read_text(encoding="utf-8") == text
