"""The first pass over the image, which settles all that tiles must agree on.

It gives one calibration, and the number of superpixels in each tile. Nothing later changes how many
there are, so every tile can number its own without waiting for the others.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import as_edges
from seedscv._core.options import Options
from seedscv._prepare import Calibration, Sample, calibrate, check_finite, take_sample
from seedscv._prepare.edges import edge_range
from seedscv._prepare.foreground import (
    MOST_PIXELS,
    ground_limits,
    is_far,
    search_limits,
    with_foreground,
)
from seedscv._prepare.islands import find_islands, shares_by_area
from seedscv._prepare.sampling import joined
from seedscv_reference.arrays import Bools, Ints

_SAMPLE_SIZE = 60_000
"""The pixels that the calibration sees."""
_GATHERED = 1_000_000
"""The pixels that all tiles hand in: more than are used, as a mask may leave few tiles."""
_FEWEST_FROM_A_TILE = 64


@dataclass(frozen=True)
class Report:
    """What one tile holds. The sample is None if all of it is masked.

    The sample's foreground is what may turn out to be that of the image: the tile's own, and some
    of its ground, as an object that is small on a slide can fill a tile.
    """

    area: int
    count: int
    sample: Sample | None
    edge_range: tuple[float, float] | None = None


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


def report_on(
    image: NDArray[Any],
    inside: Bools | None,
    edges: NDArray[Any] | None,
    region_size: int,
    tiles: int,
) -> Report:
    """Look over one of so many tiles."""
    if inside is not None and not inside.any():
        return Report(0, 0, None)
    try:
        check_finite(image, inside)
    except ValueError:
        raise ValueError(
            "array has NaN or infinite values. Leave them out with nodata=np.nan, or fill them in."
        ) from None
    edges = as_edges(edges, image.shape[:2], inside)
    areas = np.array([image[..., 0].size]) if inside is None else find_islands(inside).areas
    size = max(_GATHERED // tiles, _FEWEST_FROM_A_TILE)
    own = with_foreground(take_sample(image, inside))
    sample = _with_extremes(own, _some(len(own.pixels), size))
    sample.foreground = _candidates(own, min(size // 4, MOST_PIXELS))
    count = int(shares_by_area(areas, region_size**2).sum())
    return Report(
        int(areas.sum()), count, sample, None if edges is None else edge_range(edges, inside)
    )


def _candidates(sample: Sample, size: int) -> Sample:
    is_stray = is_far(sample.pixels, ground_limits(sample.extents)).any(axis=1)
    parts = sample.part(np.flatnonzero(~is_stray)), sample.foreground
    return joined([part.part(_some(len(part.pixels), size)) for part in parts if part])


def conclude(options: Options, reports: list[Report]) -> Survey:
    """Join the reports of all tiles. Each is heard in proportion to its area."""
    first_labels = np.cumsum([0, *(report.count for report in reports)], dtype=np.int64)
    samples = [report.sample for report in reports if report.sample is not None]
    if not samples:
        return Survey(None, first_labels)
    # Pixels for each unit of area: no more than the tiles of most of the area can give.
    offered = np.array([len(sample.pixels) for sample in samples])
    areas = np.array([report.area for report in reports if report.sample is not None])
    rate = min(_SAMPLE_SIZE / areas.sum(), offered[areas.argmax()] / areas.max())
    chosen = [
        start + _some(size, round(rate * share))
        for start, size, share in zip(offered.cumsum() - offered, offered, areas, strict=True)
    ]
    sample = _with_extremes(joined(samples), np.concatenate(chosen))
    candidates = joined([each.foreground for each in samples if each.foreground])
    far = np.flatnonzero(is_far(candidates.pixels, search_limits(sample)).any(axis=1))
    if far.size:
        sample.foreground = candidates.part(far[_some(far.size, MOST_PIXELS)])
    strengths = {end for report in reports for end in report.edge_range or ()}
    edges = (min(strengths), max(strengths)) if len(strengths) > 1 else None
    return Survey(calibrate(sample, options.color, options.bins), first_labels, edges)


def _some(size: int, wanted: int) -> Ints:
    # At random, but always the same: a stride on top of the sample's own could follow a column.
    return np.random.default_rng(size).permutation(size)[:wanted]


def _with_extremes(sample: Sample, chosen: Ints) -> Sample:
    """The chosen pixels, and those without which a channel could pass for flat or grey."""
    pixels = sample.pixels
    most_unlike_grey = (pixels[:, :3] != pixels[:, :1]).any(axis=1).argmax()
    extremes = [pixels.argmin(axis=0), pixels.argmax(axis=0), [most_unlike_grey]]
    return sample.part(np.unique(np.concatenate([chosen, *extremes])))
