"""A fault-tolerant recursive descent parser for numbers, arithmetic, brackets and calls.

One grammar covers Python, C++, C#, JavaScript, Swift, GDScript and LaTeX, mixed with prose and program
output, so Python's `ast` module cannot be used. There are no syntax errors: a token that matches no rule
belongs to no node, and `diagnostics` reports it if it is adjacent to a number of the result.
"""

import re
from bisect import bisect_left
from collections.abc import Callable

from .arithmetic import CONSTANTS, UNITS
from .lexer import SIGILS, Token, check_depth, tokenize
from .nodes import Node

_END_OF_INPUT = Token("close", "", -1, -1)
_QUOTES = ("'", '"')
_STATEMENT_SEPARATORS = ("", "\n", ";")
_SUBSCRIPT = re.compile(r"\[(?:\d|[-\d,.]*:[-\d:,]*(?:\[[\d,]+\][-\d:,]*)?|\[\d(?:,\d){2,3}\](?:,:)?)\]")
_MAX_SUBSCRIPT_TOKENS = 24
_MAX_ASSIGNMENT_COMMAS = 16


def _normalize_word(token: Token) -> str:
    """Return the text of `token` in lower case and without sigils, or "" if it is not a word."""
    return token.text.lstrip(SIGILS).lower() if token.kind == "word" else ""


