"""The survey: the first pass over a large image, which settles what all tiles must agree on.

Each tile reports its number of superpixels and a small sample of its values. The samples are pooled
in proportion to the tiles' areas, as in stratified sampling. They give the calibration, which is
one conversion to 8-bit colours for the whole image. The running sum of the counts gives each tile
its own range of label numbers, so that in the second pass no tile has to wait for another.

A sample has three parts:

- Single pixels show the distribution of the values.
- *Pairs* of nearby 3×3 patches show the local contrast and the noise. The *even* pairs are spread
  evenly over the image. The *rare* pairs lie on small objects with outlying values, which an even
  sample would miss.
- The *overview* shows smooth trends, such as uneven light. It is the image subsampled at a regular
  stride, and the *lattice* is the grid of those sampling points.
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
from seedscv._prepare import Calibration, ImageSample, calibrate, check_finite
from seedscv._prepare.edges import edge_range
from seedscv._prepare.islands import counts_by_area, find_islands
from seedscv._prepare.missing_values import warn_if_many_dropped
from seedscv._prepare.overview import Overview, lattice_shape, lattice_steps
from seedscv._prepare.patch_pairs import PatchPairs, pair_count, sample_patch_pairs
from seedscv._prepare.rare_objects import common_range, is_rare_patch
from seedscv._prepare.sampling import sample_pixels
from seedscv._prepare.scanning import has_colour, value_range
from seedscv._prepare.values import as_floats
from seedscv.large._segmenters import TileSegmenter

_POOLED_PIXELS = 30_000
"""The number of pixels in the pooled sample. It equals the limit for an image in memory."""
_OVERSAMPLING = 8
"""Tiles report this many times their equal share of the sample, because a mask may leave only a few
tiles to supply it. More makes the reports larger."""
_MIN_PIXELS_PER_TILE = 64
"""However many tiles there are, each reports this many pixels."""
_MIN_PAIRS_PER_TILE = 4
"""However many tiles there are, each reports this many pairs of patches."""


class _TileSample(NamedTuple):
    """One tile's contribution to the `ImageSample`. Coordinates refer to the whole image."""

    area: int
    """The number of pixels inside the mask."""
    pixels: NDArray[Any]
    pairs: PatchPairs
    value_range: tuple[float, float]
    has_colour: bool
    overview: Overview
    overview_corner: tuple[int, ...]
    """The position of this tile's `overview` in the lattice of the whole image."""


@dataclass(frozen=True)
class TileReport:
    """What the survey found in one tile. A wholly masked tile has a count of 0 and no sample."""

    label_count: int
    sample: _TileSample | None = None
    edge_range: tuple[float, float] | None = None
    dropped_pixels: int = 0
    """The number of pixels that were left out although they have some valid bands."""


@dataclass(frozen=True)
class Survey:
    """The result of the first pass."""

    calibration: Calibration | None
    """None if the mask leaves no pixel."""
    label_offsets: Ints
    """The first label of each tile in row-major order, followed by the total count."""
    edge_range: tuple[float, float] | None = None
    """The range of the map of edges. None if there is no map, or if it is constant."""


