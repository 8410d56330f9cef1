"""The Copy As formats."""

import numpy as np
import pytest

from parser.corpus import UNITY_DEGREES, M, R, W, X, Y, Z
from rotation_inspector import parse_rotation
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.core.decomposition import decompose_matrices
from rotation_inspector.parser.serializer import COPY_FORMATS
from support import assert_close, make_random_rotations, make_rotation
from support.orientation_table import TABLE


@pytest.mark.parametrize("form", COPY_FORMATS)
@pytest.mark.parametrize("convention", ["blender", "y_up", "unity_fbx", "unreal", "ned"])
def test_copy_format_round_trips(form, convention):
    edge_cases = [make_rotation((1, 2, 3), degrees) for degrees in (0, 1e-7, 0.01, 179.9999, 180)]
    matrices = np.array(
        [*make_random_rotations(20, seed=3).as_matrix(), *edge_cases, *(row.matrix for row in TABLE)]
    )
    decompositions = decompose_matrices(matrices, CONVENTIONS["blender"])
    for index, matrix in enumerate(matrices):
        parsed = parse_rotation(COPY_FORMATS[form].formatter(decompositions[index], convention))
        assert_close(parsed.matrix, matrix, 1e-6 * min(1, decompositions.angle[index] * 10))
        assert parsed.notes == []


def test_copy_format_matches_engine_syntax():
    decomposition = decompose_matrices(M[np.newaxis], CONVENTIONS["blender"])[0]
    assert COPY_FORMATS["unity"].formatter(decomposition, "unity") == f"Quaternion({X},{Y},{Z},{W})"
    assert COPY_FORMATS["euler"].formatter(
        decomposition, "unity"
    ) == "Unity Euler ZXY: X={}° Y={}° Z={}°".format(*UNITY_DEGREES)
    roll, pitch, yaw = R.as_euler("xyz", degrees=True).round(5)
    assert (
        COPY_FORMATS["unreal"].formatter(decomposition, "unreal")
        == f"(Pitch={-pitch},Yaw={yaw},Roll={-roll})"
    )
