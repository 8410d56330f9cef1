"""The first use of the add-on in Blender's default scene, at laptop and desktop screen sizes."""

import math

import bpy
import numpy as np

from driver import (
    get_active_object,
    get_panels,
    get_region,
    override_context,
    read_pixels,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
)

VIOLET, YELLOW = (217, 140, 255), (255, 217, 64)


def count_pixels(color, box=None):
    return (np.abs((yield from read_pixels(box)) - color).max(axis=2) < 14).sum()


def get_window_width():
    return f"{bpy.context.window_manager.windows[0].width}"


def check_default_scene():
    yield from set_up_window()
    assert (yield from ui.get_open_panels()) == {"gallery", "reading"}
    assert (yield from count_pixels(VIOLET)) > 200
    yield from ui.press_button("angle")
    yield from ui.type_text("50")
    assert (yield from count_pixels(YELLOW)) > 100
    yield from take_screenshot(f"default-scene-{get_window_width()}")
    yield from ui.undo()

    sidebar = get_region("UI")  # By default, the overlay is visible only while the tab is open.
    yield from ui.click(sidebar.x + sidebar.width - 12, sidebar.y + sidebar.height - 24)
    assert sidebar.active_panel_category == "Item"
    assert (yield from count_pixels(VIOLET)) == 0
    sidebar.active_panel_category = "Rotation"
    sidebar.tag_redraw()
    assert (yield from count_pixels(VIOLET)) > 200
    yield from ui.press_key("A", alt=True)
    assert (yield from count_pixels(VIOLET)) == 0


def check_stable_layout():
    """Add 24 Aeroplanes is visible without scrolling, and does not move when the status lines change."""
    assert len([panel for panel in get_panels().values() if not hasattr(panel, "bl_parent_id")]) <= 6

    def get_button_heights():
        buttons = yield from ui.find_buttons()
        keywords = ("show_turn", "convention[", "add_gallery")
        return [next(y for text, (_, y) in buttons.items() if keyword in text) for keyword in keywords]

    cube = get_active_object()
    initial_heights = yield from get_button_heights()
    with override_context():
        cube.rotation_euler, cube.scale = (0.3, math.pi / 2, 0), (-1, 1, 0)
        for name in ("Cube", "Camera"):
            bpy.data.objects[name].select_set(True)
    assert (yield from get_button_heights()) == initial_heights
    yield from ui.reset_pointer()
    yield from ui.press_key("TAB")
    assert (yield from get_button_heights())[:2] == initial_heights[:2]
    yield from ui.reset_pointer()
    yield from ui.press_key("TAB")
    cube.rotation_euler, cube.scale = (0, 0, 0), (1, 1, 1)
    with override_context():
        bpy.ops.object.select_all(action="DESELECT")
        bpy.ops.ed.undo_push()


run_steps(check_default_scene, check_stable_layout)
