"""Turn Original on an animated FBX file: the Cow sample if it exists, else an exported cube."""

from pathlib import Path

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Matrix

from driver import (
    get_active_object,
    get_area,
    get_region,
    override_context,
    run_steps,
    set_up_window,
    take_screenshot,
    ui,
    wait_for_animation,
    wait_redraws,
)

COW_PATH = Path(__file__).resolve().parents[3] / "shared" / "samples" / "motion" / "Cow.fbx"
ROTATION_Z_90 = np.array(Matrix.Rotation(np.pi / 2, 3, "Z"))
original_samples = []


def get_mesh_object():
    return next(obj for obj in bpy.data.objects if obj.type == "MESH")


def sample_actions():
    """Return the vertices in each action, relative to the root's origin."""
    root = get_mesh_object().parent or get_mesh_object()
    samples = []
    for root.animation_data.action in reversed(bpy.data.actions):
        if hasattr(root.animation_data, "action_slot"):
            root.animation_data.action_slot = root.animation_data.action.slots[0]
        bpy.context.scene.frame_set(9)
        evaluated = get_mesh_object().evaluated_get(bpy.context.evaluated_depsgraph_get())
        samples.append(
            [evaluated.matrix_world @ vertex.co - root.location for vertex in evaluated.data.vertices]
        )
    return np.array(samples)


def import_model():
    yield from set_up_window()
    with override_context():
        if not (path := COW_PATH).exists():
            for frame in (1, 20):
                get_active_object().keyframe_insert("rotation_euler", frame=frame)
            bpy.ops.export_scene.fbx(filepath=(path := f"{ui.output_directory}/cube.fbx"), use_selection=True)
        bpy.data.batch_remove([*bpy.data.objects, *bpy.data.actions])
        bpy.ops.import_scene.fbx(filepath=str(path))
        bpy.context.view_layer.objects.active = get_mesh_object()
        original_samples.append(sample_actions())
        bpy.ops.ed.undo_push()


def check_adopt_orientation():
    yield from ui.expand_panels("apply")
    yield from ui.press_button("add_gallery", "use_model=True")
    yield from wait_for_animation()
    copy, view = bpy.data.objects["backUp"], get_area().spaces[0].region_3d
    center = copy.matrix_world.translation
    x, y = location_3d_to_region_2d(get_region("WINDOW"), view, center)
    yield from ui.click(get_region("WINDOW").x + x, get_region("WINDOW").y + y)
    assert get_active_object() == copy, get_active_object()
    yield from take_screenshot("apply-chosen")
    yield from ui.press_button("adopt_orientation")
    yield from take_screenshot("apply-done")
    assert np.allclose(get_active_object().rotation_euler, 0)
    assert np.allclose(sample_actions(), original_samples[0] @ ROTATION_Z_90.T, atol=1e-3)


def check_undo():
    yield from ui.undo()
    yield from wait_redraws()
    with override_context():
        bpy.ops.rotation_inspector.remove_gallery()
    assert np.allclose(sample_actions(), original_samples[0], atol=1e-3)


run_steps(import_model, check_adopt_orientation, check_undo)
