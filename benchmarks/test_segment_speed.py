"""segment() beside the plain recipe and fast-slic, on one thread."""

from functools import partial

import cv2
import pytest

import seedscv
from benchmarks import peers
from benchmarks.sample import resized
from benchmarks.speed import SIZES

CASES = [((481, 321), 200), ((481, 321), 400), (SIZES["1.2 MP"], 20_000)]
CASES += [(size, 2000) for size in SIZES.values()]
METHODS = {
    "plain recipe": peers.plain_recipe,
    "segment": seedscv.segment,
    "numba": partial(seedscv.segment, backend="numba"),
    "accurate": partial(seedscv.segment, preset="accurate"),
}
if peers.has_fast_slic():
    METHODS["fast-slic"] = peers.fast_slic


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "count"), CASES, ids=[f"{w}x{h}-{n}" for (w, h), n in CASES])
def test_segment(benchmark, size, count, method):
    cv2.setNumThreads(1)
    benchmark.group = f"segment: {size[0]}×{size[1]}, {count:,} superpixels"
    job, rounds = METHODS[method], 30 if size[0] < 1000 else 5
    labels = benchmark.pedantic(job, (resized(size), count), rounds=rounds, warmup_rounds=1)
    assert labels.shape == size[::-1]
