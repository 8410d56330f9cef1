"""The unused-token check: every token in or next to a rotation must be used, harmless or reported.

Each number records its source nodes. The check ascends from each source node to its statement, and inspects
every enclosing node and the adjacent tokens.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..core.diagnostics import RotationError
from .arithmetic import UNITS, Number
from .candidates import RotationCandidate
from .data_flow import (
    ComponentAssignments,
    iter_intervening_statements,
    iter_later_modifications,
    iter_suspect_order_settings,
)
from .evaluator import Evaluator
from .functions import CALL_STYLE_LABEL, is_modifying_name, is_modifying_step, is_preserving_step
from .lexer import Token
from .nodes import Node
from .syntax import SyntaxTree

_MAX_WARNINGS = 3
_MAX_STATEMENTS = 32

_HARMLESS_PUNCTUATION = re.compile(r"""[,:=|&<>$\\.`'"\u2500-\u25ff\u239b-\u23ad•。、（）【】…]""")
_PREFIX_PUNCTUATION = set("$\\&:<`'\"")
_PREFIX_OPERATOR_WORD = re.compile(
    r"(?i)minus|negative|negated|plus|times|over|else|half|twice|mod|not|clockwise|cw"
)
_SUFFIX_OPERATOR_WORD = re.compile(
    r"(?i)minus|plus|times|divided|mod|if|clockwise|cw|mrad|gon|grads?|turns|revs?"
)
_REVERSE_DIRECTION_WORD = re.compile(r"(?i)_?(clockwise|cw|negative)_?")
_HARMLESS_KEYWORDS = {"", "dtype", "copy", "requires_grad", "numpy", *"xyzw"}
_TRUNCATED_BY_COMMENT = re.compile(r" *(%|//)[^\n(]{0,80}[)\]]")
_SETTER_NAME = re.compile(r"(?i)_*(set|add|append|push|spawn|instantiate|send|publish)")

# Patterns for the text after a variable name. The first two cause a warning, and the third an error.
_VALUE_MODIFICATION = (
    r" ?[-+*/@]="
    r"|\.(?:rotate\w*|reverse|sort|insert|negate|invert|conjugate|zero|identity|setIdentity"
    r"|transpose(?=\(\);?$)|copy(?=\(\w)|\w{1,30}InPlace)\("
)
_COMPONENT_MODIFICATION = (
    r"(?:\.(?!order|position|location|translation)\w{1,30}|\[[^\]\n]{1,20}\]){1,3} ?[-+*/]?=(?!=)"
)
_IN_PLACE_TRANSFORMATION = (
    r"(?: ?[*@]=[^\n;]*"
    r"|\.(?:invert|conjugate|transpose|(?:invert|transpose|adjoint)InPlace)\(\)(?=;?[ \t]*(?:$|#|//)))"
)


class Finding(NamedTuple):
    """An unevaluated construct that may affect the rotation. The warning is "<cause>, so <consequence>."."""

    cause: str
    consequence: str = "the numbers were parsed as written"


def _create_unevaluated_finding(subject: str) -> Finding:
    return Finding(f"{subject} was not evaluated")


def _create_operation_error(tree: SyntaxTree, element: Node | Token) -> RotationError:
    return RotationError(
        "The text multiplies, negates, transposes, inverts or indexes the numbers "
        f"in {tree.quote_source(element)}. Provide the result"
    )


def _is_harmless_prefix(tree: SyntaxTree, token: Token, node: Node) -> bool:
    """Return True if `token`, which precedes `node`, cannot affect its value."""
    previous_token = tree.get_previous_token(token)
    if token.kind == "word":
        return node.bracket == "{" or not _PREFIX_OPERATOR_WORD.fullmatch(token.text)
    if token.kind == "operator":  # Only Python's unpacking operator is harmless.
        return token.text == "*" and previous_token.text in ("(", ",", "[") and node.kind != "number"
    if token.text == ":" and previous_token.end < token.start:
        return " ? " not in tree.get_line_prefix(token)  # Otherwise it is part of a conditional expression.
    ends_sentence = token.text in ("?", "!") and previous_token.end == token.start and token.end < node.start
    return token.kind != "punctuation" or ends_sentence or bool(_HARMLESS_PUNCTUATION.fullmatch(token.text))


def _is_unary_sign(evaluator: Evaluator, token: Token, node: Node) -> bool:
    """Return True if the operator `token` after `node` starts the next number or a command flag."""
    if token.text not in ("+", "-") or token.start == node.end:
        return False
    if token.end != evaluator.tree.get_next_token(token).start:
        return False
    if not node.parent:
        return True
    return any(
        sibling.start == token.start and isinstance(evaluator.evaluate_node(sibling), Number)
        for sibling in node.parent.children
    )


def _is_harmless_suffix(evaluator: Evaluator, token: Token, node: Node) -> bool:
    """Return True if `token`, which follows `node`, cannot affect its value."""
    is_adjacent = token.start == node.end
    next_token = evaluator.tree.get_next_token(token)
    if token.kind == "word":
        is_unknown_suffix = is_adjacent and node.kind != "group" and token.text not in UNITS
        is_label = next_token.text in ("=", ":")
        return not is_unknown_suffix and (is_label or not _SUFFIX_OPERATOR_WORD.fullmatch(token.text))
    if token.kind == "operator":
        return _is_unary_sign(evaluator, token, node)
    if is_adjacent and token.kind == "open":
        is_index = next_token.text == ":" or (
            next_token.kind == "word" and next_token.text.lower() not in UNITS
        )
        is_subscript = token.text == "[" and is_index
        return node.kind != "number" and not is_subscript  # "2(a + b)" is an implicit product.
    if is_adjacent and token.text in ("?", "!"):
        return True
    return token.kind != "punctuation" or bool(_HARMLESS_PUNCTUATION.fullmatch(token.text))


def _has_transpose_prime(tree: SyntaxTree, node: Node) -> bool:
    """Return True if MATLAB's transpose operator, rather than a closing quote, follows `node`."""
    has_prime = node.bracket and re.match(r"\.?'(?!\w)", tree.text[node.end : node.end + 3])
    return bool(has_prime) and tree.get_line_prefix(node).count("'") % 2 == 0


def _find_detached_minus(tree: SyntaxTree, previous_token: Token, node: Node) -> Token | None:
    """Return a minus sign that punctuation separates from `node`, as in -$(…), -<<1, 2, 3>> or -::PI."""
    token = previous_token
    start = node.start
    for _ in range(4):
        if token.end != start or token.text not in _PREFIX_PUNCTUATION:
            break
        start = token.start
        token = tree.get_previous_token(token)
    return token if token.text == "-" and token.end == start else None


def _check_adjacent_tokens(
    evaluator: Evaluator, node: Node, candidate: RotationCandidate
) -> Iterator[Finding]:
    """Yield a finding for each token directly before or after `node` that may change its value."""
    tree = evaluator.tree
    previous_token = tree.get_previous_token(node)
    next_token = tree.get_next_token(node)
    if candidate.kind == "matrix" and _has_transpose_prime(tree, node):
        raise _create_operation_error(tree, next_token)
    if previous_token.text == next_token.text and previous_token.text in ("'", '"'):
        previous_token = tree.get_previous_token(previous_token)
        next_token = tree.get_next_token(next_token)
    previous_token = _find_detached_minus(tree, previous_token, node) or previous_token

    augmented_operators = ("+=",) if isinstance(evaluator.evaluate_node(node), Number) else ("*=", "@=")
    if previous_token.text in augmented_operators:
        yield Finding(
            f'"{previous_token.text}" updates an unknown value', "only the relative rotation was parsed"
        )
    elif not _is_harmless_prefix(tree, previous_token, node):
        if previous_token.kind == "operator":
            start = max(0, tree.get_previous_token(previous_token).start)
            raise _create_operation_error(tree, previous_token._replace(start=start, end=node.end))
        yield _create_unevaluated_finding(
            f"{tree.quote_source(previous_token)} before {tree.quote_source(node)}"
        )

    if not _is_harmless_suffix(evaluator, next_token, node):
        third_token = tree.get_next_token(tree.get_next_token(next_token))
        is_subscript = next_token.text == "[" and third_token.text == "]"
        suffix = next_token._replace(end=third_token.end) if is_subscript else next_token
        yield _create_unevaluated_finding(f"{tree.quote_source(suffix)} after {tree.quote_source(node)}")


def _is_consumer_call(evaluator: Evaluator, argument: Node, call: Node) -> bool:
    """Return True if the unknown `call` probably uses the rotation `argument` without returning another.

    That is assumed for a setter, a standalone statement, a pose constructor with a position argument, and a
    call that receives the rotation as a variable.
    """
    path = call.parent or call
    is_statement = not (path.key or path.parent) and evaluator.tree.get_next_token(path).text == ";"
    is_variable = argument.dotted_name in evaluator.variables and argument.dotted_name not in ("", path.key)
    is_pose_constructor = call.name[0].isupper() and any(
        isinstance(evaluator.evaluate_node(child), list) for child in call.children[:4]
    )
    if (is_variable or is_pose_constructor) and not re.search("(?i)mul|inv", call.name):
        return True
    return bool(_SETTER_NAME.match(call.name)) or (
        is_statement and len(call.children) + len(path.children) > 2
    )


def _check_enclosing_call(evaluator: Evaluator, argument: Node, call: Node) -> Iterator[Finding]:
    """Yield findings if the unevaluated `call` may modify `argument`, which is part of the rotation."""
    value = evaluator.evaluate_node(argument)
    if not is_preserving_step(call, value):
        if call.name[0].isupper() and argument.key:  # A record constructor, such as Pose(orientation=...).
            return
        if not (isinstance(value, RotationCandidate) and _is_consumer_call(evaluator, argument, call)):
            yield _create_unevaluated_finding(f'"{call.name}"')
    elif argument.children and not argument.key:
        for sibling in call.children:
            if sibling.key not in _HARMLESS_KEYWORDS:
                yield _create_unevaluated_finding(f'The argument "{sibling.key}" of "{call.name}"')


def _check_parent(
    evaluator: Evaluator, node: Node, parent: Node, candidate: RotationCandidate
) -> Iterator[Finding]:
    """Yield findings for `parent`, an unevaluated operation or call that contains `node`."""
    tree = evaluator.tree
    is_call = parent.kind == "step"
    if parent.kind == "operation" and node is parent.children[0] and parent.operators[0] in "+-":
        yield _create_unevaluated_finding(
            f"The added or subtracted term {tree.quote_source(parent.children[1])}"
        )
    elif parent.kind == "operation" or parent.name == "-" or (is_call and is_modifying_step(parent)):
        raise _create_operation_error(tree, parent)
    elif is_call and not CALL_STYLE_LABEL.fullmatch(parent.name) and parent.start >= candidate.label_end:
        yield from _check_enclosing_call(evaluator, node, parent)


def _check_chained_steps(
    evaluator: Evaluator, node: Node, path: Node, candidate: RotationCandidate
) -> Iterator[Finding]:
    """Yield a finding for each method or subscript after `node` in `path` whose effect is unknown."""
    is_vector = candidate.kind != "matrix" and not candidate.call_nodes
    for step in path.children[path.children.index(node) + 1 :][:8]:
        is_vector_transpose = is_vector and step.name in ("T", "t", "transpose")
        if step in evaluator.evaluated_nodes or is_vector_transpose or is_preserving_step(step):
            continue
        if is_modifying_step(step):
            raise _create_operation_error(evaluator.tree, path)
        yield _create_unevaluated_finding(f'"{step.name}"')


def _check_node(evaluator: Evaluator, node: Node, candidate: RotationCandidate) -> Iterator[Finding]:
    """Yield findings for the adjacent tokens and the parent of `node`.

    `node` is one of `candidate.sources`, or an ancestor of one.
    """
    tree = evaluator.tree
    parent = node.parent
    if not parent or parent.bracket:
        yield from _check_adjacent_tokens(evaluator, node, candidate)
    if not node.is_closed and (
        node in evaluator.evaluated_nodes or _TRUNCATED_BY_COMMENT.match(tree.text, node.end)
    ):
        # Either the text is truncated, or a % or // operator was tokenized as a comment.
        yield Finding(f"{tree.quote_source(node)} has no closing bracket", "it may be incomplete")
    if parent and parent.kind == "path":
        yield from _check_chained_steps(evaluator, node, parent, candidate)
    elif parent and parent not in evaluator.evaluated_nodes:
        yield from _check_parent(evaluator, node, parent, candidate)


def _get_assigned_variable(tree: SyntaxTree, statement: Node) -> str:
    """Return the variable that `statement` sets, as in "q = …", "Quaterniond q(…)" or "q << …", or ""."""
    if statement.key:
        return statement.key
    if statement.declared_type not in ("", "new"):
        return statement.children[0].name
    initializer = re.search(r"(\w+) ?<< ?\Z", tree.text[max(0, statement.start - 50) : statement.start])
    return initializer[1] if initializer else ""


def _reject_transformation(name: str, later_text: str) -> None:
    """Raise RotationError if `later_text` multiplies, inverts or transposes the variable `name`."""
    variable = re.escape(name)
    statements = re.findall(rf"(?m)(?:^|;)[ \t]*({variable}{_IN_PLACE_TRANSFORMATION})", later_text)
    function_call = rf"(?:\w{{1,30}}(?:\.|::)){{0,4}}(\w+)\({variable}\)"
    reassignment = rf"(?m)^[ \t]*({variable} ?= ?(?:{variable}\.(\w+)|{function_call})[^\n]*)"
    for statement, method, function in re.findall(reassignment, later_text):
        if is_modifying_name(method or function):
            statements.append(statement)
    if statements:
        raise RotationError(
            f'"{statements[0][:80].strip()}" modifies "{name}" after it is set. Provide the result'
        )


def _check_variable_modification(name: str, modification_pattern: str, later_text: str) -> Iterator[Finding]:
    """Yield a finding if `later_text` contains the variable `name` followed by `modification_pattern`."""
    _reject_transformation(name, later_text)
    variable = re.escape(name)
    if re.search(rf"(?m)(?<![\w.]){variable}(?:{modification_pattern})|\bsetattr\({variable},", later_text):
        yield _create_unevaluated_finding(f'A later modification of "{name}"')


def _check_component_assignments(tree: SyntaxTree, assignments: ComponentAssignments) -> Iterator[Finding]:
    """Yield findings for a reset call, and for statements between `assignments` that may affect them."""
    if assignments.reset_call:
        yield Finding(f'"{assignments.reset_call}" resets the rotation', "earlier assignments were ignored")
    for statement in iter_intervening_statements(assignments, tree):
        yield _create_unevaluated_finding(f'"{statement}" between the component assignments')


def _check_euler_order(candidate: RotationCandidate, evaluator: Evaluator) -> Iterator[Finding]:
    for setting, is_applied in iter_suspect_order_settings(candidate, evaluator.tree, evaluator.context):
        if is_applied:
            yield Finding(
                f'"{setting}" was applied but may refer to another object', "the Euler order may be wrong"
            )
        else:
            yield Finding(
                f'"{setting}" was not applied', f"the angles were parsed as {candidate.description}"
            )


def _check_variable_uses(
    tree: SyntaxTree, statement: Node, candidate: RotationCandidate, component_targets: set[str]
) -> Iterator[Finding]:
    """Yield findings for later code that may modify the variable that `statement` sets.

    Modifications of `component_targets` are skipped, because the caller checks them.
    """
    name = _get_assigned_variable(tree, statement)
    if not name:
        return
    later_text = tree.text[statement.end :]
    is_element = tree.text[max(0, statement.start - 50) : statement.start].rstrip(" =:").endswith("]")
    if not is_element and not any(target.endswith(name) for target in component_targets):
        yield from _check_variable_modification(
            name, f"{_VALUE_MODIFICATION}|{_COMPONENT_MODIFICATION}", later_text
        )
    if candidate.kind != "matrix":
        return
    variable = re.escape(name)
    for function, method in re.findall(rf"\b(\w+)\({variable}\)|\b{variable}\.(\w+)", later_text):
        if is_modifying_name(function or method):
            yield _create_unevaluated_finding(f'A later use of "{function or method}"')


def _check_later_statements(
    evaluator: Evaluator,
    candidate: RotationCandidate,
    statements: list[Node],
    assignments_by_target: dict[str, ComponentAssignments],
) -> list[Finding]:
    """Return findings for later modifications of the variables that `statements` set.

    If there are none, return findings for later statements that modify the rotated object.
    """
    tree = evaluator.tree
    findings: list[Finding] = []
    for target, assignments in assignments_by_target.items():
        _, end = assignments.spans[-1]
        findings += _check_variable_modification(target, _VALUE_MODIFICATION, tree.text[end:])
    for statement in statements[:_MAX_STATEMENTS]:
        findings += _check_variable_uses(tree, statement, candidate, set(assignments_by_target))
    if findings or not statements:
        return findings
    last_statement = max(statements, key=lambda statement: statement.end)
    return [
        _create_unevaluated_finding(f'The later statement "{source}"')
        for source in iter_later_modifications(last_statement, tree, evaluator.candidate_nodes)
    ]


def collect_findings(candidate: RotationCandidate, evaluator: Evaluator) -> list[Finding]:
    """Return the unevaluated constructs that may affect `candidate`, without duplicates.

    Raises:
        RotationError: If an unevaluated construct is known to change the rotation.
    """
    nodes = dict.fromkeys(node for source in candidate.sources for node in source.iter_to_root())
    findings = [finding for node in nodes for finding in _check_node(evaluator, node, candidate)]
    assignments_by_target: dict[str, ComponentAssignments] = {}
    for node in nodes:
        if assignments := evaluator.component_assignments.get(node):
            assignments_by_target[assignments.target] = assignments
    for assignments in assignments_by_target.values():
        findings += _check_component_assignments(evaluator.tree, assignments)
    findings += _check_euler_order(candidate, evaluator)
    statements = [node for node in nodes if not node.parent]
    findings += _check_later_statements(evaluator, candidate, statements, assignments_by_target)
    if candidate.kind == "axis_angle" and not candidate.call_nodes and not findings:
        # In prose, a word anywhere in the sentence may reverse the direction.
        findings = [
            _create_unevaluated_finding(f'"{token.text}"')
            for token in evaluator.tree.code_tokens
            if _REVERSE_DIRECTION_WORD.fullmatch(token.text)
        ]
    return list(dict.fromkeys(findings))


def check_unused_tokens(candidate: RotationCandidate, evaluator: Evaluator) -> RotationCandidate:
    """Return `candidate` with warnings for the first `_MAX_WARNINGS` results of `collect_findings`."""
    findings = collect_findings(candidate, evaluator)[:_MAX_WARNINGS]
    return candidate.with_warnings(*(f"{finding.cause}, so {finding.consequence}." for finding in findings))
