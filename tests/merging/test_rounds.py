"""The graph and its merges, against plain loops."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partitions import needs_numba
from seedscv._merging import agglomeration as rounds
from seedscv._merging import graph
from seedscv._merging.graph import RegionGraph
from strategies import rngs


def random_graph(rng, count, stretches):
    one, other = rng.integers(count, size=(2, stretches))
    borders = rng.integers(1, 9, (2, stretches))
    return (
        RegionGraph.of(rng.integers(1, 99, (1, count)) * 1.0, one, other, borders),
        one,
        other,
        borders,
    )


def by_size(graph, smaller, larger):
    return graph.sizes[smaller] + graph.sizes[larger] / 1000


@pytest.mark.parametrize("sparsest", [0, 10**6], ids=["sorted", "by table"])
@given(rngs, st.integers(1, 40), st.integers(0, 200))
def test_stretches_are_summed_by_pair(sparsest, rng, count, stretches):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graph, "_SPARSEST_TABLE", sparsest)
        made, one, other, borders = random_graph(rng, count, stretches)
    expected = Counter()
    for pair, length in zip(zip(one, other, strict=True), borders[0], strict=True):
        if pair[0] != pair[1]:
            expected[min(pair), max(pair)] += length
    pairs = zip(made.first, made.second, strict=True)
    assert list(zip(pairs, made.borders[0], strict=True)) == sorted(expected.items())


@given(rngs, st.integers(2, 60))
def test_joining_names_the_merge_at_which_two_regions_meet(rng, count):
    made = random_graph(rng, count, count)[0]
    merges = rounds.agglomerate(made, 1, by_size)
    one, other = np.triu_indices(count, 1)
    joined = merges.joining(one, other)
    for done in range(merges.smaller.size + 1):
        owners = merges.owners(count - done)
        assert owners.max() + 1 == count - done
        assert np.array_equal(owners[one] == owners[other], joined < done)


@pytest.mark.parametrize("shape", ["star", "chain"])
def test_awkward_graphs_take_few_rounds(shape):
    others, calls = np.arange(1, 20_000), []
    sizes = np.arange(1.0, 20_001) if shape == "chain" else np.ones(20_000)
    made = RegionGraph.of(
        sizes[None], others - 1 if shape == "chain" else 0 * others, others, others[None]
    )
    merges = rounds.agglomerate(made, 1, lambda *given: calls.append(1) or by_size(*given))
    assert merges.smaller.size == 19_999
    assert len(calls) < 100


@needs_numba
@given(rngs, st.integers(2, 200))
def test_compiled_steps_make_the_same_merges(rng, count):
    from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS

    made = random_graph(rng, count, 3 * count)[0]
    plain, compiled = (
        rounds.agglomerate(made, 2, by_size, steps) for steps in (None, COMPILED_ROUND_FUNCTIONS)
    )
    assert np.array_equal(plain.smaller, compiled.smaller)
    assert np.array_equal(plain.larger, compiled.larger)
