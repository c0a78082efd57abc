"""Images, label maps and tables on disk."""

from seedscv._files.atomic import atomic_write
from seedscv._files.picture import Picture
from seedscv._files.read import IMAGE_SUFFIXES, read_image, read_labels, read_mask
from seedscv._files.table import write_csv
from seedscv._files.write import (
    LABEL_SUFFIXES,
    PICTURE_SUFFIXES,
    check_labels_fit,
    write_image,
    write_labels,
)

__all__ = [
    "IMAGE_SUFFIXES",
    "LABEL_SUFFIXES",
    "PICTURE_SUFFIXES",
    "Picture",
    "atomic_write",
    "check_labels_fit",
    "read_image",
    "read_labels",
    "read_mask",
    "write_csv",
    "write_image",
    "write_labels",
]
