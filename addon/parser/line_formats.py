"""Interpretation of the lines that match a dialect's `line_formats`, such as an SDF pose."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress

from ..core.diagnostics import RotationError
from .candidates import RotationCandidate
from .dialects.base import CallArguments, ParseContext, SignatureMismatchError, Value
from .number_groups import ValueSpan
from .syntax import SyntaxTree


def _find_slice(values: list[ValueSpan], start: int, end: int) -> slice:
    """Return the slice of the sorted `values` that start between the offsets `start` and `end`."""
    first_index = bisect_left(values, start, key=lambda value: value.start)
    return slice(first_index, bisect_left(values, end, key=lambda value: value.start))


def _reject_unresolved_names(tree: SyntaxTree, values: list[ValueSpan], start: int, end: int) -> None:
    """Raise RotationError if `tree.text[start:end]` contains a name that is not part of `values`.

    The fields of a line are identified by position, so skipping the name would misalign the later fields.
    """
    text = tree.text[start:end]
    for value in reversed(values[_find_slice(values, start, end)]):
        text = text[: value.start - start] + " " + text[value.end - start :]
    if name := re.search(r"\b[^\W\d]\w*\b(?! ?[=:(])", text.partition("//")[0]):
        raise RotationError(f'Cannot evaluate "{name[0]}". Replace it with a number')


def read_line_formats(
    tree: SyntaxTree, values: list[ValueSpan], context: ParseContext
) -> Iterator[RotationCandidate]:
    """Yield a candidate for each matching line of `tree`, and remove that line's numbers from `values`."""
    for dialect in context.ranked_dialects:
        for pattern, reader in dialect.line_formats.items():
            for match in re.finditer(pattern, tree.text):
                if tree.get_comments(match.start(1), match.start(1) + 1):
                    continue
                arguments: list[tuple[str, Value]] = []
                for group_index in range(1, match.re.groups + 1):
                    captured_values = values[_find_slice(values, *match.span(group_index))]
                    arguments.append(("", [number for value in captured_values for number in value.numbers]))
                with suppress(SignatureMismatchError):
                    candidate = reader(CallArguments(dialect.name, arguments, dialect, context, match))
                    _reject_unresolved_names(tree, values, *match.span(1))
                    del values[_find_slice(values, *match.span())]
                    yield candidate._replace(tool=dialect.name, label_end=match.start(1))
