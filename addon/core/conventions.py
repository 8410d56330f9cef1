"""The axis conventions of other tools.

A convention changes only the numbers that are read or displayed. It does not modify the scene, and the cube
orientations have the same names in every convention.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from .arrays import Array
from .diagnostics import RotationError
from .euler import ROLL_PITCH_YAW, ROTATOR_ROLL_FIRST, EulerSequence, create_extrinsic_xyz_sequence

TargetKind = Literal["object", "camera", "bone"]
"""Exporters map the local axes of each kind of target differently. Lights have the kind "camera"."""

_EXTRINSIC_XYZ = create_extrinsic_xyz_sequence("XYZ")


@dataclass(frozen=True, eq=False)
class AxisMapping:
    """A change of world and local axes: R_convention = `world` · R_blender · `local`ᵀ."""

    world: Array
    local: Array

    def from_blender(self, matrix: Array) -> Array:
        converted: Array = self.world @ matrix @ self.local.T + 0.0
        return converted

    def to_blender(self, matrix: Array) -> Array:
        converted: Array = self.world.T @ matrix @ self.local + 0.0
        return converted


@dataclass(frozen=True, eq=False)
class Convention(AxisMapping):
    """The axis convention of one tool. `world` and `local` apply to a generic object in world space.

    Attributes:
        id: The identifier in scripts, commands and enum properties.
        label: The menu label.
        description: The tooltip.
        axes_name: A noun phrase for messages, such as "Unity's axes".
        local_by_kind: The local axis mapping of each target kind, or None if `world` and `local` apply to
            every kind and space.
        euler_sequence: The default interpretation of three angles (x, y, z) without a stated order.
        variant_of: The identifier of the same tool's convention for another file format, if any.
    """

    id: str
    label: str
    description: str
    axes_name: str
    local_by_kind: dict[TargetKind, Array] | None = None
    euler_sequence: EulerSequence = _EXTRINSIC_XYZ
    variant_of: str = ""

    def is_compatible_with(self, tool_convention: str | None) -> bool:
        """Return True if this is `tool_convention` or a variant of it, as "unity_fbx" is of "unity"."""
        return bool(tool_convention) and tool_convention in (self.id, self.variant_of)


@cache
def get_axis_mapping(convention: Convention, kind: TargetKind, parent_kind: TargetKind | None) -> AxisMapping:
    """Return the axis mapping of `convention` for a target of type `kind`.

    The rotation is relative to a parent of type `parent_kind`, or to the world if `parent_kind` is None.
    """
    if convention.local_by_kind is None or (kind, parent_kind) == ("object", None):
        return convention
    return AxisMapping(
        convention.local_by_kind[parent_kind] if parent_kind else convention.world,
        convention.local_by_kind[kind],
    )


def parse_axis_permutation(mapping: str) -> Array:
    """Return the (3, 3) matrix that maps (x, y, z) to the components in `mapping`, such as "x z -y"."""
    rows = [np.eye(3)["xyz".index(token[-1])] * (-1 if "-" in token else 1) for token in mapping.split()]
    matrix: Array = np.array(rows) + 0.0
    return matrix


def _parse_local_mappings(obj: str, camera: str, bone: str) -> dict[TargetKind, Array]:
    return {
        "object": parse_axis_permutation(obj),
        "camera": parse_axis_permutation(camera),
        "bone": parse_axis_permutation(bone),
    }


# .blend files store a convention as its index in this tuple, so append new entries at the end.
_ALL_CONVENTIONS = (
    Convention(
        id="blender",
        label="Blender",
        description="Z up, right-handed: Blender, ROS",
        axes_name="Blender's axes",
        world=parse_axis_permutation("x y z"),
        local=parse_axis_permutation("x y z"),
    ),
    Convention(
        id="y_up",
        label="Y Up",
        description="Y up, right-handed: glTF, three.js, Godot, Maya via FBX with Apply Transform",
        axes_name="glTF's Y-up axes",
        world=parse_axis_permutation("x z -y"),
        local=parse_axis_permutation("x z -y"),
        local_by_kind=_parse_local_mappings("x z -y", camera="x y z", bone="x y z"),
    ),
    Convention(
        id="unity",
        label="Unity (glTF)",
        description="Y up, left-handed: Unity via glTF",
        axes_name="Unity's axes",
        world=parse_axis_permutation("-x z -y"),
        local=parse_axis_permutation("-x z -y"),
        local_by_kind=_parse_local_mappings("-x z -y", camera="x y -z", bone="-x y z"),
        euler_sequence=create_extrinsic_xyz_sequence("ZXY"),
    ),
    Convention(
        id="unreal",
        label="Unreal",
        description="Z up, left-handed: Unreal Engine",
        axes_name="Unreal's axes",
        world=parse_axis_permutation("x -y z"),
        local=parse_axis_permutation("x -y z"),
        local_by_kind=_parse_local_mappings("x -y z", camera="-z x y", bone="x -y z"),
        euler_sequence=ROTATOR_ROLL_FIRST,
    ),
    Convention(
        id="opencv",
        label="OpenCV",
        description="Camera-to-world, in OpenCV or COLMAP camera axes",
        axes_name="OpenCV's camera axes",
        world=parse_axis_permutation("x y z"),
        local=parse_axis_permutation("x -y -z"),
    ),
    Convention(
        id="unity_fbx",
        label="Unity (FBX)",
        description="Y up, left-handed: Unity via Blender's default FBX",
        axes_name="Unity's axes by way of FBX",
        world=parse_axis_permutation("-x z -y"),
        local=parse_axis_permutation("-x y z"),
        local_by_kind=_parse_local_mappings("-x y z", camera="x y -z", bone="-x y z"),
        euler_sequence=create_extrinsic_xyz_sequence("ZXY"),
        variant_of="unity",
    ),
    Convention(
        id="ned",
        label="North-East-Down",
        description="North-east-down world, forward-right-down body: PX4, ArduPilot, aerospace",
        axes_name="north-east-down axes",
        world=parse_axis_permutation("y x -z"),
        local=parse_axis_permutation("x -y -z"),
        local_by_kind=_parse_local_mappings("x -y -z", camera="-z x -y", bone="x -y -z"),
        euler_sequence=ROLL_PITCH_YAW,
    ),
)
CONVENTIONS = {convention.id: convention for convention in _ALL_CONVENTIONS}

BLENDER = CONVENTIONS["blender"]


def get_convention(name: str) -> Convention:
    """Return the convention with the identifier `name`, or raise `RotationError`."""
    if not isinstance(name, str) or name not in CONVENTIONS:
        raise RotationError(f"Unknown convention {name!r}: expected one of {', '.join(CONVENTIONS)}")
    return CONVENTIONS[name]
