"""The energy E = H + γG of a label map. Negative labels belong to no superpixel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import OUTSIDE, Floats, Ints


def colour_histograms(labels: Ints, bins: Ints, count: int, bin_count: int) -> Ints:
    """c: how many pixels of each superpixel fall in each bin, (count, bin_count)."""
    inside = labels >= 0
    pairs = labels[inside].astype(np.int64) * bin_count + bins[inside]
    return np.bincount(pairs, minlength=count * bin_count).reshape(count, bin_count)


def concentration(histograms: Ints) -> Floats:
    """Ψ = Σ_j c(j)²: 1 for a superpixel of one colour, least for evenly spread colours."""
    shares = histograms / np.maximum(histograms.sum(axis=-1, keepdims=True), 1)
    return np.asarray((shares**2).sum(axis=-1))


def colour_term(labels: Ints, bins: Ints) -> float:
    """H = Σ_k Ψ(c_k): high when every superpixel has few colours."""
    histograms = colour_histograms(labels, bins, int(labels.max()) + 1, int(bins.max()) + 1)
    return float(concentration(histograms).sum())


def boundary_term(labels: Ints, patch: int = 3) -> float:
    """G = Σ_i Σ_k b_i(k)²: high when few N×N patches hold several superpixels.

    b_i(k) is the share of patch i that superpixel k covers, so Σ_k b_i(k)² is the share of the
    patch's ordered pairs of pixels that have one label. Every patch that overlaps the image counts.
    """
    padded = np.pad(labels.astype(np.int32), patch - 1, constant_values=OUTSIDE)
    patches = sliding_window_view(padded, (patch, patch))
    members = [patches[..., row, column] for row, column in np.ndindex(patch, patch)]
    pairs = sum(np.count_nonzero((a == b) & (a >= 0)) for a in members for b in members)
    return float(pairs / patch**4)


def energy(labels: Ints, bins: Ints, gamma: float = 0.0, patch: int = 3) -> float:
    """E = H + γG, the quantity that SEEDS maximises.

    Parameters
    ----------
    labels : (H, W) ndarray of int
        The superpixel of each pixel.
    bins : (H, W) ndarray of int
        The colour bin of each pixel, such as `Scene.bins`.
    gamma : float
        γ, the weight of the boundary term.
    patch : int
        N, the side of the boundary term's patches.

    Returns
    -------
    float
        The energy.
    """
    return colour_term(labels, bins) + (gamma * boundary_term(labels, patch) if gamma else 0.0)
