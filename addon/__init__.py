"""Inspect, convert and correct 3D rotations. Importing this package requires only numpy."""

from .compare.explanation import explain_difference
from .core.conversions import axis_angle_from_matrix, matrix_from_axis_angle
from .core.diagnostics import RotationError
from .core.orientations import cube_orientations, nearest_orientation
from .core.polar import nearest_rotation
from .parser.api import parse_rotation
from .trajectory.api import read_poses

__all__ = [
    "RotationError",
    "axis_angle_from_matrix",
    "cube_orientations",
    "explain_difference",
    "matrix_from_axis_angle",
    "nearest_orientation",
    "nearest_rotation",
    "parse_rotation",
    "read_poses",
    "register",
    "unregister",
]


def register() -> None:
    """Register the panels, operators, menus and commands with Blender."""
    from . import registration

    registration.register()


def unregister() -> None:
    """Remove everything that `register` added. Does nothing if the add-on is not registered."""
    from . import registration

    registration.unregister()
