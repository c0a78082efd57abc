"""The connected pieces of labels or of a mask, in any number of dimensions.

The work is done on runs, stretches of one value along the last axis, which are far fewer than the
pixels. Pieces hang together by faces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels


@dataclass(frozen=True)
class Runs:
    """An array as runs, in reading order. `begins` marks the first pixel of each."""

    shape: tuple[int, ...]
    begins: Bools
    starts: Ints
    lengths: Ints
    labels: NDArray[Any]

    def paint(self, values: Ints) -> Labels:
        """The array in which each run has its value."""
        return np.repeat(values.astype(np.int32), self.lengths).reshape(self.shape)

    @cached_property
    def stacked(self) -> tuple[Ints, Ints]:
        """The pairs of runs that touch across two lines: the earlier, and the later."""
        pairs, stride = [], self.shape[-1]
        for side in self.shape[-2::-1]:
            # Two lines form a new pair of runs wherever either of them begins one.
            here, there = self.begins[:-stride], self.begins[stride:]
            places = np.flatnonzero(here | there)
            one = here.take(places).astype(np.intp).cumsum() - 1
            other = there.take(places).astype(np.intp).cumsum()
            other += np.count_nonzero(self.begins[:stride]) - 1
            if stride * side < self.begins.size:  # the last line of a plane has none after it
                has_next = places // stride % side < side - 1
                one, other = one[has_next], other[has_next]
            pairs.append((one, other))
            stride *= side
        earlier, later = (
            pairs[0] if len(pairs) == 1 else map(np.concatenate, zip(*pairs, strict=True))
        )
        return earlier, later


def find_runs(labels: NDArray[Any]) -> Runs:
    """Cut an array into runs."""
    flat = labels.ravel()
    begins = np.empty(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
    begins[:: labels.shape[-1]] = True
    bounds = np.flatnonzero(begins)
    starts = bounds[:-1]
    return Runs(labels.shape, begins[:-1], starts, bounds[1:] - starts, flat.take(starts))


def graph_components(count: int, first: Ints, second: Ints) -> tuple[Ints, int]:
    """Number the components of a graph on `count` nodes, in the order of their lowest nodes."""
    numbers = None
    while first.size:
        root = (nodes := np.arange(count)).copy()
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        is_root = root == nodes
        while not is_root.take(root := root.take(root.take(root))).all():
            pass
        # Each tree becomes one node of a far smaller graph.
        roots = np.flatnonzero(is_root)
        count, nodes[roots] = roots.size, np.arange(roots.size)
        tree = nodes.take(root)
        numbers = tree if numbers is None else tree.take(numbers)
        first, second = tree.take(first), tree.take(second)
        apart = np.flatnonzero(first != second)
        first, second = first.take(apart), second.take(apart)
    return np.arange(count) if numbers is None else numbers, count


def components_of_runs(runs: Runs) -> tuple[Ints, int]:
    """The piece of each run, and how many there are. Negative labels and False are outside."""
    (earlier, later), labels = runs.stacked, runs.labels
    same = np.flatnonzero(labels.take(earlier) == labels.take(later))
    piece, count = graph_components(labels.size, earlier.take(same), later.take(same))
    if not (is_outside := ~labels if labels.dtype == bool else labels < 0).any():
        return piece, count
    is_kept = np.ones(count, bool)
    is_kept[piece[is_outside]] = False
    return np.where(is_kept, is_kept.cumsum() - 1, OUTSIDE)[piece], int(is_kept.sum())


def connected_components(labels: Ints) -> tuple[Labels, int]:
    """A number for each piece of each label, from 0 in reading order; and how many there are."""
    runs = find_runs(labels)
    piece, count = components_of_runs(runs)
    return runs.paint(piece), count
