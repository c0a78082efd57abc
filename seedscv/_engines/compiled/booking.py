"""`seedscv_reference.board.Board.move`, in two halves.

What a move changes in the totals is booked as soon as it is decided, by the thread that decided it
and while its pixels are in the cache. The board itself changes only at the end of the phase.
"""

from typing import Any

import numpy as np

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.state import (
    BONUS,
    CENTRE_COLUMN,
    CENTRE_ROW,
    CHANGED,
    COLUMN,
    ROW,
    SIZE,
    Array,
    Image,
    Level,
    Rule,
    Totals,
    add_at,
    at,
    bin_of,
    colour_sum,
    extent_of,
    place_of,
    quotient,
)
from seedscv._engines.compiled.vectors import LANES, load, minus, ratio, store, zeros
from seedscv_reference.settings import MEAN_STEPS


@inlined
def _transfer(totals: Array, source: Any, target: Any, vector: Any) -> None:
    add_at(totals, source, minus(zeros(), vector))
    add_at(totals, target, vector)


@inlined
def book(image: Image, level: Level, rule: Rule, moves: Array, gains: Totals) -> None:
    """Add to `gains` what these moves bring each superpixel, or take from it."""
    bins = image.histogram_size
    for move in range(len(moves)):
        row, column = np.int64(moves[move, 0]), np.int64(moves[move, 1])
        source = np.int64(level.labels[at(place_of(level, row, column))])
        target = np.int64(moves[move, 2])

        top, bottom, left, right = extent = extent_of(level, rule, row, column)
        size = (bottom - top) * (right - left)
        for label, gained in (source, -size), (target, size):
            shape = gains.shapes[at(label)]
            shape[SIZE] += gained
            shape[ROW] += gained * (top + bottom)
            shape[COLUMN] += gained * (left + right)
            shape[CHANGED] = 1
        _transfer(gains.colour_sums, source * LANES, target * LANES, colour_sum(image, extent))

        if rule.by_means:
            continue
        number = row * (len(level.column_edges) - 1) + column
        if rule.is_pixels:
            gains.histograms[at(source * bins + bin_of(image, number))] -= 1
            gains.histograms[at(target * bins + bin_of(image, number))] += 1
        else:
            for first in range(0, bins, LANES):
                part = load(level.histograms, number * bins + first)
                _transfer(gains.histograms, source * bins + first, target * bins + first, part)


@inlined
def _collect(totals: Array, gains: Array, first: Any, length: Any) -> None:
    for place in range(first, first + length, LANES):
        add_at(totals, place, load(gains, place))
        store(gains, place, zeros())


@kernel
def make_moves(level: Level, moves: Array) -> None:
    """Give the cells their new labels."""
    for move in range(len(moves)):
        level.labels[at(place_of(level, moves[move, 0], moves[move, 1]))] = moves[move, 2]


@kernel
def collect_gains(image: Image, totals: Totals, rule: Rule, gains: Totals) -> None:
    """Empty the gains into the totals, and work out what follows from those."""
    for label in range(len(totals.shapes)):
        shape, gained = totals.shapes[label], gains.shapes[label]
        if not gained[CHANGED]:
            continue
        for column in SIZE, ROW, COLUMN:
            shape[at(column)] += gained[at(column)]
        gained[SIZE] = gained[ROW] = gained[COLUMN] = gained[CHANGED] = 0
        _collect(totals.colour_sums, gains.colour_sums, label * LANES, LANES)

        size = shape[SIZE]
        shortfall = max(rule.sheltered - size, 0)
        shape[BONUS] = shortfall and quotient(rule.shelter * shortfall, rule.sheltered)
        if rule.compactness:
            shape[CENTRE_ROW] = quotient(2 * shape[ROW], size)
            shape[CENTRE_COLUMN] = quotient(2 * shape[COLUMN], size)
        if rule.by_means:
            mean = ratio(load(totals.colour_sums, label * LANES), MEAN_STEPS, size)
            store(totals.means, label * LANES, mean)
        else:
            bins = image.histogram_size
            _collect(totals.histograms, gains.histograms, label * bins, bins)
