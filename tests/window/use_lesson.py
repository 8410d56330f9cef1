"""The steps of docs/lesson.md and the model picker, in Blender's default scene."""

import math

import bpy
import numpy as np
from mathutils import Matrix, Vector

from driver import (
    assert_rotation,
    get_active_object,
    get_area,
    get_region,
    get_settings,
    get_window,
    override_context,
    project_to_window,
    read_pixels,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    use_theme,
    wait_for_animation,
    wait_redraws,
)


def get_object(name):
    return bpy.data.objects[name]


def get_current_frame():
    return bpy.context.scene.frame_current


def take_sized_screenshot(name):
    yield from take_screenshot(f"{name}-{get_window().width}")


def measure_line_heights(label):
    """Return the height in pixels of each line of bright text in `label`."""
    (left, bottom), (right, top) = [
        project_to_window(label.matrix_world @ Vector(label.bound_box[i])) for i in (0, 7)
    ]
    colors = yield from read_pixels((left, bottom - 4, right - left, top - bottom + 8))
    has_text = (colors.min(axis=2) > 130).any(axis=1)
    edges = np.flatnonzero(np.diff(np.r_[0, has_text, 0]))
    return edges[1::2] - edges[::2]


def count_derivation_panel_pixels():
    colors = yield from read_pixels((get_region("WINDOW").x + 300, get_region("WINDOW").y, 400, 60))
    return (colors.min(axis=2) > 190).sum()


def set_up_scene():
    yield from set_up_window()


def check_table_display():
    assert not [text for text in (yield from ui.find_buttons(0.2)) if "play_gallery" in text]
    yield from ui.press_button("add_gallery")
    cell_pixels = np.array(
        [project_to_window(obj.location) for obj in bpy.data.collections["Orientations"].objects]
    )
    assert np.ptp(cell_pixels.reshape(6, 4, 2)[..., 1], axis=1).max() < 0.5  # Rows are horizontal.
    assert np.ptp(cell_pixels.reshape(6, 4, 2)[..., 0], axis=0).max() < 0.5  # Columns are vertical.
    for name in ("rightUp", "upBack", "forwardRight"):
        heights = yield from measure_line_heights(get_object(f"Label {name}"))
        assert len(heights) == 3, (name, heights)
        assert heights.min() >= 7, (name, heights)
    violet = np.abs((yield from read_pixels()) - (217, 148, 255)).max(axis=2) < 14
    assert violet[: len(violet) // 3].sum() > 200  # The overlay draws over the arrow objects.

    object_count = len(bpy.data.objects)
    get_area().spaces[0].region_3d.view_location = (0, 0, 0)
    yield from ui.press_button("add_gallery")
    assert len(bpy.data.objects) == object_count
    assert np.allclose(project_to_window(get_object("rightUp").location), cell_pixels[0], atol=1)

    assert (yield from count_derivation_panel_pixels()) == 0
    yield from ui.click(*project_to_window(np.add(get_object("Label upForward").location, (0.3, 0, 0.22))))
    assert get_active_object().name == "upForward"
    assert (yield from count_derivation_panel_pixels()) > 100
    visible_buttons = [*(yield from ui.find_buttons(0.2)), *(yield from ui.find_buttons(0.75))]
    for button in ("close_up", "use_convention", "remove_gallery"):
        assert any(button in text for text in visible_buttons), button
    yield from ui.press_button("use_convention", x_fraction=0.7)
    assert np.allclose(get_settings().axis, 3**-0.5)
    yield from take_sized_screenshot("sheet")

    yield from ui.press_button("close_up", x_fraction=0.2)
    endpoints = [Vector((0, 0, height)) + get_object("upForward").location for height in (-0.5, 0.5)]
    assert project_to_window(endpoints[1])[1] - project_to_window(endpoints[0])[1] > 250
    yield from take_sized_screenshot("why")
    yield from ui.press_button("close_up", x_fraction=0.2)
    assert np.allclose(project_to_window(get_object("rightUp").location), cell_pixels[0], atol=1)
    use_theme("Blender_Light")
    yield from ui.click(*project_to_window(get_object("upRight").location))
    assert get_active_object().name == "upRight"
    yield from take_sized_screenshot("light")
    use_theme(None)

    x, y = project_to_window(np.add(get_object("Label rightUp").location, (0.3, 0, 0.22)))
    yield from ui.move_pointer(x, y + 1)
    yield from ui.move_pointer(x, y)
    ui.send_event("LEFTMOUSE", "PRESS")  # A drag from a label starts a box selection.
    for step in np.linspace(0.2, 1, 5):
        yield from ui.move_pointer(x + step * (cell_pixels[1][0] + 10 - x), y - step * 25)
    ui.send_event("LEFTMOUSE", "RELEASE")
    yield from wait_redraws()
    assert [obj.name for obj in bpy.context.selected_objects] == ["backUp"]


def check_playback():
    yield from ui.press_button("play_gallery", "in_steps=True")
    yield from ui.undo()  # During playback, this removes the keyframes and keeps the gallery.
    assert not get_object("upForward").animation_data
    yield from ui.press_button("play_gallery", "in_steps=True")
    while get_current_frame() == 49:
        yield
    while get_current_frame() < 17:
        yield
    assert get_current_frame() < 33
    assert abs(get_object("backRight").matrix_world[2][2] - 1) < 1e-5  # The bank step has not started.
    ui.save_screenshot(f"playing-{get_window().width}")
    yield from ui.press_key("ESC")
    assert get_current_frame() == 49
    assert_rotation((1, -1, 1), 120, get_object("upForward"))

    yield from ui.press_button("play_gallery()")
    assert get_current_frame() < 49
    while get_current_frame() < 49:
        yield
    yield from ui.press_button("play_gallery()")
    yield from ui.press_button("remove_gallery")  # during playback
    yield from wait_redraws(10)
    assert len(bpy.data.objects) == 3
    assert not bpy.data.actions
    assert get_current_frame() == 1
    get_settings().convention = "blender"


def check_two_turns():
    yield from ui.press_button("add_two_turns")
    yield from take_sized_screenshot("two-turns")
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + 12)
    yield from wait_for_animation()
    yield from ui.press_button("second_angle", x_fraction=0.7, kind="HUD")
    yield from ui.type_text("180")
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + get_region("HUD").height - 16)
    yield from wait_for_animation()
    assert_rotation((0, 1, 1), 180, get_object("X then Z"))
    yield from ui.press_button("add_two_turns")  # A second press adds nothing.
    assert "Two Turns.001" not in bpy.data.collections
    yield from ui.click(*project_to_window(get_object("Label Z then X").location))
    assert get_active_object().name == "Z then X"
    yield from ui.press_button("play_gallery")
    assert get_current_frame() < 49
    yield from ui.press_key("ESC")
    yield from ui.press_button("remove_gallery")
    assert len(bpy.data.objects) == 3


