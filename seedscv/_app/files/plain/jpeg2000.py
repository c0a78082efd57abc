"""The reader for JPEG 2000, as a .jp2 file or a bare codestream (ISO/IEC 15444-1).

No one decoder gets every kind right, so the header is parsed here to choose one. GDAL is preferred,
because it reads by window. Pillow serves for 8-bit colour and 16-bit grey, and imagecodecs for the
rest. A .jp2 file is a sequence of boxes, each with a length and a four-letter name.
"""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing, read_with_gdal
from seedscv._app.files.interface.picture import MaskedPixels, split_alpha
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import JPEG2000_SIGNATURES, read_head
from seedscv._app.files.plain.pillow import open_with_pillow, pillow_limit_lifted
from seedscv._app.files.tiff import codecs as tiff_codecs

# Colour spaces, by their numbers in the "colr" box.
_CMYK = 12
_GREY = 17
_SYCC = 18
# The types of channel in the "cdef" box.
_COLOUR_TYPE = 0
_ALPHA_TYPES = (1, 2)
_NO_COLOUR_NUMBER = (0, 65535)

_SIGNED_FLAG = 0x80
_GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_MAX_BOX_BYTES = 2**16
"""How much of each box is read. All that is needed is at the start."""


@dataclass(frozen=True)
class _Jpeg2000Header:
    size: tuple[int, int]
    bit_depths: list[int]
    """One for each component."""
    is_signed: bool
    is_subsampled: bool
    colour_space: int | None
    alpha_component: int | None
    is_remapped: bool
    """Whether the components become channels through a palette, or in another order."""
    is_georeferenced: bool
    codestream_offset: int

    @property
    def dtype(self) -> np.dtype[Any]:
        size = next(size for size in (1, 2, 4, 8) if 8 * size >= max(self.bit_depths))
        return np.dtype(f"{'i' if self.is_signed else 'u'}{size}")

    @property
    def needs_conversion(self) -> bool:
        """Whether the decoded components are not yet the image's bands."""
        return self.is_remapped or self.is_subsampled or self.colour_space in (_CMYK, _SYCC)


def open_jpeg2000(path: Path, indices: bool) -> StoredArray:
    """Read a file's header. With `indices`, apply no palette."""
    with path.open("rb") as file:
        header = _read_header(file)
    if header.needs_conversion and max(header.bit_depths) <= 8 and len(header.bit_depths) <= 4:
        stored = open_with_pillow(path, read_head(path), indices)
    else:
        stored = _open_components(path, header)
    if not header.is_georeferenced:
        return stored
    return replace(stored, georeferencing=read_with_gdal(path, "its header", Georeferencing()))


def _open_components(path: Path, header: _Jpeg2000Header) -> StoredArray:
    """Choose a decoder that returns the components with their stored values."""
    count = len(header.bit_depths)
    bits = max(header.bit_depths)
    is_plain = not header.needs_conversion
    uses_gdal = is_plain and min(header.bit_depths) == bits and gdal.has_gdal()
    fits_pillow = (count <= 4 and bits <= 8) or (count == 1 and bits <= 16)
    read: Callable[[Index], NDArray[Any]]
    if uses_gdal:
        read = partial(_read_with_gdal, path.absolute())
    elif is_plain and fits_pillow:
        read = partial(_read_with_pillow, path.absolute(), header)
    elif header.colour_space == _CMYK:
        raise UnreadableError(
            f"its colour model (CMYK, {bits} bits) is not supported; export it as RGB"
        )
    elif tiff_codecs.has_imagecodecs():
        read = partial(_read_with_imagecodecs, path.absolute())
    elif is_plain and min(header.bit_depths) == bits:
        raise needs_gdal(f"is a JPEG 2000 of {count} × {bits} bits")
    else:
        raise UnreadableError(
            f"is a JPEG 2000 of {count} × {bits} bits, which needs another decoder: "
            "pip install imagecodecs, or the 'large' extra"
        )
    has_alpha = header.alpha_component is not None
    bands = count - has_alpha
    return StoredArray(
        path,
        (*header.size, bands),
        header.dtype,
        "YXC",
        partial(_decode, read, header),
        in_windows=uses_gdal,
        is_transparent=has_alpha,
        color="raw" if header.colour_space == _GREY and bands > 1 else "auto",
    )


def _decode(
    read: Callable[[Index], NDArray[Any]], header: _Jpeg2000Header, index: Index
) -> MaskedPixels:
    samples = np.atleast_3d(read(index)).astype(header.dtype, copy=False)
    if header.alpha_component is None:
        return MaskedPixels(samples)
    return split_alpha(samples, header.alpha_component)


