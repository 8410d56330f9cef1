"""The dialect of Unity: C#, scene files and the Inspector's clipboard format."""

from dataclasses import replace

from ...core.euler import create_extrinsic_xyz_sequence
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError


def _read_rotate_call(call: CallArguments) -> RotationCandidate:
    """Read `transform.Rotate`. The Space argument is ignored, since it has no effect at the identity."""
    arguments = [
        (key, value) for key, value in call.arguments if call.get_string(value) not in ("World", "Self")
    ]
    reader = readers.combine_overloads(readers.read_axis_angle, readers.read_euler)
    return reader(replace(call, arguments=arguments))


def _read_copied_vector(call: CallArguments) -> RotationCandidate:
    """Read the output of the Inspector's Copy Rotation, which is a text with only one Vector3."""
    if not call.context.find_setting(r"\A[^,]*,[^,]*,[^,]*\Z"):
        raise SignatureMismatchError
    return readers.read_euler(call)


def _read_inspector_angles(call: CallArguments) -> RotationCandidate:
    """Read three numbers after "rotation" as degrees. Warn if they could be part of a quaternion."""
    candidate = readers.read_euler(call)
    if 0 < max(abs(number.value) for number in candidate.numbers) <= 1:
        return candidate.with_warnings(
            "The numbers were parsed as Euler angles in degrees. If they are part of a quaternion, add w."
        )
    return candidate


def _read_euler_hint(call: CallArguments) -> RotationCandidate:
    """Read `m_LocalEulerAnglesHint`, which can be stale, only if `m_LocalRotation` is absent."""
    if call.context.find_setting("m_LocalRotation"):
        raise SignatureMismatchError
    return readers.read_euler(call)


UNITY = Dialect(
    name="Unity",
    reference="https://docs.unity3d.com/ScriptReference/Quaternion.html; UnityCsReference ClipboardParser.cs",
    signatures=(
        "Unity",
        "m_Local(Rotation|Euler)",
        r"[Qq]uaternion\.(Euler|AngleAxis)",
        r"transform\.eulerAngles|localEulerAngles|eulerAngles ?= ?new ",
        "localRotation",
        r"\bnew Quaternion\([^()]{0,120}\df\b",
        r"\bMatrix4x4\b(?!\W{0,9}M11)",  # Excludes System.Numerics.Matrix4x4.
    ),
    hints=(
        r"\beulerAngles(?![:\w] ?(simd_|SIMD|float|SCN)|\()",
        r"\bQuaternion\([-+\d.eE]{1,30}(,[-+\d.eE]{1,30}){3}\)",
        r"\b[Qq]uaternion\((?:[-+\d.eE]{1,30}, ?){0,3}-?[\d.]{1,30}f\b",
    ),
    module_pattern=r"UnityEngine|Unity\.Mathematics",
    convention="unity",
    owns_convention=True,
    quaternion_order="xyzw",
    matrix_order="rows",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("ZXY"),
    unit="degrees",
    calls={
        r"Quaternion\.Euler": readers.read_euler,
        r"quaternion\.Euler(?:ZXY)?": readers.create_euler_reader(unit="radians"),  # Unity.Mathematics
        r"Quaternion\.AngleAxis": readers.read_angle_axis,
        r"transform\.Rotate": _read_rotate_call,
        "new Quaternion": readers.read_quaternion,
        "new Matrix4x4": readers.create_matrix_reader("columns"),
        r"Matrix4x4\.Rotate": readers.read_conversion,
        r"Matrix4x4\.TRS": readers.create_argument_reader(1, argument_count=3),
    },
    shared_calls={"[Qq]uat(?:ernion)?": readers.read_quaternion},
    labels={
        "m_LocalEulerAnglesHint": _read_euler_hint,
        r"\b(localE|e)ulerAngles": readers.read_euler,
        r"\b(localR|[rR])otation": readers.combine_overloads(readers.read_quaternion, _read_inspector_angles),
        r"\A\s{0,9}(new )?Vector3": _read_copied_vector,
    },
    # Remove the fields between the components of a prefab override.
    rewrites={
        r"- target: \{[^}]{1,200}\}|objectReference: \{fileID: 0\}|(?<=\.[wxyz])\n {1,12}value(?=:)": " "
    },
    line_formats={r"\(([-\d., ]{13,80})\)\s{1,4}UnityEngine\.Debug:Log": readers.read_quaternion},
    directions={
        **{"Vector3.right": (1, 0, 0), "Vector3.up": (0, 1, 0), "Vector3.forward": (0, 0, 1)},
        **{"Vector3.left": (-1, 0, 0), "Vector3.down": (0, -1, 0), "Vector3.back": (0, 0, -1)},
    },
    inspector_template="Quaternion({quaternion})",
)
