"""The operators that set, snap and rotate the selected objects or bones."""

import math
from collections.abc import Sequence

import numpy as np
from bpy.props import BoolProperty, EnumProperty, FloatProperty, FloatVectorProperty
from bpy.types import Context, Event

from ...blender.depsgraph import find_unevaluated
from ...blender.preconditions import find_rotation_overrides, raise_on_failures
from ...blender.read import read_many, require_rotation
from ...blender.settings import get_settings
from ...blender.spaces import get_matrix, get_origin, get_target_axes
from ...blender.targets import (
    Target,
    describe_target,
    find_roots,
    get_active_target,
    get_owner_object,
    get_selected_targets,
)
from ...blender.unkeyed_values import evaluate_for_edit
from ...blender.write import WriteOutcome, convert_to_blender_axes, set_rotations
from ...core.arrays import Array
from ...core.conventions import get_convention
from ...core.decomposition import DecompositionBatch
from ...core.diagnostics import create_info
from ...core.formatting import describe_orientation
from ...core.orientations import ORIENTATION_NAMES, get_orientation_matrix
from ...ui.base import EditOperator, OperatorResult, check_unkeyed_edit
from ..inspector.fields import matrix_from_properties


def _read_rotations(targets: Sequence[Target], space: str, convention: str = "blender") -> DecompositionBatch:
    """Return the decompositions of `targets`. Raise `RotationError` if a transform is degenerate."""
    decompositions = read_many(targets, space, convention)
    for index in np.flatnonzero(np.isnan(decompositions.angle)).tolist():
        require_rotation(targets[index], decompositions[index])
    return decompositions


def snap_rotations(targets: Sequence[Target], space: str) -> WriteOutcome:
    """Set each of `targets` to its nearest cube orientation in `space`."""
    matrices = {name: get_orientation_matrix(name) for name in ORIENTATION_NAMES}
    rotations = np.array([matrices[name] for name in _read_rotations(targets, space).orientation])
    return set_rotations(targets, rotations, space, auto_key_mode="if changed")


def rotate_individually(
    targets: Sequence[Target], rotation: Array, space: str, convention: str
) -> WriteOutcome:
    """Rotate each of `targets` about its origin by `rotation`, a 3×3 matrix in `space` and `convention`."""
    matrices = rotation @ _read_rotations(targets, space, convention).matrix
    return set_rotations(targets, convert_to_blender_axes(targets, matrices, space, convention), space)


def convert_to_world_axes(target: Target, rotation: Array, space: str, convention: str) -> Array:
    """Convert the 3×3 `rotation` from the `space` of `target` and from `convention` to world axes."""
    world_rotation = _read_rotations([target], "world").matrix[0]
    space_rotation = _read_rotations([target], space).matrix[0]
    convention_axes = get_target_axes(target, space, get_convention(convention)).world
    change_of_basis = world_rotation @ space_rotation.T @ convention_axes.T
    converted: Array = change_of_basis @ rotation @ change_of_basis.T
    return converted


def _describe_rigidity_failure(target: Target, roots: Sequence[Target]) -> str:
    if target in roots:
        return "its parent's non-uniform scale would deform it"
    return ", and ".join(find_rotation_overrides(target, "world")) or "it does not follow its parent"


def rotate_rigidly(targets: Sequence[Target], rotation: Array) -> WriteOutcome:
    """Rotate `targets` as one rigid body about the mean origin of their roots.

    Args:
        targets: The objects or pose bones to rotate.
        rotation: A 3×3 matrix in world axes.

    Raises:
        RotationError: If a target would be deformed or would not reach its expected position.
    """
    roots = find_roots(targets)
    with evaluate_for_edit(find_unevaluated(list({get_owner_object(target) for target in targets}))):
        pivot = np.mean([get_origin(root) for root in roots], axis=0)
        expected_origins = {target: pivot + rotation @ (get_origin(target) - pivot) for target in targets}
        expected_matrices = {target: rotation @ get_matrix(target, "world") for target in targets}

        def has_expected_transform(target: Target) -> bool:
            matrix = expected_matrices[target]
            origin = expected_origins[target]
            is_deformed = np.abs(get_matrix(target, "world") - matrix).max() > 1e-4 * np.abs(matrix).max()
            is_displaced = np.abs(get_origin(target) - origin).max() > 1e-4 * (1 + np.abs(origin).max())
            return not (is_deformed or is_displaced)

        def verify_rigidity() -> None:
            failures = [
                (target, _describe_rigidity_failure(target, roots))
                for target in targets
                if not has_expected_transform(target)
            ]
            raise_on_failures(failures, "rotated")

        root_rotations = rotation @ _read_rotations(roots, "world").matrix
        root_origins = {root: expected_origins[root] for root in roots}
        return set_rotations(roots, root_rotations, "world", origins=root_origins, check=verify_rigidity)


