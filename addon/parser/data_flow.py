"""Pattern-based data-flow analysis: finds the statements that may affect a parsed rotation.

It reports statements between component assignments that are not known to be harmless, Euler order settings
that were not applied, and later statements that reset, reassign or rotate the same object.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

from ..core.euler import create_extrinsic_xyz_sequence
from .candidates import RotationCandidate
from .dialects import DIALECTS, get_dialect
from .dialects.base import ParseContext
from .nodes import Node
from .syntax import SyntaxTree

_MAX_MATCHES = 32

_BRANCH_KEYWORD = re.compile(r"\b(else|elif|case)\b")
_ASSIGNMENT = re.compile(r"""(?:\w+ ){0,2}(?P<target>(?:[\w.$:]|\[[^\]]{1,60}\])+) ?[-+*/@]?=(?!=)""")
_CALL = re.compile(r"""(?P<name>(?:[\w.$:]|\[[^\]]{1,60}\]|\(\))+) ?\(""")
_MEL_COMMAND = re.compile(r"""(?P<name>[a-zA-Z]\w*)(?: -[a-zA-Z]|(?: [^;]*)?;)""")
_VARIABLE = re.compile(r"""(?<![\w.'"])[A-Za-z_]\w*(?![\w ]*['"])""")
_ACTIVE_OBJECT = re.compile(r"\b(context|C)\.(object|active_\w+|selected_\w+)|\A\.?(global_)?[rR]otat")
_SELECTION_COMMAND = re.compile(r"(bpy\.ops|cmds|mc|pm)\.")
_ROTATION_ATTRIBUTE_NAME = re.compile(
    r"(?i)rotat(?!\w*(mode|order))|quat|euler|orient|matrix(?!auto)|basis|transform\Z"
)
_ROTATING_CALL_NAME = re.compile(r"(?i)rotat|apply|clear|reset|identity|freeze|look_?at|align|orient|undo")
_HARMLESS_CALL_NAME = re.compile(
    r"(?i)(\A|\.)(print\w*|log|add|append|push|link|select_set|[gs]etAttr|move|mode_set|convert"
    r"|if|for|while|return)\Z"
    r"|position|location|translate|scale|resize|keyframe|update|shade|material|modifier|colou?r|origin_set"
    r"|editmode_toggle|\.ops\.(mesh(?!\.primitive)|font|uv|render|wm\.save)|\.data\.\w+\.\w+\Z"
)
_ORDER_SETTING = re.compile(
    r"""(?:(?<![\w.])(?P<object>[A-Za-z_]\w{0,60})[\w.]{0,60}?\.)?"""
    r"""(?i:(?:set_?)?rot(?:ation|ate)?[_ ]?order|euler[_ ]?order|rotation_mode"""
    r"""|(?<=\.)(?:(?:re)?order|ro)|-roo|rOrd)\b"""
    r"""['"]?\)?(?: ?(?:=(?!=)|[:(,]|\.set\() ?| +(?=[\d$]|['"]?[xyzXYZ]{3}\b))"""
    r"""(?P<value>[^\s;][^\n;]{0,40})"""
)
_ROTATION_PROPERTY = (
    r"(?i:(?:(?:local|global|world|delta)_?)?(?:rotation(?:_euler|_quaternion|_axis_angle|_?degrees)?"
    r"|rotate|quaternion|euler_?angles|orientation|basis|forward|matrix(?:_?(?:world|local|basis))?))"
)
_COMPONENT_ACCESS = r"(?:\.[wxyzWXYZ]|\[[^\]\n]{1,20}\])"
_ROTATION_ASSIGNMENT = re.compile(
    r"""(?<![^\s;{("'])(?P<object>(?:(?:[^\s;=("'\[]|\[[^\]\n]{1,60}\]){1,120}\.)?)"""
    rf"""(?P<property>{_ROTATION_PROPERTY}(?=\.set\(|["'](?:,| -type)|{_COMPONENT_ACCESS}? ?=(?!=))"""
    r"|(?i:set_?\w{0,12}rotation)(?=\())"
)
_PROPERTY_MODIFICATION = (
    rf"{_ROTATION_PROPERTY}"
    rf"(?:{_COMPONENT_ACCESS}? ?[-+*@]?=(?!=)|\.(?:set\w*|copy|(?:pre)?multiply|slerp)\((?!\)))"
)
_ROTATING_METHOD = (
    r"(?i:look_?at|(?:global_)?rotate|apply_?(?:matrix|quaternion)|(?:set|add)\w{0,16}rotation(?!_?order))"
    r"\w{0,30}\("
)
_ROTATING_FUNCTION = (
    r"(?i:(?!\w{0,30}(?:get|print|key|mat|mod|scale|tex))"
    r"\w{0,30}?(?:rotat|apply|bake|freeze|reset|look_?at|point_?at|aim|align|orient))\w{0,30}"
)


@dataclass
class ComponentAssignments:
    """The statements that assign the components of one rotation.

    Attributes:
        target: The assigned expression, such as "obj.rotation_euler".
        spans: The (start, end) offsets of each statement.
        reset_call: The name of the call that discarded earlier assignments, or "".
    """

    target: str
    spans: list[tuple[int, int]] = field(default_factory=list)
    reset_call: str = ""


def find_reset_call(tree: SyntaxTree, target: str, start: int, end: int) -> str:
    """Return the name of a call in `tree.text[start:end]` that resets `target` to the identity, or ""."""
    for dialect in DIALECTS:
        for target_pattern, call_pattern in dialect.resets.items():
            if not re.match(target_pattern, target):
                continue
            for call in re.compile(call_pattern).finditer(tree.text, start, end):
                if not tree.get_comments(*call.span()):
                    return call[0]
    return ""


def _can_assignment_affect(assigned_name: str, statement: str, target: str) -> bool:
    """Return True if `statement`, which sets `assigned_name`, may rebind `target` or rotate its object."""
    if assigned_name in _VARIABLE.findall(target):
        return True
    if f"{target}.".startswith((f"{assigned_name}.", f"{assigned_name}[")):
        return True
    if assigned_name.endswith(".active"):
        return bool(_ACTIVE_OBJECT.search(target))
    changes_mode = re.search(r"rotation_mode ?= ?.(QUATERNION|AXIS_ANGLE)", statement)
    if changes_mode or assigned_name.startswith(f"{target}["):
        return "euler" in target or assigned_name.startswith(target)
    object_name = target.rpartition(".")[0]
    is_same_object = (
        assigned_name.startswith(f"{object_name}.") if object_name else bool(_ACTIVE_OBJECT.search(target))
    )
    is_rotation_attribute = bool(_ROTATION_ATTRIBUTE_NAME.search(assigned_name[len(object_name) :]))
    return is_same_object and is_rotation_attribute and not assigned_name.startswith(target)


def _can_call_affect(call_name: str, statement: str, target: str) -> bool:
    """Return True if the call in `statement` receives the object of `target`, or acts on the selection."""
    is_rotating_name = _ROTATING_CALL_NAME.search(call_name)
    if "rotation=False" in statement or (_HARMLESS_CALL_NAME.search(call_name) and not is_rotating_name):
        return False
    if set(_VARIABLE.findall(target)[:1]) & set(_VARIABLE.findall(statement)):
        return True
    has_implicit_object = "." not in call_name or _SELECTION_COMMAND.match(call_name)
    return bool(has_implicit_object and (_ACTIVE_OBJECT.search(target) or is_rotating_name))


def _can_statement_affect(statement: str, target: str) -> bool:
    if assignment := _ASSIGNMENT.match(statement):
        return _can_assignment_affect(assignment["target"], statement, target)
    call = _CALL.match(statement) or _MEL_COMMAND.match(statement)
    return call is not None and _can_call_affect(call["name"], statement, target)


def _strip_comments(tree: SyntaxTree, start: int, end: int) -> str:
    """Return `tree.text[start:end]` without its comments."""
    text = tree.text[start:end]
    for comment in reversed(tree.get_comments(start, end)):
        text = text[: max(0, comment.start - start)] + text[comment.end - start :]
    return text


def _truncate_statement(statement: str) -> str:
    return statement.rstrip(";") if len(statement) <= 60 else f"{statement[:59]}…"


def _get_statement_at(tree: SyntaxTree, start: int) -> str:
    """Return the text from the offset `start` to the end of its statement."""
    return re.split(r"[\n;]| #| //| {3}", tree.text[start : start + 300])[0].strip()


def iter_intervening_statements(assignments: ComponentAssignments, tree: SyntaxTree) -> Iterator[str]:
    """Yield the truncated statements between `assignments` that may affect the combined rotation."""
    for (_, start), (end, _) in pairwise(assignments.spans):
        text = _strip_comments(tree, start, end)
        if branch := _BRANCH_KEYWORD.search(text):
            yield branch[0]
        # The first and last segments belong to the assignments themselves.
        for segment in re.split(r"(?<=[\n;])", text)[1:-1]:
            statement = segment.strip(" \t\n{}")[:300]
            if _can_statement_affect(statement, assignments.target):
                yield _truncate_statement(statement)


def _iter_modification_patterns(statement: Node, tree: SyntaxTree) -> Iterator[str]:
    """Yield patterns for code that would modify the rotation that `statement` sets."""
    yield from (dialect.command_pattern for dialect in DIALECTS if dialect.command_pattern)
    source = tree.get_line_prefix(statement).rpartition(";")[2] + _get_statement_at(tree, statement.start)
    assignment = _ROTATION_ASSIGNMENT.search(source)
    if not assignment:
        return
    if assignment["object"]:
        name = re.escape(assignment["object"].removesuffix("."))
        aliases = re.findall(rf"(?m)^[ \t]{{0,40}}(?:\w{{1,20}} )?(\w{{1,60}}) ?= ?{name};?$", tree.text)
        names = "|".join([name, *aliases[:_MAX_MATCHES]])
        yield rf"(?<![\w.])(?:{names})\.(?:{_ROTATING_METHOD}|{_PROPERTY_MODIFICATION})"
        yield rf"(?<![\w.]){_ROTATING_FUNCTION}\( ?(?:{names}) ?[,)]"
    elif _ACTIVE_OBJECT.search(assignment["property"]):
        # Exclude calls that take the property as an argument, since they only read it.
        yield rf"(?m)^[ \t]{{0,40}}{_ROTATING_METHOD}(?![^\n]{{0,200}}\b{assignment['property']}\b)"


def iter_later_modifications(
    statement: Node, tree: SyntaxTree, candidate_nodes: Collection[Node]
) -> Iterator[str]:
    """Yield the truncated statements after `statement` that modify the rotation that it sets.

    A statement that contains one of `candidate_nodes` is skipped, because it repeats the same rotation.
    """
    for pattern in _iter_modification_patterns(statement, tree):
        for match in islice(re.compile(pattern).finditer(tree.text, statement.end), _MAX_MATCHES):
            source = _get_statement_at(tree, match.start())
            has_candidate = any(0 <= node.start - match.start() <= len(source) for node in candidate_nodes)
            if not has_candidate and not tree.get_comments(*match.span()):
                yield _truncate_statement(source)


def find_rotation_assignment(tree: SyntaxTree) -> str:
    """Return the first statement in `tree` that sets an object's rotation, truncated, or ""."""
    for match in _ROTATION_ASSIGNMENT.finditer(tree.text):
        if match["object"] and not tree.get_comments(*match.span()):
            return _truncate_statement(_get_statement_at(tree, match.start()))
    return ""


def _is_for_other_object(setting: re.Match[str], candidate: RotationCandidate, tree: SyntaxTree) -> bool:
    """Return True if the order `setting` names an object that is absent from the lines of `candidate`."""
    prefixes = " ".join(tree.get_line_prefix(node) for node in candidate.sources)
    return (
        bool(setting["object"]) and "." in prefixes and not re.search(rf"\b{setting['object']}\b", prefixes)
    )


def _is_in_line_comment(match: re.Match[str]) -> bool:
    line_start = match.string.rfind("\n", 0, match.start()) + 1
    return bool(re.search("#|//", match.string[line_start : match.start()]))


def iter_suspect_order_settings(
    candidate: RotationCandidate, tree: SyntaxTree, context: ParseContext
) -> Iterator[tuple[str, bool]]:
    """Yield (source text, is_applied) for each Euler order setting that needs a warning.

    `is_applied` is False if `candidate` ignores the setting. It is True if `candidate` uses the setting, but
    the setting may refer to another object.
    """
    sequence = candidate.euler_sequence
    dialect = get_dialect(candidate.tool)
    is_fixed_by_call = candidate.call_nodes and not (dialect and dialect.order_pattern)
    is_user_selected = context.representation and context.representation.euler_sequence is sequence
    if not sequence or candidate.is_single_axis or is_fixed_by_call or is_user_selected:
        return
    is_default_order = dialect and dialect.euler_sequence and dialect.euler_sequence.has_same_axes(sequence)
    create_sequence = dialect.create_sequence if dialect else create_extrinsic_xyz_sequence
    for setting in islice(_ORDER_SETTING.finditer(context.text), _MAX_MATCHES):
        if re.search("QUATERNION|AXIS_ANGLE", setting["value"]) or _is_in_line_comment(setting):
            continue
        axes = re.search(r"(?i)([xyz])(?!\1)([xyz])(?!\1|\2)[xyz]\b", setting["value"])
        is_same_order = axes is not None and create_sequence(axes[0]).has_same_axes(sequence)
        is_applied = is_same_order or context.has_used_order(*setting.span())
        if not is_applied or (not is_default_order and _is_for_other_object(setting, candidate, tree)):
            yield setting[0].strip(), is_applied
