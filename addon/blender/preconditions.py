"""Check the preconditions for editing a target, and format the failures as an error."""

from collections.abc import Sequence

from bpy.types import ID, PoseBone

from ..core.diagnostics import Suggestion, create_error
from ..core.formatting import join_words
from . import channels
from .targets import Target, describe_target, get_active_constraints, get_owner_object

DEGENERATE_PARENT_REASON = "its parent transform is too flattened or sheared for that rotation"
_MAX_LISTED_FAILURES = 3


def check_editable(data_block: ID, subject: str = "it") -> str | None:
    """Return the reason why `data_block` is read-only, or None if it is editable.

    `subject` is the phrase that refers to `data_block` at the start of the reason.
    """
    if data_block.library:
        return f"{subject} is linked from the library {data_block.library.name}"
    if data_block.override_library and data_block.override_library.is_system_override:
        return f"{subject} is a library override that is not editable"
    return None


def find_rotation_overrides(target: Target, space: str) -> list[str]:
    """Return the reasons why writing the channels of `target` may not set its rotation in `space`."""
    obj = get_owner_object(target)
    reasons = []
    if locked_axes := channels.get_locked_axes(target):
        reasons.append(f"its rotation is locked on {join_words(locked_axes)}")
    if channels.get_driven_indices(target):
        reasons.append("a driver sets its rotation")
    if space == "basis":
        return reasons
    reasons += [
        f'the constraint "{constraint.name}" controls it' for constraint in get_active_constraints(target)
    ]
    if not isinstance(target, PoseBone):
        return [*reasons, "it is a rigid body"] if obj.rigid_body else reasons
    if target.is_in_ik_chain:
        reasons.append("an IK constraint controls it")
    if obj.mode == "EDIT" or getattr(obj.data, "pose_position", "") == "REST":
        reasons.append("its armature is in Edit Mode or Rest Position")
    return reasons


def join_failures(messages: Sequence[str]) -> str:
    """Join the first `_MAX_LISTED_FAILURES` of `messages`, followed by a count of the remainder."""
    sentences = list(messages[:_MAX_LISTED_FAILURES])
    if len(messages) > _MAX_LISTED_FAILURES:
        sentences.append(f"{len(messages) - _MAX_LISTED_FAILURES} more also failed.")
    return " ".join(sentences)


def format_rejection(messages: Sequence[str]) -> str:
    """Return the error message for an edit that was rejected with the failure `messages`."""
    return f"{join_failures(messages)} Nothing was changed"


def raise_on_failures(
    failures: Sequence[tuple[Target, str]], verb: str = "rotated", *suggestions: Suggestion
) -> None:
    """Raise RotationError if `failures`, a sequence of (target, reason) pairs, is not empty.

    `verb` is the past participle in the message "<target> cannot be <verb>: <reason>".
    """
    if failures:
        messages = [f"{describe_target(target)} cannot be {verb}: {reason}." for target, reason in failures]
        raise create_error(format_rejection(messages), *suggestions)
