"""Reading one tile of the input, and working out which of its pixels are to be segmented.

A block is a tile together with a margin of extra pixels, in the layout of the user's array. A pixel
is left out if the mask excludes it, or if its values are missing: equal to `nodata`, or hidden by a
numpy masked array.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_array, as_mask, channels_last
from seedscv._core.choices import Gaps
from seedscv._prepare.missing_values import masked_values, resolve_missing_values_quietly


@dataclass(frozen=True)
class DeferredRead:
    """A block that the task reads itself, so that it can free the values early.

    If Dask read the block, it would keep it in memory until the task ended.
    """

    slices: tuple[slice, ...]
    array: Any


def read_block(block: Any) -> Any:
    """Return a block's values, reading them now if that was deferred."""
    return block.array[block.slices] if isinstance(block, DeferredRead) else block


@dataclass(frozen=True)
class TileReader:
    """The options that tell how to interpret the blocks of an array."""

    channel_axis: int | None
    nodata: float | None
    gaps: Gaps = "drop"

    def with_channel_axis(
        self, spatial: tuple[Any, ...], for_channels: Any = slice(None)
    ) -> tuple[Any, ...]:
        """Insert an entry for the channel axis, if any, among entries for the spatial axes."""
        axis = self.channel_axis
        return spatial if axis is None else (*spatial[:axis], for_channels, *spatial[axis:])

    def may_have_missing_pixels(self, array: Any) -> bool:
        """Whether some pixels of an array may turn out to be missing. Nothing is read."""
        if self.nodata is not None or (self.gaps == "fill" and array.dtype.kind == "f"):
            return True
        if type(array).__module__.partition(".")[0] == "zarr":
            return False
        # Dask keeps an empty example of its blocks. An unknown array may return masked ones.
        example = getattr(array, "_meta", array)
        return not isinstance(example, np.ndarray) or isinstance(example, np.ma.MaskedArray)

    def interpret(self, block: Any, mask: Any) -> tuple[NDArray[Any], Bools | None, int]:
        """Return a block as (..., C), the pixels to segment, and a count of dropped pixels.

        The count is of the pixels that were left out although they have some valid bands.
        """
        image = channels_last(as_array(block, "array"), self.channel_axis)
        is_missing = masked_values(block, self.channel_axis)
        mask = as_mask(mask, image.shape[:-1])
        if self.nodata is not None:
            is_nodata = self._find_nodata(image)
            if is_nodata.any():
                is_missing = is_nodata if is_missing is None else is_nodata | is_missing
        return resolve_missing_values_quietly(image, is_missing, mask, self.gaps)

    def _find_nodata(self, image: NDArray[Any]) -> Bools:
        """Return which values of a (..., C) image are `nodata`, NaN or infinite."""
        is_float = image.dtype.kind == "f"
        with np.errstate(over="ignore"):
            # Compare in the array's own type: float32 has no -3.4e38, only a number near it.
            nodata = image.dtype.type(self.nodata) if is_float else self.nodata
            by_band = np.moveaxis(image, -1, 0) == nodata
        if self.gaps == "drop":  # All bands must match, because a real colour can have a 0 in one.
            by_band = np.broadcast_to(reduce(np.logical_and, by_band), by_band.shape)
        is_nodata: Bools = np.moveaxis(by_band, 0, -1)
        return is_nodata | ~np.isfinite(image) if is_float else is_nodata
