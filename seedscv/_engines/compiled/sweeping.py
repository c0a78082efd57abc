"""`seedscv_reference.schedules.sweep`: decide a phase's moves, then make them."""

from typing import Any

import numpy as np

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.scoring import describe, score
from seedscv._engines.compiled.state import (
    BONUS,
    CENTRE_COLUMN,
    CENTRE_ROW,
    CHANGED,
    COLUMN,
    MARGIN,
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
    quotient,
)
from seedscv._engines.compiled.vectors import (
    BITS,
    LANES,
    equal_bits,
    load,
    lowest_bit,
    minus,
    ratio,
    store,
    zeros,
)
from seedscv_reference.arrays import MIXED
from seedscv_reference.schedules import PHASES
from seedscv_reference.settings import MEAN_STEPS

_EVERY_OTHER = np.uint64(0x5555555555555555)
_ONE_BIT = np.uint64(1)


@inlined
def _free_to_leave(labels: Array, place: int, stride: int) -> Any:
    """A bit for every other one of the next 64 cells: on a boundary, and `stays_connected`."""
    north, south = (
        equal_bits(labels, place, place - stride),
        equal_bits(labels, place, place + stride),
    )
    east, west = equal_bits(labels, place, place + 1), equal_bits(labels, place, place - 1)
    on_boundary = ~(north & east & south & west) & _EVERY_OTHER
    if not on_boundary:
        return on_boundary
    # Each chain of sides has one last side, and there must be exactly one chain.
    first = north & ~(east & equal_bits(labels, place, place - stride + 1))
    second = east & ~(south & equal_bits(labels, place, place + stride + 1))
    third = south & ~(west & equal_bits(labels, place, place + stride - 1))
    fourth = west & ~(north & equal_bits(labels, place, place - stride - 1))
    return on_boundary & (first ^ second ^ third ^ fourth) & ~(first & second | third & fourth)


@inlined
def _best_owner(
    image: Image, level: Level, totals: Totals, rule: Rule, row: int, column: int, stride: int
) -> Any:
    labels, place = level.labels, (row + MARGIN) * stride + column + MARGIN
    own = labels[at(place)]
    north, east = labels[at(place - stride)], labels[at(place + 1)]
    south, west = labels[at(place + stride)], labels[at(place - 1)]
    if min(north, east, south, west, own) < 0:
        if own < 0 or min(north, east, south, west) == MIXED:
            return own
        north, east = own if north < 0 else north, own if east < 0 else east
        south, west = own if south < 0 else south, own if west < 0 else west
    cell = describe(image, level, rule, row, column, place, stride)
    if totals.shapes[at(own), SIZE] - cell.size < rule.smallest:
        return own

    best, best_score = own, score(image, level, totals, rule, cell, own, True)
    while True:
        # Mostly there is one rival. Picking it by selection, not by a loop over the sides, leaves
        # the processor no branch to guess wrong.
        rival = south if south != own else west
        rival = east if east != own else rival
        rival = north if north != own else rival
        if rival == own:
            return best
        rival_score = score(image, level, totals, rule, cell, rival, False)
        wins = (rival_score > best_score) & (totals.shapes[at(rival), SIZE] <= rule.largest)
        best, best_score = rival if wins else best, rival_score if wins else best_score
        north, east = own if north == rival else north, own if east == rival else east
        south, west = own if south == rival else south, own if west == rival else west


@inlined
def _decide_rows(
    image: Image,
    level: Level,
    totals: Totals,
    rule: Rule,
    rows: Any,
    first_column: int,
    moves: Array,
) -> int:
    columns = len(level.column_edges) - 1
    stride, found = columns + 2 * MARGIN, 0
    for row in range(rows[0], rows[1], 2):
        origin = (row + MARGIN) * stride + MARGIN
        for left in range(first_column, columns, BITS):
            candidates = _free_to_leave(level.labels, origin + left, stride)
            if columns - left < BITS:
                candidates &= (_ONE_BIT << np.uint64(columns - left)) - _ONE_BIT
            while candidates:
                column = left + lowest_bit(candidates)
                candidates &= candidates - _ONE_BIT
                best = _best_owner(image, level, totals, rule, row, column, stride)
                # Always written, and kept only if it is a move: again, no branch.
                moves[at(found), 0], moves[at(found), 1], moves[at(found), 2] = row, column, best
                found += best != level.labels[at(origin + column)]
    return found


