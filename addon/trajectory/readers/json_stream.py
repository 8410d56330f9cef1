"""Incremental decoding of a JSON list or JSON Lines into top-level values, for lines of any length."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ...core.diagnostics import RotationError

_MAX_DOCUMENT_SIZE = 256 * 2**20
_MAX_RECORD_SIZE = 4 * 2**20  # A larger value is treated as a document, and the whole file is read.
_DOCUMENT_TOO_LARGE = "The file is too large: the limit for JSON with all records in one object is 256 MB"

_SEPARATORS = re.compile(r"(?:[\s,\]]*(?://|#|```)[^\r\n]*)*[\s,\]]*")
_PARTIAL_TOKEN = re.compile(r'\s*("([^"\\]|\\.)*\\?\w*|[-+.\w]*)\s*')
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\r\n]*|/\*(?s:.*?)(?:\*/|\Z)')
# Numbers stay strings, so that nanosecond timestamps keep all their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def strip_comments(text: str) -> str:
    """Remove the // and /* */ comments that instant-ngp accepts from `text`. Line numbers are preserved."""
    if "//" not in text and "/*" not in text:
        return text
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)


def _count_line_breaks(text: str, start: int, end: int) -> int:
    return text.count("\n", start, end) or text.count("\r", start, end)


def _is_partial_token(text: str, offset: int) -> bool:
    """Return True if `text[offset:]` is empty or the start of a single token."""
    return len(text) - offset < _MAX_RECORD_SIZE and _PARTIAL_TOKEN.fullmatch(text, offset) is not None


class JsonValueStream:
    """An iterable of (line number, value) for each item of a JSON list or each value of JSON Lines.

    Numbers are returned as strings.

    Attributes:
        is_list_open: True while the top-level list has started but not ended.
        truncated_line_number: The line where the last value starts if the file ends inside it, or else 0.
    """

    def __init__(self, chunks: Iterator[str], file_size: int) -> None:
        """Wrap the text `chunks`. `file_size` is in bytes, or 0 if it is unknown."""
        self._chunks = chunks
        self._file_size = file_size
        self.is_list_open = False
        self.truncated_line_number = 0

    def _read_more(self, buffered_size: int) -> str:
        """Return the next text, with more than three times `buffered_size` characters if available.

        If `buffered_size` exceeds `_MAX_RECORD_SIZE`, return all the remaining text.
        """
        is_document = buffered_size > _MAX_RECORD_SIZE
        if is_document and self._file_size > _MAX_DOCUMENT_SIZE:
            raise RotationError(_DOCUMENT_TOO_LARGE)
        chunks = []
        added_size = 0
        while (is_document or added_size <= 3 * buffered_size) and (chunk := next(self._chunks, "")):
            chunks.append(chunk)
            added_size += len(chunk)
            if buffered_size + added_size > _MAX_DOCUMENT_SIZE:
                raise RotationError(_DOCUMENT_TOO_LARGE)
        return "".join(chunks)

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        text = next(self._chunks, "")
        offset = 0
        line_number = 1
        has_values = False
        has_stripped_comments = False
        # With one list on each line, the file is JSON Lines, and the first bracket belongs to a value.
        can_open_list = not re.match(r"\s*\[[^\r\n]*\]\s*[\r\n]\s*\[", text)
        while True:
            separators = _SEPARATORS.match(text, offset)
            start = separators.end() if separators else offset
            if text.find("]", offset, start) >= 0:
                self.is_list_open = False
            line_number += _count_line_breaks(text, offset, start)
            offset = start
            if can_open_list and text.startswith("[", offset):
                offset += 1
                can_open_list = False
                self.is_list_open = True
                continue
            try:
                value, end = _DECODER.raw_decode(text, offset)
            except (json.JSONDecodeError, RecursionError) as error:
                error_offset = getattr(error, "pos", offset)
                if text.startswith(("//", "/*"), error_offset) and not has_stripped_comments:
                    remainder = self._read_more(max(len(text) - offset, _MAX_RECORD_SIZE + 1))
                    text = strip_comments(text[offset:] + remainder)
                    offset = 0
                    has_stripped_comments = True
                    continue
                # The decoder reports an unterminated string at its opening quote.
                may_be_incomplete = error_offset > len(text) - 16 or text[error_offset] == '"'
                if may_be_incomplete and (added_text := self._read_more(len(text) - offset)):
                    text = text[offset:] + added_text
                    offset = 0
                    continue
                if offset == len(text):
                    return
                is_truncated = may_be_incomplete and _is_partial_token(text, error_offset)
                if is_truncated and has_values:
                    self.truncated_line_number = line_number
                    return
                error_line_number = line_number + _count_line_breaks(text, offset, error_offset)
                cause = (
                    "the file is truncated" if is_truncated else f"syntax error on line {error_line_number}"
                )
                raise RotationError(f"Invalid JSON value starting on line {line_number}: {cause}") from None
            yield line_number, value
            line_number += _count_line_breaks(text, offset, end)
            offset = end
            can_open_list = False
            has_values = True
