"""Read a rectangular window of a TIFF page, from only the strips or tiles that it overlaps.

A *page* is one image in a TIFF. It is stored in *segments*, which are either *strips* of whole rows
or rectangular tiles. A *sample* is the value of one channel. The result holds the samples as they
are stored, and the module `colours` then applies the colour model.

tifffile's `page.shaped` is (separate planes, depth, height, width, interleaved samples).
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError
from tifffile import PHOTOMETRIC

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.picture import (
    ORIENTATION_TAG,
    as_orientation,
    flip_axes,
    orientation_steps,
)
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.tiff.codecs import Decoder
from seedscv._app.files.tiff.colours import read_nodata
from seedscv._app.files.tiff.segments import decode_segment
from seedscv._core.window import Window

_MAX_SEGMENT_BYTES = 2**28
"""The largest decoded strip or tile of a page that is read by window. Each is decoded whole for
every window that overlaps it, so a page with larger ones is read once, which takes more memory."""


def can_read_by_window(page: Any, decoder: Decoder) -> bool:
    """Return whether a window costs much less to read than the whole page."""
    if decoder is Decoder.PILLOW:
        return False
    rows, columns = _segment_shape(page)
    segment_bits = rows * columns * page.shaped[-1] * np.max(page.bitspersample)
    return bool(is_contiguous(page, decoder) or segment_bits <= 8 * _MAX_SEGMENT_BYTES)


def is_contiguous(page: Any, decoder: Decoder) -> bool:
    """Return whether the samples are uncompressed, and lie in the file as they would in memory."""
    is_plain = decoder is Decoder.TIFFFILE and page.is_final and not page.is_tiled
    return bool(is_plain and all(page.dataoffsets))  # A sparse file has offsets of 0.


def read_samples(page: Any, decoder: Decoder, window: Window) -> NDArray[Any]:
    """Read a window as an (H, W, samples) array."""
    if decoder is Decoder.PILLOW:
        return np.atleast_3d(_read_with_pillow(page))[window.slices]
    if decoder is Decoder.GDAL:
        # GTIFF_RAW stops GDAL from converting colours to RGBA. For YCbCr, its conversion is wanted.
        prefix = "" if page.photometric == PHOTOMETRIC.YCBCR else "GTIFF_RAW:"
        name = f"{prefix}GTIFF_DIR:off:{page.offset}:{page.parent.filehandle.path}"
        return gdal.read_samples(name, *window.slices)[..., : page.samplesperpixel]
    # A page has either one plane of interleaved samples, or a separate plane for each sample.
    plane_count, _, _, _, interleaved = page.shaped
    planes = np.empty((plane_count, *window.shape, interleaved), page.dtype)
    if is_contiguous(page, decoder):
        _fill_from_rows(planes, page, window)
    else:
        _fill_from_segments(planes, page, decoder, window)
    return np.asarray(planes[0] if plane_count == 1 else np.moveaxis(planes[..., 0], 0, -1))


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip, page.imagelength), page.imagewidth


def _fill_from_rows(planes: NDArray[Any], page: Any, window: Window) -> None:
    """Copy the window of a contiguous page straight from the file into `planes`."""
    plane_count, _, height, width, samples = page.shaped
    file = page.parent.filehandle
    rows_per_read = window.shape[0] if window.shape[1] == width else 1
    for plane, row in product(range(plane_count), range(0, window.shape[0], rows_per_read)):
        first_sample = ((plane * height + window.top + row) * width + window.left) * samples
        file.seek(page.dataoffsets[0] + first_sample * planes.itemsize)
        target = planes[plane, row : row + rows_per_read]
        if file.readinto(target.reshape(-1).view(np.uint8)) != target.nbytes:
            raise UnreadableError("truncated: its pixels run past its end; copy it again")
    if not planes.dtype.newbyteorder(page.parent.byteorder).isnative:
        planes.byteswap(inplace=True)


def _fill_from_segments(planes: NDArray[Any], page: Any, decoder: Decoder, window: Window) -> None:
    """Decode each strip or tile that overlaps the window, and copy the overlap into `planes`."""
    plane_count, _, height, width, _ = page.shaped
    file = page.parent.filehandle
    rows, columns = _segment_shape(page)
    segments_down = -(-height // rows)
    segments_across = -(-width // columns)
    with np.errstate(over="ignore"):  # Sparse files leave out the tiles that have no data.
        planes[...] = read_nodata(page) or 0
    for plane, segment_row, segment_column in product(
        range(plane_count),
        range(window.top // rows, -(-window.bottom // rows)),
        range(window.left // columns, -(-window.right // columns)),
    ):
        number = (plane * segments_down + segment_row) * segments_across + segment_column
        if not page.databytecounts[number] or not page.dataoffsets[number]:
            continue
        file.seek(page.dataoffsets[number])
        data = file.read(page.databytecounts[number])
        top, left = segment_row * rows, segment_column * columns
        # Tiles at the border are padded to full size, but the last strip is not.
        stored_rows = rows if page.is_tiled else min(rows, height - top)
        segment = decode_segment(page, decoder, data, number, (stored_rows, columns))
        extent = Window(top, top + segment.shape[0], left, left + segment.shape[1])
        if overlap := window.overlap(extent):
            planes[plane][overlap.slices_within(window)] = segment[overlap.slices_within(extent)]


def _read_with_pillow(page: Any) -> NDArray[Any]:
    """Decode a whole page in old-style JPEG."""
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
    # Pillow has applied the orientation tag. Undo that, because `Raster` applies it later.
    steps = orientation_steps(as_orientation(page.tags.valueof(ORIENTATION_TAG)))
    pixels = flip_axes(pixels, [steps.flips_rows, steps.flips_columns])
    return pixels.swapaxes(0, 1) if steps.transposes else pixels
