"""Test inputs: texts that specify the rotation `M` in many formats, and the cases in the data directory."""

import json
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation


def load_cases(name):
    path = Path(__file__).parent / "data" / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8"))["cases"]


TOOL_OUTPUTS = load_cases("tool_outputs")
TOOL_SNIPPETS = load_cases("tool_snippets")
PRINT_FORMATS = load_cases("print_formats")
WARNING_FREE_INPUTS = load_cases("warning_free_inputs")
AMBIGUOUS_INPUTS = load_cases("ambiguous_inputs")
INVALID_INPUTS = load_cases("invalid_inputs")

# The reference rotation `R`, its matrix `M`, and its other representations.
R = Rotation.from_rotvec([0.5, -0.9, 0.7])
M = R.as_matrix()
X, Y, Z, W = R.as_quat().round(7).tolist()
POSE = np.block([[M, np.zeros((3, 1))], [0, 0, 0, 1]])
TRANSLATED_POSE = np.block([[M, np.array([[4.0], [-5], [6]])], [0, 0, 0, 1]])
ANGLE = R.magnitude()
AXIS = R.as_rotvec() / ANGLE
RPY = R.as_euler("xyz").round(7).tolist()
UNITY_DEGREES = R.as_euler("zxy", degrees=True)[[1, 2, 0]].round(5).tolist()


def format_rows(matrix, separator=" ", row_separator="\n", template="{:.6f}"):
    return row_separator.join(separator.join(template.format(value) for value in row) for row in matrix)


def format_entries(matrix, template, first_index):
    return [
        template.format(i + first_index, j + first_index, value) for (i, j), value in np.ndenumerate(matrix)
    ]


