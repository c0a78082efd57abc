"""Measures of superpixel quality.

Achievable segmentation accuracy, the two undersegmentation errors and boundary recall compare
superpixels with a ground truth. Boundary density, compactness, explained variation and connectivity
need none. The docstring of each function gives its definition.

Every distinct integer in a label map is one region, even if it is negative, very large or not
connected. To leave pixels out, pass `mask`. The memory that is needed depends only on the number of
pixels. `truth` is one ground-truth label map, a sequence of them, or a stack of them along the
first axis.

Each measure also accepts a (D, H, W) volume of labels, and treats its voxels as cubes. A voxel then
has six neighbours, and `tolerance` is the radius of a ball.
"""

from __future__ import annotations

import numbers
import statistics
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from seedscv._core import borders
from seedscv._core.components import connected_components
from seedscv._core.label_checks import as_labels
from seedscv.metrics import _arguments as arguments
from seedscv.metrics import _counting as counting

__all__ = [
    "asa",
    "boundary_density",
    "boundary_recall",
    "compactness",
    "corrected_undersegmentation_error",
    "explained_variation",
    "is_connected",
    "undersegmentation_error",
]


def asa(labels: ArrayLike, truth: arguments.Truths, *, mask: ArrayLike | None = None) -> float:
    """Achievable segmentation accuracy: ``Σₖ maxᵢ |sₖ ∩ gᵢ| / N``.

    This is the fraction of the N pixels that are labelled correctly when each superpixel sₖ is
    assigned to the true segment gᵢ that it overlaps most.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int, or a sequence of them
        The true segments, with the shape of `labels`. Scores against several truths are averaged.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> asa([[0, 0, 1, 1]], [[5, 5, 5, 9]])
    0.75
    """
    scores = []
    for superpixel, overlap in _check_and_count_overlaps(labels, truth, mask):
        largest = np.zeros(superpixel.max() + 1)
        np.maximum.at(largest, superpixel, overlap)
        scores.append(largest.sum() / overlap.sum())
    return statistics.fmean(scores)


def undersegmentation_error(
    labels: ArrayLike, truth: arguments.Truths, *, mask: ArrayLike | None = None
) -> float:
    """Undersegmentation error (UE): ``Σᵢ Σₖ |sₖ − gᵢ| / N``, over the sₖ that overlap gᵢ.

    For each true segment gᵢ, this counts the pixels by which the superpixels sₖ that overlap it
    extend outside it. N is the number of pixels. There is no tolerance, so an overlap of one pixel
    adds the whole area of that superpixel.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int, or a sequence of them
        The true segments, with the shape of `labels`. Scores against several truths are averaged.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        0 or more, possibly above 1; lower is better.

    Examples
    --------
    >>> undersegmentation_error([[0, 0, 1, 1]], [[5, 5, 5, 9]])
    0.5
    """
    scores = []
    for superpixel, overlap in _check_and_count_overlaps(labels, truth, mask):
        areas = np.bincount(superpixel, weights=overlap)
        scores.append((areas[superpixel] - overlap).sum() / overlap.sum())
    return statistics.fmean(scores)


def corrected_undersegmentation_error(
    labels: ArrayLike, truth: arguments.Truths, *, mask: ArrayLike | None = None
) -> float:
    """Corrected undersegmentation error (CUE), which equals 1 − ASA.

    This is the fraction of pixels outside the true segment that their superpixel overlaps most.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int, or a sequence of them
        The true segments, with the shape of `labels`. Scores against several truths are averaged.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        From 0 to 1; lower is better.

    Examples
    --------
    >>> corrected_undersegmentation_error([[0, 0, 1, 1]], [[5, 5, 5, 9]])
    0.25
    """
    return 1.0 - asa(labels, truth, mask=mask)


def boundary_recall(
    labels: ArrayLike,
    truth: arguments.Truths,
    tolerance: float = 2,
    *,
    mask: ArrayLike | None = None,
) -> float:
    """Boundary recall (BR): the fraction of true boundary pixels near a superpixel boundary.

    A boundary pixel is one whose right neighbour, lower neighbour or neighbour in the next slice
    has a different label. Ragged superpixels reach a higher recall by chance, so report
    `boundary_density` together with this measure.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int, or a sequence of them
        The true segments, with the shape of `labels`. Scores against several truths are averaged.
    tolerance : float, optional
        A pixel is near if its Euclidean distance is strictly less than this many pixels. A value
        of 2 gives a 3×3 window, and 1 accepts only the same pixel.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only boundaries between two pixels where it is true are scored.

    Returns
    -------
    float
        From 0 to 1; higher is better. A ground truth with no boundary scores 1.

    Examples
    --------
    >>> labels, truth = [[0, 0, 1, 1]], [[5, 5, 5, 9]]
    >>> boundary_recall(labels, truth), boundary_recall(labels, truth, tolerance=1)
    (1.0, 0.0)
    """
    if not isinstance(tolerance, numbers.Real):
        raise TypeError(f"tolerance is {tolerance!r}; pass a distance in pixels, such as 2.")
    if not tolerance > 0:
        raise ValueError(
            f"tolerance is {tolerance}; pass a positive distance (1 accepts exact hits only)."
        )
    labels, inside = _check_labels_and_mask(labels, mask)
    truths = arguments.as_truths(truth, labels.shape)
    near = borders.dilate_by_distance(tolerance, borders.boundary_pixels(labels, inside))
    scores = []
    for true_labels in truths:
        true_boundary = borders.boundary_pixels(true_labels, inside)
        total = np.count_nonzero(true_boundary)
        scores.append(np.count_nonzero(true_boundary & near) / total if total else 1.0)
    return statistics.fmean(scores)


