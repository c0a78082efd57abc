"""The first pass over the image, which settles all that tiles must agree on.

It gives one calibration, and the number of superpixels in each tile. Nothing later changes how many
there are, so every tile can number its own without waiting for the others.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.options import Options
from seedscv._prepare import Calibration, Sample, calibrate, check_finite, take_sample
from seedscv_reference.arrays import Bools, Ints
from seedscv_reference.pieces import find_runs, pieces_of_runs

_SAMPLE_SIZE = 60_000
"""The pixels that the calibration sees."""
_GATHERED = 1_000_000
"""The pixels that all tiles hand in: more than are used, as a mask may leave few tiles."""
_FEWEST_FROM_A_TILE = 64


@dataclass(frozen=True)
class Report:
    """What one tile holds. The sample is None if all of it is masked."""

    area: int
    count: int
    sample: Sample | None


@dataclass(frozen=True)
class Survey:
    """The calibration, None if all is masked; and each tile's first label, then the total."""

    calibration: Calibration | None
    first_labels: Ints


def count_for(area: Any, region_size: int) -> Any:
    """The superpixels that a connected area gets, or each of an array of areas."""
    return np.maximum((area + region_size**2 // 2) // region_size**2, 1)


def island_areas(inside: Bools) -> Ints:
    """The size of each 4-connected piece of a mask."""
    runs = find_runs(inside.astype(np.int8) - 1)
    piece, _ = pieces_of_runs(runs)
    return np.bincount(piece + 1, runs.lengths)[1:].astype(np.int64)


def report_on(image: NDArray[Any], inside: Bools | None, region_size: int, tiles: int) -> Report:
    """Look over one of so many tiles."""
    if inside is not None and not inside.any():
        return Report(0, 0, None)
    try:
        check_finite(image, inside)
    except ValueError:
        raise ValueError(
            "array has NaN or infinite values. Leave them out with nodata=np.nan, or fill them in."
        ) from None
    # Island by island, or specks would use up the superpixels of the land beside them.
    areas = np.array([image[..., 0].size]) if inside is None else island_areas(inside)
    sample = _thinned(take_sample(image, inside), max(_GATHERED // tiles, _FEWEST_FROM_A_TILE))
    return Report(int(areas.sum()), int(count_for(areas, region_size).sum()), sample)


def conclude(options: Options, reports: list[Report]) -> Survey:
    """Join the reports of all tiles. Each is heard in proportion to its area."""
    first_labels = np.cumsum([0, *(report.count for report in reports)], dtype=np.int64)
    area = sum(report.area for report in reports)
    if not area:
        return Survey(None, first_labels)
    samples = [(report.sample, report.area) for report in reports if report.sample is not None]
    pixels = np.concatenate([sample.pixels for sample, _ in samples])
    neighbours = np.concatenate([sample.neighbours for sample, _ in samples])
    # Pixels for each unit of area: no more than the tiles of most of the area can give.
    offered = np.array([len(sample.pixels) for sample, _ in samples])
    areas = np.array([share for _, share in samples])
    rate = min(_SAMPLE_SIZE / area, offered[areas.argmax()] / areas.max())
    chosen = [
        start + _some(size, round(rate * share))
        for start, size, share in zip(offered.cumsum() - offered, offered, areas, strict=True)
    ]
    sample = _with_extremes(Sample(pixels, neighbours), np.concatenate(chosen))
    return Survey(calibrate(sample, options.color, options.bins), first_labels)


def _some(size: int, wanted: int) -> Ints:
    # At random, but always the same: a stride on top of the sample's own could follow a column.
    return np.random.default_rng(size).permutation(size)[:wanted]


def _thinned(sample: Sample, size: int) -> Sample:
    return _with_extremes(sample, _some(len(sample.pixels), size))


def _with_extremes(sample: Sample, chosen: Ints) -> Sample:
    """The chosen pixels, and those without which a channel could pass for flat or grey."""
    pixels = sample.pixels
    most_unlike_grey = (pixels[:, :3] != pixels[:, :1]).any(axis=1).argmax()
    extremes = [pixels.argmin(axis=0), pixels.argmax(axis=0), [most_unlike_grey]]
    kept = np.unique(np.concatenate([chosen, *extremes]))
    return Sample(pixels[kept], sample.neighbours[kept])
