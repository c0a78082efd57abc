"""`seedscv_reference.schedules.sweep`: finding the moves of a phase."""

from typing import Any

import numpy as np

from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.booking import add_position
from seedscv._engines.compiled.cells import sum_of
from seedscv._engines.compiled.histograms import intersection
from seedscv._engines.compiled.priors import penalty
from seedscv._engines.compiled.state import MARGIN, Board, Histograms
from seedscv._engines.compiled.terms import mean_of, patch_support
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    MASK_BITS,
    absolute_difference,
    equality_mask,
    get,
    last_lane,
    load_scores,
    load_sums,
    lowest_set_bit,
    put,
    store,
    sum_lanes,
    with_lane,
)
from seedscv_reference.extensions.mixed import MIXED
from seedscv_reference.moves import MEAN_STEPS

_EVERY_OTHER = np.uint64(0x5555555555555555)
_ONE_BIT = np.uint64(1)


@inlined
def _list_free(labels: Array, origin: int, stride: int, first: int, free: Array) -> int:
    """List every other cell of a row that is on a boundary and `stays_connected`."""
    columns, found, left = stride - 2 * MARGIN, 0, first
    while left < columns:
        place = origin + left
        north, east = (
            equality_mask(labels, place, place - stride),
            equality_mask(labels, place, place + 1),
        )
        south, west = (
            equality_mask(labels, place, place + stride),
            equality_mask(labels, place, place - 1),
        )
        bits = ~(north & east & south & west) & _EVERY_OTHER
        # Each chain of sides has one last side, and there must be exactly one chain.
        one = north & ~(east & equality_mask(labels, place, place - stride + 1))
        two = east & ~(south & equality_mask(labels, place, place + stride + 1))
        three = south & ~(west & equality_mask(labels, place, place + stride - 1))
        four = west & ~(north & equality_mask(labels, place, place - stride - 1))
        bits &= (one ^ two ^ three ^ four) & ~(one & two | three & four)
        if columns - left < MASK_BITS:
            bits &= (_ONE_BIT << np.uint64(columns - left)) - _ONE_BIT
        while bits:
            put(free, found, left + lowest_set_bit(bits))
            bits &= bits - _ONE_BIT
            found += 1
        left += MASK_BITS
    return found


@inlined
def decide(
    board: Board,
    histograms: Histograms | None,
    priors: bool | None,
    level: int,
    cells: tuple[Any, ...],
    thread: int,
    free: Array,
    moves: Array,
) -> int:
    """List the moves, as (row, column, target), and book them in the thread's sums.

    `cells` is the first row, the end of the rows and the first column; every other one is taken.
    The code for `histograms` and `priors` is compiled only where they are not None.
    """
    layout, colours, _, table, labels, sums, positions, means, shapes = board
    columns, channels = get(layout, level + at.COLUMNS), get(layout, at.CHANNELS)
    is_pixels, smoothing = get(layout, level + at.IS_PIXELS), get(layout, level + at.SMOOTHING)
    smallest, largest = get(layout, level + at.SMALLEST), get(layout, level + at.LARGEST)
    weights = load_scores(layout, level + at.WEIGHTS) * get(layout, level + at.BY_MEANS)
    steps, slots = weights * MEAN_STEPS, thread * get(layout, at.COUNT)
    stride, found, row = columns + 2 * MARGIN, 0, cells[0]
    while row < cells[1]:
        origin, booked = get(layout, level + at.ORIGIN) + row * stride, found
        for candidate in range(_list_free(labels, origin, stride, cells[2], free)):
            column = get(free, candidate)
            place, cell = origin + column, row * columns + column
            own = get(labels, place)
            north, east = get(labels, place - stride), get(labels, place + 1)
            south, west = get(labels, place + stride), get(labels, place - 1)
            if (own | north | east | south | west) < 0:
                if own < 0 or min(north, east, south, west) == MIXED:
                    continue
                north, east = own if north < 0 else north, own if east < 0 else east
                south, west = own if south < 0 else south, own if west < 0 else west
            if is_pixels:
                size, colour = 1, load_scores(colours, cell * channels) * steps
            else:
                summed = sum_of(layout, colours, table, level, row, column, column + 1)
                size = last_lane(summed)
                colour = mean_of(summed, size) * weights
            own_size = get(shapes, own * at.SHAPE + at.SIZE)
            if own_size - size < smallest:
                continue

            # A score is a vector, to be totalled, and a number for the rarer terms.
            here = patch_support(labels, place, stride, own) * smoothing
            here = here - absolute_difference(colour, load_scores(means, own * CHANNEL_LANES))
            best, best_score = own, 0
            if priors is not None:
                best_score -= penalty(board, level, row, column, own)
            if histograms is not None and not get(layout, level + at.BY_MEANS):
                best_score += intersection(
                    layout, histograms, level, cell, (size, own_size), own, 1
                )
            while True:
                # Mostly there is one rival. Picking it by selection, not by a loop over the sides,
                # leaves the processor no branch to guess wrong.
                rival = south if south != own else west
                rival = east if east != own else rival
                rival = north if north != own else rival
                if rival == own:
                    break
                rival_size = get(shapes, rival * at.SHAPE + at.SIZE)
                there = patch_support(labels, place, stride, rival) * smoothing
                there = there - absolute_difference(
                    colour, load_scores(means, rival * CHANNEL_LANES)
                )
                score = sum_lanes(there - here)
                if priors is not None:
                    score -= penalty(board, level, row, column, rival)
                if histograms is not None and not get(layout, level + at.BY_MEANS):
                    score += intersection(
                        layout, histograms, level, cell, (size, rival_size), rival, 0
                    )
                wins = (score > best_score) & (rival_size <= largest)
                best, best_score = rival if wins else best, score if wins else best_score
                north, east = own if north == rival else north, own if east == rival else east
                south, west = own if south == rival else south, own if west == rival else west
            # Always written, and kept only if it is a move: again, no branch.
            put(moves, 3 * found, row)
            put(moves, 3 * found + 1, column)
            put(moves, 3 * found + 2, best)
            found += best != own

        for move in range(booked, found):
            column = get(moves, 3 * move + 1)
            source, target = slots + get(labels, origin + column), slots + get(moves, 3 * move + 2)
            if is_pixels:
                summed = with_lane(
                    load_sums(colours, (row * columns + column) * channels), at.LAST, 1
                )
            else:
                summed = sum_of(layout, colours, table, level, row, column, column + 1)
            store(sums, source * CHANNEL_LANES, load_sums(sums, source * CHANNEL_LANES) - summed)
            store(sums, target * CHANNEL_LANES, load_sums(sums, target * CHANNEL_LANES) + summed)
            if priors is not None:
                moved, size = (row, column, column + 1), last_lane(summed)
                add_position(layout, positions, source, level, moved, -size)
                add_position(layout, positions, target, level, moved, size)
        row += 2
    return found
