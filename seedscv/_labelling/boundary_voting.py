"""Turn the class probabilities of superpixels into the class of each pixel.

A pixel takes the most probable class of its superpixel. Where two classes meet, it takes a weighted
vote of the probabilities in its 3×3 (or 3×3×3) neighbourhood instead. The more certain side then
gains ground, so a boundary between classes need not follow the superpixels exactly.
"""

from itertools import product

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats, Ints, Labels
from seedscv._core.borders import neighbours_along

_NEIGHBOUR_WEIGHT = 0.48
"""The vote of a pixel at distance 1, where a pixel's own vote is 1. It falls as a Gaussian of the
distance. More gives smoother boundaries, but from 0.5 a line that is one pixel wide is outvoted,
even if its probability is 1."""
_MIN_WEIGHT = 0.2
"""Neighbours with a smaller vote are left out, which saves time in volumes."""
_PIXELS_PER_CHUNK = 1 << 16
"""The boundary pixels that vote at a time. It bounds the memory."""


def most_probable_classes(probabilities: Floats, labels: Labels, spacing: Floats) -> Bytes:
    """Return each pixel's class, numbered from 1, and 0 outside the mask.

    `probabilities` is (classes, superpixels), and `labels` is the label map of the superpixels.
    """
    # The label -1, of pixels outside the mask, selects the entry that is appended.
    class_map = np.append(probabilities.argmax(axis=0) + 1, 0).astype(np.uint8)[labels]
    probabilities = np.pad(probabilities, [(0, 0), (0, 1)])

    boundary_pixels = np.flatnonzero(_is_on_boundary(class_map) & (class_map > 0))
    for start in range(0, boundary_pixels.size, _PIXELS_PER_CHUNK):
        pixels = boundary_pixels[start : start + _PIXELS_PER_CHUNK]
        weights, neighbour_labels = _neighbourhoods(pixels, labels, spacing)
        most_votes = np.zeros(pixels.size, np.float32)
        winners = np.zeros(pixels.size, np.uint8)
        for number, class_probabilities in enumerate(probabilities, 1):
            votes = weights @ class_probabilities.take(neighbour_labels)
            # Class numbers rise, so a maximum records the new winner faster than a masked write.
            np.maximum(winners, (votes > most_votes) * np.uint8(number), out=winners)
            np.maximum(most_votes, votes, out=most_votes)
        class_map.put(pixels, winners)
    return np.asarray(class_map)


def _is_on_boundary(class_map: Bytes) -> Bools:
    is_on_boundary = np.zeros(class_map.shape, bool)
    for here, ahead in map(neighbours_along, range(class_map.ndim)):
        differs = class_map[here] != class_map[ahead]
        is_on_boundary[here] |= differs
        is_on_boundary[ahead] |= differs
    return is_on_boundary


def _neighbourhoods(pixels: Ints, labels: Labels, spacing: Floats) -> tuple[Floats, Ints]:
    """Return the weight of each neighbour, and the (neighbours, pixels) labels at the neighbours.

    `pixels` holds flat indices. A step that would leave the image stays where it is.
    """
    offsets_by_axis = []
    stride = labels.size
    for length in labels.shape:
        # The flat offsets of one step back and one step forward along this axis, or 0 at its ends.
        # `remainder` is the pixel's flat index within this axis and the later ones.
        remainder = pixels % stride
        stride //= length
        backward = -stride * (remainder >= stride)
        forward = stride * (remainder < stride * (length - 1))
        offsets_by_axis.append({-1: backward, 1: forward})

    weights = []
    neighbour_labels = []
    for steps in product((-1, 0, 1), repeat=labels.ndim):
        weight = _NEIGHBOUR_WEIGHT ** np.square(steps * spacing).sum()
        if weight >= _MIN_WEIGHT:
            offsets = (offsets_by_axis[axis][step] for axis, step in enumerate(steps) if step)
            weights.append(weight)
            neighbour_labels.append(labels.take(sum(offsets, pixels)))
    return np.array(weights, np.float32), np.array(neighbour_labels, np.intp)
