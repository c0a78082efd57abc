"""Merging a board's supervoxels down to the count."""

import numpy as np
from numpy.typing import NDArray

from seedscv._volume.board import Board
from seedscv._volume.energy import Weights
from seedscv._volume.grid import triple
from seedscv._volume.kernels.cells import PLACE, SIZE, VALUES
from seedscv_reference.arrays import Floats, Ints


def merged_names(
    board: Board, sums: Ints, count: int, weights: Weights, sides: Floats
) -> NDArray[np.int32]:
    """For each label, and for 0, its label from 1 to `count` after the merge."""
    cell = board.level.block * weights.spacing
    first, second, faces = board.borders(triple(np.ceil(64 * cell.min() / cell)))
    totals, names, left = sums.astype(float), np.arange(len(sums)), board.count
    mean_size, area = totals[1:, SIZE].sum() / count, faces.astype(float)
    reach = weights.per_side(sides) * board.level.block
    while left > count:
        apart = first != second
        pairs = (np.minimum(first, second) << 32 | np.maximum(first, second))[apart]
        pairs, places = np.unique(pairs, return_inverse=True)
        first, second = pairs >> 32, pairs & (2**32 - 1)
        area, size = np.bincount(places, area[apart]).astype(float), totals[:, SIZE]
        means = totals / np.maximum(size, 1)[:, None]
        gaps, one, two = means[first] - means[second], size[first], size[second]
        cost = np.sqrt((gaps[:, VALUES:] ** 2).sum(axis=1)) / weights.pull
        cost += 0.5 * ((gaps[:, PLACE:VALUES] * reach) ** 2).sum(axis=1)
        cost += 0.05 * ((one + two) / mean_size) ** 2
        cost *= one * two / (one + two) * np.minimum(one, two) ** (2 / 3) / area
        order = np.argsort(cost, kind="stable")
        used: set[int] = set()
        new, todo = np.arange(len(sums)), min(left - count, max(left // 6, 1))
        for kept, gone in zip(first[order].tolist(), second[order].tolist(), strict=True):
            if kept not in used and gone not in used:
                used |= {kept, gone}
                new[gone], left, todo = kept, left - 1, todo - 1
                totals[kept] += totals[gone]
                if not todo:
                    break
        names, first, second = new[names], new[first], new[second]
    return np.unique(names, return_inverse=True)[1].astype(np.int32)
