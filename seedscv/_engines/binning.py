"""Choosing the histogram bins for an image."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Floats, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._prepare.sampling import some_pixels
from seedscv._prepare.scanning import slabs, values_at
from seedscv._prepare.variogram import rare_pixel_indices
from seedscv_reference import Scene
from seedscv_reference.colours import bin_tables, value_counts

_USUAL_SIZE = 31
"""With one more for the outside of a mask, this fills whole vectors. More is slower, no better."""
_SIZE_FOR_BANDS = 63
_MOST_IN_A_CHANNEL = 15
_LARGEST_SIZE = 4096
_CELLS = 191
"""The cells of the grid from which a palette's colours are chosen."""
_SAY, _ALL_SAY = 0.75, 2**13
"""A cell's say in that choice is its pixels to this power, out of about so much in all."""
_VALUES = np.arange(256)
_FLATTENING = 0.4
"""1 gives bins of equal population, which waste cuts on noise; 0 gives bins of equal width."""
_FLOOR = 0.05
"""The mass of a value that the sample lacks, so that a rare colour still gets a bin of its own."""
_CLUSTER_ROUNDS = 6
_TAIL, _DETACHED = 0.01, 24
"""A rare thing lies at least so many levels beyond all but these tails, or it is a highlight."""
_PLAIN_GROUND = (112, 176)
"""Only an image that spans fewer levels is searched for one. The second is for a single channel."""
_RARE_WEIGHT = 0.5
"""What rare things count for beside the rest: their bins against the ground's."""


class LazyScene(Scene):
    """A scene whose bins are fitted to its colours when first read. Mean colours need none."""

    def __init__(
        self,
        colours: Bytes,
        weights: tuple[int, ...],
        edges: Bytes | None = None,
        mask: Bools | None = None,
        per_channel: int | None = None,
    ) -> None:
        vars(self).update(
            colours=colours, weights=weights, edges=edges, _fitting=(mask, per_channel)
        )

    def __getattr__(self, name: str) -> Ints:
        if name != "bin_tables":
            raise AttributeError(name)
        mask, per_channel = vars(self)["_fitting"]
        vars(self)[name] = fit_bins(self.colours, mask, self.weights, per_channel)
        return self.bin_tables


def are_many_bands(weights: tuple[int, ...]) -> bool:
    """Whether a scene has more than three channels, of which none leads."""
    return len(weights) > 3 and len(set(weights)) == 1


def fit_bins(
    colours: Bytes, mask: Bools | None, weights: tuple[int, ...], per_channel: int | None
) -> Ints:
    """The bin tables for a sample of the colours."""
    if per_channel is None:
        most, size = _MOST_IN_A_CHANNEL, _SIZE_FOR_BANDS if are_many_bands(weights) else _USUAL_SIZE
    else:  # channels past the third share what three would take
        most, size = per_channel, min(max(per_channel**3, _USUAL_SIZE), _LARGEST_SIZE)
    return bin_tables(*_masses_and_bins(colours, mask, weights, most, size))


def _masses_and_bins(
    colours: Bytes, mask: Bools | None, weights: tuple[int, ...], most: int, size: int
) -> tuple[Floats, list[int]]:
    """What each value counts for, and each channel's bins. A rare thing is heard as a large one."""
    counts = value_counts(some_pixels(colours, mask))
    masses = counts**_FLATTENING
    if (places := _rare_things(colours, mask, counts)).size:
        rare = value_counts(values_at(colours, places))
        counts, masses = _mixed(counts, rare), _mixed(masses, rare**_FLATTENING)
    total = counts[0].sum()
    mean = counts @ _VALUES / total
    spreads = np.sqrt(np.maximum(counts @ _VALUES**2 / total - mean**2, 0) * weights).tolist()

    # One bin at a time goes to the channel whose bins are widest; but each has two before that.
    bins = [1] * len(weights)
    while open_channels := [
        channel
        for channel, number in enumerate(bins)
        if number < most and spreads[channel] and math.prod(bins) // number * (number + 1) <= size
    ]:
        bins[max(open_channels, key=lambda c: (bins[c] == 1, spreads[c] / bins[c]))] += 1
    return masses + _FLOOR, bins


def looked_up(colours: Bytes, tables: NDArray[Any]) -> NDArray[Any]:
    """The sum of each pixel's entries in the channels' tables."""
    cv2, sums = load_cv2(), np.zeros(colours.shape[:2], tables.dtype)
    for rows in slabs(sums):
        for plane, table in zip(cv2.split(colours[rows]), tables, strict=True):
            sums[rows] += cv2.LUT(plane, table)
    return sums


