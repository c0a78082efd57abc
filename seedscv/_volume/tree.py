"""`volume_tree`, which gives nested supervoxels at every count from one run.

The leaves of the tree are small supervoxels. They are made once, as in `segment_volume`, by moving
blocks and voxels from a regular grid as SEEDS does. Adjacent regions are then merged greedily, the
cheapest first by a variant of Ward's criterion (`hierarchy`). The order of the merges is kept as a
dendrogram that can be cut at any count.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from seedscv._core.arrays import OUTSIDE, area_of
from seedscv._merging.dendrogram import Dendrogram
from seedscv._options.keywords import SegmentVolumeKeywords
from seedscv._prepare.islands import bounding_box
from seedscv._segment.tree import MergeTree, apply_island_rule, default_leaf_count
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import VolumeOptions, volume_options_from
from seedscv._volume.pipeline import (
    Progress,
    check_inputs_and_edges,
    optimised_volume,
    require_numba,
)

_DEFAULT_LEAF_VOXELS = 512
"""The default mean size of a leaf, in voxels. Smaller leaves keep more detail, but take longer."""
_DEFAULT_LEAF_COUNT_RANGE = (3000, 200_000)
"""The default number of leaves stays within this range, whatever the size of the volume."""


def volume_tree(
    volume: ArrayLike, n_segments: int | None = None, **options: Unpack[SegmentVolumeKeywords]
) -> MergeTree:
    """Segment a volume once, and return a tree that gives supervoxels at every count.

    It needs the ``fast`` extra.

    Parameters
    ----------
    volume : (D, H, W) array_like, or 4-D with `channel_axis`
        Any volume that `segment_volume` accepts.
    n_segments : int, optional
        The highest count that the tree can give. The default is one supervoxel for every 512
        voxels, but at least 3,000 and at most 200,000.
    **options
        The other arguments of `segment_volume`.

    Returns
    -------
    MergeTree
        Its method ``labels(n)`` returns `n` supervoxels, and ``contours()`` returns the strength of
        each boundary. Its attribute ``n_segments`` is the highest count.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> scan = np.full((12, 40, 40), -1000, np.int16)
    >>> scan[:, :, 17:] = 40
    >>> tree = seedscv.volume_tree(scan, 50, spacing=(3, 1, 1))
    >>> tree.labels(2)[0, 0, 14:20].tolist()
    [0, 0, 0, 1, 1, 1]
    >>> int(tree.contours()[0, 0].argmax())
    16
    """
    unwrapped = unwrap_volume(volume, options.get("channel_axis"))
    checked = volume_options_from(1 if n_segments is None else n_segments, unwrapped, options)
    mask = unwrap_volume(options.get("mask")).values
    edges = unwrap_volume(options.get("edges")).values
    return build_volume_tree(
        unwrapped.values, mask, checked, edges=edges, use_default_count=n_segments is None
    )


def build_volume_tree(
    volume: Any,
    mask: Any,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    edges: Any = None,
    use_default_count: bool = False,
) -> MergeTree:
    """Check a user's volume, mask and edge map, and return their merge tree.

    The finest count is `options.n_segments`, unless `use_default_count` is true.
    """
    require_numba("volume_tree")
    from seedscv._volume.hierarchy import build_hierarchy

    inputs = check_inputs_and_edges(volume, mask, edges, options)
    shape = inputs.values.shape[:3]
    voxel_count = area_of(shape, inputs.mask)
    default_count = default_leaf_count(
        voxel_count, _DEFAULT_LEAF_VOXELS, _DEFAULT_LEAF_COUNT_RANGE, options.min_size
    )
    if use_default_count:
        options = replace(options, n_segments=default_count)
    # Keep or drop the tiny connected components of the mask, and adjust the count to them.
    # `finest_count` is then the highest count at which the tree can be cut.
    inside, finest_count = apply_island_rule(
        inputs.mask, options.n_segments, options.specks, voxel_count
    )

    dendrogram = Dendrogram.empty(shape)
    if finest_count:
        voxel_count = area_of(shape, inside)
        box = () if inside is None else bounding_box(inside)
        inputs = inputs._replace(mask=inside).crop(box)
        labels = np.full(shape, OUTSIDE, np.int32)
        # A low count is more accurate if it is reached by merging from the default count.
        leaf_count = min(max(finest_count, default_count), voxel_count)
        with optimised_volume(inputs, leaf_count, options, progress) as leaves:
            leaves.write_labels(labels[box])
            merges = build_hierarchy(leaves.partition, leaves.weights)
        del leaves  # Free the partition before the dendrogram is built.
        dendrogram = Dendrogram.from_labels(labels, merges, voxel_count)
    progress(1.0)
    finest_count = max(min(finest_count, dendrogram.finest), dendrogram.coarsest)
    return MergeTree(dendrogram, finest_count, options.start_label)
