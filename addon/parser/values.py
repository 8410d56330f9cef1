"""Extraction of the numeric values that are outside any rotation call."""

import math
import re
from collections.abc import Collection, Iterator

from ..core.diagnostics import RotationError
from ..core.representations import is_unit_length
from .arithmetic import Number
from .components import COMPONENT_KEYS
from .dialects.base import UnknownValue, Value, flatten_numbers
from .evaluator import Evaluator, is_numeric
from .functions import CALL_STYLE_LABEL, OUTPUT_CALL, VECTOR_CONSTRUCTOR, is_preserving_step
from .nodes import Node
from .number_groups import ValueSpan

_SUBSCRIPT_START = re.compile(r"\[ ?(:|\d{1,9} ?[\]:])")


def _split_axis_angle(node: Node, evaluator: Evaluator, vector: list[Number]) -> list[Number]:
    """Return (x, y, z, angle) if `node`, whose value is `vector`, combines an axis and an angle.

    Examples are "[0, 0, 1] * pi / 2" and "(1, 1, 0) / 90". A unit conversion gives [].
    """
    first_operand, *scalars = (evaluator.evaluate_node(child) for child in node.children)
    factors = {abs(scalar.value) for scalar in scalars if isinstance(scalar, Number)}
    if not isinstance(first_operand, list) or math.pi / 180 in factors or {180, math.pi} <= factors:
        return []
    axis = flatten_numbers(first_operand)
    if node.operators == ["/"] and node.children[0].kind == "group":
        return [*axis, *flatten_numbers(scalars[0])]
    length = math.hypot(*(component.value for component in axis))
    if node.operators[0] == "*" and length and (is_unit_length([length]) or vector[0].unit == "degrees"):
        angle = sum(a.value * b.value for a, b in zip(axis, vector, strict=True)) / length**2
        return [*axis, vector[0]._replace(value=angle)]
    return []


def _get_computed_vector(node: Node, evaluator: Evaluator, value: Value) -> list[Number]:
    """Return the 3 or 4 numbers of `value` if `node` computes them by arithmetic or a function, else []."""
    has_evaluated_step = node.kind == "path" and evaluator.evaluated_nodes.intersection(node.children)
    if not (node in evaluator.evaluated_nodes or has_evaluated_step) or not is_numeric(value):
        return []
    vector = flatten_numbers(value)
    if node.operators and len(vector) == 3:
        return _split_axis_angle(node, evaluator, vector) or vector
    return vector if len(vector) in (3, 4) else []


def _is_variable_reference(node: Node, evaluator: Evaluator) -> bool:
    """Return True if the name `node` follows "=" or "$". Elsewhere it may be a column header."""
    tree = evaluator.tree
    if tree.text[node.start] == "$":
        return True
    return any(
        ancestor.bracket == "${" or tree.get_previous_token(ancestor).text == "="
        for ancestor in node.iter_to_root()
    )


def _is_unlabeled_scalar(node: Node, evaluator: Evaluator) -> bool:
    """Return True if `node`, which evaluates to one number, neither is nor contains a label."""
    if node.kind == "group":
        return not node.children[0].key
    if node.kind != "path" or evaluator.evaluated_nodes.intersection(node.children):
        return True
    if any(step.children for step in node.children):
        return False
    is_variable = node.children[0].name in evaluator.variables and len(node.children) == 1
    return not is_variable or _is_variable_reference(node, evaluator)


def _is_in_numeric_list(node: Node, evaluator: Evaluator) -> bool:
    """Return True if `node` is an item of a list or vector that contains numbers, as `a` is in [a, 1, 2]."""
    parent = node.parent
    if node.key or not parent or not (parent.kind == "group" or VECTOR_CONSTRUCTOR.fullmatch(parent.name)):
        return False
    previous_token = evaluator.tree.get_previous_token(node)
    next_token = evaluator.tree.get_next_token(node)
    are_numbers = [
        isinstance(evaluator.evaluate_node(sibling), Number) and not sibling.key
        for sibling in parent.children[:17]
    ]
    starts_item = previous_token.text in (",", parent.bracket)
    ends_item = next_token.text in (",", "?") or next_token.kind == "close"
    if starts_item and ends_item and any(are_numbers):
        return True
    return previous_token.text == "," and are_numbers[0] and next_token.kind != "word"