def check_add_aeroplane():
    yield from ui.press_button("add_aeroplane")
    assert (
        min((get_active_object().matrix_world @ vertex.co).x for vertex in get_active_object().data.vertices)
        > 1
    )
    project_to_window(get_active_object().location)


def check_model_picker():
    with override_context():
        bpy.data.batch_remove([obj for obj in bpy.data.objects if obj.type == "MESH"])
        bpy.ops.mesh.primitive_cone_add(
            radius1=0.5, depth=0.8, location=(1.2, 0, 0), rotation=(0, math.pi / 2, 0)
        )
        bpy.ops.object.transform_apply(location=False)
        bpy.ops.mesh.primitive_monkey_add()
        expected = [vertex.co[:] for vertex in get_active_object().data.vertices]
        get_active_object().data.transform(Matrix.Rotation(math.radians(120), 4, (1, 1, 1)))
        bpy.ops.ed.undo_push()
    yield from ui.expand_panels("apply")
    yield from ui.press_button("add_gallery", "use_model=True")
    assert "Orientations" not in bpy.data.collections  # A menu offers to include the cone.
    ui.save_screenshot(f"whole-model-{get_window().width}")
    yield from ui.press_key("RET")
    assert len(get_object("upBack").instance_collection.objects) == 3
    yield from ui.click(*project_to_window(get_object("upBack").location))
    assert get_active_object().name == "upBack"
    yield from take_sized_screenshot("model-gallery")
    yield from ui.press_button("adopt_orientation")
    assert get_active_object().name == "Suzanne"
    assert get_active_object().rotation_euler[:] == (0, 0, 0)
    assert len(bpy.data.objects) == 4
    assert np.allclose([vertex.co for vertex in get_active_object().data.vertices], expected, atol=1e-5)
    assert get_object("Cone").location.z - get_active_object().location.z > 1.1
    project_to_window(get_active_object().location)
    yield from ui.undo()
    yield from wait_redraws()
    project_to_window(get_object("upBack").location)
    assert not np.allclose([vertex.co for vertex in get_object("Suzanne").data.vertices], expected, atol=0.1)


run_steps(
    set_up_scene,
    check_table_display,
    check_playback,
    check_two_turns,
    check_add_aeroplane,
    check_model_picker,
)
