"""A start that is not the paper's: blocks grouped by likeness, instead of by the grid.

A climb only shifts boundaries, so each superpixel stays about where the grid put it. Grouping by
likeness first spends fewer of them on plain ground, and more where there is detail.
"""

import numpy as np

from ..arrays import Ints
from ..hierarchy import Lattice, Partition
from ..moves import MEAN_STEPS

ROUND_SHARE = 3
"""A round merges away one in so many groups: speed against strictly cheapest first."""
EVENNESS, NEARNESS = 5, 5
"""The colour distance for a mean superpixel's size, and for its side between centres: both are
squared, and trade ASA for shape."""
UNLIKE = 2000
"""The ceiling of a colour distance. Without it, the blocks across a strong edge form a sliver."""
OVERGROWN = 3
"""A merge to more than this many mean sizes comes last, whatever its colours."""
CENTRE_STEPS = 4
RANKS = 256


def _ranks(sums: Ints, weights: tuple[int, ...], one: Ints, other: Ints, usual: int) -> Ints:
    """The cost of merging each pair of groups, so coarse that a counting sort can order it.

    `usual` is the number of blocks in a mean superpixel.
    """
    blocks, pixels = sums[:, 0], sums[:, 3, None]
    centres, means = (
        sums[:, 1:3] * CENTRE_STEPS // blocks[:, None],
        sums[:, 4:] * MEAN_STEPS // pixels,
    )
    joint, apart = blocks[one] + blocks[other], ((centres[one] - centres[other]) ** 2).sum(axis=1)
    distance = (abs(means[one] - means[other]) * weights).sum(axis=1)
    shape = (EVENNESS * joint**2 + NEARNESS * usual * apart) * (1 / usual**2)
    costs = np.minimum(blocks[one], blocks[other]) * (
        UNLIKE * distance / (UNLIKE + distance) + shape
    )
    return np.where(joint > OVERGROWN * usual, RANKS - 1, np.sqrt(costs).clip(0, RANKS - 2)).astype(
        int
    )


def regrouped(blocks: Lattice, values: Ints, weights: tuple[int, ...], count: int) -> Partition:
    """`count` connected groups of blocks, in reading order, from the (H, W, C) values of pixels."""
    pixels, number = Lattice.of_pixels(blocks.height, blocks.width), blocks.numbers()
    sizes = np.outer(np.diff(blocks.edges(0)), np.diff(blocks.edges(1)))
    own = np.dstack(
        [np.ones_like(sizes), *np.indices(sizes.shape), sizes, blocks.join(pixels, values)]
    )
    sums, left = own.reshape(blocks.cells, -1), blocks.cells
    owner: Ints = number.ravel()
    # Each block with the one to its right, and then with the one below.
    beside = np.full((*number.shape, 2), -1)
    beside[:, :-1, 0], beside[:-1, :, 1] = number[:, 1:], number[1:]
    first, second = np.flatnonzero(beside >= 0) // 2, beside[beside >= 0]
    while left > count:
        apart = owner[first] != owner[second]
        one, other = owner[first[apart]], owner[second[apart]]
        order = np.argsort(_ranks(sums, weights, one, other, blocks.cells // count), kind="stable")
        goal, merged = max(left - -(-left // ROUND_SHARE), count), set[int]()
        joins = np.arange(blocks.cells)
        for pair in zip(one[order].tolist(), other[order].tolist(), strict=True):
            if merged.isdisjoint(pair):
                merged.update(pair)
                joins[max(pair)] = min(pair)
                sums[min(pair)] += sums[max(pair)]
                if (left := left - 1) == goal:
                    break
        owner = joins[owner]
    labels = np.unique(owner, return_inverse=True)[1]
    return Partition(blocks, labels.reshape(number.shape).astype(np.int32))
