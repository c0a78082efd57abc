"""Finding the islands of a mask, and sharing the label count among them.

An island is a connected component of the mask, in any number of dimensions. A speck is an island
much smaller than a mean superpixel. Every island needs at least one label, because labels are
connected. An island that gets exactly one needs no segmenting, so it is labelled here and removed
from the mask. The engine, which is the superpixel algorithm, then spreads the remaining labels
evenly over the remaining islands.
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

SegmentBox = Callable[[tuple[slice, ...], Bools | None, int, Labels], None]
"""A function ``segment(box, mask, count, out)`` that writes the labels of a box into `out`."""

SPECK_ISLAND_SHARE = 0.25
"""An island under this share of a mean superpixel's area is a speck. The manual states it."""
_MIN_SIZE_HEADROOM = 1.5
"""When the count follows from the area, a mean superpixel has at least this many times `min_size`.
Less headroom would give more superpixels, but leave them no freedom to follow the image."""
_SPECKS_REMEDY = (
    'Pass specks="extra" to label them on top of the count, or specks="drop" to leave them out.'
)


@dataclass(frozen=True)
class Islands:
    """The islands of a mask, run-length encoded along its last axis."""

    shape: tuple[int, ...]
    run_lengths: Ints
    island_of_run: Ints
    """The island that each run belongs to, or -1 for a run outside the mask."""
    areas: Ints
    """The number of pixels in each island."""

    def paint(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an array of the mask's shape with ``values[i]`` on island i, and 0 outside."""
        with_outside = np.append(values, values.dtype.type(0))
        return np.repeat(with_outside[self.island_of_run], self.run_lengths).reshape(self.shape)

    def numbered_from_one(self) -> Labels:
        """Return an array of the mask's shape with i + 1 on island i, and 0 outside."""
        return self.paint(np.arange(1, self.areas.size + 1, dtype=np.int32))


def find_islands(mask: Bools) -> Islands:
    """Find the 4-connected (in 3-D, 6-connected) components of a mask, in row-major order."""
    runs = find_runs(mask)
    island_of_run, _ = components_of_runs(runs)
    # Bin 0 collects the runs outside the mask, and is dropped.
    areas = np.bincount(island_of_run + 1, runs.lengths)[1:].astype(int)
    return Islands(mask.shape, runs.lengths, island_of_run, areas)


def bounding_box(mask: Bools) -> tuple[slice, ...]:
    """Return the slices of the smallest box that holds a non-empty mask."""
    box = []
    for axis in range(mask.ndim):
        other_axes = tuple(other for other in range(mask.ndim) if other != axis)
        occupied = np.flatnonzero(mask.any(other_axes))
        box.append(slice(occupied[0], occupied[-1] + 1))
    return tuple(box)


@dataclass(frozen=True)
class LabelAllocation:
    """A split of a mask into the part that an engine segments, and islands of one label each."""

    mask: Bools
    """The pixels that the engine segments."""
    count: int
    """The number of labels that the engine makes. If it is 0, the engine is not called."""
    islands: Islands
    is_single: Bools
    """For each island, whether it gets one label without the engine."""

    @property
    def total(self) -> int:
        """The number of labels, counting both the engine's and the single-label islands."""
        return self.count + int(self.is_single.sum())

    def labels(self, segment: SegmentBox) -> Labels:
        """Return the whole label map, with -1 outside. The engine's labels come first.

        `segment` is given only the bounding box of `mask`, and None for a mask that fills its box.
        """
        labels = np.full(self.mask.shape, OUTSIDE, np.int32)
        if self.count:
            box = bounding_box(self.mask)
            inside = self.mask[box]
            segment(box, None if inside.all() else inside, self.count, labels[box])
        if self.is_single.any():
            # These islands still hold -1, so one more than their label is added.
            label_plus_one = (self.count + self.is_single.cumsum()) * self.is_single
            labels += self.islands.paint(label_plus_one.astype(np.int32))
        return labels

    def all_for_engine(self) -> "LabelAllocation":
        """Return an allocation of the same total in which the engine labels every island."""
        if not self.is_single.any():
            return self
        mask = self.mask | self.islands.paint(self.is_single)
        return LabelAllocation(mask, self.total, self.islands, np.zeros_like(self.is_single))


def allocate_labels(
    mask: Bools, n_segments: int, specks: Specks | None = None, remedy: str = _SPECKS_REMEDY
) -> LabelAllocation:
    """Give one label to each island that is no larger than a mean superpixel.

    The mask must not be empty. The result holds the rest of the mask, and the number of the
    `n_segments` labels that are left for it.

    With ``specks="extra"`` each speck gets a label on top of that count, and with ``specks="drop"``
    it gets none. If the islands outnumber the count, each gets its share by area, and at least one,
    so the total then exceeds `n_segments`. A warning, which ends with `remedy`, is given if specks
    use up most of the count.
    """
    islands = find_islands(mask)
    is_speck = islands.areas < SPECK_ISLAND_SHARE * int(islands.areas.sum()) / n_segments
    # Whether an island's labels count toward `n_segments`, and whether it gets exactly one label.
    is_counted = np.ones_like(is_speck) if specks is None else ~is_speck
    is_single = is_speck.copy() if specks == "extra" else np.zeros_like(is_speck)
    counted_areas = islands.areas[is_counted]
    has_too_many_islands = counted_areas.size > n_segments
    if has_too_many_islands:
        counts = counts_by_area(counted_areas, counted_areas.sum() / n_segments)
        is_single[is_counted] = counts == 1
        engine_count = int(counts[counts > 1].sum())
    else:
        total = min(n_segments, int(counted_areas.sum()))
        gets_one_label = _single_label_islands(counted_areas, total)
        is_single[is_counted] = gets_one_label
        engine_count = total - int(gets_one_label.sum())

    counted_share = counted_areas.sum() / islands.areas.sum()
    if specks is None and not has_too_many_islands and 2 * is_speck.sum() > n_segments:
        warn(
            f"mask has {is_speck.sum()} specks (islands under a quarter of a mean superpixel), and "
            f"each takes one of the {n_segments} labels. {remedy}"
        )
    elif specks == "drop" and (has_too_many_islands or counted_share < 0.5):
        warn(
            f"mask is too scattered for {n_segments} superpixels: without its specks it has "
            f"{counted_areas.size} islands, with {counted_share:.0%} of its area. Ask for "
            "more superpixels, or clean the mask."
        )
    is_for_engine = is_counted & ~is_single
    engine_mask = mask if is_for_engine.all() else islands.paint(is_for_engine)
    return LabelAllocation(engine_mask, engine_count, islands, is_single)


def allocate_by_size(mask: Bools, mean_size: int, min_size: int | None = None) -> LabelAllocation:
    """Give each island of a mask one label for each `mean_size` pixels, and at least one."""
    islands = find_islands(mask)
    counts = counts_by_area(islands.areas, mean_size, min_size)
    is_for_engine = counts > 1
    engine_mask = mask if is_for_engine.all() else islands.paint(is_for_engine)
    return LabelAllocation(engine_mask, int(counts[is_for_engine].sum()), islands, ~is_for_engine)


def counts_by_area(areas: Ints, mean_size: float, min_size: int | None = None) -> Ints:
    """Return the number of labels, at least one, for each of an array of connected areas."""
    counts = np.floor(areas / mean_size + 0.5)
    if min_size:
        counts = np.minimum(counts, areas // (_MIN_SIZE_HEADROOM * min_size))
    return np.asarray(np.maximum(counts, 1), np.int64)


def _single_label_islands(areas: Ints, count: int) -> Bools:
    """Return which islands get just one of `count` labels.

    Going from the smallest up, an island does if it is no larger than the mean superpixel that the
    remaining labels would have on the remaining area.
    """
    order = np.argsort(areas, kind="stable")
    ascending = areas[order]
    remaining_area = ascending[::-1].cumsum()[::-1]
    remaining_labels = count - np.arange(areas.size)
    is_single = np.empty(areas.size, bool)
    is_single[order] = np.logical_and.accumulate(ascending * remaining_labels <= remaining_area)
    return is_single
