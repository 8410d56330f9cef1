"""Index the actions that can play on each data-block: assigned, in the NLA, stashed or unassigned.

The glTF importer stores each animation as muted NLA tracks with the animation's name. The FBX importer
creates unassigned actions named "Object|Take", whose objects `action_owners` infers.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import bpy
from bpy.types import FCurve, Object

from ..core.diagnostics import RotationError
from .action_owners import OwnerCandidates, OwnerResolver
from .fcurves import get_animated_ids, get_channelbags, get_playing_tracks, group_by_path, iter_nested_strips

ALL_ANIMATIONS = "all"
"""The animation name that selects every animation."""

_BONE_PATH = re.compile(r'pose\.bones\["((?:[^"\\]|\\.)*)"\]')


def get_bone_names(data_paths: Iterable[str]) -> set[str]:
    """Return the names of the pose bones that `data_paths` refer to."""
    escaped_names = {match[1] for path in data_paths if (match := _BONE_PATH.match(path))}
    return set(map(bpy.utils.unescape_identifier, escaped_names))


@dataclass(eq=False)
class ActionBinding:
    """A legacy action, or one slot of a layered action, paired with a data-block that it can animate.

    Attributes:
        animation: The name of the animation that the binding belongs to.
        user: The animation data or NLA strip that references `action`, or None if it is unassigned.
        is_playing: True if the action currently affects `data_block`.
        owners: The candidate owners of an unassigned action.
    """

    data_block: Any
    action: Any
    slot: Any
    animation: str
    user: Any = None
    is_playing: bool = False
    owners: OwnerCandidates | None = None

    @cached_property
    def fcurves(self) -> list[FCurve]:
        channelbags = get_channelbags(self.action, self.slot)
        return [fcurve for channelbag in channelbags for fcurve in channelbag.fcurves]

    @cached_property
    def fcurves_by_path(self) -> dict[str, list[FCurve]]:
        return dict(group_by_path(self.fcurves))

    @property
    def uid(self) -> tuple[int, int]:
        """An identifier of the action and slot that is stable across renames and undo."""
        return self.action.session_uid, self.slot.handle if self.slot else 0

    @property
    def is_inferred(self) -> bool:
        """True if the action is unassigned and has more than one possible owner."""
        return bool(self.owners and len(self.owners.possible) > 1)


@dataclass
class Animation:
    """The action bindings that play together under one name, by data-block."""

    bindings: dict[Any, ActionBinding] = field(default_factory=dict)

    @property
    def is_playing(self) -> bool:
        return any(binding.is_playing for binding in self.bindings.values())

    @property
    def frames(self) -> range:
        """The integer frames that enclose the frame ranges of all the actions."""
        actions = {binding.action for binding in self.bindings.values()}
        endpoints = [frame for action in actions for frame in action.frame_range]
        return range(math.floor(min(endpoints) + 1e-3), math.ceil(max(endpoints) - 1e-3) + 1)


def _get_take_name(action: Any, data_block: Any) -> str:
    """Return the name of `action` without the object prefix and layer suffix that the FBX importer adds."""
    name: str = action.name.removeprefix(f"{data_block.name}|")
    return re.sub(r"\|Base ?Layer$", "", name) if name != action.name else name


def _create_binding(data_block: Any, user: Any, animation_name: str, is_playing: bool) -> ActionBinding:
    return ActionBinding(
        data_block=data_block,
        action=user.action,
        slot=getattr(user, "action_slot", None),
        animation=animation_name,
        user=user,
        is_playing=is_playing,
    )


def _bind_to_object(unassigned_binding: ActionBinding, obj: Object) -> ActionBinding:
    """Return a copy of `unassigned_binding` for `obj`, which shares its cached F-curves."""
    binding = replace(
        unassigned_binding, data_block=obj, animation=_get_take_name(unassigned_binding.action, obj)
    )
    binding.fcurves = unassigned_binding.fcurves
    binding.fcurves_by_path = unassigned_binding.fcurves_by_path
    return binding


def _iter_nla_bindings(data_block: Any) -> Iterator[ActionBinding]:
    """Yield a binding for each NLA strip of `data_block` that has an action.

    The animation name is the track's name if the track has a single strip and a non-default name. Otherwise
    it is the action's name.
    """
    playing_tracks = set(get_playing_tracks(data_block.animation_data))
    for track in data_block.animation_data.nla_tracks:
        use_track_name = len(track.strips) == 1 and not track.name.startswith(("[Action Stash]", "NlaTrack"))
        for strip in iter_nested_strips(track.strips):
            if strip.action:
                name = track.name if use_track_name else strip.action.name
                is_playing = track in playing_tracks and not strip.mute
                yield _create_binding(data_block, strip, name, is_playing)


def get_assigned_bindings(data_block: Any) -> list[ActionBinding]:
    """Return one binding for each action and slot that is assigned to `data_block` or is in its NLA."""
    animation_data = getattr(data_block, "animation_data", None)
    if not animation_data:
        return []
    bindings = list(_iter_nla_bindings(data_block))
    if action := animation_data.action:
        nla_name = next((binding.animation for binding in bindings if binding.action == action), "")
        name = nla_name or _get_take_name(action, data_block)
        has_solo_track = any(track.is_solo for track in get_playing_tracks(animation_data))
        is_playing = not has_solo_track or animation_data.use_tweak_mode
        bindings.insert(0, _create_binding(data_block, animation_data, name, is_playing))
    bindings_by_uid: dict[tuple[int, int], ActionBinding] = {}
    for binding in bindings:
        has_fcurves = binding.slot or not hasattr(binding.action, "slots")
        previous = bindings_by_uid.get(binding.uid)
        if has_fcurves and (previous is None or (binding.is_playing and not previous.is_playing)):
            bindings_by_uid[binding.uid] = binding
    return list(bindings_by_uid.values())


class ActionIndex:
    """A snapshot of the action bindings in the open file."""

    def __init__(self) -> None:
        self.assigned_bindings = {
            data_block: get_assigned_bindings(data_block) for data_block in get_animated_ids()
        }
        self.data_blocks_by_uid: dict[tuple[int, int], list[Any]] = defaultdict(list)
        for data_block, bindings in self.assigned_bindings.items():
            for binding in bindings:
                self.data_blocks_by_uid[binding.uid].append(data_block)

    @cached_property
    def _unassigned_bindings(self) -> dict[ActionBinding, OwnerCandidates]:
        """The object actions that are neither assigned nor in an NLA strip. Their `data_block` is None."""
        bindings = {}
        resolver = OwnerResolver()
        for action in bpy.data.actions:
            for slot in getattr(action, "slots", [None]):
                binding = ActionBinding(data_block=None, action=action, slot=slot, animation=action.name)
                if binding.uid in self.data_blocks_by_uid:
                    continue
                data_paths = binding.fcurves_by_path
                binding.owners = resolver.infer_owners(action, slot, data_paths, get_bone_names(data_paths))
                if binding.owners:
                    bindings[binding] = binding.owners
        return bindings

    def get_bindings(self, data_block: Any) -> list[ActionBinding]:
        """Return the assigned bindings of `data_block`, then the unassigned ones that can belong to it."""
        unassigned_bindings = [
            _bind_to_object(binding, data_block)
            for binding, owners in self._unassigned_bindings.items()
            if data_block in owners.possible
        ]
        return self.assigned_bindings.get(data_block, []) + unassigned_bindings

    def _iter_likely_bindings(self, preferred_objects: Collection[Object]) -> Iterator[ActionBinding]:
        """Yield every assigned binding, then each unassigned action bound to one of its likely owners.

        An owner in `preferred_objects` takes precedence. An action with no likely owner is skipped.
        """
        for bindings in self.assigned_bindings.values():
            yield from bindings
        for binding, owners in self._unassigned_bindings.items():
            if owners.likely:
                preferred_owners = [obj for obj in owners.likely if obj in preferred_objects]
                yield _bind_to_object(binding, (preferred_owners or owners.likely)[0])

    def get_animations(self, objects: Iterable[Object] | None = None) -> dict[str, Animation]:
        """Return, sorted by name, the animations that affect one of `objects`, or all if it is None."""
        animations = defaultdict[str, Animation](Animation)
        object_set = set(() if objects is None else objects)
        for binding in self._iter_likely_bindings(object_set):
            # Two NLA tracks of one object can have the same name, so fall back to more specific names.
            for name in (binding.animation, binding.action.name, f"{binding.action.name} {binding.uid}"):
                if binding.data_block not in animations[name].bindings:
                    binding.animation = name
                    animations[name].bindings[binding.data_block] = binding
                    break
        return {
            name: animation
            for name, animation in sorted(animations.items())
            if objects is None or not object_set.isdisjoint(animation.bindings)
        }

    def check_unshared(self, binding: ActionBinding) -> str | None:
        """Return a failure reason if another data-block uses the action and slot of `binding`, else None."""
        other_users = [user for user in self.data_blocks_by_uid[binding.uid] if user != binding.data_block]
        if not other_users:
            return None
        return (
            f'"{other_users[0].name}" also uses the action "{binding.action.name}": '
            "copy it with Object > Relations > Make Single User > Object Animation"
        )

    def find_orphans(self) -> list[str]:
        """Return the names of the unassigned actions that have rotation F-curves and no likely owner."""
        names = (
            binding.action.name
            for binding, owners in self._unassigned_bindings.items()
            if not owners.likely and any("rotation_" in path for path in binding.fcurves_by_path)
        )
        return list(dict.fromkeys(names))


def select_animations(animations: dict[str, Animation], name: str) -> dict[str, Animation]:
    """Return the entry of `animations` that `name` identifies, or all entries for `ALL_ANIMATIONS`.

    `name` is the name of an animation, of one of its actions, or of its take ("Walk" for "Armature|Walk").
    Raises RotationError if nothing matches.
    """
    if not isinstance(name, str):
        raise RotationError(f'Expected an animation name or "{ALL_ANIMATIONS}", got {type(name).__name__}')
    if name == ALL_ANIMATIONS:
        return animations
    aliases = {full_name.rpartition("|")[2]: full_name for full_name in animations}
    for full_name, animation in animations.items():
        aliases.update({binding.action.name: full_name for binding in animation.bindings.values()})
    resolved_name = name if name in animations else aliases.get(name)
    if resolved_name is None:
        available = ", ".join(f'"{full_name}"' for full_name in animations) or "none"
        raise RotationError(f'Unknown animation "{name}". Available animations: {available}')
    return {resolved_name: animations[resolved_name]}
