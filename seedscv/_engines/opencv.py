"""Run OpenCV's SEEDS to make more superpixels than were asked for. The caller then merges them.

The image is first quantised here, and OpenCV is given a single channel that holds each pixel's
histogram bin. Its own uniform bins, and its histograms of bins^channels entries, therefore never
come into play. The bins are chosen in one of three ways:

- A colour image gets a *palette*, which is a few colours chosen by k-medoids.
- A multiband image, with more than three channels of equal weight, is clustered by k-means.
- For a grey image, or with the `bins` option, each channel is divided into intervals.

A `Job` is one image with its options and the final `count` of superpixels. Its `scene` holds the
lookup tables from each channel's values to those intervals.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Labels
from seedscv._core.libraries.cv import create_seeds, load_cv2
from seedscv._core.process_state import IDLE_SEEDS
from seedscv._engines.histogram_bins import apply_bin_tables, is_multiband
from seedscv._engines.job import Job
from seedscv._engines.opencv_arguments import SeedsArguments, choose_seeds_arguments
from seedscv._engines.opencv_grid import OpenCVGrid
from seedscv._engines.palette import cluster_bands, fit_palette
from seedscv._options.checked import Options

_OPENCV_PRIORS = {"none": 0, "smooth": 1}
"""OpenCV's `prior` argument for each of our priors that it can honour."""
_MIN_MEAN_SIZE = 27
"""The fewest pixels in a mean superpixel. Below it, OpenCV cannot oversegment usefully."""

_MAX_FINE_BLOCK_SIDE = 5.5
"""Pixel moves must cross half of the smallest block. Above this side, in pixels, they get a second
iteration to do so."""
_MAX_SMALL_IMAGE_PIXELS = 256 * 256
"""Up to this size, iterations cost little compared with the rest of the call."""
_SMALL_IMAGE_ITERATIONS = 4
"""Pixel iterations on a small image. More gain no accuracy."""

_MIN_HISTOGRAM_SIZE = 16
"""OpenCV pads its histograms to a multiple of this many bins, so fewer save nothing."""
_PALETTE_SIZE = 24
"""Colours in the palette. It is more accurate than the smallest size, at twice the memory."""
_MIN_COUNT_FOR_SMALL_PALETTE = 1000
"""From this many superpixels, the larger palette gains no accuracy."""
_BYTES_PER_PIXEL = 16
"""The memory of an OpenCV object apart from its histograms: each pixel's bin, label and parent."""


def first_unsupported_option(options: Options, starts_from_labels: bool) -> str | None:
    """Name the first option that OpenCV's SEEDS cannot honour, or return None if there is none."""
    if options.prior not in _OPENCV_PRIORS:
        return f"prior={options.prior!r}"
    # `score` is the neural network that decides which regions merge.
    if options.score is not None and options.score.boundary_weights is not None:
        return "a score that was fitted with preset='learned'"
    if options.preset != "default":
        return f"preset={options.preset!r}"
    is_requested = {
        "compactness": bool(options.compactness),
        "means_iterations": bool(options.means_iterations),
        "time_budget": options.time_budget is not None,
        "a start from given labels (init, or video)": starts_from_labels,
        "levels=1": options.levels == 1,
    }
    return next(filter(is_requested.get, is_requested), None)


def oversegment(job: Job) -> tuple[Labels, int] | None:
    """Return OpenCV's label map, and about how many of its labels lie inside the mask.

    The labels need not be connected. Return None if no call of OpenCV is both safe and useful.
    """
    # Denoising may have set a compactness since the backend was chosen.
    if job.area < job.count * _MIN_MEAN_SIZE or job.options.compactness:
        return None
    height, width = job.image.shape
    histogram_size = _histogram_size(job)
    # OpenCV knows no masks, so it must cover the whole rectangle at the same density.
    count_in_rectangle = job.count * height * width // job.area
    arguments = choose_seeds_arguments(
        width, height, count_in_rectangle, job.options.levels, histogram_size
    )
    if arguments is None:
        return None
    labels = _run_seeds(job, arguments, histogram_size)
    if job.mask is not None:
        labels[~job.mask] = OUTSIDE
    return labels, max(arguments.grid.count * job.area // labels.size, 1)


def _run_seeds(job: Job, arguments: SeedsArguments, histogram_size: int) -> Labels:
    """Run OpenCV's SEEDS, on an idle object from an earlier call if there is one."""
    height, width = job.image.shape
    channels = 1
    prior = _OPENCV_PRIORS[job.options.prior]
    double_step = not _uses_palette(job)  # With a palette, a second block step gains too little.
    key = width, height, channels, arguments.count, arguments.levels, prior, histogram_size
    memory = arguments.grid.histogram_bytes(histogram_size) + _BYTES_PER_PIXEL * width * height
    iterations = job.options.iterations
    if iterations is None:
        iterations = _default_iterations(width * height, arguments.grid)
    with IDLE_SEEDS.borrow(
        (key, double_step), lambda: create_seeds(*key, double_step), lambda _: memory
    ) as seeds:
        seeds.iterate(_image_of_bins(job, histogram_size), iterations)
        return np.asarray(seeds.getLabels())


def _default_iterations(pixels: int, grid: OpenCVGrid) -> int:
    if pixels <= _MAX_SMALL_IMAGE_PIXELS:
        return _SMALL_IMAGE_ITERATIONS
    block_side = math.sqrt(pixels / (grid.block_rows * grid.block_columns))
    return 2 if block_side > _MAX_FINE_BLOCK_SIDE or grid.levels == 2 else 1


def _uses_palette(job: Job) -> bool:
    weights = job.image.weights
    return job.options.bins is None and len(weights) > 1 and not is_multiband(weights)


def _histogram_size(job: Job) -> int:
    """Choose among a few sizes, so that images of one shape can reuse one OpenCV object.

    The size leaves the last bin free for the pixels outside a mask.
    """
    if _uses_palette(job):
        return _PALETTE_SIZE if job.count < _MIN_COUNT_FOR_SMALL_PALETTE else _MIN_HISTOGRAM_SIZE
    # This is the lowest power of two above the number of bins.
    return max(1 << job.scene.bin_count.bit_length(), _MIN_HISTOGRAM_SIZE)


def _image_of_bins(job: Job, histogram_size: int) -> NDArray[Any]:
    """Encode each pixel's bin as a grey value that OpenCV's uniform binning maps back to it."""
    image = job.image
    dtype, value_count = (np.uint8, 2**8) if histogram_size <= 2**8 else (np.uint16, 2**16)
    # The lowest value of each of OpenCV's bins, by division that rounds up.
    value_of_bin = (-(np.arange(histogram_size) * -value_count // histogram_size)).astype(dtype)
    if _uses_palette(job):
        palette_size = histogram_size if image.mask is None else histogram_size - 1
        # Each pixel falls in a cell of a fine grid in colour space, and each cell has one bin.
        cells, bin_of_cell = fit_palette(image, palette_size)
        # OpenCV's lookup table needs 256 entries. Those past the last cell are never read.
        values = load_cv2().LUT(cells, np.resize(value_of_bin[bin_of_cell], 256))
    elif job.options.bins is None and is_multiband(image.weights):
        # The bins are evenly spaced, so the value of bin k is k times that of bin 1.
        values = cluster_bands(image, job.scene.bin_tables) * value_of_bin[1]
    else:  # The histogram's size is a power of two, so the values add up as the bins do.
        values = apply_bin_tables(image, value_of_bin[job.scene.bin_tables])
    if image.mask is not None:
        values[~image.mask] = value_of_bin[-1]
    return np.asarray(values)
