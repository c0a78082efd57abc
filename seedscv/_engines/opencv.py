"""The OpenCV engine: a grid somewhat finer than asked, then merged to the exact count.

OpenCV is given one channel that already holds each pixel's bin, so its own uniform bins and its
bins^channels histograms never come into play.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.libraries.cv import create_seeds, load_cv2
from seedscv._core.process_state import IDLE_SEEDS
from seedscv._engines.binning import are_many_bands, cluster_bins, looked_up, palette_bins
from seedscv._engines.job import Job
from seedscv._engines.opencv_grid import OpenCVGrid, predict_grid
from seedscv._options.checked import Options

_SURPLUS = (2.6, 4.5)
"""The fewest and the most superpixels asked of OpenCV for each one wanted: ASA against time."""
_FINE_SIZE = 150
"""Between those, they have this many pixels each, so that the cost of a pixel stays the same."""
_LOW_SURPLUS, _SPARE = 3.4, 220
"""Low counts get this surplus and so many more: a coarse start hides objects from the merge."""
_LEAST_SURPLUS, _MOST_EXCESS = 1.1, 2.35
_FEWEST_ASKED = 12
_SMALLEST_BLOCK = 2.8
"""The side at which the hierarchy stops. Smaller blocks cost time and gain little."""
_FULL_LEVELS, _SMALLEST_DEEP_BLOCK = 4, 5.5
"""Past this many levels it stops sooner: by then the blocks' histograms are most of the time."""
_SMALLEST_SUPERPIXEL, _SMALLEST_WANTED = 16, 27
_ITERATIONS = 1
_COARSE_BLOCK = 5.5
"""Pixel moves must cross half a block. Above this side, or with two levels, they get one more."""
_SMALL_IMAGE, _SMALL_IMAGE_ITERATIONS = 256 * 256, 4
"""On a small image, more iterations cost little beside the rest of the call."""
_LEAST_HISTOGRAM, _PALETTE, _MANY = 16, 24, 1000
"""So many superpixels gain nothing from the larger palette, which takes twice the memory."""
_SMOOTHING = {"none": 0, "smooth": 1}
_BYTES_PER_PIXEL = 16
"""What an object holds besides its histograms: a bin, a label and a parent for each pixel."""
_HISTOGRAM_ALLOWANCE = (256 * 2**20, 32)
"""The histograms may take this many bytes, or this many for each pixel if that is more."""
_MOST_HISTOGRAM_BYTES = 2**32
"""OpenCV indexes its histograms with 32-bit integers."""


def lacks(options: Options, starts_from_labels: bool) -> str | None:
    """The first thing asked for that OpenCV's SEEDS cannot do."""
    if options.prior not in _SMOOTHING:
        return f"prior={options.prior!r}"
    if options.preset != "default":
        return f"preset={options.preset!r}"
    beyond = {
        "compactness": bool(options.compactness),
        "means_iterations": bool(options.means_iterations),
        "time_budget": options.time_budget is not None,
        "a start from given labels (init, or video)": starts_from_labels,
        "levels=1": options.levels == 1,
    }
    return next(filter(beyond.get, beyond), None)


@dataclass(frozen=True)
class _Request:
    """A count and levels that are safe to ask for, and the grid that they give."""

    count: int
    levels: int
    grid: OpenCVGrid


@functools.lru_cache(maxsize=256)
def _choose_request(
    width: int, height: int, wanted: int, levels: int | None, histogram_size: int
) -> _Request | None:
    """Of the few grids that OpenCV can make, the one nearest the surplus that we want."""
    pixels = width * height
    if pixels < _FEWEST_ASKED * _SMALLEST_SUPERPIXEL:
        return None
    most = max(wanted * _SURPLUS[1], wanted * _LOW_SURPLUS + _SPARE)
    aim = min(max(pixels / _FINE_SIZE, wanted * _SURPLUS[0]), most)
    aim = min(max(aim, _FEWEST_ASKED), pixels / _SMALLEST_SUPERPIXEL)
    side = math.sqrt(pixels / aim)
    fine, deep = (int(math.log2(side / s)) + 1 for s in (_SMALLEST_BLOCK, _SMALLEST_DEEP_BLOCK))
    usual = max(min(fine, _FULL_LEVELS), deep, 2)
    room = min(
        max(_HISTOGRAM_ALLOWANCE[0], _HISTOGRAM_ALLOWANCE[1] * pixels), _MOST_HISTOGRAM_BYTES
    )
    for tried in range(usual if levels is None else min(levels, int(math.log2(side)) + 1), 1, -1):
        requests = [
            _Request(count, tried, grid)
            for count in sorted({round(aim * 1.06**step) for step in range(-6, 18)})
            if (grid := predict_grid(width, height, count, tried)) is not None
            and wanted * _LEAST_SURPLUS <= grid.count <= aim * _MOST_EXCESS
            and grid.histogram_bytes(histogram_size) <= room
        ]
        if requests:
            return min(requests, key=lambda request: _miss(request.grid.count / aim))
    return None


