"""The library's warnings as plain notes, each shown once."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from tqdm import tqdm

from seedscv._app.cli.messages import describe
from seedscv._app.cli.options import in_flags

_subject: ContextVar[Path | None] = ContextVar("subject", default=None)


@contextmanager
def warnings_as_notes(quiet: bool) -> Iterator[None]:
    """Print each distinct warning as one line, or with `quiet` not at all."""
    shown: set[str] = set()
    lock = threading.Lock()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text = in_flags(describe(Warning(message)))
        with lock:
            if quiet or text in shown:
                return
            shown.add(text)
        # The subclasses are about the installation, such as a compilation, and not the image.
        subject = _subject.get() if category is UserWarning else None
        tqdm.write(f"seedscv: note: {f'{subject}: ' if subject else ''}{text}", file=sys.stderr)

    # The decoders' own remarks name no file, and each real fault gets a message of ours.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        warnings.showwarning = show
        yield


@contextmanager
def notes_about(path: Path) -> Iterator[None]:
    """Name this file in the notes that this thread causes."""
    token = _subject.set(path)
    try:
        yield
    finally:
        _subject.reset(token)
