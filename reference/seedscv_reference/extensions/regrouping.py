"""Initial superpixels for SEEDS, made by greedy agglomerative clustering of small blocks of pixels.

SEEDS only shifts boundaries, so each superpixel stays near where it started. Compared with a grid,
merging similar blocks puts fewer superpixels in uniform areas, and more where there is detail.

A *group* is a connected set of blocks, and each block starts as its own. Each round sorts the
adjacent pairs of groups by cost, and merges them in that order, with each group taking part at most
once. The cost is the number of blocks in the smaller group, times the sum of three terms: the L1
distance between the mean colours, the squared merged size, and the squared distance between the
centres. The constants below scale these terms. A `Lattice` is the grid of blocks.
"""

from math import ceil

import numpy as np

from seedscv_reference.arrays import Ints
from seedscv_reference.hierarchy import Lattice, Partition
from seedscv_reference.moves import MEAN_STEPS

ROUND_DIVISOR = 3
"""A round removes up to 1 / ROUND_DIVISOR of the groups. A lower divisor is faster, but departs
further from merging the cheapest pair first."""
SIZE_WEIGHT = 5
"""The cost, in units of colour distance, of a merged group of the mean size. It grows with the
square of the size. More gives more even sizes and a lower achievable segmentation accuracy
(ASA)."""
CENTRE_WEIGHT = 5
"""The cost, in units of colour distance, of centres that are 1 / CENTRE_STEPS of a superpixel's
side apart. It grows with the square of the distance. More gives rounder groups and a lower ASA."""
MAX_COLOUR_DISTANCE = 2000
"""Colour distances saturate at this value. Otherwise the blocks on a strong edge form a sliver."""
MAX_GROUP_SIZE = 3
"""A merge to more than this multiple of the mean size comes last, whatever its colours."""
CENTRE_STEPS = 4
"""The centres of groups are kept to 1 / CENTRE_STEPS of a block."""
RANK_COUNT = 256
"""Costs are quantised to this many ranks, so that compiled code can use a counting sort."""


# The columns of the table of sums, which has one row for each group.
_BLOCK_COUNT = 0
_BLOCK_POSITION = slice(1, 3)
_PIXEL_COUNT = 3
_COLOUR = slice(4, None)


def _block_sums(blocks: Lattice, values: Ints) -> Ints:
    """Return the table of sums in which each block is a group of its own."""
    pixel_counts = np.outer(np.diff(blocks.edges(0)), np.diff(blocks.edges(1)))
    rows, columns = np.indices(pixel_counts.shape)
    colour_sums = blocks.pool(Lattice.of_pixels(blocks.height, blocks.width), values)
    table = np.dstack([np.ones_like(pixel_counts), rows, columns, pixel_counts, colour_sums])
    return table.reshape(blocks.cells, -1)


def _adjacent_blocks(blocks: Lattice) -> tuple[Ints, Ints]:
    """Pair each block, in reading order, with the block to its right and then the block below."""
    index = blocks.cell_indices()
    neighbour = np.full((*index.shape, 2), -1)
    neighbour[:, :-1, 0] = index[:, 1:]
    neighbour[:-1, :, 1] = index[1:]
    exists = neighbour >= 0
    # Each block has two entries in `exists`, so half of a flat index is the block.
    return np.flatnonzero(exists) // 2, neighbour[exists]


def _merge_ranks(
    sums: Ints, weights: tuple[int, ...], first: Ints, second: Ints, mean_blocks: int
) -> Ints:
    """Return the quantised cost of merging each group `first[i]` with the group `second[i]`.

    `mean_blocks` is the number of blocks in a superpixel of the mean size.
    """
    block_counts = sums[:, _BLOCK_COUNT]
    # Centres and mean colours are in fixed point, so that compiled code gets the same numbers.
    centres = sums[:, _BLOCK_POSITION] * CENTRE_STEPS // block_counts[:, None]
    means = sums[:, _COLOUR] * MEAN_STEPS // sums[:, _PIXEL_COUNT, None]

    distance = (abs(means[first] - means[second]) * weights).sum(axis=1)
    # This is about the distance while that is small, and saturates at MAX_COLOUR_DISTANCE.
    colour_cost = MAX_COLOUR_DISTANCE * distance / (MAX_COLOUR_DISTANCE + distance)

    merged_blocks = block_counts[first] + block_counts[second]
    separation = ((centres[first] - centres[second]) ** 2).sum(axis=1)
    shape_penalty = SIZE_WEIGHT * merged_blocks**2 + CENTRE_WEIGHT * mean_blocks * separation
    # The division makes the size relative to a mean superpixel, and the distance to its side.
    shape_cost = shape_penalty * (1 / mean_blocks**2)

    costs = np.minimum(block_counts[first], block_counts[second]) * (colour_cost + shape_cost)
    # The square root gives low costs finer ranks. The last rank is kept for oversized groups.
    ranks = np.sqrt(costs).clip(0, RANK_COUNT - 2).astype(int)
    return np.where(merged_blocks > MAX_GROUP_SIZE * mean_blocks, RANK_COUNT - 1, ranks)


def regroup_blocks(
    blocks: Lattice, values: Ints, weights: tuple[int, ...], count: int
) -> Partition:
    """Merge the blocks into `count` connected groups, numbered in reading order.

    `values` holds the (H, W, C) channels of the pixels, and `weights` the weight of each channel.
    """
    sums = _block_sums(blocks, values)
    first_block, second_block = _adjacent_blocks(blocks)
    group: Ints = blocks.cell_indices().ravel()  # a group is named after its first block
    group_count = blocks.cells
    while group_count > count:
        between_groups = group[first_block] != group[second_block]
        first = group[first_block[between_groups]]
        second = group[second_block[between_groups]]
        ranks = _merge_ranks(sums, weights, first, second, blocks.cells // count)
        order = np.argsort(ranks, kind="stable")

        goal = max(group_count - ceil(group_count / ROUND_DIVISOR), count)
        already_merged: set[int] = set()
        parent = np.arange(blocks.cells)
        for pair in zip(first[order].tolist(), second[order].tolist(), strict=True):
            if already_merged.isdisjoint(pair):
                already_merged.update(pair)
                kept, absorbed = sorted(pair)
                parent[absorbed] = kept
                sums[kept] += sums[absorbed]
                group_count -= 1
                if group_count == goal:
                    break
        group = parent[group]
    labels = np.unique(group, return_inverse=True)[1]
    return Partition(blocks, labels.reshape(blocks.rows, blocks.columns).astype(np.int32))