@kernel
def decide(
    image: Image,
    level: Level,
    totals: Totals,
    rule: Rule,
    rows: Any,
    first_column: int,
    moves: Array,
) -> int:
    """List the moves, as (row, column, target), of every other cell in every other of these rows.

    It only reads the board, so several threads may each take some rows.
    """
    if rule.by_means and not rule.compactness and not rule.snapping:
        # Most of the time goes here. With their switches as constants, other rules compile away.
        sizes = rule.shelter, rule.sheltered, rule.mean_size, rule.smallest, rule.largest
        if rule.is_pixels:
            pixels = Rule(True, True, rule.smoothing, 0, 0, *sizes)
            return _decide_rows(image, level, totals, pixels, rows, first_column, moves)
        blocks = Rule(False, True, rule.smoothing, 0, 0, *sizes)
        return _decide_rows(image, level, totals, blocks, rows, first_column, moves)
    return _decide_rows(image, level, totals, rule, rows, first_column, moves)


@inlined
def _transfer(totals: Array, source: Any, target: Any, vector: Any) -> None:
    add_at(totals, source, minus(zeros(), vector))
    add_at(totals, target, vector)


@inlined
def _refresh_means(totals: Totals, rule: Rule) -> None:
    shapes = totals.shapes
    for label in range(len(shapes)):
        if shapes[label, CHANGED]:
            shapes[label, CHANGED], size = 0, shapes[label, SIZE]
            shortfall = max(rule.sheltered - size, 0)
            shapes[label, BONUS] = shortfall and quotient(rule.shelter * shortfall, rule.sheltered)
            if rule.compactness:
                shapes[label, CENTRE_ROW] = quotient(2 * shapes[label, ROW], size)
                shapes[label, CENTRE_COLUMN] = quotient(2 * shapes[label, COLUMN], size)
            if rule.by_means:
                mean = ratio(load(totals.colour_sums, label * LANES), MEAN_STEPS, size)
                store(totals.means, label * LANES, mean)


@kernel
def apply(image: Image, level: Level, totals: Totals, rule: Rule, moves: Array) -> None:
    """Make the moves, and bring the totals up to date."""
    columns, bins = len(level.column_edges) - 1, image.histogram_size
    for move in range(len(moves)):
        row, column = np.int64(moves[move, 0]), np.int64(moves[move, 1])
        place = at((row + MARGIN) * (columns + 2 * MARGIN) + column + MARGIN)
        source, target = np.int64(level.labels[place]), np.int64(moves[move, 2])
        level.labels[place] = target

        top, bottom, left, right = extent = extent_of(level, rule, row, column)
        size = (bottom - top) * (right - left)
        for label, gained in (source, -size), (target, size):
            shape = totals.shapes[at(label)]
            shape[SIZE] += gained
            shape[ROW] += gained * (top + bottom)
            shape[COLUMN] += gained * (left + right)
            shape[CHANGED] = 1
        _transfer(totals.colour_sums, source * LANES, target * LANES, colour_sum(image, extent))

        if rule.by_means:
            continue
        number = row * columns + column
        if rule.is_pixels:
            totals.histograms[at(source * bins + bin_of(image, number))] -= 1
            totals.histograms[at(target * bins + bin_of(image, number))] += 1
        else:
            for first in range(0, bins, LANES):
                part = load(level.histograms, number * bins + first)
                _transfer(totals.histograms, source * bins + first, target * bins + first, part)
    _refresh_means(totals, rule)


@kernel
def sweep(image: Image, level: Level, totals: Totals, rule: Rule, moves: Array) -> int:
    """All four phases on one thread. Returns the number of moves."""
    moved = 0
    for first_row, first_column in PHASES:
        rows = first_row, len(level.row_edges) - 1
        found = decide(image, level, totals, rule, rows, first_column, moves)
        apply(image, level, totals, rule, moves[:found])
        moved += found
    return moved
