"""Tests for the JSON reader: truncated, oversized and empty documents, and unusual keys."""

import json

import pytest

from support import parse_csv_rows
from support.pose_files import POSES, XYZW

RECORDS = [dict(zip(("qx", "qy", "qz", "qw"), row, strict=True)) for row in XYZW.tolist()]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("document", [RECORDS, {"poses": RECORDS}], ids=["list", "object"])
def test_read_json_reports_truncation_at_any_offset(convert, document, indent):
    text = json.dumps(document, indent=indent)
    ends = [end + 1 for end, character in enumerate(text[:-1]) if character in "},"]
    for end in [*ends, *range(5, len(text) - 1, 37)]:
        status, _, stderr = convert(text[:end])
        assert status == 2 or "may be truncated" in stderr, text[:end]
        assert status == 0 or "the file is truncated" in stderr, stderr
    assert len(parse_csv_rows(convert(text).out)) == 7


def test_read_json_rejects_oversized_document_before_parsing(command, tmp_path):
    with open(tmp_path / "big.json", "wb") as stream:
        stream.write(b'{"poses": [' + (json.dumps(RECORDS[0]) + ",").encode() * 200_000)
        stream.truncate(257 * 2**20)  # Parsing these zeros would raise a different error.
    status, _, stderr = command("convert", tmp_path / "big.json")
    assert status == 2
    assert "is 256 MB" in stderr


def test_read_json_warns_about_matrix_order_under_any_key(convert):
    poses_at_origin = POSES.copy()
    poses_at_origin[:, :3, 3] = 0
    for key in ("strokes", "splines"):
        stderr = convert(
            json.dumps({key: [{"m": pose} for pose in poses_at_origin.reshape(-1, 16).tolist()]})
        ).err
        assert "Assumed row-major matrices, since no translation" in stderr


def test_read_json_reads_lines_keyed_by_frame(convert):
    text = "\n".join(json.dumps({str(3 * row): [record]}) for row, record in enumerate(RECORDS))
    assert [row["frame"] for row in parse_csv_rows(convert(text).out)] == [str(3 * row) for row in range(7)]


@pytest.mark.parametrize("key", ["extrinsics", "camera_path"])
def test_read_json_rejects_empty_pose_list(convert, key):
    assert f'"{key}" is empty' in convert(json.dumps({"version": 1, key: []})).err
