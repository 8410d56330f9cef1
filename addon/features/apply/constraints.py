"""Classification of constraints by how they respond to a rotation of their owner and targets."""

from collections.abc import Collection, Iterator
from typing import Any

from bpy.types import Object

# These read only the position of their target.
_POSITION_CONSTRAINTS = {
    "COPY_LOCATION",
    "DAMPED_TRACK",
    "LIMIT_DISTANCE",
    "LOCKED_TRACK",
    "STRETCH_TO",
    "TRACK_TO",
}
# These are defined by the transforms of their owner and targets alone.
_EQUIVARIANT_CONSTRAINTS = {
    "DAMPED_TRACK",
    "IK",
    "LIMIT_DISTANCE",
    "LIMIT_SCALE",
    "LOCKED_TRACK",
    "MAINTAIN_VOLUME",
    "STRETCH_TO",
}
# These two groups are equivariant unless their spaces or axis masks refer to the world axes.
_SPACE_DEPENDENT_CONSTRAINTS = {"ACTION", "LIMIT_LOCATION", "LIMIT_ROTATION", "TRANSFORM"}
_COPY_CONSTRAINTS = {"COPY_LOCATION", "COPY_ROTATION", "COPY_SCALE", "COPY_TRANSFORMS"}


def _get_target_structs(constraint: Any) -> tuple[Any, ...]:
    """Return `constraint` and the entries of its `targets` list, each of which may have a `target`."""
    return (constraint, *getattr(constraint, "targets", ()))


def get_constraint_targets(constraint: Any) -> list[Object]:
    """Return the target objects of `constraint`, including its pole target."""
    targets = [getattr(struct, "target", None) for struct in _get_target_structs(constraint)]
    return [target for target in (*targets, getattr(constraint, "pole_target", None)) if target]


def is_influence_animated(constraint: Any, animated_paths: Collection[str]) -> bool:
    """Return True if `animated_paths` include a property that can enable or disable `constraint`."""
    return any(constraint.path_from_id(name) in animated_paths for name in ("influence", "enabled", "mute"))


def _is_plain_copy(constraint: Any) -> bool:
    """Return True if the Copy `constraint` replaces all three axes, without inversion or offset."""
    copies_all_axes = all(
        getattr(constraint, f"use_{axis}", True) and not getattr(constraint, f"invert_{axis}", False)
        for axis in "xyz"
    )
    return (
        copies_all_axes
        and not getattr(constraint, "use_offset", False)
        and getattr(constraint, "mix_mode", "REPLACE") == "REPLACE"
    )


def is_pose_copy(constraint: Any) -> bool:
    """Return True if `constraint` copies a pose between bones of the same armature.

    The result of such a constraint does not depend on the local axes of the armature.
    """
    return (
        constraint.type in ("COPY_LOCATION", "COPY_ROTATION", "COPY_TRANSFORMS")
        and _is_plain_copy(constraint)
        and constraint.owner_space == constraint.target_space
        and constraint.target == constraint.id_data
    )


def is_parenting_constraint(constraint: Any, animated_paths: Collection[str]) -> bool:
    """Return True if `constraint` passes its target's whole transform to its owner on every frame."""
    if constraint.type not in ("CHILD_OF", "FOLLOW_PATH") or not constraint.target:
        return False
    uses_all_channels = all(
        getattr(constraint, f"use_{channel}_{axis}", True)
        for channel in ("location", "rotation", "scale")
        for axis in "xyz"
    )
    has_full_influence = constraint.influence == 1 and not is_influence_animated(constraint, animated_paths)
    return uses_all_channels and has_full_influence


def iter_axis_sources(constraint: Any) -> Iterator[Object]:
    """Yield the objects whose local axes `constraint` reads.

    Reading only a bone or an origin does not count, since applying a rotation moves neither.
    """
    for struct in _get_target_structs(constraint):
        target = getattr(struct, "target", None)
        if getattr(struct, "subtarget", ""):
            is_independent = constraint.target_space != "POSE" or is_pose_copy(constraint)
        else:
            reads_position_only = constraint.type in _POSITION_CONSTRAINTS or (
                constraint.type == "IK" and not constraint.use_rotation
            )
            is_independent = (
                constraint.target_space == "WORLD"
                and reads_position_only
                and not getattr(constraint, "use_target_z", False)
            )
        if target and not is_independent:
            yield target
        if constraint.target_space == "LOCAL_OWNER_ORIENT" and target not in (None, constraint.id_data):
            yield from (target, constraint.id_data)  # This space compares the two armature-space rest poses.
    if "CUSTOM" in (constraint.target_space, constraint.owner_space) and not constraint.space_subtarget:
        yield constraint.space_object


def is_constraint_equivariant(constraint: Any, is_on_root: bool) -> bool:
    """Return True if `constraint` is provably equivariant under rotation.

    That is, rotating its owner and all its targets rotates its result equally. `is_on_root` is True if the
    owner is a root of the model.
    """
    if constraint.type in _EQUIVARIANT_CONSTRAINTS:
        return getattr(constraint, "ik_type", "COPY_POSE") == "COPY_POSE"
    spaces = [(constraint.owner_space, is_on_root)]
    if target := getattr(constraint, "target", None):
        is_target_root = not (target.parent or getattr(constraint, "subtarget", ""))
        spaces.append((constraint.target_space, is_target_root))
    # Like world space, the local space of a root does not rotate with the model.
    if all(space not in ("WORLD", "CUSTOM") and not is_root for space, is_root in spaces):
        return constraint.type in _SPACE_DEPENDENT_CONSTRAINTS | _COPY_CONSTRAINTS
    return (
        constraint.type in _COPY_CONSTRAINTS
        and all(space == "WORLD" for space, _ in spaces)
        and _is_plain_copy(constraint)
    )
