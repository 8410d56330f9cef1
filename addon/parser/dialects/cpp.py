"""The dialects of Eigen, glm and GLSL."""

import numpy as np

from ...core.euler import create_extrinsic_xyz_sequence, create_intrinsic_sequence
from ..arithmetic import Number
from ..candidates import RotationCandidate
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError


def _read_euler_angles_output(call: CallArguments) -> RotationCandidate:
    indices = [call.get_string(value) for value in call.bind_parameters("a0", "a1", "a2")]
    axes = "".join({"0": "X", "1": "Y", "2": "Z"}.get(index, "?") for index in indices)
    return readers.interpret_euler(call, call.get_all_numbers(3), create_intrinsic_sequence(axes))


def _read_matrix_from_array(call: CallArguments) -> RotationCandidate:
    """Read a matrix that is constructed from a pointer, whose data is in column-major storage order."""
    if call.shape not in ((9,), (16,)):
        raise SignatureMismatchError
    _, array = call.arguments[0]
    if not isinstance(array, list) or not all(isinstance(entry, Number) for entry in array):
        raise SignatureMismatchError
    return readers.create_matrix_reader("columns")(call)


def _read_named_sequence(call: CallArguments) -> RotationCandidate:
    return readers.interpret_euler(call, call.get_all_numbers(), create_intrinsic_sequence(call.match[1]))


def _read_identity(call: CallArguments) -> RotationCandidate:
    if call.shape != (1,) or call.get_all_numbers(1)[0].value != 1:
        raise SignatureMismatchError
    return RotationCandidate(np.eye(3), "identity", numbers=tuple(call.get_all_numbers()))


def _read_rotate_call(call: CallArguments) -> RotationCandidate:
    if len(call.shape) != 3:
        return readers.read_angle_axis(call)
    initial, angle, axis = call.bind_parameters("m", "angle", "axis")
    increment = readers.interpret_axis_angle(call, axis, angle)
    if not isinstance(initial, RotationCandidate):
        return increment.with_warnings(
            "The initial matrix is unknown, so only the relative rotation was parsed."
        )
    return increment._replace(
        matrix=initial.matrix @ increment.matrix,
        numbers=initial.numbers + increment.numbers,
        call_nodes=initial.call_nodes,
    ).with_diagnostics(*initial.diagnostics)


EIGEN = Dialect(
    name="Eigen",
    reference="https://eigen.tuxfamily.org/dox/group__Geometry__Module.html",
    signatures=(
        r"\bEigen\b",
        r"\b(Quaternion|AngleAxis|Isometry3)[df]\b",
        r"(?<!Gf\.)\bMatrix[34][df] \w",
        r"\.coeffs\(\)",
    ),
    module_pattern="Eigen",
    quaternion_order="wxyz",
    matrix_order="rows",
    unit="radians",
    calls={
        # The order is wxyz for four scalar arguments, but xyzw for one vector argument.
        r"Quaternion[df]|Eigen\.Quaternion": readers.combine_overloads(
            readers.read_conversion, readers.create_quaternion_reader("xyzw", (4,)), readers.read_quaternion
        ),
        r"AngleAxis[df]|Eigen\.AngleAxis": readers.combine_overloads(
            readers.read_conversion, readers.read_angle_axis
        ),
    },
    shared_calls={
        "Quaternion": readers.create_quaternion_reader(shape=(1, 1, 1, 1)),
        "Matrix[34][df]": readers.combine_overloads(
            readers.read_conversion, _read_matrix_from_array, readers.read_matrix
        ),
    },
    output_calls={
        "coeffs": readers.create_quaternion_reader("xyzw"),
        "(?:canonicalE|e)ulerAngles": _read_euler_angles_output,
    },
    labels={r"\bQuaternion[df] \w{1,40} ?(?=[({])": readers.read_quaternion},
    warnings={
        r"\bMap<(const )?(Eigen::)?Matrix[34][df]": (
            "Eigen::Map reads its array by columns. If the numbers are that array, choose that form."
        )
    },
    wrapper_pattern="toRotationMatrix",
    directions={"UnitX": (1, 0, 0), "UnitY": (0, 1, 0), "UnitZ": (0, 0, 1)},
    rewrites={r"(?<=coeffs\(\))\.transpose\(\)|(?<=\d\))\.transpose\(\)(?= ?(<<|;))": " "},
)

GLM = Dialect(
    name="glm",
    reference="https://github.com/g-truc/glm/tree/master/glm: detail/type_quat.hpp, gtx/hpp",
    signatures=(r"\bglm\b", r"\bquat\([^,\n]{1,60}, \{", r"\bd?mat[34](x[34])?\("),
    hints=(r"\bd?quat\(",),
    module_pattern=r"(pyglm\.)?glm(\.\w+)*",
    quaternion_order="wxyz",
    matrix_order="columns",
    has_scale=True,
    euler_sequence=create_extrinsic_xyz_sequence("XYZ"),
    unit="radians",
    calls={
        "d?mat[34](?:x[34])?|make_mat[34]": readers.combine_overloads(
            readers.read_conversion, _read_identity, readers.read_matrix
        ),
        "angleAxis": readers.read_angle_axis,
        r"glm\.rotate": _read_rotate_call,
        "eulerAngle([XYZ]{1,3})": _read_named_sequence,
        "yawPitchRoll": readers.create_euler_reader(create_intrinsic_sequence("YXZ")),
    },
    shared_calls={
        "[df]?quat": readers.combine_overloads(
            readers.read_conversion, readers.read_ambiguous_quaternion, readers.read_euler
        )
    },
    labels={r"\bd?quat \w{1,40}": readers.read_quaternion},
    wrapper_pattern="mat[34]_cast|quat_cast|toMat[34]|toQuat|to_string",
)
