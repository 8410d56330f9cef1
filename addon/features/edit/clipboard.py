"""The clipboard operators: Paste Rotation, Copy Rotation and Explain Clipboard."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from bpy.props import BoolProperty, EnumProperty, IntProperty, StringProperty
from bpy.types import Context, Event, UILayout

from ...blender.read import read, require_rotation
from ...blender.settings import create_space_property, get_settings
from ...blender.targets import Target, describe_target, get_active_target, get_selected_targets
from ...blender.write import convert_to_blender_axes, set_rotations
from ...compare.description import InputMetadata
from ...compare.explanation import rank_explanations
from ...compare.text import EXACT_TOLERANCE, Hypothesis, find_hypotheses, iter_interpretations
from ...core.arrays import Array
from ...core.conventions import CONVENTIONS
from ...core.diagnostics import RotationError, create_info
from ...core.polar import nearest_rotation
from ...parser.api import find_rotation
from ...parser.candidates import AmbiguousRotationError, RotationCandidate
from ...parser.serializer import COPY_FORMATS, INSPECTORS
from ...ui.base import (
    AUTO,
    BaseOperator,
    EditOperator,
    OperatorResult,
    SelectionOperator,
    check_unkeyed_edit,
    create_form_property,
)
from ...ui.subject import get_subject
from ...ui.widgets import add_paragraph, uses_degrees
from .paste_menu import open_paste_menu

_REDO_PANEL_WIDTH = 250  # pixels
_MAX_PERMUTATION_ERROR = 2e-4  # radians
_NO_SUBJECT_MESSAGE = "Make an object or a bone active"


class _PasteRecord(NamedTuple):
    text: str
    target_description: str
    basis_rotation: Array  # (3, 3), after the paste


@dataclass
class ExplanationState:
    """The result of Explain Clipboard, which the panel displays and the next paste uses."""

    summary: str = ""
    hypotheses: list[Hypothesis] = field(default_factory=list)
    selected_hypothesis: Hypothesis | None = None  # sets the defaults of the next paste
    last_paste: _PasteRecord | None = None


explanation_state = ExplanationState()


def clear_explanation() -> None:
    """Clear the explanation, but keep the record of the last paste."""
    explanation_state.summary = ""
    explanation_state.hypotheses = []
    explanation_state.selected_hypothesis = None


def _record_paste(context: Context, text: str) -> None:
    """Record the rotation of the active target after `text` was pasted.

    Explain Clipboard uses the record to avoid comparing `text` with a rotation that was set from it.
    """
    clear_explanation()
    explanation_state.last_paste = None
    target = get_active_target(context)
    if target in get_selected_targets(context):
        explanation_state.last_paste = _PasteRecord(
            text, describe_target(target), read(target, "basis").matrix
        )


def _is_unchanged_since_paste(target: Target, text: str) -> bool:
    """Return True if the rotation of `target` is the result of pasting `text`."""
    paste = explanation_state.last_paste
    if not paste or paste.text != text or paste.target_description != describe_target(target):
        return False
    return np.allclose(paste.basis_rotation, read(target, "basis").matrix, atol=1e-4)


def _create_text_property() -> Any:
    return StringProperty(
        name="Text", description="Text to parse instead of the clipboard", options={"SKIP_SAVE", "HIDDEN"}
    )


def _get_input_text(operator: Any, context: Context) -> str:
    """Return the `text` property of `operator` if it is set, else the clipboard."""
    is_set = operator.properties.is_property_set("text")
    return str(operator.text if is_set else context.window_manager.clipboard)


def _describe_candidate(candidate: RotationCandidate) -> str:
    """Return the description of `candidate`, with its tool unless the Euler sequence already names it."""
    sequence = candidate.euler_sequence
    if candidate.tool and not (sequence is not None and sequence.tool == candidate.tool):
        return f"{candidate.description}, from {candidate.tool}"
    return candidate.description


class ROTATION_INSPECTOR_OT_paste(EditOperator):
    bl_idname = "rotation_inspector.paste"
    bl_label = "Paste Rotation"
    bl_description = (
        "Set the rotation of the selection from the matrix, quaternion, axis and angle or Euler angles "
        "on the clipboard"
    )

    text: _create_text_property()
    form: create_form_property(
        "Representation of the numbers, if the text does not specify one", "Infer it from the text"
    )
    invert: BoolProperty(
        name="Invert",
        description="Use the inverse (transpose), which converts world-to-camera to camera-to-world",
        options={"SKIP_SAVE"},
    )

    def apply_scene_settings(self, context: Context) -> None:
        super().apply_scene_settings(context)
        if hypothesis := explanation_state.selected_hypothesis:
            for name, value in (("form", hypothesis.representation or AUTO), ("invert", hypothesis.invert)):
                if not self.properties.is_property_set(name):
                    setattr(self, name, value)

    def parse_text(self, text: str) -> RotationCandidate:
        return find_rotation(text, None if self.form == AUTO else self.form, self.convention)

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        self.apply_scene_settings(context)
        text = _get_input_text(self, context)
        try:
            self.parse_text(text)
        except AmbiguousRotationError as error:
            open_paste_menu(context, error, self.convention, text=text, invert=self.invert, space=self.space)
            return {"CANCELLED"}
        except RotationError:
            pass  # `execute` reports the error.
        return self.execute(context)

    def draw(self, context: Context) -> None:
        show_form = self.form != AUTO
        try:
            candidate = self.parse_text(self.text)
        except RotationError as error:
            add_paragraph(self.layout, context, str(error), "ERROR", _REDO_PANEL_WIDTH)
        else:
            show_form |= bool(candidate.alternatives)
            summary = f"Read as: {_describe_candidate(candidate)}"
            add_paragraph(self.layout, context, summary, "INFO", _REDO_PANEL_WIDTH)
            if candidate.display_lines:
                column = self.layout.box().column(align=True)
                for line in candidate.display_lines:
                    add_paragraph(column, context, line, width=_REDO_PANEL_WIDTH)
            for diagnostic in candidate.diagnostics:
                add_paragraph(self.layout, context, diagnostic.message, "ERROR", _REDO_PANEL_WIDTH)
        if show_form:
            self.draw_properties("invert", "form")
        else:
            self.draw_properties("invert")

    def run(self, context: Context) -> None:
        text = _get_input_text(self, context)
        candidate = self.parse_text(text)
        targets = get_selected_targets(context)
        self.text = text  # Redo must not depend on the clipboard.
        matrix = np.transpose(candidate.matrix) if self.invert else candidate.matrix
        convention = "blender" if candidate.is_pose else self.convention
        rotations = convert_to_blender_axes(targets, matrix, self.space, convention)
        outcome = set_rotations(targets, rotations, self.space)
        _record_paste(context, text)
        summary = f"Read as: {_describe_candidate(candidate)}{', inverted' if self.invert else ''}."
        self.report_diagnostics([create_info(summary), *candidate.diagnostics, *check_unkeyed_edit(outcome)])


class ROTATION_INSPECTOR_OT_copy(SelectionOperator):
    bl_idname = "rotation_inspector.copy"
    bl_label = "Copy Rotation"
    bl_description = "Copy the rotation of the active object or bone to the clipboard as text"
    bl_options = set()

    form: EnumProperty(
        name="Form",
        description="Text format of the rotation",
        items=[(name, label, description) for name, (label, description, _) in COPY_FORMATS.items()],
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(get_subject(context), _NO_SUBJECT_MESSAGE)

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        """Use a game engine's own convention for its format, unless the caller sets `convention`."""
        dialect = INSPECTORS.get(self.form)
        has_explicit_convention = self.properties.is_property_set("convention")
        self.apply_scene_settings(context)
        if (
            dialect
            and dialect.convention
            and not (has_explicit_convention or dialect.supports_convention(self.convention))
        ):
            self.convention = dialect.convention
        return self.execute(context)

    def run(self, context: Context) -> None:
        subject = get_subject(context, self)
        if subject is None:
            raise RotationError(_NO_SUBJECT_MESSAGE)
        decomposition = (
            subject.decomposition if subject.edit_bone else read(subject.target, self.space, self.convention)
        )
        _, _, serialize = COPY_FORMATS[self.form]
        text = serialize(require_rotation(subject.target, decomposition), self.convention)
        context.window_manager.clipboard = text
        self.report({"INFO"}, f"Copied: {text}")  # Background mode has no clipboard, so scripts read this.
        dialect = INSPECTORS.get(self.form)
        if dialect and not dialect.supports_convention(self.convention):
            label = CONVENTIONS[self.convention].label
            self.report(
                {"WARNING"}, f"Copied in {label} axes. For {dialect.name} axes, select that Convention"
            )


