"""Disambiguation of an unspaced comma, as in "0,1": a list separator or a decimal separator."""

import re

from ..core.diagnostics import RotationError
from ..core.representations import Representation, filter_by_kind
from .candidates import AmbiguousRotationError, RotationCandidate
from .functions import ROTATION_CALL
from .lexer import replace_decimal_commas

ParseResult = RotationCandidate | RotationError


def get_decimal_variant(text: str) -> str | None:
    """Return `text` with decimal points for its commas, or None if they cannot be decimal separators."""
    call_names = re.findall(r"(?<![\w.:])[\w.:]+(?=\()", text)
    if any(map(ROTATION_CALL.search, call_names)):
        return None
    decimal_text = replace_decimal_commas(text)
    return None if decimal_text == text else decimal_text


def _has_unspaced_separator(candidate: RotationCandidate, text: str) -> bool:
    """Return True if only a comma separates two literals of `candidate` in `text`."""
    literals = candidate.literal_nodes
    start_offsets = {node.start for node in literals}
    return any(text[node.end : node.end + 1] == "," and node.end + 1 in start_offsets for node in literals)


def _has_expected_count(candidate: RotationCandidate, representation: Representation | None) -> bool:
    return representation is not None and len(candidate.numbers) in representation.value_counts


def _select_by_count(
    list_result: ParseResult, decimal_result: ParseResult, representation: Representation | None
) -> ParseResult:
    """Return `list_result` or `decimal_result`, depending on which has a valid count of numbers.

    This applies to a text that also contains commas with adjacent whitespace, which are list separators.
    """
    if not isinstance(decimal_result, RotationCandidate | AmbiguousRotationError):
        is_list_valid = isinstance(list_result, RotationCandidate | AmbiguousRotationError)
        return list_result if is_list_valid else decimal_result
    if isinstance(list_result, AmbiguousRotationError):
        has_axis_angle_label = list_result.options == filter_by_kind("axis_angle")
        return list_result if has_axis_angle_label and representation is None else decimal_result
    if not isinstance(list_result, RotationCandidate):
        return decimal_result
    has_list_count = _has_expected_count(list_result, representation)
    if not isinstance(decimal_result, RotationCandidate):
        # "0, 0, 22,5°" parses as an axis and an angle only because of its unit, which implies no count.
        return list_result if list_result.kind != "axis_angle" or has_list_count else decimal_result
    if has_list_count != _has_expected_count(decimal_result, representation):
        return list_result if has_list_count else decimal_result
    return decimal_result.with_warnings(
        "A comma without a following space was parsed as a decimal separator. "
        "If it separates numbers, add a space."
    )


def select_comma_interpretation(
    list_result: ParseResult, decimal_result: ParseResult, text: str, representation: Representation | None
) -> ParseResult:
    """Select between two results of parsing `text`, with unspaced commas as list or as decimal separators.

    A result with a tool-specific label is preferred, because the label determines the count of numbers.
    Otherwise `decimal_result` is returned, unless `text` has other list commas and only `list_result` has a
    valid count.
    """
    has_leading_zero = re.search(r"\d,0\d", text)
    if has_leading_zero or (isinstance(decimal_result, RotationCandidate) and decimal_result.label_end):
        return decimal_result
    if isinstance(list_result, RotationCandidate):
        if not _has_unspaced_separator(list_result, text):
            return decimal_result
        if list_result.label_end:
            return list_result
    has_spaced_separator = re.search(r"\d\w{0,3}(\s+,\s*|,\s+)[-+]?\d", text)
    if has_spaced_separator:
        return _select_by_count(list_result, decimal_result, representation)
    return decimal_result
