"""Resolution of call names through imports and aliases."""

import pytest

from rotation_inspector import parse_rotation
from support import assert_close, make_rotation


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "from transforms3d.taitbryan import euler2mat\neuler2mat(1, 2, 3)",
            "transforms3d.taitbryan.euler2mat",
        ),
        (
            "import transforms3d.taitbryan as t3d\nt3d.euler2quat(1, 2, 3)",
            "transforms3d.taitbryan.euler2quat",
        ),
        ("import tf2_ros\ntaitbryan.euler2mat(1, 2, 3)", "taitbryan.euler2mat"),
        ("from mine import Rotation as R\nR.from_euler('z', 0.3)", "mine.Rotation.from_euler"),
        ("import scipy\nkornia.Rotation.from_quat([0, 0, 0.6, 0.8])", "kornia.Rotation.from_quat"),
        ("import bpy\npyrr.Quaternion((0, 0, 0.6, 0.8))", "pyrr.Quaternion"),
        ("tf2::Transform t; Ogre::Quaternion q(0.8, 0, 0, 0.6);", "Ogre.Quaternion"),
        ("mine::angleAxis(0.3, vec3(0, 1, 0))", "mine.angleAxis"),
        ("mine.euler_from_matrix(M)\n(0.1, 0.2, 0.3)", "mine.euler_from_matrix"),
    ],
)
def test_call_from_unknown_module_warns(text, name):
    (note,) = parse_rotation(text).notes
    assert note.startswith(f'"{name}" was parsed as')


@pytest.mark.parametrize(
    "text",
    [
        "from transforms3d import euler\neuler.euler2mat(0, 0, pi / 2)",
        "import transforms3d as tf\ntf.euler.euler2mat(0, 0, pi / 2)",
        "from scipy.spatial.transform import Rotation as Turn\nTurn.from_euler('z', pi / 2)",
        "scipy.spatial.transform.Rotation.from_rotvec([0, 0, pi / 2])",
        "import mathutils as mu\nmu.Euler((0, 0, pi / 2))",
        "import { Euler } from 'three';\nnew Euler(0, 0, Math.PI / 2)",
        "UnityEngine.Quaternion.Euler(0, 0, 90)",
        "tf2::Transform t; Eigen::Quaternion q(sqrt(0.5), 0, 0, sqrt(0.5));",
    ],
)
def test_call_from_aliased_known_module_does_not_warn(text):
    parsed = parse_rotation(text)
    assert_close(parsed.matrix, make_rotation("z", 90))
    assert parsed.notes == []
