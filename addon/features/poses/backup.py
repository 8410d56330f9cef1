"""Backing up an action before `write_keys` replaces keyframes that exist nowhere else."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from bpy.types import FCurve

from ...blender import transaction
from ...blender.channels import get_rotation_property
from ...blender.fcurves import KEYFRAME_MERGE_THRESHOLD, KeyframeArrays, get_fcurves, read_keyframe_points
from ...blender.targets import Target, get_owner_object

_recoverable_hashes: set[int] = set()
"""Hashes of the F-curves whose keyframes were all generated or backed up in this Blender session."""


def _hash_fcurve(fcurve: FCurve) -> int:
    fields = KeyframeArrays.from_fcurve(fcurve).fields
    keyframes = tuple(hash(values.tobytes()) for name, values in fields.items() if "select" not in name)
    return hash((fcurve.id_data.session_uid, fcurve.data_path, fcurve.array_index, keyframes))


def _get_rotation_fcurves(target: Target) -> list[FCurve]:
    data_path = target.path_from_id(get_rotation_property(target))
    return [fcurve for fcurve in get_fcurves(get_owner_object(target)) if fcurve.data_path == data_path]


def _has_keyframe_in_range(fcurve: FCurve, first_frame: float, last_frame: float) -> bool:
    frames = read_keyframe_points(fcurve)[:, 0]
    start, end = first_frame - KEYFRAME_MERGE_THRESHOLD, last_frame + KEYFRAME_MERGE_THRESHOLD
    return bool(((frames >= start) & (frames <= end)).any())


@contextmanager
def back_up_replaced_keyframes(target: Target, first_frame: float, last_frame: float) -> Iterator[None]:
    """Back up `target`'s action if the `with` block will overwrite rotation keyframes created by the user.

    The block must write keyframes from `first_frame` to `last_frame`. The copy is named "<action> Backup" and
    has a fake user. An F-curve is not backed up again if it is unchanged since a previous use of this context
    manager generated it or backed it up. Use this in a transaction.
    """
    obj = get_owner_object(target)
    user_fcurves = [
        fcurve
        for fcurve in _get_rotation_fcurves(target)
        if fcurve.keyframe_points and _hash_fcurve(fcurve) not in _recoverable_hashes
    ]
    hashes: list[int] = []
    if any(_has_keyframe_in_range(fcurve, first_frame, last_frame) for fcurve in user_fcurves):
        action = user_fcurves[0].id_data
        backup = action.copy()
        backup.name = f"{action.name} Backup"
        backup.use_fake_user = True
        hashes += map(_hash_fcurve, get_fcurves(obj))
        user_fcurves = []
    yield
    hashes += [_hash_fcurve(fcurve) for fcurve in _get_rotation_fcurves(target) if fcurve not in user_fcurves]
    transaction.on_commit(partial(_recoverable_hashes.update, hashes))
