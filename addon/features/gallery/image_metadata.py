"""Removes text metadata, which can hold absolute paths, from encoded images without changing their pixels."""

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"eXIf")
_JPEG_TEXT_MARKERS = (0xE1, 0xED, 0xFE)  # Exif and XMP, Photoshop, comment
_JPEG_START_OF_SCAN = 0xDA


def strip_metadata(content: bytes) -> bytes:
    """Return the PNG or JPEG file `content` without text metadata. Other formats are returned unchanged."""
    parts, offset = [], 0
    if content.startswith(_PNG_SIGNATURE):
        parts, offset = [_PNG_SIGNATURE], len(_PNG_SIGNATURE)
        while offset + 12 <= len(content):
            end = offset + 12 + int.from_bytes(content[offset : offset + 4])
            if content[offset + 4 : offset + 8] not in _PNG_TEXT_CHUNKS:
                parts.append(content[offset:end])
            offset = end
    elif content.startswith(b"\xff\xd8"):
        parts, offset = [content[:2]], 2
        while offset + 4 <= len(content) and content[offset + 1] != _JPEG_START_OF_SCAN:
            end = offset + 2 + int.from_bytes(content[offset + 2 : offset + 4])
            if content[offset + 1] not in _JPEG_TEXT_MARKERS:
                parts.append(content[offset:end])
            offset = end
    return b"".join([*parts, content[offset:]])
