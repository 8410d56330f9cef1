"""Text normalization, noise removal and tokenization."""

import re
from typing import NamedTuple

from ..core.diagnostics import RotationError

MAX_BYTES = 64 * 1024
MAX_DEPTH = 32
SIGILS = "\\$"
"""Prefix characters that are not part of a name, as in \\pi and $PI."""


class Token(NamedTuple):
    """A token and its character offsets. `kind` is the name of a group in `_TOKEN`."""

    kind: str
    text: str
    start: int
    end: int


_CHARACTER_REPLACEMENTS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑﹣－", "-"),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u202a\u202c", ""),
        **dict.fromkeys("“”", '"'),
        **dict.fromkeys("‘’′", "'"),
        **dict.fromkeys("°º˚", " deg "),
        **dict.fromkeys("·⋅∗", "*"),
        **dict.fromkeys("\xa0\u2009\u202f", " "),
        **{"π": "pi", "√": "sqrt\u2061", "θ": "theta", "½": "(1/2)", "ᵀ": ".T", "÷": "/"},
        **{"，": ",", "：": ":", "\r": "\n"},
    }
)

# Applied in order. Quantifiers are bounded to avoid quadratic matching time on long input.
_REWRITES = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        # LaTeX: row separators, degrees, powers of ten and formatting commands.
        (r"\\\\(\[\w{1,6}\])?|\\cr\b", ";"),
        (r"\^\{?\\circ\}?|\\degree\b", " deg "),
        (r" ?(?:\\times|×) ?10\^\{?([-+]?\d{1,3})\}?", r"e\1"),
        (r"\\begin\{array\}\{[a-z| ]{1,20}\}|\\phantom\{.\}", " "),
        (r"\\begin\{\w{1,20}\*?\}(\[[lcr]\])?", "["),
        (r"\\end\{(?!array)\w{1,20}\*?\}", "]"),
        (r"\\end\{array\}|\\(left|right|hline|quad|text|mathrm|mathbf)\b|\\[,;! \[\]()]", " "),
        (r"\\cdot\b", "*"),
        (r"(?<=[A-Za-z])_\{(\w{1,20})\}", r"_\1"),
        # Console prompts, dates, times and log timestamps.
        (r"^ {0,8}(>>>|>>|\.\.\.:?|(In ?|Out)\[\d{1,9}\][:=]*)(?!\S)", " "),
        (r"\b\d{4}[-/]\d\d[-/]\d\dT?|(?<![\d.a-z])\d\d?:\d\d(:\d\d([.,]\d{1,9})?)?(?![\d.])", " "),
        (r"\[ ?\d{9,19}\.\d{1,9}(, \d{1,19}\.\d{1,9})?\]", " "),
        # Shapes and other metadata that array libraries print.
        (
            r"(?<![\w.])(?!0x)(\d{1,4}([x×]\d{1,4}){1,3}|[1-4]( [x×] [1-4]){1,3})(?![\d.])|\b\d{1,4}-element",
            " ",
        ),
        (r"\[\d{1,4},\]|\[,\d{1,4}\]|^\[1\](?= +[-\d])|\b(shape|size) ?[=:] ?[(\[][\d, ]{0,20}[)\]]", " "),
        # The header fields between the name and the data of a serialized array.
        (r"""!![\w/:.-]{1,60}|["'](shape|sizes?)["'] ?: ?[(\[][\d,\s]{0,60}[)\]],?""", " "),
        (r"""["']?\b(rows|cols|n?dims?|channels|length|data_offset)["']? ?[:=] ?\d{1,4}\b(?!\.),?""", " "),
        (r"""["']?\b(dt|dtype|type_id)["']? ?: ?["']?\d?[a-z][\w-]{0,30}["']?,?""", " "),
        (r"\b(dtype|device|grad_fn)=[^\s,)]{1,60}|\bColumns? \d{1,4}( through \d{1,4})?", " "),
        # Namespaces and casts that do not affect the value, and Swift's ".pi".
        (r"\b(np|numpy|math|Math|Mathf|torch)\.(?=[A-Za-z])|\bstd::|(?<![\w)\]])\.(?=pi\b)", ""),
        (r"(?<=\w)<(float|double|Float|Double|T)(, ?\w{1,20}){0,3}>|(?<!\w)\((float|double)\) ?", ""),
        (r"(?<![\w.])(\d[\d.]{0,30})(?=\.(deg|rad|to_?[rR]ad))", r"(\1)"),  # A method call on a literal.
        # Symbols that are not operators: arrows, tag endings, bold markup and horizontal rules.
        (r"(?s)<!--(.{0,400}?)-->", r"/*\1*/"),
        (r"(?<=[\w)\]])->(?=[A-Za-z_])", "."),
        (r"(?<= )<-(?= )|[-=]>|→|≈", "="),
        (r"/>", " >"),
        (r"\{\{([^{}\n,]{1,120})\}\}", r"${\1}"),  # A template placeholder.
        (r"(?<!\S)\*\*(?=\S)([^*\n]{1,200})\*\*(?![\w.(])", r"\1"),
        # The % operator of string formatting.
        (r"""(['"])[\w.|:]{0,60}%[sd][\w.|:%]{0,60}\1 ?% ?(?=[A-Za-z(])""", r"\1name\1, "),
        (r"-{3,}", " "),
        (r"(?<=[)\]])\^\{?(T|\\top)\b\}?", ".T"),
        (r"×|\\times\b", "*"),
        (r"(?i)\b(counter|anti)[- ](?=clockwise)", r"\1"),
    )
]

