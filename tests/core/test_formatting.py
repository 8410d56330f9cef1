import numpy as np

from rotation_inspector.core.formatting import format_angle, format_fixed_point, format_number


def test_formatters_omit_sign_of_zero():
    assert format_fixed_point(-1e-9, 4) == "0.0000"
    assert format_number(-0.0) == "0"
    assert format_angle(-0.0) == "0°"


def test_format_angle_appends_unit():
    assert format_angle(np.pi) == "180°"
    assert format_angle(np.pi, in_degrees=False) == "3.14159 rad"


def test_format_angle_keeps_significant_digits_of_small_angle():
    assert format_angle(np.radians(0.000123)) == "0.000123°"
