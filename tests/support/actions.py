"""Objects with several actions, and playback of each action through Blender's API."""

import bpy
import numpy as np

from .scenes import get_evaluated_vertices


def store_action(obj, how, name=None):
    """Leave the assigned action "assigned", "stashed" or "loose". Return the arguments of `assign_action`."""
    data = obj.animation_data
    action, slot = data.action, getattr(data, "action_slot", None)
    action.name = name or action.name
    if how == "stashed":
        track = data.nla_tracks.new()
        track.strips.new(action.name, 1, action)
        track.name, track.mute = "[Action Stash]", True
    if how != "assigned":
        data.action = None
    return obj, action, slot


def assign_action(obj, action, slot=None):
    data = obj.animation_data or obj.animation_data_create()
    data.action = action
    if hasattr(data, "action_slot"):
        data.action_slot = slot or action.slots[0]


def get_fbx_takes():
    """Return (object, action, None) for each action of an imported FBX file."""
    return [(bpy.data.objects[action.name.partition("|")[0]], action, None) for action in bpy.data.actions]


def sample_vertices_per_action(takes, objects, frames=(1, 4.5, 11)):
    """Return an array of shape (takes, frames, vertices, 3), and restore the actions and channels."""
    scene, samples = bpy.context.scene, []
    targets = [target for obj in bpy.data.objects for target in (obj, *(obj.pose.bones if obj.pose else ()))]
    names = ("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale")
    channels = [(target, name, getattr(target, name)[:]) for target in targets for name in names]
    original_frame = scene.frame_current
    for obj, action, slot in takes:
        data = obj.animation_data or obj.animation_data_create()
        previous = data.action, getattr(data, "action_slot", None)
        assign_action(obj, action, slot)
        samples.append([])
        for frame in frames:
            scene.frame_set(int(frame), subframe=frame % 1)
            samples[-1].append(get_evaluated_vertices(*objects))
        data.action = None
        if previous[0]:
            assign_action(obj, *previous)
        for target, name, value in channels:
            setattr(target, name, value)
        scene.frame_set(original_frame)
    return np.array(samples)


def get_all_keyframes():
    """Return the keyframes of every action, keyed by its name."""
    keyframes = {}
    for action in bpy.data.actions:
        channelbags = (
            [channelbag for layer in action.layers for channelbag in layer.strips[0].channelbags]
            if hasattr(action, "slots")
            else [action]
        )
        keyframes[action.name] = [
            (
                fcurve.data_path,
                fcurve.array_index,
                [(key.co[:], key.handle_left[:]) for key in fcurve.keyframe_points],
            )
            for channelbag in channelbags
            for fcurve in channelbag.fcurves
        ]
    return keyframes
