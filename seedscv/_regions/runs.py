"""Run-length encodes a label map, and assigns each run to its region.

A run is a sequence of equal labels along the last axis, and a region is all pixels with one label.
There are far fewer runs than pixels, and sums over them need no loop over the labels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_integer
from seedscv._core.components import Runs, find_runs
from seedscv._core.label_checks import as_labels

Int64s = NDArray[np.int64]
Float64s = NDArray[np.float64]

_MAX_LABEL = int(np.iinfo(np.int64).max)
_MAX_TABLE_ENTRIES_PER_VALUE = 4
"""Labels are renumbered with a lookup table if it has at most this many entries for each of them.
A wider range of labels is sorted instead, which is slower but takes less memory."""


@dataclass(frozen=True)
class RegionRuns:
    """The runs of a label map, and the region to which each belongs.

    Regions are numbered from 0 in the order of their labels. The outside of the mask is an extra
    region with the number `count`. It is cheaper to drop it from the results than from the pixels.
    """

    shape: tuple[int, ...]
    runs: Runs
    region_of_run: Int64s
    labels: Int64s
    """The label of each region, in ascending order."""

    @property
    def count(self) -> int:
        """The number of regions, without the outside."""
        return self.labels.size

    def sum_runs(self, run_values: Int64s) -> Int64s:
        """Given a value for each run, return the sum over each region."""
        totals = np.zeros(self.count + 1, np.int64)
        np.add.at(totals, self.region_of_run, run_values)
        return totals[:-1]

    def reduce_runs(self, operation: np.ufunc, run_values: Int64s) -> Int64s:
        """Given a value for each run, return each region's ``np.minimum`` or ``np.maximum``."""
        initial = run_values.max() if operation is np.minimum else run_values.min()
        results = np.full(self.count + 1, initial)
        operation.at(results, self.region_of_run, run_values)
        return results[:-1]

    @cached_property
    def areas(self) -> Int64s:
        """The number of pixels in each region."""
        return self.sum_runs(self.runs.lengths.astype(np.int64, copy=False))

    def areas_excluding(self, excluded: Bools | None) -> Int64s:
        """Return the number of pixels in each region that are not marked in `excluded`."""
        if excluded is None:
            return self.areas.copy()
        excluded_per_run = np.add.reduceat(excluded.ravel(), self.runs.starts, dtype=np.int64)
        return self.areas - self.sum_runs(excluded_per_run)

    def runs_by_region(self) -> Int64s:
        """Return the indices of the runs, sorted by region and then in raster order."""
        if self.count < 2**16:  # numpy uses a fast radix sort for 16-bit keys.
            return np.argsort(self.region_of_run.astype(np.uint16), kind="stable")
        # With the run's index in the low bits of the key, the faster unstable sort is enough.
        keys = self.region_of_run << 32 | np.arange(self.region_of_run.size)
        return np.sort(keys) & 0xFFFFFFFF  # Keep only the low 32 bits, which are the index.


def concatenate_ranges(starts: NDArray[Any], lengths: NDArray[Any]) -> Int64s:
    """Concatenate ``np.arange(start, start + length)`` for each pair, without a loop."""
    offsets = np.cumsum(lengths) - lengths
    numbers = np.repeat(starts - offsets, lengths)
    numbers += np.arange(numbers.size)
    return numbers


def as_start_label(start_label: int) -> int:
    """Check `start_label` and return a Python integer, which compares correctly with any dtype."""
    return as_integer(start_label, "start_label", -_MAX_LABEL)


def find_regions(labels: ArrayLike, start_label: int) -> RegionRuns:
    """Check a 2-D or 3-D label map and encode it. Labels below `start_label` are outside."""
    start_label = as_start_label(start_label)
    labels = as_labels(labels)
    runs = find_runs(labels)
    distinct_labels, region_of_run = unique_labels(runs.labels)
    outside_labels = int(np.count_nonzero(distinct_labels < start_label))
    # The labels below `start_label` sort first. They all become the extra, last region.
    if outside_labels:
        region_of_run -= outside_labels
        region_of_run[region_of_run < 0] = distinct_labels.size - outside_labels
    return RegionRuns(labels.shape, runs, region_of_run, distinct_labels[outside_labels:])


def unique_labels(labels: NDArray[Any]) -> tuple[Int64s, Int64s]:
    """Return ``np.unique(labels, return_inverse=True)``, without sorting if the range is narrow."""
    lowest, highest = int(labels.min()), int(labels.max())
    if highest > _MAX_LABEL:
        raise ValueError(f"labels must fit in int64, got {highest}; renumber them with np.unique")
    values = labels.astype(np.int64)
    if highest - lowest > _MAX_TABLE_ENTRIES_PER_VALUE * values.size:
        distinct, inverse = np.unique(values, return_inverse=True)
        return distinct, inverse.reshape(labels.shape)
    values -= lowest
    is_used = np.zeros(highest - lowest + 1, bool)
    is_used[values] = True
    inverse = values if is_used.all() else (np.cumsum(is_used) - 1)[values]
    return np.flatnonzero(is_used) + lowest, inverse
