"""The interface of every reader: what a file's header says, and a way to its pixels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import blaming
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import Grid
from seedscv._app.files.interface.packing import Packing
from seedscv._app.files.interface.picture import Bools, Picture, common
from seedscv._app.files.interface.request import among
from seedscv._core.choices import Color

Index = tuple[slice, ...]
"""A slice with a start and a stop for each axis. That of the channels takes them all."""


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. It holds no open file, so threads and other processes can read it."""

    path: Path
    shape: tuple[int, ...]
    stored_type: np.dtype[Any]
    axes: str
    """A letter for each axis: Y, X, Z, T, C for channels, or ? where the file does not say."""
    decode: Callable[[Index], Picture]
    in_windows: bool = True
    """False if `decode` costs as much for a window as for all, and may return all of Y and X."""
    is_transparent: bool = False
    """Whether `decode` may return a mask."""
    mask_band: Callable[[slice, slice], Bools] | None = None
    """Reads rows and columns of a mask that is stored apart. As in GDAL, it replaces any other."""
    packing: Packing = field(default_factory=Packing)
    color: Color = "auto"
    orientation: int = 1
    grid: Grid = field(default_factory=Grid)
    georeferencing: Georeferencing = field(default_factory=Georeferencing)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of what `read` gives."""
        return self.packing.dtype_of(self.stored_type)

    @property
    def spacing(self) -> dict[str, float]:
        """The size of a pixel along those axes for which the file states it, all in one unit."""
        return self.grid.spacing

    @property
    def is_masked(self) -> bool:
        """Whether `read` may give a mask."""
        return self.is_transparent or self.mask_band is not None or any(self.packing.nodata)

    def read(self, index: Index | None = None, *, by_band: bool = False) -> Picture:
        """The measurements, and a mask over the axes other than C. No limit is checked.

        The mask hides pixels that have no data in any band. With `by_band`, the pixels are a masked
        array that also hides each single value that is no data, NaN or infinite.
        """
        index = index or tuple(slice(0, side) for side in self.shape)
        bands = self.axes.index("C") if "C" in self.axes else None
        with blaming(self.path):
            numbers, mask = self.decode(index)
            bands = bands if numbers.ndim == len(self.shape) else None
            gaps = self.packing.gaps(numbers, bands)
            if self.mask_band is not None:
                mask = self.mask_band(index[0], index[1])
            elif gaps is not None:
                mask = common(mask, ~(gaps if bands is None else np.asarray(gaps.all(axis=bands))))
            pixels = self.packing.unpacked(numbers, bands)
        if by_band:
            hidden = ~np.isfinite(pixels) if gaps is None else gaps | ~np.isfinite(pixels)
            if mask is not None:
                hidden |= ~(mask if bands is None else np.expand_dims(mask, bands))
            pixels = np.ma.MaskedArray(pixels, hidden)
        return Picture(pixels, mask)

    def masked_by(self, mask_band: Callable[[slice, slice], Bools]) -> "Stored":
        """With a mask band, which overrules any no-data value."""
        return replace(self, mask_band=mask_band, packing=replace(self.packing, nodata=((),)))

    def at_time(self, time: int) -> "Stored":
        """One time point. A stack that names no axis for time has it first."""
        axis = self.axes.find("T")
        if axis < 0 and len(self.shape) > 2 and self.axes[0] == "?":
            axis = 0
        among(time, 1 if axis < 0 else self.shape[axis], "time")
        if axis < 0:
            return self
        return replace(
            self,
            shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]),
            axes=f"{self.axes[:axis]}T{self.axes[axis + 1 :]}",
            decode=partial(_decode_at, self.decode, axis, time),
        )


def _decode_at(decode: Callable[[Index], Picture], axis: int, time: int, index: Index) -> Picture:
    return decode((*index[:axis], slice(time, time + 1), *index[axis + 1 :]))
