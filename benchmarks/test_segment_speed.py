"""The speed of segment() beside bare OpenCV and fast-slic, on one thread.

"bare OpenCV" is the usual call to OpenCV's SEEDS: convert to Lab, create the object with 4 levels,
iterate 4 times, and get the labels.
"""

import importlib.util
from functools import partial

import cv2
import numpy as np
import pytest

import seedscv
from benchmarks import peers
from benchmarks.sample import resized
from benchmarks.speed import SIZES
from seedscv._core.libraries.cv import has_seeds

BSDS_SIZE = (481, 321)
CASES = [(BSDS_SIZE, 200), (BSDS_SIZE, 400), (SIZES["1.2 MP"], 20_000)]
CASES += [(size, 2000) for size in SIZES.values()]

needs_opencv = pytest.mark.skipif(not has_seeds(), reason="this OpenCV has no ximgproc")
needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")
needs_fast_slic = pytest.mark.skipif(not peers.has_fast_slic(), reason="needs fast-slic")
METHODS = [
    pytest.param(peers.plain_recipe, id="bare OpenCV", marks=needs_opencv),
    pytest.param(seedscv.segment, id="segment"),
    pytest.param(partial(seedscv.segment, backend="numba"), id="numba", marks=needs_numba),
    pytest.param(partial(seedscv.segment, preset="accurate"), id="accurate", marks=needs_numba),
    pytest.param(peers.fast_slic, id="fast-slic", marks=needs_fast_slic),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "count"), CASES, ids=[f"{w}x{h}-{n}" for (w, h), n in CASES])
def test_segment(benchmark, size, count, method):
    cv2.setNumThreads(1)
    benchmark.group = f"segment: {size[0]}×{size[1]}, {count:,} superpixels"
    rounds = 30 if size == BSDS_SIZE else 5
    labels = benchmark.pedantic(method, (resized(size), count), rounds=rounds, warmup_rounds=1)
    assert labels.shape == size[::-1]
    # Only segment() gives the exact count. The other methods round it to a grid.
    assert count / 2 <= np.max(labels) + 1 <= count * 2
