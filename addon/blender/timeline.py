"""Access a scene's current frame, frame range and Time Stretching.

With Time Stretching, a keyframe's time differs from the scene frame on which it is evaluated. In this module,
"frame" means the scene frame.
"""

import math
from collections.abc import Callable, Sequence

import bpy
from bpy.types import Object, Scene

from .depsgraph import update_view_layer
from .targets import Target, get_owner_object
from .unkeyed_values import preserve_frame


def get_time_stretch() -> float:
    """Return the number of scene frames per unit of keyframe time."""
    render = bpy.context.scene.render
    return render.frame_map_new / render.frame_map_old


def get_current_frame() -> float:
    return bpy.context.scene.frame_current + bpy.context.scene.frame_subframe


def set_frame(frame: float) -> None:
    bpy.context.scene.frame_set(math.floor(frame), subframe=frame % 1)


def get_scene_frames() -> range:
    return range(bpy.context.scene.frame_start, bpy.context.scene.frame_end + 1)


def get_enclosing_range(first: float, last: float) -> range:
    """Return the smallest integer range that contains `first` and `last`, with a tolerance of 0.001."""
    return range(math.floor(first + 1e-3), math.ceil(last - 1e-3) + 1)


def get_enclosing_frames(first_time: float, last_time: float) -> range:
    """Return the integer scene frames that cover the keyframe times `first_time` to `last_time`."""
    return get_enclosing_range(first_time * get_time_stretch(), last_time * get_time_stretch())


def _group_by_scene(targets: Sequence[Target]) -> dict[Scene, list[Target]]:
    """Return `targets` grouped by the scene that contains them.

    A target is assigned to the current scene if it is in that scene or in no scene.
    """
    current_scene = bpy.context.scene
    scene_by_object: dict[Object, Scene] = {}
    for scene in (*reversed(bpy.data.scenes), current_scene):
        scene_by_object.update(dict.fromkeys(scene.objects, scene))
    groups: dict[Scene, list[Target]] = {current_scene: []}
    for target in targets:
        groups.setdefault(scene_by_object.get(get_owner_object(target), current_scene), []).append(target)
    return groups


def run_per_scene(targets: Sequence[Target], callback: Callable[[list[Target]], object]) -> None:
    """Call `callback` once for each scene that contains any of `targets`, passing the targets in that scene.

    During the call, that scene is the context's scene and is evaluated on its own current frame.
    """
    for scene, scene_targets in _group_by_scene(targets).items():
        if scene != bpy.context.scene:
            # Evaluating `scene` overwrites the poses of the objects that it shares with the current scene.
            with preserve_frame(), bpy.context.temp_override(scene=scene, view_layer=scene.view_layers[0]):
                update_view_layer()
                scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
                callback(scene_targets)
        elif scene_targets:
            callback(scene_targets)
