from itertools import product

import bpy
import numpy as np
import pytest
from bpy_extras.io_utils import axis_conversion
from mathutils import Matrix
from numpy.testing import assert_allclose

from rotation_inspector import RotationError, parse_rotation

AXES = ("X", "Y", "Z", "-X", "-Y", "-Z")
AXIS_PAIRS = [(forward, up) for forward, up in product(AXES, AXES) if forward[-1] != up[-1]]


def test_parse_rotation_matches_axis_conversion_for_all_arguments():
    for source, target in product(AXIS_PAIRS, AXIS_PAIRS):
        parsed = parse_rotation(f"axis_conversion{(*source, *target)}")
        assert_allclose(parsed.matrix, axis_conversion(*source, *target), err_msg=str((source, target)))
        assert parsed.notes == []


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("axis_conversion(from_forward='-Z', from_up='Y')", ("-Z", "Y")),
        ("axis_conversion()", ()),
        ("axis_conversion(to_forward='X')", ("Y", "Z", "X")),
        ('m = axis_conversion(\n    to_up="Y",\n    to_forward="-Z",\n).to_4x4()', ("Y", "Z", "-Z", "Y")),
        ("bpy_extras.io_utils.axis_conversion('-Z', 'Y', to_forward='-Y')", ("-Z", "Y", "-Y")),
        ("from bpy_extras.io_utils import axis_conversion\nup = 'Y'\naxis_conversion('Z', up)", ("Z", "Y")),
        ("from bpy_extras import io_utils\nio_utils.axis_conversion('Z', 'X')", ("Z", "X")),
    ],
)
def test_parse_rotation_binds_axis_conversion_arguments(text, arguments):
    parsed = parse_rotation(text)
    assert_allclose(parsed.matrix, axis_conversion(*arguments))
    assert (parsed.tool, parsed.notes) == ("Blender", [])


def test_parse_rotation_multiplies_axis_conversion():
    parsed = parse_rotation("Matrix.Rotation(0.5, 3, 'Z') @ axis_conversion('-Z', 'Y')")
    assert_allclose(parsed.matrix, Matrix.Rotation(0.5, 3, "Z") @ axis_conversion("-Z", "Y"), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("from_forward='-Z'", "from_forward='-Z' and from_up='Z' must be different"),
        ("to_up='W'", "to_up must be one of .* got 'W'"),
        ("to_up=2", "to_up must be one of"),
        ("from_up=axis_up", "axis_up.*undefined"),
        ("up='Y'", '"up"'),
    ],
)
def test_parse_rotation_rejects_invalid_axis_conversion(arguments, message):
    with pytest.raises(RotationError, match=message):
        parse_rotation(f"axis_conversion({arguments})")


def test_paste_applies_axis_conversion(selected_object):
    bpy.ops.rotation_inspector.paste(text="axis_conversion(from_forward='-Z', from_up='Y')")
    assert_allclose(np.array(selected_object.matrix_basis)[:3, :3], axis_conversion("-Z", "Y"), atol=1e-6)
