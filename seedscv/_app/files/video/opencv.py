"""Video files through OpenCV, which sees no sound and writes only at a constant rate."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from seedscv._app.files.video.frames import USUAL_RATE, Clock, Frame, Video, shortfall, shown_size
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.libraries.installation import extra_command

_SLACK = 1.5
"""How many frames early or late a picture may be before one is left out or repeated."""


def _extra() -> str:
    return f"the 'video' extra ({extra_command('video')})"


def _quiet_cv2() -> Any:
    # We name the cause ourselves; FFmpeg and OpenCV would add lines of their own.
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    cv2 = load_cv2()
    if logging := getattr(cv2.utils, "logging", None):
        logging.setLogLevel(logging.LOG_LEVEL_SILENT)
    return cv2


def _open(path: Path) -> Any:
    cv2 = _quiet_cv2()
    return cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)  # absolute: never taken for a URL


def _size(capture: Any, path: Path) -> tuple[int, int]:
    """Of the frames as they are shown. OpenCV turns them, but leaves oblong pixels as they are."""
    cv2 = load_cv2()
    sides = [int(capture.get(key)) for key in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)]
    aspect = capture.get(cv2.CAP_PROP_SAR_NUM) / (capture.get(cv2.CAP_PROP_SAR_DEN) or math.inf)
    if (
        capture.get(cv2.CAP_PROP_ORIENTATION_AUTO)
        and capture.get(cv2.CAP_PROP_ORIENTATION_META) % 180
    ):
        return shown_size(path, sides[1], sides[0], aspect)[::-1]
    return shown_size(path, sides[0], sides[1], aspect)


def _frames(
    capture: Any,
    path: Path,
    rate: float,
    length: int | None,
    size: tuple[int, int],
    remarks: list[str],
) -> Iterator[Frame]:
    clock, count, time = Clock(rate), 0, 0.0
    while (picture := capture.read()[1]) is not None:
        picture = picture if picture.shape[1::-1] == size else load_cv2().resize(picture, size)
        count, time = count + 1, clock.time_of(capture.get(load_cv2().CAP_PROP_POS_MSEC) / 1000)
        yield Frame(picture, time, 1 / rate)
    # The header's count may be a duration times the rate, and so include pauses.
    paused = max(round(time * rate) + 1 - count, 0)
    advice = f". If it is only that its sound outlasts its picture, it can be read with {_extra()}"
    remarks += shortfall(path, count, (length or 0) - paused, advice)


@contextmanager
def read(path: Path) -> Iterator[Video]:
    """Open a video file."""
    cv2, capture = load_cv2(), _open(path)
    try:
        if not capture.isOpened():
            raise ValueError(f"{path}: is not a video that OpenCV can read, or is damaged")
        rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        rate = rate if 0 < rate < math.inf else USUAL_RATE
        length = int(count) if 0 < count < 2**31 else None
        remarks: list[str] = []
        yield Video(
            _frames(capture, path, rate, length, _size(capture, path), remarks),
            rate,
            length,
            remarks,
        )
    finally:
        capture.release()


def _write_on_time(writer: Any, frames: Iterator[Frame], rate: float) -> tuple[int, int, int]:
    """Repeat or leave out frames to keep their times. Counts those given, left out and written."""
    given = left_out = written = 0
    last = None
    for frame in frames:
        given, late = given + 1, frame.time * rate - written
        if last is not None and late > _SLACK:
            for _ in range(round(late)):
                writer.write(last.picture)
            written += round(late)
        if late < -_SLACK:
            left_out += 1
        else:
            writer.write(frame.picture)
            written += 1
        last = frame
    if last is not None:
        for _ in range(round((last.time + last.duration) * rate) - written):
            writer.write(last.picture)
            written += 1
    return given, left_out, written


def write(draft: Path, path: Path, video: Video) -> int:
    """Write the draft of the file `path`, and return the number of frames that the video gave."""
    cv2, codec = _quiet_cv2(), "MJPG" if path.suffix.lower() == ".avi" else "mp4v"
    first = next(video.frames)
    height, width = first.picture.shape[:2]
    code = cv2.VideoWriter.fourcc(*codec)
    writer = cv2.VideoWriter(str(draft), cv2.CAP_FFMPEG, code, video.rate, (width, height))
    if not writer.isOpened():
        raise ValueError(f"{path}: OpenCV cannot encode {width}×{height} as {codec}; try .avi")
    try:
        given, left_out, written = _write_on_time(writer, chain([first], video.frames), video.rate)
    finally:
        writer.release()
    # The writer reports no errors, so a full disk shows only on reading back.
    capture = _open(draft)
    stored = capture.get(cv2.CAP_PROP_FRAME_COUNT)
    capture.release()
    if stored < written - 1:
        raise OSError(f"only {max(stored, 0):.0f} of {written} frames reached the disk")
    if left_out:
        video.remarks.append(
            f"{path}: {left_out} frames came too fast for its constant rate and were left out. "
            f"To keep all, write .mp4, .mov or .mkv with {_extra()}"
        )
    return given
