"""The dialect of OpenUSD: .usda files and the Gf and UsdGeom APIs."""

from ...core.euler import create_extrinsic_sequence, create_extrinsic_xyz_sequence
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect

_ROTATION_OP = '"xformOp:(rotate|orient|transform)'


def _read_rotate_op(call: CallArguments) -> RotationCandidate:
    """Read a rotate op. Its value is (x, y, z), and its name specifies the extrinsic order."""
    axes = call.match["axes"]
    sequence = create_extrinsic_xyz_sequence(axes) if len(axes) == 3 else create_extrinsic_sequence(axes)
    return readers.create_euler_reader(sequence)(call)


USD = Dialect(
    name="USD",
    reference="https://openusd.org/release/api/usd_geom_page_front.html (Linear Algebra); UsdGeomXformOp",
    signatures=(
        r"\bGf[.A-Z]",
        "xformOp:",
        r"\bpxr\b",
        r"\bmatrix[34]d(\[\])? \w",
        r"\bquat[dfh](\[\])? [\w:]{1,60} =",
        r"\bAdd\w{1,12}Op\(",
    ),
    bracket_pattern=r"\( \([-\d][^()]{1,120}\), \([^\n]{1,400}\) \)",
    module_pattern="pxr|usdrt",
    quaternion_order="wxyz",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("XYZ"),
    unit="degrees",
    has_reversed_products=True,
    calls={
        r"Gf\.?Matrix[34][df]": readers.combine_overloads(readers.read_conversion, readers.read_matrix),
        r"Gf\.?Quat(?:[dfh]|ernion)": readers.combine_overloads(
            readers.read_conversion, readers.read_quaternion
        ),
        r"Gf\.?Rotation": readers.combine_overloads(readers.read_conversion, readers.read_axis_angle),
        r"AddRotate(?P<axes>[XYZ]{1,3})Op\.Set": _read_rotate_op,
        r"Add(?:Orient|Transform)Op\.Set": readers.read_conversion,
        "SetRotate": readers.combine_overloads(
            readers.read_conversion, readers.create_euler_call_reader(separate_angles=False)
        ),
    },
    labels={
        r"xformOp:rotate(?P<axes>[XYZ]{1,3})(:\w{1,40})?(.\)\.Set)?": _read_rotate_op,
        r"xformOp:orient(:\w{1,40})?|\bquat[dfh](\[\])? [\w:]{1,60}": readers.read_quaternion,
    },
    line_formats={
        r"\[\(([^()]{5,120})\) ([-\d.e]{1,30})\]": readers.create_flat_axis_angle_reader(angle_index=3)
    },
    warnings={
        rf"{_ROTATION_OP}[^\]]{{1,400}}{_ROTATION_OP}|!invert!xformOp:(rotate|orient|transform)": (
            "The xformOpOrder combines or inverts rotations, but was ignored. Provide the matrix."
        )
    },
    wrapper_pattern="GetQuat|Set",
    directions={"XAxis": (1, 0, 0), "YAxis": (0, 1, 0), "ZAxis": (0, 0, 1)},
)
