"""Which library decodes a TIFF page, and one strip or tile through it.

tifffile decodes what it can, which is much more with the optional imagecodecs. Pillow brings
libtiff, but it cuts 16-bit colour to 8 bits and rejects most band counts. So it is shown one strip
at a time, as a small TIFF of a plain kind, and the samples are rebuilt here. GDAL takes the rest.
"""

import io
import struct
from enum import Enum, auto
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._core.libraries.installation import extra_command

_NONE, _LZW, _DEFLATE, _OLD_DEFLATE, _PACKBITS, _LZMA, _ZSTD = 1, 5, 8, 32946, 32773, 34925, 50000
_OLD_JPEG, _JPEG, _LERC, _WEBP, _FAX = 6, 7, 34887, 50001, (2, 3, 4)
_APERIO_YCBCR = 33003
_BUILT_INTO_TIFFFILE = (_NONE, _DEFLATE, _OLD_DEFLATE, _PACKBITS, _LZMA)
_BYTE_STREAMS = (*_BUILT_INTO_TIFFFILE, _LZW, _ZSTD)
_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES = 1, 2, 3
_GREY, _RGB, _CMYK, _YCBCR = 1, 2, 5, 6
_FULL_RANGE = [0, 255, 128, 255, 128, 255]
_HEADER_BYTES = 8


class Decoder(Enum):
    """Who decodes a page. The first three go by strip or tile, and Pillow takes the whole page."""

    TIFFFILE = auto()
    LIBTIFF_BYTES = auto()
    LIBTIFF_PIXELS = auto()
    PILLOW = auto()
    GDAL = auto()


@cache
def has_imagecodecs() -> bool:
    """Whether tifffile has its optional codecs."""
    return find_spec("imagecodecs") is not None


def decoder_for(page: Any) -> Decoder:
    """The decoder that gets this page right, or a refusal that names what to install."""
    compression = page.compression
    if compression in _FAX or (compression == _JPEG and _is_jpeg_for_libtiff(page)):
        return Decoder.LIBTIFF_PIXELS
    is_aperio_ycbcr = compression == _APERIO_YCBCR and page.samplesperpixel == 3
    if is_aperio_ycbcr and page.parent.pages.first.is_svs:
        raise UnreadableError(
            "is an Aperio slide in JPEG 2000, whose colours take OpenSlide, and that is missing or "
            f"fails on it. It comes with the 'large' extra: {extra_command('large')}"
        )
    if compression == _OLD_JPEG and page.bitspersample == 8:
        return Decoder.PILLOW
    if compression == _LERC and gdal.has_gdal():
        return Decoder.GDAL
    if not _is_for_gdal_alone(page):
        if page.bitspersample == 24 and _can_rebuild(page):  # imagecodecs mixes up their bytes
            return Decoder.LIBTIFF_BYTES
        if _is_built_in(page) or (has_imagecodecs() and compression in tifffile.TIFF.DECOMPRESSORS):
            return Decoder.TIFFFILE
        if _can_rebuild(page):
            return Decoder.LIBTIFF_BYTES
    kind = (
        f"this TIFF has {getattr(compression, 'name', compression)} compression and "
        f"{page.samplesperpixel} × {page.bitspersample} bits of "
        f"{getattr(page.photometric, 'name', page.photometric)}"
    )
    if compression in (*_BYTE_STREAMS, _JPEG, _LERC, _WEBP):
        if gdal.has_gdal():
            return Decoder.GDAL
        raise needs_gdal(kind, "" if _is_for_gdal_alone(page) else "; or pip install imagecodecs")
    if has_imagecodecs() or not isinstance(compression, tifffile.COMPRESSION):
        raise UnreadableError(f"{kind}, for which there is no decoder; save it with Deflate or LZW")
    raise UnreadableError(
        f"{kind}, which needs another decoder: pip install imagecodecs, or the 'large' extra"
    )


def yields_rgb(page: Any, decoder: Decoder) -> bool:
    """Whether the decoder turns the page's YCbCr into RGB."""
    is_whole_jpeg = page.compression in (_OLD_JPEG, _JPEG) and page.shaped[0] == 1
    converts = is_whole_jpeg or decoder in (Decoder.PILLOW, Decoder.GDAL)
    return bool(page.photometric == _YCBCR and converts)


def _fills_its_type(page: Any) -> bool:
    return page.dtype is not None and bool(page.bitspersample == 8 * page.dtype.itemsize)


def _is_built_in(page: Any) -> bool:
    return (
        page.compression in _BUILT_INTO_TIFFFILE
        and page.predictor in (_NO_PREDICTOR, _DIFFERENCES)
        and _fills_its_type(page)
    )


def _tifffile_knows_colours(page: Any) -> bool:
    """Its JPEG decoder takes any three bands for YCbCr, and fails on the planes of RGB."""
    if page.photometric == _RGB:
        return bool(page.shaped[0] == 1)
    return bool(page.shaped[-1] != 3 or page.photometric == _YCBCR)


def _is_jpeg_for_libtiff(page: Any) -> bool:
    is_plain = page.bitspersample == 8 and page.shaped[-1] <= 4 and page.jpegheader is None
    is_everyday = page.shaped[-1] in (1, 3) and _tifffile_knows_colours(page)
    return is_plain and not (has_imagecodecs() and is_everyday)


