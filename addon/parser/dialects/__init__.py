"""The registry of tool dialects.

To support a tool, declare a `Dialect`, add it to `DIALECTS`, and add examples to tests/parser/corpus.py.
"""

from ...core.euler import ROLL_PITCH_YAW
from . import (
    apple,
    blender,
    cpp,
    godot,
    houdini,
    maya,
    mujoco,
    ros,
    scipy,
    textbook,
    unity,
    unreal,
    usd,
    vision,
    web,
)
from .base import Dialect
from .readers import read_quaternion

# In order of precedence, for a text with several signatures. The least specific signatures are last.
DIALECTS = (
    unreal.UNREAL,
    usd.USD,
    houdini.HOUDINI,
    maya.MAYA,
    apple.ARKIT,
    mujoco.MUJOCO,
    godot.GODOT,
    ros.ROS,
    unity.UNITY,
    web.THREE_JS,
    blender.BLENDER,
    vision.COLMAP,
    vision.OPENCV,
    vision.NUSCENES,
    web.GLTF,
    cpp.EIGEN,
    cpp.GLM,
    web.CSS,
    textbook.TEXTBOOK,
    scipy.SCIPY,
    scipy.NUMPY,
)

AEROSPACE = Dialect(
    name="aerospace",
    reference="https://mavlink.io/en/messages/common.html#ATTITUDE, and its ATTITUDE_QUATERNION",
    signatures=(),  # Selected only by its convention.
    convention="ned",
    owns_convention=True,
    quaternion_order="wxyz",
    euler_sequence=ROLL_PITCH_YAW,
    roll_pitch_yaw=ROLL_PITCH_YAW,
    shared_calls={"Quat(?:ernion)?f?": read_quaternion},
)


def get_dialect(name: str) -> Dialect | None:
    """Return the member of `DIALECTS` called `name`, or None."""
    return next((dialect for dialect in DIALECTS if dialect.name == name), None)


def get_convention_owner(convention: str | None) -> Dialect | None:
    """Return the only dialect that uses `convention`, or None if there is no unique one."""
    owners = (dialect for dialect in (*DIALECTS, AEROSPACE) if dialect.owns_convention)
    return next((dialect for dialect in owners if dialect.supports_convention(convention)), None)


def get_primary_dialect(convention: str | None) -> Dialect:
    """Return the dialect that defines the Euler angle names of `convention`."""
    return get_convention_owner(convention) or (maya.MAYA if convention == "y_up" else blender.BLENDER)
