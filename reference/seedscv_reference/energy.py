"""The energy that SEEDS maximises, computed for a whole label map (Section 4).

The energy is E = H + γG. The colour term H rewards superpixels whose colour histogram is
concentrated in few bins, and the boundary term G rewards smooth boundaries. Pixels with a negative
label belong to no superpixel.

Section and equation numbers refer to the SEEDS paper, https://arxiv.org/abs/1309.3848.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import OUTSIDE, Floats, Ints


def colour_histograms(labels: Ints, bins: Ints, count: int, bin_count: int) -> Ints:
    """Count the pixels of each superpixel in each colour bin (Equation 6, before normalising).

    `labels` and `bins` are (H, W) arrays. The result has the shape (count, bin_count).
    """
    inside = labels >= 0
    flat_index = labels[inside].astype(np.int64) * bin_count + bins[inside]
    return np.bincount(flat_index, minlength=count * bin_count).reshape(count, bin_count)


def concentration(histograms: Ints) -> Floats:
    """Return Ψ = Σ_j c(j)² for each histogram of counts along the last axis (Equation 7).

    c(j) is the share of the pixels in bin j. Ψ is 1 for a superpixel of one colour, and is lowest
    when the colours are spread evenly.
    """
    shares = histograms / np.maximum(histograms.sum(axis=-1, keepdims=True), 1)
    return np.asarray((shares**2).sum(axis=-1))


def colour_term(labels: Ints, bins: Ints) -> float:
    """Return H = Σ_k Ψ(c_k), which is high when every superpixel has few colours (Equation 5)."""
    histograms = colour_histograms(labels, bins, int(labels.max()) + 1, int(bins.max()) + 1)
    return float(concentration(histograms).sum())


def boundary_term(labels: Ints, patch: int = 3) -> float:
    """Return G = Σ_i Σ_k b_i(k)², which is high when boundaries are short (Equation 9).

    b_i(k) is the share of the `patch` × `patch` square around pixel i that superpixel k covers
    (Equation 8). Σ_k b_i(k)² is therefore the share of the square's ordered pairs of pixels whose
    labels are equal, and that is how it is counted here. Every square that overlaps the image
    takes part.
    """
    padded = np.pad(labels.astype(np.int32), patch - 1, constant_values=OUTSIDE)
    patches = sliding_window_view(padded, (patch, patch))
    members = [patches[..., row, column] for row, column in np.ndindex(patch, patch)]
    equal_pairs = sum(np.count_nonzero((a == b) & (a >= 0)) for a in members for b in members)
    return float(equal_pairs / patch**4)


def energy(labels: Ints, bins: Ints, gamma: float = 0.0, patch: int = 3) -> float:
    """Return E = H + γG, the quantity that SEEDS maximises (Equation 4).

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
