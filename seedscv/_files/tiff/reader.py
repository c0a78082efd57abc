"""TIFF: any depth, any number of bands, interleaved or planar, one page or a stack."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from seedscv._core.window import Window
from seedscv._files.errors import UnreadableError
from seedscv._files.geo import gdal
from seedscv._files.geo.georeferencing import from_tiff
from seedscv._files.picture import ORIENTATION_TAG, Bools, Picture, as_orientation
from seedscv._files.stored import Index, Stored
from seedscv._files.tiff.codecs import Decoder, decoder_for, yields_rgb
from seedscv._files.tiff.colours import (
    GDAL_METADATA_TAG,
    alpha_of,
    color_of,
    interpret,
    nodata_of,
)
from seedscv._files.tiff.layout import Layout, find_layout, spacing_of
from seedscv._files.tiff.samples import read_samples, suits_windows


def open_tiff(path: Path, indices: bool) -> Stored:
    """Read a TIFF's directories; with `indices`, leave a palette unapplied."""
    name = os.path.abspath(path)  # Workers have their own working folders.
    with tifffile.TiffFile(name) as tiff:
        layout = find_layout(tiff)
        first = layout.pages[0]
        decoder = decoder_for(first)
        # A blank pixel tells what the colour model makes of the samples.
        blank = np.zeros((1, 1, first.samplesperpixel), _sample_type(first, decoder))
        pixel = _interpret(blank, first, decoder, indices).pixels[0, 0]
        bands = (len(pixel),) if len(pixel) > 1 else ()
        is_paged = len(layout.pages) == math.prod(layout.shape[:-2])
        numbers = tuple(page.index for page in layout.pages) if is_paged else None
        pages = _Pages(name, numbers, layout.series, layout.shape, layout.axes, indices)
        return Stored(
            path,
            layout.shape + bands,
            pixel.dtype,
            layout.axes + "C" * len(bands),
            pages.decode,
            in_windows=is_paged and layout.axes.endswith("YX") and suits_windows(first, decoder),
            is_masked=nodata_of(first) is not None or alpha_of(first) is not None,
            mask_band=_mask_band(path, layout),
            color=color_of(first) if bands or layout.axes == "CYX" else "auto",
            orientation=as_orientation(first.tags.valueof(ORIENTATION_TAG)),
            spacing=spacing_of(tiff, first),
            georeferencing=from_tiff(first),
        )


def _sample_type(page: Any, decoder: Decoder) -> Any:
    if decoder is not Decoder.GDAL:
        return page.dtype
    if page.dtype is not None and page.dtype.kind == "c":
        raise UnreadableError(f"holds {page.dtype} values; an image needs real numbers")
    return read_samples(page, decoder, Window(0, 1, 0, 1)).dtype


def _interpret(samples: Any, page: Any, decoder: Decoder, indices: bool) -> Picture:
    return interpret(samples, page, is_rgb=yields_rgb(page, decoder), indices=indices)


@dataclass(frozen=True)
class _Pages:
    """The planes of a TIFF. Without `numbers` they are not one to a page, and are read whole."""

    path: str
    numbers: tuple[int, ...] | None
    series: int
    shape: tuple[int, ...]
    axes: str
    indices: bool

    def decode(self, index: Index) -> Picture:
        *outer, rows, columns = index[: len(self.shape)]
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        chosen = np.arange(math.prod(self.shape[:-2])).reshape(self.shape[:-2])[tuple(outer)]
        with tifffile.TiffFile(self.path) as tiff:
            planes = self._planes(tiff, chosen, window)
            pixels, mask = _stacked(planes, chosen.shape) if outer else next(planes)
        if mask is not None and "C" in self.axes:
            mask = mask.max(axis=self.axes.index("C"))
        return Picture(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, mask)

    def _planes(self, tiff: Any, chosen: Any, window: Window) -> Iterator[Picture]:
        if self.numbers is not None:
            for plane in chosen.flat:
                page = tiff.pages[self.numbers[plane]].aspage()
                decoder = decoder_for(page)
                yield _interpret(read_samples(page, decoder, window), page, decoder, self.indices)
            return
        series = tiff.series[self.series]
        page = series.keyframe
        if any(part is None for part in series.pages):
            raise UnreadableError("some of its planes are in other files, which are missing")
        samples = np.moveaxis(series.asarray(maxworkers=1).reshape(-1, *page.shaped), 1, -1)
        samples = samples.reshape(-1, *self.shape[-2:], page.samplesperpixel)
        for plane in chosen.flat:
            yield _interpret(samples[plane][window.slices], page, Decoder.TIFFFILE, self.indices)


def _stacked(planes: Iterator[Picture], shape: tuple[int, ...]) -> Picture:
    """Unlike `np.stack`, this never holds the planes twice."""
    first = next(planes)
    pixels = np.empty(shape + first.pixels.shape, first.pixels.dtype)
    mask = None
    for place, plane in zip(np.ndindex(shape), chain([first], planes), strict=True):
        pixels[place] = plane.pixels
        if plane.mask is not None:
            mask = np.ones(pixels.shape[:-1], bool) if mask is None else mask
            mask[place] = plane.mask
    return Picture(pixels, mask)


def _mask_band(path: Path, layout: Layout) -> Any:
    if layout.mask is not None:
        return partial(_read_mask_page, os.path.abspath(path), layout.mask.index)
    if "NODATA_VALUES" in str(layout.pages[0].tags.valueof(GDAL_METADATA_TAG)):
        return gdal.mask_reader(path, layout.shape, "has a no-data value for each band")
    return None


def _read_mask_page(path: str, number: int, rows: slice, columns: slice) -> Bools:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages[number].aspage()
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        return np.asarray(read_samples(page, decoder_for(page), window).any(axis=2))
