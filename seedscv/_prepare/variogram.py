"""Pairs of small patches, up to a superpixel apart.

Between the two lies the contrast that superpixels are to follow, and within each lies the noise.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._prepare.scanning import even_places, places_beyond, thinned, values_at
from seedscv._prepare.values import as_floats

PATCH = 9
"""3×3 pixels in a plane. Its median passes over a hot pixel, and over a hot row or column."""
_AROUND = np.indices((3, 3)).reshape(2, PATCH) - 1
_SIX_OF_NOISE = 1.2
"""The shortest range that holds six of nine values, in deviations of Gaussian noise."""
_PIXELS_PER_PAIR, _FEWEST_PAIRS, _MOST_PAIRS = 8, 64, 1500
_PAIRS_PER_BAND, _MOST_VALUES = 20, 2**24
"""Many bands need more pairs to show what they share, as far as memory allows."""
_TAIL, _MARGIN = 0.03, 0.6
"""A value is rare beyond all but these tails, by this share of their width."""
_MOST_CANDIDATES, _MOST_STRAYS = 8000, 16
_SMALLEST_SEARCHED = 2000
"""In fewer pixels, the patches cover nearly all."""
_RARE_SAY = 0.4
"""What all rare things together count for beside the rest, however few their pixels."""


class Pairs(NamedTuple):
    """The values of the patches, (S, 2, PATCH, C), and the coordinates of their centres.

    Most pairs are spread evenly. Those that are `is_rare` start on something too small to be met
    that way, such as a cell on a dark field.
    """

    patches: NDArray[Any]
    centres: Ints
    is_rare: Bools

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """All pairs of several parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def part(self, chosen: Ints | Bools) -> "Pairs":
        """Only these pairs."""
        return Pairs(self.patches[chosen], self.centres[chosen], self.is_rare[chosen])

    def coordinates(self, shape: Sequence[int]) -> list[Ints]:
        """Along each axis of an image, where each pixel of the patches lies."""
        return _around(np.moveaxis(self.centres, -1, 0), shape)

    def says(self) -> Floats:
        """What each pair counts for."""
        rare = int(np.count_nonzero(self.is_rare))
        return np.where(self.is_rare, _RARE_SAY * (self.is_rare.size - rare) / max(rare, 1), 1.0)


def level_and_noise(patches: Floats) -> tuple[Floats, Floats]:
    """The median of each (..., PATCH) patch, and its deviation. An edge through it is no noise."""
    ordered = np.moveaxis(np.sort(patches, axis=-1), -1, 0)
    return ordered[4], np.minimum.reduce(ordered[5:] - ordered[:4]) / _SIX_OF_NOISE


def pair_count(area: int, channels: int) -> int:
    """How many even pairs an image gets."""
    wanted = max(
        min(_MOST_PAIRS // (2 if channels == 3 else 1), area // _PIXELS_PER_PAIR),
        min(_PAIRS_PER_BAND * channels, area // 4),
    )
    return max(min(wanted, _MOST_VALUES // (2 * PATCH * channels)), _FEWEST_PAIRS)


def take_pairs(
    image: NDArray[Any], mask: Bools | None, sides: tuple[int, ...], pixels: NDArray[Any]
) -> Pairs:
    """The pairs of an image whose superpixels have these sides, given an even sample of it."""
    shape = image.shape[:-1]
    count = pair_count(math.prod(shape), image.shape[-1])
    if mask is None:
        centres, places = _even_pairs(shape, sides, count)
    else:
        centres, places = _pairs_from(even_places(shape, mask, count), shape, mask, sides)
    pairs = Pairs(values_at(image, places), centres, np.zeros(len(places), bool))
    if math.prod(shape) < _SMALLEST_SEARCHED:
        return pairs
    rare, strays = rare_pixel_indices(image, mask, usual_limits(pixels))
    if not rare.size + strays.size:
        return pairs
    rare = thinned(rare, count // 2)
    found = np.append(rare, thinned(strays, _MOST_STRAYS))
    centres, places = _pairs_from(found, shape, mask, tuple(side // 2 for side in sides))
    more = Pairs(values_at(image, places), centres, np.arange(found.size) < rare.size)
    return Pairs.joined([pairs, more])


def usual_limits(pixels: NDArray[Any]) -> Floats:
    """The lowest and the highest value of each channel that is not rare, (2, C).

    A sample's lowest or highest value has no say, however common: it may be no-data or saturation.
    """
    ordered = np.sort(as_floats(pixels).T)
    first = np.count_nonzero(ordered == ordered[:, :1], axis=1)
    last = np.count_nonzero(ordered != ordered[:, -1:], axis=1) - 1
    tail = (_TAIL * (last - first)).astype(int)
    is_varied, middle = last - first > _TAIL * 2 * len(pixels), len(pixels) // 2
    ranks = np.where(is_varied, [first + tail, last - tail], middle)
    low, high = ordered[np.arange(len(ordered)), ranks]
    return np.array([low - _MARGIN * (high - low), high + _MARGIN * (high - low)])


def is_beyond(patches: NDArray[Any], limits: Floats) -> Bools:
    """Whether most of each (S, PATCH, C) patch lies beyond the limits, in any one channel."""
    is_far = (patches < limits[0]) | (patches > limits[1])
    return np.asarray((2 * np.count_nonzero(is_far, axis=1) > PATCH).any(axis=1))


def rare_pixel_indices(
    image: NDArray[Any], mask: Bools | None, limits: Floats
) -> tuple[Ints, Ints]:
    """Places beyond the limits: on things, and on strays such as hot pixels and thin lines."""
    most = min(_MOST_CANDIDATES, _MOST_VALUES // (PATCH * image.shape[-1]))
    places, shape = places_beyond(image, mask, limits, most), image.shape[:-1]
    if not places.size:
        return places, places
    around = _patches_at(np.array(np.unravel_index(places, shape)), shape, mask)
    is_thing = is_beyond(values_at(image, around), limits)
    return places[is_thing], places[~is_thing]


@lru_cache(maxsize=16)
def _even_pairs(shape: tuple[int, ...], sides: tuple[int, ...], count: int) -> tuple[Ints, Ints]:
    return _pairs_from(even_places(shape, None, count), shape, None, sides)


def _pairs_from(
    places: Ints, shape: tuple[int, ...], mask: Bools | None, sides: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """The centres, (S, 2, axes), and the places of the patches, for pairs that start here."""
    first, last = np.array(np.unravel_index(places, shape)), np.array(shape)[:, None] - 1
    reach = np.maximum(sides, 3)[:, None]
    offsets = np.random.default_rng(0).integers(-reach, reach + 1, first.shape)
    second = (first + offsets).clip(0, last)
    if mask is not None:
        for other in (first - offsets).clip(0, last), first:
            second = np.where(mask[tuple(second)], second, other)
    centres = np.stack([first, second], axis=-1)
    return np.moveaxis(centres, 0, -1), _patches_at(centres, shape, mask)


def _patches_at(centres: Ints, shape: tuple[int, ...], mask: Bools | None) -> Ints:
    """The places of the patch around each centre, (axes, ...), which stands for any outside."""
    places = np.ravel_multi_index(_around(centres, shape), shape)
    if mask is not None:
        places = np.where(values_at(mask[..., None], places)[..., 0], places, places[..., 4:5])
    return np.asarray(places)


def _around(centres: Ints, shape: Sequence[int]) -> list[Ints]:
    *planes, rows, columns = centres[..., None]
    down, across = rows + _AROUND[0], columns + _AROUND[1]
    return [*planes, down.clip(0, shape[-2] - 1), across.clip(0, shape[-1] - 1)]
