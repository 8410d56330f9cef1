"""End-to-end tests of `parse_rotation`."""

import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from parser.corpus import (
    AMBIGUOUS_INPUTS,
    INVALID_INPUTS,
    PRINT_FORMATS,
    PRINTED_TEXTS,
    RPY,
    TOOL_OUTPUTS,
    TOOL_SNIPPETS,
    TRANSLATED_POSE,
    UNITY_DEGREES,
    WARNING_FREE_INPUTS,
    M,
    R,
    W,
    X,
    Y,
    Z,
    format_rows,
)
from rotation_inspector import RotationError, parse_rotation
from rotation_inspector.core.conventions import CONVENTIONS
from rotation_inspector.parser.api import find_rotation
from support import assert_close, make_random_rotations, make_rotation
from support.orientation_table import TABLE

ROLL, PITCH, YAW = RPY


@pytest.mark.parametrize("name", PRINTED_TEXTS)
def test_parse_rotation_reads_printed_text(name):
    parsed = parse_rotation(PRINTED_TEXTS[name])
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.notes == []


@pytest.mark.parametrize("case", PRINT_FORMATS, ids=lambda case: case["name"])
def test_parse_rotation_reads_print_format(case):
    parsed = parse_rotation(case["text"])
    assert_close(parsed.matrix, case["matrix"], case["tolerance"])
    assert parsed.notes == []


EXPECTED_ERRORS = {
    "four unlabeled numbers": "Four unlabeled numbers are ambiguous",
    "three unlabeled numbers": "Three unlabeled numbers are ambiguous",
    "reflection": "determinant is negative",
    "missing entry": "Expected 3 numbers in row 2, got 2",
    "not a number": "Expected finite values .* in row 2, got nan",
    "all zeros": "no rotation can be recovered",
    "empty": "The text is empty",
    "prose": "No rotation found",
}


@pytest.mark.parametrize("case", INVALID_INPUTS, ids=lambda case: case["name"])
def test_parse_rotation_rejects_invalid_input(case):
    with pytest.raises(RotationError, match=EXPECTED_ERRORS[case["name"]]):
        parse_rotation(case["text"])


@pytest.mark.parametrize("case", TOOL_SNIPPETS, ids=lambda case: case["name"])
def test_parse_rotation_reads_tool_snippet(case):
    assert_close(parse_rotation(case["text"], convention=case["convention"]).matrix, case["matrix"], 5e-3)


AMBIGUOUS_CASES = {case["name"]: case for case in AMBIGUOUS_INPUTS}
CORRECT_BY_DEFAULT = {  # The expected warning, if any.
    "three.js rotation.set": None,
    "nuScenes box, w first": None,
    "Godot order in C#": None,
    "ARKit eulerAngles, in radians": "For a SceneKit node",
    "COLMAP row": "world-to-camera",
    "Info log, Apply between two components": "transform_apply",
}
RESOLVED_BY_FORM = {  # The expected warning, and the form that resolves it.
    "three.js Matrix4.toArray": ("list columns", "matrix_columns"),
    "Maya xform -q -m (Python), at origin": ("list columns", "matrix_columns"),
    "Godot Inspector X Y Z with degree signs": ("no Euler order", "euler_zxy_degrees"),
    "function name shared by libraries": ("Other libraries differ", "quaternion_wxyz"),
    "rx, ry, rz as a rotation vector": ("If they are a rotation vector", "rotation_vector"),
    "unqualified quat() with w last": ("Other libraries differ", "quaternion_xyzw"),
    "taitbryan": ("transforms3d.taitbryan.euler2mat", "fixed_zyx_radians"),
}
WARNING_ONLY = {"16-bit integer angles": "65,536 units per revolution"}
REJECTED = {
    "unknown wrapper around an angle": 'Cannot evaluate "Angle" in the call to "simd_quatf"',
    "robot pose": "three angles of a robot pose are ambiguous",
}


def test_ambiguous_cases_all_have_expected_outcome():
    assert sorted([*CORRECT_BY_DEFAULT, *RESOLVED_BY_FORM, *WARNING_ONLY, *REJECTED]) == sorted(
        AMBIGUOUS_CASES
    )


def parse_ambiguous_case(name, form=None):
    return find_rotation(AMBIGUOUS_CASES[name]["text"], form, AMBIGUOUS_CASES[name]["convention"])


