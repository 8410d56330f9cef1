"""Tests for format detection, spreadsheet dialects, and the errors for malformed files."""

import csv
import io
import json
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from support import (
    ROOT,
    assert_close,
    get_shared_file,
    make_random_rotations,
    parse_csv_rows,
    parse_rotation_columns,
)
from support.pose_files import encode_npy

ROTATIONS = make_random_rotations(6, seed=9)
MATRICES = ROTATIONS.as_matrix()
XYZW = ROTATIONS.as_quat()
POSES = np.tile(np.eye(4), (6, 1, 1))
POSES[:, :3, :3] = MATRICES
POSES[1:, :3, 3] = (4, -5, 6)
TIMES = [f"140363657976355558{index}" for index in range(6)]
NAMES = ["Würfel", "b b", "#3", "007", "1,50", 'say "hi"']


def format_rows(values, separator=" ", labels=None):
    rows = [[f"{value:.9f}" for value in np.ravel(row)] for row in values]
    return "".join(
        separator.join([labels[index], *row] if labels else row) + "\n" for index, row in enumerate(rows)
    )


def format_named_csv(delimiter=",", decimal="."):
    stream = io.StringIO()
    rows = [
        [name, *(f"{value:.9f}".replace(".", decimal) for value in quaternion)]
        for name, quaternion in zip(NAMES, XYZW, strict=True)
    ]
    csv.writer(stream, delimiter=delimiter).writerows([["Name", "QX", "QY", "QZ", "QW"], *rows])
    return stream.getvalue()


TUM = format_rows(np.hstack([POSES[:, :3, 3], XYZW]), labels=TIMES)
SCALAR_FIRST_POSES = np.hstack([POSES[:, :3, 3], XYZW[:, [3, 0, 1, 2]]])
EUROC_HEADER = (
    "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n"
)
FILES = {
    "3×3": format_rows(MATRICES),
    "kitti": format_rows(POSES[:, :3]),
    "4×4": format_rows(POSES, ", "),
    "4×4 column-major": format_rows(POSES.transpose(0, 2, 1), "\t"),
    "timestamp and 3×3": format_rows(MATRICES, ",", TIMES),
    "tum": TUM,
    "tum with comments": "# ground truth\n# file: 'a b.bag'\n# timestamp tx ty tz qx qy qz qw\n" + TUM,
    "scalar-first comment header": "# t x y z qw qx qy qz\n" + format_rows(SCALAR_FIRST_POSES, labels=TIMES),
    "euroc": EUROC_HEADER + format_rows(SCALAR_FIRST_POSES, ",", TIMES),
    "ros": "%time"
    + "".join(f",field.pose.orientation.{axis}" for axis in "xyzw")
    + "\n"
    + format_rows(XYZW, ",", TIMES),
    "columns in any order": "R11 R21 R31 R12 R22 R32 R13 R23 R33\n"
    + format_rows(MATRICES.transpose(0, 2, 1)),
    "title and blank rows": "Poses of 2024 10 12\n\n" + format_rows(MATRICES).replace("\n", "\n \n"),
    "decimal commas": format_rows(MATRICES, ";").replace(".", ","),
    "decimal commas and spaces": format_rows(MATRICES).replace(".", ","),
    "trailing delimiter and CR line endings": format_rows(MATRICES, ",").replace("\n", ",\r"),
    "typographic minus": format_rows(MATRICES).replace("-", "−"),
    "npy": encode_npy(MATRICES),
    "npy, float32 poses": encode_npy(POSES.astype(">f4").reshape(2, 3, 4, 4)),
    "npy, Fortran rows": encode_npy(np.asfortranarray(POSES[:, :3].reshape(6, 12))),
}
SPREADSHEETS = {
    "plain": format_named_csv(),
    "json, indented": json.dumps(parse_csv_rows(format_named_csv()), indent=2),
    "json on one line": json.dumps(parse_csv_rows(format_named_csv())),
    "byte-order mark": format_named_csv().encode("utf-8-sig"),
    "utf-16": format_named_csv("\t").encode("utf-16"),
    "utf-16 without byte order mark": format_named_csv().encode("utf-16-be"),
    "windows-1252": format_named_csv(";", ",").encode("cp1252"),
    "quoted decimal commas": format_named_csv(",", ","),
    "title rows": "sep=;\r\nRun 7;;;;\r\n;;;;\r\n" + format_named_csv(";", ",") + ";;;;\r\n",
}


