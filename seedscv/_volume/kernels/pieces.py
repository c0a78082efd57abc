"""Giving each 6-connected piece a label of its own, in place."""

from typing import Any

from seedscv._kernels.jit import inlined, kernel
from seedscv._volume.kernels.cells import label_steps


@inlined
def _root(parents: Any, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def count_runs(labels: Any) -> int:
    """The runs of equal labels, but for those of 0."""
    runs = 0
    for at in range(1, len(labels)):
        runs += (labels[at] != labels[at - 1]) & (labels[at] != 0)
    return runs


@kernel
def number_pieces(labels: Any, shape: Any, owners: Any, parents: Any) -> int:
    """Number the pieces from 1 in reading order. Both tables have room for each run, and for 0."""
    plane, row, _ = label_steps(shape)
    run = previous = owners[0] = parents[0] = 0
    for at in range(plane, len(labels)):
        label = labels[at]
        if label:
            is_new = label != previous
            if is_new:
                run += 1
                owners[run], parents[run] = label, run
            labels[at] = run
            for step in (row, plane):
                other = labels[at - step]
                if (is_new or other != labels[at - step - 1]) and owners[other] == label:
                    one, two = _root(parents, run), _root(parents, other)
                    parents[max(one, two)] = min(one, two)
        previous = label
    pieces = 0
    for index in range(1, run + 1):  # a parent comes before its children
        pieces += parents[index] == index
        parents[index] = pieces if parents[index] == index else parents[parents[index]]
    for at in range(plane, len(labels)):
        labels[at] = parents[labels[at]]
    return pieces
