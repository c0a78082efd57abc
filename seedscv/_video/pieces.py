"""Labels that have come apart: which piece keeps the label, and who adopts the others."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Ints
from seedscv._core.components import components_of_runs, find_runs
from seedscv._merging.graph import sums_by
from seedscv._video.cells import Singles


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
            from seedscv._kernels.runs import find_components

            return cls(labels.shape[1], *find_components(labels), compiled)
        runs = find_runs(labels)
        of_run, count = components_of_runs(runs)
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

    def _touching(self) -> tuple[Ints, Ints]:
        """Pairs of pieces, with repeats and both ways round, that touch."""
        pieces = self.of_run.repeat(np.diff(self.bounds))
        stacked = pieces[: -self.width], pieces[self.width :]
        one, other = map(np.append, stacked, self.side_by_side())
        one, other = np.compress((one != other) & ((one | other) >= 0), [one, other], 1)
        return np.append(one, other), np.append(other, one)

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
        lengths, orphan = np.diff(self.bounds), np.append(heirs < 0, False).take(self.of_run)
        channels = image.reshape(-1, len(weights)).take(self.bounds[:-1] + lengths // 2, 0).T
        sums = sums_by(self.of_run + 1, channels * lengths * orphan, heirs.size + 1)[:, 1:]
        colours = sums.astype(np.intp) * np.array(weights)[:, None] // self.sizes
        orphans, neighbours = self._touching()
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
            from seedscv._kernels.runs import relabel_components

            relabel_components(labels.reshape(-1), self.bounds, self.of_run, self.labels, names)
        else:
            of_runs = np.append(names, OUTSIDE).take(self.of_run)
            labels[...] = of_runs.repeat(np.diff(self.bounds)).reshape(labels.shape)
