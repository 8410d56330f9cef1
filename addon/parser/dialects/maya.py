"""The dialect of Maya: MEL and Python commands, ASCII scene files and the OpenMaya API."""

from ...core.euler import create_extrinsic_xyz_sequence
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError

_ORDER_PATTERN = (
    r"""(?:\.(?:ro|rotateOrder)(?:['"]\)?,? ?|\.set\(| ?= ?| +(?=\d))"""
    r"""|-(?:roo|rotateOrder) ['"]?(?=[xyz]{3})|\b(?:roo|rotateOrder) ?= ?['"])"""
    r"([xyz]{3}\b|(?:[^\s;,)][^\n;,)#]{0,40})?[^\s;,)#])"
)
_RADIANS_SETTING = r"""(?:\d|-a(?:ngle)? ['"]?|\ba(?:ngle)? ?= ?['"])(rad)(?:ian)?\b"""
_ROTATE_ATTRIBUTE = r"""\.(r|rotate)(['"]\)?( -type "double3"|,)?| = | -type "?double3"?|\.set(?=\())"""
_ROTATION_QUERY = r"(?:-q[^\n]{0,80}-(?:ro|rotation)\b|getAttr[^\n]{1,80}\.r(?:otate)?\b)[^\n]{0,80}"


def _read_rotate_attribute(call: CallArguments) -> RotationCandidate:
    return readers.create_euler_property_reader(
        "radians" if call.context.find_setting(_RADIANS_SETTING) else "degrees"
    )(call)


def _read_euler_output(call: CallArguments) -> RotationCandidate:
    return readers.interpret_ordered_euler(call, call.get_all_numbers(3), call.match[0][:-1], "radians")


def _read_xform_output(call: CallArguments) -> RotationCandidate:
    if len(call.output) == 3 and call.keywords.isdisjoint({"ro", "rotation"}):
        raise SignatureMismatchError
    return readers.combine_overloads(readers.read_matrix, _read_rotate_attribute)(call)


MAYA = Dialect(
    name="Maya",
    reference="https://help.autodesk.com/view/MAYAUL/2025/ENU/: the xform command, MMatrix, MEulerRotation",
    signatures=(
        r"\b(cmds|mc|pm)\.\w",
        r"\bxform -",
        r"\b[sg]etAttr[ (]",
        r"\bM(Matrix|Quaternion|EulerRotation)\b",
        "(//|#) Result:",
        r"\bmaya\b",
        r"\bdt\.Matrix|\bmatrix \$\w",
        r"(?m:^ {0,8}rotate( -[a-z]{1,20} |( -?[\d.]{1,20}){3}))",
    ),
    bracket_pattern=r"\A\s*\(\(\([-\d]",
    convention="y_up",
    quaternion_order="xyzw",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("XYZ"),
    module_pattern=r"(maya\.(api\.)?)?(OpenMaya|om|om2|OM|cmds|mc)|pm|pymel(\.core)?",
    order_pattern=_ORDER_PATTERN,
    numbered_orders=("xyz", "yzx", "zxy", "xzy", "yxz", "zyx"),
    unit="degrees",
    has_reversed_products=True,
    calls={
        r"MMatrix|dt\.Matrix": readers.read_matrix,
        r"MQuaternion|dt\.Quaternion": readers.combine_overloads(
            readers.create_axis_angle_reader("angle", "radians"), readers.read_quaternion
        ),
        "MEulerRotation": readers.create_euler_call_reader("radians"),
    },
    output_calls={"xform": _read_xform_output},
    labels={
        r"\b(m|matrix)(?= ?=)": readers.read_matrix,
        r'-type "matrix"|matrix \$[\w\[\]]{1,40} {0,3}= ?<<': readers.read_matrix,
        _ROTATE_ATTRIBUTE: _read_rotate_attribute,
        r"-(ro|rotation)\b|\b(ro|rotation)(?= ?=)|\brotate( +-\w{1,20}){0,8}": _read_rotate_attribute,
    },
    line_formats={
        r"\(([-+\d.e, ]{5,120}), k[XYZ]{3}\)": _read_euler_output,
        _ROTATION_QUERY + r"\n([^\nA-Za-df-z]{5,160})": _read_rotate_attribute,
    },
    wrapper_pattern="asMatrix|asQuaternion",
    command_pattern=(
        r"\b(?:makeIdentity(?![^\n;]{0,200}\br(?:otate)?[ =]{1,3}(?:0|[fF]alse))|FreezeTransformations)\b"
        r"|(?m:^rotate [-$])|\b(?:cmds|mc|pm)\.rotate\("
    ),
    warnings={
        r"""\.(jo|jointOrient|ra|rotateAxis)['"]""": (
            "Joint Orient and Rotate Axis were ignored. For the full rotation, provide the node's matrix."
        ),
        r"(?:-p(?:reserve)? (?:true|on|1)|\bp(?:reserve)? ?= ?True)\b[^\n]{0,80}\b(?:roo|rotateOrder)\b": (
            "The angles were parsed in the order that is set with the preserve flag. "
            "If the angles were set first, remove that line."
        ),
    },
    rewrites={
        r"(//|#) Result:": " ",
        r"(?m)(?<=^rotate )((?:-\w{1,20} ){0,6})-p(?:ivot)?(?: [-\d.e]{1,30}\w{0,2}){3} ": r"\1",
        r"""(?<=setAttr)[ (] ?['"]?([\w|:]{0,80})\.r(?:otate)?([xyzXYZ])\b['"]?,? ?""": r" \1.rotate.\2 = ",
    },
)
