"""Decode one compressed segment of a TIFF page: a strip of whole rows, or a rectangular tile.

The caller chooses the decoder: tifffile, or the libtiff inside Pillow. Pillow cuts 16-bit colour to
8 bits and rejects most band counts. So for libtiff, the segment is wrapped in a minimal TIFF of a
kind that Pillow passes on unchanged, usually 8-bit grey. The real samples are then unpacked from
those bytes, and the TIFF predictor, which stores differences between neighbours, is undone.

tifffile's `page.shaped[-1]` is the number of interleaved samples (channels) in a pixel.
"""

import io
import struct
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR, TIFF

from seedscv._app.files.errors import needs_gdal
from seedscv._app.files.plain.pillow import pillow_limit_lifted
from seedscv._app.files.tiff.codecs import FAX_CODECS, Decoder, has_full_width_samples

_HEADER_BYTES = 8
_LONG_TYPE = 4
"""TIFF's code for an unsigned 32-bit field."""


def decode_segment(
    page: Any, decoder: Decoder, data: bytes, number: int, shape: tuple[int, int]
) -> NDArray[Any]:
    """Decode a segment's `data` to a (rows, columns, samples) array.

    `number` is the segment's index in the page, and `shape` is its (rows, columns).
    """
    rows, columns = shape
    samples = page.shaped[-1]
    if decoder is Decoder.LIBTIFF_BYTES:
        row_bytes = -(-columns * samples * page.bitspersample // 8)
        raw = _decode_with_libtiff(data, page, (rows, row_bytes), {})
        return _unpack_samples(raw, page, columns, samples)
    if decoder is Decoder.LIBTIFF_PIXELS:
        return np.atleast_3d(_decode_with_libtiff(data, page, shape, _pixel_format_tags(page)))
    is_valid = _read_lerc_mask(data, page) if page.compression == COMPRESSION.LERC else None
    decoded = page.decode(data, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    segment = np.asarray(decoded[0][0])
    return segment if is_valid is None else np.where(is_valid[..., None], segment, np.nan)


def _read_lerc_mask(data: bytes, page: Any) -> Any:
    """Return LERC's mask of the floats that are not NaN, or None. tifffile would drop it."""
    values, is_valid = import_module("imagecodecs").lerc_decode(data, masks=True)
    marks_only_nan = is_valid is None or (values.dtype.kind == "f" and is_valid.ndim == 2)
    if not marks_only_nan or np.atleast_3d(values).shape[2] != page.shaped[-1]:
        raise needs_gdal("this TIFF has LERC compression with a mask")  # It holds an alpha band.
    return is_valid


def _pixel_format_tags(page: Any) -> dict[str, int]:
    """Describe fax or JPEG data so that Pillow leaves its values alone, or makes YCbCr RGB."""
    if page.compression in FAX_CODECS:
        return {"BitsPerSample": 1, "T4Options": page.tags.valueof("T4Options", 0)}
    samples = page.shaped[-1]
    model = {3: PHOTOMETRIC.RGB, 4: PHOTOMETRIC.SEPARATED}.get(samples, PHOTOMETRIC.MINISBLACK)
    if page.photometric == PHOTOMETRIC.YCBCR and samples == 3:
        model = PHOTOMETRIC.YCBCR
    tags = {"PhotometricInterpretation": model, "SamplesPerPixel": samples}
    if samples == 2:  # Pillow only takes two samples as grey with alpha.
        tags["ExtraSamples"] = EXTRASAMPLE.UNASSALPHA
    return tags


def _decode_with_libtiff(
    data: bytes, page: Any, shape: tuple[int, int], format_tags: dict[str, int]
) -> NDArray[Any]:
    """Decode data as the only strip of a TIFF. It is 8-bit grey, unless `format_tags` differ."""
    if page.jpegtables:
        # Join the two JPEG streams, without the first one's end marker and the second one's start.
        data = page.jpegtables[:-2] + data[2:]
    tags = {
        "ImageWidth": shape[1],
        "ImageLength": shape[0],
        "BitsPerSample": 8,
        "Compression": page.compression,
        "PhotometricInterpretation": PHOTOMETRIC.MINISBLACK,
        "FillOrder": page.fillorder,
        "StripOffsets": _HEADER_BYTES,
        "RowsPerStrip": shape[0],
        "StripByteCounts": len(data),
    } | format_tags
    entries = sorted((TIFF.TAGS[name], value) for name, value in tags.items())
    file = io.BytesIO()
    file.write(struct.pack("<4sI", b"II*\0", _HEADER_BYTES + len(data)))
    file.write(data)
    file.write(struct.pack("<H", len(entries)))
    file.writelines(struct.pack("<HHII", code, _LONG_TYPE, 1, value) for code, value in entries)
    file.write(bytes(4))  # There is no next directory.
    with pillow_limit_lifted(), Image.open(file, formats=["TIFF"]) as strip:
        return np.asarray(strip.convert("L")) != 0 if strip.mode == "1" else np.asarray(strip)


def _unpack_samples(raw: NDArray[np.uint8], page: Any, columns: int, samples: int) -> NDArray[Any]:
    """Convert decompressed (rows, bytes) to (rows, columns, samples), undoing any predictor."""
    rows = len(raw)
    item_size = page.dtype.itemsize
    unsigned = f"u{item_size}"
    if not has_full_width_samples(page):
        depth = page.bitspersample
        if depth == 24 and page.parent.byteorder == ">":  # GDAL writes these bytes in reverse.
            raw = raw.reshape(rows, -1, 3)[..., ::-1].reshape(rows, -1)
        bits = np.unpackbits(raw, axis=1, count=columns * samples * depth)
        bit_values = 1 << np.arange(depth, dtype=unsigned)[::-1]
        return np.asarray(bits.reshape(rows, columns, samples, depth) @ bit_values, page.dtype)
    if page.predictor == PREDICTOR.FLOATINGPOINT:
        # A row holds the high bytes of all its values, then the next bytes, all as differences.
        byte_planes = raw.reshape(rows, -1, samples).cumsum(axis=1, dtype=np.uint8)
        interleaved = np.ascontiguousarray(byte_planes.reshape(rows, item_size, -1).swapaxes(1, 2))
        floats: NDArray[Any] = interleaved.view(page.dtype.newbyteorder(">"))
        return floats.reshape(rows, columns, samples)
    words = raw.view(page.parent.byteorder + unsigned).reshape(rows, columns, samples)
    if page.predictor == PREDICTOR.HORIZONTAL:
        words = words.cumsum(axis=1, dtype=unsigned)
    return np.asarray(words.astype(unsigned, copy=False).view(page.dtype))
