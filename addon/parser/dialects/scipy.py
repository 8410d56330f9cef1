"""The dialects of SciPy, and of numpy with numpy-quaternion."""

import math
from dataclasses import replace

from ...core.diagnostics import RotationError
from ...core.euler import create_extrinsic_sequence, create_intrinsic_sequence
from ..candidates import RotationCandidate, candidate_from_quaternion, candidate_from_rotation_vector
from . import readers
from .base import CallArguments, Dialect, SignatureMismatchError, Value


def _interpret_sequence(call: CallArguments, seq: Value, angles: Value, degrees: Value) -> RotationCandidate:
    """Interpret SciPy's `seq`, `angles` and `degrees`. Lower case is extrinsic, upper case intrinsic."""
    axes = call.get_string(seq)
    if not (axes.islower() or axes.isupper()):
        raise RotationError(f"Expected seq to be all lower case or all upper case, got {axes!r}")
    create_sequence = create_intrinsic_sequence if axes.isupper() else create_extrinsic_sequence
    sequence = replace(create_sequence(axes), name=f"SciPy Euler angles {axes} in {{}}", tool="SciPy")
    return readers.interpret_euler(
        call, call.get_numbers(angles), sequence, "degrees" if call.get_boolean(degrees) else "radians"
    )


def _read_from_euler(call: CallArguments) -> RotationCandidate:
    if call.shape[0] and not call.keywords:
        raise SignatureMismatchError
    return _interpret_sequence(call, *call.bind_parameters("seq", "angles", degrees=False))


def _read_as_euler(call: CallArguments) -> RotationCandidate:
    sequence, degrees = call.bind_parameters("seq", degrees=False)
    return _interpret_sequence(call, sequence, call.output, degrees)


def _read_from_quat(call: CallArguments) -> RotationCandidate:
    values, scalar_first = call.bind_parameters("quat", scalar_first=False)
    return candidate_from_quaternion(
        call.get_numbers(values, 4), "wxyz" if call.get_boolean(scalar_first) else "xyzw"
    )


def _read_as_quat(call: CallArguments) -> RotationCandidate:
    _, scalar_first = call.bind_parameters(canonical=False, scalar_first=False)
    return candidate_from_quaternion(
        call.get_all_numbers(4), "wxyz" if call.get_boolean(scalar_first) else "xyzw"
    )


def _read_rotvec(call: CallArguments) -> RotationCandidate:
    *values, degrees = (
        call.bind_parameters(degrees=False) if call.output else call.bind_parameters("rotvec", degrees=False)
    )
    numbers = [number._replace(unit="") for number in call.get_numbers(values or call.output, 3)]
    return candidate_from_rotation_vector(numbers, "degrees" if call.get_boolean(degrees) else "radians")


def _read_mrp(call: CallArguments) -> RotationCandidate:
    numbers = call.get_all_numbers(3)
    length = math.hypot(*(number.value for number in numbers))
    factor = 4 * math.atan(length) / length if length else 0
    vector = [number._replace(value=number.value * factor) for number in numbers]
    return candidate_from_rotation_vector(vector, "radians").as_derived(
        "modified Rodrigues parameters", vector
    )


SCIPY = Dialect(
    name="SciPy",
    reference="https://docs.scipy.org/doc/scipy/reference/generated/scipy.spatial.transform.Rotation.html",
    signatures=(r"\bscipy\b", r"(R|Rot|Rotation)\.from_\w+\(", r"\.as_(quat|euler|rotvec|matrix|mrp)\("),
    module_pattern=r"((jax\.)?(scipy|sp)\.)?(spatial\.)?(transform\.)?(?i:r|rot|rotation|(sci|sp|sc)\w*r(ot\w*)?)",
    quaternion_order="xyzw",
    matrix_order="rows",
    unit="radians",
    calls={
        "from_euler": _read_from_euler,
        "from_quat": _read_from_quat,
        "from_rotvec": _read_rotvec,
        "from_mrp": _read_mrp,
        "from_matrix|from_dcm": readers.combine_overloads(readers.read_conversion, readers.read_matrix),
    },
    output_calls={
        "as_euler": _read_as_euler,
        "as_quat": _read_as_quat,
        "as_rotvec": _read_rotvec,
        "as_mrp": _read_mrp,
        "as_matrix|as_dcm": readers.read_matrix,
    },
)

NUMPY = Dialect(
    name="numpy",
    reference="https://numpy.org/doc/stable/reference/generated/numpy.array2string.html",
    signatures=(r"\b(np|numpy|torch)\b", r"\b(array|tensor)\(", r"\[\[ ?-?\d[\d.e+-]{0,30} {1,20}-?\d"),
    module_pattern="quaternion|numpy",
    matrix_order="rows",
    calls={"quaternion": readers.create_quaternion_reader("wxyz", (1, 1, 1, 1))},  # numpy-quaternion
)
