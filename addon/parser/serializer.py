"""Serialization of one rotation as text. `parse_rotation` accepts every format."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..core.conventions import CONVENTIONS
from ..core.conversions import quaternion_from_axis_angle
from ..core.decomposition import Decomposition
from ..core.euler import EulerSequence, create_extrinsic_xyz_sequence
from ..core.formatting import format_number
from .dialects import DIALECTS, get_primary_dialect
from .dialects.base import Dialect

Formatter = Callable[[Decomposition, str], str]
"""Formats a decomposition, given the identifier of the convention that it is expressed in."""

_FLOAT32_DECIMALS = 7
_FLOAT32_NOISE = 3e-7  # In float32, sin(π) is about 1e-7.


class CopyFormat(NamedTuple):
    """An entry of the Copy As menu."""

    label: str
    description: str
    formatter: Formatter


def _count_extra_decimals(scale: float) -> int:
    """Return the extra decimals that preserve the significant digits of values of magnitude `scale`."""
    return min(10, max(0, -1 - math.floor(math.log10(scale)))) if scale else 0


def _format_value(value: float, scale: float = 1) -> str:
    """Format `value` with float32 precision relative to `scale`, and round noise to zero."""
    value = value if abs(value) > _FLOAT32_NOISE * min(scale, 1) else 0
    return format_number(value, _FLOAT32_DECIMALS + _count_extra_decimals(scale))


def _format_values(values: Iterable[float], separator: str = ", ", scale: float = 1) -> str:
    return separator.join(_format_value(value, scale) for value in values)


def _create_matrix_formatter(*, prefix: str, separator: str, row_separator: str, suffix: str) -> Formatter:
    def format_matrix(decomposition: Decomposition, convention: str) -> str:
        rows = (_format_values(row, separator, decomposition.angle) for row in decomposition.matrix)
        return prefix + row_separator.join(rows) + suffix

    return format_matrix


def _format_axis_angle(decomposition: Decomposition, convention: str) -> str:
    degrees = math.degrees(decomposition.angle)
    angle_text = format_number(degrees, 5) if decomposition.angle > 0.01 else f"{degrees:.7g}"
    return f"angle = {angle_text} degrees, axis = ({_format_values(decomposition.axis)})"


def _format_quaternion_components(decomposition: Decomposition) -> dict[str, str]:
    """Return the formatted quaternion components of `decomposition`, keyed by "w", "x", "y" and "z"."""
    quaternion = quaternion_from_axis_angle(decomposition.axis, decomposition.angle)
    return {
        name: _format_value(value, decomposition.angle)
        for name, value in zip("wxyz", quaternion, strict=True)
    }


def _format_quaternion(decomposition: Decomposition, convention: str) -> str:
    return ", ".join(f"{name}={text}" for name, text in _format_quaternion_components(decomposition).items())


def _format_rotation_vector(decomposition: Decomposition, convention: str) -> str:
    vector = decomposition.axis * decomposition.angle
    return f"rotation_vector = [{_format_values(vector, scale=decomposition.angle)}]"


def _format_euler_components(decomposition: Decomposition, sequence: EulerSequence) -> list[str]:
    """Return the formatted angles of `decomposition` in `sequence`, in degrees."""
    decimals = 5 + _count_extra_decimals(decomposition.angle)
    noise = _FLOAT32_NOISE * min(decomposition.angle, 1)
    radians = sequence.from_matrix(decomposition.matrix).tolist()
    return [format_number(math.degrees(angle) if abs(angle) > noise else 0, decimals) for angle in radians]


def get_euler_labels(convention: str) -> tuple[str, tuple[str, ...]]:
    """Return the heading and the three component names for the Euler angles of `convention`."""
    if convention == "ned":
        return "Attitude in north, east, down", ("Roll", "Pitch", "Yaw")
    dialect = get_primary_dialect(convention)
    if dialect.roll_pitch_yaw:
        return f"{dialect.name} rotator", ("Roll", "Pitch", "Yaw")
    return f"{dialect.name} Euler {CONVENTIONS[convention].euler_sequence.extrinsic_axes}", ("X", "Y", "Z")


def _format_euler(decomposition: Decomposition, convention: str) -> str:
    heading, names = get_euler_labels(convention)
    angles = _format_euler_components(decomposition, CONVENTIONS[convention].euler_sequence)
    components = " ".join(f"{name}={angle}°" for name, angle in zip(names, angles, strict=True))
    text = f"{heading}: {components}"
    return text.lower() if convention == "ned" else text  # Capitalized names would be detected as Unreal.


def _create_inspector_format(dialect: Dialect) -> CopyFormat:
    """Return the format that fills in `dialect.inspector_template`."""

    def format_for_inspector(decomposition: Decomposition, convention: str) -> str:
        components = _format_quaternion_components(decomposition)
        quaternion = ",".join(components[name] for name in dialect.quaternion_order)
        x, y, z = _format_euler_components(
            decomposition, dialect.euler_sequence or create_extrinsic_xyz_sequence("XYZ")
        )
        return dialect.inspector_template.format(quaternion=quaternion, x=x, y=y, z=z)

    return CopyFormat(
        label=f"For {dialect.name}'s Inspector",
        description=f"The clipboard format of a rotation property in {dialect.name}",
        formatter=format_for_inspector,
    )


INSPECTORS = {
    dialect.name.lower(): dialect
    for dialect in sorted(DIALECTS, key=lambda dialect: dialect.name)
    if dialect.inspector_template
}
"""The dialects that have a clipboard format, by their key in `COPY_FORMATS`."""

COPY_FORMATS = {
    "axis_angle": CopyFormat("Axis and Angle", "The angle in degrees, and the unit axis", _format_axis_angle),
    "matrix": CopyFormat(
        "Matrix: Plain Rows",
        "Three lines of three numbers",
        _create_matrix_formatter(prefix="", separator=" ", row_separator="\n", suffix=""),
    ),
    "numpy": CopyFormat(
        "Matrix: numpy",
        "An np.array expression",
        _create_matrix_formatter(
            prefix="np.array([[", separator=", ", row_separator="],\n          [", suffix="]])"
        ),
    ),
    "mathutils": CopyFormat(
        "Matrix: mathutils",
        "A mathutils.Matrix expression",
        _create_matrix_formatter(
            prefix="Matrix(((", separator=", ", row_separator="),\n        (", suffix=")))"
        ),
    ),
    "latex": CopyFormat(
        "Matrix: LaTeX",
        "A bmatrix environment",
        _create_matrix_formatter(
            prefix="\\begin{bmatrix}\n", separator=" & ", row_separator=" \\\\\n", suffix="\n\\end{bmatrix}"
        ),
    ),
    "quaternion": CopyFormat("Quaternion", "The components, labeled w, x, y and z", _format_quaternion),
    "rotation_vector": CopyFormat(
        "Rotation Vector", "The axis times the angle in radians", _format_rotation_vector
    ),
    "euler": CopyFormat("Euler Angles", "Degrees, with the order and signs of the convention", _format_euler),
    **{name: _create_inspector_format(dialect) for name, dialect in INSPECTORS.items()},
}
