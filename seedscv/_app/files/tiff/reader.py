"""The reader for TIFF files of any bit depth and band count, with one page or a stack of them.

`layout` finds the pages, `codecs` chooses a decoder, `samples` reads a window of a page, and
`colours` interprets it. This module joins those steps into a `StoredArray`.

A `StoredArray` describes the file's array, and decodes a rectangular *window* of it on demand. A
*series* is one of several images in a file, and a *level* is one resolution of its pyramid. A
*plane* is one 2-D image of a stack. It usually has a *page* (a TIFF directory) of its own.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import from_tiff
from seedscv._app.files.interface.packing import Packing
from seedscv._app.files.interface.picture import (
    ORIENTATION_TAG,
    Bools,
    MaskedPixels,
    as_orientation,
    stack_planes,
)
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.microscopy.tiff_metadata import read_grid
from seedscv._app.files.tiff import colours
from seedscv._app.files.tiff.codecs import Decoder, choose_decoder, converts_to_rgb
from seedscv._app.files.tiff.layout import TiffLayout, find_layout, layout_at_level
from seedscv._app.files.tiff.samples import can_read_by_window, is_contiguous, read_samples
from seedscv._core.window import Window


def open_tiff(path: Path, request: ReadRequest) -> StoredArray:
    """Read a TIFF's directories, and describe the requested series and level."""
    name = os.path.abspath(path)  # Worker processes may have other working folders.
    with tifffile.TiffFile(name) as tiff:
        full_layout = find_layout(tiff, request)
        layout = layout_at_level(tiff, full_layout, request)
        page = layout.pages[0]
        decoder = choose_decoder(page)
        model = colours.colour_model(page, tiff)
        addresses = _page_addresses(tiff, layout, decoder)
        reader = _PlaneReader(
            name, addresses, layout.series_number, layout.shape, layout.axes, model, request
        )
        # Interpreting a blank pixel shows which type and how many bands the colour model gives.
        blank = np.zeros((1, 1, page.samplesperpixel), _sample_dtype(page, decoder))
        pixel = reader.interpret(blank, page, decoder).pixels[0, 0]
        band_shape = (len(pixel),) if len(pixel) > 1 else ()
        axes = layout.axes + "C" * len(band_shape)

        # Only the full-resolution page has the metadata.
        full_page = full_layout.pages[0]
        factors = [full_layout.shape[axis] / max(layout.shape[axis], 1) for axis in (-2, -1)]
        keeps_values = colours.keeps_stored_values(page, model)
        masks_nodata_itself = not keeps_values and colours.read_nodata(page) is not None
        has_plane_per_page = addresses is not None and layout.axes.endswith("YX")
        stored = StoredArray(
            path,
            layout.shape + band_shape,
            pixel.dtype,
            axes,
            reader.decode,
            in_windows=has_plane_per_page and can_read_by_window(page, decoder),
            is_transparent=masks_nodata_itself or colours.find_alpha(page) is not None,
            packing=colours.read_packing(full_page, len(pixel)) if keeps_values else Packing(),
            color=colours.default_color(full_page, model) if "C" in axes else "auto",
            orientation=as_orientation(page.tags.valueof(ORIENTATION_TAG)),
            grid=read_grid(tiff, full_page, layout.series_number).downsampled(*factors),
            georeferencing=from_tiff(full_page).downsampled(*factors),
        )
        if layout.mask_page is not None:
            return stored.with_mask_band(partial(_read_mask_page, name, layout.mask_page.index))
        if "NODATA_VALUES" in str(full_page.tags.valueof(colours.GDAL_METADATA_TAG)):
            why = "has a no-data value for each band"
            return stored.with_mask_band(gdal.mask_reader(path, layout.shape, why))
        return stored


class _PageAddress(NamedTuple):
    """What tifffile needs to load a page again without reading the pages before it."""

    offset: int
    tree_index: Any


