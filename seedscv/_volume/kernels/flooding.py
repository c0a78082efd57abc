"""A watershed: labels rise from the valleys of a map, and meet on its crests."""

from typing import Any

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.vectors import get, put
from seedscv._volume.kernels.cells import label_steps, row_start

LEVELS = 256


@inlined
def _enter(queue: Any, ends: Any, level: int, at: int) -> None:
    put(queue, ends[level], at)
    ends[level] += 1


@inlined
def _downhill(labels: Any, heights: Any, steps: Any, at: int) -> int:
    """The lowest neighbour inside, or the cell itself if none is lower."""
    lowest = at
    for step in steps:
        if get(heights, at + step) < get(heights, lowest) and get(labels, at + step):
            lowest = at + step
    return lowest


@kernel
def sink(labels: Any, heights: Any, steps: Any, ridge: int, top: int, sizes: Any) -> None:
    """Negate the labels above `ridge`, but for hollows under `top`. Count them by height."""
    for at in range(len(heights)):
        height, label = get(heights, at), get(labels, at)
        if (
            height > ridge
            and label
            and (height >= top or _downhill(labels, heights, steps, at) != at)
        ):
            put(labels, at, -label)
            sizes[height] += 1


@kernel
def flood(labels: Any, heights: Any, steps: Any, queue: Any, firsts: Any, ends: Any) -> None:
    """Give each negative cell the label that reaches it first by these steps, the lowest first.

    The queue has a part for each height, from `firsts` to `ends`. A flat top is shared evenly.
    """
    for at in range(len(heights)):
        if get(labels, at) < 0:
            below = get(labels, _downhill(labels, heights, steps, at))
            if below > 0:
                put(labels, at, below)
                _enter(queue, ends, get(heights, at), at)
    level = 0
    while level < LEVELS:
        if firsts[level] == ends[level]:
            level += 1
            continue
        at = get(queue, firsts[level])
        firsts[level] += 1
        for step in steps:
            if get(labels, at + step) < 0:
                put(labels, at + step, get(labels, at))
                _enter(queue, ends, get(heights, at + step), at + step)
                level = min(level, get(heights, at + step))


@kernel
def fill(labels: Any, shape: Any, inside: Any, waiting: Any) -> int:
    """Give each cell inside that has no label a neighbour's. Returns how many are out of reach."""
    plane, row, _ = label_steps(shape)
    count = 0
    for z in range(shape[0]):
        for y in range(shape[1]):
            at, cell = row_start(shape, z, y), (z * shape[1] + y) * shape[2]
            for x in range(shape[2]):
                put(waiting, count, at + x)
                count += get(inside, cell + x) & (get(labels, at + x) == 0)
    before = count + 1
    while count < before:
        before, count = count, 0
        for turn in range(before):
            at, label = get(waiting, turn), 0
            for step in (-1, 1, -row, row, -plane, plane):
                label = max(label, get(labels, at + step))
            put(labels, at, label)
            put(waiting, count, at)
            count += label == 0
    return count
