"""Read and write video files with PyAV, the binding of FFmpeg in the `video` extra.

Unlike OpenCV, PyAV sees all of a file's streams and each frame's time stamp. So it can keep a
variable frame rate, and tell a truncated file from one whose sound outlasts its picture.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.video.frames import (
    DEFAULT_FRAME_RATE,
    MAX_FRAME_PIXELS,
    FrameClock,
    Video,
    VideoFrame,
    check_frame_count,
    check_frame_size,
    checked_display_size,
)
from seedscv._core.atomic_files import atomic_stream
from seedscv._core.libraries.extras import require

_MAX_FRAME_RATE = 240
"""The highest guess of FFmpeg's that is believed, in frames a second. A higher one is the clock
rate of a variable-rate file."""
_MAX_TICKS_PER_SECOND = 65535
"""The finest time base that MPEG-4 allows."""
_MAX_ROUNDING_SECONDS = 0.001
"""Matroska rounds times to milliseconds, which must not turn a constant rate into a varying one."""
_ENCODER_OPTIONS = {"qmin": "3", "qmax": "3"}
"""A fixed quantiser. A higher one gives smaller files, but blurs lines that are one pixel wide."""
_CONTAINER_FORMATS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska"}
_FIRST_PYAV_WITH_LENIENT_METADATA = 19


def _load_av() -> Any:
    return require("av", "video", "Video of variable rate")


@contextmanager
def read(path: Path) -> Iterator[Video]:
    """Open a video file."""
    # While it opens a file, FFmpeg decodes frames of any size. The first pass forbids that, and
    # decodes one frame under our own size limit instead.
    with _open_video_stream(path, codec_whitelist="none") as stream:
        next(_decode_packets(stream, path, []))
    with _open_video_stream(path) as stream:
        remarks: list[str] = []
        frames = _convert_frames(_decode_packets(stream, path, remarks), stream, path)
        yield Video(frames, _frame_rate(stream), stream.frames or None, remarks)


@contextmanager
def _open_video_stream(path: Path, **container_options: str) -> Iterator[Any]:
    """Yield a file's main video stream, with a decoder that refuses frames over the size limit."""
    av = _load_av()
    container_options["protocol_whitelist"] = "file"  # A playlist must not fetch a URL.
    # Older versions raise on a title that is not UTF-8, unless told not to. Newer ones never do,
    # and have no such argument.
    is_lenient = int(av.__version__.partition(".")[0]) >= _FIRST_PYAV_WITH_LENIENT_METADATA
    leniency = {} if is_lenient else {"metadata_errors": "replace"}
    try:
        container = av.open(f"file:{path}", container_options=container_options, **leniency)
    except av.FFmpegError as error:
        raise ValueError(f"{path}: is not a video, or is damaged: {error.strerror}") from error
    with container:
        stream = container.streams.best("video") or next(iter(container.streams.video), None)
        if stream is None or stream.codec_context is None:
            raise ValueError(f"{path}: is not a video: it has no picture that can be decoded")
        check_frame_size(path, stream.codec_context.width, stream.codec_context.height)
        stream.codec_context.options = {"max_pixels": str(MAX_FRAME_PIXELS)}
        yield stream


def _frame_rate(stream: Any) -> float:
    guessed = stream.guessed_rate or 0
    if 0 < guessed <= _MAX_FRAME_RATE:
        return float(guessed)
    return float(stream.average_rate or DEFAULT_FRAME_RATE)


def _decode_packets(stream: Any, path: Path, remarks: list[str]) -> Iterator[Any]:
    """Yield the stream's PyAV frames, and check at the end that the file was not truncated."""
    av = _load_av()
    decoded = 0
    undecodable = 0
    end_times: dict[int, float] = {}  # in seconds, by the index of each stream, sound included
    try:
        for packet in stream.container.demux():
            index = packet.stream.index
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None:
                end = float((stamp + (packet.duration or 0)) * packet.time_base)
                end_times[index] = max(end, end_times.get(index, end))
            # An empty packet with a time repeats a picture. The decoder would take it for the end.
            is_repeat = not packet.size and stamp is not None
            if index != stream.index or is_repeat:
                continue
            try:
                frames = packet.decode()
            except av.FFmpegError:
                undecodable += 1
                continue
            decoded += len(frames)
            yield from frames
    except av.FFmpegError as error:
        raise ValueError(f"{path}: is damaged after frame {decoded}: {error.strerror}") from error
    missing = max(round(_seconds_missing(stream, end_times) * _frame_rate(stream)), 0)
    remarks += check_frame_count(path, decoded, decoded + undecodable + missing)


