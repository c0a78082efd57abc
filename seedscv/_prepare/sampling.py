"""Looking over an image: a sample of its pixels, and a check that all are finite."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv_reference.arrays import Bools, Ints

_SAMPLE_SIZES = (3000, 30_000)
_PIXELS_PER_SAMPLE = 256
_RARE_PIXELS = 64
_VALUES_PER_SLAB = 2**16
"""A slab and its float64 copies stay in the processor's cache."""


@dataclass(frozen=True)
class Sample:
    """Some pixels of an image, (S, C), and a neighbour of each, which tells noise from signal."""

    pixels: NDArray[Any]
    neighbours: NDArray[Any]

    def channels(self, chosen: slice | list[int]) -> "Sample":
        """The same pixels with only these channels."""
        return Sample(self.pixels[:, chosen], self.neighbours[:, chosen])

    @property
    def is_grey(self) -> bool:
        """Whether the first three channels are equal."""
        return not _has_colour(self.pixels).any()


def slabs(image: NDArray[Any]) -> Iterator[slice]:
    """Ranges of rows in which to work on an image without copying it whole."""
    step = max(_VALUES_PER_SLAB // math.prod(image.shape[1:]), 1)
    return (slice(top, top + step) for top in range(0, len(image), step))


def check_finite(image: NDArray[Any], mask: Bools | None) -> None:
    """Refuse NaN and infinity inside the mask."""
    if image.dtype.kind != "f":
        return
    for rows in slabs(image):
        finite = np.isfinite(image[rows])
        if not finite.all() and (mask is None or not finite[mask[rows]].all()):
            raise ValueError(
                "image has NaN or infinite values. Leave them out with mask=np.isfinite(image), "
                "adding .all(axis=-1) if it has channels, or fill them in."
            )


def _has_colour(pixels: NDArray[Any]) -> Bools:
    return np.asarray((pixels[..., 0] != pixels[..., 1]) | (pixels[..., 0] != pixels[..., 2]))


def _some_of(chosen: Bools, size: int) -> Ints:
    places = np.flatnonzero(chosen)
    return places[:: max(places.size // size, 1)]


def take_sample(image: NDArray[Any], mask: Bools | None) -> Sample:
    """Sample an (H, W, C) image inside the mask. A channel is flat in it only if it is flat."""
    height, width, channels = image.shape
    size = min(max(height * width // _PIXELS_PER_SAMPLE, _SAMPLE_SIZES[0]), _SAMPLE_SIZES[1])
    if mask is None:
        step = max(height * width // size, 1)
        while math.gcd(step, width) > 1:  # or only a few columns would be seen
            step += 1
        places: Ints = np.arange(0, height * width, step)
    else:
        places = _some_of(mask, size)
    pixels = _pixels_at(image, places)

    # What the sample lacks altogether may still be there, as a small object on a plain ground.
    inside = True if mask is None else mask
    is_flat = (np.ascontiguousarray(pixels.T) == pixels[0][:, None]).all(axis=1)
    rare = [
        _some_of((image[..., channel] != pixels[0, channel]) & inside, _RARE_PIXELS)
        for channel in np.flatnonzero(is_flat)
    ]
    if channels >= 3 and not _has_colour(pixels).any():
        rare.append(_some_of(_has_colour(image) & inside, _RARE_PIXELS))
    if any(found.size for found in rare):
        places = np.unique(np.concatenate([places, *rare]))
        pixels = _pixels_at(image, places)

    beside = np.minimum(places + 1, height * width - 1)
    if mask is not None:
        beside = np.where(mask.ravel()[beside], beside, places)
    return Sample(pixels, _pixels_at(image, beside))


def _pixels_at(image: NDArray[Any], places: Ints) -> NDArray[Any]:
    if image.flags.c_contiguous:  # several times faster than indexing by row and column
        return image.reshape(-1, image.shape[2]).take(places, axis=0)
    return image[np.divmod(places, image.shape[1])]
