"""Atomic file writes: an output replaces the earlier file only once it is known to be complete.

Every output is first written to a hidden temporary file in the same folder. That file is then
flushed to the disk and renamed over the target. A failure leaves the target as it was.

Several libraries ignore the failure of their last write, so "no exception" does not prove that a
temporary file is complete. There are two ways to know:

- `atomic_stream` gives the library a Python file that remembers every failed write. Prefer this.
- `atomic_write` gives it the temporary path. If compiled code writes to that path, the caller must
  read the file back inside the block, and raise an OSError if anything is missing.
"""

import atexit
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_open_temporary_files: set[Path] = set()


@contextmanager
def atomic_stream(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a seekable binary file that replaces `path` if every write to it succeeds."""
    with atomic_write(path) as temporary, checked_stream(temporary) as stream:
        yield stream


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield the path of an empty temporary file, which replaces `path` if the block succeeds.

    The file has the extension of `path`, for writers that choose their format by it. Missing
    folders are created.
    """
    target = Path(os.path.realpath(path))  # Write through a link instead of replacing it.
    _check_replaceable(target, os.fspath(path))
    temporary = _temporary_path_beside(target, Path(path).suffix)
    _open_temporary_files.add(temporary)
    try:
        with _errors_naming(path, temporary):
            target.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch(exist_ok=False)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())  # Otherwise a power cut could leave an empty target.
            with suppress(OSError):
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
    finally:
        _remove_temporary_file(temporary)


@contextmanager
def checked_stream(temporary: Path) -> Iterator[BinaryIO]:
    """Open a file for writing. When the block ends, all its bytes are on the disk, or this raises.

    An output of several files completes each temporary file with this before any is renamed.
    """
    file = _FailureRecordingFile(temporary, "w")
    with io.BufferedWriter(file) as stream:
        try:
            yield stream
            stream.flush()
        except Exception:
            if file.failure is None:
                raise
        # The library may have ignored this error, or replaced it by a vaguer one.
        if file.failure is not None:
            raise file.failure
        file.sync()


class _FailureRecordingFile(io.FileIO):
    """An unbuffered file that keeps the error of a failed write."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise

    def fileno(self) -> int:
        # Given a descriptor, Pillow and numpy write to it directly, and miss a partial write.
        raise io.UnsupportedOperation("fileno")

    def sync(self) -> None:
        """Wait until the bytes are on the disk. Network drives may report a failure only now."""
        os.fsync(super().fileno())


@contextmanager
def draft_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden working folder beside the output `path`, and remove it after the block."""
    temporary = _temporary_path_beside(Path(os.path.realpath(path)), ".partial")
    try:
        with _errors_naming(path, temporary):
            temporary.mkdir(parents=True)
            yield temporary
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _temporary_path_beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".seedscv-{secrets.token_hex(6)}{suffix}")


@contextmanager
def _errors_naming(path: str | os.PathLike[str], temporary: Path) -> Iterator[None]:
    """Make an OSError name the user's output if it names the temporary file, or no file at all."""
    try:
        yield
    except OSError as error:
        # An error names no file if the disk is full, for example.
        if error.filename is None or str(error.filename).startswith(str(temporary)):
            reason = error.strerror or f"could not be written ({error})"
            raise OSError(error.errno, reason, os.fspath(path)) from error
        raise


def _check_replaceable(target: Path, name: str) -> None:
    """Refuse a device or a write-protected file, which a rename would replace without an error."""
    if not target.exists():
        return
    if not target.is_file():
        raise ValueError(f"{name}: exists and is not an ordinary file; choose another name")
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is write-protected", name)


def _remove_temporary_file(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()
    _open_temporary_files.discard(temporary)


@atexit.register
def _remove_open_temporary_files() -> None:
    """Clean up after worker threads, which a second Ctrl-C abandons in the middle of a write."""
    for temporary in list(_open_temporary_files):
        _remove_temporary_file(temporary)
