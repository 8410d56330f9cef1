"""Find the frames to evaluate so that unbaked simulations have the state that playback gives them.

A simulation advances only from one frame to the next. After a jump, Blender keeps the previous state.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import bpy
from bpy.types import Object

from ..trajectory.timeline import MAX_FRAME
from .time_dependence import Dependents
from .timeline import get_enclosing_frames

_TimeRange = tuple[float, float]
"""The first and last time of a simulation, before Time Stretching."""


def _iter_cache_range(point_cache: Any) -> Iterator[_TimeRange]:
    if not point_cache.is_baked:
        yield point_cache.frame_start, point_cache.frame_end


def _iter_zone_ranges(modifier: Any) -> Iterator[_TimeRange]:
    """Yield a range for each simulation zone of a Geometry Nodes modifier, nested groups included."""
    scene = bpy.context.scene
    scene_start = scene.simulation_frame_start if scene.use_custom_simulation_range else scene.frame_start
    for bake in modifier.bakes:
        if bake.node and bake.node.bl_idname == "GeometryNodeSimulationOutput":
            # A zone keeps advancing, uncached, after the end of its range.
            yield bake.frame_start if bake.use_custom_simulation_frame_range else scene_start, MAX_FRAME


def _iter_modifier_ranges(modifier: Any) -> Iterator[_TimeRange]:
    if modifier.type in ("CLOTH", "SOFT_BODY"):
        yield from _iter_cache_range(modifier.point_cache)
    elif modifier.type == "PARTICLE_SYSTEM":
        system = modifier.particle_system
        if system.settings.type == "HAIR":
            if system.use_hair_dynamics:
                yield from _iter_cache_range(system.point_cache)
        elif not system.point_cache.is_baked:
            yield min(system.point_cache.frame_start, system.settings.frame_start), MAX_FRAME
    elif modifier.type == "DYNAMIC_PAINT" and modifier.canvas_settings:
        for surface in modifier.canvas_settings.canvas_surfaces:
            if not surface.point_cache.is_baked:
                yield surface.frame_start, surface.frame_end
    elif modifier.type == "FLUID" and modifier.fluid_type == "DOMAIN":
        domain = modifier.domain_settings
        if domain.cache_type == "REPLAY":
            yield domain.cache_frame_start, domain.cache_frame_end
    elif modifier.type == "NODES":
        yield from _iter_zone_ranges(modifier)


def _iter_object_ranges(obj: Object) -> Iterator[_TimeRange]:
    world = bpy.context.scene.rigidbody_world
    if obj.rigid_body and world and world.enabled:
        yield from _iter_cache_range(world.point_cache)
    for modifier in obj.modifiers:
        if modifier.show_viewport:
            yield from _iter_modifier_ranges(modifier)


def find_simulated_frames(objects: Sequence[Object], last_frame: float) -> range:
    """Return the scene frames that must be evaluated in order to simulate `objects` up to `last_frame`.

    The range is empty if none of `objects` can depend on an unbaked simulation.
    """
    ranges = {obj: time_ranges for obj in bpy.data.objects if (time_ranges := [*_iter_object_ranges(obj)])}
    if not ranges or Dependents().find_affected(ranges).isdisjoint(objects):
        return range(0)
    # One simulation can affect another through a collision, so the range covers all simulations.
    starts, ends = zip(*(pair for time_ranges in ranges.values() for pair in time_ranges), strict=True)
    frames = get_enclosing_frames(min(starts), max(ends))
    return range(max(frames.start, -MAX_FRAME), min(frames.stop, math.ceil(last_frame) + 1))