PRINTED_TEXTS = {
    "numpy": repr(M.astype(np.float32)),
    "numpy, wrapped": np.array2string(TRANSLATED_POSE, max_line_width=30),
    "numpy, flat and wrapped": np.array2string(M.ravel(), max_line_width=55),
    "numpy scalars": f"[[{format_rows(M, ', ', '], [', 'np.float64({})')}]]",
    "list of arrays": repr(list(M)),
    "notebook": f"Out[12]: \n{M!r}",
    "tensorflow": f"<tf.Tensor: shape=(3, 3), dtype=float64, numpy=\n{M!r}>",
    "torch": f"tensor({M.tolist()}, device='cuda:1', grad_fn=<MmBackward0>)",
    "comments": f"R_2 = np.array([  # camera 2\n[{format_rows(M, ', ', '],  # row 1' + chr(10) + '[')}]])",
    "copy global transform": "Matrix((\n"
    + "".join(f"    {tuple(row)},\n" for row in TRANSLATED_POSE.tolist())
    + "))",
    "R": "     [,1] [,2] [,3]\n" + "\n".join(f"[{i + 1},] {format_rows([row])}" for i, row in enumerate(M)),
    "pandas": "  0 1 2\n" + "\n".join(f"{i} {format_rows([row])}" for i, row in enumerate(M)),
    "julia": f"3×3 Matrix{{Float64}}:\n{format_rows(M)}",
    "matlab page": f"ans(:,:,2) =\n\n{format_rows(M)}",
    "mathematica": "{{" + format_rows(M, ", ", "}, {") + "}}",
    "C": "float r[3][3] = {{" + format_rows(M, ", ", "},\n{", "{:.7f}f") + "}};",
    "eigen": f"R = {format_rows(M)}",
    "log line": "2031-04-05 10:11:12,345 [INFO] [1712345678.123456789]: pose 3x4\n"
    + format_rows(TRANSLATED_POSE[:3]),
    "time above": f"At time 12.5\n{format_rows(M)}",
    "count before": f"frame 7 {M.tolist()}",
    "flat 3x3": format_rows(M, row_separator=" "),
    "flat 3x4": format_rows(TRANSLATED_POSE[:3], row_separator=" ", template="{:e}"),
    "flat 4x4, column-major": format_rows(TRANSLATED_POSE.T, ", ", ", "),
    "csv": format_rows(M, ","),
    "european csv": format_rows(M, ";", "\r\n").replace(".", ","),
    "markdown": "| " + format_rows(M, " | ", " |\n| ") + " |",
    "yaml": "rotation:\n" + "\n".join("- - " + format_rows([row], "\n  - ") for row in M),
    "json, pretty": json.dumps({"transform_matrix": TRANSLATED_POSE.tolist(), "sharpness": 31.7}, indent=2),
    "opencv yaml": f"R: !!opencv-matrix\n rows: 3\n cols: 3\n dt: d\n data: {M.ravel().tolist()}",
    "gltf node": json.dumps({"mesh": 3, "rotation": [X, Y, Z, W], "translation": [1, 2, 3]}, indent=1),
    "gltf matrix": json.dumps({"matrix": POSE.T.ravel().tolist()}),
    "three.js matrix": f"Matrix3 {{elements: {M.T.ravel().tolist()}}}",
    "three.js quaternion": f"Quaternion {{isQuaternion: true, _x: {X}, _y: {Y}, _z: {Z}, _w: {W}}}",
    "three.js euler": "new THREE.Euler({}, {}, {}, 'XYZ')".format(*R.as_euler("XYZ")),
    "glsl": f"mat3({format_rows(M.T, ', ', ', ')})",
    "labeled entries": ", ".join(format_entries(M, "m{}{} = {}", 0)),
    "labeled entries, one-based": "\n".join(format_entries(M, "r_{{{}{}}}: {}", 1)),
    "latex array": "R_{12} = \\left[\\begin{array}{ccc}"
    + format_rows(M, " & ", " \\\\ ")
    + "\\end{array}\\right]",
    "tf2_echo": (
        f"At time 0.0\n- Translation: [4.000, -5.000, 6.000]\n"
        f"- Rotation: in Quaternion (xyzw) [{X:.3f}, {Y:.3f}, {Z:.3f}, {W:.3f}]\n"
        f"- Rotation: in RPY (radian) [{RPY[0]:.3f}, {RPY[1]:.3f}, {RPY[2]:.3f}]\n"
        f"- Rotation: in RPY (degree) [{format_rows([np.degrees(RPY)], ', ', '', '{:.3f}')}]\n"
        f"- Matrix:\n{format_rows(TRANSLATED_POSE, template='{:.3f}')}"
    ),
    "ros imu": (
        f"header:\n  stamp:\n    sec: 17\n    nanosec: 5\n  frame_id: imu0\n"
        f"orientation:\n  x: {X}\n  y: {Y}\n  z: {Z}\n  w: {W}\n"
        f"orientation_covariance: {[0.0] * 9}\nangular_velocity:\n  x: 1.0\n  y: 2.0\n  z: 3.0\n---"
    ),
    "ros code": "\n".join(
        f"msg.pose.orientation.{k} = {v}" for k, v in zip("xyzw", (X, Y, Z, W), strict=True)
    ),
    "urdf": f'<origin xyz="1 2 3" rpy="{RPY[0]} {RPY[1]} {RPY[2]}"/>',
    "yaw first": f"yaw: {np.degrees(RPY[2])}°, pitch: {np.degrees(RPY[1])}°, roll: {np.degrees(RPY[0])}°",
    "header line": f"# timestamp tx ty tz qw qx qy qz\n1305031098.66 1 2 3 {W} {X} {Y} {Z}",
    "order in the label": f"(x, y, z, w) = ({X}, {Y}, {Z}, {W})",
    "eigen quaternion": f"{X}i + {Y}j + {Z}k + {W}",
    "algebraic": f"q = {W} + {X}i - {-Y}j + {Z}k",
    "scipy quaternion": f"Rotation.from_quat([{X}, {Y}, {Z}, {W}])",
    "scipy, w first": f"Rotation.from_quat([{W}, {X}, {Y}, {Z}], scalar_first=True)",
    "scipy extrinsic": f"R.from_euler('zyx', {R.as_euler('zyx', degrees=True).tolist()}, degrees=True)",
    "scipy intrinsic": f"Rotation.from_euler('ZXZ', {R.as_euler('ZXZ').tolist()})",
    "unity code": f"new Quaternion({X}f, {Y}f, {Z}f, {W}f)",
    "unity euler": "Quaternion.Euler({}f, {}f, {}f)".format(*UNITY_DEGREES),
    "unity scene": f"m_LocalRotation: {{x: {X}, y: {Y}, z: {Z}, w: {W}}}\nm_LocalScale: {{x: 1, y: 1, z: 1}}",
    "unreal transform": f"(Rotation=(X={X},Y={Y},Z={Z},W={W}),Translation=(X=1,Y=2,Z=3),"
    "Scale3D=(X=1,Y=1,Z=1))",
    "rvec": f"rvec = {np.array([[0.5], [-0.9], [0.7]])!r}\ntvec = [[1], [2], [3]]",
    "rotation vector": "Rotation vector: (0.5, -0.9, 0.7)",
    "about": f"{np.degrees(R.magnitude())}° about (5, −9, 7)",
    "labeled axis": f'{{"axis": {{"x": 5, "y": -9, "z": 7}}, "angle_rad": {R.magnitude()}}}',
    "trailing unit": f"5 -9 7 {R.magnitude()} rad",
    "transform panel": "X {}°\nY {}°\nZ {}°".format(*np.degrees([RPY[0], RPY[1], RPY[2]])),
}


