"""Evaluation of syntax nodes to numbers, lists and rotations. The text is never executed as code."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ..core.diagnostics import RotationError
from .arithmetic import (
    FUNCTION_NAMES,
    OPERATORS,
    Number,
    apply_function,
    apply_operator,
    get_constant,
    parse_literal,
)
from .candidates import RotationCandidate
from .data_flow import ComponentAssignments
from .dialects import DIALECTS
from .dialects.base import (
    CallArguments,
    Dialect,
    ParseContext,
    Reader,
    SignatureMismatchError,
    UnknownValue,
    Value,
)
from .disambiguation import apply_user_options
from .functions import NORMALIZING_FUNCTION, ROTATION_CALL, build_suffix_pattern, is_preserving_step
from .imports import parse_imports, resolve_foreign_name
from .lexer import check_depth
from .nodes import Node
from .syntax import SyntaxTree

_MAX_LIST_SIZE = 64
_MAX_SOURCES = 256
_OVERSIZED_VALUE = UnknownValue("oversized list")
_COMPONENT_KEYWORD = re.compile(r"_?[wxyzWXYZ]|[a-z]\d\d")
_KEYWORD_CONSTANTS = {"true": True, "false": False, "none": None}
_REVERSED_PRODUCT_TOOLS = {dialect.name for dialect in DIALECTS if dialect.has_reversed_products}
_DIRECTIONS = {name: vector for dialect in DIALECTS for name, vector in dialect.directions.items()}


def get_call_names(step: Node) -> list[str]:
    """Return the dotted name of `step` and its declared type, to match against dialect patterns."""
    path = step.parent or step
    steps = path.children[: bisect_right(path.children, step.start, key=lambda child: child.start)]
    dotted_name = ".".join(child.name for child in steps[-4:])
    if path.declared_type == "new":
        return [f"new {dotted_name}"]
    # Lower-case "quaternion" before a name is prose, not a type.
    is_declaration = path.declared_type not in ("", "quaternion") and len(path.children) == 1
    return [dotted_name, path.declared_type] if is_declaration else [dotted_name]


def is_numeric(value: Value) -> bool:
    """Return True if `value` is a number or a nested list of numbers."""
    return all(map(is_numeric, value)) if isinstance(value, list) else isinstance(value, Number)


def _map_numbers(function: Callable[[Number], Number], value: Value) -> Value:
    """Apply `function` to each number in `value`, and preserve the nesting."""
    if isinstance(value, list):
        return [_map_numbers(function, item) for item in value]
    return function(value) if isinstance(value, Number) else value


def _add_source(node: Node, value: Value) -> Value:
    """Return `value` with `node`, a constant or variable, added to its sources."""
    if isinstance(value, RotationCandidate):
        return value._replace(call_nodes=value.call_nodes | {node})
    return _map_numbers(lambda number: number._replace(sources=number.sources | {node}), value)


def _count_elements(value: Value) -> int:
    """Return the total number of lists and leaves in `value`."""
    return 1 + sum(map(_count_elements, value)) if isinstance(value, list) else 1


def _compose_rotations(left: RotationCandidate, right: RotationCandidate) -> RotationCandidate:
    """Return the product that applies `right` first, then `left`."""
    product = left.as_derived("product of rotations", left.numbers + right.numbers)
    return product._replace(
        matrix=left.matrix @ right.matrix,
        resolution=max(left.resolution, right.resolution),
        display_lines=(left.display_lines + right.display_lines)[:6],
        call_nodes=left.call_nodes | right.call_nodes,
        alternatives=(),
    ).with_diagnostics(*right.diagnostics)


def _apply_binary_operator(symbol: str, left: Value, right: Value) -> Value:
    """Evaluate `left symbol right`, or return an `UnknownValue` if the operand types are unsupported."""
    if isinstance(left, RotationCandidate) and isinstance(right, RotationCandidate) and symbol in "*@":
        return (
            UnknownValue(symbol) if left.tool in _REVERSED_PRODUCT_TOOLS else _compose_rotations(left, right)
        )
    if symbol in OPERATORS and isinstance(left, Number | list) and isinstance(right, Number):
        return _map_numbers(lambda number: apply_operator(OPERATORS[symbol], number, right), left)
    if symbol == "*" and isinstance(left, Number) and isinstance(right, list):
        return _map_numbers(lambda number: apply_operator(OPERATORS[symbol], left, number), right)
    return next(
        (operand for operand in (left, right) if isinstance(operand, UnknownValue)), UnknownValue(symbol)
    )


def _evaluate_constant(path: Node) -> Value:
    """Evaluate a `path` without call arguments as a direction, a numeric constant or a keyword."""
    last_step = path.children[-1]
    for name in (".".join(step.name for step in path.children[-2:]), last_step.name):
        if name in _DIRECTIONS:
            return _add_source(last_step, [Number(component) for component in _DIRECTIONS[name]])
    if number := get_constant(last_step.name):
        return _add_source(last_step, number)
    return _KEYWORD_CONSTANTS.get(last_step.name.lower(), UnknownValue(path.dotted_name))


class _ReaderMatch(NamedTuple):
    """A reader whose pattern matches the name of a call."""

    dialect: Dialect
    reader: Reader
    match: re.Match[str]
    is_shared: bool  # True if other tools use the same name.
    foreign_name: str  # The qualified name, if the module does not belong to the dialect.


class Evaluator:
    """Evaluates the nodes of a tree, and records which were used, for the checks in `diagnostics`.

    Attributes:
        tree: The syntax tree.
        context: The detected dialects and the user's options.
        variables: The assignments to each variable, in text order.
        referenced_assignments: The assignments whose complete value a later expression uses.
        evaluated_nodes: The calls, operations and signs that were evaluated.
        candidate_nodes: The source nodes of all rotation candidates.
        component_assignments: Maps the source nodes of separately assigned components to their statements.
    """

    def __init__(self, tree: SyntaxTree, context: ParseContext) -> None:
        self.tree = tree
        self.context = context
        self.variables: dict[str, list[Node]] = {}
        for statement in tree.statements:
            self.variables.setdefault(statement.key, []).append(statement)
        self.referenced_assignments: set[Node] = set()
        self.evaluated_nodes: set[Node] = set()
        self.candidate_nodes: set[Node] = set()
        self.component_assignments: dict[Node, ComponentAssignments] = {}
        self._imports = parse_imports(context.text)
        self._value_cache: dict[Node, Value] = {}
        self._recursion_depth = 0

    def evaluate_node(self, node: Node) -> Value:
        """Return the value of `node`, or an `UnknownValue`. Results are cached.

        Raises:
            RotationError: If a call has invalid arguments, or the expression exceeds a limit.
        """
        if node not in self._value_cache:
            self._value_cache[node] = self._evaluate_with_limits(node)
        return self._value_cache[node]

    def evaluate_call(self, step: Node, output: list[Number] | None = None) -> RotationCandidate | None:
        """Return the rotation that the call `step` constructs, or None if no reader accepts the call.

        If `output` is given, it contains the numbers that the call printed, and the rotation is read from
        them.
        """
        has_xyz_keywords = [argument.key for argument in step.children] == ["x", "y", "z"]
        if not output:
            # Arguments with component keywords are parsed as labeled numbers instead.
            has_labels = all(_COMPONENT_KEYWORD.fullmatch(argument.key) for argument in step.children)
            if (has_labels and not has_xyz_keywords) or not any(
                map(ROTATION_CALL.search, get_call_names(step))
            ):
                return None
        reader_matches = self._iter_reader_matches(step, has_output=bool(output))
        for dialect, reader, match, is_shared, foreign_name in sorted(
            reader_matches, key=lambda reader_match: bool(reader_match.foreign_name)
        ):
            arguments = [
                ("" if has_xyz_keywords else argument.key, self.evaluate_node(argument))
                for argument in step.children
            ]
            with suppress(SignatureMismatchError):
                candidate = reader(
                    CallArguments(step.name, arguments, dialect, self.context, match, output or [])
                )
                if not candidate.call_nodes and (is_shared or foreign_name):
                    candidate = apply_user_options(candidate, dialect, self.context, foreign_name)
                self.evaluated_nodes.add(step)
                return candidate._replace(
                    tool=candidate.tool or dialect.name, call_nodes=candidate.call_nodes | {step}
                )
        return None

    def _iter_reader_matches(self, step: Node, *, has_output: bool) -> Iterator[_ReaderMatch]:
        """Yield the readers that match the call `step`, in order of dialect precedence."""
        names = get_call_names(step)
        for dialect in self.context.ranked_dialects:
            use_shared_calls = dialect in self.context.shared_call_dialects and not has_output
            shared_calls = dialect.shared_calls if use_shared_calls else {}
            unique_calls = dialect.output_calls if has_output else dialect.calls
            for pattern, reader in {**unique_calls, **shared_calls}.items():
                for name in names:
                    if match := re.search(build_suffix_pattern(pattern), name):
                        foreign_name = resolve_foreign_name(step, match, dialect, self.tree, self._imports)
                        yield _ReaderMatch(dialect, reader, match, pattern in shared_calls, foreign_name)

    def _evaluate_with_limits(self, node: Node) -> Value:
        check_depth(self._recursion_depth // 3)  # Variable references recurse without bracket nesting.
        self._recursion_depth += 1
        try:
            value = self._evaluate_by_kind(node)
        finally:
            self._recursion_depth -= 1
        if isinstance(value, RotationCandidate) and len(value.numbers) + len(value.call_nodes) > _MAX_SOURCES:
            raise RotationError(
                f"The product of rotations exceeds the limit of {_MAX_SOURCES} numbers and calls. "
                "Provide the result"
            )
        items = value if isinstance(value, list) else [value]
        source_count = max((len(item.sources) for item in items if isinstance(item, Number)), default=0)
        if _count_elements(value) > _MAX_LIST_SIZE or source_count > _MAX_SOURCES:
            return _OVERSIZED_VALUE
        return value

    def _evaluate_by_kind(self, node: Node) -> Value:
        if node.kind == "number":
            return parse_literal(node.name)._replace(sources=frozenset([node]))
        if node.kind == "text":
            return node.name
        if len(node.children) > _MAX_LIST_SIZE:
            return _OVERSIZED_VALUE
        if node.kind == "path":
            return self._evaluate_path(node)
        if node.kind == "group":
            values = [self.evaluate_node(child) for child in node.children]
            return values[0] if len(values) == 1 else values
        return self._evaluate_arithmetic(node)

    def _evaluate_arithmetic(self, node: Node) -> Value:
        """Evaluate an "operation", "sign" or "unit" `node`."""
        result, *operands = (self.evaluate_node(child) for child in node.children)
        if node.kind == "unit":
            return _map_numbers(lambda number: number._replace(unit=node.name), result)
        for symbol, operand in zip(node.operators, operands, strict=False):
            result = _apply_binary_operator(symbol, result, operand)
        if node.name == "-":
            result = _apply_binary_operator("*", Number(-1), result)
        # Arithmetic on a matrix is not marked as evaluated, so that `diagnostics` rejects it.
        if isinstance(result, Number | RotationCandidate) or (
            _count_elements(result) < 9 and is_numeric(result)
        ):
            self.evaluated_nodes.add(node)
        return result

    def _evaluate_path(self, path: Node) -> Value:
        head = path.children[0]
        value = self.evaluate_node(head) if head.kind == "group" else self._evaluate_variable(head)
        for step in path.children:
            is_method = step is not head and isinstance(value, RotationCandidate | list | Number)
            if is_method and not isinstance(value, RotationCandidate):
                value = self._apply_unary_step(step, value)
            elif not is_method and step.children and step.kind == "step":
                value = self.evaluate_call(step) or self._evaluate_function(step)
        is_plain_name = isinstance(value, UnknownValue) and not any(step.children for step in path.children)
        return _evaluate_constant(path) if is_plain_name else value

    def _evaluate_variable(self, step: Node) -> Value:
        """Return the value of the last assignment to `step.name` that precedes `step`."""
        assignments = [] if step.bracket else self.variables.get(step.name, [])
        preceding_count = bisect_right(assignments, step.start, key=lambda node: node.end)
        if not preceding_count:
            return UnknownValue(step.name)
        assignment = assignments[preceding_count - 1]
        value = self.evaluate_node(assignment)
        if step.parent and len(step.parent.children) == 1:
            self.referenced_assignments.add(assignment)
        return _add_source(step, value)

    def _evaluate_function(self, step: Node) -> Value:
        """Evaluate a call `step` that does not construct a rotation, such as sqrt or a vector constructor."""
        values = [self.evaluate_node(argument) for argument in step.children]
        keywords = "".join(argument.key.lower() for argument in step.children)
        if keywords not in ("", "xyz", "xyzw") and not re.fullmatch(r"(m\d\d)+", keywords):
            return UnknownValue(step.name)
        return self._apply_unary_step(step, values[0] if len(values) == 1 else values)

    def _apply_unary_step(self, step: Node, value: Value) -> Value:
        """Apply the function or method `step` to its only operand, `value`."""
        name = step.name.lower()
        if name in FUNCTION_NAMES:
            self.evaluated_nodes.add(step)
            return _map_numbers(lambda number: apply_function(name, number), value)
        if NORMALIZING_FUNCTION.fullmatch(name) and isinstance(value, list):
            self.evaluated_nodes.add(step)
            length = math.hypot(*(item.value for item in value if isinstance(item, Number))) or 1
            return _map_numbers(lambda number: number._replace(value=number.value / length), value)
        return value if is_preserving_step(step, value) else UnknownValue(step.name)
