"""The Align to Geometry and Align to Selection operators."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.props import BoolProperty
from bpy.types import Context, Object

from ...blender import transaction
from ...blender.model_axes import estimate_axes
from ...blender.reference_orientation import get_rest_rotation, select_reference_root
from ...core.arrays import Array
from ...core.conversions import axis_angle_from_matrix
from ...core.diagnostics import RotationError, create_info
from ...core.formatting import format_angle, format_name_list, format_vector
from ...core.orientations import nearest_orientation
from ...ui.base import BaseOperator, ObjectModeOperator
from ..apply.apply_rotation import apply_rotations
from ..apply.model_rotation import plan_model_rotation
from ..apply.operators import iter_keyframe_diagnostics
from ..apply.rigid_rotation import rotate_roots
from ..gallery.model_selection import expand_to_wrapper_empties, find_hierarchy_roots, get_selected_roots
from .selection import compute_selection_alignment

_AXES_TOLERANCE = np.radians(0.05)


def _format_rotation(rotation: Array) -> str:
    axis, angle = axis_angle_from_matrix(rotation)
    return f"{format_angle(float(angle), decimals=2)} about {format_vector(axis, 2)}"


class _AlignOperator(BaseOperator):
    axes_only: BoolProperty(
        name="Axes Only",
        description="Leave the model where it is, and rotate its local axes to match its geometry",
        options={"SKIP_SAVE"},
    )

    def get_model_roots(self, objects: Sequence[Object]) -> list[Object]:
        """Return the root objects of the model that contains `objects`.

        These are the topmost ancestors of `objects`. If `axes_only` is set, return the result of
        `get_selected_roots` instead, which does not ascend to the top of the hierarchy.
        """
        roots = get_selected_roots(objects, None)
        return roots if self.axes_only else find_hierarchy_roots(roots)

    def align_model(self, roots: Sequence[Object], rotation: Array, evidence: str) -> None:
        """Apply the world-space `rotation` to the hierarchies of `roots`, and report the result.

        If `axes_only` is set, the geometry does not move, and the local axes are rotated by the inverse of
        `rotation` instead. `evidence` describes, for the report, what the rotation was derived from.
        """
        reference_root = select_reference_root(roots)
        roots = [reference_root, *(root for root in roots if root != reference_root)]
        if not self.axes_only and np.allclose(rotation, np.eye(3), rtol=0, atol=1e-6):
            self.report({"INFO"}, f"The model is already aligned. Evidence: {evidence}.")
            return
        plan = plan_model_rotation(roots, rotation @ get_rest_rotation(reference_root))
        original_rotation = get_rest_rotation(plan.roots[0])
        result = rotate_roots(plan.roots, plan.helpers, plan.target_rotation, auto_key=not self.axes_only)
        if self.axes_only:
            # Apply the rotation to the data while the model is aligned, then rotate the model back.
            world_rotation = plan.target_rotation @ original_rotation.T
            apply_rotations(expand_to_wrapper_empties(plan.roots), result.editor)
            rotate_roots(plan.roots, plan.helpers, world_rotation.T @ get_rest_rotation(plan.roots[0]))
            if nearest_orientation(rotation @ get_rest_rotation(reference_root))[1] > _AXES_TOLERANCE:
                raise RotationError(
                    f'Cannot change the local axes of "{reference_root.name}", '
                    "because its animation or its parent determines them"
                )
            summary = f"The local axes are now at {_format_rotation(rotation.T)}"
        else:
            names = format_name_list([root.name for root in roots])
            summary = f"Rotated {names} by {_format_rotation(rotation)}"
        diagnostics = [
            create_info(f"{summary}. Evidence: {evidence}."),
            *iter_keyframe_diagnostics(result.editor),
        ]
        self.report_diagnostics(diagnostics)


class ROTATION_INSPECTOR_OT_align_to_geometry(_AlignOperator, ObjectModeOperator):
    bl_idname = "rotation_inspector.align_to_geometry"
    bl_label = "Align to Geometry"
    bl_description = (
        "Rotate a tilted model, such as a scan, so that its flat faces, edges and mirror planes "
        "align with the world axes"
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and cls.check_poll_condition(
            len(context.view_layer.objects.selected), "Select a model"
        )

    def run(self, context: Context) -> None:
        roots = self.get_model_roots(context.selected_objects)
        estimate = estimate_axes(roots)
        if not estimate.is_reliable:
            raise RotationError(
                f"Cannot estimate the axes reliably: {estimate.evidence}. In Edit Mode, select the faces "
                "that should lie on the floor, and use Align to Selection"
            )
        self.align_model(roots, estimate.matrix.T, estimate.evidence)


class ROTATION_INSPECTOR_OT_align_to_selection(_AlignOperator):
    bl_idname = "rotation_inspector.align_to_selection"
    bl_label = "Align to Selection"
    bl_description = (
        "Rotate the model so that the selected faces point down, the selected vertices are level, "
        "or the selected edge is parallel to the nearest axis"
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(
            context.mode == "EDIT_MESH", "Select faces, vertices or an edge in Edit Mode"
        )

    def run(self, context: Context) -> None:
        edited_objects = list(context.objects_in_mode)
        alignment = compute_selection_alignment(edited_objects)
        roots = self.get_model_roots([*edited_objects, *context.selected_objects])
        # An Edit Mode undo step stores only the mesh, so the operator must finish in Object Mode.
        transaction.on_rollback(lambda: bpy.ops.object.mode_set(mode="EDIT"))
        bpy.ops.object.mode_set(mode="OBJECT")
        self.align_model(roots, alignment.rotation, alignment.evidence)
