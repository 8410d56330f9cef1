import bpy
import pytest

from rotation_inspector import RotationError, parse_rotation
from rotation_inspector.core.representations import filter_by_value_count
from rotation_inspector.features.edit.paste_menu import create_menu_items
from support import assert_close, make_rotation
from support.scenes import get_world_matrix

pytestmark = pytest.mark.usefixtures("enabled")


def get_menu_items(text, convention):
    with pytest.raises(RotationError) as exc_info:
        parse_rotation(text, convention=convention)
    return create_menu_items(exc_info.value, convention)


@pytest.mark.parametrize(
    ("text", "convention", "expected_label"),
    [
        ("10 20 30", "blender", "Blender, degrees"),
        ("0.1 0.2 0.3", "blender", "Blender, radians"),
        ("10 20 30", "unity_fbx", "Unity, degrees"),
        ("0.1 0.2 0.3", "unity", "Unity, degrees"),
        ("10 20 30", "unreal", "Unreal (X, Y, Z), degrees"),
        ("0.1 0.2 0.3", "y_up", "three.js, radians"),
        ("0.1 0.2 0.3", "opencv", "OpenCV (rotation vector), radians"),
        ("0.1 0.2 0.3", "ned", "PX4, ArduPilot (roll, pitch, yaw), radians"),
        ("{X 500,Y 0,Z 800,A 10,B 20,C 30}", "blender", "KUKA (A, B, C), degrees"),
        ("0.5 0.5 0.5 0.5", "ned", "PX4, ArduPilot (w first)"),
        ("0.5 0.5 0.5 0.5", "unity_fbx", "Unity (w last)"),
    ],
)
def test_create_menu_items_ranks_most_likely_tool_first(text, convention, expected_label):
    top_level, _ = get_menu_items(text, convention)
    assert top_level[0].label == expected_label
    assert top_level[0].convention == convention
    assert len(top_level) == (7 if top_level[0].representation.kind == "quaternion" else 6)


@pytest.mark.parametrize(
    ("tool", "text"),
    [
        ("Blender", "0 0 -90"),
        ("Unity", "0 90 0"),
        ("Unreal (X", "0 0 90"),
        ("Maya", "0 -90 0"),
        ("Unity", "0 0.707107 0 0.707107"),
        ("Unreal", "0 0 0.707107 0.707107"),
        ("glTF", "0 -0.707107 0 0.707107"),
        ("ROS", "0 0 -0.707107 0.707107"),
    ],
)
def test_create_menu_items_uses_convention_of_tool(tool, text, selected_object):
    item = next(item for item in get_menu_items(text, "blender")[0] if item.label.startswith(tool))
    bpy.ops.rotation_inspector.paste(text=text, form=item.representation.id, convention=item.convention)
    assert_close(get_world_matrix(selected_object), make_rotation("z", -90))


def test_create_menu_items_covers_all_representations():
    top_level, submenus = get_menu_items("10 20 30", "blender")
    representations = {item.representation for items in (top_level, *submenus.values()) for item in items}
    assert {
        representation.id
        for representation in filter_by_value_count(3)
        if representation not in representations
    } == {
        "euler_radians",
        "rotator_radians",
    }
    assert [
        item.representation for item in get_menu_items("0.5 0.5 0.5 0.5", "ned")[1]["representations"]
    ] == list(filter_by_value_count(4))
