"""Labels that have come apart: which piece keeps the label, and who adopts the others."""

from dataclasses import dataclass

import numpy as np

from seedscv._video.cells import Singles, distance
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv_reference.pieces import find_runs, pieces_of_runs
from seedscv_reference.scene import Scene


@dataclass(frozen=True)
class Pieces:
    """The connected pieces of a label map.

    Attributes
    ----------
    bounds : (runs + 1,) ndarray of int
        Where each run of one label along a row begins, and then the end.
    of_run : (runs,) ndarray of int
        The piece of each run, or -1 outside.
    labels, sizes : (pieces,) ndarray of int
        The label and the size of each piece.
    """

    width: int
    bounds: Ints
    of_run: Ints
    labels: Ints
    sizes: Ints

    @classmethod
    def of(cls, labels: Labels, compiled: bool) -> "Pieces":
        """Find them."""
        if compiled:
            from seedscv._video.kernels import find_pieces

            return cls(labels.shape[1], *find_pieces(labels))
        runs = find_runs(labels)
        of_run, count = pieces_of_runs(runs)
        names = np.empty(count + 1, np.intp)
        names[of_run] = runs.labels
        sizes = np.bincount(of_run + 1, runs.lengths, count + 1)[1:].astype(np.intp)
        return cls(labels.shape[1], np.append(runs.starts, labels.size), of_run, names[:-1], sizes)

    def heirs(self, count: int, least: float = 0) -> Ints:
        """For each piece its label, if that is below `count` and has no larger piece; else -1."""
        ranks = self.sizes * self.sizes.size - np.arange(self.sizes.size)
        best = np.zeros(self.labels.max(initial=0) + 1, np.intp)
        np.maximum.at(best, self.labels, ranks)
        is_heir = (ranks == best[self.labels]) & (self.labels < count) & (self.sizes >= least)
        return np.where(is_heir, self.labels, OUTSIDE)

    def side_by_side(self) -> tuple[Ints, Ints]:
        """Pairs of pieces, with repeats, that touch along a row. Either may be the outside."""
        right = np.flatnonzero(self.bounds[:-1] % self.width)
        return self.of_run.take(right - 1), self.of_run.take(right)

    def _runs_of(self, chosen: Bools) -> tuple[Ints, Ints, Ints]:
        """The runs of these pieces, with their starts and lengths."""
        runs = np.flatnonzero(np.append(chosen, False).take(self.of_run))
        starts = self.bounds.take(runs)
        return runs, starts, self.bounds.take(runs + 1) - starts

    def adoption(self, heirs: Ints, scene: Scene, remembered: Singles) -> tuple[Ints, Singles]:
        """The label of each piece once those without one have joined their likest neighbour.

        Also returns their colours, (C, pieces). Pieces that reach no heir keep -1.
        """
        runs, starts, lengths = self._runs_of(heirs < 0)
        middles, pieces = starts + lengths // 2, self.of_run.take(runs)
        channels = scene.colours.reshape(-1, len(scene.weights)).take(middles, 0).T
        sums = [np.bincount(pieces, channel * lengths, heirs.size) for channel in channels]
        colours = (sums * np.array(scene.weights)[:, None] / self.sizes).astype(np.float32)

        # Each run looks to its left and its right, and up and down from its middle.
        ends, over, under = starts + lengths, middles - self.width, middles + self.width
        exists = starts % self.width > 0, ends % self.width > 0, over >= 0, under < self.bounds[-1]
        around = (
            runs - 1,
            runs + 1,
            *(self.bounds.searchsorted(x, "right") - 1 for x in (over, under)),
        )
        neighbours = np.where(exists, self.of_run.take(around, mode="clip"), OUTSIDE)
        pairs = np.sort((pieces * heirs.size + neighbours)[neighbours >= 0])
        orphans, neighbours = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], heirs.size)

        names = heirs.copy()
        while (ready := np.flatnonzero((names[orphans] < 0) & (names[neighbours] >= 0))).size:
            orphan, name = orphans[ready], names[neighbours[ready]]
            cost = distance(colours.take(orphan, 1), remembered.take(name, 1))
            least = np.full(heirs.size, np.inf, np.float32)
            np.minimum.at(least, orphan, cost)
            is_likest = cost == least[orphan]
            np.maximum.at(names, orphan[is_likest], name[is_likest])
        return names, colours

    def rename(self, labels: Labels, names: Ints) -> None:
        """Give the pieces these names in their label map."""
        runs, starts, lengths = self._runs_of(names != self.labels)
        places = np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(
            lengths.sum()
        )
        labels.put(places, np.repeat(names.take(self.of_run.take(runs)), lengths))
