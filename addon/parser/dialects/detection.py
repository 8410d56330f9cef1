"""Detection of the tools that a text may come from.

The sources of evidence, from highest to lowest precedence, are:

1. Explicit statements in the text: labels, a comment that specifies the order, a rotation order attribute.
2. A signature, which occurs only in one tool's text.
3. The user's representation, or else the user's convention.
4. A hint, such as a function name that other libraries also use.
"""

import re
from functools import cache

from ...core.representations import Representation
from . import DIALECTS, get_convention_owner
from .base import Dialect, ParseContext


@cache
def _compile_patterns(patterns: tuple[str, ...]) -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in patterns if pattern]


def _has_match(text: str, patterns: tuple[str, ...]) -> bool:
    return any(pattern.search(text) for pattern in _compile_patterns(patterns))


def _deduplicate_dialects(*dialects: Dialect | None) -> list[Dialect]:
    """Return `dialects` in order, without None and duplicates."""
    return list(dict.fromkeys(filter(None, dialects)))


def detect_dialects(text: str, representation: Representation | None, convention: str | None) -> ParseContext:
    """Rank the dialects by their signatures and hints in `text`, and by the user's `convention`."""
    sorted_dialects = sorted(DIALECTS, key=lambda dialect: not dialect.supports_convention(convention))
    hint_dialects = [dialect for dialect in sorted_dialects if _has_match(text, dialect.hints)]
    signature_dialects = [dialect for dialect in DIALECTS if _has_match(text, dialect.signatures)]
    detected_dialects = _deduplicate_dialects(*signature_dialects, *hint_dialects)

    is_convention_overridden = any(dialect.quaternion_order for dialect in signature_dialects)
    convention_dialect = None if is_convention_overridden else get_convention_owner(convention)
    compatible_dialects = []
    if convention != "blender" and not is_convention_overridden:  # The default is not evidence.
        compatible_dialects = [
            dialect for dialect in (*hint_dialects, *DIALECTS) if dialect.supports_convention(convention)
        ]
    shared_call_dialects = _deduplicate_dialects(
        *signature_dialects, convention_dialect, *compatible_dialects, *hint_dialects
    )
    bracket_dialects = (dialect for dialect in DIALECTS if _has_match(text, (dialect.bracket_pattern,)))

    return ParseContext(
        text=text,
        representation=representation,
        convention=convention,
        signature_dialects=signature_dialects,
        detected_dialects=detected_dialects,
        convention_dialect=convention_dialect,
        label_dialects=_deduplicate_dialects(*signature_dialects, convention_dialect, *hint_dialects),
        shared_call_dialects=shared_call_dialects,
        ranked_dialects=_deduplicate_dialects(*shared_call_dialects, *sorted_dialects),
        bracket_dialect=None if detected_dialects else next(bracket_dialects, None),
    )
