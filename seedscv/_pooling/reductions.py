"""Pool a feature map over superpixels in numpy, by the mean, the maximum or a majority vote.

A cell is one position of the flattened feature map. `Overlaps` is a sparse (regions, cells) matrix
of the area that each superpixel shares with each cell, and an entry is one of its nonzero elements.
Each function takes the feature map as (cells, channels), and returns (regions, channels).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._pooling.overlaps import Overlaps
from seedscv._regions.runs import Int64s

_VALUES_PER_BLOCK = 2**17
"""The number of values gathered at a time. More need fewer calls, but do not fit the cache."""
_MAX_FLOAT32_TERMS = 64
"""The longest sum that is taken in float32. That is faster, but longer sums lose precision."""


def _gather_blocks(
    features: NDArray[Any], overlaps: Overlaps
) -> Iterator[tuple[Int64s, Int64s, NDArray[Any]]]:
    """Gather the features of regions that overlap the same number of cells, as dense blocks.

    Yield the regions (n,), their entries (n, k) and the values of those (n, k, channels). A region
    with very many entries is spread over several blocks.
    """
    if overlaps.cells.size > len(features):  # Cells are read repeatedly, so a copy pays off.
        features = np.ascontiguousarray(features)
    entries_per_block = max(_VALUES_PER_BLOCK // features.shape[1], 1)
    lengths = overlaps.row_lengths()
    by_length = np.argsort(lengths, kind="stable")
    for group in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        length = lengths[group[0]]
        regions_per_block = max(entries_per_block // length, 1)
        for first_region in range(0, group.size, regions_per_block):
            regions = group[first_region : first_region + regions_per_block]
            for first_entry in range(0, length, entries_per_block):
                offsets = np.arange(first_entry, min(first_entry + entries_per_block, length))
                entries = overlaps.row_starts[regions, None] + offsets
                yield regions, entries, features[overlaps.cells[entries]]


def weighted_means(features: NDArray[Any], overlaps: Overlaps) -> NDArray[np.float64]:
    """Return each region's mean, by a batched product of its weights and its cells' features."""
    areas = overlaps.row_sums()
    means = np.zeros((areas.size, features.shape[1]))
    for regions, entries, values in _gather_blocks(features, overlaps):
        shares = overlaps.weights[entries] / areas[regions, None]
        if values.dtype == np.float32 and entries.shape[1] <= _MAX_FLOAT32_TERMS:
            shares = shares.astype(np.float32)
        means[regions] += np.matmul(shares[:, None], values)[:, 0]
    return means


def maxima(features: NDArray[Any], overlaps: Overlaps) -> NDArray[Any]:
    """Return the highest value among each region's cells."""
    result: NDArray[Any] = features[overlaps.cells[overlaps.row_starts]]
    for regions, _, values in _gather_blocks(features, overlaps):
        result[regions] = np.maximum(result[regions], values.max(axis=1))
    return result


def majority_votes(features: NDArray[Any], overlaps: Overlaps) -> NDArray[Any]:
    """Return the class that covers the most pixels of each region. A tie goes to the lowest."""
    region_count = overlaps.row_starts.size
    region_of_entry = overlaps.row_of_entry()
    result = np.empty((region_count, features.shape[1]), features.dtype)
    for channel, class_map in enumerate(features.T):
        classes, class_of_entry = np.unique(class_map[overlaps.cells], return_inverse=True)
        # Sum the area of each pair of a region and a class. Then sort the pairs by region and by
        # falling area, and take each region's first.
        keys = region_of_entry * classes.size + class_of_entry
        pairs, pair_of_entry = np.unique(keys, return_inverse=True)
        region, candidate = np.divmod(pairs, classes.size)
        votes = np.bincount(pair_of_entry, overlaps.weights)
        by_region_then_votes = np.lexsort((-votes, region))
        winners = by_region_then_votes[region.searchsorted(np.arange(region_count))]
        result[:, channel] = classes[candidate[winners]]
    return result
