"""A graph of regions, in any number of dimensions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints

_SPARSEST_TABLE, _LARGE_TABLE = 24, 2**20
"""Regions in reading order touch only near numbers, so a table of their pairs is often small.
A large one would leave the cache, and be most of a call's memory."""


@dataclass(frozen=True)
class RegionGraph:
    """Regions and the borders between them, with sums that add up when regions merge.

    The sums are whole numbers held as float64, so the order of adding does not matter.

    Attributes
    ----------
    regions : (columns, count) ndarray
        The size of each region, then anything else that is summed over it.
    first, second : (pairs,) ndarray of int
        The regions that touch: each pair once, with ``first < second``, in ascending order.
    borders : (columns, pairs) ndarray
        The length of each pair's border, then anything else that is summed along it.
    """

    regions: Floats
    first: Ints
    second: Ints
    borders: Floats

    @classmethod
    def of(
        cls, regions: Floats, one: Ints, other: Ints, borders: Iterable[NDArray[Any]]
    ) -> "RegionGraph":
        """The graph of some stretches of border, in any order, less those within a region."""
        first, second, pair_of = pairs_of(one, other)
        return cls(regions, first, second, sums_by(pair_of, borders, first.size + 1)[:, 1:])

    @property
    def count(self) -> int:
        """The number of regions."""
        return int(self.regions.shape[1])

    @property
    def sizes(self) -> Floats:
        """The size of each region."""
        return np.asarray(self.regions[0])

    def both_ways(self) -> tuple[Ints, Ints]:
        """Every pair twice: all as they are, and then all turned round."""
        return np.append(self.first, self.second), np.append(self.second, self.first)

    def count_specks(self, group: Ints, size: float) -> int:
        """How many of the groups are under this size and touch another."""
        one, other = group.take(self.first), group.take(self.second)
        is_speck, apart = np.bincount(group, self.sizes) < size, one != other
        touches = np.zeros_like(is_speck)
        touches[one[apart]] = touches[other[apart]] = True
        return int(np.count_nonzero(is_speck & touches))

    def within(self, zone: Ints) -> "RegionGraph":
        """The graph without the borders between regions of different zones."""
        kept = zone[self.first] == zone[self.second]
        return RegionGraph(self.regions, self.first[kept], self.second[kept], self.borders[:, kept])

    def grouped(self, group: Ints, count: int) -> "RegionGraph":
        """The graph in which the regions of each of `count` groups are one."""
        regions = sums_by(group, self.regions, count)
        return RegionGraph.of(
            regions, group.take(self.first), group.take(self.second), self.borders
        )


def pairs_of(one: Ints, other: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs, in order, and each stretch's: counted from 1, with 0 for no pair."""
    first, gap = np.minimum(one, other), abs(one - other)
    span = np.int64(gap.max(initial=0) + 1)
    keys = np.zeros(one.size + 1, np.int64)  # the last makes sure that there is a 0
    np.multiply(first * span + gap, gap > 0, out=keys[:-1])
    pairs, pair_of = _distinct(keys)
    first, gap = np.divmod(pairs[1:], span)
    return first, first + gap, pair_of[:-1]


def sums_by(group: Ints, columns: Iterable[NDArray[Any]], count: int) -> Floats:
    """Each column's total in each of `count` groups, (columns, count)."""
    return np.array([np.bincount(group, column, count) for column in columns], float)


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """``np.unique(keys, return_inverse=True)``, several times faster by a table or a plain sort."""
    shift, largest = keys.size.bit_length(), int(keys.max(initial=0))
    if largest <= max(min(_SPARSEST_TABLE * keys.size, _LARGE_TABLE), keys.size):
        is_used, number = np.zeros(largest + 1, bool), np.empty(largest + 1, np.intp)
        is_used[keys] = True
        distinct = np.flatnonzero(is_used)
        number[distinct] = np.arange(distinct.size)
        return distinct, number.take(keys)
    if largest.bit_length() + shift > 63:
        return np.unique(keys, return_inverse=True)
    packed = np.sort(keys << shift | np.arange(keys.size))
    ordered = packed >> shift
    is_new = np.empty(keys.size, bool)
    is_new[0] = False
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    inverse = np.empty(keys.size, np.intp)
    inverse[packed & (1 << shift) - 1] = is_new.cumsum()
    is_new[0] = True
    return ordered.compress(is_new), inverse