@pytest.mark.parametrize(("name", "expected_message"), CORRECT_BY_DEFAULT.items())
def test_find_rotation_reads_ambiguous_text_by_default(name, expected_message):
    candidate = parse_ambiguous_case(name)
    assert_close(candidate.matrix, AMBIGUOUS_CASES[name]["matrix"], 5e-3)
    assert len(candidate.diagnostics) == (1 if expected_message else 0)
    assert all(expected_message in diagnostic.message for diagnostic in candidate.diagnostics)


@pytest.mark.parametrize("name", RESOLVED_BY_FORM)
def test_find_rotation_offers_resolving_form(name):
    expected_message, form = RESOLVED_BY_FORM[name]
    candidate = parse_ambiguous_case(name)
    (diagnostic,) = candidate.diagnostics
    assert expected_message in diagnostic.message
    assert form in [alternative.id for alternative in candidate.alternatives]
    assert_close(parse_ambiguous_case(name, form).matrix, AMBIGUOUS_CASES[name]["matrix"], 5e-3)


@pytest.mark.parametrize(("name", "expected_message"), WARNING_ONLY.items())
def test_find_rotation_warns_if_no_form_applies(name, expected_message):
    (message,) = (diagnostic.message for diagnostic in parse_ambiguous_case(name).diagnostics)
    assert expected_message in message


@pytest.mark.parametrize(("name", "expected_message"), REJECTED.items())
def test_find_rotation_rejects_unresolvable_text(name, expected_message):
    with pytest.raises(RotationError, match=expected_message):
        parse_ambiguous_case(name)


@pytest.mark.parametrize("case", WARNING_FREE_INPUTS, ids=lambda case: case["name"])
def test_parse_rotation_has_no_false_warning(case):
    parsed = parse_rotation(case["text"], convention=case["convention"])
    assert_close(parsed.matrix, case["matrix"], 5e-3)
    assert parsed.notes == []


@pytest.mark.parametrize(
    ("text", "axis", "degrees"),
    [
        ("[[1/2, -√3/2, 0], [3**0.5/2, 1 - 1/2, 0], [0, 0, 1]]", "z", 60),
        ("[cos(pi/6) 0 sin(30°); 0 1 0; -sin(π/6) 0 cos(np.pi/6)]", "y", 30),
        (
            r"\begin{pmatrix}1&0&0\\0&\frac{1}{\sqrt{2}}&-\frac{\sqrt{2}}{2}"
            r"\\0&\sin 45^\circ&2^{-1/2}\end{pmatrix}",
            "x",
            45,
        ),
        ("{{1/Sqrt[2], -1/Sqrt[2], 0}, {1/Sqrt[2], 1/Sqrt[2], 0}, {0, 0, 1}}", "z", 45),
        ("angle = 2pi/3, axis = (1, 1, 1)", (1, 1, 1), 120),
        ("rotate 90 degrees around the -Y axis", "y", -90),
        ("Quaternion((0, 0, 1), 0.5)", "z", np.degrees(0.5)),
        ("0,-1,0\n1,0,0\n0,0,1", "z", 90),
        ("heading = 90°, attitude = 0°, bank = 0°", "z", 90),
        ("x=0, y=0, z=90 degrees", "z", 90),
        ("Nose back, roof up", "z", 90),
        (" BACKUP\n", "z", 90),
    ],
)
def test_parse_rotation_reads_expressions_and_prose(text, axis, degrees):
    assert_close(parse_rotation(text).matrix, make_rotation(axis, degrees), 1e-12)


def test_parse_rotation_converts_orientation_name_to_convention():
    for row in TABLE:
        assert_close(parse_rotation(row.name, convention="y_up").matrix, row.matrix, 0)


@pytest.mark.parametrize("template", ["(Pitch={},Yaw={},Roll={})", "P={} Y={} R={}", "FRotator({}, {}, {})"])
def test_parse_rotation_matches_unreal_rotator_formula(template):
    half_angles = np.radians([20, 130, -50]) / 2
    sp, sy, sr = np.sin(half_angles)
    cp, cy, cr = np.cos(half_angles)
    x = cr * sp * sy - sr * cp * cy
    y = -cr * sp * cy - sr * cp * sy
    z = cr * cp * sy - sr * sp * cy
    w = cr * cp * cy + sr * sp * sy
    assert_close(
        parse_rotation(template.format(20, 130, -50)).matrix, Rotation.from_quat([x, y, z, w]).as_matrix()
    )


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (f"{W} {X} {Y} {Z}", "quaternion_wxyz"),
        (f"Quaternion({X}, {Y}, {Z}, {W})", "quaternion_xyzw"),
        (f"1305031098.66 1 2 3 {X} {Y} {Z} {W}", "quaternion_xyzw"),
        (f"([1, 2, 3], [{X}, {Y}, {Z}, {W}])", "quaternion_xyzw"),
        (f"t = [1, 2, 3], q = [{W}, {X}, {Y}, {Z}]", "quaternion_wxyz"),
        (f"5, -9, 7, {np.degrees(R.magnitude())}", "axis_angle_degrees"),
        (f"[{R.magnitude()}, 5, -9, 7]", "angle_axis_radians"),
        ("0.5\n-0.9\n0.7", "rotation_vector"),
        (f"{ROLL} {PITCH} {YAW}", "euler_radians"),
    ],
)
def test_parse_rotation_requires_form_for_unlabeled_numbers(text, form):
    with pytest.raises(RotationError, match=f"ambiguous.*{form}") as exc_info:
        parse_rotation(text)
    assert form in exc_info.value.forms
    assert_close(parse_rotation(text, form=form).matrix, M)


