"""Data types for diagnostics and errors.

Each has a message and optional suggestions. A front end (command, function or operator) formats the
suggestions with its own option names.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum


@dataclass(frozen=True)
class Suggestion:
    """Option values that resolve a diagnostic or an error.

    Attributes:
        label: The clause that introduces the options, such as "If by columns".
        options: Values by operator property name, such as "time_unit". None means that the user must
            determine the value.
    """

    label: str
    options: Mapping[str, str | bool | None]


def suggest_options(label: str, **options: str | bool | None) -> Suggestion:
    return Suggestion(label, options)


class Severity(IntEnum):
    DETAIL = 0  # Shown only in expanded or verbose output.
    INFO = 1
    WARNING = 2


@dataclass(frozen=True)
class Diagnostic:
    """A non-fatal message for the user.

    `message` must not mention option names, which differ between front ends. Put options in `suggestions`.
    """

    severity: Severity
    message: str
    suggestions: tuple[Suggestion, ...] = ()


def create_detail(message: str, *suggestions: Suggestion) -> Diagnostic:
    return Diagnostic(Severity.DETAIL, message, suggestions)


def create_info(message: str, *suggestions: Suggestion) -> Diagnostic:
    return Diagnostic(Severity.INFO, message, suggestions)


def create_warning(message: str, *suggestions: Suggestion) -> Diagnostic:
    return Diagnostic(Severity.WARNING, message, suggestions)


def filter_by_severity(diagnostics: Iterable[Diagnostic], severity: Severity) -> list[Diagnostic]:
    return [diagnostic for diagnostic in diagnostics if diagnostic.severity is severity]


def sort_by_severity(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return `diagnostics` with the most severe first. The sort is stable."""
    return sorted(diagnostics, key=lambda diagnostic: diagnostic.severity, reverse=True)


class RotationError(ValueError):
    """Raised if the input does not define a rotation, or a rotation cannot be applied.

    The message describes the cause.
    """

    def __init__(self, *args: object, suggestions: tuple[Suggestion, ...] = ()) -> None:
        super().__init__(*args)
        self.suggestions = suggestions


def create_error(message: str, *suggestions: Suggestion) -> RotationError:
    return RotationError(message, suggestions=suggestions)


class AmbiguousFileError(RotationError):
    """Raised if a file has several valid interpretations.

    Each item of `choices` contains the option values that select one interpretation.
    """

    def __init__(
        self, message: str, choices: tuple[Suggestion, ...] = (), suggestions: tuple[Suggestion, ...] = ()
    ) -> None:
        super().__init__(message, suggestions=suggestions)
        self.choices = choices
