"""Turning any label map into an exact number of connected superpixels.

The hill climb never needs this. It serves where a start is given, is cut by a mask, or is finer
than the result on purpose.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ..arrays import OUTSIDE, Floats, Ints, Labels
from .pieces import Runs, components, connected_pieces, find_runs, pieces_of_runs
from .scene import Scene

SPECK = 0.125
"""Regions under this share of the mean size are merged first, whatever their colour."""
_EVENNESS = 40
"""The squared colour distance that a merge to twice the mean size must save: size against ASA."""
_ROUND_SHARE = 0.7
"""The share of the remaining merges made in one round: speed against strictly cheapest first."""


@dataclass(frozen=True)
class Regions:
    """A graph of regions: their sizes and colour sums (C, count), and the pairs that touch."""

    sizes: Floats
    colours: Floats
    first: Ints
    second: Ints

    def grouped(self, group: Ints) -> "Regions":
        """The graph in which the regions of each group are one."""
        sizes = np.bincount(group, self.sizes).astype(float)
        first, second = group[self.first], group[self.second]
        apart = np.flatnonzero(first != second)
        first, second = first[apart], second[apart]
        pairs = np.sort(np.minimum(first, second) * sizes.size + np.maximum(first, second))
        first, second = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], sizes.size)
        colours = np.array([np.bincount(group, channel) for channel in self.colours], float)
        return Regions(sizes, colours, first, second)

    def merge_costs(self, mean_size: float) -> Floats:
        """Ward's cost of merging each touching pair, with a term against large results."""
        means = self.colours / self.sizes
        distance = ((means.take(self.first, 1) - means.take(self.second, 1)) ** 2).sum(axis=0)
        one, other = self.sizes[self.first], self.sizes[self.second]
        growth = _EVENNESS * ((one + other) / (2 * mean_size)) ** 2
        # Equal costs would merge in reading order, and leave a flat area uneven.
        tie_break = 1 + (self.first * 0.6180339887 + self.second * 0.4142135624) % 1 / 1024
        return np.asarray(one * other / (one + other) * (distance + growth) * tie_break)


def _regions_of(runs: Runs, piece: Ints, scene: Scene) -> Regions:
    # A run's middle pixel stands for it: a tenth of the work, and as good for choosing merges.
    middle = scene.colours.reshape(-1, len(scene.weights)).take(runs.starts + runs.lengths // 2, 0)
    sizes = runs.lengths.astype(float)
    colours = middle.T * np.array(scene.weights, float)[:, None] * sizes
    first, second = runs.touching()
    inside = piece >= 0
    if not inside.all():
        both, number = inside[first] & inside[second], np.cumsum(inside) - 1
        first, second = number[first[both]], number[second[both]]
        sizes, colours, piece = sizes[inside], colours[:, inside], piece[inside]
    return Regions(sizes, colours, first, second).grouped(piece)


def _merged(labels: Ints, scene: Scene, count: int, no_specks: bool) -> tuple[Labels, int]:
    """Merge pieces down to `count`; with `no_specks`, further if specks remain."""
    runs = find_runs(labels)
    piece, left = pieces_of_runs(runs)
    regions = _regions_of(runs, piece, scene)
    owner: Ints = np.arange(left)
    mean_size = regions.sizes.sum() / count
    while regions.first.size:
        first, second, sizes = regions.first, regions.second, regions.sizes
        smaller = np.where(sizes[first] <= sizes[second], first, second)
        is_speck = sizes[smaller] < SPECK * mean_size
        if left <= count and not (no_specks and is_speck.any()):
            break
        # A region joins only its own cheapest neighbour, and only a larger one. Otherwise a
        # small region could bridge two that have nothing in common.
        costs = regions.merge_costs(mean_size)
        cheapest = np.full(left, np.inf)
        np.minimum.at(cheapest, first, costs)
        np.minimum.at(cheapest, second, costs)
        offers = np.flatnonzero(costs == cheapest[smaller])
        offers = offers[np.lexsort((costs[offers], ~is_speck[offers]))]
        specks = np.count_nonzero(is_speck[offers]) if no_specks else 0
        taken = offers[: max(ceil((left - count) * _ROUND_SHARE), specks, 0)]
        if not taken.size:
            break
        group, left = components(left, first[taken], second[taken])
        regions, owner = regions.grouped(group), group[owner]
    return runs.paint(np.append(owner, OUTSIDE)[piece]), left


def split_largest(labels: Labels, present: int, wanted: int) -> Labels:
    """Cut up to `wanted` of the largest regions through their centres, across their long axes."""
    sizes = np.bincount(labels.ravel() + 1, minlength=present + 1)[1:]
    largest = np.argsort(-sizes, kind="stable")[:wanted]
    is_cut = np.zeros(present + 1, bool)  # the last is for OUTSIDE
    is_cut[largest[2 * sizes[largest] > sizes.max()]] = True
    places = np.flatnonzero(is_cut.take(labels))
    label = labels.take(places)
    down, across = (
        place - np.bincount(label, place)[label] / sizes[label]
        for place in np.divmod(places, labels.shape[1])
    )
    is_tall = np.bincount(label, down**2) > np.bincount(label, across**2)
    result = labels.copy()
    result.ravel()[places] += present * (np.where(is_tall[label], down, across) > 0)
    return result


def with_count(
    labels: Ints, scene: Scene, count: int, no_specks: bool = True
) -> tuple[Labels, int]:
    """Merge and split the connected pieces of a label map until there are `count` of them.

    Parameters
    ----------
    labels : (H, W) ndarray of int
        Any label map. Negative labels are outside, and at least `count` pixels are not.
    scene : Scene
        The image, whose colours decide what is merged.
    count : int
        The number of superpixels wanted.
    no_specks : bool
        Merge every speck, even if that takes a second pass to make up the count.

    Returns
    -------
    labels : (H, W) ndarray of int32
        Connected superpixels, numbered from 0 in reading order, with -1 outside.
    count : int
        Their number: more than was asked only if the inside has more islands than that.
    """
    result, present = _merged(labels, scene, count, no_specks)
    if present >= count:
        return result, present
    while present < count:
        result, present = connected_pieces(split_largest(result, present, count - present))
    return _merged(result, scene, count, no_specks=False)
