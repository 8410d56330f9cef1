"""Decoding of text files, and splitting of their lines into cells and numbers."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from ..core.arrays import Array
from ..core.diagnostics import Diagnostic, RotationError, create_error, create_warning, suggest_options

MAX_LINE_LENGTH = 64 * 1024
SAMPLE_LINE_COUNT = 500
COMMENT_PREFIXES = ("#", "%", "//", "```")

Row = tuple[int, list[str]]
"""A 1-based line number and the cells of that line."""

_CANDIDATE_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "utf_32_le",
    "utf_32_be",
    "cp1252",
]
_BLOCK_SIZE = 2048  # bytes
_WINDOWS_1252_WARNING = create_warning(
    "The file is not UTF-8 and was decoded as Windows-1252",
    suggest_options("If names are garbled", encoding=None),
)

# `float` accepts full-width digits, but not these signs and decimal points.
_ASCII_PUNCTUATION = str.maketrans("−－＋．", "--+.")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SPREADSHEET_ERROR = re.compile(r"\s*#(DIV/0!|N/[ADV]|NV|[¡¿]?[A-ZÀ-Þ]{3,12}[!?])\s*")
_SPACE_DELIMITED_CELL = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|"?(\S+?)"?(?!\S)""")


def _read_encoding_sample(stream: io.BufferedReader) -> bytes:
    """Return up to 4 KB of `stream`, starting at its first non-ASCII block, without consuming `stream`.

    The sample is the start of `stream` if it is all ASCII, or if it is a pipe, which cannot be rewound.
    """
    sample_size = 2 * _BLOCK_SIZE
    sample = stream.peek(sample_size)[:sample_size]
    if stream.seekable():
        offset = stream.tell()
        while block := stream.read(_BLOCK_SIZE):
            if not block.isascii():
                sample = block + stream.read(_BLOCK_SIZE)
                break
        stream.seek(offset)
    if len(sample) == sample_size:
        while not sample[-2:].isascii():  # Do not end inside a multibyte character.
            sample = sample[:-4]
    return sample


def _detect_encoding(stream: io.BufferedReader) -> str:
    """Return the name of the text encoding of `stream`. Raise `RotationError` for binary data."""
    from charset_normalizer import from_bytes  # Importing the package must require only NumPy.

    # The default arguments are tuned for natural language. With a small `chunk_size` and a high `threshold`,
    # `from_bytes` also accepts text that mixes numbers with non-ASCII names.
    matches = from_bytes(
        _read_encoding_sample(stream), cp_isolation=_CANDIDATE_ENCODINGS, steps=128, chunk_size=4, threshold=5
    )
    match = matches.best()
    if match is None:
        raise create_error(
            "Expected Unicode or Windows-1252 text or a .npy array, got binary data",
            suggest_options("For text in another encoding", encoding=None),
        )
    if match.encoding == "cp1252" and any(other.encoding == "utf_8" for other in matches):
        return "utf-8"  # The ranking penalizes symbols such as U+2212 MINUS SIGN, so it may favor mojibake.
    return match.encoding.replace("_", "-")


