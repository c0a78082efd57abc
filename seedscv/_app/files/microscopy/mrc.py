"""MRC files, in which electron microscopy keeps tomograms, density maps and image stacks.

A file is a header of 1024 bytes, an extended header, and a raw array (MRC2014: Cheng et al.,
J. Struct. Biol. 192, 2015). numpy maps the array, so a large tomogram can be read by window.

The header gives the voxel size through its *cell*, the crystallographic unit cell: the voxel size
is the cell's length in ångströms divided by its number of samples. The *mode* is the code of the
data type, and the *space group* tells a stack of images from a volume or a stack of volumes.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.plain.raw_array import raw_array_decoder

_HEADER_BYTES = 1024
_BYTE_ORDERS: tuple[Any, ...] = ("<", ">")
_SIGNATURE = b"MAP"
_SIGNATURE_OFFSET = 208
# The type and the byte offset of each field that is used.
_FIELDS = {
    "size": ("3i4", 0),  # columns, rows and sections
    "mode": ("i4", 12),
    "cell_samples": ("3i4", 28),  # along X, Y and Z
    "cell_angstroms": ("3f4", 40),
    "cell_angles": ("3f4", 52),
    "axis_order": ("3i4", 64),  # for columns, rows and sections: 1 is X, 2 is Y and 3 is Z
    "maximum": ("f4", 80),
    "space_group": ("i4", 88),
    "extended_header_bytes": ("i4", 92),
    "imod_stamp": ("i4", 152),
    "imod_flags": ("i4", 156),
}
_DTYPE_BY_MODE = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2", 16: "u1"}
_RGB_MODE = 16
_MAX_MODE = 255
"""Every mode is below this, so a larger number shows that the byte order is the other one."""
_IMOD_STAMP = int.from_bytes(b"IMOD", "little")
_IMOD_SIGNED_BYTES = 1
_IMAGE_STACK = 0
_VOLUME_STACKS = range(401, 631)
"""The space groups that mark several volumes, stored one after the other."""


def is_mrc(path: Path) -> bool:
    """Return whether a file is MRC. Old files lack the signature, and go by their suffix."""
    with path.open("rb") as file:
        file.seek(_SIGNATURE_OFFSET)
        has_signature = file.read(4) in (_SIGNATURE + b" ", _SIGNATURE + b"\0")
    return has_signature or path.suffix.lower() in (".mrc", ".mrcs")


def open_mrc(path: Path) -> StoredArray:
    """Read a file's header."""
    header, byte_order = _read_header(path)
    dtype = _stored_dtype(header).newbyteorder(byte_order)
    shape = tuple(header["size"][::-1].tolist())
    axes = "ZYX"
    if sorted(header["axis_order"]) == [1, 2, 3]:
        axes = "".join("XYZ"[number - 1] for number in header["axis_order"][::-1])
    depth = int(header["cell_samples"][2])
    if header["space_group"] in _VOLUME_STACKS and depth > 0 and shape[0] % depth == 0:
        shape = (shape[0] // depth, depth, *shape[1:])
        axes = f"T{axes}"
    if header["mode"] == _RGB_MODE:
        shape = (*shape, 3)
        axes = f"{axes}C"
    offset = _HEADER_BYTES + int(header["extended_header_bytes"])
    decode = raw_array_decoder(path, offset, shape, dtype)
    return StoredArray(path, shape, dtype, axes, decode, grid=_read_grid(header))


def _read_header(path: Path) -> tuple[Any, Any]:
    """Return the fields of the header as a numpy record, and its byte order."""
    with path.open("rb") as file:
        data = file.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES:
        raise UnreadableError("truncated: it ends within its MRC header; copy it again")
    formats, offsets = zip(*_FIELDS.values(), strict=True)
    record = np.dtype({"names": list(_FIELDS), "formats": formats, "offsets": offsets})
    # Many programs leave the byte order's own field empty, so take the order that is plausible.
    # With mode 0 both may be, and the wrong one then gives far larger sizes.
    readings = [
        (np.frombuffer(data, record.newbyteorder(order), 1)[0], order) for order in _BYTE_ORDERS
    ]
    plausible = [
        (header, order)
        for header, order in readings
        if 0 <= header["mode"] <= _MAX_MODE
        and header["size"].min() > 0
        and header["extended_header_bytes"] >= 0
    ]
    if not plausible:
        raise UnreadableError("has no valid MRC header; check its format, or copy it again")
    return min(plausible, key=lambda reading: reading[0]["size"].prod(dtype=float))


def _stored_dtype(header: Any) -> np.dtype[Any]:
    mode = int(header["mode"])
    if mode not in _DTYPE_BY_MODE:
        raise UnreadableError(
            f"is an MRC file in mode {mode}, which cannot be read; convert it, for example with "
            "IMOD's newstack -mode 2"
        )
    # Bytes are signed in MRC2014. IMOD has a flag for it, and older programs wrote unsigned ones.
    if header["imod_stamp"] == _IMOD_STAMP:
        has_unsigned_bytes = not header["imod_flags"] & _IMOD_SIGNED_BYTES
    else:
        has_unsigned_bytes = header["maximum"] > np.iinfo(np.int8).max
    return np.dtype("u1" if mode == 0 and has_unsigned_bytes else _DTYPE_BY_MODE[mode])


def _read_grid(header: Any) -> PixelGrid:
    samples = header["cell_samples"]
    # Programs that do not know the voxel size write a cell of 0, or one of 1 Å for each sample.
    if samples.min() <= 0 or (header["cell_angstroms"] == samples).all():
        return PixelGrid()
    steps = header["cell_angstroms"].astype(float) / samples
    # The cell is stored as float32, which has 7 significant digits.
    sizes = {axis: (f"{step:.7g}", "angstrom") for axis, step in zip("XYZ", steps, strict=True)}
    if header["space_group"] == _IMAGE_STACK and samples[2] == 1:  # Its images are not slices.
        del sizes["Z"]
    grid = grid_from_sizes(sizes)
    if np.isin(header["cell_angles"].round(2), (0, 90)).all():
        return grid
    return replace(grid, not_physical="its crystal cell is not rectangular")
