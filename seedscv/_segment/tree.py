"""Superpixels at every count, from one run."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, area_of
from seedscv._core.checks import as_integer, numbered_from
from seedscv._core.choices import Specks
from seedscv._core.warning import warn
from seedscv._core.workspace import borrowed_workspace
from seedscv._engines import choice
from seedscv._engines.job import Deadline
from seedscv._merging.dendrogram import Dendrogram
from seedscv._options.checked import options_from
from seedscv._prepare.islands import allocate_labels
from seedscv._segment.pipeline import check_inputs, make_job

_USUAL_SIZE, _USUAL_COUNTS = 64, (1600, 20_000)
"""By default the finest superpixels have this many pixels, within these counts."""
_FEW_ISLANDS = 16
_WORDS = {2: ("merge_tree", "image", "pixels"), 3: ("volume_tree", "volume", "voxels")}


class MergeTree:
    """Nested superpixels or supervoxels, as `merge_tree` and `volume_tree` return them."""

    def __init__(self, tree: Dendrogram, finest: int, start_label: int) -> None:
        self._tree, self._finest, self._start_label = tree, finest, start_label
        self._maker, self._input, self._unit = _WORDS[len(tree.shape)]

    @property
    def n_segments(self) -> int:
        """The finest count."""
        return self._finest

    def labels(self, n: int) -> NDArray[np.int32]:
        """The superpixels at one count.

        Parameters
        ----------
        n : int
            From 1 to `n_segments`.

        Returns
        -------
        (H, W) or (D, H, W) ndarray of int32
            Exactly `n` connected labels in reading order, each inside one label of every lower
            count. A mask with more islands than `n` gets one label for each.
        """
        n = as_integer(n, "n", 1)
        if n > self._finest and self._finest < self._tree.area:
            raise ValueError(
                f"n must be at most this tree's finest count, {self._finest}; got {n}. "
                f"Use {self._maker}({self._input}, {n}) for a finer one."
            )
        if (islands := self._tree.coarsest) > max(n // 2, _FEW_ISLANDS):
            warn(
                f"mask has {islands} islands, and each takes one of the {n} labels, so large ones "
                f"get few. Pass specks='drop' to {self._maker}, or ask for more."
            )
        return numbered_from(self._start_label, self._tree.labels(min(n, self._finest)))

    def contours(self) -> NDArray[np.float32]:
        """The strength of each boundary.

        Returns
        -------
        (H, W) or (D, H, W) ndarray of float32
            Above 0 on the pixels of ``boundaries(self.labels(self.n_segments))``, and up to 1. A
            boundary that lasts to a lower count is never weaker. The rim of a mask is no boundary.
        """
        return self._tree.contours(self._finest)

    def __repr__(self) -> str:
        shape, unit = "×".join(map(str, self._tree.shape)), self._unit
        return f"<MergeTree of {shape} {unit}, with up to {self._finest} super{unit}>"


def merge_tree(image: ArrayLike, n_segments: int | None = None, **options: Any) -> MergeTree:
    """Segment an image once, for superpixels at every count.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Any image that `segment` takes.
    n_segments : int, optional
        The finest count. By default, one for every 64 pixels, from 1,600 to 20,000, or with `init`
        its own count.
    **options
        The other arguments of `segment`. They shape the finest superpixels, which come from numba,
        or from the slower reference without the ``fast`` extra, unless ``backend="opencv"``.

    Returns
    -------
    MergeTree
        With ``labels(n)``, ``contours()`` and ``n_segments``.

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
    deadline, init = Deadline(checked.time_budget), options.get("init")
    opencv_first = checked.backend != "auto" and choice.prefers_opencv(checked, init is not None)
    inputs = check_inputs(image, options.get("mask"), init, options.get("edges"), checked)
    height, width, _ = inputs.image.shape
    area = area_of((height, width), inputs.mask)
    usual = usual_count(area, _USUAL_SIZE, _USUAL_COUNTS, checked.min_size)
    if n_segments is None:
        if inputs.init is not None:
            usual = np.unique(inputs.init if inputs.mask is None else inputs.init[inputs.mask]).size
        checked = replace(checked, n_segments=max(usual, 1))
    mask, finest = with_islands(inputs.mask, checked.n_segments, checked.specks, area)
    if not finest:
        return MergeTree(Dendrogram.empty((height, width)), 0, checked.start_label)
    with borrowed_workspace() as workspace, workspace.threads(checked.threads, height * width):
        job = make_job(inputs._replace(mask=mask), finest, checked, deadline, workspace)
        # A low count is still reached by merging, which is what makes it accurate.
        start = finest if init is not None else min(max(finest, usual), job.area)
        tree = choice.grow_tree(replace(job, count=start), opencv_first)
    return MergeTree(tree, max(min(finest, tree.finest), tree.coarsest), checked.start_label)


def usual_count(area: int, size: int, limits: tuple[int, int], min_size: int | None) -> int:
    """The count at which a tree starts, unless a higher one is asked for."""
    usual = min(max(area // size, limits[0]), limits[1])
    # Room to spare, or the finest superpixels could not follow the image.
    return max(min(usual, area // (2 * min_size)), 1) if min_size else usual


def with_islands(
    mask: Bools | None, n_segments: int, specks: Specks | None, area: int
) -> tuple[Bools | None, int]:
    """The mask without dropped specks, and the finest count under the rule for islands."""
    if mask is None or not area:
        return mask, min(n_segments, area)
    allotment = allocate_labels(mask, n_segments, specks).undivided()
    return allotment.mask, allotment.total
