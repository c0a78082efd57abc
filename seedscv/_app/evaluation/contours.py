"""The Berkeley contour benchmark, applied to superpixels.

Superpixels become a contour detector by averaging their boundaries over several scales. The map is
thresholded, thinned to lines, and matched one to one with each annotator's boundaries. This gives a
precision-recall curve. It is summarised by the average precision, and by the best F-measure with
one threshold for the data set (ODS) or with one for each image (OIS).

The benchmark is that of Arbeláez, Maire, Fowlkes and Malik, "Contour Detection and Hierarchical
Image Segmentation", TPAMI 2011.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._app.evaluation.matching import BoundaryMatcher
from seedscv._app.evaluation.thinning import thin
from seedscv._core.borders import boundary_pixels
from seedscv._core.label_checks import as_label_map
from seedscv.metrics._arguments import Mask

Floats = NDArray[np.float64]
MatchCounts = NDArray[np.int64]
"""An array with a row for each threshold, and four columns of pixel counts: the true pixels that
are matched, all true pixels, the detected pixels that are matched, and all detected pixels."""

SCALES = tuple(round(n) for n in np.geomspace(6, 600, 12).tolist())
"""The numbers of superpixels to average over.

The SEEDS paper gives only the range and the number of scales. The geometric spacing is our choice.
"""
THRESHOLDS = tuple((k + 0.5) / len(SCALES) for k in range(len(SCALES)))
"""A mean of 12 boundary maps takes only the values k/12, so these give the whole curve."""
_MAX_DISTANCE_PER_DIAGONAL = 0.0075
"""The benchmark's limit on the distance between matched pixels, as a share of the diagonal."""
_STEPS_BETWEEN_THRESHOLDS = 100
"""The number of points at which the curve is interpolated between two thresholds."""
_RECALL_STEPS = 100
"""The number of equal intervals of recall over which precision is averaged."""


@dataclass(frozen=True)
class OperatingPoint:
    """A point on the precision-recall curve. `f` is the harmonic mean of the two."""

    recall: float
    precision: float
    f: float


@dataclass(frozen=True)
class ContourScores:
    """A data set's precision-recall curve, with one entry per threshold, and its summaries."""

    thresholds: Floats
    recall: Floats
    precision: Floats
    f: Floats
    best_threshold: float
    ods: OperatingPoint
    """The optimal data set scale: the result of the best single threshold for all the images."""
    ois: OperatingPoint
    """The optimal image scale: the result if each image uses its own best threshold."""
    average_precision: float


def contour_map(
    image: NDArray[Any],
    segmenter: Callable[[NDArray[Any], int], ArrayLike],
    scales: Sequence[int] = SCALES,
) -> Floats:
    """Return, for each pixel, the share of scales at which it lies on a superpixel's boundary.

    `segmenter(image, n)` must return a label map with about `n` superpixels.
    """
    if len(scales) == 0:
        raise ValueError("scales is empty; pass at least one number of superpixels.")
    votes = np.zeros(image.shape[:2])
    for n_segments in scales:
        labels = as_label_map(segmenter(image, n_segments), "the segmenter's result")
        if labels.shape != votes.shape:
            raise ValueError(
                f"segmenter returned shape {labels.shape} for an image of {votes.shape}; it must "
                "give one label per pixel."
            )
        votes += boundary_pixels(labels)
    return votes / len(scales)


def count_matches(
    strength: Floats, boundaries: Sequence[Mask], thresholds: Sequence[float] = THRESHOLDS
) -> MatchCounts:
    """Match one image's contour `strength`, from 0 to 1, with each annotator's `boundaries`.

    True pixels are summed over the annotators. A detected pixel counts as matched if it matches
    for at least one annotator.
    """
    _check_maps(strength, boundaries)
    max_distance = _MAX_DISTANCE_PER_DIAGONAL * math.hypot(*strength.shape)
    detections = [thin(strength >= threshold) for threshold in thresholds]
    ever_detected = np.any(detections, axis=0)
    n_true_matched = np.zeros(len(detections), np.int64)
    is_matched = np.zeros((len(detections), strength.size), bool)
    for true_boundary in boundaries:
        matcher = BoundaryMatcher(true_boundary, ever_detected, max_distance)
        for row, detected in enumerate(detections):
            matched = matcher.match(detected)
            n_true_matched[row] += matched.size
            is_matched[row, matched] = True
    n_true = np.full(len(detections), np.count_nonzero(boundaries))
    n_detected = np.count_nonzero(detections, axis=(1, 2))
    return np.column_stack([n_true_matched, n_true, is_matched.sum(axis=1), n_detected])


