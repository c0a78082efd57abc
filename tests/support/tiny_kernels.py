"""Two kernels that compile quickly. They stand for all kernels, which share one decorator."""

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.vectors import get, load_int16x8, sum_lanes


@inlined
def _doubled_vector(values):
    return load_int16x8(values, 0) * 2


@kernel
def doubled_sum(values):
    return sum_lanes(_doubled_vector(values))


@kernel
def first_value(values):
    return get(values, 0)
