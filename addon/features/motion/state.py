"""The search result that the Motion panel lists. It references no Blender data, so it survives an undo.

A *row* is one finding, or the simultaneous findings of several bones. A *line* is an item of the list widget:
a row, or part of a heading.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import bpy
from bpy.types import Depsgraph, Object, PoseBone

from ...blender.actions import ActionIndex
from ...blender.targets import Target, get_owner_object
from .detectors import REPAIRABLE_KINDS
from .fingerprint import compute_fingerprint, invalidate_action_hashes
from .search import expand_targets, merge_findings, search_targets
from .speeds import SpeedProfile
from .tracks import Finding

_WATCHED_ID_TYPES: Any = ("ACTION", "OBJECT", "SCENE")
_MIN_GROUPED_BONE_COUNT = 3
_MAX_VISIBLE_LINE_COUNT = 8
_MAX_LINE_LENGTH = 24  # characters, in a sidebar of the default width

TargetKey = tuple[int, str]
"""An object's `session_uid`, and the name of a bone or "" for the object itself."""

LineType = Literal["animation", "target", "finding"]


class ListedFinding(NamedTuple):
    """A finding whose `target` is None, and the key that identifies that target."""

    target_key: TargetKey
    finding: Finding


Row = list[ListedFinding]


class Line(NamedTuple):
    """An item of the list widget."""

    type: LineType
    row_index: int  # for a heading, the first row below it
    text: str = ""  # the heading text on this line; a heading can be wrapped over several lines
    is_continuation: bool = False


@dataclass
class SearchState:
    """The scope and the result of the last search, and the state of the list widget."""

    target_keys: list[TargetKey] = field(default_factory=list)
    bone_names_by_uid: dict[int, list[str]] = field(default_factory=dict)  # at the time of the search
    animation: str | None = None  # the argument of `select_takes`
    searched_animations: list[str] = field(default_factory=list)
    unsearched_count: int = 0  # the number of animations that were not searched
    orphan_action_names: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    visible_line_count: int = 0
    expanded_animations: set[str] = field(default_factory=set)
    auto_selected_keys: set[TargetKey] = field(default_factory=set)  # selected by the last click on a row
    sampled_speeds: dict[tuple[str, TargetKey], SpeedProfile] = field(default_factory=dict)  # by take name
    fingerprint: int = 0
    search_count: int = 0
    checked_revision: int = 0  # the revision for which `is_stale` was computed
    is_stale: bool = False

    @property
    def findings(self) -> list[Finding]:
        return [entry.finding for row in self.rows for entry in row]

    @property
    def repairable_count(self) -> int:
        return sum(finding.certain and finding.kind in REPAIRABLE_KINDS for finding in self.findings)


state = SearchState()
_revision = 0


def get_revision() -> int:
    """Return a counter that increases whenever the animation may have changed."""
    return _revision


@bpy.app.handlers.persistent  # type: ignore[untyped-decorator]
def mark_stale(_scene: object = None, depsgraph: object = None) -> None:
    """Increase the revision. Blender calls this after each edit and undo, but not for a frame change."""
    global _revision
    if not isinstance(depsgraph, Depsgraph):
        invalidate_action_hashes()
    elif any(depsgraph.id_type_updated(id_type) for id_type in _WATCHED_ID_TYPES):
        invalidate_action_hashes(depsgraph)
    else:
        return
    _revision += 1


def get_window_manager() -> Any:
    """Return the window manager, untyped because `panel.register_list_properties` adds properties to it."""
    return bpy.context.window_manager


def get_active_row_index() -> int | None:
    """Return the index of the highlighted row, or None if a heading or nothing is highlighted."""
    line_index: int = get_window_manager().rotation_inspector_row
    if 0 <= line_index < len(state.lines) and state.lines[line_index].type == "finding":
        return state.lines[line_index].row_index
    return None


def set_active_line(line_type: LineType, row_index: int) -> None:
    """Highlight the first line that has `line_type` and `row_index`."""
    line_keys = [(line.type, line.row_index) for line in state.lines]
    get_window_manager().rotation_inspector_row = line_keys.index((line_type, row_index))


def get_row_animation(row_index: int) -> str:
    return state.rows[row_index][0].finding.animation


def get_target_key(target: Target) -> TargetKey:
    return get_owner_object(target).session_uid, target.name if isinstance(target, PoseBone) else ""


def _resolve_bone(armature: Object, original_name: str) -> PoseBone | None:
    """Return the bone that had `original_name` during the search. A renamed bone keeps its index."""
    bones = armature.pose.bones
    original_names = state.bone_names_by_uid[armature.session_uid]
    if original_name in bones or len(bones) != len(original_names):
        return bones.get(original_name)
    bone = bones[original_names.index(original_name)]
    return None if bone.name in original_names else bone


def resolve_targets(target_keys: Sequence[TargetKey]) -> list[Target]:
    """Return the targets for `target_keys` that still exist, even if they have been renamed."""
    objects_by_uid = {obj.session_uid: obj for obj in bpy.data.objects}
    targets = (
        _resolve_bone(objects_by_uid[uid], bone_name) if bone_name else objects_by_uid[uid]
        for uid, bone_name in target_keys
        if uid in objects_by_uid
    )
    return list(filter(None, targets))


def get_searched_targets() -> list[Target]:
    return expand_targets(resolve_targets(state.target_keys))


def _compute_search_fingerprint() -> int:
    return compute_fingerprint(
        get_searched_targets(),
        include_all_actions=state.animation is not None,
        is_sampled=bool(state.sampled_speeds),
    )