@pytest.mark.parametrize("name", FILES)
def test_convert_reads_each_layout(convert, name):
    status, stdout, _ = convert(FILES[name])
    assert status == 0
    assert_close(parse_rotation_columns(parse_csv_rows(stdout)), MATRICES)
    if TIMES[0] in str(FILES[name]):
        assert [next(iter(row.values())) for row in parse_csv_rows(stdout)] == TIMES


@pytest.mark.parametrize("name", SPREADSHEETS)
def test_convert_reads_spreadsheet_dialects(convert, name):
    rows = parse_csv_rows(convert(SPREADSHEETS[name]).out)
    assert [row["Name"] for row in rows] == NAMES
    assert_close(parse_rotation_columns(rows), MATRICES)


def test_convert_reads_kitti_sample(command):
    path = get_shared_file("samples/KITTI_00_gt.txt")
    rows = parse_csv_rows(command("convert", path).out)
    expected = Rotation.from_matrix(np.loadtxt(path).reshape(-1, 3, 4)[:, :, :3])
    assert_close(parse_rotation_columns(rows), expected.as_matrix())
    assert (len(rows), sum(float(row["angle_deg"]) > 179 for row in rows)) == (4541, 22)


def test_convert_reads_tum_sample(command):
    path = get_shared_file("samples/freiburg1_xyz-groundtruth.txt")
    rows = parse_csv_rows(command("convert", path).out)
    assert_close(parse_rotation_columns(rows), Rotation.from_quat(np.loadtxt(path)[:, 4:]).as_matrix(), 1e-8)
    assert [row["timestamp"] for row in rows] == [
        line.split()[0] for line in path.read_text(encoding="utf-8").splitlines()[3:]
    ]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "stored").glob("report*")), ids=lambda path: path.name
)
def test_convert_reads_report_from_each_release(command, path):
    rows = parse_csv_rows(command("convert", path).out)
    assert [(row["object"], row["frame"], row["orientation"], row["flags"]) for row in rows] == [
        ("'=A1", "1", "leftUp", ""),
        ("Lost", "1", "", "collapsed"),
        ('Würfel, "2"', "1", "rightUp", "mirrored"),
    ]
    assert_close([float(rows[index]["angle_deg"]) for index in (0, 2)], [180, 30], 1e-4)


def test_convert_preserves_flags_of_records_on_one_line(convert):
    text = (ROOT / "tests" / "stored" / "report-0.1.0.json").read_text(encoding="utf-8")
    assert [row["flags"] for row in parse_csv_rows(convert(text.replace("\n", "")).out)] == [
        "",
        "collapsed",
        "mirrored",
    ]


def test_convert_requires_order_of_unnamed_quaternions(convert):
    for text in (format_rows(XYZW), "t a b c d e f g\n" + TUM, encode_npy(XYZW)):
        status, stdout, stderr = convert(text)
        assert (status, stdout) == (2, "")
        assert "ambiguous" in stderr
        assert_close(
            parse_rotation_columns(parse_csv_rows(convert(text, "--form", "quaternion_xyzw").out)), MATRICES
        )


INVALID_ROWS = {
    "1 0 0 0 1 0 0 0": "expected 9 values, got 8",
    "1 0 0 0 one 0 0 0 1": "expected a number in column 5, got 'one'",
    "1 0 0 0 nan 0 0 0 1": "a value is not finite",
    "1 0 0 0 1 0 0 0 -1": "the matrix is mirrored",
    "0 0 0 0 0 0 0 0 0": "the matrix is singular",
}


@pytest.mark.parametrize("invalid_row", INVALID_ROWS)
@pytest.mark.parametrize("preceding_block_count", [0, 1500])
def test_convert_reports_invalid_row_and_preserves_output(
    convert, tmp_path, invalid_row, preceding_block_count
):
    (output_path := tmp_path / "out.csv").write_text("old", encoding="utf-8")
    status, _, stderr = convert(
        f"# note\n{format_rows(MATRICES) * preceding_block_count}{invalid_row}\n{format_rows(MATRICES)}",
        "--out",
        output_path,
    )
    assert status == 2
    assert f"line {6 * preceding_block_count + 2}: {INVALID_ROWS[invalid_row]}" in stderr
    assert output_path.read_text(encoding="utf-8") == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.csv"]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("name", ["'a'", "o'neil", "a'", " a", "a ", "é.png", "0012", "nan", "a\\b"])
