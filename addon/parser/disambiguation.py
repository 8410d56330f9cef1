"""Reinterpretation of a candidate when evidence of higher precedence contradicts its dialect.

`dialects.detection` lists the order of precedence.
"""

import re

from ..core.representations import Representation, filter_by_kind, filter_by_value_count
from .candidates import (
    QUATERNION_REPRESENTATIONS,
    RotationCandidate,
    candidate_from_quaternion,
    candidate_from_representation,
    infer_angle_unit,
)
from .dialects.base import Dialect, ParseContext
from .syntax import SyntaxTree

_QUATERNION_ORDER_PATTERNS = {
    order: re.compile(
        r"(?i)(?<![a-z])(?:"
        + r"[\W_]{0,4}".join(f"q?[._]?{axis}" for axis in order)
        + rf"|{phrase})(?![a-z])"
    )
    for order, phrase in (("wxyz", "(?:w|scalar|real)[- ]first"), ("xyzw", "(?:w|scalar|real)[- ]last"))
}


def _list_alternatives(candidate: RotationCandidate) -> tuple[Representation, ...]:
    """Return the representations that another tool could use for the numbers of `candidate`."""
    if len(candidate.numbers) == 4:
        return filter_by_kind("quaternion") if candidate.quaternion_order else ()
    return filter_by_value_count(len(candidate.numbers))


def _is_probably_radians(candidate: RotationCandidate) -> bool:
    values = [number.value for number in candidate.numbers if not number.unit]
    return len(candidate.numbers) == 3 and bool(values) and infer_angle_unit(values) == "radians"


def apply_user_options(
    candidate: RotationCandidate, dialect: Dialect, context: ParseContext, foreign_name: str = ""
) -> RotationCandidate:
    """Return `candidate`, reinterpreted with the user's options in `context` if `dialect` is uncertain.

    The dialect is uncertain if the text contains none of its signatures. Any remaining ambiguity is reported
    in the warnings and alternatives of the result.

    `foreign_name` is the qualified name of a function from a module outside `dialect`. A signature is not
    evidence for such a function.
    """
    alternatives = _list_alternatives(candidate)
    if not foreign_name and (dialect in context.signature_dialects or not alternatives):
        return candidate
    representation = context.get_representation(len(candidate.numbers))
    if representation and alternatives:
        return candidate_from_representation(candidate.numbers, representation, context.convention)
    if candidate.quaternion_order and context.convention_dialect:
        candidate = candidate_from_quaternion(candidate.numbers, context.convention_dialect.quaternion_order)
        candidate = candidate._replace(tool=context.convention_dialect.name)
    if foreign_name:
        suggestion = "choose the form" if alternatives else "provide the result"
        candidate = candidate.with_warnings(
            f'"{foreign_name}" was parsed as the {dialect.name} function of that name: '
            f"{candidate.description}. If its library differs, {suggestion}."
        )
    elif candidate.unit == "degrees" and _is_probably_radians(candidate):
        candidate = candidate.with_warnings(
            "The angles were parsed as degrees. If they are radians, choose that form."
        )
    return candidate._replace(alternatives=alternatives)


def find_commented_order(tree: SyntaxTree, start: int, end: int) -> str:
    """Return the quaternion order that a comment specifies for `tree.text[start:end]`.

    Comments on the same lines take precedence over a comment line directly above. Return "" if the
    comments specify no order, or both.
    """
    line_start = tree.text.rfind("\n", 0, start) + 1
    previous_line_start = tree.text.rfind("\n", 0, max(line_start - 1, 0)) + 1
    line_end = end + len(tree.text[end : end + 300].partition("\n")[0])
    inline_comments = tree.get_comments(line_start, line_end)
    preceding_comments = [
        comment
        for comment in tree.get_comments(previous_line_start, line_start)
        if not tree.text[previous_line_start : comment.start].strip()
    ]
    for comments in (inline_comments, preceding_comments):
        text = "\n".join(comment.text for comment in comments)
        orders = [order for order, pattern in _QUATERNION_ORDER_PATTERNS.items() if pattern.search(text)]
        if orders:
            return orders[0] if len(orders) == 1 else ""
    return ""


def apply_commented_order(
    candidate: RotationCandidate, tree: SyntaxTree, representation: Representation | None
) -> RotationCandidate:
    """Reinterpret a quaternion `candidate` in the component order that a comment in `tree` specifies.

    If the comment contradicts a call, the user's `representation` decides.
    """
    nodes = candidate.literal_nodes or candidate.sources
    if not candidate.quaternion_order or not nodes:
        return candidate
    order = find_commented_order(tree, nodes[0].start, nodes[-1].end)
    if not order or (order == candidate.quaternion_order and not candidate.alternatives):
        return candidate
    reordered_candidate = candidate_from_quaternion(candidate.numbers, order)._replace(
        call_nodes=candidate.call_nodes
    )
    if candidate.call_nodes and not candidate.alternatives:
        if representation and representation.kind == "quaternion":
            return (
                candidate
                if representation is QUATERNION_REPRESENTATIONS[candidate.quaternion_order]
                else reordered_candidate
            )
        reordered_candidate = reordered_candidate.with_alternatives(
            filter_by_kind("quaternion"),
            f"The order {order} was taken from a comment, but the call expects {candidate.quaternion_order}. "
            "To use that order, choose its form.",
        )
    return reordered_candidate._replace(label_end=candidate.label_end, tool=candidate.tool)