def is_result_stale() -> bool:
    """Return True if the searched animation has changed since the search."""
    if state.target_keys and state.checked_revision != _revision:
        state.is_stale = _compute_search_fingerprint() != state.fingerprint
        state.checked_revision = _revision
    return state.is_stale


def _create_rows(findings: Sequence[Finding]) -> list[Row]:
    """Return the list rows for `findings`, normally one row per finding.

    Simultaneous findings of one kind in at least `_MIN_GROUPED_BONE_COUNT` bones share one row.
    """

    def get_group_key(finding: Finding) -> object:
        owner = get_owner_object(finding.target)
        return owner, finding.animation, finding.kind, finding.frame, finding.certain

    groups = defaultdict(list)
    for finding in findings:
        groups[get_group_key(finding)].append(finding)
    rows = []
    for finding in findings:
        group = groups[get_group_key(finding)]
        if len(group) < _MIN_GROUPED_BONE_COUNT:
            rows.append([finding])
        elif group[0] is finding:
            rows.append(group)
    return [
        [ListedFinding(get_target_key(finding.target), finding.copy_without_target()) for finding in row]
        for row in rows
    ]


def _wrap_heading(line_type: LineType, row_index: int, text: str) -> list[Line]:
    """Wrap `text` after spaces and separator characters, so that no name is truncated."""
    segments = [""]
    for word in re.findall(rf"[^ _|:]{{0,{_MAX_LINE_LENGTH - 1}}}.?", text):
        if len(segments[-1] + word) > _MAX_LINE_LENGTH:
            segments.append("")
        segments[-1] += word
    return [
        Line(line_type, row_index, segment, is_continuation=index > 0)
        for index, segment in enumerate(segments)
    ]


def _create_lines(rows: Sequence[Row], include_animation_headings: bool) -> list[Line]:
    """Group `rows` by animation and then by target. Groups are in the order of their first rows."""
    groups: dict[str, dict[tuple[TargetKey, int], list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, row in enumerate(rows):
        groups[row[0].finding.animation][row[0].target_key, len(row)].append(index)
    lines = []
    for animation, indices_by_target in groups.items():
        if include_animation_headings:
            row_indices = [index for indices in indices_by_target.values() for index in indices]
            finding_count = sum(len(rows[index]) for index in row_indices)
            lines += _wrap_heading("animation", row_indices[0], f"{animation} ({finding_count})")
        for (_, target_count), indices in indices_by_target.items():
            name = rows[indices[0]][0].finding.name
            heading = f"{name} and {target_count - 1} more" if target_count > 1 else name
            lines += _wrap_heading("target", indices[0], heading)
            lines += [Line("finding", index) for index in indices]
    return lines


def _lay_out_list(new_state: SearchState) -> None:
    """Set the widget fields of `new_state`. Repeating a search keeps the same animations expanded.

    The widget never shrinks, since that would shift a sidebar that is scrolled to its end.
    """
    animations = {row[0].finding.animation for row in new_state.rows}
    has_headings = len(new_state.searched_animations) > 1
    is_repeat = (new_state.target_keys, new_state.animation) == (state.target_keys, state.animation)
    new_state.lines = _create_lines(new_state.rows, include_animation_headings=has_headings)
    line_count = len(new_state.lines)
    new_state.visible_line_count = max(min(line_count, _MAX_VISIBLE_LINE_COUNT), state.visible_line_count)
    if line_count <= _MAX_VISIBLE_LINE_COUNT or len(animations) == 1 or not has_headings:
        new_state.expanded_animations = animations
    elif is_repeat:
        new_state.expanded_animations = state.expanded_animations


def _populate_list_widget() -> None:
    """Give the widget's collection one item per line, and clear its highlight."""
    window_manager = get_window_manager()
    items = window_manager.rotation_inspector_rows
    items.clear()
    for _ in state.lines:
        items.add()
    window_manager.rotation_inspector_row = -1


def _replace_state(new_state: SearchState) -> None:
    vars(state).update(vars(new_state))  # Other modules hold references to `state`.
    mark_stale()


def update_findings(targets: Sequence[Target], animation: str | None) -> None:
    """Search `targets` and list the result. For `animation`, see `select_takes`."""
    results = search_targets(targets, animation)
    action_index = ActionIndex()
    owners = set(map(get_owner_object, targets))
    target_keys = list(map(get_target_key, targets))
    searched_animations = dict.fromkeys(
        binding.animation
        for result in results
        for bindings in result.take.bindings.values()
        for binding in bindings
    )
    new_state = SearchState(
        target_keys=target_keys,
        bone_names_by_uid={obj.session_uid: obj.pose.bones.keys() for obj in owners if obj.pose},
        animation=animation,
        searched_animations=list(searched_animations),
        unsearched_count=len(action_index.get_animations(owners).keys() - searched_animations),
        # An action without users belonged to a deleted object, and is not saved.
        orphan_action_names=[name for name in action_index.find_orphans() if bpy.data.actions[name].users],
        rows=_create_rows(merge_findings(results)),
        sampled_speeds={
            (result.take.name, get_target_key(target)): speeds
            for result in results
            for target, speeds in result.speeds.items()
        },
        auto_selected_keys=state.auto_selected_keys.intersection(target_keys),
        search_count=state.search_count + 1,
    )
    _lay_out_list(new_state)
    _replace_state(new_state)
    state.fingerprint = _compute_search_fingerprint()
    state.checked_revision = _revision
    _populate_list_widget()


def clear_findings() -> None:
    _replace_state(SearchState(search_count=state.search_count))
