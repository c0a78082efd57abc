"""The two steps of following that visit every pixel, compiled. Their callers have numpy twins."""

import numpy as np

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.state import Array
from seedscv._engines.compiled.vectors import BITS, equal_bits, lowest_bit
from seedscv_reference.arrays import OUTSIDE, Ints, Labels

_ONE_BIT = np.uint64(1)
_at = np.uint64
"""An index of this type spares numba its test for counting from the end."""


@kernel
def move_pixels(
    labels: Array,
    goes_on: Array,
    steps: Array,
    movers: Array,
    fillers: Array,
    row_of: Array,
    column_edges: Array,
    moved: Array,
) -> None:
    """The end of `carrying.carry_pixels`, a patch of cells that are alike at a time."""
    (height, width), top = labels.shape, 0
    while top < height:
        cells, bottom, first = row_of[top], top, 0
        while bottom < height and row_of[bottom] == cells:
            bottom += 1
        while first < movers.shape[1]:
            mover, filler, end = movers[cells, first], fillers[cells, first], first + 1
            while end < movers.shape[1] and (
                (movers[cells, _at(end)] == mover) & (fillers[cells, _at(end)] == filler)
            ):
                end += 1
            left, right, first = column_edges[first], column_edges[end], end
            down, across = steps[0, mover], steps[1, mover]
            for row in range(top, bottom):
                line, source = moved[_at(row)], labels[_at(min(max(row - down, 0), height - 1))]
                for column in range(left, right):
                    label = source[_at(min(max(column - across, 0), width - 1))]
                    line[_at(column)] = label if (mover >= 0) & goes_on[_at(label + 1)] else filler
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


def find_pieces(labels: Labels) -> tuple[Ints, Ints, Ints, Ints]:
    """The arrays of `pieces.Pieces`."""
    flat, width = labels.ravel(), labels.shape[1]
    bounds = np.empty(flat.size + 1, np.intp)  # only the pages that are written take memory
    runs = _find_runs(flat, width, bounds)
    piece, names, sizes = np.empty((3, runs), np.intp)
    pieces = _link_runs(flat, width, bounds, piece, names, sizes)
    return bounds[: runs + 1], piece, names[:pieces], sizes[:pieces]
