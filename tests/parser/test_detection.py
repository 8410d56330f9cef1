"""Precedence of explicit text, signatures, user options and hints. Expected values are from SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from parser.corpus import TRANSLATED_POSE, M, W, X, Y, Z, format_rows, format_values, get_angles
from parser.helpers import get_parser_messages
from rotation_inspector import RotationError, parse_rotation
from rotation_inspector.parser.api import find_rotation
from support import assert_close

WXYZ_TEXT = format_values([W, X, Y, Z])
XYZW_TEXT = format_values([X, Y, Z, W])


def format_component_lines(template, values, keys="xyz"):
    return "\n".join(template.format(key, f"{value:.6f}") for key, value in zip(keys, values, strict=True))


CASES_BY_CATEGORY = {
    "explicit order or unit": [
        ("blender", f"rot = [{XYZW_TEXT}]  # x, y, z, w"),
        ("blender", f"q = [{XYZW_TEXT}]  // scalar-last"),
        ("unity", f"Quaternion({WXYZ_TEXT}) // (w, x, y, z)"),
        ("y_up", f'"rotation": [{WXYZ_TEXT}], // wxyz'),
        ("blender", f"# a quaternion, w first\nmount = ({WXYZ_TEXT})"),
        ("blender", f"pose = [1, 2, 3, {WXYZ_TEXT}]  # x y z qw qx qy qz"),
        (
            "blender",
            f"angles = [{format_values(get_angles('xyz', True)[::-1])}]  # yaw, pitch, roll in degrees",
        ),
        ("blender", f"obj.rotation_euler = ({format_values(get_angles('zyx'))})  # ZYX order"),
        ("blender", f"obj.rotation_euler = ({format_values(get_angles('xyz', True))})  # degrees"),
        (
            "y_up",
            "n.parm('rOrd').set('zxy')\n"
            f"hou.pwd().parmTuple('r').set(({format_values(get_angles('zxy', True))}))",
        ),
        (
            "blender",
            "extrinsic: x {}°, y {}°, z {}°\nrotationOrder: ZXY".format(*get_angles("zxy", True)),
        ),
        ("blender", f"m = [{format_values(M.T)}]  // column-major"),
    ],
    "signature overrides convention": [
        (None, f"glm::quat({WXYZ_TEXT})"),
        (None, f"tf2::Quaternion({XYZW_TEXT})"),
    ],
    "convention overrides hint": [
        ("unity", f"rotation = Vector3({format_values(get_angles('zxy', True))})"),
        ("unity", f"quaternion = Quaternion({XYZW_TEXT})"),
        ("unity", f"quat({XYZW_TEXT})"),
        ("unity", "Position X 1 Y 2 Z 3\nRotation X {} Y {} Z {}".format(*get_angles("zxy", True))),
        ("y_up", f"Quaternion({X},{Y},{Z},{W})"),
        ("unreal", f"Quaternion({X},{Y},{Z},{W})"),
        ("ned", f"Quaternion({W},{X},{Y},{Z})"),
        ("ned", "Roll={}° Pitch={}° Yaw={}°".format(*get_angles("xyz", True))),
        ("ned", f"ATTITUDE_QUATERNION {{time_boot_ms : 1, q1 : {W}, q2 : {X}, q3 : {Y}, q4 : {Z}}}"),
    ],
    "one component per line": [
        (
            "blender",
            format_component_lines(
                "C.object.rotation_euler[{0}] = 9\nC.object.rotation_euler[{0}] = {1}",
                get_angles("xyz"),
                "012",
            ),
        ),
        (
            "blender",
            format_component_lines(
                'D.objects["A b"].rotation_euler.{} = {}\no.scale.x = 2', get_angles("xyz")
            ),
        ),
        (
            "blender",
            "o.rotation_mode = 'ZXY'\n"
            + format_component_lines("o.rotation_euler[{}] = {}", get_angles("zxy"), "012"),
        ),
        ("blender", format_component_lines("o.rotation_quaternion[{}] = {}", [Z, W, X, Y], "3012")),
        ("blender", "\n".join(f"R({i},{j}) = {value};" for (i, j), value in np.ndenumerate(M))),
        ("blender", f"--qw {W} --x 1 --qy {Y} --frame-id a --qx {X} --qz {Z}"),
        (
            "ned",
            "DesRoll: 1, Roll: {}°, DesPitch: 2, Pitch: {}°, DesYaw: 3, Yaw: {}°".format(
                *get_angles("xyz", True)
            ),
        ),
        ("y_up", format_component_lines('setAttr "pCube1.rotate{}" {};', get_angles("xyz", True), "XYZ")),
        ("y_up", format_component_lines("rotation_degrees.{} = {}", get_angles("zxy", True))),
        (
            "y_up",
            format_component_lines("node.eulerAngles.{} = {} * .pi", np.divide(get_angles("xyz"), np.pi)),
        ),
        ("unity", format_component_lines("transform.eulerAngles.{} = {}", get_angles("zxy", True))),
    ],
    "unambiguous": [
        ("blender", format_rows(TRANSLATED_POSE * [0.01, 0.02, 0.5, 1], template="{:.7f}")),
        ("y_up", f"transform = Transform3D({format_values(M * [2, 3, 4])}, 1, 2, 3)"),
        (
            "unity",
            f"Instantiate(prefab, at, Quaternion.Euler({format_values(get_angles('zxy', True))}));",
        ),
        ("blender", f"K = [[500, 0, 320], [0, 500, 240], [0, 0, 1]]\nR = {M.tolist()}\nt = [1, 2, 3]"),
        ("blender", f"obj.matrix_world.to_quaternion()  # Quaternion(({WXYZ_TEXT}))"),
        (
            "blender",
            f"obj.rotation_euler = ({format_values(get_angles('xyz'))})\n# obj.rotation_euler = (1, 2, 3)",
        ),
        (
            "blender",
            f"q = quaternion_from_euler({format_values(get_angles('xyz'))})\npose = make_pose(here, q)",
        ),
        ("blender", "roll={} + pi - pi, pitch={} rad, yaw={} rad".format(*get_angles("xyz"))),
        ("blender", f"SE3(Eigen::Quaterniond({WXYZ_TEXT}), Vec3(1, 2, 3))"),
        (
            "blender",
            f'<!-- was\nrpy="1 2 3" -->\n<origin rpy="{format_values(get_angles("xyz"), " ")}"/>',
        ),
        ("blender", f"quaternion xyzw({XYZW_TEXT}) — from the log"),
        ("y_up", f"q.setFromEuler(new Euler({format_values(get_angles('zyx'))})), new Vector3(1, 1, 1)"),
        ("unity", f"new Vector3(0, 3, 0), Quaternion.Euler({format_values(get_angles('zxy', True))})"),
        ("blender", f"transforms3d.euler.euler2mat({format_values(get_angles('xyz'))})"),
        ("blender", f"<pose>${{x}} 0 {{{{ a + 1 }}}} {format_values(get_angles('xyz'), ' ')}</pose>"),
        (
            "blender",
            '<xacro:property name="a" value="{}"/>\n<o rpy="${{a}} {} {}"/>'.format(*get_angles("xyz")),
        ),
        (
            "blender",
            f"static_transform_publisher 0 0 1 {format_values(get_angles('xyz')[::-1], ' ')} /map /odom 100",
        ),
        (
            "blender",
            f'static_transform_publisher args="0 0 1 {format_values([X, Y, Z, W], " ")} /base /Lidar-32 100"',
        ),
        (
            "blender",
            f"r = mathutils.Euler(({format_values(get_angles('xyz'))}))\n"
            "t = mathutils.Matrix.Translation(place)",
        ),
        ("blender", f"R.from_quat([{format_values(np.multiply([X, Y, Z, W], 1.0001))}]).as_dcm()"),
        ("blender", f'<body euler="{format_values(get_angles("zyx"), " ")} rad"/>'),
        (
            "y_up",
            'cam.parmTuple("t").set((3, 2, 4))\n'
            f'cam.parmTuple("r").set(({format_values(get_angles("xyz", True))}))',
        ),
        (
            "y_up",
            'setAttr ".r" -type "double3" '
            f"{format_values(np.add(get_angles('xyz', True), [0, -3240, 0]), ' ')};",
        ),
        ("y_up", f"cmds.rotate({format_values(get_angles('xyz', True))}, 'leg_%s' % side, ws=True)"),
    ],
}


@pytest.mark.parametrize(
    ("convention", "text"),
    [
        pytest.param(*case, id=category)
        for category in CASES_BY_CATEGORY
        for case in CASES_BY_CATEGORY[category]
    ],
)
def test_parse_rotation_applies_precedence_without_warning(convention, text):
    parsed = parse_rotation(text, convention=convention)
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.notes == []


def test_precedence_favors_signature_over_convention_and_form_over_hint():
    assert_close(parse_rotation(f"Quaternion(({WXYZ_TEXT}))", convention="unity").matrix, M, 1e-4)
    assert_close(parse_rotation(f"Quaternion({WXYZ_TEXT})", "quaternion_wxyz", "unity").matrix, M, 1e-4)


@pytest.mark.parametrize(
    ("form", "numbers"), [("quaternion_wxyz", WXYZ_TEXT), ("quaternion_xyzw", XYZW_TEXT)]
)
def test_form_resolves_conflict_between_comment_and_call(form, numbers):
    parsed = parse_rotation(f"// stored as x y z w\nEigen::Quaterniond q({numbers});", form)
    assert_close(parsed.matrix, M, 1e-4)
    assert parsed.notes == []


def test_scenekit_angles_are_extrinsic_xyz():
    """The first column is from the tests of JSceneKit, a port of SceneKit."""
    parsed = parse_rotation("node.eulerAngles = SCNVector3(1, 2, 3)")
    assert_close(parsed.matrix[:, 0], [0.411982, -0.0587266, -0.909297], 1e-6)


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        (
            f"from trimesh.transformations import quaternion_matrix\nquaternion_matrix([{WXYZ_TEXT}])",
            "differ",
        ),
        (f"kornia.from_quat([{WXYZ_TEXT}])", "kornia"),
        (f"glm::quat q({XYZW_TEXT}); // x, y, z, w", "but the call expects"),
        ("(Pitch=-512,Yaw=0,Roll=0)", "65,536"),
        ("t.localEulerAngles = new Vector3(-15f, now.y, 0);", '"now.y"'),
        ("rotation_degrees = Vector3(-lerpf(12.0, 168.0, dt), 35.0, 0.0)", "lerpf"),
        ("a.rotation_euler[0] = 0.5\nb.rotation_euler[1] = 0.7", "different rotations"),
        ("o.rotation_euler[0] = 0.5\no.rotation_euler[1] += 0.7", "only the relative rotation"),
        ("o.rotation_euler[0] = 0.5\no.rotation_euler[1] = tilt", "tilt"),
        ("o.rotation_quaternion[3] = 0.3", "expected 4 components, got 1"),
        ("msg.orientation.z = 0.3", "No rotation found"),
        ("--roll 0.5 --yaw heading --frame-id a", "heading"),
        ("x: 0.1, y: 0.2, z: 0.3, w: rest", "value of w"),
        ("camera.rotation.x = 0.3\ncamera.rotation.y = 0.5", "Godot"),
        ("x=1, y=2, z=3, yaw=30°", "Missing angles"),
        ("Quaternion(axis=(0, 0, 1), angle=yaw)\nfull = 2 * pi", "No rotation found"),
        (f"euler_from_quaternion([{WXYZ_TEXT}])", "differ"),
        ("90° around X, 180° around Y, -90° around Z", "more than one axis"),
        ("o.rotation_euler = (90, 0, 0)", "look like degrees"),
        ("FRotator(8775, 20553, -5771)", "too large"),
        ("ypr = R.eulerAngles(2, 1, 0);", "No rotation found"),
        ("rotate clockwise by 90° about Z", "clockwise"),
        ("steps = [0, pi / 2, -pi / 2, pi]", "ambiguous"),
        ('<site euler="0 -1 0"/>', "no unit"),
        ("o.rotation_euler = (a, b, c)\n# o.rotation_euler = (0.1, 0.2, 0.3)", "from a comment"),
        ("90 degrees clockwise about Z", "clockwise"),
        ("o.rotation_euler = flipped((0.1, 0.2, 0.3))", "flipped"),
        ("o.rotation_euler = to_gl((0.1, 0.2, 0.3))", "to_gl"),
        ("<pose>0 0 height 0 0 0 1</pose>", "height"),
        ("x=1 y=2 z=3 alpha=10 beta=20", "position"),
        ('<origin xyz="1 2 3"/>', "No rotation found"),
        ("X 100 mm Y 200 mm Z 300 mm", "No rotation found"),
        (format_rows(TRANSLATED_POSE + np.eye(4, k=1) * [0, 0.2, 0, 0]), "from orthogonal"),
    ],
)
def test_parse_rotation_reports_ambiguity(text, expected_message):
    assert expected_message in get_parser_messages(text)


@pytest.mark.parametrize(
    "text",
    [
        "{X 500,Y 0,Z 800,A 10,B 20,C 30,S 2,T 35}",
        "X 500 mm Y 0 mm Z 800 mm W 10 deg P 20 deg R 30 deg",
        "W = 10 deg, P = 20 deg, R = 30 deg",
        "X: 500 Y: 0 Z: 800 Rx: 10 Ry: 20 Rz: 30",
        "X Y Z A B C\n500 0 800 10 20 30",
        "base: [500, 0, 800]\nrotation: [10, 20, 30]",
    ],
)
def test_ambiguous_pose_excludes_position(text):
    with pytest.raises(RotationError, match="ambiguous"):
        parse_rotation(text)
    expected = Rotation.from_euler("ZYX", [10, 20, 30], degrees=True).as_matrix()
    assert_close(parse_rotation(text, "moving_zyx_degrees").matrix, expected)


@pytest.mark.parametrize(
    ("text", "expected_lines"),
    [
        ("(Pitch=10,Yaw=20,Roll=30)", ("X 30°, Y 10°, Z 20°",)),
        ("new Quaternion(0, 0.6, 0, 0.8)", ("x 0, y 0.6, z 0, w 0.8",)),
        ("-pi/2 rad about Z", ("Axis 0, 0, 1", "Angle -1.5708 rad")),
    ],
)
def test_display_lines_list_parsed_numbers(text, expected_lines):
    assert find_rotation(text, None, None).display_lines == expected_lines
