"""The parser's entry points, and the pipeline that connects its stages.

`find_rotation` runs the stages that apply once per text. `_run_pipeline` runs syntax analysis and all later
stages. It is repeated only if the text may contain decimal commas, or if the rotation is in a comment.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.conventions import CONVENTIONS, get_convention
from ..core.diagnostics import RotationError
from ..core.orientations import ORIENTATION_NAMES, get_orientation_matrix
from ..core.representations import get_representation
from .calls import read_calls
from .candidates import RotationCandidate, RotationNotFoundError
from .components import merge_components, remove_overridden_calls
from .data_flow import find_rotation_assignment
from .decimal_commas import ParseResult, get_decimal_variant, select_comma_interpretation
from .diagnostics import check_unused_tokens
from .dialects import DIALECTS, get_dialect
from .dialects.base import ParseContext
from .dialects.detection import detect_dialects
from .disambiguation import apply_commented_order
from .evaluator import Evaluator
from .functions import OUTPUT_CALL
from .labels import GroupReader
from .lexer import normalize_text, remove_noise
from .line_formats import read_line_formats
from .number_groups import find_number_groups
from .syntax import SyntaxTree
from .values import iter_value_spans

_MAX_CHECKED_CANDIDATES = 8
_COMMENT_DELIMITER = re.compile(r"(?m)(?:^|(?<=\s))(?:#+|//+|%)|/\*|\*/")
_DIRECTION = "(right|left|up|down|forward|back)"
_ORIENTATION_NAME = re.compile(
    rf"(?i)\b{_DIRECTION}_?{_DIRECTION}\b"
    rf"|\A\s*{_DIRECTION} {_DIRECTION}\s*\Z"
    rf"|\bnose {_DIRECTION},? roof {_DIRECTION}\b"
)
_NAMED_AXIS = re.compile(
    r"(?i)\b(?:about|around|axis ?[=:])\s{0,4}(?:the )?['\"]?"
    r"([-+]?)([xyz])\b(?! ?[=:]|,? ?[yz]\b)(?:[- ]axis)?"
)
_UNSIGNED_NUMBER = r"[\d.]{1,30}(?:e[-+]?\d{1,3})?"
_FIRST_TERM = rf"(?<![\w.])([-+]?{_UNSIGNED_NUMBER})"
_TERM = rf" ?([-+][-+ ]{{0,4}}{_UNSIGNED_NUMBER})"
_ALGEBRAIC_QUATERNION_REWRITES = {
    rf"{_FIRST_TERM}{_TERM} ?\*?i{_TERM} ?\*?j{_TERM} ?\*?k\b": r" (w=\1 x=\2 y=\3 z=\4)",
    rf"{_FIRST_TERM} ?\*?i{_TERM} ?\*?j{_TERM} ?\*?k{_TERM}(?![\w.])": r" (x=\1 y=\2 z=\3 w=\4)",
}


@dataclass(frozen=True, eq=False)
class ParsedRotation:
    """The result of `parse_rotation`.

    Attributes:
        matrix: The rotation matrix as the text specifies it, shape (3, 3).
        form: A description of the representation, such as "quaternion, w last".
        notes: Warning messages about assumptions and unevaluated text.
        tool: The name of the detected source tool, or "".
    """

    matrix: Array
    form: str
    notes: list[str]
    tool: str = ""


def parse_rotation(text: str, form: str | None = None, convention: str | None = None) -> ParsedRotation:
    """Parse a matrix, quaternion, axis and angle, rotation vector, Euler angles or orientation name.

    Args:
        text: Source code, program output or prose that contains one rotation, up to 64 KB. It is never
            executed.
        form: The representation to use if the text is ambiguous, such as "quaternion_xyzw" or
            "euler_degrees". docs/paste.md lists the values.
        convention: The coordinate convention of the text, such as "unity". It never converts numbers. It
            determines the matrix of an orientation name and the default Euler order, and causes a
            warning if the text is from a tool with a different convention.

    Returns:
        A `ParsedRotation` with the rotation `matrix` of shape (3, 3), the `form` that it was parsed as, the
        detected `tool` or "", and a list of warning messages, `notes`.

    Raises:
        RotationError: If `form` or `convention` is unknown, or `text` does not specify exactly one valid
            rotation. For ambiguous text, such as three or four unlabeled numbers, the error's `forms`
            attribute lists the applicable values of `form`.
    """
    candidate = find_rotation(text, form, convention)
    output_convention = get_convention(convention if convention and candidate.is_pose else "blender")
    return ParsedRotation(
        matrix=output_convention.from_blender(candidate.matrix),
        form=candidate.description,
        notes=[diagnostic.message for diagnostic in candidate.diagnostics],
        tool=candidate.tool,
    )


def find_rotation(text: str, form: str | None, convention: str | None) -> RotationCandidate:
    """Parse `text` as `parse_rotation` does, but return the candidate, with its alternatives.

    If the result's `is_pose` is True, its matrix is in Blender's coordinate frame.
    """
    # Validate the arguments.
    if convention is not None:
        get_convention(convention)
    text = normalize_text(text)
    representation = None if form is None else get_representation(form)

    # Detect dialects before preprocessing, which removes some signatures.
    context = detect_dialects(text, representation, convention)
    text = _preprocess_text(text)

    # Parse the text. If its commas may be decimal separators, parse both variants and select one.
    result = _try_parse(text, context)
    if decimal_text := get_decimal_variant(text):
        decimal_result = _try_parse(decimal_text, context)
        result = select_comma_interpretation(result, decimal_result, text, representation)
    if isinstance(result, RotationError):
        raise result

    # Add the warnings that depend on the source tool.
    if not result.tool and context.signature_dialects:
        result = result._replace(tool=context.signature_dialects[0].name)
    return result.with_warnings(*_check_convention(context, result.tool), *_iter_dialect_warnings(context))


def _run_pipeline(tree: SyntaxTree, context: ParseContext) -> RotationCandidate:
    """Return the rotation in the code of `tree`. Comments are used only for disambiguation."""
    # Evaluate the calls, and interpret the remaining numbers.
    evaluator = Evaluator(tree, context)
    candidates = _collect_candidates(evaluator)
    if not candidates:
        assignment = find_rotation_assignment(tree)
        raise RotationNotFoundError(f'cannot evaluate all values in "{assignment}"' if assignment else "")

    # Disambiguate by comments.
    candidates = [apply_commented_order(candidate, tree, context.representation) for candidate in candidates]

    # Check for unused tokens. Redundant candidates confirm the result, so they must not be modified either.
    evaluator.candidate_nodes.update(node for candidate in candidates for node in candidate.sources)
    if len(candidates) > 1:
        for candidate in candidates[:_MAX_CHECKED_CANDIDATES]:
            check_unused_tokens(candidate, evaluator)
    return check_unused_tokens(_select_candidate(candidates), evaluator)


def _collect_candidates(evaluator: Evaluator) -> list[RotationCandidate]:
    """Return the rotation candidates in `evaluator.tree`.

    Calls are read first, then line formats, then number groups. Each step reads only the text that the
    previous steps did not consume.
    """
    tree = evaluator.tree
    candidates = remove_overridden_calls(read_calls(evaluator), tree)
    consumed_nodes = {node for candidate in candidates for node in candidate.sources}
    if candidates:
        consumed_nodes |= evaluator.referenced_assignments

    values = [
        value
        for statement in tree.statements
        for value in iter_value_spans(statement, evaluator, consumed_nodes)
    ]
    candidates += read_line_formats(tree, values, evaluator.context)

    groups = merge_components(find_number_groups(tree, values), evaluator)
    reader = GroupReader(evaluator)
    candidates += reader.read_groups(groups, has_candidates=bool(candidates))
    return (
        candidates
        or list(reader.read_partial_records())
        or _read_orientation_names(tree.text)
        or reader.resolve_ambiguity()
    )


def _select_candidate(candidates: list[RotationCandidate]) -> RotationCandidate:
    """Return the most precise of `candidates`. ROS, for example, prints one rotation in four representations.

    Raises:
        RotationError: If the candidates differ by more than rounding error.
    """
    best = min(candidates, key=lambda candidate: candidate.resolution)
    for candidate in candidates:
        tolerance = min(max(4 * candidate.resolution, 2e-3), 0.05)
        if np.abs(candidate.matrix - best.matrix).max() > tolerance:
            descriptions = [best.description, candidate.description]
            if best.description == candidate.description and best.display_lines and candidate.display_lines:
                descriptions = [" / ".join(best.display_lines), " / ".join(candidate.display_lines)]
            raise RotationError(
                f"The text contains different rotations ({'; '.join(descriptions)}). Provide one"
            )
    # An unambiguous candidate confirms an ambiguous one that is equal to it.
    is_confirmed = best.alternatives and not all(candidate.alternatives for candidate in candidates)
    return best._replace(diagnostics=(), alternatives=()) if is_confirmed else best


def _try_parse(text: str, context: ParseContext) -> ParseResult:
    """Call `_parse_with_comment_fallback`, and return a RotationError instead of raising it."""
    try:
        return _parse_with_comment_fallback(text, context)
    except RotationError as error:
        return error


def _parse_with_comment_fallback(text: str, context: ParseContext) -> RotationCandidate:
    """Parse the code in `text`. If that fails, include the comments, which often show a call's output."""
    tree = SyntaxTree(text)
    try:
        return _run_pipeline(tree, context)
    except RotationError as error:
        has_output_call = any(
            OUTPUT_CALL.search(token.text) for token in tree.code_tokens if token.kind == "word"
        )
        uncommented_text = _COMMENT_DELIMITER.sub(" ", text)
        if uncommented_text == text or not (has_output_call or isinstance(error, RotationNotFoundError)):
            raise
    candidate = _run_pipeline(SyntaxTree(remove_noise(uncommented_text)), context)
    has_values_in_code = re.search(r"""\d\.\d|=[(\["']""", "".join(token.text for token in tree.code_tokens))
    if has_values_in_code and not has_output_call:  # The comment may contain an outdated value.
        return candidate.with_warnings(
            "The rotation was parsed from a comment, because the code contains none."
        )
    return candidate


