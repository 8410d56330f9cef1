import bpy
import numpy as np
import pytest

from rotation_inspector.ui.subject import Subject
from support import assert_close, make_rotation
from support.scenes import add_object

pytestmark = pytest.mark.usefixtures("enabled")


def test_overlay_reference_axes_depend_on_space():
    child = add_object(degrees=(0, 0, 25), parent=add_object(degrees=(40, 0, 0)))
    bpy.context.view_layer.update()
    assert_close(
        [Subject(child, None, space, "blender").reference_axes for space in ("world", "parent")],
        [np.eye(3), make_rotation("x", 40)],
    )
