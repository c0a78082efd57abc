"""Choose the library that decodes a TIFF page correctly.

tifffile is preferred, and it decodes much more when the optional imagecodecs is installed. Without
that, the libtiff inside Pillow serves for the common codecs (see `segments`). GDAL takes the rest.

A *page* is one image in a TIFF, and is compressed in *strips* of rows or in rectangular tiles.
tifffile's `page.shaped` is (separate planes, depth, height, width, interleaved samples).
"""

from enum import Enum, auto
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.microscopy import slides
from seedscv._core.libraries.installation import extra_command

FAX_CODECS = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
_TIFFFILE_OWN_CODECS = (
    COMPRESSION.NONE,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
)
_BYTE_STREAM_CODECS = (*_TIFFFILE_OWN_CODECS, COMPRESSION.LZW, COMPRESSION.ZSTD)
"""The codecs that compress plain bytes, and need not know what the pixels are."""
_GDAL_CODECS = (*_BYTE_STREAM_CODECS, COMPRESSION.JPEG, COMPRESSION.LERC, COMPRESSION.WEBP)
_REFERENCE_BLACK_WHITE_TAG = 532
_FULL_RANGE_YCBCR = [0, 255, 128, 255, 128, 255]


class Decoder(Enum):
    """The ways to decode a page."""

    TIFFFILE = auto()
    """tifffile decodes each strip or tile."""
    LIBTIFF_BYTES = auto()
    """libtiff decompresses each strip or tile to bytes, and numpy unpacks the samples."""
    LIBTIFF_PIXELS = auto()
    """libtiff decodes each strip or tile to pixels."""
    PILLOW = auto()
    """Pillow decodes the whole page."""
    GDAL = auto()
    """GDAL reads a window of the page."""


@cache
def has_imagecodecs() -> bool:
    """Return whether tifffile's optional codecs are installed."""
    return find_spec("imagecodecs") is not None


def choose_decoder(page: Any) -> Decoder:
    """Return a decoder that gets this page right, or raise an error that names what is missing."""
    compression = page.compression
    if compression in FAX_CODECS or (compression == COMPRESSION.JPEG and _suits_libtiff_jpeg(page)):
        return Decoder.LIBTIFF_PIXELS
    is_aperio_ycbcr = compression == COMPRESSION.APERIO_JP2000_YCBC and page.samplesperpixel == 3
    if is_aperio_ycbcr and page.parent.pages.first.is_svs:
        raise _aperio_error()
    if compression == COMPRESSION.OJPEG and page.bitspersample == 8:
        return Decoder.PILLOW
    if compression == COMPRESSION.LERC and gdal.has_gdal():
        return Decoder.GDAL
    if not _only_gdal_decodes(page):
        if page.bitspersample == 24 and _can_unpack_bytes(page):  # imagecodecs swaps their bytes.
            return Decoder.LIBTIFF_BYTES
        has_codec = has_imagecodecs() and compression in tifffile.TIFF.DECOMPRESSORS
        if has_codec or _tifffile_decodes_alone(page):
            return Decoder.TIFFFILE
        if _can_unpack_bytes(page):
            return Decoder.LIBTIFF_BYTES
    if compression in _GDAL_CODECS and gdal.has_gdal():
        return Decoder.GDAL
    raise _no_decoder_error(page)


def _aperio_error() -> UnreadableError:
    """The tiles of such a slide do not declare that they are YCbCr, so only OpenSlide knows."""
    problem = "is an Aperio slide in JPEG 2000, whose colours only OpenSlide reads correctly"
    if slides.has_openslide():
        return UnreadableError(f"{problem}, and that cannot open it; export it as a tiled TIFF")
    return UnreadableError(f"{problem}. It comes with the 'large' extra: {extra_command('large')}")


