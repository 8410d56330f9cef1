"""Formatting of errors, diagnostics and their suggestions for commands, functions and operators."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence

from .diagnostics import AmbiguousFileError, Diagnostic, RotationError, Suggestion
from .formatting import join_words


def _quote_for_shell(value: str) -> str:
    """Quote `value` as one shell argument. Prefer double quotes, which also work on Windows."""
    if re.fullmatch(r"[\w.,:=/-]+", value):
        return value
    return shlex.quote(value) if re.search(r'[$`"\\!\n]', value) else f'"{value}"'


class MessageFormatter:
    """Base class of the formatters. Each subclass implements the option syntax of one front end."""

    def format_options(self, options: Mapping[str, str | bool | None]) -> str:
        """Format `options` as one entry in a list of alternatives."""
        raise NotImplementedError

    def format_instruction(self, options: Mapping[str, str | bool | None]) -> str:
        """Return text that tells the user to set `options`, such as "pass --time-unit ms".

        Return "" if the front end does not support all of `options`.
        """
        raise NotImplementedError

    def format_diagnostic(self, diagnostic: Diagnostic) -> str:
        """Return the message of `diagnostic`, followed by the suggestions that the front end supports."""
        return ". ".join([diagnostic.message, *self._format_suggestions(diagnostic.suggestions)])

    def format_error(self, error: RotationError) -> str:
        """Return the message of `error`, followed by its choices, if any, and its suggestions."""
        suggestions = self._format_suggestions(error.suggestions)
        if not (isinstance(error, AmbiguousFileError) and error.choices):
            return ". ".join([str(error), *suggestions])

        alternatives = [self.format_options(choice.options) for choice in error.choices]
        column_selections = {choice.options.get("columns") for choice in error.choices}
        if len(alternatives) <= 2 and len(column_selections) == 1:
            lines = [f"{error}. To continue, pass {join_words(alternatives, 'or')}"]
        else:
            lines = [f"{error}. Choose one:"]
            for choice, alternative in zip(error.choices, alternatives, strict=True):
                lines.append(f"  {choice.label}: {alternative}")
        return "\n".join([*lines, *suggestions])

    def _format_suggestions(self, suggestions: Sequence[Suggestion]) -> list[str]:
        sentences = []
        for suggestion in suggestions:
            if instruction := self.format_instruction(suggestion.options):
                sentences.append(f"{suggestion.label}, {instruction}")
        return sentences


class CommandFormatter(MessageFormatter):
    """Formats options as command-line flags."""

    def __init__(self, flags: Mapping[str, str]) -> None:
        """`flags` maps the name of each supported option to its flag, such as "--time-unit"."""
        self.flags = flags

    def format_options(self, options: Mapping[str, str | bool | None]) -> str:
        return " ".join(self._format_flag(name, value) for name, value in options.items())

    def format_instruction(self, options: Mapping[str, str | bool | None]) -> str:
        if not set(options) <= set(self.flags):
            return ""
        flag_list = join_words([self.flags[name] for name in options])
        if "invert" not in options and all(value in ("", False) for value in options.values()):
            return f"omit {flag_list}"
        if None in options.values():
            return f"specify {flag_list}"
        return f"pass {self.format_options(options)}"

    def _format_flag(self, name: str, value: str | bool | None) -> str:
        flag = self.flags[name]
        if name == "invert" and value is False:
            return flag.replace("invert", "no-invert")
        if isinstance(value, str) and value:
            # After a space, argparse would parse a value that starts with "-" as another flag.
            separator = "=" if value.startswith("-") else " "
            return f"{flag}{separator}{_quote_for_shell(value)}"
        return flag


class KeywordFormatter(MessageFormatter):
    """Formats options as the keyword arguments of a Python function."""

    def __init__(self, keywords: Collection[str]) -> None:
        self.keywords = keywords

    def format_options(self, options: Mapping[str, str | bool | None]) -> str:
        return ", ".join(name if value is None else f"{name}={value!r}" for name, value in options.items())

    def format_instruction(self, options: Mapping[str, str | bool | None]) -> str:
        return f"pass {self.format_options(options)}" if set(options) <= set(self.keywords) else ""


class OperatorFormatter(MessageFormatter):
    """Formats options with the UI labels of an operator's properties."""

    def __init__(self, labels: Mapping[str, str], enum_labels: Mapping[str, Mapping[str, str]]) -> None:
        """Store the UI labels of the operator.

        `labels` maps each property name to its label. `enum_labels` maps the name of each enum property to a
        mapping from item identifier to item label.
        """
        self.labels = labels
        self.enum_labels = enum_labels

    def format_options(self, options: Mapping[str, str | bool | None]) -> str:
        return " and ".join(f"{self.labels[name]} {value}" for name, value in options.items())

    def format_instruction(self, options: Mapping[str, str | bool | None]) -> str:
        if not set(options) <= set(self.labels):
            return ""
        return join_words([self._format_property_change(name, value) for name, value in options.items()])

    def _format_property_change(self, name: str, value: str | bool | None) -> str:
        label = self.labels[name]
        if isinstance(value, bool):
            return f"enable {label}" if value else f"disable {label}"
        if value is None:
            return f"set {label}"
        if not value:
            return f"set {label} to Automatic" if name in self.enum_labels else f"clear {label}"
        item_label = self.enum_labels.get(name, {}).get(value, value)
        if item_label.lower() == value.lower():
            return f"set {label} to {item_label}"
        return f"set {label} to {item_label} ({value})"
