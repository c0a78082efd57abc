"""A TIFF as an array that decodes only the tiles or strips under the window asked for."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from seedscv._core.window import Window
from seedscv._files.georeferencing import NO_DATA_TAG, Tags, placing_tags
from seedscv._files.picture import Picture, UnreadableError
from seedscv._files.tiff_reader import _interpret

_ALPHAS = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_LARGEST_SEGMENT = 2**28
"""The most bytes in a compressed strip or tile: each is decoded whole for every window it meets."""


@dataclass(frozen=True)
class TiffImage:
    """The (H, W, C) pixels of a TIFF, or with two dimensions, where it shows any.

    It holds no open file, so that it can be sent to other processes and read by many threads.
    """

    path: str
    pages: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        (top, bottom, _), (left, right, _) = map(slice.indices, index[:2], self.shape)
        window = Window(top, bottom, left, right)
        with _opened(self.path) as tiff:
            pixels, shows = _read(tiff, self.pages, window)
        if len(self.shape) == 3:
            return pixels
        return np.ones(window.shape, bool) if shows is None else shows


def open_tiff(path: Path, channel_axis: int | None) -> tuple[TiffImage, TiffImage | None, Tags]:
    """A TIFF's pixels, its mask if it has alpha or a no-data value, and its georeferencing."""
    name = os.path.abspath(path)  # workers have their own working folders
    with _opened(name) as tiff:
        pages = _pages_of_image(tiff, channel_axis)
        for number in pages:
            _check_page(tiff.pages[number].aspage(), tiff.filehandle.size)
        first = tiff.pages[pages[0]].aspage()
        # One pixel tells what the colour model makes of the samples, and tries the decoder.
        pixel = _read(tiff, pages, Window(0, 1, 0, 1)).pixels
        size = first.imagelength, first.imagewidth
        image = TiffImage(name, pages, (*size, pixel.shape[2]), pixel.dtype)
        has_mask = NO_DATA_TAG in first.tags or any(kind in _ALPHAS for kind in first.extrasamples)
        shows = replace(image, shape=size, dtype=np.dtype(bool)) if has_mask else None
        return image, shows, placing_tags(first)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    except UnreadableError as error:
        raise ValueError(f"{path}: {error}") from error
    except (MemoryError, OSError):
        raise
    except Exception as error:  # Each decoder has its own type of exception.
        raise ValueError(f"{path}: cannot be decoded ({error}); copy or save it again") from error


def _pages_of_image(tiff: Any, channel_axis: int | None) -> tuple[int, ...]:
    """The page of the image at full size, or one for each band. A slide's others are previews."""
    if not tiff.pages:
        raise UnreadableError("truncated or damaged: the TIFF's directory is missing")
    series = tiff.series[0]
    first, count = series.keyframe, math.prod(series.shape) // math.prod(series.keyframe.shape)
    if first.imagedepth == 1 and count == 1:
        return (first.index,)
    pages = [page for page in series.pages if page is not None and page.parent is tiff]
    if first.ndim == 2 and len(pages) == count and (series.axes == "CYX" or channel_axis == 0):
        return tuple(page.index for page in pages)
    raise UnreadableError(
        f"holds a stack of shape {series.shape}; save one image of it, or pass --channel-axis 0 "
        "if its pages are the bands of one"
    )


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip, page.imagelength), page.imagewidth


def _is_raw(page: Any) -> bool:
    """Whether the samples lie in the file as they would in memory."""
    return bool(page.is_final and not page.is_tiled)


def _check_page(page: Any, file_size: int) -> None:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=math.inf) > file_size:
        raise UnreadableError("truncated: its pixels run past the end of the file; copy it again")
    rows, columns = _segment_shape(page)
    if not _is_raw(page) and rows * columns * page.shaped[-1] * page.dtype.itemsize > (
        _LARGEST_SEGMENT
    ):
        raise UnreadableError(
            f"is compressed in pieces of {columns}×{rows} pixels, too large to read in parts; "
            "save it as a tiled TIFF"
        )


def _read(tiff: Any, pages: tuple[int, ...], window: Window) -> Picture:
    bands = [band for number in pages for band in _planes(tiff.pages[number].aspage(), window)]
    samples = bands[0] if len(bands) == 1 else np.concatenate(bands, axis=-1)
    return _interpret(samples, tiff.pages[pages[0]].aspage(), indices=False)


def _planes(page: Any, window: Window) -> NDArray[Any]:
    """The window as stored: (planes, H, W, interleaved samples)."""
    count, _, height, width, samples = page.shaped
    file = page.parent.filehandle
    planes = np.full((count, *window.shape, samples), page.nodata, page.dtype)
    if _is_raw(page):
        stored = page.dtype.newbyteorder(page.parent.byteorder)
        for plane, row in product(range(count), range(window.top, window.bottom)):
            first = ((plane * height + row) * width + window.left) * samples
            file.seek(page.dataoffsets[0] + first * stored.itemsize)
            line = planes[plane, row - window.top]
            line.flat = np.frombuffer(file.read(line.nbytes), stored)
        return planes
    rows, columns = _segment_shape(page)
    down, across = -(-height // rows), -(-width // columns)
    for plane, i, j in product(
        range(count),
        range(window.top // rows, -(-window.bottom // rows)),
        range(window.left // columns, -(-window.right // columns)),
    ):
        number = (plane * down + i) * across + j
        if not page.databytecounts[number]:  # Sparse files leave out tiles that have no data.
            continue
        file.seek(page.dataoffsets[number])
        data = file.read(page.databytecounts[number])
        tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
        segment = page.decode(data, number, **tables)[0][0]
        top, left = i * rows, j * columns
        place = Window(top, top + segment.shape[0], left, left + segment.shape[1])
        if common := window.overlap(place):
            planes[plane][common.within(window)] = segment[common.within(place)]
    return planes
