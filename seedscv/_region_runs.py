"""A label map grouped by region, for sums whose cost hardly depends on the number of labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._checks import as_integer
from seedscv._labelled import as_label_map
from seedscv_reference.pieces import Runs, find_runs

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
_LARGEST_LABEL = int(np.iinfo(np.int64).max)


@dataclass(frozen=True)
class Regions:
    """Runs, and the region that each is part of.

    Regions are numbered from 0 in the order of their labels. The outside of the mask is one more,
    numbered `count`, so that it is dropped from the results and not from every pixel array.
    """

    runs: Runs
    of_run: Ints
    labels: Ints
    areas: Ints

    @property
    def count(self) -> int:
        """How many regions there are."""
        return self.labels.size

    def total(self, of_runs: NDArray[Any]) -> Floats:
        """The sum over each region of a value that each run has."""
        return np.asarray(np.bincount(self.of_run, of_runs)[: self.count], np.float64)

    def least(self, of_runs: Ints) -> Ints:
        """The minimum over each region of a value that each run has."""
        least = np.full(self.count + 1, of_runs.max())
        np.minimum.at(least, self.of_run, of_runs)
        return least[:-1]

    def mean(self, of_pixels: Floats) -> Floats:
        """The mean over each region of a flat image."""
        with np.errstate(invalid="ignore", over="ignore"):  # The outside may hold anything.
            return self.total(np.add.reduceat(of_pixels, self.runs.starts)) / self.areas

    def spread(self, of_regions: NDArray[Any]) -> NDArray[Any]:
        """The flat image in which each region, and last the outside, has its value."""
        return np.repeat(of_regions.take(self.of_run, axis=0), self.runs.lengths, axis=0)


def find_regions(labels: ArrayLike, start_label: int) -> Regions:
    """Check a label map and group it. Labels below `start_label` are outside."""
    runs = find_runs(as_label_map(labels))
    if int(runs.labels.max()) > _LARGEST_LABEL:
        raise ValueError(
            f"labels must fit in int64, got {runs.labels.max()}; renumber them with np.unique"
        )
    values = runs.labels.astype(np.int64)
    inside = np.flatnonzero(values >= as_integer(start_label, "start_label", -_LARGEST_LABEL))
    in_use, numbers = _number(values[inside])
    of_run = np.full(values.size, in_use.size)
    of_run[inside] = numbers
    areas = np.bincount(of_run, runs.lengths)[: in_use.size].astype(np.int64)
    return Regions(runs, of_run, in_use, areas)


def _number(values: Ints) -> tuple[Ints, Ints]:
    """``np.unique(values, return_inverse=True)``, without the sort where the values are dense."""
    if values.size == 0 or int(values.max()) - int(values.min()) > 4 * values.size:
        return np.unique(values, return_inverse=True)
    lowest = values.min()
    offsets = values - lowest
    used = np.bincount(offsets) > 0
    return np.flatnonzero(used) + lowest, (np.cumsum(used) - 1)[offsets]
