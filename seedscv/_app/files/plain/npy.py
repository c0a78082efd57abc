"""NumPy's .npy files."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.stored import Index, StoredArray


def open_npy(path: Path) -> StoredArray:
    """Read the header alone: even to map the file could take more memory than is allowed."""
    with path.open("rb") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        start = file.tell()
    if dtype.hasobject:
        raise UnreadableError("holds Python objects; save an array of numbers")
    if start + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise UnreadableError("truncated: its values run past the end of the file; copy it again")
    decode = partial(_decode, path.absolute(), start, shape, dtype, is_fortran)
    return StoredArray(path, shape, dtype, "?" * len(shape), decode)


def _decode(
    path: Path,
    start: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    is_fortran: bool,
    index: Index,
) -> MaskedPixels:
    """Map only the part of the file that the slowest axis spans."""
    if is_fortran:
        return MaskedPixels(_decode(path, start, shape[::-1], dtype, False, index[::-1]).pixels.T)
    offset = start + index[0].start * math.prod(shape[1:]) * dtype.itemsize
    try:
        part = np.memmap(path, dtype, "r", offset, (index[0].stop - index[0].start, *shape[1:]))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    return MaskedPixels(np.array(part[(slice(None), *index[1:])]))
