"""An opened file: what its header says, and a way to its pixels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._core.options import Color
from seedscv._files.errors import blaming
from seedscv._files.geo.georeferencing import Georeferencing
from seedscv._files.picture import Bools, Picture

Index = tuple[slice, ...]
"""A slice with a start and a stop for each axis. That of the channels takes them all."""

_MICROMETRES = {
    **dict.fromkeys(("å", "angstrom"), 1e-4),
    **dict.fromkeys(("nm", "nanometer"), 1e-3),
    **dict.fromkeys(("mm", "millimeter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 1e4),
    **dict.fromkeys(("m", "meter"), 1e6),
}


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. It holds no open file, so threads and other processes can read it."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    """A letter for each axis: Y, X, Z, T, C for channels, or ? where the file does not say."""
    decode: Callable[[Index], Picture]
    in_windows: bool = True
    """False if `decode` returns all the pixels, whatever it is asked for."""
    is_masked: bool = False
    """Whether `decode` may return a mask, from transparency or a no-data value."""
    mask_band: Callable[[slice, slice], Bools] | None = None
    """Reads rows and columns of a mask that is stored apart. As in GDAL, it replaces the other."""
    color: Color = "auto"
    orientation: int = 1
    spacing: dict[str, float] = field(default_factory=dict)
    """The size of a pixel along those axes for which the file states it, all in one unit."""
    georeferencing: Georeferencing = field(default_factory=Georeferencing)

    def read(self, index: Index | None = None) -> Picture:
        """The pixels as stored, with a mask over the axes other than C. No limit is checked."""
        index = index or tuple(slice(0, side) for side in self.shape)
        with blaming(self.path):
            pixels, mask = self.decode(index)
            if self.mask_band is not None:
                mask = self.mask_band(index[0], index[1])
        return Picture(pixels, mask)


def spacing_from(sizes: dict[str, tuple[Any, Any]]) -> dict[str, float]:
    """Sizes with their units, by axis, as micrometres. What is no size is left out."""
    spacing = {}
    for axis, (size, unit) in sizes.items():
        try:
            length = float(size) * _MICROMETRES.get(str(unit).lower(), 1)
        except (TypeError, ValueError):
            continue
        if axis in "ZYX" and 0 < length < np.inf:
            spacing[axis] = length
    return spacing
