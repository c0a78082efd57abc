"""Frames with their times, whichever library reads or writes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

USUAL_RATE = 25.0
MOST_PIXELS = 8192 * 8192
"""The limit on a frame: twice 8K. A few bytes can declare one that would take gigabytes."""
_COMPLETE = 0.9
"""Headers only estimate a length, so a video counts as cut short below this share of it."""
_LONGEST_PAUSE = 3600
"""Seconds between two frames beyond which the clock is taken to have jumped. MPEG-4 has no more."""


@dataclass(frozen=True)
class Frame:
    """A BGR picture, shown from `time` after the first, and for `duration` if it is the last."""

    picture: NDArray[np.uint8]
    time: float
    duration: float


@dataclass(frozen=True)
class Video:
    """Frames, their usual rate in Hz, and their number if the file tells it.

    `remarks` fills with what the user should know, as the frames are read and written.
    """

    frames: Iterator[Frame]
    rate: float
    length: int | None
    remarks: list[str]


class Clock:
    """Turns a file's time stamps, which may be missing or jump, into times that rise from 0."""

    def __init__(self, rate: float) -> None:
        self._step = 1 / rate
        self._origin: float | None = None
        self._time = -self._step

    def time_of(self, stamp: float | None) -> float:
        """The time of the next frame."""
        expected = self._time + self._step
        if stamp is not None:
            if self._origin is None or stamp - self._origin - self._time >= _LONGEST_PAUSE:
                self._origin = stamp - expected
            if stamp - self._origin > self._time:
                expected = stamp - self._origin
        self._time = expected
        return expected


def shown_size(path: Path, width: int, height: int, aspect: float = 1) -> tuple[int, int]:
    """The width and the height of a frame in square pixels. Refuses one that is over the limit."""
    shown = max(round(width * aspect), 1) if aspect > 0 else width
    if max(width, shown) * height > MOST_PIXELS:
        raise ValueError(
            f"{path}: too large: its frames of {max(width, shown)}×{height} are over the limit of "
            f"{MOST_PIXELS:,} pixels; scale it down"
        )
    return shown, height


def shortfall(path: Path, count: int, stated: int, advice: str = "") -> list[str]:
    """Refuse a video of which much is missing. If it is only a little, return a remark."""
    if not count:
        raise ValueError(
            f"{path}: has no frames, of up to {MOST_PIXELS:,} pixels, that can be decoded"
        )
    if count < _COMPLETE * stated and count < stated - 1:
        raise ValueError(
            f"{path}: is truncated or damaged: it has {count} frames of a stated {stated}{advice}"
        )
    return [f"{path}: read {count} frames of a stated {stated}"] if count < stated - 1 else []
