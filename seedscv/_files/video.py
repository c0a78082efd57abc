"""Video files, through OpenCV's FFmpeg."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._core.cv import load_cv2
from seedscv._files.atomic import atomic_write
from seedscv_reference.arrays import Bytes

_CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG"}
_USUAL_RATE = 25.0
_COMPLETE = 0.9
"""Headers only estimate a length, so a video counts as cut short below this share of it."""


@dataclass(frozen=True)
class Video:
    """BGR frames, their rate in Hz, and their number if the file tells it."""

    frames: Iterator[Bytes]
    rate: float
    length: int | None


def _open(path: Path) -> Any:
    # We name the cause ourselves; FFmpeg and OpenCV would add lines of their own.
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    cv2 = load_cv2()
    if logging := getattr(cv2.utils, "logging", None):
        logging.setLogLevel(logging.LOG_LEVEL_SILENT)
    return cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)  # absolute: never taken for a URL


def _frames(capture: Any, path: Path, rate: float, length: int | None) -> Iterator[Bytes]:
    count, reached = 0, 0.0
    while (frame := capture.read()[1]) is not None:
        count, reached = count + 1, capture.get(load_cv2().CAP_PROP_POS_MSEC) / 1000
        yield frame
    if not count:
        raise ValueError(f"{path}: has no frames that can be decoded")
    # By time as well as by count, as a variable frame rate makes the header's count too high.
    if length and max(count, reached * rate + 1) < _COMPLETE * length:
        raise ValueError(f"{path}: is truncated or damaged: it ends at frame {count} of {length}")


@contextmanager
def read_video(path: Path) -> Iterator[Video]:
    """Open a video file."""
    path.open("rb").close()  # the system's own message for a missing or unreadable file
    cv2, capture = load_cv2(), _open(path)
    try:
        if not capture.isOpened():
            raise ValueError(f"{path}: is not a video that OpenCV can read, or is damaged")
        rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        rate = rate if 0 < rate < math.inf else _USUAL_RATE
        length = int(count) if 0 < count < 2**31 else None
        yield Video(_frames(capture, path, rate, length), rate, length)
    finally:
        capture.release()


def write_video(path: Path, frames: Iterator[Bytes], rate: float) -> int:
    """Write BGR frames, whole or not at all, and return their number."""
    cv2, codec = load_cv2(), _CODECS.get(path.suffix.lower())
    if codec is None:
        raise ValueError(f"{path}: a video's name must end in one of {', '.join(_CODECS)}")
    with atomic_write(path) as draft:
        first = next(frames)
        # Codecs need even sides, and OpenCV would drop the odd row or column.
        height, width = (side + side % 2 for side in first.shape[:2])
        code = cv2.VideoWriter.fourcc(*codec)
        writer = cv2.VideoWriter(str(draft), cv2.CAP_FFMPEG, code, rate, (width, height))
        if not writer.isOpened():
            raise ValueError(f"{path}: OpenCV cannot encode {width}×{height} as {codec}; try .avi")
        count = 0
        try:
            for frame in chain([first], frames):
                odd = (0, frame.shape[0] % 2), (0, frame.shape[1] % 2), (0, 0)
                writer.write(np.pad(frame, odd, "edge"))
                count += 1
        finally:
            writer.release()
        # The writer reports no errors, so a full disk shows only on reading back.
        written = _open(draft)
        stored = written.get(cv2.CAP_PROP_FRAME_COUNT)
        written.release()
        if stored < count - 1:
            raise OSError(f"only {max(stored, 0):.0f} of {count} frames reached the disk")
    return count
