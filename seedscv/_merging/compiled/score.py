"""`seedscv._merging.score.log_odds_of`, for sixteen pairs at a time. The results are the same."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from seedscv._core.arrays import Floats, Ints
from seedscv._kernels.codegen import FLOATS, Emitter, llvm_operation
from seedscv._kernels.jit import Array, kernel
from seedscv._kernels.vectors import (
    CELL_LANES,
    gather,
    get,
    load_floats,
    load_ints,
    store,
    where,
)
from seedscv._merging import score
from seedscv._merging.features import GIVEN, RIDGE
from seedscv._merging.graph import RegionGraph
from seedscv._merging.network import INPUTS, LARGEST_ACTIVE, TOGETHER, ScoreNetwork
from seedscv._merging.pixel_graph import CHANNELS
from seedscv._merging.score import BIAS, MANTISSA, OF_A_REGION

_BORDER = 2 * OF_A_REGION
_WORDS = ir.VectorType(ir.IntType(32), CELL_LANES)


def _call(emit: Emitter, name: str, *vectors: Any) -> Any:
    return emit.call(f"llvm.{name}.v{CELL_LANES}f32", FLOATS.llvm, *vectors)


@llvm_operation(FLOATS)
def _zeros(emit: Emitter) -> Any:
    return FLOATS.llvm(None)


@llvm_operation(FLOATS)
def _logs(emit: Emitter, values: Any) -> Any:
    builder = emit.builder
    bits = builder.bitcast(builder.fadd(values, FLOATS.llvm(1.0)), _WORDS)
    steps = builder.sub(builder.ashr(bits, _WORDS(MANTISSA)), _WORDS(BIAS))
    return builder.sitofp(steps, FLOATS.llvm)


@llvm_operation(FLOATS)
def _floor(emit: Emitter, values: Any) -> Any:
    return _call(emit, "floor", values)


@llvm_operation(FLOATS)
def _active(emit: Emitter, sums: Any) -> Any:
    for comparison, limit in ("<", FLOATS.llvm(None)), (">", FLOATS.llvm(LARGEST_ACTIVE * 1.0)):
        sums = emit.builder.select(emit.builder.fcmp_ordered(comparison, sums, limit), limit, sums)
    return _call(emit, "floor", sums)


@llvm_operation(FLOATS)
def _absolute(emit: Emitter, values: Any) -> Any:
    return _call(emit, "fabs", values)


@llvm_operation(FLOATS)
def _plus_times(emit: Emitter, sums: Any, values: Any, weights: Any, place: Any) -> Any:
    """``sums + values * weights[place]``. It is exact, so it may be fused."""
    weight = emit.broadcast(emit.load(weights, place, 1), FLOATS.llvm)
    return _call(emit, "fmuladd", values, weight, sums)


class Scoring(NamedTuple):
    """The scale of lengths and the channels' weights; a network; and room for its units."""

    factors: Array
    widths: Array
    weights: Array
    active: Array


def scoring_of(weights: tuple[int, ...], halvings: int, network: ScoreNetwork) -> Scoring:
    """What `estimate` needs for one image."""
    factors = np.array([2.0**-halvings, 1, *weights[1:]], np.float32)
    active = np.empty((INPUTS + 1 + network.widths.sum()) * CELL_LANES, np.float32)
    return Scoring(factors, network.widths, network.flat, active)


@kernel
def estimate(
    means: Array, borders: Array, smaller: Array, larger: Array, scoring: Scoring, results: Array
) -> None:
    """The log-odds of each pair. With less than a vector of them, the arrays must have slack."""
    factors, widths, weights, active = scoring
    count, pairs, zero = means.shape[1], len(smaller), _zeros()
    for start in range(0, pairs, CELL_LANES):
        first = max(min(start, pairs - CELL_LANES), 0)
        one, other = load_ints(smaller, first), load_ints(larger, first)
        for row in range(OF_A_REGION):
            for side in range(2):
                values = gather(means, (other if side else one) + row * count)
                values = _floor(values) if row == CHANNELS else _logs(values)
                store(active, (side * OF_A_REGION + row) * CELL_LANES, values)
        length = load_floats(borders, first)
        store(active, _BORDER * CELL_LANES, _logs(length * factors[0]))
        for row in range(1, 1 + GIVEN):
            values = load_floats(borders, row * borders.shape[1] + first) / length
            if row == 1 + RIDGE:
                dark, values = zero - values + 128, values - 128
                store(active, (INPUTS - 3) * CELL_LANES, _logs(where(dark > 0, dark, zero)))
                values = where(values > 0, values, zero)
            store(active, (_BORDER + row) * CELL_LANES, _logs(values))
        gaps = zero
        for row in range(CHANNELS, len(means)):
            weight = factors[row - CHANNELS + 1]
            here, there = gather(means, one + row * count), gather(means, other + row * count)
            gaps = gaps + _absolute(here * weight - there * weight)
            if row == CHANNELS:
                store(active, (INPUTS - 2) * CELL_LANES, _logs(gaps))
                gaps = zero
        store(active, (INPUTS - 1) * CELL_LANES, _logs(gaps))
        store(active, INPUTS * CELL_LANES, zero + 1)

        below, fan_in, place = 0, INPUTS + 1, 0
        for layer in range(len(widths) - 1):
            above = below + fan_in
            for unit in range(0, get(widths, layer), TOGETHER):
                a = b = c = d = zero
                for at in range(place, place + fan_in):
                    values = load_floats(active, (below + at - place) * CELL_LANES)
                    a = _plus_times(a, values, weights, at)
                    b = _plus_times(b, values, weights, at + fan_in)
                    c = _plus_times(c, values, weights, at + 2 * fan_in)
                    d = _plus_times(d, values, weights, at + 3 * fan_in)
                store(active, (above + unit) * CELL_LANES, _active(a))
                store(active, (above + unit + 1) * CELL_LANES, _active(b))
                store(active, (above + unit + 2) * CELL_LANES, _active(c))
                store(active, (above + unit + 3) * CELL_LANES, _active(d))
                place += TOGETHER * fan_in
            below, fan_in = above, get(widths, layer)
        a = zero
        for at in range(fan_in):
            a = _plus_times(a, load_floats(active, (below + at) * CELL_LANES), weights, place + at)
        store(results, first, a)


def log_odds_of(
    graph: RegionGraph,
    smaller: Ints,
    larger: Ints,
    weights: tuple[int, ...],
    halvings: int,
    network: ScoreNetwork,
) -> Floats:
    """The network's output for each pair of a graph."""
    if smaller.size < CELL_LANES:
        return score.log_odds_of(graph, smaller, larger, weights, halvings, network)
    results, borders = np.empty(smaller.size, np.float32), np.ascontiguousarray(graph.borders)
    pairs = score.means_of(graph, halvings), borders, smaller, larger
    estimate(*pairs, scoring_of(weights, halvings, network), results)
    return results
