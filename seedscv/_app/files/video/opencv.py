"""Read and write video files with OpenCV's FFmpeg backend.

OpenCV does not see a file's sound, and writes only at a constant frame rate. To keep the timing
of a variable-rate video, frames are repeated or dropped.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from seedscv._app.files.video import containers
from seedscv._app.files.video.frames import (
    DEFAULT_FRAME_RATE,
    FrameClock,
    Video,
    VideoFrame,
    check_frame_count,
    checked_display_size,
)
from seedscv._core.atomic_files import atomic_write
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.libraries.installation import extra_command

_MAX_DRIFT_FRAMES = 1.5
"""How early or late a frame may be shown. Less would repeat or drop frames for mere jitter."""
_MAX_STATED_FRAMES = 2**31
"""For a file that states no length, OpenCV reports a meaningless count beyond this."""
_FFMPEG_QUIET = "-8"


@contextmanager
def read(path: Path) -> Iterator[Video]:
    """Open a video file."""
    cv2 = _load_quiet_cv2()
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)  # never taken for a URL
    try:
        if not capture.isOpened():
            raise ValueError(f"{path}: is not a video that OpenCV can read, or is damaged")
        stated_rate = capture.get(cv2.CAP_PROP_FPS)
        rate = stated_rate if 0 < stated_rate < math.inf else DEFAULT_FRAME_RATE
        stated_count = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        length = int(stated_count) if 0 < stated_count < _MAX_STATED_FRAMES else None
        size = _display_size(capture, path)
        remarks: list[str] = []
        frames = _decode_frames(capture, path, rate, length, size, remarks)
        yield Video(frames, rate, length, remarks)
    finally:
        capture.release()


def _load_quiet_cv2() -> Any:
    """Import OpenCV with its log and FFmpeg's switched off. Our own errors name the cause."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    cv2 = load_cv2()
    if logging := getattr(cv2.utils, "logging", None):
        logging.setLogLevel(logging.LOG_LEVEL_SILENT)
    return cv2


def _display_size(capture: Any, path: Path) -> tuple[int, int]:
    """Return the (width, height) of the frames in square pixels, after OpenCV has rotated them."""
    cv2 = load_cv2()
    width = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH))
    height = int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    aspect = capture.get(cv2.CAP_PROP_SAR_NUM) / (capture.get(cv2.CAP_PROP_SAR_DEN) or math.inf)
    rotates = capture.get(cv2.CAP_PROP_ORIENTATION_AUTO)
    if rotates and capture.get(cv2.CAP_PROP_ORIENTATION_META) % 180:
        # The pixel aspect ratio refers to the frame before its quarter turn.
        return checked_display_size(path, height, width, aspect)[::-1]
    return checked_display_size(path, width, height, aspect)


def _decode_frames(
    capture: Any,
    path: Path,
    rate: float,
    stated_count: int | None,
    size: tuple[int, int],
    remarks: list[str],
) -> Iterator[VideoFrame]:
    """Yield every frame at `size`, and check at the end that the file was not truncated."""
    cv2 = load_cv2()
    clock = FrameClock(rate)
    count = 0
    time = 0.0
    while (picture := capture.read()[1]) is not None:
        if picture.shape[1::-1] != size:
            picture = cv2.resize(picture, size)
        count += 1
        time = clock.next_time(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
        yield VideoFrame(picture, time, 1 / rate)
    # The stated count may be the duration times the rate, which counts pauses as frames.
    frames_in_pauses = max(round(time * rate) + 1 - count, 0)
    advice = f". If its audio is merely longer than its video, read it with {_video_extra()}"
    remarks += check_frame_count(path, count, (stated_count or 0) - frames_in_pauses, advice)


def _video_extra() -> str:
    return f"the 'video' extra ({extra_command('video')})"


def write(path: Path, video: Video) -> int:
    """Write a video atomically, and return the number of frames that were taken from `video`."""
    cv2 = _load_quiet_cv2()
    codec = "MJPG" if path.suffix.lower() == ".avi" else "mp4v"
    fourcc = cv2.VideoWriter.fourcc(*codec)
    with atomic_write(path) as draft:
        first = next(video.frames)
        height, width = first.picture.shape[:2]
        writer = cv2.VideoWriter(str(draft), cv2.CAP_FFMPEG, fourcc, video.rate, (width, height))
        if not writer.isOpened():
            raise ValueError(f"{path}: OpenCV cannot encode {width}×{height} as {codec}; try .avi")
        try:
            counts = _write_at_constant_rate(writer, chain([first], video.frames), video.rate)
        finally:
            writer.release()
        _check_complete(draft, counts.written)
    if counts.dropped:
        can_install = "" if path.suffix.lower() == ".avi" else f" with {_video_extra()}"
        video.remarks.append(
            f"{path}: {counts.dropped} frames came too fast for its constant rate and were left "
            f"out. To keep them all, write .mp4, .mov or .mkv{can_install}"
        )
    return counts.received


@dataclass
class _FrameCounts:
    received: int = 0
    dropped: int = 0
    written: int = 0
    """This includes the repeats."""


def _write_at_constant_rate(writer: Any, frames: Iterator[VideoFrame], rate: float) -> _FrameCounts:
    """Write the frames, and repeat or drop some so that each is shown near its own time."""
    counts = _FrameCounts()

    def write_copies(frame: VideoFrame, copies: int) -> None:
        for _ in range(copies):
            writer.write(frame.picture)
            counts.written += 1

    previous = None
    for frame in frames:
        counts.received += 1
        frames_until_due = frame.time * rate - counts.written
        if previous is not None and frames_until_due > _MAX_DRIFT_FRAMES:
            write_copies(previous, round(frames_until_due))
        if frames_until_due < -_MAX_DRIFT_FRAMES:
            counts.dropped += 1
        else:
            write_copies(frame, 1)
        previous = frame
    if previous is not None:
        write_copies(previous, round((previous.time + previous.duration) * rate) - counts.written)
    return counts


def _check_complete(draft: Path, frames_written: int) -> None:
    """Check `draft`, the temporary file that was just written, before it replaces the output.

    OpenCV's writer reports no errors, not even a full disk.
    """
    cv2 = load_cv2()
    capture = cv2.VideoCapture(str(draft), cv2.CAP_FFMPEG)
    frames_stored = capture.get(cv2.CAP_PROP_FRAME_COUNT)
    capture.release()
    if frames_stored < frames_written - 1 or not containers.is_complete(draft):
        raise OSError("only a part of the video reached the disk, which may be full")
