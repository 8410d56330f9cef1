"""The operators that find, show and repair flips."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import bpy
from bpy.props import BoolProperty, IntProperty, StringProperty
from bpy.types import Armature, Context, Event, Object, OperatorProperties, PoseBone

from ...blender import transaction
from ...blender.actions import ALL_ANIMATIONS, ActionIndex
from ...blender.playback import assign_animation
from ...blender.preconditions import format_rejection, join_failures
from ...blender.settings import get_settings
from ...blender.targets import Target, describe_target, get_owner_object, get_selected_targets
from ...blender.unkeyed_values import save_poses
from ...core.diagnostics import RotationError, create_info, create_warning
from ...core.formatting import format_count
from ...ui.base import BaseOperator, OperatorResult
from ..gallery.viewport import select_only
from .detectors import REPAIRABLE_KINDS
from .messages import KIND_INFO, format_row_details, format_summary, format_unsearched
from .repair import RepairResult, repair_findings
from .search import expand_targets
from .state import (
    clear_findings,
    get_active_row_index,
    get_row_animation,
    get_searched_targets,
    get_target_key,
    is_result_stale,
    mark_stale,
    resolve_targets,
    set_active_line,
    state,
    update_findings,
)
from .tracks import Finding, select_takes

_STALE_RESULT_MESSAGE = "The list is out of date. Press Find Again"
_NO_SELECTION_MESSAGE = "Select an animated object or armature"
_LIST_OFFSET = 200  # pixels from Find Flips down to the first finding, before the UI scale


def get_search_targets(context: Context, whole_rig: bool) -> list[Target]:
    """Return the targets of a new search. In Pose Mode, `whole_rig` includes the unselected bones."""
    selected_targets = get_selected_targets(context)
    if context.mode == "POSE" and (whole_rig or not selected_targets):
        return expand_targets(context.objects_in_mode)
    if state.auto_selected_keys and state.auto_selected_keys == set(map(get_target_key, selected_targets)):
        return get_searched_targets()  # A selection made by clicking a finding must not narrow the search.
    return expand_targets(selected_targets)


def _check_search_available(context: Context) -> str:
    """Return the reason why no search can run in `context`, or an empty string."""
    if context.mode not in ("OBJECT", "POSE"):
        return "Switch to Object Mode or Pose Mode"
    if state.target_keys or context.mode == "POSE" or get_selected_targets(context, 1):
        return ""
    return _NO_SELECTION_MESSAGE


def _check_result_available(context: Context) -> str:
    """Return the reason why the listed findings cannot be used in `context`, or an empty string."""
    if not state.target_keys:
        return "Press Find Flips first"
    return _check_search_available(context) or (_STALE_RESULT_MESSAGE if is_result_stale() else "")


class _SearchScopeOperator(BaseOperator):
    """The base of the operators whose properties select targets and an animation."""

    whole_rig: BoolProperty(
        name="Whole Rig",
        description="In Pose Mode, use all bones instead of the selected ones",
        options={"SKIP_SAVE"},
    )
    animation: StringProperty(
        name="Animation",
        description='The name of an animation, or "all". Leave empty for the playing actions',
        options={"SKIP_SAVE"},
    )
    listed: BoolProperty(
        description="Use the targets of the last search instead of the selection",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        reason = _check_search_available(context)
        return cls.check_poll_condition(not reason, reason)

    def resolve_scope(self, context: Context) -> tuple[list[Target], str | None]:
        """Return the targets, and the `animation` argument for `select_takes`."""
        targets = get_searched_targets() if self.listed else get_search_targets(context, self.whole_rig)
        if not targets:
            raise RotationError(_NO_SELECTION_MESSAGE)
        return targets, self.animation or (state.animation if self.listed else None)


class ROTATION_INSPECTOR_OT_find_flips(_SearchScopeOperator):
    bl_idname = "rotation_inspector.find_flips"
    bl_label = "Find Flips"
    bl_description = (
        "List the sign flips, Euler jumps, pops and gimbal lock in the selection's animation. "
        "An armature includes its bones. Nothing is changed"
    )
    bl_options = set()

    pop_up: BoolProperty(
        description="Show the list in a popup at the cursor", options={"SKIP_SAVE", "HIDDEN"}
    )

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        if properties.whole_rig:
            return "Search all bones of the armature instead of the selected ones. Requires Pose Mode"
        if properties.animation == ALL_ANIMATIONS:
            return "Search each animation in isolation, without assigning it"
        if properties.animation:
            return "Search this animation in isolation, without assigning it"
        return "Search the same objects and bones again" if properties.listed else cls.bl_description

    def run(self, context: Context) -> None:
        update_findings(*self.resolve_scope(context))
        _report_sentences(self, [format_summary(), format_unsearched()])

    def invoke(self, context: Context, event: Event) -> OperatorResult:
        """Run the search. Open the list in a popup if `pop_up` is set, or hint to scroll if it is hidden."""
        result = self.execute(context)
        if "FINISHED" not in result or not state.rows:
            return result
        is_list_hidden = event.mouse_region_y < _LIST_OFFSET * context.preferences.system.ui_scale
        if self.pop_up:
            bpy.ops.wm.call_panel(name="ROTATION_INSPECTOR_PT_motion")
        elif is_list_hidden and not (self.listed or self.animation):
            hint = "Scroll the sidebar down for the list."
            _report_sentences(self, [format_summary(), hint, format_unsearched()])
        return result


def _report_sentences(operator: BaseOperator, sentences: Sequence[str]) -> None:
    operator.report_diagnostics([create_info(sentence) for sentence in sentences if sentence])


def _finish_repair(
    operator: BaseOperator, result: RepairResult, targets: Sequence[Target], animation: str | None
) -> None:
    """Report `result` through `operator`, and refresh the list by searching `targets` in `animation`."""
    if result.failures and not result.repaired_findings:
        raise RotationError(format_rejection(result.failures))
    if result.repaired_findings:
        diagnostics = [create_info(f"Repaired {format_count(len(result.repaired_findings), 'flip')}.")]
    else:
        diagnostics = [create_info("No certain sign flips or Euler jumps to repair.")]
    if result.failures:
        diagnostics.append(create_warning(join_failures(result.failures)))
    try:
        update_findings(targets, animation)
    except RotationError as error:  # A repair needs no sampling, so it can succeed where a search fails.
        clear_findings()
        diagnostics.append(create_info(f"Cannot list the remaining findings: {error}"))
    else:
        if unsearched_message := format_unsearched():
            diagnostics.append(create_info(unsearched_message))
    operator.report_diagnostics(diagnostics)


def _repair_certain_findings(
    operator: BaseOperator, targets: Sequence[Target], animation: str | None
) -> None:
    result = repair_findings(targets, select_takes(targets, animation), lambda finding: finding.certain)
    _finish_repair(operator, result, targets, animation)


def _repair_row(operator: BaseOperator, row_index: int) -> None:
    """Repair the findings of row `row_index`, even if they are uncertain."""
    if row_index >= len(state.rows) or is_result_stale():
        raise RotationError(_STALE_RESULT_MESSAGE)
    row = state.rows[row_index]
    targets = resolve_targets([entry.target_key for entry in row])
    first = row[0].finding

    def is_in_row(finding: Finding) -> bool:
        return (finding.animation, finding.kind, finding.frame) == (first.animation, first.kind, first.frame)

    takes = select_takes(targets, first.animation if state.animation else None)
    result = repair_findings(targets, takes, is_in_row)
    _finish_repair(operator, result, get_searched_targets(), state.animation)


class ROTATION_INSPECTOR_OT_repair_flips(_SearchScopeOperator):
    bl_idname = "rotation_inspector.repair_flips"
    bl_label = "Repair Flips"
    bl_description = (
        "Make the sign flips and Euler jumps that are certain take the short path. No keyed pose changes"
    )
    bl_options = {"UNDO"}

    index: IntProperty(
        description="Repair only the list row with this index, even if its finding is uncertain",
        default=-1,
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def run(self, context: Context) -> None:
        if self.index < 0:
            _repair_certain_findings(self, *self.resolve_scope(context))
        else:
            _repair_row(self, self.index)


class ROTATION_INSPECTOR_UI_OT_repair_listed(BaseOperator):
    bl_idname = "rotation_inspector_ui.repair_listed"
    bl_label = "Repair Flips"
    bl_description = (
        "Make the listed sign flips and Euler jumps interpolate along the short path, except uncertain ones "
        "(marked with ?). No keyed pose changes"
    )
    bl_options = {"UNDO", "INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        if reason := _check_result_available(context):
            return cls.check_poll_condition(False, reason)
        return cls.check_poll_condition(
            state.repairable_count,
            "No listed sign flip or Euler jump is certain. For an uncertain one, use Repair Highlighted Row",
        )

    def run(self, context: Context) -> None:
        _repair_certain_findings(self, get_searched_targets(), state.animation)


class ROTATION_INSPECTOR_UI_OT_repair_row(BaseOperator):
    bl_idname = "rotation_inspector_ui.repair_row"
    bl_label = "Repair Highlighted Row"
    bl_description = (
        "Make the highlighted flip interpolate along the short path, even if it may be intended. "
        "No keyed pose changes"
    )
    bl_options = {"UNDO", "INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        reason = _check_result_available(context)
        row_index = get_active_row_index()
        if reason or row_index is None:
            return cls.check_poll_condition(False, reason or "Click a sign flip or an Euler jump in the list")
        kind = state.rows[row_index][0].finding.kind
        message = f"Only a sign flip or an Euler jump can be repaired. {KIND_INFO[kind].explanation}"
        return cls.check_poll_condition(kind in REPAIRABLE_KINDS, message.removesuffix("."))

    def run(self, context: Context) -> None:
        row_index = get_active_row_index()
        if row_index is not None:
            _repair_row(self, row_index)


def _select_object(context: Context, obj: Object) -> None:
    if context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    transaction.save_selection()
    select_only(context, [obj])


def _select_bones(context: Context, bones: Sequence[PoseBone]) -> None:
    armature = get_owner_object(bones[0])
    if context.mode != "POSE" or context.object != armature:
        _select_object(context, armature)
        if armature.is_editable:  # A linked armature has no Pose Mode.
            bpy.ops.object.mode_set(mode="POSE")
    if context.mode == "POSE":
        for bone in armature.pose.bones:  # Since Blender 5.0, `select` is a property of the pose bone.
            transaction.set_properties(bone if hasattr(bone, "select") else bone.bone, select=bone in bones)
        transaction.set_properties(cast(Armature, armature.data).bones, active=bones[0].bone)


def _scroll_timelines(context: Context) -> None:
    """Scroll to the current frame in each Timeline and Dope Sheet in which it is not visible."""
    if not context.screen or bpy.app.background:
        return
    for area in context.screen.areas:
        if area.type == "DOPESHEET_EDITOR":
            region: Any = next(region for region in area.regions if region.type == "WINDOW")
            x = region.view2d.view_to_region(context.scene.frame_current, 0, clip=False)[0]
            if not 0 <= x <= region.width:
                with context.temp_override(area=area, region=region):
                    bpy.ops.action.view_frame()


def _is_playing(animation_name: str) -> bool:
    """Return False if the animation `animation_name` is neither assigned nor in an unmuted NLA track."""
    if not (state.animation and animation_name):
        return True
    animations = ActionIndex().get_animations(map(get_owner_object, get_searched_targets()))
    return animation_name not in animations or animations[animation_name].is_playing


class ROTATION_INSPECTOR_UI_OT_show_finding(BaseOperator):
    bl_idname = "rotation_inspector_ui.show_finding"
    bl_label = "Show Finding"
    bl_description = "Select the finding's object or bone, and jump to its frame"
    bl_options = {"UNDO", "INTERNAL"}

    index: IntProperty(options={"HIDDEN"})

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        if properties.index >= len(state.rows):
            return cls.bl_description
        return "\n".join([*format_row_details(state.rows[properties.index]), "Click to jump to the frame"])

    def run(self, context: Context) -> None:
        row = state.rows[self.index]
        finding = row[0].finding
        targets = resolve_targets([entry.target_key for entry in row])
        if not targets:
            raise RotationError(f'"{finding.name}" has been deleted. Press Find Again')
        obj = get_owner_object(targets[0])
        if not obj.visible_get():
            raise RotationError(f"{describe_target(obj)} is hidden, so it cannot be selected")
        save_poses()
        context.scene.frame_set(math.floor(finding.frame + 1e-3))
        if bones := [target for target in targets if isinstance(target, PoseBone)]:
            _select_bones(context, bones)
        else:
            _select_object(context, obj)
        state.auto_selected_keys = set(map(get_target_key, get_selected_targets(context)))
        set_active_line("finding", self.index)
        settings = get_settings(context)
        if not settings.is_property_set("plot"):  # A plot that the user has disabled stays disabled.
            transaction.set_properties(settings, plot=True)
        transaction.on_commit(partial(_scroll_timelines, context))
        if not _is_playing(finding.animation):
            self.report({"INFO"}, f'"{finding.animation}" is not playing. To see it, press Assign Animation')


class ROTATION_INSPECTOR_UI_OT_assign_animation(BaseOperator):
    bl_idname = "rotation_inspector_ui.assign_animation"
    bl_label = "Assign Animation"
    bl_description = "Assign the action of the highlighted finding. The replaced action stays in the file"
    bl_options = {"UNDO", "INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        is_available = state.animation and get_active_row_index() is not None
        return cls.check_poll_condition(is_available, "Use Find in Other Animations, and click a finding")

    def run(self, context: Context) -> None:
        row_index = get_active_row_index()
        assert row_index is not None
        take = select_takes(get_searched_targets(), get_row_animation(row_index))[0]
        if take.animation:
            save_poses()
            assign_animation(take.animation)
            context.scene.frame_set(context.scene.frame_current)
            mark_stale()  # `frame_set` consumes the update without calling the depsgraph handler.


class ROTATION_INSPECTOR_UI_OT_fold_animation(BaseOperator):
    bl_idname = "rotation_inspector_ui.fold_animation"
    bl_label = "Show or Hide Findings"
    bl_description = "Expand or collapse this animation's findings. Their count is in parentheses"
    bl_options = {"INTERNAL"}

    index: IntProperty(description="The index of the animation's first row", options={"HIDDEN"})

    def run(self, context: Context) -> None:
        state.expanded_animations ^= {get_row_animation(self.index)}
        set_active_line("animation", self.index)
