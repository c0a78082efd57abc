"""The one kernel of the climb. It follows a list of steps.

A whole climb is then one call without the GIL, and a climb with threads or a deadline is many short
ones. Either way each piece of code is compiled only once.
"""

from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.booking import add_position, refresh
from seedscv._engines.compiled.cells import fill_table, hand_down, sum_of
from seedscv._engines.compiled.histograms import add_cell
from seedscv._engines.compiled.state import MARGIN, Board, Histograms
from seedscv._engines.compiled.sweeping import decide
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import CHANNEL_LANES, get, last_lane, load_sums, put, store

# A step is (what, level, first row, end of the rows, one more number, and another).
(
    FILL_TABLE,
    ADD_UP,  # the sums of the starting labels
    HAND_DOWN,  # from a level, by a list of owners
    REFRESH,
    DECIDE,  # from a first column
    MOVE,  # what the last step decided, and so many more
) = range(6)
_STEP = 6


@kernel
def follow(
    steps: Array,
    board: Board,
    histograms: Histograms | None,
    priors: bool | None,
    thread: int,
    scratch: Array,
    moves: Array,
) -> int:
    """Take the steps, and return the number of moves that were decided."""
    layout, colours, _, table, labels, sums, positions, means, shapes = board
    found = decided = step = 0
    while step < len(steps):
        what, level = get(steps, step), get(steps, step + 1)
        top, end, given = get(steps, step + 2), get(steps, step + 3), get(steps, step + 4)
        columns, origin = get(layout, level + at.COLUMNS), get(layout, level + at.ORIGIN)
        stride = columns + 2 * MARGIN
        if what == FILL_TABLE:
            fill_table(layout, colours, table, scratch, level, top, end)
        elif what == ADD_UP:
            for row in range(top, end):
                last, line = 0, origin + row * stride
                while last < columns:  # run by run: the margin may match, but only the outside
                    label, first = get(labels, line + last), last
                    last += 1
                    if label >= 0:
                        while get(labels, line + last) == label:
                            last += 1
                        slot = thread * get(layout, at.COUNT) + label
                        run = sum_of(layout, colours, table, level, row, first, last)
                        store(
                            sums, slot * CHANNEL_LANES, load_sums(sums, slot * CHANNEL_LANES) + run
                        )
                        if priors is not None:
                            cells = row, first, last
                            add_position(layout, positions, slot, level, cells, last_lane(run))
        elif what == HAND_DOWN:
            hand_down(layout, labels, given, level, get(steps, step + 5), top, end)
        elif what == REFRESH:
            refresh(layout, sums, positions, means, shapes, level)
        elif what == DECIDE:
            cells = top, end, given
            found = decide(board, histograms, priors, level, cells, thread, scratch, moves)
            decided += found
        else:
            for move in range(found + given):
                row, column = get(moves, 3 * move), get(moves, 3 * move + 1)
                place, target = origin + row * stride + column, get(moves, 3 * move + 2)
                if histograms is not None and not get(layout, level + at.BY_MEANS):
                    cell = row * columns + column
                    add_cell(layout, histograms, level, cell, get(labels, place), -1)
                    add_cell(layout, histograms, level, cell, target, 1)
                put(labels, place, target)
        step += _STEP
    return decided
