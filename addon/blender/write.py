"""Set the rotations, and optionally the positions, of targets atomically by solving for their channels."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from bpy.types import Collection, Object, PoseBone
from mathutils import Matrix
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.conventions import get_convention
from ..core.decomposition import get_unmirror_signs
from ..core.diagnostics import RotationError
from ..core.formatting import join_words
from ..core.polar import nearest_rotation, solve_basis_rotation
from . import channels, transaction
from .auto_keying import ALL_COMPONENTS, AutoKeyer
from .depsgraph import find_unevaluated, mark_edited, update_view_layer
from .fcurves import get_drivers, get_playing_fcurves, group_by_path
from .preconditions import (
    DEGENERATE_PARENT_REASON,
    check_editable,
    find_rotation_overrides,
    raise_on_failures,
)
from .read import read_evaluated, require_rotation
from .spaces import (
    check_space,
    get_local_scale,
    get_matrix,
    get_origin,
    get_parent_transform,
    get_scale_signs,
    group_by_axis_mapping,
)
from .targets import (
    Target,
    describe_target,
    get_active_constraints,
    get_owner_object,
    get_parent,
    iter_ancestry,
    validate_targets,
)
from .unkeyed_values import Channel, evaluate_for_edit

AutoKeyMode = Literal["always", "if changed", "as field", "never"]

_READBACK_TOLERANCE = 1e-5
"""The maximum difference between an entry of the requested matrix and of the evaluated matrix."""

_STORAGE_TOLERANCE = 1e-3
"""The tolerance that replaces `_READBACK_TOLERANCE` if float32 rounding is the only source of error.

