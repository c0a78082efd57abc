"""The region adjacency graph, for images and volumes alike.

The graph is a list of pairs in flat arrays. Everything that is known about a region or a border is
stored as a sum, so merging two regions only takes additions.

A *group* is a set of regions that are to become one. An array named `group` holds the number of
each region's group, counted from 0. A *contact* is any one piece of the border between two regions.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats, Ints

_MAX_TABLE_ENTRIES_PER_KEY = 24
"""Keys are deduplicated by a lookup table up to this sparsity. Beyond it, sorting is quicker."""
_MAX_TABLE_ENTRIES = 2**20
"""A sparse table with more entries would not fit the cache, and would dominate the memory used."""


@dataclass(frozen=True)
class RegionGraph:
    """Regions, and the borders between them.

    The sums are whole numbers held as float64, so the order in which they are added is irrelevant.

    Attributes
    ----------
    region_sums : (rows, regions) ndarray
        Row 0 is the size of each region. The other rows are any quantities summed over it.
    first, second : (pairs,) ndarray of int
        The regions that touch. Each pair appears once, with ``first < second``, in ascending order.
    border_sums : (rows, pairs) ndarray
        Row 0 is the length of each pair's border. The other rows are summed along that border.
    """

    region_sums: Floats
    first: Ints
    second: Ints
    border_sums: Floats

    @classmethod
    def from_contacts(
        cls, region_sums: Floats, left: Ints, right: Ints, contact_sums: Iterable[NDArray[Any]]
    ) -> "RegionGraph":
        """Build a graph from a list of contacts between regions, in any order and with repeats.

        Contact i is between the regions ``left[i]`` and ``right[i]``, and each row of
        `contact_sums` has a value for it. Contacts of a region with itself are dropped.
        """
        first, second, pair_of_contact = unique_pairs(left, right)
        # Group 0 collects the contacts of a region with itself, and is dropped.
        border_sums = sum_by_group(pair_of_contact, contact_sums, first.size + 1)
        return cls(region_sums, first, second, border_sums[:, 1:])

    @property
    def count(self) -> int:
        """The number of regions."""
        return int(self.region_sums.shape[1])

    @property
    def sizes(self) -> Floats:
        """The size of each region."""
        return np.asarray(self.region_sums[0])

    @property
    def border_sizes(self) -> Floats:
        """The size of each pair's border: its length in an image, and its area in a volume."""
        return np.asarray(self.border_sums[0])

    def directed_pairs(self) -> tuple[Ints, Ints]:
        """Return sources and targets that list all pairs as they are, and then all reversed."""
        return np.append(self.first, self.second), np.append(self.second, self.first)

    def count_specks(self, group: Ints, min_size: float) -> int:
        """Count the *specks*: groups that are smaller than `min_size` and have a neighbour."""
        first_group, second_group = group.take(self.first), group.take(self.second)
        is_speck = np.bincount(group, self.sizes) < min_size
        is_between_groups = first_group != second_group
        has_neighbour = np.zeros_like(is_speck)
        has_neighbour[first_group[is_between_groups]] = True
        has_neighbour[second_group[is_between_groups]] = True
        return int(np.count_nonzero(is_speck & has_neighbour))

    def within_zones(self, zone: Ints) -> "RegionGraph":
        """Drop the borders between regions of different zones, so that no merge can cross them.

        `zone` holds a number for each region. A *zone* is all the regions with the same number.
        """
        kept = zone[self.first] == zone[self.second]
        return RegionGraph(
            self.region_sums, self.first[kept], self.second[kept], self.border_sums[:, kept]
        )

    def contracted(self, group: Ints, group_count: int) -> "RegionGraph":
        """Return the graph in which each group of regions has become a single region."""
        return RegionGraph.from_contacts(
            sum_by_group(group, self.region_sums, group_count),
            group.take(self.first),
            group.take(self.second),
            self.border_sums,
        )


def unique_pairs(left: Ints, right: Ints) -> tuple[Ints, Ints, Ints]:
    """Find the distinct unordered pairs among ``(left[i], right[i])``.

    Returns the lower members and the higher members of those pairs, in ascending order, and the
    number of the pair that each i belongs to. That number counts from 1. It is 0 where
    ``left[i] == right[i]``, and such pairs are not listed.
    """
    # A pair's key is made from its lower member and the difference. Regions are numbered in raster
    # order, so neighbours differ little, and the keys stay small enough for a lookup table.
    lower = np.minimum(left, right)
    difference = abs(left - right)
    base = np.int64(difference.max(initial=0) + 1)
    keys = np.zeros(left.size + 1, np.int64)  # The extra key makes sure that 0 is among them.
    # Multiplying by the boolean gives the key 0 to every pair of equal members.
    np.multiply(lower * base + difference, difference > 0, out=keys[:-1])
    unique_keys, pair_numbers = _unique_with_inverse(keys)
    lower, difference = np.divmod(unique_keys[1:], base)
    return lower, lower + difference, pair_numbers[:-1]


def sum_by_group(group: Ints, rows: Iterable[NDArray[Any]], group_count: int) -> Floats:
    """Sum the entries of each row by their group. Returns an array of (rows, group_count)."""
    return np.array([np.bincount(group, row, group_count) for row in rows], float)


def _unique_with_inverse(keys: Ints) -> tuple[Ints, Ints]:
    """Compute ``np.unique(keys, return_inverse=True)`` several times faster, for keys from 0."""
    max_key = int(keys.max(initial=0))
    max_sparse_key = min(_MAX_TABLE_ENTRIES_PER_KEY * keys.size, _MAX_TABLE_ENTRIES)
    if max_key <= max(max_sparse_key, keys.size):
        return _unique_by_table(keys, max_key)
    index_bits = keys.size.bit_length()
    # A key and its index must fit together into the 63 value bits of an int64.
    if max_key.bit_length() + index_bits <= 63:
        return _unique_by_sorting(keys, index_bits)
    return np.unique(keys, return_inverse=True)


def _unique_by_table(keys: Ints, max_key: int) -> tuple[Ints, Ints]:
    is_used = np.zeros(max_key + 1, bool)
    is_used[keys] = True
    unique_keys = np.flatnonzero(is_used)
    rank = np.empty(max_key + 1, np.intp)
    rank[unique_keys] = np.arange(unique_keys.size)
    return unique_keys, rank.take(keys)


def _unique_by_sorting(keys: Ints, index_bits: int) -> tuple[Ints, Ints]:
    """Pack each key with its index into one integer, because sort is much quicker than argsort."""
    packed = np.sort(keys << index_bits | np.arange(keys.size))
    sorted_keys = packed >> index_bits
    is_new = np.empty(keys.size, bool)
    is_new[0] = False  # The ranks count from 0.
    np.not_equal(sorted_keys[1:], sorted_keys[:-1], out=is_new[1:])
    inverse = np.empty(keys.size, np.intp)
    original_indices = packed & ((1 << index_bits) - 1)
    inverse[original_indices] = is_new.cumsum()
    is_new[0] = True
    return sorted_keys.compress(is_new), inverse
