"""The image and its mask, read a tile at a time."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_array, as_mask, channels_last
from seedscv._core.choices import Gaps
from seedscv._prepare.missing_values import hidden_values, with_imputed_bands


@dataclass(frozen=True)
class Unread:
    """A window of an array. Dask would hold its values for as long as the task runs."""

    index: tuple[slice, ...]
    array: Any


def values_of(block: Any) -> Any:
    """A block, which is read now if it has not been."""
    return block.array[block.index] if isinstance(block, Unread) else block


@dataclass(frozen=True)
class Reader:
    """How to read a tile of the image."""

    channel_axis: int | None
    nodata: float | None
    gaps: Gaps = "drop"

    def index(self, slices: tuple[Any, ...], channels: Any = slice(None)) -> tuple[Any, ...]:
        """Something for each axis of space, with `channels` put in at their axis."""
        axis = self.channel_axis
        return slices if axis is None else (*slices[:axis], channels, *slices[axis:])

    def may_leave_out(self, array: Any) -> bool:
        """Whether some pixels of an array may turn out to be missing. Nothing is read."""
        if self.nodata is not None or (self.gaps == "fill" and array.dtype.kind == "f"):
            return True
        if type(array).__module__.partition(".")[0] == "zarr":
            return False
        # Dask keeps an empty example of its blocks. Without that, the answer is a cautious yes.
        block = getattr(array, "_meta", array)
        return not isinstance(block, np.ndarray) or isinstance(block, np.ma.MaskedArray)

    def interpret(self, block: Any, mask: Any) -> tuple[NDArray[Any], Bools | None, int]:
        """A tile as (..., C), its pixels to segment, and how many were dropped for their gaps."""
        image = channels_last(as_array(block, "array"), self.channel_axis)
        hidden, inside = hidden_values(block, self.channel_axis), as_mask(mask, image.shape[:-1])
        if self.nodata is not None and (missing := self._missing(image)).any():
            hidden = missing if hidden is None else missing | hidden
        return with_imputed_bands(image, hidden, inside, self.gaps)

    def _missing(self, image: NDArray[Any]) -> Bools:
        is_float = image.dtype.kind == "f"
        with np.errstate(over="ignore"):
            # In the array's own type: float32 has no -3.4e38, only a number near it.
            nodata = image.dtype.type(self.nodata) if is_float else self.nodata
            bands = np.moveaxis(image, -1, 0) == nodata
        if self.gaps == "drop":  # 0 in one band of a picture is a colour
            bands = np.broadcast_to(reduce(np.logical_and, bands), bands.shape)
        missing: Bools = np.moveaxis(bands, 0, -1)
        return missing | ~np.isfinite(image) if is_float else missing
