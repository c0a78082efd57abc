"""The first pass over the image, which settles all that tiles must agree on.

It gives one calibration, and the number of superpixels in each tile. Nothing later changes how many
there are, so every tile can number its own without waiting for the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Ints
from seedscv._core.checks import as_edges
from seedscv._core.window import Window
from seedscv._prepare import Calibration, Sample, calibrate, check_finite
from seedscv._prepare.detrending import Overview, cell_of
from seedscv._prepare.edges import edge_range
from seedscv._prepare.islands import find_islands, shares_by_area
from seedscv._prepare.missing_values import warn_of_dropped
from seedscv._prepare.sampling import some_pixels
from seedscv._prepare.scanning import extremes, has_colour
from seedscv._prepare.values import as_floats
from seedscv._prepare.variogram import Pairs, is_beyond, pair_count, take_pairs, usual_limits
from seedscv.large._engine import Engine

_PIXELS = 30_000
"""The pixels that the calibration sees."""
_SPARE = 8
"""The tiles hand in this many times what is used, as a mask may leave few of them."""
_FEWEST_PIXELS, _FEWEST_PAIRS = 64, 4


class _Seen(NamedTuple):
    """A tile's share of the sample. The overview's part starts at the cell `first`."""

    area: int
    pixels: NDArray[Any]
    pairs: Pairs
    extremes: tuple[float, float]
    has_colour: bool
    overview: Overview
    first: tuple[int, ...]


@dataclass(frozen=True)
class Report:
    """What one tile holds. Nothing is seen if all of it is masked."""

    count: int
    seen: _Seen | None = None
    edge_range: tuple[float, float] | None = None
    dropped: int = 0


@dataclass(frozen=True)
class Survey:
    """The calibration, None if all is masked; and each tile's first label, then the total."""

    calibration: Calibration | None
    first_labels: Ints
    edge_range: tuple[float, float] | None = None

    @property
    def has_edges(self) -> bool:
        """Whether there is a map of edges that is not constant."""
        return self.edge_range is not None


