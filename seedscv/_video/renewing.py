"""Keeping the count: which labels end, and where they begin anew.

Sizes are in mean superpixels. Gains and costs are a size times a distance in colour.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Floats, Ints, Labels
from seedscv._video.carrying import Carried
from seedscv._video.cells import Singles, distance, sizes_of
from seedscv._video.frame import Frame
from seedscv._video.memory import Memory
from seedscv._video.motion import Motion
from seedscv._video.pieces import Pieces

_SURPRISE, _UNLIKE = 25, 50
"""Cells break away if they differ so much from the last frame, and from their superpixel."""
_UNLIKE_ON_ENTRY = 25
"""The same for ground that enters the picture, where a new label takes nothing from an old one."""
_ENTRY_FRAMES, _ENTRY_CELLS = 6, 8
"""Ground counts as entering for so many more frames, up to so many cells deep."""
_SMALLEST_NEWCOMER, _LEAST_GAIN = 0.08, 4
"""What a piece needs for a label of its own. Less raises ASA, and ends more labels."""
_OVERGROWN = 3.5
"""A superpixel beyond this size is cut, even if that costs a merge: even sizes against identity."""
_ENDING, _ENDING_ON_OBJECT = 4, 12
"""What it costs to end a label, and what more on something that moves by itself."""
_UNLIKE_ANYWAY, _EVENNESS = 3, 2
"""What a merge adds to the distance between two colours: always, and by joint size."""
_SPARED = 2.5
"""A superpixel that moves by itself counts as so much smaller in choosing what to cut."""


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

    def provide(self, wanted: int, worth: float = math.inf) -> bool:
        """Merge until so many labels are free, and tell whether that was worth its cost."""
        while len(self.free) < wanted:
            cost, ending, successor = next(self._merges, (math.inf, 0, 0))
            if cost >= worth:
                return False
            self.successors[ending] = successor
            self.free.append(ending)
        return True


def _merges(
    pieces: Pieces, names: Ints, sizes: Floats, last: Memory, motion: Motion
) -> Iterator[tuple[float, int, int]]:
    """Disjoint pairs of neighbours as (cost, smaller, larger), the cheapest first."""
    left, right = (np.append(names, OUTSIDE).take(side) for side in pieces.side_by_side())
    apart = (left != right) & (left >= 0) & (right >= 0)
    left, right = np.divmod(np.unique(left[apart] * last.count + right[apart]), last.count)
    smaller = np.where(sizes[left] <= sizes[right], left, right)
    unlikeness = _UNLIKE_ANYWAY + _EVENNESS * (sizes[left] + sizes[right]) ** 2
    unlikeness += distance(last.colours.take(left, 1), last.colours.take(right, 1))
    costs = _ENDING + _ENDING_ON_OBJECT * motion.independence[smaller] + sizes[smaller] * unlikeness
    used: set[int] = set()
    for pair in np.argsort(costs, kind="stable"):
        labels = int(smaller[pair]), int(left[pair] + right[pair] - smaller[pair])
        if used.isdisjoint(labels):
            used.update(labels)
            yield float(costs[pair]), *labels


def _halve(renewal: Renewal, free: list[int], mean_size: float, motion: Motion) -> None:
    """Give each free label half of a large superpixel, cut across its long axis."""
    owners, count = renewal.owners, renewal.new.size
    sizes = sizes_of(owners, count)
    urge = sizes / mean_size - _SPARED * np.where(sizes > mean_size, motion.independence, 1)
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


def _entering(shape: tuple[int, ...], camera: Singles) -> Bools:
    """The cells that the camera has lately brought into view."""
    entering = np.zeros(shape, bool)
    for lines, shift in zip((entering, entering.T), camera.tolist(), strict=True):
        depth = round(abs(shift) + min(_ENTRY_FRAMES * abs(shift), _ENTRY_CELLS))
        (lines if shift > 0 else lines[::-1])[:depth] = True
    return entering


def _with_newcomers(last: Memory, frame: Frame, motion: Motion, carried: Carried) -> Labels:
    """The owners, with labels from `last.count` up on cells that show something new."""
    marked = carried.owners.astype(np.int32)
    entering = _entering(marked.shape, motion.camera)
    places = np.flatnonzero(((carried.surprise > _SURPRISE) | entering) & (marked >= 0))
    colours = frame.planes.reshape(len(frame.planes), -1).take(places, 1)
    limits = np.where(entering.take(places), _UNLIKE_ON_ENTRY, _UNLIKE) * max(frame.smoothing, 1)
    is_unlike = distance(last.colours.take(marked.take(places), 1), colours) > limits
    marked.ravel()[places[is_unlike]] += last.count
    if carried.closed is not None:
        marked[(marked < 0) & ~carried.closed] = 2 * last.count  # ground that a mask hid
    return marked


def renew(last: Memory, frame: Frame, motion: Motion, carried: Carried) -> Renewal:
    """Give each label that is not at rest one piece of the cells, as far as they allow."""
    owners = _with_newcomers(last, frame, motion, carried)
    pieces = Pieces.of(owners, frame.compiled)
    mean_size = max(pieces.sizes.sum(), 1) / np.count_nonzero(~motion.resting)
    heirs, shares = pieces.heirs(last.count), pieces.sizes / mean_size
    names, whole = pieces.adoption(heirs, frame.thumbnail, frame.job.image.weights, last.colours)
    colours = whole.astype(np.float32)
    sizes = np.bincount(names + 1, shares, last.count + 1)[1:].astype(float)
    free = np.flatnonzero((sizes == 0) & ~motion.resting)
    stock = _Stock(free, _merges(pieces, names, sizes, last, motion), last.count)

    # A piece that nothing can adopt gains more than any merge costs.
    gains = np.where(names < 0, np.inf, shares * distance(colours, last.colours.take(names, 1)))
    bids = np.flatnonzero((heirs < 0) & (shares >= _SMALLEST_NEWCOMER) & (gains > _LEAST_GAIN))
    newcomers: dict[int, int] = {}
    for piece in bids[np.argsort(-gains[bids], kind="stable")]:
        if not stock.provide(1, gains[piece]):
            break
        newcomers[piece] = stock.free.pop()
    stock.provide(int(np.count_nonzero(sizes - _SPARED * motion.independence > _OVERGROWN)))

    renewal = Renewal(owners, np.zeros(last.count, bool), last.colours.copy())
    names, born, labels = stock.successors.take(names), list(newcomers), list(newcomers.values())
    names[born], renewal.new[labels], renewal.colours[:, labels] = labels, True, colours[:, born]
    pieces.rename(owners, names)
    if stock.free:
        renewal.new[stock.free] = True
        _halve(renewal, stock.free, mean_size, motion)
    return renewal
