"""The node type of the syntax tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal


@dataclass(eq=False)
class Node:
    """A node of the syntax tree. Nodes compare and hash by identity.

    A "path" is a dotted chain of "step" nodes, optionally preceded by a "group". The children of a step are
    its call arguments. A subscript is a step whose name is its source text, such as "[::-1]". A "sign" or
    "unit" node has one child.

    Attributes:
        kind: The node type.
        start: The offset of the first character in the text.
        end: The offset after the last character.
        name: The source text, without brackets or children.
        children: The operands, list items, arguments or steps.
        operators: The operator symbols between the children of an "operation".
        key: The keyword, label or variable name that the node is assigned to.
        bracket: The opening bracket of a group or call.
        is_closed: False if `bracket` has no matching closing bracket.
        declared_type: The word before a path: "new", or the type in "Quaterniond q(1, 0, 0, 0)".
        parent: The enclosing node, or None for a statement.
    """

    kind: Literal["number", "text", "group", "path", "step", "operation", "sign", "unit"]
    start: int
    end: int
    name: str = ""
    children: list["Node"] = field(default_factory=list)
    operators: list[str] = field(default_factory=list)
    key: str = ""
    bracket: str = ""
    is_closed: bool = True
    declared_type: str = ""
    parent: "Node | None" = None

    @property
    def dotted_name(self) -> str:
        """The names of the children, joined with dots."""
        return ".".join(step.name for step in self.children)

    def iter_subtree(self) -> Iterator["Node"]:
        """Yield this node and its descendants in pre-order."""
        yield self
        for child in self.children:
            yield from child.iter_subtree()

    def iter_to_root(self) -> Iterator["Node"]:
        """Yield this node and then its ancestors, innermost first."""
        node: Node | None = self
        while node:
            yield node
            node = node.parent
