"""Sums over superpixels and along their graph, with scipy's sparse matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.libraries.extras import require

_VALUES_AT_ONCE = 1 << 20


def scipy(module: str) -> Any:
    """One of scipy's modules."""
    return require(f"scipy.{module}", "label", "Labeller")


def means_over(labels: Labels, values: NDArray[Any], count: int) -> Floats:
    """The means of (..., C) values under each label, (count, C); 0 for one that has no pixel."""
    channels = values.shape[-1]
    sums, sizes = np.zeros((count + 1, channels)), np.zeros(count + 1)
    step = max(_VALUES_AT_ONCE // values[0].size, 1)
    for top in range(0, len(labels), step):
        rows = labels[top : top + step].ravel() + 1
        if not (highest := rows.max()):
            continue
        # Labels are in reading order, so a band has only a short range of them.
        below = int((rows - 1).view(np.uint32).min())
        rows = np.maximum(rows - below, 0)  # 0 gathers the outside
        members = np.ones(rows.size), rows, np.arange(rows.size + 1, dtype=rows.dtype)
        band = values[top : top + step].reshape(-1, channels).astype(float)
        sums[below + 1 : highest + 1] += (scipy("sparse").csc_array(members) @ band)[1:]
        sizes[below + 1 : highest + 1] += np.bincount(rows)[1:]
    return sums[1:] / np.maximum(sizes[1:, None], 1)


def distances(points: Floats, first: Ints, second: Ints) -> Floats:
    """How far apart the rows of each pair are."""
    gaps = points.take(first, 0) - points.take(second, 0)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", gaps, gaps)))


class Graph:
    """Pairs of nodes, laid out once for all the matrices on them."""

    def __init__(self, count: int, first: Ints, second: Ints) -> None:
        own = np.arange(count)
        rows, columns = np.concatenate([first, second, own]), np.concatenate([second, first, own])
        self._order = np.argsort(rows * count + columns, kind="stable")
        self._rows, self._count = rows.take(self._order), count
        starts = self._rows.searchsorted(np.arange(count + 1))
        self._layout = columns.take(self._order).astype(np.int32), starts.astype(np.int32)

    def averaging(self, weights: Floats, staying: float) -> Any:
        """The matrix of a weighted mean over each node's neighbours and itself.

        `staying` is the node's own weight, over the mean of what all its neighbours weigh.
        """
        own = np.full(self._count, staying * (2 * weights.sum() / self._count or 1))
        entries = np.concatenate([weights, weights, own]).take(self._order)
        entries /= np.bincount(self._rows, entries).take(self._rows)
        return scipy("sparse").csr_array((entries.astype(np.float32), *self._layout))


def laplacian(count: int, first: Ints, second: Ints, weights: Floats) -> Any:
    """The graph's Laplacian. Weights of a pair that is listed again add up."""
    apart = np.flatnonzero(first != second)
    ends = first.take(apart).astype(np.int32), second.take(apart).astype(np.int32)
    flows = scipy("sparse").csc_array((weights.take(apart), ends), shape=(count, count))
    flows = flows + flows.T
    return (scipy("sparse").diags_array(flows.sum(axis=0), dtype=float) - flows).tocsc()


def spread(matrix: Any, rows: Floats, steps: int) -> Floats:
    """Average each row so many times. scipy is several times slower with a few at once."""
    spread = np.empty(rows.shape, rows.dtype)
    for index, row in enumerate(rows):
        for _ in range(steps):
            row = matrix @ row
        spread[index] = row
    return spread
