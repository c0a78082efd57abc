"""The samples of a TIFF page, with or without imagecodecs.

Without that optional package, tifffile lacks LZW, Zstandard, the floating-point predictor and odd
bit depths. Pillow has the decompressors, but it cuts 16-bit colour to 8 bits and rejects most
band counts. So it is shown each strip as plain 8-bit grey, and the samples are rebuilt here.
"""

import io
import struct
from functools import cache
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seedscv._files.picture import UnreadableError
from seedscv._files.pillow_reader import pillow_limit_lifted

_NONE, _LZW, _DEFLATE, _OLD_DEFLATE, _PACKBITS, _LZMA, _ZSTD = 1, 5, 8, 32946, 32773, 34925, 50000
_BUILT_INTO_TIFFFILE = (_NONE, _DEFLATE, _OLD_DEFLATE, _PACKBITS, _LZMA)
_BYTE_STREAMS = (*_BUILT_INTO_TIFFFILE, _LZW, _ZSTD)
_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES = 1, 2, 3
_HEADER_BYTES = 8


@cache
def has_imagecodecs() -> bool:
    """Whether tifffile can decode everything itself."""
    return find_spec("imagecodecs") is not None


def can_decode(page: Any) -> bool:
    """Whether `decode_page` serves this page."""
    return has_imagecodecs() or _is_built_in(page) or _can_rebuild(page)


def decode_page(page: Any) -> NDArray[Any]:
    """The samples of a tifffile page as stored, shaped (H, W, S)."""
    if has_imagecodecs() or _is_built_in(page):
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    elif _can_rebuild(page):
        planes = _rebuild(page)
    else:
        raise missing_codec(page)
    return np.asarray(planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1))


def missing_codec(page: Any) -> UnreadableError:
    """The error for a page that only imagecodecs decodes."""
    name = getattr(page.compression, "name", page.compression)
    return UnreadableError(
        f"this TIFF ({name} compression, {page.samplesperpixel} × {page.bitspersample} bits) needs "
        "another decoder: pip install imagecodecs"
    )


def _fills_its_type(page: Any) -> bool:
    return page.dtype is not None and bool(page.bitspersample == 8 * page.dtype.itemsize)


def _is_built_in(page: Any) -> bool:
    return (
        page.compression in _BUILT_INTO_TIFFFILE
        and page.predictor in (_NO_PREDICTOR, _DIFFERENCES)
        and _fills_its_type(page)
    )


def _can_rebuild(page: Any) -> bool:
    if page.compression not in _BYTE_STREAMS or page.is_subsampled or page.dtype is None:
        return False
    if _fills_its_type(page):
        return page.predictor in (_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES)
    is_packed = isinstance(page.bitspersample, int) and page.dtype.kind in "bu"
    return is_packed and page.bitspersample < 16 and page.predictor == _NO_PREDICTOR


def _rebuild(page: Any) -> NDArray[Any]:
    """Decode strip by strip or tile by tile, to (planes, H, W, interleaved samples)."""
    count, _, height, width, samples = page.shaped
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    row_bytes = -(-columns * samples * page.bitspersample // 8)
    planes = np.full((count, height, width, samples), page.nodata, page.dtype)
    places = product(range(count), range(0, height, rows), range(0, width, columns))
    file = page.parent.filehandle
    for (plane, top, left), offset, size in zip(
        places, page.dataoffsets, page.databytecounts, strict=True
    ):
        if size == 0:  # Sparse files leave out the tiles that have no data.
            continue
        file.seek(offset)
        target = planes[plane, top : top + rows, left : left + columns]
        raw = _decompress(file.read(size), page, len(target), row_bytes)
        target[...] = _to_samples(raw, page, columns, samples)[:, : target.shape[1]]
    return planes


def _decompress(data: bytes, page: Any, rows: int, row_bytes: int) -> NDArray[np.uint8]:
    tags = {
        256: row_bytes,  # ImageWidth
        257: rows,  # ImageLength
        258: 8,  # BitsPerSample
        259: page.compression,
        262: 1,  # PhotometricInterpretation: black is zero
        266: page.fillorder,
        273: _HEADER_BYTES,  # StripOffsets
        278: rows,  # RowsPerStrip
        279: len(data),  # StripByteCounts
    }
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    header = struct.pack("<4sI", b"II*\0", _HEADER_BYTES + len(data))
    wrapped = b"".join([header, data, struct.pack("<H", len(tags)), entries, bytes(4)])
    with pillow_limit_lifted(), Image.open(io.BytesIO(wrapped), formats=["TIFF"]) as strip:
        return np.asarray(strip)


def _to_samples(raw: NDArray[np.uint8], page: Any, columns: int, samples: int) -> NDArray[Any]:
    """From the bytes of some rows to (rows, columns, samples)."""
    rows, size = len(raw), page.dtype.itemsize
    if not _fills_its_type(page):
        depth = page.bitspersample
        bits = np.unpackbits(raw, axis=1, count=columns * samples * depth)
        weights = 1 << np.arange(depth, dtype=np.uint16)[::-1]
        return np.asarray(bits.reshape(rows, columns, samples, depth) @ weights)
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
