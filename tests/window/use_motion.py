"""The Motion panel and the speed plot, on the dance capture if available, or else on a synthetic flip."""

from pathlib import Path

import bpy
import numpy as np
from mathutils import Euler

from driver import (
    get_active_object,
    get_area,
    get_fcurves,
    get_settings,
    override_context,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_for_animation,
    wait_redraws,
)

CAPTURE_PATH = Path(__file__).resolve().parents[3] / "shared" / "samples" / "motion" / "05_20-mb.bvh"


def get_hips_bone():
    return get_active_object().pose.bones["Hips"]


def compute_quaternion_dot():
    """Return the dot product of the hips' quaternions on frames 780 and 781, negative for a sign flip."""
    path = get_hips_bone().path_from_id("rotation_quaternion")
    fcurves = [fcurve for fcurve in get_fcurves(get_active_object()) if fcurve.data_path == path]
    return sum(fcurve.evaluate(780) * fcurve.evaluate(781) for fcurve in fcurves)


def load_capture():
    yield from set_up_window()
    bpy.data.batch_remove(bpy.data.objects[:])
    with override_context():
        if CAPTURE_PATH.exists():
            bpy.ops.import_anim.bvh(
                filepath=str(CAPTURE_PATH),
                rotate_mode="QUATERNION",
                global_scale=0.1,
                update_scene_duration=True,
            )
        else:
            bpy.ops.object.armature_add()
            get_active_object().data.bones[0].name = "Hips"
            bpy.context.scene.frame_end = 1096
            for frame, sign in ((780, 1), (781, -1)):
                get_hips_bone().rotation_quaternion = (sign, 0, 0, 0)
                get_hips_bone().keyframe_insert("rotation_quaternion", frame=frame)
        get_settings().overlay = False
        bpy.ops.ed.undo_push()


def find_and_repair_flip():
    yield from ui.expand_panels("motion")
    yield from ui.press_button("find_flips", x_fraction=0.2)
    position = yield from ui.find_button("repair_listed")
    yield from ui.press_button("show_finding")
    assert bpy.context.scene.frame_current == 780
    assert get_active_object().data.bones.active.name == "Hips"
    assert get_settings().plot
    view = get_area().spaces[0].region_3d
    view.view_distance, view.view_rotation = 6.5, Euler(np.radians([80, 0, 25])).to_quaternion()
    view.view_location = np.add(get_hips_bone().head, (0.6, 0.3, -0.7))
    yield from take_screenshot("motion")
    assert compute_quaternion_dot() < 0
    assert (yield from ui.find_button("repair_listed")) == position
    yield from ui.press_key("LEFTMOUSE")
    assert compute_quaternion_dot() > 0
    yield from ui.undo()
    yield from wait_redraws()
    assert compute_quaternion_dot() < 0
    yield from ui.find_button("find_flips", "listed")  # Find Again, since the list is out of date.
    yield from take_screenshot("motion-stale")
    yield from ui.press_key("Q", ctrl=True, alt=True)
    yield from wait_for_animation()
    yield from take_screenshot("motion-quad")
    yield from ui.press_key("Q", ctrl=True, alt=True)


def search_other_animation():
    animation_data = get_active_object().animation_data
    flipping_action = animation_data.action
    animation_data.action = None
    flipping_action.name, flipping_action.use_fake_user = "Dance", True
    get_hips_bone().keyframe_insert("rotation_quaternion", frame=1)
    animation_data.action.name = "Idle"
    yield from ui.press_button("find_flips", "whole_rig=True", x_fraction=0.7)
    yield from take_screenshot("motion-others", True)
    yield from ui.press_button("find_flips", '"all"')
    assert animation_data.action.name == "Idle"
    yield from ui.press_button("show_finding")
    assert (animation_data.action.name, bpy.context.scene.frame_current) == ("Idle", 780)
    yield from ui.press_button("assign_animation")
    assert animation_data.action == flipping_action
    yield from take_screenshot("motion-all")
    x, y = yield from ui.find_button("find_flips", "whole_rig=True", x_fraction=0.7)
    yield from ui.click(x, y - 20)
    yield from wait_for_animation()
    ui.save_screenshot("motion-menu")
    yield from ui.press_key("ESC")


run_steps(load_capture, find_and_repair_flip, search_other_animation)
