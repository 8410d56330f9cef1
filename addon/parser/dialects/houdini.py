"""The dialect of Houdini: the `hou` module and VEX."""

from ...core.euler import ORDERS, create_extrinsic_xyz_sequence
from . import readers
from .base import Dialect

HOUDINI = Dialect(
    name="Houdini",
    reference="https://www.sidefx.com/docs/houdini/hom/hou/Matrix4.html; hou.Quaternion; hou.hmath",
    signatures=(
        r"\bhou\.|\.parmTuple\(",
        r"[34p]?@(orient|transform|xform)\b",
        r"\b(matrix3|vector4) \w{1,40} =",
        r"\bmatrix \w{1,40} = (set\(|\{)",
    ),
    module_pattern=r"hou|(hou\.)?hmath",
    convention="y_up",
    quaternion_order="xyzw",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("XYZ"),
    order_pattern=r"""rOrd['"]\)\.set\(['"]?([^'")]{1,40})""",
    numbered_orders=ORDERS,
    unit="degrees",
    has_reversed_products=True,
    calls={
        r"hou\.Matrix[34]": readers.read_matrix,
        r"hou\.Quaternion": readers.combine_overloads(
            readers.read_conversion, readers.read_angle_axis, readers.read_quaternion
        ),
        "buildRotate": readers.create_euler_call_reader(),
        "eulertoquaternion": readers.create_euler_call_reader("radians"),
        "buildRotateAboutAxis": readers.read_axis_angle,
    },
    wrapper_pattern="set",
    shared_calls={"quaternion": readers.create_axis_angle_reader("angle", "radians")},
    labels={
        r"<hou\.Quaternion|@orient|\bvector4 \w{1,40}": readers.read_quaternion,
        r"""parmTuple\(['"]r['"]\)\.set""": readers.create_euler_property_reader(),
    },
)
