"""The unused-token check: an operation on a number must be evaluated, reported or rejected."""

import random
import re
from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from parser.corpus import (
    CODE_BY_TOOL,
    CODE_SNIPPETS,
    PRINT_FORMATS,
    PRINTED_TEXTS,
    TOOL_OUTPUTS,
    TOOL_SNIPPETS,
    WARNING_FREE_INPUTS,
)
from rotation_inspector import RotationError, parse_rotation

ParseOutcome = namedtuple("ParseOutcome", "matrix warnings")

TEXTS = [
    *(
        (text, None)
        for text in (
            *PRINTED_TEXTS.values(),
            *CODE_SNIPPETS,
            *(text for texts in CODE_BY_TOOL.values() for text in texts),
        )
    ),
    *(
        (case["text"], case.get("convention"))
        for case in (*TOOL_OUTPUTS, *PRINT_FORMATS, *TOOL_SNIPPETS, *WARNING_FREE_INPUTS)
    ),
]
LITERAL = re.compile(
    r"(?<![\w.$])(?<![\d.]e[-+])(?<![\w)\]])[-−]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?f?(?![\w.]|,\d+(?!\d*[.,)\]]))"
)

NEGATING_TEMPLATES = [
    *("-({})", "- ({})", "−({})", "(-({}))", "-1*{}", "-1 * ({})", "{}*-1", "{} * (-1)", "(0-({}))", "{}/-1"),
    *("-${{{}}}", "${{-({})}}", "-float({})", "-(float)({})", "-np.float64({})", "-(-(-({})))", "-+({})"),
    *("minus {}", "negative({})", "np.negative({})", "-{{{}}}"),
]
DOUBLING_TEMPLATES = ["2*{}", "{}*2", "{} * 2", "({})/0.5", "({} + {})", "2 × {}", "2({})", "{} times 2"]
UNEVALUABLE_TEMPLATES = [
    *("k*{}", "{}*k", "k * {}", "{} * k", "{}/k", "{} / gain", "(k+{})", "{} + k", "{} - k", "k - {}", "{}k"),
    *(
        "{}**k",
        "{}^k",
        "self.k*{}",
        "{}*k[0]",
        "$k*{}",
        "${{k*{}}}",
        "{}*${{k}}",
        "{}*f()",
        "{}*(k)",
        "(k)*{}",
    ),
    *("wrap({})", "Wrap({})", "a.b.wrap({})", "wrap({}, k)", "wrap(k, {})", "wrap(v={})", "Wrap(v: {}).r"),
    *("({}).wrap()", "({}).wrapped", "wrap[{}]", "log({})", "round({})", "abs({})", "~{}", "!{}"),
    *("{} if k else 0", "k ? {} : 0", "(k ? 0 : {})"),
]


def try_parse(text, convention):
    """Return the matrix and the set of warnings for `text`, or None if parsing raises RotationError."""
    try:
        parsed = parse_rotation(text, convention=convention)
    except RotationError:
        return None
    return ParseOutcome(parsed.matrix, set(parsed.notes))


def has_same_matrix(first, second):
    return bool(first and second) and np.allclose(first.matrix, second.matrix, atol=1e-6)


def replace_match(match, replacement):
    return match.string[: match.start()] + replacement + match.string[match.end() :]


def iter_mutations(text, convention, rng, literal_count, template_count):
    """Yield (mutated text, is_misparsed), with a literal of `text` wrapped in an expression.

    A text is misparsed if it has no new warning and differs from the text with the expression's value.
    """
    original = try_parse(text, convention)
    literals = [
        match
        for match in LITERAL.finditer(text)
        if float(match[1]) and not re.search(r"(/ ?|[\w\]]\[)\Z", text[: match.start()])
    ]
    for literal in rng.sample(literals, min(literal_count, len(literals))):
        source = literal[0].replace("−", "-")
        value = float(source.rstrip("f"))
        perturbed = try_parse(replace_match(literal, f"{value * 0.9:.9f}"), convention)
        if not perturbed or has_same_matrix(original, perturbed):
            continue  # The literal is a position, an index or a size.
        for templates, factor in (
            (NEGATING_TEMPLATES, -1),
            (DOUBLING_TEMPLATES, 2),
            (UNEVALUABLE_TEMPLATES, None),
        ):
            expected = factor and try_parse(replace_match(literal, f"{value * factor:.17f}"), convention)
            for template in rng.sample(templates, min(template_count, len(templates))):
                if template.startswith("- ") and text[: literal.start()].endswith("- "):
                    continue  # In YAML, "- - " starts a nested list.
                mutated_text = replace_match(literal, template.format(source, source))
                actual = try_parse(mutated_text, convention)
                has_no_new_warning = actual is not None and actual.warnings <= original.warnings
                yield mutated_text, has_no_new_warning and not has_same_matrix(actual, expected)


@pytest.mark.parametrize("shard", range(4))
def test_expression_around_literal_is_evaluated_or_reported(shard):
    rng = random.Random(shard)
    mutations = [
        mutation
        for text, convention in TEXTS[shard::4]
        for mutation in iter_mutations(text, convention, rng, literal_count=1, template_count=3)
    ]
    assert [text for text, is_misparsed in mutations if is_misparsed] == []
    assert len(mutations) > 400


MATRIX_ASSIGNMENT = "R = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])"


QUATERNION_ASSIGNMENT = "q = Quaternion((0.5, 0.5, 0.5, 0.5))"


@pytest.mark.parametrize(
    ("assignment", "statement"),
    [
        (MATRIX_ASSIGNMENT, "R = R.T"),
        (MATRIX_ASSIGNMENT, "R = np.linalg.inv(R)"),
        (MATRIX_ASSIGNMENT, "R @= flip"),
        (MATRIX_ASSIGNMENT, "R.transposeInPlace();"),
        ("a = np.array([20, 35, 50])", "a *= np.pi / 180\nR.from_euler('xyz', a)"),
        (QUATERNION_ASSIGNMENT, "q.invert()"),
        (QUATERNION_ASSIGNMENT, "q.conjugate()  # camera"),
        (QUATERNION_ASSIGNMENT, "q = q.inverted()"),
    ],
)
def test_parse_rotation_rejects_later_modification(assignment, statement):
    with pytest.raises(RotationError, match="Provide the result"):
        parse_rotation(f"{assignment}\n{statement}")


@pytest.mark.parametrize("statement", ["R = R.copy()", "R2 @= flip", "inverse = R.T", "print(R)"])
def test_parse_rotation_accepts_later_use_without_modification(statement):
    assert_allclose(
        parse_rotation(f"{MATRIX_ASSIGNMENT}\n{statement}").matrix, parse_rotation(MATRIX_ASSIGNMENT).matrix
    )
