"""Classification of function, method and subscript names by their effect on a rotation."""

import re

from .arithmetic import Number
from .dialects import DIALECTS
from .dialects.base import Value
from .nodes import Node

VECTOR_CONSTRUCTOR = re.compile(
    r"(?i)(f|d|b|gf|scn|glk|simd_|make_)?(vec(tor)?[34]?|(float|double|simd)[34])[dfh]?(make)?"
)
NORMALIZING_FUNCTION = re.compile(r"(?i)(get)?(normali[sz]ed?|safenormal)")
CALL_STYLE_LABEL = re.compile(
    r"(?i)axis|angle|about|rotation|orientation|pose|quat(ernion)?|euler|rpy|xyzw|wxyz|rvec|[RTq]"
)
"""Labels that are written like calls, as in "axis(0, 0, 1)"."""

_MODIFYING_STEP = re.compile(
    r"T|I|m?H|t|\[.*|(?i:(get_?)?(inv|p?inv(erse|erted|ert)?|trans(pose|posed)|conj(ugated?)?|adjoint)"
    r"(_?(fast|safe))?|neg(at\w+)?|flip\w*|roll|dot|matmul|mul|(pre)?multiply\w*|s?lerp|swapaxes|permute"
    r"|reversed?|rotated\w*)"
)
_PRESERVING_SUBSCRIPT = re.compile(r"\[(\d|:|(\.{3},)?0?:3,0?:[34]?)\]")
"""Subscripts that select a complete rotation."""
_PRESERVING_FUNCTION = re.compile(
    r"(?i:(as_?|nd|rotation_)?(array|tensor|matrix|list|tuple)|mat|matrixform|(float|double)\d*|"
    r"\w*tensor|dict|elements|"
    r"print(ln|f)?|log|repr|str|reshape|astype|to|cpu|cuda|numpy|detach|copy|clone|tolist|eval|cast|round|"
    r"orthonormalized|freeze|squeeze|unsqueeze|ravel|flatten|vstack|"
    rf"{VECTOR_CONSTRUCTOR.pattern.removeprefix('(?i)')}|{NORMALIZING_FUNCTION.pattern.removeprefix('(?i)')}|"
    r"set_?(local|world|actor|relative)?_?(rotation|orientation))|"
    + "|".join(
        pattern
        for dialect in DIALECTS
        for pattern in (dialect.wrapper_pattern, *dialect.output_calls)
        if pattern
    )
)


def build_suffix_pattern(pattern: str) -> str:
    """Return a pattern that matches `pattern` as the last components of a dotted name."""
    return rf"(?:^|[. ])(?:{pattern})\Z"


ROTATION_CALL = re.compile(
    build_suffix_pattern(
        "|".join(name for dialect in DIALECTS for name in (*dialect.calls, *dialect.shared_calls))
    )
)
"""Matches the `calls` and `shared_calls` of all dialects."""
OUTPUT_CALL = re.compile(
    build_suffix_pattern("|".join(name for dialect in DIALECTS for name in dialect.output_calls))
)
"""Matches the `output_calls` of all dialects."""


def is_modifying_name(name: str) -> bool:
    """Return True if the function, method or subscript `name` is known to produce a different rotation."""
    return bool(_MODIFYING_STEP.fullmatch(name)) and not _PRESERVING_SUBSCRIPT.fullmatch(name)


def is_modifying_step(step: Node) -> bool:
    """Return True if `step`, given its name and arguments, is known to produce a different rotation."""
    if step.name == "reshape":
        return any(argument.kind == "text" and argument.name == "F" for argument in step.children)
    is_transform_constructor = step.name == "T" and len(step.children) > 1
    return is_modifying_name(step.name) and not is_transform_constructor


def is_preserving_step(step: Node, value: Value = None) -> bool:
    """Return True if `step` is known to preserve the meaning of its operand `value`."""
    if step.name in ("log", "round") and isinstance(value, Number):
        return False
    is_preserving_name = _PRESERVING_FUNCTION.fullmatch(step.name) or _PRESERVING_SUBSCRIPT.fullmatch(
        step.name
    )
    return bool(is_preserving_name) and not is_modifying_step(step)
