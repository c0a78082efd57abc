"""Runs of equal labels along rows, and the connected pieces that they make.

Labels are flat, so they may have any number of dimensions.
"""

import math

import numpy as np

from seedscv._core.arrays import OUTSIDE, Ints
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import BITS, equal_bits, get, lowest_bit

_ONE_BIT = np.uint64(1)
_LINKS_AT_ONCE = 1024
_at = np.uint64
"""An index of this type spares numba its test for counting from the end."""


@inlined
def run_ends(labels: Array, place: int, left: int) -> int:
    """Bit i says whether a run ends at ``place + i``, in a row that has `left` cells to go."""
    if place + BITS < len(labels):
        ends = ~equal_bits(labels, place, place + 1)
    else:  # too near the end for a whole vector
        ends = np.uint64(0)
        for cell in range(left - 1):
            differs = get(labels, place + cell) != get(labels, place + cell + 1)
            ends |= np.uint64(differs) << np.uint64(cell)
    if left <= BITS:
        last = _ONE_BIT << np.uint64(left - 1)
        ends = ends & (last - _ONE_BIT) | last
    return int(np.int64(ends))


@kernel
def _find_runs(flat: Array, width: int, bounds: Array) -> int:
    runs = bounds[0] = 0
    for first in range(0, len(flat), width):
        for x in range(0, width, BITS):
            ends = run_ends(flat, first + x, width - x)
            while ends:
                runs += 1
                bounds[_at(runs)] = first + x + lowest_bit(ends) + 1
                ends &= ends - 1
    return runs


@inlined
def _root(parents: Array, run: int) -> int:
    while parents[_at(run)] != run:
        parents[_at(run)] = parents[_at(parents[_at(run)])]
        run = parents[_at(run)]
    return run


@inlined
def _link(bounds: Array, names: Array, step: int, parents: Array, linked: Array) -> None:
    """Join the runs of one name that have cells `step` apart."""
    above = below = 0
    while below < len(names) and bounds[below] < step:
        below += 1
    while below < len(names):
        links = 0
        while below < len(names) and links < len(linked):
            # Always written, and kept only where the labels agree, which no processor could guess.
            linked[_at(links), 0], linked[_at(links), 1] = above, below
            links += names[_at(above)] == names[_at(below)]
            lead = bounds[_at(above + 1)] + step - bounds[_at(below + 1)]
            above, below = above + (lead <= 0), below + (lead >= 0)
        for link in range(links):
            one, other = _root(parents, linked[link, 0]), _root(parents, linked[link, 1])
            parents[_at(max(one, other))] = min(one, other)


@kernel
def _number_pieces(
    flat: Array,
    steps: tuple[int, ...],
    lowest: int,
    bounds: Array,
    piece: Array,
    names: Array,
    sizes: Array,
    linked: Array,
) -> int:
    # Until the pieces are numbered, `piece` holds each run's parent and `names` its label.
    for run in range(len(piece)):
        names[run], piece[run] = flat[_at(bounds[run])], run
    for step in steps:
        _link(bounds, names, step, piece, linked)
    pieces = 0
    for run in range(len(piece)):  # a parent comes before its children, so it has its number
        if names[run] < lowest:
            piece[run] = OUTSIDE
            continue
        if piece[run] == run:
            names[pieces], sizes[pieces], piece[run] = names[run], 0, pieces
            pieces += 1
        else:
            piece[run] = piece[_at(piece[run])]
        sizes[_at(piece[run])] += bounds[run + 1] - bounds[run]
    return pieces


def find_components(labels: Array, lowest: int = 0) -> tuple[Ints, Ints, Ints, Ints]:
    """The runs' bounds and pieces, and the pieces' labels and sizes, all in reading order.

    Labels under `lowest` are outside. A volume needs a frame of those, to keep its planes apart.
    """
    flat = labels.ravel()
    steps = tuple(math.prod(labels.shape[axis:]) for axis in range(1, labels.ndim))
    bounds = np.empty(flat.size + 1, np.intp)  # only the pages that are written take memory
    runs = _find_runs(flat, labels.shape[-1], bounds)
    piece, names, sizes = np.empty((3, runs), np.intp)
    linked = np.empty((_LINKS_AT_ONCE, 2), np.intp)
    pieces = _number_pieces(flat, steps, lowest, bounds, piece, names, sizes, linked)
    return bounds[: runs + 1], piece, names[:pieces], sizes[:pieces]


@kernel
def relabel_components(
    flat: Array, bounds: Array, of_run: Array, labels: Array, names: Array
) -> None:
    """Give each piece, which has one of `labels`, one of `names` in its place."""
    for run in range(len(of_run)):
        piece = of_run[run]
        if piece >= 0 and names[_at(piece)] != labels[_at(piece)]:
            flat[bounds[run] : bounds[run + 1]] = names[_at(piece)]
