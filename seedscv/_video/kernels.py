"""The steps of following that visit every pixel, compiled. Their callers have numpy twins."""

import numpy as np

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.state import Array
from seedscv._engines.compiled.vectors import BITS, equal_bits, lowest_bit
from seedscv_reference.arrays import OUTSIDE, Ints

_ONE_BIT = np.uint64(1)
_at = np.uint64
"""An index of this type spares numba its test for counting from the end."""


@kernel
def look_up(table: Array, labels: Array, values: Array) -> None:
    """`following._looked_up`, on flat arrays and with the outside first in the table."""
    for place in range(len(labels)):
        values[place] = table[_at(labels[place] + 1)]


@kernel
def move_pixels(
    labels: Array, orders: Array, steps: Array, row_of: Array, column_edges: Array, moved: Array
) -> None:
    """The end of `carrying.carry_pixels`, a patch of cells with the same order at a time."""
    (height, width), top = labels.shape, 0
    while top < height:
        cells, bottom, first = orders[row_of[top]], top, 0
        while bottom < height and row_of[bottom] == row_of[top]:
            bottom += 1
        while first < len(cells):
            order, end = cells[first], first + 1
            while end < len(cells) and cells[_at(end)] == order:
                end += 1
            left, right, first = column_edges[first], column_edges[end], end
            down, across = steps[0, max(order, 0)], steps[1, max(order, 0)]
            for row in range(top, bottom):
                line, source = moved[_at(row)], labels[_at(min(max(row - down, 0), height - 1))]
                if order < 0:
                    line[left:right] = ~order
                elif across <= left and right - across <= width:
                    for column in range(left, right):
                        line[_at(column)] = source[_at(column - across)]
                else:
                    for column in range(left, right):
                        line[column] = source[min(max(column - across, 0), width - 1)]
        top = bottom


@kernel
def _find_runs(flat: Array, width: int, bounds: Array) -> int:
    runs = 0
    for first in range(0, len(flat), width):
        bounds[_at(runs)], runs = first, runs + 1
        place, end = first + 1, first + width
        while place < end and place + BITS <= len(flat):
            begins = ~equal_bits(flat, place, place - 1)
            if end - place < BITS:
                begins &= (_ONE_BIT << np.uint64(end - place)) - _ONE_BIT
            while begins:
                bounds[_at(runs)], runs = place + lowest_bit(begins), runs + 1
                begins &= begins - _ONE_BIT
            place += BITS
        for rest in range(place, end):
            if flat[rest] != flat[rest - 1]:
                bounds[_at(runs)], runs = rest, runs + 1
    bounds[_at(runs)] = len(flat)
    return runs


@inlined
def _root(parents: Array, run: int) -> int:
    while parents[_at(run)] != run:
        parents[_at(run)] = parents[_at(parents[_at(run)])]
        run = parents[_at(run)]
    return run


@kernel
def _link_runs(
    flat: Array, width: int, bounds: Array, piece: Array, names: Array, sizes: Array
) -> int:
    # Until the pieces are numbered, `piece` holds each run's parent and `names` its label.
    above = below = 0
    for run in range(len(piece)):
        names[run], piece[run] = flat[_at(bounds[run])], run
        below += bounds[run] < width
    while below < len(piece):
        if names[_at(above)] == names[_at(below)]:
            one, other = _root(piece, above), _root(piece, below)
            piece[_at(max(one, other))] = min(one, other)
        lead = bounds[_at(above + 1)] + width - bounds[_at(below + 1)]
        above, below = above + (lead <= 0), below + (lead >= 0)
    pieces = 0
    for run in range(len(piece)):  # a parent comes before its children, so it has its number
        if names[run] < 0:
            piece[run] = OUTSIDE
            continue
        if piece[run] == run:
            names[pieces], sizes[pieces], piece[run] = names[run], 0, pieces
            pieces += 1
        else:
            piece[run] = piece[_at(piece[run])]
        sizes[_at(piece[run])] += bounds[run + 1] - bounds[run]
    return pieces


def find_pieces(labels: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The arrays of `pieces.Pieces`."""
    flat, width = labels.ravel(), labels.shape[1]
    bounds = np.empty(flat.size + 1, np.intp)  # only the pages that are written take memory
    runs = _find_runs(flat, width, bounds)
    piece, names, sizes = np.empty((3, runs), np.intp)
    pieces = _link_runs(flat, width, bounds, piece, names, sizes)
    return bounds[: runs + 1], piece, names[:pieces], sizes[:pieces]
