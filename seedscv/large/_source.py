"""The image and its mask, read a tile at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import as_array, as_mask
from seedscv_reference.arrays import Bools


@dataclass(frozen=True)
class Reader:
    """How to read a tile of the image."""

    channel_axis: int | None
    nodata: float | None

    def index(self, slices: tuple[Any, Any], channels: Any = slice(None)) -> tuple[Any, ...]:
        """Something for the rows and the columns, with `channels` put in at their axis."""
        axis = self.channel_axis
        return slices if axis is None else (*slices[:axis], channels, *slices[axis:])

    def interpret(self, block: Any, mask: Any) -> tuple[NDArray[Any], Bools | None]:
        """A tile as (H, W, C), and its pixels to segment; None if that is all of them."""
        image = as_array(block, "array")
        axis = self.channel_axis
        image = image[..., None] if axis is None else np.moveaxis(image, axis, -1)
        inside = as_mask(mask, image.shape[:2])
        if self.nodata is not None:
            has_data = self._has_data(image)
            inside = has_data if inside is None else inside & has_data
        return image, None if inside is None or inside.all() else inside

    def _has_data(self, image: NDArray[Any]) -> Bools:
        # Band by band: numpy is slow to reduce along a short last axis.
        bands = np.moveaxis(image, -1, 0)
        has_data = np.zeros(image.shape[:2], bool)
        with np.errstate(over="ignore"):
            # In the array's own type: float32 has no -3.4e38, only a number near it.
            nodata = image.dtype.type(self.nodata) if image.dtype.kind == "f" else self.nodata
            for band in bands:
                has_data |= band != nodata
        if image.dtype.kind == "f":
            for band in bands:
                has_data &= np.isfinite(band)
        return has_data
