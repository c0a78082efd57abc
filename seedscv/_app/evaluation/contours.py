"""The Berkeley contour benchmark (Arbeláez, Maire, Fowlkes and Malik, 2011), for superpixels."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._app.evaluation.matching import Matcher
from seedscv._app.evaluation.thinning import thin
from seedscv._core.borders import boundary_pixels
from seedscv._core.label_checks import as_label_map
from seedscv.metrics._arguments import Mask

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Segmenter = Callable[[NDArray[Any], int], ArrayLike]

# The paper gives the ends and the number of scales; even ratios between them are our reading.
SCALES = tuple(round(n) for n in np.geomspace(6, 600, 12).tolist())
# A mean of 12 boundary maps takes the values k/12, so thresholds between them give the whole curve.
THRESHOLDS = tuple((k + 0.5) / len(SCALES) for k in range(len(SCALES)))
REACH_PER_DIAGONAL = 0.0075


@dataclass(frozen=True)
class OperatingPoint:
    """A recall, a precision and their harmonic mean."""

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
    """At the best single threshold for the data set."""
    ois: OperatingPoint
    """At the best threshold for each image."""
    average_precision: float


def contour_map(
    image: NDArray[Any], segmenter: Segmenter, scales: Sequence[int] = SCALES
) -> Floats:
    """Return, for each pixel, the share of scales at which `segmenter` puts a boundary there."""
    if len(scales) == 0:
        raise ValueError("scales is empty; pass at least one number of superpixels.")
    votes = np.zeros(image.shape[:2])
    for n in scales:
        labels = as_label_map(segmenter(image, n), "the segmenter's result")
        if labels.shape != votes.shape:
            raise ValueError(
                f"segmenter returned shape {labels.shape} for an image of {votes.shape}; it must "
                "give one label per pixel."
            )
        votes += boundary_pixels(labels)
    return votes / len(scales)


def count_matches(
    strength: Floats, boundaries: Sequence[Mask], thresholds: Sequence[float] = THRESHOLDS
) -> Counts:
    """Match one image's contour `strength`, from 0 to 1, with each person's `boundaries`.

    The result has a row per threshold: true pixels matched, true pixels, found pixels matched and
    found pixels. True pixels are summed over people; a found pixel needs to match only one person.
    """
    _check(strength, boundaries)
    reach = REACH_PER_DIAGONAL * math.hypot(*strength.shape)
    maps = [thin(strength >= threshold) for threshold in thresholds]
    possible = np.any(maps, axis=0)
    recalled = np.zeros(len(maps), np.int64)
    confirmed = np.zeros((len(maps), strength.size), bool)
    for person in boundaries:
        matcher = Matcher(person, possible, reach)
        for row, found in enumerate(maps):
            matched = matcher.matched(found)
            recalled[row] += matched.size
            confirmed[row, matched] = True
    wanted = np.full(len(maps), np.count_nonzero(boundaries))
    return np.column_stack(
        [recalled, wanted, confirmed.sum(axis=1), np.count_nonzero(maps, axis=(1, 2))]
    )


def summarise(counts: Iterable[Counts], thresholds: Sequence[float] = THRESHOLDS) -> ContourScores:
    """Pool the results of `count_matches` over images."""
    stacked = np.array(list(counts))
    if stacked.shape[1:] != (len(thresholds), 4):
        raise ValueError(
            f"counts has shape {stacked.shape}; pass at least one image's counts, made with the "
            f"same {len(thresholds)} thresholds."
        )
    levels = np.array(thresholds, float)
    recall, precision, f = _rates(stacked.sum(axis=0))
    best_threshold, ods = _best_on_curve(levels, recall, precision)
    best_rows = _rates(stacked)[2].argmax(axis=1)
    ois = OperatingPoint(*map(float, _rates(stacked[np.arange(len(stacked)), best_rows].sum(0))))
    area = _area_under(recall, precision)
    return ContourScores(levels, recall, precision, f, best_threshold, ods, ois, area)


def _check(strength: Floats, boundaries: Sequence[Mask]) -> None:
    if strength.ndim != 2 or not ((strength >= 0) & (strength <= 1)).all():
        raise ValueError(
            f"strength has shape {strength.shape} and runs from {strength.min()} to "
            f"{strength.max()}; pass a (height, width) map from 0 to 1."
        )
    shapes = {person.shape for person in boundaries}
    if shapes != {strength.shape}:
        raise ValueError(
            f"boundaries has shapes {sorted(shapes)}; pass one or more maps of {strength.shape}."
        )


def _rates(counts: Counts) -> tuple[Floats, Floats, Floats]:
    recall = counts[..., 0] / np.maximum(counts[..., 1], 1)
    precision = counts[..., 2] / np.maximum(counts[..., 3], 1)
    return recall, precision, _f_measure(recall, precision)


def _f_measure(recall: Floats, precision: Floats) -> Floats:
    return 2 * recall * precision / np.maximum(recall + precision, np.finfo(float).tiny)


def _best_on_curve(
    thresholds: Floats, recall: Floats, precision: Floats
) -> tuple[float, OperatingPoint]:
    """Find the highest F, looking along the straight lines between thresholds too."""
    knots = np.arange(len(thresholds))
    places = np.linspace(0, knots[-1], 100 * knots[-1] + 1)
    thresholds, recall, precision = (
        np.interp(places, knots, values) for values in (thresholds, recall, precision)
    )
    f = _f_measure(recall, precision)
    best = f.argmax()
    point = OperatingPoint(float(recall[best]), float(precision[best]), float(f[best]))
    return float(thresholds[best]), point


def _area_under(recall: Floats, precision: Floats) -> float:
    """Sum the precision at recalls 0, 0.01, … 1, counting 0 where the curve does not reach."""
    recall, first = np.unique(recall, return_index=True)
    if recall.size < 2:
        return 0.0
    sampled = np.interp(np.linspace(0, 1, 101), recall, precision[first], left=0, right=0)
    return float(sampled.sum() / 100)