def palette_bins(scene: Scene, mask: Bools | None, most: int) -> tuple[Bytes, Ints]:
    """Each pixel's cell in a fine grid of colours, and each cell's bin, of so many at most.

    A grid spends most of its cells on colours that the image lacks. A palette has none to spare.
    """
    masses, bins = _masses_and_bins(scene.colours, mask, scene.weights, _MOST_IN_A_CHANNEL, _CELLS)
    tables, count = bin_tables(masses, bins), math.prod(bins)
    cells = looked_up(scene.colours, tables.astype(np.uint8))
    if count <= most:
        return cells, np.arange(count)
    inside = None if mask is None else mask.view(np.uint8)
    sizes = load_cv2().calcHist([cells], [0], inside, [count], [0, count]).ravel()
    seen, centres = np.flatnonzero(sizes), []
    for channel, number in enumerate(bins):
        place, mass = math.prod(bins[:channel]), masses[channel]
        index = tables[channel] // place
        sums, totals = (np.bincount(index, each, number) for each in (mass * _VALUES, mass))
        means = sums / np.maximum(totals, _FLOOR)
        centres.append(means.take(seen // place % number))
    bin_of = np.zeros(count, np.intp)
    bin_of[seen] = _nearest_medoids(np.rint(centres).astype("f4"), sizes[seen] ** _SAY, most)
    return cells, bin_of


def _nearest_medoids(points: Floats, say: Floats, count: int) -> Ints:
    """Choose `count` of the (C, N) points, each bringing the rest nearest; assign them all."""
    # Whole numbers this small are exact in float32, whatever the BLAS does.
    squares, say = np.square(points).sum(axis=0), np.ceil(say * np.float32(_ALL_SAY / say.sum()))
    gaps = np.rint(np.sqrt(squares[:, None] + squares - points.T @ (2 * points)))
    left, chosen = gaps.copy(), []
    for _ in range(count):
        chosen.append((left @ say).argmin())
        np.minimum(left, gaps[chosen[-1]], out=left)
    return np.asarray(gaps[chosen].argmin(axis=0))


def cluster_bins(scene: Scene, mask: Bools | None) -> Ints:
    """The bin of each pixel, as the nearest of some colours that are fitted to a sample.

    A few dozen bins cannot cut each of many channels even once, but clusters follow them all.
    """
    pixels = some_pixels(scene.colours, mask)
    channels = list(enumerate(scene.bin_tables))
    bins, pixels = sum(table[pixels[:, at]] for at, table in channels), pixels.astype(np.float32)
    for _ in range(_CLUSTER_ROUNDS):
        sizes = np.bincount(bins)
        sums = np.array([np.bincount(bins, channel) for channel in pixels.T])
        centres = np.rint(sums[:, sizes > 0] / sizes[sizes > 0]).astype(np.float32)
        bins = _nearest(pixels, centres)
    found = np.empty(scene.shape, np.uint8)
    for rows in slabs(scene.colours):
        found[rows] = _nearest(scene.colours[rows].astype(np.float32), centres)
    return found


def _nearest(pixels: Floats, centres: Floats) -> Ints:
    # Whole numbers this small are exact in float32, whatever the BLAS does.
    return np.asarray((np.square(centres).sum(axis=0) - pixels @ (2 * centres)).argmin(axis=-1))


def _rare_things(colours: Bytes, mask: Bools | None, counts: Floats) -> Ints:
    usual = counts + 1e-9
    usual[:, [0, -1]] *= _TAIL  # either may be no-data or saturation
    below = usual.cumsum(axis=1) / usual.sum(axis=1, keepdims=True)
    low, high = (np.count_nonzero(below < share, axis=1) for share in (_TAIL, 1 - _TAIL))
    if (span := (high - low).max()) >= _PLAIN_GROUND[len(counts) == 1]:
        return np.empty(0, int)
    gap = max(_DETACHED, span / 3)
    return rare_pixel_indices(colours, mask, np.array([low - gap, high + gap], float))[0]


def _mixed(ground: Floats, rare: Floats) -> Floats:
    weight = _RARE_WEIGHT * ground.sum(axis=1) / rare.sum(axis=1)
    return np.asarray(ground + weight[:, None] * rare)
