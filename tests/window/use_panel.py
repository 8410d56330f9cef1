"""The inspector panel, its overlay, and the edit and export buttons."""

import math
import tempfile
from pathlib import Path

import addon_utils
import bpy
import numpy as np
from mathutils import Euler, Vector

from driver import (
    assert_rotation,
    get_active_object,
    get_area,
    get_settings,
    override_context,
    read_pixels,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_redraws,
)

MODULE = "bl_ext.user_default.rotation_inspector"


def measure_overlay_height():
    """Return the on-screen height of the overlay's violet rotation axis, in pixels."""
    rows = np.flatnonzero((np.abs((yield from read_pixels()) - [217, 140, 255]).max(axis=2) < 12).any(axis=1))
    return np.ptp(rows) if len(rows) else 0


def set_up_scene():
    yield from set_up_window()
    bpy.data.batch_remove(bpy.data.objects[:])
    yield from take_screenshot("nothing-selected", True)
    yield from ui.press_button("add_aeroplane")
    assert get_active_object().name == "Aeroplane"
    view = get_area().spaces[0].region_3d
    view.view_distance, view.view_rotation = 6.5, Euler(np.radians([66, 0, 32])).to_quaternion()


def check_field_editing():
    for field, text in (("angle", "50"), ("axis[0]", "2"), ("axis[1]", "-3"), ("axis[2]", "6")):
        yield from ui.press_button(field)
        yield from ui.type_text(text)
    assert_rotation((2, -3, 6), 50)
    yield from take_screenshot("typed", True)
    yield from ui.undo()
    assert_rotation((2, -3, 0), 50)

    with override_context():
        bpy.ops.rotation_inspector.set_rotation(axis=(0, 0, 1), angle=math.radians(170))
    x, y = yield from ui.find_button("angle")
    ui.send_event("LEFTMOUSE", "PRESS")
    for step in range(1, 12):
        yield from ui.move_pointer(x + 8 * step, y)
        assert np.allclose(get_settings().axis, (0, 0, 1), atol=1e-6)
    ui.send_event("LEFTMOUSE", "RELEASE")
    yield from wait_redraws()
    assert get_settings().angle > math.pi, get_settings().angle
    assert_rotation("Z", math.degrees(get_settings().angle))


def check_overlay():
    with override_context():
        bpy.ops.rotation_inspector.set_rotation(axis=(2, -3, 6), angle=math.radians(50))
    yield from ui.press_button("overlay", x_fraction=0.82)
    assert (yield from measure_overlay_height()) == 0
    yield from ui.press_button("overlay", x_fraction=0.82)
    size = yield from measure_overlay_height()
    assert size > 40
    space = get_area().spaces[0]
    space.region_3d.view_location = space.region_3d.view_rotation @ Vector((0.3, -1.1, 0))
    yield from take_screenshot("panel", height=740)
    space.region_3d.view_location = (0, 0, 0)
    space.region_3d.view_distance *= 4
    assert abs((yield from measure_overlay_height()) - size) < 0.1 * size
    space.region_3d.view_distance /= 4
    space.overlay.show_overlays = False
    assert (yield from measure_overlay_height()) == 0
    space.overlay.show_overlays = True
    yield from ui.undo()
    assert (yield from measure_overlay_height()) == 0
    yield from ui.press_key("Z", ctrl=True, shift=True)
    assert (yield from measure_overlay_height()) > 40
    for name in ("other_forms", "working"):
        yield from ui.expand_panels(name)
        yield from take_screenshot(name.replace("_", "-"), True)
    get_active_object().rotation_euler = (0, 0, 0)
    yield from take_screenshot("identity")


