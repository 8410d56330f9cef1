"""Unspaced commas as list separators and as decimal separators."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation
from support import assert_close, make_rotation


@pytest.mark.parametrize(
    ("template", "numbers", "expected"),
    [
        ("o.rotation_axis_angle = ({})", "2 0 1 0", Rotation.from_rotvec([0, 2, 0])),
        ("o.rotation_quaternion = ({})", "0 0 1 0", Rotation.from_rotvec([0, np.pi, 0])),
        ("o.rotation_euler = ({})", "1 0 2", Rotation.from_euler("xyz", [1, 0, 2])),
        ("rotation_degrees = Vector3({})", "0 90 0", Rotation.from_euler("y", 90, degrees=True)),
        ("rvec = [{}]", "0 1 2", Rotation.from_rotvec([0, 1, 2])),
        ("q_wxyz = ({})", "0 1 0 0", Rotation.from_rotvec([np.pi, 0, 0])),
        ("axis = ({}), angle = 90°", "0 1 0", Rotation.from_euler("y", 90, degrees=True)),
        ("[0, -1, 0, 1, 0, {}]", "0 0 0 1", Rotation.from_euler("z", 90, degrees=True)),
    ],
)
def test_comma_separates_numbers_if_count_matches(template, numbers, expected):
    first_number, *other_numbers = numbers.split()
    for commas in itertools.product([",", ", ", " ,"], repeat=len(other_numbers)):
        text = template.format(first_number + "".join(map(str.__add__, commas, other_numbers)))
        parsed = parse_rotation(text)
        assert np.allclose(parsed.matrix, expected.as_matrix()), text
        assert parsed.notes == [], text


@pytest.mark.parametrize(
    "text", ["o.rotation_euler = (0, 0, 0,5)", "rvec = [0, 0, 0,5]", "axis = (0, 0, 1), angle = 0,5 rad"]
)
def test_comma_is_decimal_separator_if_count_matches(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_rotation("z", np.degrees(0.5)))
    assert parsed.notes == []


def test_comma_is_ambiguous_without_expected_count():
    with pytest.raises(RotationError, match="Four unlabeled numbers are ambiguous"):
        parse_rotation("axis angle: (2, 0,1, 0)")
    assert_close(
        parse_rotation("axis angle: (2, 0,1, 0)", "angle_axis_degrees").matrix, make_rotation("y", 2)
    )
    with pytest.raises(RotationError, match="Three unlabeled numbers are ambiguous"):
        parse_rotation("0, 0, 22,5°")
