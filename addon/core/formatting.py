"""Formatting of numbers, lists, spaces and orientation names for display."""

import math
import re
from collections.abc import Iterable, Sequence

# .blend files store a space as its index in this mapping, so append new entries at the end.
SPACES = {
    "world": "Relative to the world, including parents and constraints",
    "parent": "Relative to the parent object or bone",
    "basis": "Rotation and Delta Rotation only, without parents. For a bone, the pose relative to rest",
}


def format_fixed_point(value: float, decimals: int) -> str:
    """Format `value` with exactly `decimals` decimal places. Zero never has a minus sign."""
    return f"{round(float(value), decimals) + 0.0:.{decimals}f}"


def format_number(value: float, decimals: int = 4) -> str:
    """Format `value` with at most `decimals` decimal places, without trailing zeros."""
    text = format_fixed_point(value, decimals)
    return text.rstrip("0").rstrip(".") if decimals else text


def format_vector(values: Iterable[float], decimals: int = 4) -> str:
    """Format `values` as "(1, 0.5, 0)"."""
    return f"({', '.join(format_number(value, decimals) for value in values)})"


def format_angle(radians: float, in_degrees: bool = True, decimals: int = 3) -> str:
    """Format the angle `radians` with its unit: degrees if `in_degrees` is True, and otherwise radians.

    The text has at most `decimals` decimal places in degrees, or `decimals` + 2 in radians. A very small
    angle keeps three significant digits, so that it is not displayed as zero.
    """
    if in_degrees:
        value, unit = math.degrees(radians), "°"
    else:
        value, unit = radians, " rad"
        decimals += 2
    if 0 < abs(value) < 10 ** (1 - decimals):
        return f"{value:.3g}{unit}"
    return format_number(value, decimals) + unit


def format_count(count: int, noun: str) -> str:
    """Format `count` with the singular or plural of `noun`: "1 bone", "2 bones"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def join_words(words: Sequence[str], conjunction: str = "and") -> str:
    """Join `words` with commas and a final `conjunction`: "X, Y and Z"."""
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)


def format_name_list(names: Sequence[str]) -> str:
    """Format the first three `names` in quotes, followed by the number of omitted names."""
    quoted_names = [f'"{name}"' for name in names[:3]]
    return join_words([*quoted_names, f"{len(names) - 3} more"] if len(names) > 3 else quoted_names)


def split_orientation_name(name: str) -> tuple[str, str]:
    """Return the directions of local X (nose) and Z (roof) in `name`: ("up", "forward") for "upForward"."""
    nose, roof = re.split("(?=[A-Z])", name)
    return nose, roof.lower()


def describe_orientation(name: str) -> str:
    """Expand the orientation `name`: "nose up, roof forward" for "upForward"."""
    nose, roof = split_orientation_name(name)
    return f"nose {nose}, roof {roof}"
