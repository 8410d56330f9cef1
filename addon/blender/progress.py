"""Show the progress of a long operation on the mouse cursor."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import bpy

ProgressCallback = Callable[[float], None]
"""Receives the completed fraction, from 0 to 1."""

_is_active = False


@contextmanager
def show_cursor_progress() -> Iterator[ProgressCallback]:
    """Yield a callback that updates the cursor's progress indicator. In nested contexts it is a no-op."""
    global _is_active
    window_manager = bpy.context.window_manager
    if _is_active or window_manager is None:
        yield lambda fraction: None
        return
    window_manager.progress_begin(0, 1)
    try:
        _is_active = True
        yield window_manager.progress_update
    finally:
        _is_active = False
        window_manager.progress_end()
