"""The dialect of ROS messages and tools, URDF and SDF."""

import re

from ...core.euler import ROLL_PITCH_YAW, EulerSequence, create_extrinsic_sequence, create_intrinsic_sequence
from ..candidates import RotationCandidate, candidate_from_quaternion
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError, UnknownValue

_XML_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_IDENTIFIER = r"[A-Za-z_][\w/-]{0,80}"
_FRAME_ID = r"[A-Za-z_/$][\w/${}.-]{0,80}"
_FRAME_ARGUMENTS = (
    rf"""{_FRAME_ID}(?:\s{{1,40}}{_FRAME_ID})?(?: {{1,9}}[\d.]{{1,9}})? {{0,9}}(?=["'`\n&;#]|--|__|\Z)"""
)


def _parse_axes(axes: str) -> EulerSequence:
    """Parse an `axes` string such as "sxyz". The prefix is "s" for extrinsic or "r" for intrinsic."""
    if axes.startswith("r"):
        return create_intrinsic_sequence(axes[1:])
    return create_extrinsic_sequence(axes[1:])


def _read_transformations_call(call: CallArguments) -> RotationCandidate:
    names = ("starred",) if call.shape[0] == 3 else ("ai", "aj", "ak")
    *values, axes = call.bind_parameters(*names, axes="sxyz")
    return readers.interpret_euler(call, call.get_numbers(values, 3), _parse_axes(call.get_string(axes)))


def _read_euler_output(call: CallArguments) -> RotationCandidate:
    _, axes = call.bind_parameters("rotation", axes="sxyz")
    return readers.interpret_euler(call, call.get_all_numbers(3), _parse_axes(call.get_string(axes)))


def _read_sdf_pose(call: CallArguments) -> RotationCandidate:
    counts = (7,) if "quat" in call.match[0] else (6, 7)
    values = call.get_all_numbers(*counts)[3:]
    if len(values) == 4:
        return candidate_from_quaternion(values, "xyzw")
    attribute = re.search(r"""degrees ?= ?['"] ?([^'"]*?) ?['"]""", call.match[0])
    attribute_value = attribute[1].lower() if attribute else "false"
    is_degrees = call.get_boolean(_XML_BOOLEANS.get(attribute_value, UnknownValue(attribute_value)))
    return readers.interpret_euler(call, values, unit="degrees" if is_degrees else "radians")


def _read_static_transform(call: CallArguments) -> RotationCandidate:
    if "static_transform_publisher" not in call.context.text:
        raise SignatureMismatchError
    values = call.get_all_numbers(6, 7)[3:]
    if len(values) == 4:
        return candidate_from_quaternion(values, "xyzw")
    return readers.interpret_euler(call, values, create_intrinsic_sequence("ZYX"))


ROS = Dialect(
    name="ROS",
    reference=(
        "https://www.ros.org/reps/rep-0103.html; https://wiki.ros.org/urdf/XML/joint; "
        "http://sdformat.org/spec"
    ),
    signatures=(
        "in Quaternion",
        "in RPY",
        "geometry_msgs",
        "frame[-_]id",
        "static_transform_publisher",
        r"""['"]--(roll|pitch|yaw)['"]""",
        r"""\brpy ?= ?["']""",
        r"orientation:\s{1,20}x:",
        r"\btf2?(::|\.|_)",
        "setRPY|\\btft\\.",
    ),
    hints=("quaternion_matrix|euler_from_quaternion",),
    module_pattern=(
        r"(t3d|transforms3d)(\.euler)?|((tf|tf_conversions|trimesh)\.|tf_)?transformations|tft|tf2?|(Py)?KDL"
        r"|geometry_msgs(\.msg)?"
    ),
    convention="blender",
    quaternion_order="xyzw",
    matrix_order="rows",
    euler_sequence=ROLL_PITCH_YAW,
    unit="radians",
    roll_pitch_yaw=ROLL_PITCH_YAW,
    calls={
        r"setRPY|createQuaternion(?:Msg)?From(?:RPY|RollPitchYaw)|Rotation\.RPY": readers.read_euler,
        "setEulerYPR|setEulerZYX": readers.create_euler_reader(create_intrinsic_sequence("ZYX")),
        "setEuler": readers.create_euler_reader(create_intrinsic_sequence("YXZ")),
        "createQuaternion(?:Msg)?FromYaw": readers.create_euler_reader(create_extrinsic_sequence("Z")),
        "quaternion_from_euler|euler_matrix|euler2mat|euler2quat": _read_transformations_call,
    },
    shared_calls={
        "Quaternion": readers.combine_overloads(readers.read_axis_angle, readers.read_quaternion),
        "quaternion_matrix|euler_from_quaternion": readers.read_ambiguous_quaternion,
        "setRotation": readers.read_axis_angle,
        "Matrix3x3": readers.combine_overloads(readers.read_conversion, readers.read_matrix),
    },
    output_calls={
        "quaternion_from_euler|quaternion_from_matrix": readers.read_quaternion,
        "euler_from_(?:quaternion|matrix)": _read_euler_output,
    },
    labels={
        r"in RPY \(degrees?\)": readers.create_euler_reader(unit="degrees"),
        r"\brpy(?= ?= ?[\"'])|in RPY( \(radians?\))?": readers.read_euler,
        r"in Quaternion( \(xyzw\))?": readers.read_quaternion,
    },
    line_formats={
        r"<pose\b[^<>]{0,200}>([^<>]{11,400})</pose>": _read_sdf_pose,
        r"""arguments ?= ?\[((?:\s{0,40}(?:["'][^"'\n]{1,40}["']|str\(.{1,40}?\)),){6,7}?)"""
        r"""\s{0,40}["'][A-Za-z/][\w/]{0,80}["']""": _read_static_transform,
        r"""(?:static_transform_publisher|\bargs ?= ?["'])\s{0,40}((?:[^\s"'=]{1,60}\s{1,40}){6,7}?)"""
        + _FRAME_ARGUMENTS: _read_static_transform,
    },
    rewrites={
        r"\$\((?:arg|var) (\w{1,60})\)": r"${\1}",
        r"\$\(eval ([^()\n]{1,60})\)": r"${\1}",
        r"""<xacro:property name="(\w{1,60})" +value="([^"\s]{1,60})" */>""": r"\1 = \2;",
        # Strip the leading "/" from a frame ID.
        rf"""(?<=[\d)}}] )/(?={_IDENTIFIER} +/?{_IDENTIFIER}[ \d]{{0,9}}(?:["'\n]|\Z))""": "",
    },
    wrapper_pattern="toMsg",
)
