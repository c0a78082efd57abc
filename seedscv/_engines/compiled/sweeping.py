"""`seedscv_reference.schedules.sweep`: decide a phase's moves, then make them."""

from typing import Any

import numpy as np

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.scoring import describe, score
from seedscv._engines.compiled.state import (
    COLOUR,
    COLUMN,
    MARGIN,
    ROW,
    SIZE,
    Array,
    Image,
    Level,
    Rule,
    Totals,
    at,
    bin_of,
    extent_of,
    refresh_means,
    summed_triple,
)
from seedscv._engines.compiled.vectors import LANES, equal_bits, lowest_bit
from seedscv_reference.arrays import MIXED
from seedscv_reference.schedules import PHASES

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
    if totals.moments[at(own), SIZE] - cell.size < rule.smallest:
        return own

    best, best_score = own, score(image, level, totals, rule, cell, own, 1)
    while True:
        # Mostly there is one rival. Picking it by selection, not by a loop over the sides, leaves
        # the processor no branch to guess wrong.
        rival = south if south != own else west
        rival = east if east != own else rival
        rival = north if north != own else rival
        if rival == own:
            return best
        rival_score = score(image, level, totals, rule, cell, rival, 0)
        wins = (rival_score > best_score) & (totals.moments[at(rival), SIZE] <= rule.largest)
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
        for left in range(first_column, columns, LANES):
            candidates = _free_to_leave(level.labels, origin + left, stride)
            if columns - left < LANES:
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
    if rule.is_pixels and rule.by_means and not rule.compactness and not rule.snapping:
        # Most of the time goes here. With its switches as constants, the other rules compile away.
        usual = Rule(True, True, rule.smoothing, 0, 0, rule.mean_size, rule.smallest, rule.largest)
        return _decide_rows(image, level, totals, usual, rows, first_column, moves)
    return _decide_rows(image, level, totals, rule, rows, first_column, moves)


@inlined
def _transfer(totals: Array, source: Any, target: Any, column: Any, amount: Any) -> None:
    totals[source, column] -= amount
    totals[target, column] += amount


@kernel
def apply(image: Image, level: Level, totals: Totals, rule: Rule, moves: Array) -> None:
    """Make the moves, and bring the totals up to date."""
    columns = len(level.column_edges) - 1
    for move in range(len(moves)):
        row, column, target = moves[move, 0], moves[move, 1], at(moves[move, 2])
        place = at((row + MARGIN) * (columns + 2 * MARGIN) + column + MARGIN)
        source, level.labels[place] = at(level.labels[place]), target
        totals.changed[source] = totals.changed[target] = True

        top, bottom, left, right = extent = extent_of(level, row, column)
        size = (bottom - top) * (right - left)
        _transfer(totals.moments, source, target, SIZE, size)
        _transfer(totals.moments, source, target, ROW, size * (top + bottom))
        _transfer(totals.moments, source, target, COLUMN, size * (left + right))
        for first in range(0, image.channels, 3):
            one, two, three = summed_triple(image, extent, first)
            _transfer(totals.moments, source, target, at(COLOUR + first), one)
            _transfer(totals.moments, source, target, at(COLOUR + first + 1), two)
            _transfer(totals.moments, source, target, at(COLOUR + first + 2), three)

        if rule.by_means:
            continue
        if rule.is_pixels:
            _transfer(totals.histograms, source, target, bin_of(image, row * columns + column), 1)
        else:
            part = level.histograms[at(row * columns + column)]
            loser, winner = totals.histograms[source], totals.histograms[target]
            for index in range(len(part)):
                loser[index] -= part[index]
                winner[index] += part[index]
    refresh_means(totals, image, rule)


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
