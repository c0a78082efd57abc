"""Checking the image, mask, starting labels and edge map of a call, and making plain arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Ints
from seedscv._core.axes import match_axis_order
from seedscv._core.checks import as_edges, as_image, as_init, as_mask
from seedscv._options.checked import Options
from seedscv._prepare import check_finite
from seedscv._prepare.missing_values import masked_values, resolve_missing_values


class ImageInputs(NamedTuple):
    """The checked arrays of a call. The image is (H, W, C), and the others are (H, W) or None."""

    image: NDArray[Any]
    mask: Bools | None = None
    init: Ints | None = None
    edges: NDArray[Any] | None = None

    def crop(self, box: tuple[slice, ...], mask_in_box: Bools | None) -> "ImageInputs":
        """Return the arrays within a bounding box, with another mask of the box's shape."""
        return ImageInputs(
            self.image[box],
            None if mask_in_box is None else np.ascontiguousarray(mask_in_box),
            None if self.init is None else self.init[box],
            None if self.edges is None else self.edges[box],
        )


def check_inputs(image: Any, mask: Any, init: Any, edges: Any, options: Options) -> ImageInputs:
    """Check the arrays in any form that users pass, and mask out or impute missing values."""
    array, channel_axis = as_image(image, options.channel_axis)
    shape = array.shape[:2]
    if hasattr(image, "dims"):  # An xarray's mask may name the same axes in the other order.
        mask, init, edges = (match_axis_order(plane, image) for plane in (mask, init, edges))
    hidden = masked_values(image, channel_axis)
    array, mask = resolve_missing_values(array, hidden, as_mask(mask, shape), options.gaps)
    inputs = ImageInputs(array, mask, as_init(init, shape), as_edges(edges, shape, mask))
    check_finite(array, mask, "image", -1 if channel_axis == 2 else channel_axis)
    return inputs