def _describe_exact_permutation(text: str, rotation: Array) -> str | None:
    """Describe the axis permutation that maps the rotation in `text` to `rotation`, or return None.

    The match must be exact, since one of the 1,152 candidates is close to any rotation.
    """
    representation, candidate = next(iter(iter_interpretations(text, "blender")), ("", None))
    if representation is not None or candidate is None:
        return None
    metadata = (InputMetadata("object", is_reference=True, quaternion_order=""), InputMetadata("text"))
    ranking = rank_explanations(nearest_rotation([rotation]), nearest_rotation([candidate.matrix]), metadata)
    if ranking.explanations and ranking.explanations[0].error < _MAX_PERMUTATION_ERROR:
        return ranking.explanations[0].description
    return None


def _explain_text(text: str, target: Target, space: str, convention: str) -> tuple[str, list[Hypothesis]]:
    """Return a summary, and the interpretations under which `text` matches the rotation of `target`."""
    target_name = describe_target(target)
    if _is_unchanged_since_paste(target, text):
        return (
            f"The rotation of {target_name} was pasted from this text, so it always matches. "
            "Rotate it manually to the expected orientation, then press Explain Clipboard again."
        ), []
    rotations = {name: read(target, space, name).matrix for name in CONVENTIONS}
    hypotheses = find_hypotheses(text, rotations.__getitem__, convention)
    has_exact_match = hypotheses and hypotheses[0].error < EXACT_TOLERANCE
    if not has_exact_match and (permutation := _describe_exact_permutation(text, rotations["blender"])):
        return f"No named convention matches, but an axis permutation matches exactly. {permutation}", []
    if hypotheses:
        return f"The text matches {target_name} as:", hypotheses
    return f"No convention, inverse or representation of the text is within 25° of {target_name}.", []


