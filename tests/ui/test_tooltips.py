import bpy
import pytest

from rotation_inspector.registration import CLASSES
from support.scenes import add_armature, add_cube, enter_pose_mode, select_objects

pytestmark = pytest.mark.usefixtures("enabled")
ops = bpy.ops.rotation_inspector


def test_operators_and_properties_have_tooltips(enabled):
    groups = ops, bpy.ops.rotation_inspector_ui
    operator_types = [getattr(group, name).get_rna_type() for group in groups for name in dir(group)]
    assert len(operator_types) == sum(issubclass(cls, bpy.types.Operator) for cls in CLASSES)
    for cls in CLASSES:
        if issubclass(cls, bpy.types.Operator):
            assert getattr(cls, "bl_description", "") or hasattr(cls, "description"), cls
    for rna_type in (*operator_types, enabled.bl_rna):
        for prop in rna_type.properties:
            if prop.is_runtime and not prop.is_hidden and prop.identifier != "name":
                assert prop.description, prop
                assert all(item.description for item in getattr(prop, "enum_items", ()))


@pytest.mark.parametrize("state", ["empty", "OBJECT", "EDIT", "SCULPT", "POSE"])
def test_disabled_operators_have_poll_messages(state):
    if state == "POSE":
        enter_pose_mode(add_armature(), "Bone0")
    elif state != "empty":
        select_objects(add_cube())
        bpy.ops.object.mode_set(mode=state)
    operators = [
        getattr(group, name) for group in (ops, bpy.ops.rotation_inspector_ui) for name in dir(group)
    ]
    disabled_operators = [operator for operator in operators if not operator.poll()]
    assert disabled_operators
    for operator in disabled_operators:
        with pytest.raises(RuntimeError) as error:
            operator()
        # Blender reports this default if the operator sets no poll message.
        assert "context is incorrect" not in str(error.value)
