"""Computing the features of an image or a volume block by block, so that the memory is bounded.

The features are the filter responses (Gaussian means, derivatives and morphology) from which a
pixel classifier predicts. A *block* is a box-shaped tile. It is filtered together with a margin as
wide as the filters reach, and the margin is then cropped, so the tiles leave no seams. *Bands* are
the image's own channels, which a `ChannelMap` standardises and projects before the filtering.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats
from seedscv._core.window import Window
from seedscv._labelling.classifier.channels import ChannelMap
from seedscv._labelling.classifier.pixel_features import (
    describe_features,
    feature_radius,
    pixel_features,
)

_VALUES_PER_BLOCK = 1 << 26
"""The most float32 values for the pixels of a block, which is 256 MB. With smaller blocks, more of
the time goes into their margins."""


class SliceStack(NamedTuple):
    """An image or a volume in the form that the filters take. An image is a single slice."""

    values: NDArray[Any]
    """(D, H, W, bands)"""
    mask: Bools | None
    spacing: Floats
    """The size of a pixel along each axis, in the unit of the filters' scales."""
    ndim: int
    """The number of spatial axes before the conversion: 2 for an image, and 3 for a volume."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without the bands."""
        return self.values.shape[:3]


def as_slices(array: NDArray[Any], slice_axis: int | None) -> NDArray[Any]:
    """Move a volume's slice axis to the front. For an image it is None, and an axis is added."""
    return array[None] if slice_axis is None else np.moveaxis(array, slice_axis, 0)


def stack_of(
    values: NDArray[Any], mask: Bools | None, spacing: Floats, slice_axis: int | None
) -> SliceStack:
    """Arrange (..., bands) values, their mask and their spacing as a stack of slices."""
    if slice_axis is None:
        spacing = np.append(1, spacing)
    else:
        spacing = np.append(spacing[slice_axis], np.delete(spacing, slice_axis))
    mask = None if mask is None else as_slices(mask, slice_axis)
    return SliceStack(as_slices(values, slice_axis), mask, spacing, values.ndim - 1)


def split_into_blocks(region: Window, spacing: Floats, values_per_pixel: int) -> Iterator[Window]:
    """Cut a region into equal blocks of bounded size, which are about cubes in physical units."""
    counts = np.ones(len(region.shape), int)
    sides = np.array(region.shape)
    while math.prod(sides.tolist()) * values_per_pixel > _VALUES_PER_BLOCK:
        # Cut once more along the physically longest side. A side of one pixel is never chosen.
        counts[((sides - 1) * spacing).argmax()] += 1
        sides = -(-np.array(region.shape) // counts)  # This division rounds up.
    spans_by_axis = [
        pairwise(np.linspace(start, stop, count + 1).astype(int).tolist())
        for (start, stop), count in zip(region.spans, counts, strict=True)
    ]
    return map(Window.from_spans, product(*spans_by_axis))


def block_features(stack: SliceStack, channel_map: ChannelMap, block: Window) -> Floats:
    """Return the (features, pixels) of a block, computed with the margin that they depend on."""
    margins = [feature_radius(size, stack.ndim) for size in stack.spacing]
    window = block.expanded(margins, stack.shape)
    mask = None if stack.mask is None else stack.mask[window.slices]
    channels = channel_map.apply(stack.values[window.slices], mask)
    features = np.empty((len(describe_features(len(channels))), *block.shape), np.float32)
    for index, feature in enumerate(pixel_features(channels, mask, stack.spacing, stack.ndim)):
        features[index] = feature.values[block.slices_within(window)]
    return features.reshape(len(features), -1)
