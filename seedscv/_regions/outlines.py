"""The rings round each region, along the edges of its pixels.

A node is a pixel corner where a boundary turns or forks. A step leads from one node to the next
with a piece on its right, and has one successor, so the rings are the cycles of a permutation.
Neighbours pass through the same nodes, so no change of coordinates opens a gap between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.components import connected_components
from seedscv._core.label_checks import as_label_map
from seedscv._regions.runs import Ints, find_regions

Geometry = dict[str, Any]


@dataclass(frozen=True)
class Outlines:
    """Closed rings, ordered by label and then by piece, with each shell before its holes."""

    nodes: Ints
    """(N, 2): x and y, from the top left corner of the first pixel."""
    path: Ints
    """The nodes of all the rings, one ring after another."""
    ring_ends: Ints
    ring_labels: Ints
    is_shell: NDArray[np.bool_]

    def geometries(self, places: NDArray[Any]) -> Iterator[tuple[int, Geometry]]:
        """Each label and its GeoJSON geometry, with the nodes at these (N, 2) places."""
        xs, ys = places.T
        polygons: list[list[Any]] = []
        start, labels = 0, self.ring_labels.tolist()
        backwards = (self._signed_areas(xs, ys) > 0) != self.is_shell
        for ring, end in enumerate(self.ring_ends.tolist()):
            nodes = self.path[start:end][:: -1 if backwards[ring] else 1]
            if self.is_shell[ring]:
                polygons.append([])
            polygons[-1].append(list(zip(xs[nodes].tolist(), ys[nodes].tolist(), strict=True)))
            if ring + 1 == len(labels) or labels[ring + 1] != labels[ring]:
                yield labels[ring], as_geometry(polygons)
                polygons = []
            start = end

    def _signed_areas(self, xs: NDArray[Any], ys: NDArray[Any]) -> NDArray[Any]:
        lengths = np.diff(self.ring_ends, prepend=0)
        starts = self.ring_ends - lengths
        # From each ring's own first point: map coordinates are huge beside a pixel. That also
        # makes the term between one ring and the next 0.
        x, y = (v[self.path] - np.repeat(v[self.path[starts]], lengths) for v in (xs, ys))
        return np.add.reduceat(x[:-1] * y[1:] - x[1:] * y[:-1], starts)


def as_geometry(polygons: list[list[Any]]) -> Geometry:
    """A Polygon, or a MultiPolygon if there are several."""
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def trace(labels: ArrayLike, start_label: int, longest_step: int | None = None) -> Outlines:
    """Outline a label map. `longest_step` adds nodes along straight lines, so that they bend."""
    regions = find_regions(as_label_map(labels), start_label)
    inside = regions.of_run < regions.count
    pieces, count = connected_components(regions.runs.paint(np.where(inside, regions.of_run, -1)))
    label_of_piece = np.empty(count, np.int64)
    label_of_piece[pieces.flat[regions.runs.starts[inside]]] = regions.labels[
        regions.of_run[inside]
    ]

    nodes, around = _find_nodes(pieces, longest_step)
    node, piece, successor = _link_steps(nodes, around)
    first, steps_left = _rank_in_cycles(successor)

    # A piece's first step is at its top left corner, and so on its shell.
    rings = np.flatnonzero(steps_left == 0)
    rings = rings[np.lexsort((piece[rings], label_of_piece[piece[rings]]))]
    lengths = steps_left[successor[rings]] + 2  # with the first node again at the end
    ends = np.cumsum(lengths)
    last_place = np.empty(node.size, np.int64)
    last_place[rings] = ends - 1
    path = np.empty(lengths.sum(), np.int64)
    path[last_place[first] - steps_left] = node
    path[ends - lengths] = node[rings]
    is_shell = np.diff(piece[rings], prepend=-1) != 0
    return Outlines(nodes, path, ends, label_of_piece[piece[rings]], is_shell)


def _find_nodes(pieces: NDArray[Any], longest_step: int | None) -> tuple[Ints, NDArray[Any]]:
    """The nodes in reading order, and the piece right of a step east, south, west and north."""
    padded = np.pad(pieces, 1, constant_values=-1)
    corners = padded[1:, 1:], padded[1:, :-1], padded[:-1, :-1], padded[:-1, 1:]
    south_east, south_west, north_west, north_east = corners
    upright = (north_west != north_east) | (south_west != south_east)
    level = (north_west != south_west) | (north_east != south_east)
    is_node = upright & level
    if longest_step is not None:
        is_node[::longest_step] |= upright[::longest_step]
        is_node[:, ::longest_step] |= level[:, ::longest_step]
    ys, xs = np.nonzero(is_node)
    return np.stack([xs, ys], axis=1), np.stack([corner[ys, xs] for corner in corners], axis=1)


def _link_steps(nodes: Ints, around: NDArray[Any]) -> tuple[Ints, NDArray[Any], Ints]:
    """For each step: the node that it leaves, its piece, and the step that follows it."""
    numbers = np.arange(len(nodes))
    by_column = np.argsort(nodes[:, 0], kind="stable")
    below, above = np.empty_like(numbers), np.empty_like(numbers)
    below[by_column], above[by_column] = np.roll(by_column, -1), np.roll(by_column, 1)

    exists = (around >= 0) & (around != np.roll(around, 1, axis=1))
    node, heading = np.nonzero(exists)
    piece = around[exists]
    reached = np.stack([numbers + 1, below, numbers - 1, above], axis=1)[exists]
    # Left comes first. Where a piece touches itself at a corner, that parts the hole from the
    # shell, as a valid polygon needs, instead of making one ring that touches itself.
    left, right = (heading - 1) % 4, (heading + 1) % 4
    heading = np.where(around[reached, heading] == piece, heading, right)
    heading = np.where(around[reached, left] == piece, left, heading)
    return node, piece, np.cumsum(exists)[4 * reached + heading] - 1


def _rank_in_cycles(successor: Ints) -> tuple[Ints, Ints]:
    """The lowest member of each element's cycle, and how many steps ahead it lies."""
    # Each round looks twice as far ahead. One integer holds both answers, so one minimum serves.
    best, ahead, reach = np.arange(successor.size, dtype=np.int64) << 32, successor, 1
    while ((further := best[ahead] + reach) < best).any():
        best, ahead, reach = np.minimum(best, further), ahead[ahead], 2 * reach
    return best >> 32, best & 0xFFFFFFFF
