"""The types for a video and its frames, and the checks that all video readers share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

DEFAULT_FRAME_RATE = 25.0
"""Frames a second, for a folder of images or a file that states no rate."""
MAX_FRAME_PIXELS = 8192 * 8192
"""About twice an 8K frame. Without a limit, a file of a few bytes could demand gigabytes."""
_MIN_FRACTION_OF_FRAMES = 0.9
"""A video is refused as truncated if it has less than this share of the frames that its header
states. A higher share would refuse whole files, because headers only estimate the length."""
_MAX_PAUSE_SECONDS = 3600
"""A longer time between two frames counts as a jump of the clock. MPEG-4 cannot store more."""


@dataclass(frozen=True)
class VideoFrame:
    """One picture of a video, and when it is shown."""

    picture: NDArray[np.uint8]
    """An (H, W, 3) array in BGR order."""
    time: float
    """Seconds since the first frame."""
    duration: float
    """Seconds for which it is shown, unless the next frame's time says otherwise."""


@dataclass(frozen=True)
class Video:
    """A stream of frames, which are decoded as they are consumed."""

    frames: Iterator[VideoFrame]
    rate: float
    """The nominal number of frames a second. Single frames may deviate from it."""
    length: int | None
    """The number of frames, if the file states it."""
    remarks: list[str]
    """Warnings for the user. Readers and writers append to this list as they go."""


class FrameClock:
    """Turns a file's time stamps, which may be missing or jump, into times that rise from 0."""

    def __init__(self, rate: float) -> None:
        self._frame_interval = 1 / rate
        self._first_stamp: float | None = None
        self._previous_time = -self._frame_interval

    def next_time(self, stamp: float | None) -> float:
        """Return the time of the next frame, given its time stamp in seconds.

        A frame whose stamp is missing, goes backwards or jumps follows at the nominal rate.
        """
        time = self._previous_time + self._frame_interval
        if stamp is not None:
            if (
                self._first_stamp is None
                or stamp - self._first_stamp - self._previous_time >= _MAX_PAUSE_SECONDS
            ):
                self._first_stamp = stamp - time
            if stamp - self._first_stamp > self._previous_time:
                time = stamp - self._first_stamp
        self._previous_time = time
        return time


def checked_display_size(
    path: Path, width: int, height: int, pixel_aspect: float = 1
) -> tuple[int, int]:
    """Return a frame's (width, height) in square pixels, and refuse a frame that is too large."""
    display_width = max(round(width * pixel_aspect), 1) if pixel_aspect > 0 else width
    check_frame_size(path, max(width, display_width), height)
    return display_width, height


def check_frame_size(path: Path, width: int, height: int) -> None:
    """Refuse a frame that has more than MAX_FRAME_PIXELS pixels."""
    if width * height > MAX_FRAME_PIXELS:
        raise ValueError(
            f"{path}: too large: its frames of {width}×{height} are over the limit of "
            f"{MAX_FRAME_PIXELS:,} pixels; scale it down"
        )


def check_frame_count(path: Path, decoded: int, stated: int, advice: str = "") -> list[str]:
    """Refuse a video that lacks many of its stated frames. Return a remark if it lacks a few.

    One missing frame is ignored, because headers round. `advice` is appended to the error.
    """
    if not decoded:
        raise ValueError(
            f"{path}: has no frames, of up to {MAX_FRAME_PIXELS:,} pixels, that can be decoded"
        )
    if decoded >= stated - 1:
        return []
    if decoded < _MIN_FRACTION_OF_FRAMES * stated:
        raise ValueError(
            f"{path}: is truncated or damaged: it has {decoded} frames of a stated {stated}{advice}"
        )
    return [f"{path}: read {decoded} frames of a stated {stated}"]