class _Parser:
    """A cursor over a token list, with one `parse_` method per grammar rule.

    `depth` is the current nesting depth, and `offset` is a token count relative to `position`.
    """

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0

    def peek_token(self, offset: int = 0) -> Token:
        index = self.position + offset
        return self.tokens[index] if 0 <= index < len(self.tokens) else _END_OF_INPUT

    def consume_token(self) -> Token:
        self.position += 1
        return self.peek_token(-1)

    def is_adjacent(self, offset: int = 0) -> bool:
        """Return True if no whitespace separates the token at `offset` from the previous token."""
        return self.peek_token(offset - 1).end == self.peek_token(offset).start

    def find_non_newline(self, offset: int = 0) -> int:
        """Return the offset of the first token from `offset` that is not a newline, skipping at most two."""
        offsets = range(offset, offset + 3)
        return next((index for index in offsets if self.peek_token(index).kind != "newline"), offset)

    def parse_items(self, depth: int) -> list[Node]:
        """Parse expressions, with their keys, up to a closing bracket or the end of the input."""
        items: list[Node] = []
        key = ""
        while self.peek_token().kind != "close":
            is_statement_start = depth == 0 and self.peek_token(-1).text in _STATEMENT_SEPARATORS
            if is_statement_start and (values := self.parse_tuple_assignment()):
                items += values
            elif (node := self.parse_sum(depth)) is None:
                if self.consume_token().text in (",", ";"):
                    key = ""
            elif self.peek_token().text in ("=", ":") and node.kind in ("text", "path"):
                key = node.name or node.dotted_name
                if any(step.bracket == "(" for step in node.children):  # The label contains a call.
                    items.append(node)
                self.position += 1
            else:
                node.key = key
                key = ""
                items.append(node)
        return items

    def parse_tuple_assignment(self) -> list[Node]:
        """Parse "a, b = 1, 2" or "a, b = (1, 2)". The values get keys only if there is one per name."""
        comma_count = 0
        while (
            comma_count < _MAX_ASSIGNMENT_COMMAS
            and self.peek_token(2 * comma_count).kind == "word"
            and self.peek_token(2 * comma_count + 1).text == ","
        ):
            comma_count += 1
        last_name = self.peek_token(2 * comma_count)
        if not comma_count or last_name.kind != "word" or self.peek_token(2 * comma_count + 1).text != "=":
            return []
        names = [self.peek_token(2 * index).text.lstrip(SIGILS) for index in range(comma_count + 1)]
        self.position += 2 * comma_count + 2

        values: list[Node] = []
        while value := self.parse_sum(0):
            values.append(value)
            if self.peek_token().text != ",":
                break
            self.position += 1
        is_single_group = len(values) == 1 and values[0].kind == "group"
        is_statement_end = self.peek_token().text in _STATEMENT_SEPARATORS
        if is_single_group and is_statement_end and len(values[0].children) == len(names):
            values = values[0].children
        if len(values) == len(names):
            for name, value in zip(names, values, strict=True):
                value.key = name
        return values

    def parse_sum(self, depth: int) -> Node | None:
        return self.parse_operation(self.parse_product, self.parse_additive_operator, depth)

    def parse_product(self, depth: int) -> Node | None:
        return self.parse_operation(self.parse_factor, self.parse_multiplicative_operator, depth)

    def parse_operation(
        self, parse_operand: Callable[[int], Node | None], parse_operator: Callable[[], str], depth: int
    ) -> Node | None:
        """Parse operands separated by operators. A trailing operator is not consumed."""
        first_operand = parse_operand(depth)
        if first_operand is None:
            return None
        operands = [first_operand]
        operators = []
        end_position = self.position
        while (symbol := parse_operator()) and (operand := parse_operand(depth)):
            operands.append(operand)
            operators.append(symbol)
            end_position = self.position
        self.position = end_position
        if not operators:
            return first_operand
        return Node(
            "operation", first_operand.start, operands[-1].end, children=operands, operators=operators
        )

    def parse_additive_operator(self) -> str:
        """Consume and return a binary "+" or "-", or return "". As in MATLAB, "1 -2" is two numbers."""
        symbol = self.peek_token().text
        if symbol not in ("+", "-") or (self.is_adjacent(1) and not self.is_adjacent()):
            return ""
        self.position += self.find_non_newline(1)
        return symbol

    def parse_multiplicative_operator(self) -> str:
        """Consume and return "*", "/" or "@", or return ""."""
        if self.is_adjacent() and _normalize_word(self.peek_token()) in ("pi", "sqrt"):
            return "*"  # Implicit multiplication, as in "2pi".
        offset = self.find_non_newline()
        symbol = self.peek_token(offset).text
        if symbol not in ("*", "/", "@"):
            return ""
        self.position += self.find_non_newline(offset + 1)
        return symbol

    def parse_factor(self, depth: int) -> Node | None:
        """Parse a primary expression with optional signs, and an optional exponent or unit."""
        check_depth(depth)
        token = self.peek_token()
        start_position = self.position
        if token.text in ("+", "-"):
            self.position += self.find_non_newline(1) if depth else 1
            if operand := self.parse_factor(depth + 1):
                return Node("sign", token.start, operand.end, token.text, children=[operand])
        elif base := self.parse_primary(depth):
            base_end_position = self.position
            if self.peek_token().text in ("^", "**"):
                self.position += 1
                if exponent := self.parse_factor(depth + 1):
                    return Node(
                        "operation", base.start, exponent.end, children=[base, exponent], operators=["^"]
                    )
            self.position = base_end_position
            return self.parse_unit(base)
        self.position = start_position
        return None

    def parse_unit(self, node: Node) -> Node:
        """Wrap `node` in a "unit" node if it is a scalar and an angle unit follows it."""
        is_scalar = node.dotted_name.lower() in CONSTANTS if node.kind == "path" else len(node.children) < 2
        next_text = self.peek_token(1).text
        is_keyword_or_call = next_text == "=" or (next_text == "(" and self.is_adjacent(1))
        unit = UNITS.get(_normalize_word(self.peek_token()))
        if unit and (is_scalar or node.operators) and not is_keyword_or_call:
            return Node("unit", node.start, self.consume_token().end, unit, children=[node])
        return node

    def parse_primary(self, depth: int) -> Node | None:
        """Parse a number, a quoted word or axis, a LaTeX fraction or a path."""
        token = self.peek_token()
        if token.kind == "number":
            return Node("number", token.start, token.end, self.consume_token().text)
        is_quote = token.text in _QUOTES
        if is_quote and self.peek_token(1).kind == "word" and self.peek_token(2).text == token.text:
            self.position += 3
            return Node("text", token.start, self.peek_token(-1).end, self.peek_token(-2).text)
        if is_quote and self.peek_token(3).text == token.text:
            name = self.peek_token(1).text + self.peek_token(2).text
            if name in ("-X", "-Y", "-Z"):
                self.position += 4
                return Node("text", token.start, self.peek_token(-1).end, name)
        if _normalize_word(token) in ("frac", "dfrac", "tfrac") and self.peek_token(1).kind == "open":
            self.position += 1
            operands = [self.parse_group(depth) for _ in range(2) if self.peek_token().kind == "open"]
            operators = ["/"] * (len(operands) - 1)
            return Node("operation", token.start, operands[-1].end, children=operands, operators=operators)
        return self.parse_path(depth) if token.kind in ("word", "open") else None

    def parse_group(self, depth: int) -> Node:
        return self.parse_brackets(Node("group", self.peek_token().start, end=0), depth)

    def parse_brackets(self, node: Node, depth: int) -> Node:
        """Parse a bracketed list into the children of `node`, and return `node`."""
        node.bracket = self.consume_token().text
        node.children = self.parse_items(depth + 1)
        node.end = max(self.peek_token().end, self.peek_token(-1).end)
        node.is_closed = self.peek_token() is not _END_OF_INPUT
        self.position = min(self.position + 1, len(self.tokens))
        return node

    def parse_step(self, depth: int) -> Node:
        """Parse a name and its call arguments, if any."""
        token = self.consume_token()
        node = Node("step", token.start, token.end, token.text.lstrip(SIGILS))
        are_brackets_optional = _normalize_word(token) in ("sqrt", "sin", "cos")
        if self.peek_token().kind == "open" and (self.is_adjacent() or are_brackets_optional):
            return self.parse_brackets(node, depth)
        if are_brackets_optional and (argument := self.parse_factor(depth + 1)):
            node.children = [argument]
            node.end = argument.end
        return node

    def parse_subscript(self) -> Node | None:
        """Parse a slice or a short index list, or return None.

        Any other bracketed list after a name is treated as the value of that name, not as a subscript.
        """
        if self.peek_token().text != "[" or not self.is_adjacent():
            return None
        start = self.peek_token().start
        text = ""
        for offset in range(_MAX_SUBSCRIPT_TOKENS):
            text += self.peek_token(offset).text
            if self.peek_token(offset).text == "]" and _SUBSCRIPT.fullmatch(text):
                self.position += offset + 1
                return Node("step", start, self.peek_token(-1).end, text)
        return None

    def parse_member(self, depth: int) -> Node | None:
        """Parse a "." or "::" and the step after it."""
        offset = self.find_non_newline()
        if self.peek_token(offset).text == self.peek_token(offset + 1).text == ":":
            offset += 2
        elif self.peek_token(offset).text == ".":
            offset += 1
        else:
            return None
        if self.peek_token(offset).kind != "word" or not self.is_adjacent(offset):
            return None
        self.position += offset
        return self.parse_step(depth)

    def parse_path(self, depth: int) -> Node:
        """Parse a name or group, followed by any subscripts and members."""
        token = self.peek_token()
        previous_token = self.peek_token(-1)
        declared_type = previous_token.text if previous_token.kind == "word" else ""
        if token.text == "new" and self.peek_token(1).kind == "word":
            declared_type = self.consume_token().text
        steps = [self.parse_step(depth) if token.kind == "word" else self.parse_group(depth)]
        while step := self.parse_subscript() or self.parse_member(depth):
            steps.append(step)
        if len(steps) == 1 and steps[0].kind == "group":
            return steps[0]
        return Node("path", token.start, steps[-1].end, children=steps, declared_type=declared_type)


