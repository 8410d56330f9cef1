"""Signs, sigils and operator precedence."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation
from support import assert_close, make_rotation


@pytest.mark.parametrize(
    "text",
    [
        "p@orient = quaternion(- $PI / 2, {0,1,0});",
        "p@orient = quaternion(-0.5*$PI, {0,1,0});",
        'rpy="0 -$PI/2 0"',
        "float $a = 90;\nrotate -r 0 (-$a) 0;",
        'float $a = 90;\nsetAttr "a.rotate" 0 -$a 0;',
        r"$-\pi/2$ about Y",
    ],
)
def test_sign_applies_to_name_with_sigil(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_rotation("y", -90))
    assert parsed.notes == []


@pytest.mark.parametrize(
    "text",
    [
        "p@orient = quaternion(-$(PI)/2, {0,1,0});",
        r"-$90^\circ$ about Z",
        "Eigen::AngleAxisd(-::M_PI / 2, Vector3d::UnitZ())",
        "o.rotation_euler = (0, 0, -`1.2`)",
    ],
)
def test_sign_detached_by_punctuation_raises(text):
    with pytest.raises(RotationError, match=r'negates.* in ".{0,3}-'):
        parse_rotation(text)


def test_arithmetic_follows_python_precedence():
    """Compare random sums of products with values that are accumulated while building the text."""
    rng = np.random.default_rng(0)
    factors = {"a": 1.5, "2": 2, "0.25": 0.25, "np.pi": np.pi, "-3": -3, "(a + 1)": 2.5, "a ** 2": 2.25}
    for _ in range(300):
        text = "1"
        total = 1.0
        for sign in rng.choice(["+", "-"], 2):
            first_factor, *other_factors = rng.choice(list(factors), rng.integers(1, 4))
            text += f" {sign} {first_factor}"
            term = factors[first_factor]
            for name, symbol in zip(other_factors, rng.choice(["*", "/"], len(other_factors)), strict=True):
                text += f" {symbol} {name}"
                term = term * factors[name] if symbol == "*" else term / factors[name]
            total += term if sign == "+" else -term
        matrix = parse_rotation(f"a = 1.5\nR.from_euler('z', {text})").matrix
        assert np.allclose(matrix, Rotation.from_euler("z", total).as_matrix()), text
