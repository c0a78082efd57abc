"""Reading and writing of images, volumes, label maps and tables.

`open_file` picks a reader by a file's content, and returns a `StoredArray`. `open_image` arranges
that array as a `Raster` of rows, columns and channels. `write_labels` writes every label format.
"""

from seedscv._app.files.errors import UnreadableError, naming_file_in_errors
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.kinds import IMAGE_SUFFIXES
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster, open_image
from seedscv._app.files.read import (
    aligned_edges,
    aligned_labels,
    aligned_mask,
    as_edges,
    as_mask,
    read_image,
    read_labels,
    read_mask,
)
from seedscv._app.files.table import write_csv
from seedscv._app.files.writing.labels import (
    LABEL_SUFFIXES,
    PICTURE_SUFFIXES,
    check_labels_fit,
    check_writable,
    write_image,
    write_labels,
)
from seedscv._core.atomic_files import atomic_write

__all__ = [
    "IMAGE_SUFFIXES",
    "LABEL_SUFFIXES",
    "PICTURE_SUFFIXES",
    "MaskedPixels",
    "Raster",
    "StoredArray",
    "UnreadableError",
    "aligned_edges",
    "aligned_labels",
    "aligned_mask",
    "as_edges",
    "as_mask",
    "atomic_write",
    "check_labels_fit",
    "check_writable",
    "naming_file_in_errors",
    "open_file",
    "open_image",
    "read_image",
    "read_labels",
    "read_mask",
    "write_csv",
    "write_image",
    "write_labels",
]
