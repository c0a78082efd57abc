"""Connected-component labelling of a label map or a mask, in any number of dimensions.

The array is first run-length encoded along its last axis, since it has far fewer runs than pixels.
Runs of equal value that touch are then joined by a vectorised union-find, which hooks each node to
its lowest neighbour and compresses the paths by pointer jumping. Pixels are connected through
faces: 4-connectivity in 2-D, and 6-connectivity in 3-D.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels


@dataclass(frozen=True)
class Runs:
    """An array as runs of equal values along its last axis, in reading order.

    Attributes
    ----------
    shape : tuple of int
        The shape of the array.
    is_start : (pixels,) ndarray of bool
        Whether each pixel of the flattened array starts a run.
    starts, lengths, labels : (runs,) ndarray
        The flat index of each run's first pixel, its length, and its value.
    """

    shape: tuple[int, ...]
    is_start: Bools
    starts: Ints
    lengths: Ints
    labels: NDArray[Any]

    def paint(self, values: Ints) -> Labels:
        """Decode the runs into an array, with a new value for each run."""
        return np.repeat(values.astype(np.int32), self.lengths).reshape(self.shape)

    @cached_property
    def touching_pairs(self) -> tuple[Ints, Ints]:
        """The indices of the earlier and the later run, for all pairs in neighbouring lines."""
        pairs = []
        stride = self.shape[-1]
        for length in self.shape[-2::-1]:
            pairs.append(self._pairs_along_axis(stride, length))
            stride *= length
        if len(pairs) == 1:
            return pairs[0]
        earlier, later = zip(*pairs, strict=True)
        return np.concatenate(earlier), np.concatenate(later)

    def _pairs_along_axis(self, stride: int, length: int) -> tuple[Ints, Ints]:
        """Find the runs that touch along the axis with this flat stride and this length."""
        starts_here, starts_next = self.is_start[:-stride], self.is_start[stride:]
        # Two neighbouring lines form a new pair of runs wherever either of them starts a run.
        indices = np.flatnonzero(starts_here | starts_next)
        # A run's index is the number of starts up to it, minus 1. `starts_next` skips the first
        # `stride` pixels, so the starts among those are added.
        earlier = starts_here.take(indices).astype(np.intp).cumsum() - 1
        later = starts_next.take(indices).astype(np.intp).cumsum()
        later += np.count_nonzero(self.is_start[:stride]) - 1
        if stride * length < self.is_start.size:
            # The last line of one slice is not a neighbour of the first line of the next.
            has_neighbour = indices // stride % length < length - 1
            return earlier[has_neighbour], later[has_neighbour]
        return earlier, later


def find_runs(labels: NDArray[Any]) -> Runs:
    """Run-length encode an array. No run continues from one line to the next."""
    flat = labels.ravel()
    is_start = np.empty(flat.size + 1, bool)  # The extra entry marks the end of the last run.
    np.not_equal(flat[1:], flat[:-1], out=is_start[1:-1])
    is_start[:: labels.shape[-1]] = True
    bounds = np.flatnonzero(is_start)
    starts = bounds[:-1]
    return Runs(labels.shape, is_start[:-1], starts, bounds[1:] - starts, flat.take(starts))


def graph_components(count: int, first: Ints, second: Ints) -> tuple[Ints, int]:
    """Find the connected components of a graph with `count` nodes and edges `first` to `second`.

    Return each node's component, numbered in the order of their lowest nodes, and their number.
    """
    component = None
    while first.size:
        nodes = np.arange(count)
        parent = nodes.copy()
        np.minimum.at(parent, np.maximum(first, second), np.minimum(first, second))
        is_root = parent == nodes
        while True:  # Pointer jumping, until every node points at its root.
            parent = parent.take(parent.take(parent))
            if is_root.take(parent).all():
                break

        # Contract each tree to one node, and repeat on the far smaller graph that is left.
        roots = np.flatnonzero(is_root)
        count = roots.size
        tree_of_root = nodes  # Its memory is reused, as only the roots' entries are read.
        tree_of_root[roots] = np.arange(count)
        tree = tree_of_root.take(parent)
        component = tree if component is None else tree.take(component)
        first, second = tree.take(first), tree.take(second)
        between_trees = np.flatnonzero(first != second)
        first, second = first.take(between_trees), second.take(between_trees)
    return np.arange(count) if component is None else component, count


def components_of_runs(runs: Runs) -> tuple[Ints, int]:
    """Return the connected component of each run, and the number of components.

    Runs with a negative label, or with False in a mask, get `OUTSIDE` and are not counted.
    """
    labels = runs.labels
    earlier, later = runs.touching_pairs
    equal = np.flatnonzero(labels.take(earlier) == labels.take(later))
    component, count = graph_components(labels.size, earlier.take(equal), later.take(equal))
    is_outside = ~labels if labels.dtype == bool else labels < 0
    if not is_outside.any():
        return component, count
    is_kept = np.ones(count, bool)
    is_kept[component[is_outside]] = False
    return np.where(is_kept, is_kept.cumsum() - 1, OUTSIDE)[component], int(is_kept.sum())


def connected_components(labels: Ints) -> tuple[Labels, int]:
    """Give each connected component of each label its own number, from 0 in reading order.

    Return the new label map and the number of components.
    """
    runs = find_runs(labels)
    component, count = components_of_runs(runs)
    return runs.paint(component), count