_BULLET = re.compile(r"[ \t]{0,40}(?:[-*] +){1,3}")
_MATRIX_ROW = re.compile(r"[^\[({'\"]{0,60}[\d.][,\s&]+[-+]?[\d.]")
_NON_NUMERIC_ITEM = re.compile(r"(?![\w.]*(?i:pi\b|sqrt|sin\b|cos\b|rad\w*\())[A-Za-z]|[\[(][^()]*,")

_TOKEN = re.compile(
    r"""(?P<comment>(?:\#|//|%)[^\n]*|/\*(?s:.{0,400}?)\*/)
    |(?P<index>(?<=[\w\]])(?:(?:\[\d{1,9}(?:,\ ?\d)?\]){1,3}(?=\ ?[-+*/]?[=:])|\([:\d,\ ]{1,5}\)(?=\ ?=)))
    |(?P<number>(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[fFdL]\b)?
        |[0-9]+(?:[eE][-+]?[0-9]+)?(?:[fF]\b)?)
    |(?P<word>[\\$]?[^\W0-9]\w*)
    |(?P<open>[(\[{]|\$\{)|(?P<close>[)\]}])|(?P<newline>\n)|(?P<semicolon>;)
    |(?P<operator>[-+*/@]=|\*\*|[-+*/^@])
    |(?P<punctuation>[^\s\u2061])""",
    re.VERBOSE,
)


def normalize_text(text: str) -> str:
    """Validate `text`, and replace Unicode variants of signs, quotes and line endings with ASCII.

    Raises:
        RotationError: If `text` is not a string, is blank, or exceeds `MAX_BYTES`.
    """
    if not isinstance(text, str):
        raise RotationError(f"Expected text to be a string, got {type(text).__name__}")
    if len(text) > MAX_BYTES or len(text.encode(errors="replace")) > MAX_BYTES:
        raise RotationError(f"The text exceeds the size limit of {MAX_BYTES // 1024} KB")
    text = re.sub(r"(?<=[)\]]) {1,9}[—–] (?=[A-Za-z]{3})", "; ", text)  # Punctuation, not a minus sign.
    text = text.replace("\r\n", "\n").translate(_CHARACTER_REPLACEMENTS)
    if not text.strip():
        raise RotationError("The text is empty")
    return text


def _has_decimal_commas(text: str) -> bool:
    """Return True if `text` has no decimal point and at most one comma per number: "0,5", not "2,-3,6"."""
    if re.search(r"\d\.\d|\d,\d[)\]] ?=", text):
        return False
    chunks = [chunk.strip(",") for chunk in re.findall(r"[-+\d,eE]+", text)]
    comma_chunks = [chunk for chunk in chunks if "," in chunk and re.search(r"\d", chunk)]
    return bool(comma_chunks) and all(
        re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", chunk) for chunk in comma_chunks
    )


def replace_decimal_commas(text: str) -> str:
    """Replace the commas in `text` that may be decimal separators with points. Offsets are preserved."""
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if _has_decimal_commas(text) else text


def _remove_bullets(text: str) -> str:
    """Return `text` without list bullets.

    A dash before a number is treated as a minus sign, unless an adjacent line also starts with a bullet.
    """
    lines = text.split("\n")
    bullets = [_BULLET.match(line) for line in lines]
    for index, bullet in enumerate(bullets):
        if not bullet:
            continue
        is_asterisk = "*" in bullet[0]
        if is_asterisk and index and lines[index - 1].rstrip().endswith(")"):
            continue  # This line continues a product.
        content = lines[index][bullet.end() :]
        has_adjacent_bullet = any(bullets[max(index - 1, 0) : index] + bullets[index + 1 : index + 2])
        is_list_item = has_adjacent_bullet and (is_asterisk or not _MATRIX_ROW.match(content))
        if is_list_item or _NON_NUMERIC_ITEM.match(content):
            lines[index] = content
    return "\n".join(lines)


def remove_noise(text: str) -> str:
    """Remove markup, prompts, timestamps and array metadata from `text`, and unify its notation."""
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return _remove_bullets(text)


def check_depth(depth: int) -> None:
    """Raise RotationError if the nesting `depth` exceeds `MAX_DEPTH`."""
    if depth > MAX_DEPTH:
        raise RotationError(f"The text is nested too deeply: the limit is {MAX_DEPTH} levels")


def get_depth_after(token: Token, depth: int) -> int:
    """Return the number of open brackets after `token`, given the number `depth` before it."""
    if token.kind == "open":
        return depth + 1
    return max(0, depth - 1) if token.kind == "close" else depth


def tokenize(text: str) -> list[Token]:
    """Split `text`, the output of `remove_noise`, into tokens. Only whitespace is discarded."""
    tokens = []
    depth = 0
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match[0], match.start(), match.end())
        tokens.append(token)
        depth = get_depth_after(token, depth)
        check_depth(depth)
    return tokens
