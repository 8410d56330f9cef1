"""Detect constant F-curves, which the FBX exporter writes for every object in every take."""

import numpy as np
from bpy.types import FCurve
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .actions import ActionBinding
from .fcurves import KeyframeArrays

CONSTANT_TOLERANCE = 3e-5
"""The error that baking and an export-import round trip add to a value of magnitude 1 or less."""


def are_values_close(values: ArrayLike, reference: ArrayLike) -> bool:
    """Return True if `values` equal `reference` within `CONSTANT_TOLERANCE` × max(1, max |reference|)."""
    expected = np.asarray(reference)
    tolerance = CONSTANT_TOLERANCE * max(1, np.abs(expected).max())
    return bool(np.abs(np.asarray(values) - expected).max() <= tolerance)


def get_constant_value(fcurve: FCurve) -> float | None:
    """Return the value of `fcurve` if it is constant, else None."""
    if any(modifier.type != "CYCLES" for modifier in fcurve.modifiers) or not fcurve.keyframe_points:
        return None
    key_values = KeyframeArrays.from_fcurve(fcurve).key_values
    return float(key_values[0, 0]) if are_values_close(key_values, key_values[0, 0]) else None


def get_component_fcurves(binding: ActionBinding, data_path: str) -> dict[int, FCurve]:
    """Return the non-empty F-curves of `binding` for the array property `data_path`, by array index."""
    component_count = len(getattr(binding.data_block, data_path))
    return {
        fcurve.array_index: fcurve
        for fcurve in binding.fcurves_by_path.get(data_path, ())
        if fcurve.array_index < component_count
        and (fcurve.keyframe_points or fcurve.sampled_points or fcurve.modifiers)
    }


def evaluate_start_values(binding: ActionBinding, data_path: str) -> Array:
    """Return the value of the array property `data_path` on the first frame of `binding`'s action."""
    values: Array = np.array(getattr(binding.data_block, data_path)[:])
    frame = binding.action.frame_range[0]
    for index, fcurve in get_component_fcurves(binding, data_path).items():
        values[index] = fcurve.evaluate(frame)
    return values


def get_constant_values(binding: ActionBinding, data_path: str) -> Array | None:
    """Return the value that the action of `binding` gives the array property `data_path`.

    Returns None if any component varies over time.
    """
    values: Array = np.array(getattr(binding.data_block, data_path)[:])
    for index, fcurve in get_component_fcurves(binding, data_path).items():
        value = get_constant_value(fcurve)
        if value is None:
            return None
        values[index] = value
    return values