def format_values(values, separator=", ", template="{:.6f}"):
    return separator.join(template.format(value) for value in np.ravel(values))


def format_groups(matrix, template, row_separator=", ", separator=", "):
    return row_separator.join(template.format(format_values(row, separator)) for row in matrix)


def get_angles(order, degrees=False):
    """Return the (x, y, z) angles of `R` for the extrinsic `order`."""
    angles = R.as_euler(order, degrees)
    return [angles[order.index(axis)] for axis in "xyz"]


ROLL, PITCH, YAW = np.multiply(get_angles("xyz", True), (-1, -1, 1))  # With Unreal's signs.
CODE_BY_TOOL = {
    "Blender": [
        f"Matrix.Rotation({ANGLE}, 3, Vector(({format_values(AXIS)})))",
        f"mathutils.Quaternion([{W}, {X}, {Y}, {Z}]).to_matrix().to_4x4()",
        f"Quaternion(({format_values(R.as_rotvec())}))",
        f"Euler(\n    ({format_values(get_angles('yzx', True), template='radians({:.5f})')}),\n    'YZX',\n)",
        f"obj.rotation_mode = 'ZXY'\nobj.rotation_euler = ({format_values(get_angles('zxy'))})",
        f"obj.rotation_euler = np.radians([{format_values(get_angles('xyz', True))}])",
        f"obj.rotation_quaternion = ({W}, {X}, {Y}, {Z})",
        f"obj.rotation_axis_angle = ({ANGLE}, {format_values(AXIS)})",
        f"bpy.ops.mesh.primitive_cube_add(size=2, location=(0, 0, 1), "
        f"rotation=({format_values(get_angles('xyz'))}))",
        f"Matrix.Translation((1, 2, 3)) @ Euler(({format_values(get_angles('xyz'))})).to_matrix().to_4x4()",
        f">>> C.object.rotation_quaternion[:]\n({W}, {X}, {Y}, {Z})",
    ],
    "SciPy": [
        f"angles = np.radians([{format_values(get_angles('xyz', True))}])\nr = R.from_euler('xyz', angles)",
        f"q = [{W}, {X}, {Y}, {Z}]\nr = R.from_quat(q, scalar_first=True)\nm = r.as_matrix()",
    ],
    "textbook notation": ["R = Rz({2}°) * Ry({1}°) * Rx({0}°)".format(*get_angles("xyz", True))],
    "numpy": [
        repr(POSE),
        str(POSE),
        f"np.array([{format_values(POSE)}]).reshape(4, 4)",
        f"{M} [1. 2. 3.]",
        f"[1. 2. 3.]\n{M}",
    ],
    "ROS": [
        f'<origin\n  rpy="{format_values(get_angles("xyz"), " ")}"\n  xyz="1 2 3"/>\n<axis xyz="0 0 1"/>',
        f"<pose>1 2 3 {format_values(get_angles('xyz'), ' ')}</pose>",
        f"<pose degrees='true'>1 2 3 {format_values(get_angles('xyz', True), ' ')}</pose>",
        f"q.setRPY({format_values(get_angles('xyz'))});",
        f"tf2::Quaternion q({X}, {Y}, {Z}, {W});",
        f"tf.transformations.quaternion_from_euler({format_values(R.as_euler('ZYX'))}, axes='rzyx')",
        f"rosrun tf static_transform_publisher 1 2 3 {format_values(R.as_euler('ZYX'), ' ')} base cam 100",
        f"ros2 run tf2_ros static_transform_publisher 1 2 3 {X} {Y} {Z} {W} base cam",
        f"geometry_msgs.msg.Pose(position=geometry_msgs.msg.Point(x=1.0, y=2.0, z=3.0), "
        f"orientation=geometry_msgs.msg.Quaternion(x={X}, y={Y}, z={Z}, w={W}))",
    ],
    "OpenCV": [
        f"cv::Mat R = (cv::Mat_<double>(3,3) << {format_values(M)});",
        f"cv::Matx33d R({format_values(M)});",
    ],
    "COLMAP": [f"qvec=array([{W}, {X}, {Y}, {Z}]), tvec=array([1., 2., 3.])"],
    "nuScenes": [json.dumps({"token": "ab12", "rotation": [W, X, Y, Z], "translation": [1, 2, 3]})],
    "Eigen": [
        f"Eigen::Quaternion<double> q({W}, {X}, {Y}, {Z});",
        f"Eigen::Matrix4d T;\nT << {format_values(POSE)};",
    ],
    "glm": [f"glm::quat q = {{{W}, {X}, {Y}, {Z}}};", f"glm::mat3 m({format_values(M.T)});"],
    "USD": [f"UsdGeom.XformCommonAPI(prim).SetRotate(({format_values(get_angles('xyz', True))}))"],
    "CSS": [f"transform: matrix3d({format_values(POSE.T)});"],
    "Unity": [
        "Quaternion.Euler(x: {}f, y: {}f, z: {}f)".format(*get_angles("zxy", True)),
        f"quaternion.Euler({format_values(get_angles('zxy'))})",
        "m_LocalEulerAnglesHint: {{x: {}, y: {}, z: {}}}".format(*get_angles("zxy", True)),
        f"transform.eulerAngles = new Vector3({format_values(get_angles('zxy', True), template='{:.5f}f')});",
        f"transform.rotation = Quaternion.Euler(new Vector3({format_values(get_angles('zxy', True))}));",
        f"Quaternion.AngleAxis({np.degrees(ANGLE)}f, new Vector3({format_values(AXIS)}))",
        "Quaternion.AngleAxis({}f, Vector3.up) * Quaternion.AngleAxis({}f, Vector3.right) * "
        "Quaternion.AngleAxis({}f, Vector3.forward)".format(*R.as_euler("YXZ", True)),
        f"new Matrix4x4({format_groups(POSE.T, 'new Vector4({})')})",
        f"m_LocalRotation: {{x: {X}, y: {Y}, z: {Z}, w: {W}}}\nm_LocalEulerAnglesHint: {{x: 0, y: 0, z: 0}}",
        "UnityEditor.TransformWorldPlacementJSON:"
        + json.dumps({"position": {"x": 1, "y": 2, "z": 3}, "rotation": {"x": X, "y": Y, "z": Z, "w": W}}),
    ],
    "Unreal": [
        f"SetActorRotation(FRotator({PITCH}, {YAW}, {ROLL}));",
        f"FRotator Turn({PITCH}f, {YAW}f, {ROLL}f);",
        f"unreal.Rotator({ROLL}, {PITCH}, {YAW})",
        f"unreal.Rotator(pitch={PITCH}, yaw={YAW}, roll={ROLL})",
        f"<Struct 'Rotator' (0x000001A2B3C4D5E0) {{pitch: {PITCH}, yaw: {YAW}, roll: {ROLL}}}>",
        f"RelativeRotation=(Pitch={PITCH},Yaw={YAW},Roll={ROLL})",
        f"Rotation: Pitch {PITCH} Yaw {YAW} Roll {ROLL}\nTranslation: 1.0 2.0 3.0\nScale3D: 1.0 1.0 1.0",
        f"FQuat(FVector({format_values(AXIS)}), FMath::DegreesToRadians({np.degrees(ANGLE)}f))",
        f"FQuat::MakeFromEuler(FVector({ROLL}, {PITCH}, {YAW}))",
        ",".join(
            f"{a}Plane=(W={r[3]},X={r[0]},Y={r[1]},Z={r[2]})" for a, r in zip("XYZW", POSE.T, strict=True)
        ),
    ],
    "Godot": [
        f"Basis({format_values(M)})",
        f"Basis({format_groups(M.T, 'Vector3({})')})",
        f"Basis(Vector3({format_values(AXIS)}), {ANGLE})",
        f"Transform3D(Basis.from_euler(Vector3({format_values(R.as_euler('XYZ'))}), "
        "EULER_ORDER_XYZ), origin)",
        f"transform = Transform( {format_values(M)}, 1, 2, 3 )",
        f"rotation_degrees = Vector3({format_values(get_angles('zxy', True))})",
        f"rotation_order = 5\nrotation = Vector3({format_values(get_angles('xyz'))})",
        f"bones/3/rotation = Quaternion({X}, {Y}, {Z}, {W})",
        "[X: ({}), Y: ({}), Z: ({}), O: (1, 2, 3)]".format(*map(format_values, M.T)),
        f"{format_values(M)} - 1, 2, 3",
    ],
    "glTF": [json.dumps({"name": "Arm", "children": [1, 2, 3], "rotation": [X, Y, Z, W]})],
    "Maya": [
        f"xform -q -ws -m pCube1;\n// Result: {format_values(POSE.T, ' ')} //",
        f"cmds.xform('pCube1', q=True, matrix=True)\n# Result: [{format_values(POSE.T)}] #",
        f"cmds.xform('pCube1', matrix=[{format_values(POSE.T)}], worldSpace=True)",
        f"cmds.xform('pCube1', ro=({format_values(get_angles('zxy', True))}), roo='zxy')",
        'setAttr ".t" -type "double3" 1 2 3 ;\n'
        f'setAttr ".r" -type "double3" {format_values(get_angles("yzx", True), " ")} ;\n'
        'setAttr ".ro" 1;',
        f"getAttr pCube1.rotate;\n// Result: {format_values(get_angles('xyz', True), ' ')} //",
        f"rotate -a {format_values(get_angles('xyz', True), ' ')} ;",
        f"cmds.rotate({format_values(get_angles('xyz', True))}, 'pCube1')",
        f"maya.api.OpenMaya.MMatrix(({format_groups(POSE.T, '({})')}))",
        f"om.MEulerRotation({format_values(get_angles('zyx'))}, om.MEulerRotation.kZYX)",
        f"({format_values(get_angles('yxz'))}, kYXZ)",
        f"MQuaternion({X}, {Y}, {Z}, {W})",
    ],
    "Houdini": [
        f"<hou.Matrix4 [{format_groups(POSE.T, '[{}]')}]>",
        f"hou.Matrix3(({format_groups(M.T, '({})')}))",
        f"<hou.Quaternion [{X}, {Y}, {Z}, {W}]>",
        f"hou.hmath.buildRotate({format_values(get_angles('zxy', True))}, 'zxy')",
        f"hou.Quaternion({np.degrees(ANGLE)}, hou.Vector3({format_values(AXIS)}))",
        f"p@orient = {{{X}, {Y}, {Z}, {W}}};",
        f"matrix3 m = {{{format_groups(M.T, '{{{}}}')}}};",
    ],
    "ARKit": [
        f"simd_float4x4([{format_groups(POSE.T, '[{}]')}])",
        f"simd_float3x3(rows: [{format_groups(M, 'SIMD3<Float>({})')}])",
        f"simd_quatf(real: {W}, imag: SIMD3<Float>({X}, {Y}, {Z}))",
        f"simd_quatf(ix: {X}, iy: {Y}, iz: {Z}, r: {W})",
        f"simd_quatf(angle: {ANGLE / np.pi} * .pi, axis: [{format_values(AXIS)}])",
        "SCNMatrix4({})".format(", ".join(f"m{i + 1}{j + 1}: {v}" for (i, j), v in np.ndenumerate(POSE.T))),
    ],
}