class LineReader:
    """A streaming reader of the decoded lines of a binary stream, with lookahead.

    Attributes:
        encoding: The encoding that was passed, or else the detected one.
        diagnostics: Warnings about the detected encoding.
        head: The first chunk of text, which is long enough to identify the file format.
        lines: The unread lines, with their line endings. A filter may replace this iterator.
        skip_long_lines: If True, a line above `MAX_LINE_LENGTH` is read as blank instead of raising.
    """

    def __init__(self, stream: io.BufferedReader, encoding: str | None = None) -> None:
        self.encoding = encoding or _detect_encoding(stream)
        self.diagnostics: list[Diagnostic] = []
        if not encoding and self.encoding == "cp1252":
            self.diagnostics.append(_WINDOWS_1252_WARNING)
        self.skip_long_lines = False

        chunks = self._decode_chunks(stream)
        self.head = next(chunks, "")
        self._chunks = chain([self.head] if self.head else [], chunks)
        self._peeked_chunks: list[str] | None = []  # None once reading has passed the lookahead limit
        self.lines: Iterator[str] = chain.from_iterable(self._split_chunks())

    def iter_chunks(self) -> Iterator[str]:
        """Return the whole text in chunks, with no line length limit. `lines` must be unconsumed."""
        return chain(self._peeked_chunks or (), self._chunks)

    def peek(self, count: int) -> list[str]:
        """Return the next `count` lines without consuming them."""
        next_lines = list(islice(self.lines, count))
        self.lines = chain(next_lines, self.lines)
        return next_lines

    def _decode_chunks(self, stream: io.BufferedReader) -> Iterator[str]:
        """Yield chunks of text, each ending at a line break unless its last line is too long."""
        try:
            text_stream = io.TextIOWrapper(stream, self.encoding, newline="")
        except LookupError:
            raise RotationError(f"Unknown encoding {self.encoding!r}") from None
        try:
            while chunk := text_stream.read(MAX_LINE_LENGTH // 2):
                chunk += text_stream.readline(MAX_LINE_LENGTH + 2)
                yield chunk.replace("\ufeff", "")  # Concatenated files have several byte order marks.
        except UnicodeError:
            raise create_error(
                f"The text is not valid {self.encoding}: the file is truncated or has another encoding",
                suggest_options("For another encoding, such as cp1252", encoding=None),
            ) from None
        finally:
            if not stream.closed:
                text_stream.detach()  # The caller owns the stream.

    def _split_chunks(self) -> Iterator[list[str]]:
        """Yield the lines of each chunk, and enforce `MAX_LINE_LENGTH`."""
        line_count = 0
        is_inside_long_line = False
        for chunk in filter(None, self._chunks):
            if self._peeked_chunks is not None:
                is_lookahead = line_count <= 2 * SAMPLE_LINE_COUNT
                self._peeked_chunks = [*self._peeked_chunks, chunk] if is_lookahead else None
            lines = io.StringIO(chunk, newline="").readlines()
            is_last_too_long = len(lines[-1]) > MAX_LINE_LENGTH + 1
            if is_inside_long_line:
                del lines[0]
            line_count += len(lines)
            yield lines[:-1] if is_last_too_long else lines
            if is_last_too_long and not self.skip_long_lines:
                raise RotationError(f"Line {line_count} exceeds the length limit of 64 KB")
            if is_last_too_long and lines:
                yield ["\n"]  # A blank line preserves the line numbers.
            is_inside_long_line = is_last_too_long and not chunk.endswith(("\n", "\r"))


def parse_number(cell: str) -> float:
    """Parse `cell`, which may have a decimal comma or a typographic minus. Raise ValueError on failure."""
    if "_" in cell:
        raise ValueError(f"Expected a number, got {cell!r}")
    if not cell.isascii():
        cell = cell.translate(_ASCII_PUNCTUATION)
    return float(cell.replace(",", "."))


def parse_number_table(rows: Sequence[Sequence[str]], width: int) -> Array:
    """Return `rows` as an array of shape (len(rows), `width`), with NaN for missing or non-numeric cells."""
    values = np.full((len(rows), width), np.nan)
    for row_values, cells in zip(values, rows, strict=True):
        for column, cell in enumerate(cells[:width]):
            with suppress(ValueError):
                row_values[column] = parse_number(cell)
    return values


def parse_numbers(cells: Sequence[str]) -> Array:
    """Return `cells` as a 1-D array, with NaN for non-numeric or infinite values."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        values = parse_number_table([cells], len(cells))[0]
    return np.where(np.isfinite(values), values, np.nan)


def count_numbers(cells: Iterable[str]) -> int:
    """Return how many of `cells` are numbers. A trailing comma is a delimiter, so "1," is not counted."""
    count = 0
    for cell in cells:
        try:
            parse_number(cell)
        except ValueError:
            continue
        count += not cell.rstrip().endswith(",")
    return count


def is_comment(cells: list[str]) -> bool:
    """Return True if `cells` is a comment row. A spreadsheet error such as #DIV/0! is not a comment."""
    return cells[0].lstrip().startswith(COMMENT_PREFIXES) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def strip_empty_cells(cells: list[str]) -> list[str]:
    """Return `cells` without the leading and trailing empty cells that spreadsheets add."""
    filled_columns = [column for column, cell in enumerate(cells) if cell.strip()]
    return cells[filled_columns[0] : filled_columns[-1] + 1] if filled_columns else []


def split_rows(lines: Iterable[str], delimiter: str, first_line_number: int = 1) -> Iterator[Row]:
    """Yield the non-blank rows of `lines`. A space as `delimiter` matches any run of whitespace."""
    if delimiter == " ":
        rows = _split_on_whitespace(lines, first_line_number)
    else:
        rows = _split_csv(lines, delimiter, first_line_number)
    return (row for row in rows if any(map(str.strip, row[1])))


def _split_on_whitespace(lines: Iterable[str], first_line_number: int) -> Iterator[Row]:
    for line_number, line in enumerate(lines, first_line_number):
        if '"' in line or "'" in line:
            yield line_number, list(map("".join, _SPACE_DELIMITED_CELL.findall(line)))
        else:
            yield line_number, line.split()


def _split_csv(lines: Iterable[str], delimiter: str, first_line_number: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line_number = first_line_number
    try:
        for cells in reader:
            yield line_number, cells
            line_number = reader.line_num + first_line_number
    except csv.Error:
        raise RotationError(
            f"Line {line_number} has a quotation mark that is misplaced or unclosed"
        ) from None


def detect_delimiter(sample_lines: Sequence[str]) -> str:
    """Return the delimiter that splits `sample_lines` into the most numeric cells.

    If no delimiter produces a number, return the one that occurs most often.
    """
    lines = [line.replace('"', "") for line in sample_lines if not line.startswith("#")]
    scores = [
        sum(count_numbers(line.split(delimiter.strip(" ") or None)) for line in lines)
        for delimiter in _DELIMITERS
    ]
    # Splitting on whitespace also splits at tabs and finds numbers inside names,
    # so only fully numeric lines count at full weight.
    numeric_line_score = sum(
        len(cells) for cells in map(str.split, lines) if count_numbers(cells) == len(cells)
    )
    scores[-1] = max(numeric_line_score, scores[-1] * 3 // 5)
    if not any(scores):
        scores = ["".join(lines).count(delimiter) for delimiter in _DELIMITERS]
    return _DELIMITERS[scores.index(max(scores))]