def _format_axis_vector(named_axis: re.Match[str]) -> str:
    """Convert `named_axis`, a match such as "about -Z", to "axis (0 0 -1)"."""
    sign, letter = named_axis.groups()
    return "axis ({} {} {})".format(*(f"{sign}1" if letter.lower() == axis else "0" for axis in "xyz"))


def _preprocess_text(text: str) -> str:
    """Return `text` after applying the `rewrites` of all dialects and `remove_noise`.

    An axis name such as "about -Z" and a quaternion such as "1 + 0i + 0j + 0k" become labeled numbers.
    """
    for dialect in DIALECTS:
        for pattern, replacement in dialect.rewrites.items():
            text = re.sub(pattern, replacement, text)
    text = _NAMED_AXIS.sub(_format_axis_vector, remove_noise(text))
    for pattern, replacement in _ALGEBRAIC_QUATERNION_REWRITES.items():
        text = re.sub(pattern, replacement, text)
    return text


def _read_orientation_names(text: str) -> list[RotationCandidate]:
    """Return a candidate for each distinct orientation name, such as "backUp", in `text`."""
    direction_pairs = [filter(None, groups) for groups in _ORIENTATION_NAME.findall(text)]
    names = {nose.lower() + roof.title() for nose, roof in direction_pairs}
    return [
        RotationCandidate(get_orientation_matrix(name), f"orientation name {name}", is_pose=True)
        for name in sorted(names.intersection(ORIENTATION_NAMES))
    ]


def _check_convention(context: ParseContext, tool: str) -> Iterator[str]:
    """Yield a warning if the convention of the source tool conflicts with `context.convention`.

    The source tool is `tool` if that has a convention, and otherwise the first of
    `context.signature_dialects` that has one.
    """
    dialects = [get_dialect(tool), *context.signature_dialects]
    dialect = next((dialect for dialect in dialects if dialect and dialect.convention), None)
    if (
        context.convention
        and dialect
        and dialect.convention
        and not dialect.supports_convention(context.convention)
    ):
        yield (
            f"The text appears to be from {dialect.name}, but the convention is "
            f"{CONVENTIONS[context.convention].label}. If it uses {dialect.name}'s coordinate frame, "
            f"choose {CONVENTIONS[dialect.convention].label} and paste again."
        )


def _iter_dialect_warnings(context: ParseContext) -> Iterator[str]:
    """Yield the declared warnings of the detected dialects whose patterns match `context.text`."""
    for dialect in context.detected_dialects:
        messages = dict(dialect.warnings)
        if context.convention:
            messages.update(dialect.pose_warnings)
        yield from (message for pattern, message in messages.items() if re.search(pattern, context.text))
