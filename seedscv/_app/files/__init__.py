"""Images, label maps and tables on disk: one way to open a file, and one writer of labels."""

from seedscv._app.files.errors import UnreadableError, blaming
from seedscv._app.files.interface.picture import Picture
from seedscv._app.files.interface.stored import Stored
from seedscv._app.files.kinds import IMAGE_SUFFIXES
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster, open_image
from seedscv._app.files.read import (
    as_edges,
    as_mask,
    edges_over,
    labels_over,
    mask_over,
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
    "Picture",
    "Raster",
    "Stored",
    "UnreadableError",
    "as_edges",
    "as_mask",
    "atomic_write",
    "blaming",
    "check_labels_fit",
    "check_writable",
    "edges_over",
    "labels_over",
    "mask_over",
    "open_file",
    "open_image",
    "read_image",
    "read_labels",
    "read_mask",
    "write_csv",
    "write_image",
    "write_labels",
]