def _is_for_gdal_alone(page: Any) -> bool:
    """What tifffile fails on or gets wrong, even with imagecodecs."""
    if page.dtype is None:
        return True
    if page.compression == _JPEG:
        return not _tifffile_knows_colours(page)
    if page.compression not in _BYTE_STREAMS:
        return False
    if page.photometric == _YCBCR:
        fractions = np.reshape(page.tags.valueof(532, ()), (-1, 2))  # ReferenceBlackWhite
        levels = (fractions[:, 0] / np.maximum(fractions[:, 1], 1)).tolist()
        return tuple(page.subsampling or (2, 2)) != (1, 1) or levels not in ([], _FULL_RANGE)
    if page.bitspersample == 24:
        return bool(page.dtype.kind == "i" or page.predictor != _NO_PREDICTOR)
    return False


def _can_rebuild(page: Any) -> bool:
    if page.compression not in _BYTE_STREAMS:
        return False
    if _fills_its_type(page):
        return page.predictor in (_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES)
    is_packed = isinstance(page.bitspersample, int) and page.dtype.kind in "bu"
    return is_packed and page.predictor == _NO_PREDICTOR


def decode_segment(
    page: Any, decoder: Decoder, data: bytes, number: int, shape: tuple[int, int]
) -> NDArray[Any]:
    """A strip or tile of this height and width, as (rows, columns, interleaved samples)."""
    (rows, columns), samples = shape, page.shaped[-1]
    if decoder is Decoder.LIBTIFF_BYTES:
        row_bytes = -(-columns * samples * page.bitspersample // 8)
        raw = _through_libtiff(data, page, (rows, row_bytes), {})
        return _to_samples(raw, page, columns, samples)
    if decoder is Decoder.LIBTIFF_PIXELS:
        return np.atleast_3d(_through_libtiff(data, page, shape, _pixel_tags(page)))
    valid = _valid_in_lerc(data, page) if page.compression == _LERC else None
    tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
    segment = np.asarray(page.decode(data, number, **tables)[0][0])
    return segment if valid is None else np.where(valid[..., None], segment, np.nan)


def _valid_in_lerc(data: bytes, page: Any) -> Any:
    """LERC keeps NaN, or an alpha band, in a mask of its own, which tifffile drops."""
    values, valid = import_module("imagecodecs").lerc_decode(data, masks=True)
    is_plain = valid is None or (values.dtype.kind == "f" and valid.ndim == 2)
    if not is_plain or np.atleast_3d(values).shape[2] != page.shaped[-1]:
        raise needs_gdal("this TIFF has LERC compression with a mask")
    return valid


def _pixel_tags(page: Any) -> dict[int, int]:
    """Describe fax or JPEG data as the kind that Pillow passes on unchanged, or YCbCr as RGB."""
    if page.compression in _FAX:
        return {258: 1, 292: page.tags.valueof(292, 0)}  # BitsPerSample, T4Options
    samples = page.shaped[-1]
    if page.photometric == _YCBCR and samples == 3:
        return {262: _YCBCR, 277: samples}
    model = {3: _RGB, 4: _CMYK}.get(samples, _GREY)
    return {262: model, 277: samples} | ({338: 2} if samples == 2 else {})  # ExtraSamples: alpha


def _through_libtiff(
    data: bytes, page: Any, shape: tuple[int, int], changes: dict[int, int]
) -> NDArray[Any]:
    """Decode data as the one strip of a TIFF, which is 8-bit grey but for the `changes`."""
    if page.jpegtables:
        data = page.jpegtables[:-2] + data[2:]  # without the end of one and the start of the other
    tags = {
        256: shape[1],  # ImageWidth
        257: shape[0],  # ImageLength
        258: 8,  # BitsPerSample
        259: page.compression,
        262: _GREY,  # PhotometricInterpretation
        266: page.fillorder,
        273: _HEADER_BYTES,  # StripOffsets
        278: shape[0],  # RowsPerStrip
        279: len(data),  # StripByteCounts
    } | changes
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, tags[tag]) for tag in sorted(tags))
    header = struct.pack("<4sI", b"II*\0", _HEADER_BYTES + len(data))
    wrapped = b"".join([header, data, struct.pack("<H", len(tags)), entries, bytes(4)])
    with pillow_limit_lifted(), Image.open(io.BytesIO(wrapped), formats=["TIFF"]) as strip:
        return np.asarray(strip.convert("L")) != 0 if strip.mode == "1" else np.asarray(strip)


def _to_samples(raw: NDArray[np.uint8], page: Any, columns: int, samples: int) -> NDArray[Any]:
    """From the bytes of some rows to (rows, columns, samples)."""
    rows, size = len(raw), page.dtype.itemsize
    if not _fills_its_type(page):
        depth = page.bitspersample
        if depth == 24 and page.parent.byteorder == ">":  # Backwards, but GDAL writes them so.
            raw = raw.reshape(rows, -1, 3)[..., ::-1].reshape(rows, -1)
        bits = np.unpackbits(raw, axis=1, count=columns * samples * depth)
        weights = 1 << np.arange(depth, dtype=f"u{size}")[::-1]
        return np.asarray(bits.reshape(rows, columns, samples, depth) @ weights, page.dtype)
    if page.predictor == _FLOAT_DIFFERENCES:
        # A row holds the high bytes of all its values, then the next bytes, all as differences.
        sums = raw.reshape(rows, -1, samples).cumsum(axis=1, dtype=np.uint8)
        values = np.ascontiguousarray(sums.reshape(rows, size, -1).swapaxes(1, 2))
        floats: NDArray[Any] = values.view(page.dtype.newbyteorder(">"))
        return floats.reshape(rows, columns, samples)
    words = raw.view(f"{page.parent.byteorder}u{size}").reshape(rows, columns, samples)
    if page.predictor == _DIFFERENCES:
        words = words.cumsum(axis=1, dtype=f"u{size}")
    return np.asarray(words.astype(f"u{size}", copy=False).view(page.dtype))
