"""Supervoxels at every count, from one run."""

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
from seedscv._volume.geometry import described
from seedscv._volume.options import VolumeOptions, volume_options_from
from seedscv._volume.pipeline import Progress, checked_with_edges, climbed, require_numba

_USUAL_SIZE, _USUAL_COUNTS = 512, (3000, 200_000)
"""By default the finest supervoxels have this many voxels, within these counts."""


def volume_tree(
    volume: ArrayLike, n_segments: int | None = None, **options: Unpack[SegmentVolumeKeywords]
) -> MergeTree:
    """Segment a volume once, for supervoxels at every count.

    It needs the ``fast`` extra.

    Parameters
    ----------
    volume : (D, H, W) array_like, or 4-D with `channel_axis`
        Any volume that `segment_volume` takes.
    n_segments : int, optional
        The finest count. By default, one for every 512 voxels, from 3,000 to 200,000.
    **options
        The other arguments of `segment_volume`.

    Returns
    -------
    MergeTree
        With ``labels(n)``, ``contours()`` and ``n_segments``.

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
    known = described(volume, options.get("channel_axis"))
    checked = volume_options_from(1 if n_segments is None else n_segments, known, options)
    mask, edges = (described(options.get(name)).values for name in ("mask", "edges"))
    return grow_tree(known.values, mask, checked, edges=edges, has_count=n_segments is not None)


def grow_tree(
    volume: Any,
    mask: Any,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    edges: Any = None,
    has_count: bool = True,
) -> MergeTree:
    """The tree of a volume as users hold it. The arguments are those of `run_pipeline`."""
    require_numba("volume_tree")
    from seedscv._volume.nesting import all_merges

    inputs = checked_with_edges(volume, mask, edges, options)
    shape = inputs.values.shape[:3]
    area = area_of(shape, inputs.mask)
    usual = default_leaf_count(area, _USUAL_SIZE, _USUAL_COUNTS, options.min_size)
    options = options if has_count else replace(options, n_segments=usual)
    inside, finest = apply_island_rule(inputs.mask, options.n_segments, options.specks, area)
    tree = Dendrogram.empty(shape)
    if finest:
        area = area_of(shape, inside)
        box = () if inside is None else bounding_box(inside)
        labels = np.full(shape, OUTSIDE, np.int32)
        # A low count is still reached by merging, which is what makes it accurate.
        inputs, start = inputs._replace(mask=inside).within(box), min(max(finest, usual), area)
        with climbed(inputs, start, options, progress) as part:
            part.write(labels[box])
            merges = all_merges(part.board, part.weights)
        del part
        tree = Dendrogram.of_labels(labels, merges, area)
    progress(1.0)
    return MergeTree(tree, max(min(finest, tree.finest), tree.coarsest), options.start_label)
