"""The public class."""

from __future__ import annotations

from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, Floats, Ints, area_of
from seedscv._core.choices import Color
from seedscv._core.warning import warn
from seedscv._labelling.blending import likeliest
from seedscv._labelling.cues import gather_cues
from seedscv._labelling.judge import scores
from seedscv._labelling.sparse import scipy
from seedscv._labelling.strokes import Marks
from seedscv._labelling.superpixels import Superpixels
from seedscv._options.checked import options_from
from seedscv._options.keywords import SegmentKeywords, SegmentVolumeKeywords
from seedscv._segment.inputs import check_inputs
from seedscv._segment.tree import MergeTree, default_leaf_count, merge_tree
from seedscv._volume import pipeline, volume_tree
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import volume_options_from

_USUAL_SIZE, _USUAL_COUNTS = 25, (4000, 50_000)
"""By default a superpixel has this many pixels, within these counts. Larger ones lose thin
things, and the time of a stroke follows the count."""
_SOFTENING = 3
"""The judge is fitted to overlap and not to odds, so it is surer than it is right."""


class Labeller:
    """Prepare an image once, and then turn any strokes on it into the class of every pixel.

    It cuts out objects, where nearness counts, and finds all things of a kind, where looks count.
    The strokes themselves tell which is wanted. It needs the ``label`` extra.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Any image that `segment` takes, with any bands, such as the features of a network.
    n_segments : int, optional
        The superpixels that classes are made of. By default, one for every 25 pixels, from 4,000
        to 50,000, or with `init` its own count.
    **options
        The other arguments of `segment`, such as `mask`, `edges` and `channel_axis`.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> image = np.zeros((60, 80, 3), np.uint8)
    >>> image[:, 33:] = (200, 30, 30)
    >>> strokes = np.zeros((60, 80), np.uint8)
    >>> strokes[20:40, 5], strokes[20:40, 70] = 4, 9
    >>> labeller = seedscv.Labeller(image)
    >>> labeller(strokes)[0, 30:36].tolist()
    [4, 4, 4, 9, 9, 9]
    >>> float(labeller.confidence[30, 5])
    1.0
    """

    def __init__(
        self, image: ArrayLike, n_segments: int | None = None, **options: Unpack[SegmentKeywords]
    ) -> None:
        checked = options_from(1 if n_segments is None else n_segments, options)
        _warn_of_start_label(checked.start_label)
        scipy("sparse")
        values, mask, init, edges = check_inputs(
            image, options.get("mask"), options.get("init"), options.get("edges"), checked
        )
        usual = _usual_count(values, mask, checked.min_size)
        options.update({"mask": mask, "init": init, "edges": edges, "channel_axis": 2})
        options.update({"start_label": 0, "gaps": "drop"})  # Missing values are dealt with.
        count = usual if n_segments is None and init is None else n_segments
        tree = merge_tree(values, count, **options)
        self._prepare(tree, values, np.ones(2), checked.color)

    @classmethod
    def of_volume(
        cls,
        volume: ArrayLike,
        n_segments: int | None = None,
        **options: Unpack[SegmentVolumeKeywords],
    ) -> Self:
        """Prepare a volume. This needs the ``fast`` extra too.

        Parameters
        ----------
        volume : (D, H, W) array_like, or 4-D with `channel_axis`
            Any volume that `segment_volume` takes. Strokes on a few of its slices are enough.
        n_segments : int, optional
            The supervoxels. By default, one for every 25 voxels, from 4,000 to 50,000.
        **options
            The other arguments of `segment_volume`, such as `spacing` and `mask`.

        Returns
        -------
        Labeller

        Examples
        --------
        >>> import numpy as np, seedscv
        >>> scan = np.full((12, 40, 40), -1000, np.int16)
        >>> scan[:, :, 17:] = 40
        >>> strokes = np.zeros(scan.shape, np.uint8)
        >>> strokes[6, 10:30, 3], strokes[6, 10:30, 30] = 1, 2
        >>> seedscv.Labeller.of_volume(scan, spacing=(3, 1, 1))(strokes)[0, 0, 14:20].tolist()
        [1, 1, 1, 2, 2, 2]
        """
        known = unwrap_volume(volume, options.get("channel_axis"))
        checked = volume_options_from(1 if n_segments is None else n_segments, known, options)
        _warn_of_start_label(checked.start_label)
        scipy("sparse")
        pipeline.require_numba("Labeller.of_volume")
        given = unwrap_volume(options.get("mask")).values
        values, mask = pipeline.check_inputs(known.values, given, checked)
        usual = _usual_count(values, mask, checked.min_size)
        options.update({"mask": mask, "spacing": checked.spacing, "channel_axis": 3})
        options.update({"start_label": 0, "gaps": "drop"})  # Missing values are dealt with.
        tree = volume_tree(values, n_segments or usual, **options)
        labeller = cls.__new__(cls)
        labeller._prepare(tree, values, checked.relative_spacing(values.shape[:3]), "raw")
        return labeller

    def _prepare(self, tree: MergeTree, values: Any, spacing: Floats, color: Color) -> None:
        if not tree.n_segments:
            raise ValueError("mask leaves only specks, so there is nothing to label; keep them")
        self._superpixels = Superpixels.of(tree, values, spacing, color)
        self._last: tuple[Floats, Ints] | None = None

    def __call__(self, strokes: ArrayLike) -> NDArray[np.integer[Any]]:
        """Label every pixel. The result depends on these strokes alone, and not on earlier calls.

        Parameters
        ----------
        strokes : (H, W) or (D, H, W) array_like of int
            0 where unmarked, and any other value for each of 2 to 255 classes.

        Returns
        -------
        ndarray
            Of the strokes' shape, type and values. A marked pixel always keeps its class, and
            other pixels outside the mask are 0.

        Raises
        ------
        TypeError, ValueError
            For strokes of another shape or type, or with fewer than two classes.
        """
        marks = Marks.of(strokes, self._superpixels)
        superpixels = self._superpixels
        odds = scores(gather_cues(superpixels, marks.ink)) / _SOFTENING
        chances = np.exp(odds - odds.max(axis=0))
        chances = marks.overruling(chances / chances.sum(axis=0))
        self._last = chances, marks.pixels
        numbers = likeliest(chances, superpixels.labels, superpixels.spacing)
        return marks.obeyed(numbers, superpixels)

    @property
    def confidence(self) -> NDArray[np.float32]:
        """How clear the last result is at each pixel: another stroke helps most where it is low.

        From 0, a tie between two classes, to 1, as on strokes and outside the mask. Before any
        strokes it is 0.
        """
        labels, last = self._superpixels.labels, self._last
        if last is None:
            return (labels < 0).astype(np.float32)
        chances, marked = last
        second, first = np.sort(chances, axis=0)[-2:]
        painted = np.append(first - second, np.float32(1))[labels]
        painted.put(marked, 1)
        return np.asarray(painted)

    def __repr__(self) -> str:
        labels, count = self._superpixels.labels, self._superpixels.count
        shape, unit = "×".join(map(str, labels.shape)), "pixels" if labels.ndim == 2 else "voxels"
        return f"<Labeller of {shape} {unit}, in {count} super{unit}>"


def _warn_of_start_label(start_label: int) -> None:
    if start_label:
        warn("start_label has no effect: a Labeller returns the class numbers of the strokes.")


def _usual_count(values: NDArray[Any], mask: Bools | None, min_size: int | None) -> int:
    area = area_of(values.shape[:-1], mask)
    if not area:
        raise ValueError("mask leaves no pixels, so there is nothing to label; check it")
    return default_leaf_count(area, _USUAL_SIZE, _USUAL_COUNTS, min_size)
