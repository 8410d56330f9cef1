"""Reading a whole log, as the importer and `convert --to` do."""

import json

from rotation_inspector.core.representations import REPRESENTATIONS
from rotation_inspector.trajectory.loader import load_trajectory, normalize_trajectory
from rotation_inspector.trajectory.options import ReadOptions, parse_columns
from rotation_inspector.trajectory.stream import open_reader
from support import ROOT

DATA_DIRECTORY = ROOT / "tests" / "trajectory" / "data"
CASES = json.loads((DATA_DIRECTORY / "cases.json").read_text(encoding="utf-8"))["cases"]


def read_trajectory(path, form=None, columns="", source="auto", max_rows=None, progress=None, **options):
    with open_reader(
        path, ReadOptions(source, REPRESENTATIONS.get(form), *parse_columns(columns), **options)
    ) as reader:
        return normalize_trajectory(load_trajectory(reader, max_rows, progress))


def get_line_numbers(log):
    return log.rows.lines[log.indices].tolist()
