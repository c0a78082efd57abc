"""What the kernels work on, and the small steps that several of them share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._engines.compiled.jit import inlined
from seedscv_reference.settings import MEAN_STEPS

Array = NDArray[Any]
Triple = tuple[Any, Any, Any]

MARGIN = 2
"""Cells of OUTSIDE around the labels, so that every cell has a whole 5×5 window."""

# The columns of the moments and the means, as on the reference's board.
SIZE, ROW, COLUMN, COLOUR, MOMENTS = 0, 1, 2, 3, 9


class Image(NamedTuple):
    """A scene, flat. Channels are taken in two triples; those that it lacks have weight 0."""

    colours: Array
    width: int
    channels: int
    weights: tuple[int, ...]
    bin_tables: Array


class Level(NamedTuple):
    """The cells of one level: their labels, flat and with a margin, and their histograms."""

    labels: Array
    row_edges: Array
    column_edges: Array
    histograms: Array


class Totals(NamedTuple):
    """One row for each superpixel. A row of means is stale while its `changed` is set."""

    moments: Array
    means: Array
    changed: Array
    histograms: Array


class Rule(NamedTuple):
    """The numbers of a `Stage`."""

    is_pixels: bool
    by_means: bool
    smoothing: int
    compactness: int
    snapping: int
    mean_size: int
    smallest: int
    largest: int


@inlined
def at(index: Any) -> Any:
    """An index known not to be negative, which spares numba's test for counting from the end."""
    return np.uint64(index)


@inlined
def quotient(dividend: Any, divisor: Any) -> Any:
    """Floor division of numbers that are not negative."""
    return np.int64(np.uint64(dividend) // np.uint64(divisor))


@inlined
def colour_triple(image: Image, pixel: Any, first: int) -> Triple:
    """Three channels of a pixel. The last channel stands in for those that there are not."""
    place, last = pixel * image.channels, image.channels - 1
    return (
        np.int64(image.colours[at(place + first)]),
        np.int64(image.colours[at(place + min(first + 1, last))]),
        np.int64(image.colours[at(place + min(first + 2, last))]),
    )


@inlined
def summed_triple(image: Image, extent: tuple[Any, ...], first: int) -> Triple:
    """`colour_triple`, summed over a rectangle."""
    top, bottom, left, right = extent
    one = two = three = 0
    for row in range(top, bottom):
        for pixel in range(row * image.width + left, row * image.width + right):
            colour = colour_triple(image, pixel, first)
            one, two, three = one + colour[0], two + colour[1], three + colour[2]
    return one, two, three


@inlined
def extent_of(level: Level, row: Any, column: Any) -> tuple[Any, ...]:
    """The top, bottom, left and right of a cell, in pixels."""
    down, across = level.row_edges, level.column_edges
    return down[at(row)], down[at(row + 1)], across[at(column)], across[at(column + 1)]


@inlined
def bin_of(image: Image, pixel: Any) -> Any:
    """The histogram bin of a pixel. Channels that the image lacks have tables of zeros."""
    tables, colour = image.bin_tables, colour_triple(image, pixel, 0)
    found = tables[0, at(colour[0])] + tables[1, at(colour[1])] + tables[2, at(colour[2])]
    if image.channels > 3:
        colour = colour_triple(image, pixel, 3)
        found += tables[3, at(colour[0])] + tables[4, at(colour[1])] + tables[5, at(colour[2])]
    return at(found)


@inlined
def refresh_means(totals: Totals, image: Image, rule: Rule) -> None:
    """Work out the means that this rule needs, for the superpixels that changed."""
    for label in range(len(totals.changed)):
        if totals.changed[label]:
            totals.changed[label] = False
            moments, means = totals.moments[label], totals.means[label]
            if rule.compactness:
                means[ROW] = quotient(2 * moments[ROW], moments[SIZE])
                means[COLUMN] = quotient(2 * moments[COLUMN], moments[SIZE])
            if rule.by_means:
                for channel in range(COLOUR, COLOUR + image.channels):
                    means[channel] = quotient(MEAN_STEPS * moments[channel], moments[SIZE])
