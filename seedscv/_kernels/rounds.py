"""The step of `seedscv._merging.rounds` that is a loop, compiled. The merges are the same."""

import numpy as np

from seedscv._core.arrays import Bools, Ints
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import get, put
from seedscv._merging.rounds import FREE, GONE, GROWN, Steps


@kernel
def _take_disjoint(
    smaller: Array, larger: Array, is_tiny: Array, states: Array, taken: Array
) -> int:
    found = place = 0
    while place < len(smaller) and found < len(taken):
        one, other, tiny = get(smaller, place), get(larger, place), get(is_tiny, place)
        state = get(states, other)
        if get(states, one) == FREE and state <= tiny:
            put(states, one, GONE)
            put(states, other, state if tiny else GROWN)
            put(taken, found, place)
            found += 1
        place += 1
    return found


def _disjoint(smaller: Ints, larger: Ints, is_tiny: Bools, count: int, wanted: int) -> Ints:
    states, taken = np.full(count, FREE, np.uint8), np.empty(wanted, np.int64)
    one, other = (np.ascontiguousarray(ends, np.int64) for ends in (smaller, larger))
    return taken[: _take_disjoint(one, other, is_tiny.view(np.uint8), states, taken)]


STEPS = Steps(disjoint=_disjoint)