class SyntaxTree:
    """The tokens and top-level statements of a preprocessed text.

    Attributes:
        text: The text that all offsets refer to.
        tokens: All tokens.
        code_tokens: The tokens other than comments and the subscripts of assignment targets.
        statements: The top-level nodes.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.code_tokens = [token for token in self.tokens if token.kind not in ("comment", "index")]
        self._start_offsets = [token.start for token in self.code_tokens]
        self._comments = [token for token in self.tokens if token.kind == "comment"]

        self.statements: list[Node] = []
        parser = _Parser(self.code_tokens)
        while parser.position < len(self.code_tokens):
            self.statements += parser.parse_items(0)
            parser.position += 1  # Skip an unmatched closing bracket.
        for statement in self.statements:
            for node in statement.iter_subtree():
                for child in node.children:
                    child.parent = node

    def _get_token(self, index: int) -> Token:
        return self.code_tokens[index] if 0 <= index < len(self.code_tokens) else _END_OF_INPUT

    def get_previous_token(self, element: Node | Token) -> Token:
        """Return the code token before `element`, or an empty token at the start of the text."""
        return self._get_token(bisect_left(self._start_offsets, element.start) - 1)

    def get_next_token(self, element: Node | Token) -> Token:
        """Return the code token after `element`, or an empty token at the end of the text."""
        return self._get_token(bisect_left(self._start_offsets, element.end))

    def get_line_prefix(self, element: Node | Token) -> str:
        """Return up to 200 characters that precede `element` on its line."""
        return self.text[max(0, element.start - 200) : element.start].rpartition("\n")[2]

    def get_comments(self, start: int, end: int) -> list[Token]:
        """Return the comments that overlap `text[start:end]`."""
        first_index = bisect_left(self._comments, start + 1, key=lambda token: token.end)
        end_index = bisect_left(self._comments, end, key=lambda token: token.start)
        return self._comments[first_index:end_index]

    def quote_source(self, element: Node | Token) -> str:
        """Return the source text of `element` in quotes, truncated to 40 characters for a message."""
        text = " ".join(self.text[element.start : element.end].split())
        return f'"{text}"' if len(text) <= 40 else f'"{text[:20]}…{text[-19:]}"'