def summarise(
    counts: Iterable[MatchCounts], thresholds: Sequence[float] = THRESHOLDS
) -> ContourScores:
    """Combine the results of `count_matches`, one for each image, into a data set's scores."""
    per_image = np.array(list(counts))
    if per_image.shape[1:] != (len(thresholds), 4):
        raise ValueError(
            f"counts has shape {per_image.shape}; pass at least one image's counts, made with the "
            f"same {len(thresholds)} thresholds."
        )
    threshold_array = np.array(thresholds, float)
    recall, precision, f = _recall_precision_f(per_image.sum(axis=0))
    best_threshold, ods = _best_point_on_curve(threshold_array, recall, precision)

    _, _, f_per_image = _recall_precision_f(per_image)
    best_per_image = per_image[np.arange(len(per_image)), f_per_image.argmax(axis=1)]
    ois_recall, ois_precision, ois_f = _recall_precision_f(best_per_image.sum(axis=0))
    return ContourScores(
        thresholds=threshold_array,
        recall=recall,
        precision=precision,
        f=f,
        best_threshold=best_threshold,
        ods=ods,
        ois=OperatingPoint(float(ois_recall), float(ois_precision), float(ois_f)),
        average_precision=_average_precision(recall, precision),
    )


def _check_maps(strength: Floats, boundaries: Sequence[Mask]) -> None:
    if strength.ndim != 2 or not ((strength >= 0) & (strength <= 1)).all():
        raise ValueError(
            f"strength has shape {strength.shape} and runs from {strength.min()} to "
            f"{strength.max()}; pass a (height, width) map from 0 to 1."
        )
    shapes = {boundary.shape for boundary in boundaries}
    if shapes != {strength.shape}:
        raise ValueError(
            f"boundaries has shapes {sorted(shapes)}; pass one or more maps of {strength.shape}."
        )


def _recall_precision_f(counts: MatchCounts) -> tuple[Floats, Floats, Floats]:
    """Turn the four counts along the last axis into rates. A rate of 0 out of 0 is 0."""
    n_true_matched, n_true, n_detected_matched, n_detected = np.moveaxis(counts, -1, 0)
    recall = n_true_matched / np.maximum(n_true, 1)
    precision = n_detected_matched / np.maximum(n_detected, 1)
    return recall, precision, _f_measure(recall, precision)


def _f_measure(recall: Floats, precision: Floats) -> Floats:
    return 2 * recall * precision / np.maximum(recall + precision, np.finfo(float).tiny)


def _best_point_on_curve(
    thresholds: Floats, recall: Floats, precision: Floats
) -> tuple[float, OperatingPoint]:
    """Return the threshold and the point with the highest F, interpolating the curve linearly."""
    knots = np.arange(len(thresholds))
    samples = np.linspace(0, knots[-1], _STEPS_BETWEEN_THRESHOLDS * knots[-1] + 1)
    thresholds = np.interp(samples, knots, thresholds)
    recall = np.interp(samples, knots, recall)
    precision = np.interp(samples, knots, precision)
    f = _f_measure(recall, precision)
    best = f.argmax()
    point = OperatingPoint(float(recall[best]), float(precision[best]), float(f[best]))
    return float(thresholds[best]), point


def _average_precision(recall: Floats, precision: Floats) -> float:
    """Return the area under the curve. Precision counts as 0 at recalls that it does not reach."""
    recall, first_index = np.unique(recall, return_index=True)
    if recall.size < 2:
        return 0.0
    samples = np.linspace(0, 1, _RECALL_STEPS + 1)
    sampled_precision = np.interp(samples, recall, precision[first_index], left=0, right=0)
    return float(sampled_precision.sum() / _RECALL_STEPS)
