"""Video files through PyAV, which sees every stream and keeps each frame's own time."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.video.frames import (
    MOST_PIXELS,
    USUAL_RATE,
    Clock,
    Frame,
    Video,
    shortfall,
    shown_size,
)
from seedscv._core.libraries.extras import require

_FASTEST_RATE = 240
"""A guess above this is the tick of a variable-rate file's clock, and no frame rate."""
_MOST_TICKS = 65535
"""The finest clock of MPEG-4, in ticks a second."""
_ROUNDING = 0.001
"""Matroska rounds times to this, which must not make a constant rate variable."""
_QUALITY = {"qmin": "3", "qmax": "3"}
"""A fixed quantiser, fine enough for lines of one pixel."""


def _av() -> Any:
    return require("av", "video", "Video of variable rate")


def _rate(stream: Any) -> float:
    guessed = stream.guessed_rate or 0
    return float(guessed if 0 < guessed <= _FASTEST_RATE else stream.average_rate or USUAL_RATE)


def _seconds_missing(file: Any, stream: Any, ends: dict[int, float]) -> float:
    """How long before the end that the header states the packets ended."""
    if stream.index not in ends:
        return 0.0
    if file.format.name == "avi":  # FFmpeg fits the duration to what is left of the file
        return float(stream.frames * stream.time_base - ends[stream.index])
    if stream.duration and "matroska" not in file.format.name and file.format.name != "asf":
        end = ((stream.start_time or 0) + stream.duration) * stream.time_base
        return float(end - ends[stream.index])
    # Only the whole has a stated length, and the sound may be what lasts that long.
    return float((file.duration or 0) / _av().time_base - max(ends.values()))


def _decoded(file: Any, stream: Any, path: Path, remarks: list[str]) -> Iterator[Any]:
    av, rate, count, undecodable = _av(), _rate(stream), 0, 0
    ends: dict[int, float] = {}
    try:
        for packet in file.demux():
            index, stamp = packet.stream.index, packet.dts if packet.pts is None else packet.pts
            if stamp is not None:
                end = float((stamp + (packet.duration or 0)) * packet.time_base)
                ends[index] = max(end, ends.get(index, end))
            # An empty packet with a time repeats a picture; to the decoder it would be the end.
            if index == stream.index and (packet.size or stamp is None):
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    frames, undecodable = [], undecodable + 1
                count += len(frames)
                yield from frames
    except av.FFmpegError as error:
        raise ValueError(f"{path}: is damaged after frame {count}: {error.strerror}") from error
    missing = max(round(_seconds_missing(file, stream, ends) * rate), 0)
    remarks += shortfall(path, count, count + undecodable + missing)


def _as_shown(picture: Any, frame: Any) -> Any:
    """Turned and mirrored as the display matrix says, to the nearest quarter turn."""
    if (stated := frame.side_data.get("DISPLAYMATRIX")) is None:
        return picture
    # A pixel at (x, y) is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(stated), np.int32)[:5].tolist()
    if abs(b) + abs(c) > abs(a) + abs(d):
        picture, a, d = picture.swapaxes(0, 1), c, b
    return picture[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


def _frames(decoded: Iterator[Any], stream: Any, path: Path) -> Iterator[Frame]:
    rate, aspect = _rate(stream), float(stream.sample_aspect_ratio or 1)
    clock, size = Clock(rate), None
    for frame in decoded:
        # A recorded window may be resized, and a phone stores how it was held.
        width, height = size = size or shown_size(path, frame.width, frame.height, aspect)
        upright = _as_shown(frame.to_ndarray(format="bgr24", width=width, height=height), frame)
        ticks = getattr(frame, "duration", None) or 0  # older PyAV does not tell
        duration = float(ticks * stream.time_base) or 1 / rate
        # AVI stores only the times of decoding; those of showing are FFmpeg's guess, and jumbled.
        stamp = frame.dts if stream.container.format.name == "avi" else frame.pts
        time = clock.time_of(None if stamp is None else float(stamp * stream.time_base))
        yield Frame(np.ascontiguousarray(upright), time, duration)


@contextmanager
def _opened(path: Path, **options: str) -> Iterator[tuple[Any, Any]]:
    """A file and its picture's stream, whose decoder is held to the limit."""
    av = _av()
    try:
        # Never taken for a URL, and a playlist cannot name one.
        options["protocol_whitelist"] = "file"
        file = av.open(f"file:{path}", container_options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        raise ValueError(f"{path}: is not a video, or is damaged: {error.strerror}") from error
    with file:
        stream = file.streams.best("video") or next(iter(file.streams.video), None)
        if stream is None or stream.codec_context is None:
            raise ValueError(f"{path}: is not a video: it has no picture that can be decoded")
        shown_size(path, stream.codec_context.width, stream.codec_context.height)
        stream.codec_context.options = {"max_pixels": str(MOST_PIXELS)}
        yield file, stream


@contextmanager
def read(path: Path) -> Iterator[Video]:
    """Open a video file."""
    # On opening, FFmpeg decodes frames of any size. So a first try allows it no decoder for that.
    with _opened(path, codec_whitelist="none") as (file, stream):
        next(_decoded(file, stream, path, []))
    with _opened(path) as (file, stream):
        remarks: list[str] = []
        frames = _frames(_decoded(file, stream, path, remarks), stream, path)
        yield Video(frames, _rate(stream), stream.frames or None, remarks)


def _encode(file: Any, video: Video) -> int:
    first = next(video.frames)
    rate = Fraction(video.rate).limit_denominator(max(int(_MOST_TICKS / video.rate), 1))
    tick = Fraction(1, rate.numerator * max(_MOST_TICKS // rate.numerator, 1))
    stream = file.add_stream("mpeg4", rate=rate, options=_QUALITY)
    stream.height, stream.width = first.picture.shape[:2]
    stream.time_base = stream.codec_context.time_base = tick

    def ticks(seconds: float) -> int:
        on_beat = round(seconds * rate) / rate
        return round((on_beat if abs(on_beat - seconds) <= _ROUNDING else seconds) / tick)

    count, stamp = 0, -1
    for frame in chain([first], video.frames):
        picture = _av().VideoFrame.from_ndarray(frame.picture, format="bgr24")
        count, stamp = count + 1, max(ticks(frame.time), stamp + 1)
        picture.pts, picture.time_base = stamp, tick
        for packet in stream.encode(picture):  # without B-frames, this frame's own
            packet.duration = ticks(frame.duration)
            file.mux(packet)
    file.mux(stream.encode())
    return count


def write(draft: Path, path: Path, video: Video) -> int:
    """Write the draft of the file `path`, and return the number of frames that the video gave."""
    av = _av()
    try:
        with av.open(f"file:{draft}", "w") as file:
            return _encode(file, video)
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror) from error
        raise ValueError(
            f"{path}: cannot be encoded as MPEG-4 ({error.strerror}); try .avi"
        ) from error
