"""The Apply Rotation and Turn Original Like This operators."""

from collections.abc import Iterator, Sequence

from bpy.props import BoolProperty
from bpy.types import Context, Event, Object

from ...blender.keyframe_edits import KeyframeEditor
from ...blender.roles import find_cell
from ...blender.settings import create_for_fbx_property, get_settings
from ...core.diagnostics import Diagnostic, RotationError, create_info, create_warning
from ...core.formatting import format_count, format_name_list
from ...ui.base import ObjectModeOperator, OperatorResult
from ..gallery.members import find_gallery
from ..gallery.model_selection import expand_to_wrapper_empties, get_selected_roots
from ..gallery.viewport import leave_gallery
from .adopt_orientation import AdoptResult, adopt_orientation
from .apply_rotation import ApplyResult, apply_rotations
from .preconditions import ApplyRotationError


def _format_object_names(objects: Sequence[Object]) -> str:
    return format_name_list([obj.name for obj in objects])


def iter_keyframe_diagnostics(editor: KeyframeEditor) -> Iterator[Diagnostic]:
    if editor.changed_actions:
        yield create_info(f"Updated the keyframes of {format_count(len(editor.changed_actions), 'action')}.")
    if inferred_names := sorted(action.name for action in editor.changed_actions & editor.inferred_actions):
        yield create_info(
            f"Unassigned actions assumed to belong to this model: {format_name_list(inferred_names)}."
        )


def _iter_apply_diagnostics(
    result: ApplyResult, editor: KeyframeEditor, for_fbx: bool
) -> Iterator[Diagnostic]:
    suffix = " for FBX" if for_fbx else ""
    if result.cleared_objects:
        yield create_info(
            f"Applied the rotation of {format_count(len(result.cleared_objects), 'object')}{suffix}."
        )
    else:
        yield create_info(f"Nothing to apply: the rotation is already zero{suffix}.")
    yield from iter_keyframe_diagnostics(editor)
    if result.rotated_descendants:
        names = _format_object_names(result.rotated_descendants)
        yield create_info(f"Rotation not cleared (not axis-aligned, animated or without geometry): {names}.")
    if result.rotated_animations:
        names = format_name_list(result.rotated_animations)
        yield create_warning(
            f"The keyframed rotation differs in {names} and was preserved. "
            "To rotate every action, assign one, rotate the model, and apply again."
        )
    if result.unshared_objects:
        yield create_info(f"Shared data was copied for {_format_object_names(result.unshared_objects)}.")


def _iter_rotation_diagnostics(result: AdoptResult) -> Iterator[Diagnostic]:
    rotation = result.rotation
    if result.helpers:
        yield create_info(f"Also rotated the model's dependencies: {_format_object_names(result.helpers)}.")
    if rotation.path_action_names:
        names = format_name_list(sorted(set(rotation.path_action_names)))
        yield create_info(f"Rotated the location keyframes of {names}.")
    cleared_objects = result.apply_result.cleared_objects if result.apply_result else []
    if delta_roots := [root for root in rotation.delta_rotation_roots if root not in cleared_objects]:
        names = _format_object_names(delta_roots)
        yield create_info(
            f"Stored the rotation in the Delta Rotation of {names}, which keyframes do not override."
        )
    if rotation.parent_inverse_roots:
        names = _format_object_names(rotation.parent_inverse_roots)
        yield create_info(
            f"Stored the rotation in the Parent Inverse of {names}, whose parent has a non-uniform scale."
        )


class _ApplyOperator(ObjectModeOperator):
    """Base class whose `for_fbx` property defaults to the scene setting when invoked from the UI."""

    for_fbx: create_for_fbx_property(options={"SKIP_SAVE"})

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        if not self.properties.is_property_set("for_fbx"):
            self.for_fbx = get_settings(context).for_fbx
        return self.execute(context)


class ROTATION_INSPECTOR_OT_apply_rotation(_ApplyOperator):
    bl_idname = "rotation_inspector.apply_rotation"
    bl_label = "Apply Rotation"
    bl_description = (
        "Move the selected model's rotation into its meshes and bones, preserving every animation. "
        "If its appearance would change, cancel and report the cause"
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and cls.check_poll_condition(
            len(context.view_layer.objects.selected), "Select a model"
        )

    def run(self, context: Context) -> None:
        roots = expand_to_wrapper_empties(get_selected_roots(context.selected_objects, None))
        editor = KeyframeEditor()
        result = apply_rotations(roots, editor, self.for_fbx)
        self.report_diagnostics(list(_iter_apply_diagnostics(result, editor, self.for_fbx)))


class ROTATION_INSPECTOR_OT_adopt_orientation(_ApplyOperator):
    bl_idname = "rotation_inspector.adopt_orientation"
    bl_label = "Turn Original Like This"
    bl_description = "Rotate the original model to the orientation of the active copy, in all its animations"

    apply: BoolProperty(
        name="Apply Rotation",
        description="Also move the rotation into the meshes and bones. This removes the gallery",
        options={"SKIP_SAVE"},
    )
    remove_gallery: BoolProperty(
        name="Remove Gallery",
        description="Remove the gallery, then select and show the original model",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        suggestion = "Press Add 24 of My Model, then select the correctly oriented copy"
        return super().poll(context) and cls.check_poll_condition(
            find_cell(context.active_object), suggestion
        )

    def run(self, context: Context) -> None:
        cell = find_cell(context.active_object)
        if cell is None:
            raise RotationError("Select one of the 24 copies first")
        gallery = find_gallery(context.scene, cell)
        try:
            result = adopt_orientation(cell, gallery, self.apply, self.for_fbx)
        except ApplyRotationError as error:  # The rotation itself had succeeded.
            raise RotationError(f"{error}. Disable Apply Rotation to rotate without applying") from None
        root_name = result.roots[0].name
        editor = result.rotation.editor
        if result.apply_result:
            diagnostics = [create_info(f'Rotated "{root_name}".')]
            # Every action was rotated, so differing keyframed rotations do not need a warning here.
            for diagnostic in _iter_apply_diagnostics(result.apply_result, editor, self.for_fbx):
                diagnostics.append(create_info(diagnostic.message))
        else:
            diagnostics = [create_info(f'Rotated "{root_name}" to {cell["orientation"]}.')]
            diagnostics += iter_keyframe_diagnostics(editor)
        if gallery and (self.apply or self.remove_gallery):
            leave_gallery(context, gallery, result.roots)
        self.report_diagnostics([*diagnostics, *_iter_rotation_diagnostics(result)])
