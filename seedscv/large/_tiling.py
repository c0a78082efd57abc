"""Where the tiles lie, and the windows across their edges, in any number of dimensions."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product

from seedscv._core.window import TileIndex, Window


@dataclass(frozen=True)
class Seam:
    """A window across a tile edge, or across several where they cross.

    `lines` has the axis of each edge, and the window's first place past it. `open_sides` has the
    axis and the end, 0 or -1, of each side beyond which superpixels may go on.
    """

    window: Window
    lines: tuple[tuple[int, int], ...]
    open_sides: tuple[tuple[int, int], ...]


def sides(edges: Sequence[int]) -> tuple[int, ...]:
    """The lengths between these edges."""
    return tuple(end - first for first, end in pairwise(edges))


def windows_between(edges: Sequence[Sequence[int]]) -> Iterator[tuple[TileIndex, Window]]:
    """The boxes between these edges along each axis, in reading order."""
    for spans in product(*(enumerate(pairwise(along)) for along in edges)):
        yield tuple(number for number, _ in spans), Window.of(span for _, span in spans)


@dataclass(frozen=True)
class Tiling:
    """Along each axis: the edges of the tiles and of the image, and the reach of seams' windows.

    A tile is read with a `halo` of pixels around it, which is no wider than the reach.
    """

    edges: tuple[tuple[int, ...], ...]
    reach: tuple[int, ...]
    halo: tuple[int, ...]

    @classmethod
    def of(cls, shape: Sequence[int], tile: Sequence[int], reach: tuple[int, ...]) -> "Tiling":
        """Tiles with room for a window at each side, so that windows of one kind never overlap."""
        edges = []
        for end, asked, margin in zip(shape, tile, reach, strict=True):
            side = asked * -(-2 * margin // asked)
            # A remainder narrower than a window's reach joins the tile before it.
            edges.append((0, *range(side, end - margin + 1, side), end))
        return cls(tuple(edges), reach, (0,) * len(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the image."""
        return tuple(along[-1] for along in self.edges)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(len(along) - 1 for along in self.edges)

    @property
    def order(self) -> list[int]:
        """The axes as their seams are mended. A volume's longest is last, so that least waits."""
        axes = list(reversed(range(len(self.edges))))
        return sorted(axes, key=self.counts.__getitem__) if len(axes) == 3 else axes

    @property
    def seam_share(self) -> float:
        """The pixels in the windows across single edges, for each pixel of the image."""
        each = zip(self.counts, self.reach, self.shape, strict=True)
        return sum((count - 1) * 2 * reach / side for count, reach, side in each)

    def tiles(self) -> dict[TileIndex, Window]:
        """Every tile, in reading order."""
        return dict(windows_between(self.edges))

    def place_of(self, pixel: Sequence[int]) -> TileIndex:
        """The tile that holds a pixel."""
        return tuple(bisect_right(*each) - 1 for each in zip(self.edges, pixel, strict=True))

    def with_halo(self, tile: Window) -> Window:
        """What is read for a tile."""
        return tile.grown(self.halo, self.shape)

    def with_next_lines(self, tile: Window) -> Window:
        """A tile and the first line of the next tile along each axis."""
        spans = zip(tile.spans, self.shape, strict=True)
        return Window.of((first, min(end + 1, side)) for (first, end), side in spans)

    def cells(self, window: Window) -> Iterator[tuple[Window, bool]]:
        """The parts of a tile or a window that no other one cuts, and whether each is in a seam."""
        spans = []
        for (first, end), edges, reach in zip(window.spans, self.edges, self.reach, strict=True):
            near = [at for at in edges[1:-1] if first - reach < at < end + reach]
            cuts = {first, end, *(at + step for at in near for step in (-reach, 0, reach))}
            parts = pairwise(sorted(cut for cut in cuts if first <= cut <= end))
            spans.append(
                [(part, any(-reach <= part[0] - at < reach for at in near)) for part in parts]
            )
        for cell in product(*spans):
            yield Window.of(span for span, _ in cell), any(is_near for _, is_near in cell)

    def seams(self, across: int) -> Iterator[tuple[Seam, list[TileIndex]]]:
        """The seams across this axis, then their crossings with earlier ones, with their tiles.

        The first are mended when no superpixel yet leaves its tile. Later ones miss the superpixels
        that cross their ends, and the crossings catch those.
        """
        mended, tiles = self.order[: self.order.index(across)], self.tiles()
        for others in (some for n in range(len(mended) + 1) for some in combinations(mended, n)):
            crossed = (across, *others)
            for place, tile in tiles.items():
                if all(place[axis] for axis in crossed):
                    joined = [(at - 1, at) if a in crossed else (at,) for a, at in enumerate(place)]
                    yield self._seam(tile, crossed, mended), list(product(*joined))

    def is_in_last_seams(self, cell: Window) -> bool:
        """Whether a window across the last axis in `order` covers a cell."""
        axis = self.order[-1]
        first, reach = cell.corner[axis], self.reach[axis]
        return any(-reach <= first - at < reach for at in self.edges[axis][1:-1])

    def _seam(self, tile: Window, crossed: tuple[int, ...], mended: list[int]) -> Seam:
        spans, open_sides = list(tile.spans), []
        for axis, (first, end) in enumerate(tile.spans):
            if axis in crossed:
                spans[axis] = first - self.reach[axis], first + self.reach[axis]
                open_sides += [(axis, 0), (axis, -1)]
            elif axis in mended:
                open_sides += [(axis, 0)] * (first > 0) + [(axis, -1)] * (end < self.shape[axis])
        lines = tuple((axis, self.reach[axis]) for axis in sorted(crossed))
        return Seam(Window.of(spans), lines, tuple(open_sides))
