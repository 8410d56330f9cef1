"""Numbers that track their unit and source nodes, and the constants and functions that a text may use."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..core.representations import is_unit_length
from .nodes import Node


class Number(NamedTuple):
    """A scalar from the text.

    Attributes:
        value: The numeric value, or NaN if it is undefined.
        resolution: The place value of the last printed decimal digit, or 0 if the number is exact.
        unit: "degrees", "radians", or "" if unspecified.
        sources: The literals, constants and variables that the value was computed from.
        unresolved: A description of the expression that could not be evaluated, or "".
    """

    value: float
    resolution: float = 0
    unit: str = ""
    sources: frozenset[Node] = frozenset()
    unresolved: str = ""


UNITS = {
    **dict.fromkeys(["deg", "degs", "degree", "degrees"], "degrees"),
    **dict.fromkeys(["rad", "rads", "radian", "radians"], "radians"),
}
CONSTANTS = {
    **dict.fromkeys(["pi", "m_pi", "cv_pi", "ue_pi", "eigen_pi"], Number(math.pi, unit="radians")),
    **dict.fromkeys(["m_pi_2", "half_pi"], Number(math.pi / 2, unit="radians")),
    **dict.fromkeys(["tau", "two_pi"], Number(math.tau, unit="radians")),
    "m_pi_4": Number(math.pi / 4, unit="radians"),
    **dict.fromkeys(["nan", "inf", "infinity"], Number(math.nan)),
}
_TO_RADIANS = ("radians", "deg2rad", "degtorad", "deg_to_rad", "degreestoradians", "toradians", "to_radians")
_TO_DEGREES = ("degrees", "rad2deg", "radtodeg", "rad_to_deg", "radianstodegrees")
CONVERSION_FACTORS = {
    **dict.fromkeys(_TO_RADIANS, Number(math.pi / 180, unit="radians")),
    # These have no unit, because a function that expects radians still treats the result as radians.
    **dict.fromkeys(_TO_DEGREES, Number(180 / math.pi)),
}
"""The factor of each angle conversion function. Some tools define a constant with the same name."""

_MATH_FUNCTIONS = {
    name + suffix: getattr(math, name) for name in ("sqrt", "sin", "cos") for suffix in ("", "f")
}
_CASTS = ("float", "float16", "float32", "float64", "double", "cgfloat", "static_cast")
FUNCTION_NAMES = {*CONVERSION_FACTORS, *_MATH_FUNCTIONS, *_CASTS}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}


def has_unit_length(numbers: Iterable[Number]) -> bool:
    """Return True if `numbers` form a unit vector, within rounding error."""
    return is_unit_length([number.value for number in numbers])


def parse_literal(text: str) -> Number:
    """Convert the numeric literal `text`, which may have a C type suffix such as "f"."""
    text = text.rstrip("fFdL")
    mantissa, _, exponent = text.lower().partition("e")
    decimal_count = len(mantissa.partition(".")[2])
    resolution = 0.1**decimal_count * float(f"1e{exponent or 0}") if decimal_count else 0
    return Number(float(text), resolution)


def apply_operator(function: Callable[..., float], *operands: Number) -> Number:
    """Apply `function` to `operands`, and merge their metadata. A domain error gives NaN."""
    try:
        value = function(*(operand.value for operand in operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    unit = max(operand.unit for operand in operands)
    if function is operator.truediv and operands[1].unit == "radians" and operands[1].value % 1:
        unit = ""  # Division by pi cancels the unit, as in 0.5 * 180 / pi.
    sources = frozenset().union(*(operand.sources for operand in operands))
    resolution = max(operand.resolution for operand in operands)
    return Number(value, resolution, unit, sources)


def get_constant(name: str) -> Number | None:
    """Return the constant called `name`, ignoring case, or None."""
    name = name.lower()
    return CONSTANTS.get(name) or (None if name in UNITS else CONVERSION_FACTORS.get(name))


def apply_function(name: str, argument: Number) -> Number:
    """Apply the function `name`, one of `FUNCTION_NAMES`, to `argument`."""
    if factor := CONVERSION_FACTORS.get(name):
        value = argument.value * factor.value
        return Number(value, argument.resolution * factor.value, factor.unit, argument.sources)
    if name in _CASTS:
        return argument
    if argument.unit == "degrees":
        argument = apply_function("radians", argument)
    return apply_operator(_MATH_FUNCTIONS[name], argument)._replace(unit="")
