"""The geometry of segmenting a large array one tile at a time, in any number of dimensions.

- A *window* is a rectangular part of the array.
- *Edges* are the coordinates at which tiles begin and end.
- A *seam* is an edge between two tiles, or a crossing of such edges. It is *across* an axis if it
  is perpendicular to that axis. A `Seam` holds the window that extends a margin to each side of it.
- To *stitch* a seam is to segment the superpixels that touch it again, within that window. The
  seams are stitched one axis at a time.
- The borders of all tiles and windows cut the array into rectangular *cells*, the unit in which
  labels are stored. Every tile and every window is therefore a union of whole cells.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product

from seedscv._core.window import TileIndex, Window


@dataclass(frozen=True)
class Seam:
    """A window across one tile edge, or across several where they cross."""

    window: Window
    lines: tuple[tuple[int, int], ...]
    """For each edge, its axis, and the position in the window of the first pixel after it."""
    open_sides: tuple[tuple[int, int], ...]
    """The axis and the end (0 or -1) of each side of the window that a superpixel may cross."""


def lengths_between(edges: Sequence[int]) -> tuple[int, ...]:
    """Return the lengths of the intervals between ascending edges."""
    return tuple(end - start for start, end in pairwise(edges))


def windows_between(edges: Sequence[Sequence[int]]) -> Iterator[tuple[TileIndex, Window]]:
    """Yield the index and the window of each box in a grid, given the edges along each axis."""
    for numbered_spans in product(*(enumerate(pairwise(along)) for along in edges)):
        index, spans = zip(*numbered_spans, strict=True)
        yield index, Window.from_spans(spans)


@dataclass(frozen=True)
class Tiling:
    """The division of an image into tiles. Each field has one entry for each spatial axis."""

    edges: tuple[tuple[int, ...], ...]
    """The positions of the tiles' edges, including 0 and the image's side."""
    seam_margins: tuple[int, ...]
    """How many pixels a seam's window extends into each tile."""
    halo: tuple[int, ...]
    """How many extra pixels are read on each side of a tile. It is at most the seam margin."""

    @classmethod
    def for_shape(
        cls, shape: Sequence[int], tile_shape: Sequence[int], seam_margins: tuple[int, ...]
    ) -> "Tiling":
        """Return a tiling without a halo, whose tile sides are multiples of `tile_shape`.

        A tile is at least two margins wide, so that the windows of parallel seams never overlap.
        """
        edges = []
        for side, requested, margin in zip(shape, tile_shape, seam_margins, strict=True):
            step = requested * math.ceil(2 * margin / requested)
            # A remainder that is narrower than the margin joins the tile before it.
            edges.append((0, *range(step, side - margin + 1, step), side))
        return cls(tuple(edges), seam_margins, (0,) * len(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape of the image."""
        return tuple(along[-1] for along in self.edges)

    @property
    def tile_counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(len(along) - 1 for along in self.edges)

    @property
    def stitching_order(self) -> list[int]:
        """The axes, in the order in which the seams across them are stitched.

        The axis that is stitched last needs a whole plane of tiles in memory at once. So in a
        volume it is the axis with the most tiles, whose planes are the smallest.
        """
        axes = list(reversed(range(len(self.edges))))
        return sorted(axes, key=self.tile_counts.__getitem__) if len(axes) == 3 else axes

    @property
    def seam_share(self) -> float:
        """The total size of the seams' windows, without the crossings, as a share of the image."""
        axes = zip(self.tile_counts, self.seam_margins, self.shape, strict=True)
        return sum((count - 1) * 2 * margin / side for count, margin, side in axes)

    def tiles(self) -> dict[TileIndex, Window]:
        """Return every tile, in row-major order."""
        return dict(windows_between(self.edges))

    def tile_at(self, pixel: Sequence[int]) -> TileIndex:
        """Return the index of the tile that holds a pixel."""
        axes = zip(self.edges, pixel, strict=True)
        return tuple(bisect_right(edges, position) - 1 for edges, position in axes)

    def with_halo(self, tile: Window) -> Window:
        """Return the window that is read for a tile."""
        return tile.expanded(self.halo, self.shape)

    def with_next_lines(self, tile: Window) -> Window:
        """Return a tile, extended by the first line of the next tile along each axis."""
        axes = zip(tile.spans, self.shape, strict=True)
        return Window.from_spans((start, min(end + 1, side)) for (start, end), side in axes)

    def cells(self, window: Window) -> Iterator[tuple[Window, bool]]:
        """Yield each cell of a tile or a seam's window, and whether any seam covers it."""
        intervals_by_axis = []
        for axis, (start, end) in enumerate(window.spans):
            margin = self.seam_margins[axis]
            seams = [
                edge for edge in self.edges[axis][1:-1] if start - margin < edge < end + margin
            ]
            # The window is cut at each seam, and at both ends of that seam's margins.
            cuts = {start, end, *(edge + shift for edge in seams for shift in (-margin, 0, margin))}
            spans = pairwise(sorted(cut for cut in cuts if start <= cut <= end))
            intervals_by_axis.append([(span, _is_near(span[0], seams, margin)) for span in spans])
        for intervals in product(*intervals_by_axis):
            cell_spans, is_near_seam = zip(*intervals, strict=True)
            yield Window.from_spans(cell_spans), any(is_near_seam)

    def is_near_last_seams(self, cell: Window) -> bool:
        """Whether a cell lies in the window of a seam across the axis that is stitched last."""
        axis = self.stitching_order[-1]
        return _is_near(cell.corner[axis], self.edges[axis][1:-1], self.seam_margins[axis])

    def seams(self, axis: int) -> Iterator[tuple[Seam, list[TileIndex]]]:
        """Yield the seams across an axis in stitching order, each with the tiles that it joins.

        Once an earlier axis is stitched, some superpixels extend beyond the ends of this axis's
        windows, and cannot be segmented again in them. Windows that are centred on the crossings
        with the earlier seams are processed afterwards, to cover those.
        """
        earlier_axes = self.stitching_order[: self.stitching_order.index(axis)]
        tiles = self.tiles()
        for other_count in range(len(earlier_axes) + 1):
            for other_axes in combinations(earlier_axes, other_count):
                crossed_axes = (axis, *other_axes)
                for index, tile in tiles.items():
                    if all(index[crossed] > 0 for crossed in crossed_axes):
                        seam = self._seam_before(tile, crossed_axes, earlier_axes)
                        yield seam, _tiles_meeting_before(index, crossed_axes)

    def _seam_before(
        self, tile: Window, crossed_axes: tuple[int, ...], earlier_axes: list[int]
    ) -> Seam:
        """Return the seam at the start of a tile along `crossed_axes`."""
        spans = list(tile.spans)
        open_sides = []
        for axis, (start, end) in enumerate(tile.spans):
            if axis in crossed_axes:
                spans[axis] = start - self.seam_margins[axis], start + self.seam_margins[axis]
                open_sides += [(axis, 0), (axis, -1)]
            elif axis in earlier_axes:
                if start > 0:
                    open_sides.append((axis, 0))
                if end < self.shape[axis]:
                    open_sides.append((axis, -1))
        lines = tuple((axis, self.seam_margins[axis]) for axis in sorted(crossed_axes))
        return Seam(Window.from_spans(spans), lines, tuple(open_sides))


def _is_near(position: int, edges: Sequence[int], margin: int) -> bool:
    return any(edge - margin <= position < edge + margin for edge in edges)


def _tiles_meeting_before(index: TileIndex, crossed_axes: tuple[int, ...]) -> list[TileIndex]:
    """Return a tile and the earlier tiles that meet it at its start along `crossed_axes`."""
    choices = [
        (number - 1, number) if axis in crossed_axes else (number,)
        for axis, number in enumerate(index)
    ]
    return list(product(*choices))
