"""Video files: through PyAV if it is installed, and otherwise through OpenCV's FFmpeg."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from seedscv._app.files.video import folder, opencv, pyav
from seedscv._app.files.video.frames import USUAL_RATE, Frame, Video
from seedscv._core.atomic_files import atomic_write

_SUFFIXES = (".mp4", ".mov", ".mkv", ".avi")


def _has_av() -> bool:
    try:
        importlib.import_module("av")
    except ImportError:
        return False
    return True


@contextmanager
def read_video(path: Path, rate: float | None = None) -> Iterator[Video]:
    """Open a video file, or a folder of frames that follow each other at this rate."""
    if path.is_dir():
        yield folder.read(path, rate or USUAL_RATE)
        return
    if rate is not None:
        raise ValueError(f"{path}: has a frame rate of its own; --fps is for a folder of frames")
    path.open("rb").close()  # the system's own message for a missing or unreadable file
    with (pyav if _has_av() else opencv).read(path) as video:
        yield video


def _with_even_sides(frame: Frame) -> Frame:
    # Codecs need them, and OpenCV would drop the odd row or column.
    odd = [(0, side % 2) for side in frame.picture.shape[:2]]
    return replace(frame, picture=np.pad(frame.picture, [*odd, (0, 0)], "edge"))


def write_video(path: Path, video: Video) -> int:
    """Write a video, whole or not at all, and return the number of frames that it gave."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(f"{path}: a video's name must end in one of {', '.join(_SUFFIXES)}")
    # AVI has no times of its own for its frames.
    write = pyav.write if suffix != ".avi" and _has_av() else opencv.write
    with atomic_write(path) as draft:
        return write(draft, path, replace(video, frames=map(_with_even_sides, video.frames)))
