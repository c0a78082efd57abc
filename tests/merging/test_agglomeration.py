"""The region adjacency graph and its agglomeration, checked against plain loops."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partitions import needs_numba
from seedscv._merging import graph as graph_module
from seedscv._merging.agglomeration import agglomerate
from seedscv._merging.graph import RegionGraph
from strategies import rngs


def random_contacts(rng, count, contact_count):
    """Return the arguments of `RegionGraph.from_contacts`."""
    left, right = rng.integers(count, size=(2, contact_count))
    contact_sums = rng.integers(1, 9, (2, contact_count))
    return rng.integers(1, 99, (1, count)) * 1.0, left, right, contact_sums


def cost_by_size(graph, smaller, larger):
    return graph.sizes[smaller] + graph.sizes[larger] / 1000


@pytest.mark.parametrize("sparsity", [0, 10**6], ids=["by sorting", "by table"])
@given(rngs, st.integers(1, 40), st.integers(0, 200))
def test_contacts_are_summed_by_pair(sparsity, rng, count, contact_count):
    sizes, left, right, contact_sums = random_contacts(rng, count, contact_count)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graph_module, "_MAX_TABLE_ENTRIES_PER_KEY", sparsity)
        graph = RegionGraph.from_contacts(sizes, left, right, contact_sums)
    expected = Counter()
    for *pair, length in zip(left, right, contact_sums[0], strict=True):
        if pair[0] != pair[1]:
            expected[min(pair), max(pair)] += length
    pairs = zip(graph.first, graph.second, strict=True)
    assert list(zip(pairs, graph.border_sums[0], strict=True)) == sorted(expected.items())


@given(rngs, st.integers(2, 60))
def test_the_joining_merge_is_the_first_that_puts_two_regions_in_one_group(rng, count):
    graph = RegionGraph.from_contacts(*random_contacts(rng, count, count))
    merges = agglomerate(graph, 1, cost_by_size)
    left, right = np.triu_indices(count, 1)
    joining_merge = merges.joining_merge(left, right)
    for merge_count in range(merges.smaller.size + 1):
        groups = merges.groups(count - merge_count)
        assert groups.max() + 1 == count - merge_count
        assert np.array_equal(groups[left] == groups[right], joining_merge < merge_count)


@pytest.mark.parametrize("shape", ["star", "chain"])
def test_stars_and_chains_take_few_rounds(shape):
    right = np.arange(1, 20_000)
    left = right - 1 if shape == "chain" else np.zeros_like(right)
    sizes = np.arange(1.0, 20_001) if shape == "chain" else np.ones(20_000)
    rounds = []

    def counting_cost(graph, smaller, larger):
        rounds.append(graph.count)
        return cost_by_size(graph, smaller, larger)

    graph = RegionGraph.from_contacts(sizes[None], left, right, right[None])
    assert agglomerate(graph, 1, counting_cost).smaller.size == 19_999
    assert len(rounds) < 100


@needs_numba
@given(rngs, st.integers(2, 200))
def test_compiled_rounds_make_the_same_merges(rng, count):
    from seedscv._merging.compiled.agglomeration import COMPILED_ROUND_FUNCTIONS

    graph = RegionGraph.from_contacts(*random_contacts(rng, count, 3 * count))
    in_numpy = agglomerate(graph, 2, cost_by_size)
    compiled = agglomerate(graph, 2, cost_by_size, COMPILED_ROUND_FUNCTIONS)
    assert np.array_equal(in_numpy.smaller, compiled.smaller)
    assert np.array_equal(in_numpy.larger, compiled.larger)
