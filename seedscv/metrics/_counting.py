"""Counting the pixels of regions, in memory proportional to the image whatever the labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.components import connected_components
from seedscv.metrics._arguments import Labels, Mask

Indices = NDArray[np.intp]


class Overlaps(NamedTuple):
    """One entry for each superpixel and true segment that share a pixel."""

    superpixel: Indices
    pixels: NDArray[np.float64]


def selected(labels: Labels, mask: Mask | None) -> Labels:
    """Return the labels of the scored pixels, flat."""
    return labels.ravel() if mask is None else labels[mask]


def as_indices(values: Labels, limit: int) -> Indices:
    """Map distinct flat `values` to distinct indices under `limit`, which is at least their count.

    Some indices may go unused: shifting a narrow range is much quicker than sorting it.
    """
    lowest = values.min()
    if int(values.max()) - int(lowest) >= limit:
        return np.unique(values, return_inverse=True)[1]
    # uint64 beyond 2**63 wraps in the cast, and wraps back in the subtraction.
    shifted = values.astype(np.intp)
    shifted -= lowest.astype(np.intp)
    return shifted


def overlaps(labels: Labels, truths: list[Labels], mask: Mask | None) -> Iterator[Overlaps]:
    """Yield the non-zero |s_k ∩ g_i| for each ground truth."""
    if np.isfortran(truths[0]):
        # As scipy loads BSDS500. Turning the labels costs less than turning every ground truth.
        labels, truths = labels.T, [truth.T for truth in truths]
        mask = None if mask is None else mask.T
    flat = selected(labels, mask)
    label_changes = flat[1:] != flat[:-1]
    is_cut = np.ones(flat.size + 1, bool)
    for truth in truths:
        # Both maps are constant along runs, which are about ten times fewer than pixels.
        flat_truth = selected(truth, mask)
        np.logical_or(label_changes, flat_truth[1:] != flat_truth[:-1], out=is_cut[1:-1])
        cuts = np.flatnonzero(is_cut)
        starts = cuts[:-1]
        superpixel = as_indices(flat.take(starts), flat.size)
        segment = as_indices(flat_truth.take(starts), flat.size)
        pair = as_indices(superpixel * (segment.max() + 1) + segment, flat.size)

        pixels = np.bincount(pair, weights=cuts[1:] - starts)
        owner = np.empty(pixels.size, np.intp)
        owner[pair] = superpixel
        present = np.flatnonzero(pixels > 0)
        yield Overlaps(owner[present], pixels[present].astype(np.float64))


def index_map(labels: Labels, mask: Mask | None) -> Indices:
    """Return `labels` as small indices from 0, with -1 outside the mask."""
    indices = as_indices(selected(labels, mask), labels.size)
    if mask is None:
        return indices.reshape(labels.shape)
    result = np.full(labels.shape, -1, np.intp)
    result[mask] = indices
    return result


def split_into_components(
    labels: Labels, mask: Mask | None = None
) -> tuple[NDArray[np.int32], int]:
    """Number the 4- or 6-connected pieces of every label, negative ones too, and count them."""
    return connected_components(index_map(labels, mask))
