"""`Labeller`: interactive segmentation of one image from strokes, on a graph of superpixels.

The superpixels and their features are computed once. For each set of strokes, a random walker, a
seeded watershed and several models of appearance (kernel regression, linear regression and linear
discriminants) then rate each class in each superpixel. A small pretrained neural network turns the
ratings into probabilities. Finally, each pixel on a boundary between classes takes the class that
is most probable in the 3×3 pixels around it.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import Bools, Floats, area_of
from seedscv._core.choices import Color
from seedscv._core.warning import warn
from seedscv._labelling.boundary_voting import most_probable_classes
from seedscv._labelling.evidence import collect_evidence
from seedscv._labelling.fusion import class_probabilities
from seedscv._labelling.graph import load_scipy
from seedscv._labelling.seeds import Seeds
from seedscv._labelling.strokes import MarkedPixels, find_marked_pixels
from seedscv._labelling.superpixels import Superpixels
from seedscv._options.checked import options_from
from seedscv._options.keywords import SegmentKeywords, SegmentVolumeKeywords
from seedscv._segment.inputs import check_inputs
from seedscv._segment.tree import MergeTree, default_leaf_count, merge_tree
from seedscv._volume import pipeline, volume_tree
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import volume_options_from

_DEFAULT_SUPERPIXEL_SIZE = 25
"""The mean area of a superpixel in pixels. Larger ones lose thin structures, but update faster."""
_DEFAULT_COUNT_LIMITS = (4000, 50_000)
"""The fewest and the most superpixels by default. The upper limit bounds the time of a stroke."""


class _LastCall(NamedTuple):
    """The seeds of the latest call, and its (classes, superpixels) probabilities."""

    seeds: Seeds
    probabilities: Floats


class Labeller:
    """Prepare an image once, and then turn any strokes on it into the class of every pixel.

    It can cut out one object by its position and its edges, or find all objects of a kind by their
    appearance. It infers from the strokes which of the two you want. To classify other images with
    the same strokes, use `fit_classifier`. It needs the ``label`` extra.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Any image that `segment` takes, with any bands, such as the features of a network.
    n_segments : int, optional
        The number of superpixels that the classes are made of. The default is one for every 25
        pixels, but at least 4,000 and at most 50,000. With `init`, it is the count of `init`.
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
        load_scipy("sparse")
        values, mask, init, edges = check_inputs(
            image, options.get("mask"), options.get("init"), options.get("edges"), checked
        )
        default_count = _default_count(values, mask, checked.min_size)
        options.update({"mask": mask, "init": init, "edges": edges, "channel_axis": 2})
        # `check_inputs` has already filled or masked the missing values, so "gaps" is reset.
        options.update({"start_label": 0, "gaps": "drop"})
        count = default_count if n_segments is None and init is None else n_segments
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
            The number of supervoxels. The default is one for every 25 voxels, but at least 4,000
            and at most 50,000.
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
        unwrapped = unwrap_volume(volume, options.get("channel_axis"))
        checked = volume_options_from(1 if n_segments is None else n_segments, unwrapped, options)
        _warn_of_start_label(checked.start_label)
        load_scipy("sparse")
        pipeline.require_numba("Labeller.of_volume")
        given_mask = unwrap_volume(options.get("mask")).values
        values, mask = pipeline.check_inputs(unwrapped.values, given_mask, checked)
        default_count = _default_count(values, mask, checked.min_size)
        options.update({"mask": mask, "spacing": checked.spacing, "channel_axis": 3})
        # `check_inputs` has already filled or masked the missing values, so "gaps" is reset.
        options.update({"start_label": 0, "gaps": "drop"})
        tree = volume_tree(values, n_segments or default_count, **options)
        labeller = cls.__new__(cls)
        labeller._prepare(tree, values, checked.relative_spacing(values.shape[:3]), "raw")
        return labeller

    def _prepare(self, tree: MergeTree, values: Any, spacing: Floats, color: Color) -> None:
        if not tree.n_segments:
            raise ValueError(
                "mask leaves only specks, so there is nothing to label; do not pass specks='drop'"
            )
        self._superpixels = Superpixels.from_tree(tree, values, spacing, color)
        self._last_call: _LastCall | None = None

    def __call__(self, strokes: ArrayLike, *, unmarked: int = 0) -> NDArray[np.integer[Any]]:
        """Label every pixel. The result depends on these strokes alone, and not on earlier calls.

        Parameters
        ----------
        strokes : (H, W) or (D, H, W) array_like of int
            The class of each painted pixel, and `unmarked` elsewhere. There must be 2 to 255
            classes, and the classes times the superpixels must not exceed 50 million.
        unmarked : int
            The value of the pixels that are not painted. Pass 255, for example, if 0 is a class.

        Returns
        -------
        ndarray
            The class of each pixel, with the shape, type and values of the strokes. A marked pixel
            always keeps its class. Other pixels outside the mask get `unmarked`.

        Raises
        ------
        TypeError, ValueError
            For strokes of another shape or type, or with too few or too many classes.

        Warns
        -----
        UserWarning
            If one class covers over 90% of the array, which suggests a wrong `unmarked`.
        """
        return self._label(find_marked_pixels(strokes, self._superpixels.labels.shape, unmarked))

    def _label(self, marked: MarkedPixels) -> NDArray[Any]:
        superpixels = self._superpixels
        seeds = Seeds.from_marked_pixels(marked, superpixels)
        probabilities = class_probabilities(collect_evidence(superpixels, seeds.counts))
        seeds.override_probabilities(probabilities)
        self._last_call = _LastCall(seeds, probabilities)
        class_map = most_probable_classes(probabilities, superpixels.labels, superpixels.spacing)
        return seeds.to_stroke_values(class_map, superpixels)

    @property
    def probabilities(self) -> NDArray[np.float32]:
        """The probability of each class at each pixel, from the last call.

        The shape is that of the strokes, with a last axis for the classes that are painted inside
        the mask, in rising order. The values add up to 1 inside the mask, and are 0 outside. A
        marked pixel has 1 for its class, and the other pixels have the values of their superpixel.
        So the most probable class can differ from the result where two classes meet. Before any
        strokes, the last axis is empty.
        """
        labels = self._superpixels.labels
        if self._last_call is None:
            return np.zeros((*labels.shape, 0), np.float32)
        seeds, probabilities = self._last_call
        # The label -1, of pixels outside the mask, selects the row of zeros that is appended.
        by_pixel = np.pad(probabilities.T, [(0, 1), (0, 0)])[labels.ravel()]
        inside = labels.take(seeds.marked.indices) >= 0
        by_pixel[seeds.marked.indices[inside]] = seeds.marked.values[inside, None] == seeds.classes
        return by_pixel.reshape(*labels.shape, -1)

    @property
    def confidence(self) -> NDArray[np.float32]:
        """How clear the last result is at each pixel. Another stroke helps most where it is low.

        It is the difference between the two highest probabilities, so 0 is a tie. It is 1 on the
        strokes and outside the mask. Before any strokes, it is 0 inside the mask.
        """
        labels = self._superpixels.labels
        if self._last_call is None:
            return (labels < 0).astype(np.float32)
        seeds, probabilities = self._last_call
        second_highest, highest = np.sort(probabilities, axis=0)[-2:]
        confidence = np.append(highest - second_highest, np.float32(1))[labels]
        confidence.put(seeds.marked.indices, 1)
        return np.asarray(confidence)

    def __repr__(self) -> str:
        labels = self._superpixels.labels
        shape = "×".join(map(str, labels.shape))
        unit = "pixels" if labels.ndim == 2 else "voxels"
        return f"<Labeller of {shape} {unit}, in {self._superpixels.count} super{unit}>"


def _warn_of_start_label(start_label: int) -> None:
    if start_label:
        warn("start_label has no effect: a Labeller returns the class numbers of the strokes.")


def _default_count(values: NDArray[Any], mask: Bools | None, min_size: int | None) -> int:
    area = area_of(values.shape[:-1], mask)
    if not area:
        raise ValueError("mask leaves no pixels, so there is nothing to label; check it")
    return default_leaf_count(area, _DEFAULT_SUPERPIXEL_SIZE, _DEFAULT_COUNT_LIMITS, min_size)
