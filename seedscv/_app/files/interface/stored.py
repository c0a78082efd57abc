"""What every reader returns: a file's header, and a function that decodes windows of its pixels.

A reader describes the array as it is stored. `StoredArray.read` then applies the no-data values,
the scale and the masks, so that they mean the same in every format.

A window is a rectangular part of the array, and a band is a channel. `Packing` holds the no-data
values, and the scale and offset that turn stored numbers into measurements: `stored * scale +
offset`. `PixelGrid` holds the pixel size, and the position of a scan or a microscope image.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import naming_file_in_errors
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.interface.packing import Packing
from seedscv._app.files.interface.picture import Bools, MaskedPixels, intersect_masks
from seedscv._app.files.interface.request import check_selected
from seedscv._core.choices import Color

Index = tuple[slice, ...]
"""A slice with a start and a stop for each axis. The slice of the channels always takes all."""


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a file. It holds no open file, so threads and other processes can read it."""

    path: Path
    shape: tuple[int, ...]
    stored_type: np.dtype[Any]
    axes: str
    """A letter for each axis: X, Y, Z, T for time, C for channels, or ? if it has no name."""
    decode: Callable[[Index], MaskedPixels]
    """Returns the stored numbers in a window, and a mask if the file has transparency."""
    in_windows: bool = True
    """Whether a window is cheaper to decode than the whole. If not, callers ask for all of Y and
    X, and `decode` may rely on that."""
    is_transparent: bool = False
    """Whether `decode` may return a mask."""
    mask_band: Callable[[slice, slice], Bools] | None = None
    """Reads rows and columns of a mask that is stored apart. As in GDAL, it replaces any other."""
    packing: Packing = field(default_factory=Packing)
    color: Color = "auto"
    """The colour model that the file declares, as a default for `--color`."""
    orientation: int = 1
    """The EXIF or TIFF orientation, which `decode` does not apply."""
    grid: PixelGrid = field(default_factory=PixelGrid)
    georeferencing: Georeferencing = field(default_factory=Georeferencing)
    default_channel_axis: int | None = None
    """Where the channels are, if three unnamed axes are read as one image and the user gives no
    `--channel-axis`. With None they are last, and a shape that makes this doubtful is refused."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the pixels that `read` returns."""
        return self.packing.unpacked_dtype(self.stored_type)

    @property
    def spacing(self) -> dict[str, float]:
        """The size of a pixel along those axes for which the file states it, all in one unit."""
        return self.grid.spacing

    @property
    def is_masked(self) -> bool:
        """Whether `read` may return a mask."""
        return self.is_transparent or self.mask_band is not None or any(self.packing.nodata)

    def read(self, index: Index | None = None, *, by_band: bool = False) -> MaskedPixels:
        """Read the measurements in a window, or all of them. No limit on size is checked.

        The mask has all axes but C, and is False for pixels whose bands all lack data. With
        `by_band`, the pixels are a masked array, which also hides each single value that is no
        data, NaN or infinite.
        """
        index = index or tuple(slice(0, side) for side in self.shape)
        with naming_file_in_errors(self.path):
            numbers, mask = self.decode(index)
            has_bands = "C" in self.axes and numbers.ndim == len(self.shape)
            band_axis = self.axes.index("C") if has_bands else None
            is_nodata = self.packing.find_nodata(numbers, band_axis)
            if self.mask_band is not None:
                mask = self.mask_band(index[0], index[1])
            elif is_nodata is not None:
                is_empty = is_nodata if band_axis is None else np.asarray(is_nodata.all(band_axis))
                mask = intersect_masks(mask, ~is_empty)
            pixels = self.packing.unpack(numbers, band_axis)
        if by_band:
            hidden = ~np.isfinite(pixels)
            if is_nodata is not None:
                hidden |= is_nodata
            if mask is not None:
                hidden |= ~(mask if band_axis is None else np.expand_dims(mask, band_axis))
            pixels = np.ma.MaskedArray(pixels, hidden)
        return MaskedPixels(pixels, mask)

    def with_mask_band(self, mask_band: Callable[[slice, slice], Bools]) -> "StoredArray":
        """Return a copy with this mask band, which overrules any no-data value."""
        return replace(self, mask_band=mask_band, packing=replace(self.packing, nodata=((),)))

    def at_time(self, time: int) -> "StoredArray":
        """Return one time point. In a stack with no T axis, an unnamed first axis is time."""
        axis = self.axes.find("T")
        if axis < 0 and len(self.shape) > 2 and self.axes[0] == "?":
            axis = 0
        check_selected(time, 1 if axis < 0 else self.shape[axis], "time")
        if axis < 0:
            return self
        return replace(
            self,
            shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]),
            axes=f"{self.axes[:axis]}T{self.axes[axis + 1 :]}",
            decode=partial(_decode_time_point, self.decode, axis, time),
        )


def _decode_time_point(
    decode: Callable[[Index], MaskedPixels], axis: int, time: int, index: Index
) -> MaskedPixels:
    return decode((*index[:axis], slice(time, time + 1), *index[axis + 1 :]))
