"""Canceled field edits, Edit Mode, playback and a narrow sidebar, from Blender's default scene."""

import math

import addon_utils
import bpy
import numpy as np

from driver import (
    drag_field,
    get_active_object,
    get_fcurves,
    get_region,
    get_settings,
    override_context,
    resize_sidebar,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_redraws,
)


def get_keyframes(obj):
    return [(fcurve.data_path, [key.co[:] for key in fcurve.keyframe_points]) for fcurve in get_fcurves(obj)]


def check_canceled_drag():
    yield from set_up_window()
    addon_utils.enable("rigify", default_set=True)
    with override_context():
        bpy.ops.object.armature_basic_human_metarig_add()
        bpy.ops.pose.rigify_generate()
        bpy.ops.object.mode_set(mode="POSE")
    rig = get_active_object()
    tool_settings = bpy.context.scene.tool_settings
    controls = [rig.pose.bones[name] for name in ("head", "chest", "hand_ik.L")]
    for index, bone in enumerate(controls):
        (bone if hasattr(bone, "select") else bone.bone).select = True
        bone.rotation_quaternion = (1, 0.1 * index, 0.3, -0.2)
    rig.data.bones.active = controls[0].bone
    tool_settings.use_keyframe_insert_auto = True
    yield from wait_redraws()

    def capture_state():
        return [bone.rotation_quaternion[:] for bone in controls], get_keyframes(rig), len(bpy.data.actions)

    before = capture_state()
    field_values = (get_settings().angle, *get_settings().axis)
    for field, end_event in (("angle", "ESC"), ("axis[1]", "RIGHTMOUSE")):
        assert (yield from drag_field(field, end_event)) != field_values
        assert capture_state() == before, end_event
    for field in ("angle", "axis[0]"):
        yield from ui.press_button(field)
        yield from ui.press_key("RET")
        assert capture_state() == before, field

    yield from drag_field("angle", "LEFTMOUSE")
    dragged_state = capture_state()
    assert dragged_state[0][0] != before[0][0]
    assert dragged_state[0][1:] == before[0][1:]
    assert {path for path, _ in dragged_state[1]} == {'pose.bones["head"].rotation_quaternion'}
    yield from drag_field("angle", "ESC")
    assert capture_state() == dragged_state
    get_settings().angle = field_values[0]  # The drag has ended, so this assignment is auto-keyed.
    assert get_keyframes(rig)
    tool_settings.use_keyframe_insert_auto = False
    yield from drag_field("angle", "LEFTMOUSE")
    yield from ui.expand_panels("edit")
    yield from take_screenshot("unkeyed", True)


def check_edit_mode():
    with override_context():
        bpy.ops.object.mode_set(mode="EDIT")
    rig = get_active_object()
    rig.data.edit_bones.active = bone = rig.data.edit_bones["hand_ik.L"]
    yield from take_screenshot("edit-bone", True)
    assert abs(get_settings().angle - bone.matrix.to_quaternion().angle) < 1e-4
    with override_context():
        assert not bpy.ops.rotation_inspector.turn.poll()
        bpy.ops.object.mode_set(mode="OBJECT")


def check_apply_rotation():
    rig = get_active_object()
    rig.rotation_euler.x = math.pi / 2
    yield from wait_redraws()
    deform_bone_names = [bone.name for bone in rig.pose.bones if bone.bone.use_deform]
    before = [rig.matrix_world @ rig.pose.bones[name].matrix for name in deform_bone_names]
    yield from ui.press_button("apply_rotation")
    assert rig.rotation_euler[:] == (0, 0, 0)
    assert np.allclose(
        [rig.matrix_world @ rig.pose.bones[name].matrix for name in deform_bone_names], before, atol=1e-3
    )
    bpy.data.batch_remove([obj for obj in bpy.data.objects if obj.type == "ARMATURE"])


def check_playback_redraws():
    cube = bpy.context.view_layer.objects.active = bpy.data.objects["Cube"]
    cube.keyframe_insert("rotation_euler", frame=1)
    cube.rotation_euler.z = 3
    cube.keyframe_insert("rotation_euler", frame=250)
    frames = set()
    bpy.types.ROTATION_INSPECTOR_PT_reading.append(lambda _, context: frames.add(context.scene.frame_current))
    yield from ui.reset_pointer()
    yield from ui.press_key("SPACE")
    while bpy.context.scene.frame_current < 12:
        yield
    yield from ui.press_key("SPACE")
    assert len(frames) > 6, frames
    cube.animation_data_clear()


def check_button_positions():
    """The buttons below the inspector panel keep their position for any content and mode."""
    cube, light = bpy.data.objects["Cube"], bpy.data.objects["Light"]
    yield from ui.expand_panels("gallery", "apply", "edit")
    positions = {}
    notes_draw_calls = []
    bpy.types.ROTATION_INSPECTOR_PT_notes.append(lambda *_: notes_draw_calls.append(True))

    def record_position(name):
        positions[name] = yield from ui.find_button("snap")
        yield from take_screenshot(f"layout-{name}", True)

    cube.select_set(True)
    yield from record_position("plain")
    cube.parent, light.scale = light, (-3, 1, 1)
    light.select_set(True)
    yield from record_position("many-notes")
    x, y = yield from ui.find_button("show_turn")
    yield from ui.click(x, y + 24)  # The More button
    assert notes_draw_calls
    ui.save_screenshot("more-notes")
    yield from ui.press_key("ESC")
    cube.scale = (0, 0, 1)
    yield from record_position("collapsed")
    cube.parent, cube.scale = None, (1, 1, 1)
    light.select_set(False)
    with override_context():
        bpy.ops.object.mode_set(mode="EDIT")
    yield from record_position("edit-mode")
    with override_context():
        bpy.ops.object.mode_set(mode="OBJECT")
    bpy.context.view_layer.objects.active = None
    yield from record_position("nothing")
    bpy.context.view_layer.objects.active = cube
    assert len(set(positions.values())) == 1, positions


def check_narrow_sidebar():
    get_active_object().select_set(True)
    get_active_object().rotation_euler = np.radians([-123.456, -44.444, -155.555])
    yield from resize_sidebar(185)
    assert abs(get_region("UI").width - 185) < 6, get_region("UI").width
    yield from take_screenshot("narrow", True)
    yield from ui.expand_panels("other_forms")
    yield from take_screenshot("narrow-forms", True)
    assert 0 < get_settings().angle < math.pi


run_steps(
    check_canceled_drag,
    check_edit_mode,
    check_apply_rotation,
    check_playback_redraws,
    check_button_positions,
    check_narrow_sidebar,
)
