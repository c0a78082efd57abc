"""Traces the outline of every region along the edges of its pixels, as polygon rings.

The boundaries form a planar graph. Its nodes are the pixel corners where a boundary turns or forks.
A half-edge leads from one node to the next, with one connected component on its right. Each
half-edge has exactly one successor, so the rings are the cycles of a permutation. They are found by
pointer jumping, which needs no Python loop over the vertices.

Adjacent regions pass through the same nodes, so no change of coordinates opens a gap between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.components import connected_components
from seedscv._core.label_checks import as_label_map
from seedscv._regions.runs import Int64s, find_regions

Geometry = dict[str, Any]
"""A GeoJSON geometry."""


@dataclass(frozen=True)
class Outlines:
    """Closed rings, sorted by label and then by component. Each exterior precedes its holes."""

    nodes: Int64s
    """The x and y of each node, (N, 2), from the top left corner of the first pixel."""
    path: Int64s
    """The node indices of all rings, one ring after another. A ring ends with its first node."""
    ring_ends: Int64s
    """The index in `path` just past the end of each ring."""
    ring_labels: Int64s
    is_exterior: NDArray[np.bool_]
    """Whether each ring is the outer boundary of a component, and not that of a hole."""

    def geometries(self, coordinates: NDArray[Any]) -> Iterator[tuple[int, Geometry]]:
        """Yield each label with its geometry, given the (N, 2) coordinates of the nodes.

        Exterior rings run anticlockwise in those coordinates and holes clockwise, as GeoJSON asks.
        """
        xs, ys = coordinates.T
        labels = self.ring_labels.tolist()
        must_reverse = (self._doubled_signed_areas(xs, ys) > 0) != self.is_exterior
        polygons: list[list[Any]] = []
        start = 0
        for ring, end in enumerate(self.ring_ends.tolist()):
            nodes = self.path[start:end]
            if must_reverse[ring]:
                nodes = nodes[::-1]
            if self.is_exterior[ring]:
                polygons.append([])
            polygons[-1].append(list(zip(xs[nodes].tolist(), ys[nodes].tolist(), strict=True)))
            is_last_of_label = ring + 1 == len(labels) or labels[ring + 1] != labels[ring]
            if is_last_of_label:
                yield labels[ring], as_geometry(polygons)
                polygons = []
            start = end

    def _doubled_signed_areas(self, xs: NDArray[Any], ys: NDArray[Any]) -> NDArray[Any]:
        """Apply the shoelace formula to each ring. Anticlockwise rings are positive."""
        lengths = np.diff(self.ring_ends, prepend=0)
        starts = self.ring_ends - lengths
        # Measure from each ring's first point, because map coordinates are huge compared with a
        # pixel. This also makes the term between one ring and the next zero.
        x = xs[self.path] - np.repeat(xs[self.path[starts]], lengths)
        y = ys[self.path] - np.repeat(ys[self.path[starts]], lengths)
        return np.add.reduceat(x[:-1] * y[1:] - x[1:] * y[:-1], starts)


class _HalfEdges(NamedTuple):
    """The half-edges of the boundaries, in the raster order of the nodes at which they start."""

    start_node: Int64s
    component: NDArray[Any]
    """The connected component on the right of each."""
    successor: Int64s
    """The half-edge that continues the same ring."""


def as_geometry(polygons: list[list[Any]]) -> Geometry:
    """Return a GeoJSON Polygon, or a MultiPolygon for several. Each polygon is a list of rings."""
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def trace_outlines(
    labels: ArrayLike, start_label: int, max_edge_length: int | None = None
) -> Outlines:
    """Trace all regions of a 2-D label map. Labels below `start_label` are left out.

    With `max_edge_length`, straight boundaries get a node at least once in that many pixels, so
    that they can curve under a map projection.
    """
    regions = find_regions(as_label_map(labels), start_label)
    is_inside = regions.region_of_run < regions.count
    region_map = regions.runs.paint(np.where(is_inside, regions.region_of_run, -1))
    components, component_count = connected_components(region_map)
    del region_map
    component_of_run = components.flat[regions.runs.starts[is_inside]]
    component_labels = np.empty(component_count, np.int64)
    component_labels[component_of_run] = regions.labels[regions.region_of_run[is_inside]]

    nodes, on_right = _find_nodes(components, max_edge_length)
    edges = _link_half_edges(nodes, on_right)
    first_edge, steps_to_first = _rank_in_cycles(edges.successor)

    # Each ring is represented by its first half-edge. The first one of a component is at its top
    # left corner, and so on its exterior. The stable sort therefore puts exteriors before holes.
    rings = np.flatnonzero(steps_to_first == 0)
    rings = rings[np.lexsort((edges.component[rings], component_labels[edges.component[rings]]))]
    ring_components = edges.component[rings]
    ring_lengths = steps_to_first[edges.successor[rings]] + 2  # The first node appears twice.
    ring_ends = np.cumsum(ring_lengths)

    # Each node is written as many positions before its ring's end as it is steps from the start.
    last_position = np.empty(edges.start_node.size, np.int64)
    last_position[rings] = ring_ends - 1
    path = np.empty(ring_lengths.sum(), np.int64)
    path[last_position[first_edge] - steps_to_first] = edges.start_node
    path[ring_ends - ring_lengths] = edges.start_node[rings]
    # The first ring of each component is its exterior.
    is_exterior = np.diff(ring_components, prepend=-1) != 0
    return Outlines(nodes, path, ring_ends, component_labels[ring_components], is_exterior)


def _find_nodes(
    components: NDArray[Any], max_edge_length: int | None
) -> tuple[Int64s, NDArray[Any]]:
    """Return the (N, 2) nodes in raster order, and the (N, 4) components around them.

    Those are the components on the right when leaving the node to the east, south, west and north.
    """
    padded = np.pad(components, 1, constant_values=-1)
    south_east = padded[1:, 1:]
    south_west = padded[1:, :-1]
    north_west = padded[:-1, :-1]
    north_east = padded[:-1, 1:]
    on_vertical = (north_west != north_east) | (south_west != south_east)
    on_horizontal = (north_west != south_west) | (north_east != south_east)
    # A boundary turns or forks at a corner where a vertical and a horizontal boundary meet.
    is_node = on_vertical & on_horizontal
    if max_edge_length is not None:
        is_node[::max_edge_length] |= on_vertical[::max_edge_length]
        is_node[:, ::max_edge_length] |= on_horizontal[:, ::max_edge_length]
    ys, xs = np.nonzero(is_node)
    on_right = [pixels[ys, xs] for pixels in (south_east, south_west, north_west, north_east)]
    return np.stack([xs, ys], axis=1), np.stack(on_right, axis=1)


def _link_half_edges(nodes: Int64s, on_right: NDArray[Any]) -> _HalfEdges:
    """List the half-edges that leave the nodes, and find the successor of each."""
    # Find the next node below and above each. In raster order, the next ones to the east and the
    # west are simply at the adjacent indices.
    indices = np.arange(len(nodes))
    by_column = np.argsort(nodes[:, 0], kind="stable")
    below = np.empty_like(indices)
    below[by_column] = np.roll(by_column, -1)
    above = np.empty_like(indices)
    above[by_column] = np.roll(by_column, 1)

    # Headings are 0 to 3 for east, south, west and north.
    on_left = np.roll(on_right, 1, axis=1)
    exists = (on_right >= 0) & (on_right != on_left)
    start_node, heading = np.nonzero(exists)
    component = on_right[exists]
    end_node = np.stack([indices + 1, below, indices - 1, above], axis=1)[exists]

    # Turn left if possible, else go straight, else turn right. Where a component touches itself at
    # a corner, this separates the hole from the exterior, as a valid polygon requires.
    left = (heading - 1) % 4
    right = (heading + 1) % 4
    next_heading = np.where(on_right[end_node, heading] == component, heading, right)
    next_heading = np.where(on_right[end_node, left] == component, left, next_heading)
    # `exists` is (nodes, 4), so its running count numbers the half-edges by node and heading.
    successor = np.cumsum(exists)[4 * end_node + next_heading] - 1
    return _HalfEdges(start_node, component, successor)


def _rank_in_cycles(successor: Int64s) -> tuple[Int64s, Int64s]:
    """For each element of a permutation, return its cycle's lowest element and the steps to it."""
    # Each round of pointer jumping looks twice as far ahead. The element is in the high 32 bits of
    # `best` and the steps are in the low bits, so that one minimum updates both.
    best = np.arange(successor.size, dtype=np.int64) << 32
    ahead = successor
    distance = 1
    while True:
        found_ahead = best[ahead] + distance
        if not (found_ahead < best).any():
            return best >> 32, best & 0xFFFFFFFF
        best = np.minimum(best, found_ahead)
        ahead = ahead[ahead]
        distance *= 2
