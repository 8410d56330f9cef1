"""Rotations that are set or modified by several statements. Expected values are from SciPy."""

import random

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotation_inspector import RotationError, parse_rotation
from support import assert_close

ACTIVE_EULER = "bpy.context.object.rotation_euler"
ADD_CUBE = "bpy.ops.mesh.primitive_cube_add(size=2, align='WORLD', location=(0, 0, 0), scale=(1, 1, 1))"
RESET_STATEMENTS = [
    "bpy.ops.object.transform_apply(location=False, rotation=True, scale=False)",
    "bpy.ops.object.rotation_clear(clear_delta=False)",
    "bpy.ops.object.empty_add(type='PLAIN_AXES')",
    ADD_CUBE,
]
UNRELATED_STATEMENTS = [
    "bpy.context.object.location[1] = 2",
    "bpy.context.object.location[i] = 2",
    "bpy.context.space_data.context = 'OBJECT'",
    "bpy.context.object.rotation_mode = 'XYZ'",
    "bpy.ops.object.transform_apply(location=False, rotation=False, scale=True)",
    "bpy.ops.transform.resize(value=(2, 2, 2), orient_matrix=((1, 0, 0), (0, 1, 0), (0, 0, 1)))",
    "bpy.ops.object.modifier_add(type='SUBSURF')",
    "bpy.ops.object.shade_smooth()",
    "# bpy.ops.object.rotation_clear()",
]


def make_extrinsic_matrix(order, x, y, z, degrees=False):
    angles = {"x": x, "y": y, "z": z}
    return Rotation.from_euler(order, [angles[axis] for axis in order], degrees).as_matrix()


def test_info_log_parses_to_final_state():
    rng = random.Random(0)
    for _ in range(150):
        log_lines = []
        angles = [0.0] * 3
        was_reset = False
        for step in [*rng.choices(["set", "set", "unrelated", "reset"], k=5), "set"]:
            if step == "set":
                index = rng.randrange(3)
                angles[index] = round(rng.uniform(0.1, 3), 5)
                log_lines.append(f"{ACTIVE_EULER}[{index}] = {angles[index]}")
            elif step == "reset":
                was_reset |= any(angles)
                angles = [0.0] * 3
                log_lines.append(rng.choice(RESET_STATEMENTS))
            else:
                log_lines.append(rng.choice(UNRELATED_STATEMENTS))
        parsed = parse_rotation("\n".join(log_lines))
        assert np.allclose(parsed.matrix, make_extrinsic_matrix("xyz", *angles)), log_lines
        assert len(parsed.notes) == (1 if was_reset else 0), log_lines


@pytest.mark.parametrize(
    ("first_assignment", "statement", "last_assignment"),
    [
        (f"{ACTIVE_EULER}[0] = 1", "bpy.context.view_layer.objects.active = other", f"{ACTIVE_EULER}[2] = 2"),
        (f"{ACTIVE_EULER}[0] = 1", "bpy.ops.ed.undo()", f"{ACTIVE_EULER}[2] = 2"),
        (
            f"{ACTIVE_EULER}[0] = 1",
            "bpy.context.object.rotation_mode = 'QUATERNION'",
            f"{ACTIVE_EULER}[2] = 2",
        ),
        ("o.rotation_euler[0] = 1", "o = bpy.data.objects['B']", "o.rotation_euler[2] = 2"),
        ("o.rotation_euler.x = 1", "bpy.ops.object.transform_apply()", "o.rotation_euler.z = 2"),
        ("o.rotation_euler.x = 1", "o.matrix_world = other.matrix_world", "o.rotation_euler.z = 2"),
        ("o.rotation_euler.x = 1", "tools.bake(o)", "o.rotation_euler.z = 2"),
        ("all[i].rotation_euler.x = 1", "i += 1", "all[i].rotation_euler.z = 2"),
        ("if a: o.rotation_euler.x = 1", "else", ": o.rotation_euler.z = 2"),
        ("m.rotation.x = 1;", "m.lookAt(target)", "m.rotation.y = 2;"),
        ("rotation_degrees.x = 10", "face(player)", "rotation_degrees.y = 90"),
        ('setAttr "a.rotateX" 20;', "makeIdentity -apply true", 'setAttr "a.rotateZ" 50;'),
        ('setAttr ".rx" 20;', "select -r b", 'setAttr ".rz" 50;'),
    ],
)
def test_intervening_statement_warns(first_assignment, statement, last_assignment):
    (note,) = parse_rotation(f"{first_assignment}\n{statement}\n{last_assignment}").notes
    assert note.startswith(f'"{statement}" between the component assignments')


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("o.rotation_euler = (0.1, 0.2, 3)\no.rotation_euler[2] = 0.3", "xyz"),
        ("o.rotation_euler = (0.1, 0.2, 3)\no.rotation_euler[-1] = 0.3", "xyz"),
        ("o.rotation_euler[0] = 2\no.rotation_euler = [0.1, 0, 0.3]\no.rotation_euler.y = 0.2", "xyz"),
        ("o.rotation_euler = Euler((0.1, 0.2, 0), 'XYZ')\no.rotation_euler.z = 0.3", "xyz"),
        (
            f"bpy.ops.object.camera_add(rotation=(0.1, 0.2, 1), scale=(1, 1, 1))\n{ACTIVE_EULER}[2] = 0.3",
            "xyz",
        ),
        ("m.rotation.set(0.1, 0, 0.3);\nscene.add(m);\nm.position.set(1, 2, 3);\nm.rotation.y = 0.2;", "zyx"),
        ("o.rotation_mode = 'XYZ'\no.rotation_euler = Euler((0.1, 0.2, 0.3), 'XYZ')", "xyz"),
        ("n.RotationOrder = EulerOrder.Yzx;\nn.Rotation = new Vector3(0.1f, 0.2f, 0.3f);", "xzy"),
        ("set_rotation_order(EULER_ORDER_ZYX)\nrotation = Vector3(0.1, 0.2, 0.3)", "xyz"),
        ("m.rotation.reorder('YXZ');\nm.rotation.set(0.1, 0.2, 0.3);", "zxy"),
        ("currentUnit -a rad;\nsetAttr a.rotate 0.1 0.2 0.3;\nsetAttr a.ro 1;", "yzx"),
        ('currentUnit -a rad;\nsetAttr ($n + ".ro") 2;\nsetAttr ($n + ".rotate") 0.1 0.2 0.3;', "zxy"),
    ],
)
def test_component_assignments_merge_without_warning(text, order):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_extrinsic_matrix(order, 0.1, 0.2, 0.3))
    assert parsed.notes == []


