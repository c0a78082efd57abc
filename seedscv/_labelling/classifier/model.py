"""The trained state of a pixel classifier, and its prediction on an image or a volume.

The classifier was trained on a user's scribbles, called *strokes*. Prediction has four steps:

1. `channel_map` standardises the image's bands, and projects them on principal components.
2. Gaussian, derivative and morphological filters at several scales give each pixel's features.
3. A multilayer perceptron turns the features into class probabilities.
4. A small Gaussian blur of the probabilities removes isolated errors.

The array is arranged as a *stack* of slices, (D, H, W, bands), in which an image is a single slice.
To bound the memory, it is processed in tiles, called *blocks*. The result at a pixel depends only
on the image within `margins` of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats
from seedscv._core.warning import warn
from seedscv._core.window import Window
from seedscv._labelling import filters
from seedscv._labelling.classifier import blocks
from seedscv._labelling.classifier.channels import ChannelMap
from seedscv._labelling.classifier.perceptron import Perceptron
from seedscv._labelling.classifier.pixel_features import feature_radius
from seedscv._volume.options import VolumeOptions

MAX_SPACING_RATIO = 8
"""Voxels may be at most this many times finer than the finest in training. The margins of a block
grow with the ratio."""
_SMOOTHING_SIGMA = 1.0
"""The blur of the probabilities, in pixels. More removes larger specks, and thin structures too."""
_SUSPICIOUS_VALUE_RATIO = 16
"""An image of another type gets a warning if its values are this many times larger or smaller."""


@dataclass(frozen=True)
class ClassifierModel:
    """The contents of a `Classifier`."""

    classes: NDArray[Any]
    """The value of each class in the strokes, in rising order."""
    unmarked: int
    image_dtype: str
    """The name of the first training image's type."""
    largest_value: float
    """The largest absolute value in a sample of the first training image."""
    spacing: tuple[float, ...]
    """The spacing of the first training volume, or two ones for images."""
    slice_axis: int | None
    """The axis across which volumes are cut into slices for the derivatives. None for images."""
    channel_map: ChannelMap
    perceptron: Perceptron

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.spacing)

    def relative_spacing(self, spacing: Sequence[float] | None) -> Floats:
        """Check a user's spacing, and convert it to the unit of the filters' scales."""
        if spacing is not None and self.ndim == 2:
            raise ValueError("spacing is for volumes, but this classifier was fitted on images")
        return relative_spacing(spacing, self.spacing, self.slice_axis)

    def margins(self, spacing: Floats) -> list[int]:
        """Return how far the result at a pixel depends on the image, along each axis."""
        return [feature_radius(size, self.ndim) + _smoothing_radius(size) for size in spacing]

    def check_band_count(self, band_count: int) -> None:
        """Refuse an image with another number of bands than the training images."""
        expected = len(self.channel_map.means)
        if band_count != expected:
            raise ValueError(
                f"the classifier was fitted on {expected} channel{'s' * (expected > 1)}, but this "
                f"image has {band_count}. Give it the same bands, in the same order."
            )

    def predict(
        self,
        values: NDArray[Any],
        mask: Bools | None,
        spacing: Floats,
        *,
        probabilities: bool,
        region: Window | None = None,
    ) -> NDArray[Any]:
        """Return the classes or the probabilities of (..., bands) values, or of a region."""
        self.check_band_count(values.shape[-1])
        self.warn_of_other_units(values, mask)
        shape = values.shape[:-1]
        if probabilities:
            result = np.zeros((*shape, len(self.classes)), np.float32)
        else:
            result = np.full(shape, self.unmarked, self.classes.dtype)
        region = region or Window.from_spans((0, side) for side in shape)
        stack = blocks.stack_of(values, mask, spacing, self.slice_axis)
        result_slices = blocks.as_slices(result, self.slice_axis)
        for block, by_class in self._block_probabilities(stack, self._as_stack_window(region)):
            if probabilities:
                result_slices[block.slices] = np.moveaxis(by_class, 0, -1)
            else:
                result_slices[block.slices] = self.classes[by_class.argmax(axis=0)]
        if mask is not None:
            result[~mask] = 0 if probabilities else self.unmarked
        return np.ascontiguousarray(result[region.slices])

    def _as_stack_window(self, region: Window) -> Window:
        """Convert a box in the axes of the array to the (D, H, W) axes of the stack."""
        spans = list(region.spans)
        first = (0, 1) if self.slice_axis is None else spans.pop(self.slice_axis)
        return Window.from_spans([first, *spans])

    def _block_probabilities(
        self, stack: blocks.SliceStack, region: Window
    ) -> Iterator[tuple[Window, Floats]]:
        """Yield each block that has pixels in the mask, with its (classes, D, H, W) result."""
        # A pixel of a block holds its features, two copies of its probabilities, and its bands.
        values_per_pixel = self.perceptron.hidden_weights.shape[1] + 2 * len(self.classes)
        values_per_pixel += stack.values.shape[-1]
        for block in blocks.split_into_blocks(region, stack.spacing, values_per_pixel):
            if stack.mask is not None and not stack.mask[block.slices].any():
                continue
            window = block.expanded(list(map(_smoothing_radius, stack.spacing)), stack.shape)
            features = blocks.block_features(stack, self.channel_map, window)
            by_class = self.perceptron.probabilities(features).reshape(-1, *window.shape)
            del features  # The generator would otherwise hold two blocks of features at once.
            if stack.mask is not None:
                by_class *= stack.mask[window.slices]
            for plane in by_class:
                plane[...] = filters.smooth(plane, _SMOOTHING_SIGMA, stack.spacing)
            by_class = by_class[:, *block.slices_within(window)]
            # Make the probabilities sum to 1 again, since the blur mixes in zeros from outside a
            # mask.
            yield block, by_class / np.maximum(by_class.sum(axis=0), np.float32(1e-12))

    def warn_of_other_units(self, values: NDArray[Any], mask: Bools | None) -> None:
        """Warn of an image that differs from the first training image in its type and its range."""
        if values.dtype.name == self.image_dtype:
            return
        inside = True if mask is None else mask[..., None]
        lowest = float(values.min(where=inside, initial=0))
        highest = float(values.max(where=inside, initial=0))
        smaller, larger = sorted([max(-lowest, highest), self.largest_value])
        if smaller > 0 and larger > _SUSPICIOUS_VALUE_RATIO * smaller:
            warn(
                f"the classifier was fitted on {self.image_dtype} values of up to "
                f"{self.largest_value:g}, but this {values.dtype.name} image has a very different "
                "range. It does not rescale images, so convert them to the units of the training."
            )


def relative_spacing(
    spacing: Sequence[float] | None, training_spacing: Sequence[float], slice_axis: int | None
) -> Floats:
    """Convert a voxel spacing to the unit in which the filters' scales are given.

    That unit is the finest in-slice spacing of the training volume. If `spacing` is None, the
    training spacing is converted.
    """
    unit = min(size for axis, size in enumerate(training_spacing) if axis != slice_axis)
    checked = training_spacing if spacing is None else VolumeOptions(spacing=spacing).spacing
    relative = np.array(checked) / unit
    if spacing is not None and np.array(checked).min() * MAX_SPACING_RATIO < min(training_spacing):
        raise ValueError(
            f"spacing {checked} is over {MAX_SPACING_RATIO} times finer than the "
            f"{tuple(training_spacing)} of training. Check its unit, or resample the volume."
        )
    return np.asarray(relative.clip(1 / MAX_SPACING_RATIO))


def _smoothing_radius(pixel_size: float) -> int:
    return filters.filter_radius(_SMOOTHING_SIGMA / pixel_size)
