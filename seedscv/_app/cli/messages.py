"""Turn exceptions and warnings into the one-line messages that the command prints.

A warning is printed as a "note": one line on standard error that starts with ``seedscv: note:``.
"""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from tqdm import tqdm

from seedscv._app.cli.segmentation_flags import keywords_to_flags

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
"""The exceptions that a user can cause and fix. Any other is a bug, and keeps its traceback."""

_current_file: ContextVar[Path | None] = ContextVar("current_file", default=None)


def one_line_message(error: BaseException) -> str:
    """Return the text of an exception on one line, without its class name or error number."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = "out of memory; use a smaller image or fewer workers"
    else:
        text = str(error) or type(error).__name__
    return " ".join(line.strip() for line in text.splitlines())


@contextmanager
def warnings_as_notes(quiet: bool) -> Iterator[None]:
    """Print each distinct warning once, as a note. With `quiet`, print none."""
    printed: set[str] = set()
    lock = threading.Lock()

    def print_note(
        message: Warning | str, category: type[Warning], *_: object, **__: object
    ) -> None:
        text = keywords_to_flags(one_line_message(Warning(message)))
        with lock:
            if quiet or text in printed:
                return
            printed.add(text)
        # Other categories are about the installation, such as a compilation, and not the file.
        path = _current_file.get() if category is UserWarning else None
        prefix = f"{path}: " if path else ""
        tqdm.write(f"seedscv: note: {prefix}{text}", file=sys.stderr)

    # The warnings of tifffile and Pillow name no file, and our readers report each real fault.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        warnings.showwarning = print_note
        yield


@contextmanager
def notes_about(path: Path) -> Iterator[None]:
    """Put `path` in front of the notes that the current thread causes within the block."""
    token = _current_file.set(path)
    try:
        yield
    finally:
        _current_file.reset(token)
