"""Labelled images for training: their folds for cross-validation, and data augmentation.

They train the *merge model*, a neural network that predicts which adjacent superpixels belong
together. A *fold* is one of up to four parts of the labelled pixels, which are held out in turn.
The augmentations are rotation, mirroring, and a random change of contrast and lightness.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Ints
from seedscv._core.prepared_image import PreparedImage

ORIENTATIONS = 8
"""The number of ways to rotate an image by right angles, with and without mirroring it."""
_FOLDS = 4
_MAX_SHARE_OF_ONE_IMAGE = 0.85
"""If one image has more than this share of all labelled pixels, the folds are bands of rows.
Otherwise, holding that image out would leave too little to train on."""
_CONTRAST_JITTER = 0.15
"""The standard deviation of the natural logarithm of a random factor on contrast."""
_LIGHTNESS_JITTER = 10
"""The standard deviation, in grey levels, of a random shift in lightness."""


class LabelledImage(NamedTuple):
    """An image with its ground truth."""

    image: NDArray[Any]
    """(H, W, C), in the user's own type and range."""
    mask: Bools | None
    truth: Ints
    """(H, W): the true segment of each pixel, counted from 0, or -1 where it is unlabelled."""
    folds: Ints
    """(H, W): for each labelled pixel, a byte in which the bit of its fold is set; otherwise 0."""

    def oriented(self, orientation: int) -> "LabelledImage":
        """Rotate and mirror the example. Each orientation gives other superpixels."""

        def orient(array: Any) -> Any:
            mirrored = array[:, ::-1] if orientation % 2 else array
            return np.ascontiguousarray(np.rot90(mirrored, orientation // 2))

        return LabelledImage._make(None if array is None else orient(array) for array in self)


def assign_folds(examples: list[LabelledImage]) -> list[LabelledImage]:
    """Divide the labelled pixels into up to four folds of about equal size, and set `folds`.

    An image stays in one fold where possible. A merge model that is tested on another part of the
    image that it was trained on looks better than it is.
    """
    counts = np.array([np.count_nonzero(example.truth >= 0) for example in examples])
    total = counts.sum()
    splits_images = counts.max() > _MAX_SHARE_OF_ONE_IMAGE * total
    assigned = []
    for example, count, end in zip(examples, counts, counts.cumsum(), strict=True):
        # A pixel's fold follows from its rank among all labelled pixels. An image that stays whole
        # goes by the rank of its middle pixel.
        ranks = np.arange(end - count, end) if splits_images else end - (count + 1) // 2
        folds = np.zeros(example.truth.shape, np.uint8)
        folds[example.truth >= 0] = 1 << (ranks * _FOLDS // total)
        assigned.append(example._replace(folds=folds))
    return assigned


def jitter_exposure(image: PreparedImage, rng: np.random.Generator) -> PreparedImage:
    """Change the contrast and the lightness a little, so that no exact grey level is learnt."""
    colours = image.colours
    inside = colours if image.mask is None else colours[image.mask][None]
    mean = inside.mean(axis=(0, 1))
    contrast = np.exp(rng.normal(0, _CONTRAST_JITTER))
    new_values = (np.arange(256)[:, None] - mean) * contrast + mean
    new_values[:, 0] += rng.normal(0, _LIGHTNESS_JITTER)
    lookup_tables = new_values.round().clip(0, 255).astype(np.uint8).T
    channels = [table[colours[..., channel]] for channel, table in enumerate(lookup_tables)]
    return replace(image, colours=np.stack(channels, axis=-1))
