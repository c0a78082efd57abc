"""`seedscv_reference.moves.score`, for one cell at a time."""

from typing import Any, NamedTuple

from seedscv._engines.compiled.jit import inlined
from seedscv._engines.compiled.state import (
    BONUS,
    CENTRE_COLUMN,
    CENTRE_ROW,
    SIZE,
    Image,
    Level,
    Rule,
    Totals,
    at,
    bin_of,
    colour_of,
    colour_sum,
    extent_of,
    quotient,
)
from seedscv._engines.compiled.vectors import (
    LANES,
    distance,
    least,
    load,
    minus,
    patch_support,
    plus,
    ratio,
    times,
    total,
    zeros,
)
from seedscv_reference.moves import EDGE_CONTRAST, FARTHEST
from seedscv_reference.settings import MEAN_STEPS, ONE


class Cell(NamedTuple):
    """What is worked out once for a cell, whichever superpixel it is then compared with."""

    place: int
    stride: int
    number: int
    size: int
    centre: tuple[int, int]
    mean: Any


@inlined
def describe(
    image: Image, level: Level, rule: Rule, row: int, column: int, place: int, stride: int
) -> Cell:
    """The cell at this row and column, and at this place in the labels."""
    top, bottom, left, right = extent = extent_of(level, rule, row, column)
    number = row * (len(level.column_edges) - 1) + column
    size = 1 if rule.is_pixels else (bottom - top) * (right - left)
    if not rule.by_means:
        mean = zeros()
    elif rule.is_pixels:
        mean = times(colour_of(image, number), MEAN_STEPS)
    else:
        mean = ratio(colour_sum(image, extent), MEAN_STEPS, size)
    return Cell(place, stride, number, size, (2 * (top + bottom), 2 * (left + right)), mean)


@inlined
def _intersection(
    image: Image, level: Level, totals: Totals, rule: Rule, cell: Cell, label: Any, is_own: bool
) -> Any:
    size, whole = totals.shapes[at(label), SIZE] - is_own * cell.size, label * image.histogram_size
    if rule.is_pixels:
        in_bin = totals.histograms[at(whole + bin_of(image, cell.number))]
        return quotient((in_bin - is_own) * ONE, size)
    shared = zeros()
    for first in range(0, image.histogram_size, LANES):
        part = load(level.histograms, cell.number * image.histogram_size + first)
        rest = load(totals.histograms, whole + first)
        if is_own:
            rest = minus(rest, part)
        shared = plus(shared, least(times(rest, cell.size), times(part, size)))
    return quotient(quotient(total(shared), cell.size) * ONE, size)


@inlined
def _edges_crossed(image: Image, level: Level, cell: Cell, label: Any) -> Any:
    crossed, here = 0, colour_of(image, cell.number)
    for down, across in ((-1, 0), (0, 1), (1, 0), (0, -1)):
        if level.labels[at(cell.place + down * cell.stride + across)] == label:
            there = colour_of(image, cell.number + down * image.width + across)
            contrast = distance(here, there, load(image.weights, 0))
            crossed += min(max(contrast, EDGE_CONTRAST[0]), EDGE_CONTRAST[1]) - EDGE_CONTRAST[0]
    return crossed


@inlined
def score(
    image: Image, level: Level, totals: Totals, rule: Rule, cell: Cell, label: Any, is_own: bool
) -> Any:
    """How well the cell fits this superpixel, which it is part of if `is_own`."""
    if rule.by_means:
        fit = -distance(cell.mean, load(totals.means, label * LANES), load(image.weights, 0))
    else:
        fit = _intersection(image, level, totals, rule, cell, label, is_own)
    fit += rule.smoothing * patch_support(level.labels, cell.place, cell.stride, label)
    if rule.compactness:
        down = totals.shapes[at(label), CENTRE_ROW] - cell.centre[0]
        across = totals.shapes[at(label), CENTRE_COLUMN] - cell.centre[1]
        away = min(down * down + across * across, FARTHEST)
        fit -= quotient(rule.compactness * away, 16 * rule.mean_size)
    if rule.snapping:
        fit -= rule.snapping * _edges_crossed(image, level, cell, label)
    return fit + totals.shapes[at(label), BONUS]