def _no_decoder_error(page: Any) -> UnreadableError:
    compression = page.compression
    description = (
        f"this TIFF has {getattr(compression, 'name', compression)} compression and "
        f"{page.samplesperpixel} × {page.bitspersample} bits of "
        f"{getattr(page.photometric, 'name', page.photometric)}"
    )
    if compression in _GDAL_CODECS:
        may_help = not (_only_gdal_decodes(page) or has_imagecodecs())
        return needs_gdal(description, "; or pip install imagecodecs" if may_help else "")
    if has_imagecodecs() or not isinstance(compression, COMPRESSION):
        return UnreadableError(
            f"{description}, for which there is no decoder; save it with Deflate or LZW"
        )
    return UnreadableError(
        f"{description}, which needs another decoder: pip install imagecodecs, or the 'large' extra"
    )


def converts_to_rgb(page: Any, decoder: Decoder) -> bool:
    """Return whether the page is YCbCr and the decoder itself converts it to RGB."""
    is_jpeg = page.compression in (COMPRESSION.OJPEG, COMPRESSION.JPEG)
    converts = (is_jpeg and page.shaped[0] == 1) or decoder in (Decoder.PILLOW, Decoder.GDAL)
    return bool(page.photometric == PHOTOMETRIC.YCBCR and converts)


def has_full_width_samples(page: Any) -> bool:
    """Return whether the samples fill their numpy type, unlike 1-bit or 12-bit ones."""
    return page.dtype is not None and bool(page.bitspersample == 8 * page.dtype.itemsize)


def _tifffile_decodes_alone(page: Any) -> bool:
    return (
        page.compression in _TIFFFILE_OWN_CODECS
        and page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL)
        and has_full_width_samples(page)
    )


def _tifffile_gets_jpeg_colours(page: Any) -> bool:
    """Tifffile takes any three JPEG bands for YCbCr, and fails on RGB in separate planes."""
    if page.photometric == PHOTOMETRIC.RGB:
        return bool(page.shaped[0] == 1)
    return bool(page.shaped[-1] != 3 or page.photometric == PHOTOMETRIC.YCBCR)


def _suits_libtiff_jpeg(page: Any) -> bool:
    """Return whether libtiff can decode this JPEG page, while tifffile is not sure to."""
    samples = page.shaped[-1]
    libtiff_can = page.bitspersample == 8 and samples <= 4 and page.jpegheader is None
    tifffile_can = has_imagecodecs() and samples in (1, 3) and _tifffile_gets_jpeg_colours(page)
    return libtiff_can and not tifffile_can


def _only_gdal_decodes(page: Any) -> bool:
    """Return whether tifffile fails on the page or gets it wrong, even with imagecodecs."""
    if page.dtype is None:
        return True
    if page.compression == COMPRESSION.JPEG:
        return not _tifffile_gets_jpeg_colours(page)
    if page.compression not in _BYTE_STREAM_CODECS:
        return False
    if page.photometric == PHOTOMETRIC.YCBCR:
        is_subsampled = tuple(page.subsampling or (2, 2)) != (1, 1)
        fractions = np.reshape(page.tags.valueof(_REFERENCE_BLACK_WHITE_TAG, ()), (-1, 2))
        value_range = (fractions[:, 0] / np.maximum(fractions[:, 1], 1)).tolist()
        return is_subsampled or value_range not in ([], _FULL_RANGE_YCBCR)
    if page.bitspersample == 24:
        return bool(page.dtype.kind == "i" or page.predictor != PREDICTOR.NONE)
    return False


def _can_unpack_bytes(page: Any) -> bool:
    """Return whether `Decoder.LIBTIFF_BYTES` handles the page's codec, depth and predictor."""
    if page.compression not in _BYTE_STREAM_CODECS:
        return False
    if has_full_width_samples(page):
        return page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL, PREDICTOR.FLOATINGPOINT)
    is_bit_packed = isinstance(page.bitspersample, int) and page.dtype.kind in "bu"
    return is_bit_packed and page.predictor == PREDICTOR.NONE
