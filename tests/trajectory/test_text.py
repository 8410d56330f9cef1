"""Tests for the detection of the text encoding."""

import io
import os
import random

import pytest

from rotation_inspector.core.diagnostics import RotationError
from rotation_inspector.trajectory.text import LineReader
from support import parse_csv_rows

UNICODE_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def format_named_rows(names):
    return "name,qw,qx,qy,qz\n" + "".join(f"{name},0.5,0.5,-0.5,0.5\n" for name in names)


def get_names(result):
    assert result.status == 0, result.err
    return [row["name"] for row in parse_csv_rows(result.out)]


def decode_stream(stream):
    return "".join(LineReader(stream).lines)


@pytest.mark.parametrize("encoding", [*UNICODE_ENCODINGS, "cp1252"])
@pytest.mark.parametrize("ascii_row_count", [0, 5000])
def test_convert_decodes_non_ascii_name_at_any_offset(convert, encoding, ascii_row_count):
    names = [*map(str, range(ascii_row_count)), "Würfel €"]
    result = convert(format_named_rows(names).encode(encoding))
    assert get_names(result) == names
    assert ("Windows-1252" in result.err) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", UNICODE_ENCODINGS)
def test_decoding_handles_multibyte_character_at_sample_boundary(encoding):
    for padding in range(32):
        text = format_named_rows(["x" * padding, *["姿勢𝄞ü"] * 400])
        assert decode_stream(io.BufferedReader(io.BytesIO(text.encode(encoding)))) == text


@pytest.mark.parametrize("name", ["é", "ÄÖÜ", "µ°", "Größe €", "−", "Łódź", "Куб.001", "左ひじ_L", "😀"])
@pytest.mark.parametrize("row_count", [1, 200])
def test_decoding_detects_encoding_with_non_ascii_name_in_every_row(name, row_count):
    text = format_named_rows([name] * row_count)
    for encoding in [*UNICODE_ENCODINGS, "cp1252"]:
        content = text.encode(encoding, errors="replace")
        assert decode_stream(io.BufferedReader(io.BytesIO(content))) == content.decode(encoding), encoding


def test_decoding_detects_single_windows_1252_character_among_numbers():
    generator = random.Random(0)
    for row_count in range(1, 200):
        rows = [" ".join(f"{generator.uniform(-1, 1):.6f}" for _ in range(8)) for _ in range(row_count)]
        rows.insert(generator.randrange(row_count + 1), f"# 20 {generator.choice('°µéü')}C")
        text = "\n".join(rows) + "\n"
        assert decode_stream(io.BufferedReader(io.BytesIO(text.encode("cp1252")))) == text


def test_decoding_rejects_late_windows_1252_character_in_pipe():
    read_descriptor, write_descriptor = os.pipe()
    os.write(write_descriptor, b"1 0 0 0\n" * 512)
    with open(read_descriptor, "rb") as stream:
        stream.peek(1)  # Buffer the ASCII part, since a pipe may hold no more than 4 KB.
        os.write(write_descriptor, "# é\n".encode("cp1252"))
        os.close(write_descriptor)
        with pytest.raises(RotationError, match="not valid utf-8"):
            decode_stream(stream)


def test_convert_rejects_mixed_encodings(convert):
    content = format_named_rows(["é", *["a"] * 5000]).encode() + "ü,1,0,0,0\n".encode("cp1252")
    status, _, error_output = convert(content)
    assert status == 2
    assert "--encoding" in error_output


def test_convert_uses_explicit_encoding(convert):
    result = convert(format_named_rows(["Куб"]).encode("cp1251"), "--encoding", "cp1251")
    assert get_names(result) == ["Куб"]
    assert "Windows-1252" not in result.err


def test_convert_rejects_binary_data(convert):
    status, _, error_output = convert(random.Random(0).randbytes(5000))
    assert status == 2
    assert "got binary data" in error_output
