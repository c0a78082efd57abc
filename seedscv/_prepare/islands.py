"""The islands of a mask, in any number of dimensions, and how many labels each gets.

An island that gets a single label has nothing to be segmented. It is labelled here and hidden from
the engine, which shares the rest of the count evenly over the rest of the mask.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._core.choices import Specks
from seedscv._core.components import components_of_runs, find_runs
from seedscv._core.warning import warn

Engine = Callable[[tuple[slice, ...], Bools | None, int, Labels], None]
"""Given a box, its mask and a count, it writes the labels into the last."""

SPECK = 0.25
"""An island under this share of a mean superpixel is a speck."""
_ROOMY = 1.5
"""Where the count is free, a mean superpixel has at least this many times `min_size`."""
_REMEDY = (
    'Pass specks="extra" to label them on top of the count, or specks="drop" to leave them out.'
)


@dataclass(frozen=True)
class Islands:
    """A mask as runs along its last axis, with the island of each run: -1 if it is outside."""

    shape: tuple[int, ...]
    lengths: Ints
    of_run: Ints
    areas: Ints

    def paint(self, values: NDArray[Any]) -> NDArray[Any]:
        """The array in which each island has its value, and the outside 0."""
        with_outside = np.append(values, values.dtype.type(0))
        return np.repeat(with_outside[self.of_run], self.lengths).reshape(self.shape)


def find_islands(mask: Bools) -> Islands:
    """The pieces of a mask that hang together by faces, numbered in reading order."""
    runs = find_runs(mask)
    of_run, _ = components_of_runs(runs)
    areas = np.bincount(of_run + 1, runs.lengths)[1:].astype(int)
    return Islands(mask.shape, runs.lengths, of_run, areas)


def bounding_box(mask: Bools) -> tuple[slice, ...]:
    """The index of the smallest box that holds a non-empty mask."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(a for a in axes if a != axis))) for axis in axes)
    return tuple(slice(places[0], places[-1] + 1) for places in used)


@dataclass(frozen=True)
class Allotment:
    """What an engine is to segment, into `count` labels, and the islands that get one label each.

    If `count` is 0, there is nothing for the engine to do.
    """

    mask: Bools
    count: int
    islands: Islands
    is_single: Bools

    @property
    def total(self) -> int:
        """The number of labels in all."""
        return self.count + int(self.is_single.sum())

    def labels(self, engine: Engine) -> Labels:
        """All the labels, with -1 outside. The engine sees only the box that holds `mask`."""
        labels = np.full(self.mask.shape, OUTSIDE, np.int32)
        if self.count:
            inside = self.mask[box := bounding_box(self.mask)]
            engine(box, None if inside.all() else inside, self.count, labels[box])
        if self.is_single.any():
            above_outside = (self.count + self.is_single.cumsum()) * self.is_single
            labels += self.islands.paint(above_outside.astype(np.int32))
        return labels

    def undivided(self) -> "Allotment":
        """The same labels in all, with every one of them left to the engine."""
        if not self.is_single.any():
            return self
        mask = self.mask | self.islands.paint(self.is_single)
        return Allotment(mask, self.total, self.islands, np.zeros_like(self.is_single))


def allocate_labels(
    mask: Bools, n_segments: int, specks: Specks | None = None, remedy: str = _REMEDY
) -> Allotment:
    """Share `n_segments` among the islands of a non-empty mask, and warn if that goes badly."""
    islands = find_islands(mask)
    areas = islands.areas
    is_speck = areas < SPECK * int(areas.sum()) / n_segments
    is_counted = np.ones_like(is_speck) if specks is None else ~is_speck
    counted = areas[is_counted]
    is_single = is_speck.copy() if specks == "extra" else np.zeros_like(is_speck)
    if counted.size > n_segments:
        shares = shares_by_area(counted, counted.sum() / n_segments)
        is_single[is_counted], count = shares == 1, int(shares[shares > 1].sum())
    else:
        total = min(n_segments, int(counted.sum()))
        is_single[is_counted] = single = _get_one_label(counted, total)
        count = total - int(single.sum())

    if specks is None and counted.size <= n_segments < 2 * is_speck.sum():
        warn(
            f"mask has {is_speck.sum()} specks (islands under a quarter of a mean superpixel), and "
            f"each takes one of the {n_segments} labels. {remedy}"
        )
    elif specks == "drop" and (counted.size > n_segments or 2 * counted.sum() < areas.sum()):
        warn(
            f"mask is too scattered for {n_segments} superpixels: without its specks it has "
            f"{counted.size} islands, with {counted.sum() / areas.sum():.0%} of its area. Ask for "
            "more superpixels, or clean the mask."
        )
    return _allotment(mask, count, islands, is_single, is_counted)


def allocate_by_size(mask: Bools, mean_size: int, min_size: int | None = None) -> Allotment:
    """Give each island its share by area, whatever the count comes to."""
    islands = find_islands(mask)
    shares = shares_by_area(islands.areas, mean_size, min_size)
    return _allotment(mask, int(shares[shares > 1].sum()), islands, shares == 1, shares > 0)


def _allotment(
    mask: Bools, count: int, islands: Islands, is_single: Bools, is_counted: Bools
) -> Allotment:
    is_shared = is_counted & ~is_single
    return Allotment(
        mask if is_shared.all() else islands.paint(is_shared), count, islands, is_single
    )


def shares_by_area(areas: Any, mean_size: float, min_size: int | None = None) -> Any:
    """The labels that a connected area gets, or each of an array of areas: at least one."""
    shares = np.floor(areas / mean_size + 0.5)
    if min_size:
        shares = np.minimum(shares, areas // (_ROOMY * min_size))
    return np.maximum(shares, 1).astype(np.int64)


def _get_one_label(areas: Ints, count: int) -> Bools:
    """The islands that are no larger than a mean superpixel of those that are at least as large."""
    order = np.argsort(areas, kind="stable")
    ascending = areas[order]
    area_left, labels_left = ascending[::-1].cumsum()[::-1], count - np.arange(areas.size)
    is_single = np.empty(areas.size, bool)
    is_single[order] = np.logical_and.accumulate(ascending * labels_left <= area_left)
    return is_single