def _page_addresses(
    tiff: Any, layout: TiffLayout, decoder: Decoder
) -> tuple[_PageAddress, ...] | None:
    """Return the addresses of the pages, or None if single planes cannot be read from them."""
    first = layout.pages[0]
    has_page_per_plane = len(layout.pages) == math.prod(layout.shape[:-2])
    # ImageJ gives a stack of over 4 GB one directory, and puts the other planes after the first.
    has_appended_planes = (
        len(layout.pages) == 1
        and first.imagedepth == 1
        and is_contiguous(first, decoder)
        and tiff.series[layout.series_number].dataoffset
    )
    if not (has_page_per_plane or has_appended_planes):
        return None
    return tuple(_PageAddress(page.offset, page.treeindex) for page in layout.pages)


def _sample_dtype(page: Any, decoder: Decoder) -> Any:
    if decoder is not Decoder.GDAL:
        return page.dtype
    if page.dtype is not None and page.dtype.kind == "c":
        raise UnreadableError(f"holds {page.dtype} values; an image needs real numbers")
    return read_samples(page, decoder, Window(0, 1, 0, 1)).dtype


@dataclass(frozen=True)
class _PlaneReader:
    """Reads windows of a TIFF's planes. It opens the file anew each time, so it can be pickled."""

    path: str
    addresses: tuple[_PageAddress, ...] | None
    """The address of each plane's page. If there is only one, any further planes follow that page's
    pixels in the file. With None, tifffile reads the whole series at once."""
    series_number: int
    shape: tuple[int, ...]
    axes: str
    model: int
    request: ReadRequest

    def interpret(self, samples: Any, page: Any, decoder: Decoder) -> MaskedPixels:
        is_rgb = converts_to_rgb(page, decoder)
        indices = self.request.indices
        return colours.interpret_samples(samples, page, self.model, is_rgb=is_rgb, indices=indices)

    def decode(self, index: Index) -> MaskedPixels:
        *stack_index, rows, columns = index[: len(self.shape)]
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        stack_shape = self.shape[:-2]
        numbers = np.arange(math.prod(stack_shape)).reshape(stack_shape)[tuple(stack_index)]
        with tifffile.TiffFile(self.path) as tiff:
            if self.addresses is None:
                planes = self._planes_from_series(tiff, numbers, window)
            else:
                planes = self._planes_from_pages(tiff, self.addresses, numbers, window)
            pixels, mask = stack_planes(planes, numbers.shape) if stack_index else next(planes)
        if mask is not None and "C" in self.axes:
            mask = mask.max(axis=self.axes.index("C"))
        return MaskedPixels(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, mask)

    def _planes_from_pages(
        self, tiff: Any, addresses: tuple[_PageAddress, ...], numbers: Any, window: Window
    ) -> Iterator[MaskedPixels]:
        for number in numbers.flat:
            planes_after_page, page_number = divmod(int(number), len(addresses))
            tiff.filehandle.seek(addresses[page_number].offset)
            page = tifffile.TiffPage(tiff, addresses[page_number].tree_index)
            if shift := planes_after_page * page.nbytes:
                page.dataoffsets = tuple(offset + shift for offset in page.dataoffsets)
            decoder = choose_decoder(page)
            yield self.interpret(read_samples(page, decoder, window), page, decoder)

    def _planes_from_series(
        self, tiff: Any, numbers: Any, window: Window
    ) -> Iterator[MaskedPixels]:
        series = tiff.series[self.series_number].levels[self.request.level]
        page = series.keyframe
        # Samples that are stored in separate planes are moved to the last axis.
        samples = np.moveaxis(series.asarray(maxworkers=1).reshape(-1, *page.shaped), 1, -1)
        samples = samples.reshape(-1, *self.shape[-2:], page.samplesperpixel)
        for number in numbers.flat:
            yield self.interpret(samples[number][window.slices], page, Decoder.TIFFFILE)


def _read_mask_page(path: str, number: int, rows: slice, columns: slice) -> Bools:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages[number].aspage()
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        return np.asarray(read_samples(page, choose_decoder(page), window).any(axis=2))
