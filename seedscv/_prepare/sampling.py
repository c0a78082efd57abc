"""Looking over an image: a sample of its pixels, and a check that all are finite.

An image here is (..., C): a plane or a volume, with its channels last.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._prepare.extents import Extent, measure
from seedscv_reference.arrays import Bools, Ints

_SAMPLE_SIZES = (3000, 30_000)
_PIXELS_PER_SAMPLE = 256
_RARE_PIXELS = 64
_VALUES_PER_SLAB = 2**16
"""A slab and its float64 copies stay in the processor's cache."""


class Sample:
    """Some pixels of an image, (S, C), and a neighbour of each, which tells noise from signal.

    `source` is the image and its mask, kept until they are searched for a `foreground`: pixels that
    are too few to count in an even sample, and too far from it to be left out.
    """

    def __init__(
        self,
        pixels: NDArray[Any],
        neighbours: NDArray[Any],
        foreground: "Sample | None" = None,
        source: tuple[NDArray[Any], Bools | None] | None = None,
        extents: list[Extent] | None = None,
    ) -> None:
        self.pixels, self.neighbours = pixels, neighbours
        self.foreground, self.source = foreground, source
        self._extents = extents

    @property
    def extents(self) -> list[Extent]:
        """Where the values of each channel lie, the foreground aside."""
        if self._extents is None:
            self._extents = measure(self.pixels)
        return self._extents

    @property
    def is_whole(self) -> bool:
        """Whether it has every pixel of its image."""
        return self.source is not None and self.source[0].size == self.pixels.size

    @property
    def is_grey(self) -> bool:
        """Whether the first three channels are equal."""
        red, green, blue = self.extents[:3]
        return red == green == blue and not _has_colour(self.pixels).any()

    def channels(self, first: int, end: int) -> "Sample":
        """The same pixels with only these channels."""
        if end - first == self.pixels.shape[1]:
            return self
        chosen = slice(first, end)
        foreground = self.foreground and self.foreground.channels(first, end)
        extents = self._extents and self._extents[chosen]
        return Sample(self.pixels[:, chosen], self.neighbours[:, chosen], foreground, None, extents)

    def part(self, chosen: Ints) -> "Sample":
        """Only these pixels."""
        return Sample(self.pixels[chosen], self.neighbours[chosen])

    def with_foreground_mixed_in(self) -> "Sample":
        """All its pixels as one sample."""
        return self if self.foreground is None else joined([self, self.foreground])


def joined(samples: Sequence[Sample]) -> Sample:
    """The pixels of several samples, without their foregrounds."""
    return Sample(
        np.concatenate([sample.pixels for sample in samples]),
        np.concatenate([sample.neighbours for sample in samples]),
    )


def slabs(image: NDArray[Any]) -> list[slice]:
    """Ranges of rows in which to work on an image without copying it whole."""
    if image.size <= _VALUES_PER_SLAB:
        return [slice(0, len(image))]
    step = max(_VALUES_PER_SLAB // math.prod(image.shape[1:]), 1)
    return [slice(top, top + step) for top in range(0, len(image), step)]


def check_finite(
    image: NDArray[Any], mask: Bools | None, name: str = "image", channel_axis: int | None = -1
) -> None:
    """Refuse NaN and infinity inside the mask. `channel_axis` is the user's, for the advice."""
    if image.dtype.kind != "f":
        return
    for rows in slabs(image):
        finite = np.isfinite(image[rows])
        if np.count_nonzero(finite) < finite.size and (
            mask is None or not finite[mask[rows]].all()
        ):
            across = "" if channel_axis is None else f".all(axis={channel_axis})"
            raise ValueError(
                f"{name} has NaN or infinite values. Leave them out with "
                f"mask=np.isfinite({name}){across}, or fill them in."
            )


def take_sample(image: NDArray[Any], mask: Bools | None) -> Sample:
    """Sample an image inside the mask. A channel is flat in the sample only if it is flat."""
    area = image.size // image.shape[-1]
    size = min(max(area // _PIXELS_PER_SAMPLE, _SAMPLE_SIZES[0]), _SAMPLE_SIZES[1])
    if mask is None and area < 2 * size:
        pixels = image.reshape(area, -1)
        return Sample(pixels, np.concatenate([pixels[1:], pixels[-1:]]), None, (image, None))
    places = _even_places(area, area // len(image), size) if mask is None else _some_of(mask, size)
    sample = sample_at(image, mask, places)

    # What the sample lacks altogether may still be there, as a small object on a plain ground.
    rare = [
        _some_where(image, mask, lambda part, at=channel: part[..., at] != sample.pixels[0, at])
        for channel, extent in enumerate(sample.extents)
        if extent.lowest == extent.highest
    ]
    if image.shape[-1] >= 3 and sample.is_grey:
        rare.append(_some_where(image, mask, _has_colour))
    if any(found.size for found in rare):
        sample = sample_at(image, mask, np.unique(np.concatenate([places, *rare])))
    sample.source = image, mask
    return sample


def sample_at(image: NDArray[Any], mask: Bools | None, places: Ints) -> Sample:
    """The pixels at these places, counted in reading order."""
    beside = np.minimum(places + 1, image.size // image.shape[-1] - 1)
    if mask is not None:
        beside = np.where(mask[np.unravel_index(beside, mask.shape)], beside, places)
    return Sample(_pixels_at(image, places), _pixels_at(image, beside))


@lru_cache(maxsize=16)
def _even_places(area: int, row_size: int, size: int) -> Ints:
    step = area // size
    while math.gcd(step, row_size) > 1:  # or only a few columns would be seen
        step += 1
    return np.arange(0, area, step)


def _some_of(chosen: Bools, size: int) -> Ints:
    step, row_size = max(int(np.count_nonzero(chosen)) // size, 1), chosen[0].size
    found, passed = [], 0
    for rows in slabs(chosen):
        places = np.flatnonzero(chosen[rows])
        found.append(places[-passed % step :: step] + rows.start * row_size)
        passed += places.size
    return np.concatenate(found)


def _some_where(image: NDArray[Any], mask: Bools | None, test: Callable[..., Bools]) -> Ints:
    """A few places inside the mask that pass a test, found without a copy of the image's size."""
    found, row_size = [], math.prod(image.shape[1:-1])
    for rows in slabs(image[..., 0]):
        passed = test(image[rows]) if mask is None else test(image[rows]) & mask[rows]
        found.append(thinned(np.flatnonzero(passed), _RARE_PIXELS) + rows.start * row_size)
    return thinned(np.concatenate(found), _RARE_PIXELS)


def thinned(places: Ints, size: int) -> Ints:
    """At most so many, by a stride with no factor of 2 or 3, which follows no one channel."""
    step = -(-places.size // size)
    return places if step < 2 else places[:: step + (1, 0, 3, 2, 1, 0)[step % 6]]


def _has_colour(pixels: NDArray[Any]) -> Bools:
    return np.asarray((pixels[..., 0] != pixels[..., 1]) | (pixels[..., 0] != pixels[..., 2]))


def _pixels_at(image: NDArray[Any], places: Ints) -> NDArray[Any]:
    if image.flags.c_contiguous:  # several times faster than indexing by row and column
        return image.reshape(-1, image.shape[-1]).take(places, axis=0)
    return image[np.unravel_index(places, image.shape[:-1])]
