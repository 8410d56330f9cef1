"""Extraction of the rotations that the calls in a text construct or print."""

from collections.abc import Iterator

from ..core.diagnostics import RotationError
from .arithmetic import CONVERSION_FACTORS, Number
from .candidates import RotationCandidate
from .dialects.base import flatten_numbers
from .evaluator import Evaluator, get_call_names
from .functions import OUTPUT_CALL
from .nodes import Node

_MAX_OUTPUT_STATEMENTS = 16


def _collect_output(call: Node, statements: list[Node], evaluator: Evaluator) -> list[Number]:
    """Return the numbers that `call` printed, given the `statements` that follow it.

    Collection stops at the first statement that is not numeric or has an unrelated label.
    """
    output: list[Number] = []
    for statement in statements:
        if statement.key and not statement.key.endswith(call.name):  # Allows "r.as_quat() = [...]".
            break
        try:
            output += flatten_numbers(evaluator.evaluate_node(statement))
        except RotationError:
            break
    return output


def _read_printed_output(evaluator: Evaluator, index: int) -> RotationCandidate | None:
    """If statement `index` has a call such as `r.as_quat()`, read the following numbers as its output."""
    statement, *next_statements = evaluator.tree.statements[index : index + 1 + _MAX_OUTPUT_STATEMENTS]
    steps = (node for node in statement.iter_subtree() if node.kind == "step")
    call = next((step for step in steps if OUTPUT_CALL.search(get_call_names(step)[0])), None)
    if call is None:
        return None
    output = _collect_output(call, next_statements, evaluator)
    for ancestor in call.iter_to_root():
        if factor := CONVERSION_FACTORS.get(ancestor.name.lower()):  # Undo an enclosing unit conversion.
            output = [number._replace(value=number.value / factor.value, unit="") for number in output]
            evaluator.evaluated_nodes.add(ancestor)
    return evaluator.evaluate_call(call, output) if output else None


def _iter_outermost_rotations(evaluator: Evaluator, node: Node) -> Iterator[tuple[Node, RotationCandidate]]:
    """Yield the outermost expressions in `node` that evaluate to a rotation, each with its value."""
    value = None if node.kind == "step" else evaluator.evaluate_node(node)
    if isinstance(value, RotationCandidate):
        yield node, value
    else:
        for child in node.children:
            yield from _iter_outermost_rotations(evaluator, child)


def read_calls(evaluator: Evaluator) -> list[RotationCandidate]:
    """Return the rotations that the calls in `evaluator.tree` print or construct.

    Printed output takes precedence. A constructed rotation is omitted if a later expression uses it.
    """
    statements = evaluator.tree.statements
    outputs = (_read_printed_output(evaluator, index) for index in range(len(statements)))
    if printed_candidates := list(filter(None, outputs)):
        return printed_candidates
    expressions = [
        pair for statement in statements for pair in _iter_outermost_rotations(evaluator, statement)
    ]
    candidates_by_node = {
        node: candidate for node, candidate in expressions if node not in evaluator.referenced_assignments
    }
    relative_count = sum(node.children[-1].name.lower().startswith("rotate") for node in candidates_by_node)
    if relative_count > 1:
        raise RotationError(
            f"Expected one rotation, got {relative_count} successive rotations. Provide the result"
        )
    candidates = list(candidates_by_node.values())
    return [candidate for candidate in candidates if candidate.kind != "translation"] or candidates
