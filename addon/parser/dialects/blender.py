"""The dialect of Blender: mathutils, object properties and operators."""

import numpy as np

from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ...core.euler import create_extrinsic_sequence, create_extrinsic_xyz_sequence
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError, UnknownValue

_AXIS_VECTORS = dict(zip(("X", "Y", "Z", "-X", "-Y", "-Z"), (*np.eye(3), *-np.eye(3)), strict=True))
_AXIS_CONVERSION_DEFAULTS = {"from_forward": "Y", "from_up": "Z", "to_forward": "Y", "to_up": "Z"}
_ADD_OPERATORS = (
    r"bpy\.ops\.(?:\w+\.primitive_\w+_add|object\.(?:add|(?:empty|camera|light|lamp|text|armature|metaball"
    r"|speaker|lightprobe|gpencil|grease_pencil|volume|effector|collection_instance)_add))\b"
)
_CLEAR_OPERATORS = r"bpy\.ops\.object\.(?:rotation_clear|transform_apply(?!\([^)]{0,200}rotation ?= ?False))"
# Rewritten as an assignment, because later statements modify the rotation of the new object.
_ADD_WITH_ROTATION = (
    rf"({_ADD_OPERATORS}\([^\n]{{0,300}}?)\brotation=(\((?:[^()\n]|\([^()\n]*\)){{5,200}}\))([^\n]*)"
    r"(?=(?s:.{0,2000}?)(bpy\.context\.(?:active_)?object\.rotation_euler)[.\[])"
)


def _read_matrix_rotation(call: CallArguments) -> RotationCandidate:
    angle, _, axis = call.bind_parameters("angle", "size", "axis")
    if isinstance(axis, str):
        return readers.interpret_euler(call, call.get_numbers(angle, 1), create_extrinsic_sequence(axis))
    return readers.interpret_axis_angle(call, axis, angle)


def _read_exponential_map(call: CallArguments) -> RotationCandidate:
    if call.shape != (3,):
        raise SignatureMismatchError
    return readers.read_rotation_vector(call)


def _build_basis(axes: dict[str, str], prefix: str) -> Array:
    """Return the matrix whose columns are the right, forward and up vectors.

    `axes` contains the arguments of `axis_conversion`, and `prefix`, "from" or "to", selects the pair to use.
    """
    forward, up = axes[f"{prefix}_forward"], axes[f"{prefix}_up"]
    if forward[-1] == up[-1]:
        raise RotationError(
            f"axis_conversion: {prefix}_forward={forward!r} and {prefix}_up={up!r} must be different axes"
        )
    vectors = _AXIS_VECTORS[forward], _AXIS_VECTORS[up]
    return np.column_stack([np.cross(*vectors), *vectors])


def _read_axis_conversion(call: CallArguments) -> RotationCandidate:
    """Evaluate a call of `bpy_extras.io_utils.axis_conversion`."""
    values = call.bind_parameters(**_AXIS_CONVERSION_DEFAULTS)
    axes = {}
    for parameter, value in zip(_AXIS_CONVERSION_DEFAULTS, values, strict=True):
        if isinstance(value, UnknownValue):
            raise RotationError(f'axis_conversion: {parameter} is "{value.name}", which is undefined')
        if not isinstance(value, str) or value not in _AXIS_VECTORS:
            actual = repr(value) if isinstance(value, str) else "a value that is not a string"
            raise RotationError(
                f"axis_conversion: {parameter} must be one of {', '.join(_AXIS_VECTORS)}, got {actual}"
            )
        axes[parameter] = value
    return RotationCandidate(
        _build_basis(axes, "to") @ _build_basis(axes, "from").T + 0.0,
        "axis conversion",
        display_lines=tuple(
            f"{prefix.title()} forward {axes[f'{prefix}_forward']}, up {axes[f'{prefix}_up']}"
            for prefix in ("from", "to")
        ),
    )


def _reject_rotate_operator(call: CallArguments) -> RotationCandidate:
    raise RotationError(
        "transform.rotate is a relative rotation, and specifies no orientation. "
        "Provide the resulting rotation_euler"
    )


BLENDER = Dialect(
    name="Blender",
    reference="https://docs.blender.org/api/current/mathutils.html",
    signatures=(
        "<(Matrix|Quaternion|Euler) [(34]",
        r"\b(Quaternion|Euler|Vector)\(\(",
        r"\bMatrix\(\(\s{0,20}\(",
        r"\bMatrix\.Rotation",
        r"\bmathutils\b",
        r"\bbpy\.",
        r"\baxis_conversion\(",
        r"\brotation_(euler|quaternion|axis_angle)\b",
        r"\bmatrix_(world|local|basis)\b",
    ),
    convention="blender",
    quaternion_order="wxyz",
    matrix_order="rows",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("XYZ"),
    order_pattern=r"""(?:rotation_mode|order)['"]? ?[=:] ?['"]([XYZ]{3})""",
    unit="radians",
    calls={
        "Euler": readers.create_euler_call_reader(separate_angles=False),
        r"Matrix\.Rotation": _read_matrix_rotation,
        r"Matrix\.Translation": lambda call: RotationCandidate(np.eye(3), "translation", "translation"),
        "axis_conversion": _read_axis_conversion,
        r"ops\.transform\.rotate": _reject_rotate_operator,
    },
    shared_calls={
        "Quaternion": readers.combine_overloads(
            readers.create_quaternion_reader(shape=(4,)), readers.read_axis_angle, _read_exponential_map
        )
    },
    labels={
        r"rotation_euler|<Euler \(x|[(,] ?rotation(?==)": readers.create_euler_property_reader(),
        "rotation_quaternion": readers.read_quaternion,
        "rotation_axis_angle": readers.create_flat_axis_angle_reader(angle_index=0),
        r"\(Vector(?=\(\()": readers.create_flat_axis_angle_reader(angle_index=3),
    },
    module_pattern=r"mathutils|bpy|(bpy_extras\.)?io_utils",
    rewrites={
        r"(?<=\w)\[:\]": " ",
        r"(?<=rotation_euler)\[-1\]": "[2]",
        _ADD_WITH_ROTATION: r"\1\3\n\4 = \2",
        # The evaluator only reads calls that have arguments.
        r"\baxis_conversion\( *\)": "axis_conversion('Y')",
    },
    resets={r"(bpy\.context|context|C)\.(active_)?object\.rotation": f"{_ADD_OPERATORS}|{_CLEAR_OPERATORS}"},
    command_pattern=_CLEAR_OPERATORS,
    wrapper_pattern=r"to_(matrix|quaternion|euler|3x3|4x4)",
)
