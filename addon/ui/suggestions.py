"""Formatting of an operator's suggestions, with property labels for the UI or keywords for scripts."""

import json
from collections.abc import Mapping

from bpy.types import EnumProperty, Operator

from ..core.suggestions import OperatorFormatter


class _ScriptFormatter(OperatorFormatter):
    """Formats the choices of an ambiguous file as keyword arguments, such as `invert=False`."""

    def format_options(self, options: Mapping[str, str | bool | None]) -> str:
        return ", ".join(
            f"{name}={json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value}"
            for name, value in options.items()
        )


def create_formatter(operator: Operator, *, is_script: bool = False) -> OperatorFormatter:
    """Return a message formatter that uses the property labels of `operator`.

    If `is_script` is True, the choices of an `AmbiguousFileError` are formatted as keyword arguments.
    """
    properties = operator.properties.bl_rna.properties
    enum_properties = [prop for prop in properties if isinstance(prop, EnumProperty)]
    enum_labels = {
        prop.identifier: {item.identifier: item.name for item in prop.enum_items} for prop in enum_properties
    }
    formatter_class = _ScriptFormatter if is_script else OperatorFormatter
    return formatter_class({prop.identifier: prop.name for prop in properties}, enum_labels)


def format_sentence(text: str) -> str:
    """Capitalize the first letter of `text`, and append a period."""
    return f"{text[:1].upper()}{text[1:]}."
