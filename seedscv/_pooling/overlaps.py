"""The sparse matrix for pooling a low-resolution feature map over superpixels.

``matrix @ features`` upsamples the feature map and sums it over each superpixel, in one step. The
matrix has a row for each superpixel, and a column for each cell, or element, of the feature map.

It is built from the run-length encoded label map. Each run is cut wherever it enters another cell,
and the interpolation weights of each part are summed in closed form.

Cells and pixels are aligned by their outer edges, and values are held constant beyond the outer
cells' centres. That is the convention of ``cv2.resize``, and of PyTorch's ``interpolate`` with
``align_corners=False``.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._regions.runs import Float64s, Int64s, RegionRuns, concatenate_ranges


class Overlaps(NamedTuple):
    """A sparse (regions, cells) matrix, in compressed sparse row form. No row is empty.

    Attributes
    ----------
    row_starts : (regions,) ndarray of int64
        The index of each region's first entry. Its entries end where the next region's begin.
    cells : (entries,) ndarray of int64
        The flat index of each entry's cell in the feature map.
    weights : (entries,) ndarray of float64
        How many of the region's pixels the cell stands for. A row sums to the region's area.
    """

    row_starts: Int64s
    cells: Int64s
    weights: Float64s

    def row_lengths(self) -> Int64s:
        """Return the number of entries of each region."""
        return np.diff(self.row_starts, append=self.cells.size)

    def row_of_entry(self) -> Int64s:
        """Return the region that each entry belongs to."""
        return np.repeat(np.arange(self.row_starts.size), self.row_lengths())

    def row_sums(self) -> Float64s:
        """Return the sum of each region's weights, which is its area."""
        return np.add.reduceat(self.weights, self.row_starts)


class _AxisSampling(NamedTuple):
    """For each pixel along one axis, the cell that it reads and the weight of the next cell."""

    cell: Int64s
    next_weight: Float64s


def find_overlaps(regions: RegionRuns, grid_shape: tuple[int, ...], linear: bool) -> Overlaps:
    """Build the pooling matrix for linear upsampling, or else for nearest-neighbour upsampling."""
    if grid_shape == regions.shape:
        return _pixels_as_cells(regions)
    samplings = [
        _sample_axis(pixels, cells, linear)
        for pixels, cells in zip(regions.shape, grid_shape, strict=True)
    ]
    region, coordinates, lengths = _cut_runs_at_cells(regions, samplings[-1].cell)

    # Each part of a run lies in one row of pixels, so its interpolation weights in y and z are
    # constant. Its weights in x are averaged with a cumulative sum.
    next_weights = [
        sampling.next_weight[coordinate]
        for sampling, coordinate in zip(samplings[:-1], coordinates, strict=False)
    ]
    cumulative = np.append(0, samplings[-1].next_weight.cumsum())
    totals = cumulative[coordinates[-1] + lengths] - cumulative[coordinates[-1]]
    next_weights.append(totals / lengths)
    top_left_cells = [
        sampling.cell[coordinate]
        for sampling, coordinate in zip(samplings, coordinates, strict=True)
    ]

    # Group the parts by their superpixel and their top-left cell, packed into one integer key. Then
    # add each group's weights to the four surrounding cells, or to eight in a volume.
    cell_count = int(np.prod(grid_shape))
    part_keys = region * cell_count + np.ravel_multi_index(top_left_cells, grid_shape)
    top_left_keys, key_of_part = np.unique(part_keys, return_inverse=True)
    keys, weights = [], []
    for offsets in product((0, 1) if linear else (0,), repeat=len(grid_shape)):
        part_weights = lengths.astype(float)
        for offset, next_weight in zip(offsets, next_weights, strict=True):
            part_weights *= next_weight if offset else 1 - next_weight
        sums = np.bincount(key_of_part, part_weights)
        is_used = sums > 0  # A cell without weight must not be read, as it may hold NaN.
        keys.append(top_left_keys[is_used] + np.ravel_multi_index(offsets, grid_shape, mode="clip"))
        weights.append(sums[is_used])

    distinct_keys, entry_of_key = np.unique(np.concatenate(keys), return_inverse=True)
    row_starts = distinct_keys.searchsorted(np.arange(regions.count) * cell_count)
    entry_weights = np.asarray(np.bincount(entry_of_key, np.concatenate(weights)), float)
    return Overlaps(row_starts, distinct_keys % cell_count, entry_weights)


def _pixels_as_cells(regions: RegionRuns) -> Overlaps:
    """List each region's own pixels, for a feature map at the resolution of the labels."""
    runs_inside = np.count_nonzero(regions.region_of_run < regions.count)
    order = regions.runs_by_region()[:runs_inside]  # The runs outside the mask are sorted last.
    pixels = concatenate_ranges(regions.runs.starts[order], regions.runs.lengths[order])
    row_starts = regions.areas.cumsum() - regions.areas
    return Overlaps(row_starts, pixels, np.broadcast_to(1.0, pixels.shape))


def _sample_axis(pixels: int, cells: int, linear: bool) -> _AxisSampling:
    """Locate each pixel's centre among the cells. Integer arithmetic keeps zero weights exact."""
    denominator = 2 * pixels
    centres = (2 * np.arange(pixels) + 1) * cells
    if not linear:
        return _AxisSampling(centres // denominator, np.zeros(pixels))
    from_first_cell_centre = np.clip(centres - pixels, 0, (cells - 1) * denominator)
    cell, remainder = np.divmod(from_first_cell_centre, denominator)
    return _AxisSampling(cell, remainder / denominator)


def _cut_runs_at_cells(
    regions: RegionRuns, cell_of_column: Int64s
) -> tuple[Int64s, tuple[NDArray[Any], ...], Int64s]:
    """Cut the runs inside the mask wherever the cell changes along the last axis.

    Return each part's region, the coordinates of its first pixel, and its length.
    """
    is_start = regions.runs.is_start.reshape(regions.shape)
    starts = np.flatnonzero(is_start | (np.diff(cell_of_column, prepend=-1) != 0))
    lengths = np.diff(starts, append=is_start.size)
    region = regions.region_of_run[regions.runs.is_start[starts].cumsum() - 1]
    is_inside = region < regions.count
    return region[is_inside], np.unravel_index(starts[is_inside], regions.shape), lengths[is_inside]