@pytest.mark.parametrize(
    ("template", "setting", "order"),
    [
        ("setAttr {};\nsetAttr a.rotate 20 35 50;", "a.rotateOrder $order", "xyz"),
        ("{}\npm.rotate(20, 35, 50)", "n.setRotationOrder('ZXY', False)", "xyz"),
        ("{};\ntransform.localEulerAngles = new Vector3(20, 35, 50);", "rotationOrder = Order.XYZ", "zxy"),
        # Godot 4.6 keeps the rotation when the order is set after the angles.
        ("RotationDegrees = new Vector3(20, 35, 50);\n{};", "RotationOrder = EulerOrder.Xyz", "zxy"),
        ("{}\no.rotation_euler = np.radians([20, 35, 50])", "o.rotation_mode = mode", "xyz"),
        ("{}\nb.rotation_euler = np.radians([20, 35, 50])", "a.rotation_mode = 'ZYX'", "zyx"),
    ],
)
def test_suspect_order_setting_warns(template, setting, order):
    parsed = parse_rotation(template.format(setting))
    assert_close(parsed.matrix, make_extrinsic_matrix(order, 20, 35, 50, degrees=True))
    (note,) = parsed.notes
    assert f'"{setting}"' in note


@pytest.mark.parametrize("index", ["i", "i + 1", "axes['z']", "1:", "-2"])
def test_non_literal_index_raises(index):
    with pytest.raises(RotationError, match=r'Cannot evaluate the index in "o\.rotation_euler\['):
        parse_rotation(f"o.rotation_euler[0] = 0.5\no.rotation_euler[{index}] = 1.2")


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("o.rotation_euler.x = 0.5\nsetattr(o.rotation_euler, axis, 1.2)", "A later modification of"),
        ("o.rotation_euler[0] = 0.5\no.rotation_euler.rotate_axis('Z', a)", "A later modification of"),
        ("rvec = np.array([0.1, 0.2, 0.3])[order]", '"[order]"'),
        ("xform -ro 20 35 50 a;\nxform -p true -roo zxy a;", "preserve"),
    ],
)
def test_later_modification_warns(text, expected_message):
    (note,) = parse_rotation(text).notes
    assert expected_message in note


BLENDER_ASSIGNMENT = "o.rotation_euler = (0.1, 0.2, 0.3)"
UNITY_ASSIGNMENT = "transform.rotation = Quaternion.Euler(10, 20, 30);"


@pytest.mark.parametrize(
    "later_statement", ["apply_material(o, red)", "look_at(camera, o)", "print_rotation(o)"]
)
def test_read_only_call_does_not_warn(later_statement):
    assert parse_rotation(f"{BLENDER_ASSIGNMENT}\n{later_statement}").notes == []


