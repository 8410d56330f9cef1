"""Atomic replacement of one or more output files.

Each file is written to a hidden staging directory next to its destination, and moved into place when all
files are complete. Inputs, models and read-only files are rejected when the output is opened.
"""

import filecmp
import io
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from ..core.diagnostics import RotationError
from .checksum import has_valid_checksum
from .file_types import check_overwrite, is_complete_file

_DESCRIPTOR_DIRECTORIES = (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
_STDIN_DESCRIPTOR = 0
_BUFFER_SIZE = 1 << 16

_FileId = tuple[int, int] | str
"""The (device, inode) of an existing file, or the resolved path of a new file."""


class OverwritesInputError(RotationError):
    """An output path refers to an input file."""

    def __init__(self, name: str) -> None:
        super().__init__(f"Cannot write {name}: the file is an input, and would be overwritten")


class _WriteError(OSError):
    """A failed write. It is not a `RotationError`, which callers would handle as an error in their input."""


@contextmanager
def _attribute_errors_to(path: Path) -> Iterator[None]:
    """Convert an OSError, except a broken pipe, to a `_WriteError` whose filename is `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _WriteError(error.errno, error.strerror, str(path)) from None


class _OutputFile(io.FileIO):
    """A raw file whose write errors name `destination` instead of the staging path."""

    destination: Path

    def write(self, data: Any) -> int:
        with _attribute_errors_to(self.destination):
            return super().write(data)


class _StagedFile(NamedTuple):
    """The requested path, the resolved path and the staging path of one output file."""

    requested_path: Path  # As specified by the user.
    resolved_path: Path  # With symbolic links resolved.
    staging_path: Path


class OutputSet:
    """The output files of one `write_all_atomically` block."""

    def __init__(self, inputs: Iterable[Path], cleanup: ExitStack) -> None:
        self._input_ids = {*map(_get_file_id, inputs), _get_file_id(_STDIN_DESCRIPTOR)}
        self._output_names: dict[_FileId, str] = {}  # For error messages.
        self._cleanup = cleanup
        self._streams: list[TextIO] = []
        self._staged_files: list[_StagedFile] = []
        self._reserved_files: list[_StagedFile] = []  # The staged files that Blender writes.
        self._generated_paths: set[Path] = set()  # The paths that the user did not specify.
        self._staging_prefix = f".partial-{secrets.token_hex(6)}"

    def register_path(self, file: Path | int, name: str) -> None:
        """Register the path or descriptor `file` as an output. `name` identifies it in error messages.

        Raises:
            RotationError: If `file` refers to an input or to another output.
        """
        file_id = _get_file_id(file)
        if file_id is None:
            return
        if file_id in self._input_ids:
            raise OverwritesInputError(name)
        if file_id in self._output_names:
            raise RotationError(
                f"Cannot write {name}: the output {self._output_names[file_id]} is the same file"
            )
        self._output_names[file_id] = name

    def add_inputs(self, inputs: Iterable[Path]) -> None:
        """Register additional `inputs`. Raise OverwritesInputError if one is already an output."""
        for file_id in filter(None, map(_get_file_id, inputs)):
            self._input_ids.add(file_id)
            if file_id in self._output_names:
                raise OverwritesInputError(self._output_names[file_id])

    def make_directory(self, directory: Path) -> None:
        """Create `directory` and its parents. If the block fails, the new directories are removed."""
        for path in reversed((directory, *directory.parents)):
            with _attribute_errors_to(directory):
                if not path.exists():
                    path.mkdir()
                    self._cleanup.callback(_remove_if_empty, path)
                elif not path.is_dir():
                    raise RotationError(f"Cannot write in {directory}: {path} is a file, not a directory")

    def open(self, path: Path, bom: bool = False, is_user_specified: bool = True) -> TextIO:
        """Return a UTF-8 text stream for `path`, which is closed at the end of the block.

        Args:
            path: The destination. A pipe or device is written directly, without staging.
            bom: Write a byte order mark.
            is_user_specified: False if `path` was generated. An existing file is then
                replaced only if no data is lost.
        """
        if not is_user_specified:
            self._generated_paths.add(path)
        with _attribute_errors_to(path):
            self._validate_destination(path, is_text=True)
            is_device = path.exists() and (not path.is_file() or path.parent in _DESCRIPTOR_DIRECTORIES)
            file = (
                _OutputFile(path, "a") if is_device else _OutputFile(self._stage_file(path).staging_path, "x")
            )
        file.destination = path
        encoding = "utf-8-sig" if bom else "utf-8"
        stream = io.TextIOWrapper(
            io.BufferedWriter(file, _BUFFER_SIZE), encoding, errors="replace", newline=""
        )
        self._streams.append(stream)
        self._cleanup.callback(_close_quietly, stream)
        return stream

    def reserve_path(self, path: Path) -> Path:
        """Return the staging path to which Blender must write the .blend or .png file `path`.

        Blender does not always report a full disk, so the file is checked for truncation before the commit.
        """
        with _attribute_errors_to(path):
            self._validate_destination(path, is_text=False)
            if path.exists() and not path.is_file():
                raise RotationError(f"Cannot write {path}: expected a regular file, got a pipe or a device")
            staged_file = self._stage_file(path)
        self._reserved_files.append(staged_file)
        return staged_file.staging_path

    def _validate_destination(self, path: Path, *, is_text: bool) -> None:
        self.register_path(path, str(path))
        if path.is_dir():
            raise RotationError(f"Cannot write {path}: the path is a directory")
        if reason := check_overwrite(path, is_text=is_text):
            raise RotationError(f"Cannot write {path}: {reason}. Choose another name")
        if path.is_file() and _is_read_only(path):
            raise RotationError(f"Cannot write {path}: the file is read-only")

    def _stage_file(self, path: Path) -> _StagedFile:
        """Create a staging directory for `path`, on the file system of its destination."""
        resolved_path = Path(os.path.realpath(path))
        if not resolved_path.parent.is_dir():
            raise RotationError(f"Cannot write {path}: the parent directory does not exist")
        # On Windows, a file from tempfile.mkdtemp would keep its private permissions after the move.
        staging_directory = resolved_path.parent / f"{self._staging_prefix}-{len(self._staged_files)}"
        self._cleanup.callback(shutil.rmtree, staging_directory, ignore_errors=True)
        staging_directory.mkdir()
        staged_file = _StagedFile(path, resolved_path, staging_directory / path.name)
        self._staged_files.append(staged_file)
        return staged_file

    def _validate_staged_files(self) -> None:
        for requested_path, _, staging_path in self._reserved_files:
            if not is_complete_file(staging_path):
                raise RotationError(
                    f"Cannot write {requested_path}: the output is truncated. The disk may be full"
                )
        for requested_path, resolved_path, staging_path in self._staged_files:
            with _attribute_errors_to(requested_path):
                if requested_path in self._generated_paths and not _is_replaceable(
                    resolved_path, staging_path
                ):
                    raise RotationError(
                        f"Cannot write {requested_path}: the file exists, was not named as the output, "
                        "and is not an unmodified file of Rotation Inspector. "
                        "Delete it, or choose another directory"
                    )

    def _commit_files(self) -> None:
        """Close the streams, and move all staged files to their destinations. Roll back on any error."""
        for stream in self._streams:
            stream.close()
        self._validate_staged_files()
        with ExitStack() as rollback:
            for requested_path, resolved_path, staging_path in self._staged_files:
                with _attribute_errors_to(requested_path):
                    if resolved_path.exists():
                        shutil.copymode(resolved_path, staging_path)
                    if len(self._staged_files) > 1:  # For a single file, os.replace is already atomic.
                        _back_up_file(resolved_path, staging_path, rollback)
                    os.replace(staging_path, resolved_path)
            rollback.pop_all()


def _get_file_id(file: Path | int) -> _FileId | None:
    """Return a key that is equal for all paths and descriptors of `file`, or None for a pipe or device."""
    try:
        status = os.stat(file)
    except OSError:
        return None if isinstance(file, int) else os.path.normcase(os.path.realpath(file))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _is_read_only(path: Path) -> bool:
    # Also check the mode bits, because os.access always grants write access to root.
    return not (path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK))


def _is_replaceable(path: Path, replacement: Path) -> bool:
    """Return True if `path` is absent, empty, unmodified output of this add-on, or equal to `replacement`."""
    if not (path.is_file() and path.stat().st_size):
        return True
    return has_valid_checksum(path) or filecmp.cmp(path, replacement, shallow=False)


def _back_up_file(path: Path, staging_path: Path, rollback: ExitStack) -> None:
    """Move `path` to the directory of `staging_path`, and register its restoration with `rollback`."""
    if not path.exists():
        rollback.callback(path.unlink, missing_ok=True)
        return
    backup_path = staging_path.with_name("backup" if staging_path.name != "backup" else "backup-2")
    rollback.callback(lambda: os.replace(backup_path, path) if backup_path.exists() else None)
    os.replace(path, backup_path)


def _close_quietly(stream: TextIO) -> None:
    with suppress(OSError):
        stream.close()


def _remove_if_empty(directory: Path) -> None:
    with suppress(OSError):
        directory.rmdir()


@contextmanager
def write_all_atomically(inputs: Iterable[Path] = ()) -> Iterator[OutputSet]:
    """Yield an `OutputSet` whose files are all committed if the block succeeds, and otherwise discarded.

    Raises:
        RotationError: If a write fails, or an output is one of `inputs` or the file on standard input.
    """
    try:
        with ExitStack() as cleanup:
            outputs = OutputSet(inputs, cleanup)
            yield outputs
            outputs._commit_files()
    except _WriteError as error:
        raise RotationError(f"Cannot write {error.filename}: {error.strerror}") from None


@contextmanager
def write_atomically(
    path: Path, bom: bool = False, inputs: Iterable[Path] = (), is_user_specified: bool = True
) -> Iterator[TextIO]:
    """Yield a text stream for the single file `path`. See `write_all_atomically` and `OutputSet.open`."""
    with write_all_atomically(inputs) as outputs:
        yield outputs.open(path, bom, is_user_specified)
