"""A model of OpenCV's pixel moves, in which each departure from the reference has a switch.

With all switches on, it gives OpenCV's labels, and the experiment that uses it checks that. Turning
a switch off replaces one of OpenCV's rules by the reference's, which shows what that rule causes.
The order of the moves is always OpenCV's: it scans pairs of neighbouring pixels along the rows and
then along the columns, and each move takes effect at once.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from seedscv_reference import colour_histograms
from seedscv_reference.arrays import OUTSIDE
from seedscv_reference.moves import SCORE_SCALE
from seedscv_reference.priors import PATCHES_SHARED

_MARGIN = 2
_RING = np.array([(-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1)])
"""The offsets of a pixel's eight neighbours, clockwise. Sides have even indices."""

# The pixels whose labels OpenCV's prior counts, as (across, along) offsets from the first pixel of
# a pair. They surround the pair, but for a vertical pair two of them lie one column further out.
_ENDS = [(0, -1), (0, 2)]
_AROUND_ROW_PAIR = np.array(_ENDS + [(side, along) for side in (-1, 1) for along in range(-1, 3)])
_AROUND_COLUMN_PAIR = np.array(
    _ENDS + [(-1, along) for along in range(-1, 3)] + [(1, -1), (2, 0), (2, 1), (1, 2)]
)


class Departures(NamedTuple):
    """Which of OpenCV's rules apply. False selects the reference's rule."""

    copies_frame: bool = True
    """The outermost pixels never move. They copy their inner neighbour after each iteration."""
    lets_vanish: bool = True
    """A superpixel has no minimum size, and can lose its last pixel."""
    counts_itself: bool = True
    """A pixel is part of the histogram of its own superpixel when the two are compared."""
    favours_small: bool = True
    """From prior 2 up, the colour score is divided by the size of the superpixel."""
    multiplies_prior: bool = True
    """The colour score is multiplied by a power of a count of neighbours, with no added prior."""


class _Rule(NamedTuple):
    departures: Departures
    prior: int
    smoothing: int
    min_size: int


def move_pixels(problem, labels, departures):
    """Return the result of the problem's pixel iterations, starting from these labels."""
    image, stage = problem.image, problem.reference_stages()[-1]
    rule = _Rule(departures, problem.prior, stage.smoothing, stage.min_size)
    histograms = colour_histograms(labels, image.bins, problem.grid.count, image.bin_count)
    padded = np.pad(labels, _MARGIN, constant_values=OUTSIDE)
    bins = np.pad(image.bins, _MARGIN)
    inside = padded[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    for iteration in range(problem.iterations):
        # Transposed copies let one compiled function scan both directions.
        for around in _AROUND_ROW_PAIR, _AROUND_COLUMN_PAIR:
            _scan_rows(
                padded, bins, histograms, histograms.sum(axis=1), around, iteration % 2, rule
            )
            padded, bins = padded.T.copy(), bins.T.copy()
        inside = padded[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        if departures.copies_frame:
            inside[...] = np.pad(inside[1:-1, 1:-1], 1, mode="edge")
            histograms = colour_histograms(inside, image.bins, len(histograms), image.bin_count)
    return inside.copy()


@njit
def _scan_rows(labels, bins, histograms, sizes, around, first_offset, rule):
    """Visit each horizontal pair of pixels with two labels, and move at most one of the two."""
    margin = _MARGIN + rule.departures.copies_frame
    for row in range(margin, labels.shape[0] - margin):
        left = margin
        while left < labels.shape[1] - margin - 1:
            step = 1
            for offset in first_offset, 1 - first_offset:
                column = left + offset
                source, target = labels[row, column], labels[row, left + 1 - offset]
                if source == target or not _may_leave(labels, row, column, sizes[source], rule):
                    break
                in_bin = histograms[:, bins[row, column]]
                pair = source, target
                if _improves(labels, row, left, column, pair, in_bin, sizes, around, rule):
                    labels[row, column] = target
                    in_bin[source] -= 1
                    in_bin[target] += 1
                    sizes[source] -= 1
                    sizes[target] += 1
                    step += offset
                    break
            left += step


@njit
def _may_leave(labels, row, column, size, rule):
    """Test that the pixel's superpixel stays connected without it, and large enough."""
    own = 0  # a bit for each neighbour that has the pixel's label
    for index in range(8):
        if labels[row + _RING[index, 0], column + _RING[index, 1]] == labels[row, column]:
            own |= 1 << index
    own |= own << 8  # Repeating the bits lets the last side read on into the first.
    # Going clockwise, the sides with the pixel's label form chains, linked through the corners.
    # Each chain is counted at its last side. With two or more, the pixel holds them together.
    chains = 0
    for side in range(0, 8, 2):
        side_corner_side = own >> side & 0b111
        chains += side_corner_side & 1 and side_corner_side != 0b111
    if rule.departures.lets_vanish:
        return chains <= 1
    return chains == 1 and size > rule.min_size


@njit
def _improves(labels, row, left, column, pair, in_bin, sizes, around, rule):
    """Compare the scores of the source and the target, cross-multiplied as OpenCV has them."""
    source, target = pair
    itself = 0 if rule.departures.counts_itself else 1
    source_size, target_size = np.float32(sizes[source] - itself), np.float32(sizes[target])
    stay = np.float32(in_bin[source] - itself) * target_size
    move = np.float32(in_bin[target]) * source_size
    if rule.prior >= 2 and rule.departures.favours_small:
        stay *= target_size
        move *= source_size
    if rule.prior == 0:
        return move > stay

    if rule.departures.multiplies_prior:
        source_count = target_count = 0
        for across, along in around:
            source_count += labels[row + across, left + along] == source
            target_count += labels[row + across, left + along] == target
        ratio = np.float32(source_count / target_count if target_count else 1)
        for _ in range(rule.prior - 1):
            ratio *= ratio
        return move > stay * ratio

    support_gain = 0
    for down in range(5):
        for right in range(5):
            label = labels[row + down - 2, column + right - 2]
            support_gain += PATCHES_SHARED[down, right] * ((label == target) - (label == source))
    colour_gain = (move - stay) / (source_size * target_size)
    return SCORE_SCALE * colour_gain + rule.smoothing * support_gain > 0
