"""Labels that have come apart: which piece keeps the label, and who adopts the others."""

from dataclasses import dataclass

import numpy as np

from seedscv._video.cells import Singles, distance
from seedscv_reference.arrays import OUTSIDE, Bools, Bytes, Ints
from seedscv_reference.pieces import find_runs, pieces_of_runs

_SHORT_RUN = 4


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The numbers of all these ranges, one after another."""
    return np.asarray(
        (starts - (lengths.cumsum() - lengths)).repeat(lengths) + np.arange(lengths.sum())
    )


def distinct_pairs(first: Ints, second: Ints, count: int) -> tuple[Ints, Ints]:
    """Pairs of numbers below `count`, without their repeats."""
    keys = np.sort(first * count + second)
    keys = keys.compress(keys != np.append(keys[1:], -1))
    first = keys // count
    return first, keys - first * count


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
    def of(cls, labels: Ints, compiled: bool) -> "Pieces":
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

    def heirs(self, count: int) -> Ints:
        """For each piece its label, if that is below `count` and has no larger piece; else -1."""
        ranks = self.sizes * self.sizes.size - np.arange(self.sizes.size)
        best = np.zeros(self.labels.max(initial=0) + 1, np.intp)
        np.maximum.at(best, self.labels, ranks)
        is_heir = (ranks == best[self.labels]) & (self.labels < count)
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

    def colours(self, chosen: Bools, image: Bytes, weights: tuple[int, ...]) -> Singles:
        """The weighted colours, (C, pieces), of the chosen pieces, by the middles of their runs."""
        runs, starts, lengths = self._runs_of(chosen)
        channels = image.reshape(-1, len(weights)).take(starts + lengths // 2, 0).T * lengths
        sums = [np.bincount(self.of_run.take(runs), channel, chosen.size) for channel in channels]
        return np.asarray(sums * np.array(weights)[:, None] / self.sizes, np.float32)

    def _touching(self, chosen: Bools) -> tuple[Ints, Ints]:
        """Pairs of a chosen piece and one that it touches."""
        runs, starts, lengths = self._runs_of(chosen)
        columns = starts % self.width
        left = np.where(columns > 0, self.of_run.take(runs - 1), OUTSIDE)
        right = np.where(
            columns + lengths < self.width, self.of_run.take(runs + 1, mode="clip"), OUTSIDE
        )
        # Searching takes time, and tells little new about a short run that has both sides.
        is_searched = (lengths > _SHORT_RUN) | (left < 0) | (right < 0)
        pieces = self.of_run.take(runs)
        firsts = (starts[is_searched] + np.array([[-self.width], [self.width]])).ravel()
        ends = firsts + np.tile(lengths[is_searched], 2)
        lowest = self.bounds.searchsorted(firsts, "right") - 1
        spans = (self.bounds.searchsorted(ends) - lowest) * (
            (firsts >= 0) & (ends <= self.bounds[-1])
        )
        others = np.concatenate([left, right, self.of_run.take(_ranges(lowest, spans))])
        pieces = np.concatenate([pieces, pieces, np.tile(pieces[is_searched], 2).repeat(spans)])
        return distinct_pairs(pieces[others >= 0], others[others >= 0], chosen.size)

    def adopted(self, heirs: Ints, colours: Singles, remembered: Singles) -> Ints:
        """The label of each piece once those without one have joined their likest neighbour.

        Pieces that reach no heir keep -1.
        """
        orphans, neighbours = self._touching(heirs < 0)
        names = heirs.copy()
        while (ready := np.flatnonzero((names[orphans] < 0) & (names[neighbours] >= 0))).size:
            orphan, name = orphans[ready], names[neighbours[ready]]
            cost = distance(colours.take(orphan, 1), remembered.take(name, 1))
            least = np.full(heirs.size, np.inf, np.float32)
            np.minimum.at(least, orphan, cost)
            is_likest = cost == least[orphan]
            np.maximum.at(names, orphan[is_likest], name[is_likest])
        return names

    def rename(self, labels: Ints, names: Ints) -> None:
        """Give the pieces these names in their label map."""
        runs, starts, lengths = self._runs_of(names != self.labels)
        labels.put(_ranges(starts, lengths), np.repeat(names.take(self.of_run.take(runs)), lengths))
