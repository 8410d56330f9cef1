"""Infer which object an unassigned action belongs to.

Blender does not record this, so it is inferred from the action's name, its slot's name and its data paths.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import bpy
from bpy.types import Object

from .channels import get_rotation_property

_TRANSFORM_PATHS = ("location", "rotation_", "scale", "delta_")
_OTHER_OBJECT_PATHS = ("modifiers[", "constraints[", "hide_", '["')
_NUMERIC_SUFFIX = re.compile(r"\.\d{3,}$")
_MIN_BONE_FRACTION = 0.9


class OwnerCandidates(NamedTuple):
    """The objects that an unassigned action can belong to.

    Attributes:
        possible: The objects that no evidence excludes.
        likely: The best matches in `possible`. Empty if the action would move none of them.
    """

    possible: Collection[Object]
    likely: list[Object]


def _select_top_scoring(objects: Iterable[Object], get_score: Callable[[Object], Any]) -> list[Object]:
    scores = {obj: get_score(obj) for obj in objects}
    top_score = max(scores.values(), default=None)
    return [obj for obj, score in scores.items() if score == top_score]


def _get_last_slot_identifier(obj: Object) -> str:
    return getattr(obj.animation_data, "last_slot_identifier", "")


def _is_previous_user(obj: Object, slot: Any) -> bool:
    """Return True if there is evidence that the unassigned action was once assigned to `obj`.

    The evidence is that `obj` last used `slot`. Before Blender 4.4, which introduced slots, it is that `obj`
    has animation data with no action, NLA track or driver.
    """
    if slot:
        return bool(_get_last_slot_identifier(obj) == slot.identifier)
    animation_data = obj.animation_data
    return bool(animation_data) and not (
        animation_data.action or animation_data.nla_tracks or animation_data.drivers
    )


class OwnerResolver:
    """Matches unassigned actions to objects, using indexes of `bpy.data` that are built on first use."""

    @cached_property
    def _objects(self) -> dict[Object, None]:
        return dict.fromkeys(bpy.data.objects)

    @cached_property
    def _objects_with_animation_data(self) -> dict[Object, None]:
        """The objects that are or were animated: unlinking an action does not remove animation data."""
        return dict.fromkeys(obj for obj in self._objects if obj.animation_data)

    @cached_property
    def _objects_by_base_name(self) -> dict[str, list[Object]]:
        objects = defaultdict(list)
        for obj in self._objects:
            objects[_NUMERIC_SUFFIX.sub("", obj.name)].append(obj)
        return objects

    @cached_property
    def _rigs_by_bone_name(self) -> dict[str, list[Object]]:
        rigs = defaultdict(list)
        for obj in self._objects:
            for bone in obj.pose.bones if obj.pose else ():
                rigs[bone.name].append(obj)
        return rigs

    @cached_property
    def _objects_by_take_prefix(self) -> dict[str, list[Object]]:
        """The objects, grouped by the text before "|" in the name of their assigned action.

        The FBX importer stores the object's name in that prefix, and renaming the object does not change it.
        """
        objects = defaultdict(list)
        for obj in self._objects:
            if action := getattr(obj.animation_data, "action", None):
                objects[action.name.partition("|")[0]].append(obj)
        return objects

    @cached_property
    def _take_prefixes(self) -> set[str]:
        return {action.name.partition("|")[0] for action in bpy.data.actions if "|" in action.name}

    @cached_property
    def _has_orphan_data(self) -> bool:
        """True if a mesh or an armature has no users, as is the case after a model is deleted."""
        return any(not data_block.users for data_block in (*bpy.data.meshes, *bpy.data.armatures))

    @cached_property
    def _orphan_skeletons(self) -> list[set[str]]:
        """The bone names of each armature data-block that no object uses."""
        used_armatures = {obj.data for obj in self._objects if obj.pose}
        return [
            set(armature.bones.keys()) for armature in bpy.data.armatures if armature not in used_armatures
        ]

    def _can_belong_to_deleted_object(self, action: Any, slot: Any) -> bool:
        """Return True if `action` may have belonged to an object that has since been deleted.

        This applies if its name has the FBX importer's form "Object|Take". It also applies if `action` was
        once assigned to an object and has no users, and the file has an unused mesh or armature.
        """
        was_assigned = slot.identifier.startswith("OB") if slot else action.id_root == "OBJECT"
        return "|" in action.name or (was_assigned and not action.users and self._has_orphan_data)

    def _can_belong_to_deleted_rig(self, bone_names: set[str], rig: Object, match_count: int) -> bool:
        """Return True if a deleted rig may match `bone_names` at least as well as `rig` does.

        This requires an unused armature that has at least `match_count` of `bone_names`, and whose bone names
        differ from those of `rig`.
        """
        return any(
            len(bone_names & skeleton) >= match_count and skeleton != set(rig.pose.bones.keys())
            for skeleton in self._orphan_skeletons
        )

    def _find_objects(self, names: Iterable[str], include_duplicates: bool = False) -> list[Object]:
        """Return the objects with one of `names`. `include_duplicates` ignores suffixes such as ".001"."""
        return [
            obj
            for name in names
            for obj in self._objects_by_base_name.get(_NUMERIC_SUFFIX.sub("", name), ())
            if include_duplicates or obj.name == name
        ]

    def _match_by_name(self, action_name: str, slot: Any) -> list[Object]:
        """Return the objects that `action_name` or the name of `slot` refers to.

        The FBX importer creates "Door|Open", and Blender creates "DoorAction" with the slot "OBDoor".
        Duplicating Door gives Door.001 a copy of the action, whose names differ only by a numeric suffix.
        """
        prefixes = (action_name[: separator.start()] for separator in re.finditer(r"\|", action_name))
        if prefix_matches := self._find_objects(prefixes):
            return prefix_matches[-1:]
        if "|" in action_name:
            renamed_objects = self._objects_by_take_prefix.get(action_name.partition("|")[0])
            if renamed_objects:
                return renamed_objects
        base_name = _NUMERIC_SUFFIX.sub("", action_name)
        is_copy = base_name != action_name
        matches = self._find_objects([slot.identifier[2:]] if slot else [], include_duplicates=is_copy)
        if matches:
            matches += [obj for obj in self._objects if _get_last_slot_identifier(obj) == slot.identifier]
        return matches + self._find_objects(re.findall("(.+)Action$", base_name), include_duplicates=is_copy)

    def _match_by_bones(self, bone_names: set[str], name_matches: list[Object], slot: Any) -> OwnerCandidates:
        """Return the rigs that an action which animates `bone_names` can belong to.

        Unrelated skeletons share names such as "Hips", and unrelated rigs share names such as "Armature".
        A rig therefore needs over half of `bone_names`, and `_MIN_BONE_FRACTION` of them unless it is in
        `name_matches` or has used `slot`.
        """
        match_counts = Counter(rig for name in bone_names for rig in self._rigs_by_bone_name.get(name, ()))
        named_rigs = [obj for obj in name_matches if obj.pose]
        candidates = [rig for rig, count in match_counts.items() if count > len(bone_names) / 2]
        if confirmed_rigs := [rig for rig in named_rigs if rig in candidates]:
            return OwnerCandidates(set(confirmed_rigs), confirmed_rigs)
        candidates.sort(key=lambda rig: rig.name_full)
        best_rigs = _select_top_scoring(candidates, lambda rig: match_counts[rig])
        likely = [
            rig
            for rig in best_rigs
            if _is_previous_user(rig, slot)
            or (
                match_counts[rig] >= _MIN_BONE_FRACTION * len(bone_names)
                and not self._can_belong_to_deleted_rig(bone_names, rig, match_counts[rig])
            )
        ]
        return OwnerCandidates(set(best_rigs or named_rigs), likely)

    def _match_by_channels(self, action: Any, slot: Any, data_paths: Collection[str]) -> OwnerCandidates:
        """Return the objects that `data_paths` would move in their current rotation mode."""
        can_be_orphan = self._can_belong_to_deleted_object(action, slot)
        possible = self._objects_with_animation_data if can_be_orphan else self._objects
        if not any(path.startswith(_TRANSFORM_PATHS) for path in data_paths):
            return OwnerCandidates(possible, [])
        rotation_paths = {path for path in data_paths if path.startswith("rotation_")}
        likely = [
            obj for obj in possible if not rotation_paths or get_rotation_property(obj) in rotation_paths
        ]
        return OwnerCandidates(possible, likely)

    def infer_owners(
        self, action: Any, slot: Any, data_paths: Collection[str], bone_names: set[str]
    ) -> OwnerCandidates | None:
        """Return the candidate owners of `action` and `slot`, which animate `data_paths` and `bone_names`.

        Returns None if the action does not animate an object, such as a material's action.
        """
        if slot and slot.identifier[:2] not in ("OB", "XX"):
            return None
        object_paths = _TRANSFORM_PATHS + _OTHER_OBJECT_PATHS
        if not bone_names and not any(path.startswith(object_paths) for path in data_paths):
            return None
        name_matches = list(dict.fromkeys(self._match_by_name(action.name, slot)))
        if bone_names:
            candidates = self._match_by_bones(bone_names, name_matches, slot)
        elif name_matches:
            candidates = OwnerCandidates(name_matches, name_matches)
        else:
            candidates = self._match_by_channels(action, slot, data_paths)

        def score_owner(obj: Object) -> tuple[bool, ...]:
            """Return the evidence that `obj` owns the action, strongest first."""
            return (
                action.name.endswith(f"_{obj.name}") or action.name.startswith(f"{obj.name}Action"),
                "|" in action.name and obj.name not in self._take_prefixes,
                bool(slot) and _is_previous_user(obj, slot),
                bool(obj.animation_data),
            )

        return OwnerCandidates(candidates.possible, _select_top_scoring(candidates.likely, score_owner))
