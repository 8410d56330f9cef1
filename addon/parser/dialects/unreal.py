"""The dialect of Unreal Engine: C++, Python and the editor's clipboard format."""

from dataclasses import replace

from ...core.euler import ROTATOR_PITCH_FIRST, ROTATOR_ROLL_FIRST
from ..arithmetic import Number
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect

# Both component orders have the same display name.
_PITCH_YAW_ROLL = replace(ROTATOR_PITCH_FIRST, name=ROTATOR_ROLL_FIRST.name)
_NUMBER = r"[-+]?[\d.]{1,30}(?:[eE][-+]?\d{1,3})?"
_OPTIONAL_W = rf"(?:W={_NUMBER},?)?"
_PLANES = (
    ",".join(rf"{axis}Plane=\({_OPTIONAL_W}(X=[^()W]{{9,120}}){_OPTIONAL_W}\)" for axis in "XYZ")
    + r"(?:,WPlane=\([^()]{1,160}\))?"
)
_VECTOR = rf"{_NUMBER}, ?{_NUMBER}, ?{_NUMBER}"


def _read_rotator(call: CallArguments) -> RotationCandidate:
    """Read a rotator constructor: (pitch, yaw, roll) in C++, but (roll, pitch, yaw) in Python."""
    is_python = call.name == "Rotator"
    if len(call.shape) != 3 and not (call.keywords or is_python):
        return readers.read_conversion(call)
    names = ("roll", "pitch", "yaw") if is_python else ("pitch", "yaw", "roll")
    angles = call.get_numbers(call.bind_parameters(**dict.fromkeys(names, Number(0))), 3)
    return readers.interpret_euler(call, angles, ROTATOR_ROLL_FIRST if is_python else _PITCH_YAW_ROLL)


UNREAL = Dialect(
    name="Unreal",
    reference="Engine/Source/Runtime/Core: UnrealMath.cpp, Transform.cpp, Matrix.h; Python's unreal.Rotator",
    signatures=(
        r"Pitch[= ][^\n=:]{1,60}Yaw[= ][^\n=:]{1,60}Roll[= ]",
        r"(?<!\w)\((Pitch|Yaw|Roll)=[^\n=]{1,60}(,(Yaw|Roll)=[^\n=]{1,60})?\)",
        r"\bP=[^\n=]{1,60} Y=[^\n=]{1,60} R=",
        r"\bZ=[^\s,]{1,30}[ ,]W=(?![^\n=]{1,30}P=)",
        r"\bF(Rotator|Quat|Matrix|Transform)",
        r"\bunreal\.",
        "Unreal rotator",
        "Struct '(Rotator|Quat)",
        r"(\[(-?[\d.]{1,30} ){3}-?[\d.]{1,30}\] ){3}\[",
    ),
    hints=(r"Pitch[= ][^\n=]{1,60}Yaw[= ]",),
    module_pattern=r"unreal|UE(\.Math)?",
    convention="unreal",
    owns_convention=True,
    quaternion_order="xyzw",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=ROTATOR_ROLL_FIRST,
    unit="degrees",
    roll_pitch_yaw=ROTATOR_ROLL_FIRST,
    has_reversed_products=True,  # Applies to FTransform and FMatrix.
    calls={
        r"[FT]Rotator(?:3[df])?|unreal\.Rotator": _read_rotator,
        r"FQuat(?:4[df])?|unreal\.Quat": readers.combine_overloads(
            readers.read_conversion, readers.create_axis_angle_reader(unit="radians"), readers.read_quaternion
        ),
        "MakeFromEuler|MakeRotator": readers.read_euler,
        "FTransform": readers.create_argument_reader(0),
        "FMatrix": readers.read_matrix,
    },
    shared_calls={
        "Quat(?:ernion)?": readers.read_quaternion,
        "Rotator": readers.create_euler_reader(_PITCH_YAW_ROLL),
    },
    labels={r"\bFRotator \w{1,40}": readers.create_euler_reader(_PITCH_YAW_ROLL)},
    line_formats={
        rf"(?<![\d.]){_VECTOR}\|({_VECTOR})\|{_VECTOR}": readers.create_euler_reader(_PITCH_YAW_ROLL),
        _PLANES: readers.read_matrix,
    },
    wrapper_pattern="[Qq]uaternion|[Rr]otator|FPlane|FRotationMatrix",
    directions={"ForwardVector": (1, 0, 0), "RightVector": (0, 1, 0), "UpVector": (0, 0, 1)},
    inspector_template="(Pitch={y},Yaw={z},Roll={x})",
)
