"""Windows of an uncompressed array that is stored in a file, read through a memory map.

A *window* is a rectangular part of the array, given as one slice for each axis. Only the *slab*
that contains it is mapped: its range along the axis that varies most slowly in the file.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.stored import Index


def raw_array_decoder(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], is_fortran: bool = False
) -> Callable[[Index], MaskedPixels]:
    """Return a `StoredArray.decode` for the array that starts `offset` bytes into a file."""
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise UnreadableError("truncated: its values run past the end of the file; copy it again")
    decode = _decode_fortran_order if is_fortran else _decode_c_order
    return partial(decode, path.absolute(), offset, shape, dtype)


def _decode_c_order(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], index: Index
) -> MaskedPixels:
    # A map of the whole file could exceed a limit on address space, so only a slab is mapped.
    slab_offset = offset + index[0].start * math.prod(shape[1:]) * dtype.itemsize
    slab_shape = (index[0].stop - index[0].start, *shape[1:])
    try:
        slab = np.memmap(path, dtype, "r", slab_offset, slab_shape)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    return MaskedPixels(np.array(slab[(slice(None), *index[1:])]))


def _decode_fortran_order(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], index: Index
) -> MaskedPixels:
    return MaskedPixels(_decode_c_order(path, offset, shape[::-1], dtype, index[::-1]).pixels.T)
