"""The dialects of three.js, glTF and CSS."""

import re

from ...core.euler import create_intrinsic_xyz_sequence
from ...core.representations import SCALAR_FIRST, SCALAR_LAST
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect

_NODE_KEYS = "camera|children|extensions|extras|matrix|mesh|name|rotation|scale|skin|translation|weights"
_NON_GLTF_KEY = rf'"(?!(?:{_NODE_KEYS})")(\w{{1,60}})" ?:(?s:.*)'
_read_euler_call = readers.create_euler_call_reader(separate_angles=True)


def _read_euler_components(call: CallArguments) -> RotationCandidate:
    """Read separately assigned angles. Warn if the text could also be from Godot or Babylon.js."""
    candidate = readers.create_euler_property_reader()(call)
    text = call.context.text
    if (
        re.search(r";|Math\.|order|THREE|\.set\(", text) and "BABYLON" not in text
    ) or candidate.is_single_axis:
        return candidate
    return candidate.with_warnings(
        "The angles were parsed in the three.js order. For Godot or Babylon.js, choose Euler ZXY."
    )


def _build_array_pattern(key: str, count: int) -> str:
    """Return a pattern for the JSON member `key` with an array of `count` numbers."""
    number = r"\s{0,40}[-+\d.eE]{1,30}\s{0,40}"
    return rf'"{key}" ?: ?\[({number},){{{count - 1}}}{number}\]'


def _read_gltf_rotation(call: CallArguments) -> RotationCandidate:
    candidate = readers.read_quaternion(call)
    if call.context.representation is SCALAR_FIRST:
        return readers.create_quaternion_reader("wxyz")(call)
    if call.context.find_setting(r'"(nodes|asset)" ?:(?s:.*)') or not call.context.find_setting(
        _NON_GLTF_KEY
    ):
        return candidate
    return candidate._replace(alternatives=(SCALAR_FIRST, SCALAR_LAST)).with_warnings(
        "The quaternion was parsed with w last, as in glTF, but the object has non-glTF keys. "
        "If w is first, choose that form."
    )


THREE_JS = Dialect(
    name="three.js",
    reference="https://threejs.org/docs/#api/en/math/Euler, and its Matrix4 and Quaternion",
    signatures=(
        r"THREE\.",
        r"\bis(Quaternion|Euler|Matrix[34])\b",
        r"\b_order\b",
        r'\b_[xw]"?:',
        r'\belements"?( ?[:=]|\[)',
        "MathUtils",
        r"""\bEuler\([^()\[]{5,120}, ?['"][XYZ]{3}""",
        r"\b(rotation|quaternion)=\{\[",  # React Three Fiber.
        r"\bnew (Euler|Matrix[34])\(",
        r"\.(rotation|quaternion)\.(set|[xyz] ?=.{0,40}Math\.PI)",
    ),
    hints=(r"\bMath\.PI", r"\.(rotation|quaternion)\.[xyz] ?=", r"\.fromArray\("),
    convention="y_up",
    quaternion_order="xyzw",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_intrinsic_xyz_sequence("XYZ"),
    module_pattern=r"THREE|.*\bthree\b.*",
    # A `reorder` call after the angles preserves the rotation, so it is not matched.
    order_pattern=r"""(?:(?<!reorder\()|(?=(?s:.{0,2000}?)\.(?:set\(|[xyz] ?=)))['"]([XYZ]{3})['"]""",
    create_sequence=create_intrinsic_xyz_sequence,
    unit="radians",
    calls={
        r"(?:new |THREE\.)Euler|(?:rotation|[eE]uler)\.set": _read_euler_call,
        r"new Quaternion|THREE\.Quaternion|[qQ]uaternion\.set": readers.read_quaternion,
        "fromArray": readers.combine_overloads(readers.read_matrix, readers.read_quaternion),
        # The arguments are row-major, although the storage is column-major.
        r"(?:[mM]atrix\w{0,8}|m)\.set|new (?:THREE\.)?Matrix[34]": readers.create_matrix_reader("rows"),
        "setFromVector3": readers.create_euler_call_reader(),
        "makeBasis": readers.read_matrix,
        "makeRotation([XYZ])": readers.read_elementary_rotation,
        "makeRotationAxis|set(?:Rotation)?FromAxisAngle|rotateOn(?:World)?Axis": readers.read_axis_angle,
        r"(?:makeRotationFrom|set(?:Rotation)?From)(?:Euler|Quaternion|\w*Matrix)": readers.read_conversion,
    },
    shared_calls={"Euler": _read_euler_call, "rotate([XYZ])": readers.read_elementary_rotation},
    labels={
        r"\b_x|\brotation(?==\{)": readers.create_euler_property_reader(),
        r"\brotation(?= = \Z)": _read_euler_components,
        r"\bquaternion": readers.read_quaternion,
    },
    line_formats={
        r"""\[([-+\d.e,\s]{5,200}),\s{0,9}['"][XYZ]{3}['"]\s{0,9}\]""": readers.create_euler_property_reader()
    },
    rewrites={r"(?m)(?:(?<=: )|^)(?:Array)?\((?:9|16|4)\) (?=\[)": " "},
)

GLTF = Dialect(
    name="glTF",
    reference="https://registry.khronos.org/glTF/specs/2.0/glTF-2.0.html#transformations",
    signatures=(_build_array_pattern("rotation", 4), _build_array_pattern("matrix", 16)),
    convention="y_up",
    quaternion_order="xyzw",
    labels={'"rotation"': _read_gltf_rotation, '"matrix"': readers.create_matrix_reader("columns")},
)

CSS = Dialect(
    name="CSS",
    reference="https://www.w3.org/TR/css-transforms-2/#funcdef-matrix3d",
    signatures=(r"\bmatrix3d\(",),
    matrix_order="columns",
    has_scale=True,
    calls={"matrix3d": readers.read_matrix},
)
