"""Enforcing `min_size` across tiles when there is a mask.

The first pass gives each tile a label count from its area alone. Under a mask, two things can go
wrong with that. The count may not fit a narrow shape, and a tile's edge may cut a fragment smaller
than `min_size` off an island, which is a connected component of the mask. So the count is lowered
where it must be, which leaves some label numbers unused. When all tiles have been joined, one task
builds the region adjacency graph of the labels that are still too small, merges each into a
neighbour, and numbers the labels consecutively again.

`min_size` is the fewest pixels that a superpixel may have, and the *count* is the number of
superpixels. A *global* label is unique in the whole image, and a *local* label is an index into one
tile's array of global labels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._core.borders import neighbours_along
from seedscv._merging.graph import RegionGraph
from seedscv._merging.min_size import MinSizeError, group_small_regions, lowered_count
from seedscv._prepare.islands import find_islands


def segment_into_at_most(count: int, mask: Bools, segment: Callable[[int], Labels]) -> Labels:
    """Call ``segment(count)``, and retry with lower counts for as long as `min_size` does not fit.

    The last resort is one label for each island of the mask.
    """
    while True:
        try:
            return segment(count)
        except MinSizeError:
            count = lowered_count(count)
        islands = find_islands(mask)
        if count <= islands.areas.size:
            return islands.numbered_from_one() - 1


class LabelSizes(NamedTuple):
    """The labels in one tile, and the neighbours of those that may be undersized."""

    labels: Ints
    sizes: Ints
    """The number of pixels that each of `labels` has in the tile."""
    pairs: Ints
    """Shape (2, n): labels that touch, of which one or both are under `min_size` in the tile."""
    border_lengths: Ints
    """Shape (n,): the length in the tile of the border between each of `pairs`."""


def measure_labels(
    local_labels: Labels, global_labels: Ints, tile_shape: tuple[int, ...], min_size: int
) -> LabelSizes:
    """Measure a tile. `local_labels` holds indices into `global_labels`, and -1 outside the mask.

    It covers the tile and the first line of the next tile along each axis, so that borders between
    tiles are seen too.
    """
    tile = tuple(map(slice, tile_shape))
    # Bin 0 counts the pixels outside the mask, and is dropped.
    sizes = np.bincount(local_labels[tile].ravel() + 1, minlength=global_labels.size + 1)[1:]
    is_small = sizes < min_size
    contacts = []
    for axis in range(local_labels.ndim):
        extended = local_labels[(*tile[:axis], slice(None), *tile[axis + 1 :])]
        before, after = (extended[side] for side in neighbours_along(axis))
        is_border = (before != after) & (before != OUTSIDE) & (after != OUTSIDE)
        touching = np.stack([before[is_border], after[is_border]])
        contacts.append(touching[:, is_small[touching].any(axis=0)])
    pairs, border_lengths = np.unique(np.hstack(contacts), axis=1, return_counts=True)
    return LabelSizes(global_labels, sizes, global_labels[pairs], border_lengths)


def merge_undersized(tiles: list[LabelSizes], min_size: int) -> Ints:
    """Return a lookup table from each label to its final number. The last entry is for -1.

    An undersized label joins the neighbour with which it shares the longest border. It stays only
    if it has no neighbour, that is, if it is a whole island of the mask.
    """
    labels, sizes, pairs, border_lengths = map(np.hstack, zip(*tiles, strict=True))
    total_sizes = np.bincount(labels, sizes).astype(float)
    # The graph holds only sizes and border lengths, because no colours are left at this stage.
    graph = RegionGraph.from_contacts(total_sizes[None], pairs[0], pairs[1], [border_lengths])
    group = group_small_regions(graph, min_size)
    # Number the groups that have pixels consecutively, and give each label its group's number.
    is_used = np.bincount(group, total_sizes) > 0
    return np.append((is_used.cumsum() - 1)[group], OUTSIDE).astype(labels.dtype)
