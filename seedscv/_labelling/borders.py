"""The edges of the region adjacency graph: which superpixels touch, and along how long a border.

Borders are found by comparing each pixel's label with the next along every axis, in images and in
volumes. The label -1 marks pixels outside the mask. Each border gets two values:

- Its *conductance*, the edge weight for diffusion and random walks. This is the sum of 1 / spacing²
  for all its pixel faces, which is simply its length if the spacing is 1.
- Its *contour* strength, the minimum along it of an ultrametric contour map. That map comes from
  hierarchical merging of the superpixels (the merge tree), and is high on borders that merge late.

A *bridge* is an extra edge between two superpixels that only a narrow gap in the mask separates.
"""

import math
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints, Labels
from seedscv._core.borders import neighbours_along
from seedscv._merging.graph import unique_pairs

_MAX_BRIDGE_LENGTH = 16
"""The widest gap in a mask, in pixels, whose two sides count as neighbours. A dead row of a sensor
or a stripe without data is then no boundary. More would join things that are really apart."""


class Borders(NamedTuple):
    """Borders between superpixels. Each array has one entry for each border."""

    first: Ints
    second: Ints
    conductances: Floats
    """The border's area divided by the distance across it. It does not depend on the colours."""
    contours: Floats
    """The strength of the border in the merge tree's contour map, from 0 to 1."""


def find_borders(labels: Labels, contour_map: Floats, spacing: Floats) -> Borders:
    """Return one border for each pair of superpixels that touch."""
    pixel_borders = []
    for axis in range(labels.ndim):
        here, ahead = neighbours_along(axis)
        # A bitwise or is negative if either label is, and -1 marks the outside of the mask.
        both_inside = (labels[here] | labels[ahead]) >= 0
        is_border = np.zeros(labels.shape, bool)
        is_border[here] = (labels[here] != labels[ahead]) & both_inside
        pixels = np.flatnonzero(is_border)
        next_pixels = pixels + math.prod(labels.shape[axis + 1 :])
        # A face's area divided by the distance across it is the pixel's volume / spacing². The
        # volume is the same for all axes, and is left out.
        conductances = np.full(pixels.size, spacing[axis] ** -2, np.float32)
        pixel_borders.append(
            Borders(
                labels.take(pixels),
                labels.take(next_pixels),
                conductances,
                contour_map.take(pixels),
            )
        )
    return _combine_by_pair(pixel_borders)


def with_bridges(borders: Borders, labels: Labels, spacing: Floats) -> Borders:
    """Add borders of mean strength between superpixels on opposite sides of a narrow gap."""
    mean_contour = borders.contours.mean() if borders.contours.size else 0
    all_borders = [borders]
    for axis, length in enumerate(labels.shape):
        lines = np.moveaxis(labels, axis, -1).ravel()
        # This is -1 where a gap in the mask begins, and 1 where it ends.
        changes = np.diff((lines >= 0).view(np.int8))
        after_gap = np.flatnonzero(changes > 0) + 1
        if lines[0] < 0:  # A gap at the very start has no pixel before it.
            after_gap = after_gap[1:]
        before_gap = np.flatnonzero(changes < 0)[: after_gap.size]

        # A bridge is short, stays within one line, and joins two different superpixels.
        is_bridge = after_gap - before_gap <= _MAX_BRIDGE_LENGTH + 1
        is_bridge &= before_gap // length == after_gap // length
        is_bridge &= lines[before_gap] != lines[after_gap]
        before_gap = before_gap[is_bridge]
        after_gap = after_gap[is_bridge]
        conductances = spacing[axis] ** -2 / (after_gap - before_gap)
        contours = np.full(conductances.size, mean_contour)
        all_borders.append(Borders(lines[before_gap], lines[after_gap], conductances, contours))
    return _combine_by_pair(all_borders)


def _combine_by_pair(parts: list[Borders]) -> Borders:
    """Join all the borders between the same two superpixels into one."""
    joined = Borders(*map(np.concatenate, zip(*parts, strict=True)))
    first, second, pair_numbers = unique_pairs(joined.first, joined.second)  # numbered from 1
    conductances = np.bincount(pair_numbers, joined.conductances, first.size + 1).astype(float)
    # At a junction, the contour map shows the strongest border that meets there. So a border's own
    # strength is the lowest along it.
    contours = np.ones(first.size + 1, np.float32)
    np.minimum.at(contours, pair_numbers, joined.contours)
    return Borders(first, second, conductances[1:], contours[1:])