XYZ_DEGREES_TEXT = format_values(get_angles("xyz", True))
CODE_SNIPPETS = [
    f"R.from_euler('xyz', np.array([{XYZ_DEGREES_TEXT}]) / 180 * np.pi)",
    f"rpy = np.array([{XYZ_DEGREES_TEXT}]) / 180 * np.pi",
    f"rvec = np.pi / 180 * np.array([{format_values(R.as_rotvec(degrees=True))}])",
    f"obj.rotation_euler = Vector(({XYZ_DEGREES_TEXT})) * pi / 180",
    f"[{format_values(AXIS)}] * {ANGLE / np.pi} * pi",
    f"a = [{XYZ_DEGREES_TEXT}]\na = np.radians(a)\nR.from_euler('xyz', a)",
    f"roll, pitch, yaw = {XYZ_DEGREES_TEXT}\nR.from_euler('xyz', [roll, pitch, yaw], degrees=True)",
    f"r = R.from_rotvec([{format_values(R.as_rotvec() / 2)}])\nr = r * r",
    f"R.from_matrix(np.array({POSE.tolist()})[:3, :3])",
    f">>> np.degrees(r.as_euler('ZYX'))\narray([{format_values(R.as_euler('ZYX', True))}])",
    f"e = Euler(({format_values(get_angles('zxy'))}))\ne.order = 'ZXY'",
    f"const e = new THREE.Euler({format_values(get_angles('xyz'))});\ne.order = 'ZYX';",
    "m.rotation.y = {1}; m.rotation.x = {0}; m.rotation.z = {2};".format(*get_angles("zyx")),
    f"<mesh position={{[1, 2, 3]}} rotation={{[{format_values(get_angles('zyx'))}]}} />",
    f"quaternion_from_euler(*np.radians([{XYZ_DEGREES_TEXT}]))",
    "glm::mat4 m = {{\n{}\n}};".format(format_groups(POSE.T, "  {}", ",\n")),
    "m.elements = [\n{}\n];".format(format_groups(POSE.T, "  {}", ",\n")),
    f'setAttr ".wm" -type "matrix" {format_values(POSE.T[:3], " ")}\n\t\t 0 0 0 1;',
    f"matrix $m[4][4] = <<{format_groups(POSE.T, '{}', '; ')}>>;",
    f"print(r.as_euler('zxy', degrees=True))\n# {R.as_euler('zxy', degrees=True)}",
    f"r.as_quat()={R.as_quat()!r}",
    f"Sophus::SE3d T(Eigen::Quaterniond({W}, {X}, {Y}, {Z}), Eigen::Vector3d(1, 2, 3));",
    f"quatf[] rotations = [({W}, {X}, {Y}, {Z})]",
    f"api.SetRotate(({format_values(get_angles('zyx', True))}), UsdGeom.XformCommonAPI.RotationOrderZYX)",
    f"prim.GetAttribute('xformOp:rotateYXZ').Set(Gf.Vec3f({format_values(get_angles('yxz', True))}))",
    f"UKismetMathLibrary::MakeRotator({ROLL}, {PITCH}, {YAW})",
    f"executable='static_transform_publisher', arguments={[*map(str, [0, 0, 1, X, Y, Z, W]), 'a', 'b']}",
    f"<cols>3</cols><dt>d</dt><data>{format_values(M.flat[:4], ' ')}\n"
    f"{format_values(M.flat[4:], ' ')}</data>",
    f"({X}, {Y}, {Z}, {W})\nUnityEngine.Debug:Log (object)",
    f"new THREE.Euler().setFromVector3(new THREE.Vector3({format_values(get_angles('zxy'))}), 'YXZ')",
    f"Euler XYZ, intrinsic, in degrees: {format_values(R.as_euler('XYZ', True))}",
    f"R.from_euler('xyz', np.degrees([{format_values(np.radians(get_angles('xyz')), template='{:.9f}')}]))",
    f"column-major: {format_values(M.T)}",
    f"R = np.array({M.tolist()})\nT = np.eye(4)\nT[:3, :3] = R",
    "".join(
        f"- target: {{fileID: 4, guid: 1a2b, type: 3}}\n  propertyPath: m_LocalRotation.{name}\n"
        f"  value: {value}\n  objectReference: {{fileID: 0}}\n"
        for name, value in zip("wxyz", (W, X, Y, Z), strict=True)
    ),
    f"q.setEuler({format_values(R.as_euler('YXZ'))});",
    f"double a[9] = {{{format_values(M.T)}}};\nEigen::Matrix3d m(a);",
    f"m = glm::rotate(glm::mat4(1), 1, glm::vec3({format_values(AXIS)}));\n"
    f"m = glm::rotate(m, {ANGLE - 1}, glm::vec3({format_values(AXIS)}));",
    f"transform.Rotate({format_values(get_angles('zxy', True))}, Space.World);",
    f"FRotator Rot = {{{PITCH}, {YAW}, {ROLL}}};",
    f"Basis.IDENTITY.rotated(Vector3({format_values(AXIS)}), TAU * {ANGLE / 2 / np.pi})",
    f'currentUnit -a radian;\nsetAttr ".r" -type "double3" {format_values(get_angles("xyz"), " ")};',
    f"eulertoquaternion(radians({{{format_values(get_angles('zxy', True))}}}), XFORM_ZXY)",
    f"node.rotation = SCNVector4({format_values(AXIS)}, Float.pi * {ANGLE / np.pi})",
]