class ROTATION_INSPECTOR_OT_set_rotation(EditOperator):
    bl_idname = "rotation_inspector.set_rotation"
    bl_label = "Set Rotation"
    bl_description = (
        "Set the rotation of the selection to an axis and angle, or to one of the 24 orientations"
    )

    orientation: EnumProperty(
        name="Orientation",
        description="Directions of the nose (+X) and the roof (+Z) in the front view",
        items=[
            ("axis_angle", "Axis and Angle", "Use the Axis and Angle properties"),
            *((name, name, describe_orientation(name).capitalize()) for name in ORIENTATION_NAMES),
        ],
        options={"SKIP_SAVE"},
    )
    angle: FloatProperty(
        name="Angle",
        description="Rotation angle, relative to the rest orientation",
        subtype="ANGLE",
        step=100,
        options={"SKIP_SAVE"},
    )
    axis: FloatVectorProperty(
        name="Axis",
        description="Rotation axis, which is normalized automatically",
        subtype="XYZ",
        precision=4,
        default=(0, 0, 1),
        options={"SKIP_SAVE"},
    )

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if any(self.properties.is_property_set(name) for name in ("orientation", "angle", "axis")):
            return self.execute(context)
        self.apply_scene_settings(context)
        settings = get_settings(context)
        self.axis = settings.axis
        self.angle = settings.angle
        return context.window_manager.invoke_props_dialog(self)

    def draw(self, context: Context) -> None:
        if self.orientation == "axis_angle":
            self.draw_properties("orientation", "angle", "axis")
        else:
            self.draw_properties("orientation")

    def run(self, context: Context) -> None:
        targets = get_selected_targets(context)
        if self.orientation == "axis_angle":
            matrix = matrix_from_properties(self.axis, self.angle)
            convention = self.convention
        else:
            matrix = get_orientation_matrix(self.orientation)
            convention = "blender"
        rotations = convert_to_blender_axes(targets, matrix, self.space, convention)
        outcome = set_rotations(targets, rotations, self.space)
        self.report_diagnostics(check_unkeyed_edit(outcome))


class ROTATION_INSPECTOR_OT_snap(EditOperator):
    bl_idname = "rotation_inspector.snap"
    bl_label = "Snap to the 90° Grid"
    bl_description = "Rotate each selected object or bone to the nearest of the 24 orientations"

    def run(self, context: Context) -> None:
        targets = get_selected_targets(context)
        outcome = snap_rotations(targets, self.space)
        diagnostics = []
        if not outcome.changed:
            subject = (
                f"{describe_target(targets[0])} is"
                if len(targets) == 1
                else f"all {len(targets)} targets are"
            )
            diagnostics.append(create_info(f"Nothing to snap: {subject} already axis-aligned"))
        self.report_diagnostics([*diagnostics, *check_unkeyed_edit(outcome)])


class ROTATION_INSPECTOR_OT_turn(EditOperator):
    bl_idname = "rotation_inspector.turn"
    bl_label = "Turn"
    bl_description = "Rotate the selection about an axis of the selected space and convention"

    axis: EnumProperty(
        name="Axis",
        description="Rotation axis",
        items=[(letter, letter, f"Rotate about {letter}") for letter in "XYZ"],
        default="Z",
    )
    angle: FloatProperty(
        name="Angle",
        description="Rotation angle",
        subtype="ANGLE",
        default=math.pi / 2,
        options={"SKIP_SAVE"},
    )
    together: BoolProperty(
        name="As One Body",
        description="Rotate the selection as one rigid body, about the mean of its origins",
        options={"SKIP_SAVE"},
    )

    def draw(self, context: Context) -> None:
        self.draw_properties("axis", "angle", "together")

    def run(self, context: Context) -> None:
        targets = get_selected_targets(context)
        rotation = matrix_from_properties([float(letter == self.axis) for letter in "XYZ"], self.angle)
        if self.together:
            active_target = get_active_target(context)
            reference_target = active_target if active_target in targets else targets[0]
            world_rotation = convert_to_world_axes(reference_target, rotation, self.space, self.convention)
            outcome = rotate_rigidly(targets, world_rotation)
        else:
            outcome = rotate_individually(targets, rotation, self.space, self.convention)
        self.report_diagnostics(check_unkeyed_edit(outcome))