@dataclass(frozen=True)
class Surveyor:
    """Surveys an image for an engine, in so many tiles."""

    engine: Engine
    tiles: int

    def report_on(
        self, tile: Window, image: NDArray[Any], inside: Bools | None, edges: NDArray[Any] | None
    ) -> Report:
        """Look over one tile."""
        if inside is not None and not inside.any():
            return Report(0)
        try:
            check_finite(image, inside)
        except ValueError:
            raise ValueError(
                "array has NaN or infinite values. Leave them out with nodata=np.nan, or pass "
                'gaps="fill".'
            ) from None
        edges = as_edges(edges, image.shape[:-1], inside)
        areas = np.array([image[..., 0].size]) if inside is None else find_islands(inside).areas
        return Report(
            int(shares_by_area(areas, self.engine.size, self.engine.options.min_size).sum()),
            self._seen(tile, image, inside, int(areas.sum())),
            None if edges is None else edge_range(edges, inside),
        )

    def _seen(self, tile: Window, image: NDArray[Any], inside: Bools | None, area: int) -> _Seen:
        sides, corner = self.engine.sides, np.array(tile.corner)
        pixels = some_pixels(image, inside)
        pairs = take_pairs(image, inside, sides, pixels)
        most = max(_SPARE * self._pair_count(image) // self.tiles, _FEWEST_PAIRS)
        kinds = np.flatnonzero(~pairs.is_rare), np.flatnonzero(pairs.is_rare)
        pairs = pairs.part(np.concatenate([kind[_some(kind.size, most)] for kind in kinds]))
        cell = cell_of((*self.engine.shape, image.shape[-1]), sides)
        rest = tuple(slice(skipped, None) for skipped in -corner % cell)
        view = Overview.of(image[rest], None if inside is None else inside[rest], cell)
        return _Seen(
            area,
            pixels[_some(len(pixels), max(_SPARE * _PIXELS // self.tiles, _FEWEST_PIXELS))],
            pairs._replace(centres=pairs.centres + corner),
            extremes(image, inside),
            image.shape[-1] < 3 or has_colour(image, inside),
            # Copies, or the reports would hold on to the whole image.
            Overview(view.values.copy(), None if view.inside is None else view.inside.copy(), cell),
            tuple(-(-corner // cell)),
        )

    def _pair_count(self, values: NDArray[Any]) -> int:
        return pair_count(math.prod(self.engine.shape), values.shape[-1])

    def conclude(self, reports: list[Report]) -> Survey:
        """Join the reports of all tiles."""
        first_labels = np.cumsum([0, *(report.count for report in reports)], dtype=np.int64)
        tiles = [report.seen for report in reports if report.seen is not None]
        warn_of_dropped(sum(each.dropped for each in reports), sum(tile.area for tile in tiles))
        if not tiles:
            return Survey(None, first_labels)
        areas = np.array([tile.area for tile in tiles])
        heard = _by_area([len(tile.pixels) for tile in tiles], areas, _PIXELS)
        pixels = np.concatenate([tile.pixels for tile in tiles])[heard]
        lows, highs = zip(*(tile.extremes for tile in tiles), strict=True)
        sample = Sample(
            self.engine.shape,
            pixels,
            lambda: (min(lows), max(highs)),
            not any(tile.has_colour for tile in tiles),
            self._overview(tiles),
            lambda: self._pairs(tiles, areas, pixels),
        )
        strengths = {end for report in reports for end in report.edge_range or ()}
        edges = (min(strengths), max(strengths)) if len(strengths) > 1 else None
        return Survey(calibrate(sample, self.engine.options.color), first_labels, edges)

    def _pairs(self, tiles: list[_Seen], areas: Ints, pixels: NDArray[Any]) -> Pairs:
        """What is rare is judged anew: a thing that is small on a slide can fill a tile."""
        pairs, count = Pairs.joined([tile.pairs for tile in tiles]), self._pair_count(pixels)
        offered = [int(np.count_nonzero(~tile.pairs.is_rare)) for tile in tiles]
        even = np.flatnonzero(~pairs.is_rare)[_by_area(offered, areas, count)]
        rare = np.flatnonzero(is_beyond(as_floats(pairs.patches[:, 0]), usual_limits(pixels)))
        chosen = np.append(even, rare[_some(rare.size, count // 2)])
        return pairs.part(chosen)._replace(is_rare=np.arange(chosen.size) >= even.size)

    def _overview(self, tiles: list[_Seen]) -> Overview:
        some, _, cell = tiles[0].overview
        shape = [-(-side // step) for side, step in zip(self.engine.shape, cell, strict=True)]
        values, inside = np.zeros((*shape, some.shape[-1]), some.dtype), np.zeros(shape, bool)
        for tile in tiles:
            part = tile.overview
            box = tuple(map(slice, tile.first, np.add(tile.first, part.values.shape[:-1])))
            values[box], inside[box] = part.values, True if part.inside is None else part.inside
        return Overview(values, None if inside.all() else inside, cell)


def _by_area(offered: Sequence[int], areas: Ints, wanted: int) -> Ints:
    """Which of the things that the tiles offer to take, so that each is heard by its area."""
    # Things for each unit of area: no more than the tiles of most of the area can give.
    rate = min(wanted / areas.sum(), offered[int(areas.argmax())] / areas.max())
    shares = np.diff(np.ceil(rate * areas.cumsum()), prepend=0).astype(int)
    tiles = zip(np.cumsum(offered) - offered, offered, shares, strict=True)
    return np.concatenate([start + _some(size, share) for start, size, share in tiles])


def _some(size: int, wanted: int) -> Ints:
    # At random, but always the same: a stride on top of the sample's own could follow a column.
    return np.sort(np.random.default_rng(size).permutation(size)[:wanted])