@dataclass(frozen=True)
class Surveyor:
    """Surveys the tiles one by one, and combines their reports."""

    segmenter: TileSegmenter
    tile_count: int

    def report(
        self, tile: Window, image: NDArray[Any], mask: Bools | None, edges: NDArray[Any] | None
    ) -> TileReport:
        """Check and sample one tile. The arrays have no halo."""
        if mask is not None and not mask.any():
            return TileReport(0)
        try:
            check_finite(image, mask)
        except ValueError:
            raise ValueError(
                "array has NaN or infinite values. Leave them out with nodata=np.nan, or pass "
                'gaps="fill".'
            ) from None
        edges = as_edges(edges, image.shape[:-1], mask)
        areas = np.array([image[..., 0].size]) if mask is None else find_islands(mask).areas
        counts = counts_by_area(
            areas, self.segmenter.superpixel_size, self.segmenter.options.min_size
        )
        return TileReport(
            int(counts.sum()),
            self._sample_tile(tile, image, mask, int(areas.sum())),
            None if edges is None else edge_range(edges, mask),
        )

    def combine(self, reports: list[TileReport]) -> Survey:
        """Combine the reports of all tiles, which are in row-major order."""
        label_offsets = np.cumsum([0, *(report.label_count for report in reports)], dtype=np.int64)
        samples = [report.sample for report in reports if report.sample is not None]
        dropped = sum(report.dropped_pixels for report in reports)
        warn_if_many_dropped(dropped, sum(sample.area for sample in samples))
        if not samples:
            return Survey(None, label_offsets)
        calibration = calibrate(self._pool(samples), self.segmenter.options.color)
        edge_ends = {end for report in reports for end in report.edge_range or ()}
        whole_edge_range = (min(edge_ends), max(edge_ends)) if len(edge_ends) > 1 else None
        return Survey(calibration, label_offsets, whole_edge_range)

    def _sample_tile(
        self, tile: Window, image: NDArray[Any], mask: Bools | None, area: int
    ) -> _TileSample:
        corner = np.array(tile.corner)
        channels = image.shape[-1]
        pixels = sample_pixels(image, mask)
        max_pixels = max(_OVERSAMPLING * _POOLED_PIXELS // self.tile_count, _MIN_PIXELS_PER_TILE)

        pairs = sample_patch_pairs(image, mask, self.segmenter.superpixel_sides, pixels)
        pooled_pairs = self._pooled_pair_count(channels)
        max_pairs = max(_OVERSAMPLING * pooled_pairs // self.tile_count, _MIN_PAIRS_PER_TILE)
        even = _random_subset(np.flatnonzero(~pairs.is_rare), max_pairs)
        rare = _random_subset(np.flatnonzero(pairs.is_rare), max_pairs)
        pairs = pairs.select(np.append(even, rare))

        # The tile's overview must lie on the whole image's lattice, so it starts at an offset.
        steps = lattice_steps((*self.segmenter.shape, channels), self.segmenter.superpixel_sides)
        offsets = -corner % steps  # The distance from the corner to the next lattice point.
        aligned = tuple(slice(offset, None) for offset in offsets)
        view = Overview.from_image(image[aligned], None if mask is None else mask[aligned], steps)
        # A view would keep the whole tile in memory for as long as its report.
        overview = Overview(
            view.values.copy(), None if view.mask is None else view.mask.copy(), steps
        )

        return _TileSample(
            area=area,
            pixels=_random_subset(pixels, max_pixels),
            pairs=pairs._replace(centres=pairs.centres + corner),
            value_range=value_range(image, mask),
            has_colour=channels < 3 or has_colour(image, mask),
            overview=overview,
            overview_corner=tuple((corner + offsets) // steps),
        )

    def _pooled_pair_count(self, channels: int) -> int:
        return pair_count(math.prod(self.segmenter.shape), channels)

    def _pool(self, samples: list[_TileSample]) -> ImageSample:
        areas = np.array([sample.area for sample in samples])
        chosen = _stratified_indices(
            [len(sample.pixels) for sample in samples], areas, _POOLED_PIXELS
        )
        pixels = np.concatenate([sample.pixels for sample in samples])[chosen]
        lows, highs = zip(*(sample.value_range for sample in samples), strict=True)
        return ImageSample(
            shape=self.segmenter.shape,
            pixels=pixels,
            find_value_range=lambda: (min(lows), max(highs)),
            is_grey=not any(sample.has_colour for sample in samples),
            overview=self._pool_overviews(samples),
            find_pairs=lambda: self._pool_pairs(samples, areas, pixels),
        )

    def _pool_pairs(
        self, samples: list[_TileSample], areas: Ints, pixels: NDArray[Any]
    ) -> PatchPairs:
        """Pool the tiles' patch pairs, and decide again which of them belong to rare objects.

        A tile cannot decide that, because an object that is rare on a slide can fill a tile.
        """
        pairs = PatchPairs.concatenate([sample.pairs for sample in samples])
        count = self._pooled_pair_count(pixels.shape[-1])
        even_counts = [int(np.count_nonzero(~sample.pairs.is_rare)) for sample in samples]
        even = np.flatnonzero(~pairs.is_rare)[_stratified_indices(even_counts, areas, count)]
        is_rare = is_rare_patch(as_floats(pairs.patches[:, 0]), common_range(pixels))
        chosen = np.append(even, _random_subset(np.flatnonzero(is_rare), count // 2))
        # In `chosen`, the rare pairs follow the evenly spread ones.
        return pairs.select(chosen)._replace(is_rare=np.arange(chosen.size) >= even.size)

    def _pool_overviews(self, samples: list[_TileSample]) -> Overview:
        first = samples[0].overview
        shape = lattice_shape(self.segmenter.shape, first.steps)
        values = np.zeros((*shape, first.values.shape[-1]), first.values.dtype)
        mask = np.zeros(shape, bool)
        for sample in samples:
            part = sample.overview
            ends = np.add(sample.overview_corner, part.values.shape[:-1])
            box = tuple(map(slice, sample.overview_corner, ends))
            values[box] = part.values
            mask[box] = True if part.mask is None else part.mask
        return Overview(values, None if mask.all() else mask, first.steps)


def _stratified_indices(available: Sequence[int], areas: Ints, target: int) -> Ints:
    """Choose up to about `target` items, so that each tile contributes in proportion to its area.

    Tile i has ``available[i]`` items. The result indexes the concatenation of all the tiles' items.
    """
    # The rate, in items per pixel, is limited to what the tile with the largest area can supply.
    rate = min(target / areas.sum(), available[int(areas.argmax())] / areas.max())
    # Rounding the running total, and not each quota, keeps the rounding errors from adding up.
    quotas = np.diff(np.ceil(rate * areas.cumsum()), prepend=0).astype(int)
    starts = np.cumsum(available) - available
    tiles = zip(starts, available, quotas, strict=True)
    return np.concatenate(
        [_random_subset(start + np.arange(count), quota) for start, count, quota in tiles]
    )


def _random_subset(items: NDArray[Any], max_count: int) -> NDArray[Any]:
    """Return a repeatable random subset, in order.

    The items were already sampled at a regular stride, and a second stride could alias with it.
    """
    chosen = np.random.default_rng(len(items)).permutation(len(items))[:max_count]
    return items[np.sort(chosen)]
