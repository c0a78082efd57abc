"""The 4-connected pieces of a label map.

The work is done on runs, stretches of one label along a row, as there are far fewer of them than
pixels.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import OUTSIDE, Ints, Labels


@dataclass(frozen=True)
class Runs:
    """A label map as runs, in reading order, and the pairs of runs that touch across two rows."""

    shape: tuple[int, ...]
    starts: Ints
    lengths: Ints
    labels: Ints
    upper: Ints
    lower: Ints

    def paint(self, values: Ints) -> Labels:
        """The image in which each run has its value."""
        return np.repeat(values.astype(np.int32), self.lengths).reshape(self.shape)

    def touching(self) -> tuple[Ints, Ints]:
        """All pairs of runs that share an edge: across two rows, or side by side."""
        right = np.flatnonzero(self.starts % self.shape[1])
        return np.concatenate([self.upper, right - 1]), np.concatenate([self.lower, right])


def find_runs(labels: Ints) -> Runs:
    """Cut a label map into runs."""
    flat, width = labels.ravel(), labels.shape[1]
    begins = np.empty(flat.size, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:])
    begins[::width] = True
    starts = np.flatnonzero(begins)
    # Two rows form a new pair of runs wherever either of them begins one.
    above, below = begins[:-width], begins[width:]
    pairs = np.flatnonzero(above | below)
    upper = above.take(pairs).astype(np.intp).cumsum() - 1
    lower = below.take(pairs).astype(np.intp).cumsum() + (np.count_nonzero(begins[:width]) - 1)
    lengths = np.diff(starts, append=flat.size)
    return Runs(labels.shape, starts, lengths, flat.take(starts), upper, lower)


def components(count: int, first: Ints, second: Ints) -> tuple[Ints, int]:
    """Number the components of a graph on `count` nodes, in the order of their lowest nodes."""
    nodes = np.arange(count)
    root = nodes.copy()
    while first.size:
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := root.take(root.take(root)), root):
            root = higher
        first, second = root.take(first), root.take(second)
        apart = np.flatnonzero(first != second)
        first, second = first[apart], second[apart]
    number = np.cumsum(root == nodes)
    return (number - 1).take(root), int(number[-1])


def pieces_of_runs(runs: Runs) -> tuple[Ints, int]:
    """The piece that each run belongs to, and how many pieces there are."""
    same = np.flatnonzero(runs.labels.take(runs.upper) == runs.labels.take(runs.lower))
    piece, count = components(runs.labels.size, runs.upper.take(same), runs.lower.take(same))
    outside = runs.labels < 0
    if outside.any():
        kept = np.ones(count, bool)
        kept[piece[outside]] = False
        piece, count = np.where(kept, np.cumsum(kept) - 1, OUTSIDE)[piece], int(kept.sum())
    return piece, count


def connected_pieces(labels: Ints) -> tuple[Labels, int]:
    """Give each 4-connected piece of each label a number of its own.

    Parameters
    ----------
    labels : (H, W) ndarray of int
        Negative labels are outside.

    Returns
    -------
    pieces : (H, W) ndarray of int32
        Numbered from 0 in reading order, with -1 outside.
    count : int
        The number of pieces.
    """
    runs = find_runs(labels)
    piece, count = pieces_of_runs(runs)
    return runs.paint(piece), count
