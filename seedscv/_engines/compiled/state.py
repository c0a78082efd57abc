"""What the kernels work on, and the small steps that several of them share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._engines.compiled.jit import inlined
from seedscv._engines.compiled.vectors import LANES, load, plus, store, zeros

Array = NDArray[Any]

MARGIN = 2
"""Cells of OUTSIDE around the labels, so that every cell has a whole 5×5 window."""

# The columns of a superpixel's shape: its size and summed position, and what follows from those.
SIZE, ROW, COLUMN, CENTRE_ROW, CENTRE_COLUMN, BONUS, CHANGED, SHAPE_COLUMNS = range(8)


class Image(NamedTuple):
    """A scene, flat. A colour is read as one vector, whose spare lanes have weight 0."""

    colours: Array
    width: int
    channels: int
    weights: Array
    bin_tables: Array
    histogram_size: int


class Level(NamedTuple):
    """The cells of one level: their labels, flat and with a margin, and their histograms."""

    labels: Array
    row_edges: Array
    column_edges: Array
    histograms: Array


class Totals(NamedTuple):
    """For each superpixel: a row of `shapes`, a vector of the next two, and a histogram.

    The same layout holds the gains of a phase, before they are collected.
    """

    shapes: Array
    colour_sums: Array
    means: Array
    histograms: Array


class Rule(NamedTuple):
    """The numbers of a `Stage`."""

    is_pixels: bool
    by_means: bool
    smoothing: int
    compactness: int
    snapping: int
    shelter: int
    sheltered: int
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
def add_at(array: Array, place: Any, vector: Any) -> None:
    """``array[place : place + 8] += vector``."""
    store(array, place, plus(load(array, place), vector))


@inlined
def place_of(level: Level, row: Any, column: Any) -> Any:
    """Where a cell is in the level's labels."""
    return (row + MARGIN) * (len(level.column_edges) - 1 + 2 * MARGIN) + column + MARGIN


@inlined
def extent_of(level: Level, rule: Rule, row: Any, column: Any) -> tuple[Any, ...]:
    """The top, bottom, left and right of a cell, in pixels."""
    if rule.is_pixels:
        return row, row + 1, column, column + 1
    down, across = level.row_edges, level.column_edges
    return down[at(row)], down[at(row + 1)], across[at(column)], across[at(column + 1)]


@inlined
def colour_of(image: Image, pixel: Any) -> Any:
    """The colour of a pixel, counted in reading order."""
    return load(image.colours, pixel * image.channels)


@inlined
def colour_sum(image: Image, extent: tuple[Any, ...]) -> Any:
    """The summed colour of a cell. Only boundary cells are asked for, so a table would not pay."""
    top, bottom, left, right = extent
    summed = zeros()
    for row in range(top, bottom):
        for column in range(left, right):
            summed = plus(summed, colour_of(image, row * image.width + column))
    return summed


@inlined
def bin_of(image: Image, pixel: Any) -> Any:
    """The histogram bin of a pixel. Channels that the image lacks have tables of zeros."""
    tables, colours, place = image.bin_tables, image.colours, pixel * image.channels
    found = tables[0, colours[at(place)]]
    found += tables[1, colours[at(place + 1)]] + tables[2, colours[at(place + 2)]]
    if image.channels > 3:
        found += tables[3, colours[at(place + 3)]]
        found += tables[4, colours[at(place + 4)]] + tables[5, colours[at(place + 5)]]
    return found


def whole_vectors(length: int) -> int:
    """The length, rounded up to a multiple of the lanes."""
    return -(-length // LANES) * LANES
