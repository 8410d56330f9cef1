"""The dialect of Godot: GDScript, C#, scene files and printed output."""

from ...core.euler import ORDERS, create_intrinsic_xyz_sequence
from ..candidates import RotationCandidate, candidate_from_matrix, split_into_rows
from . import readers
from .base import CallArguments, Dialect

# The order applies only if it is set before the angles. Setting it later preserves the rotation.
_ORDER_PATTERN = (
    r"(?:(?:rotation_order|RotationOrder) ?= ?|(?:set_rotation_order|SetRotationOrder)\()([^\s;#,()]{1,40})"
    r"(?=(?s:.{0,2000}?)(?:[rR]otation(?:_degrees|Degrees)?)\b)"
)
_DEGREES_PROPERTY = r"\b(global_|set_)?rotation_degrees|\b(Global|Set)?RotationDegrees"
_VECTOR = r"\(([^:\n]{5,160})\)"
_NUMBER = r"-?[\d.]{1,30}(?:e[-+]?\d{1,3})?"
_GODOT_3_TRANSFORM = (
    rf"(?<![\d.,] )(?<![-\d.])((?:{_NUMBER}, ){{8}}{_NUMBER}) - (?=(?:{_NUMBER}, ){{2}}{_NUMBER})"
)


def _read_basis(call: CallArguments) -> RotationCandidate:
    """Read a basis from three column vectors, or from row-major scalars. A trailing origin is ignored."""
    rows = split_into_rows(call.get_all_numbers(9, 12)[:9])
    return candidate_from_matrix(rows, is_column_major=call.shape[0] == 3, allow_scale=True)


GODOT = Dialect(
    name="Godot",
    reference=(
        "https://docs.godotengine.org/en/stable/classes/class_basis.html; core/variant/variant_parser.cpp"
    ),
    signatures=(
        r"\bBasis[(.]",
        r"\bTransform3D\(",
        r"\bTransform\(( ?-?\d.{1,200}(, [^,]{1,30}){9}| ?Vector3)",
        r"\[(gd_scene|node name)",
        r"rotation_degrees|RotationDegrees|rotation_order = \d|\bEulerOrder\.|\bEULER_ORDER_",
        r"\bdeg_to_rad\(",
        r"\bVector3\.[A-Z]{2}",
        r"bones/\d",
        r"\bQuat\( ",
    ),
    hints=(r"\b(rotation = Vector3|quaternion = Quaternion)\(", r"\brotation\.[xyz] ?= ?-? ?(deg2rad|PI\b)"),
    convention="y_up",
    quaternion_order="xyzw",
    has_scale=True,
    euler_sequence=create_intrinsic_xyz_sequence("YXZ"),
    module_pattern="Godot",
    order_pattern=_ORDER_PATTERN,
    create_sequence=create_intrinsic_xyz_sequence,
    numbered_orders=ORDERS,
    unit="radians",
    calls={
        r"(?:Basis|Quaternion)\.(?:from_euler|FromEuler)": readers.create_euler_call_reader(),
        "Basis|Transform3D": readers.combine_overloads(
            readers.create_argument_reader(0), readers.read_axis_angle, _read_basis
        ),
        r"(?:Basis|Transform3D)(?:\.IDENTITY)?\.rotated|rotate_object_local": readers.read_axis_angle,
    },
    shared_calls={
        "Transform": readers.combine_overloads(readers.create_argument_reader(0), _read_basis),
        "Quat(?:ernion)?": readers.combine_overloads(
            readers.read_conversion, readers.read_axis_angle, readers.read_quaternion
        ),
        "rotate_([xyz])": readers.read_elementary_rotation,
    },
    labels={
        _DEGREES_PROPERTY: readers.create_euler_property_reader("degrees"),
        r"\b(global_)?rotation|\bRotation": readers.create_euler_property_reader(),
    },
    line_formats={
        rf"\[X: {_VECTOR}, Y: {_VECTOR}, Z: {_VECTOR}": readers.create_matrix_reader("columns"),
        r"\[([^;\[]{17,400})\] Origin:": readers.create_matrix_reader("rows"),
    },
    rewrites={_GODOT_3_TRANSFORM: r"[\1] Origin: "},
    directions={
        **{"Vector3.RIGHT": (1, 0, 0), "Vector3.UP": (0, 1, 0), "Vector3.BACK": (0, 0, 1)},
        **{"Vector3.LEFT": (-1, 0, 0), "Vector3.DOWN": (0, -1, 0), "Vector3.FORWARD": (0, 0, -1)},
    },
)
