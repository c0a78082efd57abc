"""Compute all the metrics of one label map, by rules that are the same for every method.

The metrics are those of `seedscv.metrics`. The labels are first split into connected components, so
a method gains nothing by giving one label to scattered regions.
"""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from numpy.typing import ArrayLike

from seedscv import metrics
from seedscv._core.label_checks import as_label_map
from seedscv.metrics._arguments import Labels, Mask, Truths, as_mask, as_truths
from seedscv.metrics._counting import split_into_components


class Scores(NamedTuple):
    """The metrics of one label map, or their means over a data set."""

    n_components: float
    """The number of superpixels, counted as 4-connected components."""
    asa: float
    """Achievable segmentation accuracy."""
    ue: float
    """Undersegmentation error."""
    cue: float
    """Corrected undersegmentation error, which is 1 - `asa`."""
    recall: float
    """Boundary recall."""
    density: float
    """The share of pixels that lie on a boundary."""
    compactness: float
    explained_variation: float


def score(
    labels: ArrayLike,
    truth: Truths,
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    ignore_label: int | None = None,
    tolerance: float = 2,
) -> Scores:
    """Return the metrics of the 4-connected components of `labels`, averaged over the truths.

    Pixels outside `mask` count in no metric. Pixels that a ground truth marks with `ignore_label`
    are left out only of the comparison with that truth, so they never split a superpixel or change
    its shape. `tolerance` is that of boundary recall, in pixels.
    """
    labels = as_label_map(labels)
    inside = as_mask(mask, labels.shape)
    components, n_components = split_into_components(labels, inside)
    truths = as_truths(truth, labels.shape)
    annotated_masks = [_annotated_pixels(each, inside, ignore_label) for each in truths]

    def mean_over_truths(metric: Callable[..., float]) -> float:
        return statistics.fmean(
            metric(components, each, mask=annotated)
            for each, annotated in zip(truths, annotated_masks, strict=True)
        )

    asa = mean_over_truths(metrics.asa)
    return Scores(
        n_components=n_components,
        asa=asa,
        ue=mean_over_truths(metrics.undersegmentation_error),
        cue=1 - asa,
        recall=mean_over_truths(partial(metrics.boundary_recall, tolerance=tolerance)),
        density=metrics.boundary_density(components, mask=inside),
        compactness=metrics.compactness(components, mask=inside),
        explained_variation=metrics.explained_variation(components, image, mask=inside),
    )


def mean_scores(scores: Sequence[Scores]) -> Scores:
    """Average each metric over images. All weigh the same, whatever their size."""
    if not scores:
        raise ValueError("scores is empty; score at least one image.")
    values_by_metric = zip(*scores, strict=True)
    return Scores._make(statistics.fmean(values) for values in values_by_metric)


def _annotated_pixels(truth: Labels, inside: Mask | None, ignore_label: int | None) -> Mask | None:
    """Return the mask of the pixels to compare with this ground truth. None means all of them."""
    if ignore_label is None:
        return inside
    annotated: Mask = truth != ignore_label
    if inside is not None:
        annotated &= inside
    if not annotated.any():
        raise ValueError(
            f"a ground truth holds nothing but the ignored label {ignore_label}; leave this image "
            "out of the data set."
        )
    return annotated