def boundary_density(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """Boundary density: the fraction of pixels that are on a superpixel boundary.

    A boundary pixel is one whose right neighbour, lower neighbour or neighbour in the next slice
    has a different label.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored. Its own outline is not a boundary.

    Returns
    -------
    float
        From 0 to 1; at equal recall, lower is better.

    Examples
    --------
    >>> boundary_density([[0, 0, 1, 1]])
    0.25
    """
    labels, inside = _check_labels_and_mask(labels, mask)
    scored = labels.size if inside is None else np.count_nonzero(inside)
    return float(np.count_nonzero(borders.boundary_pixels(labels, inside)) / scored)


def compactness(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """Compactness: the mean of 4π · area / perimeter² over the superpixels, weighted by area.

    A perimeter is a count of pixel sides, including those along the edge of the image or the mask.
    For a volume, the measure is 36π · volume² / surface³, with the surface in voxel faces.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        Higher is more regular. The maximum is π/4 for squares in an image, and π/6 for cubes in a
        volume.

    Examples
    --------
    >>> round(compactness([[0, 0, 1, 1], [0, 0, 1, 1]]), 3)
    0.785
    """
    labels, inside = _check_labels_and_mask(labels, mask)
    indices = counting.index_map(labels, inside)
    # Along each axis a region has as many near sides as far sides, so only far sides are counted.
    far_sides = []
    for axis in range(indices.ndim):
        here, ahead = borders.neighbours_along(axis)
        far_sides.append(indices[here][indices[here] != indices[ahead]])
        far_sides.append(indices.take(-1, axis).ravel())  # These are on the edge of the image.
    perimeters = 2.0 * np.bincount(np.concatenate(far_sides) + 1)[1:]
    areas = np.bincount(indices.ravel() + 1)[1:]
    used = areas > 0
    isoperimetric_constant = 4 * np.pi if indices.ndim == 2 else 36 * np.pi
    # Weighting by area raises the area's power by one, so both powers equal the dimension.
    weighted_quotients = (areas[used] / perimeters[used]) ** indices.ndim
    return float(isoperimetric_constant * weighted_quotients.sum() / areas.sum())


def explained_variation(
    labels: ArrayLike, image: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """Explained variation: the fraction of the image's variance that the superpixel means keep.

    It needs no ground truth. The variances of the channels are added without any weighting.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    image : array of the labels' shape
        The image that was segmented, with any channels on an extra last axis.
    mask : (H, W) or (D, H, W) array of bool, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        From 0 to 1; higher is better. A constant image scores 1.

    Examples
    --------
    >>> round(explained_variation([[0, 0, 1, 1]], [[0, 2, 4, 6]]), 3)
    0.8
    """
    labels, inside = _check_labels_and_mask(labels, mask)
    channels = np.moveaxis(arguments.as_image(image, labels.shape), -1, 0)
    values = (channels if inside is None else channels[:, inside]).astype(np.float64, order="C")
    values = values.reshape(len(channels), -1)
    scale = max(-values.min(), values.max())
    if not np.isfinite(scale):
        raise ValueError("image holds NaN or infinity; leave those pixels out with mask.")
    values /= scale or 1.0  # This keeps the squares from overflowing or underflowing.
    values -= values[:, :1].copy()  # This makes a constant image exactly 0.
    values -= values.mean(axis=1, keepdims=True)

    indices = counting.as_indices(counting.scored_labels(labels, inside), labels.size)
    areas = np.maximum(np.bincount(indices), 1)
    between_variance = sum((np.bincount(indices, weights=row) ** 2 / areas).sum() for row in values)
    total_variance = np.einsum("cp,cp->", values, values)
    return min(float(between_variance / total_variance), 1.0) if total_variance else 1.0


def is_connected(labels: ArrayLike, *, mask: ArrayLike | None = None) -> bool:
    """Return whether every superpixel is 4-connected, or 6-connected in a volume.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : (H, W) or (D, H, W) array of bool, optional
        Pixels where it is false belong to no superpixel and connect nothing.

    Returns
    -------
    bool
        False if any label has several connected components. Pixels that touch only at a corner are
        not connected.

    Examples
    --------
    >>> is_connected([[0, 0, 1, 1]]), is_connected([[0, 1, 1, 0]])
    (True, False)
    """
    labels, inside = _check_labels_and_mask(labels, mask)
    indices = counting.index_map(labels, inside)
    distinct = np.count_nonzero(np.bincount(indices.ravel() + 1)[1:])
    return bool(connected_components(indices)[1] == distinct)


def _check_labels_and_mask(
    labels: ArrayLike, mask: ArrayLike | None
) -> tuple[arguments.Labels, arguments.Mask | None]:
    labels = as_labels(labels)
    return labels, arguments.as_mask(mask, labels.shape)


def _check_and_count_overlaps(
    labels: ArrayLike, truth: arguments.Truths, mask: ArrayLike | None
) -> Iterator[counting.SegmentOverlaps]:
    labels, inside = _check_labels_and_mask(labels, mask)
    return counting.count_overlaps(labels, arguments.as_truths(truth, labels.shape), inside)
