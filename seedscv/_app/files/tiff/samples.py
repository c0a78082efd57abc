"""A window of a TIFF page, from only the strips or tiles that lie under it."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.picture import (
    ORIENTATION_TAG,
    as_orientation,
    flip_axes,
    orientation_steps,
)
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.tiff.codecs import Decoder, decode_segment
from seedscv._app.files.tiff.colours import nodata_of
from seedscv._core.window import Window

_LARGEST_SEGMENT = 2**28
"""The most bytes in a compressed strip or tile: each is decoded whole for every window it meets."""
_YCBCR = 6


def suits_windows(page: Any, decoder: Decoder) -> bool:
    """Whether a window costs much less than the whole page."""
    rows, columns = _segment_shape(page)
    is_small = rows * columns * page.shaped[-1] * np.max(page.bitspersample) <= 8 * _LARGEST_SEGMENT
    return decoder is not Decoder.PILLOW and bool(is_raw(page, decoder) or is_small)


def read_samples(page: Any, decoder: Decoder, window: Window) -> NDArray[Any]:
    """The (H, W, S) samples in a window."""
    if decoder is Decoder.PILLOW:
        return np.atleast_3d(_read_with_pillow(page))[window.slices]
    if decoder is Decoder.GDAL:
        # Raw, or GDAL would make RGBA of other colour models. It does convert YCbCr better.
        raw = "" if page.photometric == _YCBCR else "GTIFF_RAW:"
        name = f"{raw}GTIFF_DIR:off:{page.offset}:{page.parent.filehandle.path}"
        return gdal.read_samples(name, *window.slices)[..., : page.samplesperpixel]
    count, samples = page.shaped[0], page.shaped[-1]
    planes = np.empty((count, *window.shape, samples), page.dtype)
    if is_raw(page, decoder):
        _fill_from_rows(planes, page, window)
    else:
        _fill_from_segments(planes, page, decoder, window)
    return np.asarray(planes[0] if count == 1 else np.moveaxis(planes[..., 0], 0, -1))


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip, page.imagelength), page.imagewidth


def is_raw(page: Any, decoder: Decoder) -> bool:
    """Whether the samples lie in the file as they would in memory."""
    is_dense = decoder is Decoder.TIFFFILE and page.is_final and not page.is_tiled
    return bool(is_dense and all(page.dataoffsets))


def _fill_from_rows(planes: NDArray[Any], page: Any, window: Window) -> None:
    count, _, height, width, samples = page.shaped
    file = page.parent.filehandle
    step = window.shape[0] if window.shape[1] == width else 1  # Whole rows follow one another.
    for plane, row in product(range(count), range(0, window.shape[0], step)):
        first = ((plane * height + window.top + row) * width + window.left) * samples
        file.seek(page.dataoffsets[0] + first * planes.itemsize)
        target = planes[plane, row : row + step]
        if file.readinto(target.reshape(-1).view(np.uint8)) != target.nbytes:
            raise UnreadableError("truncated: its pixels run past its end; copy it again")
    if not planes.dtype.newbyteorder(page.parent.byteorder).isnative:
        planes.byteswap(inplace=True)


def _fill_from_segments(planes: NDArray[Any], page: Any, decoder: Decoder, window: Window) -> None:
    count, _, height, width, _ = page.shaped
    file = page.parent.filehandle
    rows, columns = _segment_shape(page)
    down, across = -(-height // rows), -(-width // columns)
    with np.errstate(over="ignore"):  # Sparse files leave out the tiles that have no data.
        planes[...] = nodata_of(page) or 0
    for plane, i, j in product(
        range(count),
        range(window.top // rows, -(-window.bottom // rows)),
        range(window.left // columns, -(-window.right // columns)),
    ):
        number = (plane * down + i) * across + j
        if not page.databytecounts[number] or not page.dataoffsets[number]:
            continue
        file.seek(page.dataoffsets[number])
        data = file.read(page.databytecounts[number])
        top, left = i * rows, j * columns
        shape = rows if page.is_tiled else min(rows, height - top), columns
        segment = decode_segment(page, decoder, data, number, shape)
        place = Window(top, top + segment.shape[0], left, left + segment.shape[1])
        if overlap := window.overlap(place):
            planes[plane][overlap.within(window)] = segment[overlap.within(place)]


def _read_with_pillow(page: Any) -> NDArray[Any]:
    try:
        with (
            pillow_limit_lifted(),
            Image.open(page.parent.filehandle.path, formats=["TIFF"]) as file,
        ):
            file.seek(page.index)
            file.load()
            pixels = np.asarray(file.convert("RGB") if file.mode == "YCbCr" else file)
    except UnidentifiedImageError:
        raise NotImplementedError("old-style JPEG in this layout") from None
    # Pillow has turned it upright, which is for later.
    transposes, *flips = orientation_steps(as_orientation(page.tags.valueof(ORIENTATION_TAG)))
    pixels = flip_axes(pixels, flips)
    return pixels.swapaxes(0, 1) if transposes else pixels
