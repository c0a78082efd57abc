"""Labels that have come apart: which piece keeps the label, and who adopts the others."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints
from seedscv._core.pieces import find_runs, pieces_of_runs
from seedscv._video.cells import Singles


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
    compiled: bool

    @classmethod
    def of(cls, labels: Ints, compiled: bool) -> "Pieces":
        """Find them."""
        if compiled:
            from seedscv._kernels.runs import find_pieces

            return cls(labels.shape[1], *find_pieces(labels), compiled)
        runs = find_runs(labels)
        of_run, count = pieces_of_runs(runs)
        names = np.empty(count + 1, np.intp)
        names[of_run] = runs.labels
        sizes = np.bincount(of_run + 1, runs.lengths, count + 1)[1:].astype(np.intp)
        bounds = np.append(runs.starts, labels.size)
        return cls(labels.shape[1], bounds, of_run, names[:-1], sizes, compiled)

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

    def _touching(self, runs: Ints, starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
        """Pairs of the piece of one of these runs and a piece that the run touches."""
        ends, pieces = starts + lengths, self.of_run.take(runs)
        # The pixel before each run and the one after it, and the stretches over and under it.
        firsts = np.concatenate([starts - 1, ends, starts - self.width, starts + self.width])
        lasts = np.concatenate([starts, ends + 1, ends - self.width, ends + self.width])
        in_row = starts % self.width > 0, ends % self.width > 0
        exist = np.concatenate(
            [*in_row, starts >= self.width, ends + self.width <= self.bounds[-1]]
        )
        lowest = self.bounds.searchsorted(firsts, "right") - 1
        spans = (self.bounds.searchsorted(lasts) - lowest) * exist
        pieces, others = np.tile(pieces, 4).repeat(spans), self.of_run.take(_ranges(lowest, spans))
        return distinct_pairs(pieces[others >= 0], others[others >= 0], self.sizes.size)

    def adoption(
        self, heirs: Ints, image: Bytes, weights: tuple[int, ...], remembered: Singles
    ) -> tuple[Ints, Ints]:
        """The label of each piece once those without one have joined their likest neighbour.

        Pieces that reach no heir keep -1. Also returns the weighted colours of those without one,
        (C, pieces), judged by the middles of their runs.
        """
        names, known = heirs.copy(), np.rint(remembered).astype(np.intp, order="C")
        if self.compiled:
            from seedscv._video.kernels import adopt

            layout = self.width, self.bounds, self.of_run, self.sizes
            return names, adopt(*layout, image.reshape(-1, len(weights)), weights, known, names)
        runs, starts, lengths = self._runs_of(heirs < 0)
        channels = image.reshape(-1, len(weights)).take(starts + lengths // 2, 0).T * lengths
        sums = np.array([np.bincount(self.of_run[runs], one, heirs.size) for one in channels])
        colours = sums.astype(np.intp) * np.array(weights)[:, None] // self.sizes
        orphans, neighbours = self._touching(runs, starts, lengths)
        while (ready := (names[orphans] < 0) & (names[neighbours] >= 0)).any():
            orphan, name = orphans[ready], names[neighbours[ready]]
            # One number ranks by colour first, and by label among equals.
            ranks = abs(colours[:, orphan] - known[:, name]).sum(axis=0) * known.shape[1] + name
            best = np.full(heirs.size, ranks.max())
            np.minimum.at(best, orphan, ranks)
            names[orphan] = best[orphan] % known.shape[1]
        return names, colours

    def rename(self, labels: Ints, names: Ints) -> None:
        """Give the pieces these names in their label map."""
        if self.compiled:
            from seedscv._kernels.runs import rename_pieces

            rename_pieces(labels.reshape(-1), self.bounds, self.of_run, self.labels, names)
            return
        runs, starts, lengths = self._runs_of(names != self.labels)
        labels.put(_ranges(starts, lengths), np.repeat(names.take(self.of_run.take(runs)), lengths))
