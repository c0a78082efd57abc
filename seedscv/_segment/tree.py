"""`merge_tree`, which gives nested superpixels at every count from one run.

The image is oversegmented into the *leaves* of a tree. Greedy agglomeration then merges them until
one region is left, and records the merges as a dendrogram. Cutting the dendrogram at any count
gives a label map, and the cost of each merge gives an ultrametric contour map.

The leaves are SEEDS superpixels, made by an *engine*: OpenCV's implementation or the built-in one.
The cost of a merge comes from a small neural network. A *job* is the prepared image together with
its count and its options. An *island* is a connected component of the mask, and a *speck* is a tiny
island. A *flat zone* is an area of one colour, whose outline no leaf may cross.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, Labels, area_of
from seedscv._core.checks import apply_start_label, as_integer
from seedscv._core.choices import Specks
from seedscv._core.warning import warn
from seedscv._core.workspace import borrowed_workspace
from seedscv._engines import builtin
from seedscv._engines.backends import should_try_opencv, should_use_compiled_code
from seedscv._engines.job import Job
from seedscv._engines.snapping.snap import snap_to_flat_zones
from seedscv._engines.time_budget import TimeBudget
from seedscv._merging.dendrogram import Dendrogram
from seedscv._merging.min_size import with_min_size
from seedscv._options.checked import options_from
from seedscv._options.keywords import SegmentKeywords
from seedscv._prepare.islands import allocate_labels
from seedscv._segment.guidance import with_predicted_boundaries
from seedscv._segment.inputs import check_inputs
from seedscv._segment.pipeline import (
    build_region_graph,
    merge_and_refine,
    prepare_job,
    segment_with_opencv,
)

_DEFAULT_LEAF_SIZE = 64
"""The pixels in a mean leaf. Smaller leaves are slower and more accurate."""
_DEFAULT_LEAF_COUNT_LIMITS = (1600, 20_000)
"""The fewest and the most leaves by default. The upper limit bounds the time on large images."""
_MAX_ISLANDS_WITHOUT_WARNING = 16
"""A mask with up to this many islands never gets the warning that they use up the labels."""


class MergeTree:
    """Nested superpixels or supervoxels at every count.

    `merge_tree` and `volume_tree` return one. Do not construct it yourself.
    """

    def __init__(self, dendrogram: Dendrogram, finest_count: int, start_label: int) -> None:
        self._dendrogram = dendrogram
        self._finest_count = finest_count
        self._start_label = start_label

    @property
    def n_segments(self) -> int:
        """The highest count that `labels` can give."""
        return self._finest_count

    def labels(self, n: int) -> NDArray[np.int32]:
        """Return the label map with `n` superpixels.

        Parameters
        ----------
        n : int
            The count, from 1 to `n_segments`.

        Returns
        -------
        (H, W) or (D, H, W) ndarray of int32
            Exactly `n` connected labels, numbered in reading order. Each lies inside one label of
            every lower count. If a mask has more than `n` islands, each island gets one label.
        """
        n = as_integer(n, "n", 1)
        function, argument = ("volume_tree", "volume") if self._is_3d else ("merge_tree", "image")
        if n > self._finest_count and self._finest_count < self._dendrogram.area:
            raise ValueError(
                f"n must be at most this tree's finest count, {self._finest_count}; got {n}. "
                f"Use {function}({argument}, {n}) for a finer one."
            )
        islands = self._dendrogram.coarsest
        if islands > max(n // 2, _MAX_ISLANDS_WITHOUT_WARNING):
            warn(
                f"mask has {islands} islands, and each takes one of the {n} labels, so the large "
                f"islands get few. Pass specks='drop' to {function}, or ask for more labels."
            )
        labels = self._dendrogram.labels(min(n, self._finest_count))
        return apply_start_label(self._start_label, labels)

    def contours(self) -> NDArray[np.float32]:
        """Return the strength of each boundary, as an ultrametric contour map.

        Returns
        -------
        (H, W) or (D, H, W) ndarray of float32
            Values above 0, and up to 1, on the pixels of
            ``boundaries(self.labels(self.n_segments))``, and 0 elsewhere. A boundary that survives
            to a lower count is never weaker. The outline of a mask does not count as a boundary.
        """
        return self._dendrogram.contours(self._finest_count)

    @property
    def _is_3d(self) -> bool:
        return len(self._dendrogram.shape) == 3

    def __repr__(self) -> str:
        shape = "×".join(map(str, self._dendrogram.shape))
        unit = "voxels" if self._is_3d else "pixels"
        return f"<MergeTree of {shape} {unit}, with up to {self._finest_count} super{unit}>"


def merge_tree(
    image: ArrayLike, n_segments: int | None = None, **options: Unpack[SegmentKeywords]
) -> MergeTree:
    """Segment an image once, and get nested superpixels at every count.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Any image that `segment` takes.
    n_segments : int, optional
        The highest count that you will ask of the tree. The default is one superpixel for every 64
        pixels, but at least 1,600 and at most 20,000. With `init`, it is the count of `init`.
    **options
        The other arguments of `segment`. They shape the finest superpixels, which are then merged.
        These come from the built-in engine, unless you pass ``backend="opencv"``. The built-in
        engine is slow without the ``fast`` extra.

    Returns
    -------
    MergeTree
        Its ``labels(n)`` gives the label map at any count, and ``contours()`` the strength of each
        boundary.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> image = np.zeros((60, 80, 3), np.uint8)
    >>> image[:, 33:] = (200, 30, 30)
    >>> tree = seedscv.merge_tree(image, 50)
    >>> tree.labels(2)[0, 30:36].tolist()
    [0, 0, 0, 1, 1, 1]
    >>> int(tree.contours()[0].argmax())
    32
    """
    checked = options_from(1 if n_segments is None else n_segments, options)
    budget = TimeBudget(checked.time_budget)
    init = options.get("init")
    try_opencv = checked.backend != "auto" and should_try_opencv(checked, init is not None)
    inputs = check_inputs(image, options.get("mask"), init, options.get("edges"), checked)
    height, width, _ = inputs.image.shape
    area = area_of((height, width), inputs.mask)

    default_count = default_leaf_count(
        area, _DEFAULT_LEAF_SIZE, _DEFAULT_LEAF_COUNT_LIMITS, checked.min_size
    )
    if n_segments is None:
        if inputs.init is not None:
            inside = inputs.init if inputs.mask is None else inputs.init[inputs.mask]
            default_count = np.unique(inside).size
        checked = replace(checked, n_segments=max(default_count, 1))
    mask, finest_count = apply_island_rule(inputs.mask, checked.n_segments, checked.specks, area)
    if not finest_count:
        return MergeTree(Dendrogram.empty((height, width)), 0, checked.start_label)

    with borrowed_workspace() as workspace, workspace.threads(checked.threads, height * width):
        job = prepare_job(inputs._replace(mask=mask), finest_count, checked, budget, workspace)
        if init is None:
            # Even a low count starts from many leaves, because merging is what makes it accurate.
            job = replace(job, count=min(max(finest_count, default_count), job.area))
        dendrogram = _build_dendrogram(job, try_opencv)
    finest_count = max(min(finest_count, dendrogram.finest), dendrogram.coarsest)
    return MergeTree(dendrogram, finest_count, checked.start_label)


def _build_dendrogram(job: Job, try_opencv: bool) -> Dendrogram:
    """Segment into the job's count of leaves, and merge them until no two regions touch."""
    leaves = segment_with_opencv(job) if try_opencv else None
    compiled = False
    if leaves is None:
        compiled = should_use_compiled_code(job)
        job = with_predicted_boundaries(job, compiled)
        leaves = _leaves_from_builtin_engine(job, compiled)
        _warn_of_unused_options(job)
    leaves, zones = snap_to_flat_zones(job, leaves)
    leaves = with_min_size(leaves, job.image.colours, job.options.min_size)
    return Dendrogram.from_oversegmentation(
        build_region_graph(job, leaves, job.count, compiled), zones
    )


