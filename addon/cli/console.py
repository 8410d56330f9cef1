"""Console streams of the commands: data goes to stdout, and messages and progress go to stderr."""

import ctypes
import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO

_CLEAR_LINE = "\r" + " " * 79 + "\r"


def print_message(text: str) -> None:
    """Print `text` to stderr, replacing the progress line on a terminal."""
    print(_CLEAR_LINE * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


class ProgressLine:
    """A progress line on stderr. It is displayed only on a terminal, and only after the first second."""

    def __init__(self) -> None:
        self.next_update_time = time.monotonic() + 1 if sys.stderr.isatty() else float("inf")

    def show(self, text: str) -> None:
        if time.monotonic() >= self.next_update_time:
            self.next_update_time = time.monotonic() + 0.2
            print(f"\r{text[-79:]:79}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if sys.stderr.isatty():
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)


def flush_streams() -> None:
    """Flush the stdout and stderr buffers of Python and of the C library, which Blender writes to."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextmanager
def suppress_output(descriptor: int) -> Iterator[None]:
    """Discard what Python and Blender write to `descriptor`: 1 for stdout or 2 for stderr."""
    redirect = redirect_stdout if descriptor == 1 else redirect_stderr
    flush_streams()
    saved_descriptor = os.dup(descriptor)
    with open(os.devnull, "w", encoding="utf-8") as null_device:
        os.dup2(null_device.fileno(), descriptor)
        try:
            with redirect(_open_persistent_stream(descriptor)):
                yield
        finally:
            flush_streams()
            os.dup2(saved_descriptor, descriptor)
            os.close(saved_descriptor)


def _open_persistent_stream(descriptor: int) -> TextIO:
    """Return a text stream that writes to `descriptor` and never closes it.

    The loggers of Blender's importers keep a reference to the stream, so it must remain open.
    """
    return open(descriptor, "w", encoding="utf-8", errors="replace", buffering=1, closefd=False)


def suppress_stdout_permanently() -> None:
    """Redirect file descriptor 1 to the null device for the remainder of the process."""
    flush_streams()
    with open(os.devnull, "wb") as null_device:
        os.dup2(null_device.fileno(), 1)


@contextmanager
def _translate_broken_pipe() -> Iterator[None]:
    """Raise `BrokenPipeError` in place of EINVAL, which Windows reports for a write to a closed pipe."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL and not error.filename:
            raise BrokenPipeError from None
        raise


@contextmanager
def open_stdout(bom: bool) -> Iterator[TextIO]:
    """Yield a UTF-8 stream for stdout that `suppress_output` does not affect, with a BOM if `bom` is True."""
    with _translate_broken_pipe(), ExitStack() as stack:
        stream = sys.stdout
        with suppress(OSError, AttributeError):  # An in-memory stream has no file descriptor.
            descriptor = sys.stdout.fileno()
            encoding = "utf-8-sig" if bom else "utf-8"
            flush_streams()
            stream = stack.enter_context(
                open(os.dup(descriptor), "w", encoding=encoding, errors="replace", newline="")
            )
        yield stream


def exit_if_bpy_loaded(status: int) -> None:
    """Exit with `status`, skipping interpreter shutdown, if `bpy` is loaded as a Python package.

    After Blender has evaluated a Python driver or run the glTF exporter, a normal interpreter shutdown
    crashes with bpy 4.2 and can hang with bpy 4.5.
    """
    bpy = sys.modules.get("bpy")
    if bpy and not bpy.app.binary_path:
        flush_streams()
        with suppress(OSError):
            os.rmdir(bpy.app.tempdir)
        os._exit(status)
