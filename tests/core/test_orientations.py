import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rotation_inspector as ri
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.core.formatting import describe_orientation
from support import ROOT, assert_close, make_random_rotations, make_rotation
from support.orientation_table import TABLE


def test_cube_orientations_in_y_up_match_table():
    for orientation, row in zip(ri.cube_orientations("y_up"), TABLE, strict=True):
        assert (orientation.name, orientation.matrix.tolist()) == (row.name, row.matrix)
        assert_close([*orientation.axis, np.degrees(orientation.angle)], [*row.axis, row.angle], 5e-5)


def test_orientation_table_matches_published_values():
    rows = json.loads((ROOT / "tests" / "core" / "cube-orientations.json").read_text(encoding="utf-8"))
    assert [tuple(row.values()) for row in rows["orientations"]] == TABLE


def test_orientation_names_describe_local_x_and_z():
    matrices = {orientation.name: orientation.matrix for orientation in ri.cube_orientations()}
    assert_close(matrices["rightUp"], np.eye(3), 0)
    assert_close(matrices["upForward"] @ [1, 0, 0], [0, 0, 1], 0)
    assert_close(matrices["upForward"] @ [0, 0, 1], [0, -1, 0], 0)
    assert describe_orientation("upForward") == "nose up, roof forward"


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_nearest_orientation_matches_scipy_search(convention):
    orientations = ri.cube_orientations(convention)
    assert [orientation.name for orientation in orientations] == [row.name for row in TABLE]
    rotations = make_random_rotations(9000, seed=3)
    angles = np.array(
        [
            (rotations * Rotation.from_matrix(orientation.matrix).inv()).magnitude()
            for orientation in orientations
        ]
    )
    indices, offsets = ri.nearest_orientation(rotations.as_matrix(), convention)
    assert (indices == angles.argmin(axis=0)).all()
    assert_close(offsets, angles.min(axis=0), 1e-14)


def test_nearest_orientation_is_accurate_for_small_offset():
    index, offset = ri.nearest_orientation(make_rotation("x", 1e-9) @ TABLE[5].matrix, "y_up")
    assert (index, np.degrees(offset)) == (5, pytest.approx(1e-9, rel=1e-6))


def test_cube_orientations_returns_independent_arrays():
    ri.cube_orientations()[0].matrix[:] = 7
    assert_close(ri.cube_orientations()[0].matrix, np.eye(3), 0)


def test_cube_orientations_rejects_unknown_convention():
    with pytest.raises(ri.RotationError, match="blender, y_up, unity, unreal, opencv"):
        ri.cube_orientations("maya")