def _seconds_missing(stream: Any, end_times: dict[int, float]) -> float:
    """Return by how many seconds the packets fell short of the length that the header states."""
    if stream.index not in end_times:
        return 0.0
    format_name = stream.container.format.name
    if format_name == "avi":  # FFmpeg shortens its duration to fit a truncated file.
        return float(stream.frames * stream.time_base - end_times[stream.index])
    if stream.duration and "matroska" not in format_name and format_name != "asf":
        stated_end = ((stream.start_time or 0) + stream.duration) * stream.time_base
        return float(stated_end - end_times[stream.index])
    # Only the whole file has a stated length, and it may be the sound that lasts so long.
    stated_end = (stream.container.duration or 0) / _load_av().time_base
    return float(stated_end - max(end_times.values()))


def _convert_frames(av_frames: Iterator[Any], stream: Any, path: Path) -> Iterator[VideoFrame]:
    """Turn PyAV's frames into upright BGR pictures with square pixels and rising times."""
    rate = _frame_rate(stream)
    pixel_aspect = float(stream.sample_aspect_ratio or 1)
    clock = FrameClock(rate)
    size = None
    for frame in av_frames:
        if size is None:  # All frames get the first one's size, which a screen recording can vary.
            size = checked_display_size(path, frame.width, frame.height, pixel_aspect)
        picture = frame.to_ndarray(format="bgr24", width=size[0], height=size[1])
        upright = np.ascontiguousarray(_apply_display_matrix(picture, frame))
        ticks = getattr(frame, "duration", None) or 0  # Older PyAV lacks this attribute.
        duration = float(ticks * stream.time_base) or 1 / rate
        # AVI stores only decoding times. FFmpeg guesses the presentation times, out of order.
        stamp = frame.dts if stream.container.format.name == "avi" else frame.pts
        time = clock.next_time(None if stamp is None else float(stamp * stream.time_base))
        yield VideoFrame(upright, time, duration)


def _apply_display_matrix(picture: NDArray[np.uint8], frame: Any) -> NDArray[np.uint8]:
    """Rotate and mirror a picture as its frame prescribes, to the nearest quarter turn."""
    side_data = frame.side_data.get("DISPLAYMATRIX")
    if side_data is None:
        return picture
    # A pixel at (x, y) is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    if abs(b) + abs(c) > abs(a) + abs(d):
        return picture.swapaxes(0, 1)[:: -1 if b < 0 else 1, :: -1 if c < 0 else 1]
    return picture[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


def write(path: Path, video: Video) -> int:
    """Write a video atomically as MPEG-4, and return the number of its frames."""
    av = _load_av()
    container_format = _CONTAINER_FORMATS[path.suffix.lower()]
    try:
        with atomic_stream(path) as file, av.open(file, "w", container_format) as container:
            return _encode(container, video)
    except av.FFmpegError as error:
        raise ValueError(
            f"{path}: cannot be encoded as MPEG-4 ({error.strerror}); try .avi"
        ) from error


def _encode(container: Any, video: Video) -> int:
    """Encode every frame with its own time stamp, and return the number of frames."""
    first = next(video.frames)
    max_denominator = max(int(_MAX_TICKS_PER_SECOND / video.rate), 1)
    rate = Fraction(video.rate).limit_denominator(max_denominator)
    # Take the finest clock on which the nominal frame interval is a whole number of ticks.
    ticks_per_second = rate.numerator * max(_MAX_TICKS_PER_SECOND // rate.numerator, 1)
    time_base = Fraction(1, ticks_per_second)
    stream = container.add_stream("mpeg4", rate=rate, options=_ENCODER_OPTIONS)
    stream.height, stream.width = first.picture.shape[:2]
    stream.time_base = stream.codec_context.time_base = time_base

    def to_ticks(seconds: float) -> int:
        nominal = round(seconds * rate) / rate
        is_nominal = abs(nominal - seconds) <= _MAX_ROUNDING_SECONDS
        return round((nominal if is_nominal else seconds) / time_base)

    count = 0
    stamp = -1
    for frame in chain([first], video.frames):
        count += 1
        stamp = max(to_ticks(frame.time), stamp + 1)
        av_frame = _load_av().VideoFrame.from_ndarray(frame.picture, format="bgr24")
        av_frame.pts = stamp
        av_frame.time_base = time_base
        for packet in stream.encode(av_frame):  # Without B-frames, this is the frame's own packet.
            packet.duration = to_ticks(frame.duration)
            container.mux(packet)
    container.mux(stream.encode())
    return count