def _leaves_from_builtin_engine(job: Job, compiled: bool) -> Labels:
    # No pixel can move after the merges of a tree, so the leaves get all the pixel sweeps.
    leaves = builtin.oversegment(job, job.count, compiled, will_be_refined=False)
    has_map = job.image.edges is not None or job.image.boundaries is not None
    if has_map and job.init is None:
        leaves = merge_and_refine(job, leaves, job.count, compiled)
    return leaves


def _warn_of_unused_options(job: Job) -> None:
    """Warn of options that did not act, because a tree's leaves are smaller than users expect."""
    if job.options.backend == "opencv":
        warn(
            "backend has no effect: the finest superpixels are too small for OpenCV's SEEDS, so "
            "the built-in engine made them."
        )
    if job.options.bins is not None and not job.scene.has_fitted_bins:
        warn(
            "bins has no effect: the finest superpixels are so small that every move compares "
            "mean colours. Pass means_iterations=0 to compare histograms."
        )


def default_leaf_count(
    area: int, leaf_size: int, count_limits: tuple[int, int], min_size: int | None
) -> int:
    """Return the number of leaves that a tree starts from, unless a higher count is asked for."""
    min_count, max_count = count_limits
    count = min(max(area // leaf_size, min_count), max_count)
    if min_size:  # Leaves need a mean size well above the minimum to follow the image.
        count = max(min(count, area // (2 * min_size)), 1)
    return count


def apply_island_rule(
    mask: Bools | None, n_segments: int, specks: Specks | None, area: int
) -> tuple[Bools | None, int]:
    """Apply the `specks` option to a mask's islands. Return the new mask and the finest count."""
    if mask is None or not area:
        return mask, min(n_segments, area)
    allocation = allocate_labels(mask, n_segments, specks).all_for_engine()
    return allocation.mask, allocation.total
