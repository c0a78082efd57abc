"""Measures of superpixel quality.

Every distinct integer in a label map is one region, whether it is negative, huge or in several
pieces. To leave pixels out, pass `mask`. Memory grows with the number of pixels alone. `truth` is
one map, a sequence of maps, or a stack of them on the first axis.

Each measure also takes a (D, H, W) volume of labels, whose voxels it treats as cubes. The next
slice is then a neighbour, `tolerance` is a ball, and pieces are 6-connected.
"""

import numbers
import statistics
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from seedscv._core import borders
from seedscv._core.components import connected_components
from seedscv._core.label_checks import as_labels
from seedscv.metrics import _arguments as arguments
from seedscv.metrics import _counting as regions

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

    The share of pixels that are right when each superpixel sₖ takes the true segment gᵢ that it
    overlaps most.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int of the labels' shape, or a sequence of them
        The true segments. The scores against several ground truths are averaged.
    mask : array of bool of the labels' shape, optional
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
    for superpixel, pixels in _overlaps(labels, truth, mask):
        largest = np.zeros(superpixel.max() + 1)
        np.maximum.at(largest, superpixel, pixels)
        scores.append(largest.sum() / pixels.sum())
    return statistics.fmean(scores)


def undersegmentation_error(
    labels: ArrayLike, truth: arguments.Truths, *, mask: ArrayLike | None = None
) -> float:
    """Undersegmentation error (UE): ``Σᵢ Σₖ |sₖ − gᵢ| / N``, over the sₖ that touch gᵢ.

    There is no tolerance: one stray pixel costs the whole area of its superpixel.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int of the labels' shape, or a sequence of them
        The true segments. The scores against several ground truths are averaged.
    mask : array of bool of the labels' shape, optional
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
    for superpixel, pixels in _overlaps(labels, truth, mask):
        areas = np.bincount(superpixel, weights=pixels)
        scores.append((areas[superpixel] - pixels).sum() / pixels.sum())
    return statistics.fmean(scores)


def corrected_undersegmentation_error(
    labels: ArrayLike, truth: arguments.Truths, *, mask: ArrayLike | None = None
) -> float:
    """Corrected undersegmentation error (CUE), which equals 1 − ASA.

    The share of pixels outside the true segment that their superpixel overlaps most.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int of the labels' shape, or a sequence of them
        The true segments. The scores against several ground truths are averaged.
    mask : array of bool of the labels' shape, optional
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
    """Boundary recall (BR): the share of true boundary pixels near a superpixel boundary.

    A boundary pixel is one whose right or lower neighbour, or that in the next slice, has another
    label. Ragged superpixels recall more by chance, so report `boundary_density` beside this.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    truth : array of int of the labels' shape, or a sequence of them
        The true segments. The scores against several ground truths are averaged.
    tolerance : float, optional
        "Near" is a Euclidean distance strictly under this many pixels: 2 gives a 3×3 window, and
        1 asks for the very same pixel.
    mask : array of bool of the labels' shape, optional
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
    labels, inside = _checked(labels, mask)
    truths = arguments.as_truths(truth, labels.shape)
    near = borders.closer_than(tolerance, borders.boundary_pixels(labels, inside))
    scores = []
    for one in truths:
        wanted = borders.boundary_pixels(one, inside)
        total = np.count_nonzero(wanted)
        scores.append(np.count_nonzero(wanted & near) / total if total else 1.0)
    return statistics.fmean(scores)


def boundary_density(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """The share of pixels whose right or lower neighbour, or that in the next slice, differs.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : array of bool of the labels' shape, optional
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
    labels, inside = _checked(labels, mask)
    scored = labels.size if inside is None else np.count_nonzero(inside)
    return float(np.count_nonzero(borders.boundary_pixels(labels, inside)) / scored)


def compactness(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """The mean of 4π · area / perimeter² over the superpixels, weighted by area.

    A perimeter counts pixel sides, those along the edge of the image or the mask included.
    For a volume, the measure is 36π · volume² / surface³, with the surface in voxel faces.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : array of bool of the labels' shape, optional
        Only pixels where it is true are scored.

    Returns
    -------
    float
        From 0 to π/4, which squares reach, or to π/6, which cubes do; higher is more regular.

    Examples
    --------
    >>> round(compactness([[0, 0, 1, 1], [0, 0, 1, 1]]), 3)
    0.785
    """
    indices = regions.index_map(*_checked(labels, mask))
    # Each closed outline has as many left sides as right ones, and so on along each axis.
    sides = []
    for axis in range(indices.ndim):
        here, ahead = borders.neighbours_along(axis)
        sides += [indices[here][indices[here] != indices[ahead]], indices.take(-1, axis).ravel()]
    perimeters = 2.0 * np.bincount(np.concatenate(sides) + 1)[1:]
    areas = np.bincount(indices.ravel() + 1)[1:]
    used = areas > 0
    of_a_ball = 4 * np.pi if indices.ndim == 2 else 36 * np.pi
    return float(of_a_ball * ((areas[used] / perimeters[used]) ** indices.ndim).sum() / areas.sum())


def explained_variation(
    labels: ArrayLike, image: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """The share of the image's variance left after painting each superpixel its mean colour.

    It needs no ground truth. Variances are summed over the channels as they are given.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    image : array of the labels' shape
        The image that was segmented, with any channels on a further, last axis.
    mask : array of bool of the labels' shape, optional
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
    labels, inside = _checked(labels, mask)
    channels = np.moveaxis(arguments.as_image(image, labels.shape), -1, 0)
    values = (channels if inside is None else channels[:, inside]).astype(np.float64, order="C")
    values = values.reshape(len(channels), -1)
    scale = max(-values.min(), values.max())
    if not np.isfinite(scale):
        raise ValueError("image holds NaN or infinity; leave those pixels out with mask.")
    values /= scale or 1.0  # so that squares neither overflow nor vanish
    values -= values[:, :1].copy()  # so that a constant image becomes exactly 0
    values -= values.mean(axis=1, keepdims=True)

    indices = regions.as_indices(regions.selected(labels, inside), labels.size)
    areas = np.maximum(np.bincount(indices), 1)
    between = sum((np.bincount(indices, weights=row) ** 2 / areas).sum() for row in values)
    total = np.einsum("cp,cp->", values, values)
    return min(float(between / total), 1.0) if total else 1.0


def is_connected(labels: ArrayLike, *, mask: ArrayLike | None = None) -> bool:
    """Whether every superpixel is one 4-connected piece, or 6-connected in a volume.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array of int
        The superpixels.
    mask : array of bool of the labels' shape, optional
        Pixels where it is false belong to no superpixel and connect nothing.

    Returns
    -------
    bool
        False if any label lies in several pieces. Touching at a corner does not connect.

    Examples
    --------
    >>> is_connected([[0, 0, 1, 1]]), is_connected([[0, 1, 1, 0]])
    (True, False)
    """
    indices = regions.index_map(*_checked(labels, mask))
    distinct = np.count_nonzero(np.bincount(indices.ravel() + 1)[1:])
    return bool(connected_components(indices)[1] == distinct)


def _checked(
    labels: ArrayLike, mask: ArrayLike | None
) -> tuple[arguments.Labels, arguments.Mask | None]:
    labels = as_labels(labels)
    return labels, arguments.as_mask(mask, labels.shape)


def _overlaps(
    labels: ArrayLike, truth: arguments.Truths, mask: ArrayLike | None
) -> Iterator[regions.Overlaps]:
    labels, inside = _checked(labels, mask)
    return regions.overlaps(labels, arguments.as_truths(truth, labels.shape), inside)
