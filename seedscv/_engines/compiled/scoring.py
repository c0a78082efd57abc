"""`seedscv_reference.moves.score`, for one cell at a time."""

from typing import Any, NamedTuple

import numpy as np

from seedscv._engines.compiled.jit import inlined
from seedscv._engines.compiled.state import (
    COLOUR,
    COLUMN,
    ROW,
    SIZE,
    Image,
    Level,
    Rule,
    Totals,
    Triple,
    at,
    bin_of,
    colour_triple,
    extent_of,
    quotient,
    summed_triple,
)
from seedscv._engines.compiled.vectors import patch_support
from seedscv_reference.moves import EDGE_CONTRAST, FARTHEST
from seedscv_reference.settings import MEAN_STEPS, ONE


class Cell(NamedTuple):
    """What is worked out once for a cell, whichever superpixel it is then compared with."""

    place: int
    stride: int
    number: int
    size: int
    centre: tuple[int, int]
    colour: Triple
    more_colour: Triple


@inlined
def _mean_triple(image: Image, rule: Rule, extent: Any, size: int, first: int) -> Triple:
    if not rule.by_means or first >= image.channels:
        return 0, 0, 0
    if rule.is_pixels:
        one, two, three = colour_triple(image, extent[0] * image.width + extent[2], first)
        return MEAN_STEPS * one, MEAN_STEPS * two, MEAN_STEPS * three
    # Summed afresh: only boundary blocks are ever asked for, so a table would cost more.
    one, two, three = summed_triple(image, extent, first)
    return (
        quotient(MEAN_STEPS * one, size),
        quotient(MEAN_STEPS * two, size),
        quotient(MEAN_STEPS * three, size),
    )


@inlined
def describe(
    image: Image, level: Level, rule: Rule, row: int, column: int, place: int, stride: int
) -> Cell:
    """The cell at this row and column, and at this place in the labels."""
    extent = (row, row + 1, column, column + 1) if rule.is_pixels else extent_of(level, row, column)
    top, bottom, left, right = extent
    size = (bottom - top) * (right - left)
    return Cell(
        place,
        stride,
        row * (len(level.column_edges) - 1) + column,
        size,
        (2 * (top + bottom), 2 * (left + right)),
        _mean_triple(image, rule, extent, size, 0),
        _mean_triple(image, rule, extent, size, 3),
    )


@inlined
def _distance(image: Image, one: Triple, other: Triple, first: int) -> Any:
    return (
        image.weights[first] * abs(one[0] - other[0])
        + image.weights[first + 1] * abs(one[1] - other[1])
        + image.weights[first + 2] * abs(one[2] - other[2])
    )


@inlined
def _colour_distance(image: Image, totals: Totals, cell: Cell, label: Any) -> Any:
    means = totals.means[label]
    total = _distance(image, cell.colour, (means[COLOUR], means[COLOUR + 1], means[COLOUR + 2]), 0)
    if image.channels > 3:
        more = means[COLOUR + 3], means[COLOUR + 4], means[COLOUR + 5]
        total += _distance(image, cell.more_colour, more, 3)
    return total


@inlined
def _intersection(
    image: Image, level: Level, totals: Totals, rule: Rule, cell: Cell, label: Any, own: int
) -> Any:
    size = totals.moments[label, SIZE] - own * cell.size
    if rule.is_pixels:
        return quotient((totals.histograms[label, bin_of(image, cell.number)] - own) * ONE, size)
    whole, part = totals.histograms[label], level.histograms[at(cell.number)]
    # Factors of 32 bits let the products use the cheap widening multiplication.
    size_32, cell_size_32 = np.uint32(size), np.uint32(cell.size)
    shared = np.uint64(0)
    for place in range(len(part)):
        rest = np.uint32(whole[place] - own * part[place])
        shared += min(rest * cell_size_32, np.uint32(part[place]) * size_32)
    return quotient(quotient(shared, cell.size) * ONE, size)


@inlined
def _edges_crossed(image: Image, level: Level, cell: Cell, label: Any) -> Any:
    total = 0
    for down, across in ((-1, 0), (0, 1), (1, 0), (0, -1)):
        if level.labels[at(cell.place + down * cell.stride + across)] == label:
            here, there = cell.number, cell.number + down * image.width + across
            contrast = _distance(
                image, colour_triple(image, here, 0), colour_triple(image, there, 0), 0
            )
            if image.channels > 3:
                contrast += _distance(
                    image, colour_triple(image, here, 3), colour_triple(image, there, 3), 3
                )
            total += min(max(contrast, EDGE_CONTRAST[0]), EDGE_CONTRAST[1]) - EDGE_CONTRAST[0]
    return total


@inlined
def score(
    image: Image, level: Level, totals: Totals, rule: Rule, cell: Cell, label: Any, own: int
) -> Any:
    """How well the cell fits this superpixel. `own` is 1 if the cell is part of it, else 0."""
    if rule.by_means:
        total = -_colour_distance(image, totals, cell, at(label))
    else:
        total = _intersection(image, level, totals, rule, cell, at(label), own)
    total += rule.smoothing * patch_support(level.labels, cell.place, cell.stride, label)
    if rule.compactness:
        down = totals.means[at(label), ROW] - cell.centre[0]
        across = totals.means[at(label), COLUMN] - cell.centre[1]
        distance = min(down * down + across * across, FARTHEST)
        total -= quotient(rule.compactness * distance, 16 * rule.mean_size)
    if rule.snapping:
        total -= rule.snapping * _edges_crossed(image, level, cell, label)
    return total