def test_parse_rotation_uses_euler_order_of_convention():
    assert_close(
        parse_rotation("Vector3({},{},{})".format(*UNITY_DEGREES), "euler_degrees", "unity").matrix, M
    )


def test_parse_rotation_describes_form_and_unit():
    assert parse_rotation("Quaternion(0,0,0,1)").form == "quaternion, w last"
    assert parse_rotation(format_rows(TRANSLATED_POSE.T)).form == "4×4 matrix, by columns"
    inferred = parse_rotation("axis 0 0 1 angle 1.5")
    assert inferred.form == "axis and angle in radians"
    assert inferred.notes == [
        'The text specifies no unit, so radians were assumed. Add "deg" or "rad" to specify it.'
    ]
    resolved = parse_rotation("axis 0 0 1 angle 1.5", form="axis_angle_degrees")
    assert resolved.form == "axis and angle in degrees"
    assert resolved.notes == []


def test_parse_rotation_warns_only_beyond_rounding_error():
    for index, matrix in enumerate(make_random_rotations(200, seed=2).as_matrix()):
        assert parse_rotation(format_rows(matrix, template=f"{{:.{2 + index % 6}f}}")).notes == []
    assert "lengths 2, 2, 2" in parse_rotation(format_rows(2 * M)).notes[0]
    assert "from orthogonal" in parse_rotation(format_rows(M * [[1, 1, 1], [-1, 1, 1], [1, 1, 1]])).notes[0]
    assert "length 2" in parse_rotation("w=0 x=2 y=0 z=0").notes[0]


@pytest.mark.parametrize(
    ("name", "expected_convention"),
    [("unity code", "unity"), ("unreal transform", "unreal"), ("gltf node", "y_up"), ("ros imu", "blender")],
)
def test_parse_rotation_warns_on_convention_mismatch(name, expected_convention):
    for convention in CONVENTIONS:
        notes = parse_rotation(PRINTED_TEXTS[name], convention=convention).notes
        assert len(notes) == (not convention.startswith(expected_convention))
        assert all(f"choose {CONVENTIONS[expected_convention].label}" in message for message in notes)


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        (format_rows(-M), "mirror"),
        ("1 0 0\n0 1\n0 0 1", "Expected 3 numbers in row 2, got 2"),
        ("1 0 0\n0 1 0\n0 0 -inf", "Expected finite values .* in row 3, got nan"),
        ("[1/0 0 0; 0 1 0; 0 0 1]", "Expected finite values .* in row 1, got nan"),
        ("0 -1 0\n1 O 0\n0 0 1", "separated by words"),
        ("1 2 3\n4 5 6\n7 8 9", "no rotation can be recovered"),
        ("w=0 x=0 y=0 z=0", "zero"),
        ("30° about (0, 0, 0)", "axis is zero"),
        (repr(np.array([M, M])), "6 rows of 3"),
        (f"A = {M.tolist()}\nB = {M.T.tolist()}", "different rotations"),
        (f"-{M.tolist()}", "negates"),
        (f"{M.tolist()} @ R", "multiplies"),
        (f"R @ np.array({M.tolist()})", "multiplies"),
        (f"R = -np.array({M.tolist()})", "negates"),
        (f"R @ {M.tolist()}", "multiplies"),
        (f"np.array({M.tolist()}) * other", "multiplies"),
        ("0 1 2 3 4\n0 1 2 3 4 5", "Expected 6 numbers in row 1, got 5"),
        (f"np.array({M.tolist()}).T", "transposes"),
        (f"[{format_rows(M, row_separator='; ')}]'", "transposes"),
        (f"np.linalg.inv({M.tolist()})", "inverts"),
        ("euler ZYX: 10 20 30", "ambiguous"),
        (format_rows(np.ones((4, 4)) + np.eye(4)), "last row or the last column"),
        ("position: [1, 2, 3]", "No rotation found"),
        ("__import__('os').system('false')", "No rotation found"),
        (" \n", "The text is empty"),
        (b"1 0 0", "Expected text to be a string, got bytes"),
        pytest.param("1 " * 32769, "64 KB", id="long"),
        pytest.param("é" * 40000, "64 KB", id="long in bytes"),
        pytest.param("a=1 " * 3000, "2000 groups", id="many"),
        pytest.param("1*" * 30000, "No rotation found", id="broken product"),
        pytest.param("[" * 5000, "nested", id="deep brackets"),
        pytest.param("sqrt " * 5000 + "2", "nested", id="deep roots"),
    ],
)
def test_parse_rotation_error_names_cause(text, expected_message):
    with pytest.raises(RotationError, match=expected_message):
        parse_rotation(text)


