"""Colour quantisation for OpenCV's SEEDS, which is faster the fewer bins its histograms have.

A regular grid in colour space wastes most of its bins on colours that the image lacks. So the image
is reduced to a small palette, and each palette colour (an *entry*) becomes one histogram bin.

- `fit_palette` is for colour images. It divides colour space into a fine grid of boxes, called
  *cells*, and clusters the occupied cells by greedy k-medoids. The grid comes from histogram
  equalisation of each channel. In that histogram, a value's *mass* is its pixel count raised to a
  power below 1, so that rare colours get bins too.
- `cluster_bands` is for multiband images. It runs k-means on a sample of the pixels.

Colours and centres are small whole numbers, so all products are exact in float32, and the result
does not depend on the BLAS library.
"""

import math

import numpy as np

from seedscv._core.arrays import Bytes, Floats, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._engines.histogram_bins import (
    BYTE_VALUES,
    MAX_BINS_PER_CHANNEL,
    MIN_VALUE_MASS,
    apply_bin_tables,
    design_colour_grid,
)
from seedscv._prepare.sampling import sample_pixels
from seedscv._prepare.scanning import slabs
from seedscv_reference.colours import bin_tables

_MAX_GRID_CELLS = 191
"""The limit on the cells of the fine grid, which are the product of the channels' bins. More give a
better palette, at a cost that grows as their square. It need not be a round number, but it must not
exceed 256, because each pixel's cell is stored in one byte."""
_CELL_WEIGHT_EXPONENT = 0.75
"""A cell's weight is its number of pixels to this power. Lower values favour rare colours."""
_TOTAL_CELL_WEIGHT = 2**13
"""The weights are scaled to about this sum, which keeps the weighted distances exact in float32."""
_K_MEANS_ITERATIONS = 6
"""Iterations of Lloyd's algorithm. More fit the sample better, and take longer."""


def fit_palette(image: PreparedImage, max_colours: int) -> tuple[Bytes, Ints]:
    """Return each pixel's cell in a fine colour grid, (H, W), and each cell's palette entry."""
    # Each channel is divided into bins of equal mass. A pixel's cell is the sum, over its channels,
    # of ``tables[channel, value]``.
    masses, bins_per_channel = design_colour_grid(image, MAX_BINS_PER_CHANNEL, _MAX_GRID_CELLS)
    tables = bin_tables(masses, bins_per_channel)
    cell_count = math.prod(bins_per_channel)
    cells = apply_bin_tables(image, tables.astype(np.uint8))
    if cell_count <= max_colours:
        return cells, np.arange(cell_count)

    inside = None if image.mask is None else image.mask.view(np.uint8)
    cell_sizes = load_cv2().calcHist([cells], [0], inside, [cell_count], [0, cell_count]).ravel()
    used_cells = np.flatnonzero(cell_sizes)
    # A cell's colour is, in each channel, the mean value of its bin, weighted by mass.
    centres = []
    for channel, bin_count in enumerate(bins_per_channel):
        # A cell's number has a digit for each channel, and `stride` is this digit's place value.
        stride = math.prod(bins_per_channel[:channel])
        bin_of_value = tables[channel] // stride
        value_sums = np.bincount(bin_of_value, masses[channel] * BYTE_VALUES, bin_count)
        bin_masses = np.bincount(bin_of_value, masses[channel], bin_count)
        bin_means = value_sums / np.maximum(bin_masses, MIN_VALUE_MASS)
        centres.append(bin_means.take(used_cells // stride % bin_count))

    weights = cell_sizes[used_cells] ** _CELL_WEIGHT_EXPONENT
    entry_of_cell = np.zeros(cell_count, np.intp)
    entry_of_cell[used_cells] = _greedy_k_medoids(
        np.rint(centres).astype(np.float32), weights, max_colours
    )
    return cells, entry_of_cell


def _greedy_k_medoids(points: Floats, weights: Floats, count: int) -> Ints:
    """Choose `count` medoids among (C, N) points, and return the nearest medoid of each point.

    Each step adds the point that most lowers the weighted sum of distances to the nearest medoid.
    This is the BUILD phase of Kaufman and Rousseeuw's PAM.
    """
    weights = np.ceil(weights * np.float32(_TOTAL_CELL_WEIGHT / weights.sum()))
    squared_norms = np.square(points).sum(axis=0)
    # All Euclidean distances come from one matrix product: |a - b|² = |a|² + |b|² - 2 a·b.
    distances = np.rint(np.sqrt(squared_norms[:, None] + squared_norms - points.T @ (2 * points)))
    # Row i holds each point's distance to its nearest medoid, if point i were added next.
    distances_if_added = distances.copy()
    medoids = []
    for _ in range(count):
        medoid = (distances_if_added @ weights).argmin()
        medoids.append(medoid)
        np.minimum(distances_if_added, distances[medoid], out=distances_if_added)
    return np.asarray(distances[medoids].argmin(axis=0))


def cluster_bands(image: PreparedImage, initial_tables: Ints) -> Ints:
    """Return each pixel's k-means cluster, (H, W), by Lloyd's algorithm.

    A pixel's initial cluster is the sum, over its channels, of ``initial_tables[channel, value]``.
    A grid of a few dozen bins would have to ignore most of the channels, but k-means uses them all.
    """
    sample = sample_pixels(image.colours, image.mask)
    clusters = sum(table[sample[:, channel]] for channel, table in enumerate(initial_tables))
    points = sample.astype(np.float32)
    for _ in range(_K_MEANS_ITERATIONS):
        sizes = np.bincount(clusters)
        sums = np.array([np.bincount(clusters, channel) for channel in points.T])
        centres = np.rint(sums[:, sizes > 0] / sizes[sizes > 0]).astype(np.float32)
        clusters = _nearest_centres(points, centres)

    cluster_map = np.empty(image.shape, np.uint8)
    for rows in slabs(image.colours):
        cluster_map[rows] = _nearest_centres(image.colours[rows].astype(np.float32), centres)
    return cluster_map


def _nearest_centres(points: Floats, centres: Floats) -> Ints:
    """For (..., C) points, return the index of the nearest of the (C, K) centres."""
    # |p - c|² = |p|² + |c|² - 2 p·c. The term |p|² is the same for all centres, and is left out.
    return np.asarray((np.square(centres).sum(axis=0) - points @ (2 * centres)).argmin(axis=-1))
