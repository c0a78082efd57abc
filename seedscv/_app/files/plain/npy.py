"""The reader for NumPy's .npy files. Their axes have no names."""

from pathlib import Path

from numpy.lib import format as npy

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.plain.raw_array import raw_array_decoder


def open_npy(path: Path) -> StoredArray:
    """Read only the header. `np.load` would map the whole file, which may be too large for that."""
    with path.open("rb") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise UnreadableError("holds Python objects; save an array of numbers")
    decode = raw_array_decoder(path, offset, shape, dtype, is_fortran)
    unnamed_axes = "?" * len(shape)
    return StoredArray(path, shape, dtype, unnamed_axes, decode)
