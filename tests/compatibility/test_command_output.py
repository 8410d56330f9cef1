"""Each command's exit status and standard output on the fixtures do not change by accident.

command_output.json is a regression record. The tests of each feature check these values independently.
"""

import csv
import json
import re
from pathlib import Path

import pytest

from support import ROOT

RECORDS = json.loads(Path(__file__).with_name("command_output.json").read_text(encoding="utf-8"))


def summarize_output(result):
    """Return the status, the line count, and the first two and the last of the lines of data."""
    lines = [line for line in result.out.splitlines() if line and not line.startswith("#")]
    if result.out.startswith("["):  # From `compare`. Its description and code are prose.
        explanation = json.loads(result.out)[0]
        lines = [json.dumps([explanation[key] for key in ("error_deg", "world", "local", "position_rmse")])]
    return [result.status, len(lines), *lines[:2], *lines[2:][-1:]]


def parse_cell(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def split_summary(summary):
    cells = (cell for row in csv.reader(map(str, summary)) for cell in row)
    return [parse_cell(token) for cell in cells for token in re.split(r"[\[\] ]+", cell)]


@pytest.mark.parametrize("arguments", RECORDS)
def test_command_output_matches_record(arguments, command, monkeypatch, empty_scene):
    monkeypatch.chdir(ROOT / "tests")
    actual = split_summary(summarize_output(command(*arguments.split())))
    assert actual == pytest.approx(split_summary(RECORDS[arguments]), abs=2e-4)
