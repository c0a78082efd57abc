"""Files that appear whole or not at all."""

import atexit
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_unfinished: set[Path] = set()


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden draft to write to, which becomes `path` if the block ends without an error.

    The draft has the extension of `path`, for writers that choose their format by it. Missing
    folders are created.
    """
    target = Path(os.path.realpath(path))  # Write through a link instead of replacing it.
    _check_replaceable(target, os.fspath(path))
    draft = target.with_name(f".seedscv-{secrets.token_hex(6)}{Path(path).suffix}")
    _unfinished.add(draft)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())  # Or a power cut could leave an empty file under the name.
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        # Name the file that the user knows. A full disk is reported with no name at all.
        if error.filename is None or str(error.filename) == str(draft):
            reason = error.strerror or f"could not be written ({error})"
            raise OSError(error.errno, reason, os.fspath(path)) from error
        raise
    finally:
        _discard(draft)


@contextmanager
def draft_folder(target: Path) -> Iterator[Path]:
    """Yield a hidden folder beside `target`, which is removed at the end of the block."""
    draft = target.with_name(f".seedscv-{secrets.token_hex(6)}.partial")
    try:
        try:
            draft.mkdir(parents=True)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from error
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _check_replaceable(target: Path, name: str) -> None:
    # Renaming would replace a device or a write-protected file without complaint.
    if not target.exists():
        return
    if not target.is_file():
        raise ValueError(f"{name}: exists and is not an ordinary file; choose another name")
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is write-protected", name)


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
    _unfinished.discard(draft)


@atexit.register
def _discard_unfinished() -> None:
    # A second Ctrl-C abandons worker threads in the middle of their blocks.
    for draft in list(_unfinished):
        _discard(draft)
