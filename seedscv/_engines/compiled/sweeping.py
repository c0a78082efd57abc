"""`seedscv_reference.schedules.sweep`: finding each phase's moves."""

from typing import Any

import numpy as np

from seedscv._engines.compiled.booking import book, collect_gains, make_moves
from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.scoring import describe, score
from seedscv._engines.compiled.state import (
    MARGIN,
    SIZE,
    Array,
    Image,
    Level,
    Rule,
    Totals,
    at,
    place_of,
)
from seedscv._engines.compiled.vectors import (
    BITS,
    equal_bits,
    lowest_bit,
)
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
    labels, place = level.labels, place_of(level, row, column)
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
    cells: tuple[int, int, int],
    moves: Array,
    gains: Totals,
) -> int:
    columns = len(level.column_edges) - 1
    stride, found = columns + 2 * MARGIN, 0
    first_row, end_row, first_column = cells
    for row in range(first_row, end_row, 2):
        origin, booked = place_of(level, row, 0), found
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
        book(image, level, rule, moves[booked:found], gains)
    return found


@kernel
def decide(
    image: Image,
    level: Level,
    totals: Totals,
    rule: Rule,
    cells: tuple[int, int, int],
    moves: Array,
    gains: Totals,
) -> int:
    """List the moves, as (row, column, target), and book their gains.

    `cells` is the first row, the end of the rows and the first column; every other one is taken.
    It only reads the board, so several threads may each take some rows.
    """
    if rule.by_means and not rule.compactness and not rule.snapping:
        # Most of the time goes here. With their switches as constants, other rules compile away.
        sizes = rule.shelter, rule.sheltered, rule.mean_size, rule.smallest, rule.largest
        if rule.is_pixels:
            pixels = Rule(True, True, rule.smoothing, 0, 0, *sizes)
            return _decide_rows(image, level, totals, pixels, cells, moves, gains)
        blocks = Rule(False, True, rule.smoothing, 0, 0, *sizes)
        return _decide_rows(image, level, totals, blocks, cells, moves, gains)
    return _decide_rows(image, level, totals, rule, cells, moves, gains)


@kernel
def sweep(
    image: Image, level: Level, totals: Totals, rule: Rule, moves: Array, gains: Totals
) -> int:
    """All four phases on one thread. Returns the number of moves."""
    collect_gains(image, totals, rule, gains)  # what a new stage has marked as changed
    moved = 0
    for first_row, first_column in PHASES:
        cells = first_row, len(level.row_edges) - 1, first_column
        found = decide(image, level, totals, rule, cells, moves, gains)
        make_moves(level, moves[:found])
        collect_gains(image, totals, rule, gains)
        moved += found
    return moved