def test_parse_rotation_handles_data_frame_of_any_shape():
    accepted_shapes = []
    for height, width in np.ndindex(6, 18):
        body = np.column_stack([np.arange(height), np.eye(height, width)])
        with contextlib.suppress(RotationError):
            parse_rotation(format_rows([range(width), *body]))
            accepted_shapes.append((height, width))
    assert {(3, 3), (3, 4), (4, 4)} <= set(accepted_shapes)


def test_parse_rotation_ignores_horizontal_rule():
    assert_close(parse_rotation(f"{'-' * 70}\n{format_rows(M)}\n{'-' * 70}").matrix, M)


SEED_TEXTS = [
    *PRINTED_TEXTS.values(),
    *(case["text"] for case in (*TOOL_OUTPUTS, *TOOL_SNIPPETS, *AMBIGUOUS_INPUTS)),
]
FRAGMENTS = [
    "",
    *"[](){},;:=\n\t-+*/^.'\"#°√π\\&e0x\0\ud800٣²",
    "nan",
    "1e999",
    "1e-320",
    "9" * 400,
    "axis",
    "euler",
]
FUZZED_FORMS = [None, "quaternion_xyzw", "euler_degrees"]
MAX_MUTATIONS = 6
CASE_HEADER = struct.Struct("<HBB")
MUTATION = struct.Struct("<HBBH")
CASE_SIZE = CASE_HEADER.size + MAX_MUTATIONS * MUTATION.size
BATCH_SIZE = 20


def decode_fuzz_case(data):
    """Return (text, form) for `CASE_SIZE` bytes: a seed text with 1 to 6 ranges replaced by fragments."""
    seed_index, form_index, extra_mutation_count = CASE_HEADER.unpack_from(data)
    text = SEED_TEXTS[seed_index % len(SEED_TEXTS)]
    mutations = list(MUTATION.iter_unpack(data[CASE_HEADER.size :]))
    for position, length, fragment_index, splice_index in mutations[
        : 1 + extra_mutation_count % MAX_MUTATIONS
    ]:
        start = position % (len(text) + 1)
        fragments = [*FRAGMENTS, SEED_TEXTS[splice_index % len(SEED_TEXTS)][:30]]
        text = text[:start] + fragments[fragment_index % len(fragments)] + text[start + length % 10 :]
    return text, FUZZED_FORMS[form_index % len(FUZZED_FORMS)]


def test_parse_rotation_returns_rotation_or_raises_for_mutated_text():
    tested_cases = set()
    parsed_cases = set()

    # Generating an example costs as much as parsing a text, so each example is a batch of packed cases.
    @settings(max_examples=101)
    @given(st.binary(min_size=BATCH_SIZE * CASE_SIZE, max_size=BATCH_SIZE * CASE_SIZE))
    def check_batch(data):
        for offset in range(0, len(data), CASE_SIZE):
            text, form = decode_fuzz_case(data[offset : offset + CASE_SIZE])
            note(f"parse_rotation({text!r}, {form!r})")
            tested_cases.add((text, form))
            with contextlib.suppress(RotationError):
                matrix = parse_rotation(text, form).matrix
                parsed_cases.add((text, form))
                assert_close(matrix @ matrix.T, np.eye(3), 1e-9)
                assert_close(np.linalg.det(matrix), 1, 1e-9)

    check_batch()
    assert len(tested_cases) > 1950
    assert len(parsed_cases) > 300
