"""The text that the Motion panel and its operators show for a search and for each row."""

from typing import NamedTuple

from ...core.formatting import format_count, format_name_list, format_number, join_words
from .state import Row, state
from .tracks import Finding, format_degrees


class KindInfo(NamedTuple):
    """How the interface presents one kind of finding."""

    icon: str
    label: str
    explanation: str


KIND_INFO = {
    "sign-flip": KindInfo(
        "FILE_REFRESH",
        "sign flip",
        "Two quaternion keyframes have opposite signs, so the interpolation takes the long path.",
    ),
    "euler-jump": KindInfo(
        "IPO_CONSTANT",
        "Euler jump",
        "The angles jump to other values for nearly the same pose, so the interpolation spins.",
    ),
    "gimbal": KindInfo("ORIENTATION_GIMBAL", "gimbal lock", "Two Euler axes are nearly parallel."),
    "pop": KindInfo(
        "FORCE_HARMONIC", "pop", "The pose itself jumps, so the keyframes must be edited manually."
    ),
    "unused-keys": KindInfo("KEYFRAME", "unused keys", "The keyframes belong to another rotation mode."),
}


def _format_target_counts() -> str:
    bone_count = sum(bool(bone_name) for _, bone_name in state.target_keys)
    counts = {"object": len(state.target_keys) - bone_count, "bone": bone_count}
    return join_words([format_count(count, noun) for noun, count in counts.items() if count])


def format_summary() -> str:
    """Return a sentence with the number of findings and the scope of the search."""
    finding_count = format_count(len(state.findings), "finding")
    names = state.searched_animations
    if not names:
        return f"{finding_count} among {_format_target_counts()}: no animation is playing."
    animations = format_count(len(names), "animation") if len(names) > 1 else format_name_list(names)
    return f"{finding_count} in {animations}, among {_format_target_counts()}."


def format_unsearched() -> str:
    """Return sentences about the animations and actions that were not searched, or an empty string."""
    sentences = []
    if state.unsearched_count:
        noun = "other animation" if state.searched_animations else "animation"
        sentences.append(f"Not searched: {format_count(state.unsearched_count, noun)}.")
    if state.orphan_action_names:
        sentences.append(
            f"Skipped actions that match no object: {format_name_list(state.orphan_action_names)}."
        )
    return " ".join(sentences)


def _get_largest_finding(row: Row) -> Finding:
    return max((entry.finding for entry in row), key=lambda finding: finding.travel)


def format_row_label(row: Row) -> str:
    """Return the angle, kind and frame of `row`, such as "178° pop at 680", with "?" if it is uncertain."""
    finding = _get_largest_finding(row)
    label = KIND_INFO[finding.kind].label
    if finding.kind == "gimbal":
        label = f"{format_degrees(finding.clearance)} off gimbal lock"
    elif finding.kind != "unused-keys":
        label = f"{format_degrees(finding.travel)} {label}"
    return f"{label} at {format_number(finding.frame, 1)}{'' if finding.certain else '?'}"


def format_row_details(row: Row) -> list[str]:
    """Return two paragraphs: the description of `row`, and the explanation of its kind."""
    finding = _get_largest_finding(row)
    noun = "frame" if finding.frame == finding.end else "frames"
    description = f"{finding.name} {finding.cause} ({noun} {finding.frames})."
    if len(row) > 1:
        other_names = [entry.finding.name for entry in row if entry.finding is not finding]
        description += f" Also {format_name_list(other_names)}."
    explanation = KIND_INFO[finding.kind].explanation
    if finding.orders:
        clearances = ", ".join(f"{order} {format_degrees(clearance)}" for order, clearance in finding.orders)
        explanation += f" Minimum angle from gimbal lock, by order: {clearances}."
    if not finding.certain:
        explanation += " This may be intended."
    return [description, explanation]
