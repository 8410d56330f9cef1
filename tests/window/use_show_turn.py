"""The rotation preview: its drawing, edits made while it runs, and finding it with F3."""

import tempfile
import time
from types import SimpleNamespace

import addon_utils
import bpy
import numpy as np
from bl_ext.user_default.rotation_inspector.features.inspector import preview, preview_animation

from driver import (
    get_active_object,
    get_area,
    get_region,
    override_context,
    project_to_window,
    read_pixels,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_redraws,
)

MODULE = "bl_ext.user_default.rotation_inspector"


def freeze_clock(seconds):
    """Freeze the preview's clock at `seconds` after the start of its loop."""
    yield from wait_redraws(3)
    now = preview._state.animation.loop_start_time + seconds
    preview_animation.time = SimpleNamespace(monotonic=lambda: now)
    yield from wait_redraws(3)


def start_preview(in_rings=False):
    preview.stop_preview()
    with override_context():
        bpy.ops.rotation_inspector_ui.show_turn(in_rings=in_rings)


def read_ghost_mask():
    """Return a mask of the ghost's pale cyan, the only viewport color with red < green < blue."""
    red, green, blue = np.moveaxis((yield from read_pixels()), 2, 0)
    return (green > red + 12) & (blue > green + 3) & (blue - green < green - red)


def has_ghost():
    return (yield from read_ghost_mask()).sum() > 150


def has_stopped():
    deadline = time.monotonic() + 2
    while preview.is_running() and time.monotonic() < deadline:
        yield
    return not (preview.is_running() or (yield from has_ghost()))


def run_search(query):
    yield from ui.reset_pointer()
    yield from ui.press_key("F3")
    yield from ui.type_text(query)
    yield from wait_redraws(10)


def set_up_scene():
    yield from set_up_window()
    get_active_object().rotation_euler = np.radians([20, 40, 60])
    with override_context():
        bpy.ops.ed.undo_push()
    assert not (yield from has_ghost())


def check_animation():
    before = get_active_object().matrix_world.copy(), len(bpy.data.objects), len(bpy.data.meshes)
    yield from ui.press_button("show_turn", x_fraction=0.25)
    yield from freeze_clock(0.1)
    first_mask = yield from read_ghost_mask()
    yield from freeze_clock(1.2)
    later_mask = yield from read_ghost_mask()
    assert min(first_mask.sum(), later_mask.sum(), (first_mask != later_mask).sum()) > 300
    yield from take_screenshot("preview-cube")
    yield from ui.press_key("ESC")
    assert (yield from has_stopped())
    assert (get_active_object().matrix_world, len(bpy.data.objects), len(bpy.data.meshes)) == before

    yield from ui.press_button("show_turn", "in_rings=True", x_fraction=0.7)
    assert preview.is_running()
    yield from ui.press_key("LEFTMOUSE")
    assert (yield from has_stopped())


def check_undo_and_delete():
    start_preview()
    yield from ui.press_button("angle")
    yield from ui.type_text("120")
    yield from ui.undo()
    assert (yield from has_ghost())
    yield from ui.press_key("H")
    assert (yield from has_stopped())
    yield from ui.undo()
    start_preview()
    yield from ui.press_key("TAB")
    assert (yield from has_stopped())
    start_preview()
    assert (yield from has_ghost())
    yield from ui.press_key("TAB")
    start_preview(in_rings=True)
    yield from ui.press_key("DEL")
    assert (yield from has_stopped())


def check_subject_types():
    factories = {
        "empty": bpy.ops.object.empty_add,
        "camera": bpy.ops.object.camera_add,
        "text": bpy.ops.object.text_add,
        "huge": lambda: bpy.ops.mesh.primitive_grid_add(x_subdivisions=400, y_subdivisions=400, size=4),
        "bone": lambda: bpy.ops.object.armature_add(radius=3),
    }
    for name, add_subject in factories.items():
        with override_context():
            if get_active_object():
                bpy.data.objects.remove(get_active_object())
            add_subject()
            get_active_object().rotation_euler = np.radians([50, 20, 60])
            if name == "bone":
                bpy.ops.object.mode_set(mode="POSE")
                get_active_object().data.bones.active = get_active_object().data.bones[0]
                get_active_object().pose.bones[0].rotation_mode = "ZXY"
                get_active_object().pose.bones[0].rotation_euler = np.radians([90, 30, 40])
        start_preview(in_rings=name == "bone")
        yield from freeze_clock(0.8)
        yield from take_screenshot(f"preview-{name}")
        assert (yield from has_ghost()), name
    with override_context():
        bpy.ops.object.mode_set(mode="OBJECT")
    bpy.data.objects.remove(get_active_object())


def measure_angular_coverage(color):
    """Return the fraction of directions around the active object in which `color` is drawn."""
    x, y = project_to_window(get_active_object().location)
    mask = (
        np.abs((yield from read_pixels((x - 200, y - 200, 400, 400))) - 255 * np.array(color)).max(axis=2)
        < 40
    )
    rows, columns = np.nonzero(mask)
    return np.count_nonzero(np.histogram(np.arctan2(rows - 200, columns - 200), 36, (-np.pi, np.pi))[0]) / 36


def check_gimbal_lock():
    """From above, the Z ring is a circle. The X ring starts edge-on, and ends as a circle too."""
    with override_context():
        bpy.data.batch_remove(bpy.data.objects[:])
        bpy.ops.object.empty_add(rotation=np.radians([40, 90, 60]))
        bpy.ops.view3d.view_axis(type="TOP")
    theme = bpy.context.preferences.themes[0].user_interface
    start_preview(in_rings=True)
    yield from freeze_clock(0)
    assert (yield from measure_angular_coverage(theme.axis_x)) < 0.4
    yield from freeze_clock(6)
    yield from take_screenshot("rings-locked")
    assert (yield from measure_angular_coverage(theme.axis_x)) > 0.9
    assert (yield from measure_angular_coverage(theme.axis_z)) > 0.9
    preview.stop_preview()


def check_search():
    get_area().spaces[0].show_region_ui = False
    yield from run_search("gimbal rings")
    assert preview.is_running()
    yield from ui.press_key("ESC")
    yield from run_search("upright")  # The first match must be the gallery, not the orientation upRight.
    assert np.allclose(get_active_object().rotation_euler, np.radians([40, 90, 60]))
    yield from ui.press_key("ESC")  # The gallery cannot be built from an Empty.
    yield from run_search("read axis angle")
    assert get_area().spaces[0].show_region_ui
    assert get_region("UI").active_panel_category == "Rotation"


def check_file_load_and_disable():
    with tempfile.TemporaryDirectory() as directory:
        start_preview()
        bpy.ops.wm.save_as_mainfile(filepath=f"{directory}/saved.blend")
        bpy.ops.wm.open_mainfile(filepath=f"{directory}/saved.blend", load_ui=False)
    yield from wait_redraws(20)
    assert not preview.is_running()
    start_preview()
    yield from wait_redraws()
    addon_utils.disable(MODULE)
    assert not preview.is_running()
    assert not bpy.app.timers.is_registered(preview._handle_timer)
    keymaps = bpy.context.window_manager.keyconfigs.addon.keymaps
    assert not [
        item for keymap in keymaps for item in keymap.keymap_items if "rotation_inspector" in item.idname
    ]
    yield from ui.press_key("ESC")


run_steps(
    set_up_scene,
    check_animation,
    check_undo_and_delete,
    check_subject_types,
    check_gimbal_lock,
    check_search,
    check_file_load_and_disable,
)