def test_block_parsers_agree_on_names(convert, name, separator):
    """A comment switches its block from `np.loadtxt` to the row-by-row parser."""
    text = "name qx qy qz qw\n".replace(" ", separator) + format_rows(XYZW, separator, [*"abcde", name])
    result = convert(text)
    assert (result.status, result.out) == (0, convert(text + "# the end\n").out)


def test_delimiter_detection_handles_empty_cells_and_numbers_in_names(convert):
    (row,) = parse_csv_rows(convert("name\tbone\tqw\tqx\tqy\tqz\nCube 2\t\t1\t0\t0\t0\n").out)
    assert (row["name"], row["orientation"]) == ("Cube 2", "rightUp")


def test_convert_warns_about_non_unit_quaternion(convert):
    _, stdout, stderr = convert("qw,qx,qy,qz\n1,0,0,0\n1,0,0,1\n")
    assert [row["orientation"] for row in parse_csv_rows(stdout)] == ["rightUp", "backUp"]
    assert "far from unit length, the first on line 3" in stderr


def test_skip_bad_reports_skipped_row_count(convert):
    status, stdout, stderr = convert(
        format_rows(MATRICES[:3]) + "\n".join(INVALID_ROWS) + "\n" + format_rows(MATRICES[3:]), "--skip-bad"
    )
    assert status == 0
    assert "skipped 5 invalid rows" in stderr
    assert_close(parse_rotation_columns(parse_csv_rows(stdout)), MATRICES)


@pytest.mark.parametrize(
    ("content", "expected_message"),
    [
        (b"", "empty"),
        (b"hello\nworld\n", "No rotations found"),
        (b"qw,qx,qy,qz\n", "no rows"),
        (b"qw,qx,qy,qz,rot_w,rot_x,rot_y,rot_z\n1,0,0,0,1,0,0,0\n", "more than one quaternion"),
        (b'name,qw,qx,qy,qz\n"a,1,0,0,0\nb,1,0,0,0\n', "Line 2 has a quotation mark"),
        (b"1 2 3 4 5 6 7 8\n", "no unit quaternion"),
        (b"1 2 3 4 5 6\n", "no known representation"),
        (b"PK\x03\x04abc", "ZIP archive"),
        (b'[{"qw": 1, "qx": 0, "qy": 0, "qz": 0},\n{"qw": 1,', "line 2: the file is truncated here"),
        (b"1" * 70000, "64 KB"),
        (encode_npy(np.array([{}], dtype=object)), "pickled"),
        (encode_npy(MATRICES)[:-9], "truncated"),
        (encode_npy(MATRICES)[:20], "corrupt"),
        (encode_npy(MATRICES * 1j), "real numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_convert_reports_cause_of_unreadable_file(convert, content, expected_message):
    status, _, stderr = convert(content)
    assert status == 2
    assert expected_message in stderr


VALID_FILES = [
    content.encode() if isinstance(content, str) else content
    for content in (*FILES.values(), *SPREADSHEETS.values())
]
REPLACEMENTS = [b"", b"\n", b'"', b",", b"\xff", b"#", b"e308", b"{"]
SPLICES = st.sampled_from(list(product(range(41), REPLACEMENTS)))
EDITS = st.lists(st.tuples(st.integers(0, max(map(len, VALID_FILES))), SPLICES), min_size=1, max_size=4)
"""Lists of (offset, (deleted byte count, inserted bytes))."""


def test_convert_never_crashes_on_corrupt_file(convert):
    statuses = set()

    @settings(max_examples=250, suppress_health_check=[HealthCheck.too_slow])
    @given(content=st.sampled_from(VALID_FILES), edits=EDITS)
    def check_conversion(content, edits):
        data = bytearray(content)
        for offset, (deleted_count, replacement) in edits:
            start = offset % len(data)
            data[start : start + deleted_count] = replacement
        for options in ((), ("--skip-bad",)):
            result = convert(bytes(data), *options)
            assert result.status == 0 or (result.status == 2 and "error: " in result.err), result.err
            statuses.add(result.status)

    check_conversion()
    assert statuses == {0, 2}
