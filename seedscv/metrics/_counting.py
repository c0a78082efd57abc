"""Counts the overlaps between superpixels and true segments, as a sparse contingency table.

Labels may be any integers, so they are first mapped to small indices. Only the pairs that overlap
are stored. The memory is therefore proportional to the image, however many labels there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.components import connected_components
from seedscv.metrics._arguments import Labels, Mask

Indices = NDArray[np.intp]


class SegmentOverlaps(NamedTuple):
    """The non-zero entries of the contingency table between superpixels and true segments."""

    superpixel: Indices
    """The index of each entry's superpixel. The metrics do not need to know its true segment."""
    pixels: NDArray[np.float64]
    """The number of pixels that the two share."""


def scored_labels(labels: Labels, mask: Mask | None) -> Labels:
    """Return the labels of the pixels inside the mask, as a flat array."""
    return labels.ravel() if mask is None else labels[mask]


def as_indices(values: Labels, limit: int) -> Indices:
    """Map a flat array of labels to indices below `limit`, which must be at least its length.

    Equal labels get equal indices. Some indices may be unused, because a narrow range of labels is
    only shifted to start at 0, which is much faster than sorting it.
    """
    lowest = values.min()
    if int(values.max()) - int(lowest) >= limit:
        return np.unique(values, return_inverse=True)[1]
    # uint64 beyond 2**63 wraps in the cast, and wraps back in the subtraction.
    shifted = values.astype(np.intp)
    shifted -= lowest.astype(np.intp)
    return shifted


def count_overlaps(
    labels: Labels, truths: list[Labels], mask: Mask | None
) -> Iterator[SegmentOverlaps]:
    """Yield, for each ground truth, the overlaps of the superpixels with its segments."""
    if np.isfortran(truths[0]):
        # scipy loads BSDS500 in Fortran order. Reordering the labels is cheaper than all truths.
        labels = labels.T
        truths = [truth.T for truth in truths]
        mask = None if mask is None else mask.T
    flat = scored_labels(labels, mask)
    label_changes = flat[1:] != flat[:-1]
    is_run_bound = np.ones(flat.size + 1, bool)
    for truth in truths:
        # Count runs on which both maps are constant. They are about ten times fewer than pixels.
        flat_truth = scored_labels(truth, mask)
        np.logical_or(label_changes, flat_truth[1:] != flat_truth[:-1], out=is_run_bound[1:-1])
        run_bounds = np.flatnonzero(is_run_bound)
        starts = run_bounds[:-1]
        superpixel = as_indices(flat.take(starts), flat.size)
        segment = as_indices(flat_truth.take(starts), flat.size)
        pair = as_indices(superpixel * (segment.max() + 1) + segment, flat.size)

        pixels = np.bincount(pair, weights=run_bounds[1:] - starts)
        superpixel_of_pair = np.empty(pixels.size, np.intp)
        superpixel_of_pair[pair] = superpixel
        present = np.flatnonzero(pixels > 0)
        yield SegmentOverlaps(superpixel_of_pair[present], pixels[present].astype(np.float64))


def index_map(labels: Labels, mask: Mask | None) -> Indices:
    """Return `labels` as small indices from 0, with -1 outside the mask."""
    indices = as_indices(scored_labels(labels, mask), labels.size)
    if mask is None:
        return indices.reshape(labels.shape)
    result = np.full(labels.shape, -1, np.intp)
    result[mask] = indices
    return result


def split_into_components(
    labels: Labels, mask: Mask | None = None
) -> tuple[NDArray[np.int32], int]:
    """Label the 4- or 6-connected components of all labels. Return that map and their count."""
    return connected_components(index_map(labels, mask))