def _miss(ratio: float) -> float:
    """Too many superpixels cost more, in time, than too few do in accuracy."""
    return max(ratio**2, 1 / ratio)


def _histogram_size(job: Job) -> int:
    """One of few sizes, so that images of one shape share an object. The last bin is a mask's."""
    if _has_palette(job):
        return _PALETTE if job.count < _MANY else _LEAST_HISTOGRAM
    return max(1 << job.scene.bin_count.bit_length(), _LEAST_HISTOGRAM)


def _has_palette(job: Job) -> bool:
    weights = job.scene.weights
    return job.options.bins is None and len(weights) > 1 and not are_many_bands(weights)


def _bin_image(job: Job, histogram_size: int) -> NDArray[Any]:
    """One channel whose values OpenCV's uniform binning turns back into our bins."""
    scene, mask = job.scene, job.mask
    dtype, values = (np.uint8, 2**8) if histogram_size <= 2**8 else (np.uint16, 2**16)
    value_of = (-(np.arange(histogram_size) * -values // histogram_size)).astype(dtype)
    if _has_palette(job):
        cells, bin_of = palette_bins(scene, mask, histogram_size - (mask is not None))
        bins = load_cv2().LUT(cells, np.resize(value_of[bin_of], 256))
    elif job.options.bins is None and are_many_bands(scene.weights):
        bins = cluster_bins(scene, mask) * value_of[1]
    else:  # the size is a power of two, so the values add up as the bins do
        bins = looked_up(scene.colours, value_of[scene.bin_tables])
    if mask is not None:
        bins[~mask] = value_of[-1]
    return np.asarray(bins)


def _usual_iterations(pixels: int, grid: OpenCVGrid) -> int:
    if pixels <= _SMALL_IMAGE:
        return _SMALL_IMAGE_ITERATIONS
    block_side = math.sqrt(pixels / (grid.block_rows * grid.block_columns))
    return _ITERATIONS + (block_side > _COARSE_BLOCK or grid.levels == 2)


def _optimise(job: Job, request: _Request, histogram_size: int) -> Labels:
    (height, width), options = job.scene.shape, job.options
    smoothing = _SMOOTHING[options.prior]
    twice = not _has_palette(job)  # with one, a second step on blocks gains too little
    arguments = (width, height, 1, request.count, request.levels, smoothing, histogram_size, twice)
    size = request.grid.histogram_bytes(histogram_size) + _BYTES_PER_PIXEL * width * height
    iterations = options.iterations
    if iterations is None:
        iterations = _usual_iterations(width * height, request.grid)
    with IDLE_SEEDS.borrow(arguments, lambda: create_seeds(*arguments), lambda _: size) as seeds:
        seeds.iterate(_bin_image(job, histogram_size), iterations)
        return np.asarray(seeds.getLabels())


def fine_labels(job: Job) -> tuple[Labels, int] | None:
    """OpenCV's labels and about how many lie in the mask; None if no call is safe and useful."""
    height, width = job.scene.shape
    # Before the bins are fitted for nothing. Grain may have made the job a compact one.
    if job.area < job.count * _SMALLEST_WANTED or job.options.compactness:
        return None
    histogram_size = _histogram_size(job)
    wanted = job.count * height * width // job.area
    request = _choose_request(width, height, wanted, job.options.levels, histogram_size)
    if request is None:
        return None
    labels = _optimise(job, request, histogram_size)
    if job.mask is not None:
        labels[~job.mask] = OUTSIDE
    return labels, max(request.grid.count * job.area // labels.size, 1)
