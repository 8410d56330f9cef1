"""Tool dialects. data/tool_outputs.json was recorded from the tools. The rest follows their documentation."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from parser.corpus import (
    CODE_BY_TOOL,
    CODE_SNIPPETS,
    POSE,
    TOOL_OUTPUTS,
    M,
    R,
    W,
    X,
    Y,
    Z,
    format_groups,
    format_values,
    get_angles,
)
from parser.helpers import get_parser_messages
from rotation_inspector import RotationError, parse_rotation
from rotation_inspector.core.representations import REPRESENTATIONS
from rotation_inspector.parser.dialects import DIALECTS
from support import assert_close, make_rotation


@pytest.mark.parametrize("case", TOOL_OUTPUTS, ids=lambda case: f"{case['tool']} {case['text'][:30]}")
def test_dialect_matches_recorded_tool_output(case):
    parsed = parse_rotation(case["text"])
    assert_close(parsed.matrix, case["matrix"], 1e-4)
    assert parsed.tool == case["tool"]
    if case["text"].startswith("( ("):  # Only the bracket style identifies USD.
        (note,) = parsed.notes
        assert "brackets match USD output" in note
    else:
        assert parsed.notes == []


@pytest.mark.parametrize(
    ("tool", "text"),
    [(tool, text) for tool in CODE_BY_TOOL for text in CODE_BY_TOOL[tool]],
    ids=lambda value: value[:30],
)
def test_dialect_matches_tool_documentation(tool, text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.tool == tool
    assert parsed.notes == []


@pytest.mark.parametrize("text", CODE_SNIPPETS)
def test_dialect_reads_code_snippet(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.notes == []


def test_dialect_defaults_missing_angles_to_zero():
    assert_close(parse_rotation("RelativeRotation=(Yaw=90.000000)").matrix, make_rotation((0, 0, 1), 90))
    parsed = parse_rotation("mesh.rotation.z = 0.7;\nmesh.rotation.x = -Math.PI / 2;")
    assert_close(parsed.matrix, Rotation.from_euler("XYZ", [-np.pi / 2, 0, 0.7]).as_matrix())


def test_dialects_all_have_examples():
    assert {dialect.name for dialect in DIALECTS} == {
        *CODE_BY_TOOL,
        *(case["tool"] for case in TOOL_OUTPUTS),
    } - {""}


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("R.from_euler('xyz', [1, 2, 3], turns=True)", "turns"),
        ("R.from_euler('xyz', wrap([1, 2, 3]))", "wrap"),
        ("R.from_euler('xyz', [1, 2, yaw])", "yaw"),
        ("R.from_euler('xyz', [1, 2, 3]).inv()", "inverts"),
        ("r = R.from_euler('xyz', [1, 2, 3])\nback = r.inv()", "inverts"),
        ("R.from_euler('xyz', [1, 2, 3]).mean()", "mean"),
        ("R.from_euler('xyz', [1, 2, 3]) ** 2", "multiplies"),
        ("Quaternion.Inverse(Quaternion.Euler(10, 20, 30))", "inverts"),
        ("q * Quaternion.Euler(10, 20, 30)", "multiplies"),
        ("new THREE.Euler(1, 2, 3, order)", "order"),
        ("Gf.Rotation((0, 0, 1), 30) * Gf.Rotation((1, 0, 0), 30)", "multiplies"),
        (f"to_opengl({M.tolist()})", "to_opengl"),
        (f"np.array({M.tolist()}).flipud()", "transposes"),
        (f"np.array({M.ravel().tolist()}).reshape(3, 3, order='F')", "transposes"),
        (f"np.array({M.tolist()}, swap=True)", "swap"),
        (f"m = np.array({M.tolist()})\nback = np.linalg.inv(m)", "inv"),
        (f"Transpose[{{{format_groups(M, '{{{}}}')}}}]", "transposes"),
        ("axis = (0, 0, 1), angle = half(90 deg)", "half"),
        (
            "bpy.ops.transform.rotate(value=1.57, orient_matrix=((1, 0, 0), (0, 1, 0), (0, 0, 1)))",
            "no orientation",
        ),
        ("e = Euler((0.3, 0.5, 0.7))\ne.z = 0", 'modification of "e"'),
        ("FRotator Rot(35.f, 50.f, 20.f);\nRot.Yaw += 10;", 'modification of "Rot"'),
        ("R.from_euler('xyz', np.radians([50, 35, 20])[::-1])", "[::-1]"),
        (f"np.array({M.tolist()})[[1, 2, 0]]", "[[1, 2, 0]]"),
        (f"np.array({M.tolist()})[:, [1, 2, 0]]", "indexes"),
        ("R.from_euler('xyz', [20, 35, 410 % 360], degrees=True)", "no closing bracket"),
        ("R.from_euler('z', 60 -10, degrees=True)", "multiple values"),
        ("R.from_euler('z', np.pi -1)", "True or False"),
        ("mesh.rotateX(Math.PI / 2); mesh.rotateX(Math.PI / 2);", "2 successive rotations"),
        ("mesh.rotation.x = 0.3; mesh.rotation.y = yaw;", "yaw"),
        ("m = glm::rotate(m, 0.5f, glm::vec3(0, 1, 0));", "initial matrix is unknown"),
        (f"double a[9] = {{{format_values(M)}}};\nEigen::Map<Eigen::Matrix3d> m(a);", "by columns"),
        ('setAttr ".r" -type "double3" 20 0 0;\nsetAttr ".jo" -type "double3" 0 0 50;', "Joint Orient"),
        ('float xformOp:rotateY = 30\ntoken[] xformOpOrder = ["!invert!xformOp:rotateY"]', "inverts"),
        ("Quaternion.LookRotation(new Vector3(1, 0, 0))", "LookRotation"),
        ("100 200 50 -35 50 -20 1 1 1", "far from any rotation"),
    ],
)
def test_dialect_reports_unsupported_construct(text, expected_message):
    assert expected_message in get_parser_messages(text)


@pytest.mark.parametrize(
    ("text", "convention", "form"),
    [
        (f"[{format_values(POSE.T)}]", "blender", "matrix_columns"),
        (f"[{format_groups(POSE.T, '[{}]')}]", "y_up", "matrix_columns"),
        (f"[{format_values(M.T)}]", "y_up", "matrix_columns"),
        (f"(({format_groups(POSE, '({})')}))", "y_up", "matrix_rows"),
        (f"{format_values(M.T, ' ')} 4 5 6", "blender", "matrix_columns"),
        (f"euler = [{format_values(get_angles('zxy', True))}] deg", "blender", "euler_zxy_degrees"),
        ("x {}° y {}° z {}°".format(*get_angles("zyx", True)), "y_up", "euler_zyx_degrees"),
        (
            "x: {}°, y: {}°, z: {}°, order: 'YXZ'".format(*get_angles("zxy", True)),
            "y_up",
            "euler_zxy_degrees",
        ),
        ("[\n{}\n]".format(format_groups(POSE.T, "{}", ",\n")), "y_up", "matrix_columns"),
        (
            "Matrix4x4 " + " ".join(f"M{i + 1}{j + 1}:{POSE[j, i]:.6f}" for i, j in np.ndindex(4, 4)),
            "blender",
            "matrix_columns",
        ),
        (json.dumps({"id": 7, "rotation": [W, X, Y, Z]}), "y_up", "quaternion_wxyz"),
        (f'<body euler="{format_values(R.as_euler("XYZ"), " ")}"/>', "blender", "euler_radians"),
    ],
)
def test_form_resolves_ambiguity_warning(text, convention, form):
    assert len(parse_rotation(text, convention=convention).notes) == 1
    resolved = parse_rotation(text, form, convention)
    assert_close(resolved.matrix, M, 1e-4)
    assert resolved.notes == []


@pytest.mark.parametrize(
    "text",
    [
        f"{format_values(M, ' ')} 4 5 6",
        f"4 5 6 {format_values(M, ' ')}",
        format_groups([*M, [4, 5, 6]], "{}", "\n", " "),
    ],
)
def test_parse_rotation_ignores_position_next_to_matrix(text):
    assert_close(parse_rotation(text).matrix, M)


@pytest.mark.parametrize("sequence", [a + b + c for a in "xyz" for b in "xyz" for c in "xyz" if a != b != c])
def test_forms_include_every_scipy_sequence(sequence):
    for axes, form in ((sequence, "fixed"), (sequence.upper(), "moving")):
        text = format_values(R.as_euler(axes, degrees=True))
        with pytest.raises(RotationError) as exc_info:
            parse_rotation(text)
        assert f"{form}_{sequence}_degrees" in exc_info.value.forms
        assert_close(parse_rotation(text, f"{form}_{sequence}_degrees").matrix, M)


@pytest.mark.parametrize("form", REPRESENTATIONS)
def test_form_matches_batch_conversion(form):
    count = REPRESENTATIONS[form].value_counts[0]
    values = make_rotation((1, 2, 3), 50).ravel() if count == 9 else np.array([0.3, -1.2, 2, 0.7][:count])
    parsed_matrix = parse_rotation(format_values(values, " "), form, "unity").matrix
    assert_close(REPRESENTATIONS[form].to_matrices(values[np.newaxis], "unity")[0], parsed_matrix, 1e-5)
