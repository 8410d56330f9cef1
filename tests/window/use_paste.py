"""Paste, its menu and its redo panel, Copy As and Explain Clipboard, from Blender's default scene."""

import math

import bpy
import numpy as np
from mathutils import Euler, Matrix

from driver import (
    assert_rotation,
    get_active_object,
    get_region,
    get_settings,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_redraws,
)


def set_clipboard(text):
    bpy.context.window_manager.clipboard = text


def get_clipboard():
    return bpy.context.window_manager.clipboard


def paste_text(text):
    set_clipboard(text)
    yield from ui.press_button("inspector.paste")


def check_redo_panel():
    yield from ui.expand_panels("edit")
    yield from paste_text("array([[0., -2., 0.],\n       [2., 0., 0.],\n       [0., 0., 2.]], dtype=float32)")
    assert_rotation("Z", 90)
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + 12)
    yield from take_screenshot("paste-redo")
    set_clipboard("something else")
    yield from ui.press_button("invert", kind="HUD")
    assert_rotation("Z", -90)

    yield from paste_text(
        "bpy.context.object.rotation_euler[0] = 0.553269\nbpy.context.object.location[1] = 4"
    )
    assert_rotation("X", math.degrees(0.553269))
    yield from take_screenshot("paste-info-log")


def check_paste_menu():
    set_clipboard("0.5 0 0 0.8660254")
    x, y = yield from ui.find_button("inspector.paste")
    yield from ui.click(x, y)
    ui.save_screenshot("paste-four")
    yield from ui.press_key("TWO")
    assert_rotation("X", 60)

    set_clipboard("{X -139.4,Y -452.2,Z 1492.2,A 10,B 20,C 30}")
    yield from ui.click(x, y)
    yield from ui.press_key("ESC")
    assert_rotation("X", 60)

    set_clipboard("10 20 30")
    yield from ui.click(x, y)
    ui.save_screenshot("paste-three")
    yield from ui.press_key("EIGHT")
    yield from wait_redraws(10)
    ui.save_screenshot("paste-orders")
    yield from ui.press_key("ESC")
    yield from ui.press_key("ESC")
    yield from ui.click(x, y)
    yield from ui.press_key("ONE")
    assert np.allclose(get_active_object().rotation_euler, np.radians([10, 20, 30]), atol=1e-5)

    set_clipboard("0 90 0")  # In Unity, this is a clockwise rotation about the up axis.
    yield from ui.click(x, y)
    yield from ui.press_key("TWO")
    assert_rotation("Z", -90)
    assert get_settings().convention == "blender"
    yield from take_screenshot("paste-from-unity")
    yield from ui.undo()
    assert np.allclose(get_active_object().rotation_euler, np.radians([10, 20, 30]), atol=1e-5)


def check_copy_as():
    get_active_object().rotation_euler = Euler((0, 0, -math.pi / 2))
    x, y = yield from ui.find_button("inspector.paste")
    for key, expected in (
        ("ONE", "angle = 90 degrees, axis = (0, 0, -1)"),
        ("NINE", "Quaternion(0,0.7071068,0,0.7071068)"),
        ("ZERO", "(Pitch=0,Yaw=90,Roll=0)"),
    ):
        yield from ui.click(x, y - 20)
        ui.save_screenshot("copy-menu")
        yield from ui.press_key(key)
        assert get_clipboard() == expected, get_clipboard()


def check_explain_clipboard():
    yield from paste_text("[[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]]")
    yield from ui.press_button("inspector.explain")
    yield from take_screenshot("explain-after-paste", True)
    get_active_object().matrix_world = Matrix.Rotation(math.radians(60), 4, "X")
    yield from ui.press_button("inspector.explain")
    yield from take_screenshot("explain", True)
    yield from ui.press_button("use_explanation", "index=0")
    yield from ui.press_button("inspector.paste")
    assert_rotation("X", math.degrees(math.acos(0.6)))


run_steps(set_up_window, check_redo_panel, check_paste_menu, check_copy_as, check_explain_clipboard)
