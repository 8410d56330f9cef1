import csv

import bpy
import pytest

from support.scenes import add_object, add_spin_keyframes

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def test_export_report_writes_selection_and_preserves_unkeyed_values(selected_object, empty_scene, tmp_path):
    add_object("Other")
    add_spin_keyframes(selected_object)
    empty_scene.frame_end = 11
    empty_scene.frame_set(4, subframe=0.5)
    selected_object.rotation_euler.x = 1
    ops.export_report(filepath=str(tmp_path / "out"), animation=True)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["object"], int(row["frame"])) for row in rows] == [
        ("Thing", frame) for frame in range(1, 12)
    ]
    assert float(rows[-1]["angle_deg"]) == pytest.approx(100)
    assert (empty_scene.frame_current_final, selected_object.rotation_euler.x) == (4.5, 1)
    with pytest.raises(RuntimeError, match="parent directory does not exist"):
        ops.export_report(filepath=str(tmp_path / "no" / "out.csv"))


@pytest.mark.parametrize("name", ["rotations", ""])
def test_export_report_does_not_overwrite_implicitly_named_file(selected_object, tmp_path, name):
    (path := tmp_path / "rotations.csv").write_text("part,price\nwheel,12\n", encoding="utf-8")
    with pytest.raises(RuntimeError, match=r"rotations\.csv"):
        ops.export_report(filepath=str(tmp_path / name))
    assert path.read_text(encoding="utf-8") == "part,price\nwheel,12\n"
    path.unlink()
    ops.export_report(filepath=str(tmp_path / name))
    assert "Thing" in path.read_text(encoding="utf-8")