That error is large for angles of thousands of degrees, and with extreme shear.
"""

_CHANGE_TOLERANCE = 1e-7
"""The largest difference in a channel that counts as rounding error rather than as a change."""

_NO_REFLECTION = np.ones(3)


class WriteOutcome(NamedTuple):
    """The result of `set_rotations`.

    Attributes:
        changed: The targets whose channels changed.
        unkeyed: The targets with an unkeyed change that an F-curve will overwrite.
    """

    changed: list[Target]
    unkeyed: list[Target]


@dataclass
class _RotationRequest:
    target: Target
    rotation: Array  # (3, 3), in Blender's axes
    original_values: Array  # the rotation channels before the edit
    unmirror_signs: Array  # (3,), the axis signs that remove the target's reflection


class _PropertyEdit(NamedTuple):
    target: Target
    property_name: str
    original_values: Array

    @property
    def absolute_change(self) -> Array:
        change: Array = np.abs(getattr(self.target, self.property_name)[:] - self.original_values)
        return change


def _is_at_position(target: Target, world_position: Array) -> bool:
    tolerance = 1e-5 * (1 + np.abs(world_position).max())
    return bool(np.abs(get_origin(target) - world_position).max() <= tolerance)


def _get_parent_world_matrix(target: Target) -> Array:
    """Return the 4×4 world matrix of the parent of `target`, or the identity if it has no parent."""
    matrix = np.eye(4)
    if parent := get_parent(target):
        matrix[:3, :3] = get_matrix(parent, "world")
        matrix[:3, 3] = get_origin(parent)
    return matrix


def _get_position(target: Target, space: str) -> Array:
    """Return the last evaluated (3,) position of the origin of `target` in `space`."""
    if space == "world":
        return get_origin(target)
    if space == "basis":
        return np.array(target.matrix_basis.translation[:])
    parent_matrix = _get_parent_world_matrix(target)
    position: Array = np.linalg.pinv(parent_matrix[:3, :3]) @ (get_origin(target) - parent_matrix[:3, 3])
    return position


def _compute_bone_location_map(bone: PoseBone) -> Array:
    """Return the 3×4 affine matrix that maps a world position to the `location` of `bone`.

    The matrix is measured by converting the origin and the three unit points to the bone's local space.
    """
    probes = (Matrix.Translation(point) for point in np.eye(4, 3).tolist())
    convert_to_local = partial(
        get_owner_object(bone).convert_space, pose_bone=bone, from_space="WORLD", to_space="LOCAL"
    )
    *unit_points, origin = np.array([convert_to_local(matrix=probe).translation[:] for probe in probes])
    return np.column_stack([*(unit_points - origin), origin])


def compute_location_map(target: Target, space: str = "world", parent_matrix: Array | None = None) -> Array:
    """Return the 3×4 matrix that maps a position (x, y, z, 1) in `space` to the location of `target`.

    `parent_matrix` is the measured 3×3 transform that an object inherits in `space`, if known.
    """
    if isinstance(target, PoseBone) and space != "basis":
        world_map = _compute_bone_location_map(target)
        return world_map if space == "world" else world_map @ _get_parent_world_matrix(target)
    if parent_matrix is None:
        parent_matrix = get_parent_transform(target, space)[0]
    linear = parent_matrix if np.array_equal(parent_matrix, np.eye(3)) else np.linalg.pinv(parent_matrix)
    return np.column_stack([linear, target.location[:] - linear @ _get_position(target, space)])


def _set_world_position(target: Target, world_position: Array) -> None:
    """Set the unlocked location channels of `target` to those that put its origin at `world_position`."""
    location = compute_location_map(target) @ (*world_position, 1)
    rounded_location = location.round(7) + 0.0  # Adding zero converts -0.0 to 0.0.
    target.location = np.where(np.array(target.lock_location), target.location[:], rounded_location).tolist()


def explain_move_failure(target: Target, default_reason: str = "its parent restricts its position") -> str:
    """Return the reason why `target` did not reach a position, or `default_reason` if none is detected."""
    locks: Any = target.lock_location
    if locked_axes := [axis for axis, is_locked in zip("XYZ", locks, strict=True) if is_locked]:
        return f"its location is locked on {join_words(locked_axes)}"
    location_path = target.path_from_id("location")
    if any(driver.data_path == location_path for driver in get_drivers(get_owner_object(target))):
        return "a driver sets its location"
    if constraints := get_active_constraints(target):
        return f'the constraint "{constraints[0].name}" controls its location'
    if isinstance(target, PoseBone) and target.bone.use_connect:
        return "it is connected to its parent"
    return default_reason


def _create_requests(targets: Sequence[Target], rotations: Array, space: str) -> list[_RotationRequest]:
    """Pair `targets` with `rotations`. Raise RotationError if a target is collapsed."""
    requests = []
    decompositions = read_evaluated(targets, space, "blender")
    rows = zip(targets, rotations, decompositions.flags, strict=True)
    for index, (target, rotation, flags) in enumerate(rows):
        unmirror_signs = _NO_REFLECTION
        if flags and "mirrored" in require_rotation(target, decompositions[index]).flags:
            unmirror_signs = get_unmirror_signs(get_scale_signs(target, space))
        requests.append(_RotationRequest(target, rotation, channels.get_channels(target), unmirror_signs))
    return requests


def _group_requests(
    requests: Iterable[_RotationRequest], key: Callable[[Target], Any]
) -> list[list[_RotationRequest]]:
    """Group `requests` by `key` of their target, in ascending order of the key."""
    groups = defaultdict(list)
    for request in requests:
        groups[key(request.target)].append(request)
    return [groups[value] for value in sorted(groups)]


def get_basis_factors(
    target: Target, space: str, unmirror_signs: Array, measure: bool
) -> tuple[Array, Array]:
    """Return a (3, 3) matrix P and a (3,) scale s such that the transform of `target` is P · R · diag(s).

    R is the basis rotation, and s includes `unmirror_signs`, the axis signs that remove a reflection.

    With `measure`, the matrix is derived from the evaluated transform in `space`, so that it includes vertex
    parents and Child Of constraints.
    """
    parent_matrix, inherited_scale = get_parent_transform(target, space)
    if measure:
        scaled_basis = get_matrix(target, "basis") * inherited_scale
        parent_matrix = get_matrix(target, space) @ np.linalg.pinv(scaled_basis)
    return parent_matrix, get_local_scale(target) * inherited_scale * unmirror_signs


def _write_channels(requests: Iterable[_RotationRequest], space: str, measure: bool) -> None:
    """Solve for and set the rotation channels of `requests`. `measure` is passed to `get_basis_factors`."""
    for group in _group_requests(requests, lambda target: target.rotation_mode):
        factors = (
            get_basis_factors(request.target, space, request.unmirror_signs, measure) for request in group
        )
        parent_matrices, scales = map(np.array, zip(*factors, strict=True))
        rotations = np.array([request.rotation for request in group])
        basis_rotations = solve_basis_rotation(parent_matrices, scales, rotations)
        solved_rows = np.flatnonzero(np.isfinite(basis_rotations[:, 0, 0]))
        if len(solved_rows):
            targets = [group[row].target for row in solved_rows]
            original_values = np.array([group[row].original_values for row in solved_rows])
            new_values = channels.solve_channels(targets, basis_rotations[solved_rows], original_values)
            for target, values in zip(targets, new_values, strict=True):
                channels.set_channels(target, values)


def _find_mismatches(
    requests: Sequence[_RotationRequest], space: str
) -> list[tuple[_RotationRequest, float]]:
    """Return (request, error) for the `requests` whose evaluated rotation differs from the requested one."""
    update_view_layer()
    actual = read_evaluated([request.target for request in requests], space, "blender").matrix
    errors = np.abs(actual - [request.rotation for request in requests]).max(axis=(1, 2))
    return [(requests[row], errors[row]) for row in np.flatnonzero(~(errors <= _READBACK_TOLERANCE)).tolist()]


def _execute_requests(requests: list[_RotationRequest], space: str) -> None:
    """Write `requests`, parents first. Raise RotationError if an evaluated rotation does not match."""
    for level in _group_requests(requests, lambda target: len(list(iter_ancestry(target)))):
        _write_channels(level, space, measure=False)
        _write_channels([request for request, _ in _find_mismatches(level, space)], space, measure=True)
        update_view_layer()

    failures = []
    for request, error in _find_mismatches(requests, space):
        if reasons := find_rotation_overrides(request.target, space):
            failures.append((request.target, ", and ".join(reasons)))
        elif not error < _STORAGE_TOLERANCE:
            failures.append((request.target, DEGENERATE_PARENT_REASON))
    raise_on_failures(failures)


def _find_unkeyed_targets(edits: Iterable[_PropertyEdit], keyed_channels: set[Channel]) -> list[Target]:
    """Return the targets of `edits` with a changed, animated channel that is not in `keyed_channels`."""
    targets = []
    get_fcurves_by_path = cache(lambda obj: group_by_path(get_playing_fcurves(obj)))
    for edit in edits:
        obj = get_owner_object(edit.target)
        if not obj.animation_data:
            continue
        path = edit.target.path_from_id(edit.property_name)
        animated_indices = {fcurve.array_index for fcurve in get_fcurves_by_path(obj)[path]}
        changed_indices = np.flatnonzero(edit.absolute_change > 1e-6).tolist()
        if any(
            keyed_channels.isdisjoint({(obj, path, ALL_COMPONENTS), (obj, path, index)})
            for index in animated_indices.intersection(changed_indices)
        ):
            targets.append(edit.target)
    return list(dict.fromkeys(targets))


def _require_editable(targets: Sequence[Target], objects: Sequence[Object]) -> None:
    """Raise RotationError if any of `objects`, the owners of `targets`, is read-only."""
    reasons = {obj: reason for obj in objects if (reason := check_editable(obj))}
    if reasons:
        read_only_targets = [target for target in targets if get_owner_object(target) in reasons]
        raise_on_failures([(target, reasons[get_owner_object(target)]) for target in read_only_targets])


@transaction.atomic
def set_rotations(
    targets: Sequence[Target],
    rotations: Array,
    space: str,
    *,
    origins: dict[Target, Array] | None = None,
    check: Callable[[], None] = lambda: None,
    auto_key_mode: AutoKeyMode = "always",
) -> WriteOutcome:
    """Set the rotation of each target, or raise RotationError and change nothing.

    Args:
        targets: The n objects or pose bones.
        rotations: The (n, 3, 3) rotations, in Blender's axes.
        space: "world", "parent" or "basis".
        origins: New (3,) world positions for any of the targets.
        check: A callback that validates the result. An exception from it rolls back the edit.
        auto_key_mode: When auto-keying applies. "as field" keys only the edited properties.
    """
    if not targets:
        return WriteOutcome(changed=[], unkeyed=[])
    objects = list({get_owner_object(target) for target in targets})
    _require_editable(targets, objects)

    with evaluate_for_edit(find_unevaluated(objects)):
        requests = _create_requests(targets, rotations, space)
        moves = {
            target: position
            for target, position in (origins or {}).items()
            if not _is_at_position(target, position)
        }
        edits = [
            _PropertyEdit(
                request.target, channels.get_rotation_property(request.target), request.original_values
            )
            for request in requests
        ]
        edits += [_PropertyEdit(target, "location", np.array(target.location[:])) for target in moves]
        keyed_properties = (
            [] if auto_key_mode == "never" else [(edit.target, edit.property_name) for edit in edits]
        )
        auto_keyer = AutoKeyer(keyed_properties, as_field=auto_key_mode == "as field")
        raise_on_failures(auto_keyer.find_failures())

        for edit in edits:
            transaction.save_properties(edit.target, edit.property_name)
        for target, position in moves.items():
            _set_world_position(target, position)
        _execute_requests(requests, space)
        misplaced_targets = [
            target for target, position in moves.items() if not _is_at_position(target, position)
        ]
        raise_on_failures([(target, explain_move_failure(target)) for target in misplaced_targets])
        check()

        changed_targets = [edit.target for edit in edits if edit.absolute_change.max() > _CHANGE_TOLERANCE]
        if auto_key_mode == "if changed" and not changed_targets:
            for edit in edits:  # Discard the rounding error, so that the channels are bit-identical.
                setattr(edit.target, edit.property_name, edit.original_values.tolist())
            update_view_layer()
            return WriteOutcome(changed=[], unkeyed=[])
        unkeyed_targets = _find_unkeyed_targets(edits, auto_keyer.insert_keyframes())
        mark_edited(objects)
        return WriteOutcome(changed=list(dict.fromkeys(changed_targets)), unkeyed=unkeyed_targets)


def convert_to_blender_axes(
    targets: Sequence[Target], matrices: ArrayLike, space: str, convention_name: str
) -> Array:
    """Convert `matrices` from the convention `convention_name` to (n, 3, 3) rotations in Blender's axes.

    `matrices` is either a single matrix for all n `targets`, or one matrix per target.
    """
    check_space(space)
    convention = get_convention(convention_name)
    rotations = nearest_rotation(matrices)
    if rotations.shape[:-2] not in ((), (len(targets),)):
        raise RotationError(
            f"Expected one matrix, or one per target ({len(targets)}), got shape {rotations.shape}"
        )
    converted_rotations = np.broadcast_to(rotations, (len(targets), 3, 3)).copy()
    for axes, rows in group_by_axis_mapping(targets, space, convention).items():
        converted_rotations[rows] = axes.to_blender(converted_rotations[rows])
    return converted_rotations


@transaction.atomic
def write_many(
    targets: Iterable[Target] | Collection,
    matrices: ArrayLike,
    space: str = "world",
    convention: str = "blender",
) -> None:
    """Set the rotations of several objects or pose bones atomically, as `write` does for one.

    The number of depsgraph updates depends on the depth of the hierarchy, not on the number of targets, so
    this is much faster than calling `write` in a loop.

    Args:
        targets: The n objects or pose bones, or a Collection for all of its objects, recursively.
        matrices: One (3, 3) matrix for all targets, or an (n, 3, 3) array. The nearest rotations are used.
        space: "world", "parent" or "basis".
        convention: The name of the axis convention of `matrices`, such as "blender" or "y_up".

    Raises:
        RotationError: `write` would raise for any target, the number of matrices is wrong, or a target is
            listed twice with different rotations. Nothing is changed.
    """
    target_list = validate_targets(targets)
    if not target_list and np.size(matrices) == 0:
        matrices = np.empty((0, 3, 3))
    rotations = convert_to_blender_axes(target_list, matrices, space, convention)
    rotation_by_target: dict[Target, Array] = {}
    for target, rotation in zip(target_list, rotations, strict=True):
        first_rotation = rotation_by_target.setdefault(target, rotation)
        if first_rotation is not rotation and not np.allclose(first_rotation, rotation):
            raise RotationError(f"{describe_target(target)} is listed twice, with different rotations")
    set_rotations(target_list, rotations, space)


@transaction.atomic
def write(target: Target, matrix: ArrayLike, space: str = "world", convention: str = "blender") -> None:
    """Set the rotation of an object or pose bone, so that `read` returns it.

    Only the rotation channels change, to the solution nearest their current values. They are keyed if
    auto-keying is on.

    Args:
        target: An Object or a PoseBone.
        matrix: A (3, 3) matrix. Its nearest rotation is used.
        space: "world", "parent" or "basis".
        convention: The name of the axis convention of `matrix`, such as "blender" or "y_up".

    Raises:
        RotationError: An argument is invalid, `matrix` has no rotation, `target` is collapsed, or a lock,
            constraint, driver or library link prevents the result. Nothing is changed.
    """
    write_many([target], matrix, space, convention)
