"""The whole of SEEDS in one file: floats, one move at a time, and nothing but numpy.

SEEDS divides an image into superpixels by hill climbing. It starts from a grid, proposes to move a
cell on a boundary into the neighbouring superpixel, and accepts the move if the energy rises. The
cells are large blocks at first, then smaller blocks, and at last single pixels.

Section and equation numbers refer to Van den Bergh, Boix, Roig and Van Gool, "SEEDS: Superpixels
Extracted via Energy-Driven Sampling", https://arxiv.org/abs/1309.3848.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

OUTSIDE = -1
"""The label of the margin around the image."""
SMOOTHING = 0.009
"""The weight of the prior against the colours. More gives shorter boundaries that fit less well."""


# Section 4: the energy. It defines what a good partition is.


def colour_bins(image: Array, bins: int = 5) -> Array:
    """Give each pixel of an (H, W) or (H, W, C) image one of bins^C colour bins (Section 6.2)."""
    index = np.zeros(image.shape[:2], int)
    for channel in np.moveaxis(np.atleast_3d(image), -1, 0):
        thresholds = np.quantile(channel.astype(float), np.arange(1, bins) / bins)
        index = index * bins + np.digitize(channel, thresholds)
    return index


def histogram(values: Array, length: int = 0) -> Array:
    """Count how often each value occurs. Divided by its sum, this is Equation 6 or Equation 8."""
    return np.bincount(values.ravel(), minlength=length).astype(float)


def concentration(counts: Array) -> float:
    """Ψ = Σ_j c(j)² is 1 if one bin holds everything, and less otherwise (Equation 7)."""
    return float(((counts / counts.sum()) ** 2).sum())


def colour_term(labels: Array, bins: Array) -> float:
    """H = Σ_k Ψ(c_k) is high when each superpixel has few colours (Equation 5)."""
    return sum(concentration(histogram(bins[labels == k])) for k in np.unique(labels))


def boundary_term(labels: Array) -> float:
    """G = Σ_i Σ_k b_i(k)² is high when few 3×3 patches hold several labels (Equation 9)."""
    padded = np.pad(labels, 2, constant_values=OUTSIDE)
    total = 0.0
    for row, column in np.ndindex(labels.shape[0] + 2, labels.shape[1] + 2):
        patch = padded[row : row + 3, column : column + 3]
        total += float(((histogram(patch[patch != OUTSIDE]) / 9) ** 2).sum())
    return total


def energy(labels: Array, bins: Array, gamma: float) -> float:
    """E = H + γG is what SEEDS maximises (Equation 4)."""
    return colour_term(labels, bins) + gamma * boundary_term(labels)


# Sections 5.2 and 5.3: testing a move. These shortcuts replace the energy, which is slow to
# compute. A `window` holds the labels of the 5×5 cells around the cell that might move.


def intersection(first: Array, second: Array) -> float:
    """Σ_j min(c_a(j), c_b(j)) is the overlap of two histograms, from 0 to 1 (Equation 10)."""
    return float(np.minimum(first / first.sum(), second / second.sum()).sum())


def colour_gain(cell: Array, source: Array, target: Array) -> float:
    """Compare a cell's histogram with those of its own superpixel and of the target.

    Proposition 1 (Equation 11) says that moving the cell raises H if the result is positive.
    """
    return intersection(target, cell) - intersection(source - cell, cell)


def smoothness(window: Array, label: int) -> float:
    """Count a label in the nine 3×3 patches that hold the centre, leaving the centre out.

    Proposition 2 (Equation 12) says that G is highest if the centre takes the most counted label.
    """
    has_label = window == label
    has_label[2, 2] = False
    return float(sum(has_label[r : r + 3, c : c + 3].sum() for r in range(3) for c in range(3)))


def stays_connected(window: Array) -> bool:
    """Test that the centre's superpixel neither splits nor vanishes without it (Section 5.2).

    Walk once around the centre. The superpixel's cells on its four sides must form one chain,
    in which two sides are linked if the corner between them is in the superpixel too.
    """
    ring = [(1, 2), (1, 3), (2, 3), (3, 3), (3, 2), (3, 1), (2, 1), (1, 1)]  # side, corner, ...
    own = [window[position] == window[2, 2] for position in ring]
    chain_ends = [own[i] and not (own[i + 1] and own[(i + 2) % 8]) for i in (0, 2, 4, 6)]
    return chain_ends.count(True) == 1


# Section 5.1: the starting grid, and the hierarchy of blocks.


def cell_edges(length: int, cells: int) -> Array:
    """Divide a side of the image into equal cells. Cell i spans edges[i] to edges[i + 1]."""
    return np.arange(cells + 1) * length // cells


def to_pixels(cell_labels: Array, shape: tuple[int, ...]) -> Array:
    """Enlarge a map with one label for each cell to a map with one label for each pixel."""
    heights = np.diff(cell_edges(shape[0], cell_labels.shape[0]))
    widths = np.diff(cell_edges(shape[1], cell_labels.shape[1]))
    return cell_labels.repeat(heights, axis=0).repeat(widths, axis=1)


def block_levels(shape: tuple[int, ...], rows: int, columns: int) -> Iterator[tuple[int, int]]:
    """Split each cell of the grid 2×2 again and again, and yield the rows and columns of blocks."""
    while shape[0] >= 4 * rows and shape[1] >= 4 * columns:  # a block has at least 2×2 pixels
        rows, columns = 2 * rows, 2 * columns
        yield rows, columns


# Section 5: hill climbing.

Prior = Callable[[Array, int], float]
"""A function like `smoothness`, which scores a label for the centre of a window."""


def sweep(
    labels: Array,
    bins: Array,
    level: tuple[int, int],
    prior: Prior | None,
    rng: np.random.Generator,
) -> Array:
    """Visit the rows × columns cells of a level in random order, and return the new labels."""
    row_edges = cell_edges(labels.shape[0], level[0])
    column_edges = cell_edges(labels.shape[1], level[1])
    cell_labels = labels[np.ix_(row_edges[:-1], column_edges[:-1])]
    padded = np.pad(cell_labels, 2, constant_values=OUTSIDE)
    bin_count = bins.max() + 1
    histograms = [histogram(bins[labels == k], bin_count) for k in range(labels.max() + 1)]

    for row, column in rng.permutation(list(np.ndindex(level))).tolist():
        # Propose to give the cell to a neighbouring superpixel (Section 5.2).
        window = padded[row : row + 5, column : column + 5]
        source = window[2, 2]
        sides = window[1, 2], window[2, 3], window[3, 2], window[2, 1]
        targets = sorted(set(sides) - {source, OUTSIDE})
        if not targets or not stays_connected(window):
            continue
        target = targets[rng.integers(len(targets))]

        # Test whether the energy would rise (Sections 5.3.1 and 5.3.2).
        top, bottom = row_edges[row : row + 2]
        left, right = column_edges[column : column + 2]
        cell = histogram(bins[top:bottom, left:right], bin_count)
        gain = colour_gain(cell, histograms[source], histograms[target])
        if prior is not None:
            gain += SMOOTHING * (prior(window, target) - prior(window, source))

        # Accept the move, and update the two histograms that it changes (Section 5.3.3).
        if gain > 1e-9:  # a smaller gain is a tie with a rounding error
            window[2, 2] = target
            histograms[source] -= cell
            histograms[target] += cell

    return to_pixels(padded[2:-2, 2:-2], labels.shape)


def hill_climb(
    bins: Array, rows: int, columns: int, prior: Prior | None = smoothness, seed: int = 0
) -> Iterator[Array]:
    """Yield the labels of a rows × columns grid, and then the labels after each sweep.

    Each is a valid partition, so the caller may stop at any time (Section 5.4).
    """
    if not (1 <= rows <= bins.shape[0] and 1 <= columns <= bins.shape[1]):
        raise ValueError(f"a grid of {rows}×{columns} does not fit an image of shape {bins.shape}")
    rng = np.random.default_rng(seed)
    labels = to_pixels(np.arange(rows * columns).reshape(rows, columns), bins.shape)
    yield labels
    for level in block_levels(bins.shape, rows, columns):
        for _ in range(2):
            labels = sweep(labels, bins, level, None, rng)  # the paper has no prior on blocks
            yield labels
    for _ in range(4):
        labels = sweep(labels, bins, (bins.shape[0], bins.shape[1]), prior, rng)
        yield labels


def seeds(image: Array, rows: int, columns: int, prior: Prior | None = smoothness) -> Array:
    """Segment an image into rows × columns superpixels, and return the label of each pixel."""
    *_, labels = hill_climb(colour_bins(image), rows, columns, prior)
    return labels
