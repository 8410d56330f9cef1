import math
import re

import numpy as np
import pytest

from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.core.decomposition import decompose_matrices
from rotation_inspector.core.derivation import explain_cube_angle, format_brief_derivation, format_derivation
from support import assert_close, make_random_rotations, make_rotation
from support.orientation_table import TABLE

MATRICES = [
    *(row.matrix for row in TABLE),
    *make_random_rotations(20, seed=6).as_matrix(),
    *(make_rotation((2, -3, -6), degrees) for degrees in (0.001, 0.05, 179.99, 180)),
]


def parse_numbers(line):
    """Return the numbers after the last "=" in `line`."""
    return [float(value) for value in re.findall(r"-?[\d.]+(?:e-?\d+)?", line.rpartition("=")[2])]


@pytest.mark.parametrize("matrix", MATRICES)
def test_format_derivation_values_reproduce_decomposition(matrix):
    decomposition = decompose_matrices(np.array([matrix]), CONVENTIONS["blender"])[0]
    steps = dict(format_derivation(decomposition, in_degrees=True))
    (trace,) = parse_numbers(steps["Trace"][1])
    (degrees,) = parse_numbers(steps["Angle"][1])
    assert 2 * math.acos(math.sqrt(1 + trace) / 2) == pytest.approx(decomposition.angle, rel=1e-3)
    assert degrees == pytest.approx(math.degrees(decomposition.angle), rel=1e-3)

    axis = np.array([parse_numbers(line)[0] for line in steps["Differences"]])
    if decomposition.angle in (0, math.pi):
        assert not axis.any()
        assert "diagonal" in steps["Axis"][0]
        axis = (
            [parse_numbers(line)[0] for line in sorted(steps["Axis"][1:4])]
            if decomposition.angle
            else [1, 0, 0]
        )
    else:
        axis /= parse_numbers(steps["Axis"][0])[0]
    assert_close(axis, decomposition.axis, 2e-4)
    assert_close(parse_numbers(steps["Axis"][-1]), decomposition.axis, 1e-4)
    (negated_angle,), negated_axis = map(parse_numbers, steps["The same rotation"])
    assert negated_angle <= 0
    assert_close(make_rotation(negated_axis, negated_angle), matrix, 5e-4)


@pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)
def test_format_brief_derivation_has_three_lines_and_matches_table(row):
    columns = format_brief_derivation(
        decompose_matrices(np.array([row.matrix]), CONVENTIONS["blender"])[0], in_degrees=True
    )
    assert {len(column) for column in columns} == {3}
    assert columns[0][2] == f"= {row.angle}°"
    axis_lines = sorted(columns[-1]) if row.angle == 180 else columns[-1][2:]
    assert_close(
        [value for line in axis_lines for value in parse_numbers(line.replace("−", "-"))], row.axis, 1e-4
    )


@pytest.mark.parametrize("row", TABLE[1:], ids=lambda row: row.name)
def test_explain_cube_angle_names_symmetry_axis_and_axis_mapping(row):
    question, answer = explain_cube_angle(
        decompose_matrices(np.array([row.matrix]), CONVENTIONS["blender"])[0], True
    )
    assert question == f"Why {row.angle}°?"
    assert ("two face centers", "two edge midpoints", "two corners")[np.count_nonzero(row.axis) - 1] in answer
    mappings = re.findall(r"([XYZ]) (?:maps )?to (−?)([XYZ])", answer)
    assert [source for source, _, _ in mappings] == ["X", "Y", "Z"]
    columns = [
        np.eye(3)["XYZ".index(destination)] * (-1 if minus else 1) for _, minus, destination in mappings
    ]
    assert_close(np.transpose(columns), row.matrix)
