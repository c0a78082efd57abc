"""The steps of following that visit every pixel or run, compiled. Each has a numpy twin."""

import numpy as np

from seedscv._core.arrays import Bytes, Ints
from seedscv._kernels.jit import Array, kernel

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
def _survey_orphans(
    width: int, bounds: Array, of_run: Array, image: Array, names: Array, sums: Array, pairs: Array
) -> int:
    """Sum the colours of the pieces without a name, and list what they touch."""
    found = over = under = row = 0
    for run in range(len(of_run)):
        piece = of_run[run]
        if piece < 0 or names[_at(piece)] >= 0:
            continue
        start, end = bounds[run], bounds[run + 1]
        for channel in range(len(sums)):
            sums[channel, piece] += image[(start + end) >> 1, channel] * (end - start)
        while bounds[_at(over + 1)] <= start - width:
            over += 1
        while under < len(of_run) and bounds[_at(under + 1)] <= start + width:
            under += 1
        while row + width <= start:
            row += width
        beside = run - (start > row), min(end + 1, row + width)
        for other, stop in beside, (over, end - width), (under, end + width):
            while other < len(of_run) and bounds[_at(other)] < stop:
                neighbour, other = of_run[_at(other)], other + 1
                pairs[_at(found), 0], pairs[_at(found), 1] = piece, neighbour
                found += (neighbour >= 0) & (neighbour != piece)
    return found


@kernel
def _join_likest(pairs: Array, colours: Array, known: Array, names: Array, best: Array) -> None:
    count, has_joined = known.shape[1], True
    while has_joined:
        has_joined = False
        for pair in range(len(pairs)):
            orphan, name = pairs[pair, 0], names[pairs[pair, 1]]
            if names[orphan] < 0 and name >= 0:
                rank, has_joined = name, True
                for channel in range(len(known)):
                    rank += count * abs(colours[channel, orphan] - known[channel, name])
                if best[orphan] < 0 or rank < best[orphan]:
                    best[orphan] = rank
        for piece in range(len(names)):
            if names[piece] < 0 and best[piece] >= 0:
                names[piece] = best[piece] % count


def adopt(
    width: int,
    bounds: Ints,
    of_run: Ints,
    sizes: Ints,
    image: Bytes,
    weights: tuple[int, ...],
    known: Ints,
    names: Ints,
) -> Ints:
    """`Pieces.adoption`: completes the names in place, and returns the colours."""
    sums = np.zeros((len(weights), names.size), np.intp)
    # Runs touch in fewer than three pairs each, and a pair is listed from at most both sides.
    pairs = np.empty((6 * of_run.size + 1, 2), np.int32)
    found = _survey_orphans(width, bounds, of_run, image, names, sums, pairs)
    colours: Ints = sums * np.array(weights)[:, None] // sizes
    _join_likest(pairs[:found], colours, known, names, np.full(names.size, -1))
    return colours