def _read_with_gdal(path: Path, index: Index) -> NDArray[Any]:
    return gdal.read_samples(path, *index[:2])


def _read_with_imagecodecs(path: Path, _: Index) -> NDArray[Any]:
    return np.asarray(import_module("imagecodecs").jpeg2k_decode(path.read_bytes()))


def _read_with_pillow(path: Path, header: _Jpeg2000Header, _: Index) -> NDArray[Any]:
    # Pillow gets only the codestream, because it fails if boxes declare several grey components.
    codestream = io.BytesIO(path.read_bytes()[header.codestream_offset :])
    with pillow_limit_lifted(), Image.open(codestream, formats=["JPEG2000"]) as image:
        samples = np.atleast_3d(np.asarray(image))
    # Pillow shifts the values up to fill their type, and makes signed ones start at 0. Undo both.
    depths = np.array(header.bit_depths, samples.dtype)
    samples = samples >> (8 * samples.itemsize - depths)
    return np.asarray(samples - (1 << (depths - 1)) if header.is_signed else samples)


class _Jp2Box(NamedTuple):
    name: bytes
    offset: int
    """Where its content starts in the file."""
    content: bytes
    """The first bytes from that offset."""


def _read_boxes(file: IO[bytes]) -> Iterator[_Jp2Box]:
    """Yield the top-level boxes, and those in the header box. A bare codestream is one box."""
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(_MAX_BOX_BYTES)
    if head.startswith(JPEG2000_SIGNATURES[1]):
        yield _Jp2Box(b"jp2c", 0, head)
        return
    start = 0
    while start + 8 <= end:
        file.seek(start)
        length, name = struct.unpack(">I4s", file.read(8))
        if length == 1:  # A 64-bit length follows.
            (length,) = struct.unpack(">Q", file.read(8))
        if start + length > end:
            raise UnreadableError(
                "truncated: its data runs past the end of the file; copy it again"
            )
        offset = file.tell()
        yield _Jp2Box(name, offset, file.read(_MAX_BOX_BYTES))
        if name == b"jp2h":
            start = offset
        elif length >= 8:
            start += length
        else:  # A length of 0 means that the box runs to the end of the file.
            return


def _read_header(file: IO[bytes]) -> _Jpeg2000Header:
    boxes = list(_read_boxes(file))
    first_boxes = {box.name: box for box in reversed(boxes)}
    contents = {name: box.content for name, box in first_boxes.items()}
    if b"jp2c" not in contents:
        raise UnreadableError("truncated: it ends before its pixels; copy it again")

    # The codestream starts with its SIZ marker. Each component has a depth and two sampling steps.
    codestream = contents[b"jp2c"]
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", codestream, 8)
    components = [struct.unpack_from("3B", codestream, 42 + 3 * n) for n in range(count)]

    # Each channel definition has a component, a type, and the number of its colour counted from 1.
    definitions = contents.get(b"cdef", b"")
    channel_count = int.from_bytes(definitions[:2])
    channels = [struct.unpack_from(">3H", definitions, 2 + 6 * n) for n in range(channel_count)]
    alphas = [component for component, kind, _ in channels if kind in _ALPHA_TYPES]
    is_reordered = any(
        kind == _COLOUR_TYPE and colour not in (*_NO_COLOUR_NUMBER, component + 1)
        for component, kind, colour in channels
    )

    colour_box = contents.get(b"colr", b"")
    has_numbered_space = colour_box[:1] == b"\1"  # Otherwise it holds an ICC profile.
    return _Jpeg2000Header(
        size=(bottom - top, right - left),
        bit_depths=[(depth & ~_SIGNED_FLAG) + 1 for depth, _, _ in components],
        is_signed=any(depth & _SIGNED_FLAG for depth, _, _ in components),
        is_subsampled=any(steps != [1, 1] for _, *steps in components),
        colour_space=int.from_bytes(colour_box[3:7]) if has_numbered_space else None,
        alpha_component=alphas[0] if alphas and count > 1 else None,
        is_remapped=b"pclr" in contents or is_reordered,
        is_georeferenced=any(  # by GML in an "asoc" box, or by GeoTIFF tags
            box.name == b"asoc" or box.content.startswith(_GEOTIFF_UUID) for box in boxes
        ),
        codestream_offset=first_boxes[b"jp2c"].offset,
    )
