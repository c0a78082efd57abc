"""Keeping the count: which labels end, and where they begin anew."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seedscv._video.carrying import Carried
from seedscv._video.cells import Singles, distance, sizes_of
from seedscv._video.memory import Memory
from seedscv._video.pieces import Pieces
from seedscv_reference.arrays import OUTSIDE, Bools, Floats, Ints, Labels
from seedscv_reference.scene import Scene

# Sizes are in mean superpixels, and gains and costs are a size times a distance in colour.
_SPECK = 0.015
"""A superpixel that shrinks below this has been covered, and ends."""
_OVERGROWN = 5
"""One that grows beyond this is cut in two, even if that costs a merge elsewhere."""
_SURPRISE, _UNLIKE = 25, 50
"""Cells break away if they differ so much from the last frame, and from their superpixel."""
_SMALLEST_NEWCOMER, _LEAST_GAIN = 0.08, 4
"""What a piece needs for a label of its own. Less raises ASA, and ends more labels."""
_ENDING, _UNLIKE_ANYWAY, _PER_CELL_OF_MOTION, _EVENNESS = 4, 10, 20, 5
"""What a merge costs in itself, and what is added to the distance between the two colours."""
_AT_BORDER = 1
"""The size that is added in choosing what to cut: new ground enters at the picture's border."""


@dataclass(frozen=True)
class Renewal:
    """The final owners of the cells, the labels that began anew, and every label's colour."""

    owners: Labels
    new: Bools
    colours: Singles


class _Stock:
    """Labels to give out: first those that are free, then those that the cheapest merges end."""

    def __init__(self, free: Ints, merges: Iterator[tuple[float, int, int]], count: int) -> None:
        self.free: list[int] = free.tolist()
        self.successors = np.append(np.arange(count), OUTSIDE)
        self._merges = merges

    def has_one(self, worth: float = math.inf, beyond: int = 0) -> bool:
        """Whether more than `beyond` labels are free, after a merge if that is worth its cost."""
        if len(self.free) <= beyond:
            cost, ending, successor = next(self._merges, (math.inf, 0, 0))
            if cost >= worth:
                return False
            self.successors[ending] = successor
            self.free.append(ending)
        return True


def _merges(
    pieces: Pieces, names: Ints, sizes: Floats, last: Memory, shifts: Singles
) -> Iterator[tuple[float, int, int]]:
    """Disjoint pairs of neighbours as (cost, smaller, larger), the cheapest first."""
    one, other = (np.append(names, OUTSIDE).take(side) for side in pieces.side_by_side())
    one, other = np.minimum(one, other), np.maximum(one, other)
    pairs = np.sort((one * last.count + other)[(one >= 0) & (one != other)])
    one, other = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], last.count)
    unlikeness = _UNLIKE_ANYWAY + _EVENNESS * (sizes[one] + sizes[other]) ** 2
    unlikeness += distance(last.colours.take(one, 1), last.colours.take(other, 1))
    unlikeness += _PER_CELL_OF_MOTION * distance(shifts.take(one, 1), shifts.take(other, 1))
    costs = _ENDING + np.minimum(sizes[one], sizes[other]) * unlikeness
    used: set[int] = set()
    for pair in np.argsort(costs, kind="stable"):
        smaller, larger = sorted((int(one[pair]), int(other[pair])), key=sizes.__getitem__)
        if used.isdisjoint((smaller, larger)):
            used.update((smaller, larger))
            yield float(costs[pair]), smaller, larger


def _halve(renewal: Renewal, free: list[int], mean_size: float) -> None:
    """Give each free label half of a large superpixel, cut across its long axis."""
    owners, count = renewal.owners, renewal.new.size
    sizes, urge = sizes_of(owners, count), np.zeros(count + 1)
    urge[owners[[0, -1]]] = urge[owners[:, [0, -1]]] = _AT_BORDER
    urge = sizes / mean_size + urge[:-1] * (2 * sizes > mean_size)
    cut = np.argsort(-urge, kind="stable")[: len(free)]
    cut = cut[sizes[cut] > 1]
    labels, number = np.array(free[: cut.size], np.intp), np.full(count + 1, -1)
    number[cut] = np.arange(cut.size)
    places = np.flatnonzero((number >= 0).take(owners))
    part, place = number.take(owners.take(places)), np.array(np.divmod(places, owners.shape[1]))
    centres = np.array([np.bincount(part, axis) for axis in place]) / sizes[cut]
    away = place - centres.take(part, 1)
    long_axis = np.array([np.bincount(part, axis**2) for axis in away]).argmax(axis=0)
    # The half that lies further out is the more likely to be new ground.
    away *= np.where(2 * centres < np.reshape(owners.shape, (2, 1)), -1, 1).take(part, 1)
    leaves = np.where(long_axis.take(part), away[1], away[0]) > 0
    owners.put(places[leaves], labels.take(part[leaves]))
    renewal.new[labels], renewal.colours[:, labels] = True, renewal.colours[:, cut]


def _with_newcomers(
    last: Memory, planes: Singles, carried: Carried, closed: Bools | None
) -> Labels:
    """The owners, with labels from `last.count` up on cells that show something new."""
    marked = carried.owners.astype(np.int32)
    places = np.flatnonzero((carried.surprise > _SURPRISE) & (marked >= 0))
    colours = planes.reshape(len(planes), -1).take(places, 1)
    is_unlike = distance(last.colours.take(marked.take(places), 1), colours) > _UNLIKE
    marked.ravel()[places[is_unlike]] += last.count
    if closed is not None:
        marked[(marked < 0) & ~closed] = 2 * last.count  # ground that a mask hid
    return marked


def renew(
    last: Memory,
    thumbnail: Scene,
    planes: Singles,
    carried: Carried,
    shifts: Singles,
    resting: Bools,
    closed: Bools | None,
    compiled: bool,
) -> Renewal:
    """Give each label that is not at rest one piece of the cells, as far as they allow."""
    owners = _with_newcomers(last, planes, carried, closed)
    pieces = Pieces.of(owners, compiled)
    mean_size = max(pieces.sizes.sum(), 1) / np.count_nonzero(~resting)
    heirs, shares = pieces.heirs(last.count, _SPECK * mean_size), pieces.sizes / mean_size
    names, colours = pieces.adoption(heirs, thumbnail, last.colours)
    sizes = np.bincount(names + 1, shares, last.count + 1)[1:].astype(float)
    merges = _merges(pieces, names, sizes, last, shifts)
    stock = _Stock(np.flatnonzero((sizes == 0) & ~resting), merges, last.count)

    gains = np.where(names < 0, 1e9, shares * distance(colours, last.colours.take(names, 1)))
    bids = np.flatnonzero((heirs < 0) & (shares >= _SMALLEST_NEWCOMER) & (gains > _LEAST_GAIN))
    newcomers: dict[int, int] = {}
    for piece in bids[np.argsort(-gains[bids], kind="stable")]:
        if not stock.has_one(gains[piece]):
            break
        newcomers[piece] = stock.free.pop()
    for earlier in range(np.count_nonzero(sizes > _OVERGROWN)):
        stock.has_one(beyond=earlier)

    renewal = Renewal(owners, np.zeros(last.count, bool), last.colours.copy())
    names, born, labels = stock.successors.take(names), list(newcomers), list(newcomers.values())
    names[born], renewal.new[labels], renewal.colours[:, labels] = labels, True, colours[:, born]
    pieces.rename(owners, names)
    if stock.free:
        _halve(renewal, stock.free, mean_size)
    return renewal
