"""The dialect of ARKit, SceneKit and Apple's simd."""

import re
from dataclasses import replace

from ...core.euler import create_extrinsic_xyz_sequence
from ...core.representations import REPRESENTATIONS
from ..candidates import RotationCandidate, candidate_from_labeled_quaternion, candidate_from_quaternion
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError

_CAMERA_REPRESENTATION = REPRESENTATIONS["euler_zxy_radians"]
_NODE_REPRESENTATION = REPRESENTATIONS["euler_xyz_radians"]
_LABELED_AXIS_ANGLE = r"\.(?:simdR|r)otation ?= ?(?:SCNVector|simd_float|SIMD)4(\(x: [^\n;]{9,200})"


def _read_matrix(call: CallArguments) -> RotationCandidate:
    if call.keywords - {"rows", "columns"}:
        raise SignatureMismatchError
    order = "rows" if "rows" in call.keywords else "columns"
    reader = readers.combine_overloads(readers.read_conversion, readers.create_matrix_reader(order))
    return reader(replace(call, arguments=[("", value) for _, value in call.arguments]))


def _read_quaternion(call: CallArguments) -> RotationCandidate:
    if "angle" in call.keywords:
        return readers.read_angle_axis(call)
    if "vector" in call.keywords:
        return candidate_from_quaternion(call.get_numbers(call.bind_parameters("vector"), 4), "xyzw")
    if not call.keywords:
        return readers.read_conversion(call)
    names = ("real", "imag") if "real" in call.keywords else ("r", "ix", "iy", "iz")
    return candidate_from_labeled_quaternion(call.get_numbers(call.bind_parameters(*names), 4))


def _read_euler_angles(call: CallArguments) -> RotationCandidate:
    """Read `eulerAngles`, which has the extrinsic order ZXY in ARKit and XYZ in SceneKit.

    SceneKit's documentation says "first roll, then yaw, then pitch". Those rotations are intrinsic,
    according to the matrices in the tests of JSceneKit, a port of SceneKit.
    """
    angles = call.get_all_numbers(3)
    representation = call.context.representation
    is_scenekit = bool(re.search("SCN|[nN]ode", call.context.text))
    is_arkit = bool(re.search(r"AR[A-Z]|frame\.camera", call.context.text))
    if representation and representation in (
        _CAMERA_REPRESENTATION,
        _NODE_REPRESENTATION,
        REPRESENTATIONS["euler_zyx_radians"],
    ):
        sequence = representation.euler_sequence
    elif is_scenekit and not is_arkit:
        sequence = _NODE_REPRESENTATION.euler_sequence
    else:
        sequence = _CAMERA_REPRESENTATION.euler_sequence
    candidate = readers.interpret_euler(call, angles, sequence)
    if representation or is_scenekit != is_arkit or candidate.is_single_axis:
        return candidate
    return candidate._replace(alternatives=(_CAMERA_REPRESENTATION, _NODE_REPRESENTATION)).with_warnings(
        "The angles were parsed in the order ZXY, as for an ARKit camera. "
        "For a SceneKit node, choose the form Euler XYZ."
    )


ARKIT = Dialect(
    name="ARKit",
    reference="https://developer.apple.com/documentation: simd_float4x4, simd_quatf, ARCamera.eulerAngles",
    signatures=(
        r"\bsimd_",
        r"\bSIMD[34]\b",
        r"\bfloat[34]\(",
        r"\bfloat[34]x[34]\((columns|rows|\[)",
        r"\bSCN[A-Z]",
        r"(\b(CGFloat|Float|Double)|(?<![\w)\]]))\.pi\b",
        r"\bAR(Kit|Camera|Anchor|Frame)\b",
    ),
    hints=(r"\.(simdE|e)ulerAngles(?!\()",),
    module_pattern="simd|SceneKit",
    convention="y_up",
    quaternion_order="xyzw",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("ZXY"),
    unit="radians",
    calls={
        "(?:simd_|matrix_)(?:float|double)[34]x[34]": _read_matrix,
        "simd_quat[fd]": _read_quaternion,
        "SCNQuaternion|simd_quaternion": readers.combine_overloads(
            readers.read_angle_axis, readers.read_quaternion
        ),
        "SCNMatrix4MakeRotation": readers.create_flat_axis_angle_reader(angle_index=0),
    },
    shared_calls={"float[34]x[34]": _read_matrix},
    labels={
        r"\b(simdE|e)ulerAngles": _read_euler_angles,
        r"\.(simdR|r)otation": readers.create_flat_axis_angle_reader(angle_index=3),
    },
    line_formats={_LABELED_AXIS_ANGLE: readers.create_flat_axis_angle_reader(angle_index=3)},
    wrapper_pattern="SCNMatrix4|Optional",
)
