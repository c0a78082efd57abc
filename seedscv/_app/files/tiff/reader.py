"""TIFF: any depth, any number of bands, interleaved or planar, one page or a stack."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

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
from seedscv._app.files.microscopy.tiff_notes import read_grid
from seedscv._app.files.tiff.codecs import Decoder, decoder_for, yields_rgb
from seedscv._app.files.tiff.colours import (
    GDAL_METADATA_TAG,
    alpha_of,
    color_of,
    interpret,
    keeps_numbers,
    model_of,
    nodata_of,
    packing_of,
)
from seedscv._app.files.tiff.layout import at_level, find_layout
from seedscv._app.files.tiff.samples import is_raw, read_samples, suits_windows
from seedscv._core.window import Window


def open_tiff(path: Path, request: ReadRequest) -> StoredArray:
    """Read a TIFF's directories."""
    name = os.path.abspath(path)  # Workers have their own working folders.
    with tifffile.TiffFile(name) as tiff:
        full = find_layout(tiff, request)
        layout = at_level(tiff, full, request)
        base, first = full.pages[0], layout.pages[0]
        reduction = [full.shape[axis] / max(layout.shape[axis], 1) for axis in (-2, -1)]
        decoder, model = decoder_for(first), model_of(first, tiff)
        is_paged = len(layout.pages) == math.prod(layout.shape[:-2])
        places = tuple((page.offset, page.treeindex) for page in layout.pages) if is_paged else None
        # ImageJ gives a stack of over 4 GB one directory, and puts the other planes after its own.
        is_run_on = not is_paged and len(layout.pages) == 1 and first.imagedepth == 1
        if is_run_on and is_raw(first, decoder) and tiff.series[layout.series].dataoffset:
            places = ((first.offset, first.treeindex),)
        pages = _Pages(name, places, layout.series, layout.shape, layout.axes, model, request)
        # A blank pixel tells what the colour model makes of the samples.
        blank = np.zeros((1, 1, first.samplesperpixel), _sample_type(first, decoder))
        pixel = pages.interpret(blank, first, decoder).pixels[0, 0]
        bands = (len(pixel),) if len(pixel) > 1 else ()
        is_plain = keeps_numbers(first, model)
        packing = packing_of(base, len(pixel)) if is_plain else Packing()
        hides = not is_plain and nodata_of(first) is not None
        stored = StoredArray(
            path,
            layout.shape + bands,
            pixel.dtype,
            layout.axes + "C" * len(bands),
            pages.decode,
            in_windows=bool(places)
            and layout.axes.endswith("YX")
            and suits_windows(first, decoder),
            is_transparent=hides or alpha_of(first) is not None,
            packing=packing,
            color=color_of(base, model) if bands or "C" in layout.axes else "auto",
            orientation=as_orientation(first.tags.valueof(ORIENTATION_TAG)),
            grid=read_grid(tiff, base, layout.series).downsampled(*reduction),
            georeferencing=from_tiff(base).downsampled(*reduction),
        )
        if layout.mask is not None:
            return stored.with_mask_band(partial(_read_mask_page, name, layout.mask.index))
        if "NODATA_VALUES" in str(base.tags.valueof(GDAL_METADATA_TAG)):
            why = "has a no-data value for each band"
            return stored.with_mask_band(gdal.mask_reader(path, layout.shape, why))
        return stored


def _sample_type(page: Any, decoder: Decoder) -> Any:
    if decoder is not Decoder.GDAL:
        return page.dtype
    if page.dtype is not None and page.dtype.kind == "c":
        raise UnreadableError(f"holds {page.dtype} values; an image needs real numbers")
    return read_samples(page, decoder, Window(0, 1, 0, 1)).dtype


@dataclass(frozen=True)
class _Pages:
    """The planes of a TIFF. Without `places` they are not one to a page, and are read whole."""

    path: str
    places: tuple[tuple[int, Any], ...] | None
    """The offset and the index of each page, or of the one that stands for all."""
    series: int
    shape: tuple[int, ...]
    axes: str
    model: int
    request: ReadRequest

    def interpret(self, samples: Any, page: Any, decoder: Decoder) -> MaskedPixels:
        is_rgb = yields_rgb(page, decoder)
        return interpret(samples, page, self.model, is_rgb=is_rgb, indices=self.request.indices)

    def decode(self, index: Index) -> MaskedPixels:
        *outer, rows, columns = index[: len(self.shape)]
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        chosen = np.arange(math.prod(self.shape[:-2])).reshape(self.shape[:-2])[tuple(outer)]
        with tifffile.TiffFile(self.path) as tiff:
            planes = self._planes(tiff, chosen, window)
            pixels, mask = stack_planes(planes, chosen.shape) if outer else next(planes)
        if mask is not None and "C" in self.axes:
            mask = mask.max(axis=self.axes.index("C"))
        return MaskedPixels(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, mask)

    def _planes(self, tiff: Any, chosen: Any, window: Window) -> Iterator[MaskedPixels]:
        if self.places is not None:
            for plane in chosen.flat:
                offset, index = self.places[plane % len(self.places)]
                tiff.filehandle.seek(offset)
                page = tifffile.TiffPage(tiff, index)
                if further := int(plane) // len(self.places) * page.nbytes:
                    page.dataoffsets = tuple(at + further for at in page.dataoffsets)
                decoder = decoder_for(page)
                yield self.interpret(read_samples(page, decoder, window), page, decoder)
            return
        series = tiff.series[self.series].levels[self.request.level]
        page = series.keyframe
        samples = np.moveaxis(series.asarray(maxworkers=1).reshape(-1, *page.shaped), 1, -1)
        samples = samples.reshape(-1, *self.shape[-2:], page.samplesperpixel)
        for plane in chosen.flat:
            yield self.interpret(samples[plane][window.slices], page, Decoder.TIFFFILE)


def _read_mask_page(path: str, number: int, rows: slice, columns: slice) -> Bools:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages[number].aspage()
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        return np.asarray(read_samples(page, decoder_for(page), window).any(axis=2))