def check_edit_buttons():
    yield from ui.expand_panels("edit")
    for x_fraction, axis in ((0.2, "X"), (0.47, "Y"), (0.75, "Z")):
        for keyword, degrees in (("angle=1.57", 90), ("angle=-1.57", 0)):
            yield from ui.press_button("turn", keyword, x_fraction=x_fraction)
            assert_rotation(axis, degrees)
    yield from ui.undo()
    assert_rotation("Z", 90)
    get_active_object().rotation_euler = np.radians([3, 4, 170])
    yield from ui.press_button("snap")
    assert_rotation("Z", 180)

    x, y = yield from ui.find_button("set_rotation")
    yield from ui.click(x, y)
    ui.save_screenshot("set-dialog")
    yield from ui.press_key("RET")
    assert bpy.context.window_manager.operators[-1].name == "Set Rotation"
    yield from ui.click(x, y - 20)
    ui.save_screenshot("names-menu")
    yield from ui.press_key("ONE")
    assert_rotation("Z", 0)


def check_export_report():
    manager = bpy.context.window_manager
    yield from ui.expand_panels("poses")
    yield from ui.press_button("export_report")
    yield from wait_redraws(30)
    ui.save_screenshot("export")
    browser = manager.windows[-1].screen.areas[0]
    with tempfile.TemporaryDirectory() as directory:
        browser.spaces[0].params.directory = directory.encode()
        with bpy.context.temp_override(window=manager.windows[-1], area=browser):
            bpy.ops.file.execute()
        yield from wait_redraws(20)
        assert "Aeroplane" in Path(directory, "rotations.csv").read_text(encoding="utf-8")


def check_special_targets():
    yield from ui.expand_panels(None)
    with override_context():
        bpy.ops.object.armature_add(location=(1.5, 0, 0), rotation=(0.2, 0, 0))
    airplane = bpy.data.objects["Aeroplane"]
    airplane.select_set(True)
    airplane.parent = get_active_object()
    get_active_object().scale = (-3, 1, 1)
    airplane.rotation_euler = (0, 0, math.pi / 4)
    bpy.context.view_layer.objects.active = airplane
    yield from take_screenshot("two-targets", True)
    for name, scale in (("flattened", (1, 1, 0)), ("collapsed", (0, 0, 1))):
        airplane.scale = scale
        yield from take_screenshot(name, True)
    airplane.scale, airplane.parent = (1, 1, 1), None

    bpy.context.view_layer.objects.active = rig = bpy.data.objects["Armature"]
    rig.scale = (1, 1, 1)
    with override_context():
        bpy.ops.object.mode_set(mode="POSE")
        bpy.ops.pose.select_all(action="SELECT")
    rig.data.bones.active = rig.data.bones[0]
    get_settings().space, bpy.context.scene.unit_settings.system_rotation = "basis", "RADIANS"
    yield from ui.press_button("angle")
    yield from ui.type_text("1")
    assert abs(rig.pose.bones[0].rotation_quaternion.angle - 1) < 1e-5
    yield from take_screenshot("bone")
    get_settings().space, bpy.context.scene.unit_settings.system_rotation = "world", "DEGREES"
    with override_context():
        bpy.ops.object.mode_set(mode="OBJECT")
    bpy.data.objects.remove(rig)
    bpy.context.view_layer.objects.active = airplane
    airplane.hide_viewport = True
    yield from take_screenshot("hidden", True)
    airplane.hide_viewport = False


def check_file_load_and_disable():
    with tempfile.TemporaryDirectory() as directory:
        bpy.ops.wm.save_as_mainfile(filepath=f"{directory}/saved.blend")
        get_settings().overlay = False
        bpy.ops.wm.open_mainfile(filepath=f"{directory}/saved.blend", load_ui=False)
    yield from wait_redraws(20)
    assert (yield from measure_overlay_height()) > 40
    addon_utils.disable(MODULE)
    get_area().tag_redraw()
    assert (yield from measure_overlay_height()) == 0


run_steps(
    set_up_scene,
    check_field_editing,
    check_overlay,
    check_edit_buttons,
    check_export_report,
    check_special_targets,
    check_file_load_and_disable,
)
