"""`parse_rotation` agrees with mathutils on its printed output and its expressions."""

import numpy as np
import pytest
from mathutils import Euler, Matrix, Quaternion

from parser.corpus import POSE, TRANSLATED_POSE, M
from rotation_inspector import parse_rotation
from support import assert_close

MATHUTILS_OUTPUTS = {
    "repr": repr(Matrix(TRANSLATED_POSE)),
    "str": str(Matrix(TRANSLATED_POSE)),
    "str with no position": str(Matrix(POSE)),
    "vectors": repr(list(Matrix(M))),
    "quaternion": repr(Matrix(M).to_quaternion()),
    "axis-angle": repr(Matrix(M).to_quaternion().to_axis_angle()),
    "euler": repr(Matrix(M).to_euler("YZX")),
    "euler str": str(Matrix(M).to_euler("ZYX")),
}


@pytest.mark.parametrize("name", MATHUTILS_OUTPUTS)
def test_parse_rotation_reads_mathutils_output(name):
    parsed = parse_rotation(MATHUTILS_OUTPUTS[name])
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.tool == "Blender"
    assert parsed.notes == []


@pytest.mark.parametrize(
    ("text", "rotation"),
    [
        ("Matrix.Rotation(1,4,'X')", Matrix.Rotation(1, 3, "X")),
        (
            "Matrix.Rotation(pi/2, 4, 'X') @ Matrix.Rotation(0.3, 4, 'Z')",
            Matrix.Rotation(np.pi / 2, 3, "X") @ Matrix.Rotation(0.3, 3, "Z"),
        ),
        ("Euler((1, 2, 3))", Euler((1, 2, 3)).to_matrix()),
        ("Quaternion((√2/2, 0, √2/2, 0))", Quaternion((1, 0, 1, 0)).normalized().to_matrix()),
    ],
)
def test_parse_rotation_matches_mathutils_expression(text, rotation):
    assert_close(parse_rotation(text).matrix, rotation)
