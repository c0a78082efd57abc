"""Unpack Siemens mosaics, in which the slices of an MR volume are tiled into one square picture.

The number of slices and their direction are in Siemens's private attributes. The geometry follows
nibabel's description, https://nipy.org/nibabel/dicom/dicom_mosaic.html.
"""

import math
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical.dicom.datasets import FrameAttributes
from seedscv._app.files.medical.dicom.geometry import PixelSpacing, Plane
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn

_SLICE_COUNT_ELEMENT = (0x0019, 0x0A, "SIEMENS MR HEADER")
"""The group, the element and the private creator of NumberOfImagesInMosaic."""


class MosaicTile(NamedTuple):
    """One slice of a mosaic."""

    window: tuple[slice, slice]
    """Its rows and columns in the picture."""
    plane: Plane | None


def is_mosaic(attributes: FrameAttributes) -> bool:
    """Whether a frame declares itself a mosaic."""
    return "MOSAIC" in attributes.text("ImageType").upper().split()


def split_mosaic(
    dataset: Any, plane: Plane | None, pixel_spacing: PixelSpacing | None
) -> list[MosaicTile]:
    """List a mosaic's slices, given the plane and the pixel size that the whole picture states."""
    n_slices, normal = _read_private_layout(dataset)
    tiles_per_side = math.ceil(math.sqrt(n_slices))
    if not n_slices or dataset.Rows % tiles_per_side or dataset.Columns % tiles_per_side:
        raise UnreadableError(
            "is a Siemens mosaic whose number of slices is missing, or does not fit its size; "
            "convert the original files with dcm2niix"
        )
    height = dataset.Rows // tiles_per_side
    width = dataset.Columns // tiles_per_side
    spacing = FrameAttributes([dataset]).number("SpacingBetweenSlices", "SliceThickness")
    planes: list[Plane | None] = [None] * n_slices
    if plane is None or pixel_spacing is None or normal is None or not spacing:
        warn(
            "is a Siemens mosaic that does not state where its slices lie, so labels cannot either"
        )
    else:
        # The stated origin is that of a slice as large as the whole picture, with the same centre.
        down = (dataset.Rows - height) / 2 * pixel_spacing.between_rows * plane.along_column
        across = (dataset.Columns - width) / 2 * pixel_spacing.between_columns * plane.along_row
        step = abs(spacing) * np.sign(plane.normal @ normal) * plane.normal
        planes = [plane.shifted(down + across + number * step) for number in range(n_slices)]
    tiles = []
    for number, slice_plane in enumerate(planes):
        row, column = divmod(number, tiles_per_side)
        rows = slice(row * height, (row + 1) * height)
        columns = slice(column * width, (column + 1) * width)
        tiles.append(MosaicTile((rows, columns), slice_plane))
    return tiles


def _read_private_layout(dataset: Any) -> tuple[int, Any]:
    """Return the number of slices, or 0, and the direction in which they follow, or None."""
    with warnings.catch_warnings(action="ignore"):  # This part of nibabel warns on import.
        csareader = require("nibabel.nicom.csareader", "medical", "A Siemens mosaic")
    n_slices = None
    normal = None
    # Anonymisers often remove or blank the CSA header, after which nibabel fails in many ways.
    with suppress(Exception):
        csa_header = csareader.get_csa_header(dataset)
        n_slices = csareader.get_n_mosaic(csa_header)
        normal = csareader.get_slice_normal(csa_header)
    if not n_slices:
        with suppress(KeyError):
            n_slices = dataset.get_private_item(*_SLICE_COUNT_ELEMENT).value
    if isinstance(n_slices, bytes):  # The type of a private element can get lost.
        n_slices = int.from_bytes(n_slices[:2], "little")
    return max(int(n_slices or 0), 0), normal
