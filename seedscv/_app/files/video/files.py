"""Read and write video files, with PyAV if it is installed and with OpenCV otherwise."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from seedscv._app.files.video import folder, opencv, pyav
from seedscv._app.files.video.frames import DEFAULT_FRAME_RATE, Video, VideoFrame

_OUTPUT_SUFFIXES = (".mp4", ".mov", ".mkv", ".avi")


def _has_av() -> bool:
    try:
        importlib.import_module("av")
    except ImportError:
        return False
    return True


@contextmanager
def read_video(path: Path, rate: float | None = None) -> Iterator[Video]:
    """Open a video file, or a folder of images that are shown at `rate` frames a second."""
    if path.is_dir():
        yield folder.read(path, rate or DEFAULT_FRAME_RATE)
        return
    if rate is not None:
        raise ValueError(f"{path}: has a frame rate of its own; --fps is for a folder of frames")
    path.open("rb").close()  # A missing or unreadable file gets the system's own message.
    library = pyav if _has_av() else opencv
    with library.read(path) as video:
        yield video


def write_video(path: Path, video: Video) -> int:
    """Write a video atomically, and return the number of frames that were taken from `video`."""
    suffix = path.suffix.lower()
    if suffix not in _OUTPUT_SUFFIXES:
        raise ValueError(f"{path}: a video's name must end in one of {', '.join(_OUTPUT_SUFFIXES)}")
    # AVI has no time stamps, so it needs the OpenCV writer, which converts to a constant rate.
    write = pyav.write if suffix != ".avi" and _has_av() else opencv.write
    return write(path, replace(video, frames=map(_pad_to_even_size, video.frames)))


def _pad_to_even_size(frame: VideoFrame) -> VideoFrame:
    """Repeat the last row or column of an odd side, which the codecs cannot store."""
    height, width = frame.picture.shape[:2]
    padding = [(0, height % 2), (0, width % 2), (0, 0)]
    return replace(frame, picture=np.pad(frame.picture, padding, "edge"))
