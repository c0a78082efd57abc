"""A label map grouped by region, for sums whose cost hardly depends on the number of labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_integer
from seedscv._core.components import Runs, find_runs
from seedscv._core.label_checks import as_labels

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
_LARGEST_LABEL = int(np.iinfo(np.int64).max)


@dataclass(frozen=True)
class Regions:
    """Runs, and the region that each is part of.

    Regions are numbered from 0 in the order of their labels. The outside of the mask is one more,
    numbered `count`, so that it is dropped from the results and not from every pixel array.
    """

    shape: tuple[int, ...]
    runs: Runs
    of_run: Ints
    labels: Ints

    @property
    def count(self) -> int:
        """How many regions there are."""
        return self.labels.size

    def total(self, of_runs: Ints) -> Ints:
        """The sum over each region of a value that each run has."""
        totals = np.zeros(self.count + 1, np.int64)
        np.add.at(totals, self.of_run, of_runs)
        return totals[:-1]

    def extreme(self, choose: np.ufunc, of_runs: Ints) -> Ints:
        """The ``np.minimum`` or ``np.maximum`` over each region of a value that each run has."""
        opposite = of_runs.max() if choose is np.minimum else of_runs.min()
        extremes = np.full(self.count + 1, opposite)
        choose.at(extremes, self.of_run, of_runs)
        return extremes[:-1]

    @cached_property
    def areas(self) -> Ints:
        """The pixels in each region."""
        return self.total(self.runs.lengths.astype(np.int64, copy=False))

    def count_without(self, left_out: Bools | None) -> Ints:
        """The pixels in each region, less these."""
        if left_out is None:
            return self.areas.copy()
        of_runs = np.add.reduceat(left_out.ravel(), self.runs.starts, dtype=np.int64)
        return self.areas - self.total(of_runs)

    def in_order(self) -> Ints:
        """The runs, by region and then in reading order."""
        if self.count < 2**16:  # numpy sorts such short keys by counting
            return np.argsort(self.of_run.astype(np.uint16), kind="stable")
        # With the run's own number in the key, the fast unstable sort keeps reading order.
        return np.sort(self.of_run << 32 | np.arange(self.of_run.size)) & 0xFFFFFFFF


def spread(starts: NDArray[Any], lengths: NDArray[Any]) -> Ints:
    """So many consecutive numbers from each start, joined."""
    numbers = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    numbers += np.arange(numbers.size)
    return numbers


def as_start_label(start_label: int) -> int:
    """`start_label` as a Python integer, which compares correctly with every integer type."""
    return as_integer(start_label, "start_label", -_LARGEST_LABEL)


def find_regions(labels: ArrayLike, start_label: int) -> Regions:
    """Check a label map or volume and group it. Labels below `start_label` are outside."""
    start_label = as_start_label(start_label)
    labels = as_labels(labels)
    runs = find_runs(labels)
    in_use, of_run = number_labels(runs.labels)
    outside = int(np.count_nonzero(in_use < start_label))
    if outside:
        of_run -= outside
        of_run[of_run < 0] = in_use.size - outside
    return Regions(labels.shape, runs, of_run, in_use[outside:])


def number_labels(labels: NDArray[Any]) -> tuple[Ints, Ints]:
    """``np.unique(labels, return_inverse=True)``, without the sort where the labels are dense."""
    lowest, highest = int(labels.min()), int(labels.max())
    if highest > _LARGEST_LABEL:
        raise ValueError(f"labels must fit in int64, got {highest}; renumber them with np.unique")
    values = labels.astype(np.int64)
    if highest - lowest > 4 * values.size:
        in_use, numbers = np.unique(values, return_inverse=True)
        return in_use, numbers.reshape(labels.shape)
    values -= lowest
    used = np.zeros(highest - lowest + 1, bool)
    used[values] = True
    return np.flatnonzero(used) + lowest, values if used.all() else (np.cumsum(used) - 1)[values]
