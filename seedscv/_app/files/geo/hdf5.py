"""Plain 3-D data sets in HDF5 files, which GDAL shows as bands along their first axis.

Such a data set names no axes, like a .npy file. It can be a volume, or an image with channels.
"""

from contextlib import suppress
from typing import Any

from seedscv._app.files.geo.array_layout import ArrayLayout
from seedscv._app.files.geo.georeferencing import from_dataset
from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes

HDF5_START = b"\x89HDF\r\n\x1a\n"
NO_USABLE_DATA_SET = (
    "is an HDF5 file with no data set of numbers in 2 or 3 dimensions, and GDAL reads no other "
    "kind; use h5py to save the data set as .npy or Zarr"
)


def read_layout(dataset: Any) -> ArrayLayout | None:
    """Describe a rasterio data set as a 3-D array. Return None if it is known to be an image."""
    is_picture = dataset.tags(1).get("CLASS") == "IMAGE" or dataset.tags().get("CLASS") == "IMAGE"
    if dataset.count == 1 or is_picture or from_dataset(dataset).is_georeferenced:
        return None
    first, middle, last = shape = (dataset.count, *dataset.shape)
    has_channels_last = last < min(first, middle) or first == middle != last
    unnamed_axes = "???"
    return ArrayLayout(
        shape,
        unnamed_axes,
        _read_grid(dataset),
        default_channel_axis=-1 if has_channels_last else 0,
    )


def _read_grid(dataset: Any) -> PixelGrid:
    """Read the attribute element_size_um, in which Fiji and ilastik give the (Z, Y, X) spacing."""
    sizes = dataset.tags(1).get("element_size_um", "").split()
    if len(sizes) == 1 and dataset.count == 3:  # GDAL gives each of the three bands one number.
        sizes = [dataset.tags(band).get("element_size_um") for band in (1, 2, 3)]
    with suppress(ValueError):
        return grid_from_sizes({a: (size, "um") for a, size in zip("ZYX", sizes, strict=True)})
    return PixelGrid()
