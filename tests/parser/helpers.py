"""Helpers that several parser test modules share."""

from rotation_inspector import RotationError, parse_rotation


def get_parser_messages(text):
    """Return the error message for `text`, or else its warnings joined with spaces."""
    try:
        return " ".join(parse_rotation(text).notes)
    except RotationError as error:
        return str(error)
