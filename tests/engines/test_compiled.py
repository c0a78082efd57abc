"""The numba backend gives the reference's labels, wherever and however it runs."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from partitions import needs_numba
from processes import run_python
from seedscv._core import workspace
from strategies import PRIORS, counts, images, masks, own_options

pytestmark = needs_numba


def assert_same_labels(image, count, **options):
    compiled = seedscv.segment(image, count, backend="numba", **options)
    assert np.array_equal(compiled, seedscv.segment(image, count, backend="reference", **options))


@pytest.mark.filterwarnings("ignore:preset='learned' has no effect")
@settings(max_examples=250)
@given(images(["u1", "f4"]), counts, st.integers(1, 5), st.data())
def test_same_labels_as_the_reference(image, count, threads, data):
    from seedscv._engines.compiled import optimiser

    mask, options = data.draw(masks(image.shape)), data.draw(own_options(image.shape))
    with pytest.MonkeyPatch.context() as patch:
        if threads > 1:  # treat a small image as a large one
            patch.setattr(workspace, "_MIN_PIXELS_PER_THREAD", 1)
            patch.setattr(optimiser, "_MAX_PIXELS_FOR_WHOLE_SWEEPS", 0)
        assert_same_labels(image, count, mask=mask, threads=threads, channel_axis=2, **options)


def test_same_labels_with_bounds_checks():
    printed = run_python(
        """
        import conftest, numba, numpy as np, test_compiled
        from seedscv._kernels.vectors import load_int16x8, sum_lanes
        test_compiled.test_same_labels_as_the_reference()
        try:
            numba.njit(lambda array: sum_lanes(load_int16x8(array, 1)))(np.zeros(8, np.uint8))
        except IndexError:
            print("vectors are checked too")
        """,
        NUMBA_BOUNDSCHECK="1",
        PYTHONPATH=os.pathsep.join(map(str, Path(__file__).parents[:2])),
    )
    assert printed == "vectors are checked too"


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("means_iterations", [0, None])
def test_same_labels_on_a_photograph(coffee, prior, means_iterations):
    assert_same_labels(coffee[::2, ::2], 77, prior=prior, means_iterations=means_iterations)


def test_same_labels_when_they_need_32_bits(coffee):
    assert_same_labels(np.vstack([coffee, coffee]), 40_000, iterations=2, means_iterations=1)


def test_a_large_image_is_the_same_on_two_threads(coffee):
    image = coffee.repeat(3, axis=0).repeat(3, axis=1)
    on_one_thread, on_two = (
        seedscv.segment(image, 900, backend="numba", threads=n) for n in (1, 2)
    )
    assert np.array_equal(on_one_thread, on_two)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_works_after_a_fork():
    printed = run_python("""
        import multiprocessing, numpy as np, seedscv
        image = np.random.default_rng(0).integers(0, 256, (1500, 1500, 3), np.uint8)
        def work(backend):
            return seedscv.segment(image, 200, backend=backend, threads=2)
        before = [work("numba"), work("auto")]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(np.array_equal(before, pool.map(work, ["numba", "auto"])))
    """)
    assert printed == "True"


def test_thumbnails_on_threads_do_not_share_arrays(coffee):
    crops = [coffee[top : top + 32, 200:232] for top in range(0, 360, 9)]
    alone = [seedscv.segment(crop, 75, backend="reference") for crop in crops]
    with ThreadPoolExecutor(4) as pool:
        together = pool.map(lambda crop: seedscv.segment(crop, 75, backend="numba"), crops * 10)
        assert np.array_equal(list(together), alone * 10)


@pytest.mark.ximgproc
def test_default_calls_switch_to_the_compiled_merge_and_keep_their_labels():
    code = """
        import sys, numpy as np, seedscv
        blocks = np.random.default_rng(0).integers(0, 256, (20, 25, 3), "u1")
        image = blocks.repeat(9, 0).repeat(9, 1)
        first = seedscv.segment(image, 60)
        print("numba" in sys.modules)
        print(all(np.array_equal(seedscv.segment(image, 60), first) for _ in range(30)))
        print("seedscv._merging.compiled.pixel_graph" in sys.modules)
    """
    assert run_python(code).split() == ["False", "True", "True"]