def _has_searchable_call(node: Node, evaluator: Evaluator) -> bool:
    """Return True if the path `node` has a call whose arguments should be searched for numbers.

    A single call of an unknown function with one argument, such as wrap(0.5), is not searched.
    """
    calls = [step for step in node.children if step.children]
    if node.kind != "path" or not calls:
        return False
    call = calls[0]
    if CALL_STYLE_LABEL.fullmatch(call.name) or call.name.lower() in COMPONENT_KEYS:
        return True
    is_unary_call = len(calls) == len(call.children) == 1 and call.bracket != "["
    return not is_unary_call or is_preserving_step(call, evaluator.evaluate_node(call.children[0]))


def _can_contain_rotation(node: Node) -> bool:
    """Return True if `node` contains a list of three or more items, and is not a vector component."""
    parent = node.parent
    if parent and VECTOR_CONSTRUCTOR.fullmatch(parent.name) and len(parent.children) > 2:
        return False
    return any(descendant.bracket and len(descendant.children) > 2 for descendant in node.iter_subtree())


def _is_unresolved_scalar(node: Node, evaluator: Evaluator) -> bool:
    """Return True if `node` represents a single number that could not be evaluated.

    Examples are `k * 0.5`, `wrap(0.5)`, and `a` in `[a, 1, 2]`.
    """
    if _can_contain_rotation(node):
        return False
    if _is_in_numeric_list(node, evaluator):
        return True
    if _has_searchable_call(node, evaluator):
        return False
    tree = evaluator.tree
    is_whole_line = (
        not node.parent
        and tree.get_previous_token(node).kind == "newline"
        and tree.get_next_token(node).text in ("\n", "")
    )
    has_number = any(
        descendant.kind == "number" or descendant.bracket == "${" for descendant in node.iter_subtree()
    )
    return has_number and node.bracket in ("", "${") and not is_whole_line


def _has_index_arguments(step: Node, evaluator: Evaluator) -> bool:
    """Return True if the arguments of `step` are indices, as in "a[0]" and "R.eulerAngles(2, 1, 0)"."""
    if OUTPUT_CALL.search(step.name) and all(argument.name in ("0", "1", "2") for argument in step.children):
        return True
    return bool(_SUBSCRIPT_START.match(evaluator.tree.text, step.start + len(step.name)))


def _get_node_numbers(node: Node, evaluator: Evaluator, *, is_label: bool) -> list[Number]:
    """Return the numbers that `node` evaluates to, or [] if its children must be searched separately."""
    try:
        value = None if node.kind == "step" else evaluator.evaluate_node(node)
    except RotationError:
        return []
    if isinstance(value, list):
        return _get_computed_vector(node, evaluator, value)
    if is_label:
        return []
    if isinstance(value, Number) and _is_unlabeled_scalar(node, evaluator):
        return [value]
    if isinstance(value, UnknownValue) and _is_unresolved_scalar(node, evaluator):
        description = f'"{value.name}"' if value.name.isidentifier() else evaluator.tree.quote_source(node)
        return [Number(math.nan, unresolved=description)]
    return []


def iter_value_spans(
    node: Node, evaluator: Evaluator, consumed_nodes: Collection[Node]
) -> Iterator[ValueSpan]:
    """Yield the values in `node` in text order. Each of `consumed_nodes` gives a span without numbers."""
    if node in consumed_nodes:
        yield ValueSpan(node.start, node.end, [])
        return
    is_label = (
        node.kind in ("path", "operation")
        and not node.key
        and evaluator.tree.get_next_token(node).text in ("=", ":")
    )
    if is_label and node.kind == "operation":
        return
    if numbers := _get_node_numbers(node, evaluator, is_label=is_label):
        yield ValueSpan(node.start, node.end, numbers)
    elif node.kind != "step" or not _has_index_arguments(node, evaluator):
        for child in node.children:
            yield from iter_value_spans(child, evaluator, consumed_nodes)
