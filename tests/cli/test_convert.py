"""Input and output handling of `convert`. The readers are tested in tests/trajectory."""

import io
import json
import sys

from support import assert_close, parse_csv_rows
from support.orientation_table import TABLE
from support.pose_files import POSES, format_table

POSES_TEXT = format_table("", POSES)


def test_convert_names_cube_orientations_from_standard_input(command, monkeypatch):
    data = format_table("", [row.matrix for row in TABLE]).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data)), "utf-8"))
    rows = json.loads(command("convert", "-", "--convention", "y_up", "--format", "json").out)
    assert [(row["orientation"], row["angle_deg"]) for row in rows] == [
        (row.name, row.angle) for row in TABLE
    ]
    assert_close([[row[f"axis_{axis}"] for axis in "xyz"] for row in rows], [row.axis for row in TABLE], 1e-4)


def test_convert_rejects_overwriting_input(convert, tmp_path):
    assert convert(POSES_TEXT, "--out", tmp_path / "in").status == 2
    assert (tmp_path / "in").read_text(encoding="utf-8") == POSES_TEXT


def test_convert_escapes_spreadsheet_formulas(convert):
    names = ["=A1", "+x", "-x", "@x", " =1", "-1.5", "a\r=1"]
    output = convert("@name,qw,qx,qy,qz\n" + "".join(f'"{name}",1,0,0,0\n' for name in names)).out
    assert [row["'@name"] for row in parse_csv_rows(output)] == [
        "'=A1",
        "'+x",
        "'-x",
        "'@x",
        "' =1",
        "-1.5",
        "a\r=1",
    ]
