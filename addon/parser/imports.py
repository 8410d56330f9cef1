"""Import resolution, which distinguishes a tool's function from one with the same name in another library."""

import re

from .dialects.base import Dialect
from .nodes import Node
from .syntax import SyntaxTree

_METHOD_NAME = re.compile(r"(?i:set|make|rotate|add|from_?array)|as_|coeffs|\w*[eE]ulerAngles\Z")
"""Names whose qualifier is an arbitrary variable, not a module."""
_PYTHON_IMPORT = re.compile(
    r"(?m)(?:^|;)[ \t]*(?:from ([\w.]+) )?import (\([^()]{1,400}\)|[\w., \t]{1,400}(?=$|[;#]))"
)
_JAVASCRIPT_IMPORT = re.compile(r"""\bimport ?\{([^{}]{1,400})\} ?from ?['"]([^'"\n]{1,200})['"]""")
_IMPORTED_NAME = re.compile(r"([\w.]+)(?:\s+as\s+(\w+))?")


def parse_imports(text: str) -> dict[str, str]:
    """Map each name that a Python or JavaScript import in `text` binds to its qualified name."""
    statements = _PYTHON_IMPORT.findall(text)
    statements += [(module, names) for names, module in _JAVASCRIPT_IMPORT.findall(text)]
    qualified_names = {}
    for module, names in statements:
        for name, alias in _IMPORTED_NAME.findall(names):
            qualified_names[alias or name] = f"{module}.{name}" if module else name
    return qualified_names


def resolve_foreign_name(
    step: Node, match: re.Match[str], dialect: Dialect, tree: SyntaxTree, imports: dict[str, str]
) -> str:
    """Return the qualified name of the call `step` if its module does not belong to `dialect`, else "".

    `match` is the match of the dialect's pattern on the call name. `imports` comes from `parse_imports`.
    """
    if _METHOD_NAME.match(step.name):
        return ""
    name = match.string.removeprefix("new ")
    if step.parent and name == step.parent.declared_type:  # As in "tf2::Quaternion q(…)".
        namespace = re.search(rf"([\w:]+)::{name} +\Z", tree.get_line_prefix(step.parent))
        if namespace:
            name = f"{namespace[1].replace('::', '.')}.{name}"
    root, *attributes = name.split(".")
    components = [*imports.get(root, root).split("."), *attributes]
    matched_count = match[0].lstrip(". ").count(".") + 1
    module = ".".join(components[:-matched_count])
    return "" if not module or re.fullmatch(dialect.module_pattern, module) else ".".join(components)
