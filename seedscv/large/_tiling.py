"""Where the tiles lie, and the windows across their edges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

from seedscv._core.window import Place, Window

_REACH = 4
"""How far a seam's window reaches into a tile, in region sizes. Longer superpixels stay cut."""
_LEAST_REACH = 16


@dataclass(frozen=True)
class Seam:
    """A window across a tile edge, or across two where they cross.

    `row` and `column` are the first of the window past an edge. `open_sides` says whether
    superpixels may go on beyond the top, bottom, left and right of the window.
    """

    window: Window
    row: int | None
    column: int | None
    open_sides: tuple[bool, bool, bool, bool]


def sides(edges: list[int]) -> tuple[int, ...]:
    """The lengths between these edges."""
    return tuple(end - first for first, end in pairwise(edges))


def windows_between(rows: list[int], columns: list[int]) -> Iterator[tuple[Place, Window]]:
    """The rectangles between these edges, in reading order."""
    for (i, down), (j, across) in product(enumerate(pairwise(rows)), enumerate(pairwise(columns))):
        yield (i, j), Window(*down, *across)


@dataclass(frozen=True)
class Tiling:
    """The edges of the tiles, with those of the image, and the reach of the seams' windows.

    A tile is read with a `halo` of pixels around it, which is no wider than the reach.
    """

    rows: list[int]
    columns: list[int]
    reach: int
    halo: int = 0

    @classmethod
    def of(cls, shape: tuple[int, int], tile: int, region_size: int) -> "Tiling":
        """Tiles with room for a window at each side, so that windows of one kind never overlap."""
        reach = max(_REACH * region_size, _LEAST_REACH)
        side = tile * -(-2 * reach // tile)
        # A remainder narrower than a window's reach joins the tile before it.
        rows, columns = ([0, *range(side, end - reach + 1, side), end] for end in shape)
        return cls(rows, columns, reach)

    def tiles(self) -> dict[Place, Window]:
        """Every tile, in reading order."""
        return dict(windows_between(self.rows, self.columns))

    def with_halo(self, tile: Window) -> Window:
        """What is read for a tile."""
        return tile.grown(self.halo, (self.rows[-1], self.columns[-1]))

    def seams(self) -> list[tuple[Seam, list[Place]]]:
        """Every seam and the tiles that it joins, in the order of mending.

        Upright seams come first, when no superpixel yet leaves its row of tiles. Level seams then
        miss the superpixels that cross their ends, and the crossings catch those.
        """
        reach, last_column = self.reach, len(self.columns) - 2
        upright, level, crossings = [], [], []
        for (i, j), tile in self.tiles().items():
            down = tile.top - reach, tile.top + reach
            across = tile.left - reach, tile.left + reach
            if j:
                window = Window(tile.top, tile.bottom, *across)
                seam = Seam(window, None, reach, (False, False, True, True))
                upright.append((seam, [(i, j - 1), (i, j)]))
            if i:
                window = Window(*down, tile.left, tile.right)
                seam = Seam(window, reach, None, (True, True, j > 0, j < last_column))
                level.append((seam, [(i - 1, j), (i, j)]))
            if i and j:
                seam = Seam(Window(*down, *across), reach, reach, (True, True, True, True))
                crossings.append((seam, list(product((i - 1, i), (j - 1, j)))))
        return upright + level + crossings
