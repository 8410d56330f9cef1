"""Verification that a model rotates rigidly in every animation, and selection of objects to rotate too."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from bpy.types import Object

from ...blender import transaction
from ...blender.preconditions import raise_on_failures
from ...blender.reference_orientation import get_rest_rotation
from ...blender.targets import find_roots, include_descendants
from ...core.arrays import Array
from ...core.diagnostics import RotationError
from ...core.formatting import format_name_list, join_words
from ..gallery.model_selection import expand_to_wrapper_empties
from .dependencies import (
    Dependency,
    filter_upstream_dependencies,
    find_dependencies,
    find_helper_objects,
    has_geometry,
)
from .keyframes import create_animation_lookup
from .rigid_rotation import rotate_roots
from .snapshot import ObjectSnapshot
from .verification import EditVerifier, Playback, plan_playbacks

_TOLERANCE_FACTOR = 20  # relative to Apply Rotation's tolerance, since IK and other solvers are iterative
_MAX_ISOLATED_DEPENDENCIES = 32  # Isolating each one takes a dry run.
_MAX_LISTED_CAUSES = 3

_MismatchFinder = Callable[[Sequence[Playback], Sequence[Dependency]], dict[Object, Playback]]


class ModelRotationPlan(NamedTuple):
    """The arguments of `rotate_roots`."""

    roots: list[Object]  # the reference root first
    helpers: list[Object]
    target_rotation: Array


def _disable_dependencies(dependencies: Sequence[Dependency]) -> None:
    for dependency in dependencies:
        for struct, property_name, value in dependency.disabling_settings:
            transaction.set_properties(struct, **{property_name: value})


def _select_verified_objects(roots: list[Object]) -> list[Object]:
    """Return the reference root and the visible geometry below `roots`, or the armatures if there is none."""
    hierarchy = include_descendants(roots)
    visible_objects = [
        obj for obj in hierarchy if has_geometry(obj) and (obj.visible_get() or not obj.hide_render)
    ]
    return list(dict.fromkeys([roots[0], *(visible_objects or [obj for obj in hierarchy if obj.pose])]))


def _isolate_causes(
    candidates: list[Dependency], mismatches: dict[Object, Playback], find_mismatches: _MismatchFinder
) -> list[Dependency]:
    """Return the `candidates` that cause `mismatches`, by enabling one at a time on the failing frames."""
    toggleable = [candidate for candidate in candidates if candidate.disabling_settings]
    if len(candidates) < 2 or len(toggleable) > _MAX_ISOLATED_DEPENDENCIES:
        return candidates
    unique_playbacks = {
        (id(playback.animation), *playback.frames): playback for playback in mismatches.values()
    }
    playbacks = list(unique_playbacks.values())
    baseline_mismatches = find_mismatches(playbacks, toggleable).keys()
    causes = []
    for candidate in toggleable:
        others = [other for other in toggleable if other.disabling_settings != candidate.disabling_settings]
        if find_mismatches(playbacks, others).keys() - baseline_mismatches:
            causes.append(candidate)
    if baseline_mismatches:
        causes += [candidate for candidate in candidates if not candidate.disabling_settings]
    return causes or candidates


def _find_blockers(roots: list[Object], helpers: list[Object], target_rotation: Array) -> list[Dependency]:
    """Return the dependencies that prevent `roots` from rotating rigidly with `helpers`, in any animation."""
    dependencies = find_dependencies([*roots, *helpers], create_animation_lookup())
    blockers = [dependency for dependency in dependencies if dependency.is_blocking]
    candidates = [dependency for dependency in dependencies if not dependency.is_blocking]
    if not candidates:
        return blockers
    verified_objects = _select_verified_objects(roots)

    def rotate_model() -> Callable[[ObjectSnapshot], ObjectSnapshot]:
        rotation = rotate_roots(roots, helpers, target_rotation)
        return lambda snapshot: snapshot._replace(
            points=(snapshot.points - rotation.pivot) @ rotation.matrix.T + rotation.pivot
        )

    def find_mismatches(
        playbacks: Sequence[Playback], disabled: Sequence[Dependency]
    ) -> dict[Object, Playback]:
        verifier = EditVerifier(
            verified_objects,
            edit=rotate_model,
            prepare=partial(_disable_dependencies, disabled),
            tolerance_factor=_TOLERANCE_FACTOR,
        )
        return dict(verifier.iter_mismatches(playbacks))

    playbacks = [Playback(), *plan_playbacks(verified_objects)]
    try:
        mismatches = find_mismatches(playbacks, [])
    except RotationError:
        # A constraint that overrides a root's channels on the current frame makes the edit itself fail.
        root_constraints = [
            candidate for candidate in candidates if candidate.affects_root and candidate.disabling_settings
        ]
        if not root_constraints:
            raise
        find_mismatches([Playback()], root_constraints)  # Raises again if the error has another cause.
        return blockers + root_constraints
    candidates = filter_upstream_dependencies(candidates, mismatches)
    return blockers + _isolate_causes(candidates, mismatches, find_mismatches)


def _select_helpers(
    roots: list[Object], helpers: list[Object], target_rotation: Array
) -> tuple[list[Object], list[Dependency]]:
    """Return (helper objects to rotate with `roots`, dependencies that still prevent a rigid rotation).

    The first list is `helpers` if rotating them reduces the number of those dependencies, and otherwise
    empty.
    """

    def count_blockers(blockers: Sequence[Dependency]) -> tuple[int, int]:
        external_count = sum(blocker.external_object is not None for blocker in blockers)
        return external_count, len(blockers)

    blockers = _find_blockers(roots, [], target_rotation)
    if helpers and blockers:
        with suppress(RotationError):  # A helper may be locked or linked.
            transaction.dry_run(partial(rotate_roots, roots, helpers, target_rotation))
            remaining_blockers = _find_blockers(roots, helpers, target_rotation)
            if count_blockers(remaining_blockers) < count_blockers(blockers):
                return helpers, remaining_blockers
    return [], blockers


def _convert_target_rotation(target_rotation: Array, old_root: Object, new_root: Object) -> Array:
    """Convert `target_rotation` from a target for `old_root` to the equivalent target for `new_root`.

    Both targets result in the same rotation of the model.
    """
    if new_root == old_root:
        return target_rotation
    converted: Array = target_rotation @ get_rest_rotation(old_root).T @ get_rest_rotation(new_root)
    return converted


def _can_rotate_with(roots: list[Object], external_objects: list[Object], target_rotation: Array) -> bool:
    """Return True if the model would rotate rigidly with `external_objects` added to `roots`."""
    if any(obj.type in ("CAMERA", "LIGHT") for obj in external_objects):
        return False
    extended_roots = find_roots([*roots, *external_objects])
    try:
        target_rotation = _convert_target_rotation(target_rotation, roots[0], extended_roots[0])
        transaction.dry_run(partial(rotate_roots, extended_roots, [], target_rotation))
        blockers = _find_blockers(extended_roots, [], target_rotation)
    except RotationError:
        return False
    # Dependencies on further external objects are reported when the user retries with the larger selection.
    return all(blocker.external_object for blocker in blockers)


def _describe_blockers(blockers: Sequence[Dependency], roots: list[Object], target_rotation: Array) -> str:
    """Return the reason why `blockers` prevent a rigid rotation of `roots`, followed by a suggestion."""
    if external_blockers := [blocker for blocker in blockers if blocker.external_object]:
        external_objects = list(
            dict.fromkeys(blocker.external_object for blocker in blockers if blocker.external_object)
        )
        names = format_name_list([obj.name for obj in external_objects])
        if _can_rotate_with(roots, external_objects, target_rotation):
            suggestion = f"Select {names} with the model and start again"
        else:
            suggestion = external_blockers[0].suggestion
        return f"{external_blockers[0].description} depends on {names}, which would not rotate. {suggestion}"
    causes = list(dict.fromkeys(blocker.description for blocker in blockers))
    if len(causes) > _MAX_LISTED_CAUSES:
        listed_count = _MAX_LISTED_CAUSES - 1
        causes = [*causes[:listed_count], f"{len(causes) - listed_count} more"]
    return f"{join_words(causes, 'or')} would not follow the rotation. {blockers[0].suggestion}"


def _include_animated_wrappers(roots: list[Object]) -> list[Object]:
    """Replace each of `roots` by its topmost wrapper Empty, if the animation of a wrapper moves it."""
    get_animation = create_animation_lookup()
    new_roots = []
    for root, top_wrapper in zip(roots, expand_to_wrapper_empties(roots), strict=True):
        wrappers = set(include_descendants([top_wrapper])) - {root} if top_wrapper != root else set()
        is_moved_by_wrapper = wrappers and any(
            dependency.affects_root and dependency.is_blocking and dependency.external_object in wrappers
            for dependency in find_dependencies([root], get_animation)
        )
        new_roots.append(top_wrapper if is_moved_by_wrapper else root)
    return new_roots


def plan_model_rotation(
    model_roots: list[Object], target_rotation: Array, ignored_objects: Collection[Object] = ()
) -> ModelRotationPlan:
    """Plan the rigid rotation that gives `model_roots[0]` the 3×3 reference orientation `target_rotation`.

    `ignored_objects`, such as a gallery's copies, do not count as other users of the model's dependencies.

    Raises:
        RotationError: If the rotation would not be rigid on every frame of every animation.
    """
    roots = _include_animated_wrappers(model_roots)
    target_rotation = _convert_target_rotation(target_rotation, model_roots[0], roots[0])
    dependencies = find_dependencies(roots, create_animation_lookup())
    helpers = find_roots(find_helper_objects(dependencies, roots, ignored_objects))
    helpers, blockers = _select_helpers(roots, helpers, target_rotation)
    if blockers:
        reason = _describe_blockers(blockers, roots, target_rotation)
        raise_on_failures([(model_roots[0], reason)], "rotated")
    return ModelRotationPlan(roots, helpers, target_rotation)
