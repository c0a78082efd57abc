"""Means over superpixels, and diffusion on their adjacency graph, with scipy's sparse matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.libraries.extras import require

SparseMatrix: TypeAlias = Any
"""A sparse array of scipy, which has no type annotations."""

_VALUES_PER_STRIP = 1 << 20
"""The values that are converted to float64 at a time. More need more memory and are no faster."""


def load_scipy(module: str) -> Any:
    """Import one of scipy's modules, or say which extra provides it."""
    return require(f"scipy.{module}", "label", "Labelling from strokes")


def superpixel_means(labels: Labels, values: NDArray[Any], count: int) -> Floats:
    """Return the (count, C) means of (..., C) values under labels that are numbered from 0.

    Pixels with the label -1 are ignored, and a label without pixels gets 0.
    """
    channel_count = values.shape[-1]
    sums = np.zeros((count, channel_count))
    sizes = np.zeros(count)
    strip_height = max(_VALUES_PER_STRIP // values[0].size, 1)
    for top in range(0, len(labels), strip_height):
        strip = slice(top, top + strip_height)
        strip_labels = labels[strip].ravel()
        highest = int(strip_labels.max())
        if highest < 0:
            continue
        # Labels are in reading order, so a strip holds only a short range of them. As an unsigned
        # number, -1 is never the lowest.
        lowest = int(strip_labels.view(np.uint32).min())
        rows = np.maximum(strip_labels + 1 - lowest, 0)  # Row 0 collects the ignored pixels.
        # A sparse (labels, pixels) matrix with one 1 in each column sums the pixels by label.
        column_starts = np.arange(rows.size + 1, dtype=rows.dtype)
        membership = load_scipy("sparse").csc_array((np.ones(rows.size), rows, column_starts))
        strip_values = values[strip].reshape(-1, channel_count).astype(float)
        sums[lowest : highest + 1] += (membership @ strip_values)[1:]
        sizes[lowest : highest + 1] += np.bincount(rows)[1:]
    return sums / np.maximum(sizes[:, None], 1)


def pair_distances(points: Floats, first: Ints, second: Ints) -> Floats:
    """Return the Euclidean distance between the rows `first` and `second` of `points`."""
    differences = points.take(first, 0) - points.take(second, 0)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", differences, differences)))


class DiffusionGraph:
    """An undirected graph that makes averaging matrices. They share one sparse (CSR) layout."""

    def __init__(self, node_count: int, first: Ints, second: Ints) -> None:
        nodes = np.arange(node_count)
        rows = np.concatenate([first, second, nodes])
        columns = np.concatenate([second, first, nodes])
        self._node_count = node_count
        self._order = np.argsort(rows * node_count + columns, kind="stable")
        self._rows = rows.take(self._order)
        self._columns = columns.take(self._order).astype(np.int32)
        self._row_starts = self._rows.searchsorted(np.arange(node_count + 1)).astype(np.int32)

    def averaging_matrix(self, edge_weights: Floats, self_weight: float) -> SparseMatrix:
        """Return the matrix that replaces each node by a weighted mean of it and its neighbours.

        `self_weight` is the node's own weight, relative to the total weight of a mean node's edges.
        """
        # Each edge counts at both of its ends. The 1 is for a graph without edges.
        mean_degree = 2 * edge_weights.sum() / self._node_count or 1
        diagonal = np.full(self._node_count, self_weight * mean_degree)
        entries = np.concatenate([edge_weights, edge_weights, diagonal]).take(self._order)
        entries /= np.bincount(self._rows, entries).take(self._rows)  # Each row then sums to 1.
        return load_scipy("sparse").csr_array(
            (entries.astype(np.float32), self._columns, self._row_starts)
        )


def graph_laplacian(node_count: int, first: Ints, second: Ints, weights: Floats) -> SparseMatrix:
    """Return the Laplacian of a weighted graph. Repeated edges add up, and loops are ignored."""
    sparse = load_scipy("sparse")
    edges = np.flatnonzero(first != second)
    ends = first.take(edges).astype(np.int32), second.take(edges).astype(np.int32)
    adjacency = sparse.csc_array((weights.take(edges), ends), shape=(node_count, node_count))
    adjacency = adjacency + adjacency.T
    return (sparse.diags_array(adjacency.sum(axis=0), dtype=float) - adjacency).tocsc()


def diffuse(averaging_matrix: SparseMatrix, signals: Floats, steps: int) -> Floats:
    """Apply an averaging matrix `steps` times to each row of (signals, nodes) values."""
    diffused = np.empty(signals.shape, signals.dtype)
    # scipy multiplies by single vectors several times faster than by a narrow matrix.
    for index, signal in enumerate(signals):
        for _ in range(steps):
            signal = averaging_matrix @ signal
        diffused[index] = signal
    return diffused