def _format_hypothesis(hypothesis: Hypothesis, context: Context) -> str:
    return f"{hypothesis.description} ({hypothesis.format_residual(uses_degrees(context))})"


class ROTATION_INSPECTOR_OT_explain(BaseOperator):
    bl_idname = "rotation_inspector.explain"
    bl_label = "Explain Clipboard"
    bl_description = (
        "Find the convention, inverse or representation under which the clipboard text matches the active "
        "object. After an incorrect paste, first rotate the object to the expected orientation"
    )
    bl_options = set()

    text: _create_text_property()
    space: create_space_property(options={"SKIP_SAVE"})

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.check_poll_condition(
            get_active_target(context), "Make an object active, or a bone in Pose Mode"
        )

    def run(self, context: Context) -> None:
        text = _get_input_text(self, context)
        target = get_active_target(context)
        assert target  # Guaranteed by `poll`.
        clear_explanation()
        summary, hypotheses = _explain_text(text, target, self.space, get_settings(context).convention)
        explanation_state.summary = summary
        explanation_state.hypotheses = hypotheses
        details = "; ".join(_format_hypothesis(hypothesis, context) for hypothesis in hypotheses)
        self.report({"INFO" if hypotheses else "WARNING"}, f"{summary} {details}".strip())
        if context.area:
            context.area.tag_redraw()


class ROTATION_INSPECTOR_UI_OT_use_explanation(BaseOperator):
    bl_idname = "rotation_inspector_ui.use_explanation"
    bl_label = "Use for the Next Paste"
    bl_description = "Select this convention, and use this representation and inversion for the next paste"
    bl_options = {"UNDO", "INTERNAL"}

    index: IntProperty(options={"HIDDEN"})  # An index out of range only dismisses the explanation.

    def run(self, context: Context) -> None:
        hypotheses = explanation_state.hypotheses
        clear_explanation()
        if 0 <= self.index < len(hypotheses):
            explanation_state.selected_hypothesis = hypotheses[self.index]
            get_settings(context).convention = hypotheses[self.index].convention


def draw_explanation(layout: UILayout, context: Context) -> None:
    """Draw the result of Explain Clipboard in a box, if there is one."""
    summary = explanation_state.summary
    if selected_hypothesis := explanation_state.selected_hypothesis:
        summary = f"The next paste is read as: {selected_hypothesis.description}"
    if not summary:
        return
    box = layout.box()
    add_paragraph(box, context, summary, "INFO")
    for index, hypothesis in enumerate(explanation_state.hypotheses):
        column = box.column(align=True)
        add_paragraph(column, context, _format_hypothesis(hypothesis, context))
        column.operator("rotation_inspector_ui.use_explanation").index = index
    box.operator("rotation_inspector_ui.use_explanation", text="Dismiss", icon="X").index = -1
