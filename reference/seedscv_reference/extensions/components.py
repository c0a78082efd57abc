"""Connected-component labelling of a label map, with 4-connectivity.

The map is run-length encoded first, because it has far fewer runs than pixels. A *run* is a
stretch of one label along a row. Runs that touch are then joined by a vectorised union-find.
"""

from dataclasses import dataclass

import numpy as np

from seedscv_reference.arrays import OUTSIDE, Ints, Labels


@dataclass(frozen=True)
class RowRuns:
    """A run-length encoded label map, with the runs in reading order.

    `starts` holds the flat index of each run's first pixel. For each i, the runs `upper[i]` and
    `lower[i]` lie in consecutive rows and share at least one column.
    """

    shape: tuple[int, ...]
    starts: Ints
    lengths: Ints
    labels: Ints
    upper: Ints
    lower: Ints

    def decode(self, values: Ints) -> Labels:
        """Return the (H, W) image in which the pixels of each run have that run's value."""
        return np.repeat(values.astype(np.int32), self.lengths).reshape(self.shape)

    def adjacent_pairs(self) -> tuple[Ints, Ints]:
        """Return the indices of all pairs of runs that touch, vertically or within a row."""
        # A run that does not start its row has the previous run as its left neighbour.
        right = np.flatnonzero(self.starts % self.shape[1])
        return np.concatenate([self.upper, right - 1]), np.concatenate([self.lower, right])


def encode_runs(labels: Ints) -> RowRuns:
    """Run-length encode an (H, W) label map, row by row."""
    flat = labels.ravel()
    width = labels.shape[1]
    is_start = np.empty(flat.size, bool)
    np.not_equal(flat[1:], flat[:-1], out=is_start[1:])
    is_start[::width] = True
    starts = np.flatnonzero(is_start)
    lengths = np.diff(starts, append=flat.size)

    # Two consecutive rows form a new pair of runs wherever either row starts a run.
    starts_above = is_start[:-width]
    starts_below = is_start[width:]
    pairs = np.flatnonzero(starts_above | starts_below)
    runs_in_first_row = np.count_nonzero(is_start[:width])
    # Counting the starts so far gives the index of the current run in each of the two rows.
    upper = starts_above.take(pairs).astype(np.intp).cumsum() - 1
    lower = starts_below.take(pairs).astype(np.intp).cumsum() + (runs_in_first_row - 1)
    return RowRuns(labels.shape, starts, lengths, flat.take(starts), upper, lower)


def graph_components(node_count: int, first: Ints, second: Ints) -> tuple[Ints, int]:
    """Find the connected components of the graph whose edges join `first[i]` and `second[i]`.

    Returns the component of each node, numbered in the order of their lowest nodes, and the number
    of components.
    """
    nodes = np.arange(node_count)
    root = nodes.copy()
    while first.size:
        # Hook the higher root of each edge under the lower one, then compress all paths.
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(ancestor := root.take(root.take(root)), root):
            root = ancestor
        first, second = root.take(first), root.take(second)
        unmerged = np.flatnonzero(first != second)
        first, second = first[unmerged], second[unmerged]
    # A component's number is the count of the roots before its own.
    roots_so_far = np.cumsum(root == nodes)
    return (roots_so_far - 1).take(root), int(roots_so_far[-1])


def run_components(runs: RowRuns) -> tuple[Ints, int]:
    """Return the connected component of each run, or OUTSIDE, and the number of components."""
    linked = np.flatnonzero(runs.labels.take(runs.upper) == runs.labels.take(runs.lower))
    component, count = graph_components(
        runs.labels.size, runs.upper.take(linked), runs.lower.take(linked)
    )
    is_outside = runs.labels < 0
    if is_outside.any():
        is_kept = np.ones(count, bool)
        is_kept[component[is_outside]] = False
        component = np.where(is_kept, np.cumsum(is_kept) - 1, OUTSIDE)[component]
        count = int(is_kept.sum())
    return component, count


def connected_components(labels: Ints) -> tuple[Labels, int]:
    """Give each 4-connected component of each label a number of its own.

    Parameters
    ----------
    labels : (H, W) ndarray of int
        A label map. Pixels with a negative label belong to no component.

    Returns
    -------
    components : (H, W) ndarray of int32
        The components, numbered from 0 in reading order, with -1 for the other pixels.
    count : int
        The number of components.
    """
    runs = encode_runs(labels)
    component, count = run_components(runs)
    return runs.decode(component), count
