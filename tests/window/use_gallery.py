"""Removing a gallery by any method restores the view, and the viewport settings never change."""

import tempfile

import bpy
import numpy as np

from driver import (
    get_active_object,
    get_area,
    get_region,
    override_context,
    project_to_window,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_for_animation,
    wait_redraws,
)


def read_view_state():
    """Return the current view, and assert that the outline and relationship line settings are enabled."""
    space = get_area().spaces[0]
    view = space.region_3d
    assert space.shading.show_object_outline
    assert space.overlay.show_relationship_lines
    values = np.round([*view.view_rotation, *view.view_location, view.view_distance], 3).tolist()
    return values, view.view_perspective, view.is_orthographic_side_view


def is_gallery_in_view(name="Orientations"):
    read_view_state()
    return all(project_to_window(obj.location) for obj in bpy.data.collections[name].objects)


def get_member_positions(name):
    return np.array([obj.matrix_world.translation for obj in bpy.data.collections[name].all_objects])


def check_undo_restores_view():
    yield from set_up_window()
    initial_view = read_view_state()
    yield from ui.press_button("add_gallery")
    assert get_member_positions("Orientations")[:, 0].min() > 8  # beyond the default camera
    assert not bpy.context.selected_objects
    yield from ui.click(
        *project_to_window(np.add(bpy.data.objects["Label upRight"].location, (0.3, 0, 0.22)))
    )
    assert [obj.name for obj in bpy.context.selected_objects] == ["upRight"]
    while "Orientations" in bpy.data.collections:
        assert is_gallery_in_view()
        yield from ui.undo()
    assert read_view_state() == initial_view
    yield from ui.press_key("Z", ctrl=True, shift=True)
    assert is_gallery_in_view()
    yield from ui.press_button("remove_gallery")
    assert (read_view_state(), [obj.name for obj in bpy.context.selected_objects]) == (initial_view, ["Cube"])
    yield from ui.undo()
    assert is_gallery_in_view()
    bpy.data.batch_remove(
        [*bpy.data.collections["Orientations"].all_objects, bpy.data.collections["Orientations"]]
    )
    yield from wait_redraws()
    assert read_view_state() == initial_view


def check_redo_panel_keeps_gallery_framed():
    bpy.data.batch_remove(
        [collection for collection in bpy.data.collections if collection.name != "Collection"]
    )
    with override_context():
        bpy.ops.view3d.view_axis(type="TOP")
        bpy.ops.ed.undo_push()
    initial_view = read_view_state()
    yield from ui.reset_pointer()
    yield from ui.press_key("A", shift=True)
    yield from ui.press_key("SPACE")  # Search the Add menu.
    yield from ui.type_text("Orientation Gallery")
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + 12)
    yield from wait_for_animation()
    for option in ("animate", "matrices"):
        yield from ui.press_button(option, kind="HUD")
    yield from ui.press_button("size", kind="HUD")
    yield from ui.type_text("2")
    assert bpy.data.objects["upForward"].animation_data
    assert abs(max(bpy.data.objects["upForward"].dimensions) - 2) < 1e-4
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + get_region("HUD").height - 16)
    yield from wait_for_animation()
    assert is_gallery_in_view()
    assert (
        get_member_positions("Orientations").min(axis=0)[::2] > (8, 0)
    ).all()  # still clear of the camera and the floor
    yield from take_screenshot("gallery-matrices")
    yield from ui.press_button("remove_gallery")
    assert read_view_state() == initial_view
    assert (len(bpy.data.objects), bpy.context.scene.frame_current) == (3, 1)


def check_removal_with_two_galleries():
    with override_context():
        bpy.ops.view3d.view_camera()
    yield from wait_redraws()
    initial_view = read_view_state()
    yield from ui.press_button("add_gallery")
    with override_context():  # Setting an option forces a new gallery.
        bpy.ops.rotation_inspector.add_gallery("INVOKE_DEFAULT", True, size=1)
    yield from wait_redraws()
    assert not bpy.data.actions  # The Animate option did not persist.
    assert (
        get_member_positions("Orientations.001")[:, 0].min()
        > get_member_positions("Orientations")[:, 0].max() + 1
    )
    bpy.context.view_layer.objects.active = bpy.data.objects["upForward"]
    yield from ui.press_button("show_gallery")
    assert is_gallery_in_view()
    yield from ui.press_button("remove_gallery")
    assert is_gallery_in_view("Orientations.001")
    yield from ui.press_button("remove_gallery")
    assert read_view_state() == initial_view


def check_view_survives_move_and_reload():
    with override_context():
        bpy.ops.view3d.view_camera()
    yield from wait_redraws()
    initial_view = read_view_state()
    yield from ui.press_button("add_gallery")
    yield from ui.press_button("select_handle")
    assert get_active_object().name == "Gallery Handle"
    assert get_active_object().visible_get()
    yield from take_screenshot("gallery-handle")
    get_active_object().location.z += 30
    yield from ui.press_button("show_gallery")
    project_to_window(bpy.data.objects["upForward"].matrix_world.translation)
    with tempfile.TemporaryDirectory() as directory:
        bpy.ops.wm.save_as_mainfile(filepath=f"{directory}/saved.blend")
        bpy.ops.wm.open_mainfile(filepath=f"{directory}/saved.blend", load_ui=False)
    yield from wait_redraws(10)
    yield from ui.press_button("remove_gallery")
    assert read_view_state() == initial_view


def check_legacy_viewport_settings():
    """Release 0.2.0 disabled two viewport settings, and stored their values on the gallery."""
    space, initial_view = get_area().spaces[0], read_view_state()
    bpy.ops.rotation_inspector.add_gallery()
    settings = {"show_object_outline": True, "show_relationship_lines": True}
    bpy.data.collections["Orientations"]["earlier_view"] = {
        "view_distance": space.region_3d.view_distance,
        **settings,
    }
    space.shading.show_object_outline = space.overlay.show_relationship_lines = False
    space.region_3d.view_distance = 40
    yield from ui.press_button("remove_gallery")
    assert read_view_state() == initial_view


run_steps(
    check_undo_restores_view,
    check_redo_panel_keeps_gallery_framed,
    check_removal_with_two_galleries,
    check_view_survives_move_and_reload,
    check_legacy_viewport_settings,
)