@pytest.mark.parametrize(
    ("first_assignment", "later_statement"),
    [
        (
            BLENDER_ASSIGNMENT,
            "bpy.ops.object.transform_apply(scale=True)",
        ),  # The rotation is applied by default.
        (BLENDER_ASSIGNMENT, "bake(o)"),
        (BLENDER_ASSIGNMENT, "look_at(o, target)"),
        (f"{BLENDER_ASSIGNMENT}\np = o", "p.rotation_euler.z = a"),
        (BLENDER_ASSIGNMENT, "o.matrix_world = M @ o.matrix_world"),
        (BLENDER_ASSIGNMENT, "o.rotation_euler = other.rotation_euler"),
        (f"{ACTIVE_EULER}[0] = 1\n{ACTIVE_EULER}[2] = 2", "bpy.ops.object.rotation_clear()"),
        ("bpy.ops.object.camera_add(rotation=(0.1, 0.2, 0.3))", "bpy.ops.object.rotation_clear()"),
        ('setAttr "a.rotate" -type "double3" 10 20 30;', "makeIdentity -apply true -r 1"),
        ("m.rotation.set(0.1, 0.2, 0.3);", "m.lookAt(target)"),
        ('setAttr "a.rotate" -type "double3" 10 20 30;', "rotate -r $x $y $z"),
        ('D.objects["My Cube"].rotation_euler = (0.1, 0.2, 0.3)', 'D.objects["My Cube"].matrix_world = M'),
        ("m.rotation.set(0.1, 0.2, 0.3);", "m.quaternion.multiply(q)"),
        ("a.SetActorRotation(FRotator(10, 20, 30));", "a.AddActorLocalRotation(Delta)"),
        (UNITY_ASSIGNMENT, "transform.forward = direction"),
        ("m.rotation.x = 1;", "m.rotateY(a)"),
        (UNITY_ASSIGNMENT, "transform.Rotate(axis, a)"),
        ("var q = Quaternion.Euler(10, 20, 30);\nt.localRotation = q;", "t.LookAt(target)"),
        ("rotation_degrees = Vector3(10, 20, 30)", "look_at(player.position)"),
    ],
)
def test_later_rotation_of_same_object_warns(first_assignment, later_statement):
    parsed = parse_rotation(f"{first_assignment}\n{later_statement}")
    assert_close(parsed.matrix, parse_rotation(first_assignment).matrix)
    (note,) = parsed.notes
    assert note.startswith(f'The later statement "{later_statement}"')


@pytest.mark.parametrize(
    ("first_assignment", "later_statement"),
    [
        (BLENDER_ASSIGNMENT, "bpy.ops.object.transform_apply(location=False, rotation = False, scale=True)"),
        (BLENDER_ASSIGNMENT, "bpy.ops.object.modifier_apply(modifier='Mirror')"),
        (BLENDER_ASSIGNMENT, "# bpy.ops.object.rotation_clear()"),
        (BLENDER_ASSIGNMENT, ADD_CUBE),
        (BLENDER_ASSIGNMENT, "o.matrix_world.translation = place"),
        (BLENDER_ASSIGNMENT, "p.rotation_euler = o.rotation_euler"),
        (BLENDER_ASSIGNMENT, BLENDER_ASSIGNMENT),
        ('setAttr "a.rotate" -type "double3" 10 20 30;', "makeIdentity -apply true -t 1 -r 0 -s 1;"),
        ("m.rotation.x = 1;", "camera.lookAt(m.position); m.geometry.rotateY(a); m.rotationSpeed = s;"),
        (UNITY_ASSIGNMENT, "transform.SetParent(parent); var ahead = transform.forward;"),
        (BLENDER_ASSIGNMENT, "saved = o.rotation_euler.copy()"),
    ],
)
def test_unrelated_later_statement_does_not_warn(first_assignment, later_statement):
    assert parse_rotation(f"{first_assignment}\n{later_statement}").notes == []


@pytest.mark.parametrize(
    "text",
    [
        '46  <origin xyz="0 0.175 0" rpy="${pi/2} 0 0"/>\n47  <axis xyz="0 0 1"/>',
        "  5 | rvec = [pi/2, 0, 0]\n  6 | go()",
        "rotation_euler = (radians(90), 0, 0)\n1",
        "x, y, z = (radians(90), 0, 0)\nEuler((x, y, z))",
        "90° about (1, 0, 0)",
        "[1, 0, 0]\n90°",
        "90°\n[1, 0, 0]",
    ],
)
def test_adjacent_scalar_merges_only_with_axis(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_extrinsic_matrix("xyz", 90, 0, 0, degrees=True))
    assert parsed.notes == []


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("axis_angle = ([0, 0, 1], theta)", "Cannot parse the angle after the axis"),
        ("q = from_axis_angle([0, 0, 1], angle=a)", "Cannot parse the angle after the axis"),
        ("axis_angle = ([0, 0, 1],\n    theta)", "Cannot parse the angle after the axis"),
        ("axis_angle: [0, 0, 1]\nangle: theta", "Cannot parse the angle after the axis"),
        ("o.rotation_euler[i] = 0.7", r'cannot evaluate all values in "o.rotation_euler\[i\] = 0.7"'),
        ("a.rotation.z = 1;\nb.rotation.z = 2;", "Z 1 rad; .*Z 2 rad"),
    ],
)
def test_error_identifies_unparsed_source(text, expected_message):
    with pytest.raises(RotationError, match=expected_message):
        parse_rotation(text)


@pytest.mark.parametrize(
    "text", ['{"axis_angle": [0, 0, 1], "name": "a"}', "axis_angle = np.array([0, 0, 1], dtype=float)"]
)
def test_axis_angle_label_with_three_numbers_is_rotation_vector(text):
    assert_close(parse_rotation(text).matrix, make_extrinsic_matrix("xyz", 0, 0, 1))
