"""JPEG 2000. Pillow reads its everyday kinds; deep colour and many bands take another decoder."""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing, read_with_gdal
from seedscv._app.files.interface.picture import MaskedPixels, split_alpha
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import JPEG2000_STARTS, head_of
from seedscv._app.files.plain.pillow import open_with_pillow, pillow_limit_lifted
from seedscv._app.files.tiff import codecs as tiff_codecs

_CMYK, _GREY, _SYCC = 12, 17, 18
_OPACITIES = (1, 2)
_GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_BOX_BYTES_READ = 2**16


@dataclass(frozen=True)
class _Header:
    size: tuple[int, int]
    depths: list[int]
    is_signed: bool
    is_subsampled: bool
    space: int | None
    alpha: int | None
    is_mapped: bool
    """Whether the components become channels through a palette, or in another order."""
    is_placed: bool
    codestream: int

    @property
    def dtype(self) -> np.dtype[Any]:
        size = next(size for size in (1, 2, 4, 8) if 8 * size >= max(self.depths))
        return np.dtype(f"{'i' if self.is_signed else 'u'}{size}")

    @property
    def is_plain(self) -> bool:
        """Whether the components are the bands, with nothing to convert."""
        return not (self.is_mapped or self.is_subsampled or self.space in (_CMYK, _SYCC))


def open_jpeg2000(path: Path, indices: bool) -> StoredArray:
    """Open a .jp2 file or a bare codestream."""
    with path.open("rb") as file:
        header = _read_header(file)
    if header.is_plain or max(header.depths) > 8 or len(header.depths) > 4:
        stored = _open_bands(path, header)
    else:
        stored = open_with_pillow(path, head_of(path), indices)
    if not header.is_placed:
        return stored
    return replace(stored, georeferencing=read_with_gdal(path, "its header", Georeferencing()))


def _open_bands(path: Path, header: _Header) -> StoredArray:
    count, name = len(header.depths), path.absolute()
    bits = max(header.depths)
    read: Callable[[Index], NDArray[Any]]
    if by_gdal := header.is_plain and min(header.depths) == bits and gdal.has_gdal():
        read = partial(_read_by_gdal, name)
    elif header.is_plain and ((count <= 4 and bits <= 8) or (count == 1 and bits <= 16)):
        read = partial(_read_by_pillow, name, header)
    elif header.space == _CMYK:
        raise UnreadableError(
            f"its colour model (CMYK, {bits} bits) is not supported; export it as RGB"
        )
    elif tiff_codecs.has_imagecodecs():
        read = partial(_read_by_imagecodecs, name)
    elif header.is_plain:
        raise needs_gdal(f"is a JPEG 2000 of {count} × {bits} bits")
    else:
        raise UnreadableError(
            f"is a JPEG 2000 of {count} × {bits} bits, which needs another decoder: "
            "pip install imagecodecs, or the 'large' extra"
        )
    bands = count - (header.alpha is not None)
    return StoredArray(
        path,
        (*header.size, bands),
        header.dtype,
        "YXC",
        partial(_decode, read, header),
        in_windows=by_gdal,
        is_transparent=header.alpha is not None,
        color="raw" if header.space == _GREY and bands > 1 else "auto",
    )


def _decode(read: Callable[[Index], NDArray[Any]], header: _Header, index: Index) -> MaskedPixels:
    samples = np.atleast_3d(read(index)).astype(header.dtype, copy=False)
    return MaskedPixels(samples) if header.alpha is None else split_alpha(samples, header.alpha)


def _read_by_gdal(path: Path, index: Index) -> NDArray[Any]:
    return gdal.read_samples(path, *index[:2])


def _read_by_imagecodecs(path: Path, _: Index) -> NDArray[Any]:
    return np.asarray(import_module("imagecodecs").jpeg2k_decode(path.read_bytes()))


def _read_by_pillow(path: Path, header: _Header, _: Index) -> NDArray[Any]:
    # The bare codestream: Pillow fails on several components that are said to be grey.
    data = io.BytesIO(path.read_bytes()[header.codestream :])
    with pillow_limit_lifted(), Image.open(data, formats=["JPEG2000"]) as image:
        samples = np.atleast_3d(np.asarray(image))
    # It shifts the values up to fill their type, and signed ones to start at 0.
    depths = np.array(header.depths, samples.dtype)
    samples = samples >> (8 * samples.itemsize - depths)
    return np.asarray(samples - (1 << (depths - 1)) if header.is_signed else samples)


def _boxes(file: IO[bytes], end: int) -> Iterator[tuple[bytes, int]]:
    """The name of each box and the place of its content, descending into the header's."""
    while (start := file.tell()) + 8 <= end:
        length, name = struct.unpack(">I4s", file.read(8))
        if length == 1:
            (length,) = struct.unpack(">Q", file.read(8))
        if start + length > end:
            raise UnreadableError(
                "truncated: its data runs past the end of the file; copy it again"
            )
        yield name, file.tell()
        if name != b"jp2h":
            file.seek(start + length if length >= 8 else end)


def _read_header(file: IO[bytes]) -> _Header:
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    is_bare = file.read(4) == JPEG2000_STARTS[1]
    file.seek(0)
    places = [(b"jp2c", 0)] if is_bare else list(_boxes(file, end))
    contents = []
    for name, place in places:
        file.seek(place)
        contents.append((name, file.read(_BOX_BYTES_READ)))
    boxes = dict(reversed(contents))  # The first of a name counts.
    if b"jp2c" not in boxes:
        raise UnreadableError("truncated: it ends before its pixels; copy it again")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", boxes[b"jp2c"], 8)
    components = [struct.unpack_from("3B", boxes[b"jp2c"], 42 + 3 * n) for n in range(count)]
    colour, listed = boxes.get(b"colr", b""), boxes.get(b"cdef", b"")
    roles = [
        struct.unpack_from(">3H", listed, 2 + 6 * n) for n in range(int.from_bytes(listed[:2]))
    ]
    return _Header(
        size=(bottom - top, right - left),
        depths=[(kind & 127) + 1 for kind, _, _ in components],
        is_signed=any(kind > 127 for kind, _, _ in components),
        is_subsampled=any(steps != [1, 1] for _, *steps in components),
        space=int.from_bytes(colour[3:7]) if colour[:1] == b"\1" else None,
        alpha=next((n for n, role, _ in roles if role in _OPACITIES and count > 1), None),
        is_mapped=b"pclr" in boxes
        or any(role == 0 and 0 < colour < 65535 and colour != n + 1 for n, role, colour in roles),
        is_placed=any(name == b"asoc" or data.startswith(_GEOTIFF_UUID) for name, data in contents),
        codestream=dict(reversed(places))[b"jp2c"],
    )
