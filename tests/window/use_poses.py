"""Import and Export Poses: drag and drop, file browsers, the redo panel, undo and the ambiguity menu."""

import shutil
from pathlib import Path

import bpy
import numpy as np
from mathutils import Euler

from driver import (
    get_active_object,
    get_area,
    get_region,
    get_settings,
    get_window,
    override_context,
    read_pixels,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_for_animation,
    wait_redraws,
)

FLIGHT_PATH, ESTIMATE_PATH, HEADERLESS_PATH = (
    Path(ui.output_directory, name) for name in ("flight.csv", "estimate.csv", "bare.txt")
)
COLMAP_PATH = Path(__file__).parents[1] / "trajectory" / "data" / "colmap-binary" / "images.bin"
DEFAULT_OBJECT_NAMES = ["Camera", "Cube", "Light"]


def write_trajectories():
    """Write a banked figure eight as a 50 Hz PX4 log, a late and drifting estimate, and bare quaternions."""
    phase = np.linspace(0, 2 * np.pi, 601)
    positions = np.column_stack([20 * np.sin(2 * phase), 45 * np.sin(phase), -12 - 7 * np.cos(phase)])
    north, east, down = np.gradient(positions, axis=0).T
    yaw, pitch = np.unwrap(np.arctan2(east, north)), np.arctan2(-down, np.hypot(north, east))
    roll = np.arctan(35 * np.gradient(yaw))
    header = "timestamp,x,y,z,q[0],q[1],q[2],q[3]"
    for path, drift, first_row in ((FLIGHT_PATH, 0 * phase, 0), (ESTIMATE_PATH, phase, 100)):
        angles = zip(roll, pitch, yaw + drift / 40, strict=True)
        quaternions = np.array([Euler(euler).to_quaternion()[:] for euler in angles])
        rows = np.column_stack(
            [20_000 * np.arange(601), positions + np.outer(drift, (2, 1, -1)), quaternions]
        )
        np.savetxt(path, rows[first_row:], "%.8g", ",", header=header, comments="")
    np.savetxt(HEADERLESS_PATH, quaternions)


def drop_file(path):
    """Simulate dropping the file at `path` on the viewport."""
    yield from ui.reset_pointer()
    with override_context():
        bpy.ops.wm.drop_import_file(
            "INVOKE_DEFAULT", directory=f"{path.parent}/", files=[{"name": path.name}]
        )
    yield from wait_for_animation()


def undo_steps(count=1):
    for _ in range(count):
        with override_context():
            bpy.ops.ed.undo()
    yield from wait_redraws()


def confirm_file_browser(path, screenshot_name):
    yield from wait_for_animation()
    dialog = bpy.context.window_manager.windows[-1]
    space = dialog.screen.areas[0].spaces[0]
    space.params.directory, space.params.filename = str(path.parent).encode(), path.name
    yield from wait_for_animation()
    ui.save_screenshot(screenshot_name)
    with bpy.context.temp_override(window=dialog, area=dialog.screen.areas[0]):
        bpy.ops.file.execute()
    yield from wait_for_animation()


def import_poses_from_menu():
    yield from set_up_window()
    write_trajectories()
    yield from ui.move_pointer(700, get_window().height - 12)
    yield from ui.press_key("F3")
    yield from ui.type_text("Import Poses csv")
    yield from confirm_file_browser(FLIGHT_PATH, "poses-import-browser")
    assert (get_active_object().name, get_active_object().type, bpy.context.scene.frame_end) == (
        "flight",
        "MESH",
        289,
    )
    assert np.allclose(get_active_object().matrix_world.translation, (0, 0, 19), atol=1e-4)
    yield from ui.reset_pointer()
    yield from ui.click(get_region("HUD").x + 60, get_region("HUD").y + 12)
    yield from wait_for_animation()
    yield from take_screenshot("poses-arrived")


def play_and_undo():
    start = get_active_object().matrix_world.copy()
    yield from ui.reset_pointer()
    yield from ui.press_key("SPACE")
    yield from wait_redraws(10)
    yield from ui.press_key("SPACE")
    assert get_active_object().matrix_world != start
    yield from undo_steps(1 + (bpy.app.version >= (5, 2)))  # Since 5.2, playback adds a "Frame Change" step.
    assert bpy.data.objects.keys() == DEFAULT_OBJECT_NAMES


def drop_colmap_model():
    yield from drop_file(COLMAP_PATH)
    assert bpy.context.scene.camera == get_active_object()
    assert bpy.context.scene.render.resolution_x == 640
    yield from take_screenshot("poses-cameras")
    red, green, blue = (yield from read_pixels()).transpose(2, 0, 1)
    assert ((blue > 200) & (green > 150) & (red < 80)).sum() > 300, "The path is not drawn in color"
    yield from ui.press_button("onto[", kind="HUD", x_fraction=0.7)
    yield from ui.press_key("A")
    yield from wait_for_animation()
    assert (get_active_object().type, bpy.context.scene.camera.name) == ("MESH", "Camera")
    yield from undo_steps()
    assert bpy.data.objects.keys() == DEFAULT_OBJECT_NAMES


def import_two_trajectories():
    bpy.data.batch_remove(bpy.data.objects[:])
    bpy.context.scene.frame_set(250)
    get_settings().overlay = False
    with override_context():
        bpy.ops.ed.undo_push()
    yield from drop_file(FLIGHT_PATH)
    yield from drop_file(ESTIMATE_PATH)
    bpy.data.objects["flight"].select_set(True)
    view = get_area().spaces[0].region_3d
    view.view_rotation, view.view_distance = Euler(np.radians([52, 0, 65])).to_quaternion(), 108
    view.view_location = (16, 12, 4)
    yield from take_screenshot("poses")


def export_trajectory():
    bpy.data.objects["flight"].select_set(False)
    yield from ui.expand_panels("poses")
    yield from ui.press_button("export_poses")
    shutil.rmtree(output_directory := Path(ui.output_directory, "out"), ignore_errors=True)
    output_directory.mkdir()
    yield from confirm_file_browser(output_directory / "back.csv", "poses-export-browser")
    actual, expected = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(8))
        for path in (output_directory / "back.csv", ESTIMATE_PATH)
    )
    assert np.allclose(actual[:, :4], expected[:, :4] * (1e-6, 1, 1, 1), atol=1e-4)
    assert np.allclose(np.abs((actual[:, 4:8] * expected[:, 4:]).sum(axis=1)), 1, atol=1e-6)


def resolve_ambiguous_file():
    yield from drop_file(HEADERLESS_PATH)
    ui.save_screenshot("poses-menu")
    assert "bare" not in bpy.data.objects
    yield from ui.press_key("ONE")
    yield from wait_for_animation()
    assert get_active_object().name == "bare"
    yield from take_screenshot("poses-bare")


run_steps(
    import_poses_from_menu,
    play_and_undo,
    drop_colmap_model,
    import_two_trajectories,
    export_trajectory,
    resolve_ambiguous_file,
)
